"""Write tables as LaTeX, in the style of the booktabs package.

Each file compiles by itself with pdflatex, and can also be included in a paper with \\input.
"""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

from lifebayes.errors import printable
from lifebayes.report.table import Number, Table
from lifebayes.report.text import ACCENTS, GREEK, Segment, segments_of

# The LaTeX for each character that cannot be written as it is.
_SPECIAL = {c: f"\\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after \\ or a rule, a bare [ or * would be read as its argument
    "*": "{*}",
}
_SIGNS = {"†": "dagger", "·": "cdot", "≤": "le", "≥": "ge", "∞": "infty", "√": "surd"}
_SIGNS |= {"‡": "ddagger", "§": "S"}
_SPECIAL |= {sign: f"$\\{command}$" for sign, command in _SIGNS.items()} | {"\u2212": "$-$"}
_SYMBOLS = {letter: f"\\{name}" for name, letter in GREEK.items()}
_SPECIAL |= {letter: f"${command}$" for letter, command in _SYMBOLS.items()}
_GREEK_WORD = re.compile(rf"(?<![\w\\])({'|'.join(filter(str.islower, GREEK))}|Theta)(?![\w\\])")
_ACCENTED = re.compile(rf"([A-Za-z{''.join(_SYMBOLS)}][{''.join(ACCENTS.values())}])")
_STYLES = {
    "best": r"\textbf{%s}",
    "code": r"\texttt{%s}",
    "sub": r"\textsubscript{%s}",
    "sup": r"\textsuperscript{%s}",
    "rank": r"\textsuperscript{\{%s\}}",
}
# Inside a document LaTeX has made \@nodocument a no-op, so the preamble is skipped there.
_OPENING = r"""% Compile this file as it is, or \input it into a document that loads booktabs.
\expandafter\ifx\csname @nodocument\endcsname\relax\def\endoftables{}\else
\documentclass{article}\usepackage{amsmath,booktabs}\usepackage[SIZE,margin=1cm]{geometry}
\pagestyle{empty}\def\endoftables{\end{document}}\begin{document}\fi
"""
# The non-ASCII characters without an accent that pdflatex's default font encoding can set.
_SETTABLE = "ßæÆøØłŁ°±\u00d7\u2013\u2014"
_LAST_LATIN = "\u017f"  # the end of the Unicode block Latin Extended-A
_OGONEK = "\u0328"  # the one accent of that block that the default font encoding lacks

# Generous estimates, in centimetres, of the space that a table takes in \small type.
_CHARACTER_WIDTH, _COLUMN_GAP, _LINE_HEIGHT = 0.17, 0.45, 0.42
_SIDE_MARGINS, _CAPTION_AND_MARGINS = 3, 7
_MIN_PAGE, _MAX_PAGE = 16, 500  # TeX allows no length above about 575 cm


def _character(c: str) -> str:
    """Return the LaTeX for one character. One that would stop pdflatex is shown as [U+XXXX]."""
    if c.isascii() or c in _SPECIAL:
        return _SPECIAL.get(c, c)
    base, *accents = list(unicodedata.normalize("NFD", c))
    is_accented_latin = c <= _LAST_LATIN and base.isascii() and len(accents) > 0
    if c in _SETTABLE or (is_accented_latin and accents[0] != _OGONEK):
        return c
    return f"{{[}}U+{ord(c):04X}]"


def _accented(letter: str, accent: str) -> str:
    """Return a letter with a combining hat, tilde or bar as a mathematical symbol."""
    command = next(name for name, sign in ACCENTS.items() if sign == accent)
    return rf"$\{command}{{{_SYMBOLS.get(letter, letter)}}}$"


