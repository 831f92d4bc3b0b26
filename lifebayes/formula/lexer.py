"""Plain text, Unicode and LaTeX as one stream of tokens, each with its place in the text."""

import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from functools import cache
from typing import Literal, NamedTuple

from lifebayes.errors import InputError, excerpt


class Token(NamedTuple):
    kind: Literal["number", "name", "mark", "end"]
    text: str
    position: int
    stop: int


BRACKETS = {"(": ")", "[": "]", "{": "}"}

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
    "\u2264 \u2265 \u2a7d \u2a7e \u2260 \u2208",  # any relation: it only marks a condition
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


def pointing_at(text: str, position: int, cause: str) -> InputError:
    """An error that shows the formula with a caret under the offending part."""
    start = max(0, position - 40)
    shown = "".join(c if c.isprintable() else " " for c in text[start : start + 70])
    return InputError(f"{cause}\n    {shown}\n    {' ' * (position - start)}^")


def unescaped(text: str) -> str:
    letters = dict(zip("\a\b\f\x1b\v\t\r", "abfevtr", strict=True))
    return _ESCAPED.sub(lambda match: "\\" + letters[match[0]], text)


def _letter(character: str) -> str | None:
    """The ASCII name of a Greek or a Latin letter."""
    if character.isascii():
        return character if character.isalpha() else None
    name = unicodedata.name(character, "").replace("LAMDA", "LAMBDA")
    found = re.fullmatch(
        r"(?:GREEK (SMALL|CAPITAL) LETTER|LATIN SMALL LETTER(?= ALPHA)) (\w+)", name
    )
    return found and (found[2].title() if found[1] == "CAPITAL" else found[2].lower())


def _script(character: str) -> str:
    """'^' for a superscript, '_' for a subscript, and otherwise ''."""
    return {"<super>": "^", "<sub>": "_"}.get(
        unicodedata.decomposition(character).split(" ")[0], ""
    )


def _symbols(text: str, position: int) -> Iterator[Token]:
    """A character outside ASCII, or a whole run of raised or lowered ones."""
    stop, script = position + 1, _script(text[position])
    while script and stop < len(text) and _script(text[stop]) == script:
        stop += 1
    plain = unicodedata.normalize("NFKC", text[position:stop])
    if script or "\N{FRACTION SLASH}" in plain[1:]:
        plain = f"{script}{{{plain}}}"
    for piece in re.findall(r"[0-9]+|\.\.\.|\S", plain):
        if name := _letter(piece[0]):
            yield Token("name", name, position, stop)
        else:
            kind: Literal["number", "mark"] = "number" if piece[0] in "0123456789" else "mark"
            yield Token(kind, _MARKS.get(piece, piece), position, stop)


def scan(text: str, position: int = 0, stop: int | None = None) -> Iterator[Token]:
    """The tokens of a text. What only arranges a formula on the page is dropped."""
    stop = len(text) if stop is None else stop
    while match := _TOKEN.match(text, position, stop):
        word, kind, (start, position) = match[0], match.lastgroup, match.span()
        if kind == "layout" and word.startswith(("&", "\\\\")) and _in_cases(text, start):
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
            for token in _symbols(text, start):
                position = token.stop
                yield token


def _in_cases(text: str, position: int) -> bool:
    return bool(re.search(r"\\begin\s*\{(d?cases|array)\}", text[:position]))


def cut(tokens: list[Token], marks: set[str]) -> list[list[Token]]:
    """The parts between those of the marks that stand outside all brackets."""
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
    """A name in ASCII, as in alpha_1 for a Greek letter with a subscript."""
    if name.isascii() and "\\" not in name:
        return name
    return "".join(token.text for token in scan(name) if token.text not in ("{", "}"))


def separated(text: str, tokens: Sequence[Token], known: Collection[str]) -> list[Token]:
    """Part names that are run together, as in `ax`, and join a name to its subscript."""
    parted = [piece for token in tokens for piece in _parted(text, token, known)]
    joined: list[Token] = []
    while parted:
        token = parted.pop(0)
        if token.kind == "name" and (length := _subscript_length(token, parted)):
            index = "".join(t.text for t in parted[:length] if t.kind != "mark")
            if names := [n for n in (f"{token.text}_{index}", token.text + index) if n in known]:
                token = Token("name", names[0], token.position, parted[length - 1].stop)
                del parted[:length]
        joined.append(token)
    return joined


def _subscript_length(name: Token, rest: Sequence[Token]) -> int:
    texts = [token.text for token in rest]
    if texts[:2] == ["_", "{"] and "}" in texts:
        return texts.index("}") + 1
    if texts[:1] == ["_"] and len(texts) > 1:
        return 2
    return int(bool(rest) and rest[0].kind == "number" and rest[0].position == name.stop)


def _parted(text: str, token: Token, known: Collection[str]) -> list[Token]:
    word = token.text
    if token.kind != "name" or word in known or text[token.position : token.stop] != word:
        return [token]
    if same := [name for name in known if name.replace("_", "") == word.replace("_", "")]:
        return [token._replace(text=same[0])] if word[-1].isdigit() else [token]

    @cache
    def readings(start: int) -> list[tuple[str, ...]]:
        if start == len(word):
            return [()]
        index = re.match(r"_|(?<=_)[0-9]+" if word[start - 1] != "_" else "[0-9]+", word[start:])
        heads = [name for name in known if word.startswith(name, start)]
        heads += [index[0]] if index else []
        ways = [(head, *rest) for head in heads for rest in readings(start + len(head))]
        return sorted(ways, key=len)[:2]

    ways = readings(0) if len(word) <= 60 else []
    if len(ways) == 2 and len(ways[0]) == len(ways[1]):
        first, second = ("*".join(way) for way in ways)
        cause = f"{excerpt(word)} may mean {first} or {second}. Write the one that you mean."
        raise pointing_at(text, token.position, cause)
    pieces, at = [], token.position
    for piece in ways[0] if ways else ():
        pieces.append(next(scan(text, at, at + len(piece))))
        at += len(piece)
    return pieces or [token]
