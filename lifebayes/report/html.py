"""Write tables and reports as self-contained HTML pages.

Every text passes through `_escape`, so that nothing that a user wrote can become markup. The style
sheet and the script are in `templates/`.
"""

import re
from base64 import b64encode
from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import Path

from lifebayes.errors import printable
from lifebayes.report.document import (
    EmbeddedFigure,
    Equation,
    Heading,
    Items,
    Part,
    Report,
    WarningNote,
)
from lifebayes.report.judged_tables import JudgedTable, OutcomeTable
from lifebayes.report.table import Span, Table
from lifebayes.report.text import (
    Number,
    Segment,
    StyledText,
    Verdict,
    convert_cells,
    is_plain_number,
    segments_of,
)
from lifebayes.version import __version__

# A longer text wraps, so it adds no more than this many characters to the width of its column.
_WRAP_LENGTH = 30
# The space between two columns, in characters.
_COLUMN_GAP = 2

_INFINITY = re.compile(r"\binf\b")
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&#34;", "'": "&#39;"})
# The HTML tag for each style of a `Segment`. A "rank" is the superscript that ranks an estimator,
# and "best" marks the best value of a comparison.
_STYLE_TAGS = {"sub": "sub", "sup": "sup", "rank": "sup", "best": "b", "code": "code"}
# The labels of the radio buttons that select which numbers an audited table shows.
_VIEWS = {
    "computed": "Computed",
    "printed": "Printed in the paper",
    "both": "Printed above computed",
}
_FEWEST_LINKED_SECTIONS = 4  # a page with this many sections gets a list of links to them
_TEMPLATES = Path(__file__).with_name("templates")


def _escape(text: str) -> str:
    return printable(text).translate(_ENTITIES)


def _class_attribute(name: str, applies: object = True) -> str:
    return f' class="{_escape(name)}"' if applies else ""


def _styled(segment: Segment) -> str:
    """Return a piece of text with its style and its link."""
    text = _escape(segment.text)
    if tag := _STYLE_TAGS.get(segment.style):
        text = f"<{tag}>{text}</{tag}>"
    elif segment.style not in ("", "parameters"):
        text = f'<span class="outcome {_escape(segment.style)}">{text}</span>'
    return f'<a href="{_escape(segment.link)}">{text}</a>' if segment.link else text


def _audited_cell(computed: str, verdict: Verdict) -> str:
    """Return both numbers of an audited cell. The style sheet shows those that the reader selects.

    The tooltip lists the facts about the cell, one to a line, and select.js reads them from there.
    """
    tooltip = "\n".join(_escape(f"{label}: {text}") for label, text in verdict.facts)
    # A mark is the superscript symbol for a verdict. When both numbers are shown, the style sheet
    # hides the mark of the computed one unless it differs from that of the printed one ("own").
    mark_class = _class_attribute("own", verdict.computed_mark != verdict.printed_mark)
    return (
        f'<span class="cell {_escape(verdict.category)}" tabindex="0" title="{tooltip}">'
        f'<span class="printed">{_escape(verdict.printed)}'
        f"<sup>{_escape(verdict.printed_mark)}</sup></span>"
        f'<span class="computed">{computed}'
        f"<sup{mark_class}>{_escape(verdict.computed_mark)}</sup></span></span>"
    )


@lru_cache(maxsize=4096)
def _segment(segment: Segment) -> str:
    if segment.text == "\n":
        return "<br/>"
    # `check` is the verdict on an audited cell, and is None for any other text.
    return _audited_cell(_styled(segment), segment.check) if segment.check else _styled(segment)


def _html_text(text: str) -> str:
    """Return styled text as inline HTML."""
    if is_plain_number(text):
        return text
    segments = segments_of(text)
    if isinstance(text, Number):
        segments = tuple(one._replace(text=_INFINITY.sub("∞", one.text)) for one in segments)
    return "".join(map(_segment, segments))


def _header_rows(table: Table) -> Iterator[list[tuple[Span, int]]]:
    """Yield each row of the header as pairs of a heading and its rowspan.

    A heading with nothing below it extends down to the body of the table.
    """
    levels = table.heading_lines
    # These are the pairs (header row, column) that a heading from a higher row extends over.
    covered: set[tuple[int, int]] = set()
    for level, spans in enumerate(table.spans):
        row = []
        for span in spans:
            if (level, span.start) in covered:
                continue
            columns = range(span.start, span.start + span.columns)
            below = [(lower, k) for lower in range(level + 1, len(levels)) for k in columns]
            if any(levels[lower][k] for lower, k in below):
                row.append((span, 1))
            else:
                covered.update(below)
                row.append((span, len(levels) - level))
        yield row


