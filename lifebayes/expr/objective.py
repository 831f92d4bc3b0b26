"""An objective over a batch of samples, with its exact derivatives.

What does not depend on the free parameters is computed once. The rest runs over the
observations in blocks that stay in the processor's cache.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache, reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from lifebayes.expr import jit
from lifebayes.expr.functions import absolute
from lifebayes.expr.graph import Expr, combine
from lifebayes.expr.sums import INCREMENT
from lifebayes.expr.tape import Tape, run
from lifebayes.numerics.arrays import Array, Numbers, chunks, ignore_fp_errors, take_rows

if TYPE_CHECKING:
    from lifebayes.expr.jit.row_kernels import RowKernel

BLOCK = 15_000  # values


class _Stage:
    """Part of a tape in three runs: per replicate, per observation, and per replicate again."""

    def __init__(self, tape: Tape, members: list[int], keep: set[int]) -> None:
        self._tape, slots = tape, tape.slots
        body = {i for i in members if any(slots[arg].wide for arg in slots[i].args)}
        after: set[int] = set()
        for i in members:
            if i not in body and any(arg in body or arg in after for arg in slots[i].args):
                after.add(i)
        self.sums = [i for i in body if not slots[i].wide]
        self.kept = [i for i in body if slots[i].wide and i in keep]
        self.reads = {arg for i in members for arg in slots[i].args}.difference(members)
        self.body_reads = {arg for i in body for arg in slots[i].args} - body - set(tape.constants)
        self.before = tape.steps(set(members) - body - after, keep=members)
        self.body = tape.steps(body, keep=[*self.sums, *self.kept])
        self.after = tape.steps(after, keep)
        self.wide = {i for i in self.body_reads if slots[i].wide}
        self.constants = tape.constants
        # A long row is cut into blocks too, unless neighbours in it are compared.
        self.whole_rows = bool(self.kept) or any(s[0] is INCREMENT.evaluate for s in self.body)

    def __call__(self, values: dict[int, Any], rows: Array, *, often: bool = True) -> None:
        """Fill `values`. Its wide entries are indexed by `rows`; the others match `rows`."""
        run(self.before, values)
        if self.body and not (often and jit.is_chosen() and self._native.fill(values, rows)):
            values |= self._in_blocks(values, rows)
        run(self.after, values)

    def _in_blocks(self, values: dict[int, Any], rows: Array) -> dict[int, Any]:
        width = max(values[i].shape[1] for i in self.wide)
        first, *rest = chunks(len(rows), BLOCK // width)
        found = self._block(values, rows, first, width)
        # A result with a single row, where the block had more, is the same for all.
        own = [i for i, a in found.items() if rest and len(a) == first.stop]
        for i in own:
            block, found[i] = found[i], np.empty((len(rows), found[i].shape[1]))
            found[i][first] = block
        for part in rest if own else ():
            block = self._block(values, rows, part, width)
            for i in own:
                found[i][part] = block[i]
        return found

    @cached_property
    def _native(self) -> RowKernel:
        from lifebayes.expr.jit.row_kernels import RowKernel

        return RowKernel(self._tape, {step[2] for step in self.body}, (*self.sums, *self.kept))

    def _block(
        self, values: dict[int, Any], rows: Array, part: slice, width: int
    ) -> dict[int, Any]:
        chosen = (
            rows[part]
            if part.stop - part.start > 1
            else slice(rows[part.start], rows[part.start] + 1)
        )
        local = dict(self.constants)
        for i in self.body_reads:
            local[i] = take_rows(values[i], chosen if i in self.wide else part)
        if width <= 2 * BLOCK or self.whole_rows:
            run(self.body, local)
            return {i: local[i] for i in (*self.sums, *self.kept)}
        sums = dict.fromkeys(self.sums, 0.0)
        for columns in chunks(width, BLOCK):
            piece = local | {i: local[i][:, columns] for i in self.wide}
            run(self.body, piece)
            sums = {i: sums[i] + piece[i] for i in sums}
        return sums


class _Program:
    def __init__(self, outputs: tuple[Expr, ...], free: tuple[Expr, ...]) -> None:
        self.tape = tape = Tape(outputs, free)
        calls = [i for i, slot in enumerate(tape.slots) if slot.call]
        keep = set(tape.outputs)
        self.varying = _Stage(tape, [i for i in calls if tape.slots[i].varies], keep)
        self.hoisted = {i for i in self.varying.reads | keep if not tape.slots[i].varies}
        self.fixed = _Stage(tape, [i for i in calls if not tape.slots[i].varies], self.hoisted)
        self.free = [tape.inputs.get(symbol.name) for symbol in free]


def _derivatives(size: int, order: int) -> list[tuple[int, ...]]:
    """The distinct ones up to an order, each as the numbers of its symbols."""
    each = (itertools.combinations_with_replacement(range(size), k) for k in range(order + 1))
    return list(itertools.chain(*each))


@cache
def _places(size: int, order: int) -> list[Array]:
    """For each entry of the value, the gradient, the Hessian, ..., which derivative it is."""
    distinct = _derivatives(size, order)
    return [
        np.array([distinct.index(tuple(sorted(i))) for i in np.ndindex(shape)], int).reshape(shape)
        for shape in ((size,) * k for k in range(order + 1))
    ]


@lru_cache(maxsize=512)
def _program(expression: Expr, free: tuple[Expr, ...], order: int) -> _Program:
    outputs = [
        reduce(Expr.diff, (free[i] for i in index), expression)
        for index in _derivatives(len(free), order)
    ]
    return _Program(tuple(outputs), free)


@ignore_fp_errors
def at_each(expression: Expr, inputs: Mapping[str, Numbers], size: int) -> Array:
    """A function of the observations, at each of them. The inputs are as for an `Objective`."""
    program = _program(expression, (), 0)
    values = Objective(expression, (), inputs, size, np.arange(size)).prepared(program)
    return np.asarray(values[program.tape.outputs[0]])


@dataclass(frozen=True)
class Objective:
    """A function of the `free` symbols for each of `size` rows.

    A wide input has shape (rows, observations) and any other (rows, 1), where a single row
    stands for all. If `source` is given, row i reads row source[i] of the wide inputs.
    """

    expression: Expr
    free: tuple[Expr, ...]
    inputs: Mapping[str, Numbers]
    size: int
    source: Array | None = None
    _prepared: dict[int, dict[int, Any]] = field(default_factory=dict, compare=False)

    @ignore_fp_errors
    def __call__(self, point: Array, rows: Array, order: int = 2) -> list[Array]:
        """At point (d, m) of rows (m): the value (m), gradient (d, m), Hessian (d, d, m), ..."""
        if not len(rows):
            return [np.empty((len(point),) * k + (0,)) for k in range(order + 1)]
        program = _program(self.expression, self.free, order)
        if order not in self._prepared:
            self._prepared[order] = self.prepared(program)
        values = {
            i: value if program.tape.slots[i].wide or not value.ndim else take_rows(value, rows)
            for i, value in self._prepared[order].items()
        }
        for slot, coordinate in zip(program.free, point, strict=True):
            if slot is not None:
                values[slot] = coordinate[:, None]
        program.varying(values, rows)
        results = np.empty((len(program.tape.outputs), len(rows), 1))
        for k, slot in enumerate(program.tape.outputs):
            results[k] = values[slot]
        return [results[..., 0].take(places, 0) for places in _places(len(point), order)]

    def value(self, point: Array, rows: Array | None = None) -> Array:
        return self(point, np.arange(self.size) if rows is None else rows, order=0)[0]

    @jit.jit_if_work_exceeds(0)  # it is asked too seldom to be worth compiling
    def rounding(self, point: Array, rows: Array) -> Array:
        """The rounding error to expect in the value, from the sizes of the terms that it adds."""
        return float(np.finfo(float).eps) * self._sizes.value(point, rows)

    @cached_property
    def _sizes(self) -> Objective:
        terms = self.expression.parts if self.expression.kind == "sum" else [(self.expression, 1.0)]
        sizes = combine((absolute(term), abs(weight)) for term, weight in terms)
        return Objective(sizes, self.free, self.inputs, self.size, self.source)

    def prepared(self, program: _Program) -> dict[int, Any]:
        """The values that do not depend on the free symbols."""
        tape = program.tape
        values = dict(tape.constants)
        for name, slot in tape.inputs.items():
            if not tape.slots[slot].varies:
                values[slot] = np.atleast_2d(np.asarray(self.inputs[name], dtype=float))
        source = np.arange(self.size) if self.source is None else self.source
        program.fixed(values, source, often=self.source is not None)  # as along a grid
        if self.source is not None:
            for slot in program.hoisted.intersection(tape.inputs.values()):
                if tape.slots[slot].wide:
                    values[slot] = take_rows(values[slot], source)
        return {i: values[i] for i in program.hoisted}

    @property
    def width(self) -> int:
        """The number of observations in a row."""
        return max((np.shape(self.inputs[name])[1] for name in self._wide_names()), default=1)

    def _wide_names(self) -> set[str]:
        return {symbol.name for symbol in self.expression.symbols if symbol.wide}

    def plus(self, term: Expr, **inputs: Numbers) -> Objective:
        merged = {**self.inputs, **inputs}
        return Objective(self.expression + term, self.free, merged, self.size, self.source)

    def select(self, rows: Array, hold: Sequence[Array] = ()) -> Objective:
        """The given rows, which may repeat, with the first free symbols held at `hold`."""
        wide = self._wide_names()
        inputs = {
            name: value
            if name in wide or np.ndim(value) < 2
            else take_rows(np.asarray(value), rows)
            for name, value in self.inputs.items()
        }
        inputs |= {s.name: value[:, None] for s, value in zip(self.free, hold, strict=False)}
        source = rows if self.source is None else self.source[rows]
        return Objective(self.expression, self.free[len(hold) :], inputs, len(rows), source)
