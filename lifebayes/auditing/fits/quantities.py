"""The quantities in a table of fits, and the other formulas that papers use for them.

Each quantity is a function of the statistics that `FittedModel.statistics` returns.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

from lifebayes.auditing.cells import Finding
from lifebayes.auditing.fits.fitted import DISTANCES
from lifebayes.inference import goodness_of_fit
from lifebayes.inference.ks_distribution import ks_p_asymptotic, ks_p_exact

Statistics = Mapping[str, float]
Formula = Callable[[Statistics], float]

# The multiple of the log-likelihood that each heading stands for.
LIKELIHOODS = {"loglik": 1, "-loglik": -1, "-2loglik": -2}
CRITERIA = (*goodness_of_fit.CRITERIA, "caic")  # the last is Bozdogan's consistent AIC
# The statistic to which each p-value belongs.
P_VALUES = {"p_value": "ks"} | {f"p_value({name})": name for name in DISTANCES[1:]}

# The name of each statistic in a sentence.
QUANTITY_NAMES = {
    "loglik": "the log-likelihood",
    "-loglik": "the negative log-likelihood",
    "-2loglik": "-2 log L",
    "aic": "the AIC",
    "aicc": "the AICc",
    "bic": "the BIC",
    "caic": "the consistent AIC",
    "hqic": "the HQIC",
    "ks": "the Kolmogorov-Smirnov statistic",
    "ad": "the Anderson-Darling statistic",
    "cvm": "the Cramér-von Mises statistic",
    "ad_star": "A*",
    "cvm_star": "W*",
    "p_value": "the p-value",
}

_R_FLOOR = 2.2e-16  # R prints any smaller p-value as this

LIKELIHOOD = Finding(
    "other_multiple_of_loglik",
    "The number is another multiple of the log-likelihood than its heading says, such as -log L "
    "for -2 log L.",
    cause="misprint",
)
HALVED = Finding("criteria_from_minus_loglik", "The criterion has -log L in place of -2 log L.")
COUNT = Finding(
    "wrong_parameter_count", "The criterion counts more or fewer parameters than were estimated."
)
FAILURES = Finding(
    "n_is_the_failures", "The criterion counts the failures, not all the units.", cause="convention"
)
CONSISTENT = Finding(
    "aicc_is_caic", "The AICc is Bozdogan's consistent AIC, the BIC plus k.", cause="convention"
)
STARRED = Finding(
    "starred_for_plain",
    "The statistic is Chen and Balakrishnan's A* or W*, not the plain Anderson-Darling or "
    "Cramer-von Mises.",
    cause="convention",
)
PLAIN = Finding(
    "plain_for_starred",
    "A* or W* is the plain Anderson-Darling or Cramer-von Mises statistic, without the normal "
    "scores of Chen and Balakrishnan.",
    cause="convention",
)
ADJUSTED = Finding(
    "adjusted_anderson_darling",
    "The statistic is Minitab's adjusted Anderson-Darling, which takes median ranks in place of "
    "the empirical distribution function.",
    cause="convention",
)
NAIVE = Finding(
    "p_ignores_fitting",
    "The p-value takes the estimated parameters as known, which makes it too large. Ours allows "
    "for the fitting, by a parametric bootstrap.",
    cause="convention",
)
VARIANCE = Finding("se_is_variance", "The standard error is the variance, without its square root.")


def criterion(name: str, statistics: Statistics) -> float:
    """Return an information criterion from `loglik`, `k` and `n`, or NaN if it is undefined."""
    if name == "caic":
        return criterion("bic", statistics) + statistics["k"]
    value = goodness_of_fit.information_criteria(
        statistics["loglik"], int(statistics["k"]), int(statistics["n"])
    )[name]
    return math.nan if value is None else value


def _multiple(factor: int, statistics: Statistics) -> float:
    return factor * statistics["loglik"]


def formula(quantity: str) -> Formula:
    """Return the correct formula for a quantity. It gives NaN if a statistic is missing."""
    if quantity in LIKELIHOODS:
        return partial(_multiple, LIKELIHOODS[quantity])
    if quantity in CRITERIA:
        return partial(criterion, quantity)
    return lambda statistics: statistics.get(quantity, math.nan)


@dataclass(frozen=True)
class Convention:
    """Other formulas for some quantities, with the finding that reports them.

    Normally they must explain a whole column. If `by_row` is true, one row is enough. If
    `by_column` is false, they must explain all their quantities together.
    """

    finding: Finding
    formulas: Mapping[str, Formula]
    by_row: bool = False
    by_column: bool = True


def criteria_with(finding: Finding, change: Callable[[Statistics], Statistics]) -> Convention:
    """Return the convention that computes every information criterion from changed inputs."""

    def changed(name: str, statistics: Statistics) -> float:
        return criterion(name, {**statistics, **change(statistics)})

    return Convention(finding, {name: partial(changed, name) for name in CRITERIA}, by_row=True)


def _miscounted(extra: int, statistics: Statistics) -> Statistics:
    return {"k": max(statistics["k"] + extra, 0)}


def _naive(p_value: Callable[[float, int], float], floor: float, statistics: Statistics) -> float:
    """Return the usual KS p-value, which treats the parameters as known, but at least `floor`."""
    d = statistics.get("ks", math.nan)
    return max(p_value(d, int(statistics["n"])), floor) if 0 < d <= 1 else math.nan


NAIVE_P_VALUES = [
    partial(_naive, p_value, floor)
    for floor in (0.0, _R_FLOOR)
    for p_value in (ks_p_exact, ks_p_asymptotic)
]


def conventions(errors: list[str]) -> Iterator[Convention]:
    """Yield the conventions that are tried on every table.

    `errors` are the names of the standard errors that the table prints.
    """
    for named, stated in LIKELIHOODS.items():
        for factor in {1, -1, -2, 2} - {stated}:
            yield Convention(LIKELIHOOD, {named: partial(_multiple, factor)})
    yield criteria_with(HALVED, lambda statistics: {"loglik": statistics["loglik"] / 2})
    for extra in (1, -1, 2, -2):
        yield criteria_with(COUNT, partial(_miscounted, extra))
    yield criteria_with(FAILURES, lambda statistics: {"n": max(statistics["failures"], 1)})
    yield Convention(CONSISTENT, {"aicc": formula("caic")})
    yield Convention(STARRED, {"ad": formula("ad_star"), "cvm": formula("cvm_star")}, by_row=True)
    yield Convention(PLAIN, {"ad_star": formula("ad"), "cvm_star": formula("cvm")}, by_row=True)
    yield Convention(
        ADJUSTED, dict.fromkeys(("ad", "ad_star"), formula("adjusted_ad")), by_row=True
    )
    # Stephens's small-sample factors, applied to the plain statistics.
    for_small_n: dict[str, Formula] = {
        "ad_star": lambda statistics: (
            formula("ad")(statistics) * (1 + 0.75 / statistics["n"] + 2.25 / statistics["n"] ** 2)
        ),
        "cvm_star": lambda statistics: formula("cvm")(statistics) * (1 + 0.5 / statistics["n"]),
    }
    yield Convention(PLAIN, for_small_n, by_row=True)
    squares = {
        name: partial(lambda error, statistics: formula(error)(statistics) ** 2, name)
        for name in errors
    }
    yield Convention(VARIANCE, squares, by_row=True)
