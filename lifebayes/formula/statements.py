"""A printed line as its clauses: the formula, the names that it defines, and its conditions.

`F(x) = G(x)^a, x > 0, where G(x) = 1 - exp(-x)` has one of each.
"""

import re
from dataclasses import dataclass

from lifebayes.formula.lexer import Token, cut, pointing_at, scan
from lifebayes.formula.piecewise import is_lone, joined

_JOINTS = (",", ";", ":", "where", "and", "with", "for", "if", "when", "otherwise", "elsewhere")


@dataclass(frozen=True)
class Clause:
    """`name(arguments) = body`, or a body alone."""

    body: list[Token]
    name: str = ""
    arguments: tuple[str, ...] = ()


def _clause(text: str, tokens: list[Token]) -> Clause:
    head, *rest = cut(tokens, {"="})
    if not rest:
        return Clause(head)
    head = [token for token in head if token.text not in ("{", "}")]
    words = [token.text for token in head]
    opening = words.index("(") if "(" in words else len(words)
    if not head or head[0].kind != "name" or {"+", "*", "/", "^"} & set(words[:opening]):
        cause = "only a name, such as F(x), may stand before '='. Keep the right side alone."
        raise pointing_at(text, tokens[0].position, cause)
    listed = cut(head[opening + 1 : -1], {",", ";", "|"})
    arguments = [cut(argument, {"=", "<"})[-1] for argument in listed]  # as in P(X = k)
    names = tuple("".join(token.text for token in argument) for argument in arguments if argument)
    return Clause(rest[-1], "".join(words[:opening]), names)


def _without_case_brace(tokens: list[Token], text: str) -> list[Token]:
    """Drop the brace that opens a list of cases and is never closed."""
    words = [token.text for token in tokens]
    if "\\begin" in text and words.count("{") == words.count("}") + 1:
        start = text.rindex("\\begin")
        brace = [t for t in tokens if t.text == "{" and t.position < start][-1:]
        return [token for token in tokens if token not in brace]
    return tokens


def clauses(text: str, names: set[str], variable: str | None) -> tuple[list[Clause], list[str]]:
    """The formulas and definitions of a line, and the text of its conditions.

    Beside a condition, a lone name or number belongs to it, as in `a, b > 0` or `x = 0, 1, 2`.
    """
    tokens = _without_case_brace(list(scan(text)), text)
    parts = [part[:-1] if part[-1].text == "." else part for part in _parts(tokens, names)]
    found, conditions = [], []
    for part in joined(text, list(filter(None, parts)), names, variable or "x"):
        counts = variable and [t.text for t in part[1:2]] == ["="] and len(part) == 3
        if len(cut(part, {"<"})) > 1 or (counts and _counts(part, tokens)):
            conditions.append(text[part[0].position : part[-1].stop])
        else:
            found.append(_clause(text, part))
    if conditions and len(found) > 1:
        head = found[0]
        found = [clause for clause in found if not _is_lone(clause, head)] or [head]
        if head not in found and not found[0].name:
            found[0] = Clause(found[0].body, head.name, head.arguments)
    return found, conditions


def lists_integers(text: str) -> bool:
    """Whether a line goes on with a list such as `x = 0, 1, 2`."""
    return bool(re.search(r"[A-Za-z]\s*(=|\\in\s*\\\{|\u2208\s*\{)\s*[01]\s*,\s*[12]\s*,", text))


def _parts(tokens: list[Token], names: set[str]) -> list[list[Token]]:
    return [part for part in cut(tokens, set(_JOINTS) - names) if part]


def _counts(part: list[Token], tokens: list[Token]) -> bool:
    """Whether `x = 0` goes on as a list."""
    after = [token for token in tokens if token.position > part[-1].position][:2]
    return len(after) == 2 and after[0].text == "," and after[1].text[0] in "0123456789."


def _is_lone(clause: Clause, head: Clause) -> bool:
    if clause is head:
        return [t.text for t in clause.body if t.text not in ("{", "}")] in (["0"], ["1"])
    return not clause.name and is_lone(clause.body)
