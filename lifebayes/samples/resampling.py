"""Bootstrap samples that are observed as one data set was."""

from typing import TypeGuard

import numpy as np

from lifebayes.call_syntax import parse
from lifebayes.distributions.family import Family
from lifebayes.expr.tape import evaluate
from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.samples import parse_scheme, schemes
from lifebayes.samples.censoring import CensoringScheme
from lifebayes.samples.observations import Observations
from lifebayes.samples.sample import LikelihoodTerm, RightCensoredData, SampleBatch
from lifebayes.samples.scheme_observations import SchemeObservations
from lifebayes.samples.schemes import Population


def _has_scheme(data: Observations, family: Family) -> TypeGuard[SchemeObservations]:
    """A scheme that was named, and that would come to an end under this family."""
    return isinstance(data, SchemeObservations) and not parse_scheme.objection(
        parse(data.sampling), data.on_test, family
    )


def can_simulate(data: Observations, family: Family) -> bool:
    """Whether it is known how new units would be watched. Data do not record inspection times."""
    return _has_scheme(data, family) or not (data.units("cdf") or data.units("interval"))


def censoring_times(data: Observations, rows: Array, uniforms: Array) -> Array:
    """A survivor keeps its censoring time. A failure gets one drawn from beyond its own time,
    from the Kaplan-Meier estimate of censoring (Davison and Hinkley's conditional bootstrap)."""
    time, entry, censored = data.left[rows], data.entry[rows], data.kinds["sf"][rows]
    marks, leaving = np.unique(time[censored], return_counts=True)
    watched = np.searchsorted(np.sort(entry), marks) - np.searchsorted(
        np.sort(time), marks, "right"
    )
    depth = np.r_[0, -np.log1p(-leaving / (watched + leaving) * (1 - 1e-15)).cumsum()]
    drawn = np.searchsorted(depth[1:], depth[np.searchsorted(marks, time)] - np.log(uniforms))
    return np.where(censored, time, np.r_[marks, np.inf][drawn])


def lives_from_entry(
    data: Observations, rows: Array, population: Population, uniforms: Array
) -> Array:
    """New lifetimes for these rows, given that each unit lived to its age at entry."""
    log_s = evaluate(
        population.family.with_support_checks.logsf, {**population.values, "x": data.entry[rows]}
    )
    return population.at_depth(-np.where(data.late[rows], log_s, 0) - np.log(uniforms), "upper")


def _watched(lives: Array, limits: Array) -> SampleBatch:
    """Field data have few failures and few distinct censoring times, so those are merged."""
    events = schemes.censor(lives, limits)
    marks = np.unique(limits[limits < np.inf])
    fails = lives <= limits
    if not len(marks):
        return events.sample()
    times = np.sort(np.where(fails, lives, np.inf), axis=1)[:, : max(1, fails.sum(1).max())]
    failures = LikelihoodTerm("pdf", np.minimum(times, events.time[:, -1:]), 1.0 * (times < np.inf))
    survivors = np.zeros((len(lives), len(marks)))
    np.add.at(survivors, (np.nonzero(~fails)[0], np.searchsorted(marks, limits[~fails])), 1)
    reached = np.minimum(marks, events.time[:, -1:])
    return SampleBatch(len(lives), (failures, LikelihoodTerm("sf", reached, survivors)), events)


@ignore_fp_errors
def parametric(
    data: Observations, population: Population, size: int, generator: np.random.Generator
) -> SampleBatch:
    """New lifetimes from a fitted distribution, under the data's own scheme or censoring."""

    def run(scheme: schemes.Scheme) -> SampleBatch:
        return scheme.draw(population, generator.random((size, scheme.uniforms)))

    if _has_scheme(data, population.family):
        return run(parse_scheme.scheme(data.sampling, data.on_test, population))
    if data.records:
        return run(schemes.records(data.n, data.records))
    informative = np.flatnonzero(data.watched)
    rows = informative[np.lexsort([a[informative] for a in (data.entry, data.right, data.left)])]
    rows = np.repeat(rows, data.count[rows].astype(np.intp))
    time, entry, failed = data.left[rows], data.entry[rows], data.kinds["pdf"][rows]
    late, family = data.late[rows], population.family
    if not (late.any() or family.defective):
        if failed.all():
            return run(schemes.complete(len(rows)))
        stopped = (time[~failed] == time[failed].max(initial=-np.inf)).all()
        if stopped and not family.support.discrete:
            return run(CensoringScheme(len(rows), int(failed.sum())).scheme())  # Type II
    u = generator.random((size, 2, len(rows)))
    limits = censoring_times(data, rows, u[:, 0])
    if family.defective:  # the watch ends where the data end
        limits = np.minimum(limits, time.max())
    if not late.any():
        return _watched(population.lifetimes(u[:, 1]), limits)
    entries = np.sort(entry[late])[None]
    terms = _watched(lives_from_entry(data, rows, population, u[:, 1]), limits).terms
    return SampleBatch(size, (*terms, LikelihoodTerm("sf", entries, -np.ones_like(entries))))


def by_resampling(data: Observations, size: int, generator: np.random.Generator) -> SampleBatch:
    """Units drawn with replacement. Resampled records are put back in order."""
    events = data.sample.events
    if data.records or (events and events.failed is None):
        values = events.time[0] if events else np.sort(data.left)
        times = values[np.sort(generator.integers(len(values), size=(size, len(values))), axis=1)]
        if kind := data.records:
            return SampleBatch.of_records(times[:, ::-1] if kind == "lower" else times, kind)
        return RightCensoredData(times).sample()
    rows, merged = np.unique(np.c_[data.left, data.right, data.entry], axis=0, return_inverse=True)
    count = np.bincount(merged.ravel(), data.count)
    distinct = Observations(rows[:, 0], rows[:, 1], count, rows[:, 2], floor=data.origin)
    counts = generator.multinomial(data.n, count / data.n, size).astype(float)
    if data.is_complete:
        used = distinct.kinds["pdf"] & (count > 0)
        return RightCensoredData(np.tile(distinct.left[used], (size, 1)), counts[:, used]).sample()
    return SampleBatch(size, distinct.weighted(counts))
