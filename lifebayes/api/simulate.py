"""The public function `lifebayes.simulate` and its result."""

import json
import platform
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from lifebayes.api.advice import reword_for_caller, rewording_errors
from lifebayes.api.data_frames import data_frame
from lifebayes.atomic_files import is_windows_device
from lifebayes.errors import InputError, pluralize
from lifebayes.io.config import RUN_FORMAT, Config, load_config
from lifebayes.io.storage import Content, output_folder, writing
from lifebayes.numerics.arrays import chunks
from lifebayes.progress import Progress, silent
from lifebayes.report.html import as_html, page
from lifebayes.report.study_page import study_report
from lifebayes.report.study_tables import study_table, summary_csv
from lifebayes.report.table import Table
from lifebayes.report.writers import as_text, table_files
from lifebayes.simulation.accumulator import Accumulator
from lifebayes.simulation.checkpoints import Checkpoints
from lifebayes.simulation.design import Design
from lifebayes.simulation.engine import Engine, is_precise
from lifebayes.simulation.replicates import Replicates
from lifebayes.simulation.resource_check import check_disk
from lifebayes.simulation.results import Results
from lifebayes.simulation.workers import Local, Workers
from lifebayes.version import __version__

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client
    from matplotlib.figure import Figure

_COPIED_BYTES = 2**20  # A large file is copied in pieces of this size.


@dataclass(frozen=True, repr=False)
class StudyResult:
    """The result of `simulate`. Printing it shows the study's tables.

    Attributes
    ----------
    summary : list of dict
        The rows of summary.csv.
    run : dict
        The contents of run.json: the resolved config, the seed, the versions of the libraries, and
        the counts of the replicates that gave no estimate.
    warnings : list of str
        Anything about the design or the run that needs attention.

    Examples
    --------
    >>> import lifebayes
    >>> result = lifebayes.simulate(
    ...     distribution="exponential", parameters={"rate": 2}, sample_sizes=[20], replicates=100
    ... )
    >>> result.run["seed"], result.summary[0]["target"]
    (0, 'rate')
    """

    _config: Config
    _results: Results
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def summary(self) -> list[dict[str, Any]]:
        """The rows of summary.csv. A value that does not exist is None."""
        return self._results.summary_rows()

    @cached_property
    def run(self) -> dict[str, Any]:
        """The contents of run.json."""
        versions = {"lifebayes": __version__, "python": platform.python_version()}
        versions |= {name: import_module(name).__version__ for name in ("numpy", "scipy")}
        # Strict JSON has no infinity, which a parameter's domain may hold.
        config = json.loads(json.dumps(self._config.resolved), parse_constant=str)
        record = {"format": RUN_FORMAT, "config": config, "seed": config["seed"]}
        return record | {"versions": versions, "failures": self._results.failures()}

    @property
    def _has_estimate(self) -> bool:
        return any(row.used for row in self._results.rows if row.measure == "mean")

    def to_pandas(self) -> "pd.DataFrame":
        """Return the summary as a data frame, with the rows and columns of summary.csv.

        Returns
        -------
        pandas.DataFrame
        """
        return data_frame(self.summary)

    def plot(self, file: str | Path | None = None, measure: str = "mse") -> "Figure":
        """Plot a measure against the sample size.

        Parameters
        ----------
        file : str or path, optional
            Also save the figure there, in the format that its suffix names.
        measure : str, default "mse"
            The measure to plot, such as "bias" or "coverage".

        Returns
        -------
        matplotlib.figure.Figure
        """
        from lifebayes.report.plots import save
        from lifebayes.report.study_plots import measure_figure

        figure = measure_figure(self._results, measure, self._config.resolved["title"])
        if file is not None:
            save(figure, Path(file))
        return figure

    @cached_property
    def _tables(self) -> dict[str, Table]:
        return {layout.name: study_table(self._results, layout) for layout in self._config.layouts}

    def _files(self) -> dict[str, Content]:
        """The contents of each output file, by its name."""
        files: dict[str, Content] = {"summary.csv": summary_csv(self._results)}
        files["run.json"] = json.dumps(self.run, indent=2) + "\n"
        for name, table in self._tables.items():
            files |= table_files(name, table)
        pictures = []
        if self._config.resolved["plots"]:
            from lifebayes.report.plots import embed_figure
            from lifebayes.report.study_plots import plotted_measures

            for measure in plotted_measures(self._config.design):
                pictures.append(embed_figure(f"{measure} against n", self.plot(measure=measure)))
                files[f"{measure}.png"] = pictures[-1].png
        report = study_report(self.run, list(self._tables.values()), self.warnings, pictures)
        return files | {"report.html": page(report)}

    def __reduce__(self) -> tuple[Any, ...]:
        # The design holds compiled formulas, so it is pickled as its config and built again.
        return _unpickled, (self._config.resolved, list(self._results.accumulators), self.warnings)

    def __repr__(self) -> str:
        return "\n".join(map(as_text, self._tables.values()))

    def _repr_html_(self) -> str:
        return "".join(map(as_html, self._tables.values()))


def _unpickled(
    resolved: dict[str, Any], accumulators: list[Accumulator], warnings: list[str]
) -> StudyResult:
    config = load_config(resolved)
    return StudyResult(config, Results(config.design, accumulators), warnings)


@contextmanager
def _workers(jobs: int | None, scheduler: "str | Client | None") -> Iterator[Workers]:
    if scheduler is None:
        yield Local(jobs)
    else:
        from lifebayes.simulation.cluster import connected

        with connected(scheduler) as cluster:
            yield cluster


