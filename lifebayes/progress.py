"""The callbacks through which long work reports its progress."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")

# A progress callback receives the name of a task, the amount done and the total amount.
Progress = Callable[[str, float, float], None]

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
        _fraction_callback.set(_within_part(report, done, len(listed)))
        yield item
        _fraction_callback.set(report)
        report((done + 1) / len(listed))


def _within_part(report: Callable[[float], None], done: int, total: int) -> Callable[[float], None]:
    return lambda fraction: report((done + fraction) / total)
