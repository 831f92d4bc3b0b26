"""Split a printed line into its main formula, its local definitions and its conditions.

The line `F(x) = G(x)^a, x > 0, where G(x) = 1 - exp(-x)` has one of each.
"""

import re
from dataclasses import dataclass

from lifebayes.formula.lexer import Token, error_at, scan, split_at
from lifebayes.formula.piecewise import is_list_item, join_pieces

_SEPARATORS = (",", ";", ":", "where", "and", "with", "for", "if", "when", "otherwise", "elsewhere")


@dataclass(frozen=True)
class Statement:
    """A definition `name(arguments) = body`, or a formula without a left-hand side."""

    body: list[Token]
    name: str = ""
    arguments: tuple[str, ...] = ()


def _statement(text: str, tokens: list[Token]) -> Statement:
    """Separate the left-hand side, if there is one, from the body."""
    head, *rest = split_at(tokens, {"="})
    if not rest:
        return Statement(head)
    head = [token for token in head if token.text not in ("{", "}")]
    words = [token.text for token in head]
    opening = words.index("(") if "(" in words else len(words)
    if not head or head[0].kind != "name" or {"+", "*", "/", "^"} & set(words[:opening]):
        cause = "only a name, such as F(x), may stand before '='. Keep the right side alone."
        raise error_at(text, tokens[0].position, cause)
    listed = split_at(head[opening + 1 : -1], {",", ";", "|"})
    arguments = [split_at(argument, {"=", "<"})[-1] for argument in listed]  # as in P(X = k)
    names = tuple("".join(token.text for token in argument) for argument in arguments if argument)
    return Statement(rest[-1], "".join(words[:opening]), names)


def _without_case_brace(tokens: list[Token], text: str) -> list[Token]:
    """Drop the brace that opens a list of cases and is never closed."""
    words = [token.text for token in tokens]
    if "\\begin" in text and words.count("{") == words.count("}") + 1:
        start = text.rindex("\\begin")
        brace = [t for t in tokens if t.text == "{" and t.position < start][-1:]
        return [token for token in tokens if token not in brace]
    return tokens


def statements(
    text: str, names: set[str], variable: str | None, keep_constant_pieces: bool = False
) -> list[Statement]:
    """Return the formulas and definitions of a line, and discard its conditions.

    If the line has a condition, a single name or number is taken to be part of it, as in `a, b > 0`
    or `x = 0, 1, 2`.
    """
    tokens = _without_case_brace(list(scan(text)), text)
    parts = [part for part in split_at(tokens, set(_SEPARATORS) - names) if part]
    parts = [part[:-1] if part[-1].text == "." else part for part in parts]
    formulas, has_condition = [], False
    for part in join_pieces(
        text, [part for part in parts if part], names, variable or "x", keep_constant_pieces
    ):
        is_inequality = len(split_at(part, {"<"})) > 1
        if is_inequality or (variable and _starts_integer_list(part, tokens)):
            has_condition = True
        else:
            formulas.append(_statement(text, part))
    if has_condition and len(formulas) > 1:
        first = formulas[0]
        formulas = [one for one in formulas if not _belongs_to_condition(one, first)] or [first]
        if (
            first not in formulas and not formulas[0].name
        ):  # `F(x) = 0` was dropped: keep its left side
            formulas[0] = Statement(formulas[0].body, first.name, first.arguments)
    return formulas


def lists_integers(text: str) -> bool:
    """Whether a line gives its variable a list of integer values, such as `x = 0, 1, 2`."""
    return bool(re.search(r"[A-Za-z]\s*(=|\\in\s*\\\{|\u2208\s*\{)\s*[01]\s*,\s*[12]\s*,", text))


def _starts_integer_list(part: list[Token], tokens: list[Token]) -> bool:
    """Whether the part has the form `x = 0` and the line continues it as a list."""
    if len(part) != 3 or part[1].text != "=":
        return False
    after = [token for token in tokens if token.position > part[-1].position][:2]
    return len(after) == 2 and after[0].text == "," and after[1].text[0] in "0123456789."


def _belongs_to_condition(statement: Statement, first: Statement) -> bool:
    """Whether a statement is only an item of a condition's list, or a leading case of 0 or 1."""
    if statement is first:
        return [t.text for t in statement.body if t.text not in ("{", "}")] in (["0"], ["1"])
    return not statement.name and is_list_item(statement.body)
