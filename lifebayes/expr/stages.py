"""Evaluate part of a tape for many samples, with NumPy or with compiled code.

A tape is a list of NumPy calls, whose intermediate values are called slots (see `tape`). Each row
of an array belongs to one sample. A per-observation slot has a column for each observation, and a
per-row slot has one column. NumPy processes the rows in blocks that fit in the processor's cache.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from lifebayes.expr import jit
from lifebayes.expr.graph import Expr
from lifebayes.expr.sums import COUNT, INCREMENT
from lifebayes.expr.tape import Step, Tape, run
from lifebayes.numerics.arrays import Array, Numbers, chunks, take_rows

if TYPE_CHECKING:
    from lifebayes.expr.jit.row_kernels import RowKernel

# An array in a block has this many values, or 120 kB, so that several arrays stay in the cache.
CACHE_BLOCK_SIZE = 15_000
# A row that is longer than this is itself divided into blocks, where that is possible.
_MAX_UNDIVIDED_ROW = 2 * CACHE_BLOCK_SIZE
_MIN_ROWS = 8  # Compiled code works on up to this many rows at once.


class Stage:
    """A subset of the slots of a tape, with the calls that compute them.

    Args:
        tape: The tape.
        members: The slots that this stage computes, in increasing order.
        keep: The slots whose values are needed after the stage. The others are freed once used.

    Attributes:
        before: The calls that need no observations, and so precede the loop over them.
        body: The calls in the loop over observations.
        after: The calls that need the sums from that loop.
        sums: The slots of the loop that are sums over the observations of a row.
        kept: The per-observation slots of the loop that are needed after the stage.
        reads: The slots that the stage reads but does not compute.
        body_reads: The slots, other than constants, that the loop reads but does not compute.
        observation_reads: The per-observation slots among `body_reads`.
        whole_rows: Whether a row must be evaluated in one piece. That is so if per-observation
            results are kept, or if differences between consecutive observations are needed.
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
        has_differences = any(call is INCREMENT.evaluate for call, *_ in self.body)
        self.whole_rows = bool(self.kept) or has_differences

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
        """Do the same as `with_numpy`, but with compiled code if that is enabled (see `jit`)."""
        if self.body and len(rows) and jit.is_enabled():
            with jit.disabled_on_failure():
                if self._with_kernel(values, rows):
                    return
        self.with_numpy(values, rows)

    def partly_compiled(self, values: dict[int, Any], rows: Array) -> None:
        """Do the same as `with_numpy`, for a stage with calls that cannot be compiled.

        NumPy makes those calls, such as a numerical integral, and the calls on which they depend.
        Compiled code does the rest. The per-observation entries of `values` are overwritten.
        """
        for i in self.observation_reads:
            values[i] = take_rows(values[i], rows)
        numpy_steps, rest = self._parts
        run(numpy_steps, values)
        rest(values, np.arange(len(rows)))

    @cached_property
    def _parts(self) -> tuple[list[Step], Stage]:
        """The calls of `partly_compiled` that NumPy makes, and a stage for the rest."""
        from lifebayes.expr.jit.row_kernels import slots_for_numpy

        with_numpy, keep = slots_for_numpy(self._tape, set(self._members)), set(self._results)
        rest = Stage(self._tape, [i for i in self._members if i not in with_numpy], keep)
        return self._tape.steps(with_numpy, keep | rest.reads), rest

    @cached_property
    def _kernel(self) -> tuple[RowKernel, list[int], list[int]]:
        """The compiled stage, its per-row inputs, and its results with the per-row ones first.

        The sample size n is the same for all rows. So it is computed outside the compiled code,
        and passed to it as an input.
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
        """Run the compiled stage and return True, or return False if it cannot be compiled.

        Rows with arguments that the compiled functions do not handle are recomputed with NumPy.
        """
        (kernel, row_inputs, results), slots = self._kernel, self._tape.slots
        bound = kernel.bind(values)
        if bound is None:
            return False
        for i in row_inputs:
            if slots[i].call is COUNT.evaluate and i not in self.reads:
                values[i] = COUNT.evaluate(values[slots[i].args[0]])
        per_row, per_observation, numpy_rows = kernel(
            bound, rows, *(values[i].T for i in row_inputs)
        )
        arrays = [*per_row[:, :, None].copy(), *per_observation]
        if len(numpy_rows):
            fallback = values | {i: take_rows(values[i], numpy_rows) for i in row_inputs}
            self.with_numpy(fallback, rows[numpy_rows])
            for i, array in zip(results, arrays, strict=True):
                array[numpy_rows] = fallback[i]
        values.update(zip(results, arrays, strict=True))
        return True

    def _in_blocks(self, values: dict[int, Any], rows: Array) -> dict[int, Any]:
        """Run the loop over observations with NumPy, on as many rows at a time as fit the cache."""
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
        """Run the loop over observations on `rows[part]`, which have `width` observations each."""
        chosen: Array | slice = rows[part]
        if part.stop - part.start == 1:  # A slice avoids copying what may be a very long row.
            chosen = slice(rows[part.start], rows[part.start] + 1)
        block_values = dict(self.constants)
        for i in self.body_reads:
            block_values[i] = take_rows(values[i], chosen if i in self.observation_reads else part)
        if width <= _MAX_UNDIVIDED_ROW or self.whole_rows:
            run(self.body, block_values)
            return {i: block_values[i] for i in (*self.sums, *self.kept)}
        sums = dict.fromkeys(self.sums, 0.0)
        for columns in chunks(width, CACHE_BLOCK_SIZE):
            piece = block_values | {i: block_values[i][:, columns] for i in self.observation_reads}
            run(self.body, piece)
            sums = {i: sums[i] + piece[i] for i in sums}
        return sums


@lru_cache(maxsize=64)
def _pointwise_stage(outputs: tuple[Expr, ...], along_rows: frozenset[str]) -> tuple[Tape, Stage]:
    """Return a tape and one stage for all of it. `along_rows` names the per-observation inputs."""
    tape = Tape(outputs, per_observation=along_rows)
    calls = [i for i, slot in enumerate(tape.slots) if slot.call]
    return tape, Stage(tape, calls, set(tape.outputs))


def evaluate_sums(outputs: Sequence[Expr], inputs: Mapping[str, Array], size: int) -> list[Array]:
    """Evaluate sums over the observations in each of `size` rows, with compiled code if enabled.

    The inputs are those of an `Objective`, and each result has the shape (size).
    """
    along_rows = frozenset(name for name, array in inputs.items() if array.shape[1] > 1)
    tape, stage = _pointwise_stage(tuple(outputs), along_rows)
    values = tape.constants | {slot: inputs[name] for name, slot in tape.inputs.items()}
    stage(values, np.arange(size))
    return [np.broadcast_to(values[i], (size, 1))[:, 0] for i in tape.outputs]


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
    size, width = math.prod(shape), math.prod(shape[-1:])
    if n_rows == 1:
        # Compiled code works on several rows at once, so a single row is cut into equal pieces of
        # at least two values. The last value is repeated to fill them, and the extra results are
        # dropped.
        n_rows, width = _MIN_ROWS, max(2, math.ceil(size / _MIN_ROWS))
        index = np.minimum(np.arange(n_rows * width), size - 1).reshape(n_rows, width)
        arrays = {name: a[0].take(index) if a.size == size else a for name, a in arrays.items()}
    along_rows = frozenset(name for name, array in arrays.items() if array.shape[1] > 1)
    tape, stage = _pointwise_stage(tuple(outputs), along_rows)
    values = tape.constants | {slot: arrays[name] for name, slot in tape.inputs.items()}
    stage(values, np.arange(n_rows))
    results = (np.broadcast_to(values[i], (n_rows, width)) for i in tape.outputs)
    return [result.reshape(-1)[:size].reshape(shape) for result in results]
