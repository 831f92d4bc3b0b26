"""The sections of a paper file. Each runs one command, and returns its tables and figures.

A section is checked when it is created, so that every mistake in a paper file is reported before
any work starts. Paths are relative to the current directory, which is that of the paper file.
"""

import inspect
import itertools
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar, Protocol

import lifebayes
from lifebayes.api.audit import DATA_KEYWORDS, AuditResult
from lifebayes.api.fit_options import choice_list
from lifebayes.api.fit_result import FitResult
from lifebayes.auditing.report import audit_report
from lifebayes.auditing.summary import TableResult, count_sentence
from lifebayes.call_syntax import as_list
from lifebayes.distributions.checks import validated_values
from lifebayes.distributions.description import describe
from lifebayes.distributions.resolve import is_file_name
from lifebayes.errors import (
    DataWarning,
    InputError,
    KeyedError,
    at_key,
    excerpt,
    unknown_name_error,
)
from lifebayes.inference.specification import Progress
from lifebayes.io.config import Config, load_config
from lifebayes.io.config_keys import KEY_ALIASES, Study
from lifebayes.io.families import load_family
from lifebayes.report import comparison_table, fit_tables
from lifebayes.report.description import defining_equations
from lifebayes.report.distribution_plots import curves_figure, distribution_figure
from lifebayes.report.document import EmbeddedFigure, Equation, Heading, Part
from lifebayes.report.formats import DISTRIBUTION_PLOTS, FIT_PLOTS, plot_kinds
from lifebayes.report.plots import paper_figure
from lifebayes.report.properties_table import QUARTILES, properties_tables
from lifebayes.report.study_plots import measure_print_figures, plotted_measures
from lifebayes.report.study_tables import study_table
from lifebayes.report.table import Table
from lifebayes.report.text import StyledText, symbols
from lifebayes.report.writers import as_csv
from lifebayes.simulation.measures import blank_rows
from lifebayes.simulation.results import Results
from lifebayes.simulation.workers import Local

OVERVIEW = "overview"  # the name of the figure that a command draws without --plot-kind

_COMMON_KEYS = ("name", "title", "text", "caption", "plots", "files")
_AUDIT_KEYS = ("printed", "map")
_MAX_PARAMETER_SETS = 200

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
_FITTED_CURVES = {"pdf", "cdf", "survival", "hazard", "probability", "pp", "qq"}


@dataclass(frozen=True)
class SectionAudit:
    """The audit of one printed table: its row of the summary, and its details for the pages."""

    result: TableResult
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
    """The results of a study, with its summary.csv and other data files by name."""

    results: Results
    files: Mapping[str, bytes] = field(default_factory=dict)
    warnings: Sequence[str] = ()


class Runner(Protocol):
    """What a section needs from the run of the whole paper."""

    @property
    def jobs(self) -> int | None: ...

    @property
    def progress(self) -> Progress: ...

    def study(self, section: "SimulateSection") -> FinishedStudy: ...


class _WorkStartedError(Exception):
    """Stops a command that has checked its input, at its first report of progress."""


def _check_input(command: Callable[..., object], *arguments: Any, **keywords: Any) -> None:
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


def _subjects(kinds: Sequence[str]) -> str:
    *others, last = (_PLOT_SUBJECTS[kind] for kind in kinds)
    return f"{', '.join(others)} and {last}" if others else last


