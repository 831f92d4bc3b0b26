"""Recomputes and judges the bundled papers in parallel, and writes their folders."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

from lifebayes.auditing.verdicts import judge
from lifebayes.inference.specification import Progress, silent
from lifebayes.io.config import Config
from lifebayes.io.files import bundled
from lifebayes.io.storage import Content, output_folder
from lifebayes.papers.manuscript import MANUSCRIPT, figure_files
from lifebayes.papers.overview import SUMMARY_FILE, overview_files, results_in, terminal_counts
from lifebayes.papers.pages import PaperFolder
from lifebayes.papers.paper import Paper
from lifebayes.papers.paper_file import PaperFile, load_paper
from lifebayes.papers.sections import FinishedStudy
from lifebayes.papers.unchanged_files import keep_unchanged_figure, keep_unchanged_texts
from lifebayes.report.table import Table
from lifebayes.simulation.workers import Local, Workers

T = TypeVar("T")

# This paper needs 32,000 exact posteriors, nearly as much work as the other four together.
_SLOWEST_PAPER = "jabarali2024"
_PAGES = ("README.md", "index.html")
# Before any work starts, the output folder checks that no user's file has one of these names.
_PAPER_FILES = (
    *_PAGES,
    "ERRATA.md",
    MANUSCRIPT,
    "audit.csv",
    SUMMARY_FILE,
    "table*.tex",
    "table*_grid.csv",
    "table*_as_published.csv",
)


@dataclass(frozen=True)
class _SharedStudyRunner:
    """Runs a bundled paper's sections. They share the studies with which its cells are judged."""

    paper: Paper
    progress: Progress
    jobs: int | None = 1

    def study(self, config: Config, source: Any, options: Mapping[str, Any]) -> FinishedStudy:
        return FinishedStudy(self.paper.results_of(Path(source).stem), is_shared=True)


def _run_sections(paper_file: PaperFile, paper: Paper) -> dict[str, str]:
    """Add the tables and figures of the paper file to `paper`, and return its CSV files."""
    files: dict[str, str] = {}
    with paper_file.in_its_folder():
        for section in paper_file.sections:
            output = section.run(_SharedStudyRunner(paper, paper.progress))
            paper.tables |= output.tables
            paper.figures |= output.figures
            files |= {name: str(text) for name, text in output.files.items()}
    return files


def _paper_files(name: str, out: Path, workers: Workers, progress: Progress) -> dict[str, Content]:
    """Recompute one paper, and return the contents of its files by their paths within `out`."""
    package = import_module(f"lifebayes.papers.{name}")
    paper = Paper(name, workers, progress)
    paper_file = load_paper(bundled(f"configs/{name}/paper.yml"))
    package.reproduce(paper)
    data_files = _run_sections(paper_file, paper)
    paper.figures = {
        key: keep_unchanged_figure(out / name, figure) for key, figure in paper.figures.items()
    }
    errata = import_module(f"lifebayes.papers.{name}.errata").errata(paper)
    judgements = [judge(cell) for cell in paper.sheet]
    folder = PaperFolder(paper_file, paper, package, package.summarize(paper), errata, judgements)
    files: dict[str, Content] = {**figure_files(paper.figures)}
    files |= keep_unchanged_texts(out / name, folder.text_files() | data_files)
    return {f"{name}/{file}": content for file, content in files.items()}


@dataclass
class _WorkersWithBacklog:
    """A pool of workers that puts a backlog of long tasks ahead of the first tasks it is given.

    The short tasks then fill the time that the long ones leave idle. The result of a task from the
    backlog is passed to `on_result` with its index.
    """

    workers: Workers
    backlog: list[Callable[[], Any]]
    on_result: Callable[[int, Any], None]

    @property
    def count(self) -> int:
        return self.workers.count

    def run(self, calls: Sequence[Callable[[], T]]) -> Iterator[tuple[int, T]]:
        backlog, self.backlog = self.backlog, []
        for index, result in self.workers.run([*backlog, *calls]):
            if index < len(backlog):
                self.on_result(index, result)
            else:
                yield index - len(backlog), result


def reproduce(names: Sequence[str], out: Path, jobs: int | None, progress: Progress) -> Table:
    """Rebuild the named papers in the folder `out`, and return their counts of reproduced cells.

    With more than two papers, each but the slowest is one task for a worker. Any other paper runs
    in this process, and gives its blocks of replicates to the workers. The overview covers every
    paper that the folder holds, whether it was rebuilt now or earlier.
    """
    whole_tasks = [name for name in names if name != _SLOWEST_PAPER and len(names) > 2]
    expected = [*_PAGES, "verdicts.png", *(f"{n}/{file}" for n in names for file in _PAPER_FILES)]
    out = out.absolute()  # The sections of a paper run in another directory.
    with output_folder(out, expected) as folder:
        finished = itertools.count(1)

        def write(index: int, files: dict[str, Content]) -> None:
            folder.write(f"reproduce {whole_tasks[index]}", files)
            progress("papers", next(finished), len(names))

        backlog: list[Callable[[], Any]] = [
            partial(_paper_files, name, out, Local(1), silent) for name in whole_tasks
        ]
        workers = _WorkersWithBacklog(Local(Local(jobs).count), backlog, write)
        for name in names:
            if name not in whole_tasks:
                folder.write(f"reproduce {name}", _paper_files(name, out, workers, progress))
        list(workers.run([]))  # Run the backlog, if no paper has done so.
        results = results_in(out)
        folder.write("reproduce", overview_files(out, results))
    return terminal_counts({name: results[name] for name in names})
