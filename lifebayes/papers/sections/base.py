"""What all the sections of a paper file share: their common keys, file names, and audits.

A section is checked when it is created, so that every mistake in a paper file is reported before
any work starts. Paths are relative to the current directory, which is that of the paper file.
"""

import hashlib
import math
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, Protocol, TypeVar

from lifebayes.auditing.report import audit_report
from lifebayes.auditing.result import AuditOutcome
from lifebayes.auditing.summary import TableResult, count_sentence
from lifebayes.call_syntax import as_list
from lifebayes.errors import (
    InputError,
    KeyedError,
    at_key,
    excerpt,
    unknown_key_error,
    unknown_name_error,
)
from lifebayes.inference.specification import Progress
from lifebayes.io.config import Config
from lifebayes.io.files import locate
from lifebayes.papers.procedure import Paper
from lifebayes.report.document import EmbeddedFigure, Equation, Heading, Part
from lifebayes.report.formats import plot_kinds
from lifebayes.report.judged_tables import JudgedTable
from lifebayes.report.table import Table
from lifebayes.report.text import StyledText, symbols
from lifebayes.report.writers import as_csv
from lifebayes.simulation.results import Results
from lifebayes.simulation.workers import Local, Workers

T = TypeVar("T")

OVERVIEW = "overview"  # the name of the figure that a command draws without --plot-kind

COMMON_KEYS = ("name", "title", "text", "caption", "plots", "files")
AUDIT_KEYS = ("printed", "map")
STUDY_DATA_FILES = ("summary.csv", "run.json", "replicates.csv")
_YAML_FILE = re.compile(r"[^\s(),=]+\.ya?ml")  # as in exponentiated(mine.yaml)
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
    "life_stress": "life against stress",
    "residuals": "Cox-Snell residuals",
    OVERVIEW: "overview",
}


@dataclass(frozen=True)
class SectionAudit:
    """The audit of one printed table: its row of the summary, and its details for the pages."""

    result: TableResult
    counts: str  # a sentence with the numbers of cells that are and are not reproduced
    html_parts: Sequence[Part]
    markdown_parts: Sequence[Part]


@dataclass
class SectionOutput:
    """All that a section produces. The keys of its mappings are the names of their files.

    `tables` and `figures` are keyed without an extension. `files` holds any other file, and the
    CSV file of a table if that is to have more digits than the printed table. `text` holds the
    author's paragraphs, or the items of a list. The `page_parts`, the `remarks` on the results and
    the `links` appear in index.html and README.md (the "pages"), but not in paper.tex. `links` maps
    the text of each hyperlink to the file that it opens.
    """

    text: str | list[str] = ""
    page_parts: list[Part] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    links: dict[str, str] = field(default_factory=dict)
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
    def workers(self) -> Workers: ...

    @property
    def progress(self) -> Progress: ...

    @property
    def procedure(self) -> Paper | None:
        """The results of the paper's own procedure, if it has one."""
        ...

    def load_or_compute(self, inputs: bytes, compute: Callable[[], T]) -> T:
        """Return what an interrupted run saved for these inputs, or else compute and save it."""
        ...

    def study(self, config: Config, options: Mapping[str, Any]) -> FinishedStudy:
        """Run a study. `options` are keywords of `simulate`."""
        ...


class _WorkStartedError(Exception):
    """Stops a command that has checked its input, at its first report of progress."""


def check_input(command: Callable[..., object], *arguments: Any, **keywords: Any) -> None:
    """Let a command read and check its input, but stop it before it computes anything."""

    def stop(task: str, done: float, total: float) -> None:
        raise _WorkStartedError

    with suppress(_WorkStartedError), warnings.catch_warnings(action="ignore"):
        command(*arguments, **keywords, progress=stop)


