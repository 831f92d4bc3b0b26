"""How formulas behave on the way to one end of a support, at trial values of the parameters."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cache

import numpy as np

from lifebayes.distributions.support import Support
from lifebayes.expr import functions as fn
from lifebayes.expr.graph import ZERO, Expr, combine
from lifebayes.numerics.arrays import Array

_STEPS = np.sinh(np.linspace(0, 6.4, 80))


class Approach:
    """`side` is -1 for the lower end and 1 for the upper. Each parameter has a trial column."""

    def __init__(self, support: Support, side: int, trials: Mapping[str, Array]) -> None:
        line, x = support.line(trials), support.x
        times = np.atleast_2d(line.x(np.clip(side * _STEPS, *line.reach(1e-13))))
        self._inputs = {**trials, "x": times}
        self._shape = np.broadcast(*self._inputs.values()).shape
        self._value = cache(self._new_value)
        end = support.high if side > 0 else support.low
        # x as its limit and a rest, and something that vanishes at this end only.
        if math.isinf(end.value):
            self.limit, self.rest = ZERO, x
            self.nearness = fn.exp(-side * fn.ASINH(x))
        else:
            self.nearness = fn.positive(side * (end - x))
            self.limit, self.rest = end, x if end is ZERO else -side * self.nearness

    def path(self, node: Expr) -> Array:
        """A row for each trial, from the middle of the support out to the end."""
        return np.broadcast_to(self._value(node), self._shape)

    def _new_value(self, node: Expr) -> Array:
        """Thousands of formulas share their parts here, so each is kept, and none is compiled."""
        if not node.args:
            return self._inputs[node.name] if node.name else np.asarray(node.value)
        args = [self._value(arg) for arg in node.args]
        if node.function:
            return node.function.evaluate(*args)
        parts = zip(args, node.weights, strict=True)
        if node.kind == "sum":
            return np.asarray(sum((value * weight for value, weight in parts), node.value))
        return np.asarray(math.prod(value**power for value, power in parts))

    def snapped(self, limit: Expr) -> Expr:
        """A limit that is 0 but for rounding, such as cos(pi/2), made exactly 0."""
        return ZERO if (np.abs(self.path(limit)) < 1e-13).all() else limit

    def total(self, pieces: Iterable[Expr]) -> Expr:
        """A sum, made exactly 0 if its pieces cancel in every trial."""
        pieces = [piece for piece in pieces if piece is not ZERO]
        if len(pieces) > 1:
            values = np.array([self.path(piece)[:, :30] for piece in pieces])
            if not (np.abs(values.sum(0)) > 1e-12 * np.abs(values).sum(0)).any():
                return ZERO
        return combine((piece, 1) for piece in pieces)

    def _late(self, values: Array, usable: Array) -> tuple[Array, Array]:
        """In each trial, the last usable value and one a little before it."""
        moving = np.diff(self._inputs["x"], prepend=np.nan) != 0
        last = values.shape[1] - 1 - (usable & moving)[:, ::-1].argmax(1)
        rows = np.arange(len(values))
        return values[rows, np.maximum(last - 5, 0)], values[rows, last]

    def last(self, node: Expr) -> Array:
        return self._late(path := self.path(node), np.isfinite(path))[1]

    def trend(self, node: Expr) -> int:
        """1 if in most trials its size grows without bound, -1 if it vanishes, and otherwise 0."""
        before, last = self._late(path := np.abs(self.path(node)), np.isfinite(path))
        grows, falls = last > 1.02 * before, (last < before / 1.02) | (last == 0)
        return round(np.median(1.0 * grows - falls))

    def orders(self, atoms: Sequence[Expr]) -> dict[Expr, int]:
        """For each atom, the highest whole power of another that it behaves like, as x^2a does."""
        logs = {atom: np.log(np.abs(self.path(atom))) for atom in atoms}

        def power(a: Array, b: Array) -> int:
            usable = (np.abs(a) < 600) & (np.abs(b) < 600)
            ratio = np.abs(
                np.subtract(*self._late(a, usable)) / np.subtract(*self._late(b, usable))
            )
            whole = np.round(np.median(ratio))
            return int(whole) if 1 <= whole <= 8 and np.median(abs(ratio - whole)) < 1e-3 else 1

        return {
            atom: max(power(own, other) for other in logs.values()) for atom, own in logs.items()
        }
