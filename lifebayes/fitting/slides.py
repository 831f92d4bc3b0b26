"""Where the searches that found no maximum were headed."""

from dataclasses import dataclass

import numpy as np

from lifebayes.distributions.catalogue import builtin
from lifebayes.distributions.model import Model
from lifebayes.distributions.parameter import Parameter
from lifebayes.distributions.targets import Target
from lifebayes.estimators.criteria import criterion
from lifebayes.estimators.ridges import CLOSE, flattest, level_sides
from lifebayes.fitting.batch import Batch, Estimator
from lifebayes.notation import number_text
from lifebayes.numerics.arrays import Array, finite_or, quiet
from lifebayes.numerics.newton import FAR, Summit

NO_FAILURE = -1  # the code of a sample on which several parameters can run away as they please
NONE_FAILED = "no failure"

_NAMED = 30  # parameters whose directions fit in one integer


def end_text(parameter: Parameter, rising: bool) -> str:
    return number_text(parameter.high if rising else parameter.low).replace("inf", "infinity")


@quiet
def trading(batch: Batch, method: str) -> list[str]:
    """The parameters that make up for each other, if a single search ended on a level ridge."""
    model, summit = batch.summit(method)
    drift = np.abs(summit.point - batch.estimator.origin(model))
    if not (np.isfinite(summit.hessian).all() and drift.max() < 2 * FAR):
        return []
    objective = criterion(method, model, batch.sample)
    distances = (3, CLOSE) if drift.max() < FAR else (3,)  # far out, a slide is level close by
    if not level_sides(objective, summit, np.zeros(1, np.intp), model.bounds, *distances).all():
        return []
    along = flattest(summit.hessian)[1][:, 0]
    return [name for name, share in zip(model.names, along, strict=True) if abs(share) > 1e-3]


def _settled(ends: Summit) -> Array:
    """The coordinates (d, m) that take no part in a level slide, however far they have come.

    One that goes as the log of another does take part, though ever more slowly.
    """
    bends, axes = np.linalg.eigh(finite_or(ends.hessian, 0).T)
    level = np.abs(bends) < 1e-6
    shares = (np.abs(axes) * level[:, None]).sum(2).T
    return level.any(1) & (shares * np.abs(ends.point).max(0) < 0.02)


@quiet
def directions(batch: Batch, method: str, rows: Array) -> Array:
    """For each free parameter (d, rows): 1 or -1 if the search carried it far up or down, or 0."""
    model, summit = batch.summit(method)
    point = summit.point[:, rows]
    origin = np.broadcast_to(batch.estimator.origin(model), point.shape)
    model, path = model.take(rows), np.stack([origin, point], axis=-1)
    rising = np.diff([model.evaluate(p.position, path) for p in batch.model.free])[..., 0]
    by_parameter = not model.family.support.moves and model.family.x.sign
    drift = np.abs(rising if by_parameter else point - origin)
    if not model.is_placed:
        drift[_settled(summit.take(rows))] = 0
    return np.where(rising > 0, 1, -1) * (drift >= np.minimum(3, 0.99 * drift.max(0)))


def limits(batch: Batch, method: str, rows: Array, headed: Array) -> Array:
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
            value = Batch(Estimator(Model.of(builtin(name)), sample), sample).optimum(method).value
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


def is_aimless(batch: Batch, rows: Array) -> Array:
    """Where no unit failed, and more than one parameter is free."""
    sample = batch.sample.take(rows)
    failures = sum((term.weights > 0).sum(1) for term in sample.terms if term.kind != "sf")
    return np.broadcast_to((failures == 0) & (len(batch.model.free) > 1), len(rows))


@dataclass(frozen=True)
class Slide:
    ends: dict[str, str]  # of the parameters that ran away
    limit: tuple[str, str] | None  # the parameter that leads to a known family, and that family

    @classmethod
    def of(cls, model: Model, code: int) -> "Slide":
        ends: dict[str, str] = {}
        if code == NO_FAILURE:
            return cls(ends, None)
        for p in model.free[:_NAMED]:
            code, digit = divmod(code, 3)
            ends |= {p.name: end_text(p, digit == 1)} if digit else {}
        known = [(path.split(" to ")[0], name) for path, name in model.family.limits.items()]
        return cls(ends, known[code - 1] if code else None)

    def __str__(self) -> str:
        paths = ", ".join(f"{name} to {end}" for name, end in self.ends.items())
        return f"{paths} (the {self.limit[1]} law)" if self.limit else paths or NONE_FAILED
