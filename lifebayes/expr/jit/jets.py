"""Forward-mode automatic differentiation inside a compiled loop.

A series or a continued fraction has a number of terms that is known only when it runs, so the
expression graph cannot differentiate it. Carrying a jet (a value with its first and second
derivatives) through the same recurrence gives exact derivatives in one pass.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence

from lifebayes.dataclass import dataclass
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


class JetPolynomial:
    """A polynomial whose coefficients are jets. They are appended while the compiled code runs."""

    _GROUP = 8  # So many terms are summed in each iteration of the loop in `at`.

    def __init__(self, code: Code, partials: Sequence[Partial], order: int, capacity: int) -> None:
        self._code, self._order = code, order
        self._arrays = {by: code.reserve(capacity + self._GROUP) for by in partials}
        self._length = code.reserve(1)
        code.lines.append(f"store i64 0, ptr {self._length}")

    def _group(self, by: Partial, first: str) -> list[Vector]:
        """Load one derivative of the coefficients in the group that begins at `first`."""
        code, start = self._code, self._code.address(self._arrays[by], first, LANES)
        return [
            StackVariable(code, code.address(start, k * LANES)).get() for k in range(self._GROUP)
        ]

    def append(self, coefficient: Jet) -> None:
        length = self._code.item("i64", self._length, 0)
        for by in self._arrays:
            self._code.store(coefficient[by], self._code.address(self._arrays[by], length, LANES))
        longer = self._code.emit(f"add i64 {length}, 1")
        self._code.lines.append(f"store i64 {longer}, ptr {self._length}")

    def finish(self) -> None:
        """Append a group of zeros, at which every sum ends. Call this after the last `append`."""
        with self._code.loop(self._GROUP):
            self.append(Jet({(): self._code.constant(0)}, self._order))

    def at(self, x: Vector, tolerance: float) -> Jet:
        """1 + c_1 x + c_2 x^2 + ..., for the appended coefficients c_k and an x between 0 and 1.

        The terms must be positive, and rise before they fall. A lane's sum ends with the first
        group whose last term is within the relative `tolerance`.
        """
        code = self._code
        total = JetVariable(Jet({(): code.constant(1)}, self._order), self._arrays)
        with code.if_any(x > 0):
            power, step, last_power = code.variable(x), x, x.like(1)
            for _ in range(self._GROUP.bit_length() - 1):
                last_power, step = last_power * step, step * step
            code.lines.append(f"store i64 0, ptr {(position := code.reserve(1))}")
            with code.repeat() as repeat_while:
                first, first_power = code.item("i64", position, 0), power.get()
                groups = {by: self._group(by, first) for by in self._arrays}
                old_total = total.get()
                sums = {
                    by: polynomial(x, group).times_plus(first_power, old_total[by])
                    for by, group in groups.items()
                }
                total.set(Jet(sums, self._order))
                unfinished = groups[()][-1] * last_power * first_power > tolerance * sums[()]
                power.set(unfinished.where(first_power * step, 0))
                following = code.emit(f"add i64 {first}, {self._GROUP}")
                code.lines.append(f"store i64 {following}, ptr {position}")
                repeat_while(unfinished)
        return total.get()
