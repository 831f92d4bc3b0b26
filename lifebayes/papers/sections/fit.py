"""The `fit` section of a paper file: the tables and figures of fits to one data set."""

import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import lifebayes
from lifebayes.api.audit import DATA_KEYWORDS, prepare_audit, printed_methods
from lifebayes.api.fit_options import choice_list
from lifebayes.api.fit_result import FitResult
from lifebayes.auditing.result import AuditOutcome
from lifebayes.distributions.resolve import is_file_name
from lifebayes.errors import (
    DataWarning,
    InputError,
    KeyedError,
    at_key,
    excerpt,
)
from lifebayes.inference.methods import BAYES
from lifebayes.inference.specification import Progress
from lifebayes.io.families import load_family
from lifebayes.papers.sections.base import (
    AUDIT_KEYS,
    OVERVIEW,
    Runner,
    Section,
    SectionOutput,
    check_input,
    in_words,
    plot_subjects,
)
from lifebayes.report import comparison_table, fit_tables
from lifebayes.report.distribution_titles import distribution_label
from lifebayes.report.fit_plots import MAX_CURVES, AxisOptions
from lifebayes.report.formats import FIT_PLOTS
from lifebayes.report.plots import paper_figure
from lifebayes.report.table import Table
from lifebayes.simulation.workers import Workers

_FITTED_CURVES = {"pdf", "cdf", "survival", "hazard", "probability", "pp", "qq"}
_MAX_BINS = 500
_BAYES_KEYWORDS = ("prior", "loss")


