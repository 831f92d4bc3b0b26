"""The terminal output of `lifebayes fit`, which is kept short and within 80 columns."""

from collections.abc import Mapping, Sequence
from typing import Any

from lifebayes.inference.results import Fit
from lifebayes.report import fit_tables, writers
from lifebayes.report.comparison_table import compared_fits, comparison_table
from lifebayes.report.table import significant

_INDENT = "  "
# With more models than this, only the best is shown in full. All five default models are shown.
_MAX_MODELS_IN_FULL = 5
_MAX_FITS_COMPARED = 10  # in the table of comparison, which takes about four lines for each


def _fit_text(fit: Fit, level: float) -> str:
    """Return the text on one fit: its CDF, estimates, criteria, tests and messages."""
    lines = [writers.wrapped(fit_tables.heading(fit))]
    lines += [writers.wrapped(line, _INDENT) for line in fit.cdf.split("; ")]
    listed = {*(estimate.target for estimate in fit.estimates), *fit.fixed}
    unlisted = {name: value for name, value in fit.parameters.items() if name not in listed}
    if unlisted and not fit.model:
        values = ", ".join(f"{name} = {significant(value)}" for name, value in unlisted.items())
        lines.append(writers.wrapped(f"with {values}", _INDENT))
    for table in fit_tables.estimate_and_prediction_tables(fit, level):
        lines.append(writers.as_text(table, _INDENT).rstrip())
    lines += [writers.wrapped(line, _INDENT) for line in fit_tables.criteria_lines(fit)]
    lines += [writers.as_text(table, _INDENT).rstrip() for table in fit_tables.test_tables(fit)]
    lines += [writers.wrapped(text, _INDENT) for text in fit_tables.remarks(fit)]
    return "\n".join(lines)


def as_text(data: Mapping[str, Any], fits: Sequence[Fit], level: float) -> str:
    """Return how the data were read, their summary, any ranking, each fit, and any comparison."""
    opening = [writers.wrapped(fit_tables.data_description(data))]
    if data["summary"] and not fits[0].model:
        keys = ("min", "q1", "median", "mean", "q3", "max", "sd", "skewness", "kurtosis")
        values = [f"{key}={significant(data['summary'][key], 4)}" for key in keys]
        opening.append(writers.wrapped(" ".join(values), _INDENT))
    parts, closing = ["\n".join(opening)], []
    if ranking := fit_tables.ranking_table(fits):
        parts.append(writers.as_text(ranking).rstrip())
        comparison = comparison_table(compared_fits(fits)[:_MAX_FITS_COMPARED], in_terminal=True)
        closing.append(writers.as_text(comparison).rstrip())
        if len(ranking.rows) > _MAX_MODELS_IN_FULL:
            fits = [fit for fit in fits if fit.distribution == fits[0].distribution]
            closing += ["Name another model with --dist to see it in full; --format json has all."]
    return "\n\n".join([*parts, *(_fit_text(fit, level) for fit in fits), *closing])
