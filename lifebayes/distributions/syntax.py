"""Read a formula into a checked tree. A formula is data: nothing in it is ever executed."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from lifebayes.errors import InputError, excerpt, unknown

MAX_LENGTH = 2_000
MAX_DEPTH = 40
MAX_NODES = 300
MAX_NUMBER = 1e30

_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)|(?P<name>[A-Za-z][A-Za-z0-9_]*)"
    r"|(?P<mark>\*\*|[-+*/^(),])|(?P<other>\S))",
    re.ASCII,
)
_PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, "^": 4}
_UNARY = 3


@dataclass(frozen=True)
class Tree:
    """A number or a name if it has no `args`; otherwise an operator or a function."""

    head: str
    args: tuple[Tree, ...]
    position: int
    depth: int = 1

    @property
    def is_number(self) -> bool:
        return not self.args and not self.head[0].isalpha()


def pointing_at(text: str, position: int, cause: str) -> InputError:
    """An error that shows the formula with a caret under the offending part."""
    start = max(0, position - 40)
    shown = "".join(c if c.isprintable() else " " for c in text[start : start + 70])
    return InputError(f"{cause}\n    {shown}\n    {' ' * (position - start)}^")


def read(text: str, names: Collection[str], functions: Mapping[str, int]) -> Tree:
    """Parse `text`, which may use these names, and these functions with so many arguments."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"the formula is longer than {MAX_LENGTH} characters. Shorten it.")
    parser = _Parser(text, names, functions)
    tree = parser.expression(0, 0)
    if parser.kind != "end":
        raise parser.unexpected("an operator (write a product with *)")
    return tree


class _Parser:
    def __init__(self, text: str, names: Collection[str], functions: Mapping[str, int]) -> None:
        self.text, self.names, self.functions = text, names, functions
        self.matches = _TOKEN.finditer(text.replace("\N{MINUS SIGN}", "-"))
        self.nodes = 0
        self.kind, self.token, self.position = "", "", 0
        self.advance()

    def advance(self) -> None:
        match = next(self.matches, None)
        if match is None or match.lastgroup is None:
            self.kind, self.token, self.position = "end", "", len(self.text.rstrip())
        else:
            self.kind, self.position = match.lastgroup, match.start(match.lastgroup)
            self.token = match[self.kind].replace("**", "^")

    def unexpected(self, wanted: str) -> InputError:
        found = "the end" if self.kind == "end" else excerpt(self.token)
        return pointing_at(self.text, self.position, f"expected {wanted} but found {found}.")

    def expect(self, mark: str) -> None:
        if self.token != mark:
            raise self.unexpected(f"'{mark}'")
        self.advance()

    def too_deep(self, position: int) -> InputError:
        cause = f"the formula nests deeper than {MAX_DEPTH} levels. Simplify it."
        return pointing_at(self.text, position, cause)

    def node(self, head: str, args: tuple[Tree, ...], position: int) -> Tree:
        self.nodes += 1
        if self.nodes > MAX_NODES:
            cause = f"the formula has more than {MAX_NODES} parts. Simplify it."
            raise pointing_at(self.text, position, cause)
        depth = 1 + max((arg.depth for arg in args), default=0)
        if depth > MAX_DEPTH:
            raise self.too_deep(position)
        return Tree(head, args, position, depth)

    def expression(self, binding: int, depth: int) -> Tree:
        if depth > MAX_DEPTH:
            raise self.too_deep(self.position)
        left = self.operand(depth)
        while _PRECEDENCE.get(self.token, 0) > binding:
            operator, position = self.token, self.position
            self.advance()
            right = self.expression(_UNARY if operator == "^" else _PRECEDENCE[operator], depth + 1)
            left = self.node(operator, (left, right), position)
        return left

    def operand(self, depth: int) -> Tree:
        kind, token, position = self.kind, self.token, self.position
        if kind not in ("number", "name") and token not in ("(", "-", "+"):
            raise self.unexpected("a number, a name or '('")
        self.advance()
        if token == "(":
            inner = self.expression(0, depth + 1)
            self.expect(")")
            return inner
        if kind == "mark":
            inner = self.expression(_UNARY, depth + 1)
            return inner if token == "+" else self.node("neg", (inner,), position)
        if kind == "name" and self.token == "(":
            return self.call(token, position, depth)
        if kind == "name" and token not in self.names:
            raise pointing_at(self.text, position, str(unknown("name", token, self.names)))
        if kind == "number" and float(token) > MAX_NUMBER:
            cause = f"a number may not exceed {MAX_NUMBER:g}. Make it a parameter, or rescale."
            raise pointing_at(self.text, position, cause)
        return self.node(token, (), position)

    def call(self, name: str, position: int, depth: int) -> Tree:
        if name not in self.functions:
            product = f"{name} is not a function. Write a product as {name} * (...)."
            cause = product if name in self.names else unknown("function", name, self.functions)
            raise pointing_at(self.text, position, str(cause))
        args = []
        for index in range(self.functions[name]):
            self.expect("," if index else "(")
            args.append(self.expression(0, depth + 1))
        self.expect(")")
        return self.node(name, tuple(args), position)
