"""Just-in-time (JIT) compilation of the inner loops of long jobs, with LLVM.

Compiled code rounds differently from NumPy. A job therefore decides before it starts, from its size
and never from elapsed time, whether to compile, and its results are the same on every worker. This
module holds that switch. The other modules of the package, and LLVM, are imported only when needed.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from lifebayes.numerics.arrays import Array

# Evaluating this many observations takes NumPy about as long as it takes to load LLVM.
_MIN_OBSERVATIONS = 5e6
_MAX_JACOBI_SIZE = 8  # The compiled eigensolver is unrolled, so its code grows as the size cubed.

_enabled = ContextVar("JIT compilation", default=False)


@contextmanager
def jit_if_work_exceeds(observations: float) -> Iterator[None]:
    """Use compiled code inside this context if so many evaluations make it worth compiling."""
    token = _enabled.set(observations >= _MIN_OBSERVATIONS)
    try:
        yield
    finally:
        _enabled.reset(token)


def is_enabled() -> bool:
    """Whether the current job uses compiled code."""
    return _enabled.get()


def eigh(matrix: Array) -> tuple[Array, Array]:
    """The eigenvalues (d, m), in any order, and eigenvectors (d, d, m) of symmetric matrices.

    The m matrices are given as an array (d, d, m). A job that uses compiled code gets Jacobi's
    method, and any other job gets LAPACK.
    """
    if is_enabled() and 2 <= len(matrix) <= _MAX_JACOBI_SIZE:
        from lifebayes.expr.jit import eigen

        return eigen.eigh(matrix)
    values, vectors = np.linalg.eigh(matrix.transpose(2, 0, 1))
    return values.T, vectors.transpose(1, 2, 0)
