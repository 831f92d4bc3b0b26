"""Evaluate part of a tape for many rows in one call of compiled code.

The docstring of the package defines tape, slot, row, tile, kernel and rare branch.

NumPy makes a temporary array for each operation, and Python takes a microsecond to call it. A
kernel instead keeps its intermediate values in the processor's cache. `translate` turns the tape
into steps, `schedule` arranges those as a program, and `instructions` holds the machine code.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from lifebayes.expr.jit.codegen import LANES
from lifebayes.expr.jit.instructions import (
    ENTRIES_PER_ARRAY,
    ROWS_IN_TILE,
    SIGNATURE,
    TableEntry,
    assemble,
)
from lifebayes.expr.jit.schedule import TILE_STRIDE, Interface, schedule
from lifebayes.expr.jit.translate import Translation, arguments_read, can_compile, slots_needed
from lifebayes.expr.tape import Tape, run
from lifebayes.numerics.arrays import Array

# The cost of compiling fused loops is expressed as the work on which fusion saves as much time. One
# part grows with the formula, and equals its evaluation at this many observations. The other part
# is fixed, and equals this many single operations. Fusion changes no result, so each process
# decides for itself when to do it.
_FUSION_COST_IN_OBSERVATIONS = 400_000
_FUSION_COST_IN_OPERATIONS = 20_000_000
_ALIGNMENT = 8  # The widest vectors need an address that is a multiple of this many doubles.

# There is one loop over observations for each distinct width of the input arrays. It is described
# by the number of one array of that width, and by the slots that it computes.
Loops = tuple[tuple[int, tuple[int, ...]], ...]


class BoundArrays(NamedTuple):
    """The per-observation inputs that `RowKernel.bind` has prepared for any number of calls.

    Attributes:
        arrays: The inputs. They must stay in memory, because `table` holds their addresses.
        table: The description of the arrays that compiled code reads (see `TableEntry`).
        loops: The loops over observations.
        n_rows: The least number of rows of an input, ignoring those with a single, shared row.
        total_width: The number of observations in a row, summed over the loops.
        result_widths: The number of columns of each per-observation result.
    """

    arrays: list[Array]
    table: Array
    loops: Loops
    n_rows: int
    total_width: int
    result_widths: list[int]


class KernelResults(NamedTuple):
    """The values of the wanted slots for m rows, in the order in which they were asked for.

    `per_row` has the shape (slots, m), and each of `per_observation` the shape (m, width).
    `left_to_numpy` lists the rows, from 0 to m - 1, whose values are not valid and must be
    recomputed with NumPy.
    """

    per_row: Array
    per_observation: list[Array]
    left_to_numpy: Array


def _is_worth_fusing(n_observations: int, operations_for_each: int) -> bool:
    """Whether a kernel that has evaluated so many observations should have its loops fused."""
    n_operations = (n_observations - _FUSION_COST_IN_OBSERVATIONS) * operations_for_each
    return n_operations >= _FUSION_COST_IN_OPERATIONS


# Memory for tiles that no kernel is using, with its address. A thread takes one while it runs.
_spare_memory: list[tuple[Array, int]] = []


def _take_memory(n_tiles: int) -> tuple[Array, int]:
    """Return an aligned array that holds at least `n_tiles` tiles, and its address."""
    with suppress(IndexError):
        tiles, address = _spare_memory.pop()
        if len(tiles) >= n_tiles:
            return tiles, address
    memory = np.zeros(n_tiles * TILE_STRIDE + _ALIGNMENT)
    start = -(memory.ctypes.data // memory.itemsize) % _ALIGNMENT
    tiles = memory[start : start + n_tiles * TILE_STRIDE].reshape(n_tiles, TILE_STRIDE)
    return tiles, tiles.ctypes.data


class _Executable:
    """An assembled program. The result for a row does not depend on the other rows of a call."""

    def __init__(
        self,
        translation: Translation,
        interface: Interface,
        loops: Mapping[int, Sequence[int]],
        *,
        fuse: bool,
    ) -> None:
        self.translation = translation
        program = schedule(translation, interface, loops, fuse=fuse)
        words, self._fused_code = assemble(program.instruction)
        self._words = np.array(words, np.int64)
        self._start, self._function = self._words.ctypes.data, SIGNATURE(words[0])
        self._constants, self._n_tiles = np.array(program.constants)[:, None], program.n_tiles

    def __call__(self, table: Array) -> None:
        """Run the program on the arrays that the table describes (see `TableEntry`)."""
        tiles, address = _take_memory(self._n_tiles)
        tiles[: len(self._constants), :ROWS_IN_TILE] = self._constants
        self._function(self._start, address, table.ctypes.data, 0, 0, 0)
        _spare_memory.append((tiles, address))


def slots_for_numpy(tape: Tape, members: set[int]) -> set[int]:
    """Return the members that cannot be compiled, and the members on which those depend."""
    with_numpy = {i for i in members if not can_compile(tape.slots[i].call)}
    for i in sorted(members, reverse=True):
        if i in with_numpy:
            with_numpy.update(members.intersection(tape.slots[i].args))
    return with_numpy


def _arrays_read(tape: Tape, members: set[int], arrays: Sequence[int]) -> dict[int, frozenset[int]]:
    """For each sum and each per-observation slot, the input `arrays` on which it depends."""
    sources = {i: frozenset([i]) for i in arrays}
    for i in sorted(members):
        args = [arg for arg in arguments_read(tape.slots[i]) if tape.slots[arg].per_observation]
        if args:
            sources[i] = frozenset().union(*(sources.get(arg, ()) for arg in args))
    return sources


def _needs_second_pass(tape: Tape, members: set[int], sums: Collection[int]) -> bool:
    """Whether some per-observation slot depends on one of the sums."""
    dependent = set(sums)
    for i in sorted(members):
        if not dependent.isdisjoint(tape.slots[i].args):
            dependent.add(i)
    return any(tape.slots[i].per_observation for i in dependent)


class RowKernel:
    """Compiled code that computes some slots of a tape for many rows.

    A function that cannot be compiled is evaluated beforehand with NumPy, provided that it depends
    on no observation. The per-observation inputs are given to `bind`.

    Args:
        tape: The tape.
        members: The slots that the kernel may compute. Any other slot that it reads is an input.
        wanted: The slots whose values are returned.
        row_inputs: The per-row input slots, in the order in which each call gives their values.
            None stands for a value that is given but not used.
    """

    def __init__(
        self,
        tape: Tape,
        members: Collection[int],
        wanted: Sequence[int],
        row_inputs: Sequence[int | None],
    ) -> None:
        self._tape, self._wanted, self._row_inputs, slots = tape, wanted, row_inputs, tape.slots
        members = slots_needed(tape, members, wanted).intersection(members)
        # Divide the calls between NumPy and compiled code, and classify the inputs and results.
        with_numpy = slots_for_numpy(tape, members)
        self._members = members - with_numpy
        read = slots_needed(tape, self._members, wanted)
        self._numpy_results = sorted(read & with_numpy)
        self._numpy_steps = tape.steps(with_numpy, keep=self._numpy_results)
        self._array_inputs = [i for i in sorted(read - members) if slots[i].per_observation]
        self._array_results = [i for i in wanted if slots[i].per_observation]
        self._row_results = [i for i in wanted if not slots[i].per_observation]

        sources = _arrays_read(tape, members, self._array_inputs)
        sums = [i for i in sources if not slots[i].per_observation]
        # The results of the loops over observations, grouped by the arrays that they read.
        self._by_sources: dict[frozenset[int], list[int]] = {}
        for i in (*sums, *self._array_results):
            self._by_sources.setdefault(sources[i], []).append(i)
        numpy_args = (arg for i in with_numpy for arg in slots[i].args)
        self._can_compile = not (
            any(slots[arg].per_observation for arg in numpy_args)
            or _needs_second_pass(tape, self._members, sums)
        )

        self._operations_per_observation = len(sources)
        self._translation: Translation | None = None
        self._n_observations = 0  # This counts the observations that have been evaluated so far.
        self._executables: dict[tuple[Loops, bool], _Executable] = {}

    def bind(self, values: Mapping[int, Any]) -> BoundArrays | None:
        """Describe the per-observation inputs, or return None if NumPy must do all the work.

        NumPy must do so if a per-observation call cannot be compiled, as for a Bessel function, or
        if a per-observation value depends on a sum. It must also if an array has no columns, or if
        arrays of different widths are combined.
        """
        if not self._can_compile:
            return None
        arrays = {i: np.ascontiguousarray(values[i], dtype=float) for i in self._array_inputs}
        loops: dict[int, tuple[int, list[int]]] = {}
        for sources, results in self._by_sources.items():
            width, *other_widths = {arrays[source].shape[1] for source in sources}
            if other_widths or not width:
                return None
            if width not in loops:
                loops[width] = self._array_inputs.index(min(sources)), []
            loops[width][1].extend(results)
        width_of = {i: width for width, (_, results) in loops.items() for i in results}
        table = [0] * TableEntry.ARRAYS
        for array in arrays.values():
            # An array with a single row has the stride 0, so that all rows read the same values.
            stride = 0 if len(array) == 1 else array.shape[1]
            table += array.ctypes.data, stride, array.shape[1]
        table += [0] * ENTRIES_PER_ARRAY * len(self._array_results)  # Each call fills these in.
        row_counts = [len(array) for array in arrays.values() if len(array) != 1]
        return BoundArrays(
            arrays=list(arrays.values()),
            table=np.array(table, np.int64),
            loops=tuple((array, tuple(results)) for array, results in loops.values()),
            n_rows=min(row_counts, default=np.iinfo(np.int64).max),
            total_width=sum(loops),
            result_widths=[width_of[i] for i in self._array_results],
        )

    def _executable(self, loops: Loops) -> _Executable:
        """The program for these loops, which is built if it is new."""
        fuse = _is_worth_fusing(self._n_observations, self._operations_per_observation)
        if (loops, fuse) in self._executables:
            return self._executables[loops, fuse]
        if self._translation is None:
            self._translation = Translation(self._tape, self._members, self._wanted)
        step_of = self._translation.step_of
        row_inputs = [*self._row_inputs, *self._numpy_results]
        inputs = [*enumerate(row_inputs), *enumerate(self._array_inputs)]
        results = [
            *enumerate(self._row_results, len(row_inputs)),
            *enumerate(self._array_results, len(self._array_inputs)),
        ]
        interface = Interface(
            inputs={step_of[slot]: number for number, slot in inputs if slot in step_of},
            results=[(step_of[slot], number) for number, slot in results],
            left_to_numpy=len(row_inputs) + len(self._row_results),
        )
        targets = {array: [step_of[slot] for slot in slots] for array, slots in loops}
        executable = _Executable(self._translation, interface, targets, fuse=fuse)
        return self._executables.setdefault((loops, fuse), executable)

    def _row_matrix(self, row_values: Sequence[Array], count: int) -> Array:
        """Return the matrix of per-row values, which has a column for each of `count` samples.

        From the top, it holds the inputs, room for the results, and room for the flags of the
        samples that are left to NumPy. The last sample is repeated to fill the last vector.
        """
        n_inputs = len(self._row_inputs) + len(self._numpy_results)
        n_padding = -count % LANES
        matrix = np.empty((n_inputs + len(self._row_results) + 1, count + n_padding))
        n_filled = 0
        for part in row_values:
            matrix[n_filled : n_filled + len(part), :count] = part
            n_filled += len(part)
        if self._numpy_results:
            inputs = zip(self._row_inputs, matrix[:n_filled, :count, None], strict=True)
            values = self._tape.constants | {i: array for i, array in inputs if i is not None}
            run(self._numpy_steps, values)
            for k, slot in enumerate(self._numpy_results, n_filled):
                matrix[k, :count, None] = values[slot]
        matrix[:n_inputs, count:] = matrix[:n_inputs, count - 1 : count]
        return matrix

    def __call__(self, bound: BoundArrays, rows: Array, *row_values: Array) -> KernelResults:
        """Evaluate the m given `rows` of the arrays that `bind` has prepared.

        `row_values` are matrices with m columns. Stacked, they are the values of the `row_inputs`.
        """
        count = len(rows)
        matrix = self._row_matrix(row_values, count)
        n_padded = matrix.shape[1]
        row_numbers = np.zeros(n_padded, np.uint64)
        row_numbers[:count], row_numbers[count:] = rows, rows[-1]
        if row_numbers.max() >= bound.n_rows:  # Compiled code checks no bounds.
            raise IndexError("an input has too few rows")
        table = bound.table.copy()
        table[: TableEntry.FIRST_ROW] = n_padded, row_numbers.ctypes.data, matrix.ctypes.data
        arrays = [np.empty((n_padded, width)) for width in bound.result_widths]
        if arrays:
            described = [(array.ctypes.data, array.shape[1], array.shape[1]) for array in arrays]
            table[-ENTRIES_PER_ARRAY * len(arrays) :] = np.ravel(described)
        self._n_observations += count * bound.total_width
        executable = self._executable(bound.loops)
        executable(table)
        per_row, flags = matrix[-1 - len(self._row_results) : -1, :count], matrix[-1, :count]
        flagged = flags.nonzero()[0]
        if len(flagged) and executable.translation.request_branches(set(flags[flagged].tolist())):
            # Some rows need rare branches that were not compiled. Evaluate those rows again with a
            # new program, which is fused only when it has in turn been used heavily.
            self._translation, self._executables, self._n_observations = None, {}, 0
            again = self(bound, rows[flagged], matrix[: len(self._row_inputs), flagged])
            per_row[:, flagged] = again.per_row
            for array, new in zip(arrays, again.per_observation, strict=True):
                array[flagged] = new
            flagged = flagged[again.left_to_numpy]
        return KernelResults(per_row, [array[:count] for array in arrays], flagged)
