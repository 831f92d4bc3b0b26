"""The interface that every posterior method shares.

A `Method` takes a `Posterior` and an `ExpectationRequest`, and returns an `ExpectationResult`. It
works on all R replicates of a batch at once. Because a loss needs only expectations or quantiles,
every method can be combined with every loss that those suffice for.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from lifebayes.bayes.posterior import local_modes
from lifebayes.bayes.posterior.local_modes import LocalModes
from lifebayes.bayes.posterior.logsumexp import Points
from lifebayes.bayes.posterior.step_functions import is_piecewise_constant
from lifebayes.bayes.priors.prior import Prior
from lifebayes.distributions.model import Model
from lifebayes.distributions.targets import Target
from lifebayes.expr.graph import Expr, combine
from lifebayes.expr.objective import Objective
from lifebayes.numerics.arrays import Array, Numbers, chunks, ignore_fp_errors
from lifebayes.optimize.multistart import MultistartResult
from lifebayes.optimize.newton import OptimizeResult
from lifebayes.optimize.nonsmooth import nonsmooth_parameters, secant_hessian
from lifebayes.optimize.search import GlobalOptimizer, SearchPolicy
from lifebayes.optimize.starts import starts
from lifebayes.samples.sample import SampleBatch, likelihood_of, with_data_scale
from lifebayes.status import Status

# A study checks the integrability of its posteriors on this many samples. The tails depend mainly
# on the prior and the design, so a few samples are representative.
N_PILOT_SAMPLES = 4
_NEGLIGIBLE_LOG_WEIGHT = -45.0  # A weight of 3e-20 cannot change a sum of 1 in double precision.
_SAME_MODE = 1e-2  # Local modes this close in every unconstrained coordinate are one mode.
# The number of starting points of each kind, per parameter, in the search for all the local modes.
_SINGLE_FIT_STARTS, _STUDY_STARTS = 12, 4
_MIXTURE_FACTOR = 4  # A mixture has a mode for each way to divide the data, and gets more starts.
# A model with more parameters, such as one of many groups, is searched only if it is a mixture.
_MAX_SEARCHED_PARAMETERS = 8
_MAX_SEARCHED_OBS = 1000  # A larger sample is first searched on a weighted subsample of this size.
_MAX_SEARCHED_ROWS = 200  # The number of replicates searched at once, which bounds the memory.
_THINNED_NODES = 20_000  # So many points give any summary to about 1% of a standard deviation.


def log_jacobian(model: Model) -> Expr:
    """Return the log Jacobian of the map from unconstrained coordinates to the parameters."""
    return combine((p.log_jacobian, 1) for p in model.free)


def is_missing(status: Array) -> Array:
    """Return a mask of the expectations that have no value, because they failed or are infinite."""
    return (status == Status.FAILED.value) | (status == Status.UNDEFINED.value)


@dataclass(frozen=True)
class Posterior:
    """The posterior distributions of a batch of samples under one prior.

    The model of `search` has each parameter restricted to the open range of its prior. `mle`
    returns the unrestricted model and its maximum likelihood fit, which only some methods and
    losses need. `smaller`, if given, is the same posterior for smaller samples, whose tails are at
    least as heavy and cheaper to check. `n_pilot_samples` of the search's pilot samples stand for
    the study in the checks that are too costly for every replicate.
    """

    prior: Prior
    sample: SampleBatch
    search: GlobalOptimizer
    mle: Callable[[], tuple[Model, OptimizeResult]]
    generator: np.random.Generator
    smaller: Posterior | None = field(default=None, kw_only=True)
    n_pilot_samples: int = field(default=N_PILOT_SAMPLES, kw_only=True)

    @cached_property
    def model(self) -> Model:
        return with_data_scale(self.search.model, self.sample)

    @property
    def single_fit(self) -> bool:
        """Whether this is one data set, which is worth more precision than a study's replicate."""
        return self.search.policy is SearchPolicy.THOROUGH

    def log_posterior(self, sample: SampleBatch) -> Objective:
        """Return the log posterior density of the declared parameters, up to a constant."""
        likelihood, data = likelihood_of(self.model.family, sample)
        model = with_data_scale(self.search.model, sample)
        return model.objective(likelihood + self.prior.log_density, data, sample.n_replicates)

    def log_integrand(self, sample: SampleBatch) -> Objective:
        """Return the log posterior density of the unconstrained coordinates, with its Jacobian."""
        return self.log_posterior(sample).plus(log_jacobian(self.model))

    @cached_property
    def modes(self) -> MultistartResult:
        """The highest mode of the unconstrained posterior, and a box around all its local modes.

        They only centre a grid or a chain, so they need not be located precisely.
        """
        modes = self.search.find_modes(self.log_integrand, self.sample)
        return replace(
            modes, best=secant_hessian(self.model, self.log_integrand(self.sample), modes.best)
        )

    @property
    def _has_several_maxima(self) -> Array:
        """A mask of the replicates in which the optimiser itself met more than one maximum."""
        return np.asarray(np.ptp(self.modes.mode_box, axis=0).max(0, initial=0) >= _SAME_MODE)

    def _rows_to_search(self) -> Array:
        """Return the replicates that get the search for all local modes.

        A study searches all of them only for a mixture, or if a pilot sample has several maxima.
        """
        model, best, cache = self.model, self.modes.best, self.search.pilot_cache
        if model.family.has_components:
            everywhere = True
        elif self.single_fit:
            everywhere = len(model.free) <= _MAX_SEARCHED_PARAMETERS
        else:
            key = (self.prior, "several maxima")
            if key not in cache:
                cache[key] = self.pilot._has_several_maxima.any()
            everywhere = cache[key] or bool(nonsmooth_parameters(model))
        suspect = everywhere | self._has_several_maxima | ~best.converged
        return np.flatnonzero(suspect & np.isfinite(best.value) & bool(model.free))

    def _search_modes(self, rows: Array) -> LocalModes:
        """Search these replicates from points that fit the data, and from around the mode."""
        own, best = self.take(rows), self.modes.best.take(rows)
        count = len(own.model.free) * (_SINGLE_FIT_STARTS if self.single_fit else _STUDY_STARTS)
        count *= _MIXTURE_FACTOR if own.model.family.has_components else 1
        is_large = own.sample.n_obs > 2 * _MAX_SEARCHED_OBS
        sample = own.sample.subsample(_MAX_SEARCHED_OBS) if is_large else own.sample
        points = [
            local_modes.starts_around(best.point, count),
            starts(self.search.model, sample, count),
        ]
        search = partial(
            local_modes.search,
            accept_stalled=~best.converged | bool(nonsmooth_parameters(own.model)),
            more=partial(local_modes.exchanged_components, own.model),
        )
        found = search(own.log_integrand(sample), np.concatenate(points, axis=-1))
        if not is_large:
            return found
        if found.shares.shape[1] == 1:
            return LocalModes.of_best(best)
        points = [best.point[..., None], found.centres.transpose(2, 0, 1)]
        return search(own.log_integrand(own.sample), np.concatenate(points, axis=-1))

    @cached_property
    @ignore_fp_errors
    def local_modes(self) -> LocalModes:
        """All the local modes that hold a share of the mass, as far as a search can find them."""
        found, rows = LocalModes.of_best(self.modes.best), self._rows_to_search()
        for part in chunks(len(rows), _MAX_SEARCHED_ROWS):
            found = found.with_rows(rows[part], self._search_modes(rows[part]))
        return found

    @cached_property
    def is_regular(self) -> Array:
        """A mask of the replicates with one smooth mode, which the optimiser has found."""
        best, found = self.modes.best, self.local_modes
        same = np.abs(found.centres[:, 0].T - best.point).max(0, initial=0) < _SAME_MODE
        smooth = not nonsmooth_parameters(self.model)
        return np.asarray(best.converged & same & (found.other_share == 0) & smooth)

    def is_discrete(self, target: Target) -> bool:
        """Whether the target's posterior distribution is discrete, as that of a count is."""
        if target.prediction:
            return self.model.family.support.discrete
        joint = self.prior.discrete
        if joint and {one.name for one in target.value.symbols} == {joint.discrete}:
            return True
        return is_piecewise_constant(target.value)

    @property
    def pilot(self) -> Posterior:
        """The same posterior for the first few samples of its study."""
        pilot = self.search.pilot
        rows = np.arange(min(self.n_pilot_samples, pilot.n_replicates))
        return replace(self, sample=pilot.take(rows))

    def take(self, rows: Array) -> Posterior:
        """Return the posteriors of the replicates with these sorted, distinct indices."""
        everything = len(rows) == self.sample.n_replicates
        return self if everything else replace(self, sample=self.sample.take(rows))


