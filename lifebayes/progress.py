"""The callback through which long work reports its progress."""

from collections.abc import Callable

# A progress callback receives the name of a task, the amount done and the total amount.
Progress = Callable[[str, float, float], None]


def silent(task: str, done: float, total: float) -> None:
    """A progress callback that does nothing."""
