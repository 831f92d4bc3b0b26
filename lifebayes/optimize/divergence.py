"""Where the searches that found no maximum were headed."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from lifebayes.call_syntax import number_text
from lifebayes.distributions.catalogue import builtin
from lifebayes.distributions.endpoints import estimated_endpoints
from lifebayes.distributions.model import Model
from lifebayes.distributions.parameter import DataScaledParameter, Parameter
from lifebayes.distributions.targets import Target
from lifebayes.estimators.criteria import CRITERIA, WARM_START, criterion
from lifebayes.inference.batch import BatchFit, SearchCache
from lifebayes.numerics.arrays import Array, finite_or, ignore_fp_errors
from lifebayes.optimize.identifiability import CLOSE, is_flat_along, weakest_direction
from lifebayes.optimize.newton import DIVERGENCE_DISTANCE, OptimizeResult
from lifebayes.optimize.threshold_singularity import Pole, poles
from lifebayes.status import Status

# The codes of the samples on which several parameters can go where they please.
NO_FAILURE, ON_FIRST, ON_LAST, UNFOLLOWED, MERGED = -1, -2, -3, -4, -5
NO_LIMIT_REASONS = {
    NO_FAILURE: "no failure",
    ON_FIRST: "the support's end on the first failure",
    ON_LAST: "the support's end on the last failure",
    UNFOLLOWED: "an end of the support not followed up to the data",
    MERGED: "a component that adds nothing",
}

_NAMED = 30  # parameters whose directions fit in one integer


def end_text(parameter: Parameter, rising: bool) -> str:
    return number_text(parameter.high if rising else parameter.low).replace("inf", "infinity")


@ignore_fp_errors
def trading(batch: BatchFit, method: str) -> list[str]:
    """The parameters that make up for each other, if a single search ended on a level ridge."""
    model, summit = batch.internal_result(method)
    drift = np.abs(summit.point - batch.estimator.origin(model))
    if not (np.isfinite(summit.hessian).all() and drift.max() < 2 * DIVERGENCE_DISTANCE):
        return []
    objective = criterion(method, model, batch.sample)
    distances = (
        (3, CLOSE) if drift.max() < DIVERGENCE_DISTANCE else (3,)
    )  # far out, a slide is level close by
    if not is_flat_along(objective, summit, np.zeros(1, np.intp), model.bounds, *distances).all():
        return []
    along = weakest_direction(summit.hessian)[1][:, 0]
    return [name for name, share in zip(model.names, along, strict=True) if abs(share) > 1e-3]


def _settled(ends: OptimizeResult) -> Array:
    """The coordinates (d, m) that take no part in a level slide, however far they have come.

    One that goes as the log of another does take part, though ever more slowly.
    """
    bends, axes = np.linalg.eigh(finite_or(ends.hessian, 0).T)
    level = np.abs(bends) < 1e-6
    shares = (np.abs(axes) * level[:, None]).sum(2).T
    return level.any(1) & (shares * np.abs(ends.point).max(0) < 0.02)


@ignore_fp_errors
def directions(batch: BatchFit, method: str, rows: Array) -> Array:
    """For each free parameter (d, rows): 1 or -1 if the search carried it far up or down, or 0."""
    model, summit = batch.internal_result(method)
    point = summit.point[:, rows]
    origin = np.broadcast_to(batch.estimator.origin(model), point.shape)
    model, path = model.take(rows), np.stack([origin, point], axis=-1)
    rising = np.diff([model.evaluate(p.position, path) for p in batch.model.free])[..., 0]
    by_parameter = not model.family.support.depends_on_parameters and model.family.x.sign
    drift, settled = np.abs(rising), _settled(summit.take(rows))
    for k, p in enumerate(model.free):
        if (
            is_gap := isinstance(p, DataScaledParameter) and p.anchor
        ):  # towards the data it cannot go far
            drift[k] = point[k] - origin[k]
        elif not by_parameter and p.domain != "positive":
            drift[k] = np.abs(point[k] - origin[k])
        if is_gap or not isinstance(p, DataScaledParameter):
            drift[k, settled[k] & (drift[k] > 0)] = 0
    return np.where(rising > 0, 1, -1) * (drift >= np.minimum(3, 0.99 * drift.max(0)))


def limits(batch: BatchFit, method: str, rows: Array, headed: Array) -> Array:
    """Which of the family's limits, from 1, has its own optimum where each search ended; or 0."""
    found, model = np.zeros(len(rows), dtype=np.int64), batch.model
    ways = {
        f"{p.name} to {end_text(p, sign > 0)}": own == sign
        for p, own in zip(model.free, headed, strict=True)
        for sign in (1, -1)
    }
    for k, (path, name) in enumerate(model.family.limits.items(), 1):
        if len(among := np.flatnonzero(ways.get(path, False))):
            sample = batch.sample.take(rows[among])
            value = (
                BatchFit(SearchCache(Model.of(builtin(name)), sample), sample).optimum(method).value
            )
            found[among[np.abs(value - batch.optimum(method).value[rows[among]]) < 0.05]] = k
    return found