def _file_names(config: Config) -> list[str]:
    """The files that a study will write, which the output folder checks before the run."""
    names = ["summary.csv", "run.json", "report.html"]
    names += [f"{one.name}.{kind}" for one in config.layouts for kind in ("csv", "md", "tex")]
    if config.resolved["plots"]:
        from lifebayes.report.study_plots import plotted_measures

        names += [f"{measure}.png" for measure in plotted_measures(config.design)]
    return [*names, "replicates.csv"] if config.resolved["keep_replicates"] else names


class _ReplicatesSpool:
    """Collects the lines of replicates.csv in an unnamed temporary file.

    The blocks of pooled cells arrive interleaved, so the place of each block is recorded, and the
    cells are put in order when the file is copied.
    """

    def __init__(self, design: Design, folder: Path) -> None:
        self._design, self._path = design, folder / "replicates.csv"
        with writing(folder):
            self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        self._blocks: list[tuple[int, int, int]] = []  # the cell, and the first and last offset

    def add(self, cell: int, rows: range, replicates: Replicates) -> None:
        from lifebayes.report.replicate_tables import csv_body

        design = self._design
        with writing(self._path):
            start = self._file.tell()
            texts = csv_body(design, design.cells[cell], rows, replicates)
            self._file.writelines(text.encode() for text in texts)
            self._file.flush()
            self._blocks.append((cell, start, self._file.tell()))

    def copy_to(self, file: IO[bytes]) -> None:
        from lifebayes.report.replicate_tables import csv_head

        file.write(csv_head(self._design).encode())
        for _, start, end in sorted(self._blocks):
            self._file.seek(start)
            for part in chunks(end - start, _COPIED_BYTES):
                file.write(self._file.read(part.stop - part.start))

    def close(self) -> None:
        with suppress(OSError):  # After the disk has filled, closing would raise a second error.
            self._file.close()


def _run(config: Config, engine: Engine) -> StudyResult:
    warnings, until = list(config.warnings), config.resolved["until"]
    if config.design.has_bayes_method:
        from lifebayes.simulation.sampler_warnings import short_chain_warnings

        warnings += short_chain_warnings(config.design)
    results = Results(config.design, engine.run(config.design, until))
    if until and not is_precise(results.rows, until):
        warnings.append(
            f"the wanted Monte Carlo error was not reached in {config.design.replicates:,} "
            "replicates. Raise replicates, which is the most that until may run."
        )
    for layout in config.layouts:
        if engine.checkpoints and is_windows_device(layout.name):
            warnings.append(
                f"Windows reserves the name {layout.name!r}, so the files of that table cannot be "
                "copied there. Give the table another name."
            )
    if engine.checkpoints and engine.checkpoints.damaged:
        damaged = pluralize(engine.checkpoints.damaged, "damaged checkpoint")
        warnings.append(f"{damaged} had to be recomputed.")
    return StudyResult(config, results, [reword_for_caller(warning) for warning in warnings])


def _run_into(folder: Path, config: Config, workers: Workers, progress: Progress) -> StudyResult:
    """Run a study with checkpoints in `folder`, and write its files there at the end."""
    design, sink = config.design, None
    kept: dict[str, Content] = {}
    with output_folder(folder, _file_names(config)) as out, ExitStack() as stack:
        checkpoints = Checkpoints(folder, design)
        if config.resolved["keep_replicates"]:
            check_disk(folder, len(design.cells) * len(design.estimator_keys) * design.replicates)
            spool = stack.enter_context(closing(_ReplicatesSpool(design, folder)))
            sink, kept["replicates.csv"] = spool.add, spool.copy_to
        result = _run(config, Engine(workers, checkpoints, sink, progress))
        progress("writing the results", 1, 1)
        out.write("simulate", result._files() | kept)
        checkpoints.discard()
    return result


@rewording_errors()
def simulate(
    config: str | Path | Mapping[str, Any] | None = None,
    *,
    out: str | Path | None = None,
    jobs: int | None = None,
    scheduler: "str | Client | None" = None,
    progress: Progress | None = None,
    **keys: Any,
) -> StudyResult:
    """Run a Monte Carlo study of estimators.

    Parameters
    ----------
    config : str, path or mapping, optional
        A YAML config, the run.json of an earlier study, or a mapping with the same keys.
    out : str or path, optional
        The folder for the files that `lifebayes simulate` writes. An interrupted run resumes from
        its checkpoints there. By default nothing is written.
    jobs : int, optional
        The number of worker processes, or -1 for all cores. By default a study starts in this
        process, and moves to all cores if it lasts. The results do not depend on it.
    scheduler : str or distributed.Client, optional
        Run on a Dask cluster: give its scheduler's address, or a client, which stays open.
    progress : callable, optional
        Called as ``progress(task, done, total)`` with a description and two amounts of work.
    **keys
        Any key of a config, such as ``replicates=200``. It overrides the value in `config`.

    Returns
    -------
    StudyResult
        The performance measures of each estimator, with their Monte Carlo standard errors.

    Raises
    ------
    InputError
        If the config or an option cannot be used. The message gives the key and the remedy.

    Examples
    --------
    >>> import lifebayes
    >>> result = lifebayes.simulate(
    ...     distribution="exponential", parameters={"rate": 2}, sample_sizes=[20], replicates=100
    ... )
    >>> result.summary[0]["measure"], result.summary[0]["used"]
    ('mean', 100)
    """
    loaded = load_config(config, **keys)
    if loaded.resolved["keep_replicates"] and out is None:
        raise InputError("keep_replicates writes to a folder. Name one with --out.")
    with _workers(jobs, scheduler) as workers:
        if out is not None:
            return _run_into(Path(out), loaded, workers, progress or silent)
        return _run(loaded, Engine(workers, progress=progress or silent))
