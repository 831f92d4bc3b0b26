"""Just-in-time (JIT) compilation of the inner loops of long jobs, with LLVM.

A job is one piece of work, such as a simulation study or a bootstrap.

Compiled code rounds differently from NumPy. A job therefore decides before it starts, from its size
and never from elapsed time, whether to compile, and its results are the same on every worker. This
module holds that switch. The other modules of the package, and LLVM, are imported only when needed.

`row_kernels` evaluates criteria and formulas, and `tracing` compiles the Newton step. Both generate
their code with `codegen`.

llvmlite, which provides LLVM, is optional. If it is missing or fails, NumPy does all the work.

The modules of this package use the following terms.

- A tape is a formula written as a list of NumPy calls, and a slot is one of its intermediate values
  (see `expr.tape`). A step is the counterpart of a slot in compiled code (see `steps`).
- A row is one sample of a batch. A per-row value, such as a parameter or a log-likelihood, is one
  number for each sample. A per-observation value is one number for each observation. The width of
  an array is the number of observations in each of its rows.
- A vector is a group of 4 or 8 numbers on which the processor operates at once (SIMD), and a lane
  is one position in it. Each lane belongs to a different row. A vector function is a Python
  function that generates the code for one operation, such as exp, on vectors.
- A tile is a short array of vectors that holds one intermediate value for some rows or
  observations. Tiles are small enough to stay in the processor's cache.
- A scan is an operation that passes along a row and carries a state, such as a running sum.
- A rare branch is an alternative formula that few observations need, such as one for the far tail.
  The arguments of a step that only such a formula uses are its rare arguments, and the others are
  its usual arguments.
- A row is left to NumPy if compiled code cannot evaluate it, for example because an argument is
  outside the range of a vector function. The caller then recomputes that row with NumPy.
- A kernel is a compiled routine that evaluates part of a tape for many rows.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache, singledispatch
from importlib import import_module
from typing import Any

import numpy as np

from lifebayes.numerics.arrays import Array

# Evaluating this many observations takes NumPy about as long as it takes to load LLVM.
_MIN_OBSERVATIONS = 5e6

_enabled = ContextVar("JIT compilation", default=False)
_failures: list[Exception] = []  # After the first, this process does not try to compile again.


class CompilationError(Exception):
    """LLVM could not turn generated code into machine code."""


def _give_up(error: Exception) -> None:
    """Stop compiling, and say so. A worker process leaves that message to its parent."""
    import logging
    import multiprocessing

    _failures.append(error)
    if multiprocessing.parent_process() is None:
        cause = str(error).strip().partition("\n")[0]
        logging.getLogger("lifebayes").warning(
            f"Note: llvmlite cannot be used ({cause}), so lifebayes computes with NumPy alone. The "
            "results differ only by rounding, but long jobs are slower. Where llvmlite is "
            "available, install it with: pip install --upgrade llvmlite"
        )


@contextmanager
def disabled_on_failure() -> Iterator[None]:
    """Leave this context early if compilation fails, so that the caller can go on with NumPy."""
    try:
        yield
    except CompilationError as error:
        _give_up(error)


@cache
def _load_llvm() -> None:
    """Load LLVM and compile an empty function, so that a faulty installation shows at once."""
    try:
        import_module("lifebayes.expr.jit.codegen").Code().compile()
    except Exception as error:  # A broken shared library can raise almost anything.
        _give_up(error)


@contextmanager
def jit_if_worthwhile(observations: float) -> Iterator[None]:
    """Use compiled code inside this context if the work is large enough to repay compilation.

    `observations` is the expected work, as a number of evaluations at one observation.
    """
    token = _enabled.set(observations >= _MIN_OBSERVATIONS)
    try:
        yield
    finally:
        _enabled.reset(token)


def without_jit() -> AbstractContextManager[None]:
    """Use NumPy alone inside this context, even in a job that compiles."""
    return jit_if_worthwhile(0)


def is_enabled() -> bool:
    """Whether the current job uses compiled code."""
    if not _enabled.get():
        return False
    _load_llvm()
    return not _failures


def columnwise(function: Callable[..., Array]) -> Callable[..., Array]:
    """Return a version of a function that runs as compiled code if the current job uses that.

    The function must treat each column of its arrays separately, where a column is one index of
    the last axis. Its positional arguments are arrays of numbers, its keyword arguments are
    constants, and its result is a matrix. It may use arithmetic, comparisons, `np.where`, sums and
    extremes over the first axis, `eigh` and `replace_columns`, but it must not branch on the values
    in an array.
    """
    if not is_enabled():
        return function
    from lifebayes.expr.jit.tracing import call_compiled

    def compiled(*arrays: Array, **constants: Any) -> Array:
        if is_enabled():
            with disabled_on_failure():
                return call_compiled(function, *arrays, **constants)
        return function(*arrays, **constants)

    return compiled


@singledispatch
def replace_columns(
    array: Array, mask: Array, function: Callable[..., Array], *arguments: Array
) -> Array:
    """Return `np.where(mask, function(*arguments), array)`, computing only the columns needed.

    `array` may be overwritten.
    """
    columns = mask.nonzero()[0]
    if len(columns):
        array[..., columns] = function(*(argument.take(columns, -1) for argument in arguments))
    return array


@singledispatch
def eigh(matrix: Array) -> tuple[Array, Array]:
    """The eigenvalues (d, m), in any order, and eigenvectors (d, d, m) of symmetric matrices.

    The m matrices are given as an array (d, d, m). Compiled code uses Jacobi's method instead of
    LAPACK.
    """
    values, vectors = np.linalg.eigh(matrix.transpose(2, 0, 1))
    return values.T, vectors.transpose(1, 2, 0)