class FitSection(Section):
    """Fits to one data set. The section's keys are the keywords of `lifebayes.fit`."""

    command = "fit"
    data_files = ("fits.json",)
    # These keywords take arrays or functions, or write files outside the output folder.
    _UNAVAILABLE = ("data", "status", "count", "entry", "progress", "plot", "plot_kind", "draws")

    def _fit_keywords(self) -> list[str]:
        return [
            k for k in inspect.signature(lifebayes.fit).parameters if k not in self._UNAVAILABLE
        ]

    def option_names(self) -> Sequence[str]:
        return *AUDIT_KEYS, "labels", "x_range", "bins", *self._fit_keywords()

    def check_options(self) -> None:
        self.options = {key: self.keys[key] for key in self._fit_keywords() if key in self.keys}
        self.dists = choice_list(self.options.get("dist", self.options.get("distribution")))
        self.figures = self.figure_kinds(FIT_PLOTS)
        # The caption tells the data sets of a paper apart.
        self.caption = self.caption or self.title or self.name_in_words
        check_input(lifebayes.fit, self.source, **self.options)
        self.labels = self._names_as_written() | self._checked_labels()
        self.axes = AxisOptions(self.checked_x_range(), self._checked_bins())

    def _checked_bins(self) -> int | None:
        bins = self.keys.get("bins")
        if bins is not None and not (type(bins) is int and 1 <= bins <= _MAX_BINS):
            cause = f"give the number of bars of the histogram, from 1 to {_MAX_BINS}."
            raise KeyedError(("bins",), cause)
        return bins

    def _names_as_written(self) -> dict[str, str]:
        """Keep the names in `dist` that are written as a paper prints them, such as Frechet."""
        return {
            load_family(dist)[0].name: dist
            for dist in self.dists
            if isinstance(dist, str) and dist[:1].isupper() and not set(dist) & set("_(.")
        }

    def _checked_labels(self) -> dict[str, str]:
        """Return the author's name for each model that has one, by the name of its family."""
        given = self.keys.get("labels", {})
        if not isinstance(given, Mapping):
            raise KeyedError(("labels",), "give each model its name, as in {weibull: W}.")
        fitted, labels = [load_family(one)[0].name for one in self.dists if one != "all"], {}
        with at_key("labels"):
            for model, label in given.items():
                name = model if model in fitted else load_family(model)[0].name
                if fitted and "all" not in self.dists and name not in fitted:
                    raise InputError(f"{excerpt(model)} is not in dist. Use: {', '.join(fitted)}.")
                labels[name] = str(label)
        return labels

    def _as_printed(self, result: FitResult) -> FitResult:
        """Give each fit the name of its distribution as a paper prints it."""
        labels = {one.distribution: distribution_label(one.distribution) for one in result.fits}
        labels |= self.labels
        fits = [replace(one, distribution=labels[one.distribution]) for one in result.fits]
        return replace(result, fits=fits)

    def outputs(self) -> list[str]:
        return ["summary", "comparison", "estimates", "tests", *self.figures]

    def _has_bayes_rows(self, printed: str, keywords: Mapping[str, Any]) -> bool:
        """Return whether a printed table has Bayes estimates, or ask if it does not say.

        A paper with a prior usually prints maximum likelihood estimates too, so a row without a
        method could be either.
        """
        methods = printed_methods(printed, keywords["map"], keywords.get("loss"))
        if "" in methods:
            raise InputError(
                f"{printed} has rows that name no method, and this section has a prior. Are "
                "they Bayes or maximum likelihood estimates? Add map: {method: bayes} or "
                "map: {method: mle}, or give the table a column Method."
            )
        return not methods.isdisjoint(BAYES)

    def prepare_audit(
        self, printed: str, workers: Workers, progress: Progress
    ) -> Callable[[], AuditOutcome]:
        """Prepare an audit that reads the data as the fit does."""
        shared = (*DATA_KEYWORDS, *_BAYES_KEYWORDS)
        reading = {key: value for key, value in self.options.items() if key in shared}
        # A printed table may call a distribution by the name that its file gives it.
        meanings = {
            load_family(dist)[0].name: str(Path(dist).resolve())
            for dist in self.dists
            if isinstance(dist, str) and is_file_name(dist) and Path(dist).is_file()
        }
        given = self.keys.get("map")
        if given is None or isinstance(given, Mapping):
            given = meanings | dict(given or {})
        keywords = reading | {"map": given}
        if keywords.keys() & _BAYES_KEYWORDS and not self._has_bayes_rows(printed, keywords):
            keywords = {key: value for key, value in keywords.items() if key not in _BAYES_KEYWORDS}
        return prepare_audit(self.source, printed, keywords, workers, progress)

    def _in_the_order_named(self, result: FitResult) -> FitResult:
        """Put the fits in the order of `dist`, which usually begins with the paper's model."""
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
                title = self.captioned(table.title[0].lower() + table.title[1:])
                self.add_table(output, name, replace(table, title=title), in_full)

        printed = self._as_printed(result).fits
        summary = comparison_table.data_summary_table
        add("summary", summary(result.data), summary(result.data, every_digit=True))
        compared = comparison_table.compared_fits(result.fits)
        if compared:
            in_full = comparison_table.comparison_in_full(compared)
            table = comparison_table.comparison_table(comparison_table.compared_fits(printed))
            add("comparison", table, in_full)
        # The comparison shows the classical estimates of the parameters, with standard errors.
        asks_for_more = {"target", "interval", "bound", "level", "at"} & self.options.keys()
        if asks_for_more or len(compared) < len(result.fits) or result.fits[0].model:
            estimates = fit_tables.all_estimates_table(printed, result.level)
            add("estimates", estimates, fit_tables.long_table(result.fits))
        add("tests", fit_tables.all_tests_table(printed))

    def _caption(self, kinds: Sequence[str], result: FitResult) -> str:
        if kinds == [OVERVIEW]:
            return self.captioned("the fits against the data")
        fitted = "fitted " if set(kinds) <= {"pdf", "cdf", "survival", "hazard"} else ""
        caption = f"the {fitted}{plot_subjects(kinds, discrete=result.fits[0].discrete)}"
        if _FITTED_CURVES.intersection(kinds):
            missing = [one.distribution for one in result.fits if not (one.parameters or one.prior)]
            if missing:
                caption += (
                    f". There is no estimate to draw for {in_words([*dict.fromkeys(missing)])}"
                )
            if len(result.fits) - len(missing) > MAX_CURVES:
                caption += f". Only the first {MAX_CURVES} fits are drawn"
        return self.captioned(caption)

    def compute(self, runner: Runner, output: SectionOutput) -> None:
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            result = lifebayes.fit(self.source, **self.options, progress=runner.progress)
        output.warnings += result.warnings
        output.remarks.append(result.data["reading"])
        for fit in result.fits:
            output.remarks += [
                f"{fit.distribution} by {fit.method}: {text}" for text in fit_tables.remarks(fit)
            ]
        self.add_data_file(output, "fits.json", result.to_json() + "\n")
        self._add_tables(result, output)
        if result.fits[0].model and self.axes != AxisOptions():
            output.warnings.append(
                "x_range and bins have no effect with groups, covariates or failure modes."
            )

        ordered = self._as_printed(self._in_the_order_named(result))
        result = self._as_printed(result)
        for name, kinds in self.figures.items():
            file_name = self.file_name(name)
            if not file_name:
                continue
            try:
                if name == OVERVIEW:
                    figure = result._figure([], self.axes)
                else:
                    figure = ordered._figure(kinds, self.axes)
            except InputError as error:  # The rest of the paper is still wanted.
                output.warnings.append(str(error))
                continue
            output.figures[file_name] = paper_figure(
                file_name, self._caption(kinds, result), figure
            )
