"""A formula in pieces, each followed by its condition, as one call of `if_less`.

The first condition that holds decides, and the last piece takes whatever is left.
"""

import re
from collections.abc import Sequence
from itertools import pairwise

from lifebayes.formula.lexer import Token, cut, pointing_at, scan

_MORE = re.compile(r">|\\g|[\u2265\u2a7e]")
_OR_EQUAL = re.compile(r"[<>]=|\\[lg]e|[\u2264\u2265\u2a7d\u2a7e]")
_OTHER = re.compile(r"!=|\\ne|\\in|[\u2260\u2208]")
_INFINITE = ("infty", "inf", "\u221e")

Tokens = list[Token]


def is_lone(tokens: Sequence[Token]) -> bool:
    """Whether this is one name or number, or none, as in a list such as `0, 1, ..., n`."""
    words = [token.text for token in tokens if token.text not in ("_", "{", "}", "...")]
    return len(words) <= 1 + any(token.text == "_" for token in tokens)


def _filled(template: str, at: Token, **parts: Tokens) -> Tokens:
    """The template's tokens, as if they were written at `at`, with these parts in brackets."""
    tokens: Tokens = []
    for token in scan(re.sub(r"\b([a-z])\b", r"(\1)", template)):
        tokens += parts.get(token.text, [token._replace(position=at.position, stop=at.position)])
    return tokens


def _chosen(text: str, condition: Sequence[Tokens], then: Tokens, otherwise: Tokens) -> Tokens:
    """`condition` is a relation or a chain of them, and the rest of its list if it has one."""
    first, at = condition[0], condition[0][0]
    if len(sides := cut(first, {"="})) == 2:
        x, least = sides
        most = [t for t in condition[-1] if t.text != "..."] if condition[1:] else least
        if most:
            then = _filled("if_less(b, x, o, t)", at, x=x, b=most, t=then, o=otherwise)
        return _filled("if_less(x, a, o, t)", at, x=x, a=least, t=then, o=otherwise)
    sides = cut(first, {"<"})
    marks = [token for token in first if token.text == "<"]
    for mark, (left, right) in zip(marks, pairwise(sides), strict=False):
        typed = text[mark.position : mark.stop]
        if _OTHER.match(typed) or not (left and right):
            raise pointing_at(text, mark.position, "write this condition with <, <=, >, >= or =.")
        a, b = (right, left) if _MORE.match(typed) else (left, right)
        if a[-1].text not in _INFINITE and b[-1].text not in _INFINITE:
            template = "if_less(b, a, o, t)" if _OR_EQUAL.match(typed) else "if_less(a, b, t, o)"
            then = _filled(template, at, a=a, b=b, t=then, o=otherwise)
    return then


def _pieces(parts: Sequence[Tokens], variables: set[str]) -> list[list[Tokens]]:
    """Each formula with the parts that follow it: its condition first, if it has one."""

    def is_condition(part: Tokens) -> bool:
        words = [token.text for token in part]
        about = words if len(cut(part, {"<"})) > 1 else words[: words[1:2] == ["="]]
        return not variables.isdisjoint(about)

    pieces: list[list[Tokens]] = []
    for part, after in pairwise([*parts, []]):
        plain = len(cut(part, {"<", "="})) == 1
        if not pieces or (plain and (is_condition(after) or not is_lone(part))):
            pieces.append([part])
        elif len(pieces[-1]) > 1 or is_condition(part):
            pieces[-1].append(part)
        else:
            return [*pieces[:-1], [*pieces[-1], [], *parts[parts.index(part) :]]]
    return pieces


def joined(text: str, parts: list[Tokens], names: set[str], variable: str) -> list[Tokens]:
    """The parts of a line, with its pieces as one formula if there are several.

    Pieces that are just 0 or 1 lie outside the support, and are left out.
    """
    if len(parts) < 3:
        return parts
    *head, first = cut(parts[0], {"="})
    letters = {token.text for side in head for token in side[2:] if token.kind == "name"}
    variables = ({*letters, *"tyk"} - names) | {variable}
    pieces = _pieces([first, *parts[1:]], variables)
    inner = [p for p in pieces if [t.text for t in p[0]] not in ([], ["0"], ["1"])]
    if len(inner) < 2 or not all(p[1:] and p[1] for p in inner[:-1]):
        return parts
    formula = inner[-1][0]
    for body, condition, *rest in reversed(inner[:-1]):
        listed = [condition, *(part for part in rest if is_lone(part))]
        formula = _chosen(text, listed, body, formula)
    named = [part for piece in pieces for part in piece[2:] if len(cut(part, {"="})) > 1]
    return [parts[0][: len(parts[0]) - len(first)] + formula, *named]
