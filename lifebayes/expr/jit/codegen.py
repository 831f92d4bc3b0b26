"""Generate a vectorised (SIMD) function in LLVM's intermediate language, and compile it.

A vector holds `LANES` numbers, on which the processor operates at once. The generated text contains
only numbers and the names of instructions, and nothing that a user wrote.
"""

from __future__ import annotations

import ctypes
import itertools
import struct
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import llvmlite.binding as llvm

from lifebayes.expr.jit import CompilationError

llvm.initialize_native_target()
llvm.initialize_native_asmprinter()
_FEATURES = llvm.get_host_cpu_features()

# The doubles that fit in one register. Longer vectors are slower both to compile and to run.
LANES = 8 if _FEATURES.get("avx512f") else 4
REAL, INTEGER, MASK = (f"<{LANES} x {kind}>" for kind in ("double", "i64", "i1"))
_V = f"v{LANES}f64"

_PREAMBLE = f"""
declare {REAL} @llvm.fmuladd.{_V}({REAL}, {REAL}, {REAL})
declare {REAL} @llvm.fabs.{_V}({REAL})
declare {REAL} @llvm.floor.{_V}({REAL})
declare {REAL} @llvm.sqrt.{_V}({REAL})
declare {REAL} @llvm.copysign.{_V}({REAL}, {REAL})
declare {REAL} @llvm.masked.load.{_V}.p0(ptr, i32, {MASK}, {REAL})
declare i64 @llvm.smin.i64(i64, i64)
"""
_DEFAULT_ARGUMENTS = "i64 %count, i64 %width, ptr %rows, ptr %source, ptr noalias %out"


def _literal(kind: str, items: list[Any]) -> str:
    return f"<{', '.join(f'{kind} {item}' for item in items)}>"


@dataclass(frozen=True, eq=False)
class Vector:
    """A vector in the generated function. Python arithmetic on it emits the instructions."""

    code: Code
    name: str
    kind: str = REAL

    def __str__(self) -> str:
        return f"{self.kind} {self.name}"

    def like(self, other: Vector | float) -> Vector:
        """Convert a number to a constant vector of this vector's type."""
        if isinstance(other, Vector):
            return other
        if self.kind == INTEGER:
            return Vector(self.code, f"splat (i64 {other})", INTEGER)
        return self.code.constant(other)

    def apply(self, operation: str, other: Vector | float) -> Vector:
        """Emit a binary LLVM instruction, such as "fadd". A comparison gives a mask."""
        kind = MASK if "cmp" in operation else self.kind
        return self.code.vector(f"{operation} {self}, {self.like(other).name}", kind)

    def __add__(self, other: Vector | float) -> Vector:
        return self.apply("fadd", other)

    def __sub__(self, other: Vector | float) -> Vector:
        return self.apply("fsub", other)

    def __mul__(self, other: Vector | float) -> Vector:
        return self.apply("fmul", other)

    def __truediv__(self, other: Vector | float) -> Vector:
        return self.apply("fdiv", other)

    def __lt__(self, other: Vector | float) -> Vector:
        return self.apply("fcmp olt", other)

    def __gt__(self, other: Vector | float) -> Vector:
        return self.apply("fcmp ogt", other)

    def __radd__(self, other: float) -> Vector:
        return self + other

    def __rmul__(self, other: float) -> Vector:
        return self * other

    def __rsub__(self, other: float) -> Vector:
        return self.like(other) - self

    def __rtruediv__(self, other: float) -> Vector:
        return self.like(other) / self

    def __and__(self, other: Vector) -> Vector:
        return self.apply("and", other)

    def __or__(self, other: Vector) -> Vector:
        return self.apply("or", other)

    def __invert__(self) -> Vector:
        return self.apply("xor", Vector(self.code, "splat (i1 true)", MASK))

    def __neg__(self) -> Vector:
        return self.code.vector(f"fneg {self}")

    def __abs__(self) -> Vector:
        return self.call("fabs")

    def equals(self, other: Vector | float) -> Vector:
        return self.apply("fcmp oeq", other)

    def call(self, intrinsic: str, *others: Vector | float) -> Vector:
        args = ", ".join(str(self.like(arg)) for arg in (self, *others))
        return self.code.vector(f"call {REAL} @llvm.{intrinsic}.{_V}({args})")

    def times_plus(self, factor: Vector | float, term: Vector | float) -> Vector:
        """self * factor + term, as a fused multiply-add where the processor has one."""
        return self.call("fmuladd", factor, term)

    def where(self, then: Vector | float, otherwise: Vector | float) -> Vector:
        """Take `then` in the lanes where this mask is true, and `otherwise` in the rest."""
        a, b = (v if isinstance(v, Vector) else self.code.constant(v) for v in (then, otherwise))
        return self.code.vector(f"select {self}, {a}, {b}")

    def cast(self, kind: str) -> Vector:
        """Reinterpret the same bits as another type."""
        return self.code.vector(f"bitcast {self} to {kind}", kind)

    def any(self) -> str:
        """Whether this mask is true in any lane, as a scalar."""
        return self.code.emit(f"icmp ne i{LANES} {self.cast(f'i{LANES}').name}, 0")


