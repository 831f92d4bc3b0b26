"""A batch of samples, each stored as the weighted terms of its log-likelihood.

Every sampling scheme gives a log-likelihood that is a weighted sum of log f, log S, log F and log
interval probabilities. Censoring adds terms, and truncation and records add terms of negative
weight. An estimator therefore does not need to know which scheme produced a sample.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Literal, TypeVar

import numpy as np

from lifebayes.distributions.family import Family
from lifebayes.distributions.joint import JointFamily, LinearPredictorFamily, column_symbol
from lifebayes.distributions.model import Model
from lifebayes.expr.functions import if_negative
from lifebayes.expr.graph import Expr, combine, symbol
from lifebayes.expr.objective import Objective
from lifebayes.expr.sums import total
from lifebayes.numerics.arrays import Array, take_rows
from lifebayes.samples.data_scale import EARLIEST, LATEST, SYMBOLS
from lifebayes.samples.regression import RegressionObjective, RowLikelihood

T = TypeVar("T")
Kind = Literal["pdf", "sf", "cdf", "interval"]
Records = Literal["lower", "upper"]


def _take_optional(array: Array | None, rows: Array) -> Array | None:
    return None if array is None else take_rows(array, rows)


@dataclass(frozen=True)
class LikelihoodTerm:
    """Observations that each add weight * log f, log S or log F at `time` to the log-likelihood.

    A term of the kind "interval" adds weight * log P(time < X <= upper). The arrays have shape
    (replicates, m) and are sorted along each row, and an array with a single row applies to every
    replicate. A missing `weight` means 1. Observations that have k covariates hold them in an array
    (k, m), and need not be sorted.
    """

    kind: Kind
    time: Array
    weight: Array | None = None
    upper: Array | None = None
    covariates: Array | None = None

    @property
    def weights(self) -> Array:
        return np.ones((1, self.time.shape[1])) if self.weight is None else self.weight

    @cached_property
    def coresets(self) -> dict[float, LikelihoodTerm]:
        """A cache of this term's coresets by their block length, which all families share."""
        return {}

    # The next two properties return a copy even if nothing changes. A term that cached itself
    # would form a reference cycle, and stay in memory until the garbage collector ran.

    @cached_property
    def with_ties_merged(self) -> LikelihoodTerm:
        """The same term with each distinct time listed once, and the weight of all its ties.

        A row with fewer distinct times than another repeats its last one, with zero weight.
        """
        if self.upper is not None or self.covariates is not None or not self.time.size:
            return replace(self)
        time, weights = np.broadcast_arrays(self.time, self.weights)
        column = np.cumsum(np.diff(time, axis=1, prepend=time[:, :1]) != 0, axis=1)
        n_rows, width = len(time), int(column[:, -1].max()) + 1
        cell = (column + width * np.arange(n_rows)[:, None]).ravel()
        distinct = np.repeat(time[:, -1], width)
        distinct[cell] = time.ravel()
        merged = np.bincount(cell, weights.ravel(), minlength=distinct.size)
        return LikelihoodTerm(self.kind, distinct.reshape(-1, width), merged.reshape(-1, width))

    @cached_property
    def without_zero_weights(self) -> LikelihoodTerm:
        """The same term without its times of zero weight, if they are three quarters of each row.

        Under type II censoring, for example, units are censored only at the last failure. Every row
        keeps as many times as the one with the most nonzero weights.
        """
        if self.weight is None or self.upper is not None or self.covariates is not None:
            return replace(self)
        width = max(1, int(np.count_nonzero(self.weight, axis=1).max(initial=0)))
        if 4 * width > self.time.shape[1]:
            return replace(self)
        columns = np.sort(np.argsort(self.weight == 0, axis=1, kind="stable")[:, :width], axis=1)
        time, weight = (np.take_along_axis(a, columns, axis=1) for a in (self.time, self.weight))
        return LikelihoodTerm(self.kind, time, weight)

    def take(self, rows: Array) -> LikelihoodTerm:
        time = take_rows(self.time, rows)
        return LikelihoodTerm(
            self.kind,
            time,
            _take_optional(self.weight, rows),
            _take_optional(self.upper, rows),
            self.covariates,
        )

    def subsample(self, size: int) -> LikelihoodTerm:
        """Return a weighted subsample of `size` observations.

        Each block of neighbouring observations is replaced by its middle one, with the weight of
        the block. The blocks get shorter towards both tails, because there single observations
        determine a tail index or a threshold.
        """
        width = self.time.shape[1]
        if width <= size or self.covariates is not None:
            return self
        steps = np.arange(size + 1)
        fraction = steps**3 / (steps**3 + steps[::-1] ** 3)
        edges = steps + np.round((width - size) * fraction).astype(np.intp)
        middle = (edges[:-1] + edges[1:]) // 2
        upper = None if self.upper is None else self.upper[:, middle]
        weight = np.add.reduceat(self.weights, edges[:-1], axis=1)
        return LikelihoodTerm(self.kind, self.time[:, middle], weight, upper)


