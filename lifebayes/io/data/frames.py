"""Convert Python lists, arrays, dicts and data frames to a data table."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from lifebayes.errors import InputError
from lifebayes.io.data.columns import Cells, Column, DataTable
from lifebayes.io.vocabulary import hints
from lifebayes.io.workbooks import cell_text


def _cells(name: str, values: Any) -> Cells:
    try:
        masked = np.ma.isMA(values)
        array = np.ma.filled(values.astype(float), np.nan) if masked else np.asarray(values)
    except ValueError:
        array = np.empty(())
    if array.ndim != 1 or not len(array) or array.dtype.kind == "c":
        raise InputError(
            f"{name} must be a flat, non-empty list or array of plain numbers. "
            "Give several columns as a dict or a data frame."
        )
    if array.dtype.kind in "biuf":
        return array
    if array.dtype.kind in "mM":
        array = array.astype(f"{array.dtype.kind}8[us]")  # which become Python's own types
    return list(map(cell_text, array.tolist()))


def _padded(cells: Cells, rows: int) -> Cells:
    if isinstance(cells, np.ndarray) and len(cells) < rows:
        return np.r_[cells, np.full(rows - len(cells), np.nan)]
    return cells


def named_columns(data: Any) -> dict[Any, Any]:
    """The columns of whatever a program calls its data. An index with a name is one of them."""
    if isinstance(data, np.ndarray) and data.dtype.names:
        return {name: data[name] for name in data.dtype.names}
    if isinstance(data, Mapping):
        return dict(data)
    if isinstance(data, list | tuple) and data and all(isinstance(row, Mapping) for row in data):
        return {name: [row.get(name) for row in data] for name in data[0]}
    index = getattr(data, "index", None)
    heading = getattr(index, "name", None)
    indexed = {heading: index} if isinstance(heading, str) else {}
    if hasattr(data, "columns"):
        return indexed | {name: data[name] for name in data.columns}
    if any(hints(name) & {"time"} for name in indexed):  # a series of counts by time
        return indexed | {getattr(data, "name", None) or "number": data}
    return {"time": data}


def table_from(columns: Mapping[Any, Any]) -> DataTable:
    named = ((str(name), values) for name, values in columns.items())
    found = [Column(name, _cells(name, values), j) for j, (name, values) in enumerate(named)]
    if len(found) == 2 and found[0].hints("fail") and found[1].hints("survive"):  # two lists
        rows = max(len(column.cells) for column in found)
        found = [replace(c, cells=_padded(c.cells, rows)) for c in found]
    if len({len(column.cells) for column in found}) != 1:
        raise InputError("the columns must be equally long, and there must be at least one.")
    return DataTable(found)
