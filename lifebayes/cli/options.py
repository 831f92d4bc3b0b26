"""Options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

Decorator = Callable[[Any], Any]

PATH = click.Path(path_type=Path, readable=False)  # the command says what is wrong with it


def option(flag: str, metavar: str, text: str, *name: str, **more: Any) -> Decorator:
    return click.option(flag, *name, metavar=metavar, help=text, **more)


def repeated(flag: str, metavar: str, text: str, *name: str) -> Decorator:
    """Its value is a list, or None."""

    def listed(context: click.Context, option: click.Parameter, given: Any) -> list[str] | None:
        return list(given) or None

    return option(flag, metavar, f"{text} Repeats.", *name, multiple=True, callback=listed)


def default_folder(config: str, suffix: str) -> Path:
    return Path(f"{'study' if config == '-' else Path(config).stem}-{suffix}")


JOBS = option("--jobs", "N", "Worker processes. Default: all cores, if the run is long.", type=int)
PLOT = option("--plot", "FILE", "Save a figure as .png, .svg or .pdf.", type=PATH)

_READING = (
    option("--records", "lower|upper", "Take the data as records, or extract them."),
    option("--sampling", "SCHEME", "The scheme that gave the failures, as 'progressive(2, 0, 3)'."),
    option("--on-test", "N", "The units or groups on test, if the scheme does not say.", type=int),
    option("--column", "NAME", "The column of times, by heading or number; all for a block."),
    option("--status-column", "NAME", "The column that says which units failed, or none."),
    option("--count-column", "NAME", "The column of numbers of units, or none."),
    option("--entry-column", "NAME", "The column of ages at entry, or none."),
    option("--left-column", "NAME", "The column in which an interval begins."),
    option("--right-column", "NAME", "The column in which an interval ends."),
    option("--survivors-column", "NAME", "The column that counts or lists the survivors."),
    repeated("--ignore-column", "NAME", "A column that does not matter."),
    option("--as-of", "DATE", "The end of watch for units with no end date."),
    option("--date-order", "dmy|mdy", "Whether the day or the month comes first."),
    option("--time-unit", "UNIT", "For dates (default: days) and durations (default: hours)."),
    option("--failure-code", "VALUE", "The status for a failure, a comma list of them, or any."),
    option("--decimal", "point|comma", "The data's decimal mark, where it is ambiguous."),
    option("--sheet", "NAME", "The sheet of a workbook."),
)


def reads_data(command: Any) -> Any:
    """Add the options that say how to read a data file."""
    for add in reversed(_READING):
        command = add(command)
    return command
