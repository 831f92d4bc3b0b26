"""Compile the part of a tape that runs over a row of observations into fused loops.

NumPy makes a temporary array for each operation. The compiled loops make none, and keep their
intermediate values in registers or in a small buffer.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from lifebayes.expr.jit.codegen import LANES, Code, StackVariable, Vector
from lifebayes.expr.jit.elementary import ARITHMETIC, FIRST_RARE_ARGUMENT, PRIMITIVES
from lifebayes.expr.jit.reductions import LOG_SUMS, Increment, PartialSums, VectorStep, VectorSum
from lifebayes.expr.jit.translate import Translator, can_compile, compiled_arguments, rare_branches
from lifebayes.expr.sums import COUNT, INCREMENT, row_dots, row_sums
from lifebayes.expr.tape import Tape
from lifebayes.numerics.arrays import Array

_TILE = 128  # The observations that go through the phases together. A buffer for them takes 1 kB.
_CHEAP = {*ARITHMETIC, INCREMENT.evaluate, row_sums, row_dots}


class _Loop:
    """One compiled function, which fills the `wanted` slots from rows of the same length.

    The result for a row does not depend on which other rows are evaluated with it.
    """

    def __init__(self, tape: Tape, body: Collection[int], wanted: Sequence[int]) -> None:
        self._tape, self._wanted = tape, wanted
        slots, needed = tape.slots, set(wanted)
        for i in sorted(body, reverse=True):
            if i in needed:
                needed.update(compiled_arguments(slots[i]))
        self._reads = sorted(needed.difference(body, tape.constants))
        self._steps = {i: compiled_arguments(slots[i]) for i in sorted(needed.intersection(body))}
        uses = Counter([*wanted, *(arg for args in self._steps.values() for arg in args)])
        # A sum of logarithms that nothing else reads is computed from their arguments instead.
        self._logs = {}
        for i in wanted:
            if slots[i].call is not row_sums:
                continue
            (term,) = slots[i].args
            if term in self._steps and uses[term] == 1 and slots[term].call in LOG_SUMS:
                self._logs[i], self._steps[i] = slots[term].call, self._steps.pop(term)
        self._sums = [i for i in wanted if not slots[i].per_observation]
        self._rare_branches = list(rare_branches(slots[i].call for i in self._steps))
        self._run = self._generate().compile()

    def _phases(self) -> list[list[int]]:
        """Group the steps into phases, so that no slow call depends on another in its phase.

        Each phase gets its own loop, whose iterations the processor can then overlap. A step that
        is seldom read is repeated with each of its readers, where LLVM moves it into the branch
        that needs it.
        """
        calls = {i: self._logs.get(i, self._tape.slots[i].call) for i in self._steps}
        always_read = {*self._wanted, *(i for i in calls if calls[i] is INCREMENT.evaluate)}
        for i in reversed(self._steps):
            if i in always_read:
                always_read.update(self._steps[i][: FIRST_RARE_ARGUMENT.get(calls[i])])
        ready: dict[int, int] = {}  # the first phase that may use each slot
        # For a slot that is seldom read, the steps that compute it.
        rarely_read: dict[int, set[int]] = {}
        phases: dict[int, set[int]] = defaultdict(set)
        for i, args in self._steps.items():
            phase = max(ready.get(arg, 0) for arg in args)
            ready[i] = phase + (i in always_read and calls[i] not in _CHEAP)
            steps = {i}.union(*(rarely_read.get(arg, ()) for arg in args))
            if i in always_read:
                phases[phase] |= steps
            else:
                rarely_read[i] = steps
        return [sorted(phases[k]) for k in sorted(phases)]

    def _generate(self) -> Code:
        """Generate the function.

        It processes %count rows of %width observations, whose numbers are in %rows. %source holds
        the address and stride of each input, and then of each per-observation result. The sums are
        written to %out, and after them a number that is positive if a row is left to NumPy.
        """
        code, slots = Code(), self._tape.slots
        values = {i: code.constant(value) for i, value in self._tape.constants.items()}
        with code.loop("%count") as result_row:
            row, arrays = code.item("i64", "%rows", result_row), {}
            for k, i in enumerate(
                (*self._reads, *(i for i in self._wanted if slots[i].per_observation))
            ):
                start = code.item("ptr", "%source", 2 * k)
                stride = code.item("i64", "%source", 2 * k + 1)
                index = row if slots[i].per_observation and i in self._reads else result_row
                arrays[i] = code.address(start, index, stride)
            for i in self._reads:
                if not slots[i].per_observation:
                    values[i] = code.broadcast(code.item("double", arrays[i], 0))
            code.begin_row(values.values())
            # One array holds the sums, since a loop over it compiles faster than code for each.
            partial_sums = PartialSums.filled(code, 0, max(1, len(self._sums)))
            sums = {i: self._new_sum(i, partial_sums.of(k)) for k, i in enumerate(self._sums)}
            increments = {
                i: Increment(code) for i in self._steps if slots[i].call is INCREMENT.evaluate
            }
            calls = {i: s.add for i, s in sums.items()} | {i: s.step for i, s in increments.items()}
            with code.loop("%width", _TILE) as first:
                here = {
                    i: code.address(a, first) for i, a in arrays.items() if slots[i].per_observation
                }
                self._emit_tile(code, code.emit(f"sub i64 %width, {first}"), here, values, calls)
            for one in sums.values():
                one.close()
            address = code.address(code.address("%out", len(sums), "%count"), result_row)
            code.lines.append(f"store double {code.left_to_numpy.get().total()}, ptr {address}")
            if sums:
                with code.loop(len(sums)) as index:
                    address = code.address(code.address("%out", index, "%count"), result_row)
                    code.lines.append(
                        f"store double {partial_sums.of(index).total()}, ptr {address}"
                    )
        return code

    def _new_sum(self, slot: int, partial_sums: PartialSums) -> VectorSum:
        if slot in self._logs:
            log = self._logs[slot]
            return LOG_SUMS[log](partial_sums, PRIMITIVES[log])
        return VectorSum(partial_sums)

    def _emit_tile(
        self,
        code: Code,
        remaining: str,
        arrays: dict[int, str],
        values: dict[int, Vector],
        stateful: dict[int, Any],
    ) -> None:
        """Emit the loops over the next tile of the `remaining` observations of a row.

        Each phase stores the values that later phases read. `stateful` holds the update function of
        each slot that is a sum or an increment.
        """
        phases, stored = self._phases(), dict[int, str]()
        length = code.emit(f"call i64 @llvm.smin.i64(i64 {remaining}, i64 {_TILE})")
        reads = [{arg for i in phase for arg in self._steps[i]} - {*phase} for phase in phases]
        for k, phase in enumerate(phases):
            with code.loop(length, LANES) as column:
                inside = code.within(column, length)
                code.select_lanes(inside)
                position = VectorStep.at(column, inside)
                translator = Translator(self._tape.slots[i].call for i in phase)
                for i in sorted(reads[k].intersection(arrays, self._reads)):
                    values[i] = code.load(code.address(arrays[i], column), inside)
                for i in sorted(reads[k].intersection(stored)):
                    values[i] = StackVariable(code, code.address(stored[i], column)).get()
                for i in phase:
                    args = [values[arg] for arg in self._steps[i]]
                    call, update = self._tape.slots[i].call, stateful.get(i)
                    values[i] = update(position, *args) if update else translator(call, args)
                    if i in arrays:
                        code.store(values[i], code.address(arrays[i], column))
                for i in sorted(set().union(*reads[k + 1 :]).intersection(phase)):
                    stored[i] = code.reserve(_TILE // LANES)
                    StackVariable(code, code.address(stored[i], column)).set(values[i])

    def __call__(self, values: dict[int, Any], rows: Array, width: int) -> Array:
        """Add the wanted slots to `values`. Returns a mask of the rows that are left to NumPy."""
        slots, last_row = self._tape.slots, int(rows.max())
        arrays = [np.ascontiguousarray(values[i], dtype=float) for i in self._reads]
        for i, array in zip(self._reads, arrays, strict=True):  # Compiled code checks no bounds.
            needed_rows = last_row + 1 if slots[i].per_observation else len(rows)
            if len(array) != 1 and len(array) < needed_rows:
                raise IndexError("an input has too few rows")
        # A row's last vector spills into the next row, which is written later, or into spare room.
        kept = {
            i: np.empty(len(rows) * width + LANES)[:-LANES].reshape(-1, width)
            for i in self._wanted
            if slots[i].per_observation
        }
        out = np.empty((len(self._sums) + 1, len(rows), 1))
        # An array with one row has the stride 0, so that every row reads it.
        buffers = (*arrays, *kept.values())
        table = np.array(
            [(a.ctypes.data, a.shape[1] if len(a) > 1 else 0) for a in buffers], np.int64
        )
        arguments = len(rows), width, rows.ctypes.data, table.ctypes.data, out.ctypes.data
        self._run(*arguments)
        pending = [branch for branch in self._rare_branches if branch.is_pending]
        if pending and out[-1].any():
            for branch in pending:
                if branch.is_pending:  # It may be nested in one that has just been compiled.
                    branch.compile()
            self._run(*arguments)
        values |= kept | dict(zip(self._sums, out[:-1], strict=True))
        return out[-1, :, 0] > 0


class RowKernel:
    """The slots `body` of a tape as compiled code, with one function for each length of row."""

    def __init__(self, tape: Tape, body: Collection[int], wanted: Collection[int]) -> None:
        slots = tape.slots
        self._counts = {i: slots[i].args[0] for i in body if slots[i].call is COUNT.evaluate}
        self._tape, self._body = tape, set(body).difference(self._counts)
        self._can_compile = all(
            slots[i].call in _CHEAP or can_compile(slots[i].call) for i in self._body
        )
        self._can_compile &= self._body.isdisjoint(self._counts.values())
        sources: dict[int, set[int]] = {}  # the per-observation inputs on which each slot depends
        for i in sorted(self._body):
            observation_args = (arg for arg in slots[i].args if slots[arg].per_observation)
            sources[i] = set().union(*(sources.get(arg, {arg}) for arg in observation_args))
        # The wanted slots, grouped by those inputs.
        self._wanted: dict[frozenset[int], list[int]] = {}
        for i in sorted(self._body.intersection(wanted)):
            self._wanted.setdefault(frozenset(sources[i]), []).append(i)
        self._loops: dict[tuple[int, ...], _Loop] = {}

    def fill(self, values: dict[int, Any], rows: Array) -> Array | None:
        """Add the wanted slots to `values`, and return the positions of the rows left to NumPy.

        Such a row has an argument that a compiled function does not cover. The result is None, and
        nothing is added, if some call has no compiled version at all, as for a Bessel function.
        """
        if not self._can_compile:
            return None
        groups: dict[int, list[int]] = {}
        for sources, wanted in self._wanted.items():
            width, *others = {values[source].shape[1] for source in sources}
            if others or not width:
                return None
            groups.setdefault(width, []).extend(wanted)
        values |= {i: COUNT.evaluate(values[along]) for i, along in self._counts.items()}
        rows, left_to_numpy = np.ascontiguousarray(rows, dtype=np.int64), np.zeros(len(rows), bool)
        for width, group in groups.items():
            if (key := tuple(group)) not in self._loops:
                self._loops[key] = _Loop(self._tape, self._body, key)
            left_to_numpy |= self._loops[key](values, rows, width)
        return left_to_numpy.nonzero()[0]
