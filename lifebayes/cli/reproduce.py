"""`lifebayes reproduce`: build a paper's tables and figures, or rebuild the bundled papers."""

from pathlib import Path
from typing import Annotated

import typer

from lifebayes.cli import completion, options
from lifebayes.cli.options import argument, flag, option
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
    all_papers: Annotated[bool, flag("--all", "Rebuild all five bundled papers.")] = False,
    out: Annotated[
        Path | None,
        option(
            "DIR",
            "The output folder. Default: <file>-results, or results for the bundled papers.",
            readable=False,
        ),
    ] = None,
    jobs: options.Jobs = None,
    pdf: Annotated[bool, flag("--pdf", "Also compile paper.tex, with pdflatex.")] = False,
) -> None:
    """Build a paper's tables and figures from a YAML file, or check a published paper's.

    After an interruption, the same command resumes.
    """
    given = list(dict.fromkeys(papers or []))
    files = [name for name in given if Path(name).suffix.lower() in (".yaml", ".yml")]
    if files and (len(given) > 1 or all_papers):
        raise InputError(f"a paper file has an output folder of its own. Give {files[0]} alone.")
    if files:
        _build(files, out or options.default_folder(files[0], "results"), jobs, pdf)
        return

    names = list(dict.fromkeys(name.lower() for name in given))
    for name in names:
        if name not in PAPERS:
            raise InputError(f"{unknown_name_error('paper', name, PAPERS)} Or give a .yaml file.")
    if not (names or all_papers):
        raise InputError(
            f"no paper is named. Give a paper file, --all, or any of {', '.join(PAPERS)}."
        )
    _build(list(PAPERS) if all_papers else names, out or Path("results"), jobs, pdf)


def _build(sources: list[str], out: Path, jobs: int | None, pdf: bool) -> None:
    """Build a paper file or some bundled papers, and report the outcome."""
    with progress_bar() as progress:
        from lifebayes.papers.build import build_papers
        from lifebayes.papers.overview import PaperResult, terminal_counts
        from lifebayes.report.writers import as_text, wrapped

        try:
            built = build_papers(sources, out, jobs, progress, pdf=pdf)
        except KeyboardInterrupt:
            print_message("Interrupted. Finished work is saved, and the same command resumes.")
            raise typer.Exit(options.EXIT_INTERRUPTED) from None
    if "" in built:  # a user's paper
        print(as_text(built[""].contents), end="")
        for result, counts in built[""].audits:
            print(wrapped(f"{result.name}: {result.outcome}. {counts}"))
        for warning in built[""].warnings:
            print_message(f"Warning: {warning}")
        other_file = "paper.pdf" if pdf else "paper.tex"
    else:
        results = {name: PaperResult.of(paper) for name, paper in built.items()}
        print(as_text(terminal_counts(results)), end="")
        other_file = "README.md"
    if any(paper.is_resumed for paper in built.values()):
        print_message("Resumed from the work that an earlier run had saved.")
    print_message(f"Open {out / 'index.html'}, or {out / other_file}")
