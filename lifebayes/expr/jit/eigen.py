"""The cyclic Jacobi eigenvalue method for many small symmetric matrices, one in each lane."""

import itertools
import operator
from functools import reduce

from lifebayes.expr.jit.codegen import StackVariable, Vector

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


def jacobi_eigh(matrix: list[list[Vector]]) -> tuple[list[Vector], list[list[Vector]]]:
    """Emit the code for the eigenvalues, unsorted, and for the matrix of eigenvectors."""
    code, axes = matrix[0][0].code, range(len(matrix))
    a = {}
    for i, j in itertools.combinations_with_replacement(axes, 2):
        a[i, j] = a[j, i] = code.variable(matrix[i][j])
    vectors = [[code.variable(code.constant(i == j)) for j in axes] for i in axes]
    # Pairs without a common axis follow each other, since the processor can overlap them.
    if pairs := sorted(itertools.combinations(axes, 2), key=lambda pair: pair[0] ^ pair[1]):
        sweeps = code.variable(code.constant(0))
        with code.repeat() as repeat_while:
            rotated = reduce(operator.or_, [_rotate(a, vectors, p, q) for p, q in pairs])
            sweeps.set(sweeps.get() + 1)
            repeat_while(rotated & (sweeps.get() < _MAX_SWEEPS))
    return [a[i, i].get() for i in axes], [[entry.get() for entry in row] for row in vectors]
