"""What a table of fits prints, as formulas in a fit's statistics; and what it may print instead."""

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

LIKELIHOODS = {"loglik": 1, "-loglik": -1, "-2loglik": -2}
CRITERIA = (*goodness_of_fit.CRITERIA, "caic")  # the last is Bozdogan's consistent AIC
P_VALUES = {"p_value": "ks"} | {f"p_value({name})": name for name in DISTANCES[1:]}

_R_FLOOR = 2.2e-16  # R prints any smaller p-value as this

LIKELIHOOD = Finding(
    "other_multiple_of_loglik",
    "The number is another multiple of the log-likelihood than its heading says, such as -log L "
    "for -2 log L.",
)
HALVED = Finding("criteria_from_minus_loglik", "The criterion has -log L in place of -2 log L.")
COUNT = Finding(
    "wrong_parameter_count", "The criterion counts more or fewer parameters than were estimated."
)
FAILURES = Finding("n_is_the_failures", "The criterion counts the failures, not all the units.")
CONSISTENT = Finding("aicc_is_caic", "The AICc is Bozdogan's consistent AIC, the BIC plus k.")
STARRED = Finding(
    "starred_for_plain",
    "The statistic is Chen and Balakrishnan's A* or W*, not the plain Anderson-Darling or "
    "Cramer-von Mises.",
)
PLAIN = Finding(
    "plain_for_starred",
    "A* or W* is the plain Anderson-Darling or Cramer-von Mises statistic, without the normal "
    "scores of Chen and Balakrishnan.",
)
NAIVE = Finding(
    "p_ignores_fitting",
    "The p-value takes the estimated parameters as known, which makes it too large. Ours allows "
    "for the fitting, by a parametric bootstrap.",
)
VARIANCE = Finding("se_is_variance", "The standard error is the variance, without its square root.")


def criterion(name: str, s: Statistics) -> float:
    if name == "caic":
        return criterion("bic", s) + s["k"]
    value = goodness_of_fit.information_criteria(s["loglik"], int(s["k"]), int(s["n"]))[name]
    return math.nan if value is None else value


def _multiple(factor: int, s: Statistics) -> float:
    return factor * s["loglik"]


def formula(quantity: str) -> Formula:
    """NaN where the statistics do not hold what it needs."""
    if quantity in LIKELIHOODS:
        return partial(_multiple, LIKELIHOODS[quantity])
    if quantity in CRITERIA:
        return partial(criterion, quantity)
    return lambda s: s.get(quantity, math.nan)


@dataclass(frozen=True)
class Convention:
    """Other formulas for some quantities. It may hold in one row alone if it is `by_row`."""

    finding: Finding
    formulas: Mapping[str, Formula]
    by_row: bool = False


def criteria_with(finding: Finding, change: Callable[[Statistics], Statistics]) -> Convention:
    def changed(name: str, s: Statistics) -> float:
        return criterion(name, {**s, **change(s)})

    return Convention(finding, {name: partial(changed, name) for name in CRITERIA}, by_row=True)


def _naive(p_value: Callable[[float, int], float], floor: float, s: Statistics) -> float:
    d = s.get("ks", math.nan)
    return max(p_value(d, int(s["n"])), floor) if 0 < d <= 1 else math.nan


NAIVE_P_VALUES = [
    partial(_naive, p_value, floor)
    for floor in (0.0, _R_FLOOR)
    for p_value in (ks_p_exact, ks_p_asymptotic)
]


def conventions(errors: list[str]) -> Iterator[Convention]:
    """`errors` are the names of the standard errors that the table prints."""
    for named, own in LIKELIHOODS.items():
        for factor in {1, -1, -2, 2} - {own}:
            yield Convention(LIKELIHOOD, {named: partial(_multiple, factor)})
    yield criteria_with(HALVED, lambda s: {"loglik": s["loglik"] / 2})
    for more in (1, -1, 2, -2):
        yield criteria_with(COUNT, lambda s, more=more: {"k": max(s["k"] + more, 0)})  # type: ignore[misc]
    yield criteria_with(FAILURES, lambda s: {"n": max(s["failures"], 1)})
    yield Convention(CONSISTENT, {"aicc": formula("caic")})
    yield Convention(STARRED, {"ad": formula("ad_star"), "cvm": formula("cvm_star")}, True)
    yield Convention(PLAIN, {"ad_star": formula("ad"), "cvm_star": formula("cvm")}, True)
    for_small_n: dict[str, Formula] = {
        "ad_star": lambda s: formula("ad")(s) * (1 + 0.75 / s["n"] + 2.25 / s["n"] ** 2),
        "cvm_star": lambda s: formula("cvm")(s) * (1 + 0.5 / s["n"]),
    }
    yield Convention(PLAIN, for_small_n, True)
    squares = {name: partial(lambda own, s: formula(own)(s) ** 2, name) for name in errors}
    yield Convention(VARIANCE, squares, True)
