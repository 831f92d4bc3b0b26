"""The instructions of a small vector interpreter, and the machine code that carries each one out.

The docstring of the package defines row, vector, lane, tile, scan and rare branch.

The LLVM compiler needs far longer to compile a whole formula, such as a log-likelihood with its
derivatives, than most studies need to evaluate it. So each basic operation is compiled only once,
as a loop over a tile, and a formula is a list of calls of those loops. If a formula is used
heavily, each sequence of its arithmetic is later compiled into one loop (loop fusion). That loop
performs the same operations, so its results are exactly the same.

The tile of a per-row value holds consecutive vectors of rows. That of a per-observation value holds
up to `OBSERVATIONS_IN_TILE` observations for one of those vectors of rows.

An instruction is encoded as 64-bit integers: the address of its function, its own length, its
`immediates`, two integers for each operand, and then any nested instructions. Every compiled
function takes the following arguments, whose names begin with % as all local names do in LLVM.

- %instruction is the address of that encoding.
- %memory holds the tiles.
- %table describes the NumPy arrays of the call (see `TableEntry`).
- %first and %end are the range of positions in a tile on which to work.
- %block is the position, in a per-row tile, of the rows whose observations are being processed.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple

from lifebayes.expr.jit.codegen import (
    LANES,
    REAL,
    Code,
    MachineCode,
    StackVariable,
    Vector,
    compile_together,
)
from lifebayes.expr.jit.reductions import OBSERVATIONS_IN_TILE, Scan

TILE_SIZE = OBSERVATIONS_IN_TILE * LANES  # The number of doubles in a tile.
# A formula has many per-row values. To save space in the cache, each uses only the first 32 vectors
# of its tile.
ROWS_IN_TILE = 32 * LANES
UNALLOCATED = -1  # The offset of a tile that has not been given memory yet.
ENTRIES_PER_ARRAY = 3  # %table has the address, the stride and the width of each array.
_ARGUMENTS = "ptr %instruction, ptr %memory, ptr %table, i64 %first, i64 %end, i64 %block"
SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3, *[ctypes.c_int64] * 3)
# An encoded instruction begins with two integers, of which the second is its length.
_HEADER, _LENGTH_POSITION = 2, 1
# The bit masks of an operand that moves with the position in the loop, and of one that does not.
_MOVING_OPERAND, _FIXED_OPERAND = -1, 0


class TableEntry(IntEnum):
    """The positions in %table, the array of integers that describes the data of a call.

    Attributes:
        N_ROWS: The number of rows to evaluate, rounded up to a multiple of `LANES`.
        ROW_NUMBERS: The address of an array that says which row of the per-observation inputs each
            evaluated row reads.
        ROW_VALUES: The address of the matrix of per-row inputs and results, with `N_ROWS` columns.
        FIRST_ROW: The first row of the current tile of rows.
        FIRST_OBSERVATION: The first observation of the current tile of observations.
        ARRAYS: The start of the descriptions of the per-observation arrays. Each has an address, a
            stride (the distance between its rows, in doubles) and a width.
    """

    N_ROWS = 0
    ROW_NUMBERS = 1
    ROW_VALUES = 2
    FIRST_ROW = 3
    FIRST_OBSERVATION = 4
    ARRAYS = 5


@dataclass(eq=False, slots=True)
class Tile:
    """The storage for one intermediate value, at `offset` doubles from the start of %memory."""

    per_observation: bool
    offset: int = UNALLOCATED


class Operation(NamedTuple):
    """A vector function with its operands. The first argument of a `Scan` is its state."""

    call: Any
    args: Sequence[Tile]
    results: Sequence[Tile]


@dataclass(eq=False, slots=True)
class Instruction:
    """One call of compiled code. Its operands are `reads` and then `writes`.

    `function` is a generator of code from this module, followed by that generator's arguments.
    An instruction that applies a single vector function also records it as its `operation`.
    `immediates` are integers that are stored in the instruction, such as the number of an array.
    """

    function: tuple[Any, ...]
    reads: Sequence[Tile] = ()
    writes: Sequence[Tile] = ()
    immediates: Sequence[int] = ()
    nested: list[Instruction] = field(default_factory=list)
    operation: Operation | None = None


class _Function(Code):
    """The code of an instruction's function, for an instruction with this many `immediates`.

    The methods emit LLVM code. Most return the name of the LLVM variable that holds their result.
    """

    def __init__(self, n_immediates: int = 0) -> None:
        super().__init__(_ARGUMENTS)
        self._n_immediates = n_immediates

    def at_most(self, value: str, limit: str | int) -> str:
        """Emit the minimum of two integers."""
        return self.emit(f"call i64 @llvm.smin.i64(i64 {value}, i64 {limit})")

    def number(self, k: int) -> str:
        """Load the k-th integer after the header of the instruction."""
        return self.item("i64", "%instruction", _HEADER + k)

    def entry(self, position: TableEntry, element: str = "i64") -> str:
        """Load an entry of %table."""
        return self.item(element, "%table", int(position))

    def array(self) -> tuple[str, str, str]:
        """Load the address, stride and width of the array whose number is the first immediate."""
        arrays = self.address("%table", int(TableEntry.ARRAYS))
        start = self.address(arrays, self.number(0), ENTRIES_PER_ARRAY)
        return self.item("ptr", start, 0), self.item("i64", start, 1), self.item("i64", start, 2)

    def operand(self, k: int) -> Callable[[str], StackVariable]:
        """Decode an operand, and return the function that gives its vector at a position.

        Its two integers are its offset and a bit mask. The mask is all ones if the operand changes
        with the position, and 0 if it stays at %block.
        """
        offset, mask = (self.number(self._n_immediates + 2 * k + j) for j in range(2))
        block = self.integer("and", "%block", self.integer("xor", mask, -1))
        start = self.address("%memory", self.integer("add", offset, block))
        return lambda at: StackVariable(self, self.address(start, self.integer("and", at, mask)))

    def run_nested(self, n_operands: int, first: str | int, end: str, block: str | int) -> None:
        """Emit the calls of the nested instructions, of which there is at least one."""
        start = _HEADER + self._n_immediates + 2 * n_operands
        length = self.item("i64", "%instruction", _LENGTH_POSITION)
        with self.fast_loop(start, length, "%length") as position:
            nested = self.address("%instruction", position)
            self.lines.append(f"%length = load i64, ptr {self.address(nested, _LENGTH_POSITION)}")
            arguments = f"ptr %memory, ptr %table, i64 {first}, i64 {end}, i64 {block}"
            self.lines.append(f"call void {self.item('ptr', nested, 0)}(ptr {nested}, {arguments})")


def for_each_tile_of_rows() -> Code:
    """The outermost instruction, which runs the nested ones on one tile of rows after another."""
    code = _Function()
    n_rows = code.entry(TableEntry.N_ROWS)
    with code.loop(n_rows, ROWS_IN_TILE) as first_row:
        code.set_integer(code.address("%table", int(TableEntry.FIRST_ROW)), first_row)
        code.run_nested(0, 0, code.at_most(code.integer("sub", n_rows, first_row), ROWS_IN_TILE), 0)
    return code


def for_each_tile_of_observations() -> Code:
    """For each vector of rows, run the nested instructions on each tile of its observations.

    The number of observations is the width of the array that the instruction names.
    """
    code = _Function(1)
    width = code.array()[2]
    with code.loop("%end", LANES) as block, code.loop(width, OBSERVATIONS_IN_TILE) as first:
        code.set_integer(code.address("%table", int(TableEntry.FIRST_OBSERVATION)), first)
        length = code.at_most(code.integer("sub", width, first), OBSERVATIONS_IN_TILE)
        code.run_nested(0, 0, code.integer("mul", length, LANES), block)
    return code


def where_needed(condition: Callable[[Vector], Vector]) -> Code:
    """Run the nested instructions from the first to the last position at which a condition holds.

    There are three operands. The first is the argument of the condition, and the second is positive
    in the lanes whose values matter. This instruction writes the third, which is 1 where a lane
    matters and the condition holds. In a sorted sample, the observations that need a rare branch
    are neighbours, so the range is usually short.
    """
    code = _Function()
    argument, in_use, nested_in_use = map(code.operand, range(3))
    first, end = code.reserve(1), code.reserve(1)
    code.set_integer(first, "%end")
    code.set_integer(end, 0)
    with code.fast_loop("%first", "%end", LANES) as at:
        needed = condition(argument(at).get()) & (in_use(at).get() > 0)
        nested_in_use(at).set(needed.where(1, 0))
        with code.if_any(needed):
            code.set_integer(first, code.at_most(code.item("i64", first, 0), at))
            code.set_integer(end, code.integer("add", at, LANES))
    first, end = code.item("i64", first, 0), code.item("i64", end, 0)
    with code.only_if(code.integer("icmp slt", first, end)):
        code.run_nested(3, first, end, "%block")
    return code


def copy_rows(is_result: bool) -> Code:
    """Copy a per-row input from the matrix of per-row values to a tile, or a result back to it."""
    code = _Function(1)
    matrix = code.entry(TableEntry.ROW_VALUES, "ptr")
    line = code.address(matrix, code.number(0), code.entry(TableEntry.N_ROWS))
    line, tile = code.address(line, code.entry(TableEntry.FIRST_ROW)), code.operand(0)
    with code.loop("%end", LANES) as at:
        if is_result:
            code.store(tile(at).get(), code.address(line, at))
        else:
            tile(at).set(code.vector(f"load {REAL}, ptr {code.address(line, at)}, align 8"))
    return code


def copy_observations(is_result: bool) -> Code:
    """Copy the current observations from an array to a tile, or from a tile to an array."""
    code = _Function(1)
    (array, stride, _), tile = code.array(), code.operand(0)
    array = code.address(array, code.entry(TableEntry.FIRST_OBSERVATION))
    first_row = code.integer("add", code.entry(TableEntry.FIRST_ROW), "%block")
    rows = [code.integer("add", first_row, lane) for lane in range(LANES)]
    if not is_result:
        rows = [code.item("i64", code.entry(TableEntry.ROW_NUMBERS, "ptr"), row) for row in rows]
    starts = [code.address(array, row, stride) for row in rows]
    with code.fast_loop(0, code.integer("udiv", "%end", LANES), 1) as column:
        place = tile(code.integer("mul", column, LANES))
        vector = place.get() if is_result else code.constant(0)
        for lane, start in enumerate(starts):
            if is_result:
                number = code.emit(f"extractelement {vector}, i32 {lane}")
                code.lines.append(f"store double {number}, ptr {code.address(start, column)}")
            else:
                number = code.item("double", start, column)
                vector = code.vector(f"insertelement {vector}, double {number}, i32 {lane}")
        if not is_result:
            place.set(vector)
    return code


def _emit_operations(
    code: _Function,
    operations: Sequence[Operation],
    stored: Collection[Tile],
    place: Callable[[Tile, str], StackVariable],
    row_constants: dict[Tile, Vector],
    begin_iteration: Callable[[str], None] = lambda at: None,
) -> None:
    """Emit one loop over a tile that carries out the operations.

    Args:
        code: The function to which the loop is added.
        operations: The operations, in order. A call that is a class is a `Scan`.
        stored: The results that are written to memory. The others stay in registers.
        place: Returns the memory that holds a tile's vector at a position.
        row_constants: The operands that do not change in the loop and have already been loaded.
        begin_iteration: Emits any code that starts an iteration, given the position.
    """
    scans: dict[int, Scan] = {
        k: call(place(args[0], "%first"))
        for k, (call, args, _) in enumerate(operations)
        if isinstance(call, type)
    }
    registers = [register for scan in scans.values() for register in scan.registers]
    with code.fast_loop("%first", "%end", LANES, registers) as at:
        begin_iteration(at)
        vectors = dict(row_constants)
        for k, (call, args, results) in enumerate(operations):
            tiles = args[1:] if k in scans else args
            for tile in tiles:
                if tile not in vectors:
                    vectors[tile] = place(tile, at).get()
            values = (scans[k].step if k in scans else call)(*(vectors[tile] for tile in tiles))
            if isinstance(values, Vector):
                values = [values]
            for tile, value in zip(results, values, strict=True):
                vectors[tile] = value
                if tile in stored:
                    place(tile, at).set(value)
    for scan in scans.values():
        scan.finish()


def apply(call: Any, is_row_constant: Sequence[bool], n_results: int, may_fail: bool) -> Code:
    """Apply one vector function to a tile. Every program that uses the function shares this code.

    `may_fail` says that the function cannot handle all arguments. Its operands then include two
    more tiles between the arguments and the results. The first is positive in the lanes whose
    values matter, and in the second the function flags the rows that NumPy must recompute.
    `is_row_constant` says of each argument whether it is the same for all observations of a row.
    """
    code = _Function()
    args = [Tile(per_observation=not is_constant) for is_constant in is_row_constant]
    flags = [Tile(per_observation=True) for _ in range(2 if may_fail else 0)]
    results = [Tile(per_observation=True) for _ in range(n_results)]
    operands = {tile: code.operand(k) for k, tile in enumerate((*args, *flags, *results))}
    constants = {tile: operands[tile]("%first").get() for tile in args if not tile.per_observation}
    code.begin_row(constants.values())

    def begin_iteration(at: str) -> None:
        if may_fail:
            code.select_lanes(operands[flags[0]](at).get() > 0)
            code.left_to_numpy = operands[flags[1]](at)

    operation = Operation(call, args, results)
    _emit_operations(
        code, [operation], results, lambda tile, at: operands[tile](at), constants, begin_iteration
    )
    return code


def fused(operations: Sequence[Operation], stored: Collection[Tile]) -> Code:
    """One loop over observations for several operations, with their operands' offsets built in."""
    code = _Function()
    starts = {"%block": code.address("%memory", "%block")}

    def place(tile: Tile, at: str) -> StackVariable:
        position = at if tile.per_observation else "%block"
        if position not in starts:
            starts[position] = code.address("%memory", position)
        return StackVariable(code, code.address(starts[position], tile.offset))

    _emit_operations(code, operations, stored, place, {})
    return code