@dataclass(frozen=True)
class StackVariable:
    """A vector in memory, which can change from one iteration of a loop to the next."""

    code: Code
    address: str

    def get(self) -> Vector:
        return self.code.vector(f"load {REAL}, ptr {self.address}")

    def set(self, value: Vector) -> None:
        self.code.lines.append(f"store {value}, ptr {self.address}")


@dataclass
class Register:
    """A vector that changes from one iteration of a `Code.fast_loop` to the next.

    Unlike a `StackVariable`, it may not be assigned inside a conditional block.
    """

    value: Vector


class Code:
    """The body of a function under construction. Scalars and addresses are named by strings.

    Unless other `arguments` are declared, the function takes the integers %count and %width, and
    the pointers %rows, %source and %out.

    Attributes:
        left_to_numpy: Is made positive in each lane in which a function meets an argument that
            its vector version does not cover. The caller then evaluates that row with NumPy.
    """

    left_to_numpy: StackVariable
    _lanes_in_use: Vector

    def __init__(self, arguments: str = _DEFAULT_ARGUMENTS) -> None:
        self.lines: list[str] = []
        self._arguments = arguments
        self._variables: list[str] = []
        self._numbers = itertools.count()  # for the names of values and labels
        self._row_constants: set[Vector] = set()
        self._row_preamble_end = 0  # the position in `lines` at which `once_per_row` inserts

    def emit(self, instruction: str) -> str:
        """Append an instruction, and return the name of its result."""
        name = f"%v{next(self._numbers)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def vector(self, instruction: str, kind: str = REAL) -> Vector:
        return Vector(self, self.emit(instruction), kind)

    def constant(self, value: float) -> Vector:
        return Vector(self, f"splat (double 0x{struct.pack('>d', value).hex()})")

    def broadcast(self, scalar: str, element: str = "double") -> Vector:
        """A vector with this scalar in every lane."""
        kind = f"<{LANES} x {element}>"
        first = self.vector(f"insertelement {kind} poison, {element} {scalar}, i32 0", kind)
        return self.vector(f"shufflevector {first}, {first}, <{LANES} x i32> zeroinitializer", kind)

    def variable(self, value: Vector) -> StackVariable:
        variable = StackVariable(self, self.reserve(1))
        variable.set(value)
        return variable

    def reserve(self, vectors: int) -> str:
        """Allocate stack memory for this many vectors, and return its address."""
        name = f"%a{len(self._variables)}"
        self._variables.append(f"{name} = alloca {REAL}, i64 {vectors}")
        return name

    def address(self, start: str, index: str | int, stride: str | int = 1) -> str:
        """The address of item index * stride in an array of eight-byte items."""
        offset = index if stride == 1 else self.emit(f"mul i64 {index}, {stride}")
        return self.emit(f"getelementptr double, ptr {start}, i64 {offset}")

    def item(self, element: str, start: str, index: str | int, stride: str | int = 1) -> str:
        """Load one scalar of the LLVM type `element` from an array."""
        return self.emit(f"load {element}, ptr {self.address(start, index, stride)}")

    def integer(self, operation: str, left: str | int, right: str | int) -> str:
        """Emit an operation on two integers, such as "add"."""
        return self.emit(f"{operation} i64 {left}, {right}")

    def set_integer(self, address: str, value: str | int) -> None:
        """Store an integer at an address."""
        self.lines.append(f"store i64 {value}, ptr {address}")

    def within(self, first: str, end: str) -> Vector:
        """The mask of the lanes that come before `end`, when they are numbered from `first`."""
        lanes = Vector(self, _literal("i64", list(range(LANES))), INTEGER)
        return lanes.apply("icmp slt", self.broadcast(self.emit(f"sub i64 {end}, {first}"), "i64"))

    def load(self, address: str, mask: Vector) -> Vector:
        """Load the lanes of the mask, and set the others to 0."""
        rest = f"i32 8, {mask}, {self.constant(0)}"
        return self.vector(f"call {REAL} @llvm.masked.load.{_V}.p0(ptr {address}, {rest})")

    def store(self, value: Vector, address: str) -> None:
        """Store all the lanes, since a masked store is slow without AVX-512."""
        self.lines.append(f"store {value}, ptr {address}, align 8")

    @contextmanager
    def loop(self, end: str | int, step: int = 1) -> Iterator[str]:
        """Emit a loop from 0 to `end`, which always runs at least once, and yield its index.

        The index is kept in memory. In a register it would take a quarter of LLVM's compilation
        time, and the code would be no faster.
        """
        k, counter = next(self._numbers), self.reserve(1)
        self.lines += [f"store i64 0, ptr {counter}", f"br label %top{k}", f"top{k}:"]
        yield (index := self.emit(f"load i64, ptr {counter}"))
        following = self.emit(f"add i64 {index}, {step}")
        self.lines.append(f"store i64 {following}, ptr {counter}")
        more = self.emit(f"icmp slt i64 {following}, {end}")
        self.lines += [f"br i1 {more}, label %top{k}, label %done{k}", f"done{k}:"]

    @contextmanager
    def fast_loop(
        self, start: str | int, end: str, step: str | int, registers: Sequence[Register] = ()
    ) -> Iterator[str]:
        """Emit a loop like `loop`, but keep its index and the `registers` out of memory."""
        k = next(self._numbers)
        self.lines += [f"br label %enter{k}", f"enter{k}:", f"br label %top{k}", f"top{k}:"]
        index = self.emit(f"phi i64 [{start}, %enter{k}], [%next{k}, %bottom{k}]")
        for j, register in enumerate(registers):
            sources = f"[{register.value.name}, %enter{k}], [%next{k}_{j}, %bottom{k}]"
            register.value = self.vector(f"phi {REAL} {sources}")
        yield index
        self.lines += [f"br label %bottom{k}", f"bottom{k}:", f"%next{k} = add i64 {index}, {step}"]
        for j, register in enumerate(registers):
            self.lines.append(f"%next{k}_{j} = bitcast {register.value} to {REAL}")
        more = self.emit(f"icmp slt i64 %next{k}, {end}")
        self.lines += [f"br i1 {more}, label %top{k}, label %done{k}", f"done{k}:"]

    @contextmanager
    def only_if(self, test: str) -> Iterator[None]:
        """Emit a block that runs only if a scalar test is true."""
        k = next(self._numbers)
        self.lines += [f"br i1 {test}, label %then{k}, label %after{k}", f"then{k}:"]
        yield
        self.lines += [f"br label %after{k}", f"after{k}:"]

    def if_any(self, mask: Vector) -> AbstractContextManager[None]:
        """Emit a block that runs only if the mask is true in some lane."""
        return self.only_if(mask.any())

    @contextmanager
    def repeat(self) -> Iterator[Callable[[Vector], None]]:
        """Emit a loop that runs at least once, and yield the function that ends its body.

        That function takes a mask, and the loop is repeated while it is true in some lane.
        """
        k = next(self._numbers)
        self.lines += [f"br label %again{k}", f"again{k}:"]

        def repeat_while(mask: Vector) -> None:
            test = mask.any()
            self.lines += [f"br i1 {test}, label %again{k}, label %ended{k}", f"ended{k}:"]

        yield repeat_while

    def begin_row(self, row_constants: Iterable[Vector]) -> None:
        """Mark the point before a loop over observations, in which `row_constants` are fixed."""
        self._row_constants, self._row_preamble_end = set(row_constants), len(self.lines)

    @contextmanager
    def once_per_row(self, *inputs: Vector) -> Iterator[None]:
        """Emit code that reads only `inputs`. If they are row constants, it precedes the loop.

        That code must not call `needed` or `leave_to_numpy`, which refer to an observation.
        """
        if not self._row_constants.issuperset(inputs):
            yield
            return
        lines, self.lines = self.lines, []
        yield
        lines[self._row_preamble_end : self._row_preamble_end] = self.lines
        self._row_preamble_end += len(self.lines)
        self.lines = lines

    def select_lanes(self, mask: Vector) -> None:
        """Declare that the instructions that follow have real data only in these lanes."""
        self._lanes_in_use = mask

    def needed(self, mask: Vector) -> Vector:
        """The mask, without the lanes that hold no real data."""
        return mask & self._lanes_in_use

    def leave_to_numpy(self, mask: Vector, reason: Vector | float = 1) -> None:
        """Flag these lanes' results as invalid. Of several reasons, the largest is kept."""
        old = self.left_to_numpy.get()
        self.left_to_numpy.set((self.needed(mask) & (old < reason)).where(reason, old))

    def definition(self, name: str) -> str:
        """The whole function as text."""
        heading = f"define void @{name}({self._arguments}) nounwind alignstack(64) {{"
        return "\n".join([heading, *self._variables, *self.lines, "ret void", "}"])

    def compile(self) -> Any:
        """A function with the default arguments as machine code, which Python can call."""
        compiled = compile_together([self])
        signature = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 2, *[ctypes.c_void_p] * 3)
        function: Any = signature(compiled.addresses[0])
        function.engine = compiled.engine
        return function


class MachineCode(NamedTuple):
    """The addresses of compiled functions. They are valid for as long as the `engine` exists."""

    addresses: list[int]
    engine: Any


def compile_together(functions: Sequence[Code]) -> MachineCode:
    """Compile several functions at once, which saves LLVM's fixed cost for all but one."""
    names = [f"function{k}" for k in range(len(functions))]
    text = "\n".join([_PREAMBLE, *map(Code.definition, functions, names)])
    try:
        engine = _compiled(text)
    except Exception as error:  # llvmlite has no exception class of its own.
        raise CompilationError(error) from error
    return MachineCode([engine.get_function_address(name) for name in names], engine)


def _compiled(text: str) -> Any:
    target = llvm.Target.from_triple(llvm.get_process_triple())
    host = {"cpu": llvm.get_host_cpu_name(), "features": _FEATURES.flatten()}
    machine = target.create_target_machine(**host, opt=1, jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(text), machine)
    engine.finalize_object()
    return engine