def _width_in_characters(table: Table) -> int:
    """Estimate a table's width, from which the print style chooses a font size that fits."""

    def length(cell: str) -> int:
        if not isinstance(cell, StyledText):
            return len(cell)
        total = 0
        for segment in cell.segments:
            if segment.check:  # It may show either number, followed by a mark.
                total += max(len(segment.text), len(segment.check.printed)) + 1
            else:
                total += len(segment.text)
        return total

    longest_words = [max(text.split(), key=len, default="") for text in table.heading_lines[-1]]
    lengths = convert_cells(length, [longest_words, *table.text_rows])
    widths = (min(max(column), _WRAP_LENGTH) for column in zip(*lengths, strict=True))
    return sum(width + _COLUMN_GAP for width in widths)


def anchor_of(heading: str) -> str:
    """Return the anchor that Markdown viewers give a heading, so that one link serves both."""
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")


def _anchors(parts: Sequence[object]) -> dict[int, str]:
    """Give each heading a unique anchor, indexed by its position among the parts."""
    anchors: dict[int, str] = {}
    for k, part in enumerate(parts):
        if isinstance(part, Heading):
            name = anchor_of(part.text)
            anchors[k] = f"{name}-{k}" if not name or name in anchors.values() else name
    return anchors


def _header_lines(table: Table) -> Iterator[str]:
    for row in _header_rows(table):
        cells = []
        for span, rowspan in row:
            attributes = f' colspan="{span.columns}"' if span.columns > 1 else ""
            attributes += f' rowspan="{rowspan}"' if rowspan > 1 else ""
            attributes += _class_attribute("words", not table.numeric[span.start])
            cells.append(f"<th{attributes}>{_html_text(span.text)}</th>")
        yield f"<tr>{''.join(cells)}</tr>"


def _body_column(table: Table, column: int, cells: Sequence[str]) -> list[str]:
    """Return the elements for the cells of one displayed column."""
    # Of the columns of row labels (`stubs`), the first `sections` are shown as subheadings instead.
    label_columns = table.stubs - table.sections
    tag = "th" if column < label_columns else "td"
    is_numeric = table.numeric[column]
    heading = ""  # A narrow screen shows it beside each value of an OutcomeTable.
    if isinstance(table, OutcomeTable):
        heading = f' data-heading="{_escape(table.flat_headings[column])}"'

    def element(cell: str) -> str:
        if is_numeric:
            return f"<{tag}{heading}>{_html_text(cell)}</{tag}>"
        kind = "words long" if len(cell) > _WRAP_LENGTH else "words"
        return f'<{tag} class="{kind}">{_html_text(cell)}</{tag}>'

    return convert_cells(element, [cells])[0]


def _body_lines(table: Table) -> Iterator[str]:
    columns = zip(*(line.cells for line in table.lines), strict=True)
    elements = [_body_column(table, k, cells) for k, cells in enumerate(columns)]
    for line, row in zip(table.lines, zip(*elements, strict=True), strict=True):
        if line.section:
            heading = f'<th colspan="{len(row)}"><div>{_html_text(line.section)}</div></th>'
            yield f'<tr class="section">{heading}</tr>'
        group = _class_attribute("group", line.opens_group and not line.section)
        yield f"<tr{group}>{''.join(row)}</tr>"


def _grid_lines(table: Table, classes: str = "scroll") -> list[str]:
    """Return the headings and cells of a table, in a box that scrolls if it is too wide."""
    return [
        f'<div class="{classes}" style="--characters: {_width_in_characters(table)}">',
        *("<table>", "<thead>", *_header_lines(table), "</thead>"),
        *("<tbody>", *_body_lines(table), "</tbody>", "</table>"),
        "</div>",
    ]


def _note(text: str) -> str:
    return f'<p class="note">{_html_text(text)}</p>'


