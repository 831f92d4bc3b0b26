"""An objective function, such as a log-likelihood, for a batch of samples, with its derivatives.

The expression and its derivatives are translated to a tape, which is a list of NumPy calls whose
intermediate values are called slots (see `tape`). The slots that do not depend on the free
parameters are computed once, and the others at every evaluation. `stages` evaluates both sets.

Each row of an array belongs to one sample. In the shapes of arrays, d is the number of free
parameters, m the number of rows that are evaluated, and k the number of outputs of the tape.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache, reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from lifebayes.expr import jit
from lifebayes.expr.functions import absolute
from lifebayes.expr.graph import Expr, combine
from lifebayes.expr.rounding import N_EVALUATIONS, estimate_rounding_error
from lifebayes.expr.stages import CACHE_BLOCK_SIZE, Stage
from lifebayes.expr.tape import Tape, has_iterative_function
from lifebayes.numerics.arrays import Array, Numbers, chunks, ignore_fp_errors, take_rows

if TYPE_CHECKING:
    from lifebayes.expr.jit.row_kernels import BoundArrays, RowKernel

# If only part of a tape can be compiled, the results of the other part are stored for this many
# observations at a time.
_MAX_PARTLY_COMPILED = 120_000


def _data_products_to_repeat(tape: Tape) -> set[int]:
    """Return the products of data, such as x log x, that compiled code should not precompute.

    Compiled code takes longer to load an array than to multiply two. So it recomputes the products
    at every evaluation if their distinct factors are fewer than the arrays that it would load.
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
    """A tape in two stages: `fixed` is run once, and `varying` for each value of the parameters.

    `precomputed` holds the slots that are stored between evaluations. `free` gives the slot of each
    free parameter, or None for one on which the outputs do not depend. `is_iterative` says whether
    the formula has a function that sums a series, such as the incomplete gamma function.
    """

    def __init__(
        self, outputs: tuple[Expr, ...], free: tuple[Expr, ...], *, compiled: bool
    ) -> None:
        self.tape = tape = Tape(outputs, free)
        self.is_iterative = has_iterative_function(outputs[0])
        calls = [i for i, slot in enumerate(tape.slots) if slot.call]
        keep = set(tape.outputs)
        repeated = _data_products_to_repeat(tape) if compiled else set()
        self._varying_slots = [i for i in calls if tape.slots[i].varies or i in repeated]
        self.varying = Stage(tape, self._varying_slots, keep)
        self.precomputed = {i for i in self.varying.reads | keep if not tape.slots[i].varies}
        self.fixed = Stage(tape, [i for i in calls if not tape.slots[i].varies], self.precomputed)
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
        if jit.is_enabled():
            if self._bound is None:
                return self._partly_compiled(point, rows)
            with jit.disabled_on_failure():
                if self._program.is_iterative and len(point):
                    return self._in_order_of_similarity(self._bound, point, rows)
                return self._with_kernel(self._bound, point, rows)
        return self._with_numpy(point, rows)

    def _in_order_of_similarity(self, bound: BoundArrays, point: Array, rows: Array) -> Array:
        """Evaluate the rows in the order of the coordinate that varies most between them.

        The rows that share a vector all take as long as the one whose series needs the most terms.
        Rows with similar parameters need similar numbers of terms. The order changes no result.
        """
        order = point[np.ptp(point, axis=1).argmax()].argsort()
        outputs = self._with_kernel(bound, point.take(order, axis=1), rows[order])
        return outputs.take(order.argsort(), axis=1)

    def _with_kernel(self, bound: BoundArrays, point: Array, rows: Array) -> Array:
        row_constants = self._row_constants.take(rows, axis=1)
        outputs, _, numpy_rows = self._program.kernel(bound, rows, point, row_constants)
        if len(numpy_rows):
            outputs[:, numpy_rows] = self._with_numpy(point[:, numpy_rows], rows[numpy_rows])
        return outputs

    @cached_property
    def _bound(self) -> BoundArrays | None:
        """The per-observation inputs of the compiled code, or None if NumPy must be used."""
        tape = self._program.tape
        if any(tape.slots[i].per_observation for i in tape.outputs):
            return None
        return self._program.kernel.bind(self._values)

    @cached_property
    def _row_constants(self) -> Array:
        """The values of the program's `row_constants`, with a column for each sample."""
        matrix = np.empty((len(self._program.row_constants), self._size))
        for line, slot in zip(matrix, self._program.row_constants, strict=True):
            line[:, None] = self._values[slot]
        return matrix

    def _partly_compiled(self, point: Array, rows: Array) -> Array:
        stage = self._program.varying
        width = max([1, *(self._values[i].shape[1] for i in stage.observation_reads)])
        outputs = [
            self._in_stages(stage.partly_compiled, point[:, part], rows[part])
            for part in chunks(len(rows), _MAX_PARTLY_COMPILED // width)
        ]
        return np.hstack(outputs)

    def _with_numpy(self, point: Array, rows: Array) -> Array:
        return self._in_stages(self._program.varying.with_numpy, point, rows)

    def _in_stages(
        self, run: Callable[[dict[int, Any], Array], None], point: Array, rows: Array
    ) -> Array:
        """The outputs, where `run` is a method that evaluates the varying stage."""
        program, values = self._program, dict(self._values)
        for slot in program.row_constants:
            if values[slot].ndim:
                values[slot] = take_rows(values[slot], rows)
        for free_slot, coordinate in zip(program.free, point, strict=True):
            if free_slot is not None:
                values[free_slot] = coordinate[:, None]
        run(values, rows)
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
    """Locate the entries of the value, gradient, Hessian and so on in `_derivative_indices`."""
    distinct = _derivative_indices(size, order)
    return [
        np.array([distinct.index(tuple(sorted(i))) for i in np.ndindex(shape)], int).reshape(shape)
        for shape in ((size,) * k for k in range(order + 1))
    ]


@lru_cache(maxsize=512)
def _program(expression: Expr, free: tuple[Expr, ...], order: int, *, compiled: bool) -> _Program:
    """Return the program for an expression and its distinct derivatives up to an order."""
    outputs = [
        reduce(Expr.diff, (free[i] for i in index), expression)
        for index in _derivative_indices(len(free), order)
    ]
    return _Program(tuple(outputs), free, compiled=compiled)


@ignore_fp_errors
def evaluate_per_observation(expression: Expr, inputs: Mapping[str, Numbers], size: int) -> Array:
    """Evaluate an expression at each observation. The inputs are those of an `Objective`."""
    program = _program(expression, (), 0, compiled=False)
    values = Objective(expression, (), inputs, size, np.arange(size)).precomputed_values(program)
    return np.asarray(values[program.tape.outputs[0]])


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
            self._prepared[order] = _PreparedProgram(
                program, self.precomputed_values(program), self.size
            )
        return self._prepared[order]

    def value(self, point: Array, rows: Array | None = None) -> Array:
        """The value alone, by default for all the rows."""
        return self(point, np.arange(self.size) if rows is None else rows, order=0)[0]

    @ignore_fp_errors
    def propagated_rounding(self, point: Array, rows: Array) -> Array:
        """Estimate the typical rounding error that all the operations cause in the value.

        The method is Monte Carlo arithmetic (see `expr.rounding`).
        """
        if not len(rows):
            return np.empty(0)
        return self._prepared_program(0).rounding_error(point, rows, self.width)

    def rounding(self, point: Array, rows: Array) -> Array:
        """Estimate the rounding error that the outermost sum alone causes in the value.

        The estimate is the machine epsilon times the sum of the absolute values of the terms. It
        takes a fifth of the time of `propagated_rounding`, but misses cancellation within a term.
        """
        return float(np.finfo(float).eps) * self._absolute_terms.value(point, rows)

    @cached_property
    def _absolute_terms(self) -> Objective:
        terms = self.expression.parts if self.expression.kind == "sum" else [(self.expression, 1.0)]
        sizes = combine((absolute(term), abs(weight)) for term, weight in terms)
        return Objective(sizes, self.free, self.inputs, self.size, self.source)

    def precomputed_values(self, program: _Program) -> dict[int, Any]:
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
