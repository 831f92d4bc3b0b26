"""Tables as LaTeX (booktabs). The file compiles by itself, and works under \\input too."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import groupby

from lifebayes.errors import printable
from lifebayes.report.table import Number, Table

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
_GREEK = (
    *("alpha", "beta", "gamma", "delta", "epsilon", "zeta", "eta", "theta", "iota", "kappa"),
    *("lambda", "mu", "nu", "xi", "pi", "rho", "sigma", "tau", "upsilon", "phi", "chi", "psi"),
    *("omega", "Theta"),
)
_GREEK_WORD = re.compile(rf"(?<![\w\\])({'|'.join(_GREEK)})(?![\w\\])")
# Inside a document LaTeX has made \@nodocument a no-op, so the preamble is skipped there.
_OPENING = r"""% Compile this file as it is, or \input it into a document that loads booktabs.
\expandafter\ifx\csname @nodocument\endcsname\relax\def\endoftables{}\else
\documentclass{article}\usepackage{amsmath,booktabs}\usepackage[SIZE,margin=1cm]{geometry}
\pagestyle{empty}\def\endoftables{\end{document}}\begin{document}\fi
"""


def _character(c: str) -> str:
    if c.isascii():
        return _SPECIAL.get(c, c)
    name = unicodedata.name(c, "").lower().replace("lamda", "lambda")
    if (letter := name.removeprefix("greek small letter ")) in _GREEK:
        return f"$\\{letter}$"
    base, *marks = list(unicodedata.normalize("NFD", c))
    accented = base.isascii() and marks and c <= "\u017f" and marks[0] != "\u0328"  # no ogonek
    # Any other character would stop pdflatex, so it is shown by its code.
    return c if accented or c in "ßæÆøØłŁ°±\u00d7\u2013\u2014" else f"{{[}}U+{ord(c):04X}]"


def latex_text(text: str) -> str:
    escaped = "".join(map(_character, printable(text)))
    if isinstance(text, Number):
        return re.sub(r"(?<!e)-(?=\d|inf)", "$-$", escaped)
    return _GREEK_WORD.sub(r"$\\\1$", escaped)


def _line(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _head(table: Table) -> list[str]:
    """Neighbouring columns share the outer levels that they have in common."""
    lines, levels = [], table.heading_lines
    for depth in range(1, len(levels)):
        cells, rules, start = [], [], 1
        for key, run in groupby(zip(*levels[:depth], strict=True)):
            span = len(list(run))
            cells.append(rf"\multicolumn{{{span}}}{{c}}{{{latex_text(key[-1])}}}")
            rules += [rf"\cmidrule(lr){{{start}-{start + span - 1}}}"] if key[-1] else []
            start += span
        lines += [_line(cells), "".join(rules)]
    return [*filter(None, lines), _line([latex_text(cell) for cell in levels[-1]])]


def _environment(table: Table) -> str:
    lines = [
        r"\begin{table}[htbp]",
        r"\centering\small",
        rf"\caption{{{latex_text(table.title)}}}",
        rf"\begin{{tabular}}{{{''.join('lr'[right] for right in table.numeric)}}}",
        r"\toprule",
        *_head(table),
        r"\midrule",
        *(_line([latex_text(cell) for cell in row]) for row in table.rows),
        r"\bottomrule",
        r"\end{tabular}",
        *(rf"\par\smallskip{{\footnotesize {latex_text(note)}\par}}" for note in table.notes),
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _centimetres(table: Table) -> tuple[float, float]:
    lines = [*table.heading_lines, *table.rows]
    width = sum(0.17 * max(map(len, column)) + 0.45 for column in zip(*lines, strict=True))
    return width + 3, 0.42 * (len(lines) + 3 * len(table.notes)) + 7


def as_latex(tables: Sequence[Table], lead: str = "") -> str:
    """`lead` is LaTeX that goes before the tables."""
    width, height = (
        min(max(*sizes, 16), 500) for sizes in zip(*map(_centimetres, tables), strict=True)
    )
    opening = _OPENING.replace("SIZE", f"paperwidth={width:.0f}cm,paperheight={height:.0f}cm")
    return opening + lead + "\n".join(map(_environment, tables)) + "\\endoftables\n"
