"""The misprints in the paper's equations, each with a number that shows its effect."""

# ruff: noqa: RUF001  (Greek letters are meant)

import math
import re

import numpy as np
from scipy.special import gammainc, gammaincc

import lifebayes
from lifebayes.papers.errata import Errata, Erratum
from lifebayes.papers.malik2019.supplements import (
    ALPHA,
    BETA,
    LAMBDA,
    TIME,
    mixture_weights,
    simulated_distribution,
)
from lifebayes.papers.procedure import Paper


def _closed_form_errata(paper: Paper) -> list[Erratum]:
    """Evaluate the misprints in the closed forms, in the notation that `errata` explains."""
    tapir, a, b = simulated_distribution(), ALPHA, BETA
    u, apir = math.exp(-LAMBDA / TIME**2), lifebayes.distribution("apir", alpha=a, lambda_=LAMBDA)
    f, power, coefficient = apir.pdf(TIME), a**u, 2 * b / (a - 1)
    tapir_at_alpha_one = lifebayes.distribution(
        "transmuted_inverse_rayleigh", lambda_=LAMBDA, beta=b
    )
    inverse_rayleigh_density = lifebayes.distribution("inverse_rayleigh", lambda_=LAMBDA).pdf(TIME)
    printed_reliability = (a + b - a * (1 - b * a ** (u - 1))) * (a - power) / (a - 1) ** 2
    printed_hazard = b * f / (1 - b * apir.cdf(TIME)) - f * (a - 1) / (a * (1 - power))
    times = paper.data("guinea_pigs")
    omitted_terms = np.log(1 + b - 2 * b * apir.cdf(times[1:])).sum()
    loglik, third = tapir.logpdf(times).sum(), tapir.order_statistic(3, 5).pdf(TIME)
    return [
        Erratum(
            "Eq. 4 at α = 1",
            "2 λ u/x²",
            "2 λ u/x³",
            "The density",
            (inverse_rayleigh_density * TIME, inverse_rayleigh_density),
        ),
        Erratum(
            "Eq. 5, the density",
            "f [1 + β + (2β/(α - 1)) (2β A/(α - 1))]",
            "f [1 + β + 2β/(α - 1) - 2β A/(α - 1)], which is f (1 + β - 2β F)",
            "The density",
            (f * (1 + b + coefficient**2 * power), tapir.pdf(TIME)),
        ),
        Erratum(
            "Eqs 6 and 7, the CDF and the reliability",
            "R = [α + β - α (1 - β A/α)] (α - A)/(α - 1)², and G = 1 - R",
            "R = (1 - F)(1 - β F), and G = (1 + β) F - β F²",
            "The CDF",
            (1 - printed_reliability, tapir.cdf(TIME)),
        ),
        Erratum(
            "Eq. 6 at α = 1",
            "(1 - β) u + 2β u",
            "(1 + β) u - β u²",
            "The CDF",
            ((1 + b) * u, tapir_at_alpha_one.cdf(TIME)),
        ),
        Erratum(
            "Eq. 8, the hazard",
            "β f/(1 - β F) - (α - 1) f/(α (1 - A))",
            "β f/(1 - β F) + (α - 1) f/(α - A)",
            "The hazard",
            (printed_hazard, tapir.hazard(TIME)),
        ),
        Erratum(
            "Eqs 20-22, the order statistics",
            "the divisor (α - 1)^(2n), with the R of eq. 7 and, in eq. 20, a misplaced factor",
            "r C(n, r) G^(r-1) R^(n-r) g, whose divisor is (α - 1)^(2n-1)",
            "The density of the third of five, with the first misprint alone",
            (third / (a - 1), third),
        ),
        Erratum(
            "Eq. 23, the log-likelihood",
            "its last term, log(1 + β - 2β F), stands once",
            "Σ log(1 + β - 2β F(xᵢ)) over the sample",
            "For the guinea pigs, with the printed term taken at the first time",
            (loglik - omitted_terms, loglik),
        ),
    ]


