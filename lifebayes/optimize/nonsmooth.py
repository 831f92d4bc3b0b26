"""A density with a corner or a step at a parameter, as the Laplace has at its centre.

Its likelihood has one at every failure, and often peaks there, where Newton's method cannot
arrive. So that parameter is put on each failure in turn, and the others are climbed.
"""

import math
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from lifebayes.distributions.checks import trial_values
from lifebayes.distributions.family import Family
from lifebayes.distributions.joint import Joint
from lifebayes.distributions.model import Model
from lifebayes.expr.objective import Objective
from lifebayes.expr.tape import evaluate_all
from lifebayes.numerics.arrays import Array, ignore_fp_errors, take_rows
from lifebayes.numerics.linear import covariance
from lifebayes.optimize.multistart import TIE
from lifebayes.optimize.newton import OptimizeResult, ValueGradHess, maximize
from lifebayes.samples.sample import SampleBatch, log_likelihood
from lifebayes.status import Status

_HAIR = 1e-11  # of the data's size: at the failure itself a derivative may be 0/0
_TRIED = 200  # failures at a time
_ZOOM = 5  # how much closer they lie in each round
_BESIDE = np.array([-1e-7, -1e-9, 1e-9, 1e-7])


class Corner(NamedTuple):
    in_logs: bool  # whether it is at exp(parameter), as in the log-Laplace
    steps: bool


@lru_cache(maxsize=64)
@ignore_fp_errors
def corners(family: Family) -> dict[str, Corner]:
    """The parameters at which the log density has a corner, a cusp or a step."""
    if not family.custom or family.support.discrete or isinstance(family, Joint):
        return {}
    found, logpdf = dict[str, Corner](), family.with_support_checks.logpdf
    formulas = [logpdf, slope := logpdf.diff(family.x), slope.diff(family.x)]
    for values, name, in_logs in product(trial_values(family)[:5], family.names, (False, True)):
        x = (np.exp(values[name]) if in_logs else values[name]) * (1 + _BESIDE)
        logs, slopes, bend, _ = np.broadcast_arrays(*evaluate_all(formulas, {**values, "x": x}), x)
        # A smooth function changes a hundred times as much over the wider pair.
        steps, turns = (abs(a[2] - a[1]) > abs(a[3] - a[0]) / 2 + 1e-5 for a in (logs, slopes))
        if np.isfinite(logs).all() and (steps or turns or abs(bend[2]) > 1.5 * abs(bend[3]) + 1):
            found.setdefault(name, Corner(in_logs, bool(steps)))
    return found


def free_corners(model: Model) -> list[str]:
    return [name for name in model.names if name in corners(model.family)]


def _holding(objective: Objective, held: int) -> ValueGradHess:
    def jet(point: Array, rows: Array) -> list[Array]:
        value, gradient, hessian = objective(point, rows)
        gradient[held] = hessian[held] = hessian[:, held] = 0
        hessian[held, held] = -1
        return [value, gradient, hessian]

    return jet


def _places(times: Array, ranks: Array, steps: bool, side: int) -> Array:
    """A hair to one side of these failures (R, count). A step is not tried beside the outermost,
    where the likelihood is unbounded."""
    chosen, first, last = np.take_along_axis(times, ranks, 1), times[:, :1], times[:, -1:]
    places = chosen + side * _HAIR * (np.abs(chosen) + last - first)
    return np.where((first < chosen) & (chosen < last), places, np.nan) if steps else places


