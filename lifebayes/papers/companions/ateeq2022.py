"""The inverse Rayleigh-exponential: its map, errata and figures."""

# ruff: noqa: RUF001  (Greek letters are meant)

import math

import numpy as np
from scipy.integrate import simpson

import lifebayes
from lifebayes.numerics.arrays import Array
from lifebayes.papers.ateeq2022 import CAPTION, MODELS, drawn_laws
from lifebayes.papers.companions import figures
from lifebayes.papers.companions.errata import Errata, Erratum
from lifebayes.papers.paper import Paper, fit, known

_A, _B = 5.5, 2.08
_PRIOR = {"theta": f"exponential({_A})", "lambda": f"inverse_rayleigh({_B})"}
_SIMULATE = "lifebayes simulate configs/ateeq2022"
_FIT = "lifebayes fit data/ateeq2022/simulated_n50.csv --dist ire"
_BAYES = f"{_FIT} --prior 'theta={_PRIOR['theta']}' --prior 'lambda={_PRIOR['lambda']}'"
_STAND_IN = "lifebayes fit data/ateeq2022/feeders_standin.csv --dist ire"

MAP = (
    (
        "Section 2, eqs 1-4, Figures 1-2",
        "Density, CDF, reliability, hazard and cumulative hazard",
        "lifebayes describe ire theta=1.5 lambda=4.5 --plot ire.png",
    ),
    ("Section 3, eqs 5-9", "The MLE and its intervals", f"{_FIT} --interval wald_plain"),
    ("Section 4, eqs 10-13", "The posterior, exactly", f"{_BAYES} --method exact"),
    (
        "Section 4.1, eqs 14-21",
        "Lindley's approximation under five losses, beside the exact values. Here it is invalid",
        f"{_BAYES} --method lindley --method exact --loss self --loss wlf --loss qlf --loss plf "
        "--loss miilf",
    ),
    ("Section 4.2, eqs 22-23", "Tierney and Kadane's approximation", f"{_BAYES} --method tk"),
    *(
        (f"Section 5, Table {k}", f"Estimates of {name}", f"{_SIMULATE}/table{k}.yaml")
        for k, name in enumerate(("theta", "lambda"), 1)
    ),
    (
        "Section 6, Tables 3-5, Figure 3",
        "The feeders' data are unpublished, so this fits a stand-in with their summary",
        f"{_STAND_IN} --target mean --plot feeders.png",
    ),
    (
        "Section 6, Figure 4",
        "The competitors, on the stand-in",
        f"{_STAND_IN} --dist exponential --dist rayleigh --dist inverse_rayleigh --dist eir "
        "--dist apeir --resamples 0 --plot competitors.png",
    ),
)


def _without_n(times: Array) -> float:
    """Eq. 23 as printed, for U = theta. Its integrals over theta are gamma functions."""
    n, rate = len(times), np.linspace(0.02, 80, 4000)
    w = 1 / np.expm1(np.outer(rate, times))
    total = (w**2).sum(axis=1) + _A
    log_rest = (n - 3) * np.log(rate) + np.log(w**2 * (1 + w)).sum(axis=1) - _B / rate**2

    def integral(power: float) -> float:
        shape = 2 + power
        return math.gamma(shape) * simpson(np.exp(log_rest / n) * (n / total) ** shape, x=rate)

    return integral(1 / n) / integral(0)


def errata(paper: Paper) -> Errata:
    times = paper.data("simulated_n50")
    exact = fit(times, "ire", method="exact", prior=_PRIOR, loss=["self", "plf", "linex(-1)"])
    mean, root = (known(exact["theta", loss].estimate) for loss in ("self", "plf"))
    equations = [
        Erratum(
            "Eq. 7, the asymptotic law",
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
            (2 * root - mean, known(exact["theta", "plf"].risk)),
        ),
        Erratum(
            "Eq. 22, Tierney and Kadane's second function",
            "L* = U/n + L",
            "L* = (log U)/n + L",
            "What is approximated is then E[exp U], not E[U]. For U = θ",
            (math.exp(known(exact["theta", "linex(-1)"].estimate)), mean),
        ),
        Erratum(
            "Eq. 23, the ratio of integrals",
            "∬ exp(L*) / ∬ exp(L)",
            "∬ exp(n L*) / ∬ exp(n L)",
            "For U = θ, with eq. 22 corrected",
            (_without_n(times), mean),
        ),
    ]
    slips = [
        "Eq. 9 needs the upper α/2 point of the normal; the text defines Z as the lower one.",
        "MIILF is also spelled MILF and MILLF.",
    ]
    setting = (
        "The numbers are for data/ateeq2022/simulated_n50.csv, a sample from the paper's design, "
        f"under its prior with a = {_A} and b = {_B}."
    )
    return Errata(setting, equations, slips)


def complete(paper: Paper) -> None:
    figures.curves(paper, 1, CAPTION, drawn_laws(), "pdf", "cdf")
    figures.curves(paper, 2, CAPTION, drawn_laws(), "sf", "hazard", "cumulative_hazard")
    times = paper.data("feeders_standin")
    fitted = {name: fit(times, dist) for name, dist in MODELS.items()}
    models = {
        name: lifebayes.distribution(one.distribution, **one.parameters)
        for name, one in fitted.items()
        if one.has_estimate
    }
    ire, data = {"IRE": models["IRE"]}, "a constructed stand-in, not the authors' data"
    both = (figures.empirical_cdf, "(a)", times, ire), (figures.histogram, "(b)", times, ire)
    figures.against_data(paper, 3, f"The IRE fitted to {data}", *both)
    absent = "".join(f". The {name} has no maximum there" for name in fitted if name not in models)
    caption = f"The IRE and its competitors, fitted to {data}{absent}"
    figures.against_data(paper, 4, caption, (figures.histogram, "", times, models))
