"""Read the cell metadata of a sheet from xlsx, ods and xls workbooks.

The library that reads the values does not report hidden rows, formulas or number formats. For
speed, the XML of an xlsx sheet is searched with regular expressions and is not parsed.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from html import unescape
from itertools import product
from xml.etree import ElementTree

from lifebayes.errors import InputError
from lifebayes.io.cell_metadata import CellMetadata, Place
from lifebayes.io.datetimes import SECONDS, as_duration
from lifebayes.io.number_formats import censoring_marks, may_show_censoring, shows_only_time

_FILLED_BEYOND_Z = re.compile(rb'<c [^>]*?r="([A-Z]{2,3})(\d+)"[^>]*(?<!/)>(?!</c>)')
_HIDDEN_ROW = re.compile(rb'<row (?=[^>]*hidden="(?:1|true)")[^>]*?\br="(\d+)"')
_FORMULA_OR_ERROR = re.compile(
    rb'<c ((?:[^>]*t="e"[^>]*|[^>]*(?<!/)(?=><f)))>'
    rb"(?:<f[^>]*/>|<f[^>]*>([^<]*)</f>)?(?:<v>([^<]*)</v>)?"
)
_STYLED_NUMBER = re.compile(
    rb'<c(?=[^>]* s="(\d+)")(?![^>]* t="[^n])[^>]* r="([A-Z]+)(\d+)"[^>]*(?<!/)>\s*'
    rb"(?:<f[^>]*/>|<f[^>]*>[^<]*</f>)?\s*<v>(-?\d*\.?\d+(?:[eE][-+]?\d+)?)</v>"
)
_CALCULATE_ON_LOAD = re.compile(rb'fullCalcOnLoad="(1|true)"')
# The built-in number formats, by their ids, that show a time without a date.
_BUILT_IN_TIMES = dict.fromkeys(("18", "19", "20", "21", "45", "47"), "h:mm:ss")
_MAX_DURATION_DAYS = 20_000  # A larger value is a date since 1954, of which only the time is shown.
_SHOWS_MARK = rb"[+*S)]</text:p>|<text:p>(&[lg]t;|>|\xe2\x89)|(?i:susp|cens)"
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_MAX_SHEET_ROWS, _MAX_SHEET_COLUMNS = 1_048_576, 16_384  # the size of an Excel sheet


def _column_index(letters: str) -> int:
    """Return the index of a column from its letters: 0 for A, and 26 for AA."""
    return sum((ord(c) - 64) * 26**k for k, c in enumerate(reversed(letters))) - 1


def _is_total(formula: str, place: Place) -> bool:
    """Return whether a formula refers to a range of its own column, or sums up a table's."""
    ranges = re.findall(r"\b([A-Z]{1,3})(\d+):\.?\1(\d+)", formula.replace("$", ""))
    over_table = re.match(r"(SUBTOTAL|SUM|AVERAGE)\(.*\[[^@#]*\]\)$", formula)
    return bool(over_table) or any(_column_index(c) == place[1] and a != b for c, a, b in ranges)


