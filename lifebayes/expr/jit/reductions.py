"""Compiled steps that keep state along a row of observations: sums and first differences."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lifebayes.expr.jit.codegen import LANES, Code, StackVariable, Vector
from lifebayes.expr.jit.elementary import frexp, log, log1p
from lifebayes.numerics.special import TINY, log1mexp, log_mix

# Every processor keeps this many partial sums, whatever its vector length, so that all add the
# observations in the same order and round alike.
_N_PARTIAL_SUMS = 8


class VectorStep(NamedTuple):
    """The position of one vector within a row of observations.

    `offset` is the index of the partial sum that its first lane adds to. `inside` is the mask of
    the lanes that lie within the row.
    """

    offset: str
    inside: Vector

    @classmethod
    def at(cls, column: str, inside: Vector) -> "VectorStep":
        return cls(inside.code.emit(f"urem i64 {column}, {_N_PARTIAL_SUMS}"), inside)


class PartialSums:
    """Eight running values for each of some quantities. Column j updates value j mod 8."""

    def __init__(self, code: Code, address: str) -> None:
        self.code, self._address = code, address

    @classmethod
    def filled(cls, code: Code, start: float, count: int = 1) -> "PartialSums":
        new = cls(code, code.reserve(count * _N_PARTIAL_SUMS // LANES))
        with code.loop(count * _N_PARTIAL_SUMS, LANES) as offset:
            new[offset].set(code.constant(start))
        return new

    def of(self, quantity: str | int) -> "PartialSums":
        return PartialSums(self.code, self.code.address(self._address, quantity, _N_PARTIAL_SUMS))

    def __getitem__(self, offset: str | int) -> StackVariable:
        return StackVariable(self.code, self.code.address(self._address, offset))

    def total(self) -> str:
        first, *rest = (self[offset].get() for offset in range(0, _N_PARTIAL_SUMS, LANES))
        return sum(rest, first).total()


class Increment:
    """The difference between each observation's value and that of the one before it."""

    def __init__(self, code: Code) -> None:
        self._previous = code.variable(code.constant(0))

    def step(self, position: VectorStep, values: Vector) -> Vector:
        shifted = self._previous.get().shuffled(values, list(range(LANES - 1, 2 * LANES - 1)))
        self._previous.set(values)
        return values - shifted


class VectorSum:
    """The sum over a row of one value, or of the product of two."""

    def __init__(self, sums: PartialSums) -> None:
        self._sums = sums

    def add(self, position: VectorStep, *args: Vector) -> None:
        # Masking the sum instead of the terms would need a masked store, slow without AVX-512.
        first, *second = (position.inside.where(arg, 0) for arg in args)
        partial_sum = self._sums[position.offset]
        old = partial_sum.get()
        partial_sum.set(first.times_plus(second[0], old) if second else old + first)

    def close(self) -> None:
        """Finish the sum at the end of a row. A plain sum has nothing left to do."""

    def _add_each(self, products: PartialSums, term: Callable[[Vector], Vector]) -> None:
        with products.code.loop(_N_PARTIAL_SUMS, LANES) as offset:
            partial_sum = self._sums[offset]
            partial_sum.set(partial_sum.get() + term(products[offset].get()))


class SumOfLogs(VectorSum):
    """A sum of logarithms, computed as the logarithm of a running product.

    Powers of two are moved out of the product at each step, so it cannot overflow. `exact` computes
    one term directly, and is used where the argument is extreme or not positive.
    """

    def __init__(self, sums: PartialSums, exact: Callable[..., Vector]) -> None:
        super().__init__(sums)
        self._exact, self._products = exact, PartialSums.filled(sums.code, 1)

    def add(self, position: VectorStep, *args: Vector) -> None:
        (offset, inside), x = position, args[0]
        product, powers = self._products[offset], self._sums[offset]
        usual = inside.apply("and", (x > TINY).apply("and", x < 1 / TINY))
        k, f = frexp(product.get() * usual.where(x, 1))
        product.set(1 + f)
        powers.set(k.times_plus(math.log(2), powers.get()))
        rare = inside.apply("xor", usual)
        with x.code.if_any(rare):
            super().add(VectorStep(offset, rare), self._exact(*args))

    def close(self) -> None:
        self._add_each(self._products, log)


class SumOfLog1mexps(VectorSum):
    """A sum of log1mexp terms. Each equals -log(1 + r), where r is its second argument.

    The running value is the product of the 1 + r, minus 1, so that a tiny sum keeps its precision.
    `exact` computes one term directly, and is used where the product would overflow.
    """

    def __init__(self, sums: PartialSums, exact: Callable[..., Vector]) -> None:
        super().__init__(sums)
        self._exact, self._excesses = exact, PartialSums.filled(sums.code, 0)

    def add(self, position: VectorStep, *args: Vector) -> None:
        (offset, inside), r = position, args[1]
        excess = self._excesses[offset]
        old = excess.get()
        fits = old.times_plus(r, old + r) < 1 / TINY
        usual = inside.apply("and", r.apply("fcmp oge", 0).apply("and", fits))
        r = usual.where(r, 0)
        excess.set(old.times_plus(r, old + r))
        rare = inside.apply("xor", usual)
        with r.code.if_any(rare):
            super().add(VectorStep(offset, rare), self._exact(*args))

    def close(self) -> None:
        self._add_each(self._excesses, lambda excess: -log1p(excess))


# The sums that need only one logarithm for a whole row, keyed by the call that gives their terms.
LOG_SUMS: dict[Any, Callable[..., VectorSum]] = {
    np.log: SumOfLogs,
    log_mix: SumOfLogs,
    log1mexp: SumOfLog1mexps,
}
