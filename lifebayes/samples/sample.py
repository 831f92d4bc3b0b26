"""A batch of samples as weighted log terms. Estimators never ask which scheme made it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Literal, TypeVar

import numpy as np

from lifebayes.distributions.family import Family
from lifebayes.distributions.joint import Indexed, Joint, column_symbol
from lifebayes.distributions.model import Model
from lifebayes.expr.functions import if_negative
from lifebayes.expr.graph import Expr, combine, symbol
from lifebayes.expr.objective import Objective
from lifebayes.expr.sums import total
from lifebayes.numerics.arrays import Array, take_rows
from lifebayes.samples.data_scale import EARLIEST, LATEST, SYMBOLS
from lifebayes.samples.regression import Regression, RowLikelihood

T = TypeVar("T")
Kind = Literal["pdf", "sf", "cdf", "interval"]
Records = Literal["lower", "upper"]


def _rows(array: Array | None, rows: Array) -> Array | None:
    return None if array is None else take_rows(array, rows)


@dataclass(frozen=True)
class LikelihoodTerm:
    """Adds weight * log f, log S or log F at `time`, or the log mass from `time` to `upper`.

    Arrays are (replicates, m), sorted along a row; a single row stands for every replicate.
    Observations with covariates of their own have `columns` (k, m), and need not be sorted.
    """

    kind: Kind
    time: Array
    weight: Array | None = None
    upper: Array | None = None
    columns: Array | None = None

    @property
    def weights(self) -> Array:
        return np.ones((1, self.time.shape[1])) if self.weight is None else self.weight

    @cached_property
    def copies(self) -> dict[float, LikelihoodTerm]:
        """Its condensed forms, by the length of their runs. They serve every family."""
        return {}

    def take(self, rows: Array) -> LikelihoodTerm:
        time = take_rows(self.time, rows)
        return LikelihoodTerm(
            self.kind, time, _rows(self.weight, rows), _rows(self.upper, rows), self.columns
        )

    def subsample(self, size: int) -> LikelihoodTerm:
        """Runs of neighbouring observations merged into their middle one. The runs shorten towards
        the ends, where single observations decide on a tail or a threshold."""
        width = self.time.shape[1]
        if width <= size or self.columns is not None:
            return self
        steps = np.arange(size + 1)
        share = steps**3 / (steps**3 + steps[::-1] ** 3)
        edges = steps + np.round((width - size) * share).astype(np.intp)
        middle = (edges[:-1] + edges[1:]) // 2
        upper = None if self.upper is None else self.upper[:, middle]
        weight = np.add.reduceat(self.weights, edges[:-1], axis=1)
        return LikelihoodTerm(self.kind, self.time[:, middle], weight, upper)


def _extent(terms: Sequence[LikelihoodTerm]) -> dict[str, Array]:
    """Each symbol's value (replicates, or 1). Without a unit to bound it, an end is the other."""
    earliest, latest = np.array([np.inf]), np.array([-np.inf])
    for term in terms:
        seen = term.weights > 0
        if term.kind != "sf":
            by = term.time if term.upper is None else term.upper
            earliest = np.minimum(earliest, np.where(seen, by, np.inf).min(1))
        if term.kind != "cdf":
            latest = np.maximum(latest, np.where(seen, term.time, -np.inf).max(1))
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
    """Complete or right-censored data in time order: how many failed, then left, at each time.

    Without `failed` and `survived` there is one failure a column. Without `survived` the sample
    is complete.
    """

    time: Array
    failed: Array | None = None
    survived: Array | None = None

    @property
    def counts(self) -> tuple[Array, Array]:
        return (
            np.broadcast_to(1.0 if self.failed is None else self.failed, self.time.shape),
            np.broadcast_to(0.0 if self.survived is None else self.survived, self.time.shape),
        )

    @cached_property
    def kaplan_meier(self) -> tuple[Array, Array]:
        """The estimate of S just after each time, and the number at risk just before it."""
        failed, survived = self.counts
        at_risk = np.cumsum((failed + survived)[:, ::-1], axis=1)[:, ::-1]
        return np.cumprod(1 - failed / np.maximum(at_risk, 1e-300), axis=1), at_risk

    @cached_property
    def steps(self) -> tuple[Array, Array]:
        """How far the estimate of F rises at each time, and its height halfway up."""
        after = 1 - self.kaplan_meier[0]
        rise = np.diff(after, prepend=0)
        return rise, after - rise / 2

    def take(self, rows: Array) -> RightCensoredData:
        time = take_rows(self.time, rows)
        return RightCensoredData(time, _rows(self.failed, rows), _rows(self.survived, rows))

    def sample(self) -> SampleBatch:
        terms = [LikelihoodTerm("pdf", self.time, self.failed)]
        if self.survived is not None:
            terms.append(LikelihoodTerm("sf", self.time, self.survived))
        return SampleBatch(len(self.time), tuple(terms), self)