def _sheet_xml(archive: zipfile.ZipFile, name: str) -> bytes:
    """Return the XML of a named sheet of an xlsx file, without any namespace prefix."""
    book, links = (
        ElementTree.fromstring(archive.read(f"xl/{part}"))
        for part in ("workbook.xml", "_rels/workbook.xml.rels")
    )
    sheet = next(item for item in book.iterfind(".//{*}sheet") if item.get("name") == name)
    key = next(value for attribute, value in sheet.items() if attribute.endswith("}id"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
    xml = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    if prefix := re.search(rb"<(\w+:)worksheet", xml[:1000]):
        xml = xml.replace(b"<" + prefix[1], b"<").replace(b"</" + prefix[1], b"</")
    return xml


def _check_size(xml: bytes, limit: int) -> None:
    """Refuse a sheet that would exceed `limit` cells before it is loaded.

    A sheet is loaded as the rectangle around its filled cells, so one stray cell can make it huge.
    """
    last = max(xml.rfind(b"</v>"), xml.rfind(b"</is>"), 0)
    row = re.compile(rb'<row [^>]*?r="(\d+)"').match(xml, max(xml.rfind(b"<row ", 0, last), 0))
    height = int(row[1]) if row else 0
    if height * _MAX_SHEET_COLUMNS <= limit:
        return
    for match in _FILLED_BEYOND_Z.finditer(xml):
        if height * (_column_index(match[1].decode()) + 1) > limit:
            raise InputError(
                f"its {height:,} rows reach out to cell {(match[1] + match[2]).decode()}, which "
                f"passes the limit of {limit:,} cells. Clear stray cells, or save the data as CSV."
            )


def _cell_formats(archive: zipfile.ZipFile) -> list[str]:
    """Return the number format of each cell style of an xlsx file, or "" if it does not matter."""
    if "xl/styles.xml" not in archive.namelist():
        return []
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    custom = styles.iterfind("{*}numFmts/{*}numFmt")
    codes = _BUILT_IN_TIMES | {one.get("numFmtId", ""): one.get("formatCode", "") for one in custom}
    return [codes.get(xf.get("numFmtId", ""), "") for xf in styles.iterfind("{*}cellXfs/{*}xf")]


def _matters(number_format: str) -> bool:
    return may_show_censoring(number_format) or shows_only_time(number_format)


def _add_format(metadata: CellMetadata, place: Place, number_format: str, value: float) -> None:
    """Record a format that shows a censoring mark, or the duration that a time format stands for.

    A duration of a day or more under h:mm:ss would otherwise be read as a date near 1900.
    """
    if not shows_only_time(number_format):
        metadata.formats[place] = number_format
    elif 1 <= value < _MAX_DURATION_DAYS:
        metadata.texts[place] = as_duration(round(value * SECONDS["days"], 3))


def _add_xlsx_formats(archive: zipfile.ZipFile, xml: bytes, metadata: CellMetadata) -> None:
    formats = {k: code for k, code in enumerate(_cell_formats(archive)) if _matters(code)}
    if not formats:
        return
    for style, letters, row, value in _STYLED_NUMBER.findall(xml):
        if int(style) in formats:
            place = int(row) - 1, _column_index(letters.decode())
            _add_format(metadata, place, formats[int(style)], float(value))


def _add_formulas_and_errors(xml: bytes, metadata: CellMetadata, awaits_calculation: bool) -> None:
    """Record the error values, uncalculated formulas and totals of an xlsx sheet.

    Some libraries that write workbooks store 0 as the result of every formula, and ask the
    spreadsheet program to calculate them on loading. `awaits_calculation` is that request.
    """
    formulas, results, uncalculated = {}, set(), set()
    for match in _FORMULA_OR_ERROR.finditer(xml):
        attributes, formula, value = (unescape((part or b"").decode()) for part in match.groups())
        reference = re.search(r'\br="([A-Z]+)(\d+)"', attributes)
        if not reference:
            continue
        place = int(reference[2]) - 1, _column_index(reference[1])
        if 't="e"' in attributes:
            metadata.texts[place] = value or "#VALUE!"
        else:
            formulas[place] = formula
            results.add(value)
            if not (value or 't="str"' in attributes or "inlineStr" in attributes):
                uncalculated.add(place)
        if _is_total(formula, place):
            metadata.totals.add(place)
    metadata.uncalculated.update(
        formulas if awaits_calculation and results == {"0"} else uncalculated
    )
    metadata.texts.update({place: f"={formulas[place]}" for place in metadata.uncalculated})


def xlsx_metadata(archive: zipfile.ZipFile, name: str, limit: int) -> CellMetadata:
    """Return the metadata of an xlsx sheet, which may have at most `limit` cells."""
    xml = _sheet_xml(archive, name)
    _check_size(xml, limit)
    metadata = CellMetadata()
    # A search for plain bytes is much faster than the regular expression that it guards.
    if b"hidden=" in xml:
        metadata.hidden.update(int(row) - 1 for row in _HIDDEN_ROW.findall(xml))
    if b"<f" in xml or b't="e"' in xml:
        awaits_calculation = bool(_CALCULATE_ON_LOAD.search(archive.read("xl/workbook.xml")))
        _add_formulas_and_errors(xml, metadata, awaits_calculation)
    _add_xlsx_formats(archive, xml, metadata)
    return metadata


def _repeated(
    items: Iterator[ElementTree.Element], kind: str
) -> Iterator[tuple[range, ElementTree.Element]]:
    """Yield each ODS row or cell with the indices it covers. `kind` is "rows" or "columns"."""
    start = 0
    for item in items:
        stop = start + int(item.get(f"{_TABLE}number-{kind}-repeated", 1))
        yield range(start, stop), item
        start = stop


def ods_metadata(archive: zipfile.ZipFile, name: str) -> CellMetadata:
    """Return the metadata of an ODS sheet. The XML is parsed only if it seems to have any."""
    metadata, xml = CellMetadata(), archive.read("content.xml")
    if not re.search(rb'visibility=|-spanned=|:formula=|value-type="error"|' + _SHOWS_MARK, xml):
        return metadata
    tables = ElementTree.fromstring(xml).iter(f"{_TABLE}table")
    table = next(table for table in tables if table.get(f"{_TABLE}name") == name)
    for rows, row in _repeated(table.iter(f"{_TABLE}table-row"), "rows"):
        if row.get(f"{_TABLE}visibility", "visible") != "visible":
            metadata.hidden.update(rows[:_MAX_SHEET_ROWS])
        for columns, cell in _repeated(iter(row), "columns"):
            place, formula = (rows.start, columns.start), cell.get(f"{_TABLE}formula", "")
            down, across = (
                int(cell.get(f"{_TABLE}number-{k}-spanned", 1)) for k in ("rows", "columns")
            )
            if down * across > 1:
                metadata.merged.append((place, (place[0] + down - 1, place[1] + across - 1)))
            if "error" in cell.attrib.values():
                metadata.texts[place] = "".join(cell.itertext()) or "#VALUE!"
            if _is_total(formula, place):
                metadata.totals.add(place)
            if "float" in cell.attrib.values():
                before, after = censoring_marks("".join(cell.itertext()))
                if before or after:  # record the Excel format that would display the same
                    number_format = f'"{before}"0"{after}"'
                    metadata.formats.update(dict.fromkeys(product(rows, columns), number_format))
    return metadata


def xls_metadata(content: bytes, name: str) -> CellMetadata:
    """Return the metadata of a sheet in the binary format of Excel 97 to 2003."""
    import xlrd

    book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO())
    sheet = book.sheet_by_name(name)
    metadata = CellMetadata({i for i, row in sheet.rowinfo_map.items() if row.hidden})
    used = (book.format_map[xf.format_key].format_str or "" for xf in book.xf_list)
    formats = {k: number_format for k, number_format in enumerate(used) if _matters(number_format)}
    for i in range(sheet.nrows):
        for j, cell in enumerate(sheet.row(i)):
            if cell.ctype == xlrd.XL_CELL_ERROR:
                metadata.texts[i, j] = xlrd.error_text_from_code.get(cell.value, "#VALUE!")
            elif cell.xf_index in formats and isinstance(cell.value, float):
                _add_format(metadata, (i, j), formats[cell.xf_index], cell.value)
    return metadata
