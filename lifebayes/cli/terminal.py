"""Messages and progress, which go to standard error."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from lifebayes.errors import printable

_PATIENCE = 1.0  # seconds before progress is shown


def tell(text: str) -> None:
    if sys.stderr is not None:
        with suppress(OSError):  # there is nowhere left to say so
            print("\n".join(map(printable, text.split("\n"))), file=sys.stderr)


def _bar() -> Any:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    return Progress(*columns, TimeElapsedColumn(), console=Console(stderr=True), transient=True)


@contextmanager
def progress() -> Iterator[Callable[[str, float, float], None]]:
    """A bar, on a terminal only. Quick work shows none, and a long step needs no second report."""
    latest: dict[str, Any] = {"description": "reading", "completed": 0, "total": None}
    bars: list[Any] = []

    def show() -> None:
        bar = _bar()
        bar.add_task(**latest)
        bar.start()
        bars.append(bar)

    def report(task: str, done: float, total: float) -> None:
        latest.update(description=printable(task), completed=done, total=total)
        for bar in bars:
            bar.update(bar.task_ids[0], **latest)

    timer = threading.Timer(_PATIENCE, show)
    timer.name = "lifebayes progress"
    if sys.stderr.isatty():
        timer.start()
    try:
        yield report
    finally:
        timer.cancel()
        if timer.is_alive():
            timer.join()
        for bar in bars:
            bar.stop()
