"""Run tasks on this machine: in this process, or in a joblib pool of worker processes."""

import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral
from typing import Any, Protocol, TypeVar

from lifebayes.errors import InputError
from lifebayes.numerics.allocator import keep_freed_memory
from lifebayes.simulation.machine import cores

T = TypeVar("T")

# A study that ends within this many seconds would not repay the start-up time of a pool.
_SECONDS_BEFORE_POOL = 1.5
_SECONDS_BETWEEN_PARENT_CHECKS = 0.3
_MAX_JOBS = 1024  # A larger number is far more likely to be a slip than a real machine.


class Workers(Protocol):
    """What the engine needs of a pool or a cluster. `count` is the tasks it can run at once."""

    @property
    def count(self) -> int: ...

    def run(self, calls: Sequence[Callable[[], T]]) -> Iterator[tuple[int, T]]:
        """Yield each call's position and result, in any order."""


def _wait_for_exit(parent: int) -> None:
    """Return when the process with this id, which started this one, has ended."""
    if sys.platform == "win32":
        # On Windows getppid() keeps its value after the parent has ended, but a process can be
        # waited for. The standard library's multiprocessing makes the same two calls.
        import _winapi

        with suppress(OSError):  # OpenProcess fails if the parent has already ended.
            handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
            _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
    else:
        while os.getppid() == parent:  # An orphan is given another parent.
            time.sleep(_SECONDS_BETWEEN_PARENT_CHECKS)


def _initialize_worker(parent: int) -> None:
    """Make a worker leave Ctrl-C to its parent, and exit when the parent does, even by kill -9."""

    def exit_with_parent() -> None:
        _wait_for_exit(parent)
        os._exit(1)

    keep_freed_memory()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_with_parent, daemon=True).start()


def _numbered(index: int, call: Callable[[], T]) -> tuple[int, T]:
    return index, call()


def _in_pool(calls: Sequence[tuple[int, Callable[[], T]]], jobs: int) -> Iterator[tuple[int, T]]:
    from joblib import Parallel, delayed, parallel_config
    from joblib.externals.loky import BrokenProcessPool

    start: dict[str, Any] = {"initializer": _initialize_worker, "initargs": (os.getpid(),)}
    try:
        with parallel_config("loky", inner_max_num_threads=1, **start), warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*tasks .* (cancelled|not used)", UserWarning)
            pool = Parallel(jobs, return_as="generator_unordered", batch_size=1)
            yield from pool(delayed(_numbered)(*call) for call in calls)
    except BrokenProcessPool:
        raise InputError(
            "a worker process was killed, perhaps for lack of memory. Run the command again with "
            "fewer --jobs; it goes on where it stopped."
        ) from None


@dataclass
class Local:
    """The `Workers` of this machine. `jobs` is the number of processes, or -1 for all cores.

    With None, work starts in this process and moves to all cores if it turns out to be long.
    """

    jobs: int | None = None
    _began: float = field(default_factory=time.monotonic)

    def __post_init__(self) -> None:
        if self.jobs is None:
            return
        is_whole_number = isinstance(self.jobs, Integral) and not isinstance(self.jobs, bool)
        if not is_whole_number or not (self.jobs == -1 or 1 <= self.jobs <= _MAX_JOBS):
            raise InputError(
                f"--jobs must be 1 to {_MAX_JOBS}, or -1 for all cores, not {self.jobs!r}."
            )
        self.jobs = int(self.jobs)

    @cached_property
    def count(self) -> int:
        return self.jobs if self.jobs and self.jobs > 0 else cores()

    def run(self, calls: Sequence[Callable[[], T]]) -> Iterator[tuple[int, T]]:
        numbered = list(enumerate(calls))
        for index, call in numbered:
            too_early = self.jobs is None and time.monotonic() < self._began + _SECONDS_BEFORE_POOL
            if not too_early and index + 1 < len(calls) and self.count > 1:
                yield from _in_pool(numbered[index:], self.count)
                return
            yield index, call()
