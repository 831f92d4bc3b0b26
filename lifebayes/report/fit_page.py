"""The HTML page of `lifebayes fit`, written to be sent to a colleague as it is.

It opens with the result in a sentence. The probability plot, the parameters and the percentiles of
the first fit follow, then the data and every fit in detail. Advice about options comes last.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any

from lifebayes.errors import pluralize
from lifebayes.inference.results import Estimate, Fit
from lifebayes.report import fit_tables
from lifebayes.report.comparison_table import (
    compared_fits,
    comparison_table,
    data_summary_table,
    model_name,
)
from lifebayes.report.document import EmbeddedFigure, Heading, Items, Part, Report, WarningNote
from lifebayes.report.table import Table, significant
from lifebayes.report.text import Segment, StyledText

PERCENTILES = (0.01, 0.05, 0.1, 0.25, 0.5, 0.9)  # the proportions failed, in the table of lives

_MAX_RESULTS_IN_OPENING = 4
_B10 = "quantile(0.1)"
_OPTION = re.compile(r"(?<![\w'\"-])--[a-z]")
_SENTENCE_END = re.compile(r"(?<=[.?]) (?=[A-Z-])")
_CALL = re.compile(r"(\w+)\(([-+.\de]+)\)")
# How the opening sentence names a target, and whether its value is a time.
_TARGET_PHRASES = {
    "reliability": ("the reliability at {}", False),
    "hazard": ("the hazard at {}", False),
    "mean_residual_life": ("the mean residual life at {}", True),
    "forecast": (
        "the expected number of failures in the next {} among the units in service",
        False,
    ),
    "mean": ("the mean life", True),
    "median": ("the median life", True),
}


def _quantity(value: float, unit: str | None = None) -> str:
    """Format a value for a sentence: four digits, with no exponent up to a billion."""
    text = f"{float(f'{value:.4g}'):,.0f}" if 1000 <= abs(value) < 1e9 else significant(value, 4)
    return f"{text} {unit}" if unit else text


def _target_phrase(target: str, unit: str | None) -> tuple[str, bool]:
    """Return the words for a target, and whether its value is a time."""
    call = _CALL.fullmatch(target)
    name, argument = (call[1], float(call[2])) if call else (target, 0.0)
    if name == "quantile":
        return f"the B{100 * argument:g} life", True
    if name not in _TARGET_PHRASES:
        return f"the estimate of {target}", False
    phrase, is_time = _TARGET_PHRASES[name]
    return phrase.format(f"{argument:,.10g} {unit or 'units of time'}"), is_time


def _without_advice(text: str) -> str:
    """Return the sentences of a message that name no option."""
    return " ".join(one for one in _SENTENCE_END.split(text) if not _OPTION.search(one))


@dataclass(frozen=True)
class FitPage:
    """The contents of the page. `data` is the description of the data that the JSON holds.

    `parameters` and `percentiles` are the first fit again, with its parameters and with the
    quantiles at `PERCENTILES` as the targets. Either is None if it could not be computed.
    """

    data: Mapping[str, Any]
    fits: Sequence[Fit]
    level: float
    warnings: Sequence[str]
    parameters: Fit | None
    percentiles: Fit | None
    command: str

    @property
    def time_unit(self) -> str | None:
        return self.data.get("time_unit")

    def _interval_phrase(self, estimate: Estimate, unit: str | None) -> str:
        fit, lower, upper = self.fits[0], estimate.lower, estimate.upper
        if estimate.target.startswith(("forecast(", "future(", "next_")):
            kind = "prediction"
        else:
            kind = "credible" if fit.prior else "confidence"
        level = f"{100 * self.level:g}% {kind}"
        if lower is not None and upper is not None:
            return f"{level} interval {_quantity(lower)} to {_quantity(upper, unit)}"
        if lower is not None:
            return f"lower {level} limit {_quantity(lower, unit)}"
        return "" if upper is None else f"upper {level} limit {_quantity(upper, unit)}"

    def _result_phrase(self, estimate: Estimate) -> str:
        """Return a clause such as "the B10 life is 512 days (95% confidence interval ...)"."""
        words, is_time = _target_phrase(estimate.target, self.time_unit)
        unit = self.time_unit if is_time else None
        if estimate.at:
            words += f" at {fit_tables.condition(estimate)}"
        interval = self._interval_phrase(estimate, unit)
        if estimate.estimate is None:
            return f"{words} has the {interval}"
        return f"{words} is {_quantity(estimate.estimate, unit)}" + (
            f" ({interval})" if interval else ""
        )

    def _b10(self) -> list[Estimate]:
        estimates = self.percentiles.estimates if self.percentiles else []
        return [one for one in estimates if one.target == _B10]

    def _main_results(self) -> list[Estimate]:
        """Return the B10 life and the targets that were asked for, each under one loss.

        The B10 life is left out if another quantile was asked for.
        """
        by_default = {one.target for one in self.parameters.estimates} if self.parameters else set()
        asked = [one for one in self.fits[0].estimates if one.target not in by_default]
        if not any(one.target.startswith("quantile(") for one in asked):
            asked = [*self._b10(), *asked]
        results: dict[tuple[str, str], Estimate] = {}
        for one in asked:
            if (one.estimate, one.lower, one.upper) != (None, None, None):
                results.setdefault((one.target, fit_tables.condition(one)), one)
        # If there are results for the whole system, those of single failure modes are left out.
        overall = [one for one in results.values() if not one.at]
        return (overall or list(results.values()))[:_MAX_RESULTS_IN_OPENING]

    def opening(self) -> str:
        fit, data = self.fits[0], self.data
        failed = data["units"] - data["right_censored"]
        sample = f"{pluralize(data['units'], 'unit')}, of which {failed:,} failed"
        if failed == data["units"]:
            sample = pluralize(failed, "failure")
        if data["records"]:
            sample = pluralize(data["units"], f"{data['records']} record")
        model, results = f"the {model_name(fit)} distribution", self._main_results()
        if not (results or fit.parameters):
            return f"No estimate of {model} could be made from {sample}."
        if not results:
            return f"The parameters below are those of {model}, fitted to {sample}."
        *others, last = map(self._result_phrase, results)
        listed = (
            f"{'; '.join(others)}; and {last}"
            if len(others) > 1
            else ", and ".join([*others, last])
        )
        sentence = f"{listed[0].upper()}{listed[1:]}. This is from {model}, fitted to {sample}."
        ranked = [one for one in self.fits if one.rank]
        if len(ranked) > 1 and fit.rank == 1:
            sentence += f" This model has the lowest AICc of the {len(ranked)} that were compared."
        return sentence

    def annotation(self) -> list[str]:
        """Return the lines of text for the corner of the probability plot."""
        fit = self.fits[0]
        lines = [f"{fit.distribution}, by {fit.method}"]
        lines += [f"{name} = {_quantity(value)}" for name, value in fit.parameters.items()]
        for one in self._b10()[:1]:
            if one.estimate is not None:
                lines.append(f"B10 = {_quantity(one.estimate, self.time_unit)}")
        return lines

    def _time_sentence(self) -> str:
        """State the time unit, and the date at which the running units were censored."""
        unit = self.time_unit or "the unit of the data, which do not name it"
        as_of = f" The data are as of {self.data['as_of']}." if self.data.get("as_of") else ""
        return f"Times are in {unit}.{as_of}"

    def _percentile_table(self, fit: Fit) -> Table:
        estimates = []
        for one in fit.estimates:
            call = _CALL.fullmatch(one.target)
            if call and call[1] == "quantile":
                estimates.append(replace(one, target=f"B{100 * float(call[2]):g}"))
        table = fit_tables.estimates_table(replace(fit, estimates=estimates), self.level)
        title = (
            f"Percentiles of life, in {self.time_unit}" if self.time_unit else "Percentiles of life"
        )
        notes = ["B10 is the age by which 10% of the units have failed, and so on."]
        return replace(table, title=title, headings=[("life",), *table.headings[1:]], notes=notes)

    def _main_tables(self) -> list[Table]:
        """Return the first fit's parameters, the targets that were asked for, and percentiles."""
        fit, tables = self.fits[0], []
        if self.parameters and fit_tables.has_estimates(self.parameters):
            table = fit_tables.estimates_table(self.parameters, self.level)
            headings = [("parameter",), *table.headings[1:]]
            notes = [StyledText(Segment(fit.cdf, "code"))]
            title = f"Parameters of the {model_name(fit)} distribution"
            tables.append(replace(table, title=title, headings=headings, notes=notes))
        if self.parameters is not fit and fit_tables.has_estimates(fit):
            tables.append(replace(fit_tables.estimates_table(fit, self.level), title="Results"))
        if self.percentiles and fit_tables.has_estimates(self.percentiles):
            tables.append(self._percentile_table(self.percentiles))
        return tables

    def _fit_section(self, fit: Fit) -> list[Part]:
        """Return the section on one fit. If it failed, the reason comes first, as a warning."""
        parts: list[Part] = [Heading(fit_tables.heading(fit), 3)]
        parts.append(StyledText(Segment(fit.cdf, "code")))
        if fit.parameters and not fit.model:
            parts.append(", ".join(f"{k} = {significant(v)}" for k, v in fit.parameters.items()))
        remarks = [*filter(None, map(_without_advice, fit_tables.remarks(fit)))]
        if fit.status != "ok" and remarks:
            parts.append(WarningNote(remarks.pop(0)))
        if fit_tables.has_estimates(fit):
            criteria = fit_tables.criteria_lines(fit)
            parts.append(replace(fit_tables.estimates_table(fit, self.level), notes=criteria))
        parts += fit_tables.test_tables(fit)
        return [*parts, Items(remarks)] if remarks else parts

    def report(self, main: EmbeddedFigure | None, overview: EmbeddedFigure) -> Report:
        """Assemble the page. Without a `main` figure, the `overview` takes its place."""
        first = self.fits[0]
        parts: list[Part] = [StyledText(Segment(self.opening(), "best")), self._time_sentence()]
        cautions = [first.message] if first.status != "ok" and first.message else []
        for text in [*cautions, *self.warnings]:
            parts.append(WarningNote(_without_advice(text) or "See the advice at the end."))
        parts += [main or overview, *self._main_tables()]

        reading = fit_tables.data_description(self.data)
        parts += [Heading("The data"), reading, replace(data_summary_table(self.data), title="")]
        ranking = fit_tables.ranking_table(self.fits)
        if ranking:
            parts += [Heading("The models"), ranking, comparison_table(compared_fits(self.fits))]
        parts.append(Heading("Each fit"))
        if main:
            parts.append(overview)
        for fit in self.fits:
            parts += self._fit_section(fit)
        if self.command:
            parts += [Heading("The command"), StyledText(Segment(self.command, "code"))]
        messages = [
            *self.warnings,
            *(text for one in self.fits for text in fit_tables.remarks(one)),
        ]
        advice = [text for text in dict.fromkeys(messages) if _OPTION.search(text)]
        if advice:
            parts += [Heading("Advice about options"), Items(advice)]
        return Report(f"Fits to {PurePath(self.data['source']).name}", parts)
