"""Compiled operations that keep state along a row of observations: sums and first differences.

Each lane of a vector belongs to a different row, so a lane meets its row's observations one at a
time and in order. The rounding therefore does not depend on the processor's vector length.
"""

import math
from collections.abc import Callable

from lifebayes.expr.jit import elementary
from lifebayes.expr.jit.codegen import Register, StackVariable, Vector
from lifebayes.numerics.special import TINY

# The observations of a row are processed in tiles of this many. Shorter tiles would incur the fixed
# cost of a tile more often, and longer ones would no longer stay in the processor's cache.
OBSERVATIONS_IN_TILE = 128


class Scan:
    """An operation that passes once over a row. An instance emits the code for one tile.

    `state` holds what is carried from one tile to the next, and is 0 at the start of a row. The
    `registers` hold what is carried from one observation to the next.
    """

    registers: list[Register]

    def __init__(self, state: StackVariable) -> None:
        self._state = state

    def step(self, *args: Vector) -> list[Vector]:
        """Emit the work for one observation, and return the results for it, if there are any."""
        raise NotImplementedError

    def finish(self) -> None:
        """Emit the update of the state at the end of a tile."""
        raise NotImplementedError


class Increment(Scan):
    """The difference between each observation's value and that of the one before it."""

    def __init__(self, state: StackVariable) -> None:
        super().__init__(state)
        self._previous = Register(state.get())
        self.registers = [self._previous]

    def step(self, *args: Vector) -> list[Vector]:
        difference = args[0] - self._previous.value
        self._previous.value = args[0]
        return [difference]

    def finish(self) -> None:
        self._state.set(self._previous.value)


class Sum(Scan):
    """The sum over a row of one value, or of the product of two. The state is the sum."""

    def __init__(self, state: StackVariable) -> None:
        super().__init__(state)
        self._running = Register(state.code.constant(0))
        self.registers = [self._running]

    def step(self, *args: Vector) -> list[Vector]:
        old = self._running.value
        self._running.value = args[0].times_plus(args[1], old) if args[1:] else old + args[0]
        return []

    def finish(self) -> None:
        self._add(self._running.value)

    def _add(self, term: Vector) -> None:
        self._state.set(self._state.get() + term)


class SumOfLogs(Sum):
    """A sum of logarithms, which needs only one logarithm for a tile.

    Each argument is split into a power of two and a factor near 1. The powers are added, and the
    factors multiplied. `term` computes one logarithm directly, and is used where the argument is
    extreme or not positive.
    """

    term = staticmethod(elementary.log)

    def __init__(self, state: StackVariable) -> None:
        super().__init__(state)
        self._product = Register(state.code.constant(1))
        self.registers.append(self._product)

    def step(self, *args: Vector) -> list[Vector]:
        x = args[0]
        usual = (x > TINY) & (x < 1 / TINY)
        power, excess = elementary.frexp(usual.where(x, 1))
        self._running.value += power
        self._product.value = self._product.value.times_plus(excess, self._product.value)
        with x.code.if_any(~usual):
            self._add(usual.where(0, self.term(*args)))
        return []

    def finish(self) -> None:
        self._add(self._running.value.times_plus(math.log(2), elementary.log(self._product.value)))


class SumOfLogMixtures(SumOfLogs):
    """A sum of `log_mix` terms, each of which is the logarithm of its first argument."""

    term = staticmethod(elementary.log_mix)  # type: ignore[assignment]


class SumOfLog1ps(Sum):
    """A sum of terms log(1 + r), which needs only one logarithm for a tile.

    The running value is the product of the 1 + r, minus 1, so that a tiny sum keeps its precision.
    A term is computed directly if r is negative, or if the product might overflow.
    """

    def step(self, *args: Vector) -> list[Vector]:
        self._include(args[0], lambda: elementary.log1p(args[0]))
        return []

    def _include(self, r: Vector, term: Callable[[], Vector]) -> None:
        usual = r.apply("fcmp oge", 0) & (r < 1e50) & (self._running.value < 1e250)
        r = usual.where(r, 0)
        self._running.value = self._running.value.times_plus(r, self._running.value + r)
        with r.code.if_any(~usual):
            self._add(usual.where(0, term()))

    def finish(self) -> None:
        self._add(elementary.log1p(self._running.value))


class SumOfLog1mexps(SumOfLog1ps):
    """A sum of log1mexp terms. Each equals -log(1 + r), where r is its second argument."""

    def step(self, *args: Vector) -> list[Vector]:
        self._include(args[1], lambda: elementary.log1mexp(*args))
        return []

    def finish(self) -> None:
        self._add(-elementary.log1p(self._running.value))
