"""The public function `lifebayes.audit`, and its result."""

import math
import re
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field, fields, replace
from functools import partial
from html import escape
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lifebayes.api.advice import reword_for_caller, rewording_errors
from lifebayes.api.data_frames import data_frame
from lifebayes.api.fit_data import DataOptions
from lifebayes.api.fit_options import Choices, Settings, by_parameter, choice_list
from lifebayes.auditing.cell_text import finding_text
from lifebayes.auditing.fits import conclusions
from lifebayes.auditing.parse import fit_headings
from lifebayes.auditing.parse.aligned_text import grid_by_position
from lifebayes.auditing.parse.fit_rows import FitRows
from lifebayes.auditing.parse.fit_table import read_items
from lifebayes.auditing.parse.glossary import Glossary
from lifebayes.auditing.parse.study_table import read_entries
from lifebayes.auditing.report import audit_report
from lifebayes.auditing.result import AuditOutcome
from lifebayes.auditing.studies.audit_simulation import audit_simulation
from lifebayes.auditing.verdicts import counts
from lifebayes.bayes.losses.catalogue import loss as named_loss
from lifebayes.errors import InputError, excerpt, in_file, unknown_name_error
from lifebayes.inference.results import finite_or_none
from lifebayes.inference.specification import Progress, silent
from lifebayes.io.config import load_config
from lifebayes.io.data import ReadOptions
from lifebayes.io.files import decode, display_name, locate, read_bytes
from lifebayes.io.grid import Grid, from_text, from_workbook
from lifebayes.io.markup_tables import latex_caption
from lifebayes.io.numbers import StoredNumber
from lifebayes.io.storage import output_folder
from lifebayes.io.workbooks import is_workbook
from lifebayes.report import html
from lifebayes.report.writers import as_csv, as_markdown, as_text, markdown_paragraph, wrapped
from lifebayes.simulation.workers import Local, Workers

if TYPE_CHECKING:
    import pandas as pd

_FILES = ("audit.csv", "audit.md", "report.html")
MAX_TABLE_BYTES = 10_000_000  # A printed table is far smaller, so a larger file is a mistake.
_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_READ_OPTIONS = {one.name for one in fields(ReadOptions)} - {"covariates"}
DATA_KEYWORDS = sorted(
    _READ_OPTIONS | {one.name for one in fields(DataOptions)} - {"data", "options"}
)
# Recognises a study config by these keys, in a file whose name does not tell.
_CONFIG = re.compile(rb"""(^|[{,])\s*["']?(sample_sizes|designs|parameters)["']?\s*:""", re.M)

# Matches a line of headings that stand far apart, unless it is a title.
_SPANNING_HEADINGS = re.compile(r"(?!table\b).*\S   +\S", re.I)


