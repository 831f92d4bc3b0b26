"""The lexer: it turns plain text, Unicode and LaTeX into one kind of token stream.

Each token keeps its position in the text, so that an error message can point at it.
"""

import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from functools import cache
from typing import Literal, NamedTuple

from lifebayes.errors import InputError, excerpt


class Token(NamedTuple):
    """A number, a name, a punctuation mark or operator, or the end of the input.

    `text` is the normalised spelling. The original spelling is `source[position:stop]`.
    """

    kind: Literal["number", "name", "mark", "end"]
    text: str
    position: int
    stop: int


BRACKETS = {"(": ")", "[": "]", "{": "}"}
_MAX_SPLIT_LENGTH = 60  # characters of a word; it bounds the recursion that splits the word

# White space, and LaTeX that affects only the appearance of a formula. The lexer skips both.
_LAYOUT = (
    r"\\(?:label|tag|[hv]space|[hv]?phantom)\*?\s*\{[^{}]*\}|\\begin\s*\{array\}\s*\{[^{}]*\}"
    r"|\\(?:begin|end)\s*\{[A-Za-z*]*\}|\\(?:left|right)\s*\.|\\\\(?:\[[\d.]+\w\w\])?"
    r"|\\(?:left|right|middle|[bB]igg?[lrm]?|q?quad|(?:display|text|script)style|(?:no)?limits"
    r"|nonumber|notag|rm|it|bf|mathop)(?![A-Za-z])|\\[][(),;:! ]|%.*|[\s$&~\u200b\u2061-\u2063]"
)
_FONT = r"\\(?:math(?:rm|it|bf|sf|cal)|text(?:rm|it)?|operatorname|mbox|boldsymbol|bm)(?![A-Za-z])"
_TOKEN = re.compile(
    rf"(?P<layout>{_LAYOUT})|(?P<font>(?:{_FONT}\s*\{{|\{{\s*\\rm\b)(?P<words>[^{{}}]*)\}})|{_FONT}"
    r"|(?P<bar>\\(?:bar|overline)\s*(?:\{\s*\\?[A-Za-z]+\s*\}|[A-Za-z]))"
    r"|(?P<number>(?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[A-Za-z](?:[A-Za-z0-9_]*[A-Za-z0-9])?)|(?P<command>\\[A-Za-z]+|\\[{}|])"
    r"|(?P<mark>\*\*|\.\.\.+|[<>:!]=|.)"
)
# For each normalised mark, the ways to write it, separated by spaces.
_SPELLINGS = {
    "^": "** \N{MODIFIER LETTER CIRCUMFLEX ACCENT}",
    "-": "\u2212 \u2010 \u2011 \u2012 \u2013 \u2014",
    "*": "\\cdot \\times \\ast \u00d7 \u00b7 \u22c5 \u2217 \u2219 \u2022",
    "/": "\\div \u00f7 \u2044 \u2215",
    "{": "\\{ \\lbrace",
    "}": "\\} \\rbrace",
    "[": "\\lbrack",
    "]": "\\rbrack",
    "|": "\\vert \\lvert \\rvert \\mid \u2223",
    "=": ":= \\equiv \u2261",
    "<": "> <= >= != \\le \\leq \\ge \\geq \\leqslant \\geqslant \\lt \\gt \\ne \\neq \\in "
    "\u2264 \u2265 \u2a7d \u2a7e \u2260 \u2208",  # every relation becomes "<"
    "...": "\\dots \\ldots \\cdots \u2026 \u22ef",
    "\\frac": "\\frac \\dfrac \\tfrac \\cfrac \\nicefrac",
    "\\binom": "\\binom \\dbinom \\tbinom",
    "\\sqrt": "\\sqrt \u221a",
    "\\over": "\\over",
    "\\choose": "\\choose",
}
_MARKS = {
    spelling: mark for mark, spellings in _SPELLINGS.items() for spelling in spellings.split()
}
# Between double quotes, YAML and Python read the start of these commands as a control character.
_ESCAPED = re.compile(
    "\a(?=lpha|rc)|\b(?=eta|ig|egin|ar|inom)|\f(?=rac)|\x1b(?=xp|ta|psilon|nd)|\v(?=ar|ert)"
    "|\t(?=heta|imes|ext|frac|au\\b|an\\b)|\r(?=ight|ho\\b)"
)


def error_at(text: str, position: int, cause: str) -> InputError:
    """Build an error that shows the formula with a caret under `position`."""
    start = max(0, position - 40)
    shown = "".join(c if c.isprintable() else " " for c in text[start : start + 70])
    return InputError(f"{cause}\n    {shown}\n    {' ' * (position - start)}^")


def unescaped(text: str) -> str:
    """Restore the LaTeX commands whose backslash was read as an escape sequence."""
    letters = dict(zip("\a\b\f\x1b\v\t\r", "abfevtr", strict=True))
    return _ESCAPED.sub(lambda match: "\\" + letters[match[0]], text)


def _letter_name(character: str) -> str | None:
    """The ASCII name of a Greek or Latin letter, or None for any other character."""
    if character.isascii():
        return character if character.isalpha() else None
    name = unicodedata.name(character, "").replace("LAMDA", "LAMBDA")
    match = re.fullmatch(
        r"(?:GREEK (SMALL|CAPITAL) LETTER|LATIN SMALL LETTER(?= ALPHA)) (\w+)", name
    )
    if match is None:
        return None
    return match[2].title() if match[1] == "CAPITAL" else match[2].lower()


def _script_mark(character: str) -> str:
    """Return '^' for a superscript character, '_' for a subscript, and otherwise ''."""
    return {"<super>": "^", "<sub>": "_"}.get(
        unicodedata.decomposition(character).split(" ")[0], ""
    )


