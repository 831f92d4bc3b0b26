"""Messages and the progress bar. Both go to standard error, so that results can be piped."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from lifebayes.errors import printable

# Work that ends sooner than this shows no bar, and never pays for importing rich.
SECONDS_BEFORE_PROGRESS_BAR = 1.0


def print_message(text: str) -> None:
    """Print to standard error, with any control characters in a user's text made harmless."""
    if sys.stderr is not None:
        with suppress(OSError):  # If standard error fails, there is nowhere to report it.
            print("\n".join(map(printable, text.split("\n"))), file=sys.stderr)


def _new_bar() -> Any:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    return Progress(*columns, TimeElapsedColumn(), console=Console(stderr=True), transient=True)


@contextmanager
def progress_bar(first_task: str = "reading") -> Iterator[Callable[[str, float, float], None]]:
    """Yield a function `report(task, done, total)` that updates a progress bar on a terminal.

    A timer thread starts the bar, so it also appears during one long step that reports nothing. A
    task of one step has no percentage, so its bar only moves to and fro beside the elapsed time.
    """
    latest: dict[str, Any] = {"description": first_task, "completed": 0, "total": None}
    bar: Any = None

    def show() -> None:
        nonlocal bar
        started = _new_bar()
        started.add_task(**latest)
        started.start()
        bar = started

    def report(task: str, done: float, total: float) -> None:
        known_total = None if total == 1 and done in (0, 1) else total
        latest.update(description=printable(task), completed=done, total=known_total)
        if bar is not None:
            bar.tasks[0].total = known_total  # `update` would take None to mean no change.
            bar.update(bar.task_ids[0], **latest)
            bar.tasks[0].finished_time = None  # Otherwise the clock stops after the first task.

    timer = threading.Timer(SECONDS_BEFORE_PROGRESS_BAR, show)
    timer.name = "lifebayes progress"
    if sys.stderr.isatty():
        timer.start()
    try:
        yield report
    finally:
        timer.cancel()
        if timer.is_alive():
            timer.join()
        if bar is not None:
            bar.stop()
