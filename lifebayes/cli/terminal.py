"""Messages and progress, which go to standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from lifebayes.errors import printable

_PATIENCE = 1.0  # seconds before progress is shown
_LOG_EVERY = 10.0  # seconds between lines, where standard error is no terminal


def tell(text: str) -> None:
    print("\n".join(map(printable, text.split("\n"))), file=sys.stderr)


def _bar() -> Any:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    return Progress(*columns, TimeElapsedColumn(), console=Console(stderr=True), transient=True)


@contextmanager
def progress() -> Iterator[Callable[[str, float, float], None]]:
    """A bar on a terminal, or a line now and then in a log. Quick work shows neither."""
    bar, due = None, time.monotonic() + (_PATIENCE if sys.stderr.isatty() else 3 * _PATIENCE)

    def report(task: str, done: float, total: float) -> None:
        nonlocal bar, due
        if time.monotonic() < due:
            return
        if not sys.stderr.isatty():
            if done:
                tell(f"{task}: {done / total:.0%}")
                due = time.monotonic() + _LOG_EVERY
            return
        if bar is None:
            bar = stack.enter_context(_bar())
            bar.add_task("")
        bar.update(bar.task_ids[0], description=printable(task), completed=done, total=total)

    with ExitStack() as stack:
        yield report
