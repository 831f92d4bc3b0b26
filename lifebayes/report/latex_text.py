"""Write styled text as LaTeX that pdflatex can set without any package."""

import re
import unicodedata
from functools import lru_cache
from itertools import accumulate

from lifebayes.errors import printable
from lifebayes.report.text import (
    ACCENTS,
    GREEK,
    Number,
    Segment,
    is_plain_number,
    segments_of,
    split_mathematics,
    symbols,
    typographic_numbers,
    unknown_commands,
)

# The LaTeX for each ASCII character that cannot be written as it is, and for punctuation.
_TEXT_CHARACTERS = {c: f"\\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"$\sim$",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after \\ or a rule, a bare [ or * would be read as its argument
    "*": "{*}",
    '"': "''",
    "\N{LEFT SINGLE QUOTATION MARK}": "`",
    "\N{RIGHT SINGLE QUOTATION MARK}": "'",
    "\N{LEFT DOUBLE QUOTATION MARK}": "``",
    "\N{RIGHT DOUBLE QUOTATION MARK}": "''",
    "\N{HYPHEN}": "-",
    "£": r"\pounds{}",
}
_GREEK_COMMANDS = {letter: f"\\{name}" for name, letter in GREEK.items()}
# The characters that are set in mathematics mode.
_MATH_CHARACTERS = _GREEK_COMMANDS | {
    "\N{MINUS SIGN}": "-",
    "\N{MULTIPLICATION SIGN}": r"\times",
    "\N{GREEK SMALL LETTER FINAL SIGMA}": r"\varsigma",
    "\N{SCRIPT SMALL L}": r"\ell",
    "\N{PRIME}": "'",
    "\N{N-ARY SUMMATION}": r"\Sigma",
    "°": r"^\circ",
    "±": r"\pm",
    "†": r"\dagger",
    "‡": r"\ddagger",
    "§": r"\S",
    "·": r"\cdot",
    "≤": r"\le",
    "≥": r"\ge",
    "≠": r"\ne",
    "≈": r"\approx",
    "→": r"\to",
    "∞": r"\infty",
    "∈": r"\in",
    "√": r"\surd",
    "∫": r"\int",
    "∏": r"\prod",
    "∂": r"\partial",
    "∝": r"\propto",
}
# The other non-ASCII characters without an accent that pdflatex's default font encoding can set.
_SETTABLE = "ßæÆœŒøØłŁ\N{LATIN SMALL LETTER DOTLESS I}\N{EN DASH}\N{EM DASH}"
# LaTeX has no commands for the Greek letters that look like Latin ones.
_GREEK_LIKE_LATIN = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))  # noqa: RUF001
_CODE_POINT_OPENING = "{[}U+"
_LAST_LATIN = "\u017f"  # the end of the Unicode block Latin Extended-A
_OGONEK = "\u0328"  # the one accent of that block that the default font encoding lacks

_GREEK_NAMES = "|".join([*filter(str.islower, GREEK), "Theta"])
_GREEK_WORD = re.compile(rf"(?<![\w\\])({_GREEK_NAMES})(?![\w\\])")
_GREEK_WORD_WITH_VALUE = re.compile(rf"(?<![\w\\])({_GREEK_NAMES})(?= ?=|: -?\d)")
# Standing alone, these words may name a distribution and not a parameter.
_DISTRIBUTION_NAMES = ("gamma", "beta", "chi", "kappa")

_ACCENTED = re.compile(rf"([A-Za-z{''.join(_GREEK_COMMANDS)}][{''.join(ACCENTS.values())}])")
_EXPONENT = re.compile(r"(?<=\d)e([-+])0*(\d+)")
# TeX cannot hyphenate a formula or a file name, so a longer word may break after any character.
_LONGEST_UNBROKEN_WORD = 24
# The characters of a formula that can be given to LaTeX as it is. TeX reads ^^ as an escape.
_PLAIN_FORMULA = re.compile(
    r"(?!.*\^\^)(?:\\[A-Za-z]+|\\[,;{}%]|[\w +\-*/=<>()\[\]{}^.,;:!|'])+", re.A
)
_STYLES = {
    "best": r"\textbf{%s}",
    "code": r"\texttt{%s}",
    "sub": r"\textsubscript{%s}",
    "sup": r"\textsuperscript{%s}",
    "rank": r"\textsuperscript{\{%s\}}",
}


