"""Posterior expectations by adaptive quadrature, for up to three parameters.

Each axis of the grid is refined separately until the error check of `GridSum.error_flags` passes.
A grid follows one smooth mode. A posterior that has several modes, or on which the grid fails, is
integrated by `quasi_monte_carlo`. An expectation that passes neither check has the status `failed`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from lifebayes.bayes.credible import grid_quantiles
from lifebayes.bayes.posterior.base import ExpectationRequest, ExpectationResult, Nodes, Posterior
from lifebayes.bayes.posterior.draws import quantiles_of_draws
from lifebayes.bayes.posterior.grid import (
    NEGLIGIBLE_LOG_MASS,
    QuadratureGrid,
    are_linear,
    grid,
    grid_rule,
    nesting,
)
from lifebayes.bayes.posterior.grid_weights import COARSE, SHORT, GridWeights
from lifebayes.bayes.posterior.importance import quasi_monte_carlo
from lifebayes.bayes.posterior.logsumexp import numerical_parts
from lifebayes.bayes.posterior.step_functions import (
    cut_at_jumps,
    is_piecewise_constant,
    steepest_coordinate,
)
from lifebayes.distributions.discrete_quantile import discrete_quantiles_in
from lifebayes.distributions.interpolated import calls_will_recur
from lifebayes.expr.functions import log
from lifebayes.expr.graph import Expr
from lifebayes.expr.objective import Objective
from lifebayes.numerics.arrays import Array, chunks, ignore_fp_errors
from lifebayes.numerics.quadrature_rules import SinhRule
from lifebayes.optimize.newton import OptimizeResult, maximize
from lifebayes.optimize.nonsmooth import nonsmooth_parameters
from lifebayes.status import Status

MAX_PARAMETERS = 3  # The cost of a product grid grows as a power of the number of parameters.

# For each number of parameters, the successive (nodes, half-width) of the rule on one axis.
_REFINEMENT_LEVELS: dict[int, list[tuple[int, float]]] = {
    1: [(33, 8), (65, 10), (257, 13), (1025, 17), (8193, 20)],
    2: [(25, 7.7), (41, 8.7), (65, 9.7), (113, 11.5), (257, 14), (641, 16)],
    3: [(25, 7.7), (41, 8.7), (65, 9.7), (129, 11.5)],
}
# One further level for a tail that falls as a power. It reaches 1e8 standard deviations.
_POWER_TAIL_LEVEL: dict[int, list[tuple[int, float]]] = {1: [(8193, 55)], 2: [(641, 55)], 3: []}
# A study approximates the tails of the grid only below this level. A posterior that needs more
# nodes is too far from normal.
_APPROXIMATE_BELOW_LEVEL = 3
# The tolerances of the error check. The error of an accepted sum is about their square.
_SINGLE_FIT_TOLERANCE, _STUDY_TOLERANCE = 2e-4, 1e-3
# A step function is checked against its spread, which is stricter, so its tolerance is larger.
_STEP_FACTOR = 5
# Lines that were or nearly were approximated may hold at most this fraction of an expectation.
_MAX_APPROXIMATED_FRACTION = 1e-5
# The lines of one posterior are cut into about this many pieces at most, at the jumps of a discrete
# quantile. With two parameters, a study then finds up to 12 jumps in each standard deviation.
_SINGLE_FIT_PIECES, _STUDY_PIECES = 200_000, 5000
_MAX_NODES = 900_000  # The number of nodes laid out at once, which bounds the memory.
_CACHED_NODES = 120_000  # This many nodes are summed at once, so that they fit the CPU cache.


@dataclass(frozen=True)
class _Integration:
    """Integrates one request on successive grids, and stores what is accurate in `result`."""

    posterior: Posterior
    objective: Objective
    mode: OptimizeResult
    span: Array
    request: ExpectationRequest
    result: ExpectationResult
    quantiles: Sequence[Expr]  # the discrete quantiles that occur in the request

    @property
    def bounded(self) -> Array:
        return np.array([p.bounded for p in self.posterior.model.free])

    @cached_property
    def innermost(self) -> int | None:
        """The coordinate that must change along the lines of the grid, if it matters."""
        if not self.quantiles:
            return None
        return steepest_coordinate(self.posterior.model, self.quantiles, self.mode)

    @property
    def tolerance(self) -> float:
        return _SINGLE_FIT_TOLERANCE if self.posterior.single_fit else _STUDY_TOLERANCE

    def _sum(self, rows: Array, nodes: QuadratureGrid, approximate_tails: bool) -> Array:
        """Store the results that are accurate on this grid, and return the flags (d, rows)."""
        weights = GridWeights.of(nodes)
        flags = weights.sum(weights.line_weights).error_flags(self.tolerance)
        accurate = np.flatnonzero(~flags.any(0))  # the rows whose normalising constant is accurate
        if not len(accurate):
            return flags
        rows, weights = rows[accurate], weights.take(accurate)
        self.result.log_evidence[rows] = weights.log_integral
        model = self.posterior.model.take(rows)
        if self.request.on_nodes:
            self.request.on_nodes(Nodes.of(rows, model, weights.grid.points, weights.logs))
        flags[:, accurate] |= self._means(rows, weights, approximate_tails, of_steps=False)
        for k, link in enumerate(self.request.links):
            if not discrete_quantiles_in(link):
                values = weights.values_for_quantiles(model, link)
                self.result.quantiles[k, rows] = grid_quantiles(
                    values, weights.weights, self.request.probabilities, self.posterior.single_fit
                )
        if self.quantiles:
            max_pieces = _SINGLE_FIT_PIECES if self.posterior.single_fit else _STUDY_PIECES
            cut = cut_at_jumps(
                weights, model, self.objective.select(rows), self.quantiles, max_pieces
            )
            flags[:, accurate] |= self._means(rows, cut, approximate_tails, of_steps=True)
            flags[:, accurate] |= self._step_quantiles(rows, cut)
        return flags

    def _means(
        self, rows: Array, weights: GridWeights, approximate_tails: bool, *, of_steps: bool
    ) -> Array:
        """Store the accurate means of the smooth or the step functions, and return the flags."""
        functions, result = self.request.functions, self.result
        pending = self.request.wanted[:, rows] & (result.status[:, rows] != Status.OK)
        needed = [
            k
            for k, g in enumerate(functions)
            if pending[k].any() and bool(discrete_quantiles_in(g)) == of_steps
        ]
        all_terms = weights.terms(self.posterior.model.take(rows), [functions[k] for k in needed])
        approximated = weights.log_line_weights.reshape(len(rows), -1) < 5 - NEGLIGIBLE_LOG_MASS
        flags = np.zeros((len(self.span), len(rows)), dtype=int)
        for k, (terms, shift) in zip(needed, all_terms, strict=True):
            mean = weights.sum(terms, signed=functions[k].sign <= 0)
            if of_steps:
                mean_flags = weights.step_error_flags(terms, _STEP_FACTOR * self.tolerance)
            else:
                mean_flags = mean.error_flags(self.tolerance)
            if approximate_tails:
                # A function that is large in the tails needs those lines to be computed exactly.
                sizes = np.abs(mean.lines).reshape(approximated.shape)
                mean_flags |= SHORT * (
                    (sizes * approximated).sum(1) > _MAX_APPROXIMATED_FRACTION * sizes.sum(1)
                )
            done = pending[k] & ~mean_flags.any(0)
            result.put(k, rows[done], mean.total[done], shift[done])
            # A finer rule cannot help where the function itself is not finite.
            flags |= mean_flags * (pending[k] & np.isfinite(shift))
        return flags

    def _step_quantiles(self, rows: Array, cut: GridWeights) -> Array:
        """Store the accurate posterior quantiles of the step functions, and return the flags."""
        model, weights = self.posterior.model.take(rows), cut.weights.reshape(len(rows), -1)
        flags = np.zeros((len(self.span), len(rows)), dtype=int)
        for k, link in enumerate(self.request.links):
            if not is_piecewise_constant(link):
                continue
            needed = cut.logs > -NEGLIGIBLE_LOG_MASS
            values = cut.values_at(model, link, needed).reshape(weights.shape)
            found = quantiles_of_draws(values, weights, np.r_[0.5, self.request.probabilities])
            # The check is that of the probabilities on the two sides of the median.
            sides = 1.0 * (values > found[:, :1]) - (values < found[:, :1])
            terms = ((2 + sides) * weights).reshape(cut.weights.shape)
            link_flags = cut.step_error_flags(terms, _STEP_FACTOR * self.tolerance)
            done = ~link_flags.any(0)
            self.result.quantiles[k, rows[done]] = found[done, 1:]
            flags |= link_flags
        return flags

    def attempt(self, rows: Array, rules: Sequence[SinhRule], approximate_tails: bool) -> Array:
        """Integrate these replicates with these rules, and return the error flags (d, rows)."""

        def build_grid(rows: Array, *rules: SinhRule) -> QuadratureGrid:
            around = self.objective.select(rows), self.mode.take(rows), self.span[:, rows]
            return grid(*around, self.bounded, rules, approximate_tails, self.innermost)

        def sum_grid(rows: Array, nodes: QuadratureGrid) -> Array:
            # A call of a numerical function has a large fixed cost, so it gets all the nodes.
            formulas = *self.request.functions, *self.request.links
            is_costly = not self.quantiles and any(map(numerical_parts, formulas))
            n_nodes = _MAX_NODES if is_costly else _CACHED_NODES
            parts = chunks(len(rows), n_nodes // nodes.logs[0].size)
            return np.hstack(
                [self._sum(rows[part], nodes.take(part), approximate_tails) for part in parts]
            )

        nodes = build_grid(rows, *rules)
        flags = sum_grid(rows, nodes)
        # If only the outermost step is too long, halving it reuses the nodes already computed.
        k = np.flatnonzero((flags[0] == COARSE) & ~flags[1:].any(0))
        if approximate_tails and len(k):
            midpoints = build_grid(rows[k], rules[0].midpoints, *rules[1:])
            flags[:, k] = sum_grid(rows[k], nodes.take(k).halved(midpoints))
        return flags


def _integrate(
    posterior: Posterior,
    objective: Objective,
    mode: OptimizeResult,
    span: Array,
    request: ExpectationRequest,
) -> ExpectationResult:
    """Refine each axis of each replicate until it passes its check or reaches its finest rule."""
    wanted = compress(request.functions, map(np.any, request.wanted))
    quantiles = discrete_quantiles_in(*wanted, *filter(is_piecewise_constant, request.links))
    result = ExpectationResult.blank(request)
    work = _Integration(posterior, objective, mode, span, request, result, quantiles)
    n_axes = len(span)
    all_rules = [grid_rule(*one) for one in _REFINEMENT_LEVELS[n_axes] + _POWER_TAIL_LEVEL[n_axes]]
    finest = len(_REFINEMENT_LEVELS[n_axes]) - 1
    linear = are_linear(posterior.model)[nesting(objective, work.bounded, work.innermost), None]
    levels = np.full(span.shape, _first_level(posterior))
    pending = np.flatnonzero(request.proper & mode.converged)
    while len(pending):
        # Replicates that are at the same levels on all axes are integrated together.
        combinations, group_of = np.unique(levels[:, pending], axis=1, return_inverse=True)
        flags = np.empty((n_axes, len(pending)), dtype=int)
        for k, combination in enumerate(combinations.T):
            rules = [all_rules[level] for level in combination]
            group = np.flatnonzero(group_of.ravel() == k)
            approximate_tails = (
                not posterior.single_fit and combination.max() < _APPROXIMATE_BELOW_LEVEL
            )
            for part in chunks(len(group), _MAX_NODES // math.prod(rule.size for rule in rules)):
                flags[:, group[part]] = work.attempt(pending[group[part]], rules, approximate_tails)
        current, failing = levels[:, pending], flags > 0
        # If an axis fails even at its finest rule, the cause may be another axis, so all are
        # refined.
        exhausted = (failing & (current >= finest)).any(0)
        has_power_tail = linear & (flags & SHORT > 0)
        highest = np.maximum(current, finest + has_power_tail).clip(max=len(all_rules) - 1)
        raised = np.minimum(current + (failing | exhausted), highest)
        levels[:, pending] = raised
        pending = pending[(raised > current).any(0)]
    return result


def _first_level(posterior: Posterior) -> int:
    """Return the refinement level at which every axis starts."""
    if posterior.single_fit:
        return 2 if len(posterior.model.free) < 3 else 1
    # The logit of a bounded parameter has long tails, for which the coarsest rule is too short.
    return 1 if any(p.bounded for p in posterior.model.free) else 0


def _log_integral_recentred(posterior: Posterior, g: Expr, rows: Array) -> Array:
    """Return the log integral of g times the posterior kernel, on a grid of its own."""
    tilt = posterior.model.in_unconstrained(log(g))
    objective = posterior.log_integrand(posterior.sample).select(rows).plus(tilt)
    mode = maximize(objective, posterior.modes.best.point[:, rows], np.arange(len(rows)))
    request = ExpectationRequest([], np.empty((0, len(rows)), dtype=bool), mode.converged)
    return _integrate(posterior, objective, mode, np.zeros_like(mode.point), request).log_evidence


@ignore_fp_errors
def quadrature(posterior: Posterior, request: ExpectationRequest) -> ExpectationResult:
    """Compute the requested expectations and quantiles on one grid around the posterior mode.

    A positive function such as exp(-delta t) can move the mass of the integrand far from the mode.
    If its expectation fails on the common grid, it is tried again on a grid of its own.
    """
    modes, objective = posterior.modes, posterior.log_integrand(posterior.sample)
    centres = posterior.local_modes.centres.transpose(1, 2, 0)
    span = np.ptp(np.concatenate([modes.mode_box, centres]), axis=0)
    # A product grid converges too slowly across a cusp or a jump, unless it has only one axis.
    suits_grid: Array | bool = len(span) == 1 or not nonsmooth_parameters(posterior.model)
    if posterior.model.family.has_components and not posterior.single_fit:
        # The distant modes of a mixture need the finest grid, which is too slow for a study.
        suits_grid = posterior.is_regular & suits_grid
    on_grid = replace(request, proper=request.proper & suits_grid)
    with calls_will_recur(not posterior.single_fit):
        result = _integrate(posterior, objective, modes.best, span, on_grid)
    missing = on_grid.wanted & (result.status == Status.FAILED) & np.isfinite(result.log_evidence)
    for k, g in enumerate(request.functions):
        rows = np.flatnonzero(missing[k])
        # A new grid needs derivatives, which are too slow for a function that is an integral.
        if g.sign > 0 and len(rows) and not numerical_parts(g):
            shift = _log_integral_recentred(posterior, g, rows) - result.log_evidence[rows]
            result.put(k, rows[np.isfinite(shift)], 1.0, shift[np.isfinite(shift)])
    failed = (request.wanted & (result.status == Status.FAILED)).any(0)
    # The quantiles of a grid are interpolated between its lines, which jump from mode to mode.
    doubtful = ~posterior.is_regular & (posterior.single_fit or bool(request.links))
    again = failed | doubtful | np.isnan(result.log_evidence)
    of_steps = np.array([bool(discrete_quantiles_in(link)) for link in request.links], dtype=bool)
    lacks_quantiles = np.isnan(result.quantiles[of_steps]).any((0, 2))
    remaining = replace(request, wanted=request.wanted & again)
    has_posterior = request.proper & np.isfinite(modes.best.value)
    for row in np.flatnonzero((again | lacks_quantiles) & has_posterior):
        quasi_monte_carlo(posterior, remaining, result, int(row))
    return result
