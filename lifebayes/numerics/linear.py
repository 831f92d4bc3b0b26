"""Many small symmetric matrices at once, as an array (d, d, m)."""

import numpy as np

from lifebayes.expr import jit
from lifebayes.numerics.arrays import Array, ignore_fp_errors

_FEW = 8  # unknowns, up to which a loop over the entries is the fastest


def _eliminate(matrix: Array, right: Array) -> tuple[Array, Array]:
    """Gauss and Jordan's elimination, for many unknowns and several right sides (d, k, m)."""
    size, pivots = len(matrix), np.empty(matrix.shape[1:])
    both = np.concatenate([matrix, right], axis=1)
    for i in range(size):
        pivots[i] = both[i, i]
        row = both[i] / pivots[i]
        both -= both[:, i, None] * row
        both[i] = row
    return both[:, size:], pivots


def solve(matrix: Array, vector: Array) -> tuple[Array, Array]:
    """Solve symmetric systems (d, d, m) by elimination, returning the solutions and the pivots.

    The pivots are all positive just where the matrix is positive definite, and their product is
    its determinant. For small d this is several times faster than LAPACK on a stack.
    """
    if len(matrix) > _FEW:
        solutions, pivots = _eliminate(matrix, vector[:, None])
        return solutions[:, 0], pivots
    rows, solution = list(matrix), vector.copy()
    size = len(rows)
    for i in range(size):
        for j in range(i + 1, size):
            ratio = rows[j][i] / rows[i][i]
            rows[j] = rows[j] - ratio * rows[i]
            solution[j] -= ratio * solution[i]
    for i in reversed(range(size)):
        for j in range(i + 1, size):
            solution[i] -= rows[i][j] * solution[j]
        solution[i] /= rows[i][i]
    return solution, np.array([rows[i][i] for i in range(size)]).reshape(vector.shape)


def ldl_pivots(hessian: Array) -> Array:
    """The pivots (d, m) of minus the Hessian: all positive at a peak, and small at a flat one."""
    return solve(-hessian, np.zeros(hessian.shape[1:]))[1]


@ignore_fp_errors
def covariance(hessian: Array) -> Array:
    """The inverse of minus the Hessian (d, d, m); NaN where that is not positive definite."""
    size, _, count = hessian.shape
    if size > _FEW:
        inverse, pivots = _eliminate(-hessian, np.repeat(np.eye(size)[..., None], count, axis=2))
        return np.where((pivots > 0).all(0), inverse, np.nan)
    columns = [solve(-hessian, np.tile(unit[:, None], count)) for unit in np.eye(size)]
    inverse = np.array([np.where((pivots > 0).all(0), x, np.nan) for x, pivots in columns])
    return inverse.reshape(hessian.shape)


def eigh(matrix: Array) -> tuple[Array, Array]:
    """The eigenvalues (d, m), in any order, and the vectors (d, d, m)."""
    if jit.is_chosen() and 2 <= len(matrix) <= 8:
        from lifebayes.expr.jit import eigen

        return eigen.eigh(matrix)
    values, vectors = np.linalg.eigh(matrix.transpose(2, 0, 1))
    return values.T, vectors.transpose(1, 2, 0)
