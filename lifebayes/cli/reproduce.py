"""`lifebayes reproduce`: build a paper's tables and figures, or rebuild the bundled papers."""

from pathlib import Path
from typing import Annotated

import typer

from lifebayes.cli import completion, options
from lifebayes.cli.options import argument, option
from lifebayes.cli.terminal import print_message, progress_bar
from lifebayes.errors import InputError, unknown_name_error
from lifebayes.papers import PAPERS

EXAMPLES = options.examples("lifebayes reproduce paper.yaml --pdf", "lifebayes reproduce --all")


def reproduce(
    papers: Annotated[
        list[str] | None,
        argument(
            "PAPER",
            f"A paper file, which 'lifebayes init --paper' writes; or any of {', '.join(PAPERS)}.",
            autocompletion=completion.paper_names,
        ),
    ] = None,
    all_papers: Annotated[
        bool, typer.Option("--all", help="Rebuild all five bundled papers.")
    ] = False,
    out: Annotated[
        Path | None,
        option(
            "DIR",
            "The output folder. Default: <file>-results, or results for the bundled papers.",
            readable=False,
        ),
    ] = None,
    jobs: options.Jobs = None,
    pdf: Annotated[
        bool, typer.Option("--pdf", help="Also compile a paper file's paper.tex, with pdflatex.")
    ] = False,
) -> None:
    """Build a paper's tables and figures from a YAML file, or check a published paper's.

    After an interruption, the same command resumes a paper file.
    """
    given = list(dict.fromkeys(papers or []))
    files = [name for name in given if Path(name).suffix.lower() in (".yaml", ".yml")]
    if files and (len(given) > 1 or all_papers):
        raise InputError(f"a paper file has an output folder of its own. Give {files[0]} alone.")
    if files:
        _build_file(files[0], out or options.default_folder(files[0], "results"), jobs, pdf)
        return

    names = list(dict.fromkeys(name.lower() for name in given))
    for name in names:
        if name not in PAPERS:
            raise InputError(f"{unknown_name_error('paper', name, PAPERS)} Or give a .yaml file.")
    if not (names or all_papers):
        raise InputError(
            f"no paper is named. Give a paper file, --all, or any of {', '.join(PAPERS)}."
        )
    if pdf:
        raise InputError("--pdf is for a paper file. Run pdflatex on a bundled paper's paper.tex.")
    _rebuild_bundled(list(PAPERS) if all_papers else names, out or Path("results"), jobs)


def _build_file(file: str, out: Path, jobs: int | None, pdf: bool) -> None:
    from lifebayes.papers.build import build_paper
    from lifebayes.report.writers import as_text, wrapped

    with progress_bar() as progress:
        try:
            built = build_paper(file, out, jobs, progress, pdf=pdf)
        except KeyboardInterrupt:
            print_message("Interrupted. Finished work is saved, and the same command resumes.")
            raise typer.Exit(options.EXIT_INTERRUPTED) from None
    print(as_text(built.contents), end="")
    for verdict in built.verdicts:
        print(wrapped(verdict))
    if built.resumed:
        print_message(f"Resumed. An earlier run had finished: {', '.join(built.resumed)}.")
    for warning in built.warnings:
        print_message(f"Warning: {warning}")
    print_message(f"Open {out / 'index.html'}, or {out / ('paper.pdf' if pdf else 'paper.tex')}")


def _rebuild_bundled(names: list[str], out: Path, jobs: int | None) -> None:
    from lifebayes.papers.reproduce import reproduce
    from lifebayes.report.writers import as_text

    with progress_bar() as progress:
        table = reproduce(names, out, jobs, progress)
    print(as_text(table), end="")
    print_message(f"Start reading at {out / 'README.md'}, or open {out / 'index.html'}")
