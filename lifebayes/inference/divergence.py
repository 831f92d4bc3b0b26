"""Describe how a search diverged when its criterion has no maximum.

The parameters usually tend to the boundary of the parameter space, often towards a limiting
distribution (an embedded model). An estimated endpoint of the support may instead tend to an
observation, where the likelihood is unbounded. `diagnosis` assembles this description. A
simulation study counts the kinds of divergence, and uses the limiting values in its medians.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lifebayes.call_syntax import number_text
from lifebayes.distributions.catalogue import builtin
from lifebayes.distributions.endpoints import estimated_endpoints
from lifebayes.distributions.model import Model
from lifebayes.distributions.parameter import DataScaledParameter, Parameter
from lifebayes.distributions.targets import Target
from lifebayes.inference.batch import BatchFit
from lifebayes.inference.limiting_distributions import in_words
from lifebayes.numerics.arrays import Array, finite_or, ignore_fp_errors
from lifebayes.optimize.newton import OptimizeResult
from lifebayes.optimize.tolerances import TOLERANCES
from lifebayes.optimize.unbounded import reaches_implied_pole
from lifebayes.samples.data_scale import EARLIEST, LATEST, SPREAD
from lifebayes.samples.sample import log_likelihood
from lifebayes.status import Status

# Negative divergence codes mark replicates in which the parameters have no single limit. The texts
# are stored as keys of `limits` in run.json, and so must not be reworded.
NO_FAILURE, ON_FIRST, ON_LAST, UNFOLLOWED, MERGED = -1, -2, -3, -4, -5
NO_LIMIT_REASONS = {
    NO_FAILURE: "no failure",
    ON_FIRST: "the support's end on the first failure",
    ON_LAST: "the support's end on the last failure",
    UNFOLLOWED: "an end of the support not followed up to the data",
    MERGED: "a component that adds nothing",
}

_MAX_ENCODED = 30  # The number of parameters whose directions fit in one 64-bit code.
_SMALLEST_LOG_GAP = -25  # A smaller gap is lost when an endpoint is computed from the parameters.
_LEAST_COUPLING = 1e-3  # A smaller mixed derivative with the log of the gap counts as zero.


def bound_text(parameter: Parameter, upper: bool) -> str:
    return number_text(parameter.high if upper else parameter.low).replace("inf", "infinity")


def _has_finite_limit(runs: OptimizeResult) -> Array:
    """Whether each coordinate (d, m) has no part in the flat direction along which a run diverges.

    Its share is multiplied by the distance travelled, so that a coordinate that grows like the
    logarithm of another still counts as diverging.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(finite_or(runs.hessian, 0).T)
    # A small eigenvalue means nothing if it is below the rounding error of the largest.
    error = np.finfo(float).eps * np.abs(eigenvalues).max(1, keepdims=True)
    flat = np.abs(eigenvalues) + error < TOLERANCES.no_curvature
    loadings = (np.abs(eigenvectors) * flat[:, None]).sum(2).T
    return flat.any(1) & (loadings * np.abs(runs.point).max(0) < 0.02)


@ignore_fp_errors
def divergence_directions(batch: BatchFit, method: str, rows: Array) -> Array:
    """Return 1, -1 or 0 for each free parameter (d, rows): it diverged up, down or not at all."""
    model, result = batch.internal_result(method)
    point = result.point[:, rows]
    origin = np.broadcast_to(batch.searches.origin(model), point.shape)
    model, path = model.take(rows), np.stack([origin, point], axis=-1)
    change = np.diff([model.evaluate(p.inverse_transform, path) for p in batch.model.free])[..., 0]
    # Otherwise a real parameter may be in the data's unit, and is judged in scaled coordinates.
    unit_free = not model.family.support.depends_on_parameters and model.family.x.sign
    drift, finite_limit = np.abs(change), _has_finite_limit(result.take(rows))
    for k, p in enumerate(model.free):
        is_gap = isinstance(p, DataScaledParameter) and p.anchor
        if is_gap:  # An endpoint can diverge only away from the data.
            drift[k] = point[k] - origin[k]
        elif not unit_free and p.domain != "positive":
            drift[k] = np.abs(point[k] - origin[k])
        if is_gap or not isinstance(p, DataScaledParameter):
            drift[k, finite_limit[k] & (drift[k] > 0)] = 0
    diverged = drift >= np.minimum(TOLERANCES.least_drift, 0.99 * drift.max(0))
    return np.where(change > 0, 1, -1) * diverged


def _limiting_families(batch: BatchFit, method: str, rows: Array, directions: Array) -> Array:
    """Return the position, from 1, of the limiting family that each run approached, or 0.

    A limit that the family declares is confirmed by fitting it and comparing the two optima.
    """
    found, model = np.zeros(len(rows), dtype=np.int64), batch.model
    follows = {
        f"{p.name} to {bound_text(p, sign > 0)}": direction == sign
        for p, direction in zip(model.free, directions, strict=True)
        for sign in (1, -1)
    }
    for position, (path, name) in enumerate(model.family.limits.items(), 1):
        candidates = np.flatnonzero(follows.get(path, False))
        if len(candidates):
            limit = BatchFit.of(Model.of(builtin(name)), batch.sample.take(rows[candidates]))
            difference = limit.optimum(method).value - batch.optimum(method).value[rows[candidates]]
            found[candidates[np.abs(difference) < TOLERANCES.same_supremum]] = position
    return found


