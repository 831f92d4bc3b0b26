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
from lifebayes.expr.rounding import N_EVALUATIONS, estimate_rounding_error
from lifebayes.expr.sums import COUNT, INCREMENT
from lifebayes.expr.tape import Tape, run
from lifebayes.numerics.arrays import Array, Numbers, chunks, ignore_fp_errors, take_rows

if TYPE_CHECKING:
    from lifebayes.expr.jit.row_kernels import BoundArrays, RowKernel

# The number of values in a block. At 120 kB each, several arrays stay in the cache.
CACHE_BLOCK_SIZE = 15_000
_MIN_ROWS = 8  # The widest vectors hold this many rows.


class _Stage:
    """Some slots of a tape (`members`), evaluated in three passes.

    `before` holds the steps that need no observations, `body` those that run over the observations,
    and `after` those that use the sums from the body. The slots in `keep` are needed afterwards.
    """

    def __init__(self, tape: Tape, members: list[int], keep: set[int]) -> None:
        self._tape, self._members, slots = tape, members, tape.slots
        self._results = sorted(keep.intersection(members))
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

    def with_numpy(self, values: dict[int, Any], rows: Array) -> None:
        """Add this stage's results to `values`.

        The per-observation entries of `values` are whole arrays, from which `rows` selects. The
        other entries already have one row for each of `rows`, or a single row for all.
        """
        run(self.before, values)
        if self.body:
            values |= self._in_blocks(values, rows)
        run(self.after, values)

    def __call__(self, values: dict[int, Any], rows: Array) -> None:
        """Do the same as `with_numpy`, but with compiled code if the job uses that."""
        if self.body and len(rows) and jit.is_enabled():
            with jit.disabled_on_failure():
                if self._with_kernel(values, rows):
                    return
        self.with_numpy(values, rows)

    @cached_property
    def _kernel(self) -> tuple[RowKernel, list[int], list[int]]:
        """The compiled stage, its per-row inputs, and its results with the per-row ones first.

        A number of observations is among the inputs, since it is the same for all rows.
        """
        from lifebayes.expr.jit.row_kernels import RowKernel

        slots = self._tape.slots
        counts = {i for i in self._members if slots[i].call is COUNT.evaluate}
        counts = {i for i in counts if slots[i].args[0] in self.reads}
        reads = sorted((self.reads | counts).difference(self.constants))
        row_inputs = [i for i in reads if not slots[i].per_observation]
        results = [i for i in self._results if i not in counts]
        results.sort(key=lambda i: slots[i].per_observation)
        members = set(self._members) - counts
        return RowKernel(self._tape, members, results, row_inputs), row_inputs, results

    def _with_kernel(self, values: dict[int, Any], rows: Array) -> bool:
        """Run the compiled stage, and return True, unless it needs a function that is missing."""
        (kernel, row_inputs, results), slots = self._kernel, self._tape.slots
        bound = kernel.bind(values)
        if bound is None:
            return False
        for i in row_inputs:
            if slots[i].call is COUNT.evaluate:
                values[i] = COUNT.evaluate(values[slots[i].args[0]])
        per_row, per_observation, left = kernel(bound, rows, *(values[i].T for i in row_inputs))
        arrays = [*per_row[:, :, None].copy(), *per_observation]
        if len(left):
            rest = values | {i: take_rows(values[i], left) for i in row_inputs}
            self.with_numpy(rest, rows[left])
            for i, array in zip(results, arrays, strict=True):
                array[left] = rest[i]
        values.update(zip(results, arrays, strict=True))
        return True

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


