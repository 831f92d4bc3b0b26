"""Tables for the paper's formulas, for which it prints no numbers."""

import math

import numpy as np
from scipy.special import factorial

import lifebayes
from lifebayes.distributions.frozen import Distribution
from lifebayes.numerics.arrays import Array
from lifebayes.papers.procedure import Paper
from lifebayes.report.table import Number, Table, plain_headings, significant

# The formulas are evaluated at the parameters of the paper's simulation, and at this time.
ALPHA, LAMBDA, BETA, TIME = 3, 3, 0.3, 2

_TERMS = 40  # The weights fall like 1/j!, so later terms are negligible.
_TERMS_SHOWN = 16


def simulated_distribution() -> Distribution:
    return lifebayes.distribution("tapir", alpha=ALPHA, lambda_=LAMBDA, beta=BETA)


def mixture_weights(alpha: float, beta: float) -> Array:
    """Return the weights of eq. 14, which writes the TAPIR as a mixture of inverse Rayleighs.

    Weight j belongs to the inverse Rayleigh with the parameter (j + 1) lambda. Some are negative.
    """
    j = np.arange(_TERMS)
    bracket = 1 + beta - 2 * beta * (2.0**j - 1) / (alpha - 1)
    return math.log(alpha) ** (j + 1) * bracket / ((alpha - 1) * factorial(j + 1))


def _mixture_table(tapir: Distribution) -> Table:
    weights = mixture_weights(ALPHA, BETA)[:_TERMS_SHOWN]
    scales = [float(LAMBDA * (j + 1)) for j in range(_TERMS_SHOWN)]
    densities = [
        lifebayes.distribution("inverse_rayleigh", lambda_=scale).pdf(TIME) for scale in scales
    ]
    columns = scales, weights, np.cumsum(weights), np.cumsum(weights * densities)
    rows = [[Number(j), *map(significant, row)] for j, row in enumerate(zip(*columns, strict=True))]
    return Table(
        f"Eq. 14: {tapir!r} as a mixture of inverse Rayleighs",
        plain_headings("j", "lambda", "weight", "sum of weights", f"sum of densities at {TIME}"),
        rows,
        notes=[
            f"The density at {TIME} is {significant(tapir.pdf(TIME))}. Some weights are negative."
        ],
    )


def _properties_table(tapir: Distribution) -> Table:
    characteristic = tapir.cf(1)
    values = {
        f"density at {TIME}": tapir.pdf(TIME),
        f"CDF at {TIME}": tapir.cdf(TIME),
        f"hazard at {TIME}": tapir.hazard(TIME),
        "mean": tapir.mean(),
        "second moment": tapir.moment(2),
        f"first incomplete moment up to {TIME}": tapir.incomplete_moment(1, TIME),
        "mgf at -1": tapir.mgf(-1),
        "mgf at 1": tapir.mgf(1),
        "characteristic function at 1, real part": characteristic.real,
        "characteristic function at 1, imaginary part": characteristic.imag,
        f"mean residual life at {TIME}": tapir.mean_residual_life(TIME),
        f"mean waiting time at {TIME}": tapir.mean_waiting_time(TIME),
        "Renyi entropy of order 2": tapir.renyi_entropy(2),
        f"density at {TIME} of the third of five": tapir.order_statistic(3, 5).pdf(TIME),
    }
    rows = [[name, significant(float(value), 8)] for name, value in values.items()]
    return Table(f"Properties of {tapir!r}", plain_headings("property", "value"), rows)


def add_tables(paper: Paper) -> None:
    tapir = simulated_distribution()
    paper.tables["properties"] = _properties_table(tapir)
    paper.tables["mixture"] = _mixture_table(tapir)
