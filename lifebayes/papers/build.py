"""Run paper files, whether a user's or the bundled ones, and write their folders.

A bundled paper also has a "procedure": a Python package that recomputes the numbers which the paper
prints (see `procedure.py`). It runs before the sections of the paper file.
"""

import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import lifebayes
from lifebayes.inference.specification import Progress, silent
from lifebayes.io.config import Config
from lifebayes.io.files import bundled
from lifebayes.io.storage import Folder, output_folder
from lifebayes.papers import PAPERS, overview
from lifebayes.papers.checkpoints import Checkpoints, ResumingWorkers
from lifebayes.papers.manuscript import MANUSCRIPT, compiled, find_pdflatex
from lifebayes.papers.pages import PAGES, BuiltPaper, built_paper
from lifebayes.papers.paper_file import PaperFile, load_paper
from lifebayes.papers.procedure import Paper
from lifebayes.papers.sections import STUDY_DATA_FILES, FinishedStudy
from lifebayes.papers.unchanged_files import keep_unchanged_figure, keep_unchanged_texts
from lifebayes.simulation.accumulator import Accumulator
from lifebayes.simulation.results import Results
from lifebayes.simulation.workers import Local, Workers

T = TypeVar("T")

PDF = "paper.pdf"
# This paper needs 32,000 exact posteriors, nearly as much work as the other four together.
_SLOWEST_PAPER = "jabarali2024"


@dataclass(frozen=True)
class PaperJob:
    """A paper file to build in the output folder `out`.

    A bundled paper has a `name`, which is that of its subfolder. A user's paper has none.
    """

    path: Path
    out: Path
    name: str = ""

    @property
    def folder(self) -> Path:
        return self.out / self.name

    def checkpoints(self) -> Checkpoints:
        return Checkpoints(self.out / ".checkpoints" / (self.name or "paper"))


@dataclass(frozen=True)
class _SectionRunner:
    """Gives a section its workers, its checkpoints and the results of the paper's procedure."""

    checkpoints: Checkpoints
    jobs: int | None
    workers: Workers
    progress: Progress
    procedure: Paper | None

    def load_or_compute(self, inputs: bytes, compute: Callable[[], T]) -> T:
        return self.checkpoints.load_or_compute(inputs, compute)

    def study(self, config: Config, options: Mapping[str, Any]) -> FinishedStudy:
        results = self.procedure.results_of(config) if self.procedure else None
        if results:
            return FinishedStudy(results, is_shared=True)
        inputs = repr(config.resolved).encode()
        # The suffix gives the folder of the unfinished study a different name from the checkpoint
        # of its finished result.
        study_folder = self.checkpoints.path(inputs + b"/")
        accumulators, files, warnings = self.load_or_compute(
            inputs, partial(self._simulate, config, options, study_folder)
        )
        return FinishedStudy(Results(config.design, accumulators), files, warnings)

    def _simulate(
        self, config: Config, options: Mapping[str, Any], out: Path
    ) -> tuple[list[Accumulator], dict[str, bytes], list[str]]:
        """Run a study. It saves each block of replicates in `out`, and resumes from there."""
        if out.exists():
            self.checkpoints.reused += 1
        options = {"jobs": self.jobs, **options}
        # The section draws its own figures, for print.
        result = lifebayes.simulate(
            config.resolved, out=out, plots=False, progress=self.progress, **options
        )
        paths = (out / name for name in STUDY_DATA_FILES)
        files = {path.name: path.read_bytes() for path in paths if path.exists()}
        shutil.rmtree(out, ignore_errors=True)
        return list(result._results.accumulators), files, result.warnings


def _run_sections(job: PaperJob, paper: PaperFile, runner: _SectionRunner) -> BuiltPaper:
    """Run the paper's procedure if it has one, and then its sections."""
    # For the progress display, a procedure counts as much as all the sections together.
    steps = len(paper.sections)
    procedure_steps = steps if paper.procedure else 0

    def progress_of(name: str, first_step: int, count: int) -> Progress:
        def report(task: str, done: float, total: float) -> None:
            position = first_step + count * (done / total if total else 0)
            runner.progress(f"{name}: {task}", position, procedure_steps + steps)

        report("starting", 0, 1)
        return report

    procedure = None
    if paper.procedure:
        procedure = Paper(paper.procedure, runner.workers, progress_of("procedure", 0, steps))
        procedure.reproduce()
    outputs = []
    for index, section in enumerate(paper.sections):
        progress = progress_of(section.name, procedure_steps + index, 1)
        outputs.append(section.run(replace(runner, progress=progress, procedure=procedure)))
    if job.name:
        for output in outputs:
            for name, figure in output.figures.items():
                output.figures[name] = keep_unchanged_figure(job.folder, figure)
    if procedure:
        paper = replace(paper, abstract=procedure.filled(paper.abstract))
    return built_paper(paper, outputs, job.name)


