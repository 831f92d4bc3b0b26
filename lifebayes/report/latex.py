"""Tables as LaTeX (booktabs). The file compiles by itself, and works under \\input too."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

from lifebayes.errors import printable
from lifebayes.report.table import Number, Table
from lifebayes.report.text import ACCENTS, GREEK, Segment, runs_of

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


def _character(c: str) -> str:
    if c.isascii() or c in _SPECIAL:
        return _SPECIAL.get(c, c)
    base, *marks = list(unicodedata.normalize("NFD", c))
    accented = base.isascii() and marks and c <= "\u017f" and marks[0] != "\u0328"  # no ogonek
    # Any other character would stop pdflatex, so it is shown by its code.
    return c if accented or c in "ßæÆøØłŁ°±\u00d7\u2013\u2014" else f"{{[}}U+{ord(c):04X}]"


def _accented(letter: str, accent: str) -> str:
    command = next(name for name, sign in ACCENTS.items() if sign == accent)
    return rf"$\{command}{{{_SYMBOLS.get(letter, letter)}}}$"


def _run(run: Segment, number: bool) -> str:
    def plain(text: str) -> str:
        escaped = "".join(map(_character, text))
        if number:
            return re.sub(r"(?<!e)-(?=\d|inf)", "$-$", escaped)
        return _GREEK_WORD.sub(r"$\\\1$", escaped)

    parts = _ACCENTED.split(printable(run.text))
    text = "".join(_accented(*part) if k % 2 else plain(part) for k, part in enumerate(parts))
    mark = rf"\textsuperscript{{{plain(run.mark)}}}" if run.mark else ""
    return _STYLES.get(run.style, "%s") % text + mark


def latex_text(text: str) -> str:
    return "".join(_run(run, isinstance(text, Number)) for run in runs_of(text))


def _line(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def _head(table: Table) -> Iterator[str]:
    *outer, last = table.spans
    for spans, below in zip(outer, table.heading_lines[1:], strict=True):
        yield _line(rf"\multicolumn{{{s.columns}}}{{c}}{{{latex_text(s.text)}}}" for s in spans)
        ruled = [s for s in spans if s.text and below[s.start]]
        if ruled := [s for s in ruled if s.columns > 1 or not table.journal]:
            yield "".join(rf"\cmidrule(lr){{{s.start + 1}-{s.start + s.columns}}}" for s in ruled)
    yield _line(latex_text(span.text) for span in last)


def _body(table: Table) -> Iterator[str]:
    for line in table.lines:
        if line.opens_group:
            yield r"\midrule"
        if line.section:
            yield _line([rf"\multicolumn{{{len(line.cells)}}}{{c}}{{{latex_text(line.section)}}}"])
        yield from (_line(map(latex_text, row)) for row in line.stacked())


def _caption(title: str) -> str:
    """A title that has its own number gives it to LaTeX, which would put another in front."""
    if numbered := re.fullmatch(r"Table (\d+)[.:,] (.+)", title):
        return rf"\renewcommand{{\thetable}}{{{numbered[1]}}}\caption{{{numbered[2]}}}"
    return rf"\caption{{{title}}}"


def environment(table: Table) -> str:
    lines = [
        r"\begin{table}[htbp]",
        r"\centering\small",
        _caption(latex_text(table.title)),
        rf"\begin{{tabular}}{{{''.join('lr'[right] for right in table.numeric)}}}",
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


def _centimetres(table: Table) -> tuple[float, float]:
    lines = [*table.heading_lines, *(row for line in table.lines for row in line.stacked())]
    width = sum(0.17 * max(map(len, column)) + 0.45 for column in zip(*lines, strict=True))
    breaks = sum(bool(line.section) + line.opens_group for line in table.lines)
    return width + 3, 0.42 * (len(lines) + breaks + 3 * len(table.notes)) + 7


def latex_file(body: str, tables: Sequence[Table]) -> str:
    """The page is large enough for each of the tables in `body`."""
    sizes = zip((16, 16), *map(_centimetres, tables), strict=True)
    width, height = (min(max(lengths), 500) for lengths in sizes)
    opening = _OPENING.replace("SIZE", f"paperwidth={width:.0f}cm,paperheight={height:.0f}cm")
    return opening + body + "\\endoftables\n"


def as_latex(tables: Sequence[Table]) -> str:
    return latex_file("\n".join(map(environment, tables)), tables)
