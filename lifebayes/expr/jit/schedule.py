"""Arrange the steps of a formula as a program for the interpreter in `instructions`.

The steps come from `translate`. The docstring of the package defines step, row, tile, lane, scan
and rare argument.

For each tile of rows, the program computes the per-row values that need no sum, then runs over the
observations, and then computes the values that need the sums. `schedule` puts the instructions in
that order, optionally merges consecutive arithmetic into single loops (loop fusion), and finally
assigns memory to the tiles.
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from lifebayes.expr.jit import elementary, instructions
from lifebayes.expr.jit.incomplete import Factor
from lifebayes.expr.jit.instructions import (
    TILE_SIZE,
    UNALLOCATED,
    Instruction,
    Operation,
    Tile,
    walk,
)
from lifebayes.expr.jit.steps import CHEAP, RARE_ARGUMENTS, ResultOf, n_results, rare_branch
from lifebayes.expr.jit.translate import Translation

_CACHE_LINE = 8  # The number of doubles in a cache line of 64 bytes.
# The distance between tiles, in doubles. The extra cache line keeps the same position of different
# tiles from competing for one set of the cache.
TILE_STRIDE = TILE_SIZE + _CACHE_LINE
_MIN_OPERATIONS_TO_FUSE = 4  # For fewer, a loop of their own saves less than it costs to compile.


class Interface(NamedTuple):
    """Where a program reads its inputs and writes its results.

    The location of a per-observation step is the number of its array. All the per-row steps share
    one matrix, which has a column for each sample, and their location is a first index of it.

    Attributes:
        inputs: The location of each input step.
        results: The pairs of a result step and its location.
        left_to_numpy: The location of the per-row flag that says that NumPy must recompute a row.
    """

    inputs: Mapping[int, int]
    results: Sequence[tuple[int, int]]
    left_to_numpy: int


class _Flags(NamedTuple):
    """The two tiles with which a vector function reports arguments that it cannot handle.

    Attributes:
        in_use: This is positive in the lanes whose values matter. Other lanes are never reported.
        left_to_numpy: The function makes this positive for a row that NumPy must recompute.
    """

    in_use: Tile
    left_to_numpy: Tile


class _InstructionList:
    """A list of instructions under construction, such as the body of a loop.

    Attributes:
        tiles: The tiles that hold the results of each step that has been computed so far.
        instructions: The instructions so far.
        states: The tiles for the states of the scans, which must be 0 at the start of a row.
    """

    def __init__(
        self,
        translation: Translation,
        interface: Interface,
        tiles: dict[int, Sequence[Tile]],
        flags: _Flags,
        *,
        per_observation: bool,
    ) -> None:
        self._translation, self._interface, self._steps = translation, interface, translation.steps
        self._flags, self._per_observation = flags, per_observation
        self.tiles = tiles
        self.instructions: list[Instruction] = []
        self.states: list[Tile] = []
        self._rare_tiles: dict[int, list[Tile]] = {}  # the rare arguments of a step, once computed

    def nested_list(self, in_use: Tile, *, per_observation: bool) -> _InstructionList:
        """Return a nested list. It can read this list's tiles, but not the other way round."""
        return _InstructionList(
            self._translation,
            self._interface,
            dict(self.tiles),
            self._flags._replace(in_use=in_use),
            per_observation=per_observation,
        )

    def uncomputed_steps(self, targets: Iterable[int], *, with_rare: bool = False) -> list[int]:
        """Return the steps that the target steps need and that have no tile yet, in order.

        Rare arguments are followed only if `with_rare` is true.
        """
        missing, waiting = set(), list(targets)
        while waiting:
            number = waiting.pop()
            if number not in missing and number not in self.tiles:
                missing.add(number)
                step = self._steps[number]
                waiting += step.args if with_rare else step.usual_args
        return sorted(missing)

    def compute(self, targets: Iterable[int]) -> None:
        """Append the instructions that compute the target steps.

        Costly functions, such as exp and log, come as early as they can. Most of the cheap
        arithmetic is then consecutive, so that it can be fused into one loop.
        """
        needed = self.uncomputed_steps(targets)
        steps = self._steps
        slow = [k for k in needed if steps[k].call not in CHEAP or steps[k].call in RARE_ARGUMENTS]
        for number in slow:
            # Of a rare branch, only the alternative is costly. The selection can come later.
            is_branch = steps[number].call is rare_branch
            for earlier in self.uncomputed_steps([steps[number].args[0] if is_branch else number]):
                self._append(earlier, slow)
            if is_branch and number not in self._rare_tiles and number not in self.tiles:
                self._compute_rare_arguments(number, slow)
        for number in needed:
            self._append(number, slow)

    def apply(self, call: object, args: Sequence[Tile], results: Sequence[Tile]) -> None:
        """Append the instruction that applies a vector function to some tiles."""
        is_row_constant = [False] * len(args)
        if isinstance(call, Factor) and self._per_observation:
            is_row_constant = [not tile.per_observation for tile in args]
        may_fail = call not in CHEAP
        function = instructions.apply, call, tuple(is_row_constant), len(results), may_fail
        reads = [*args, *self._flags] if may_fail else args
        operation = Operation(call, args, results)
        self.instructions.append(Instruction(function, reads, results, operation=operation))

    def store(self, tile: Tile, number: int) -> None:
        """Append the instruction that writes a result to its location (see `Interface`)."""
        copy = instructions.copy_observations if tile.per_observation else instructions.copy_rows
        is_result = True
        self.instructions.append(Instruction((copy, is_result), reads=[tile], immediates=[number]))

    def loop_over_observations(
        self, array_number: int, targets: Sequence[int], zero: Tile, *, fuse: bool
    ) -> None:
        """Append a loop that computes the target steps, which are sums or per-observation values.

        The loop has one iteration for each column of the input array with this number. `zero` is
        the tile of the constant 0, with which the states of the scans are initialised.
        """
        steps = self._steps
        needed = self.uncomputed_steps(targets, with_rare=True)
        in_loop = [k for k in needed if steps[k].per_observation or steps[k].is_scan]
        self.compute(
            arg for k in in_loop for arg in steps[k].args if not steps[arg].per_observation
        )
        body = self.nested_list(self._flags.in_use, per_observation=True)
        body.compute(k for k in in_loop if k in targets or steps[k].is_scan or not steps[k].call)
        for step, number in self._interface.results:
            if step in targets and steps[step].per_observation:
                body.store(body.tiles[step][0], number)
        for state in body.states:
            self.apply(elementary.identity, [zero], [state])
        self.tiles |= {k: body.tiles[k] for k in in_loop if not steps[k].per_observation}
        nested = _fused(body.instructions) if fuse else body.instructions
        function = (instructions.for_each_tile_of_observations,)
        self.instructions.append(Instruction(function, immediates=[array_number], nested=nested))

    def _load(self, number: int) -> None:
        """Append the instruction that reads an input."""
        copy = instructions.copy_observations if self._per_observation else instructions.copy_rows
        tiles = self.tiles[number] = [Tile(self._per_observation)]
        source = self._interface.inputs[number]
        is_result = False
        self.instructions.append(Instruction((copy, is_result), writes=tiles, immediates=[source]))

    def _append(self, number: int, slow_steps: Sequence[int]) -> None:
        """Append the instructions for a step whose usual arguments have been computed."""
        step = self._steps[number]
        if number in self.tiles:
            return
        if step.call is None:
            self._load(number)
            return
        if isinstance(step.call, ResultOf):
            self.tiles[number] = [self.tiles[step.args[0]][step.call.position]]
            return
        args = [self.tiles[arg][0] for arg in step.usual_args]
        if step.rare_args:
            if number not in self._rare_tiles:
                self._compute_rare_arguments(number, slow_steps)
            args += self._rare_tiles[number]
        results = self.tiles[number] = [
            Tile(self._per_observation) for _ in range(n_results(step.call))
        ]
        if step.is_scan:
            self.states.append(state := Tile(per_observation=False))
            args.insert(0, state)
            if not step.per_observation:  # The result of a sum is its state.
                self.tiles[number], results = [state], []
        self.apply(step.call, args, results)

    def _compute_rare_arguments(self, number: int, slow_steps: Sequence[int]) -> None:
        """Compute a step's rare arguments only where its condition holds.

        The derivatives of one rare branch have much in common, so they are computed together.
        """
        steps, step = self._steps, self._steps[number]
        readers = [number]
        if step.call is rare_branch:
            readers += [k for k in slow_steps if steps[k].call is rare_branch]
            readers = [k for k in readers if steps[k].args[0] == step.args[0]]
        targets = [arg for reader in readers for arg in steps[reader].rare_args]
        # A scan must see every observation, and an input is loaded as a whole tile. So both are
        # computed outside the conditional block.
        needed = self.uncomputed_steps(targets, with_rare=True)
        self.compute(k for k in needed if steps[k].is_scan or not steps[k].call)
        in_use = Tile(self._per_observation)
        inner = self.nested_list(in_use, per_observation=self._per_observation)
        inner.compute(targets)
        if inner.instructions:
            function = instructions.where_needed, RARE_ARGUMENTS[step.call].condition
            reads = [self.tiles[step.args[0]][0], self._flags.in_use]
            guard = Instruction(function, reads, [in_use], nested=inner.instructions)
            self.instructions.append(guard)
        for reader in readers:
            self._rare_tiles[reader] = [inner.tiles[arg][0] for arg in steps[reader].rare_args]