@ignore_fp_errors
def _on_failures(
    model: Model, sample: SampleBatch, best: OptimizeResult, name: str, times: Array
) -> OptimizeResult:
    """Each replicate's highest peak with this parameter on a failure.

    Of many failures, every so many are tried, and then ever closer ones around the best of those.
    """
    values = {
        k: np.broadcast_to(v, sample.n_replicates) for k, v in model.values(best.point).items()
    }
    (in_logs, steps), last = corners(model.family)[name], times.shape[1] - 1
    times = np.sort(np.log(times) if in_logs else times)
    jet = _holding(log_likelihood(model, sample), model.names.index(name))

    def climbed(ranks: Array, *sides: int) -> tuple[OptimizeResult, Array]:
        places = np.concatenate([_places(times, ranks, steps, side) for side in sides], axis=1)
        rows = np.repeat(np.arange(sample.n_replicates), places.shape[1])
        start = {k: v[rows] for k, v in values.items()} | {name: places.ravel()}
        ends = maximize(jet, model.take(rows).to_unconstrained(start), rows, model.bounds)
        return ends, np.where(ends.converged, ends.value, -np.inf).reshape(sample.n_replicates, -1)

    stride = _ZOOM ** max(0, math.ceil(math.log((last + 1) / _TRIED, _ZOOM)))
    # The profile is at its roughest towards the ends.
    outer = np.geomspace(1, min(_ZOOM * stride, last + 1), _TRIED // _ZOOM).astype(np.intp) - 1
    ranks = np.unique(np.r_[outer, 0 : last + 1 : stride, last - outer])
    ranks = np.tile(ranks, (sample.n_replicates, 1))
    while stride > 1:
        leaders = np.argsort(-climbed(ranks, 1)[1], axis=1, kind="stable")[:, : _TRIED // _ZOOM]
        around = (stride := stride // _ZOOM) * (np.arange(_ZOOM) - _ZOOM // 2)
        ranks = np.take_along_axis(ranks, leaders, 1)[..., None] + around
        ranks = ranks.reshape(sample.n_replicates, -1).clip(0, last)
    ends, heights = climbed(ranks, *((-1, 1) if steps else (1,)))
    return ends.take(heights.argmax(1) + heights.shape[1] * np.arange(sample.n_replicates))


def profile_over_observations(
    model: Model, sample: SampleBatch, best: OptimizeResult
) -> OptimizeResult:
    """`best`, or a higher peak on a corner. The model is anchored to the sample."""
    times = next((term.time for term in sample.terms if term.kind == "pdf"), None)
    if times is None or not free_corners(model):
        return best
    times = np.broadcast_to(
        take_rows(times, np.arange(sample.n_replicates)), (sample.n_replicates, times.shape[1])
    )
    for name in free_corners(model):
        peak = _on_failures(model, sample, best, name, times)
        margin = np.where(best.converged, TIE, -TIE * sample.n_obs)
        rows = np.flatnonzero(peak.converged & (peak.value > best.value + margin))
        peak.status[:] = Status.BOUNDARY
        best.put(rows, peak.take(rows))
    return best


@ignore_fp_errors
def secant_hessian(model: Model, objective: Objective, end: OptimizeResult) -> OptimizeResult:
    """A centre and a curvature for an integral, from where a search stalled beside a corner.

    Across the corners the curvature is taken over a step in which the objective falls by 1.
    """
    corner = [p.coordinate for p in model.free if p.name in corners(model.family)]
    if not corner or corner[0] not in objective.free:
        return end
    rows, held = np.arange(objective.size), objective.free.index(corner[0])
    along, jet = np.eye(len(end.point))[:, held, None], _holding(objective, held)
    top, step = maximize(jet, end.point + _HAIR * along, rows), np.full(len(rows), 0.1)
    power, before = np.full(len(rows), 0.5), np.zeros(len(rows))
    for _ in range(60):
        sides = [objective(top.point + side * step * along, rows, 1) for side in (1, -1)]
        fall = top.value - (sides[0][0] + sides[1][0]) / 2
        top.hessian[held] = top.hessian[:, held] = (sides[0][1] - sides[1][1]) / (2 * step)
        top.hessian[held, held] = -2 * fall / step**2
        if not (off := np.abs(fall - 1) > 1e-4).any():
            break
        miss = np.log(np.clip(fall, 1e-3, 1e3))
        power[miss * before < -(before**2) / 2] /= 2  # it swings, as at the brink of a level top
        step, before = np.where(off, step * np.exp(-power * miss), step), miss
    peaked = top.converged & np.isfinite(covariance(top.hessian)).all((0, 1)) & (fall > 0.3)
    peaked &= np.maximum(sides[0][0], sides[1][0]) < top.value + TIE  # the top may be level
    end.put(rows[peaked], top.take(rows[peaked]))
    return end