@dataclass(frozen=True)
class SampleBatch:
    n_replicates: int  # replicates
    terms: tuple[LikelihoodTerm, ...]
    events: RightCensoredData | None = None
    records: Records | None = None
    whole: SampleBatch | None = field(default=None, compare=False)  # of which this is a copy
    strata: tuple[SampleBatch, ...] = ()  # one for each law of a joint family

    @classmethod
    def of_strata(cls, parts: Sequence[SampleBatch]) -> SampleBatch:
        return cls(
            parts[0].n_replicates, sum((part.terms for part in parts), ()), strata=tuple(parts)
        )

    @cached_property
    def regressions(self) -> dict[Model, Objective]:
        """Its likelihoods that hold a design matrix, which is built once."""
        return {}

    @cached_property
    def data_scale(self) -> dict[str, Array]:
        return self.whole.data_scale if self.whole else _extent(self.terms)

    @classmethod
    def of_records(cls, times: Array, records: Records) -> SampleBatch:
        """Records in the order in which they were set."""
        if records == "lower":
            times = times[:, ::-1].copy()
        earlier = (times[:, 1:] if records == "lower" else times[:, :-1]).copy()
        terms = [LikelihoodTerm("pdf", times)]
        if earlier.size:  # each later record was drawn from beyond an earlier one
            minus_one = np.full((1, earlier.shape[1]), -1.0)
            terms.append(LikelihoodTerm("cdf" if records == "lower" else "sf", earlier, minus_one))
        return cls(len(times), tuple(terms), records=records)

    @property
    def n_obs(self) -> int:
        return sum(term.time.shape[1] for term in self.terms)

    @cached_property
    def units(self) -> Array:
        """The weight of all the terms, in each replicate or in one that stands for all."""
        return sum((np.abs(term.weights).sum(1) for term in self.terms), np.zeros(1))

    def take(self, rows: Array) -> SampleBatch:
        if len(rows) == self.n_replicates and np.array_equal(rows, np.arange(self.n_replicates)):
            return self
        if self.strata:
            return SampleBatch.of_strata([part.take(rows) for part in self.strata])
        events = self.events and self.events.take(rows)
        terms = tuple(term.take(rows) for term in self.terms)
        if events and all(term.time is self.events.time for term in self.terms):  # type: ignore[union-attr]
            terms = tuple(replace(term, time=events.time) for term in terms)
        return SampleBatch(
            len(rows), terms, events, self.records, self.whole and self.whole.take(rows)
        )

    @cached_property
    def with_weights(self) -> SampleBatch:
        """The same, in the form of its thinned copies, so that one derivation serves them all."""
        if self.strata:
            return self
        terms = tuple(replace(term, weight=term.weights) for term in self.terms)
        return replace(self, terms=terms, whole=self)

    def subsample(self, size: int) -> SampleBatch:
        """A small sample with much the same likelihood, on which to explore."""
        if self.strata:
            whole = all(term.columns is not None for term in self.terms)
            return (
                self
                if whole
                else SampleBatch.of_strata([part.subsample(size) for part in self.strata])
            )
        events = self.events
        if events and events.survived is None:
            few = LikelihoodTerm("pdf", events.time, events.failed).subsample(size)
            events = RightCensoredData(few.time, few.weight)
        terms = tuple(term.subsample(size) for term in self.terms)
        return replace(self, terms=terms, events=events, whole=self)


def with_data_scale(model: Model, sample: SampleBatch) -> Model:
    """The model, with its placed coordinates measured from this sample."""
    return replace(model, data_scale=sample.data_scale) if model.is_placed else model


def data_symbol(name: str, sign: int = 0) -> Expr:
    return symbol(f"data {name}", sign=sign, wide=True)


def _log_term(law: Family, kind: Kind, x: Expr, upper: Expr) -> Expr:
    if kind == "interval":
        return law.log_mass(x, upper)
    return law.at({"pdf": law.logpdf, "sf": law.logsf_fast, "cdf": law.logcdf_fast}[kind], x)