def _data_products_to_repeat(tape: Tape) -> set[int]:
    """The products of data, such as x log x, that compiled code should compute in every pass.

    It loads an array more slowly than it multiplies, so it does better to load only their factors,
    provided that those are fewer.
    """
    slots = tape.slots
    read = {arg for slot in slots if slot.varies for arg in slot.args}
    arrays = {i for i in read if slots[i].per_observation and not slots[i].varies}
    products, factors, waiting = set(), set(), list(arrays)
    while waiting:
        i = waiting.pop()
        if slots[i].call is np.multiply:
            products.add(i)
            waiting += [arg for arg in slots[i].args if slots[arg].per_observation]
        else:
            factors.add(i)
    return products if len(factors) < len(arrays) else set()


class _Program:
    """A tape in two stages: `fixed` is run once, and `varying` for each value of the parameters."""

    def __init__(
        self, outputs: tuple[Expr, ...], free: tuple[Expr, ...], *, compiled: bool
    ) -> None:
        self.tape = tape = Tape(outputs, free)
        calls = [i for i, slot in enumerate(tape.slots) if slot.call]
        keep = set(tape.outputs)
        repeated = _data_products_to_repeat(tape) if compiled else set()
        self._varying_slots = [i for i in calls if tape.slots[i].varies or i in repeated]
        self.varying = _Stage(tape, self._varying_slots, keep)
        self.precomputed = {i for i in self.varying.reads | keep if not tape.slots[i].varies}
        self.fixed = _Stage(tape, [i for i in calls if not tape.slots[i].varies], self.precomputed)
        self.free = [tape.inputs.get(symbol.name) for symbol in free]
        # The precomputed slots that have one number for each row.
        self.row_constants = [
            i
            for i in sorted(self.precomputed.difference(tape.constants))
            if not tape.slots[i].per_observation
        ]

    @cached_property
    def kernel(self) -> RowKernel:
        """The compiled varying stage. Its per-row inputs are the point and the `row_constants`."""
        from lifebayes.expr.jit.row_kernels import RowKernel

        row_inputs = [*self.free, *self.row_constants]
        return RowKernel(self.tape, self._varying_slots, self.tape.outputs, row_inputs)


