"""Styled text for reports, kept apart from the markup of any output format.

A plain `str` is always literal text, which every writer escapes. Only a `Segment` has a style.
"""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeVar

T = TypeVar("T")

# How a style is written where only plain text is possible.
_PLAIN_FORMS = {"sub": "_{}", "sup": "^{}", "rank": "{{{}}}"}
_SCIENTIFIC_NUMBER = re.compile(r"(?<![\w.])(\d+(?:\.\d+)?)e([-+]\d+)(?!\w|\.\w)")
_NEGATIVE_SIGN = re.compile(r"(?<![^\s(\[=])-(?=\d|log\b)")  # a hyphen that stands for a minus sign
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_PLAIN_NUMBER = re.compile(r"[0-9. ()]*(?:-[0-9][0-9. ()]*)*")


class Number(str):
    """A cell that is aligned on the right, and that a spreadsheet may read as a number."""


@dataclass(frozen=True)
class Verdict:
    """What a report shows about a printed number, beside the value that we computed for it.

    Attributes:
        category: The verdict or, for an explained cell, its cause. It selects the colour.
        printed: The number as the paper prints it.
        printed_mark: The sign for the category, so that colour never carries it alone.
        computed_mark: The sign, if any, that follows the computed value.
        facts: The pairs of a label and a value that a page shows when the cell is selected.
        finding: The name of the finding behind the verdict.
        explanation: The text of that finding.
        why_missing: A sentence that says why the computed value is missing or cannot be relied on.
    """

    category: str
    printed: str
    printed_mark: str = ""
    computed_mark: str = ""
    facts: tuple[tuple[str, str], ...] = ()
    finding: str = ""
    explanation: str = ""
    why_missing: str = ""


class Segment(NamedTuple):
    """A piece of text in one style. A segment that is a newline begins a cell's next line.

    `style` is sub, sup, rank, best (bold) or code. The styles reassuring, warning and neutral
    colour an outcome in a page, and the other formats ignore them. The style parameters marks text
    in which a word such as gamma is a parameter, so that LaTeX writes it as a Greek letter.
    """

    text: str
    style: str = ""
    link: str = ""
    check: Verdict | None = None

    @property
    def plain(self) -> str:
        if self.style not in _PLAIN_FORMS:
            return self.text
        return _PLAIN_FORMS[self.style].format(self.text)

    @property
    def mark(self) -> str:
        return self.check.computed_mark if self.check else ""


_LINE_BREAK = Segment("\n")


class StyledText(str):
    """Text in several styles. As a `str` it is the plain text that a CSV file gets."""

    segments: tuple[Segment, ...]

    def __new__(cls, *parts: str | Segment, plain: str | None = None) -> Self:
        segments = tuple([segment for part in parts for segment in segments_of(part)])
        if plain is None:
            plain = "".join([segment.plain for segment in segments])
        self = super().__new__(cls, plain)
        self.segments = segments
        return self


class StyledNumber(StyledText, Number):
    """A numeric cell with styles."""


def segments_of(text: str | Segment) -> tuple[Segment, ...]:
    """Return the segments of any text. A plain string is one segment without a style."""
    if isinstance(text, Segment):
        return (text,)
    return text.segments if isinstance(text, StyledText) else (Segment(text),)


def lines_of(cell: str) -> list[str]:
    """Split a styled cell at its line breaks."""
    if not isinstance(cell, StyledText) or _LINE_BREAK not in cell.segments:
        return [cell]
    lines: list[list[Segment]] = [[]]
    for segment in cell.segments:
        if segment == _LINE_BREAK:
            lines.append([])
        else:
            lines[-1].append(segment)
    return [type(cell)(*line) for line in lines]


def convert_cells(convert: Callable[[str], T], rows: Sequence[Sequence[str]]) -> list[list[T]]:
    """Apply a function to every cell, but only once to a label that many rows share.

    Cells are told apart by identity, because equal texts may have different styles.
    """
    distinct = {id(cell): cell for row in rows for cell in row}
    converted = dict(zip(distinct, map(convert, distinct.values()), strict=True))
    return [[converted[id(cell)] for cell in row] for row in rows]


def is_plain_number(cell: str) -> bool:
    """Return whether a cell has no style and holds only decimals, as "0.52 (0.01)" does.

    Most cells of a large table are such, and no format needs to escape them.
    """
    return type(cell) is Number and _PLAIN_NUMBER.fullmatch(cell) is not None


def typographic_numbers(text: str) -> str:
    """Give the numbers within a label minus signs and powers of ten, in place of -1 and 5e-07."""

    def power_of_ten(number: re.Match[str]) -> str:
        factor = "" if number[1] == "1" else f"{number[1]}\N{MULTIPLICATION SIGN}"
        return f"{factor}10{str(int(number[2])).translate(_SUPERSCRIPTS)}"

    return _NEGATIVE_SIGN.sub("\N{MINUS SIGN}", _SCIENTIFIC_NUMBER.sub(power_of_ten, text))


def naming_parameters(text: str) -> str:
    """Mark a text, such as an estimand, in which the names of Greek letters are parameters."""
    return StyledText(Segment(text, "parameters"))


