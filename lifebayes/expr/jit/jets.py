"""Forward-mode automatic differentiation inside a compiled loop.

A series or a continued fraction has a number of terms that is known only when it runs, so the
expression graph cannot differentiate it. Carrying a jet (a value with its first and second
derivatives) through the same recurrence gives exact derivatives in one pass.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from lifebayes.expr.jit.codegen import LANES, Code, StackVariable, Vector
from lifebayes.expr.jit.elementary import log, log1p, polynomial

# The numbers of the variables to differentiate by, in increasing order. () is the value itself, and
# (0, 1) is the mixed second derivative.
Partial = tuple[int, ...]


def partials_up_to(order: int, n_variables: int) -> list[Partial]:
    """The value and all the distinct partial derivatives up to this order."""
    variables = range(n_variables)
    each = (itertools.combinations_with_replacement(variables, k) for k in range(order + 1))
    return list(itertools.chain(*each))


def _collected(terms: Iterable[tuple[Partial, Vector]]) -> dict[Partial, Vector]:
    """Add up the terms that belong to the same partial derivative."""
    sums: dict[Partial, Vector] = {}
    for by, term in terms:
        sums[by] = sums[by] + term if by in sums else term
    return sums


def _add_product(parts: dict[Partial, Vector], by: Partial, left: Vector, right: Vector) -> None:
    """Add a product to one partial derivative, whose variables may be given in any order."""
    by = tuple(sorted(by))
    parts[by] = left.times_plus(right, parts[by]) if by in parts else left * right


@dataclass(frozen=True)
class Jet:
    """A value with its partial derivatives up to `order`, which is at most 2.

    A derivative that is known to be zero is left out of `parts`, so it costs no instructions.
    """

    parts: Mapping[Partial, Vector]
    order: int

    @classmethod
    def variable(cls, value: Vector, number: int, order: int) -> Jet:
        """The independent variable with this number."""
        return cls({(): value, (number,): value.like(1)} if order else {(): value}, order)

    @property
    def value(self) -> Vector:
        return self.parts[()]

    def __getitem__(self, by: Partial) -> Vector:
        return self.parts.get(by, self.value.like(0))

    def like(self, other: Jet | Vector | float) -> Jet:
        """Convert a constant to a jet."""
        return other if isinstance(other, Jet) else Jet({(): self.value.like(other)}, self.order)

    def __add__(self, other: Jet | Vector | float) -> Jet:
        return Jet(_collected([*self.parts.items(), *self.like(other).parts.items()]), self.order)

    def __neg__(self) -> Jet:
        return Jet({by: -part for by, part in self.parts.items()}, self.order)

    def __sub__(self, other: Jet | Vector | float) -> Jet:
        return self + -other

    def __mul__(self, other: Jet | Vector | float) -> Jet:
        """The product, by Leibniz's rule."""
        parts: dict[Partial, Vector] = {}
        for left_by, left in self.parts.items():
            for right_by, right in self.like(other).parts.items():
                if len(left_by + right_by) <= self.order:
                    factor = 2 * left if left_by and left_by == right_by else left
                    _add_product(parts, left_by + right_by, factor, right)
        return Jet(parts, self.order)

    def __truediv__(self, other: Jet) -> Jet:
        """The quotient q, found by solving Leibniz's rule for self = q * other, lowest order first.

        No power of the divisor is formed, so a derivative overflows only if its true value does.
        """
        inverse, remainders = 1 / other.value, dict(self.parts)
        parts: dict[Partial, Vector] = {}
        while remainders:
            lowest = min(remainders, key=len)
            parts[lowest] = part = remainders.pop(lowest) * inverse
            for by, right in other.parts.items():
                if by and len(lowest + by) <= self.order:
                    factor = -2 * part if by == lowest else -part
                    _add_product(remainders, lowest + by, factor, right)
        return Jet(parts, self.order)

    def through(self, derivatives: Sequence[Vector]) -> Jet:
        """f of this jet by the chain rule, given f, f' and f'' at its value, up to its order."""
        terms = [(by, part * derivatives[1]) for by, part in self.parts.items() if by]
        if self.order == 2:
            slopes = [(by, part) for by, part in self.parts.items() if len(by) == 1]
            terms += [
                (i + j, derivatives[2] * left * right)
                for i, left in slopes
                for j, right in slopes
                if i <= j
            ]
        return Jet({(): derivatives[0], **_collected(terms)}, self.order)

    def reciprocal(self) -> Jet:
        return self.like(1) / self

    def log(self) -> Jet:
        return self._logarithm(log(self.value), 1 / self.value)

    def log1p(self) -> Jet:
        return self._logarithm(log1p(self.value), 1 / (1 + self.value))

    def _logarithm(self, value: Vector, slope: Vector) -> Jet:
        """The log with this value and slope. The slope is not squared, which could overflow."""
        return (self * slope).through([value, value.like(1), value.like(-1)])

    def where(self, mask: Vector, otherwise: Jet | Vector | float) -> Jet:
        """This jet in the lanes of the mask, and `otherwise` in the rest."""
        other = self.like(otherwise)
        partials = sorted({*self.parts, *other.parts})
        return Jet({by: mask.where(self[by], other[by]) for by in partials}, self.order)