def _texts(value: Any) -> Iterator[str]:
    """Yield every text in nested lists and mappings."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping):
        yield from _texts(list(value.values()))
    elif isinstance(value, list):
        for item in value:
            yield from _texts(item)


def _named_files(keys: Mapping[str, Any]) -> list[Path]:
    """Return the files that some keys name, and the distribution files beside a printed table."""
    names = [name for one in _texts(keys) for name in (one, *_YAML_FILE.findall(one))]
    paths = list(map(locate, names))
    for printed in as_list(keys.get("printed")):
        paths += sorted(locate(str(printed)).parent.glob("*.y*ml"))
    files = []
    for path in paths:
        with suppress(OSError, ValueError):  # Most texts are not file names at all.
            if path.is_file():
                files.append(path.resolve())
    return files


def checksums(files: Sequence[Path]) -> bytes:
    return b"".join(hashlib.sha256(path.read_bytes()).digest() for path in files)


def _capitalized(text: str) -> str:
    return text[:1].upper() + text[1:]


def in_words(items: Sequence[str]) -> str:
    """Join some items as a sentence does, as in "a, b and c"."""
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def plot_subjects(kinds: Sequence[str], *, discrete: bool) -> str:
    """Return the words for some kinds of plot, such as "density and hazard function"."""
    subjects = _PLOT_SUBJECTS | ({"pdf": "mass function"} if discrete else {})
    return in_words([subjects[kind] for kind in kinds])


class Section:
    """The base class of the sections of a paper file, which handles the keys that they all have.

    Attributes:
        command: The YAML key that selects the subclass, such as "fit" or "simulate".
        source: The value of that key, such as the name of a data file.
        printed: The files of the published tables that are audited against this section.
    """

    command: ClassVar[str]
    data_files: ClassVar[Sequence[str]] = ()  # the files that are neither tables nor figures
    needs_procedure: ClassVar[bool] = False
    has_heading: ClassVar[bool] = True  # even if it is given no title

    def __init__(self, keys: Mapping[str, Any], *, in_supplement: bool = False) -> None:
        known = [self.command, *COMMON_KEYS, *self.option_names()]
        for key in keys:
            if key not in known:
                raise self._unknown_key_error(key, known)
        self.keys, self.in_supplement = keys, in_supplement
        self.name = str(keys["name"])
        self.title = self.text_of("title")
        if "title" not in keys and self.has_heading:
            self.title = self.name_in_words
        self.text = self._checked_text()
        self.caption = self.text_of("caption")
        self.source = keys[self.command]
        self.printed = [str(one) for one in as_list(keys.get("printed"))]
        self.check_options()
        with at_key("files"):
            self._file_names = self._checked_file_names(keys.get("files"))
        with at_key("printed"):
            for printed in self.printed:
                check_input(self.prepare_audit, printed, Local(1))
        if "map" in keys and not self.printed:
            raise KeyedError(("map",), "it explains a printed table's words. Add printed: FILE.")

    @property
    def name_in_words(self) -> str:
        return _capitalized(self.name.replace("_", " "))

    def text_of(self, key: str) -> str:
        """Return the value of a key that must be text, or "" if it is not given."""
        value = self.keys.get(key, "")
        if isinstance(value, bool | list | dict):
            raise KeyedError((key,), f"{excerpt(value)} is not text. Put the text in quotes.")
        return str(value)

    def _checked_text(self) -> str | list[str]:
        items = self.keys.get("text")
        if isinstance(items, list) and all(isinstance(item, str) for item in items):
            return items
        return self.text_of("text")

    def _unknown_key_error(self, key: str, known: Sequence[str]) -> KeyedError:
        """Suggest the probable key. The keys of a command with many options are not all listed."""
        choices = ""
        if len(known) > _MAX_KEYS_LISTED:
            options = "the options of 'lifebayes fit --help'"
            if self.command == "simulate":
                options = "the keys of a study, which 'lifebayes init' shows"
            own_keys = ("labels", "x_range", "bins", "plot_where")
            listed = [one for one in (*COMMON_KEYS, *AUDIT_KEYS, *own_keys) if one in known]
            choices = f"{', '.join(listed)}, and {options}"
        return unknown_key_error((key,), known, choices)

    def option_names(self) -> Sequence[str]:
        """Return the keys that this kind of section takes besides the common ones."""
        return ()

    def check_options(self) -> None:
        """Check the command's own keys and input files, and keep what `compute` needs."""

    def outputs(self) -> list[str]:
        """Return the names of the tables and figures that the section can produce."""
        return []

    def compute(self, runner: Runner, output: SectionOutput) -> None:
        """Run the command, and add its tables and figures to `output`."""
        raise NotImplementedError

    def prepare_audit(
        self, printed: str, workers: Workers, progress: Progress
    ) -> Callable[[], AuditOutcome]:
        """Read and check a printed table, and return the function that audits it."""
        raise NotImplementedError

    def _checked_file_names(self, given: Any) -> dict[str, str] | None:
        if given is None:
            return None
        if not isinstance(given, Mapping):
            example = next(iter(self.outputs()), "comparison")
            raise InputError(f"give each table or figure its name, as in {{{example}: a}}.")
        for output in given:
            if output not in self.outputs():
                raise unknown_name_error("table or figure of this section", output, self.outputs())
        return {output: str(name) for output, name in given.items()}

    def default_file_name(self, output: str) -> str:
        return f"{self.name}_{output}"

    def file_name(self, output: str) -> str | None:
        """Return the file name, without an extension, of a table or figure, if it is wanted."""
        if self._file_names is None:
            return self.default_file_name(output)
        return self._file_names.get(output)

    def file_stems(self) -> list[str]:
        """Return the names, without extensions, of the section's tables, figures and audits."""
        return [*filter(None, map(self.file_name, self.outputs())), *self._audit_names()]

    def expected_files(self) -> list[str]:
        """Return the files that the section may write."""
        suffixes = ("csv", "md", "tex", "png")
        names = [f"{stem}.{suffix}" for stem in self.file_stems() for suffix in suffixes]
        return [*names, *(f"{self.name}_{name}" for name in self.data_files)]

    def input_files(self) -> list[Path]:
        return _named_files(self.keys)

    def inputs(self, *ignored: str) -> bytes:
        """Return the key of a checkpoint of this section.

        It changes with each YAML key that is not `ignored`, and with the files that those name.
        """
        keys = {key: value for key, value in self.keys.items() if key not in ignored}
        return repr(keys).encode() + checksums(_named_files(keys))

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

    def checked_x_range(self) -> list[float] | None:
        """Return the ends of the plots' x axis, if the section gives them."""
        if "x_range" not in self.keys:
            return None
        ends = as_list(self.keys["x_range"])
        are_numbers = all(isinstance(end, int | float) and math.isfinite(end) for end in ends)
        if not (len(ends) == 2 and are_numbers and ends[0] < ends[1]):
            raise KeyedError(("x_range",), "give the two ends of the x axis, as in [0, 5].")
        return ends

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
            file = f"{self.name}_{name}"
            output.files[file], output.links[file] = content, file

    def _audit_names(self) -> list[str]:
        """Return the names of the section's files of verdicts, one for each printed table."""
        numbers = range(1, len(self.printed) + 1)
        return [f"{self.name}_audit{number if number > 1 else ''}" for number in numbers]

    def _audit(self, printed: str, runner: Runner) -> tuple[SectionAudit, str]:
        """Audit a printed table. Return the result, and the CSV file of its verdicts."""
        outcome = self.prepare_audit(printed, runner.workers, runner.progress)()
        # The report of an audit opens with its own summary, which the paper's summary replaces.
        _, *details = audit_report(outcome.title, outcome.judgements, outcome.tables).parts
        parts = [replace(part, level=4) if isinstance(part, Heading) else part for part in details]
        parts.insert(0, outcome.summary)
        # Markdown shows computed values only, so it omits a table that has none. The HTML page
        # keeps such a table, because the reader can switch it to the printed numbers.
        in_markdown = [part for part in parts if not isinstance(part, JudgedTable) or part.checks]
        title = self.title or self.name_in_words
        result = TableResult.of(outcome.judgements, f"Audit of {Path(printed).name}", title)
        audit = SectionAudit(result, count_sentence(outcome.judgements), parts, in_markdown)
        return audit, as_csv(outcome.table)

    def _computed(self, runner: Runner) -> SectionOutput:
        output = SectionOutput()
        self.compute(runner, output)
        return output

    def run(self, runner: Runner) -> SectionOutput:
        """Compute the section and audit its printed tables. Each of those steps is saved."""
        if self.needs_procedure:  # The procedure has done the work, and has saved its blocks.
            output = self._computed(runner)
        else:
            inputs = self.inputs("text", *AUDIT_KEYS)
            output = runner.load_or_compute(inputs, partial(self._computed, runner))
        for name, printed in zip(self._audit_names(), self.printed, strict=True):
            inputs = self.inputs("text") + name.encode()
            audit, verdicts = runner.load_or_compute(inputs, partial(self._audit, printed, runner))
            output.audits.append(audit)
            output.files[f"{name}.csv"], output.links[f"{name}.csv"] = verdicts, f"{name}.csv"
        # The text is a template only in a paper with a procedure. Otherwise `str` leaves it as is.
        filled = runner.procedure.filled if runner.procedure else str
        output.text = filled(self.text) if isinstance(self.text, str) else [*map(filled, self.text)]
        return output
