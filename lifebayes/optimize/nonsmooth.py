"""Maximum likelihood for a density that is not differentiable at one of its parameters.

The Laplace density, for example, has a cusp at its location. The likelihood then has a cusp or a
jump wherever that parameter equals a failure time, and the maximum is often at one of them, where
Newton's method cannot converge. So the profile likelihood is evaluated at the failure times.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from lifebayes.distributions.checks import trial_values
from lifebayes.distributions.family import Family
from lifebayes.distributions.joint import JointFamily
from lifebayes.distributions.model import Model
from lifebayes.distributions.parameter import DataScaledParameter
from lifebayes.distributions.quantiles import quantile_at_logit
from lifebayes.expr.functions import LOG, exp
from lifebayes.expr.graph import Expr, symbol
from lifebayes.expr.objective import Objective
from lifebayes.expr.tape import evaluate, evaluate_all
from lifebayes.numerics.arrays import Array, Numbers, ignore_fp_errors, take_rows
from lifebayes.numerics.linear import covariance
from lifebayes.optimize.newton import OptimizeResult, ValueGradHess, hold_coordinates, maximize
from lifebayes.optimize.tolerances import TOLERANCES
from lifebayes.samples.data_scale import CENTRE, SPREAD
from lifebayes.samples.sample import SampleBatch, log_likelihood, with_data_scale
from lifebayes.status import Reason, Status

# The relative distance kept from a failure time, since a derivative may be 0/0 exactly there.
_OFFSET = 1e-11
_GRID_SIZE = 200  # The number of failure times that are profiled in one round.
_REFINEMENT = 5  # The factor by which the grid's spacing shrinks in each round.
# The integral across a cusp can have an error of 1e-6, which the square of a step must exceed. The
# shorter step is for a run that the longer one leaves unfinished, as among close observations.
_DIFFERENCE_STEPS = (5e-3, 5e-4)
_TIME = symbol("time of a cusp")
_PROBES = np.array([-1e-7, -1e-9, 1e-9, 1e-7])  # relative distances from a suspected cusp


class Cusp(NamedTuple):
    """Describes a point, set by a parameter, at which the log density is not smooth."""

    position: Expr  # The point, as a formula in the parameters.
    is_jump: bool  # The density itself is discontinuous.


def _possible_positions(family: Family) -> Iterator[tuple[str, Expr]]:
    """Yield the usual formulas for the position of a cusp, each with the parameter that moves it.

    A position is a parameter or its exponential, or else a fraction of the way along the support,
    as the mode of a triangular distribution may be.
    """
    for p in family.parameters:
        yield from ((p.name, p.symbol), (p.name, exp(p.symbol)))
    support = family.support
    if support.depends_on_parameters and math.isfinite(support.high.value - support.low.value):
        for p in family.parameters:
            if (p.low, p.high) == (0, 1):
                yield p.name, support.low + p.symbol * (support.high - support.low)


@lru_cache(maxsize=64)
@ignore_fp_errors
def _cusps(family: Family) -> dict[str, Cusp]:
    """Find numerically the parameters of a user-defined family at which it is not smooth."""
    if not family.custom or family.support.discrete or isinstance(family, JointFamily):
        return {}
    logpdf = family.with_support_checks.logpdf
    first_derivative = logpdf.diff(family.x)
    formulas = [logpdf, first_derivative, first_derivative.diff(family.x)]

    def is_discontinuous(at_probes: Array) -> bool:
        # A smooth function changes a hundred times as much over the outer pair of probes.
        return bool(abs(at_probes[2] - at_probes[1]) > abs(at_probes[3] - at_probes[0]) / 2 + 1e-5)

    found: dict[str, Cusp] = {}
    for values, (name, position) in product(trial_values(family)[:5], _possible_positions(family)):
        x = evaluate(position, values) * (1 + _PROBES)
        logs, slopes, second, _ = np.broadcast_arrays(
            *evaluate_all(formulas, {**values, "x": x}), x
        )
        is_jump = is_discontinuous(logs)
        unbounded_curvature = abs(second[2]) > 1.5 * abs(second[3]) + 1
        if np.isfinite(logs).all() and (is_jump or is_discontinuous(slopes) or unbounded_curvature):
            found.setdefault(name, Cusp(position, is_jump))
    return found


def nonsmooth_parameters(model: Model) -> list[str]:
    """Return the free parameters at which the density has a cusp or a jump."""
    return [name for name in model.names if name in _cusps(model.family)]


@lru_cache(maxsize=64)
def _has_exact_cdf_derivatives(family: Family) -> bool:
    """Whether a second difference confirms the CDF's second derivative in each cusp's position."""
    logsf, values = family.with_support_checks.logsf_fast, trial_values(family)[0]
    x = quantile_at_logit(family, values, np.array([[-3.0], [3.0]]))
    for name in _cusps(family):
        by, step = (
            family.parameter(name).symbol,
            _DIFFERENCE_STEPS[0] * (abs(values[name]) or 1),
        )
        inputs: dict[str, Numbers] = {
            **values,
            "x": x,
            name: values[name] + step * np.arange(-1, 2),
        }
        logs, second = evaluate_all([logsf, logsf.diff(by).diff(by)], inputs)
        if not np.allclose(np.diff(logs, 2)[:, 0] / step**2, second[:, 1], rtol=0.05, atol=0.05):
            return False
    return True


def _with_differences(objective: Objective, axes: list[int], step: float) -> ValueGradHess:
    """Return the objective with central differences for its derivatives in some coordinates."""

    def differenced(point: Array, rows: Array) -> list[Array]:
        value, gradient, hessian = objective(point, rows)
        for k in axes:
            shift = step * np.eye(len(point))[:, k, None]
            above, below = (objective(point + side * shift, rows, 1) for side in (1, -1))
            gradient[k] = (above[0] - below[0]) / (2 * step)
            hessian[k] = hessian[:, k] = (above[1] - below[1]) / (2 * step)
            hessian[k, k] = (above[0] - 2 * value + below[0]) / step**2
        return [value, gradient, hessian]

    return differenced


@ignore_fp_errors
def polish_by_differences(model: Model, objective: Objective, best: OptimizeResult) -> None:
    """Finish the runs of `best` in place, without the symbolic derivatives in a cusp's position.

    If the CDF is the numerical integral of a density with a cusp, differentiating under the
    integral sign leaves out the term from the cusp's movement. Newton's method then stalls beside
    the maximum, or converges with a wrong Hessian. The model must carry the sample's data scale.
    """
    axes = [model.names.index(name) for name in nonsmooth_parameters(model)]
    rows = np.flatnonzero(best.status <= Status.FAILED)
    if not len(rows) or _has_exact_cdf_derivatives(model.family):
        return
    for step in _DIFFERENCE_STEPS:
        differenced, bounds = _with_differences(objective, axes, step), model.take(rows).bounds
        start = best.point[:, rows]
        runs = maximize(differenced, start, rows, bounds, tolerance=step / 5, iterations=20)
        finished = np.flatnonzero(runs.converged)
        runs.value[:] = objective.value(runs.point, rows)
        best.put(rows[finished], runs.take(finished))
        rows = rows[~runs.converged]


def _solved_for(position: Expr, parameter: Expr, time: Expr) -> Expr:
    """Return the value of the parameter that puts a cusp at a time."""
    if position is exp(parameter):
        return LOG(time)
    return (time - position.substitute({parameter: 0})) / position.diff(parameter)


def _beside_failures(times: Array, ranks: Array, is_jump: bool, side: int) -> Array:
    """Return values just to one side of the failures with the given ranks (replicates, k).

    A jump is not placed beside the first or last failure, where the likelihood is unbounded.
    """
    chosen, first, last = np.take_along_axis(times, ranks, 1), times[:, :1], times[:, -1:]
    values = chosen + side * _OFFSET * (np.abs(chosen) + last - first)
    return np.where((first < chosen) & (chosen < last), values, np.nan) if is_jump else values


@ignore_fp_errors
def _maximize_profile(
    model: Model, sample: SampleBatch, best: OptimizeResult, name: str, times: Array
) -> OptimizeResult:
    """Return each replicate's highest maximum with the parameter `name` at a failure time.

    With many failures, a coarse grid of them is refined around its best points.
    """
    n_replicates, last = sample.n_replicates, times.shape[1] - 1
    values = {k: np.broadcast_to(v, n_replicates) for k, v in model.values(best.point).items()}
    position, is_jump = _cusps(model.family)[name]
    k, times, original = model.names.index(name), np.sort(times), model
    parameter = _solved_for(position, model.family.parameter(name).symbol, _TIME)
    if len(position.symbols) > 1:  # The position itself must be the coordinate that is held.
        p, free = model.free[k], list(model.free)
        formula = parameter.substitute({_TIME: CENTRE + SPREAD * p.coordinate})
        free[k] = DataScaledParameter.of(p, formula, (position - CENTRE) / SPREAD)
        model = with_data_scale(model.with_free(free), sample)
    objective = hold_coordinates(log_likelihood(model, sample), k)

    def profile(ranks: Array, sides: tuple[int, ...]) -> OptimizeResult:
        held = np.concatenate([_beside_failures(times, ranks, is_jump, s) for s in sides], axis=1)
        rows = np.repeat(np.arange(n_replicates), held.shape[1])
        start = {key: v[rows] for key, v in values.items()}
        start[name] = evaluate(parameter, {**start, _TIME.name: held.ravel()})
        own = model.take(rows)
        runs = maximize(objective, own.to_unconstrained(start), rows, own.bounds)
        if model is not original:
            runs.point[:] = original.take(rows).to_unconstrained(own.values(runs.point))
        return runs

    spacing = _REFINEMENT ** max(0, math.ceil(math.log((last + 1) / _GRID_SIZE, _REFINEMENT)))
    n_refined = _GRID_SIZE // _REFINEMENT
    # The profile is most irregular among the extreme failures, so the grid is denser there.
    outer = np.geomspace(1, min(_REFINEMENT * spacing, last + 1), n_refined).astype(np.intp) - 1
    ranks = np.unique(np.r_[outer, 0 : last + 1 : spacing, last - outer])
    ranks = np.tile(ranks, (n_replicates, 1))
    while spacing > 1:
        heights = profile(ranks, (1,)).converged_value.reshape(n_replicates, -1)
        highest = np.argsort(-heights, axis=1, kind="stable")[:, :n_refined]
        spacing //= _REFINEMENT
        neighbours = spacing * (np.arange(_REFINEMENT) - _REFINEMENT // 2)
        ranks = np.take_along_axis(ranks, highest, 1)[..., None] + neighbours
        ranks = ranks.reshape(n_replicates, -1).clip(0, last)
    sides = (-1, 1) if is_jump else (1,)
    return profile(ranks, sides).best_per_replicate(len(sides) * ranks.shape[1])


def profile_over_observations(
    model: Model, sample: SampleBatch, best: OptimizeResult
) -> OptimizeResult:
    """Return `best`, updated wherever the likelihood is higher with a cusp on a failure time.

    Such a maximum has the status BOUNDARY. The model must carry the sample's data scale.
    """
    times = next((term.time for term in sample.terms if term.kind == "pdf"), None)
    if times is None or not nonsmooth_parameters(model):
        return best
    shape = (sample.n_replicates, times.shape[1])
    times = np.broadcast_to(take_rows(times, np.arange(sample.n_replicates)), shape)
    for name in nonsmooth_parameters(model):
        at_cusp = _maximize_profile(model, sample, best, name, times)
        # An unconverged run has probably stalled at this very cusp, so a tie replaces it.
        margin = np.where(
            best.converged, TOLERANCES.equal_value, -TOLERANCES.equal_value * sample.n_obs
        )
        rows = np.flatnonzero(at_cusp.converged & (at_cusp.value > best.value + margin))
        at_cusp.reason[:] = Reason.AT_CUSP
        best.put(rows, at_cusp.take(rows))
    return best


@ignore_fp_errors
def secant_hessian(model: Model, objective: Objective, stalled: OptimizeResult) -> OptimizeResult:
    """Give runs that stalled at a cusp a mode and a Hessian, with which to scale an integral.

    Along the non-smooth coordinate, the second derivative is replaced by a second difference over
    the step in which the objective falls by 1. `stalled` is updated in place and returned.
    """
    nonsmooth = [p.coordinate for p in model.free if p.name in _cusps(model.family)]
    if not nonsmooth or nonsmooth[0] not in objective.free:
        return stalled
    rows, held = np.arange(objective.size), objective.free.index(nonsmooth[0])
    axis = np.eye(len(stalled.point))[:, held, None]
    mode = maximize(hold_coordinates(objective, held), stalled.point + _OFFSET * axis, rows)
    step = np.full(len(rows), 0.1)
    damping, previous_log_fall = np.full(len(rows), 0.5), np.zeros(len(rows))
    for _ in range(60):
        above, below = (objective(mode.point + side * step * axis, rows, 1) for side in (1, -1))
        fall = mode.value - (above[0] + below[0]) / 2
        mode.hessian[held] = mode.hessian[:, held] = (above[1] - below[1]) / (2 * step)
        mode.hessian[held, held] = -2 * fall / step**2
        unsolved = np.abs(fall - 1) > 1e-4
        if not unsolved.any():
            break
        log_fall = np.log(np.clip(fall, 1e-3, 1e3))
        # The iteration oscillates at the edge of a plateau, and is then damped further.
        damping[log_fall * previous_log_fall < -(previous_log_fall**2) / 2] /= 2
        step = np.where(unsolved, step * np.exp(-damping * log_fall), step)
        previous_log_fall = log_fall
    is_mode = mode.converged & np.isfinite(covariance(mode.hessian)).all((0, 1)) & (fall > 0.3)
    is_mode &= (
        np.maximum(above[0], below[0]) < mode.value + TOLERANCES.equal_value
    )  # The mode may be a plateau.
    stalled.put(rows[is_mode], mode.take(rows[is_mode]))
    return stalled
