"""The tree of a formula, and its one plain spelling."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, "neg": 3, "^": 4}


@dataclass(frozen=True)
class Tree:
    """A number or a name if it has no `args`; otherwise an operator or a function."""

    head: str
    args: tuple[Tree, ...]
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
        own = () if self.args or self.is_number else (self.head,)
        return frozenset(own).union(*(arg.names for arg in self.args))

    def filled(self, values: Mapping[str, Tree], position: int) -> Tree:
        """This tree with these names replaced, as if it were written at `position`."""
        if not self.args and self.head in values:
            return values[self.head]
        return Tree(self.head, tuple(arg.filled(values, position) for arg in self.args), position)

    def __str__(self) -> str:
        """ASCII with every product written out, which reads back as the same formula."""
        if not self.args:
            return self.head
        if self.head not in PRECEDENCE:
            return f"{self.head}({', '.join(map(str, self.args))})"
        rank = PRECEDENCE[self.head]
        if self.head == "neg":
            return f"-{self.args[0]._within(rank + 1)}"
        left, right = self.args
        if self.head == "^":
            return f"{left._within(rank + 1)}^{right._within(rank + 1)}"
        sign = f" {self.head} " if rank == 1 else self.head
        return left._within(rank) + sign + right._within(4 if right.head == "neg" else rank + 1)

    def _within(self, rank: int) -> str:
        return f"({self})" if self.args and PRECEDENCE.get(self.head, 5) < rank else str(self)
