"""`lifebayes audit`."""

from pathlib import Path
from typing import Annotated, Any

from lifebayes.cli.options import Jobs, Names, argument, default_folder, option
from lifebayes.cli.reading import reads_data
from lifebayes.cli.terminal import progress, tell


@reads_data
def audit(
    source: Annotated[
        str, argument("CONFIG|DATA", "A simulation's design, or the data that were fitted.")
    ],
    printed: Annotated[
        str, argument("PRINTED", "The table: CSV, a spreadsheet, Markdown, LaTeX or pasted text.")
    ],
    out: Annotated[
        Path | None, option("DIR", "Where audit.csv goes. Default: <config or data>-audit.")
    ] = None,
    meanings: Annotated[
        Names, option("WORD=MEANING", "What a heading or label means, or skip. Repeats.", "--map")
    ] = None,
    jobs: Jobs = None,
    **reading: Any,
) -> None:
    """Judge each cell of a printed table: a simulation, or fits to a data set.

    --sheet is that of the table if it is a workbook. The other reading options concern the data.
    """
    from lifebayes.api.audit import audit

    out = out or default_folder(source, "audit")
    with progress() as report:
        result = audit(
            source, printed, out=out, jobs=jobs, map=meanings, progress=report, **reading
        )
    print(result, end="")
    cells, _, page = result._written
    tell(f"Every cell is in {cells} and {page}")
