"""Detect an unbounded likelihood, in which the density concentrates on one observation.

This happens in mixtures, where a component can shrink onto a failure time, and in families with an
estimated endpoint. Such a singularity is not an estimate, so the highest regular local maximum is
reported in its place.
"""

import numpy as np

from lifebayes.distributions.implied_endpoints import ends_before, has_pole_at_implied_endpoint
from lifebayes.distributions.model import Model
from lifebayes.expr.graph import symbol
from lifebayes.numerics.arrays import Array, chunks, finite_or, ignore_fp_errors, take_rows
from lifebayes.optimize.newton import OptimizeResult, maximize
from lifebayes.optimize.reliable_iterates import value_lower_bound
from lifebayes.optimize.tolerances import TOLERANCES
from lifebayes.samples.data_scale import EARLIEST, LATEST, SPREAD
from lifebayes.samples.sample import SampleBatch, log_likelihood

_N_NEIGHBOURS = 4
# The extra weight of one failure in `find_singularity`, as a multiple of the sample size.
_EXTRA_WEIGHTS = np.array([[0.3], [0.3], [3], [3]])
_MAX_VALUES = 300_000  # The number of densities held in memory at once.


def may_be_unbounded(model: Model) -> bool:
    """Whether the family is flexible enough for its likelihood to have a singularity."""
    family = model.family
    flexible = (
        family.has_components
        or family.support.depends_on_parameters
        or (family.custom and len(model.free) > 2)
        or has_pole_at_implied_endpoint(model)
    )
    return flexible and not family.support.discrete


def _distances_among_distinct(times: Array) -> Array:
    """`_neighbour_distances` for rows that are strictly increasing."""
    k, m = min(_N_NEIGHBOURS, times.shape[1] - 1), times.shape[1]
    if not k:
        return np.abs(times) / 100
    padded = np.pad(times, ((0, 0), (k, k)), constant_values=((0, 0), (-np.inf, np.inf)))
    # The k nearest neighbours fill one of the k + 1 windows of k + 1 consecutive times.
    window_radii = [
        np.maximum(times - padded[:, j : j + m], padded[:, j + k : j + k + m] - times)
        for j in range(k + 1)
    ]
    return np.min(window_radii, axis=0)


def _neighbour_distances(times: Array) -> Array:
    """Return the distance from each time to the fourth nearest distinct time in its row."""
    distances = _distances_among_distinct(times)
    for row in np.flatnonzero(~(np.diff(times) > 0).all(1)):
        distinct, which = np.unique(times[row], return_inverse=True)
        distances[row] = _distances_among_distinct(distinct[None])[0, which]
    return distances


