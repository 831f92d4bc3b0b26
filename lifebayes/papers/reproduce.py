"""Rebuild and judge papers, and write their folders."""

from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from lifebayes.fitting.request import Progress
from lifebayes.papers.audit.verdicts import judge
from lifebayes.papers.pages import paper_files
from lifebayes.papers.paper import Paper
from lifebayes.papers.scoreboard import audits_in, scoreboard, scoreboard_files
from lifebayes.report.table import Table
from lifebayes.storage import exclusive, write_folder
from lifebayes.study.workers import Workers


def reproduce(names: Sequence[str], folder: Path, workers: Workers, progress: Progress) -> Table:
    """The scoreboard covers every paper that the folder holds, rebuilt now or earlier."""
    with exclusive(folder):
        for name in names:
            module, paper = (
                import_module(f"lifebayes.papers.{name}"),
                Paper(name, workers, progress),
            )
            module.reproduce(paper)
            judgements = [judge(cell) for cell in paper.sheet]
            write_folder(
                folder / name, paper_files(paper, module.CITATION, module.TITLES, judgements)
            )
        audits = audits_in(folder)
        write_folder(folder, scoreboard_files(audits))
    return scoreboard({name: audits[name] for name in names})
