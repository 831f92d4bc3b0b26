"""The options that say how to read a data file. `fit` and `audit` both take them."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any

from lifebayes.cli.options import Names, Word, option

_OPTIONS: dict[str, tuple[Any, str, str]] = {
    "records": (Word, "lower|upper", "Take the data as records, or extract them."),
    "sampling": (Word, "SCHEME", "The scheme that gave the failures, as 'progressive(2, 0, 3)'."),
    "on_test": (int | None, "N", "The units, or groups, on test, if the scheme does not say."),
    "column": (Word, "NAME", "The column of times, by heading or number; all for a block."),
    "status_column": (Word, "NAME", "The column that says which units failed, or none."),
    "count_column": (Word, "NAME", "The column of numbers of units, or none."),
    "entry_column": (Word, "NAME", "The column of ages at entry, or none."),
    "left_column": (Word, "NAME", "The column in which an interval begins."),
    "right_column": (Word, "NAME", "The column in which an interval ends."),
    "survivors_column": (Word, "NAME", "The column that counts or lists the survivors."),
    "ignore_column": (Names, "NAME", "A column that does not matter. Repeats."),
    "as_of": (Word, "DATE", "The end of watch for units with no end date."),
    "date_order": (Word, "dmy|mdy", "Whether the day or the month comes first."),
    "time_unit": (Word, "UNIT", "For dates (default: days) and durations (default: hours)."),
    "failure_code": (Word, "VALUE", "The status for a failure, a comma list of them, or any."),
    "decimal": (Word, "point|comma", "The data's decimal mark, where it is ambiguous."),
    "sheet": (Word, "NAME", "The sheet of a workbook."),
}


def reads_data(command: Callable[..., None]) -> Callable[..., None]:
    """Put these options in the place of a command's last parameter, `**reading`."""
    signature, keyword = inspect.signature(command), inspect.Parameter.KEYWORD_ONLY
    *own, _ = signature.parameters.values()
    for name, (kind, metavar, text) in _OPTIONS.items():
        typed: Any = Annotated[kind, option(metavar, text)]
        own.append(inspect.Parameter(name, keyword, default=None, annotation=typed))
    command.__signature__ = signature.replace(parameters=own)  # type: ignore[attr-defined]
    return command
