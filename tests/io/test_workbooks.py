"""Spreadsheets, and what they know beyond their cells' values."""

import re
import zipfile
from datetime import date, timedelta

import openpyxl
import pytest
import xlwt
from odf import opendocument, table, text
from support import close, fit

import lifebayes
from lifebayes.io.data import read_data

ROWS = [["Hours", "Status"], [1.5, "F"], [2.25, "S"], [4, "F"], [10.5, "F"], [12.25, "S"]]
RATE = 3 / 30.5  # failures over total time


def xlsx(path, rows, hidden=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for i in hidden:
        book.active.row_dimensions[i + 1].hidden = True
    book.save(path)
    return book


def xls(path, rows, hidden=()):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for i, row in enumerate(rows):
        for j, value in enumerate(row):
            sheet.row(i).set_cell_error(j, value) if value == "#DIV/0!" else sheet.write(
                i, j, value
            )
        sheet.row(i).hidden = i in hidden
    book.save(path)


def ods(path, rows, hidden=()):
    book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="Data")
    for i, values in enumerate(rows):
        row = table.TableRow(visibility="filter" if i in hidden else "visible")
        for value in values:
            typed = {"valuetype": "float", "value": value}
            cell = table.TableCell(**({"valuetype": "string"} if isinstance(value, str) else typed))
            cell.addElement(text.P(text=str(value)))
            row.addElement(cell)
        sheet.addElement(row)
    book.spreadsheet.addElement(sheet)
    book.save(path)


def rewritten(path, pattern, replacement):
    """openpyxl cannot write a formula's saved value."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, re.sub(pattern, replacement, content))


@pytest.mark.parametrize("write", [xlsx, xls, ods])
def test_each_format(write, tmp_path):
    write(path := tmp_path / f"a.{write.__name__}", ROWS)
    assert fit(path, "exponential")["rate"].estimate == close(RATE) and not read_data(path).warnings
    write(path, ROWS, hidden=[2])
    assert "(line 3): hidden" in read_data(path).warnings[0]
    write(path, [["left", "right"], [1, 2], [3, "#DIV/0!"]])
    with pytest.raises(lifebayes.InputError, match=r"line 3.*#DIV/0!"):
        read_data(path)


def test_formulas(tmp_path):
    xlsx(path := tmp_path / "a.xlsx", [["left", "right"], [1, 1], [3, '=IF(A3>2,"",A3)']])
    with pytest.raises(lifebayes.InputError, match=r"line 3.*formula"):  # it was never calculated
        read_data(path)
    rewritten(path, rb'<c r="B3">', b'<c r="B3" t="str">')  # it gave empty text
    assert fit(path, "exponential")["rate"].estimate == close(1 / 4)
    xlsx(path, [["time"], [1], [4], [7], ["=AVERAGE(A2:A4)"]])
    rewritten(path, rb"</f><v ?/>|</f><v></v>", b"</f><v>4</v>")
    with pytest.raises(lifebayes.InputError, match=r"line 5\) sums up"):
        read_data(path)


def test_dates_durations_and_text(tmp_path):
    start = date(2020, 1, 1)
    for rows in (
        [["Fitted", "Failed"], *([start, start + timedelta(days=d)] for d in (10, 30))],
        [["Run"], [timedelta(hours=10)], [timedelta(hours=30)]],
        [["Hours"], ["9,5"], [30.5]],
    ):
        xlsx(tmp_path / "a.xlsx", rows)
        assert fit(tmp_path / "a.xlsx", "exponential")["rate"].estimate == close(2 / 40)


def test_only_filled_cells_make_a_sheet_large(tmp_path):
    book = xlsx(path := tmp_path / "a.xlsx", [["time"], *([k] for k in range(1, 2001))])
    for k in range(1, 2001):
        book.active.cell(k, 16_384).number_format = "0.0"
    book.save(path)
    assert read_data(path).observations.n == 2000
    book.active.cell(5, 16_384).value = 1
    book.save(path)
    with pytest.raises(lifebayes.InputError, match=r"XFD5.*limit"):
        read_data(path)


@pytest.mark.parametrize(
    ("form", "failures"),
    [
        ('0"+"', 2),
        ("#,##0.0\\+", 2),
        ('">"General', 2),
        ('[Red]0" (S)"', 2),
        ('[>=50]0"+";0', 3),
        ('[>=40]0"+";0', 2),
        ('0" s"', 3),
        ("+0;-0", 3),
        ("0.00E+00", 3),
        ("_(* #,##0_)", 3),
    ],
)
def test_a_mark_that_only_the_number_format_shows(form, failures, tmp_path):
    book = xlsx(tmp_path / "a.xlsx", [["time"], [12], [30], [45.25]])
    book.active["A4"].number_format = form
    book.save(tmp_path / "a.xlsx")
    sheet = (book := xlwt.Workbook()).add_sheet("Data")
    for i, value in enumerate(["time", 12, 30, 45.25]):
        sheet.write(i, 0, value, xlwt.easyxf(num_format_str=form if i == 3 else "General"))
    book.save(tmp_path / "a.xls")
    for name in ("a.xlsx", "a.xls"):  # the rate is the failures over the total time
        assert fit(tmp_path / name, "exponential")["rate"].estimate == close(failures / 87.25)


def test_an_ods_cell_keeps_what_it_shows(tmp_path):
    ods(path := tmp_path / "a.ods", [["time"], [12], [30], [45.25]])
    rewritten(path, rb"<text:p>45.25<", b"<text:p>45+<")
    assert fit(path, "exponential")["rate"].estimate == close(2 / 87.25)
