"""The contents of the HTML report of `lifebayes fit`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from lifebayes.inference.results import Fit
from lifebayes.report import fit_tables
from lifebayes.report.document import EmbeddedFigure, Heading, Items, Part, Report, WarningNote
from lifebayes.report.table import Table, plain_headings, significant
from lifebayes.report.text import Segment, StyledText


def _fit_section(fit: Fit, level: float) -> list[Part]:
    """Return the section on one fit. If it failed, the reason comes first, as a warning."""
    parts: list[Part] = [Heading(fit_tables.heading(fit), 3), StyledText(Segment(fit.cdf, "code"))]
    remarks = fit_tables.remarks(fit)
    if fit.status != "ok" and remarks:
        parts.append(WarningNote(remarks.pop(0)))
    if fit_tables.has_estimates(fit):
        criteria = fit_tables.criteria_lines(fit)
        parts.append(replace(fit_tables.estimates_table(fit, level), notes=criteria))
    parts += fit_tables.test_tables(fit)
    if remarks:
        parts.append(Items(remarks))
    return parts


def fit_report(
    data: Mapping[str, Any],
    fits: Sequence[Fit],
    level: float,
    warnings: Sequence[str],
    figures: Sequence[EmbeddedFigure],
) -> Report:
    """Assemble the report. `data` is the description of the data that the fit's JSON holds."""
    parts: list[Part] = [fit_tables.data_description(data), *map(WarningNote, warnings)]
    if summary := data["summary"]:
        values = [significant(value, 4) for value in summary.values()]
        parts.append(Table("The data", plain_headings(*summary), [values], stubs=0))
    if ranking := fit_tables.ranking_table(fits):
        parts.append(ranking)
    parts += [*figures, Heading("Each fit")]
    parts += [part for fit in fits for part in _fit_section(fit, level)]
    return Report(f"Fits to {data['source']}", parts)