def _character(c: str) -> str:
    """Return the LaTeX for one character. One that would stop pdflatex is shown as [U+XXXX]."""
    if c in _MATH_CHARACTERS:
        return f"${_MATH_CHARACTERS[c]}$"
    if c.isascii() or c in _TEXT_CHARACTERS:
        return _TEXT_CHARACTERS.get(c, c)
    base, *accents = list(unicodedata.normalize("NFD", c))
    is_accented_latin = c <= _LAST_LATIN and base.isascii() and len(accents) > 0
    if c in _SETTABLE or (is_accented_latin and accents[0] != _OGONEK):
        return c
    # A variant has an ordinary form: the micro sign is mu, and a superscript two is 2.
    ordinary = unicodedata.normalize("NFKC", c)
    if ordinary != c:
        style = unicodedata.decomposition(c).partition(" ")[0]
        form = {"<super>": _STYLES["sup"], "<sub>": _STYLES["sub"]}.get(style, "%s")
        return form % "".join(map(_character, ordinary))
    if c in _GREEK_LIKE_LATIN:
        return _GREEK_LIKE_LATIN[c]
    if accents and unicodedata.name(base, "").startswith("GREEK"):
        return _character(base)
    return f"{_CODE_POINT_OPENING}{ord(c):04X}]"


def lacks_glyph(character: str) -> bool:
    """Return whether a character is shown by its code point, as in [U+4E2D]."""
    return not character.isascii() and _CODE_POINT_OPENING in _character(character)


def is_breakable(word: str) -> bool:
    """Return whether a line may break after any character of a word."""
    if len(word) > _LONGEST_UNBROKEN_WORD:
        return True
    return not word.isascii() and any(map(lacks_glyph, word))


def _word(word: str) -> str:
    separator = r"\allowbreak{}" if is_breakable(word) else ""
    return separator.join(map(_character, word))


def _accented(letter: str, accent: str) -> str:
    """Return a letter with a combining hat, tilde or bar as a mathematical symbol."""
    command = next(name for name, sign in ACCENTS.items() if sign == accent)
    return rf"$\{command}{{{_GREEK_COMMANDS.get(letter, letter)}}}$"


def _power_of_ten(exponent: re.Match[str]) -> str:
    sign = "$-$" if exponent[1] == "-" else ""
    return rf"$\times$10\textsuperscript{{{sign}{exponent[2]}}}"


def _number(text: str) -> str:
    """Return a numeric cell with minus signs, powers of ten and the sign for infinity."""
    if is_plain_number(Number(text)):
        return text.replace("-", "$-$")
    escaped = _EXPONENT.sub(_power_of_ten, "".join(map(_character, text)))
    escaped = re.sub(r"-(?=\d|inf)", "$-$", escaped)
    return re.sub(r"\binf\b", r"$\\infty$", escaped)


def _prose(text: str, names_parameters: bool) -> str:
    """Return text in which a parameter with a Greek name is written as its letter.

    A word is known to be a parameter if the text is marked as naming parameters, or if a value
    follows the word. So "gamma = 2" has a letter, and "the gamma distribution" has none.
    """
    greek = _GREEK_WORD if names_parameters else _GREEK_WORD_WITH_VALUE
    with_letters = greek.sub(lambda match: GREEK[match[1]], text)
    return " ".join(map(_word, with_letters.split(" ")))


@lru_cache(maxsize=4096)
def _segment(segment: Segment, is_number: bool, names_parameters: bool) -> str:
    """Return the LaTeX for a piece of text in one style."""

    def escaped(text: str) -> str:
        if is_number:
            return _number(text)
        if segment.style != "code":
            text = typographic_numbers(text)
        return _prose(text, names_parameters or segment.style == "parameters")

    parts = _ACCENTED.split(printable(segment.text))
    text = "".join(_accented(*part) if k % 2 else escaped(part) for k, part in enumerate(parts))
    mark = rf"\textsuperscript{{{escaped(segment.mark)}}}" if segment.mark else ""
    return _STYLES.get(segment.style, "%s") % text + mark


def latex_text(text: str) -> str:
    """Return styled text as LaTeX, with every special character escaped."""
    if is_plain_number(text):
        return text.replace("-", "$-$")
    is_parameter = text in GREEK and text not in _DISTRIBUTION_NAMES
    return "".join(
        _segment(one, isinstance(text, Number), is_parameter) for one in segments_of(text)
    )


def _can_be_typeset(formula: str) -> bool:
    """Return whether a formula has only known commands, ordinary characters and paired braces."""
    braces = re.findall(r"(?<!\\)[{}]", formula)
    depths = [0, *accumulate(1 if brace == "{" else -1 for brace in braces)]
    is_balanced = min(depths) == depths[-1] == 0
    return is_balanced and bool(_PLAIN_FORMULA.fullmatch(formula)) and not unknown_commands(formula)


def latex_prose(text: str) -> str:
    """Return an author's text as LaTeX, in which formulas between dollar signs stay formulas."""
    pieces = []
    for k, piece in enumerate(split_mathematics(text)):
        if k % 2 == 0:
            pieces.append(latex_text(piece))
        elif _can_be_typeset(piece):
            pieces.append(f"${piece}$")
        else:
            pieces.append(latex_text(symbols(f"${piece}$")))
    return "".join(pieces)
