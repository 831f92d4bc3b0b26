"""The specification of a fit: one model, one data set, and the quantities to estimate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from lifebayes.distributions.model import Model
from lifebayes.distributions.targets import Target
from lifebayes.inference.batch import BatchFit
from lifebayes.inference.methods import INTERVALS
from lifebayes.inference.results import Estimate, Fit, finite_or_none
from lifebayes.progress import Progress, silent
from lifebayes.samples.observations import Observations
from lifebayes.status import Status

if TYPE_CHECKING:
    from lifebayes.bayes.losses.catalogue import Loss
    from lifebayes.bayes.posterior.base import Posterior
    from lifebayes.bayes.priors.prior import Prior


@dataclass(frozen=True)
class FitSpec:
    """Everything that determines a fit except the method, so that methods can share their work.

    Attributes:
        intervals: The requested interval methods.
        level: The two-sided confidence level, even if `bound` is set.
        resamples: The size of the bootstrap. With None it depends on the size of the problem.
        start: Parameter values from which to search locally instead of globally.
        bound: "lower" or "upper", if only that limit of each interval is wanted.
        known_fits: The fits to the data so far, which the families of one comparison share.
    """

    data: Observations
    model: Model
    prior: Prior
    targets: Sequence[Target]
    losses: Sequence[Loss]
    intervals: Sequence[str] = ()
    level: float = 0.95
    resamples: int | None = None
    seed: int = 0
    progress: Progress = silent
    start: dict[str, float] | None = None
    bound: str | None = None
    known_fits: dict[object, BatchFit] = field(default_factory=dict)

    def batch_of(self, model: Model) -> BatchFit:
        """Return a model's fits to the data. A limiting distribution is often fitted already."""
        # The stored fit holds the sample, so that no other sample can take its id.
        key = id(self.data.sample), model.family, model.free, str((model.fixed, model.ranges))
        return self.known_fits.setdefault(key, BatchFit.of(model, self.data.sample))

    @cached_property
    def batch(self) -> BatchFit:
        if self.start is None:
            return self.batch_of(self.model)
        return BatchFit.of(self.model, self.data.sample, self.start)

    @cached_property
    def posterior(self) -> Posterior:
        return self.batch.posterior(self.prior, np.random.default_rng([self.seed, 1]))

    def without_resamples(self) -> FitSpec:
        """Return a copy that runs no bootstrap, and shares the optima already found."""
        copy = replace(self, resamples=0)
        vars(copy)["batch"] = self.batch
        return copy

    def fitted(self, method: str) -> dict[str, float]:
        """Return the value of every parameter, fixed or free, at a classical method's optimum."""
        return {name: float(value[0]) for name, value in self.batch.values(method).items()}

    def interval_methods(self, method: str) -> list[str]:
        """Return the requested interval methods that this method can give, or else its default."""
        default = [kind for kind in ("wald", "credible") if method in INTERVALS[kind]]
        known_shape = len(self.model.free) == 1 and bool(self.model.fixed)
        censored = self.data.is_right_censored and not self.data.is_complete
        if self.bound and method == "mle" and known_shape and censored:
            default = ["weibayes", *default]
        return [kind for kind in self.intervals if method in INTERVALS[kind]] or default

    def blank(self, method: str, status: Status, message: str | None, *, bayes: bool) -> Fit:
        """Return a result with the status and message, and an empty estimate for each target."""
        losses: Sequence[str | None] = [loss.name for loss in self.losses] if bayes else [None]
        return Fit(
            self.model.family.name,
            method,
            status.word,
            message,
            cdf="; ".join(self.model.family.cdf_text),
            fixed=dict(self.model.fixed),
            ranges={name: [*map(finite_or_none, ends)] for name, ends in self.model.ranges.items()},
            _family=self.model.one_sample_model.family,
            discrete=self.model.family.support.discrete,
            prior=self.prior.label if bayes else None,
            estimates=[
                Estimate(target.name, loss, status.word, message=message)
                for target in self.targets
                for loss in losses
            ],
        )
