"""`lifebayes audit`: check each cell of a printed table."""

from pathlib import Path
from typing import Annotated

import typer

import lifebayes
from lifebayes.cli import options
from lifebayes.cli.options import argument, option
from lifebayes.cli.terminal import print_message, progress_bar

EXAMPLES = options.examples(
    "lifebayes audit study.yaml table2.csv --map 'AvB=bias'",
    "lifebayes audit data.csv table_of_fits.txt --out audit",
)


def audit(
    context: typer.Context,
    source: Annotated[
        str, argument("CONFIG|DATA", "The config of the simulation, or the data that were fitted.")
    ],
    printed: Annotated[
        str, argument("PRINTED", "The table, as CSV, a spreadsheet, Markdown, LaTeX or plain text.")
    ],
    out: Annotated[
        Path | None,
        option("DIR", "The output folder. Default: <config or data>-audit.", readable=False),
    ] = None,
    map: Annotated[
        list[str] | None,
        option("WORD=MEANING", "What a heading or label means, or 'skip'. Can be repeated."),
    ] = None,
    prior: Annotated[
        list[str] | None,
        option(
            "PARAM=PRIOR",
            "The prior of the Bayes estimates in a table of fits, as for fit. Can be repeated.",
        ),
    ] = None,
    loss: Annotated[
        list[str] | None,
        option("NAME", "Their loss, where the table does not give it. Default: squared error."),
    ] = None,
    jobs: options.Jobs = None,
    column: options.TimeColumn = None,
    status_column: options.StatusColumn = None,
    count_column: options.CountColumn = None,
    entry_column: options.EntryColumn = None,
    left_column: options.LeftColumn = None,
    right_column: options.RightColumn = None,
    start_column: options.StartColumn = None,
    end_column: options.EndColumn = None,
    right_truncation_column: options.RightTruncationColumn = None,
    survivors_column: options.SurvivorsColumn = None,
    ignore_column: options.IgnoreColumn = None,
    failure_code: options.FailureCode = None,
    censored_at: options.CensoredAt = None,
    shipments: options.Shipments = None,
    as_of: options.AsOf = None,
    date_order: options.DateOrder = None,
    time_unit: options.TimeUnit = None,
    decimal: options.DecimalMark = None,
    sheet: options.SheetName = None,
    encoding: options.Encoding = None,
    records: options.RecordType = None,
    sampling: options.Sampling = None,
    on_test: options.OnTest = None,
) -> None:
    """Check each cell of a printed table of simulation results or of fits.

    If the table is a workbook, --sheet names its sheet. The other reading options apply to DATA.
    """
    keywords = options.given_options(context, except_for=("source", "printed", "out"))
    out = out or options.default_folder(source, "audit")
    with progress_bar() as progress:
        result = lifebayes.audit(source, printed, out=out, progress=progress, **keywords)
    print(result, end="")
    cells, _, page = result._written
    print_message(f"Every cell is in {cells} and {page}")
