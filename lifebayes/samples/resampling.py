"""Parametric and nonparametric bootstrap samples that are censored as one data set was."""

from typing import TypeGuard

import numpy as np

from lifebayes.call_syntax import parse
from lifebayes.distributions.family import Family
from lifebayes.distributions.quantiles import quantile
from lifebayes.expr.graph import Expr
from lifebayes.expr.tape import evaluate
from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.samples import parse_scheme, schemes
from lifebayes.samples.censoring import CensoringScheme
from lifebayes.samples.observations import Observations
from lifebayes.samples.sample import LikelihoodTerm, RightCensoredData, SampleBatch
from lifebayes.samples.scheme_observations import SchemeObservations
from lifebayes.samples.schemes import Population

_CDF_ERROR = 1e-6  # A generous bound on the disagreement between a CDF and its numerical inverse.


def _has_scheme(data: Observations, family: Family) -> TypeGuard[SchemeObservations]:
    """Whether the data name a sampling scheme that can be simulated under this family."""
    return isinstance(data, SchemeObservations) and not parse_scheme.why_not_applicable(
        parse(data.sampling), data.on_test, family, all_fail=not family.defective
    )


def can_simulate(data: Observations, family: Family) -> bool:
    """Whether the data say enough about their censoring for a parametric bootstrap.

    Left- or interval-censored data do not record all the inspection times, so they need a named
    scheme. Nor do right-truncated data say when such a unit would have been censored.
    """
    if data.right_truncated and data.units("sf"):
        return False
    return _has_scheme(data, family) or not (data.units("cdf") or data.units("interval"))


def censoring_times(data: Observations, rows: Array, uniforms: Array) -> Array:
    """Draw censoring times by the conditional bootstrap of Davison and Hinkley.

    A censored unit keeps its own censoring time. A failed unit gets one from the Kaplan-Meier
    estimate of the censoring distribution, conditional on exceeding its failure time. `uniforms`
    and the result have shape (replicates, rows).
    """
    time, entry, censored = data.left[rows], data.entry[rows], data.kinds["sf"][rows]
    distinct_times, n_censored = np.unique(time[censored], return_counts=True)
    still_at_risk = np.searchsorted(np.sort(entry), distinct_times) - np.searchsorted(
        np.sort(time), distinct_times, "right"
    )
    # The factor just below 1 keeps the logarithm finite when the last units at risk are censored.
    cumulative_hazard = np.r_[
        0, -np.log1p(-n_censored / (still_at_risk + n_censored) * (1 - 1e-15)).cumsum()
    ]
    hazard_at_failure = cumulative_hazard[np.searchsorted(distinct_times, time[~censored])]
    new_hazard = hazard_at_failure - np.log(uniforms[:, ~censored])
    drawn = np.searchsorted(cumulative_hazard[1:], new_hazard)
    limits = np.tile(time, (len(uniforms), 1))
    limits[:, ~censored] = np.r_[distinct_times, np.inf][drawn]
    return limits


def _doubly_truncated_lifetimes(
    data: Observations, rows: Array, population: Population, uniforms: Array
) -> Array:
    """Draw each lifetime from the interval (entry, right-truncation time].

    F and S at the new lifetime are weighted means of their values at the two ends. Both are
    computed in logarithms, so that an interval far out in either tail keeps its precision.
    """
    family, limit = population.family.with_support_checks, data.latest_observable[rows]

    def weighted_mean(log_probability: Expr, at_origin: float, at_infinity: float) -> Array:
        at_entry = evaluate(log_probability, {**population.values, "x": data.entry[rows]})
        at_limit = evaluate(log_probability, {**population.values, "x": limit})
        return np.logaddexp(
            np.log(uniforms) + np.where(data.enters_late[rows], at_entry, at_origin),
            np.log1p(-uniforms) + np.where(limit < np.inf, at_limit, at_infinity),
        )

    log_cdf = weighted_mean(family.logcdf, -np.inf, 0)
    log_sf = weighted_mean(family.logsf, 0, -np.inf)
    return np.minimum(quantile(population.family, population.values, log_cdf, log_sf), limit)


def observable_lifetimes(
    data: Observations, rows: Array, population: Population, uniforms: Array
) -> Array:
    """Draw new lifetimes for these rows, conditional on lying between their truncation times."""
    if data.right_truncated:
        return _doubly_truncated_lifetimes(data, rows, population, uniforms)
    log_s = evaluate(
        population.family.with_support_checks.logsf, {**population.values, "x": data.entry[rows]}
    )
    return population.at_cumulative_hazard(
        -np.where(data.enters_late[rows], log_s, 0) - np.log(uniforms), "upper"
    )


def _lifetimes_within(limits: Array, population: Population, uniforms: Array) -> Array:
    """Invert the uniform numbers, but give infinity for a unit that is sure to outlive its limit.

    In field data nearly all units do so, and the quantile function is the costliest step.
    """
    latest, family = limits.max(0), population.family.on_real_line
    cdf = np.exp(evaluate(family.logcdf_fast, {**population.values, "x": latest}))
    may_fail = ~(uniforms > np.where(latest < np.inf, cdf, 1) + _CDF_ERROR)
    lifetimes = np.full(uniforms.shape, np.inf)
    if may_fail.any():
        lifetimes[may_fail] = population.lifetimes(uniforms[may_fail])
    return lifetimes


