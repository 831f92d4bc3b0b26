"""Recognise the spurious local maxima of a mixture's likelihood.

The likelihood of a mixture has a local maximum wherever a narrow component can sit on a few
observations that lie close together by chance (Day 1969; McLachlan and Peel 2000, section 3.10).
Hathaway's (1985) remedy is a lower bound on the ratio of the components' spreads, which does not
depend on the time unit. Here the bound falls with the size of the component:

    A component that accounts for m units is narrow if its spread is less than 1/m of that of the
    widest component, and less than half of it. A maximum is spurious if it has a narrow component
    whose removal lowers the log-likelihood by less than 3 log n.

The second condition keeps a narrow component for which the evidence is overwhelming. The spread is
the interquartile range, of the log times if the support is x > 0.
"""

import math
from functools import lru_cache
from itertools import product

import numpy as np

from lifebayes.distributions.checks import trial_values
from lifebayes.distributions.family import Family
from lifebayes.distributions.joint import JointFamily
from lifebayes.distributions.model import Model
from lifebayes.distributions.quantiles import quantile_at_logit
from lifebayes.expr.tape import evaluate
from lifebayes.numerics.arrays import Array, Numbers, ignore_fp_errors, take_rows
from lifebayes.optimize.newton import OptimizeResult
from lifebayes.optimize.tolerances import TOLERANCES
from lifebayes.samples.sample import SampleBatch, log_likelihood

# A mixing weight this close to 0 or 1 isolates a component, and still has a finite logit.
_VANISHING_WEIGHT = 1e-13
_QUARTILE_LOGITS = np.log([1 / 3, 3])[:, None]


@lru_cache(maxsize=64)
@ignore_fp_errors
def mixing_weights(family: Family) -> tuple[str, ...]:
    """Return the parameters between 0 and 1 in which the CDF is linear.

    The test is numerical, so that it also finds the weights in a user's formula.
    """
    if not (family.has_components or family.custom) or isinstance(family, JointFamily):
        return ()
    names = []
    for p in family.parameters:
        if (p.low, p.high) != (0, 1):
            continue
        values = trial_values(family)[-1]
        x = quantile_at_logit(family, values, _QUARTILE_LOGITS)
        inputs: dict[str, Numbers] = {**values, "x": x, p.name: np.array([0.1, 0.5, 0.9])}
        first, second = np.diff(np.exp(evaluate(family.with_support_checks.logcdf_fast, inputs))).T
        if np.allclose(first, second, rtol=0, atol=1e-10):
            names.append(p.name)
    return tuple(names)


def with_weight(model: Model, point: Array, name: str, weight: Numbers) -> Array:
    """Return points (parameters, runs) with a new value of one mixing weight, perhaps 0 or 1."""
    k, moved = model.names.index(name), point.copy()
    inside = np.clip(weight, _VANISHING_WEIGHT, 1 - _VANISHING_WEIGHT)
    moved[k] = evaluate(model.free[k].inverse_transform, {name: inside})
    return moved


def _component_quartiles(family: Family, values: dict[str, Array], corners: Array) -> Array:
    """Return the quartiles (corners, 2, runs) of the component that each corner isolates.

    A corner is a value of 0 or 1 for each mixing weight.
    """
    inside = np.clip(corners, _VANISHING_WEIGHT, 1 - _VANISHING_WEIGHT).T[..., None, None]
    isolated = values | dict(zip(mixing_weights(family), inside, strict=True))
    quartiles = quantile_at_logit(family, isolated, _QUARTILE_LOGITS)
    return np.log(quartiles) if family.support.outer_bounds == (0, math.inf) else quartiles


def _can_narrow(model: Model, corners: Array) -> Array:
    """Whether each corner's spread depends on a parameter that the user has not constrained."""
    trials = trial_values(model.family)
    values = {name: np.array([one[name] for one in trials]) for name in model.family.names}
    values |= {name: values[name][:1] for name in (*model.fixed, *model.ranges)}
    spread = np.diff(_component_quartiles(model.family, values, corners), axis=1)[:, 0]
    return np.asarray(np.ptp(spread, axis=1) > 1e-6 * spread.max(1))


@ignore_fp_errors
def is_spurious(model: Model, sample: SampleBatch, runs: OptimizeResult, rows: Array) -> Array:
    """Whether each run has converged to a spurious maximum, by the rule stated above.

    The model must come from `with_data_scale`, which gives it the sample's centre, spread and
    extremes. Run j belongs to the replicate rows[j].
    """
    found, names = np.zeros(len(rows), dtype=bool), mixing_weights(model.family)
    maxima = np.flatnonzero(runs.converged)
    if not (names and len(maxima) and set(names) <= set(model.names)):
        return found
    point, rows = runs.point[:, maxima], rows[maxima]
    values, n = model.take(rows).values(point), take_rows(sample.units, rows)
    corners = np.array(list(product((0.0, 1.0), repeat=len(names))))
    quartiles = _component_quartiles(model.family, values, corners)

    # In a nested mixture several corners isolate the same component, and their proportions add up.
    weights = np.array([values[name] for name in names])
    proportion = np.where(corners[..., None] > 0, weights, 1 - weights).prod(1)
    same_component = np.isclose(quartiles[:, None], quartiles, rtol=1e-8, atol=0).all(2)
    units = n * (same_component * proportion).sum(1)
    spread = quartiles[:, 1] - quartiles[:, 0]
    narrow = spread * np.maximum(units, 2) < spread.max(0)
    if not narrow.any():
        return found
    narrow &= _can_narrow(model, corners)[:, None]

    # The component at a corner is removed by moving any one weight to its other end.
    likelihood = log_likelihood(model, sample)
    at_end = {
        (name, end): likelihood.value(with_weight(model, point, name, end), rows)
        for name, end in product(names, (0.0, 1.0))
    }
    without = np.array(
        [
            np.fmax.reduce([at_end[name, 1 - end] for name, end in zip(names, corner, strict=True)])
            for corner in corners
        ]
    )
    gain = likelihood.value(point, rows) - without
    found[maxima] = (narrow & (gain < TOLERANCES.chance_gain_per_log_n * np.log(n))).any(0)
    return found
