"""Compile a NumPy function that treats each column of its arrays separately.

The function is called once with `TracedArray`s, which have a single column and hold vectors of the
generated code in place of numbers. Each NumPy operation on them emits instructions, and the
compiled loop then applies those to all the columns. The function is thus written once, and runs
either with NumPy or compiled. See `jit.columnwise` for what it may contain.
"""

from __future__ import annotations

import ctypes
import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from lifebayes.expr import jit
from lifebayes.expr.jit.codegen import LANES, MASK, Code, Vector
from lifebayes.expr.jit.eigen import jacobi_eigh
from lifebayes.numerics.arrays import Array


def _instruction(name: str) -> Callable[[Vector, Vector], Vector]:
    return lambda a, b: a.apply(name, b)


def _choose_if(comparison: str) -> Callable[[Vector, Vector], Vector]:
    """Return the maximum or the minimum, which is NaN if either argument is, as in NumPy."""
    return lambda a, b: (a.apply(comparison, b) | a.apply("fcmp uno", a)).where(a, b)


_OPERATIONS: dict[Callable[..., Any], Callable[..., Vector]] = {
    np.add: _instruction("fadd"),
    np.subtract: _instruction("fsub"),
    np.multiply: _instruction("fmul"),
    np.divide: _instruction("fdiv"),
    np.less: _instruction("fcmp olt"),
    np.less_equal: _instruction("fcmp ole"),
    np.greater: _instruction("fcmp ogt"),
    np.greater_equal: _instruction("fcmp oge"),
    np.equal: _instruction("fcmp oeq"),
    np.bitwise_and: _instruction("and"),
    np.logical_and: _instruction("and"),
    np.bitwise_or: _instruction("or"),
    np.logical_or: _instruction("or"),
    np.maximum: _choose_if("fcmp ogt"),
    np.minimum: _choose_if("fcmp olt"),
    np.invert: Vector.__invert__,
    np.negative: Vector.__neg__,
    np.absolute: Vector.__abs__,
    np.where: Vector.where,
}


class TracedArray(np.ndarray[Any, Any]):
    """An array of the generated code's vectors, on which the operations in `_OPERATIONS` work."""

    @property
    def code(self) -> Code:
        vector: Vector = self.flat[0]
        return vector.code

    def _elementwise(self, operation: Callable[..., Any], n_arguments: int) -> np.ufunc:
        code = self.code

        def on_vectors(*items: Vector | float) -> Vector:
            vectors = (item if isinstance(item, Vector) else code.constant(item) for item in items)
            return _OPERATIONS[operation](*vectors)

        return np.frompyfunc(on_vectors, n_arguments, 1)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        apply = getattr(self._elementwise(ufunc, ufunc.nin), method)
        axis = {"axis": options["axis"]} if method == "reduce" else {}
        result = apply(*map(np.asarray, inputs), **axis).view(TracedArray)
        if "out" in options:  # as in a -= b
            options["out"][0][...] = result
        return result

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function is np.where:
            return self._elementwise(np.where, 3)(*map(np.asarray, args)).view(TracedArray)
        return super().__array_function__(function, types, args, options).view(TracedArray)


def _traced(vectors: list[Any], shape: tuple[int, ...]) -> TracedArray:
    return np.array(vectors, dtype=object).reshape(*shape, 1).view(TracedArray)


@jit.eigh.register
def _traced_eigh(matrix: TracedArray) -> tuple[Array, Array]:
    values, vectors = jacobi_eigh(matrix[..., 0].tolist())
    return _traced(values, matrix.shape[:1]), _traced(vectors, matrix.shape[:2])


@jit.replace_columns.register
def _traced_replace_columns(
    array: TracedArray, mask: Array, function: Callable[..., Array], *arguments: Array
) -> Array:
    """Emit the function inside a branch, which is skipped if no lane needs it."""
    code = array.code
    results = [code.variable(vector) for vector in array.flat]
    with code.if_any(mask.item()):
        replaced = np.where(mask, function(*arguments), array)
        for result, vector in zip(results, replaced.flat, strict=True):
            result.set(vector)
    return _traced([result.get() for result in results], array.shape[:-1])


@cache
def _compile(
    function: Callable[..., Array], shapes: tuple[tuple[int, ...], ...], constants: tuple[Any, ...]
) -> tuple[Callable[..., None], int]:
    """Return the machine code for columns of these shapes, and the number of rows in its result.

    The code reads the address of each array from %source, and writes the result to %out. A truth
    value is written as 1 or 0. The columns are taken from the last to the first, because a row's
    last vector spills into the start of the next row, which must then be written later.
    """
    code = Code()
    last_vector = code.emit(f"and i64 {code.emit('sub i64 %count, 1')}, -{LANES}")
    with code.loop("%count", LANES) as n_done:
        first = code.emit(f"sub i64 {last_vector}, {n_done}")
        inside, arrays = code.within(first, "%count"), []
        for k, shape in enumerate(shapes):
            start = code.address(code.item("ptr", "%source", k), first)
            addresses = [code.address(start, row, "%count") for row in range(math.prod(shape))]
            arrays.append(_traced([code.load(address, inside) for address in addresses], shape))
        result, start = function(*arrays, **dict(constants)), code.address("%out", first)
        for row, vector in enumerate(result.flat):
            number = vector.where(1, 0) if vector.kind == MASK else vector
            code.store(number, code.address(start, row, "%count"))
    return code.compile(), len(result)


def call_compiled(function: Callable[..., Array], *arrays: Array, **constants: Any) -> Array:
    """Call the compiled version of a function, and compile it if these shapes are new."""
    arrays = tuple(np.ascontiguousarray(array, dtype=float) for array in arrays)
    (count,) = {array.shape[-1] for array in arrays}  # Compiled code checks no bounds.
    shapes = tuple(array.shape[:-1] for array in arrays)
    run, n_rows = _compile(function, shapes, tuple(constants.items()))
    out = np.empty(n_rows * count + LANES)  # with room for the last row's spill
    addresses = (ctypes.c_void_p * len(arrays))(*(array.ctypes.data for array in arrays))
    run(count, 0, None, addresses, out.ctypes.data)
    return out[:-LANES].reshape(n_rows, count)