class Program(NamedTuple):
    """The outermost instruction, and the number of tiles. The first ones hold the `constants`."""

    instruction: Instruction
    n_tiles: int
    constants: list[float]


def schedule(
    translation: Translation,
    interface: Interface,
    loops: Mapping[int, Sequence[int]],
    *,
    fuse: bool,
) -> Program:
    """Build the program for a translation.

    `loops` has an entry for each distinct width of the input arrays. Its key is the number of one
    array of that width, and its value lists the sums and per-observation results that are computed
    from such arrays. `fuse` asks for loop fusion.
    """
    steps, zero, one = translation.steps, translation.constant(0.0), translation.constant(1.0)
    constants = {k: Tile(False, j * TILE_STRIDE) for j, k in enumerate(translation.constants)}
    left_to_numpy = Tile(per_observation=False)
    flags = _Flags(in_use=constants[one], left_to_numpy=left_to_numpy)
    tiles: dict[int, Sequence[Tile]] = {k: [tile] for k, tile in constants.items()}
    rows = _InstructionList(translation, interface, tiles, flags, per_observation=False)
    rows.apply(elementary.identity, tiles[zero], [left_to_numpy])  # No row is flagged at first.
    for array_number, targets in loops.items():
        rows.loop_over_observations(array_number, targets, tiles[zero][0], fuse=fuse)
    for step, location in interface.results:
        if not steps[step].per_observation:
            rows.compute([step])
            rows.store(tiles[step][0], location)
    rows.store(left_to_numpy, interface.left_to_numpy)
    program = Instruction((instructions.for_each_tile_of_rows,), nested=rows.instructions)
    n_tiles = _allocate(program, set(constants.values()))
    return Program(program, n_tiles, list(translation.constants.values()))


