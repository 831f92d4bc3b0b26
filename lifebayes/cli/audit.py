"""`lifebayes audit`."""

from pathlib import Path
from typing import Any

import click

from lifebayes.cli.options import JOBS, PATH, default_folder, option, reads_data, repeated
from lifebayes.cli.terminal import progress, tell


@click.command(short_help="Judge each cell of a printed table.")
@click.argument("source", metavar="CONFIG|DATA")
@click.argument("printed")
@option("--out", "DIR", "Where audit.csv goes. Default: <config or data>-audit.", type=PATH)
@repeated("--map", "WORD=MEANING", "What a heading or label means, or skip.")
@JOBS
@reads_data
def audit(source: str, printed: str, out: Path | None, **asked: Any) -> None:
    """Judge each cell of a printed table: a simulation, or fits to a data set.

    CONFIG is the simulation's design, and DATA the data that were fitted. PRINTED is the table, as
    CSV, a spreadsheet, Markdown, LaTeX or pasted text.

    --sheet is that of the table if it is a workbook. The other reading options concern the data.
    """
    from lifebayes.api.audit import audit

    out = out or default_folder(source, "audit")
    with progress() as report:
        result = audit(source, printed, out=out, progress=report, **asked)
    print(result, end="")
    cells, _, page = result._written
    tell(f"Every cell is in {cells} and {page}")