@dataclass(frozen=True, repr=False)
class AuditResult:
    """The verdict on each printed cell, and the findings behind the verdicts.

    Printing the result shows its summary and tables, which a notebook displays as HTML.

    Attributes
    ----------
    summary : str
        The outcome in a few plain sentences, which can be quoted in a review.
    cells : list of dict
        The rows of audit.csv, one for each printed number.
    findings : list of dict
        The findings, each with a `name`, a `text` and a number of `cells`.
    counts : dict
        The number of cells with each verdict.
    notes : list of str
        How the table was read, and whether more cells disagree than chance allows.

    Examples
    --------
    >>> import lifebayes
    >>> table = "Model,rate,AIC\\nExponential,0.4000,17.330"
    >>> lifebayes.audit([1, 2, 3, 4], table).counts["match"]
    2
    """

    _outcome: AuditOutcome
    _written: list[Path] = field(default_factory=list)

    @property
    def summary(self) -> str:
        """The outcome in a few plain sentences, which can be quoted in a review."""
        return reword_for_caller(self._outcome.summary)

    @property
    def cells(self) -> list[dict[str, Any]]:
        """The rows of audit.csv. `printed` stays text, and a missing number is None."""
        outcome = self._outcome
        rows = []
        for shown, judgement in zip(outcome.shown, outcome.judgements, strict=True):
            printed, computed = judgement.cell.printed, judgement.cell.computed
            value = finite_or_none(computed.reported)
            low, high = computed.ordinary_range(printed)
            added = {
                "computed": value,
                "mcse": None if value is None else finite_or_none(computed.mcse),
                "z": finite_or_none(computed.z(printed)),
                "verdict": judgement.verdict,
                "finding": judgement.finding.name if judgement.finding else "",
                "as_published": finite_or_none(judgement.as_published),
                "range_low": finite_or_none(low),
                "range_high": finite_or_none(high),
                "cause": judgement.cause,
            }
            rows.append({name: shown[name] for name in outcome.given} | added)
        return rows

    def to_pandas(self) -> "pd.DataFrame":
        """Return `cells` as a data frame, with a row for each printed number. This needs pandas."""
        return data_frame(self.cells)

    @property
    def findings(self) -> list[dict[str, Any]]:
        """The findings, each with a `name`, a `text` and the number of `cells` it concerns.

        That number is 0 for a conclusion about the whole table.
        """
        n_cells = {
            finding: verdicts.total() for finding, verdicts in self._outcome.findings.items()
        }
        n_cells |= dict.fromkeys(self._outcome.conclusions, 0)
        return [{"name": f.name, "text": finding_text(f), "cells": n} for f, n in n_cells.items()]

    @property
    def counts(self) -> dict[str, int]:
        """The number of cells with each verdict."""
        return counts(self._outcome.judgements)

    @property
    def notes(self) -> list[str]:
        """How the table was read, and whether more cells disagree than chance allows."""
        return [reword_for_caller(note) for note in self._outcome.notes]

    def _files(self) -> dict[str, str]:
        outcome = self._outcome
        report = audit_report(outcome.title, outcome.judgements, outcome.tables)
        page = html.page(replace(report, parts=[outcome.summary, *report.parts]))
        markdown = [f"{markdown_paragraph(outcome.summary)}\n", *map(as_markdown, outcome.tables)]
        return dict(zip(_FILES, (as_csv(outcome.table), "\n".join(markdown), page), strict=True))

    def __repr__(self) -> str:
        return "\n".join([f"{wrapped(self.summary)}\n", *map(as_text, self._outcome.tables)])

    def _repr_html_(self) -> str:
        return f"<p>{escape(self.summary)}</p>" + "".join(map(html.as_html, self._outcome.tables))


def _is_path(given: Any) -> bool:
    """Return whether an argument names a file. Several lines, or HTML, are pasted text."""
    if isinstance(given, str):
        return "\n" not in given and not given.startswith("<table")
    return isinstance(given, PathLike)


def _is_config(given: Any) -> bool:
    """Return whether the first argument of `audit` is a study config and not a data set."""
    if not _is_path(given):
        return isinstance(given, Mapping) and bool({"distribution", "sample_sizes"} & set(given))
    if str(given) == "-" or Path(given).suffix.lower() in (".yaml", ".yml", ".json"):
        return True
    try:
        if not (path := locate(given)).is_file():
            return path.exists()  # a pipe can be read only once, so it is taken as a config
        with path.open("rb") as file:
            return bool(_CONFIG.search(file.read(100_000)))
    except (OSError, ValueError):
        return False


def _has_labels(index: Any) -> bool:
    """Whether a frame's index is more than the numbers of its rows."""
    return any(index.names) or index.dtype.kind != "i"


def _unindexed(frame: Any) -> list[list[Any]]:
    """Return the rows of a data frame, with its index as the first columns."""
    levels = frame.index.names
    labels = (label if len(levels) > 1 else (label,) for label in frame.index)
    rows = zip(labels, frame.itertuples(index=False), strict=True)
    return [[*levels, *frame.columns], *([*label, *row] for label, row in rows)]


def _grid_of_text(text: str) -> Grid:
    """Split text into cells, keeping a LaTeX caption and the headings that span columns."""
    grid = from_text(text)
    if caption := latex_caption(text):
        return replace(grid, rows=[[f"Table: {caption}"], *grid.rows], lines=[1, *grid.lines])
    is_aligned = grid.delimiter == "\t" and "\t" not in text
    if is_aligned and any(len(row) == 1 and _SPANNING_HEADINGS.match(row[0]) for row in grid.rows):
        # The reader of data files keeps such a line whole, as it would a title.
        lines = text.split("\n")
        grid = replace(grid, rows=[lines[k - 1].split() for k in grid.lines], delimiter=None)
    return (grid.delimiter is None and grid_by_position(text)) or grid