def divergence_codes(batch: BatchFit, method: str, rows: Array, directions: Array) -> Array:
    """Encode each divergence as one integer, so that a study can count them.

    The digits in base 3 are the directions, followed by the position of the limiting family.
    `BoundaryLimit.of` decodes it.
    """
    digits = directions[:_MAX_ENCODED] % 3
    limit = _limiting_families(batch, method, rows, directions)
    return 3 ** np.arange(len(digits), dtype=np.int64) @ digits + 3 ** len(digits) * limit


def at_limit(model: Model, target: Target, directions: Array, last_value: Array) -> Array:
    """Return the limit of a target along each replicate's divergence.

    A diverging parameter takes the bound of its range, and a closed-form function of the only free
    parameter is evaluated there. Any other target keeps its value at the last iterate.
    """
    if target.name in model.names:
        k = model.names.index(target.name)
        bounds = [model.free[k].high, model.free[k].low]
        return np.select([directions[k] > 0, directions[k] < 0], bounds, last_value)
    if len(model.free) != 1 or not directions.any():
        return last_value
    if any(node.function and node.function.numerical for node in target.value.walk()):
        return last_value
    limit = model.evaluate(target.value, np.where(directions > 0, np.inf, -np.inf))
    return np.where((directions[0] != 0) & ~np.isnan(limit), limit, last_value)


class ThresholdSingularity(NamedTuple):
    """An endpoint of the support that tends to an observation, where the density is infinite.

    Attributes:
        endpoint: The endpoint's name if it is a parameter, and otherwise "".
        side: 1 for the lower endpoint, -1 for the upper.
        observation: The nearest observation of each replicate.
        reached: Whether this happened in each replicate.
        directions: For each parameter (d, replicates), 1 or -1 if increasing or decreasing it
            strengthens the singularity, and otherwise 0.
        uncoupled: Whether no other parameter affects the strength of the singularity.
    """

    endpoint: str
    side: int
    observation: Array
    reached: Array
    directions: Array
    uncoupled: Array


def threshold_singularities(batch: BatchFit, method: str) -> Iterator[ThresholdSingularity]:
    """Yield each endpoint at which the likelihood of some replicate was found to be unbounded.

    An endpoint at which the density merely jumps can equal an observation, and is not singular.
    """
    if method != "mle" or batch.sample.strata:
        return
    model, result = batch.internal_result(method)
    data_scale, rows = batch.sample.data_scale, np.arange(batch.sample.n_replicates)
    for side, nearest in ((1, EARLIEST), (-1, LATEST)):
        reached = reaches_implied_pole(model, batch.sample, result.point, rows, side)
        reached = reached & (result.status == Status.NO_MAXIMUM)
        if reached.any():  # Such an endpoint has no coordinate, so no parameter's limit is known.
            unknown, coupled = np.zeros_like(result.point), np.zeros_like(reached)
            observation = data_scale[nearest.name]
            yield ThresholdSingularity("", side, observation, reached, unknown, coupled)
    for endpoint, side in estimated_endpoints(model.family, model.fixed):
        nearest = EARLIEST if side > 0 else LATEST
        observation = data_scale[nearest.name]
        gap = np.abs(model.evaluate(endpoint, result.point) - observation)
        reached = (gap < TOLERANCES.closed_gap * data_scale[SPREAD.name]) & (
            result.status == Status.NO_MAXIMUM
        )
        if not reached.any():
            continue
        for k, p in enumerate(model.free):
            moves_endpoint = endpoint.depends_on(model.family.parameter(p.name).symbol)
            if (
                not moves_endpoint
                or not p.transform.depends_on(nearest)
                or p.coordinate_range.closed
            ):
                continue
            point = result.point.copy()
            if not endpoint.name:
                point[k] = np.maximum(point[k], _SMALLEST_LOG_GAP)
            coupling = log_likelihood(model, batch.sample)(point, rows)[2][k]
            coupling[k] = 0
            directions = np.where(np.abs(coupling) > _LEAST_COUPLING, -np.sign(coupling), 0)
            uncoupled = (np.abs(coupling) <= _LEAST_COUPLING).all(0)
            yield ThresholdSingularity(
                endpoint.name, side, observation, reached, directions, uncoupled
            )


@dataclass(frozen=True)
class BoundaryLimit:
    """A divergence code in words.

    Attributes:
        ends: The bound to which each diverging parameter tends.
        limit: If a limiting family is known, the parameter that leads to it and the family's name.
        cause: If the parameters have no single limit, the reason.
    """

    bounds: dict[str, str]
    limit: tuple[str, str] | None
    cause: str = ""

    @classmethod
    def of(cls, model: Model, code: int) -> "BoundaryLimit":
        if code in NO_LIMIT_REASONS:
            return cls({}, None, NO_LIMIT_REASONS[code])
        bounds = {}
        for p in model.free[:_MAX_ENCODED]:
            code, digit = divmod(code, 3)
            if digit:
                bounds[p.name] = bound_text(p, digit == 1)
        known = [(path.split(" to ")[0], name) for path, name in model.family.limits.items()]
        return cls(bounds, known[code - 1] if code else None)

    @property
    def text(self) -> str:
        """The divergence as a note describes it."""
        return f"{self._paths} (the {in_words(self.limit[1])})" if self.limit else str(self)

    @property
    def _paths(self) -> str:
        return ", ".join(f"{name} to {bound}" for name, bound in self.bounds.items())

    def __str__(self) -> str:
        """Return the key under `limits` in run.json. It is stored, and so must not be reworded."""
        return (
            f"{self._paths} (the {self.limit[1]} law)" if self.limit else self._paths or self.cause
        )
