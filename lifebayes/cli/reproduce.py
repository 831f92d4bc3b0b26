"""`lifebayes reproduce`."""

from pathlib import Path

import click

from lifebayes.cli.options import JOBS, PATH, option
from lifebayes.cli.terminal import progress, tell
from lifebayes.errors import InputError, unknown_name_error
from lifebayes.papers import PAPERS


@click.command(epilog=f"The papers are {', '.join(PAPERS)}.")
@click.argument("papers", nargs=-1, metavar="[PAPER]...")
@option("--all", "", "All five papers.", "every", is_flag=True)
@option("--out", "DIR", "Where results go. Default: results.", type=PATH, default="results")
@JOBS
def reproduce(papers: tuple[str, ...], every: bool, out: Path, jobs: int | None) -> None:
    """Rebuild a paper's tables and judge each printed cell."""
    names = [name.lower() for name in papers]
    for name in names:
        if name not in PAPERS:
            raise unknown_name_error("paper", name, PAPERS)
    if not (names or every):
        raise InputError(f"no paper is named. Give --all, or any of {', '.join(PAPERS)}.")

    from lifebayes.papers.reproduce import reproduce
    from lifebayes.report.writers import as_text

    with progress() as report:
        table = reproduce(PAPERS if every else list(dict.fromkeys(names)), out, jobs, report)
    print(as_text(table), end="")
    tell(f"Start reading at {out / 'README.md'}, or open {out / 'index.html'}")
