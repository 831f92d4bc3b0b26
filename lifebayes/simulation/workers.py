"""Where tasks run: in this process, or in a pool of local ones."""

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

_PATIENCE = 1.5  # seconds that a study runs here, before workers are worth their start-up


class Workers(Protocol):
    @property
    def count(self) -> int: ...

    def run(self, calls: Sequence[Callable[[], T]]) -> Iterator[tuple[int, T]]:
        """Each call's position and result, in any order."""


def _serve(parent: int) -> None:
    """A worker leaves Ctrl-C to its parent, and ends when the parent does, even by kill -9."""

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

    start: dict[str, Any] = {"initializer": _serve, "initargs": (os.getpid(),)}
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
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass
class Local:
    """With `jobs` of None, work begins here and moves to all cores if it turns out to be long."""

    jobs: int | None = None
    _began: float = field(default_factory=time.monotonic)

    def __post_init__(self) -> None:
        if self.jobs is not None and not (
            type(self.jobs) is int and -1 <= self.jobs <= 1024 and self.jobs
        ):
            raise InputError(f"--jobs must be 1 to 1024, or -1 for all cores, not {self.jobs}.")

    @property
    def count(self) -> int:
        return self.jobs if self.jobs and self.jobs > 0 else cores()

    def run(self, calls: Sequence[Callable[[], T]]) -> Iterator[tuple[int, T]]:
        numbered = list(enumerate(calls))
        for index, call in numbered:
            brief = self.jobs is None and time.monotonic() < self._began + _PATIENCE
            if self.count > 1 and not brief and index + 1 < len(calls):
                yield from _in_pool(numbered[index:], self.count)
                return
            yield index, call()
