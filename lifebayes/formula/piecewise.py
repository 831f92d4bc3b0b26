"""Convert a piecewise formula into nested calls of `if_less`, working on its tokens.

Each piece is followed by its condition. The first condition that holds selects the piece, and the
last piece applies everywhere else.
"""

import re
from collections.abc import Sequence
from itertools import pairwise

from lifebayes.formula.lexer import Token, error_at, scan, split_at

# The lexer normalises every relation to "<", so these patterns examine the original text.
_GREATER = re.compile(r">|\\g|[\u2265\u2a7e]")
_OR_EQUAL = re.compile(r"[<>]=|\\[lg]e|[\u2264\u2265\u2a7d\u2a7e]")
_OTHERWISE = re.compile(r"[\s,&]*(\\\w+\s*\{\s*)?(otherwise|elsewhere)")
_UNSUPPORTED = re.compile(r"!=|\\ne|\\in|[\u2260\u2208]")
_INFINITE = ("infty", "inf", "\u221e")

Tokens = list[Token]


def is_list_item(tokens: Sequence[Token]) -> bool:
    """Whether the tokens hold at most one name or number, like an item of `0, 1, ..., n`."""
    words = [token.text for token in tokens if token.text not in ("_", "{", "}", "...")]
    has_subscript = any(token.text == "_" for token in tokens)
    return len(words) <= (2 if has_subscript else 1)


def _from_template(template: str, at: Token, **parts: Tokens) -> Tokens:
    """Tokenise a template, replacing each single letter by the part of that name, in brackets.

    The template's own tokens take the position of `at`, so that errors point into the user's text.
    """
    tokens: Tokens = []
    for token in scan(re.sub(r"\b([a-z])\b", r"(\1)", template)):
        tokens += parts.get(token.text, [token._replace(position=at.position, stop=at.position)])
    return tokens


def _conditional(text: str, condition: Sequence[Tokens], then: Tokens, otherwise: Tokens) -> Tokens:
    """Build the tokens of "`then` if `condition`, else `otherwise`".

    `condition[0]` is an equation or a chain of inequalities such as `1 < x <= 2`. An equation may
    continue as a list, as in `x = 1, 2, ..., n`, whose further items are `condition[1:]`.
    """
    first, at = condition[0], condition[0][0]
    sides = split_at(first, {"="})
    if len(sides) == 2:
        x, lowest = sides
        highest = [t for t in condition[-1] if t.text != "..."] if condition[1:] else lowest
        if highest:  # a list that ends in dots has no upper limit
            then = _from_template("if_less(b, x, o, t)", at, x=x, b=highest, t=then, o=otherwise)
        return _from_template("if_less(x, a, o, t)", at, x=x, a=lowest, t=then, o=otherwise)
    sides = split_at(first, {"<"})
    marks = [token for token in first if token.text == "<"]
    for mark, (left, right) in zip(marks, pairwise(sides), strict=False):
        relation = text[mark.position : mark.stop]
        if _UNSUPPORTED.match(relation) or not (left and right):
            raise error_at(text, mark.position, "write this condition with <, <=, >, >= or =.")
        a, b = (right, left) if _GREATER.match(relation) else (left, right)
        if a[-1].text not in _INFINITE and b[-1].text not in _INFINITE:
            template = "if_less(b, a, o, t)" if _OR_EQUAL.match(relation) else "if_less(a, b, t, o)"
            then = _from_template(template, at, a=a, b=b, t=then, o=otherwise)
    return then


def _is_condition(part: Tokens, variables: set[str]) -> bool:
    """Whether a part is an inequality in one of the variables, or has the form `variable = ...`."""
    words = [token.text for token in part]
    if len(split_at(part, {"<"})) > 1:
        return not variables.isdisjoint(words)
    return words[1:2] == ["="] and words[0] in variables


def _group_pieces(text: str, parts: Sequence[Tokens], variables: set[str]) -> list[list[Tokens]]:
    """Group the parts of a line into pieces of the form [formula, condition, further parts...].

    A formula that is followed by something other than a condition is the last piece. Its condition
    is the empty list.
    """
    pieces: list[list[Tokens]] = []
    for part, following in pairwise([*parts, []]):
        has_no_relation = len(split_at(part, {"<", "="})) == 1
        is_last_piece = bool(part and _OTHERWISE.match(text, part[-1].stop))
        is_formula = has_no_relation and (
            _is_condition(following, variables) or not is_list_item(part) or is_last_piece
        )
        if not pieces or is_formula:
            pieces.append([part])
        elif len(pieces[-1]) > 1 or _is_condition(part, variables):
            pieces[-1].append(part)
        else:
            return [*pieces[:-1], [*pieces[-1], [], *parts[parts.index(part) :]]]
    return pieces


def join_pieces(
    text: str, parts: list[Tokens], names: set[str], variable: str, keep_constant_pieces: bool
) -> list[Tokens]:
    """Merge the pieces among the comma-separated `parts` of a line into one formula.

    The result is that formula followed by the line's local definitions, or `parts` unchanged if the
    line is not piecewise. A piece that is just 0 or 1 lies outside the support and is dropped,
    unless `keep_constant_pieces` is set, as it must be for a hazard.
    """
    if len(parts) < 3:
        return parts
    *left_sides, first = split_at(parts[0], {"="})
    arguments = {token.text for side in left_sides for token in side[2:] if token.kind == "name"}
    variables = ({*arguments, "t", "y", "k"} - names) | {variable}
    pieces = _group_pieces(text, [first, *parts[1:]], variables)
    dropped: list[list[str]] = [[]] if keep_constant_pieces else [[], ["0"], ["1"]]
    kept = [piece for piece in pieces if [t.text for t in piece[0]] not in dropped]
    if len(kept) < 2 or not all(len(piece) > 1 and piece[1] for piece in kept[:-1]):
        return parts
    formula = kept[-1][0]
    for body, condition, *rest in reversed(kept[:-1]):
        items = [condition, *(part for part in rest if is_list_item(part))]
        formula = _conditional(text, items, body, formula)
    definitions = [part for piece in pieces for part in piece[2:] if len(split_at(part, {"="})) > 1]
    return [parts[0][: len(parts[0]) - len(first)] + formula, *definitions]