def _series_errata() -> list[Erratum]:
    """Evaluate the misprints in the series that come from the mixture of eq. 14."""
    tapir = simulated_distribution()
    w = mixture_weights(ALPHA, BETA)
    j = np.arange(len(w))
    z = (j + 1) * LAMBDA / TIME**2
    terms = w * math.sqrt(math.pi) * np.sqrt(j + 1) * np.exp(-z)  # common to the printed series
    upper_gamma, lower_gamma, stray_factor = gammaincc(0.5, z), gammainc(0.5, z), 2 / TIME**3
    lambda_squared, renyi = LAMBDA**2, tapir.renyi_entropy(2)
    return [
        Erratum(
            "Eq. 10, the mean",
            "√π Σ wⱼ √(j + 1) λ² 2 exp(-Lⱼ/x²)/x³",
            "√π Σ wⱼ √Lⱼ",
            "The mean",
            (lambda_squared * stray_factor * terms.sum(), tapir.mean()),
        ),
        Erratum(
            "Eq. 11, the mean residual life",
            "Σ wⱼ √(j + 1) λ² exp(-Lⱼ/x²) γ(1/2, Lⱼ/t²)/R(t) - t",
            "Σ wⱼ √Lⱼ γ(1/2, Lⱼ/t²)/R(t) - t",
            "With the correct R",
            (
                lambda_squared * (terms * lower_gamma).sum() / tapir.sf(TIME) - TIME,
                tapir.mean_residual_life(TIME),
            ),
        ),
        Erratum(
            "Eq. 13, the mean waiting time",
            "t - Σ wⱼ √(j + 1) λ² exp(-Lⱼ/x²) Γ(1/2, Lⱼ/t²)/G(t)",
            "t - Σ wⱼ √Lⱼ Γ(1/2, Lⱼ/t²)/G(t)",
            "With the correct G",
            (
                TIME - lambda_squared * (terms * upper_gamma).sum() / tapir.cdf(TIME),
                tapir.mean_waiting_time(TIME),
            ),
        ),
        Erratum(
            "Eq. 15, the moments",
            "Γ(1 - r/2) Σ wⱼ (j + 1)^((1 + r)/2) λ^(r/2) 2 exp(-Lⱼ/x²)/x³",
            "Γ(1 - r/2) Σ wⱼ Lⱼ^(r/2), for r < 2",
            "For r = 1",
            (math.sqrt(LAMBDA) * stray_factor * (terms * np.sqrt(j + 1)).sum(), tapir.mean()),
        ),
        Erratum(
            "Eq. 16, the incomplete moments",
            "Σ wⱼ (j + 1)^(s/2) λ² Γ(1 - s/2, Lⱼ/k²) 2 exp(-Lⱼ/x²)/x³",
            "Σ wⱼ Lⱼ^(s/2) Γ(1 - s/2, Lⱼ/k²), for any s",
            "For s = 1",
            (
                lambda_squared * stray_factor * (terms * upper_gamma).sum(),
                tapir.incomplete_moment(1, TIME),
            ),
        ),
        Erratum(
            "Eqs 17 and 18, the generating functions",
            "Σ t^r μ'(r)/r! over r < 2",
            "∫ exp(t x) g(x) dx, which is infinite for t > 0; no moment from r = 2 on exists",
            "At t = -1, with the correct mean in the printed sum",
            (1 - tapir.mean(), tapir.mgf(-1)),
        ),
        Erratum(
            "Eq. 19, Renyi's entropy",
            "a series for ∫ g^δ / (1 - δ), with no logarithm, no 1/j! and another divisor",
            "log(∫ g^δ)/(1 - δ), for δ > 1/3",
            "For δ = 2, with the first misprint alone",
            (-math.exp(-renyi), renyi),
        ),
    ]


def errata(paper: Paper) -> Errata:
    equations = [*_closed_form_errata(paper), *_series_errata()]
    notation_errors = [
        "In eqs 3, 4, 7, 8 and 20-23, the power α^u appears as a product in places.",
        "RD is the inverse Rayleigh, and TRD its transmuted form.",
        "Table 2 fits the second data set, and Table 3 the first.",
        "Section 8 cites eq. 18 for the log-likelihood, which is eq. 23.",
    ]
    setting = (
        "Here u = exp(-λ/x²) and A = α^u; F = (A - 1)/(α - 1) and f are the APIRD's CDF and "
        "density. Eq. 14, which is right, mixes inverse Rayleighs of Lⱼ = (j + 1) λ with weights "
        "wⱼ = (log α)^(j+1) [1 + β - 2β (2ʲ - 1)/(α - 1)] / ((α - 1)(j + 1)!), for j ≥ 0. The "
        f"numbers are for α = {ALPHA}, λ = {LAMBDA} and β = {BETA}, at x = t = k = {TIME}."
    )
    # Put the errata in the order of their first equation numbers.
    equations.sort(key=lambda one: int(re.findall(r"\d+", one.place)[0]))
    return Errata(setting, equations, notation_errors)