def _build(
    job: PaperJob, paper: PaperFile, jobs: int | None, workers: Workers, progress: Progress
) -> BuiltPaper:
    """Compute the files of one paper, from whatever an interrupted run has saved."""
    checkpoints = job.checkpoints()
    runner = _SectionRunner(
        checkpoints, jobs, ResumingWorkers(workers, checkpoints), progress, None
    )
    with paper.in_its_folder():
        built = checkpoints.load_or_compute(
            paper.inputs(), partial(_run_sections, job, paper, runner)
        )
    return replace(built, is_resumed=checkpoints.reused > 0)


def _build_in_worker(job: PaperJob) -> BuiltPaper:
    return _build(job, load_paper(job.path), 1, Local(1), silent)


def _write(job: PaperJob, built: BuiltPaper, folder: Folder, *, pdf: bool) -> None:
    """Write the files of a paper. They are all in place before pdflatex is tried."""
    files = dict(built.files)
    if job.name:
        files[overview.SUMMARY_FILE] = overview.PaperResult.of(built).to_json()
        files |= keep_unchanged_texts(job.folder, files)

    def write() -> None:
        paths = {Path(job.name, name).as_posix(): content for name, content in files.items()}
        folder.write(f"reproduce {job.name or 'paper'}", paths)

    write()
    if pdf:
        # The files are written again with the PDF, so a failure of pdflatex loses no result.
        files[PDF] = compiled(files)
        write()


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


def _expected_files(job: PaperJob, paper: PaperFile, *, pdf: bool) -> list[str]:
    """Return the files that may be written, which the output folder checks before any work."""
    names = [MANUSCRIPT, *PAGES, *(name for one in paper.sections for name in one.expected_files())]
    if pdf:
        names.append(PDF)
    if not job.name:
        return names
    return [*overview.FILES, *(f"{job.name}/{name}" for name in (*names, overview.SUMMARY_FILE))]


def build_papers(
    sources: Sequence[str], out: Path, jobs: int | None, progress: Progress, *, pdf: bool = False
) -> dict[str, BuiltPaper]:
    """Build one paper file, or some bundled papers by name, in the folder `out`.

    Work is saved as it is finished, so that the same call resumes after an interruption. With
    `pdf`, each paper.tex is also compiled. The result has a user's paper under the name "".

    With more than two papers and several workers, each paper but the slowest is one task for a
    worker. Any other paper runs in this process, and gives its blocks of replicates to the workers.
    """
    if pdf:
        find_pdflatex()
    root = out.absolute()  # The sections of a paper run in another directory.
    papers: dict[PaperJob, PaperFile] = {}
    for source in sources:
        job = PaperJob(Path(source), root)
        if source in PAPERS:
            job = PaperJob(bundled(f"configs/{source}/paper.yml"), root, source)
        papers[job] = load_paper(job.path)
    expected = [name for job in papers for name in _expected_files(job, papers[job], pdf=pdf)]
    inputs = [path for paper in papers.values() for path in paper.input_files()]
    pool = Local(jobs)
    built_by_workers = []
    if len(papers) > 2 and pool.count > 1:
        built_by_workers = [job for job in papers if job.name != _SLOWEST_PAPER]
        # An explicit number of workers starts them at once, without first timing the work.
        pool = Local(pool.count)

    finished: dict[PaperJob, BuiltPaper] = {}

    def report(name: str, task: str, done: float, total: float) -> None:
        progress(f"{name} {task}".strip(), len(finished) + done / total, len(papers))

    # A paper from the backlog may be written while the current directory is that of another.
    with output_folder(root if built_by_workers else out, expected, inputs) as folder:

        def finish(job: PaperJob, built: BuiltPaper) -> None:
            finished[job] = built
            report(job.name, "compiling" if pdf else "writing", 0, 1)
            _write(job, built, folder, pdf=pdf)

        workers = _WorkersWithBacklog(
            pool,
            [partial(_build_in_worker, job) for job in built_by_workers],
            lambda index, built: finish(built_by_workers[index], built),
        )
        for job, paper in papers.items():
            if job not in built_by_workers:
                finish(job, _build(job, paper, jobs, workers, partial(report, job.name)))
        list(workers.run([]))  # Run the backlog, if no paper has done so.
        if any(job.name for job in papers):
            # The overview also covers the papers that earlier runs have put in the folder.
            folder.write("reproduce", overview.overview_files(out, overview.results_in(out)))
        for job in papers:
            job.checkpoints().discard()
    return {job.name: finished[job] for job in papers}
