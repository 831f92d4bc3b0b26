"""A study as a page: its tables and figures, and the design that would give them again."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from lifebayes.report.document import EmbeddedFigure, Heading, Part, Report, WarningNote
from lifebayes.report.table import Table, plain_headings

_NOT_DESIGN = ("title", "tables", "plots", "keep_replicates", "distribution_files")


def _spelled(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {_spelled(item)}" for key, item in value.items()) + "}"
    return f"[{', '.join(map(_spelled, value))}]" if isinstance(value, list) else str(value)


def study_report(
    run: Mapping[str, Any],
    tables: Sequence[Table],
    warnings: Sequence[str],
    pictures: Sequence[EmbeddedFigure],
) -> Report:
    """`run` is the contents of run.json."""
    config = run["config"]
    given = config | config["distribution_files"]
    rows = [
        [key, _spelled(value)]
        for key, value in given.items()
        if key not in _NOT_DESIGN and (value or key == "seed")
    ]
    note = "summary.csv has every measure with its Monte Carlo error; run.json repeats this study."
    design = Table("", plain_headings("key", "value"), rows, notes=[note])
    if tables and tables[0].title == config["title"]:  # it stands right below the page's
        tables = [replace(tables[0], title=""), *tables[1:]]
    parts: list[Part] = [*map(WarningNote, warnings), *tables, *pictures, Heading("Design"), design]
    return Report(config["title"] or "Monte Carlo study", parts)
