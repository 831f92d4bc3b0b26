"""Linear algebra for m small symmetric matrices at once, stored as an array (d, d, m)."""

import numpy as np

from lifebayes.numerics.arrays import Array, ignore_fp_errors

# Up to this many unknowns, a Python loop over the entries is the fastest method.
_MAX_LOOP_SIZE = 8


def _gauss_jordan(matrix: Array, right: Array) -> tuple[Array, Array]:
    """The solutions (d, k, m) for k right-hand sides, and the pivots (d, m)."""
    size, pivots = len(matrix), np.empty(matrix.shape[1:])
    augmented = np.concatenate([matrix, right], axis=1)
    for i in range(size):
        pivots[i] = augmented[i, i]
        row = augmented[i] / pivots[i]
        augmented -= augmented[:, i, None] * row
        augmented[i] = row
    return augmented[:, size:], pivots


def solve(matrix: Array, vector: Array) -> tuple[Array, Array]:
    """Solve symmetric systems by Gaussian elimination. Returns the solutions and pivots (d, m).

    No rows are exchanged. So the pivots are all positive if and only if the matrix is positive
    definite, and their product is its determinant. For small d this is several times faster than
    LAPACK on a stack of matrices.
    """
    if len(matrix) > _MAX_LOOP_SIZE:
        solutions, pivots = _gauss_jordan(matrix, vector[:, None])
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
    pivots = np.empty_like(vector)
    for i in range(size):
        pivots[i] = rows[i][i]
    return solution, pivots


def ldl_pivots(hessian: Array) -> Array:
    """The diagonal D (d, m) in the LDL' factorisation of minus the Hessian.

    All its entries are positive at a strict local maximum, and one is small if the maximum is flat.
    They are not the eigenvalues.
    """
    return solve(-hessian, np.zeros(hessian.shape[1:]))[1]


@ignore_fp_errors
def covariance(hessian: Array) -> Array:
    """The inverse of minus the Hessian (d, d, m); NaN where that is not positive definite."""
    size, _, count = hessian.shape
    if size > _MAX_LOOP_SIZE:
        inverse, pivots = _gauss_jordan(-hessian, np.repeat(np.eye(size)[..., None], count, axis=2))
        return np.where((pivots > 0).all(0), inverse, np.nan)
    columns = [solve(-hessian, np.tile(unit[:, None], count)) for unit in np.eye(size)]
    inverse = np.array([np.where((pivots > 0).all(0), x, np.nan) for x, pivots in columns])
    return inverse.reshape(hessian.shape)