def _audited_table_lines(table: JudgedTable, name: str) -> Iterator[str]:
    """Yield an audited table with its radio buttons, its key of colours and its findings.

    `name` distinguishes this table's radio buttons from those of the other tables on the page.
    """
    yield '<div class="switch" role="radiogroup" aria-label="Values to show">'
    for view, label in _VIEWS.items():
        checked = ' checked="checked"' if view == table.first_view else ""
        yield f'<label><input type="radio" name="{name}" value="{view}"{checked}/>{label}</label>'
    yield "</div>"
    if table.all_columns:
        yield from _grid_lines(table, "scroll columns-with-values")
        yield from _grid_lines(table.all_columns, "scroll all-columns")
    else:
        yield from _grid_lines(table)
    yield from (_note(note) for note in table.notes if note != table.legend)
    yield '<p class="note key">The printed number:'
    for category, meaning in table.key:
        yield f"<span{_class_attribute(category)}>{_escape(meaning)}</span>"
    yield "</p>"
    findings: dict[str, str] = {}  # the name of each finding, by its explanation
    for verdict in (table.all_columns or table).checks:
        if verdict.explanation:
            findings.setdefault(verdict.explanation, verdict.finding)
    if findings:
        yield from ('<details class="note"><summary>Findings in this table</summary>', "<dl>")
        for explanation, finding in findings.items():
            yield f"<dt>{_html_text(finding)}</dt><dd>{_html_text(explanation)}</dd>"
        yield from ("</dl>", "</details>")


def _table_lines(table: Table, name: str) -> Iterator[str]:
    classes = "table journal" if table.journal else "table"
    yield f'<figure class="{classes}{" outcomes" if isinstance(table, OutcomeTable) else ""}">'
    if table.title:
        yield f"<figcaption>{_html_text(table.title)}</figcaption>"
    if isinstance(table, JudgedTable):
        yield from _audited_table_lines(table, name)
    else:
        yield from _grid_lines(table)
        yield from map(_note, table.notes)
    yield "</figure>"


def as_html(table: Table) -> str:
    """Render one table without a style sheet, for display in a notebook."""
    return "\n".join([*_table_lines(table, ""), ""])


def _part_lines(part: Part, position: int, anchor: str) -> list[str]:
    """Return one part of a report as lines of HTML."""
    match part:
        case Table():
            return list(_table_lines(part, f"view{position + 1}"))
        case Heading(text, level):
            return [f'<h{level} id="{_escape(anchor)}">{_html_text(text)}</h{level}>']
        case Items(lines):
            return ["<ul>", *(f"<li>{_html_text(line)}</li>" for line in lines), "</ul>"]
        case WarningNote(text):
            return [f'<p class="caution">{_html_text(text)}</p>']
        case Equation(text, _, mathml) if mathml:
            formula = f'<math display="block" alttext="{_escape(text)}">{mathml}</math>'
            return [f'<div class="scroll">{formula}</div>']
        case Equation(text):
            return [f"<p><code>{_html_text(text)}</code></p>"]
        case EmbeddedFigure(caption, png):
            source = f"data:image/png;base64,{b64encode(png).decode()}"
            return [
                f'<figure><img alt="{_escape(caption)}" src="{source}"/>',
                f'<figcaption class="note">{_html_text(caption)}</figcaption></figure>',
            ]
    return [f"<p>{_html_text(part)}</p>"]


def _report_lines(parts: Sequence[Part]) -> Iterator[str]:
    """Yield the parts of a report. The links to its sections follow the opening summary."""
    anchors = _anchors(parts)
    sections = {
        position: part.text
        for position, part in enumerate(parts)
        if isinstance(part, Heading) and part.level == 2
    }
    for position, part in enumerate(parts):
        if len(sections) >= _FEWEST_LINKED_SECTIONS and position == min(sections):
            yield "<nav>"
            for start, title in sections.items():
                yield f'<a href="#{_escape(anchors[start])}">{_escape(title)}</a>'
            yield "</nav>"
        yield from _part_lines(part, position, anchors.get(position, ""))


def _template(name: str) -> str:
    return (_TEMPLATES / name).read_text(encoding="utf-8").removesuffix("\n")


def page(report: Report) -> str:
    """Render a report as a complete HTML document."""
    lines = [
        *("<!DOCTYPE html>", '<html lang="en">', "<head>", '<meta charset="utf-8"/>'),
        '<meta name="viewport" content="width=device-width, initial-scale=1"/>',
        f"<title>{_escape(report.title)}</title>",
        '<link rel="icon" href="data:,"/>',
        *("<style>", _template("page.css"), "</style>", "</head>", "<body>", "<main>"),
        f"<h1>{_html_text(report.title)}</h1>",
        *_report_lines(report.parts),
        f'<footer class="note">Made with lifebayes {__version__}.</footer>',
        "</main>",
    ]
    if any(isinstance(part, JudgedTable) for part in report.parts):
        lines += [
            '<aside id="selected" aria-live="polite" hidden="hidden">'
            '<button type="button">Close</button><dl></dl><p></p></aside>',
            *("<script>", _template("select.js"), "</script>"),
        ]
    return "\n".join([*lines, "</body>", "</html>", ""])