def codes(headed: Array, limit: Array) -> Array:
    """Each slide as one integer, so that a study can count them. It is 0 where there is none."""
    digits = headed[:_NAMED] % 3
    return 3 ** np.arange(len(digits), dtype=np.int64) @ digits + 3 ** len(digits) * limit


def at_limit(model: Model, target: Target, headed: Array, stopped: Array) -> Array:
    """A parameter that ran away is at its end, and so is a formula in the only free one.

    Any other target keeps its value where the search `stopped`.
    """
    if target.name in model.names:
        k = model.names.index(target.name)
        ends = [model.free[k].high, model.free[k].low]
        return np.select([headed[k] > 0, headed[k] < 0], ends, stopped)
    if len(model.free) != 1 or not headed.any():
        return stopped
    if any(node.function and node.function.numerical for node in target.value.walk()):
        return stopped
    end = model.evaluate(target.value, np.where(headed > 0, np.inf, -np.inf))
    return np.where((headed[0] != 0) & ~np.isnan(end), end, stopped)


def is_aimless(batch: BatchFit, rows: Array) -> Array:
    """Where no unit failed, and more than one parameter is free."""
    sample = batch.sample.take(rows)
    failures = sum((term.weights > 0).sum(1) for term in sample.terms if term.kind != "sf")
    return np.broadcast_to((failures == 0) & (len(batch.model.free) > 1), len(rows))


def _is_merged(batch: BatchFit, method: str, rows: Array) -> Array:
    """Where a mixture fits as well with a weight of 0 or 1. Whether the search let a weight vanish
    or made two components alike is then a matter of chance."""
    (model, summit), merged = batch.internal_result(method), np.zeros(len(rows), dtype=bool)
    weights = [k for k, p in enumerate(model.free) if p.bounded and not p.closed]
    if not model.family.has_components or not weights:
        return merged
    value = criterion(method if method in CRITERIA else WARM_START, model, batch.sample).value
    reached = value(summit.point[:, rows], rows)
    for k, end in product(weights, (-50, 50)):
        point = summit.point[:, rows]
        point[k] = end
        merged |= np.abs(value(point, rows) - reached) < 1e-6
    return merged


@dataclass(frozen=True)
class Paths:
    """Of each replicate of a batch, by one method."""

    headed: Array  # (d, R): the direction in which each parameter ran away
    code: Array
    poles: list[Pole]

    @classmethod
    @ignore_fp_errors
    def of(cls, batch: BatchFit, method: str) -> "Paths":
        size = batch.sample.n_replicates
        headed, code = np.zeros((len(batch.model.free), size), int), np.zeros(size, np.int64)
        if not len(rows := np.flatnonzero(batch.optimum(method).status == Status.NO_MAXIMUM)):
            return cls(headed, code, [])
        headed[:, rows] = own = directions(batch, method, rows)
        code[rows] = codes(own, limits(batch, method, rows, own))
        code[rows[_is_merged(batch, method, rows)]] = MERGED
        for pole in (found := list(poles(batch, method))):
            headed[:, pole.reached] = pole.headed[:, pole.reached]
            code[pole.reached] = ON_FIRST if pole.side > 0 else ON_LAST
        if batch.sample.strata and estimated_endpoints(batch.model.family, batch.model.fixed):
            code[rows] = UNFOLLOWED  # no chart measures their ends from the data
        code[rows[is_aimless(batch, rows)]] = NO_FAILURE
        return cls(headed, code, found)

    def has_limit(self, model: Model, target: Target) -> Array:
        """A merged mixture has a law, but no parameters of its own. Onto a pole, the end has a
        limit, and so has a shape that sharpens it; the rest only if there is no such shape."""
        known = (self.code > 0) | ((self.code == MERGED) & (target.name not in model.names))
        for pole in self.poles:
            own = self.headed[[name == target.name for name in model.names]].any(0)
            own |= pole.settled | (target.name == pole.end)
            known |= own & pole.reached & (self.code != NO_FAILURE)
        return known


@dataclass(frozen=True)
class BoundaryLimit:
    ends: dict[str, str]  # of the parameters that ran away
    limit: tuple[str, str] | None  # the parameter that leads to a known family, and that family
    cause: str = ""  # why there is no single limit

    @classmethod
    def of(cls, model: Model, code: int) -> "BoundaryLimit":
        ends: dict[str, str] = {}
        if code in NO_LIMIT_REASONS:
            return cls(ends, None, NO_LIMIT_REASONS[code])
        for p in model.free[:_NAMED]:
            code, digit = divmod(code, 3)
            ends |= {p.name: end_text(p, digit == 1)} if digit else {}
        known = [(path.split(" to ")[0], name) for path, name in model.family.limits.items()]
        return cls(ends, known[code - 1] if code else None)

    def __str__(self) -> str:
        paths = ", ".join(f"{name} to {end}" for name, end in self.ends.items())
        return f"{paths} (the {self.limit[1]} law)" if self.limit else paths or self.cause
