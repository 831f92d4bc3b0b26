"""Eigenvectors of many small symmetric matrices, one to a lane, by Jacobi's rotations."""

import itertools
from collections.abc import Callable
from functools import cache

import numpy as np

from lifebayes.expr.jit.codegen import LANES, Code, StackVariable, Vector
from lifebayes.numerics.arrays import Array

_SWEEPS = 10  # five are usual


def _matters(a: dict[tuple[int, int], StackVariable], p: int, q: int) -> Vector:
    return abs(a[p, q].get()) > 1e-17 * (abs(a[p, p].get()) + abs(a[q, q].get()))


def _rotate(
    a: dict[tuple[int, int], StackVariable], vectors: list[list[StackVariable]], p: int, q: int
) -> None:
    """Make a[p, q] zero. A lane in which it is negligible is left exactly as it is."""
    matters = _matters(a, p, q)
    with matters.code.if_any(matters):
        first, second, off = a[p, p].get(), a[q, q].get(), a[p, q].get()
        ratio = (second - first) / (2 * off)
        root = ratio.times_plus(ratio, 1).call("sqrt").call("copysign", ratio)
        tangent = matters.where(1 / (ratio + root), 0)
        cosine = 1 / tangent.times_plus(tangent, 1).call("sqrt")
        sine = tangent * cosine
        a[p, p].set(first - tangent * off)
        a[q, q].set(second + tangent * off)
        a[p, q].set(matters.where(0, off))
        others = [(a[r, p], a[r, q]) for r in range(len(vectors)) if r not in (p, q)]
        for left, right in (*others, *((row[p], row[q]) for row in vectors)):
            x, y = left.get(), right.get()
            left.set(cosine * x - sine * y)
            right.set(sine * x + cosine * y)


@cache
def _solver(size: int) -> Callable[..., None]:
    code, axes = Code(), range(size)
    with code.loop("%count", LANES) as first:
        inside = code.within(first, "%count")

        def place(array: str, row: int, stride: str) -> str:
            return code.address(code.address(array, row, stride), first)

        a = {}
        for i, j in itertools.combinations_with_replacement(axes, 2):
            entry = place("%source", i * size + j, "%count")
            a[i, j] = a[j, i] = code.variable(code.load(entry, inside))
        vectors = [[code.variable(code.constant(i == j)) for j in axes] for i in axes]
        # Pairs without a common axis follow each other, since the processor can overlap them.
        pairs = sorted(itertools.combinations(axes, 2), key=lambda pair: pair[0] ^ pair[1])
        with code.loop(_SWEEPS):
            for p, q in pairs:
                _rotate(a, vectors, p, q)
        for row, result in enumerate(itertools.chain((a[i, i] for i in axes), *vectors)):
            code.store(result.get(), place("%out", row, "%width"))
    return code.compile()


def eigh(matrix: Array) -> tuple[Array, Array]:
    """Of matrices (d, d, m): the eigenvalues (d, m), unsorted, and the vectors (d, d, m)."""
    (size, _, count), matrix = matrix.shape, np.ascontiguousarray(matrix, dtype=float)
    out = np.empty((size + 1, size, count + LANES))  # with room for a whole last vector
    _solver(size)(count, count + LANES, None, matrix.ctypes.data, out.ctypes.data)
    return out[0, :, :count], out[1:, :, :count]
