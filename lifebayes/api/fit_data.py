"""From what is given to `fit` to checked data."""

from dataclasses import dataclass, replace
from numbers import Integral
from os import PathLike
from typing import Any

import numpy as np

from lifebayes.call_syntax import canonical, parse
from lifebayes.errors import InputError, excerpt, in_file, pluralize, unknown_name_error
from lifebayes.io.data import (
    Covariates,
    Dataset,
    ReadOptions,
    from_columns,
    named_columns,
    read_data,
)
from lifebayes.samples.observations import Observations, extract_records
from lifebayes.samples.sample import Records
from lifebayes.samples.scheme_observations import under_scheme


def _as_records(dataset: Dataset, word: str) -> Dataset:
    kinds: dict[str, Records] = {"lower": "lower", "upper": "upper"}
    kind, data = kinds.get(canonical(word).removesuffix("_records")), dataset.observations
    if kind is None:
        raise unknown_name_error("--records", word, kinds)
    with in_file(dataset.source):
        if data.units("pdf") != len(data.left) or (data.count != 1).any() or data.truncated:
            raise InputError(
                "--records needs a plain series of times, without censoring or counts."
            )
        records = extract_records(data.left, kind)
        other = extract_records(data.left, "upper" if kind == "lower" else "lower")
        if len(other) == data.n > 2:
            raise InputError(
                f"only the first value is one of the {kind} records, as the series is sorted the "
                "other way. List the values in the order in which they were observed."
            )
    notes = (
        [f"records extracted from {pluralize(data.n, 'value')}"] if len(records) < data.n else []
    )
    first = {value: row for row, value in reversed(list(enumerate(data.left)))}
    return replace(
        dataset,
        observations=Observations.complete(records, kind),
        notes=(*dataset.notes, *notes),
        rows=dataset.rows[[first[value] for value in records]],
    )


def _as_planned(dataset: Dataset, sampling: str | None, on_test: object) -> Dataset:
    if on_test is not None and not (isinstance(on_test, Integral) and 1 <= int(on_test) <= 10**15):
        raise InputError(f"--on-test must be a whole number from 1 up, not {excerpt(on_test)}.")
    if sampling is None:
        if on_test is not None:
            raise InputError("--on-test needs the scheme. Add one, as in --sampling 'type1(100)'.")
        return dataset
    data, name = dataset.observations, parse(sampling).name
    if name.endswith("_records") and on_test is None and data.records in (None, name[:5]):
        return _as_records(dataset, name)
    if name.endswith("_records") or data.records:
        raise InputError("records come from no test. Keep --records, or --sampling and --on-test.")
    with in_file(dataset.source):
        planned = under_scheme(data, sampling, None if on_test is None else int(on_test))
    # A survivor takes the row of the failure at which it left, or of the last one before it.
    order = np.argsort(data.right, kind="stable")
    times = np.where(planned.right < np.inf, planned.right, planned.left)
    rows = order[np.maximum(np.searchsorted(data.right[order], times, "right") - 1, 0)]
    notes = (*dataset.notes, planned.description)
    return replace(dataset, observations=planned, notes=notes, rows=dataset.rows[rows])


@dataclass(frozen=True)
class DataOptions:
    """Where the data are, and how to read them. A program may give columns beside its times."""

    data: Any
    options: ReadOptions
    records: str | None = None
    sampling: str | None = None
    on_test: int | None = None
    status: Any = None
    count: Any = None
    entry: Any = None

    def load(self, wanted: Covariates | None = None) -> Dataset:
        beside = {"status": self.status, "count": self.count, "entry": self.entry}
        beside = {name: column for name, column in beside.items() if column is not None}
        if not isinstance(self.data, str | PathLike):
            dataset = from_columns(named_columns(self.data) | beside, self.options, wanted)
        elif beside:
            raise InputError(f"a file brings its own columns. Put {', '.join(beside)} in the file.")
        else:
            dataset = read_data(str(self.data), self.options, wanted)
        dataset = _as_records(dataset, self.records) if self.records else dataset
        return _as_planned(dataset, self.sampling, self.on_test)