def _segment(segment: Segment, is_number: bool) -> str:
    """Return the LaTeX for a piece of text in one style.

    In a number a hyphen becomes a minus sign. In other text the name of a Greek letter becomes
    the letter.
    """

    def plain(text: str) -> str:
        escaped = "".join(map(_character, text))
        if is_number:
            return re.sub(r"(?<!e)-(?=\d|inf)", "$-$", escaped)
        return _GREEK_WORD.sub(r"$\\\1$", escaped)

    parts = _ACCENTED.split(printable(segment.text))
    text = "".join(_accented(*part) if k % 2 else plain(part) for k, part in enumerate(parts))
    mark = rf"\textsuperscript{{{plain(segment.mark)}}}" if segment.mark else ""
    return _STYLES.get(segment.style, "%s") % text + mark


def latex_text(text: str) -> str:
    """Return styled text as LaTeX, with every special character escaped."""
    return "".join(_segment(segment, isinstance(text, Number)) for segment in segments_of(text))


def _line(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def _head(table: Table) -> Iterator[str]:
    """Yield the lines of headings. An outer heading has a rule above the headings below it."""
    *outer, innermost = table.spans
    for spans, below in zip(outer, table.heading_lines[1:], strict=True):
        yield _line(rf"\multicolumn{{{s.columns}}}{{c}}{{{latex_text(s.text)}}}" for s in spans)
        ruled = [s for s in spans if s.text and below[s.start]]
        if table.journal:
            ruled = [s for s in ruled if s.columns > 1]
        if ruled:
            yield "".join(rf"\cmidrule(lr){{{s.start + 1}-{s.start + s.columns}}}" for s in ruled)
    yield _line(latex_text(span.text) for span in innermost)


def _body(table: Table) -> Iterator[str]:
    """Yield the rows of a table, with the rules and section headings between them."""
    for line in table.lines:
        if line.opens_group:
            yield r"\midrule"
        if line.section:
            yield _line([rf"\multicolumn{{{len(line.cells)}}}{{c}}{{{latex_text(line.section)}}}"])
        yield from (_line(map(latex_text, row)) for row in line.stacked())


def _caption(title: str) -> str:
    """Return the caption. A title such as "Table 5. Risks" sets LaTeX's own table number."""
    if numbered := re.fullmatch(r"Table (\d+)[.:,] (.+)", title):
        return rf"\renewcommand{{\thetable}}{{{numbered[1]}}}\caption{{{numbered[2]}}}"
    return rf"\caption{{{title}}}"


def environment(table: Table) -> str:
    """Return one `table` environment, with its caption and notes."""
    alignment = "".join("r" if numeric else "l" for numeric in table.numeric)
    lines = [
        r"\begin{table}[htbp]",
        r"\centering\small",
        _caption(latex_text(table.title)),
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\toprule",
        *_head(table),
        r"\midrule",
        *_body(table),
        r"\bottomrule",
        r"\end{tabular}",
        *(rf"\par\smallskip{{\footnotesize {latex_text(note)}\par}}" for note in table.notes),
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _page_size(table: Table) -> tuple[float, float]:
    """Estimate the width and height, in centimetres, of a page that holds the whole table."""
    lines = [*table.heading_lines, *(row for line in table.lines for row in line.stacked())]
    columns = zip(*lines, strict=True)
    width = sum(_CHARACTER_WIDTH * max(map(len, column)) + _COLUMN_GAP for column in columns)
    breaks = sum(bool(line.section) + line.opens_group for line in table.lines)
    n_lines = len(lines) + breaks + 3 * len(table.notes)  # allow three lines for each note
    return width + _SIDE_MARGINS, _LINE_HEIGHT * n_lines + _CAPTION_AND_MARGINS


def latex_file(body: str, tables: Sequence[Table]) -> str:
    """Wrap `body` as a complete file, on a page that is large enough for each of its tables."""
    sizes = zip((_MIN_PAGE, _MIN_PAGE), *map(_page_size, tables), strict=True)
    width, height = (min(max(lengths), _MAX_PAGE) for lengths in sizes)
    opening = _OPENING.replace("SIZE", f"paperwidth={width:.0f}cm,paperheight={height:.0f}cm")
    return opening + body + "\\endoftables\n"


def as_latex(tables: Sequence[Table]) -> str:
    """Return a complete LaTeX file that holds these tables."""
    return latex_file("\n".join(map(environment, tables)), tables)
