"""The description of a distribution as text, Markdown, LaTeX or JSON."""

import json
import math
from dataclasses import asdict
from typing import Any

from lifebayes.distributions import symbolic
from lifebayes.distributions.description import Description
from lifebayes.report import writers
from lifebayes.report.latex import as_latex
from lifebayes.report.table import Table, plain_headings, significant


def _formulas(description: Description) -> dict[str, Any]:
    return symbolic.formulas(description.distribution._family)


def _heading(description: Description) -> list[str]:
    family = description.distribution._family
    domains = ", ".join(f"{p.name} {p.domain}" for p in family.parameters)
    lines = [repr(description.distribution), f"Parameters: {domains}."]
    if assumed := description.assumed:
        example = f"{assumed[0]}={description.distribution.parameters[assumed[0]]:g}"
        lines.append(
            f"Example values stand for {', '.join(assumed)}. Give your own as in {example}."
        )
    return lines


def _tables(description: Description) -> list[Table]:
    def words(names: dict[str, float]) -> list[tuple[str, ...]]:
        return plain_headings(*(name.replace("_", " ") for name in names))

    properties, quantiles = description.properties, description.quantiles
    notes = ["- marks a quantity that is undefined."] * any(map(math.isnan, properties.values()))
    checks = [[c.name, "ok" if c.passed else "FAILS", c.detail] for c in description.checks]
    return [
        Table(
            "Properties", words(properties), [list(map(significant, properties.values()))], 0, notes
        ),
        Table(
            "Quantiles",
            words(quantiles[0]),
            [list(map(significant, row.values())) for row in quantiles],
            notes=[f"Hazard shape: {description.hazard_shape}."],
        ),
        Table("Checks", plain_headings("check", "result", "finding"), checks, stubs=3),
    ]


def as_text(description: Description) -> str:
    formulas = [f"{k}(x) = {symbolic.as_text(v)}" for k, v in _formulas(description).items()]
    checks = [
        f"{'ok   ' if c.passed else 'FAILS'} {c.name}: {c.detail}" for c in description.checks
    ]
    parts = [
        "\n".join(map(writers.wrapped, _heading(description))),
        "\n".join(map(writers.wrapped, formulas)),
        *(writers.as_text(table, "  ").rstrip() for table in _tables(description)[:-1]),
        "\n".join(["Checks", *(writers.wrapped(line, "  ") for line in checks)]),
    ]
    return "\n\n".join(parts)


def _equations(description: Description) -> list[str]:
    return [f"{k}(x) = {symbolic.as_latex(v)}" for k, v in _formulas(description).items()]


def as_markdown(description: Description) -> str:
    parts = [*map(writers.markdown_text, _heading(description))]
    parts += [f"$${equation}$$" for equation in _equations(description)]
    return "\n\n".join([*parts, *(writers.as_markdown(t).rstrip() for t in _tables(description))])


def as_tex(description: Description) -> str:
    equations = "".join(f"\\[ {equation} \\]\n" for equation in _equations(description))
    return as_latex(_tables(description), lead=equations)


def as_json(description: Description) -> str:
    def strict(numbers: dict[str, float]) -> dict[str, float | str | None]:
        return {
            name: value if math.isfinite(value) else None if math.isnan(value) else str(value)
            for name, value in numbers.items()
        }

    formulas = _formulas(description)
    content = {
        "distribution": description.distribution.name,
        "parameters": dict(description.distribution.parameters),
        "assumed": description.assumed,
        "formulas": {name: symbolic.as_text(formula) for name, formula in formulas.items()},
        "latex": {name: symbolic.as_latex(formula) for name, formula in formulas.items()},
        "properties": strict(description.properties),
        "quantiles": list(map(strict, description.quantiles)),
        "hazard_shape": description.hazard_shape,
        "checks": list(map(asdict, description.checks)),
    }
    return json.dumps(content, indent=2, allow_nan=False)


FORMATS = {"table": as_text, "json": as_json, "markdown": as_markdown, "latex": as_tex}