class Section:
    """The keys that all sections share. A subclass is named by its key `command`."""

    command: ClassVar[str]

    def __init__(self, keys: Mapping[str, Any]) -> None:
        known = [self.command, *_COMMON_KEYS, *self.option_names()]
        for key in keys:
            if key not in known:
                error = unknown_name_error(f"key of a {self.command} section", key, known)
                raise KeyedError((key,), str(error))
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
                self._audit(printed, _check_input, lifebayes.audit)
        if "map" in keys and not self.printed:
            raise KeyedError(("map",), "it explains a printed table's words. Add printed: FILE.")

    def option_names(self) -> Sequence[str]:
        """Return the keys that this kind of section takes besides the common ones."""
        raise NotImplementedError

    def check_options(self) -> None:
        raise NotImplementedError

    def outputs(self) -> list[str]:
        """Return the names of the tables and figures that the section can produce."""
        raise NotImplementedError

    def compute(self, runner: Runner, output: SectionOutput) -> None:
        """Run the command, and add its tables and figures to `output`."""
        raise NotImplementedError

    def audit_arguments(self) -> tuple[Any, dict[str, Any]]:
        """Return the config or data of the section's audit, and the keywords that go with them."""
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
                if item == OVERVIEW:
                    figures.append([OVERVIEW])
                elif isinstance(item, list):
                    figures.append(plot_kinds(item, known))
                else:
                    figures += [[kind] for kind in plot_kinds(str(item), known)]
        return {"_".join(kinds): kinds for kinds in figures if kinds}

    def _titled(self, text: str) -> str:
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

    def _audit(self, printed: str, call: Callable[..., Any], *before: Any, **keywords: Any) -> Any:
        """Call `call(*before, source, printed, ...)` with the arguments of `lifebayes.audit`."""
        source, reading = self.audit_arguments()
        return call(*before, source, printed, **reading, **keywords)

    def _add_audit(self, output: SectionOutput, name: str, printed: str, runner: Runner) -> None:
        audited: AuditResult = self._audit(
            printed, lifebayes.audit, jobs=runner.jobs, progress=runner.progress
        )
        outcome = audited._outcome
        # The report of an audit opens with its own summary, which the paper's summary replaces.
        _, *details = audit_report(outcome.title, outcome.judgements, outcome.tables).parts
        parts = [replace(part, level=4) if isinstance(part, Heading) else part for part in details]
        result = TableResult.of(outcome.judgements, f"Audit of {Path(printed).name}", self.title)
        output.audits.append(SectionAudit(result, [count_sentence(outcome.judgements), *parts]))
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


class DescribeSection(Section):
    """The formulas, properties and curves of one family at several sets of parameter values."""

    command = "describe"

    def option_names(self) -> Sequence[str]:
        return "parameters", "quantiles"

    def _parameter_sets(self) -> list[dict[str, Any]]:
        """Return the sets of values. In each given set, lists of values are crossed."""
        sets: list[dict[str, Any]] = []
        for given in as_list(self.keys.get("parameters")) or [{}]:
            if not isinstance(given, Mapping):
                example = ", ".join(f"{name}: 1" for name in self.family.names)
                raise InputError(f"{excerpt(given)} names no parameter. Write {{{example}}}.")
            crossed = itertools.product(*(as_list(values) or [None] for values in given.values()))
            for values in itertools.islice(crossed, _MAX_PARAMETER_SETS + 1):
                sets.append(dict(zip(given, values, strict=True)))
        if len(sets) > _MAX_PARAMETER_SETS:
            raise InputError(f"there are more than {_MAX_PARAMETER_SETS} sets. Give fewer.")
        return sets

    def check_options(self) -> None:
        with at_key(self.command):
            self.family, in_name = load_family(self.source)
        with at_key("parameters"):
            self.values = [
                validated_values(self.family, in_name | self.family.checked(given))
                for given in self._parameter_sets()
            ]
        self.probabilities = as_list(self.keys.get("quantiles")) or QUARTILES
        if not all(isinstance(p, float) and 0 < p < 1 for p in self.probabilities):
            raise KeyedError(("quantiles",), "give numbers between 0 and 1, as in [0.1, 0.5].")
        self.figures = self.figure_kinds(DISTRIBUTION_PLOTS)

    def outputs(self) -> list[str]:
        return ["properties", *self.figures]

    def compute(self, runner: Runner, output: SectionOutput) -> None:
        descriptions = []
        for k, values in enumerate(self.values):
            runner.progress("properties", k, len(self.values))
            descriptions.append(describe(self.family, values))
        for one in descriptions:
            output.warnings += [
                f"{one.distribution!r} fails the check of its {check.name}: {check.detail}."
                for check in one.checks
                if not check.passed
            ]
        output.equations += defining_equations(descriptions[0])
        self.add_table(output, "properties", *properties_tables(descriptions, self.probabilities))

        distributions = [one.distribution for one in descriptions]
        for name, kinds in self.figures.items():
            file_name = self.file_name(name)
            if not file_name:
                continue
            if name == OVERVIEW:
                figure, subject = curves_figure(distributions, ""), "functions"
            else:
                figure, subject = distribution_figure(distributions, kinds), _subjects(kinds)
            caption = self._titled(f"the {subject} of the {self.family.name} distribution")
            output.figures[file_name] = paper_figure(file_name, caption, figure)


