"""`lifebayes reproduce`: rebuild the tables of the bundled papers."""

from pathlib import Path
from typing import Annotated

import typer

from lifebayes.cli import completion, options
from lifebayes.cli.options import argument, option
from lifebayes.cli.terminal import print_message, progress_bar
from lifebayes.errors import InputError, unknown_name_error
from lifebayes.papers import PAPERS

EXAMPLES = options.examples("lifebayes reproduce --all", "lifebayes reproduce ateeq2022 --out here")


def reproduce(
    papers: Annotated[
        list[str] | None,
        argument("PAPER...", f"Any of {', '.join(PAPERS)}.", autocompletion=completion.paper_names),
    ] = None,
    all_papers: Annotated[bool, typer.Option("--all", help="Rebuild all five papers.")] = False,
    out: Annotated[
        Path, option("DIR", "The output folder. Default: results.", readable=False)
    ] = Path("results"),
    jobs: options.Jobs = None,
) -> None:
    """Rebuild a paper's tables and give a verdict on each printed cell."""
    names = list(dict.fromkeys(name.lower() for name in papers or []))
    for name in names:
        if name not in PAPERS:
            raise unknown_name_error("paper", name, PAPERS)
    if not (names or all_papers):
        raise InputError(f"no paper is named. Give --all, or any of {', '.join(PAPERS)}.")

    from lifebayes.papers.reproduce import reproduce
    from lifebayes.report.writers import as_text

    with progress_bar() as progress:
        table = reproduce(PAPERS if all_papers else names, out, jobs, progress)
    print(as_text(table), end="")
    print_message(f"Start reading at {out / 'README.md'}, or open {out / 'index.html'}")
