"""On tied times a law can shrink to one point, until rounding stops it. That is no optimum."""

import numpy as np

from lifebayes.distributions.model import Model
from lifebayes.distributions.quantiles import quantile_at_logit
from lifebayes.numerics.arrays import Array
from lifebayes.optimize.newton import OptimizeResult
from lifebayes.samples.data_scale import EARLIEST, LATEST
from lifebayes.samples.sample import SampleBatch, with_data_scale
from lifebayes.status import Status

_NO_MASS = 1e-4


def _classes(sample: SampleBatch) -> Array:
    """The least and the greatest lower end, and the same of the upper, of each replicate's
    classes (lower, upper]. A count k is the class (k - 1, k]."""
    lowers, uppers = [], []
    for term in sample.terms:
        x, seen = term.time, np.where(term.weights > 0, 0, np.nan)
        lower = {"pdf": x - 1, "cdf": x - np.inf}.get(term.kind, x)
        upper = {"sf": x + np.inf}.get(term.kind, x) if term.upper is None else term.upper
        lowers.append(np.broadcast_to(lower + seen, (sample.n_replicates, x.shape[1])))
        uppers.append(np.broadcast_to(upper + seen, (sample.n_replicates, x.shape[1])))
    sides = np.concatenate(lowers, axis=1), np.concatenate(uppers, axis=1)
    return np.array([f.reduce(side, axis=1) for side in sides for f in (np.fmin, np.fmax)])


def _on_two_classes(model: Model, sample: SampleBatch, ends: OptimizeResult, rows: Array) -> Array:
    """If two neighbouring classes hold all the units and all the mass, only their odds are left to
    fit, and those cannot fix two parameters."""
    low, last, first, high = _classes(sample)[:, rows]
    if not len(own := np.flatnonzero((ends.status == Status.OK) & (last == first))):
        return own
    law, model = model.family.with_support_checks, with_data_scale(model, sample).take(rows[own])
    below = np.exp(model.evaluate(law.logcdf_fast, ends.point[:, own], x=low[own]))
    above = np.exp(model.evaluate(law.logsf_fast, ends.point[:, own], x=high[own]))
    outside = np.where(low[own] > -np.inf, below, 0) + np.where(high[own] < np.inf, above, 0)
    return own[outside < _NO_MASS]


def shrunk(model: Model, sample: SampleBatch, ends: OptimizeResult, rows: Array) -> Array:
    """The indices of the peaks that are such points. End j belongs to replicate rows[j]."""
    discrete = model.family.support.discrete
    grouped = discrete or all(term.kind != "pdf" for term in sample.terms)
    if grouped and len(model.free) > 1 and sample.terms and not sample.strata:
        return _on_two_classes(model, sample, ends, rows)
    varied = (len(t.time) > 1 and (t.time[:, 0] < t.time[:, -1]).all() for t in sample.terms[:1])
    if all(varied) or discrete:
        return rows[:0]
    tied = np.broadcast_to(
        sample.data_scale[EARLIEST.name] >= sample.data_scale[LATEST.name], sample.n_replicates
    )
    if not len(suspects := np.flatnonzero(ends.converged & tied[rows])):
        return suspects
    values = with_data_scale(model, sample).take(rows[suspects]).values(ends.point[:, suspects])
    low, high = quantile_at_logit(model.family, values, np.array([[-1.0], [1.0]]))
    # With one parameter free, a narrow law may be what the others were fixed to give.
    return suspects[high - low <= (1e-4 if len(model.free) > 1 else 1e-11) * np.abs(low)]
