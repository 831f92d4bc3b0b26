"""The sheets of an xlsx, xlsb, xls or ods workbook as rows of text."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta

from lifebayes.errors import InputError
from lifebayes.io.cell_metadata import CellMetadata
from lifebayes.io.datetimes import as_duration
from lifebayes.io.numbers import Stored

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _OLE))


def cell_text(value: object) -> str:
    """The value of a spreadsheet's or a program's cell, as a text file would have it."""
    if isinstance(value, str):
        return " ".join(value.split()).replace("\N{MINUS SIGN}", "-")
    if isinstance(value, float | int) and not isinstance(value, bool):
        return Stored(str(value).removesuffix(".0"))
    if isinstance(value, time):
        value = datetime.combine(date.min, value.replace(tzinfo=None)) - datetime.min
    elif isinstance(value, date) and value.year == 1900 and value.month < 3:  # hours beyond 24
        value = datetime.fromisoformat(value.isoformat()) - datetime(1899, 12, 31)
    return as_duration(value.total_seconds()) if isinstance(value, timedelta) else str(value)


@contextmanager
def _readable() -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception:  # the libraries have no common class for the ways in which a file can break
        raise InputError(
            "this is not a readable xlsx, xls or ods workbook: it may be damaged or encrypted. "
            "Save it as xlsx or CSV."
        ) from None


class Workbook:
    def __init__(self, content: bytes, most_bytes: int, most_cells: int) -> None:
        import zipfile

        from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

        self._content, self._most_cells = content, most_cells
        with _readable():
            self._zip = zipfile.ZipFile(io.BytesIO(content)) if content.startswith(_ZIP) else None
            if self._zip and sum(item.file_size for item in self._zip.infolist()) > most_bytes:
                raise InputError(
                    f"unpacked it passes the limit of {most_bytes / 1e6:g} MB. "
                    "Save the sheet as CSV."
                )
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = [s for s in self._book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        self.names = [sheet.name for sheet in sheets]
        self.visible = [s.name for s in sheets if s.visible == SheetVisibleEnum.Visible]

    def _marks(self, name: str) -> CellMetadata:
        from lifebayes.io.workbook_metadata import ods_marks, xls_marks, xlsx_marks

        if self._zip is None:
            return xls_marks(self._content, name)
        if "xl/workbook.xml" in self._zip.namelist():
            return xlsx_marks(self._zip, name, self._most_cells)
        return (
            ods_marks(self._zip, name) if "content.xml" in self._zip.namelist() else CellMetadata()
        )

    def sheet(self, name: str) -> tuple[list[list[str]], CellMetadata]:
        """The rows from the sheet's first, with a merged cell's value in each of its places."""
        from lifebayes.io.number_formats import as_shown

        with _readable():
            marks, sheet = self._marks(name), self._book.get_sheet_by_name(name)
            rows = []
            for row in sheet.to_python(skip_empty_area=False):
                filled = len(row) - row.count("")
                while len(row) > 64 + filled and row[-64:].count("") == 64:  # in strides, for speed
                    del row[-64:]
                rows.append(list(map(cell_text, row)))
            marks.merged.extend(sheet.merged_cell_ranges or ())

        def put(i: int, j: int, text: str) -> None:
            rows.extend([] for _ in range(i + 1 - len(rows)))
            rows[i].extend([""] * (j + 1 - len(rows[i])))
            rows[i][j] = text

        for (i, j), form in marks.formats.items():
            if i < len(rows) and j < len(rows[i]) and isinstance(rows[i][j], Stored):
                put(i, j, as_shown(form, rows[i][j]))
        for (i, j), text in marks.texts.items():
            put(i, j, text)
        width = max(map(len, rows), default=0)
        for (top, left), (bottom, right) in marks.merged:
            if top < len(rows) and left < len(rows[top]):
                for i in range(top, min(bottom + 1, len(rows))):
                    for j in range(left, min(right + 1, width)):
                        put(i, j, rows[top][left])
        return rows, marks
