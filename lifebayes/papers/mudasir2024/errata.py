"""The misprints in the paper's equations, each with a number that shows its effect."""

# ruff: noqa: RUF001  (Greek letters are meant)

import math

import numpy as np
from scipy.special import digamma

import lifebayes
from lifebayes.papers.errata import Errata, Erratum
from lifebayes.papers.mudasir2024.data_sets import CARBON_FIBRES
from lifebayes.papers.procedure import Paper, fit, nan_if_none

# The known alpha and the constants of the two priors, at which the risks are evaluated.
_ALPHA, _C, _A, _B = 1.6, 0.25, 4, 0.25


def errata(paper: Paper) -> Errata:
    y = np.sort(paper.data(CARBON_FIBRES.file))
    n, mle, total = len(y), fit(y, "prd"), float(np.sum(y ** (2 * _ALPHA)))
    fitted = lifebayes.distribution("prd", **mle.parameters)
    printed_criterion = -n - np.mean(
        (2 * np.arange(1, n + 1) - 1) * (fitted.logcdf(y) + fitted.logsf(y))
    )

    def entropy_risk(prior: str, scale: float, other_error: float) -> tuple[float, float]:
        """Return the printed risk, which lacks half the log of B = `scale`, and the correct one."""
        options = {"fix": {"alpha": _ALPHA}, "prior": {"theta": prior}, "loss": "entropy"}
        risk = nan_if_none(fit(y, "prd", method="exact", **options)["theta"].risk)
        return risk - math.log(scale) / 2 + other_error, risk

    equations = [
        Erratum(
            "The Anderson-Darling criterion, written out",
            "-n - (1/n) Σ (2k - 1) [log F(y(k)) + log S(y(k))]",
            "-n - (1/n) Σ (2k - 1) [log F(y(k)) + log S(y(n + 1 - k))], as in the line above it",
            "At the MLE",
            (float(printed_criterion), nan_if_none((mle.gof or {})["ad"].statistic)),
        ),
        Erratum(
            "The entropy risk under the extended Jeffreys prior",
            "θ̂ E[1/θ] - log θ̂ - Γ(s)/(2 Γ(s)) - 1",
            "θ̂ E[1/θ] - log θ̂ + (log B)/2 - Γ'(s)/(2 Γ(s)) - 1, with s = n + c - 1/2, B = T/2",
            f"At the Bayes estimate, for c = {_C}",
            entropy_risk(f"extended_jeffreys({_C})", total / 2, (digamma(n + _C - 0.5) - 1) / 2),
        ),
        Erratum(
            "The entropy risk under the conjugate prior",
            "θ̂ E[1/θ] - log θ̂ - Γ'(s)/(2 Γ(s)) - 1",
            "θ̂ E[1/θ] - log θ̂ + (log B)/2 - Γ'(s)/(2 Γ(s)) - 1, with s = n + a/2, B = (T + b)/2",
            f"At the Bayes estimate, for a = {_A} and b = {_B}",
            entropy_risk(f"root_inverse_gamma({_A}, {_B})", (total + _B) / 2, 0),
        ),
    ]
    notation_errors = [
        "Bias and MRE are defined with their signs, but Tables 1-3 hold means of absolute values.",
        "The scale is called λ below eq. 2, and eq. 3 has t for T.",
        "The risks under SELF cite eqs 4 and 5 for the posteriors, which are eqs 5 and 6.",
        "LL in Tables 8 and 9 is the negative log-likelihood.",
    ]
    setting = (
        f"The numbers are for Dataset I. The risks take α = {_ALPHA} as known and c₂ = 1; T is the "
        "sum of y^(2α). Neither risk's misprint moves the Bayes estimate."
    )
    return Errata(setting, equations, notation_errors)
