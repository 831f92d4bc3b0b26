"""The misprints in the paper's equations, each with a number that shows its effect."""

# ruff: noqa: RUF001  (Greek letters are meant)

import math

import numpy as np

import lifebayes
from lifebayes.papers.errata import Errata, Erratum
from lifebayes.papers.jabarali2024.kevlar import KEVLAR
from lifebayes.papers.procedure import Paper, fit, nan_if_none


def errata(paper: Paper) -> Errata:
    """Evaluate each misprint at the MLE from the Kevlar data. `weight` is the paper's lambda."""
    x = paper.data(KEVLAR)
    mle = fit(x, "qted").parameters
    theta, weight, n = mle["theta"], mle["lambda"], len(x)
    diagonal = fit(x, "qted", method="lindley_diagonal", loss=["self", "plf", "linex(1)"])
    mean, root_mean_square = (
        nan_if_none(diagonal["lambda", loss].estimate) for loss in ("self", "plf")
    )
    shift = {name: nan_if_none(diagonal[name, "self"].estimate) - mle[name] for name in mle}
    linex = nan_if_none(diagonal["theta", "linex(1)"].estimate)
    e, e_at_one = np.exp(-theta * x), math.exp(-theta)
    # The derivative of log(1 - lambda + 2 lambda e) in theta is -x r.
    r = 2 * weight * e / (1 - weight + 2 * weight * e)
    second_derivative = -n / theta**2 + (x**2 * r * (1 - r)).sum()
    third_derivative = 2 * n / theta**3 - (x**3 * r * (1 - r) * (1 - 2 * r)).sum()
    equations = [
        Erratum(
            "Eq. 1.6, the CDF",
            "(1 - e)(1 + λ) e",
            "(1 - e)(1 + λ e)",
            "At x = 1",
            (
                (1 - e_at_one) * (1 + weight) * e_at_one,
                lifebayes.distribution("qted", **mle).cdf(1),
            ),
        ),
        Erratum(
            "Section 3.1, the score of θ",
            "n/θ - Σ xᵢ - 2 λ θ Σ eᵢ/(1 - λ + 2 λ eᵢ)",
            "n/θ - Σ xᵢ - 2 λ Σ xᵢ eᵢ/(1 - λ + 2 λ eᵢ)",
            "At the MLE",
            (n / theta - x.sum() - theta * r.sum(), round(n / theta - (x * (1 + r)).sum(), 4) + 0),
        ),
        Erratum(
            "Section 3.3.1, the variance of θ̂",
            "σθθ = -1/Lθθθ",
            "σθθ = -1/Lθθ, in the paper's diagonal form",
            "The variance",
            (-1 / third_derivative, -1 / second_derivative),
        ),
        Erratum(
            "Section 3.3.1, the cross term",
            "σθλ = 0, since θ and λ are independent",
            "σ is the inverse of minus the Hessian: independent priors do not make it diagonal",
            "Lindley's estimate of θ under SELF",
            (
                theta + shift["theta"],
                nan_if_none(fit(x, "qted", method="lindley")["theta"].estimate),
            ),
        ),
        Erratum(
            "Eq. 3.10, λ under PLF",
            "√(λ̂² + σλλ + 2 θ̂ bλ)",
            "√(λ̂² + σλλ + 2 λ̂ bλ)",
            "The estimate",
            (
                math.sqrt(root_mean_square**2 + 2 * (theta - weight) * (mean - weight)),
                root_mean_square,
            ),
        ),
        Erratum(
            "Eqs 3.11 and 3.12, the LINEX estimates",
            "a bracket is not closed, and closing it at the end gives 1 + m² σθθ/2 - m bθ/2",
            "-(1/m) log[exp(-m θ̂) (1 + m² σθθ/2 - m bθ)], and likewise for λ",
            "The estimate of θ for m = 1",
            (-math.log(math.exp(-linex) + e_at_one * shift["theta"] / 2), linex),
        ),
    ]
    notation_errors = [
        "The last bracket of eq. 2.3 lacks a term in σλθ, which the paper later sets to 0.",
        "Eqs 3.9 to 3.12 need Lλλλ = 2 Σ ((2 eᵢ - 1)/(1 - λ + 2 λ eᵢ))³, which is not printed.",
        "Two equations are numbered 3.9, and the columns of Tables 3-6 are headed ML.",
    ]
    setting = (
        "Here e = exp(-θ x), and bθ and bλ are the corrections that eqs 3.6 and 3.9 add to the "
        f"MLEs. The numbers are for the Kevlar data, at θ̂ = {theta:.4f} and λ̂ = {weight:.4f}."
    )
    return Errata(setting, equations, notation_errors)