@dataclass(frozen=True)
class Nodes:
    """The posteriors of the replicates `rows` as weighted points: grid nodes or MCMC draws."""

    rows: Array
    values: dict[str, Array]  # of every parameter: (rows, nodes)
    weights: Array  # each row sums to 1

    @classmethod
    def of(cls, rows: Array, model: Model, points: Points, log_weight: Array) -> Nodes:
        """Build the weighted points from unconstrained coordinates and normalised log weights.

        A point of negligible weight is moved onto the heaviest point and given the weight 0,
        because a formula may have no value so far out.
        """
        log_weight = log_weight.reshape(len(rows), -1)
        points = np.reshape(np.broadcast_arrays(*points), (-1, *log_weight.shape))
        relevant = log_weight > _NEGLIGIBLE_LOG_WEIGHT
        heaviest = np.take_along_axis(points, log_weight.argmax(1)[None, :, None], 2)
        values = model.values(np.where(relevant, points, heaviest))
        return cls(rows, values, np.where(relevant, np.exp(log_weight), 0))

    def thinned(self, count: int = _THINNED_NODES) -> Nodes:
        """Return at most `count` points, which represent the posterior of a single replicate.

        If more than that many have any weight, they are drawn by systematic resampling.
        """
        (weights,) = self.weights
        kept = np.flatnonzero(weights > 1e-12)
        weights = weights[kept]
        if len(kept) > count:
            levels = (np.arange(count) + 0.5) / count * weights.sum()
            kept, weights = np.unique(
                kept[weights.cumsum().searchsorted(levels)], return_counts=True
            )
        shape = self.weights.shape
        values = {name: np.broadcast_to(v, shape)[:, kept] for name, v in self.values.items()}
        return Nodes(self.rows, values, weights[None] / weights.sum())


