"""Write tables and figures as LaTeX for an A4 page, in the style of the booktabs package.

Each file compiles by itself with pdflatex, and can also be included in a paper with \\input.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import partial

from lifebayes.report.latex_text import latex_text
from lifebayes.report.pagination import TEXT_WIDTH, TablePiece, paginate, text_width
from lifebayes.report.table import Table
from lifebayes.report.text import convert_cells, lines_of

# Tables and figures stay where they are written, in the order of the text.
PREAMBLE = r"""\documentclass[a4paper]{article}
\usepackage{amsmath,booktabs,float,graphicx}
\usepackage[margin=2.5cm]{geometry}
\floatplacement{table}{H}\floatplacement{figure}{H}
\setlength{\belowcaptionskip}{4pt}\setlength{\parindent}{0pt}\setlength{\parskip}{5pt}
\sloppy\raggedbottom
"""
# Inside a document LaTeX has made \@nodocument a no-op, so the preamble is skipped there.
_OPENING = (
    r"""% Compile this file as it is, or \input it into a document that loads booktabs.
% If that document also loads graphicx, a table that is wider than its text is scaled down.
\expandafter\ifx\csname @nodocument\endcsname\relax\def\endoftables{}\else
"""
    + PREAMBLE
    + r"""\pagestyle{empty}\def\endoftables{\end{document}}\begin{document}\fi
