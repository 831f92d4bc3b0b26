"""A likelihood can rise without bound as a density piles up on one observation. That is no peak."""

import numpy as np

from lifebayes.distributions.model import Model
from lifebayes.distributions.parameter import DataScaledParameter
from lifebayes.expr.graph import symbol
from lifebayes.numerics.arrays import Array, chunks, finite_or, ignore_fp_errors, take_rows
from lifebayes.optimize.newton import OptimizeResult, maximize
from lifebayes.samples.sample import SampleBatch, log_likelihood

SPIKE = 2.5  # of `density_concentration`, which is 0.5 where the density is level

_NEIGHBOURS = 4
_WEIGHTS = np.array([[0.3], [0.3], [3], [3]])  # of a spike, beside all the units
_VALUES = 300_000  # held at once


def may_be_unbounded(model: Model) -> bool:
    family = model.family
    flexible = (
        family.has_components
        or family.support.depends_on_parameters
        or (family.custom and len(model.free) > 2)
    )
    return flexible and not family.support.discrete


def _reaches(times: Array) -> Array:
    """How far each of some sorted times is from its fourth nearest different one."""
    distinct, which = np.unique(times, return_inverse=True)
    k, m = min(_NEIGHBOURS, len(distinct) - 1), len(distinct)
    padded = np.pad(distinct, k, constant_values=(-np.inf, np.inf))
    sides = [
        np.maximum(distinct - padded[j : j + m], padded[j + k : j + k + m] - distinct)
        for j in range(k + 1)
    ]
    return np.min(sides, axis=0)[which] if k else np.abs(times) / 100


@ignore_fp_errors
def density_concentration(model: Model, sample: SampleBatch, point: Array, rows: Array) -> Array:
    """At each point (d, m) and failure, the density against the mass out to its neighbours.

    The model is anchored to the sample, and point j belongs to its replicate rows[j].
    """
    times = next((term.time for term in sample.terms if term.kind == "pdf"), None)
    if times is None:
        return np.zeros((len(rows), 1))
    law, (low, high) = model.family.with_support_checks, model.family.support.outer_bounds
    owners, place = np.unique(rows, return_inverse=True)
    times = take_rows(times, owners)
    reach = np.minimum(
        [_reaches(row) for row in times], 0.99 * np.minimum(times - low, high - times)
    )
    found = np.empty((len(rows), times.shape[1]))
    for part in chunks(len(rows), _VALUES // times.shape[1]):
        own, at = model.take(rows[part]), point[:, part, None]
        x, d = take_rows(times, place[part]), take_rows(reach, place[part])
        above, below = (
            np.exp(own.evaluate(law.logcdf_fast, at, x=x + side * d)) for side in (1, -1)
        )
        found[part] = np.exp(own.evaluate(law.logpdf, at, x=x)) * d / (above - below + 1e-9)
    return np.nan_to_num(found)


def runs_on(model: Model, ends: OptimizeResult) -> Array:
    """A climb towards a limit levels off early. One that still gains this far out is on a spike,
    though rounding may hide it. Only a log counts: a plain real number is soon that large."""
    logs = [p.domain != "real" or isinstance(p, DataScaledParameter) for p in model.free]
    return ~ends.converged & (np.abs(ends.point[logs]).max(0, initial=0) > 300)


def collapsed(model: Model, sample: SampleBatch, ends: OptimizeResult, rows: Array) -> Array:
    """Which climbs ended on a spike. Only a component can do so and still be a verified peak."""
    if sample.strata:  # the spike may lie in any of them
        return ~ends.converged
    suspects = np.flatnonzero(
        np.isfinite(ends.value) & (model.family.has_components | ~ends.converged)
    )
    spiked = np.zeros(len(rows), dtype=bool)
    if len(suspects):
        spiked[suspects] = (
            density_concentration(model, sample, ends.point[:, suspects], rows[suspects]).max(1)
            > SPIKE
        )
    return spiked | runs_on(model, ends)


@ignore_fp_errors
def find_singularity(model: Model, sample: SampleBatch, peak: Array) -> float | None:
    """The failure time of one sample on which the likelihood is unbounded, if one is found.

    The first and the last failure are each given great weight, which draws the fit from its `peak`
    onto them if it can go there. The likelihood alone must then keep it there.
    """
    small = sample.subsample(500)
    times = next((term.time[0] for term in small.terms if term.kind == "pdf"), None)
    if times is None:
        return None
    likelihood, family = log_likelihood(model, small), model.family
    x, weight = symbol("time of a spike", sign=family.x.sign), symbol("weight of a spike")
    columns, first = np.array([-1, 0, -1, 0]), np.zeros(4, np.intp)
    inputs = {x.name: times[columns, None], weight.name: small.units * _WEIGHTS}
    tilted = likelihood.select(first).plus(
        model.in_unconstrained(weight * family.at(family.logpdf, x)), **inputs
    )
    drawn = maximize(tilted, peak[:, first], np.arange(4), model.bounds, iterations=40)
    left = maximize(likelihood, drawn.point, first, model.bounds, iterations=60)
    sharp = finite_or(
        density_concentration(model, small, left.point, first)[np.arange(4), columns], 0
    )
    stayed = np.flatnonzero(
        ~left.converged & np.isfinite(left.value) & ((sharp > 1e3) | runs_on(model, left))
    )
    return float(times[columns[stayed[0]]]) if len(stayed) else None
