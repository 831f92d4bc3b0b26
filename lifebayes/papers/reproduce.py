"""Rebuild and judge papers, and write their folders."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

from lifebayes.auditing.verdicts import judge
from lifebayes.inference.specification import Progress, silent
from lifebayes.io.storage import Content, output_folder
from lifebayes.papers.pages import Pages
from lifebayes.papers.paper import Paper
from lifebayes.papers.scoreboard import audits_in, scoreboard, scoreboard_files
from lifebayes.papers.stable import kept_picture, kept_texts
from lifebayes.report.table import Table
from lifebayes.simulation.workers import Local, Workers

T = TypeVar("T")

_LONG = "jabarali2024"  # 32,000 exact posteriors: nearly as much work as the other four together
_PAGES = ("README.md", "index.html")
_OF_A_PAPER = (*_PAGES, "ERRATA.md", "audit.csv", "table*.tex", "table*_grid.csv")


def _files(name: str, top: Path, workers: Workers, progress: Progress) -> dict[str, Content]:
    module, paper = import_module(f"lifebayes.papers.{name}"), Paper(name, workers, progress)
    companion = import_module(f"lifebayes.papers.{name}.errata")
    module.reproduce(paper)
    paper.figures = {key: kept_picture(top / name, one) for key, one in paper.figures.items()}
    pages = Pages(paper, module, companion, [judge(cell) for cell in paper.sheet])
    files: dict[str, Content] = {one.file: one.png for one in paper.figures.values()}
    files |= kept_texts(top / name, pages.texts())
    return {f"{name}/{file}": content for file, content in files.items()}


@dataclass
class _Shared:
    """Workers whose first run begins with other calls, so that its own fill the gaps they leave."""

    workers: Workers
    waiting: list[Callable[[], Any]]
    receive: Callable[[int, Any], None]

    @property
    def count(self) -> int:
        return self.workers.count

    def run(self, calls: Sequence[Callable[[], T]]) -> Iterator[tuple[int, T]]:
        others, self.waiting = self.waiting, []
        for index, result in self.workers.run([*others, *calls]):
            if index < len(others):
                self.receive(index, result)
            else:
                yield index - len(others), result


def reproduce(names: Sequence[str], top: Path, jobs: int | None, progress: Progress) -> Table:
    """The scoreboard covers every paper that the folder holds, rebuilt now or earlier.

    A short paper is one task for a worker. A long one runs here, and hands out its blocks.
    """
    short = [name for name in names if name != _LONG and len(names) > 2]
    expected = [*_PAGES, "verdicts.png", *(f"{n}/{file}" for n in names for file in _OF_A_PAPER)]
    with output_folder(top, expected) as folder:
        done = itertools.count(1)

        def write(index: int, files: dict[str, Content]) -> None:
            folder.write(f"reproduce {short[index]}", files)
            progress("papers", next(done), len(names))

        calls: list[Callable[[], Any]] = [partial(_files, n, top, Local(1), silent) for n in short]
        workers = _Shared(Local(Local(jobs).count), calls, write)
        for name in names:
            if name not in short:
                folder.write(f"reproduce {name}", _files(name, top, workers, progress))
        list(workers.run([]))
        audits = audits_in(top)
        folder.write("reproduce", scoreboard_files(top, audits))
    return scoreboard({name: audits[name] for name in names})
