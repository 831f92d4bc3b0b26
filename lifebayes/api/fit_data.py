"""Load the data that are given to `lifebayes.fit`, and apply a record or censoring scheme."""

from dataclasses import dataclass, replace
from numbers import Integral
from os import PathLike, fspath
from typing import Any

import numpy as np

from lifebayes.call_syntax import canonical, parse
from lifebayes.errors import InputError, excerpt, in_file, pluralize, unknown_name_error
from lifebayes.io.data import (
    CovariateSelector,
    Dataset,
    ReadOptions,
    from_columns,
    named_columns,
    read_data,
)
from lifebayes.samples.observations import Observations, extract_records
from lifebayes.samples.sample import Records
from lifebayes.samples.scheme_observations import under_scheme

# Counts are held as doubles, which represent every whole number up to about 9e15.
MAX_ON_TEST = 10**15


def _as_records(dataset: Dataset, word: str) -> Dataset:
    """Keep the lower or upper record values of a series, as `word` says."""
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
        opposite_records = extract_records(data.left, "upper" if kind == "lower" else "lower")
        if len(opposite_records) == data.n > 2:
            raise InputError(
                f"only the first value is one of the {kind} records, as the series is sorted the "
                "other way. List the values in the order in which they were observed."
            )
    notes = []
    if len(records) < data.n:
        notes.append(f"records extracted from {pluralize(data.n, 'value')}")
    first_row = {value: row for row, value in reversed(list(enumerate(data.left)))}
    return replace(
        dataset,
        observations=Observations.complete(records, kind),
        notes=(*dataset.notes, *notes),
        rows=dataset.rows[[first_row[value] for value in records]],
    )


def _checked_count(on_test: object) -> int:
    if isinstance(on_test, Integral) and 1 <= int(on_test) <= MAX_ON_TEST:
        return int(on_test)
    raise InputError(f"--on-test must be a whole number from 1 up, not {excerpt(on_test)}.")


def _under_scheme(dataset: Dataset, sampling: str | None, on_test: object) -> Dataset:
    """Read a list of failure times as the outcome of a censoring scheme, if one is given.

    The scheme adds the right-censored units that the list leaves out.
    """
    n_on_test = None if on_test is None else _checked_count(on_test)
    if sampling is None:
        if on_test is not None:
            raise InputError("--on-test needs the scheme. Add one, as in --sampling 'type1(100)'.")
        return dataset
    data, name = dataset.observations, parse(sampling).name
    record_type = name.removesuffix("_records")
    if name.endswith("_records") and on_test is None and data.records in (None, record_type):
        return _as_records(dataset, name)
    if name.endswith("_records") or data.records:
        raise InputError(
            "record values cannot be combined with a censoring scheme. Give either --records, "
            "or --sampling and --on-test."
        )
    with in_file(dataset.source):
        censored = under_scheme(data, sampling, n_on_test)
    # Messages cite rows of the file. A censored unit has none, so it takes the row of the failure
    # at which it was removed, or of the last failure before that.
    order = np.argsort(data.right, kind="stable")
    times = np.where(censored.right < np.inf, censored.right, censored.left)
    rows = order[np.maximum(np.searchsorted(data.right[order], times, "right") - 1, 0)]
    notes = (*dataset.notes, censored.description)
    warnings = tuple(text for text in dataset.warnings if text not in dataset.survivor_warnings)
    return replace(
        dataset, observations=censored, notes=notes, warnings=warnings, rows=dataset.rows[rows]
    )


def _is_open_file(data: Any) -> bool:
    return callable(getattr(data, "read", None))


@dataclass(frozen=True)
class DataOptions:
    """Where the data are, and how to read them.

    `data` is a path, an open file, or times in memory. In the last case `status`, `count` and
    `entry` may be further columns of the same length.
    """

    data: Any
    options: ReadOptions
    records: str | None = None
    sampling: str | None = None
    on_test: int | None = None
    status: Any = None
    count: Any = None
    entry: Any = None

    def load(self, wanted: CovariateSelector | None = None) -> Dataset:
        """Read the data. `wanted` picks the covariate columns from the table's headings."""
        extra_columns = {"status": self.status, "count": self.count, "entry": self.entry}
        extra_columns = {
            name: column for name, column in extra_columns.items() if column is not None
        }
        is_path = isinstance(self.data, str | PathLike)
        if not (is_path or _is_open_file(self.data)):
            dataset = from_columns(named_columns(self.data) | extra_columns, self.options, wanted)
        elif extra_columns:
            raise InputError(
                f"{', '.join(extra_columns)} cannot be given beside a file. "
                "Add the column to the file."
            )
        else:
            dataset = read_data(fspath(self.data) if is_path else self.data, self.options, wanted)
        if self.records:
            dataset = _as_records(dataset, self.records)
        return _under_scheme(dataset, self.sampling, self.on_test)
