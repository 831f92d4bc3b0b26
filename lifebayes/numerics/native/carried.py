"""Steps of a tape that carry something from one vector of observations to the next."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lifebayes.numerics.native.code import LANES, Code, Vector
from lifebayes.numerics.native.elementary import log, log1p, split
from lifebayes.numerics.special import TINY, log1mexp, log_mix


class Increment:
    def __init__(self, code: Code) -> None:
        self._before = code.variable(code.constant(0))

    def step(self, inside: Vector, values: Vector) -> Vector:
        shifted = self._before.get().shuffled(values, list(range(LANES - 1, 2 * LANES - 1)))
        self._before.set(values)
        return values - shifted


class Sum:
    """Of a value or of a product of two, in the lanes that are `inside` the row."""

    def __init__(self, code: Code) -> None:
        self._sum = code.variable(code.constant(0))

    def add(self, inside: Vector, *args: Vector) -> None:
        # To mask the sum instead would make a masked store, which is slow without AVX-512.
        first, *second = (inside.where(arg, 0) for arg in args)
        old = self._sum.get()
        self._sum.set(first.times_plus(second[0], old) if second else old + first)

    def lanes(self) -> Vector:
        return self._sum.get()


class SumOfLogs(Sum):
    """As the log of a product, whose powers of two are taken out as it grows.

    `exact` is the log of its first argument, and serves where that is extreme or not positive.
    """

    def __init__(self, code: Code, exact: Callable[..., Vector]) -> None:
        super().__init__(code)
        self._exact, self._product = exact, code.variable(code.constant(1))

    def add(self, inside: Vector, *args: Vector) -> None:
        usual = inside.apply("and", (args[0] > TINY).apply("and", args[0] < 1 / TINY))
        k, f = split(self._product.get() * usual.where(args[0], 1))
        self._product.set(1 + f)
        self._sum.set(k.times_plus(math.log(2), self._sum.get()))
        with inside.code.if_any(rare := inside.apply("xor", usual)):
            super().add(rare, self._exact(*args))

    def lanes(self) -> Vector:
        return super().lanes() + log(self._product.get())


class SumOfLog1mexps(Sum):
    """Each term is -log(1 + r), with r its second argument. The product of the 1 + r is kept less
    1, so that a tiny sum has all its digits. `exact` serves where the product would overflow."""

    def __init__(self, code: Code, exact: Callable[..., Vector]) -> None:
        super().__init__(code)
        self._exact, self._excess = exact, code.variable(code.constant(0))

    def add(self, inside: Vector, *args: Vector) -> None:
        old, r = self._excess.get(), args[1]
        new = old.times_plus(r, old + r)
        usual = inside.apply("and", r.apply("fcmp oge", 0).apply("and", new < 1 / TINY))
        r = usual.where(r, 0)
        self._excess.set(old.times_plus(r, old + r))
        with inside.code.if_any(rare := inside.apply("xor", usual)):
            super().add(rare, self._exact(*args))

    def lanes(self) -> Vector:
        return super().lanes() - log1p(self._excess.get())


# Sums that take one log for a whole row, by the call that makes their terms.
OF_PRODUCTS: dict[Any, Callable[..., Sum]] = {
    np.log: SumOfLogs,
    log_mix: SumOfLogs,
    log1mexp: SumOfLog1mexps,
}
