"""An objective function, such as a log-likelihood, for a batch of samples, with its derivatives.

Everything that does not depend on the free parameters is computed once (loop-invariant code
motion). The rest runs over the observations in blocks that fit in the processor's cache, or as
compiled code in a long job.
"""

from __future__ import annotations

import itertools
import math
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

# The number of values in a block. At 120 kB each, several arrays stay in the cache.
CACHE_BLOCK_SIZE = 15_000


class _Stage:
    """Some slots of a tape (`members`), evaluated in three passes.

    `before` holds the steps that need no observations, `body` those that run over the observations,
    and `after` those that use the sums from the body. The slots in `keep` are needed afterwards.
    """

    def __init__(self, tape: Tape, members: list[int], keep: set[int]) -> None:
        self._tape, slots = tape, tape.slots
        body = {i for i in members if any(slots[arg].per_observation for arg in slots[i].args)}
        after: set[int] = set()
        for i in members:
            if i not in body and any(arg in body or arg in after for arg in slots[i].args):
                after.add(i)
        self.sums = [i for i in body if not slots[i].per_observation]
        self.kept = [i for i in body if slots[i].per_observation and i in keep]
        self.reads = {arg for i in members for arg in slots[i].args}.difference(members)
        self.body_reads = {arg for i in body for arg in slots[i].args} - body - set(tape.constants)
        self.before = tape.steps(set(members) - body - after, keep=members)
        self.body = tape.steps(body, keep=[*self.sums, *self.kept])
        self.after = tape.steps(after, keep)
        self.observation_reads = {i for i in self.body_reads if slots[i].per_observation}
        self.constants = tape.constants
        # A long row is cut into blocks too, unless it is a result or its differences are needed.
        self.whole_rows = bool(self.kept) or any(s[0] is INCREMENT.evaluate for s in self.body)

    def __call__(self, values: dict[int, Any], rows: Array, *, may_compile: bool = True) -> None:
        """Add this stage's results to `values`.

        The per-observation entries of `values` are whole arrays, from which `rows` selects. The
        other entries already have one row for each of `rows`.
        """
        run(self.before, values)
        if self.body:
            remaining = None
            if may_compile and jit.is_enabled():
                with jit.disabled_on_failure():
                    remaining = self._kernel.fill(values, rows)
            if remaining is None:
                values |= self._in_blocks(values, rows)
            elif len(remaining):
                self._replace_rows(values, rows, remaining)
        run(self.after, values)

    def _replace_rows(self, values: dict[int, Any], rows: Array, positions: Array) -> None:
        """Run the body with NumPy on `rows[positions]`, and overwrite their results in `values`."""
        inputs = {
            i: values[i] if i in self.observation_reads else take_rows(values[i], positions)
            for i in self.body_reads
        }
        for i, result in self._in_blocks(inputs, rows[positions]).items():
            if len(values[i]) == len(rows):  # The number of observations is not stored by row.
                values[i][positions] = result

    def _in_blocks(self, values: dict[int, Any], rows: Array) -> dict[int, Any]:
        """Run the body with NumPy, on a few rows at a time."""
        width = max(values[i].shape[1] for i in self.observation_reads)
        first, *rest = chunks(len(rows), CACHE_BLOCK_SIZE // width)
        results = self._block(values, rows, first, width)
        if not rest:
            return results
        # A result with a single row, where the block had more, is the same for all the rows.
        per_row = [i for i, result in results.items() if len(result) == first.stop]
        if not per_row:
            return results
        for i in per_row:
            block, results[i] = results[i], np.empty((len(rows), results[i].shape[1]))
            results[i][first] = block
        for part in rest:
            block = self._block(values, rows, part, width)
            for i in per_row:
                results[i][part] = block[i]
        return results

    @cached_property
    def _kernel(self) -> RowKernel:
        from lifebayes.expr.jit.row_kernels import RowKernel

        return RowKernel(self._tape, {step[2] for step in self.body}, (*self.sums, *self.kept))

    def _block(
        self, values: dict[int, Any], rows: Array, part: slice, width: int
    ) -> dict[int, Any]:
        """Run the body on `rows[part]`."""
        chosen: Array | slice = rows[part]
        if part.stop - part.start == 1:  # A slice avoids copying what may be a very long row.
            chosen = slice(rows[part.start], rows[part.start] + 1)
        local = dict(self.constants)
        for i in self.body_reads:
            local[i] = take_rows(values[i], chosen if i in self.observation_reads else part)
        if width <= 2 * CACHE_BLOCK_SIZE or self.whole_rows:
            run(self.body, local)
            return {i: local[i] for i in (*self.sums, *self.kept)}
        sums = dict.fromkeys(self.sums, 0.0)
        for columns in chunks(width, CACHE_BLOCK_SIZE):
            piece = local | {i: local[i][:, columns] for i in self.observation_reads}
            run(self.body, piece)
            sums = {i: sums[i] + piece[i] for i in sums}
        return sums


class _Program:
    """A tape in two stages: `fixed` is run once, and `varying` for each value of the parameters."""

    def __init__(self, outputs: tuple[Expr, ...], free: tuple[Expr, ...]) -> None:
        self.tape = tape = Tape(outputs, free)
        calls = [i for i, slot in enumerate(tape.slots) if slot.call]
        keep = set(tape.outputs)
        self.varying = _Stage(tape, [i for i in calls if tape.slots[i].varies], keep)
        self.precomputed = {i for i in self.varying.reads | keep if not tape.slots[i].varies}
        self.fixed = _Stage(tape, [i for i in calls if not tape.slots[i].varies], self.precomputed)
        self.free = [tape.inputs.get(symbol.name) for symbol in free]


def _derivative_indices(size: int, order: int) -> list[tuple[int, ...]]:
    """The distinct partial derivatives up to an order: (), (0,), (1,), (0, 0), (0, 1), ..."""
    each = (itertools.combinations_with_replacement(range(size), k) for k in range(order + 1))
    return list(itertools.chain(*each))


@cache
def _tensor_positions(size: int, order: int) -> list[Array]:
    """For each entry of the value, gradient, Hessian and so on, its position in that list."""
    distinct = _derivative_indices(size, order)
    return [
        np.array([distinct.index(tuple(sorted(i))) for i in np.ndindex(shape)], int).reshape(shape)
        for shape in ((size,) * k for k in range(order + 1))
    ]


@lru_cache(maxsize=512)
def _program(expression: Expr, free: tuple[Expr, ...], order: int) -> _Program:
    outputs = [
        reduce(Expr.diff, (free[i] for i in index), expression)
        for index in _derivative_indices(len(free), order)
    ]
    return _Program(tuple(outputs), free)


@ignore_fp_errors
def evaluate_per_observation(expression: Expr, inputs: Mapping[str, Numbers], size: int) -> Array:
    """Evaluate an expression at each observation. The inputs are those of an `Objective`."""
    program = _program(expression, (), 0)
    values = Objective(expression, (), inputs, size, np.arange(size)).prepared(program)
    return np.asarray(values[program.tape.outputs[0]])


@lru_cache(maxsize=64)
def _pointwise_stage(outputs: tuple[Expr, ...], along_rows: frozenset[str]) -> tuple[Tape, _Stage]:
    tape = Tape(outputs, per_observation=along_rows)
    calls = [i for i, slot in enumerate(tape.slots) if slot.call]
    return tape, _Stage(tape, calls, set(tape.outputs))


def evaluate_compiled(
    outputs: Sequence[Expr], inputs: Mapping[str, Numbers], shape: tuple[int, ...]
) -> list[Array]:
    """The compiled version of `tape.evaluate_all`, for inputs that broadcast to `shape`.

    The last axis is treated as a row of observations, and all the others as the rows.
    """
    n_rows, arrays = math.prod(shape[:-1]), {}
    for name, value in inputs.items():
        array = np.atleast_1d(np.asarray(value, dtype=float))
        if array.size > array.shape[-1]:
            array = np.broadcast_to(array, (*shape[:-1], array.shape[-1]))
        arrays[name] = array.reshape(-1, array.shape[-1])
    along_rows = frozenset(name for name, array in arrays.items() if array.shape[1] > 1)
    tape, stage = _pointwise_stage(tuple(outputs), along_rows)
    values = tape.constants | {slot: arrays[name] for name, slot in tape.inputs.items()}
    stage(values, np.arange(n_rows))
    return [np.broadcast_to(values[i], (n_rows, shape[-1])).reshape(shape) for i in tape.outputs]


@dataclass(frozen=True)
class Objective:
    """A function of the `free` symbols for each of `size` rows. A row is usually one sample.

    `inputs` gives the other symbols. A per-observation input has the shape (rows, observations),
    and any other (rows, 1). An input with a single row is shared by all. If `source` is given, row
    i reads row source[i] of the per-observation inputs, so that rows can repeat a sample without
    copying it.
    """

    expression: Expr
    free: tuple[Expr, ...]
    inputs: Mapping[str, Numbers]
    size: int
    source: Array | None = None
    _prepared: dict[int, dict[int, Any]] = field(default_factory=dict, compare=False)

    @ignore_fp_errors
    def __call__(self, point: Array, rows: Array, order: int = 2) -> list[Array]:
        """Evaluate the objective of each of `rows` (m) at its own column of `point` (d, m).

        Returns the value (m), the gradient (d, m), the Hessian (d, d, m) and so on, up to the
        derivatives of this `order`.
        """
        if not len(rows):
            return [np.empty((len(point),) * k + (0,)) for k in range(order + 1)]
        program = _program(self.expression, self.free, order)
        if order not in self._prepared:
            self._prepared[order] = self.prepared(program)
        values = {
            i: value
            if program.tape.slots[i].per_observation or not value.ndim
            else take_rows(value, rows)
            for i, value in self._prepared[order].items()
        }
        for slot, coordinate in zip(program.free, point, strict=True):
            if slot is not None:
                values[slot] = coordinate[:, None]
        program.varying(values, rows)
        results = np.empty((len(program.tape.outputs), len(rows), 1))
        for k, slot in enumerate(program.tape.outputs):
            results[k] = values[slot]
        return [
            results[..., 0].take(positions, 0) for positions in _tensor_positions(len(point), order)
        ]

    def value(self, point: Array, rows: Array | None = None) -> Array:
        """The value alone, by default for all the rows."""
        return self(point, np.arange(self.size) if rows is None else rows, order=0)[0]

    @jit.jit_if_work_exceeds(0)  # This is called too seldom to be worth compiling.
    def rounding(self, point: Array, rows: Array) -> Array:
        """The rounding error to expect in the value: epsilon times the sum of |terms|."""
        return float(np.finfo(float).eps) * self._absolute_terms.value(point, rows)

    @cached_property
    def _absolute_terms(self) -> Objective:
        terms = self.expression.parts if self.expression.kind == "sum" else [(self.expression, 1.0)]
        sizes = combine((absolute(term), abs(weight)) for term, weight in terms)
        return Objective(sizes, self.free, self.inputs, self.size, self.source)

    def prepared(self, program: _Program) -> dict[int, Any]:
        """Compute the slots that do not depend on the free symbols."""
        tape = program.tape
        values = dict(tape.constants)
        for name, slot in tape.inputs.items():
            if not tape.slots[slot].varies:
                values[slot] = np.atleast_2d(np.asarray(self.inputs[name], dtype=float))
        source = np.arange(self.size) if self.source is None else self.source
        # Rows that were selected, such as the lines of a grid, are prepared often enough for
        # compiled code to pay.
        program.fixed(values, source, may_compile=self.source is not None)
        if self.source is not None:
            for slot in program.precomputed.intersection(tape.inputs.values()):
                if tape.slots[slot].per_observation:
                    values[slot] = take_rows(values[slot], source)
        return {i: values[i] for i in program.precomputed}

    @property
    def width(self) -> int:
        """The number of observations in a row."""
        return max((np.shape(self.inputs[name])[1] for name in self._data_names()), default=1)

    def _data_names(self) -> set[str]:
        return {symbol.name for symbol in self.expression.symbols if symbol.per_observation}

    def plus(self, term: Expr, **inputs: Numbers) -> Objective:
        """This objective with a term added, such as a log prior, and the term's own inputs."""
        merged = {**self.inputs, **inputs}
        return Objective(self.expression + term, self.free, merged, self.size, self.source)

    def select(self, rows: Array, hold: Sequence[Array] = ()) -> Objective:
        """The objective of the given rows, which may repeat.

        The first len(hold) free symbols become fixed, at the arrays in `hold`, which have a value
        for each row.
        """
        data_names = self._data_names()
        inputs = {
            name: value
            if name in data_names or np.ndim(value) < 2
            else take_rows(np.asarray(value), rows)
            for name, value in self.inputs.items()
        }
        inputs |= {s.name: value[:, None] for s, value in zip(self.free, hold, strict=False)}
        source = rows if self.source is None else self.source[rows]
        return Objective(self.expression, self.free[len(hold) :], inputs, len(rows), source)
