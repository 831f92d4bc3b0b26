"""What a posterior method is asked, and the form of its answer."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from lifebayes.bayes.posterior.logsumexp import Points
from lifebayes.bayes.priors.prior import Prior
from lifebayes.distributions.model import Model
from lifebayes.expr.graph import Expr, combine
from lifebayes.expr.objective import Objective
from lifebayes.numerics.arrays import Array, Numbers
from lifebayes.optimize.multistart import MultistartResult
from lifebayes.optimize.newton import OptimizeResult
from lifebayes.optimize.nonsmooth import secant_hessian
from lifebayes.optimize.search import GlobalOptimizer
from lifebayes.samples.sample import SampleBatch, likelihood_of, with_data_scale
from lifebayes.status import Status

N_PILOT_SAMPLES = 4  # samples whose tails are probed for a whole study
_NEGLIGIBLE = -45.0  # log of a node's weight


def log_jacobian(model: Model) -> Expr:
    return combine((p.log_jacobian, 1) for p in model.free)


def lacks(status: Array) -> Array:
    """Where an expectation has no value: it failed, or is infinite."""
    return (status == Status.FAILED.value) | (status == Status.UNDEFINED.value)


@dataclass(frozen=True)
class Posterior:
    """A prior and a batch of samples. The search's model has every range stretched open.

    `smaller` is the same problem on smaller samples, which has tails at least as heavy.
    """

    prior: Prior
    sample: SampleBatch
    search: GlobalOptimizer
    mle: Callable[[], tuple[Model, OptimizeResult]]
    generator: np.random.Generator
    smaller: Posterior | None = field(default=None, kw_only=True)

    @cached_property
    def model(self) -> Model:
        return with_data_scale(self.search.model, self.sample)

    @property
    def single_fit(self) -> bool:
        """A single fit can afford more precision than a replicate of a study needs."""
        return self.search.pilot.n_replicates == 1

    def log_posterior(self, sample: SampleBatch) -> Objective:
        """The log density of the parameters as declared, up to a constant."""
        likelihood, data = likelihood_of(self.model.family, sample)
        model = with_data_scale(self.search.model, sample)
        return model.objective(likelihood + self.prior.log_density, data, sample.n_replicates)

    def log_integrand(self, sample: SampleBatch) -> Objective:
        """The log density of the coordinates, up to the same constant."""
        return self.log_posterior(sample).plus(log_jacobian(self.model))

    @cached_property
    def peaks(self) -> MultistartResult:
        # They only centre a grid or a chain, which then covers the ground around them.
        peaks = self.search.maximise(self.log_integrand, self.sample, rough=True)
        return replace(
            peaks, best=secant_hessian(self.model, self.log_integrand(self.sample), peaks.best)
        )

    @property
    def pilot(self) -> Posterior:
        """The same problem on the first few samples of its study."""
        pilot = self.search.pilot
        return replace(self, sample=pilot.take(np.arange(min(N_PILOT_SAMPLES, pilot.n_replicates))))

    def take(self, rows: Array) -> Posterior:
        whole = len(rows) == self.sample.n_replicates
        return self if whole else replace(self, sample=self.sample.take(rows))


@dataclass(frozen=True)
class Nodes:
    """The posteriors of some replicates as weighted points: a grid's nodes, or a chain's draws."""

    rows: Array
    values: dict[str, Array]  # of every parameter: (rows, nodes)
    weights: Array  # each row sums to 1

    @classmethod
    def of(cls, rows: Array, model: Model, points: Points, log_weight: Array) -> Nodes:
        """A node too faint to count moves onto the heaviest, where every formula has a value."""
        log_weight = log_weight.reshape(len(rows), -1)
        points = np.reshape(np.broadcast_arrays(*points), (-1, *log_weight.shape))
        counts = log_weight > _NEGLIGIBLE
        heaviest = np.take_along_axis(points, log_weight.argmax(1)[None, :, None], 2)
        values = model.values(np.where(counts, points, heaviest))
        return cls(rows, values, np.where(counts, np.exp(log_weight), 0))


@dataclass(frozen=True)
class ExpectationRequest:
    """Expectations of `functions` where `wanted` (functions, R), and quantiles of `links`.

    `read` is shown the posteriors themselves, by a method that has them as points.
    """

    functions: Sequence[Expr]
    wanted: Array
    proper: Array  # the replicates whose posterior exists
    links: Sequence[Expr] = ()
    probabilities: Array = field(default_factory=lambda: np.empty(0))
    read: Callable[[Nodes], None] | None = None


@dataclass(frozen=True)
class ExpectationResult:
    """An expectation is mantissa * exp(shift), which holds E[exp(t)] for t in the thousands."""

    mantissa: Array  # (functions, R), as are shift and status
    shift: Array
    status: Array
    quantiles: Array  # (links, R, probabilities)
    log_evidence: Array  # (R), where the method gives it
    diagnostics: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def blank(
        cls, question: ExpectationRequest, status: Status = Status.FAILED
    ) -> ExpectationResult:
        shape = question.wanted.shape
        return cls(
            np.full(shape, np.nan),
            np.zeros(shape),
            np.full(shape, status, dtype=np.int8),
            np.full((len(question.links), shape[1], len(question.probabilities)), np.nan),
            np.full(shape[1], np.nan),
        )

    def put(self, k: int, rows: Array | slice, mantissa: Numbers, shift: Numbers) -> None:
        self.mantissa[k, rows], self.shift[k, rows] = mantissa, shift
        self.status[k, rows] = Status.OK


Method = Callable[[Posterior, ExpectationRequest], ExpectationResult]
