"""Steps of a tape that carry something from one vector of observations to the next."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lifebayes.numerics.native.code import LANES, Code, Variable, Vector
from lifebayes.numerics.native.elementary import log, log1p, split
from lifebayes.numerics.special import TINY, log1mexp, log_mix

_STRANDS = 8  # partial sums on every processor, so that all add in the same order


class Turn(NamedTuple):
    """One vector of a row's observations: its first column, and its lanes that are in the row."""

    column: str | int
    inside: Vector


class _Strands:
    """A running value for each eighth of the columns."""

    def __init__(self, code: Code, start: float) -> None:
        self._code, self._address = code, code.reserve(_STRANDS // LANES)
        for column in range(0, _STRANDS, LANES):
            self[column].set(code.constant(start))

    def __getitem__(self, column: str | int) -> Variable:
        first = self._code.emit(f"urem i64 {column}, {_STRANDS}")
        return Variable(self._code, self._code.address(self._address, first))


class Increment:
    def __init__(self, code: Code) -> None:
        self._before = code.variable(code.constant(0))

    def step(self, turn: Turn, values: Vector) -> Vector:
        shifted = self._before.get().shuffled(values, list(range(LANES - 1, 2 * LANES - 1)))
        self._before.set(values)
        return values - shifted


class Sum:
    """Of a value or of a product of two."""

    def __init__(self, code: Code) -> None:
        self._sums = _Strands(code, 0)

    def add(self, turn: Turn, *args: Vector) -> None:
        # To mask the sum instead would make a masked store, which is slow without AVX-512.
        first, *second = (turn.inside.where(arg, 0) for arg in args)
        old = (own := self._sums[turn.column]).get()
        own.set(first.times_plus(second[0], old) if second else old + first)

    def _lanes(self, column: int) -> Vector:
        return self._sums[column].get()

    def total(self) -> str:
        first, *rest = map(self._lanes, range(0, _STRANDS, LANES))
        return sum(rest, first).total()


class SumOfLogs(Sum):
    """As the log of a product, whose powers of two are taken out as it grows.

    `exact` is the log of its first argument, and serves where that is extreme or not positive.
    """

    def __init__(self, code: Code, exact: Callable[..., Vector]) -> None:
        super().__init__(code)
        self._exact, self._products = exact, _Strands(code, 1)

    def add(self, turn: Turn, *args: Vector) -> None:
        (column, inside), x = turn, args[0]
        product, powers = self._products[column], self._sums[column]
        usual = inside.apply("and", (x > TINY).apply("and", x < 1 / TINY))
        k, f = split(product.get() * usual.where(x, 1))
        product.set(1 + f)
        powers.set(k.times_plus(math.log(2), powers.get()))
        with x.code.if_any(rare := inside.apply("xor", usual)):
            super().add(Turn(column, rare), self._exact(*args))

    def _lanes(self, column: int) -> Vector:
        return super()._lanes(column) + log(self._products[column].get())


class SumOfLog1mexps(Sum):
    """Each term is -log(1 + r), with r its second argument. The product of the 1 + r is kept less
    1, so that a tiny sum has all its digits. `exact` serves where the product would overflow."""

    def __init__(self, code: Code, exact: Callable[..., Vector]) -> None:
        super().__init__(code)
        self._exact, self._excesses = exact, _Strands(code, 0)

    def add(self, turn: Turn, *args: Vector) -> None:
        (column, inside), r = turn, args[1]
        old = (excess := self._excesses[column]).get()
        fits = old.times_plus(r, old + r) < 1 / TINY
        usual = inside.apply("and", r.apply("fcmp oge", 0).apply("and", fits))
        r = usual.where(r, 0)
        excess.set(old.times_plus(r, old + r))
        with r.code.if_any(rare := inside.apply("xor", usual)):
            super().add(Turn(column, rare), self._exact(*args))

    def _lanes(self, column: int) -> Vector:
        return super()._lanes(column) - log1p(self._excesses[column].get())


# Sums that take one log for a whole row, by the call that makes their terms.
OF_PRODUCTS: dict[Any, Callable[..., Sum]] = {
    np.log: SumOfLogs,
    log_mix: SumOfLogs,
    log1mexp: SumOfLog1mexps,
}
