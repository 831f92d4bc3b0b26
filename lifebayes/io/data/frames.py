"""Convert Python lists, arrays, dicts and data frames to a data table.

The libraries that define these objects are not imported. Each is recognised by its attributes.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from lifebayes.errors import InputError
from lifebayes.io.data.columns import Cells, Column, DataTable
from lifebayes.io.vocabulary import hints
from lifebayes.io.workbooks import cell_text


def _as_array(values: Any) -> np.ndarray:
    """Convert a column to an array, in which a masked value is NaN, NaT or None."""
    if not np.ma.isMA(values):
        return np.asarray(values)
    if values.dtype.kind in "biuf":
        return np.ma.filled(values.astype(float), np.nan)
    if values.dtype.kind in "mM":
        return np.ma.filled(values, values.dtype.type("NaT"))
    return np.where(np.ma.getmaskarray(values), np.array(None), values.data)


def _cells(name: str, values: Any) -> Cells:
    try:
        array = _as_array(values)
    except ValueError:  # The rows have different lengths.
        array = np.empty(())
    if array.ndim != 1 or not len(array) or array.dtype.kind == "c":
        raise InputError(
            f"{name} must be a flat, non-empty list or array of plain numbers. "
            "Give several columns as a dict or a data frame."
        )
    if array.dtype.kind in "biuf":
        return array
    if (
        array.dtype.kind in "mM"
    ):  # In microseconds, `tolist` gives Python's own date and time types.
        array = array.astype(f"{array.dtype.kind}8[us]")
    return list(map(cell_text, array.tolist()))


def _pandas_index(values: Any) -> Any:
    """Return the index of a pandas Series or DataFrame, or None for any other object."""
    return values.index if hasattr(values, "reindex") and hasattr(values, "iloc") else None


def _censored_data_columns(data: Any) -> dict[str, np.ndarray]:
    """Return the bounds in a `scipy.stats.CensoredData`, which has no public accessors."""
    exact, left, right, interval = data._uncensored, data._left, data._right, data._interval
    return {
        "left": np.r_[exact, np.full(len(left), np.nan), right, interval[:, 0]],
        "right": np.r_[exact, left, np.full(len(right), np.nan), interval[:, 1]],
    }


def _series_columns(series: Any) -> dict[Any, Any]:
    """Return a Series as times, or as counts by time if it comes from `value_counts`."""
    index, name = series.index, series.name
    heading = index.name if isinstance(index.name, str) else None
    is_numbered = index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))
    has_values_in_index = index.dtype.kind in "iufm" or hasattr(index, "categories")
    has_values_in_index = has_values_in_index or hasattr(index, "left")
    if name == "proportion" and has_values_in_index and not is_numbered:
        raise InputError(
            "the data are proportions, and a fit needs numbers of units. Call value_counts() "
            "without normalize=True."
        )
    is_counts = name == "count" and has_values_in_index and series.dtype.kind in "iu"
    if is_counts and type(index).__name__ != "RangeIndex":
        return {heading if heading and "time" in hints(heading) else "time": index, "count": series}
    if heading and "time" in hints(heading):
        return {heading: index, name or "number": series}
    return {"time": series}


def named_columns(data: Any) -> dict[Any, Any]:
    """Return the columns of any supported kind of data. An index with a name is one of them."""
    if hasattr(data, "collect") and hasattr(data, "lazy"):  # This is a polars LazyFrame.
        data = data.collect()
    if hasattr(data, "num_censored"):
        return _censored_data_columns(data)
    if hasattr(data, "column_names"):  # This is a pyarrow Table or RecordBatch.
        return {name: data[name].to_numpy(zero_copy_only=False) for name in data.column_names}
    if isinstance(data, np.ndarray) and data.dtype.names:
        return {name: data[name] for name in data.dtype.names}
    if isinstance(data, Mapping):
        return dict(data)
    if isinstance(data, list | tuple) and data and all(isinstance(row, Mapping) for row in data):
        return {name: [row.get(name) for row in data] for name in data[0]}
    index = _pandas_index(data)
    if hasattr(data, "columns"):
        has_name = index is not None and isinstance(index.name, str)
        return ({index.name: index} if has_name else {}) | {c: data[c] for c in data.columns}
    return {"time": data} if index is None else _series_columns(data)


def _paired_by_index(columns: dict[str, Any]) -> dict[str, Any]:
    """Put every pandas Series in the order of the first, by the labels of their indexes."""
    series = {name: values for name, values in columns.items() if _pandas_index(values) is not None}
    if not series:
        return columns
    first_name, first = next(iter(series.items()))
    paired = {}
    for name, values in series.items():
        if values.index.equals(first.index):
            continue
        if not (values.index.is_unique and first.index.isin(values.index).all()):
            raise InputError(
                f"the Series {first_name} and {name} have different indexes, so their rows cannot "
                "be paired. Take both from one data frame, or call .to_numpy() on each to pair "
                "them by position."
            )
        paired[name] = values.reindex(first.index)
    return columns | paired


def _padded(column: Column, rows: int) -> Column:
    missing = rows - len(column.cells)
    if isinstance(column.cells, np.ndarray):
        return replace(column, cells=np.r_[column.cells, np.full(missing, np.nan)])
    return replace(column, cells=[*column.cells, *[""] * missing])


def _are_two_lists(columns: dict[str, Any]) -> bool:
    """Return whether the columns may be the failure times and the censoring times."""
    found = list(map(hints, columns))
    if len(found) != 2 or "fail" not in found[0] or "survive" not in found[1]:
        return False
    return not Column("", _cells(*list(columns.items())[1])).is_flag


def table_from(columns: Mapping[Any, Any]) -> DataTable:
    """Return the table that has these columns."""
    named = {str(name): values for name, values in columns.items()}
    are_two_lists = _are_two_lists(named)
    if not are_two_lists:
        named = _paired_by_index(named)
    found = [
        Column(name, _cells(name, values), j) for j, (name, values) in enumerate(named.items())
    ]
    if are_two_lists:
        found = [_padded(column, max(len(c.cells) for c in found)) for column in found]
    if len({len(column.cells) for column in found}) != 1:
        raise InputError("the columns must be equally long, and there must be at least one.")
    return DataTable(found)