@ignore_fp_errors
def density_concentration(model: Model, sample: SampleBatch, point: Array, rows: Array) -> Array:
    """Return h f(x) / (F(x + h) - F(x - h)) for each point (d, m) and each failure time x.

    Here h is the distance from x to its fourth nearest neighbour, so the ratio is 0.5 where the
    density is constant. The model must carry the sample's data scale, and point j belongs to the
    replicate rows[j].
    """
    times = next((term.time for term in sample.terms if term.kind == "pdf"), None)
    if times is None:
        return np.full((len(rows), 1), 0.5)
    family = model.family.with_support_checks
    low, high = model.family.support.outer_bounds
    replicates, position = np.unique(rows, return_inverse=True)
    times = take_rows(times, replicates)
    distance_to_bound = np.minimum(times - low, high - times)
    radii = np.minimum(_neighbour_distances(times), 0.99 * distance_to_bound)
    ratio = np.empty((len(rows), times.shape[1]))
    for part in chunks(len(rows), _MAX_VALUES // times.shape[1]):
        own, at = model.take(rows[part]), point[:, part, None]
        x, h = take_rows(times, position[part]), take_rows(radii, position[part])
        above, below = (
            np.exp(own.evaluate(family.logcdf_fast, at, x=x + side * h)) for side in (1, -1)
        )
        ratio[part] = np.exp(own.evaluate(family.logpdf, at, x=x)) * h / (above - below + 1e-9)
    return np.nan_to_num(ratio)


def reaches_implied_pole(
    model: Model, sample: SampleBatch, point: Array, rows: Array, side: int
) -> Array:
    """Whether each point (d, m) has an undeclared endpoint on the first (1) or last (-1) time.

    Only a model whose density can be infinite there is examined. See `implied_endpoints`.
    """
    if sample.strata or not has_pole_at_implied_endpoint(model):
        return np.zeros(len(rows), dtype=bool)
    nearest = EARLIEST if side > 0 else LATEST
    time, spread = (take_rows(sample.data_scale[s.name], rows) for s in (nearest, SPREAD))
    values = model.take(rows).values(point)
    return ends_before(model.family, values, time - side * TOLERANCES.closed_gap * spread, side)


def diverges_to_singularity(
    model: Model, sample: SampleBatch, runs: OptimizeResult, rows: Array
) -> Array:
    """Whether each run has reached extreme values without converging, and is degenerate there.

    Extreme values alone prove nothing, since a run towards a finite supremum can reach them too.
    """
    extreme = ~runs.converged & (np.abs(runs.point).max(0) > TOLERANCES.extreme_log)
    suspects = np.flatnonzero(extreme)
    extreme[suspects] = is_degenerate(model, sample, runs.take(suspects), rows[suspects])
    return np.asarray(extreme)


def is_degenerate(model: Model, sample: SampleBatch, runs: OptimizeResult, rows: Array) -> Array:
    """Whether the density of each run has concentrated on an observation.

    A converged run counts only if the family has components, where it can be a spurious maximum, or
    if it has stopped at a pole, beside which Newton's steps become very short.
    """
    if sample.strata:  # The singularity could be in any stratum, so no unconverged run is trusted.
        return ~runs.converged
    examined = np.isfinite(runs.value) & (model.family.has_components | ~runs.converged)
    suspects = np.flatnonzero(examined)
    concentrated = np.zeros(len(rows), dtype=bool)
    if len(suspects):
        ratio = density_concentration(model, sample, runs.point[:, suspects], rows[suspects])
        # At extreme values, overflow can turn the density at the spike itself into 0 or NaN.
        extreme = np.abs(runs.point[:, suspects]).max(0) > TOLERANCES.extreme_log
        hidden = extreme & ~runs.converged[suspects] & (ratio.min(1) == 0)
        concentrated[suspects] = hidden | (ratio.max(1) > TOLERANCES.max_concentration)
    for side in (1, -1):
        concentrated |= reaches_implied_pole(model, sample, runs.point, rows, side)
    return concentrated


@ignore_fp_errors
def find_singularity(model: Model, sample: SampleBatch, estimate: Array) -> float | None:
    """Return a failure time at which a single sample's likelihood is unbounded, if one is found.

    The first and the last failure are each given a large extra weight, which draws the fit from
    `estimate` onto them if the family allows it. The weight is then removed, and the singularity
    is confirmed if the run goes on diverging.
    """
    small = sample.subsample(500)
    times = next((term.time[0] for term in small.terms if term.kind == "pdf"), None)
    if times is None:
        return None
    likelihood, family = log_likelihood(model, small), model.family
    x, weight = symbol("time of a spike", sign=family.x.sign), symbol("weight of a spike")
    failures, trials, rows = np.array([-1, 0, -1, 0]), np.arange(4), np.zeros(4, np.intp)
    inputs = {x.name: times[failures, None], weight.name: small.units * _EXTRA_WEIGHTS}
    reweighted = likelihood.select(rows).plus(
        model.in_unconstrained(weight * family.at(family.logpdf, x)), **inputs
    )
    drawn = maximize(reweighted, estimate[:, rows], trials, model.bounds, iterations=40)
    released = maximize(likelihood, drawn.point, rows, model.bounds, iterations=60)
    # A run that is led by rounding error stalls once its digits are lost. A run towards a true
    # singularity also loses digits, but goes on until a parameter is close to overflow.
    reliable = np.isfinite(value_lower_bound(likelihood, released.point, released.value, rows))
    credible = reliable | (np.abs(released.point).max(0) > TOLERANCES.overflow_log)
    ratio = density_concentration(model, small, released.point, rows)[trials, failures]
    concentrated = finite_or(ratio, 0) > TOLERANCES.singular_concentration
    confirmed = np.flatnonzero(~released.converged & credible & concentrated)
    return float(times[failures[confirmed[0]]]) if len(confirmed) else None
