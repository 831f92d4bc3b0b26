"""What all the sections of a paper file share: their common keys, file names, and audits.

A section is checked when it is created, so that every mistake in a paper file is reported before
any work starts. Paths are relative to the current directory, which is that of the paper file.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar, Protocol

import lifebayes
from lifebayes.auditing.report import audit_report
from lifebayes.auditing.summary import TableResult, count_sentence
from lifebayes.call_syntax import as_list
from lifebayes.errors import (
    InputError,
    KeyedError,
    at_key,
    excerpt,
    unknown_name_error,
)
from lifebayes.inference.specification import Progress
from lifebayes.io.config import Config
from lifebayes.names import probable_name
from lifebayes.report.document import EmbeddedFigure, Equation, Heading, Part
from lifebayes.report.formats import plot_kinds
from lifebayes.report.table import Table
from lifebayes.report.text import StyledText, symbols
from lifebayes.report.writers import as_csv
from lifebayes.simulation.results import Results

OVERVIEW = "overview"  # the name of the figure that a command draws without --plot-kind

COMMON_KEYS = ("name", "title", "text", "caption", "plots", "files")
AUDIT_KEYS = ("printed", "map")
_MAX_KEYS_LISTED = 15  # in the message about an unknown key

# The subject of each kind of plot, for its caption.
_PLOT_SUBJECTS = {
    "pdf": "density",
    "cdf": "distribution function",
    "survival": "survival function",
    "hazard": "hazard function",
    "cumulative_hazard": "cumulative hazard function",
    "mean_residual_life": "mean residual life",
    "probability": "probability plot",
    "pp": "P-P plots",
    "qq": "Q-Q plots",
    "ttt": "scaled total time on test (TTT) plot",
    "profile": "profile log-likelihoods",
    "contour": "joint likelihood-ratio confidence regions",
    "posterior": "marginal posterior densities",
    "trace": "MCMC trace plots",
    "acf": "autocorrelations of the MCMC draws",
    OVERVIEW: "overview",
}


@dataclass(frozen=True)
class SectionAudit:
    """The audit of one printed table: its row of the summary, and its details for the pages."""

    result: TableResult
    counts: str  # a sentence with the numbers of cells that are and are not reproduced
    parts: Sequence[Part]


@dataclass
class SectionOutput:
    """All that a section produces. The keys of its mappings are the names of their files.

    `tables` and `figures` are keyed without an extension. `files` holds any other file, and the
    CSV file of a table if that is to have more digits than the printed table.
    """

    paragraphs: list[str] = field(default_factory=list)
    equations: list[Equation] = field(default_factory=list)
    tables: dict[str, Table] = field(default_factory=dict)
    figures: dict[str, EmbeddedFigure] = field(default_factory=dict)
    files: dict[str, str | bytes] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    audits: list[SectionAudit] = field(default_factory=list)


@dataclass(frozen=True)
class FinishedStudy:
    """The results of a study, with its summary.csv and other data files by name.

    A study that `is_shared` may serve several configs, and so have more results than one needs.
    """

    results: Results
    files: Mapping[str, bytes] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    is_shared: bool = False


class Runner(Protocol):
    """What a section needs from the run of the whole paper."""

    @property
    def jobs(self) -> int | None: ...

    @property
    def progress(self) -> Progress: ...

    def study(self, config: Config, source: Any, options: Mapping[str, Any]) -> FinishedStudy:
        """Run the study that was loaded from `source`. `options` are keywords of `simulate`."""
        ...


class _WorkStartedError(Exception):
    """Stops a command that has checked its input, at its first report of progress."""


def check_input(command: Callable[..., object], *arguments: Any, **keywords: Any) -> None:
    """Let a command read and check its input, but stop it before it computes anything."""

    def stop(task: str, done: float, total: float) -> None:
        raise _WorkStartedError

    with suppress(_WorkStartedError), warnings.catch_warnings(action="ignore"):
        command(*arguments, **keywords, progress=stop)


def _text(keys: Mapping[str, Any], key: str) -> str:
    value = keys.get(key, "")
    if isinstance(value, bool | list | dict):
        raise KeyedError((key,), f"{excerpt(value)} is not text. Put the text in quotes.")
    return str(value)


def _capitalized(text: str) -> str:
    return text[:1].upper() + text[1:]


def plot_subjects(kinds: Sequence[str]) -> str:
    """Return the words for some kinds of plot, such as "density and hazard function"."""
    *others, last = (_PLOT_SUBJECTS[kind] for kind in kinds)
    return f"{', '.join(others)} and {last}" if others else last


class Section:
    """The keys that all sections share. A subclass is named by its key `command`."""

    command: ClassVar[str]

    def __init__(self, keys: Mapping[str, Any]) -> None:
        known = [self.command, *COMMON_KEYS, *self.option_names()]
        for key in keys:
            if key not in known:
                raise KeyedError((key,), self._unknown_key_message(key, known))
        self.keys = keys
        self.name = str(keys["name"])
        self.title = _text(keys, "title") or _capitalized(self.name.replace("_", " "))
        self.text = _text(keys, "text")
        self.caption = _text(keys, "caption")
        self.source = keys[self.command]
        self.printed = [str(one) for one in as_list(keys.get("printed"))]
        self.check_options()
        with at_key("files"):
            self._file_names = self._checked_file_names(keys.get("files"))
        with at_key("printed"):
            for printed in self.printed:
                source, keywords = self.audit_arguments(printed)
                check_input(lifebayes.audit, source, printed, **keywords)
        if "map" in keys and not self.printed:
            raise KeyedError(("map",), "it explains a printed table's words. Add printed: FILE.")

    def _unknown_key_message(self, key: str, known: Sequence[str]) -> str:
        """Suggest the probable key. The keys of a command with many options are not all listed."""
        kind = f"key of a {self.command} section"
        if len(known) <= _MAX_KEYS_LISTED:
            return str(unknown_name_error(kind, key, known))
        probable = probable_name(key, known)
        hint = f"Did you mean '{probable}'? " if probable else ""
        own = "the options of 'lifebayes fit --help'"
        if self.command == "simulate":
            own = "the keys of a study, which 'lifebayes init' shows"
        common = ", ".join((*COMMON_KEYS, *AUDIT_KEYS))
        return f"unknown {kind} {excerpt(key)}. {hint}It takes {common}, and {own}."

    def option_names(self) -> Sequence[str]:
        """Return the keys that this kind of section takes besides the common ones."""
        raise NotImplementedError

    def check_options(self) -> None:
        """Check the command's own keys and input files, and keep what `compute` needs."""
        raise NotImplementedError

    def outputs(self) -> list[str]:
        """Return the names of the tables and figures that the section can produce."""
        raise NotImplementedError

    def compute(self, runner: Runner, output: SectionOutput) -> None:
        """Run the command, and add its tables and figures to `output`."""
        raise NotImplementedError

    def audit_arguments(self, printed: str) -> tuple[Any, dict[str, Any]]:
        """Return the config or data against which a printed table is audited, and the keywords."""
        raise NotImplementedError

    def _checked_file_names(self, given: Any) -> dict[str, str] | None:
        if given is None:
            return None
        if not isinstance(given, Mapping):
            raise InputError(
                f"give each table or figure its name, as in {{{self.outputs()[0]}: a}}."
            )
        for output in given:
            if output not in self.outputs():
                raise unknown_name_error("table or figure of this section", output, self.outputs())
        return {output: str(name) for output, name in given.items()}

    def file_name(self, output: str) -> str | None:
        """Return the file name, without an extension, of a table or figure, if it is wanted."""
        if self._file_names is None:
            return f"{self.name}_{output}"
        return self._file_names.get(output)

    def figure_kinds(self, known: Sequence[str]) -> dict[str, list[str]]:
        """Return the kinds of plot in each figure, by the figure's name.

        An item of `plots` is one kind, or a list of kinds that are the panels of one figure.
        """
        given = self.keys.get("plots", False)
        if isinstance(given, bool):
            given = [OVERVIEW] if given else []
        figures = []
        with at_key("plots"):
            for item in as_list(given):
                if isinstance(item, list):
                    figures.append(plot_kinds(item, known))
                else:
                    figures += [[kind] for kind in plot_kinds(str(item), [*known, OVERVIEW])]
        return {"_".join(kinds): kinds for kinds in figures if kinds}

    def captioned(self, text: str) -> str:
        """Return a caption that begins with the section's own words, if it has any."""
        return StyledText(symbols(self.caption), ": ", text) if self.caption else _capitalized(text)

    def add_table(
        self, output: SectionOutput, name: str, table: Table, in_full: Table | None = None
    ) -> None:
        """Add a table if it is wanted. `in_full` is its version for the CSV file."""
        file_name = self.file_name(name)
        if file_name:
            output.tables[file_name] = table
            if in_full:
                output.files[f"{file_name}.csv"] = as_csv(in_full)

    def add_data_file(self, output: SectionOutput, name: str, content: str | bytes) -> None:
        """Add a file that is neither a table nor a figure, unless the section lists its files."""
        if self._file_names is None:
            output.files[f"{self.name}_{name}"] = content

    def _add_audit(self, output: SectionOutput, name: str, printed: str, runner: Runner) -> None:
        source, keywords = self.audit_arguments(printed)
        audited = lifebayes.audit(
            source, printed, jobs=runner.jobs, progress=runner.progress, **keywords
        )
        outcome = audited._outcome
        # The report of an audit opens with its own summary, which the paper's summary replaces.
        _, *details = audit_report(outcome.title, outcome.judgements, outcome.tables).parts
        parts = [replace(part, level=4) if isinstance(part, Heading) else part for part in details]
        result = TableResult.of(outcome.judgements, f"Audit of {Path(printed).name}", self.title)
        output.audits.append(
            SectionAudit(result, count_sentence(outcome.judgements), [outcome.summary, *parts])
        )
        output.files[f"{self.name}_{name}.csv"] = as_csv(outcome.table)

    def audit_names(self) -> list[str]:
        """Return the names of the section's files of verdicts, one for each printed table."""
        return [f"audit{k + 1}" if k else "audit" for k in range(len(self.printed))]

    def run(self, runner: Runner) -> SectionOutput:
        output = SectionOutput()
        self.compute(runner, output)
        for name, printed in zip(self.audit_names(), self.printed, strict=True):
            self._add_audit(output, name, printed, runner)
        return output
