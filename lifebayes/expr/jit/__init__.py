"""Machine code for the inner loops of long jobs, made with LLVM.

It rounds differently from NumPy. So a job chooses by its size, before it starts, and never by the
clock: its numbers are then the same on any worker. Nothing here is loaded until it is chosen.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_WORTHWHILE = 5e6  # observations evaluated, which take NumPy about as long as LLVM takes to load

_chosen = ContextVar("native code", default=False)


@contextmanager
def jit_if_work_exceeds(observations: float) -> Iterator[None]:
    """Use machine code within, if about this many observations are to be evaluated."""
    token = _chosen.set(observations >= _WORTHWHILE)
    try:
        yield
    finally:
        _chosen.reset(token)


def is_chosen() -> bool:
    return _chosen.get()
