"""The abstract syntax tree of a formula, and its canonical form as plain text."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, "neg": 3, "^": 4}
_CALL_PRECEDENCE = 5  # a function call binds more tightly than any operator


@dataclass(frozen=True)
class SyntaxTree:
    """A node of the abstract syntax tree.

    `head` is an operator or the name of a function, applied to `args`. In a leaf, which has no
    `args`, it is a number or a name. `position` is the offset in the text at which errors point.
    """

    head: str
    args: tuple[SyntaxTree, ...]
    position: int

    @property
    def is_number(self) -> bool:
        return not self.args and not self.head[0].isalpha()

    @cached_property
    def depth(self) -> int:
        return 1 + max((arg.depth for arg in self.args), default=0)

    @cached_property
    def size(self) -> int:
        return 1 + sum(arg.size for arg in self.args)

    @cached_property
    def names(self) -> frozenset[str]:
        """The names of all variables, parameters and constants in the tree."""
        head_name = () if self.args or self.is_number else (self.head,)
        return frozenset(head_name).union(*(arg.names for arg in self.args))

    def substituted(self, values: Mapping[str, SyntaxTree], position: int) -> SyntaxTree:
        """Replace names by subtrees, and give the other nodes this `position`."""
        if not self.args and self.head in values:
            return values[self.head]
        return SyntaxTree(
            self.head, tuple(arg.substituted(values, position) for arg in self.args), position
        )

    def __str__(self) -> str:
        """Write the formula in ASCII with explicit products. The text parses to the same tree."""
        if not self.args:
            return self.head
        if self.head not in PRECEDENCE:
            return f"{self.head}({', '.join(map(str, self.args))})"
        precedence = PRECEDENCE[self.head]
        if self.head == "neg":
            return f"-{self.args[0]._bracketed(precedence + 1)}"
        left, right = self.args
        if self.head == "^":
            return f"{left._bracketed(precedence + 1)}^{right._bracketed(precedence + 1)}"
        sign = f" {self.head} " if precedence == 1 else self.head
        right_precedence = PRECEDENCE["^"] if right.head == "neg" else precedence + 1
        return left._bracketed(precedence) + sign + right._bracketed(right_precedence)

    def _bracketed(self, precedence: int) -> str:
        """The text, in brackets if its operator binds less tightly than `precedence`."""
        return (
            f"({self})"
            if self.args and PRECEDENCE.get(self.head, _CALL_PRECEDENCE) < precedence
            else str(self)
        )