@dataclass(frozen=True)
class ExpectationRequest:
    """The posterior expectations and quantiles that a method is to compute.

    The expectation of each of `functions` is needed where the mask `wanted` (functions, R) is true.
    The quantiles of each of `links` are needed at `probabilities`; a link is a target transformed
    to the real line. A method that represents the posterior by weighted points also passes them to
    `on_nodes`, which prediction uses.
    """

    functions: Sequence[Expr]
    wanted: Array
    proper: Array  # a mask of the replicates whose posterior is proper
    links: Sequence[Expr] = ()
    probabilities: Array = field(default_factory=lambda: np.empty(0))
    on_nodes: Callable[[Nodes], None] | None = None
    # The indices of the functions that each estimate uses. If the first has no finite expectation,
    # the estimate does not exist and needs none of the others.
    uses: Sequence[Sequence[int]] = ()

    def restricted_to(self, finite: Array, proper: Array) -> ExpectationRequest:
        """Return the request without what is useless, given a mask of the finite expectations."""
        useful = np.ones_like(finite)
        for indices in self.uses:
            useful[list(indices)] = False
        for indices in self.uses:
            useful[list(indices)] |= finite[indices[0]]
        return replace(self, wanted=self.wanted & finite & useful, proper=proper)

    def repeated(self, count: int) -> ExpectationRequest:
        """Return the request of a single replicate for `count` copies of it."""
        return replace(self, wanted=self.wanted.repeat(count, 1), proper=self.proper.repeat(count))


@dataclass(frozen=True)
class Region:
    """The part of the parameter space that makes an integral infinite or undecided."""

    parameters: tuple[str, ...]  # the parameters whose ranges should be narrowed
    text: str  # a phrase such as "as shape approaches 0"


@dataclass(frozen=True)
class ExpectationResult:
    """The computed expectations and quantiles, with a status for each expectation.

    An expectation equals mantissa * exp(shift). That form can hold values far beyond the range of a
    double, such as the E[exp(t)] that a LINEX loss needs when t is in the thousands.
    """

    mantissa: Array  # (functions, R), as are shift and status
    shift: Array
    status: Array
    quantiles: Array  # (links, R, probabilities)
    log_evidence: Array  # (R,): the log normalising constant, if the method gives it
    diagnostics: dict[str, Array] = field(default_factory=dict)
    # For a single fit, by function. The constant 1 stands for the posterior's own integral.
    regions: dict[Expr, Region] = field(default_factory=dict)
    # For a single fit by sampling, one result whose replicates are the batches of the draws.
    batches: list[ExpectationResult] = field(default_factory=list)

    @classmethod
    def blank(
        cls, request: ExpectationRequest, status: Status = Status.FAILED
    ) -> ExpectationResult:
        """Return a result of the right shape that has no values yet."""
        shape = request.wanted.shape
        return cls(
            np.full(shape, np.nan),
            np.zeros(shape),
            np.full(shape, status, dtype=np.int8),
            np.full((len(request.links), shape[1], len(request.probabilities)), np.nan),
            np.full(shape[1], np.nan),
        )

    def put(self, k: int, rows: Array | slice, mantissa: Numbers, shift: Numbers) -> None:
        """Store expectation k for these replicates, with the status OK."""
        self.mantissa[k, rows], self.shift[k, rows] = mantissa, shift
        self.status[k, rows] = Status.OK


Method = Callable[[Posterior, ExpectationRequest], ExpectationResult]
