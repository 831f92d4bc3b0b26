"""Detect false optima on samples that have too few distinct values to determine a spread.

If all times are tied, the fitted distribution shrinks towards a point mass until rounding error
stops it. The same happens to grouped or discrete data that fill only two adjacent classes.
"""

import numpy as np

from lifebayes.distributions.model import Model
from lifebayes.distributions.quantiles import quantile_at_logit
from lifebayes.numerics.arrays import Array
from lifebayes.optimize.newton import OptimizeResult
from lifebayes.optimize.tolerances import TOLERANCES
from lifebayes.samples.data_scale import EARLIEST, LATEST
from lifebayes.samples.sample import SampleBatch, with_data_scale
from lifebayes.status import Status


def _class_limits(sample: SampleBatch) -> Array:
    """Return the extremes of each replicate's observed classes (lower, upper], as (4, replicates).

    They are the least and greatest lower limit, and the least and greatest upper limit. A discrete
    observation k is the class (k - 1, k].
    """
    lowers, uppers = [], []
    for term in sample.terms:
        x, nan_if_unused = term.time, np.where(term.weights > 0, 0, np.nan)
        lower = {"pdf": x - 1, "cdf": x - np.inf}.get(term.kind, x)
        upper = {"sf": x + np.inf}.get(term.kind, x) if term.upper is None else term.upper
        lowers.append(np.broadcast_to(lower + nan_if_unused, (sample.n_replicates, x.shape[1])))
        uppers.append(np.broadcast_to(upper + nan_if_unused, (sample.n_replicates, x.shape[1])))
    sides = np.concatenate(lowers, axis=1), np.concatenate(uppers, axis=1)
    return np.array([f.reduce(side, axis=1) for side in sides for f in (np.fmin, np.fmax)])


def _on_two_classes(model: Model, sample: SampleBatch, runs: OptimizeResult, rows: Array) -> Array:
    """Return the runs in which two adjacent classes hold all the units and all the fitted mass.

    The data then determine one probability, which cannot identify two parameters.
    """
    low, greatest_lower, least_upper, high = _class_limits(sample)[:, rows]
    suspects = np.flatnonzero((runs.status == Status.OK) & (greatest_lower == least_upper))
    if not len(suspects):
        return suspects
    family = model.family.with_support_checks
    model = with_data_scale(model, sample).take(rows[suspects])
    point, low, high = runs.point[:, suspects], low[suspects], high[suspects]
    below = np.exp(model.evaluate(family.logcdf_fast, point, x=low))
    above = np.exp(model.evaluate(family.logsf_fast, point, x=high))
    outside = np.where(low > -np.inf, below, 0) + np.where(high < np.inf, above, 0)
    return suspects[outside < TOLERANCES.negligible_mass]


def _find_point_masses(
    model: Model, sample: SampleBatch, runs: OptimizeResult, rows: Array
) -> Array:
    """Return the indices of the runs for which `is_point_mass` is true."""
    discrete = model.family.support.discrete
    grouped = discrete or all(term.kind != "pdf" for term in sample.terms)
    if grouped and len(model.free) > 1 and sample.terms and not sample.strata:
        return _on_two_classes(model, sample, runs, rows)
    if discrete or not sample.terms:
        return rows[:0]
    time = sample.terms[0].time
    if len(time) > 1 and (time[:, 0] < time[:, -1]).all():  # a shortcut for the usual batch
        return rows[:0]
    all_tied = sample.data_scale[EARLIEST.name] >= sample.data_scale[LATEST.name]
    suspects = np.flatnonzero(runs.converged & np.broadcast_to(all_tied, sample.n_replicates)[rows])
    if not len(suspects):
        return suspects
    values = with_data_scale(model, sample).take(rows[suspects]).values(runs.point[:, suspects])
    low, high = quantile_at_logit(model.family, values, np.array([[-1.0], [1.0]]))
    width = TOLERANCES.point_mass_width
    if len(model.free) == 1:
        width = TOLERANCES.point_mass_width_one_parameter
    return suspects[high - low <= width * np.abs(low)]


def is_point_mass(model: Model, sample: SampleBatch, runs: OptimizeResult, rows: Array) -> Array:
    """Whether each run has converged to a distribution that has degenerated in one of these ways.

    Run j belongs to the replicate rows[j].
    """
    found = np.zeros(len(rows), dtype=bool)
    found[_find_point_masses(model, sample, runs, rows)] = True
    return found
