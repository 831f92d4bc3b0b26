"""The HTML page of `lifebayes fit`, written to be sent to a colleague as it is.

It opens with the result in a sentence. The probability plot, the parameters and the percentiles of
the first fit follow, then the data and every fit in detail. Advice about options comes last.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any

from lifebayes.call_syntax import format_condition
from lifebayes.errors import pluralize
from lifebayes.inference import forecast
from lifebayes.inference.results import Estimate, Fit
from lifebayes.report import fit_tables
from lifebayes.report.comparison_table import (
    data_summary_table,
    model_name,
)
from lifebayes.report.distribution_titles import distribution_label, distribution_title
from lifebayes.report.document import EmbeddedFigure, Heading, Items, Part, Report, WarningNote
from lifebayes.report.labels import journal_label
from lifebayes.report.table import Number, Table, plain_headings, significant
from lifebayes.report.text import Segment, StyledText

PERCENTILES = (0.01, 0.05, 0.1, 0.25, 0.5, 0.9)  # the proportions failed, in the table of lives

_MAX_TARGETS_IN_OPENING = 4
_MAX_CONDITIONS_LISTED = 3  # With more groups than this, the opening gives a target's range.
_MAX_ANNOTATION_LINES = 6  # for the parameters, and again for the B10 lives, in the plot's corner
_MAX_LINE_LENGTH = 64  # characters, for a line there; a longer one would hide the data
# A regression reports these without being asked, but they are not parameters.
_DERIVED_BY_DEFAULT = ("quantile(", "acceleration_factor(")
_SHARE = "share"  # the probability that a unit eventually fails in a given mode
_B10 = "quantile(0.1)"
_FORECAST_NOTE = (
    "Forecast(t) is the expected number of failures in the next t units of time among the units in "
    "service. Its prediction interval allows for chance and for the error of the estimates."
)
_MODE_FORECAST_NOTE = " A mode's forecast counts its failures while all the modes are acting."
_PERCENTILE_NOTE = "B10 is the age by which 10% of the units have failed, and so on."
_MODE_PERCENTILE_NOTE = (
    " A single mode's lives are those of a unit that could fail in no other way."
)
_SHARE_NOTE = (
    "The share is the probability that a unit which is run until it fails does so in this mode. It "
    "may differ greatly from the mode's proportion of the failures so far, which are counted below."
)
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


def _listed(phrases: Sequence[str]) -> str:
    """Join clauses with "and". Three or more are separated by semicolons."""
    *others, last = phrases
    return f"{'; '.join(others)}; and {last}" if len(others) > 1 else ", and ".join(phrases)


def _with_b_life_name(estimate: Estimate) -> Estimate:
    return replace(estimate, target=fit_tables.b_life_name(estimate.target))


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
        if fit_tables.is_prediction(estimate):
            kind = "prediction"
        else:
            kind = "credible" if fit.prior else "confidence"
        level = f"{100 * self.level:g}% {kind}"
        if lower is not None and upper is not None:
            return f"{level} interval {_quantity(lower)} to {_quantity(upper, unit)}"
        if lower is not None:
            return f"lower {level} limit {_quantity(lower, unit)}"
        return "" if upper is None else f"upper {level} limit {_quantity(upper, unit)}"

    @property
    def _distribution_name(self) -> str:
        fit = self.fits[0]
        titled = replace(fit, distribution=distribution_title(fit.distribution))
        return f"{model_name(titled)} distribution"

    @property
    def _strata_columns(self) -> dict[str, str]:
        return fit_tables.strata_columns(self.fits[0])

    def _is_of_one_mode(self, estimate: Estimate) -> bool:
        return self._strata_columns.get("modes") in (estimate.at or {})

    def _is_share(self, estimate: Estimate) -> bool:
        return estimate.target == _SHARE and self._is_of_one_mode(estimate)

    def _value_phrase(self, estimate: Estimate, unit: str | None) -> str:
        """Return words such as "512 days for lot=A (95% confidence interval ...)"."""
        interval = self._interval_phrase(estimate, unit)
        where = f" for {fit_tables.condition(estimate)}" if estimate.at else ""
        if estimate.estimate is None:
            return f"not estimated{where}, but has the {interval}"
        value = f"{_quantity(estimate.estimate, unit)}{where}"
        return f"{value} ({interval})" if interval else value

    def _result_phrase(self, estimates: Sequence[Estimate]) -> str:
        """Return a clause on one target, such as "the B10 life is 512 days (...)"."""
        words, is_time = _target_phrase(estimates[0].target, self.time_unit)
        unit = self.time_unit if is_time else None
        with_values = [one for one in estimates if one.estimate is not None]
        if len(with_values) > _MAX_CONDITIONS_LISTED:
            lowest, *_, highest = sorted(with_values, key=lambda one: one.estimate or 0)
            low, high = self._value_phrase(lowest, unit), self._value_phrase(highest, unit)
            return f"{words} ranges from {low} to {high}"
        if len(estimates) > _MAX_CONDITIONS_LISTED:
            estimates = with_values or estimates[:_MAX_CONDITIONS_LISTED]
        *others, last = (self._value_phrase(one, unit) for one in estimates)
        return f"{words} is {', '.join(others)} and {last}" if others else f"{words} is {last}"

    def _most_general(self, estimates: Sequence[Estimate]) -> list[Estimate]:
        """Select from the estimates of one target those that the reader needs first.

        A total over all the units is preferred, and then the values for all modes together. Each
        is taken under the first loss only, and one without any value is left out.
        """
        by_condition: dict[str, Estimate] = {}
        for one in estimates:
            if (one.estimate, one.lower, one.upper) != (None, None, None):
                by_condition.setdefault(fit_tables.condition(one), one)
        if "" in by_condition:
            return [by_condition[""]]
        of_systems = [one for one in by_condition.values() if not self._is_of_one_mode(one)]
        return of_systems or list(by_condition.values())

    def b10_lives(self) -> list[Estimate]:
        """Return the B10 life of the sample or system, or else that of each group or condition."""
        estimates = self.percentiles.estimates if self.percentiles else []
        return self._most_general([one for one in estimates if one.target == _B10])

    def _parameter_estimates(self) -> list[Estimate]:
        return [
            one
            for one in (self.parameters.estimates if self.parameters else [])
            if not (one.target.startswith(_DERIVED_BY_DEFAULT) or self._is_share(one))
        ]

    def _other_estimates(self) -> list[Estimate]:
        """Return the first fit's estimates, except for its parameters and the modes' shares."""
        parameters = {one.target for one in self._parameter_estimates()}
        return [
            one
            for one in self.fits[0].estimates
            if one.target not in parameters and not self._is_share(one)
        ]

    def _main_results(self) -> list[list[Estimate]]:
        """Return the estimates of the B10 life and of each target that was asked for.

        The B10 life is left out if another quantile was asked for.
        """
        by_target: dict[str, list[Estimate]] = {}
        for one in self._other_estimates():
            if not one.target.startswith("acceleration_factor("):
                by_target.setdefault(one.target, []).append(one)
        results = list(map(self._most_general, by_target.values()))
        if not any(target.startswith("quantile(") for target in by_target):
            results.insert(0, self.b10_lives())
        return [estimates for estimates in results if estimates][:_MAX_TARGETS_IN_OPENING]

    def _model_phrase(self) -> str:
        """Name the model, as in "one Weibull distribution for each of the 3 groups in 'lot'"."""
        fit, columns = self.fits[0], self._strata_columns
        name = self._distribution_name
        if not fit.model:
            return f"the {name}"
        strata, divisions = fit.diagnostics.get("parts", []), []
        for kind, column in columns.items():
            count = len({stratum["at"][column] for stratum in strata})
            noun = "failure mode" if kind == "modes" else "group"
            divisions.append(f"each of the {pluralize(count, noun)} in '{column}'")
        phrase = f"one {name} for {' and '.join(divisions)}" if divisions else f"the {name}"
        if "modes" in columns:
            phrase = f"a model of independent competing risks, with {phrase}"
        named = [f"{word} {column}" for word in ("by", "modes") for column in columns.values()]
        other_terms = [term for term in fit.model.split("; ") if term not in named]
        return f"{phrase} ({'; '.join(other_terms)})" if other_terms else phrase

    def opening(self) -> str:
        fit, data = self.fits[0], self.data
        failed = data["units"] - data["right_censored"]
        sample = f"{pluralize(data['units'], 'unit')}, of which {failed:,} failed"
        if failed == data["units"]:
            sample = pluralize(failed, "failure")
        if data["records"]:
            sample = pluralize(data["units"], f"{data['records']} record")
        model, results = self._model_phrase(), self._main_results()
        if not (results or fit.parameters):
            return f"No estimate of {model} could be made from {sample}."
        if not results:
            return f"The parameters below are those of {model}, fitted to {sample}."
        listed = _listed(list(map(self._result_phrase, results)))
        if "modes" in self._strata_columns and not any(self._is_of_one_mode(r[0]) for r in results):
            listed = f"with all failure modes acting, {listed}"
        sentence = f"{listed[0].upper()}{listed[1:]}. This is from {model}, fitted to {sample}."
        ranked = [one for one in self.fits if one.rank]
        if len(ranked) > 1 and fit.rank == 1:
            sentence += f" This model has the lowest AICc of the {len(ranked)} that were compared."
        return sentence

    def annotation(self) -> list[str]:
        """Return the lines of text for the corner of the probability plot."""
        fit = self.fits[0]
        lines = [
            f"{distribution_label(fit.distribution)}, by {journal_label('method', fit.method)}"
        ]
        values: dict[str, dict[str, float]] = {}
        if fit.model:
            for one in self._parameter_estimates():
                if one.estimate is not None:
                    of_condition = values.setdefault(fit_tables.condition(one), {})
                    of_condition.setdefault(one.target, one.estimate)
        common = values.pop("", {}) if fit.model else fit.parameters
        parameters = [f"{name} = {_quantity(value)}" for name, value in common.items()]
        for where, of_condition in values.items():
            listed = ", ".join(
                f"{name} = {_quantity(value)}" for name, value in of_condition.items()
            )
            parameters.append(f"{where}: {listed}")
        lives = []
        for one in self.b10_lives():
            if one.estimate is not None:
                where = fit_tables.row_label(one, self._strata_columns)
                life = f"B10 = {_quantity(one.estimate, self.time_unit)}"
                lives.append(f"{where}: {life}" if where else life)
        for block, subject in ((parameters, "parameters"), (lives, "B10 lives")):
            longest = max(map(len, block), default=0)
            fits_in_corner = len(block) <= _MAX_ANNOTATION_LINES and longest <= _MAX_LINE_LENGTH
            lines += block if fits_in_corner else [f"The {subject} are in the tables below."]
        return lines

    def _time_sentence(self) -> str:
        """State the time unit, and the date at which the running units were censored."""
        unit = self.time_unit or "the unit of the data, which do not name it"
        as_of = f" The data are as of {self.data['as_of']}." if self.data.get("as_of") else ""
        return f"Times are in {unit}.{as_of}"

    def _table(
        self, title: str, subject: str, estimates: Sequence[Estimate], notes: Sequence[str] = ()
    ) -> list[Table]:
        """Return a table of estimates whose first column is headed `subject`, if any has a value.

        The rows for all failure modes together come before those of the single modes.
        """
        fit = replace(self.fits[0], estimates=sorted(estimates, key=self._is_of_one_mode))
        if not fit_tables.has_estimates(fit):
            return []
        table = fit_tables.estimates_table(fit, self.level)
        return [
            replace(table, title=title, headings=[(subject,), *table.headings[1:]], notes=notes)
        ]

    def _main_tables(self) -> list[Table]:
        """Return the first fit's parameters, the targets that were asked for, and percentiles."""
        fit, has_modes = self.fits[0], "modes" in self._strata_columns
        title = f"Parameters of the {self._distribution_name}"
        formula = StyledText(Segment(fit.cdf, "code"))
        tables = self._table(title, "Parameter", self._parameter_estimates(), [formula])

        lives = self.percentiles.estimates if self.percentiles else []
        lives = [one for one in lives if one.target.startswith("quantile(")]
        # A percentile that was asked for is not shown twice.
        tabulated = {one.target for one in lives}
        others = [one for one in self._other_estimates() if one.target not in tabulated]
        predictions = list(filter(fit_tables.is_prediction, others))
        results = [_with_b_life_name(one) for one in others if one not in predictions]
        notes = []
        if any(one.target.startswith("forecast(") for one in predictions):
            notes.append(_FORECAST_NOTE + (_MODE_FORECAST_NOTE if has_modes else ""))
        tables += self._table("Predictions", "Target", predictions, notes)
        tables += self._table("Results", "Target", results)

        title = "Percentiles of life" + (f", in {self.time_unit}" if self.time_unit else "")
        note = _PERCENTILE_NOTE + (_MODE_PERCENTILE_NOTE if has_modes else "")
        tables += self._table(title, "Life", list(map(_with_b_life_name, lives)), [note])
        shares = list(filter(self._is_share, fit.estimates))
        title = "Probability of eventually failing in each mode"
        return tables + self._table(title, "Target", shares, [_SHARE_NOTE])

    def _strata_table(self) -> list[Table]:
        """Return the numbers of units and of failures in each group or mode, if there are any."""
        rows = [
            [format_condition(one["at"]), Number(one["units"]), Number(one["failures"])]
            for one in self.fits[0].diagnostics.get("parts", [])
        ]
        headings = plain_headings("Group or mode", "Units", "Failures so far")
        return [Table("", headings, rows)] if rows else []

    def _fit_section(self, fit: Fit) -> list[Part]:
        """Return the section on one fit. If it failed, the reason comes first, as a warning."""
        parts: list[Part] = [Heading(fit_tables.heading(fit, in_print=True), 3)]
        parts.append(StyledText(Segment(fit.cdf, "code")))
        if fit.parameters and not fit.model:
            parts.append(", ".join(f"{k} = {significant(v)}" for k, v in fit.parameters.items()))
        remarks = [*filter(None, map(_without_advice, fit_tables.remarks(fit)))]
        if fit.status != "ok" and remarks:
            parts.append(WarningNote(remarks.pop(0)))
        if fit_tables.has_estimates(fit):
            criteria = fit_tables.criteria_lines(fit)
            parts.append(replace(fit_tables.estimates_table(fit, self.level), notes=criteria))
        parts += map(fit_tables.with_printed_headings, fit_tables.test_tables(fit))
        return [*parts, Items(remarks)] if remarks else parts

    def report(self, main: EmbeddedFigure | None, overview: EmbeddedFigure) -> Report:
        """Assemble the page. Without a `main` figure, the `overview` takes its place."""
        first = self.fits[0]
        parts: list[Part] = [StyledText(Segment(self.opening(), "best")), self._time_sentence()]
        cautions = [first.message] if first.status != "ok" and first.message else []
        for text in [*cautions, *forecast.cautions(first), *self.warnings]:
            parts.append(WarningNote(_without_advice(text) or "See the advice at the end."))
        parts += [main or overview, *self._main_tables()]

        reading = fit_tables.data_description(self.data)
        parts += [Heading("The data"), reading, replace(data_summary_table(self.data), title="")]
        parts += self._strata_table()
        ranking = fit_tables.ranking_table(self.fits)
        if ranking:
            parts += [Heading("The models"), fit_tables.ranking_in_print(ranking)]
            parts.append(fit_tables.comparison_in_print(self.fits))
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