def jet_polynomial(x: Jet, coefficients: Sequence[Jet | float]) -> Jet:
    """Evaluate a polynomial in a jet by Horner's scheme. The constant term is given first."""
    result = x.like(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        result = result * x + coefficient
    return result


class JetVariable:
    """A jet in memory, which can change from one iteration of a loop to the next."""

    def __init__(self, start: Jet, partials: Iterable[Partial]) -> None:
        self._order = start.order
        self._parts = {by: start.value.code.variable(start[by]) for by in partials}

    def get(self) -> Jet:
        return Jet({by: part.get() for by, part in self._parts.items()}, self._order)

    def set(self, jet: Jet) -> None:
        for by, part in self._parts.items():
            part.set(jet[by])


class PowerSeries:
    """The series 1 + c_1 x + c_2 x^2 + ..., whose coefficients are jets with these `partials`.

    `ratio(k)` gives c_k / c_(k-1). The compiled code computes a coefficient when a sum first needs
    it, and keeps it for the later sums. There is room for `max_terms` of them.
    """

    _GROUP = 8  # So many terms are summed in each iteration of the loop in `at`.

    def __init__(
        self, code: Code, ratio: Callable[[Vector], Jet], partials: list[Partial], max_terms: int
    ) -> None:
        self._code, self._ratio, self._max_terms = code, ratio, max_terms
        self._one = Jet({(): code.constant(1)}, order=len(partials[-1]))
        self._arrays = {by: code.reserve(max_terms + self._GROUP) for by in partials}
        # The last coefficient so far, and its index both as a vector and as an integer.
        self._last, self._k = JetVariable(self._one, partials), code.variable(code.constant(0))
        self._length = code.reserve(1)
        code.set_integer(self._length, 0)

    def _group(self, first: str) -> dict[Partial, list[Vector]]:
        """Load the group of coefficients that follows c_first, and compute it if it is new."""
        code = self._code
        starts = {by: code.address(array, first, LANES) for by, array in self._arrays.items()}
        with code.only_if(code.integer("icmp eq", first, code.item("i64", self._length, 0))):
            with code.loop(self._GROUP * LANES, LANES) as position:
                self._k.set(k := self._k.get() + 1)
                self._last.set(coefficient := self._last.get() * self._ratio(k))
                for by, start in starts.items():
                    code.store(coefficient[by], code.address(start, position))
            code.set_integer(self._length, code.integer("add", first, self._GROUP))
        positions = range(0, self._GROUP * LANES, LANES)
        return {
            by: [StackVariable(code, code.address(start, at)).get() for at in positions]
            for by, start in starts.items()
        }

    def at(self, x: Vector, tolerance: float) -> Jet:
        """The sum at an x between 0 and 1. The terms must be positive, and rise before they fall.

        A lane's sum ends with the first group whose last term is within the relative `tolerance`.
        A row that would need too many terms is left to NumPy.
        """
        code, total = self._code, JetVariable(self._one, self._arrays)
        with code.if_any(x > 0):
            power, step, last_power = code.variable(x), x, x.like(1)
            for _ in range(self._GROUP.bit_length() - 1):
                last_power, step = last_power * step, step * step
            code.set_integer(position := code.reserve(1), 0)
            with code.repeat() as repeat_while:
                first = code.item("i64", position, 0)
                groups, first_power, old_total = self._group(first), power.get(), total.get()
                sums = {
                    by: polynomial(x, group).times_plus(first_power, old_total[by])
                    for by, group in groups.items()
                }
                total.set(Jet(sums, self._one.order))
                unfinished = groups[()][-1] * last_power * first_power > tolerance * sums[()]
                power.set(unfinished.where(first_power * step, 0))
                code.set_integer(position, n_terms := code.integer("add", first, self._GROUP))
                has_room = code.integer("icmp slt", n_terms, self._max_terms)
                repeat_while(unfinished & code.broadcast(has_room, "i1"))
            code.leave_to_numpy(unfinished)
        return total.get()