class SimulateSection(Section):
    """A Monte Carlo study. The section's own keys override those of the study's config."""

    command = "simulate"
    _RUN_KEYS = ("jobs", "scheduler")

    def option_names(self) -> Sequence[str]:
        study_keys = [key for key in (*Study.model_fields, *KEY_ALIASES) if key not in _COMMON_KEYS]
        return *_AUDIT_KEYS, "plot_where", *self._RUN_KEYS, *study_keys

    def check_options(self) -> None:
        not_overrides = (self.command, *_COMMON_KEYS, *_AUDIT_KEYS, "plot_where", *self._RUN_KEYS)
        overrides = {key: value for key, value in self.keys.items() if key not in not_overrides}
        with at_key(self.command):
            self.config: Config = load_config(self.source, **overrides)
        self.run_options = {key: self.keys[key] for key in self._RUN_KEYS if key in self.keys}
        with at_key("jobs"):
            Local(self.run_options.get("jobs"))

        rows = list(blank_rows(self.config.design))
        plots = self.keys.get("plots", self.config.resolved["plots"])
        if isinstance(plots, bool):
            plots = plotted_measures(self.config.design) if plots else []
        self.measures = [str(measure).lower() for measure in choice_list(plots)]
        available = dict.fromkeys(row.measure for row in rows)
        with at_key("plots"):
            for measure in self.measures:
                if measure not in available:
                    raise unknown_name_error("measure of this study", measure, available)
        with at_key("plot_where"):
            self.plot_where = self._checked_selection([row.labels for row in rows])

    def _checked_selection(self, labels: Sequence[Mapping[str, str]]) -> dict[str, list[str]]:
        given = self.keys.get("plot_where", {})
        if not isinstance(given, Mapping):
            raise InputError("say which lines to draw, as in {method: [mle, mps]}.")
        selection = {key: list(map(str, as_list(values))) for key, values in given.items()}
        for dimension, values in selection.items():
            if dimension not in labels[0]:
                raise unknown_name_error("dimension", dimension, labels[0])
            known = dict.fromkeys(one[dimension] for one in labels if one[dimension])
            for value in values:
                if value not in known:
                    raise unknown_name_error(f"{dimension} of this study", value, known)
        return selection

    def outputs(self) -> list[str]:
        return [*(layout.name for layout in self.config.layouts), *self.measures]

    def audit_arguments(self) -> tuple[Any, dict[str, Any]]:
        return self.config.resolved, {"map": self.keys.get("map")}

    def compute(self, runner: Runner, output: SectionOutput) -> None:
        study, design = runner.study(self), self.config.design
        output.warnings += dict.fromkeys([*self.config.warnings, *study.warnings])
        for name, content in study.files.items():
            self.add_data_file(output, name, content)
        # The results may be those of a larger study that serves several configs.
        in_this_config = {
            "loss": [loss.name for loss in design.losses],
            "target": design.targets,
            "method": design.methods,
        }
        for layout in self.config.layouts:
            if study.results.design.text != design.text:
                layout = replace(layout, where=in_this_config | dict(layout.where))
            if self.file_name(layout.name):
                self.add_table(output, layout.name, study_table(study.results, layout))

        # A classical estimator has no loss, so a selection by loss always keeps it.
        rows = [
            row
            for row in study.results.rows
            if all(row.labels[key] in ("", *values) for key, values in self.plot_where.items())
        ]
        for measure in self.measures:
            file_name = self.file_name(measure)
            if not file_name:
                continue
            for k, (caption, figure) in enumerate(
                measure_print_figures(study.results, measure, rows)
            ):
                name = f"{file_name}_{k + 1}" if k else file_name
                output.figures[name] = paper_figure(name, self._titled(caption), figure)