def _data_scale(terms: Sequence[LikelihoodTerm]) -> dict[str, Array]:
    """Return the value of each symbol of `samples.data_scale`, with shape (replicates,) or (1,).

    If no unit bounds the earliest or the latest time, it is set equal to the other. If the
    interquartile range is 0, the spread is the first positive one of the range, the absolute median
    and 1.
    """
    earliest, latest = np.array([np.inf]), np.array([-np.inf])
    for term in terms:
        present = term.weights > 0
        if term.kind != "sf":
            failed_by = term.time if term.upper is None else term.upper
            earliest = np.minimum(earliest, np.where(present, failed_by, np.inf).min(1))
        if term.kind != "cdf":
            latest = np.maximum(latest, np.where(present, term.time, -np.inf).max(1))
    earliest = np.where(earliest < np.inf, earliest, latest)
    latest = np.where(latest > -np.inf, latest, earliest)
    times = max(terms, key=lambda term: term.time.shape[1]).time
    first, centre, third = times[:, np.array([1, 2, 3]) * times.shape[1] // 4].T
    spread = third - first
    for other in (np.abs(latest - earliest), np.abs(centre), 1.0):
        spread = np.where(spread > 0, spread, other)
    values = np.broadcast_arrays(earliest, latest, centre, spread)
    return {s.name: value for s, value in zip(SYMBOLS, values, strict=True)}


@dataclass(frozen=True)
class RightCensoredData:
    """Complete or right-censored samples in time order, as arrays (replicates, m).

    At each time, the first array of counts gives the failures, and the second the units censored
    just after them. Without the first there is one failure at each time, and without the second the
    sample is complete.
    """

    time: Array
    failed: Array | None = None
    censored: Array | None = None

    @property
    def counts(self) -> tuple[Array, Array]:
        """The numbers of failed and of censored units, both with the shape of `time`."""
        return (
            np.broadcast_to(1.0 if self.failed is None else self.failed, self.time.shape),
            np.broadcast_to(0.0 if self.censored is None else self.censored, self.time.shape),
        )

    @cached_property
    def kaplan_meier(self) -> tuple[Array, Array]:
        """The Kaplan-Meier estimate of S just after each time, and the number at risk before it."""
        failed, survived = self.counts
        at_risk = np.cumsum((failed + survived)[:, ::-1], axis=1)[:, ::-1]
        return np.cumprod(1 - failed / np.maximum(at_risk, 1e-300), axis=1), at_risk

    @cached_property
    def steps(self) -> tuple[Array, Array]:
        """The jump of the estimated CDF at each time, and the CDF at the midpoint of that jump."""
        after = 1 - self.kaplan_meier[0]
        rise = np.diff(after, prepend=0)
        return rise, after - rise / 2

    def take(self, rows: Array) -> RightCensoredData:
        time = take_rows(self.time, rows)
        return RightCensoredData(
            time, _take_optional(self.failed, rows), _take_optional(self.censored, rows)
        )

    def sample(self) -> SampleBatch:
        terms = [LikelihoodTerm("pdf", self.time, self.failed)]
        if self.censored is not None:
            terms.append(LikelihoodTerm("sf", self.time, self.censored))
        return SampleBatch(len(self.time), tuple(terms), self)


@dataclass(frozen=True)
class SampleBatch:
    """Samples of one design, one for each replicate. A single data set has one replicate."""

    n_replicates: int
    terms: tuple[LikelihoodTerm, ...]
    # The same data in time order, if they are complete or right-censored.
    events: RightCensoredData | None = None
    records: Records | None = None
    # For a subsample or a coreset, the batch that it was made from.
    full_sample: SampleBatch | None = field(default=None, compare=False)
    # For a joint family, one batch for each of its distributions.
    strata: tuple[SampleBatch, ...] = ()
    # The log-likelihood of other data that share a parameter with each replicate: a formula in the
    # model's unconstrained coordinates, and its inputs, with shape (replicates, 1).
    other_data: tuple[Expr, Mapping[str, Array]] | None = field(default=None, compare=False)

    @classmethod
    def of_strata(cls, parts: Sequence[SampleBatch]) -> SampleBatch:
        return cls(
            parts[0].n_replicates,
            sum((stratum.terms for stratum in parts), ()),
            strata=tuple(parts),
        )

    @cached_property
    def regressions(self) -> dict[Model, Objective]:
        """A cache of the regression likelihoods, so that each design matrix is built only once."""
        return {}

    @cached_property
    def data_scale(self) -> dict[str, Array]:
        """The location and scale of each replicate. A subsample has those of its full sample."""
        return self.full_sample.data_scale if self.full_sample else _data_scale(self.terms)

    @classmethod
    def of_records(cls, times: Array, records: Records) -> SampleBatch:
        """Build a batch from record values (replicates, n) in the order in which they occurred."""
        if records == "lower":
            times = times[:, ::-1].copy()
        earlier = (times[:, 1:] if records == "lower" else times[:, :-1]).copy()
        terms = [LikelihoodTerm("pdf", times)]
        if earlier.size:  # each later record is conditional on passing the one before it
            minus_one = np.full((1, earlier.shape[1]), -1.0)
            terms.append(LikelihoodTerm("cdf" if records == "lower" else "sf", earlier, minus_one))
        return cls(len(times), tuple(terms), records=records)

    @property
    def n_obs(self) -> int:
        """The number of stored observations in a replicate, which sets the cost of its likelihood.

        It differs from the number of units when observations have weights.
        """
        return sum(term.time.shape[1] for term in self.terms)

    @cached_property
    def units(self) -> Array:
        """The total absolute weight of the terms, with shape (replicates,) or (1,)."""
        return sum((np.abs(term.weights).sum(1) for term in self.terms), np.zeros(1))

    def take(self, rows: Array) -> SampleBatch:
        """Return the replicates with these indices, which may repeat."""
        if len(rows) == self.n_replicates and np.array_equal(rows, np.arange(self.n_replicates)):
            return self
        if self.strata:
            return SampleBatch.of_strata([stratum.take(rows) for stratum in self.strata])
        terms, events = tuple(term.take(rows) for term in self.terms), None
        if self.events is not None:
            events = self.events.take(rows)
            # Terms that share one array of times must go on sharing it, so that the likelihood
            # computes their common subexpressions once.
            if all(term.time is self.events.time for term in self.terms):
                terms = tuple(replace(term, time=events.time) for term in terms)
        full_sample = None if self.full_sample is None else self.full_sample.take(rows)
        return SampleBatch(len(rows), terms, events, self.records, full_sample)

    @cached_property
    def with_weights(self) -> SampleBatch:
        """The same batch with explicit weights in every term.

        Its likelihood then has the same formula as that of its subsamples, and is differentiated
        only once.
        """
        if self.strata:
            return self
        terms = tuple(replace(term, weight=term.weights) for term in self.terms)
        return replace(self, terms=terms, full_sample=self)

    def subsample(self, size: int) -> SampleBatch:
        """Return a weighted subsample with at most `size` observations in each term."""
        if self.strata:
            if all(term.covariates is not None for term in self.terms):
                return self
            return SampleBatch.of_strata([stratum.subsample(size) for stratum in self.strata])
        events = self.events
        if events and events.censored is None:
            few = LikelihoodTerm("pdf", events.time, events.failed).subsample(size)
            events = RightCensoredData(few.time, few.weight)
        terms = tuple(term.subsample(size) for term in self.terms)
        return replace(self, terms=terms, events=events, full_sample=self)


def with_data_scale(model: Model, sample: SampleBatch) -> Model:
    """Return the model with its data-scaled parameters measured from this sample."""
    return replace(model, data_scale=sample.data_scale) if model.is_data_scaled else model


def data_symbol(name: str, sign: int = 0) -> Expr:
    """Return a symbol that has one value for each observation."""
    return symbol(f"data {name}", sign=sign, per_observation=True)


def log_term(distribution: Family, kind: Kind, x: Expr, upper: Expr) -> Expr:
    """Return the log-likelihood of one observation of this kind."""
    if kind == "interval":
        return distribution.log_mass(x, upper)
    return distribution.at(
        {
            "pdf": distribution.logpdf,
            "sf": distribution.logsf_fast,
            "cdf": distribution.logcdf_fast,
        }[kind],
        x,
    )


@lru_cache(maxsize=512)
def _log_likelihood(family: Family, layout: tuple[tuple[Kind, int, bool, int], ...]) -> Expr:
    """Build the formula of the log-likelihood.

    `layout` describes each term by its kind, the index of the first term that has the same times,
    whether it has weights, and its number of covariates.
    """
    support, sums = family.support, []
    common_support = not (support.low.per_observation or support.high.per_observation)
    distribution = (
        replace(family.with_support_checks, logpdf=family.logpdf)
        if common_support
        else family.with_support_checks
    )
    for k, (kind, times, weighted, columns) in enumerate(layout):
        x = data_symbol(f"time {times}", sign=family.x.sign)
        term = log_term(distribution, kind, x, data_symbol(f"upper {k}", sign=family.x.sign))
        if columns:
            covariates = {
                column_symbol(j): data_symbol(f"column {j} of {times}") for j in range(columns)
            }
            term = term.substitute(covariates)
        if weighted:
            weight = data_symbol(f"weight {k}")
            term = weight * term
            if support.depends_on_parameters or support.discrete:
                # A time of zero weight may lie outside the support, where 0 * -inf would be NaN.
                term = if_negative(-(weight**2), term, 0)
        sums.append((total(term, x), 1.0))
    # All failures lie inside the support if the earliest and the latest do, so only those two are
    # checked.
    for endpoint, gap in (
        (support.low, EARLIEST - support.low),
        (support.high, support.high - LATEST),
    ):
        if (
            endpoint.kind != "constant"
            and common_support
            and any(kind == "pdf" for kind, *_ in layout)
        ):
            sums.append((if_negative(gap, -np.inf, 0), 1.0))
    return combine(sums)


@lru_cache(maxsize=512)
def _sum_with_distinct_symbols(
    expressions: tuple[Expr, ...], names: tuple[tuple[str, ...], ...]
) -> Expr:
    """Add the expressions, after giving the named data symbols of each a suffix of its own."""

    def renamed(k: int) -> Expr:
        own = (s for s in expressions[k].symbols if s.name in names[k])
        return expressions[k].substitute(
            {
                s: symbol(f"{s.name} of part {k}", sign=s.sign, per_observation=s.per_observation)
                for s in own
            }
        )

    return combine((renamed(k), 1.0) for k in range(len(expressions)))


def sum_over_strata(parts: Sequence[tuple[Expr, Mapping[str, T]]]) -> tuple[Expr, dict[str, T]]:
    """Add formulas that each have their own data. Return the sum and the inputs that it needs."""
    whole = _sum_with_distinct_symbols(
        tuple(one for one, _ in parts), tuple(tuple(data) for _, data in parts)
    )
    return whole, {
        f"{name} of part {k}": a for k, (_, data) in enumerate(parts) for name, a in data.items()
    }


def likelihood_of(family: Family, sample: SampleBatch) -> tuple[Expr, dict[str, Array]]:
    """Return the log-likelihood as a formula in the family's parameters, and its data inputs."""
    if isinstance(family, JointFamily):
        return sum_over_strata(list(map(likelihood_of, family.distributions, sample.strata)))
    layout = []
    data: dict[str, Array] = {}
    terms = tuple(term.without_zero_weights for term in sample.terms)
    if family.has_masses_from_cdf:  # Such masses are costly, and discrete samples have many ties.
        terms = tuple(term.with_ties_merged for term in terms)
    for k, term in enumerate(terms):
        first = next(j for j, other in enumerate(terms) if other.time is term.time)
        columns = () if term.covariates is None else term.covariates[:, None]
        layout.append((term.kind, first, term.weight is not None, len(columns)))
        arrays = {f"time {first}": term.time, f"weight {k}": term.weight, f"upper {k}": term.upper}
        arrays |= {f"column {j} of {first}": column for j, column in enumerate(columns)}
        data |= {data_symbol(name).name: a for name, a in arrays.items() if a is not None}
    if family.support.depends_on_parameters:
        data |= {name: values[:, None] for name, values in sample.data_scale.items()}
    return _log_likelihood(family, tuple(layout)), data


def _row_likelihood(
    model: Model, indexed: LinearPredictorFamily, term: LikelihoodTerm
) -> RowLikelihood | None:
    """Return a term with covariates as a sum over rows, or None if a predictor is nonlinear."""
    assert term.covariates is not None
    x, upper = (data_symbol(name, sign=indexed.distribution.x.sign) for name in ("time", "upper"))
    data = {column_symbol(k).name: column for k, column in enumerate(term.covariates)}
    data |= {s.name: a[0] for s, a in ((x, term.time), (upper, term.upper)) if a is not None}
    function = log_term(indexed.distribution.with_support_checks, term.kind, x, upper)
    weight = None if term.weight is None else term.weight[0]
    return RowLikelihood.of(model, function, indexed.predictors, data, weight)


def log_likelihood(model: Model, sample: SampleBatch) -> Objective:
    """Return the log-likelihood as an objective in the model's unconstrained parameters.

    A single data set with linear predictors gets the faster form that uses design matrices.
    """
    if model in sample.regressions:
        return sample.regressions[model]
    family = model.family
    objective = with_data_scale(model, sample).objective(
        *likelihood_of(family, sample), sample.n_replicates
    )
    if sample.other_data:
        return objective.plus(sample.other_data[0], **sample.other_data[1])
    if sample.n_replicates == 1 and isinstance(family, JointFamily) and family.indexed:
        pairs = zip(family.indexed, sample.strata, strict=True)
        sums = [
            _row_likelihood(model, indexed, term)
            for indexed, stratum in pairs
            for term in stratum.terms
        ]
        if all(sums):
            objective = RegressionObjective(
                objective.expression,
                objective.free,
                objective.inputs,
                1,
                sums=[*filter(None, sums)],
            )
            sample.regressions[model] = objective
    return objective