class _PreparedProgram:
    """A program with the results of its fixed stage (`values`) for one batch of `size` rows."""

    def __init__(self, program: _Program, values: dict[int, Any], size: int) -> None:
        self._program, self._values, self._size = program, values, size

    def __call__(self, point: Array, rows: Array) -> Array:
        """The outputs (k, m) for each of `rows` (m) at its own column of `point` (d, m)."""
        if jit.is_enabled() and self._bound is not None:
            with jit.disabled_on_failure():
                row_constants = self._row_constants.take(rows, axis=1)
                outputs, _, left = self._program.kernel(self._bound, rows, point, row_constants)
                if len(left):
                    outputs[:, left] = self._with_numpy(point[:, left], rows[left])
                return outputs
        return self._with_numpy(point, rows)

    @cached_property
    def _bound(self) -> BoundArrays | None:
        tape = self._program.tape
        if any(tape.slots[i].per_observation for i in tape.outputs):
            return None
        return self._program.kernel.bind(self._values)

    @cached_property
    def _row_constants(self) -> Array:
        matrix = np.empty((len(self._program.row_constants), self._size))
        for line, slot in zip(matrix, self._program.row_constants, strict=True):
            line[:, None] = self._values[slot]
        return matrix

    def _with_numpy(self, point: Array, rows: Array) -> Array:
        program, values = self._program, dict(self._values)
        for slot in program.row_constants:
            if values[slot].ndim:
                values[slot] = take_rows(values[slot], rows)
        for free_slot, coordinate in zip(program.free, point, strict=True):
            if free_slot is not None:
                values[free_slot] = coordinate[:, None]
        program.varying.with_numpy(values, rows)
        outputs = np.empty((len(program.tape.outputs), len(rows), 1))
        for k, slot in enumerate(program.tape.outputs):
            outputs[k] = values[slot]
        return outputs[..., 0]

    def rounding_error(self, point: Array, rows: Array, width: int) -> Array:
        """The rounding error (m) in the first output, for rows of `width` observations."""
        program, errors = self._program, np.zeros(len(rows))
        stage, output = program.varying, program.tape.outputs[0]
        if not program.tape.slots[output].varies:
            return errors
        steps, width = [*stage.before, *stage.body, *stage.after], width if stage.body else 1
        for part in chunks(len(rows), CACHE_BLOCK_SIZE // (N_EVALUATIONS * width)):
            repeated = np.tile(rows[part], N_EVALUATIONS)
            values = {i: take_rows(v, repeated) if v.ndim else v for i, v in self._values.items()}
            for free_slot, coordinate in zip(program.free, point[:, part], strict=True):
                if free_slot is not None:
                    values[free_slot] = np.tile(coordinate, N_EVALUATIONS)[:, None]
            errors[part] = estimate_rounding_error(steps, values, output, width)
        return errors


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
def _program(expression: Expr, free: tuple[Expr, ...], order: int, *, compiled: bool) -> _Program:
    outputs = [
        reduce(Expr.diff, (free[i] for i in index), expression)
        for index in _derivative_indices(len(free), order)
    ]
    return _Program(tuple(outputs), free, compiled=compiled)


@ignore_fp_errors
def evaluate_per_observation(expression: Expr, inputs: Mapping[str, Numbers], size: int) -> Array:
    """Evaluate an expression at each observation. The inputs are those of an `Objective`."""
    program = _program(expression, (), 0, compiled=False)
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
    if n_rows == 1:  # Compiled code works on several rows at once, so one row is cut into pieces.
        n_rows = _MIN_ROWS
        for name, array in arrays.items():
            if array.size > 1:
                arrays[name] = np.pad(array[0], (0, -array.size % n_rows), "edge").reshape(
                    n_rows, -1
                )
    along_rows = frozenset(name for name, array in arrays.items() if array.shape[1] > 1)
    tape, stage = _pointwise_stage(tuple(outputs), along_rows)
    values = tape.constants | {slot: arrays[name] for name, slot in tape.inputs.items()}
    stage(values, np.arange(n_rows))
    size = math.prod(shape)
    results = (np.broadcast_to(values[i], (n_rows, -(-size // n_rows))) for i in tape.outputs)
    return [result.reshape(-1)[:size].reshape(shape) for result in results]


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
    _prepared: dict[int, _PreparedProgram] = field(default_factory=dict, compare=False)

    @ignore_fp_errors
    def __call__(self, point: Array, rows: Array, order: int = 2) -> list[Array]:
        """Evaluate the objective of each of `rows` (m) at its own column of `point` (d, m).

        Returns the value (m), the gradient (d, m), the Hessian (d, d, m) and so on, up to the
        derivatives of this `order`.
        """
        if not len(rows):
            return [np.empty((len(point),) * k + (0,)) for k in range(order + 1)]
        outputs = self._prepared_program(order)(point, rows)
        return [outputs.take(positions, 0) for positions in _tensor_positions(len(point), order)]

    def _prepared_program(self, order: int) -> _PreparedProgram:
        if order not in self._prepared:
            program = _program(self.expression, self.free, order, compiled=jit.is_enabled())
            self._prepared[order] = _PreparedProgram(program, self.prepared(program), self.size)
        return self._prepared[order]

    def value(self, point: Array, rows: Array | None = None) -> Array:
        """The value alone, by default for all the rows."""
        return self(point, np.arange(self.size) if rows is None else rows, order=0)[0]

    @ignore_fp_errors
    def propagated_rounding(self, point: Array, rows: Array) -> Array:
        """The typical rounding error in the value, from all its operations (`expr.rounding`)."""
        if not len(rows):
            return np.empty(0)
        return self._prepared_program(0).rounding_error(point, rows, self.width)

    def rounding(self, point: Array, rows: Array) -> Array:
        """The rounding error of the outermost sum alone: epsilon times the sum of its |terms|.

        This takes a fifth of the time of `propagated_rounding`, but misses inner cancellation.
        """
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
        program.fixed(values, source)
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