def _censored_sample(lifetimes: Array, limits: Array) -> SampleBatch:
    """Censor each lifetime at its own limit, and return the batch of samples.

    Field data have few failures and few distinct censoring times, so units that are censored at the
    same time are merged into one weighted term.
    """
    size, possible_limits = len(limits), np.unique(np.r_[limits[0], limits[limits != limits[0]]])
    distinct_times = possible_limits[possible_limits < np.inf]
    if not len(distinct_times):
        return schemes.censor(lifetimes, limits).sample()
    fails, last = lifetimes <= limits, np.minimum(lifetimes, limits).max(1, keepdims=True)
    # Rows are padded to the same length with their last time, at zero weight.
    n_failures = fails.sum(1, keepdims=True)
    is_failure = np.arange(max(1, n_failures.max())) < n_failures
    failure_times = np.repeat(last, is_failure.shape[1], axis=1)
    failure_times[is_failure] = lifetimes[fails]
    failures = LikelihoodTerm("pdf", np.sort(failure_times), 1.0 * is_failure)
    # The units that fail are counted in a last column, which is then dropped.
    width = len(distinct_times) + 1
    column = np.where(fails, width - 1, np.searchsorted(distinct_times, limits))
    counts = np.bincount((column + width * np.arange(size)[:, None]).ravel(), None, size * width)
    n_censored = 1.0 * counts.reshape(size, width)[:, :-1]
    censored = LikelihoodTerm("sf", np.minimum(distinct_times, last), n_censored)

    time = np.c_[failures.time, censored.time]
    order = np.argsort(time, axis=1, kind="stable")  # In a tie, the failures come first.
    columns = time, np.c_[is_failure, 0 * n_censored], np.c_[0 * is_failure, n_censored]
    events = RightCensoredData(*(np.take_along_axis(a, order, 1) for a in columns))
    return SampleBatch(size, (failures, censored), events)


@ignore_fp_errors
def parametric(
    data: Observations, population: Population, n_resamples: int, generator: np.random.Generator
) -> SampleBatch:
    """Simulate samples from a fitted distribution, under the scheme or censoring of the data."""

    def run(scheme: schemes.Scheme) -> SampleBatch:
        return scheme.draw(population, generator.random((n_resamples, scheme.n_uniforms)))

    if _has_scheme(data, population.family):
        return run(parse_scheme.scheme(data.sampling, data.on_test, population))
    if data.records:
        return run(schemes.records(data.n, data.records))
    sort_keys = data.latest_observable, data.entry, data.right, data.left
    informative = np.flatnonzero(data.has_exposure)
    rows = informative[np.lexsort([a[informative] for a in sort_keys])]
    rows = np.repeat(rows, data.count[rows].astype(np.intp))
    time, entry, failed = data.left[rows], data.entry[rows], data.kinds["pdf"][rows]
    late, family = data.enters_late[rows], population.family
    if data.right_truncated:  # every unit has failed, so nothing is censored
        uniforms = generator.random((n_resamples, len(rows)))
        failures = np.sort(observable_lifetimes(data, rows, population, uniforms))
        truncation = data.truncation_terms(data.count[None])
        return SampleBatch(n_resamples, (LikelihoodTerm("pdf", failures), *truncation))
    if not (late.any() or family.defective):
        if failed.all():
            return run(schemes.complete(len(rows)))
        is_type2 = (time[~failed] == time[failed].max(initial=-np.inf)).all()
        if is_type2 and not family.support.discrete:
            return run(CensoringScheme(len(rows), int(failed.sum())).scheme())  # Type II
    u = generator.random((n_resamples, 2, len(rows)))
    limits = censoring_times(data, rows, u[:, 0])
    if family.defective:  # some units never fail, so observation ends where the data end
        limits = np.minimum(limits, time.max())
    if not late.any():
        return _censored_sample(_lifetimes_within(limits, population, u[:, 1]), limits)
    entries = np.sort(entry[late])[None]
    terms = _censored_sample(observable_lifetimes(data, rows, population, u[:, 1]), limits).terms
    return SampleBatch(n_resamples, (*terms, LikelihoodTerm("sf", entries, -np.ones_like(entries))))


def by_resampling(
    data: Observations, n_resamples: int, generator: np.random.Generator
) -> SampleBatch:
    """Draw units with replacement, which is the nonparametric bootstrap.

    Resampled records are sorted, so that they form a sequence of records again.
    """
    events = data.sample.events
    if data.records or (events and events.failed is None):
        values = events.time[0] if events else np.sort(data.left)
        times = values[
            np.sort(generator.integers(len(values), size=(n_resamples, len(values))), axis=1)
        ]
        if kind := data.records:
            return SampleBatch.of_records(times[:, ::-1] if kind == "lower" else times, kind)
        return RightCensoredData(times).sample()
    columns = np.c_[data.left, data.right, data.entry, data.latest_observable]
    rows, merged = np.unique(columns, axis=0, return_inverse=True)
    count = np.bincount(merged.ravel(), data.count)
    distinct = Observations(rows[:, 0], rows[:, 1], count, rows[:, 2], floor=data.origin)
    distinct = distinct.with_right_truncation(rows[:, 3])
    counts = generator.multinomial(data.n, count / data.n, n_resamples).astype(float)
    if data.is_complete:
        used = distinct.kinds["pdf"] & (count > 0)
        return RightCensoredData(
            np.tile(distinct.left[used], (n_resamples, 1)), counts[:, used]
        ).sample()
    return SampleBatch(n_resamples, distinct.weighted(counts))
