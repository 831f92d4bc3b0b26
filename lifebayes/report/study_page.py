"""The contents of a study's report.html: its warnings, tables, figures and design."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from lifebayes.report.document import EmbeddedFigure, Heading, Part, Report, WarningNote
from lifebayes.report.table import Table, plain_headings

# The config keys that the table of the design leaves out.
_NOT_DESIGN = ("title", "tables", "plots", "keep_replicates", "distribution_files")


def _flow_style(value: Any) -> str:
    """Write a config value on one line, with braces and brackets as in YAML."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {_flow_style(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_flow_style, value))}]"
    return str(value)


def study_report(
    run: Mapping[str, Any],
    tables: Sequence[Table],
    warnings: Sequence[str],
    figures: Sequence[EmbeddedFigure],
) -> Report:
    """Assemble the report of a study. `run` holds the contents of run.json."""
    config = run["config"]
    rows = [
        [key, _flow_style(value)]
        for key, value in (config | config["distribution_files"]).items()
        if key not in _NOT_DESIGN and (value or key == "seed")  # a seed of 0 is still shown
    ]
    note = "summary.csv has every measure with its Monte Carlo error; run.json repeats this study."
    design = Table("", plain_headings("key", "value"), rows, notes=[note])
    if tables and tables[0].title == config["title"]:  # do not repeat the page's title below it
        tables = [replace(tables[0], title=""), *tables[1:]]
    parts: list[Part] = [*map(WarningNote, warnings), *tables, *figures, Heading("Design"), design]
    return Report(config["title"] or "Monte Carlo study", parts)