def _unicode_tokens(text: str, position: int) -> Iterator[Token]:
    """Tokenise one character, or a whole run of superscripts or of subscripts."""
    stop, script = position + 1, _script_mark(text[position])
    while script and stop < len(text) and _script_mark(text[stop]) == script:
        stop += 1
    plain = unicodedata.normalize("NFKC", text[position:stop])
    if script or "\N{FRACTION SLASH}" in plain[1:]:
        plain = f"{script}{{{plain}}}"
    for piece in re.findall(r"[0-9]+|\.\.\.|\S", plain):
        if name := _letter_name(piece[0]):
            yield Token("name", name, position, stop)
        else:
            kind: Literal["number", "mark"] = "number" if piece[0] in "0123456789" else "mark"
            yield Token(kind, _MARKS.get(piece, piece), position, stop)


def scan(text: str, position: int = 0, stop: int | None = None) -> Iterator[Token]:
    """Yield the tokens of `text[position:stop]`, skipping white space and layout commands."""
    stop = len(text) if stop is None else stop
    while match := _TOKEN.match(text, position, stop):
        word, kind, (start, position) = match[0], match.lastgroup, match.span()
        if kind == "layout" and word.startswith(("&", "\\\\")) and _inside_cases(text, start):
            yield Token("mark", ",", start, position)
        elif kind == "font":
            yield from scan(text, *match.span("words"))
        elif word in _MARKS or word.startswith("..."):
            yield Token("mark", _MARKS.get(word, "..."), start, position)
        elif kind == "number":
            yield Token("number", word, start, position)
        elif kind == "bar":
            letter = re.sub(r"^\\(bar|overline)|\W", "", word)
            yield Token("name", f"{letter}bar", start, position)
        elif kind in ("name", "command"):
            yield Token("name", re.sub(r"^\\(var|up(?!silon))?", "", word), start, position)
        elif kind == "mark":
            for token in _unicode_tokens(text, start):
                position = token.stop
                yield token


def _inside_cases(text: str, position: int) -> bool:
    """Whether a LaTeX `cases` or `array` has begun, in which & and line breaks act as commas."""
    return bool(re.search(r"\\begin\s*\{(d?cases|array)\}", text[:position]))


def split_at(tokens: list[Token], marks: set[str]) -> list[list[Token]]:
    """Split a list of tokens at each of the `marks` that is outside all brackets."""
    parts: list[list[Token]] = [[]]
    depth = 0
    for token in tokens:
        depth += (token.text in BRACKETS) - (token.text in BRACKETS.values())
        if depth == 0 and token.text in marks:
            parts.append([])
        else:
            parts[-1].append(token)
    return parts


def plain_name(name: str) -> str:
    """Convert a name to ASCII. A Greek alpha with the subscript 1 becomes alpha_1."""
    if name.isascii() and "\\" not in name:
        return name
    return "".join(token.text for token in scan(name) if token.text not in ("{", "}"))


def split_names(text: str, tokens: Sequence[Token], known: Collection[str]) -> list[Token]:
    """Split implicit products such as `ax` into `known` names, and join names to subscripts."""
    pending = [piece for token in tokens for piece in _split_name(text, token, known)]
    result: list[Token] = []
    while pending:
        token = pending.pop(0)
        length = _subscript_length(token, pending) if token.kind == "name" else 0
        if length:
            index = "".join(t.text for t in pending[:length] if t.kind != "mark")
            names = [n for n in (f"{token.text}_{index}", token.text + index) if n in known]
            if names:
                token = Token("name", names[0], token.position, pending[length - 1].stop)
                del pending[:length]
        result.append(token)
    return result


def _subscript_length(name: Token, rest: Sequence[Token]) -> int:
    """Count the tokens at the start of `rest` that may form a subscript of `name`."""
    texts = [token.text for token in rest]
    if texts[:2] == ["_", "{"] and "}" in texts:
        return texts.index("}") + 1
    if texts[:1] == ["_"] and len(texts) > 1:
        return 2
    if rest and rest[0].kind == "number" and rest[0].position == name.stop:
        return 1
    return 0


def _split_name(text: str, token: Token, known: Collection[str]) -> list[Token]:
    """Split an unknown word into the fewest known names. A tie is reported as ambiguous."""
    word = token.text
    if token.kind != "name" or word in known or text[token.position : token.stop] != word:
        return [token]
    same = [name for name in known if name.replace("_", "") == word.replace("_", "")]
    if same:  # c_2 and c2 are the same name
        return [token._replace(text=same[0])] if word[-1].isdigit() else [token]

    @cache
    def shortest_splits(start: int) -> list[tuple[str, ...]]:
        """The two shortest ways to write word[start:] as known names and subscripts."""
        if start == len(word):
            return [()]
        index = re.match(r"_|(?<=_)[0-9]+" if word[start - 1] != "_" else "[0-9]+", word[start:])
        heads = [name for name in known if word.startswith(name, start)]
        if index:
            heads.append(index[0])
        splits = [(head, *rest) for head in heads for rest in shortest_splits(start + len(head))]
        return sorted(splits, key=len)[:2]

    splits = shortest_splits(0) if len(word) <= _MAX_SPLIT_LENGTH else []
    if not splits:
        return [token]
    if len(splits) == 2 and len(splits[0]) == len(splits[1]):
        first, second = ("*".join(split) for split in splits)
        cause = f"{excerpt(word)} may mean {first} or {second}. Write the one that you mean."
        raise error_at(text, token.position, cause)
    pieces, position = [], token.position
    for piece in splits[0]:
        pieces.append(next(scan(text, position, position + len(piece))))
        position += len(piece)
    return pieces
