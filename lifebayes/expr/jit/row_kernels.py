"""The part of a tape that runs over each row of observations, without temporary arrays."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from lifebayes.expr.jit.codegen import LANES, Code, StackVariable, Vector
from lifebayes.expr.jit.elementary import ARITHMETIC, PRIMITIVES, SPARE
from lifebayes.expr.jit.reductions import OF_PRODUCTS, Increment, PartialSums, VectorStep, VectorSum
from lifebayes.expr.sums import COUNT, INCREMENT, row_dots, row_sums
from lifebayes.expr.tape import Tape
from lifebayes.numerics.arrays import Array

_PIECE = 128  # observations that pass through the phases together
_QUICK = {*ARITHMETIC, INCREMENT.evaluate, row_sums, row_dots}


class _Loop:
    """Fills the `wanted` slots from rows of one width. No row has a say in another's result."""

    def __init__(self, tape: Tape, body: Collection[int], wanted: Sequence[int]) -> None:
        self._tape, self._wanted, slots, needed = tape, wanted, tape.slots, set(wanted)
        for i in sorted(body, reverse=True):
            needed.update(slots[i].args if i in needed else ())
        self._reads = sorted(needed.difference(body, tape.constants))
        self._steps = {i: slots[i].args for i in sorted(needed.intersection(body))}
        uses = Counter([*wanted, *(arg for args in self._steps.values() for arg in args)])
        self._logs = {}  # sums of a log that nothing else reads: they take over its arguments
        for i in (i for i in wanted if slots[i].call is row_sums):
            (term,) = slots[i].args
            if term in self._steps and uses[term] == 1 and slots[term].call in OF_PRODUCTS:
                self._logs[i], self._steps[i] = slots[term].call, self._steps.pop(term)
        self._sums = [i for i in wanted if not slots[i].wide]
        self._run = self._written().compile()

    def _phases(self) -> list[list[int]]:
        """The steps, so grouped that no slow call waits for another in its own group.

        Each group gets a loop of its own, of which the processor runs several turns at once. A step
        that is seldom read goes with each of its readers, where LLVM moves it into the rare branch.
        """
        calls = {i: self._logs.get(i, self._tape.slots[i].call) for i in self._steps}
        usual = {*self._wanted, *(i for i in calls if calls[i] is INCREMENT.evaluate)}
        for i in reversed(self._steps):
            usual.update(self._steps[i][: SPARE.get(calls[i])] if i in usual else ())
        ready, spare, phases = (
            dict[int, int](),
            dict[int, set[int]](),
            defaultdict[int, set[int]](set),
        )
        for i, args in self._steps.items():
            phase = max(ready.get(arg, 0) for arg in args)
            ready[i] = phase + (i in usual and calls[i] not in _QUICK)
            steps = {i}.union(*(spare.get(arg, ()) for arg in args))
            if i in usual:
                phases[phase] |= steps
            else:
                spare[i] = steps
        return [sorted(phases[k]) for k in sorted(phases)]

    def _written(self) -> Code:
        """%source holds the address and stride of each input, then of each wide result."""
        code, slots = Code(), self._tape.slots
        values = {i: code.constant(value) for i, value in self._tape.constants.items()}
        with code.loop("%count") as place:
            row, arrays = code.item("i64", "%rows", place), {}
            for k, i in enumerate((*self._reads, *(i for i in self._wanted if slots[i].wide))):
                start = code.item("ptr", "%source", 2 * k)
                stride = code.item("i64", "%source", 2 * k + 1)
                index = row if slots[i].wide and i in self._reads else place
                arrays[i] = code.address(start, index, stride)
            for i in (i for i in self._reads if not slots[i].wide):
                values[i] = code.spread(code.item("double", arrays[i], 0))
            # One array holds the sums, since a loop over it compiles faster than code for each.
            strands = PartialSums.filled(code, 0, max(1, len(self._sums)))
            sums = {
                i: OF_PRODUCTS[log](strands.of(k), PRIMITIVES[log])
                if (log := self._logs.get(i))
                else VectorSum(strands.of(k))
                for k, i in enumerate(self._sums)
            }
            shifts = {
                i: Increment(code) for i in self._steps if slots[i].call is INCREMENT.evaluate
            }
            calls = {i: s.add for i, s in sums.items()} | {i: s.step for i, s in shifts.items()}
            with code.loop("%width", _PIECE) as first:
                here = {i: code.address(a, first) for i, a in arrays.items() if slots[i].wide}
                self._piece(code, code.emit(f"sub i64 %width, {first}"), here, values, calls)
            for one in sums.values():
                one.close()
            if sums:
                with code.loop(len(sums)) as index:
                    address = code.address(code.address("%out", index, "%count"), place)
                    code.lines.append(f"store double {strands.of(index).total()}, ptr {address}")
        return code

    def _piece(
        self,
        code: Code,
        left: str,
        arrays: dict[int, str],
        values: dict[int, Vector],
        carrying: dict[int, Any],
    ) -> None:
        """The next of the `left` observations of a row. Each phase stores what later ones read."""
        phases, stored = self._phases(), dict[int, str]()
        length = code.emit(f"call i64 @llvm.smin.i64(i64 {left}, i64 {_PIECE})")
        reads = [{arg for i in phase for arg in self._steps[i]} - {*phase} for phase in phases]
        for k, phase in enumerate(phases):
            with code.loop(length, LANES) as column:
                turn = VectorStep.at(column, inside := code.within(column, length))
                for i in sorted(reads[k].intersection(arrays, self._reads)):
                    values[i] = code.load(code.address(arrays[i], column), inside)
                for i in sorted(reads[k].intersection(stored)):
                    values[i] = StackVariable(code, code.address(stored[i], column)).get()
                for i in phase:
                    args = [values[arg] for arg in self._steps[i]]
                    call, carry = self._tape.slots[i].call, carrying.get(i)
                    values[i] = carry(turn, *args) if carry else PRIMITIVES[call](*args)
                    if i in arrays:
                        code.store(values[i], code.address(arrays[i], column))
                for i in sorted(set().union(*reads[k + 1 :]).intersection(phase)):
                    stored[i] = code.reserve(_PIECE // LANES)
                    StackVariable(code, code.address(stored[i], column)).set(values[i])

    def __call__(self, values: dict[int, Any], rows: Array, width: int) -> None:
        slots, least = self._tape.slots, (len(rows), int(rows.max()) + 1)
        arrays = [np.ascontiguousarray(values[i], dtype=float) for i in self._reads]
        if any(
            1 != len(a) < least[slots[i].wide] for i, a in zip(self._reads, arrays, strict=True)
        ):
            raise IndexError("an input has too few rows")
        # A row's last vector spills into the next row, which is written later, or into spare room.
        kept = {
            i: np.empty(len(rows) * width + LANES)[:-LANES].reshape(-1, width)
            for i in self._wanted
            if slots[i].wide
        }
        out = np.empty((len(self._sums), len(rows), 1))
        places = [(a.ctypes.data, len(a) > 1 and a.shape[1]) for a in (*arrays, *kept.values())]
        table = np.array(places, np.int64)
        self._run(len(rows), width, rows.ctypes.data, table.ctypes.data, out.ctypes.data)
        values |= kept | dict(zip(self._sums, out, strict=True))


class RowKernel:
    """A tape's `body` as machine code, with a loop for each width that its rows have."""

    def __init__(self, tape: Tape, body: Collection[int], wanted: Collection[int]) -> None:
        slots = tape.slots
        self._counts = {i: slots[i].args[0] for i in body if slots[i].call is COUNT.evaluate}
        self._tape, self._body = tape, set(body).difference(self._counts)
        self._able = all(slots[i].call in _QUICK or slots[i].call in PRIMITIVES for i in self._body)
        self._able &= self._body.isdisjoint(self._counts.values())
        sources: dict[int, set[int]] = {}  # the wide inputs behind each slot
        for i in sorted(self._body):
            wide = (arg for arg in slots[i].args if slots[arg].wide)
            sources[i] = set().union(*(sources.get(arg, {arg}) for arg in wide))
        self._sources = {i: sources[i] for i in sorted(self._body.intersection(wanted))}
        self._loops: dict[tuple[int, ...], _Loop] = {}

    def fill(self, values: dict[int, Any], rows: Array) -> bool:
        """Fill in the wanted slots, or return False and leave them to NumPy."""
        groups: dict[int, list[int]] = {}
        for i, sources in self._sources.items():
            width, *others = {values[source].shape[1] for source in sources}
            if others or not width:
                return False
            groups.setdefault(width, []).append(i)
        if not self._able:
            return False
        values |= {i: COUNT.evaluate(values[along]) for i, along in self._counts.items()}
        for width, group in groups.items():
            if (key := tuple(group)) not in self._loops:
                self._loops[key] = _Loop(self._tape, self._body, key)
            self._loops[key](values, np.ascontiguousarray(rows, dtype=np.int64), width)
        return True