def read_printed_table(printed: Any, sheet: str | None = None) -> Grid:
    """Read a file, pasted text, a data frame, a dict of columns, or a list of rows or dicts."""
    if isinstance(printed, str | PathLike):
        name, text = _table_name(printed), str(printed)
        if _is_path(printed):
            content = read_bytes(text, MAX_TABLE_BYTES)
            if is_workbook(content):
                with in_file(name):
                    return from_workbook(content, sheet)
            text = decode(content, name)
        with in_file(name):
            if len(text) > MAX_TABLE_BYTES:
                raise InputError(f"it exceeds {MAX_TABLE_BYTES // 10**6} MB. Audit it in parts.")
            return _grid_of_text(text)
    rows: list[Any]
    try:
        if hasattr(printed, "itertuples") and _has_labels(printed.index):
            printed = _unindexed(printed)
        if isinstance(printed, Mapping) or hasattr(printed, "columns"):
            names = list(printed if isinstance(printed, Mapping) else printed.columns)
            rows = [names, *zip(*(printed[name] for name in names), strict=True)]
        else:
            rows = list(printed)
            if rows and isinstance(rows[0], Mapping):
                names = list(dict.fromkeys(name for row in rows for name in row))
                rows = [names, *([row.get(name) for name in names] for row in rows)]
        texts = [[_text(cell) for cell in row] for row in rows]
    except (TypeError, ValueError, AttributeError):
        raise InputError(
            f"{excerpt(printed)} is not a table. Give a path, a data frame or a list of rows."
        ) from None
    return Grid(texts, list(range(1, len(texts) + 1)), "")


def _text(cell: Any) -> str:
    """Return a cell as text. A float becomes a `StoredNumber`, having lost trailing zeros."""
    if cell is None or isinstance(cell, float):
        return "" if cell is None or math.isnan(cell) else StoredNumber(cell)
    return " ".join(map(str, cell)).strip() if isinstance(cell, tuple) else str(cell).strip()


def _prepare_simulation(
    source: Any,
    printed: Any,
    sheet: str | None,
    glossary: Glossary,
    workers: Workers,
    progress: Progress,
) -> Callable[[], AuditOutcome]:
    """Read a config and its printed table, and return the function that runs the audit."""
    config, grid = load_config(source), read_printed_table(printed, sheet)
    with in_file(_table_name(printed)):
        entries, notes = read_entries(grid, config, glossary)
    return partial(audit_simulation, config, entries, notes, workers, progress)


def _prepare_fits(
    source: Any,
    printed: Any,
    sheet: str | None,
    glossary: Glossary,
    data_options: dict[str, Any],
    bayes: tuple[Settings, Choices],
    progress: Progress,
) -> Callable[[], AuditOutcome]:
    """Read a data set and its printed table, and return the function that runs the audit.

    `bayes` holds the keywords `prior` and `loss`.
    """
    prior, loss = bayes
    priors = by_parameter("--prior", prior, "--prior 'theta=gamma(2, 1)'") if any(bayes) else None
    losses = [named_loss(name) for name in choice_list(loss) or ["self"]]
    if sheet and not str(printed).lower().endswith(_WORKBOOKS):
        # The table is not a workbook, so the sheet must be that of the data.
        data_options["sheet"], sheet = sheet, None
    names = _READ_OPTIONS & set(data_options)
    options = ReadOptions.of(**{name: data_options.pop(name) for name in names})
    data, grid = (
        DataOptions(source, options, **data_options).load(),
        read_printed_table(printed, sheet),
    )
    folder = Path(printed).parent if _is_path(printed) else Path()
    how_read = "; ".join([f"{data.observations.n:,} units", *data.notes]).removesuffix(".")
    data_notes = [f"The data: {how_read}.", *data.warnings]
    reader = FitRows(
        data.observations, glossary, folder, progress, priors, losses, notes=data_notes
    )
    with in_file(_table_name(printed)):
        items, table_notes = read_items(grid, glossary, folder, losses)
        rows = reader.of(items)
    title = f"Audit of the fits to {data.source}"
    return partial(
        conclusions.audit_fit_table, title, rows, reader.shown, reader.notes + table_notes
    )


def printed_methods(printed: str, meanings: Any, loss: Choices) -> set[str]:
    """Return the methods that the rows of a table of fits name, with "" for a row without one.

    `meanings` and `loss` are the keywords `map` and `loss` of `audit`. A method that is not known
    is left out, because the audit itself reports it.
    """
    glossary, grid = Glossary.of(meanings), read_printed_table(printed)
    losses = [named_loss(name) for name in choice_list(loss) or ["self"]]
    with in_file(_table_name(printed)):
        items, _ = read_items(grid, glossary, Path(printed).parent, losses)
    methods = set()
    for name in {glossary(item.method) for item in items}:
        if not name:
            methods.add("")
        elif estimator := fit_headings.estimator(name, losses):
            methods.add(estimator[0])
    return methods


