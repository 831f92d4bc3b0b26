"""Helpers for declaring options, and the options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

EXIT_NO_ESTIMATE = 1
EXIT_INTERRUPTED = 130  # the shell's convention for a process that was ended by Ctrl-C


def examples(first: str, second: str) -> str:
    """Return the text that ends a command's help."""
    return f"Examples:\n\n  {first}\n\n  {second}"


def options_in(panel: str | None) -> Callable[..., Any]:
    """Return a function that declares an option in the given panel of the help.

    The help texts state their defaults in words, so typer is told not to repeat them.
    """

    def option(metavar: str, text: str, *flags: str, **settings: Any) -> Any:
        return typer.Option(
            *flags,
            metavar=metavar,
            help=text,
            rich_help_panel=panel,
            show_default=False,
            **settings,
        )

    return option


def flag(name: str, text: str, **settings: Any) -> Any:
    """Declare an option that takes no value. Without an empty metavar, typer shows `<bool>`."""
    return typer.Option(name, metavar="", help=text, **settings)


def argument(metavar: str, text: str, **settings: Any) -> Any:
    """Declare a positional argument."""
    return typer.Argument(metavar=metavar, help=text, show_default=False, **settings)


def given_options(context: typer.Context, *, except_for: tuple[str, ...]) -> dict[str, Any]:
    """Return a command's options as keywords for the Python function that has the same names.

    Options without a value are left out, so that the function applies its own defaults.
    """
    return {
        name: value
        for name, value in context.params.items()
        if name not in except_for and value not in (None, (), [])
    }


def default_folder(input_path: str, suffix: str) -> Path:
    """Name an output folder after the input file, as in `config-results`."""
    stem = "study" if input_path == "-" else Path(input_path).stem
    return Path(f"{stem}-{suffix}")


option = options_in(None)
output_option = options_in("Output")
reading_option = options_in("Reading the file")

# With readable=False typer does not check a path, so that our own message says what is wrong.
Plot = Annotated[
    Path | None, output_option("FILE", "Save a figure as .png, .svg or .pdf.", readable=False)
]
Jobs = Annotated[
    int | None, option("N", "The number of worker processes. Default: all cores for a long run.")
]

RecordType = Annotated[
    str | None,
    reading_option(
        "lower|upper", "The data are record values, or a series from which to take them."
    ),
]
Sampling = Annotated[
    str | None,
    reading_option("SCHEME", "The censoring scheme of the test, as in 'progressive(2, 0, 3)'."),
]
OnTest = Annotated[
    int | None,
    reading_option("N", "The number of units or groups on test, if the scheme does not give it."),
]
TimeColumn = Annotated[
    str | None,
    reading_option("NAME", "The column of times, by heading or number; 'all' reads every column."),
]
StatusColumn = Annotated[
    str | None, reading_option("NAME", "The column that says which units failed, or 'none'.")
]
CountColumn = Annotated[
    str | None, reading_option("NAME", "The column with the number of units in a row, or 'none'.")
]
EntryColumn = Annotated[
    str | None, reading_option("NAME", "The column of ages at entry (left truncation), or 'none'.")
]
LeftColumn = Annotated[
    str | None, reading_option("NAME", "The column with the start of each censoring interval.")
]
RightColumn = Annotated[
    str | None, reading_option("NAME", "The column with the end of each censoring interval.")
]
SurvivorsColumn = Annotated[
    str | None, reading_option("NAME", "The column that counts or lists the right-censored units.")
]
IgnoreColumn = Annotated[
    list[str] | None, reading_option("NAME", "A column to leave out. Can be repeated.")
]
AsOf = Annotated[
    str | None, reading_option("DATE", "The date at which units with no end date are censored.")
]
DateOrder = Annotated[
    str | None, reading_option("dmy|mdy", "Whether the day or the month comes first in a date.")
]
TimeUnit = Annotated[
    str | None,
    reading_option("UNIT", "The unit for dates (default: days) and durations (default: hours)."),
]
FailureCode = Annotated[
    str | None,
    reading_option(
        "VALUE",
        "The status that means a failure, several separated by commas, or 'any' "
        "if every status but a blank does.",
    ),
]
DecimalMark = Annotated[
    str | None, reading_option("point|comma", "The decimal mark, where it is ambiguous.")
]
SheetName = Annotated[
    str | None, reading_option("NAME", "The sheet of the workbook that holds the data.")
]
StartColumn = Annotated[
    str | None, reading_option("NAME", "The column of dates or meter readings at which life began.")
]
EndColumn = Annotated[
    str | None, reading_option("NAME", "The column of dates or meter readings at which life ended.")
]
RightTruncationColumn = Annotated[
    str | None,
    reading_option("NAME", "The column of times before which a unit had to fail to be seen."),
]
CensoredAt = Annotated[
    float | None,
    reading_option(
        "TIME",
        "Times equal to this one are censored. In a survival table, the remaining units were "
        "censored then. In a zero-filled Nevada chart, it is the age of the newest shipment.",
    ),
]
Shipments = Annotated[
    str | None,
    reading_option(
        "FILE|SHEET", "The dates and numbers shipped, which go with a list of returned units."
    ),
]
Encoding = Annotated[
    str | None,
    reading_option("NAME", "A text file's encoding, such as gbk or cp1253, if the guess is wrong."),
]
DropMissing = Annotated[
    bool,
    reading_option(
        "", "Drop and count the rows in which a covariate or group is blank.", "--drop-missing"
    ),
]
