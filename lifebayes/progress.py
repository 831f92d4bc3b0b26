"""The callbacks through which long work reports its progress."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")

# A progress callback receives the name of a task, the amount done and the total amount.
Progress = Callable[[str, float, float], None]

_SECONDS_TO_HALF = 10.0  # A step of unknown length is reported as half done after this long.

_fraction_callback: ContextVar[Callable[[float], None] | None] = ContextVar(
    "fraction callback", default=None
)


def silent(task: str, done: float, total: float) -> None:
    """A progress callback that does nothing."""


@contextmanager
def reporting_steps(callback: Callable[[float], None]) -> Iterator[None]:
    """Inside this context, each loop over `steps` tells `callback` what fraction of it is done."""
    token = _fraction_callback.set(callback)
    try:
        yield
    finally:
        _fraction_callback.reset(token)


def steps(items: Iterable[T]) -> Iterator[T]:
    """Yield the items of a loop, and report each as an equal part of the work.

    A loop inside another reports within the part of the outer loop's current item.
    """
    report, listed = _fraction_callback.get(), list(items)
    if report is None:
        yield from listed
        return
    for done, item in enumerate(listed):
        _fraction_callback.set(_Part(report, done, len(listed)))
        yield item
        _fraction_callback.set(report)
        report((done + 1) / len(listed))


class _Part:
    """Reports the fraction of one step of a loop as a fraction of the whole loop."""

    def __init__(self, report: Callable[[float], None], done: int, total: int) -> None:
        self._report, self._done, self._total = report, done, total
        self.began = time.monotonic()

    def __call__(self, fraction: float) -> None:
        self._report((self._done + fraction) / self._total)


def report_activity() -> None:
    """Report progress from work of unknown length, such as the iterations of an optimiser.

    The reported fraction of the current step grows with the time spent, and never reaches 1.
    """
    if isinstance(part := _fraction_callback.get(), _Part):
        seconds = time.monotonic() - part.began
        part(seconds / (seconds + _SECONDS_TO_HALF))