# The address of each function that programs share, and the machine code that holds them.
_shared_addresses: dict[tuple[Any, ...], int] = {}
_shared_code: list[MachineCode] = []


def walk(instructions: Iterable[Instruction]) -> Iterable[Instruction]:
    """Yield the instructions, each followed by those nested in it."""
    for instruction in instructions:
        yield instruction
        yield from walk(instruction.nested)


def assemble(program: Instruction) -> tuple[list[int], MachineCode | None]:
    """Encode a program as integers, and compile those of its functions that are not compiled yet.

    Also returns the machine code of the fused loops. The caller must keep a reference to it for as
    long as the program may run.
    """
    functions = dict.fromkeys(instruction.function for instruction in walk([program]))
    missing = [f for f in functions if f not in _shared_addresses and f[0] is not fused]
    if missing:
        _shared_code.append(compile_together([generate(*args) for generate, *args in missing]))
        _shared_addresses.update(zip(missing, _shared_code[-1].addresses, strict=True))
    addresses, fused_code = dict(_shared_addresses), None
    if loops := [f for f in functions if f[0] is fused]:
        fused_code = compile_together([fused(*args) for _, *args in loops])
        addresses.update(zip(loops, fused_code.addresses, strict=True))
    words: list[int] = []

    def encode(instruction: Instruction, in_observation_loop: bool) -> None:
        start = len(words)
        words.extend((addresses[instruction.function], 0, *instruction.immediates))
        if instruction.function[0] is not fused:
            for tile in (*instruction.reads, *instruction.writes):
                is_fixed = in_observation_loop and not tile.per_observation
                words.extend((tile.offset, _FIXED_OPERAND if is_fixed else _MOVING_OPERAND))
        in_observation_loop |= instruction.function[0] is for_each_tile_of_observations
        for nested in instruction.nested:
            encode(nested, in_observation_loop)
        words[start + _LENGTH_POSITION] = len(words) - start

    encode(program, in_observation_loop=False)
    return words, fused_code
