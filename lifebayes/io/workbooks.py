"""Read the sheets of an xlsx, xlsb, xls or ods workbook as rows of text, with python-calamine."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from typing import Any

from lifebayes.errors import InputError
from lifebayes.io.cell_metadata import CellMetadata
from lifebayes.io.datetimes import as_duration, iso_duration
from lifebayes.io.number_formats import with_censoring_marks
from lifebayes.io.numbers import StoredNumber

# The first bytes of a zip archive (xlsx, xlsb and ods) and of an OLE container (xls).
_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_TRIM_STEP = 64  # trailing empty cells are dropped this many at a time, for speed


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _OLE))


def cell_text(value: object) -> str:
    """Return the value of a spreadsheet's or a data frame's cell as a text file would have it."""
    if isinstance(value, str):
        if value.startswith("P") and (seconds := iso_duration(value)) is not None:
            return as_duration(seconds)  # An ODS file stores a duration of a day or more so.
        return " ".join(value.split()).replace("\N{MINUS SIGN}", "-")
    if isinstance(value, float | int) and not isinstance(value, bool):
        return StoredNumber(str(value).removesuffix(".0"))
    if isinstance(value, time):
        value = datetime.combine(date.min, value.replace(tzinfo=None)) - datetime.min
    elif isinstance(value, date) and value.year == 1900 and value.month < 3:
        # A duration of more than 24 hours arrives as a date just after the spreadsheet's epoch.
        value = datetime.fromisoformat(value.isoformat()) - datetime(1899, 12, 31)
    return as_duration(value.total_seconds()) if isinstance(value, timedelta) else str(value)


@contextmanager
def _reporting_damage() -> Iterator[None]:
    """Turn any failure of the libraries that read workbooks into one clear message."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception:  # the libraries have no common class for the ways in which a file can break
        raise InputError(
            "this is not a readable xlsx, xls or ods workbook: it may be damaged or encrypted. "
            "Save it as xlsx or CSV."
        ) from None


def _row_text(row: list[Any]) -> list[str]:
    """Return a row's cells as text, after dropping most of a long tail of empty cells."""
    filled = len(row) - row.count("")
    while len(row) > _TRIM_STEP + filled and row[-_TRIM_STEP:].count("") == _TRIM_STEP:
        del row[-_TRIM_STEP:]
    return list(map(cell_text, row))


def _apply_metadata(rows: list[list[str]], metadata: CellMetadata) -> None:
    """Write censoring marks and error values into the rows, and fill each merged range."""

    def put(i: int, j: int, text: str) -> None:
        rows.extend([] for _ in range(i + 1 - len(rows)))
        rows[i].extend([""] * (j + 1 - len(rows[i])))
        rows[i][j] = text

    for (i, j), number_format in metadata.formats.items():
        if i < len(rows) and j < len(rows[i]) and isinstance(rows[i][j], StoredNumber):
            put(i, j, with_censoring_marks(number_format, rows[i][j]))
    for (i, j), text in metadata.texts.items():
        put(i, j, text)
    width = max(map(len, rows), default=0)
    for (top, left), (bottom, right) in metadata.merged:
        if top < len(rows) and left < len(rows[top]):
            for i in range(top, min(bottom + 1, len(rows))):
                for j in range(left, min(right + 1, width)):
                    put(i, j, rows[top][left])


class Workbook:
    """An open workbook. `names` lists all its worksheets, and `visible` those not hidden."""

    def __init__(self, content: bytes, max_bytes: int, max_cells: int) -> None:
        import zipfile

        from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

        self._content, self._max_cells = content, max_cells
        with _reporting_damage():
            self._zip = zipfile.ZipFile(io.BytesIO(content)) if content.startswith(_ZIP) else None
            if self._zip and sum(item.file_size for item in self._zip.infolist()) > max_bytes:
                raise InputError(
                    f"when unpacked it exceeds the limit of {max_bytes / 1e6:g} MB. "
                    "Save the sheet as CSV."
                )
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = [s for s in self._book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        self.names = [sheet.name for sheet in sheets]
        self.visible = [s.name for s in sheets if s.visible == SheetVisibleEnum.Visible]

    def _metadata(self, name: str) -> CellMetadata:
        from lifebayes.io.workbook_metadata import ods_metadata, xls_metadata, xlsx_metadata

        if self._zip is None:
            return xls_metadata(self._content, name)
        if "xl/workbook.xml" in self._zip.namelist():
            return xlsx_metadata(self._zip, name, self._max_cells)
        if "content.xml" in self._zip.namelist():
            return ods_metadata(self._zip, name)
        return CellMetadata()  # the metadata of an xlsb file cannot be read

    def sheet(self, name: str) -> tuple[list[list[str]], CellMetadata]:
        """Return the rows of a sheet, beginning with row 1, and the metadata of its cells."""
        with _reporting_damage():
            metadata, sheet = self._metadata(name), self._book.get_sheet_by_name(name)
            rows = [_row_text(row) for row in sheet.to_python(skip_empty_area=False)]
            metadata.merged.extend(sheet.merged_cell_ranges or ())
        _apply_metadata(rows, metadata)
        return rows, metadata
