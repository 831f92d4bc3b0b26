"""The misprints in the paper's equations, each with a number that shows its effect."""

# ruff: noqa: RUF001  (Greek letters are meant)

import math

import numpy as np

from lifebayes.numerics.arrays import Array
from lifebayes.papers.alessa2023.bootstrap import RECORDS
from lifebayes.papers.alessa2023.supplements import plotting_positions
from lifebayes.papers.errata import Errata, Erratum
from lifebayes.papers.procedure import Paper, fit, nan_if_none

# The values, in the paper's notation, at which the Bayes formulas are evaluated.
_SIGMA, _PHI, _THETA, _T, _DELTA, _C = 0.6, 1, 2, 0.4, 1.5, 2


def _likelihood_errata(y: Array) -> list[Erratum]:
    """Evaluate the misprints in the likelihood for the lower records y."""
    k, mle = len(y), fit(y, "iw", records="lower")
    sigma, loglik = mle.parameters["sigma"], nan_if_none(mle.loglik)
    return [
        Erratum(
            "Eqs 7 and 8, the likelihood",
            "D = ∏ yᵢ^(-σ-1) over i = 1, ..., k - 1",
            "D = ∏ yᵢ^(-σ-1) over i = 1, ..., k",
            "The log-likelihood at the MLE",
            (loglik + (sigma + 1) * math.log(y[-1]), loglik),
        ),
        Erratum(
            "Eq. 10, the MLE of σ",
            "k / (Σ log yᵢ - k log yₖ), summed over i = 1, ..., k - 1",
            "k / (Σ log yᵢ - k log yₖ), summed over i = 1, ..., k",
            "The estimate",
            (k / (np.log(y[:-1]).sum() - k * math.log(y[-1])), sigma),
        ),
    ]


def _bayes_errata(y: Array) -> list[Erratum]:
    """Evaluate the misprints in the Bayes estimates of R(t) for the lower records y.

    The posterior of rho is a gamma with the shape a and the rate gamma, and R(t) = 1 - exp(-rho u).
    """
    a, gamma, u = len(y) + _PHI, _THETA + y[-1] ** -_SIGMA, _T**-_SIGMA
    losses = ["self", f"linex({_DELTA})", f"wlinex({_DELTA}, {_C})"]
    options = {"fix": {"sigma": _SIGMA}, "prior": {"rho": f"gamma({_PHI}, {_THETA})"}}
    target = f"reliability({_T})"
    result = fit(y, "iw", records="lower", method="exact", loss=losses, target=target, **options)
    mean, linex, weighted = (nan_if_none(result[target, loss].estimate) for loss in losses)

    def series(s: float) -> float:
        """Sum the series S(s), whose terms beyond the fortieth are negligible."""
        return sum(s**i / math.factorial(i) * (gamma + i * u) ** -a for i in range(1, 40))

    def misprinted_transform(s: float) -> float:
        """Evaluate E[exp(-s R)] as eqs 35 and 41 print it."""
        return math.exp(-s) * (1 + math.exp(-s * gamma**a) * series(s))

    return [
        Erratum(
            "Eq. 23, R(t) under squared error",
            "1 - (γ + k)/(γ + u)",
            "1 - (γ/(γ + u))^a",
            "The estimate",
            (1 - (gamma + len(y)) / (gamma + u), mean),
        ),
        Erratum(
            "Eq. 24 (the first of that number), R(t) under LINEX",
            "-(1/δ) log[exp(-δ) + exp(-δ) γ^a] S(δ)",
            "-(1/δ) log[exp(-δ) + exp(-δ) γ^a S(δ)]",
            "The estimate",
            (-(math.log1p(gamma**a) - _DELTA) * series(_DELTA) / _DELTA, linex),
        ),
        Erratum(
            "Eq. 35, R(t) under LINEX with σ unknown",
            "exp(-δ) + exp(-δ) exp(-δ γ^a) S(δ), for each value of σ",
            "exp(-δ) + exp(-δ) γ^a S(δ)",
            "The estimate, with one value of σ",
            (-math.log(misprinted_transform(_DELTA)) / _DELTA, linex),
        ),
        Erratum(
            "Eq. 41, R(t) under the weighted LINEX with σ unknown",
            "exp(-s γ^a) for γ^a, as in eq. 35, and in places -c + δ for c + δ",
            "(1/δ) log[T(c)/T(c + δ)], where T(s) = exp(-s) + exp(-s) γ^a S(s)",
            "The estimate, with one value of σ and the first misprint alone",
            (
                math.log(misprinted_transform(_C) / misprinted_transform(_C + _DELTA)) / _DELTA,
                weighted,
            ),
        ),
    ]


def errata(paper: Paper) -> Errata:
    y = paper.data(RECORDS)
    positions = dict(zip(np.sort(y), plotting_positions(len(y)), strict=True))
    equations = [
        *_likelihood_errata(y),
        *_bayes_errata(y),
        Erratum(
            "Eq. 30 (the first of that number), the posterior weights",
            "gⱼ has no factor τⱼ, though its divisor Q has",
            "gⱼ = τⱼ Θⱼ^φⱼ σⱼ^k Uⱼ Γ(φⱼ + k) / (Q Γ(φⱼ) γⱼ^(k + φⱼ))",
            "The sum of the weights, with every τⱼ = 0.1",
            (1 / 0.1, 1),
        ),
        Erratum(
            "Eq. 43, as applied to the record 0.241",
            "R(0.241) = 0.36, which is the position of the record 0.125",
            "R(y) = (k - i + 0.625)/(k + 0.25) for the i-th smallest record, here i = 6",
            "The reliability",
            (positions[0.125], positions[0.241]),
        ),
        Erratum(
            "Algorithm A, stage 5",
            "the upper limit is the value of rank (1 - α/2) U/2",
            "the upper limit is the value of rank (1 - α/2) U",
            "The rank, for U = 1000 resamples and α = 0.05",
            (0.975 * 1000 / 2, 0.975 * 1000),
        ),
    ]
    notation_errors = [
        "Below eq. 2, ρ is called the shape and σ the scale. σ is the shape.",
        "In the risk below eq. 18, the first exponential has c for δ.",
        "The last line of the second eq. 30 has a stray ρ, and eq. 32 has the power k + ρⱼ for "
        "k + φⱼ. Eq. 37 has θⱼ for φⱼ, and eqs 35 and 41 have a power of t with φⱼ for σⱼ.",
        "Table 4 writes z for δ, and its columns of ρ and σ are exchanged.",
    ]
    setting = (
        "Here a = k + φ, γ = Θ + yₖ^(-σ), u = t^(-σ), and S(s) is the sum of sⁱ (γ + i u)^(-a)/i! "
        "over i ≥ 1. The numbers are for the paper's seven records. Bayes estimates take "
        f"σ = {_SIGMA}, φ = {_PHI}, Θ = {_THETA}, t = {_T}, δ = {_DELTA} and c = {_C}."
    )
    return Errata(setting, equations, notation_errors)
