"""Minimum-distance criteria based on the empirical CDF, and the maximum product of spacings.

Each criterion takes a model and a batch of sorted samples, and returns an objective function to
be maximised. A distance therefore appears with a minus sign, and without its constant terms.

A column of a sample may stand for several tied failures, with the ranks i + 1, ..., j out of n.
The coefficients below are the textbook ones summed over those ranks.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
import scipy

from lifebayes.distributions.family import Family
from lifebayes.distributions.generator_utils import log_add
from lifebayes.distributions.joint import JointFamily
from lifebayes.distributions.model import Model
from lifebayes.estimators.coreset_coefficients import at_nodes
from lifebayes.estimators.registry import ESTIMATORS
from lifebayes.expr.functions import exp, if_negative, if_negative_as_usual, log1mexp
from lifebayes.expr.graph import Expr
from lifebayes.expr.objective import Objective
from lifebayes.expr.sums import INCREMENT, total
from lifebayes.numerics.arrays import Array
from lifebayes.samples.sample import (
    RightCensoredData,
    SampleBatch,
    data_symbol,
    log_likelihood,
    sum_over_strata,
    with_data_scale,
)

# Placeholders for up to three coefficients that differ from one observation to the next.
A, B, C = (data_symbol(f"coefficient {letter}") for letter in "abc")
# Where log S has only absolute accuracy, a cumulative hazard below this would lose more than three
# digits, and is computed from log F instead.
_SMALL_HAZARD = 1e-3


def _ranked_data(sample: SampleBatch) -> RightCensoredData:
    """Return the observations whose ranks count. A coreset has those of its full sample."""
    events = sample.events or (sample.full_sample.events if sample.full_sample else None)
    assert events is not None
    return events


def _sum_over_sample(
    model: Model, sample: SampleBatch, term: Expr, *coefficients: Array
) -> Objective:
    """Return the sum of `term` over the observations, with `coefficients` as A, B and C.

    If the sample is a coreset, the term must be linear in the coefficients.
    """
    times = _ranked_data(sample).time
    if sample.events is None:
        nodes = sample.terms[0].time
        times, coefficients = nodes, tuple(at_nodes(times, nodes, coefficients))
    data = {s.name: np.atleast_2d(c) for s, c in zip((A, B, C), coefficients, strict=False)}
    data["x"] = times
    scaled = with_data_scale(model, sample)
    return scaled.objective(total(term, model.family.x), data, sample.n_replicates)


def _ranks(sample: SampleBatch) -> tuple[Array, Array, Array]:
    """Return (i, j, n), where each column holds the ranks i + 1, ..., j out of n."""
    events = _ranked_data(sample)
    counts = np.ones((1, events.time.shape[1])) if events.failed is None else events.failed
    last = counts.cumsum(1)
    return last - counts, last, last[:, -1:]


def cumulative_counts(sample: SampleBatch) -> tuple[Array, Array, Array]:
    """Return the times, the number of units below each, and the number at or below each."""
    assert sample.events is not None
    time, failed = sample.events.time, sample.events.counts[0]
    cumulative = failed.cumsum(1)
    opens_tie = np.diff(time, axis=1, prepend=-np.inf) > 0
    closes_tie = np.diff(time, axis=1, append=np.inf) > 0
    below = np.maximum.accumulate(np.where(opens_tie, cumulative - failed, 0), axis=1)
    through = np.minimum.accumulate(np.where(closes_tie, cumulative, np.inf)[:, ::-1], 1)[:, ::-1]
    return time, below, through


def _logcdf_and_logsf(family: Family) -> tuple[Expr, Expr]:
    """Return log F and log S.

    For a discrete family these use the mid-distribution function, F(x) - P(X = x)/2, to match the
    mid-ranks of tied observations.
    """
    checked = family.with_support_checks
    logcdf, logsf = checked.logcdf_fast, checked.logsf_fast
    if not checked.support.discrete:
        return logcdf, logsf
    log_half_mass = checked.logpdf - math.log(2)
    return logcdf + log1mexp(logcdf - log_half_mass), log_add(logsf, log_half_mass)


def _squared_distance(
    model: Model, sample: SampleBatch, positions: Array, weights: Array
) -> Objective:
    """Return minus the weighted sum of squares of F(x) minus its plotting position."""
    logcdf, _ = _logcdf_and_logsf(model.family)
    if sample.events is None:  # For a coreset, the square is expanded.
        expanded = 2 * A * exp(logcdf) - B * exp(logcdf) ** 2 - C
        coefficients = weights * positions, weights, weights * positions**2
        return _sum_over_sample(model, sample, expanded, *coefficients)
    term = -((exp(logcdf) - A) ** 2)
    if (weights == 1).all():
        return _sum_over_sample(model, sample, term, positions)
    return _sum_over_sample(model, sample, B * term, positions, weights)


def anderson_darling(model: Model, sample: SampleBatch) -> Objective:
    """The sum over ranks k of ((2k - 1) log F_k + (2n + 1 - 2k) log S_k) / n."""
    i, j, n = _ranks(sample)
    logcdf, logsf = _logcdf_and_logsf(model.family)
    term = A * logcdf + B * logsf
    return _sum_over_sample(
        model, sample, term, (j - i) * (i + j) / n, (j - i) * (2 * n - i - j) / n
    )


def right_tail_anderson_darling(model: Model, sample: SampleBatch) -> Objective:
    """The sum over ranks k of 2 F_k + (2n + 1 - 2k) log S_k / n (Luceno 2006)."""
    i, j, n = _ranks(sample)
    logcdf, logsf = _logcdf_and_logsf(model.family)
    term = A * exp(logcdf) + B * logsf
    return _sum_over_sample(model, sample, term, 2 * (j - i), (j - i) * (2 * n - i - j) / n)


def left_tail_anderson_darling(model: Model, sample: SampleBatch) -> Objective:
    """The sum over ranks k of (2k - 1) log F_k / n - 2 F_k (Luceno 2006)."""
    i, j, n = _ranks(sample)
    logcdf, _ = _logcdf_and_logsf(model.family)
    term = A * logcdf - B * exp(logcdf)
    return _sum_over_sample(model, sample, term, (j - i) * (i + j) / n, 2 * (j - i))


def cramer_von_mises(model: Model, sample: SampleBatch) -> Objective:
    """Minus the sum over ranks k of (F_k - (2k - 1) / (2n))^2."""
    i, j, n = _ranks(sample)
    return _squared_distance(model, sample, (i + j) / (2 * n), j - i)


def least_squares(model: Model, sample: SampleBatch) -> Objective:
    """Minus the sum over ranks k of (F_k - k / (n + 1))^2."""
    i, j, n = _ranks(sample)
    return _squared_distance(model, sample, (i + j + 1) / (2 * (n + 1)), j - i)


def _harmonic_sum(i: Array, j: Array) -> Array:
    """Return the sum of 1/k for i < k <= j."""
    if (j - i == 1).all():
        return 1 / j
    return scipy.special.psi(j + 1) - scipy.special.psi(i + 1)


def weighted_least_squares(model: Model, sample: SampleBatch) -> Objective:
    """Least squares with the weights 1/Var F_k, which are proportional to 1/k + 1/(n + 1 - k).

    For a discrete family, tied observations all take the position and weight of their mid-rank.
    Otherwise the extreme ranks would dominate the first and last tie, however large the sample.
    """
    i, j, n = _ranks(sample)
    if model.family.support.discrete:
        _, below, through = cumulative_counts(sample)
        positions = (below + through + 1) / (2 * (n + 1))
        return _squared_distance(model, sample, positions, (j - i) / (positions * (1 - positions)))
    below, above = _harmonic_sum(i, j), _harmonic_sum(n - j, n - i)
    positions = above / (below + above + 1e-300)  # the weighted mean of k / (n + 1)
    return _squared_distance(model, sample, positions, (n + 1) * (below + above))


def _ties_share_a_spacing(family: Family) -> bool:
    """Whether the density can be infinite at an observation, so that ties must not use it."""
    return family.support.depends_on_parameters or family.has_components


@lru_cache(maxsize=64)
def _spacing_terms(family: Family) -> tuple[Expr, Expr]:
    """Return one observation's term: for a complete sample without ties, and in general.

    With the cumulative hazard H = -log S, the i-th spacing is S_(i-1) (1 - exp(-(H_i - H_(i-1)))).
    The last spacing is S_n, so the product contains each of S_1, ..., S_n once, and S_i can be
    assigned to observation i. In the general term, A counts the spacings that end at the
    observation, B the densities and C the further factors S.
    """
    logsf = family.logsf_fast
    if family.absolute_accuracy_only:
        logsf = if_negative_as_usual(logsf + _SMALL_HAZARD, logsf, log1mexp(-family.logcdf_fast))
    hazard_increment = INCREMENT(-logsf)
    spacing = logsf + log1mexp(hazard_increment)
    if _ties_share_a_spacing(family):
        # Only one of the A tied failures has its factor S_(i-1) replaced by S_i.
        shared = A * spacing + (A - 1) * hazard_increment
        return spacing, if_negative(-A, shared, 0) + if_negative(-(C**2), C * family.logsf_fast, 0)
    return spacing, if_negative(-A, spacing, 0) + B * family.logpdf + C * family.logsf_fast


def _failures_per_tie(is_new_time: Array, failed: Array) -> Array:
    """Return the number of failures at each distinct time, in its first column; 0 elsewhere."""
    group = np.cumsum(is_new_time) - 1
    return is_new_time * np.bincount(group, failed.ravel())[group].reshape(is_new_time.shape)


def product_of_spacings(model: Model, sample: SampleBatch) -> Objective:
    """The sum of the logarithms of the n + 1 spacings F_k - F_(k-1).

    A tie contributes the density instead of a zero spacing (Cheng and Amin 1983). Where the density
    can be infinite at an observation, tied failures share one spacing (Shao and Hahn 1999). For a
    discrete family every spacing is a probability mass, and the criterion is the log-likelihood.

    A unit removed at a failure time contributes log S there. If the test stops between failures,
    the stopping time ends one more spacing.
    """
    events = sample.events
    assert events is not None
    if model.family.support.discrete:
        return log_likelihood(model, sample)
    simple_term, general_term = _spacing_terms(model.family.with_support_checks)
    is_new_time = np.diff(events.time, axis=1, prepend=-np.inf) > 0
    if is_new_time.all() and events.failed is None and events.censored is None:
        return _sum_over_sample(model, sample, simple_term)
    failed, censored = events.counts
    is_new_failure = is_new_time & (failed > 0)
    if _ties_share_a_spacing(model.family):
        n_spacings = np.maximum(_failures_per_tie(is_new_time, failed), is_new_time)
    else:
        n_spacings = 1.0 * is_new_time
    n_densities = failed - is_new_failure
    n_survival_factors = censored - (is_new_time & ~is_new_failure)
    return _sum_over_sample(
        model, sample, general_term, n_spacings, n_densities, n_survival_factors
    )


def has_spacings(events: RightCensoredData | None) -> bool:
    """Whether units are censored only at failure times or at the end of the test."""
    if events is None:
        return False
    failed, censored = events.counts
    removal_times = events.time[(censored > 0) & (events.time < events.time.max())]
    return bool(np.isin(removal_times, events.time[failed > 0]).all())


def uses_smooth_distance(method: str, sample: SampleBatch) -> bool:
    """Whether an estimator minimises a smooth distance between CDFs, on data without strata."""
    if sample.strata:
        return False
    return ESTIMATORS[method].load_criterion() in (
        anderson_darling,
        right_tail_anderson_darling,
        left_tail_anderson_darling,
        cramer_von_mises,
        least_squares,
        weighted_least_squares,
    )


def build_objective(method: str, model: Model, sample: SampleBatch) -> Objective:
    """Return the objective function of an estimator that has a smooth criterion.

    For a stratified sample it is the sum over the strata, each under its own distribution. The
    log-likelihood handles strata itself.
    """
    criterion = ESTIMATORS[method].load_criterion()
    if method == "mle" or not isinstance(model.family, JointFamily):
        return criterion(model, sample)
    models = (replace(model, family=family) for family in model.family.distributions)
    by_stratum = map(criterion, models, sample.strata)
    expression, inputs = sum_over_strata([(one.expression, one.inputs) for one in by_stratum])
    return Objective(expression, model.coordinates, inputs, sample.n_replicates)
