"""The marks of a sheet, from the files of each kind of workbook."""

import io
import re
import zipfile
from collections.abc import Iterator
from html import unescape
from itertools import product
from xml.etree import ElementTree

from lifebayes.errors import InputError
from lifebayes.io.cell_metadata import CellMetadata, Place

_FILLED_FAR = re.compile(rb'<c [^>]*?r="([A-Z]{2,3})(\d+)"[^>]*(?<!/)>(?!</c>)')
_HIDDEN = re.compile(rb'<row (?=[^>]*hidden="(?:1|true)")[^>]*?\br="(\d+)"')
_COMPUTED = re.compile(
    rb'<c ((?:[^>]*t="e"[^>]*|[^>]*(?<!/)(?=><f)))>'
    rb"(?:<f[^>]*/>|<f[^>]*>([^<]*)</f>)?(?:<v>([^<]*)</v>)?"
)
_STYLED = re.compile(rb'<c(?=[^>]* s="(\d+)")[^>]* r="([A-Z]+)(\d+)"[^>]*(?<!/)>')
_SHOWS_MARK = rb"[+*S)]</text:p>|<text:p>(&[lg]t;|>|\xe2\x89)|(?i:susp|cens)"
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


def _column(letters: str) -> int:
    return sum((ord(c) - 64) * 26**k for k, c in enumerate(reversed(letters))) - 1


def _is_total(formula: str, place: Place) -> bool:
    ranges = re.findall(r"\b([A-Z]{1,3})(\d+):\.?\1(\d+)", formula.replace("$", ""))
    over_table = re.match(r"(SUBTOTAL|SUM|AVERAGE)\(.*\[[^@#]*\]\)$", formula)
    return bool(over_table) or any(_column(c) == place[1] and a != b for c, a, b in ranges)


def _sheet_xml(archive: zipfile.ZipFile, name: str) -> bytes:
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
    """A sheet is loaded as a rectangle, so one far cell can make it huge. Empty cells do not."""
    last = max(xml.rfind(b"</v>"), xml.rfind(b"</is>"), 0)
    row = re.compile(rb'<row [^>]*?r="(\d+)"').match(xml, max(xml.rfind(b"<row ", 0, last), 0))
    height = int(row[1]) if row else 0
    for match in _FILLED_FAR.finditer(xml) if height * 16_384 > limit else ():
        if height * (_column(match[1].decode()) + 1) > limit:
            raise InputError(
                f"its {height:,} rows reach out to cell {(match[1] + match[2]).decode()}, which "
                f"passes the limit of {limit:,} cells. Clear stray cells, or save the data as CSV."
            )


def _xlsx_formats(archive: zipfile.ZipFile, xml: bytes) -> Iterator[tuple[Place, str]]:
    from lifebayes.io.number_formats import may_mark

    if "xl/styles.xml" not in archive.namelist():
        return
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    own = styles.iterfind("{*}numFmts/{*}numFmt")
    codes = {one.get("numFmtId"): one.get("formatCode", "") for one in own}
    used = (codes.get(xf.get("numFmtId"), "") for xf in styles.iterfind("{*}cellXfs/{*}xf"))
    forms = {k: form for k, form in enumerate(used) if may_mark(form)}
    for style, letters, row in _STYLED.findall(xml) if forms else ():
        if int(style) in forms:
            yield (int(row) - 1, _column(letters.decode())), forms[int(style)]


def xlsx_marks(archive: zipfile.ZipFile, name: str, limit: int) -> CellMetadata:
    xml = _sheet_xml(archive, name)
    _check_size(xml, limit)
    marks = CellMetadata(
        {int(row) - 1 for row in _HIDDEN.findall(xml)} if b"hidden=" in xml else set()
    )
    for match in _COMPUTED.finditer(xml) if b"<f" in xml or b't="e"' in xml else ():
        attributes, formula, value = (unescape((part or b"").decode()) for part in match.groups())
        if cell := re.search(r'\br="([A-Z]+)(\d+)"', attributes):
            place = int(cell[2]) - 1, _column(cell[1])
            if 't="e"' in attributes:
                marks.texts[place] = value or "#VALUE!"
            elif not (value or 't="str"' in attributes or "inlineStr" in attributes):
                marks.texts[place] = f"={formula}"  # never calculated
            if _is_total(formula, place):
                marks.totals.add(place)
    marks.formats.update(_xlsx_formats(archive, xml))
    return marks


def _repeated(
    items: Iterator[ElementTree.Element], kind: str
) -> Iterator[tuple[range, ElementTree.Element]]:
    start = 0
    for item in items:
        stop = start + int(item.get(f"{_TABLE}number-{kind}-repeated", 1))
        yield range(start, stop), item
        start = stop


def ods_marks(archive: zipfile.ZipFile, name: str) -> CellMetadata:
    from lifebayes.io.number_formats import marks_in

    marks, xml = CellMetadata(), archive.read("content.xml")
    if not re.search(rb'visibility=|-spanned=|:formula=|value-type="error"|' + _SHOWS_MARK, xml):
        return marks
    tables = ElementTree.fromstring(xml).iter(f"{_TABLE}table")
    table = next(table for table in tables if table.get(f"{_TABLE}name") == name)
    for rows, row in _repeated(table.iter(f"{_TABLE}table-row"), "rows"):
        if row.get(f"{_TABLE}visibility", "visible") != "visible":
            marks.hidden.update(rows[:1_048_576])
        for columns, cell in _repeated(iter(row), "columns"):
            place, formula = (rows.start, columns.start), cell.get(f"{_TABLE}formula", "")
            down, across = (
                int(cell.get(f"{_TABLE}number-{k}-spanned", 1)) for k in ("rows", "columns")
            )
            if down * across > 1:
                marks.merged.append((place, (place[0] + down - 1, place[1] + across - 1)))
            if "error" in cell.attrib.values():
                marks.texts[place] = "".join(cell.itertext()) or "#VALUE!"
            if _is_total(formula, place):
                marks.totals.add(place)
            if "float" in cell.attrib.values() and any(own := marks_in("".join(cell.itertext()))):
                form = '"{}"0"{}"'.format(*own)
                marks.formats.update(dict.fromkeys(product(rows, columns), form))
    return marks


def xls_marks(content: bytes, name: str) -> CellMetadata:
    import xlrd

    from lifebayes.io.number_formats import may_mark

    book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO())
    sheet = book.sheet_by_name(name)
    marks = CellMetadata({i for i, row in sheet.rowinfo_map.items() if row.hidden})
    used = (book.format_map[xf.format_key].format_str or "" for xf in book.xf_list)
    forms = {k: form for k, form in enumerate(used) if may_mark(form)}
    for i in range(sheet.nrows):
        for j, cell in enumerate(sheet.row(i)):
            if cell.ctype == xlrd.XL_CELL_ERROR:
                marks.texts[i, j] = xlrd.error_text_from_code.get(cell.value, "#VALUE!")
            elif cell.xf_index in forms:
                marks.formats[i, j] = forms[cell.xf_index]
    return marks