def link(text: str, target: str) -> Segment:
    return Segment(text, link=target)


def link_line(links: Sequence[Segment]) -> str:
    """Return links on one line, with dots between them."""
    parts = [part for one in links for part in (" · ", one)]
    return StyledText(*parts[1:])


def width(text: str) -> int:
    """Return the number of terminal columns that the text takes. A CJK character takes two."""
    if text.isascii():
        return len(text)
    return sum(
        1 + (unicodedata.east_asian_width(c) in "WF") for c in text if not unicodedata.combining(c)
    )


_LETTERS = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
# Unicode spells the letter lambda as "lamda".
GREEK = {
    name: unicodedata.lookup(
        f"greek {'small' if name.islower() else 'capital'} letter {name.replace('mbd', 'md')}"
    )
    for name in _LETTERS.split()
}
ACCENTS = {"hat": "\u0302", "tilde": "\u0303", "bar": "\u0304"}

# The LaTeX commands for other symbols that an author may use, with the characters that show them.
MATH_SYMBOLS = {
    **dict(zip(["le", "leq", "ge", "geq", "ne", "neq", "approx", "sim"], "≤≤≥≥≠≠≈~", strict=True)),
    **dict(zip(["in", "infty", "to", "pm", "cdot", "mid", "sum", "surd"], "∈∞→±·|∑√", strict=True)),
    **dict.fromkeys(["dots", "ldots", "cdots"], "..."),
    **dict.fromkeys(["left", "right"], ""),
    **{name: name for name in ("exp", "log", "ln", "sin", "cos", "tan", "min", "max", "Pr")},
    **{name: name for name in ("sinh", "cosh", "tanh", "arcsin", "arccos", "arctan", "cot", "sec")},
    **{name: name for name in ("lim", "sup", "inf", "det", "arg")},
    **{f"var{name}": GREEK[name] for name in ("epsilon", "theta", "phi", "rho")},
    "int": "∫",
    "prod": "∏",
    "partial": "∂",
    "propto": "∝",
    "quad": " ",
    "times": "\N{MULTIPLICATION SIGN}",
    "ell": "\N{SCRIPT SMALL L}",
}
# The commands with arguments in braces, and how plain text shows them.
_MATH_FUNCTIONS = {
    re.compile(r"\\(?:mathrm|mathit|mathbf|mathcal|operatorname|text)\{([^{}]*)\}"): r"\1",
    re.compile(r"\\sqrt\{([^{}]*)\}"): r"√(\1)",
    re.compile(r"\\frac\{([^{}]*)\}\{([^{}]*)\}"): r"(\1)/(\2)",
}
_KNOWN_COMMANDS = {*GREEK, *MATH_SYMBOLS, *ACCENTS, "widehat", "widetilde"}
_KNOWN_COMMANDS |= {"mathrm", "mathit", "mathbf", "mathcal", "operatorname", "text", "sqrt", "frac"}

_MATHEMATICS = re.compile(r"\$(?!\s)([^$]+)(?<!\s)\$(?!\d)")
_COMMAND = re.compile(r"\\([A-Za-z]+)")
_ACCENT = re.compile(rf"\\(?:wide)?({'|'.join(ACCENTS)}) ?(?:\{{(\w)\}}|(\w))")
_SCRIPT = re.compile(r"([_^])(?:\{([^{}]*)\}|([^\s{]))")


def _math_segments(text: str) -> list[Segment]:
    """Convert the Greek letters, accents, subscripts and superscripts of LaTeX mathematics."""
    text = _COMMAND.sub(lambda match: (GREEK | MATH_SYMBOLS).get(match[1], match[0]), text)
    for command, plain_form in _MATH_FUNCTIONS.items():
        text = command.sub(plain_form, text)
    text = _ACCENT.sub(lambda match: (match[2] or match[3]) + ACCENTS[match[1]], text)
    segments, position = [], 0
    for match in _SCRIPT.finditer(text):
        style = "sub" if match[1] == "_" else "sup"
        segments.append(Segment(text[position : match.start()]))
        segments.append(Segment(match[2] or match[3] or "", style))
        position = match.end()
    return [*segments, Segment(text[position:])]


def split_mathematics(text: str) -> list[str]:
    """Split text at its pairs of dollar signs. The pieces with an odd index are mathematics."""
    return _MATHEMATICS.split(text)


def unknown_commands(formula: str) -> list[str]:
    """Return the LaTeX commands in a formula that lifebayes does not typeset."""
    return [f"\\{name}" for name in _COMMAND.findall(formula) if name not in _KNOWN_COMMANDS]


def symbols(label: str) -> str:
    r"""Typeset the mathematics in a label, such as `$\hat\theta_{ML}$`. Other commands stay text.

    A pair of dollar signs encloses mathematics by Pandoc's rule, which leaves "$5 and $6" alone.
    """
    parts = split_mathematics(label)
    if len(parts) == 1:
        return label
    segments = []
    for k, part in enumerate(parts):
        is_mathematics = k % 2 == 1
        segments += _math_segments(part) if is_mathematics else [Segment(part)]
    return StyledText(*(segment for segment in segments if segment.text))
