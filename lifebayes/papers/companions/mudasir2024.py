"""The power Rayleigh: its map, errata and figure."""

# ruff: noqa: RUF001  (Greek letters are meant)

import math

import numpy as np
from scipy.special import digamma

import lifebayes
from lifebayes.papers.companions import figures
from lifebayes.papers.companions.errata import Errata, Erratum
from lifebayes.papers.mudasir2024.data_sets import MODELS
from lifebayes.papers.paper import Paper, fit, known

_DATA = {"Dataset I": "carbon_fibres_20mm", "Dataset II": "turbochargers"}
_ALPHA, _C, _A, _B = 1.6, 0.25, 4, 0.25  # the point of the errata
_FIRST, _SECOND = (
    f"lifebayes fit data/mudasir2024/{name}.csv --dist prd" for name in _DATA.values()
)
_RIVALS = "--dist rayleigh --dist erd --dist wrd --resamples 0"
_METHODS = " ".join(f"--method {name}" for name in ("mle", "ade", "cvm", "lse", "wlse", "mps"))
_BAYES = f"{_FIRST} --fix alpha={_ALPHA} --method exact --loss self --loss plf --loss entropy"

MAP = (
    (
        "Introduction, eqs 1-2",
        "Density, CDF and quantiles",
        "lifebayes describe prd alpha=1.25 theta=0.25",
    ),
    (
        "Classical inference, eqs 3-4, Table 8",
        "Six estimators, on Dataset I",
        f"{_FIRST} {_METHODS} --resamples 0",
    ),
    (
        "Bayesian inference, eq. 5",
        "Three losses under the extended Jeffreys prior",
        f"{_BAYES} --prior 'theta=extended_jeffreys({_C})'",
    ),
    (
        "Bayesian inference, eq. 6",
        "Three losses under the conjugate prior",
        f"{_BAYES} --prior 'theta=root_inverse_gamma({_A}, {_B})'",
    ),
    *(
        (
            f"Simulation, Table {k}",
            f"Six estimators; table{k}_replay.yaml has the paper's own random numbers",
            f"lifebayes simulate configs/mudasir2024/table{k}.yaml",
        )
        for k in (1, 2, 3)
    ),
    (
        "Simulation, Table 4",
        "Bayes estimates",
        "lifebayes simulate configs/mudasir2024/table4.yaml",
    ),
    ("Tables 5 and 7, Figure 1", "Four models, on Dataset I", f"{_FIRST} {_RIVALS} --plot one.png"),
    (
        "Tables 6 and 7, Figure 1",
        "Four models, on Dataset II",
        f"{_SECOND} {_RIVALS} --plot two.png",
    ),
    ("Table 9", "Six estimators, on Dataset II", f"{_SECOND} {_METHODS} --resamples 0"),
)


def errata(paper: Paper) -> Errata:
    y = np.sort(paper.data(_DATA["Dataset I"]))
    n, mle, total = len(y), fit(y, "prd"), float(np.sum(y ** (2 * _ALPHA)))
    law = lifebayes.distribution("prd", **mle.parameters)
    unpaired = -n - np.mean((2 * np.arange(1, n + 1) - 1) * (law.logcdf(y) + law.logsf(y)))

    def entropy_risk(prior: str, scale: float, slip: float) -> tuple[float, float]:
        options = {"fix": {"alpha": _ALPHA}, "prior": {"theta": prior}, "loss": "entropy"}
        risk = known(fit(y, "prd", method="exact", **options)["theta"].risk)
        return risk - math.log(scale) / 2 + slip, risk

    equations = [
        Erratum(
            "The Anderson-Darling criterion, written out",
            "-n - (1/n) Σ (2k - 1) [log F(y(k)) + log S(y(k))]",
            "-n - (1/n) Σ (2k - 1) [log F(y(k)) + log S(y(n + 1 - k))], as in the line above it",
            "At the MLE",
            (float(unpaired), known((mle.gof or {})["ad"].statistic)),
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
    slips = [
        "Bias and MRE are defined with their signs, but Tables 1-3 hold means of absolute values.",
        "The scale is called λ below eq. 2, and eq. 3 has t for T.",
        "The risks under SELF cite eqs 4 and 5 for the posteriors, which are eqs 5 and 6.",
        "LL in Tables 8 and 9 is the negative log-likelihood.",
    ]
    setting = (
        f"The numbers are for Dataset I. The risks take α = {_ALPHA} as known and c₂ = 1; T is the "
        "sum of y^(2α). Neither risk's misprint moves the Bayes estimate."
    )
    return Errata(setting, equations, slips)


def complete(paper: Paper) -> None:
    each = []
    for title, name in _DATA.items():
        times = paper.data(name)
        models = {
            model.upper(): lifebayes.distribution(dist, **fit(times, dist).parameters)
            for model, dist in MODELS.items()
        }
        each.append((figures.histogram, title, times, models))
    figures.against_data(paper, 1, "Histograms, with the four fitted densities", *each)
