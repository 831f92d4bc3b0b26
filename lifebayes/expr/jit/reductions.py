"""Steps of a tape that carry something from one vector of observations to the next."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lifebayes.expr.jit.codegen import LANES, Code, StackVariable, Vector
from lifebayes.expr.jit.elementary import log, log1p, split
from lifebayes.numerics.special import TINY, log1mexp, log_mix

_STRANDS = 8  # partial sums on every processor, so that all add in the same order


class VectorStep(NamedTuple):
    """One vector of a row's observations: its first strand, and its lanes that are in the row."""

    strand: str
    inside: Vector

    @classmethod
    def at(cls, column: str, inside: Vector) -> "VectorStep":
        return cls(inside.code.emit(f"urem i64 {column}, {_STRANDS}"), inside)


class PartialSums:
    """A running value for each eighth of the columns, of one quantity or of several."""

    def __init__(self, code: Code, address: str) -> None:
        self.code, self._address = code, address

    @classmethod
    def filled(cls, code: Code, start: float, count: int = 1) -> "PartialSums":
        new = cls(code, code.reserve(count * _STRANDS // LANES))
        with code.loop(count * _STRANDS, LANES) as strand:
            new[strand].set(code.constant(start))
        return new

    def of(self, quantity: str | int) -> "PartialSums":
        return PartialSums(self.code, self.code.address(self._address, quantity, _STRANDS))

    def __getitem__(self, strand: str | int) -> StackVariable:
        return StackVariable(self.code, self.code.address(self._address, strand))

    def total(self) -> str:
        first, *rest = (self[strand].get() for strand in range(0, _STRANDS, LANES))
        return sum(rest, first).total()


class Increment:
    def __init__(self, code: Code) -> None:
        self._before = code.variable(code.constant(0))

    def step(self, turn: VectorStep, values: Vector) -> Vector:
        shifted = self._before.get().shuffled(values, list(range(LANES - 1, 2 * LANES - 1)))
        self._before.set(values)
        return values - shifted


class VectorSum:
    """Of a value or of a product of two."""

    def __init__(self, sums: PartialSums) -> None:
        self._sums = sums

    def add(self, turn: VectorStep, *args: Vector) -> None:
        # To mask the sum instead would make a masked store, which is slow without AVX-512.
        first, *second = (turn.inside.where(arg, 0) for arg in args)
        old = (own := self._sums[turn.strand]).get()
        own.set(first.times_plus(second[0], old) if second else old + first)

    def close(self) -> None:
        """At the end of a row, add what was kept aside."""

    def _add_each(self, aside: PartialSums, term: Callable[[Vector], Vector]) -> None:
        with aside.code.loop(_STRANDS, LANES) as strand:
            own = self._sums[strand]
            own.set(own.get() + term(aside[strand].get()))


class SumOfLogs(VectorSum):
    """As the log of a product, whose powers of two are taken out as it grows.

    `exact` is the log of its first argument, and serves where that is extreme or not positive.
    """

    def __init__(self, sums: PartialSums, exact: Callable[..., Vector]) -> None:
        super().__init__(sums)
        self._exact, self._products = exact, PartialSums.filled(sums.code, 1)

    def add(self, turn: VectorStep, *args: Vector) -> None:
        (strand, inside), x = turn, args[0]
        product, powers = self._products[strand], self._sums[strand]
        usual = inside.apply("and", (x > TINY).apply("and", x < 1 / TINY))
        k, f = split(product.get() * usual.where(x, 1))
        product.set(1 + f)
        powers.set(k.times_plus(math.log(2), powers.get()))
        with x.code.if_any(rare := inside.apply("xor", usual)):
            super().add(VectorStep(strand, rare), self._exact(*args))

    def close(self) -> None:
        self._add_each(self._products, log)


class SumOfLog1mexps(VectorSum):
    """Each term is -log(1 + r), with r its second argument. The product of the 1 + r is kept less
    1, so that a tiny sum has all its digits. `exact` serves where the product would overflow."""

    def __init__(self, sums: PartialSums, exact: Callable[..., Vector]) -> None:
        super().__init__(sums)
        self._exact, self._excesses = exact, PartialSums.filled(sums.code, 0)

    def add(self, turn: VectorStep, *args: Vector) -> None:
        (strand, inside), r = turn, args[1]
        old = (excess := self._excesses[strand]).get()
        fits = old.times_plus(r, old + r) < 1 / TINY
        usual = inside.apply("and", r.apply("fcmp oge", 0).apply("and", fits))
        r = usual.where(r, 0)
        excess.set(old.times_plus(r, old + r))
        with r.code.if_any(rare := inside.apply("xor", usual)):
            super().add(VectorStep(strand, rare), self._exact(*args))

    def close(self) -> None:
        self._add_each(self._excesses, lambda excess: -log1p(excess))


# Sums that take one log for a whole row, by the call that makes their terms.
OF_PRODUCTS: dict[Any, Callable[..., VectorSum]] = {
    np.log: SumOfLogs,
    log_mix: SumOfLogs,
    log1mexp: SumOfLog1mexps,
}
