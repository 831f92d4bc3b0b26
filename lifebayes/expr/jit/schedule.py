"""Arrange the steps of a translation as a program for the interpreter in `instructions`.

For each tile of rows, the program computes the per-row values that need no sum, then runs over the
observations, and then computes the values that need the sums.
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from lifebayes.expr.jit import elementary, instructions
from lifebayes.expr.jit.incomplete import Factor
from lifebayes.expr.jit.instructions import TILE_SIZE, Instruction, Operation, Tile, walk
from lifebayes.expr.jit.steps import CHEAP, RARE_ARGUMENTS, ResultOf, n_results, rare_branch
from lifebayes.expr.jit.translate import Translation

# The distance between tiles, in doubles. The extra cache line keeps the same position of different
# tiles from competing for one set of the cache.
TILE_STRIDE = TILE_SIZE + 8
_MIN_OPERATIONS_TO_FUSE = 4  # For fewer, a loop of their own saves less than it costs to compile.


class Interface(NamedTuple):
    """The steps that are a program's inputs and results.

    A per-row step maps to its line in the matrix of per-row values, and a per-observation step to
    the number of its array. `left_to_numpy` is the line that marks the rows left to NumPy.
    """

    inputs: Mapping[int, int]
    results: Sequence[tuple[int, int]]
    left_to_numpy: int


class _Block:
    """A list of instructions under construction, with the tiles of the steps computed so far.

    `in_use` is positive in the lanes whose values matter. `left_to_numpy` is the tile in which a
    function marks a row whose arguments it does not cover.
    """

    def __init__(
        self,
        translation: Translation,
        interface: Interface,
        tiles: dict[int, Sequence[Tile]],
        checks: tuple[Tile, Tile],
        *,
        per_observation: bool,
    ) -> None:
        self._translation, self._interface, self._steps = translation, interface, translation.steps
        self._checks, self._per_observation = checks, per_observation
        self.tiles = tiles
        self.instructions: list[Instruction] = []
        self.states: list[Tile] = []  # of the scans; they must be 0 at the start of a row
        self._rare_tiles: dict[int, list[Tile]] = {}  # the rare arguments of a step, once computed

    def inner(self, in_use: Tile, *, per_observation: bool) -> _Block:
        """A block that can read this one's tiles, but whose own tiles this one does not see."""
        checks = in_use, self._checks[1]
        return _Block(
            self._translation,
            self._interface,
            dict(self.tiles),
            checks,
            per_observation=per_observation,
        )

    def missing(self, targets: Iterable[int], *, with_rare: bool = False) -> list[int]:
        """The steps that the targets need and that have no tile yet, in order of evaluation."""
        missing, waiting = set(), list(targets)
        while waiting:
            number = waiting.pop()
            if number not in missing and number not in self.tiles:
                missing.add(number)
                step = self._steps[number]
                waiting += step.args if with_rare else step.usual_args
        return sorted(missing)

    def compute(self, targets: Iterable[int]) -> None:
        """Append the instructions for the targets.

        The slow functions come as early as they can, so that most of the arithmetic forms one run.
        """
        needed = self.missing(targets)
        steps = self._steps
        slow = [k for k in needed if steps[k].call not in CHEAP or steps[k].call in RARE_ARGUMENTS]
        for number in slow:
            for earlier in self.missing([number]):
                self._append(earlier, slow)
        for number in needed:
            self._append(number, slow)

    def apply(self, call: object, args: Sequence[Tile], results: Sequence[Tile]) -> None:
        """Append the instruction that applies a vector function to some tiles."""
        is_row_constant = [False] * len(args)
        if isinstance(call, Factor) and self._per_observation:
            is_row_constant = [not tile.per_observation for tile in args]
        may_fail = call not in CHEAP
        function = instructions.apply, call, tuple(is_row_constant), len(results), may_fail
        reads = [*args, *self._checks] if may_fail else args
        operation = Operation(call, args, results)
        self.instructions.append(Instruction(function, reads, results, operation=operation))

    def store(self, tile: Tile, number: int) -> None:
        """Append the instruction that writes a result to the array or line with this number."""
        copy = instructions.copy_observations if tile.per_observation else instructions.copy_rows
        self.instructions.append(Instruction((copy, True), reads=[tile], numbers=[number]))

    def loop_over_observations(
        self, array: int, targets: Sequence[int], zero: Tile, *, fuse: bool
    ) -> None:
        """Append a loop as wide as an array, for the sums and arrays that the targets need."""
        steps = self._steps
        needed = self.missing(targets, with_rare=True)
        in_loop = [k for k in needed if steps[k].per_observation or steps[k].is_scan]
        self.compute(
            arg for k in in_loop for arg in steps[k].args if not steps[arg].per_observation
        )
        body = self.inner(self._checks[0], per_observation=True)
        body.compute(k for k in in_loop if k in targets or steps[k].is_scan or not steps[k].call)
        for step, number in self._interface.results:
            if step in targets and steps[step].per_observation:
                body.store(body.tiles[step][0], number)
        for state in body.states:
            self.apply(elementary.identity, [zero], [state])
        self.tiles |= {k: body.tiles[k] for k in in_loop if not steps[k].per_observation}
        nested = _fused(body.instructions) if fuse else body.instructions
        function = (instructions.for_each_tile_of_observations,)
        self.instructions.append(Instruction(function, numbers=[array], nested=nested))

    def _load(self, number: int) -> None:
        """Append the instruction that reads an input."""
        copy = instructions.copy_observations if self._per_observation else instructions.copy_rows
        tiles = self.tiles[number] = [Tile(self._per_observation)]
        source = self._interface.inputs[number]
        self.instructions.append(Instruction((copy, False), writes=tiles, numbers=[source]))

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
        # Scans and inputs always take a whole tile.
        needed = self.missing(targets, with_rare=True)
        self.compute(k for k in needed if steps[k].is_scan or not steps[k].call)
        in_use = Tile(self._per_observation)
        inner = self.inner(in_use, per_observation=self._per_observation)
        inner.compute(targets)
        if inner.instructions:
            function = instructions.where_needed, RARE_ARGUMENTS[step.call].condition
            reads = [self.tiles[step.args[0]][0], self._checks[0]]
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

    `loops` has an entry for each length of row. It maps the number of an array of that width to the
    sums and per-observation results that run over it. `fuse` asks for loop fusion.
    """
    steps, zero, one = translation.steps, translation.constant(0.0), translation.constant(1.0)
    constants = {k: Tile(False, j * TILE_STRIDE) for j, k in enumerate(translation.constants)}
    left_to_numpy = Tile(per_observation=False)
    checks = constants[one], left_to_numpy
    tiles: dict[int, Sequence[Tile]] = {k: [tile] for k, tile in constants.items()}
    rows = _Block(translation, interface, tiles, checks, per_observation=False)
    rows.apply(elementary.identity, tiles[zero], [left_to_numpy])
    for array, targets in loops.items():
        rows.loop_over_observations(array, targets, tiles[zero][0], fuse=fuse)
    for step, line in interface.results:
        if not steps[step].per_observation:
            rows.compute([step])
            rows.store(tiles[step][0], line)
    rows.store(left_to_numpy, interface.left_to_numpy)
    program = Instruction((instructions.for_each_tile_of_rows,), nested=rows.instructions)
    n_tiles = _allocate(program, set(constants.values()))
    return Program(program, n_tiles, list(translation.constants.values()))


def _is_cheap(instruction: Instruction) -> bool:
    return instruction.operation is not None and instruction.operation.call in CHEAP


def _fused(body: Sequence[Instruction]) -> list[Instruction]:
    """Replace each long run of cheap operations by one instruction."""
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
    """The tiles that are used together, in the order of execution."""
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
            if tile.offset < 0:
                if not free:
                    free.append(n_tiles * TILE_STRIDE)
                    n_tiles += 1
                tile.offset = free.pop()
        for tile in dict.fromkeys(tiles):
            if last_use[tile] == time and tile not in constants:
                free.append(tile.offset)
    return n_tiles
