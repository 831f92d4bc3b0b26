"""The two tables with which a paper presents an application: the data, and the models compared."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from lifebayes.inference.results import Fit
from lifebayes.report.labels import journal_label, parameter_symbol
from lifebayes.report.table import (
    Table,
    decimals,
    in_full,
    plain_headings,
    significant,
    with_trailing_zeros,
)
from lifebayes.report.text import Number, Segment, StyledNumber, StyledText

CRITERION_NAMES = {"aic": "AIC", "aicc": "AICc", "bic": "BIC", "hqic": "HQIC"}
TEST_NAMES = {"ks": "KS", "ad": "AD", "cvm": "CvM", "ad_star": "A*", "cvm_star": "W*"}

_NEGATIVE_LOGLIK = "-log L"
_LIKELIHOOD_COLUMNS = (_NEGATIVE_LOGLIK, *CRITERION_NAMES.values())
_BOOTSTRAP_P, _NAIVE_P = _P_VALUES = ("KS p", "KS p naive")
# The headings of the printed table, where they differ from those of its CSV file.
_PRINTED_HEADINGS = {
    _BOOTSTRAP_P: ("KS p-value", "bootstrap"),
    _NAIVE_P: ("KS p-value", "uncorrected"),
}
_SUPREMUM_MARK = "†"

_SUMMARY_NAMES = {
    "min": "Min",
    "q1": "Q1",
    "median": "Median",
    "mean": "Mean",
    "q3": "Q3",
    "max": "Max",
    "sd": "SD",
    "variance": "Variance",
    "skewness": "Skewness",
    "kurtosis": "Kurtosis",
}
INCOMPLETE_KINDS = (
    "right_censored",
    "left_censored",
    "interval_censored",
    "left_truncated",
    "right_truncated",
)


def _summary_statistic(value: float | None) -> Number:
    """Format a statistic to four significant digits, or as a whole number if that has more."""
    if value is not None and abs(value) >= 1000:
        return decimals(value, 0)
    return significant(value, 4)


def data_summary_table(data: Mapping[str, Any], *, every_digit: bool = False) -> Table:
    """Return the summary statistics of a complete sample, or else the numbers of units by kind."""
    cells: dict[str, str] = {"n": Number(data["units"])}
    if data["summary"]:
        formatted = in_full if every_digit else _summary_statistic
        cells |= {name: formatted(data["summary"][k]) for k, name in _SUMMARY_NAMES.items()}
        note = "The variance has the divisor n \N{MINUS SIGN} 1. "
        note += "The kurtosis of a normal distribution is 3."
    else:
        has_inexact_failures = data.get("left_censored") or data.get("interval_censored")
        if data["records"]:
            heading = f"{data['records'].capitalize()} records"
        else:
            heading = "Exact failures" if has_inexact_failures else "Failures"
        cells[heading] = Number(data["failures"])
        for kind in INCOMPLETE_KINDS:
            if data.get(kind):
                cells[kind.replace("_", "-").capitalize()] = Number(data[kind])
        note = "Sample moments are not given, because the data are not a complete random sample."
        if has_inexact_failures:
            note = f"Left-censored and interval-censored units have also failed. {note}"
    return Table("Summary of the data", plain_headings(*cells), [[*cells.values()]], 0, [note])


def model_name(fit: Fit) -> str:
    """Return the name of a fit's distribution, with the values of any fixed parameters."""
    fixed = ", ".join(f"{name}={value:g}" for name, value in fit.fixed.items())
    return f"{fit.distribution}({fixed})" if fixed else fit.distribution


def estimated_parameters(fit: Fit) -> dict[str, tuple[float, float | None]]:
    """Return the estimate of each free parameter with its standard error, if it has one."""
    free = {name: value for name, value in fit.parameters.items() if name not in fit.fixed}
    errors = {e.target: e.se for e in fit.estimates if e.at is None}
    # If other targets were asked for, only the covariance matrix has the standard errors.
    if fit.covariance is not None and len(fit.covariance) == len(free):
        for k, name in enumerate(free):
            variance = fit.covariance[k][k]
            errors.setdefault(name, None if variance is None else math.sqrt(variance))
    return {name: (value, errors.get(name)) for name, value in free.items()}


def _statistics(fit: Fit) -> dict[str, float | None]:
    """Return the criteria and the test statistics by heading. Without an MLE, use the supremum."""
    likelihood = fit.supremum or fit
    values = {_NEGATIVE_LOGLIK: None if likelihood.loglik is None else -likelihood.loglik}
    values |= {name: (likelihood.criteria or {}).get(k) for k, name in CRITERION_NAMES.items()}
    for key, name in TEST_NAMES.items():
        test = (fit.gof or {}).get(key)
        values[name] = test.statistic if test else None
        if key == "ks":
            values[_BOOTSTRAP_P] = test.p_value if test else None
            values[_NAIVE_P] = test.p_naive if test else None
    return values


def _formatted(heading: str, value: float | None) -> Number:
    if heading in _LIKELIHOOD_COLUMNS:
        return decimals(value, 2)
    return decimals(value, 3 if heading in _P_VALUES else 4)