@lru_cache(maxsize=512)
def _log_likelihood(family: Family, layout: tuple[tuple[Kind, int, bool, int], ...]) -> Expr:
    support, sums = family.support, []
    shared_ends = not (support.low.wide or support.high.wide)
    law = (
        replace(family.with_support_checks, logpdf=family.logpdf)
        if shared_ends
        else family.with_support_checks
    )
    for k, (kind, times, weighted, columns) in enumerate(layout):
        x = data_symbol(f"time {times}", sign=family.x.sign)
        term = _log_term(law, kind, x, data_symbol(f"upper {k}", sign=family.x.sign))
        if columns:
            own = {column_symbol(j): data_symbol(f"column {j} of {times}") for j in range(columns)}
            term = term.substitute(own)
        if weighted:
            weight = data_symbol(f"weight {k}")
            term = weight * term
            if (
                support.depends_on_parameters or support.discrete
            ):  # a time without weight may be impossible
                term = if_negative(-(weight**2), term, 0)
        sums.append((total(term, x), 1.0))
    # One test stands for those of all the failures.
    for end, gap in ((support.low, EARLIEST - support.low), (support.high, support.high - LATEST)):
        if end.kind != "constant" and shared_ends and any(kind == "pdf" for kind, *_ in layout):
            sums.append((if_negative(gap, -np.inf, 0), 1.0))
    return combine(sums)


@lru_cache(maxsize=512)
def _apart(expressions: tuple[Expr, ...], names: tuple[tuple[str, ...], ...]) -> Expr:
    def renamed(k: int) -> Expr:
        own = (s for s in expressions[k].symbols if s.name in names[k])
        return expressions[k].substitute(
            {s: symbol(f"{s.name} of part {k}", sign=s.sign, wide=s.wide) for s in own}
        )

    return combine((renamed(k), 1.0) for k in range(len(expressions)))


def summed(parts: Sequence[tuple[Expr, Mapping[str, T]]]) -> tuple[Expr, dict[str, T]]:
    """The sum of each part's function of its own data, and all those data."""
    whole = _apart(tuple(one for one, _ in parts), tuple(tuple(data) for _, data in parts))
    return whole, {
        f"{name} of part {k}": a for k, (_, data) in enumerate(parts) for name, a in data.items()
    }


def likelihood_of(family: Family, sample: SampleBatch) -> tuple[Expr, dict[str, Array]]:
    """The log-likelihood in the family's parameters, and the data that it reads."""
    if isinstance(family, Joint):
        return summed(list(map(likelihood_of, family.distributions, sample.strata)))
    layout = []
    data: dict[str, Array] = {}
    for k, term in enumerate(sample.terms):
        first = next(j for j, other in enumerate(sample.terms) if other.time is term.time)
        columns = () if term.columns is None else term.columns[:, None]
        layout.append((term.kind, first, term.weight is not None, len(columns)))
        arrays = {f"time {first}": term.time, f"weight {k}": term.weight, f"upper {k}": term.upper}
        arrays |= {f"column {j} of {first}": column for j, column in enumerate(columns)}
        data |= {data_symbol(name).name: a for name, a in arrays.items() if a is not None}
    if family.support.depends_on_parameters:
        data |= {name: values[:, None] for name, values in sample.data_scale.items()}
    return _log_likelihood(family, tuple(layout)), data


def _by_rows(model: Model, indexed: Indexed, term: LikelihoodTerm) -> RowLikelihood | None:
    assert term.columns is not None
    x, upper = (data_symbol(name, sign=indexed.distribution.x.sign) for name in ("time", "upper"))
    data = {column_symbol(k).name: column for k, column in enumerate(term.columns)}
    data |= {s.name: a[0] for s, a in ((x, term.time), (upper, term.upper)) if a is not None}
    function = _log_term(indexed.distribution.with_support_checks, term.kind, x, upper)
    weight = None if term.weight is None else term.weight[0]
    return RowLikelihood.of(model, function, indexed.predictors, data, weight)


def log_likelihood(model: Model, sample: SampleBatch) -> Objective:
    if model in sample.regressions:
        return sample.regressions[model]
    family = model.family
    whole = with_data_scale(model, sample).objective(
        *likelihood_of(family, sample), sample.n_replicates
    )
    if sample.n_replicates == 1 and isinstance(family, Joint) and family.indexed:
        pairs = zip(family.indexed, sample.strata, strict=True)
        sums = [_by_rows(model, one, term) for one, part in pairs for term in part.terms]
        if all(sums):
            whole = Regression(
                whole.expression, whole.free, whole.inputs, 1, sums=[*filter(None, sums)]
            )
            sample.regressions[model] = whole
    return whole
