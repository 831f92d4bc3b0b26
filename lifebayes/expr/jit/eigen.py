"""The cyclic Jacobi eigenvalue method for many small symmetric matrices, one in each lane."""

import itertools
import operator
from collections.abc import Callable
from functools import cache, reduce

import numpy as np

from lifebayes.expr.jit.codegen import LANES, Code, StackVariable, Vector
from lifebayes.numerics.arrays import Array

_MAX_SWEEPS = 10  # About five usually suffice.


def _needs_rotation(a: dict[tuple[int, int], StackVariable], p: int, q: int) -> Vector:
    """The lanes in which a[p, q] is above the rounding error of the diagonal entries."""
    return abs(a[p, q].get()) > 1e-17 * (abs(a[p, p].get()) + abs(a[q, q].get()))


def _rotate(
    a: dict[tuple[int, int], StackVariable], vectors: list[list[StackVariable]], p: int, q: int
) -> Vector:
    """Apply the rotation that makes a[p, q] zero, in the lanes that need it. Returns those."""
    needed = _needs_rotation(a, p, q)
    with needed.code.if_any(needed):
        first, second, off = a[p, p].get(), a[q, q].get(), a[p, q].get()
        ratio = (second - first) / (2 * off)
        root = ratio.times_plus(ratio, 1).call("sqrt").call("copysign", ratio)
        tangent = needed.where(1 / (ratio + root), 0)
        cosine = 1 / tangent.times_plus(tangent, 1).call("sqrt")
        sine = tangent * cosine
        a[p, p].set(first - tangent * off)
        a[q, q].set(second + tangent * off)
        a[p, q].set(needed.where(0, off))
        others = [(a[r, p], a[r, q]) for r in range(len(vectors)) if r not in (p, q)]
        for left, right in (*others, *((row[p], row[q]) for row in vectors)):
            x, y = left.get(), right.get()
            left.set(cosine * x - sine * y)
            right.set(sine * x + cosine * y)
    return needed


@cache
def _solver(size: int) -> Callable[..., None]:
    """Compile the eigensolver for matrices of this size."""
    code, axes = Code(), range(size)
    with code.loop("%count", LANES) as first:
        inside = code.within(first, "%count")

        def address_in(array: str, row: int, stride: str) -> str:
            return code.address(code.address(array, row, stride), first)

        a = {}
        for i, j in itertools.combinations_with_replacement(axes, 2):
            entry = address_in("%source", i * size + j, "%count")
            a[i, j] = a[j, i] = code.variable(code.load(entry, inside))
        vectors = [[code.variable(code.constant(i == j)) for j in axes] for i in axes]
        # Pairs without a common axis follow each other, since the processor can overlap them.
        pairs = sorted(itertools.combinations(axes, 2), key=lambda pair: pair[0] ^ pair[1])
        sweeps = code.variable(code.constant(0))
        with code.repeat() as repeat_while:
            rotated = reduce(operator.or_, [_rotate(a, vectors, p, q) for p, q in pairs])
            sweeps.set(sweeps.get() + 1)
            repeat_while(rotated & (sweeps.get() < _MAX_SWEEPS))
        for row, result in enumerate(itertools.chain((a[i, i] for i in axes), *vectors)):
            code.store(result.get(), address_in("%out", row, "%width"))
    return code.compile()


def eigh(matrix: Array) -> tuple[Array, Array]:
    """The eigenvalues (d, m), unsorted, and the eigenvectors (d, d, m) of matrices (d, d, m)."""
    (size, _, count), matrix = matrix.shape, np.ascontiguousarray(matrix, dtype=float)
    out = np.empty((size + 1, size, count + LANES))  # with room for a whole last vector
    _solver(size)(count, count + LANES, None, matrix.ctypes.data, out.ctypes.data)
    return out[0, :, :count], out[1:, :, :count]