def _is_cheap(instruction: Instruction) -> bool:
    return instruction.operation is not None and instruction.operation.call in CHEAP


def _fused(body: Sequence[Instruction]) -> list[Instruction]:
    """Replace each long sequence of cheap operations by one instruction with a single loop.

    A result of the sequence is written to memory only if an instruction outside it reads it.
    """
    n_readers = Counter(tile for instruction in walk(body) for tile in instruction.reads)
    result: list[Instruction] = []
    for is_cheap, group in itertools.groupby(body, _is_cheap):
        run = list(group)
        if not is_cheap or len(run) < _MIN_OPERATIONS_TO_FUSE:
            result += run
            continue
        n_readers_in_run = Counter(tile for instruction in run for tile in instruction.reads)
        written = dict.fromkeys(tile for instruction in run for tile in instruction.writes)
        stored = [tile for tile in written if n_readers[tile] > n_readers_in_run[tile]]
        operations = tuple(
            Operation(call, tuple(args), tuple(results))
            for call, args, results in filter(None, (instruction.operation for instruction in run))
        )
        reads = [tile for tile in n_readers_in_run if tile not in written]
        result.append(
            Instruction((instructions.fused, operations, frozenset(stored)), reads, stored)
        )
    return result


def _accesses(instruction: Instruction) -> Iterator[Sequence[Tile]]:
    """Yield the groups of tiles that must be in memory together, in the order of execution."""
    yield (*instruction.reads, *instruction.writes)
    inside = [tiles for nested in instruction.nested for tiles in _accesses(nested)]
    yield from inside
    if instruction.function[0] is instructions.for_each_tile_of_observations:
        # The loop reads its per-row values again in every iteration.
        yield [tile for tiles in inside for tile in tiles if not tile.per_observation]


def _allocate(program: Instruction, constants: Collection[Tile]) -> int:
    """Give every tile an offset, reusing the memory of those that are no longer needed.

    Returns the number of tiles for which memory is needed.
    """
    accesses = list(_accesses(program))
    last_use = {tile: time for time, tiles in enumerate(accesses) for tile in tiles}
    n_tiles, free = len(constants), list[int]()
    for time, tiles in enumerate(accesses):
        for tile in tiles:
            if tile.offset == UNALLOCATED:
                if not free:
                    free.append(n_tiles * TILE_STRIDE)
                    n_tiles += 1
                tile.offset = free.pop()
        for tile in dict.fromkeys(tiles):
            if last_use[tile] == time and tile not in constants:
                free.append(tile.offset)
    return n_tiles
