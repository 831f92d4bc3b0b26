"""Run tasks on this machine: in this process, or in a joblib pool of worker processes."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

from lifebayes.errors import InputError

T = TypeVar("T")

# A study that ends within this many seconds would not repay the start-up time of a pool.
_SECONDS_BEFORE_POOL = 1.5


class Workers(Protocol):
    """What the engine needs of a pool or a cluster. `count` is the tasks it can run at once."""

    @property
    def count(self) -> int: ...

    def run(self, calls: Sequence[Callable[[], T]]) -> Iterator[tuple[int, T]]:
        """Yield each call's position and result, in any order."""


def _initialize_worker(parent: int) -> None:
    """Make a worker leave Ctrl-C to its parent, and exit when the parent does, even by kill -9."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.3)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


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


def cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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
        if type(self.jobs) is not int or not (self.jobs == -1 or 1 <= self.jobs <= 1024):
            raise InputError(f"--jobs must be 1 to 1024, or -1 for all cores, not {self.jobs}.")

    @property
    def count(self) -> int:
        return self.jobs if self.jobs and self.jobs > 0 else cores()

    def run(self, calls: Sequence[Callable[[], T]]) -> Iterator[tuple[int, T]]:
        numbered = list(enumerate(calls))
        for index, call in numbered:
            too_early = self.jobs is None and time.monotonic() < self._began + _SECONDS_BEFORE_POOL
            if self.count > 1 and not too_early and index + 1 < len(calls):
                yield from _in_pool(numbered[index:], self.count)
                return
            yield index, call()
