"""Fits as the page that an engineer sends to a colleague."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from lifebayes.inference.results import Fit
from lifebayes.report import fit_tables
from lifebayes.report.document import EmbeddedFigure, Heading, Items, Part, Report, WarningNote
from lifebayes.report.table import Table, plain_headings, significant
from lifebayes.report.text import Segment, StyledText


def _fit(fit: Fit, level: float) -> list[Part]:
    parts: list[Part] = [Heading(fit_tables.heading(fit), 3), StyledText(Segment(fit.cdf, "code"))]
    remarks = fit_tables.remarks(fit)
    if fit.status != "ok" and remarks:
        parts.append(WarningNote(remarks.pop(0)))
    if any(e.estimate is not None or e.intervals for e in fit.estimates):
        criteria = fit_tables.criteria_lines(fit)
        parts.append(replace(fit_tables.estimates(fit, level), notes=criteria))
    return [*parts, *fit_tables.goodness(fit), *[Items(remarks)] * bool(remarks)]


def fit_report(
    data: Mapping[str, Any],
    fits: Sequence[Fit],
    level: float,
    warnings: Sequence[str],
    pictures: Sequence[EmbeddedFigure],
) -> Report:
    parts: list[Part] = [fit_tables.reading(data), *map(WarningNote, warnings)]
    if summary := data["summary"]:
        values = [significant(value, 4) for value in summary.values()]
        parts.append(Table("The data", plain_headings(*summary), [values], stubs=0))
    parts += [*filter(None, [fit_tables.ranking(fits)]), *pictures, Heading("Each fit")]
    parts += [part for fit in fits for part in _fit(fit, level)]
    return Report(f"Fits to {data['source']}", parts)