class FitSection(Section):
    """Fits to one data set. The section's keys are the keywords of `lifebayes.fit`."""

    command = "fit"
    # These keywords take arrays or functions, or write files outside the output folder.
    _UNAVAILABLE = ("data", "status", "count", "entry", "progress", "plot", "plot_kind", "draws")

    def _fit_keywords(self) -> list[str]:
        return [
            k for k in inspect.signature(lifebayes.fit).parameters if k not in self._UNAVAILABLE
        ]

    def option_names(self) -> Sequence[str]:
        return *_AUDIT_KEYS, *self._fit_keywords()

    def check_options(self) -> None:
        self.options = {key: self.keys[key] for key in self._fit_keywords() if key in self.keys}
        self.dists = choice_list(self.options.get("dist", self.options.get("distribution")))
        self.figures = self.figure_kinds(FIT_PLOTS)
        self.caption = self.caption or self.title  # which tells the data sets of a paper apart
        _check_input(lifebayes.fit, self.source, **self.options)

    def outputs(self) -> list[str]:
        return ["summary", "comparison", "estimates", "tests", *self.figures]

    def audit_arguments(self) -> tuple[Any, dict[str, Any]]:
        reading = {key: value for key, value in self.options.items() if key in DATA_KEYWORDS}
        # A printed table may call a distribution by the name that its file gives it.
        meanings = {
            load_family(dist)[0].name: str(Path(dist).resolve())
            for dist in self.dists
            if isinstance(dist, str) and is_file_name(dist) and Path(dist).is_file()
        }
        given = self.keys.get("map")
        if given is None or isinstance(given, Mapping):
            return self.source, reading | {"map": meanings | dict(given or {})}
        return self.source, reading | {"map": given}

    def _in_the_order_named(self, result: FitResult) -> FitResult:
        """Put the fits in the order of `dist`, so that the proposed model is drawn first."""
        names = [load_family(dist)[0].name for dist in self.dists if dist != "all"]

        def position(k: int) -> int:
            name = result.fits[k].distribution
            return names.index(name) if name in names else len(names)

        order = sorted(range(len(result.fits)), key=position)
        fits, specs = [result.fits[k] for k in order], [result._specs[k] for k in order]
        return replace(result, fits=fits, _specs=specs)

    def _add_tables(self, result: FitResult, output: SectionOutput) -> None:
        def add(name: str, table: Table | None, in_full: Table | None = None) -> None:
            if table:
                title = self._titled(table.title[0].lower() + table.title[1:])
                self.add_table(output, name, replace(table, title=title), in_full)

        add("summary", comparison_table.data_summary_table(result.data))
        compared = comparison_table.compared_fits(result.fits)
        if compared:
            in_full = comparison_table.comparison_in_full(compared)
            add("comparison", comparison_table.comparison_table(compared), in_full)
        # The comparison shows the classical estimates of the parameters, with standard errors.
        asks_for_more = {"target", "interval", "bound", "level", "at"} & self.options.keys()
        if asks_for_more or len(compared) < len(result.fits) or result.fits[0].model:
            estimates = fit_tables.all_estimates_table(result.fits, result.level)
            add("estimates", estimates, fit_tables.long_table(result.fits))
        add("tests", fit_tables.all_tests_table(result.fits))

    def _caption(self, kinds: Sequence[str], result: FitResult) -> str:
        from lifebayes.report.fit_plots import MAX_CURVES

        if kinds == [OVERVIEW]:
            return self._titled("the fits against the data")
        fitted = "fitted " if set(kinds) <= {"pdf", "cdf", "survival", "hazard"} else ""
        caption = f"the {fitted}{_subjects(kinds)}"
        if _FITTED_CURVES.intersection(kinds):
            missing = [one.distribution for one in result.fits if not (one.parameters or one.prior)]
            if missing:
                caption += f". There is no estimate to draw for {', '.join(dict.fromkeys(missing))}"
            if len(result.fits) - len(missing) > MAX_CURVES:
                caption += f". Only the first {MAX_CURVES} fits are drawn"
        return self._titled(caption)

    def compute(self, runner: Runner, output: SectionOutput) -> None:
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            result = lifebayes.fit(self.source, **self.options, progress=runner.progress)
        output.warnings += result.warnings
        output.paragraphs.append(result.data["reading"])
        for fit in result.fits:
            output.paragraphs += [
                f"{fit.distribution} by {fit.method}: {text}" for text in fit_tables.remarks(fit)
            ]
        self.add_data_file(output, "fits.json", result.to_json() + "\n")
        self._add_tables(result, output)

        ordered = self._in_the_order_named(result)
        for name, kinds in self.figures.items():
            file_name = self.file_name(name)
            if not file_name:
                continue
            try:
                figure = result.plot() if name == OVERVIEW else ordered.plot(kind=kinds)
            except InputError as error:  # The rest of the paper is still wanted.
                output.warnings.append(str(error))
                continue
            output.figures[file_name] = paper_figure(
                file_name, self._caption(kinds, result), figure
            )


SECTION_TYPES = {kind.command: kind for kind in (DescribeSection, SimulateSection, FitSection)}