def _table_name(printed: Any) -> str:
    return display_name(printed) if _is_path(printed) else "printed"


def prepare_audit(
    source: Any, printed: Any, options: Mapping[str, Any], workers: Workers, progress: Progress
) -> Callable[[], AuditOutcome]:
    """Read and check the input of an audit, and return the function that runs it on `workers`.

    `options` holds the keywords of `audit` that say how the data and the table are read.
    """
    reading = dict(options)
    glossary = Glossary.of(reading.pop("map", None))
    sheet, prior, loss = (reading.pop(name, None) for name in ("sheet", "prior", "loss"))
    reading = {word: value for word, value in reading.items() if value is not None}
    if unknown := reading.keys() - set(DATA_KEYWORDS):
        raise unknown_name_error("keyword", min(unknown), DATA_KEYWORDS)
    if _is_config(source):
        if prior or loss:
            raise InputError(
                "--prior and --loss apply only to a data set. For a simulation, give priors and "
                "losses in the config."
            )
        if reading:
            raise InputError(
                f"--{min(reading).replace('_', '-')} applies only to a data set. Leave it out."
            )
        return _prepare_simulation(source, printed, sheet, glossary, workers, progress)
    return _prepare_fits(source, printed, sheet, glossary, reading, (prior, loss), progress)


@rewording_errors()
def audit(
    config_or_data: Any,
    printed: Any,
    *,
    out: str | Path | None = None,
    jobs: int | None = None,
    map: Mapping[str, str] | list[str] | str | None = None,
    sheet: str | None = None,
    prior: Settings = None,
    loss: Choices = None,
    progress: Progress | None = None,
    **reading: Any,
) -> AuditResult:
    """Recompute a printed table, and give a verdict on each of its numbers.

    The keywords are the options of the command `lifebayes audit`.

    Parameters
    ----------
    config_or_data : path, dict, array_like or data frame
        For a simulation table, the study's config as `simulate` takes it. For a table of fits, the
        data as `fit` takes them.
    printed : path, str, data frame, dict or list of rows
        The printed table. A string of several lines is taken as pasted text. Give the numbers as
        text, because trailing zeros show how they were rounded.
    out : path, optional
        A folder for audit.csv, audit.md and report.html. Without it, nothing is written.
    jobs : int, optional
        The number of worker processes for a simulation.
    map : dict, str or list of str, optional
        The meanings of words in the table that are not recognised, as in ``{"AvB": "bias"}``. The
        meaning "skip" leaves a row or a column out.
    sheet : str, optional
        The sheet of the workbook that holds the table or, if the table is not in one, the data.
    prior : dict, str or list of str, optional
        For Bayes estimates in a table of fits, the prior of each parameter as `fit` takes it, as in
        ``{"rate": "gamma(2, 1)"}``. A parameter without one has a flat prior.
    loss : str or list of str, optional
        The loss of those estimates, where the table does not name it or its constants. The default
        is squared error.
    progress : callable, optional
        A function that is called with the name of a task, the work done and the total work.
    **reading
        The keywords with which `fit` reads its data, such as `column` and `records`.

    Returns
    -------
    AuditResult

    Raises
    ------
    InputError
        If the config, the data or the table cannot be read. A wrong number is not an error.

    Examples
    --------
    >>> import lifebayes
    >>> table = "Model,Method,rate\\nExponential,MLE,0.4000\\nExponential,Bayes,0.5455"
    >>> result = lifebayes.audit([1, 2, 3, 4], table, prior={"rate": "gamma(2, 1)"})
    >>> [cell["verdict"] for cell in result.cells]
    ['match', 'match']
    """
    options = {"map": map, "sheet": sheet, "prior": prior, "loss": loss, **reading}
    run = prepare_audit(config_or_data, printed, options, Local(jobs), progress or silent)
    # The output folder is checked after the input, but before the long computation.
    inputs = [given for given in (config_or_data, printed) if _is_path(given)]
    with nullcontext() if out is None else output_folder(Path(out), _FILES, inputs) as folder:
        result = AuditResult(run())
        if folder:
            result._written.extend(folder.write("audit", result._files()))
    return result