def _column(heading: str, fits: Sequence[Fit], values: Sequence[float | None]) -> list[str]:
    """Format one statistic of every fit, with the best in bold.

    A supremum is not attained, and a probability mass is not comparable with a density, so neither
    competes.
    """
    all_discrete = all(fit.discrete for fit in fits)
    competes = [not fit.supremum and fit.discrete == all_discrete for fit in fits]
    candidates = [v for v, ok in zip(values, competes, strict=True) if ok and v is not None]
    best = None
    if len(candidates) > 1:
        best = _formatted(heading, max(candidates) if heading in _P_VALUES else min(candidates))
    cells: list[str] = []
    for fit, value, ok in zip(fits, values, competes, strict=True):
        text = _formatted(heading, value)
        mark = _SUPREMUM_MARK if fit.supremum and value is not None else ""
        cells.append(StyledNumber(Segment(text, "best" if ok and text == best else ""), mark))
    return cells


def _lines(texts: Sequence[str]) -> list[str]:
    return [part for text in texts for part in ("\n", text)][1:]


def _estimate_cells(fit: Fit) -> list[str]:
    """Return a cell that names the parameters and one with their estimates, one to a line."""
    parameters = estimated_parameters(fit)
    if not parameters:
        return ["", Number("" if fit.status == "ok" else fit.status.replace("_", " "))]
    estimates = [
        with_trailing_zeros(value, 4) + (f" ({with_trailing_zeros(se, 3)})" if se else "")
        for value, se in parameters.values()
    ]
    symbols = list(map(parameter_symbol, parameters))
    return [StyledText(*_lines(symbols)), StyledNumber(*_lines(estimates))]


def _notes(fits: Sequence[Fit], headings: Sequence[str], best: str) -> list[str]:
    """Return the notes. `best` says how the best value is shown."""
    notes = ["Standard errors are in brackets."]
    if len(fits) > 1:
        notes[0] += f" The best value of each column is {best}."
    on_p_values = {
        _BOOTSTRAP_P: "The parametric bootstrap p-value allows for the estimation.",
        _NAIVE_P: "The uncorrected p-value treats the parameters as known, so it is too large.",
    }
    notes.append(" ".join(text for name, text in on_p_values.items() if name in headings))
    cautions = []
    if any(fit.supremum for fit in fits):
        cautions.append(
            f"{_SUPREMUM_MARK} The MLE does not exist. The value is that at the supremum of the "
            "likelihood, and never counts as the best."
        )
    if any(fit.status == "boundary" for fit in fits):
        cautions.append("(boundary) marks an estimate on the edge of the parameter space.")
    if len({fit.discrete for fit in fits}) > 1:
        cautions.append("A discrete model cannot be compared with a continuous one.")
    return [note for note in (*notes, " ".join(cautions)) if note]


def compared_fits(fits: Sequence[Fit]) -> list[Fit]:
    """Return the fits that a comparison shows: those by a classical method."""
    return [fit for fit in fits if not fit.prior]


def _labels(fits: Sequence[Fit]) -> dict[str, list[str]]:
    labels = {"Model": [model_name(fit) for fit in fits]}
    if any(fit.method != "mle" for fit in fits):
        labels["Method"] = [fit.method for fit in fits]
    return labels


def comparison_table(fits: Sequence[Fit], *, in_terminal: bool = False) -> Table:
    """Return a row for each fit, with its estimates, information criteria and goodness of fit."""
    labels, statistics = _labels(fits), list(map(_statistics, fits))
    for k, fit in enumerate(fits):
        if fit.status == "boundary":
            labels["Model"][k] += " (boundary)"
        if "Method" in labels:
            labels["Method"][k] = journal_label("method", fit.method)
    columns = {
        heading: _column(heading, fits, [one[heading] for one in statistics])
        for heading in statistics[0]
        if any(one[heading] is not None for one in statistics)
    }
    rows = []
    for k, fit in enumerate(fits):
        row = [*(cells[k] for cells in labels.values()), *_estimate_cells(fit)]
        rows.append([*row, *(cells[k] for cells in columns.values())])
    headings = [*labels, "Parameter", "Estimate (SE)", *columns]
    notes = _notes(fits, headings, "marked <" if in_terminal else "bold")
    return Table(
        "Comparison of the models",
        [_PRINTED_HEADINGS.get(heading, (heading,)) for heading in headings],
        rows,
        stubs=len(labels),
        notes=notes,
        short_notes=notes,
        panel_starts=[headings.index("KS")] if "KS" in columns else [],
    )


def comparison_in_full(fits: Sequence[Fit]) -> Table:
    """Return the comparison for a CSV file: a column for each number, with every digit."""
    labels, parameters = _labels(fits), list(map(estimated_parameters, fits))
    names = list(dict.fromkeys(name for one in parameters for name in one))
    rows = []
    for k, fit in enumerate(fits):
        numbers = [number for name in names for number in parameters[k].get(name, (None, None))]
        numbers += _statistics(fit).values()
        rows.append([*(cells[k] for cells in labels.values()), fit.status, *map(in_full, numbers)])
    # A spreadsheet would read a heading that begins with a minus sign as a formula.
    of_statistics = [name.replace("-", "Minus ") for name in _statistics(fits[0])]
    of_estimates = [heading for name in names for heading in (name, f"{name} SE")]
    headings = plain_headings(*labels, "Status", *of_estimates, *of_statistics)
    return Table("", headings, rows)
