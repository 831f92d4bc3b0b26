"""The output of `lifebayes describe`: a distribution's formulas, properties and checks."""

import json
import math
from dataclasses import asdict, replace
from typing import Any

from lifebayes.distributions import symbolic
from lifebayes.distributions.description import Description
from lifebayes.distributions.support import POSITIVE
from lifebayes.report import writers
from lifebayes.report.compact_formulas import compact, with_normal_cdf
from lifebayes.report.document import Equation, Part, Report
from lifebayes.report.render import render
from lifebayes.report.table import Table, plain_headings, significant

FORMATS = ("table", "json", "markdown", "latex", "html")
_OF_X = "<mrow><mo>(</mo><mi>x</mi><mo>)</mo></mrow>"  # "(x)" in MathML


def _formulas(description: Description) -> dict[str, Any]:
    """Return the distribution's functions, such as its CDF, as SymPy expressions by name."""
    return symbolic.formulas(description.distribution._family)


def _opening_lines(description: Description) -> list[str]:
    """Return the distribution's name, and then sentences on its parameters and support."""
    family = description.distribution._family
    domains = ", ".join(f"{p.name} {p.domain}" for p in family.parameters)
    lines = [repr(description.distribution), f"Parameters: {domains}."]
    if family.support != POSITIVE:
        lines.append(f"Support: {family.support}.")
    if family.custom:
        lines.append(f"Read as: {'; '.join(family.cdf_text)}")
    if assumed := description.assumed:
        example = f"{assumed[0]}={description.distribution.parameters[assumed[0]]:g}"
        lines.append(
            f"Example values are used for {', '.join(assumed)}. Give your own as in {example}."
        )
    return lines


def _tables(description: Description) -> list[Table]:
    """Return the table of properties, such as the moments, and the table of quantiles."""

    def headings(values: dict[str, float]) -> list[tuple[str, ...]]:
        return plain_headings(*(name.replace("_", " ") for name in values))

    properties, quantiles = description.properties, description.quantiles
    notes = []
    if any(map(math.isnan, properties.values())):
        notes.append("- marks a quantity that is undefined.")
    property_row = list(map(significant, properties.values()))
    return [
        Table("Properties", headings(properties), [property_row], stubs=0, notes=notes),
        Table(
            "Quantiles",
            headings(quantiles[0]),
            [list(map(significant, row.values())) for row in quantiles],
            notes=[description.hazard_note],
        ),
    ]


def _checks_table(description: Description) -> Table:
    rows = [[c.name, "ok" if c.passed else "FAILS", c.detail] for c in description.checks]
    return Table("Checks", plain_headings("check", "result", "finding"), rows, stubs=3)


def as_text(description: Description) -> str:
    """Return the description for the terminal."""
    formulas = [f"{k}(x) = {symbolic.as_text(v)}" for k, v in _formulas(description).items()]
    checks = [
        f"{'ok   ' if c.passed else 'FAILS'} {c.name}: {c.detail}" for c in description.checks
    ]
    parts = [
        "\n".join(map(writers.wrapped, _opening_lines(description))),
        "\n".join(map(writers.wrapped, formulas)),
        *(writers.as_text(table, "  ").rstrip() for table in _tables(description)),
        "\n".join(["Checks", *(writers.wrapped(line, "  ") for line in checks)]),
    ]
    return "\n\n".join(parts)


def _equation(name: str, formula: Any) -> Equation:
    text, latex = symbolic.as_text(formula), symbolic.as_latex(formula)
    return Equation(f"{name}(x) = {text}", f"{name}(x) = {latex}")


def _equation_with_mathml(name: str, formula: Any) -> Equation:
    """Return an equation for HTML. It has MathML unless SymPy would print that wrongly."""
    from sympy import Integral, Sum, mathml
    from sympy.core.function import AppliedUndef

    equation = _equation(name, formula)
    if formula.has(AppliedUndef, Integral, Sum):
        return equation
    head = f"<mi>{name}</mi>{_OF_X}<mo>=</mo>"
    body = mathml(symbolic.with_factored_angles(formula), printer="presentation")
    return replace(equation, mathml=head + body)


def defining_equations(description: Description) -> list[Equation]:
    """Return the CDF and the density or mass function, for a paper.

    A long density is factorised, and followed by the definitions of any abbreviations in it.
    """
    formulas = {name: with_normal_cdf(one) for name, one in _formulas(description).items()}
    density, abbreviations = compact(formulas["f"])
    equations = [_equation_with_mathml("F", formulas["F"]), _equation_with_mathml("f", density)]
    for symbol, meaning in reversed(abbreviations):
        equation = _equation_with_mathml(symbol.name, meaning)
        text, latex = (form.replace("(x)", "", 1) for form in (equation.text, equation.latex))
        mathml = equation.mathml.replace(_OF_X, "", 1)
        equations.append(
            Equation(
                f"where {text}",
                rf"\text{{where }} {latex}",
                mathml and f"<mtext>where\N{NO-BREAK SPACE}</mtext>{mathml}",
            )
        )
    return equations


def _report(description: Description, *, page: bool) -> Report:
    """Return the description as a report. An HTML `page` also gets MathML and a figure."""
    title, *lines = _opening_lines(description)
    make_equation = _equation_with_mathml if page else _equation
    equations = [make_equation(name, formula) for name, formula in _formulas(description).items()]
    parts: list[Part] = [*lines, *equations, *_tables(description), _checks_table(description)]
    if page:
        from lifebayes.report.distribution_plots import curves_figure
        from lifebayes.report.plots import embed_figure

        distribution = description.distribution
        parts.append(
            embed_figure(
                "The functions of the distribution",
                curves_figure([distribution], distribution.name),
            )
        )
    return Report(title, parts)


def as_json(description: Description) -> str:
    """Return the description as strict JSON, with null for NaN and "inf" for infinity."""

    def json_numbers(numbers: dict[str, float]) -> dict[str, float | str | None]:
        return {
            name: value if math.isfinite(value) else None if math.isnan(value) else str(value)
            for name, value in numbers.items()
        }

    formulas = _formulas(description)
    content = {
        "distribution": description.distribution.name,
        "parameters": dict(description.distribution.parameters),
        "support": str(description.distribution._family.support),
        "assumed": description.assumed,
        "formulas": {name: symbolic.as_text(formula) for name, formula in formulas.items()},
        "latex": {name: symbolic.as_latex(formula) for name, formula in formulas.items()},
        "properties": json_numbers(description.properties),
        "quantiles": list(map(json_numbers, description.quantiles)),
        "hazard_shape": description.hazard_shape,
        "hazard_range": [end if math.isfinite(end) else None for end in description.hazard_range],
        "checks": list(map(asdict, description.checks)),
    }
    return json.dumps(content, indent=2, allow_nan=False)


def render_description(description: Description, form: str) -> str:
    """Return the description in one of FORMATS."""
    if form in ("table", "json"):
        return (as_text if form == "table" else as_json)(description)
    return render(_report(description, page=form == "html"), form)