"""
)
_SCALE_DOWN = (
    r"\ifdim\wd0>\linewidth\ifdefined\resizebox"
    r"\sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi\fi\usebox0"
)
_NUMBERED_TITLE = re.compile(r"(?:Table|Figure) (\d+)[.:,] (.+)")
_MAX_LABEL_LENGTH = 40


def within_line(content: str) -> str:
    """Return LaTeX that sets `content`, and scales it down if it is wider than the line."""
    return f"\\sbox0{{%\n{content}}}%\n{_SCALE_DOWN}"


def _line(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def _paragraph_box(text: str, width: float, alignment: str = r"\raggedright") -> str:
    return rf"\parbox[t]{{{width:.0f}pt}}{{{alignment} {latex_text(text)}\strut}}"


def _cell(piece: TablePiece, text: str) -> str:
    return (
        _paragraph_box(text, piece.box_width(text)) if piece.is_wrapped(text) else latex_text(text)
    )


def _head(piece: TablePiece) -> Iterator[str]:
    """Yield the lines of headings. An outer heading has a rule above the headings below it."""
    table = piece.table
    *outer, innermost = table.spans
    for spans, below in zip(outer, table.heading_lines[1:], strict=True):
        yield _line(rf"\multicolumn{{{s.columns}}}{{c}}{{{_cell(piece, s.text)}}}" for s in spans)
        ruled = [s for s in spans if s.text and below[s.start]]
        if table.journal:
            ruled = [s for s in ruled if s.columns > 1]
        if ruled:
            yield "".join(rf"\cmidrule(lr){{{s.start + 1}-{s.start + s.columns}}}" for s in ruled)
    yield _line(_cell(piece, span.text) for span in innermost)


def _section_heading(piece: TablePiece, text: str) -> str:
    available = TEXT_WIDTH - 2 * piece.font.column_padding
    if text_width(text, piece.font) > available:
        return _paragraph_box(text, available, r"\centering")
    return latex_text(text)


def _body(piece: TablePiece) -> Iterator[str]:
    """Yield the rows of a table, with the rules and section headings between them."""
    text_rows = iter(convert_cells(partial(_cell, piece), piece.table.text_rows))
    for line in piece.table.lines:
        if line.opens_group:
            yield r"\midrule"
        if line.section:
            heading = _section_heading(piece, line.section)
            yield _line([rf"\multicolumn{{{len(line.cells)}}}{{c}}{{{heading}}}"])
        rows = [list(next(text_rows)) for _ in line.stacked()]
        for k, cell in enumerate(line.cells):
            # A wrapped label extends beside the lines below it, and does not push them down.
            if len(rows) > 1 and len(lines_of(cell)) == 1 and piece.wraps_within(cell, len(rows)):
                rows[0][k] = rf"\smash{{{rows[0][k]}}}"
        yield from map(_line, rows)


def _tabular(piece: TablePiece) -> str:
    alignment = "".join("r" if numeric else "l" for numeric in piece.table.numeric)
    lines = [
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\toprule",
        *_head(piece),
        r"\midrule",
        *_body(piece),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return within_line("\n".join(lines))


def _caption(counter: str, title: str, *, continued: bool = False) -> str:
    """Return the caption of a table or a figure, as `counter` says.

    A continued table keeps the number of its first page. A title such as "Table 5. Risks" sets its
    own number. In both cases LaTeX's counter does not advance.
    """
    text, commands = latex_text(title), ""
    numbered = _NUMBERED_TITLE.fullmatch(text)
    if numbered:
        text, commands = numbered[2], rf"\renewcommand{{\the{counter}}}{{{numbered[1]}}}"
    if numbered or continued:
        commands = rf"\addtocounter{{{counter}}}{{-1}}{commands}"
    if continued:
        return rf"{commands}\caption[]{{{text} (continued)}}"
    return rf"{commands}\caption{{{text}}}"


def _label_text(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_-]+", "-", name).strip("-")


def unique_label(table: Table, used: set[str], name: str = "") -> str:
    """Return a label for a table, from `name` or else from its title, and add it to `used`."""
    stem = _label_text(name or table.title.lower()[:_MAX_LABEL_LENGTH]) or "table"
    label, count = stem, 1
    while label in used:
        count += 1
        label = f"{stem}-{count}"
    used.add(label)
    return label


def environment(table: Table, label: str) -> str:
    """Return a `table` environment for each page of a table. Its label is `tab:` and `label`."""
    notes = table.printed_notes
    pages, environments = paginate(table, notes), []
    for pieces in pages:
        font, is_first = pieces[0].font, pieces is pages[0]
        lines = [
            r"\begin{table}",
            rf"\centering{font.command}\setlength{{\tabcolsep}}{{{font.column_padding:g}pt}}",
            _caption("table", table.title, continued=not is_first),
        ]
        if is_first:
            lines.append(rf"\label{{tab:{label}}}")
        lines.append("\n\\par\\bigskip\n".join(map(_tabular, pieces)))
        for note in notes:  # Each page has the notes, because each has the marks that they explain.
            lines.append(rf"\par\smallskip{{\footnotesize\raggedright {latex_text(note)}\par}}")
        environments.append("\n".join([*lines, r"\end{table}", ""]))
    return "\n".join(environments)


def figure_environment(name: str, caption: str) -> str:
    """Return a `figure` environment for the file `name`.pdf. Its label is `fig:` and `name`."""
    # The figure is limited in height too, so that its caption fits on the page.
    graphic = rf"\includegraphics{{{name}.pdf}}"
    too_tall = r"\ifdim\ht0>0.8\textheight\sbox0{\resizebox{!}{0.8\textheight}{\usebox0}}\fi"
    lines = [
        r"\begin{figure}",
        r"\centering",
        rf"\sbox0{{{graphic}}}{too_tall}",
        _SCALE_DOWN,
        _caption("figure", caption),
        rf"\label{{fig:{_label_text(name)}}}",
        r"\end{figure}",
    ]
    return "\n".join(lines) + "\n"


def latex_file(body: str) -> str:
    """Wrap `body` as a file that compiles by itself, and that another document can include."""
    return _OPENING + body + "\\endoftables\n"


def as_latex(tables: Sequence[Table], name: str = "") -> str:
    """Return a complete LaTeX file that holds these tables. `name` is the label of the first."""
    used: set[str] = set()
    return latex_file("\n".join(environment(t, unique_label(t, used, name)) for t in tables))
