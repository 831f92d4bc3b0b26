"""The table of a distribution's properties, with a row for each set of parameter values."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from lifebayes.distributions.description import Description
from lifebayes.report.labels import parameter_symbol
from lifebayes.report.table import Table, in_full, plain_headings, with_trailing_zeros
from lifebayes.report.text import Number, symbols

QUARTILES = (0.25, 0.5, 0.75)

_DIGITS = 5
_MOMENT_ORDERS = (2, 3, 4)
_RELATIVE_ERROR = (
    1e-9  # allowed for in a computed moment, and far below the digits that are printed
)


def _moment_heading(order: int) -> str:
    return symbols(f"$E(X^{order})$")


def _properties(description: Description, probabilities: Sequence[float]) -> dict[str, float]:
    """Return the numerical properties of one distribution, by heading."""
    distribution, known = description.distribution, description.properties
    values = {"Mean": known["mean"]}
    for order in _MOMENT_ORDERS:
        values[_moment_heading(order)] = float(distribution.moment(order))
    values |= {
        "Variance": known["variance"],
        "Skewness": known["skewness"],
        "Kurtosis": known["excess_kurtosis"] + 3,
    }
    for p in probabilities:
        values["Median" if p == 0.5 else f"Q({p:g})"] = float(distribution.ppf(p))
    return values | {"Mode": known["mode"], "Entropy": known["entropy"]}


def _without_rounding_error(description: Description, values: dict[str, float]) -> dict[str, float]:
    """Replace by 0 the values that differ from it only by the error of their computation.

    Symmetry makes the skewness 0. Symmetry about 0 does the same for the mean, the third moment,
    the median and the mode, whose errors are relative to the spread of the distribution.
    """
    scales = {"Skewness": 1.0}
    low, high = description.distribution.support()
    if low < 0 < high:
        lower, upper = description.distribution.ppf([0.25, 0.75])
        scales |= dict.fromkeys(("Mean", "Median", "Mode"), upper - lower)
        scales[_moment_heading(3)] = (upper - lower) ** 3
    return {
        heading: 0.0 if abs(value) < _RELATIVE_ERROR * scales.get(heading, 0) else value
        for heading, value in values.items()
    }


def properties_tables(
    descriptions: Sequence[Description], probabilities: Sequence[float] = QUARTILES
) -> tuple[Table, Table]:
    """Return the table as it is printed, and with every digit for a CSV file."""
    properties = [_properties(one, probabilities) for one in descriptions]
    first = descriptions[0].distribution

    def table(
        parameter_headings: Sequence[str],
        properties: Sequence[dict[str, float]],
        number: Callable[[float], Number],
    ) -> Table:
        rows = [
            [
                *(Number(f"{value:.12g}") for value in one.distribution.parameters.values()),
                *map(number, values.values()),
                one.hazard_shape.partition(" (")[0],
            ]
            for one, values in zip(descriptions, properties, strict=True)
        ]
        headings = plain_headings(*parameter_headings, *properties[0], "Hazard shape")
        return Table(f"Properties of the {first.name} distribution", headings, rows)

    notes = [
        "Q(p) is the p-quantile. The kurtosis of a normal distribution is 3. The entropy is "
        "Shannon's, in nats."
    ]
    if any(math.isnan(value) for one in properties for value in one.values()):
        notes.append("A dash marks a quantity that is undefined, or a mode that is not unique.")
    names = list(first.parameters)
    rounded = list(map(_without_rounding_error, descriptions, properties))
    printed = table(
        list(map(parameter_symbol, names)),
        rounded,
        lambda value: with_trailing_zeros(value, _DIGITS),
    )
    first_quantile = len(names) + list(properties[0]).index("Kurtosis") + 1
    printed = replace(printed, stubs=len(names), notes=notes, panel_starts=[first_quantile])
    return printed, table(names, properties, in_full)
