"""What is asked of one model on one data set."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lifebayes.bayes.losses.catalogue import Loss
from lifebayes.bayes.posterior.base import Posterior
from lifebayes.bayes.priors.prior import Prior
from lifebayes.distributions.model import Model
from lifebayes.distributions.targets import Target
from lifebayes.inference.batch import BatchFit
from lifebayes.inference.methods import INTERVALS
from lifebayes.inference.results import Estimate, Fit
from lifebayes.samples.observations import Observations
from lifebayes.status import Status

Progress = Callable[[str, float, float], None]  # what is being done, how much is done, of how much


def silent(task: str, done: float, total: float) -> None:
    """Progress that nobody watches."""


@dataclass(frozen=True)
class FitSpec:
    data: Observations
    model: Model
    prior: Prior
    targets: Sequence[Target]
    losses: Sequence[Loss]
    intervals: Sequence[str] = ()
    level: float = 0.95
    resamples: int | None = None  # None leaves the number to the size of the problem
    seed: int = 0
    progress: Progress = silent
    start: dict[str, float] | None = None  # parameter values from which to search locally
    bound: str | None = None  # the one end that is wanted; `level` is that of both

    @cached_property
    def batch(self) -> BatchFit:
        return BatchFit.of(self.model, self.data.sample, self.start)

    @cached_property
    def problem(self) -> Posterior:
        return self.batch.problem(self.prior, np.random.default_rng([self.seed, 1]))

    def without_resamples(self) -> "FitSpec":
        """The two share their searches."""
        quick = replace(self, resamples=0)
        vars(quick)["batch"] = self.batch
        return quick

    def fitted(self, method: str) -> dict[str, float]:
        """Every parameter at a classical method's optimum."""
        values = self.model.values(self.batch.optimum(method).point[:, 0])
        return {name: float(value) for name, value in values.items()}

    def interval_methods(self, method: str) -> list[str]:
        """The intervals that were asked for and that this method gives; else its usual one."""
        usual = [kind for kind in ("wald", "credible") if method in INTERVALS[kind]]
        held = len(self.model.free) == 1 and self.model.fixed and self.data.is_right_censored
        if self.bound and method == "mle" and held and not self.data.is_complete:
            usual = ["weibayes", *usual]
        return [kind for kind in self.intervals if method in INTERVALS[kind]] or usual

    def blank(self, method: str, status: Status, message: str | None, *, bayes: bool) -> Fit:
        """A fit with no numbers in it yet."""
        losses: Sequence[str | None] = [loss.name for loss in self.losses] if bayes else [None]
        return Fit(
            self.model.family.name,
            method,
            status.word,
            message,
            cdf="; ".join(self.model.family.cdf_text),
            fixed=dict(self.model.fixed),
            discrete=self.model.family.support.discrete,
            prior=self.prior.label if bayes else None,
            estimates=[
                Estimate(target.name, loss, status.word, message=message)
                for target in self.targets
                for loss in losses
            ],
        )
