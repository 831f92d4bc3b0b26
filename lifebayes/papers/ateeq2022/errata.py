"""The misprints in the paper's equations, each with a number that shows its effect."""

# ruff: noqa: RUF001  (Greek letters are meant)

import math

import numpy as np
from scipy.integrate import simpson

from lifebayes.numerics.arrays import Array
from lifebayes.papers.errata import Errata, Erratum
from lifebayes.papers.procedure import Paper, fit, nan_if_none

_A, _B = 5.5, 2.08  # the constants of the prior in the paper's simulation
_PRIOR = {"theta": f"exponential({_A})", "lambda": f"inverse_rayleigh({_B})"}


def _equation23_as_printed(times: Array) -> float:
    """Evaluate eq. 23 for U = theta, with the n-th root of the posterior that it integrates.

    The integrals over theta are gamma functions. Those over lambda are by Simpson's rule, on a grid
    that covers the integrand for the bundled sample.
    """
    n, rates = len(times), np.linspace(0.02, 80, 4000)
    w = 1 / np.expm1(np.outer(rates, times))
    # The log posterior is n log(theta) - theta * theta_coefficient + other_terms.
    theta_coefficient = (w**2).sum(axis=1) + _A
    other_terms = (n - 3) * np.log(rates) + np.log(w**2 * (1 + w)).sum(axis=1) - _B / rates**2

    def integral(power_of_theta: float) -> float:
        shape = 2 + power_of_theta
        over_theta = math.gamma(shape) * (n / theta_coefficient) ** shape
        return simpson(np.exp(other_terms / n) * over_theta, x=rates)

    return integral(1 / n) / integral(0)


def errata(paper: Paper) -> Errata:
    times = paper.data("simulated_n50")
    exact = fit(times, "ire", method="exact", prior=_PRIOR, loss=["self", "plf", "linex(-1)"])
    mean, root_mean_square = (
        nan_if_none(exact["theta", loss].estimate) for loss in ("self", "plf")
    )
    equations = [
        Erratum(
            "Eq. 7, the asymptotic distribution",
            "√n λ̂ → N(λ, I⁻¹), and likewise for θ̂",
            "λ̂ is approximately N(λ, I⁻¹), with I the information of the whole sample",
            "The centre of λ̂ for λ = 4.5 and n = 50",
            (4.5 / math.sqrt(50), 4.5),
        ),
        Erratum(
            "Eq. 21, the risk under PLF",
            "2 √E[θ²] - E[θ]",
            "2 (√E[θ²] - E[θ])",
            "With the exact posterior moments",
            (2 * root_mean_square - mean, nan_if_none(exact["theta", "plf"].risk)),
        ),
        Erratum(
            "Eq. 22, Tierney and Kadane's second function",
            "L* = U/n + L",
            "L* = (log U)/n + L",
            "What is approximated is then E[exp U], not E[U]. For U = θ",
            (math.exp(nan_if_none(exact["theta", "linex(-1)"].estimate)), mean),
        ),
        Erratum(
            "Eq. 23, the ratio of integrals",
            "∬ exp(L*) / ∬ exp(L)",
            "∬ exp(n L*) / ∬ exp(n L)",
            "For U = θ, with eq. 22 corrected",
            (_equation23_as_printed(times), mean),
        ),
    ]
    notation_errors = [
        "Eq. 9 needs the upper α/2 point of the normal; the text defines Z as the lower one.",
        "MIILF is also spelled MILF and MILLF.",
    ]
    setting = (
        "The numbers are for data/ateeq2022/simulated_n50.csv, a sample from the paper's design, "
        f"under its prior with a = {_A} and b = {_B}."
    )
    return Errata(setting, equations, notation_errors)
