"""The inverse Weibull from lower records: its map and errata, eqs 5 and 43, and Algorithm A."""

# ruff: noqa: RUF001  (Greek letters are meant)

import math

import numpy as np

import lifebayes
from lifebayes.distributions.frozen import Distribution
from lifebayes.inference.bootstrap_intervals import percentile
from lifebayes.numerics.arrays import Array
from lifebayes.papers.alessa2023.bootstrap import RECORDS, TARGETS, resampled
from lifebayes.papers.companions.errata import Errata, Erratum
from lifebayes.papers.paper import Paper, fit, known
from lifebayes.report.table import Number, Table, decimals, plain_headings, significant

_RESAMPLES = 10_000
_SIGMA, _PHI, _THETA, _T, _DELTA, _C = 0.6, 1, 2, 0.4, 1.5, 2  # the point of the errata
_FIT = f"lifebayes fit data/alessa2023/{RECORDS}.csv --dist iw --records lower"
_LOSSES = "--loss self --loss 'linex(2)' --loss 'wlinex(2, 5)' --target 'reliability(0.4)'"

MAP = (
    (
        "Section 1, eqs 1-3",
        "Density, CDF and reliability",
        "lifebayes describe iw rho=0.5 sigma=1.5",
    ),
    (
        "Eq. 5",
        "The law of the k-th lower record, with shape = k, rate = rho and power = sigma",
        "lifebayes describe 'power(inverse(gamma))' shape=3 rate=0.5 power=1.5",
    ),
    ("Section 2, eqs 6-12", "The MLE from records", f"{_FIT} --target 'reliability(0.4)'"),
    (
        "Sections 3-4.1, eqs 13-27",
        "Bayes estimates with sigma known, under the three losses",
        f"{_FIT} --fix sigma=0.6 --method exact --prior 'rho=gamma(1, 2)' {_LOSSES}",
    ),
    (
        "Section 4.2, eqs 28-42, Tables 3-4",
        "A discrete prior on sigma, elicited from two reliabilities",
        f"{_FIT} --method exact --prior 'rho,sigma=discrete_gamma(values=[0.57, 0.64, 0.71, 0.78, "
        "0.85, 0.92, 0.99, 1.06, 1.13], times=[0.027, 0.241], reliabilities=[0.78, 0.36])' "
        + _LOSSES,
    ),
    (
        "Section 5, Algorithm A, Table 5",
        "Percentile intervals from resampled records, and from a parametric bootstrap",
        f"{_FIT} --interval resampling --interval bootstrap --level 0.9",
    ),
    ("Section 6, Table 1", "MSE of rho", "lifebayes simulate configs/alessa2023/table1.yaml"),
    ("Section 6, Table 2", "MSE of R(4)", "lifebayes simulate configs/alessa2023/table2.yaml"),
    (
        "Section 7",
        "The records among the 19 reciprocals",
        "lifebayes fit data/alessa2023/insulating_fluid_34kv_reciprocal.csv --dist iw "
        "--records lower",
    ),
    (
        "Eqs 5 and 43, Algorithm A",
        "As tables: equation5, equation43 and algorithm_a",
        "lifebayes reproduce alessa2023",
    ),
)


def record_law(k: int, rho: float, sigma: float) -> Distribution:
    """Eq. 5. The k-th lower record to the power -sigma has a gamma law."""
    return lifebayes.distribution("power(inverse(gamma))", shape=k, rate=rho, power=sigma)


def plotting_positions(k: int) -> Array:
    """Eq. 43: the reliability at each of k values, from the smallest up."""
    return (k - np.arange(1, k + 1) + 0.625) / (k + 0.25)


def _likelihood_errata(y: Array) -> list[Erratum]:
    k, mle = len(y), fit(y, "iw", records="lower")
    sigma, loglik = mle.parameters["sigma"], known(mle.loglik)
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
    a, gamma, u = len(y) + _PHI, _THETA + y[-1] ** -_SIGMA, _T**-_SIGMA
    losses = ["self", f"linex({_DELTA})", f"wlinex({_DELTA}, {_C})"]
    options = {"fix": {"sigma": _SIGMA}, "prior": {"rho": f"gamma({_PHI}, {_THETA})"}}
    target = f"reliability({_T})"
    found = fit(y, "iw", records="lower", method="exact", loss=losses, target=target, **options)
    mean, linex, weighted = (known(found[target, loss].estimate) for loss in losses)

    def series(s: float) -> float:
        return sum(s**i / math.factorial(i) * (gamma + i * u) ** -a for i in range(1, 40))

    def garbled(s: float) -> float:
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
            (-math.log(garbled(_DELTA)) / _DELTA, linex),
        ),
        Erratum(
            "Eq. 41, R(t) under the weighted LINEX with σ unknown",
            "exp(-s γ^a) for γ^a, as in eq. 35, and in places -c + δ for c + δ",
            "(1/δ) log[T(c)/T(c + δ)], where T(s) = exp(-s) + exp(-s) γ^a S(s)",
            "The estimate, with one value of σ and the first misprint alone",
            (math.log(garbled(_C) / garbled(_C + _DELTA)) / _DELTA, weighted),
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
    slips = [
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
    return Errata(setting, equations, slips)


def _algorithm_a(records: Array) -> Table:
    targets, values = TARGETS.values(), resampled(records, "resampling", _RESAMPLES)
    limits = [np.nanmean(values, axis=1), *percentile(values, 0.9), *percentile(values, 0.95)]
    rows = [
        [name, *(decimals(v, 3) for v in own)] for name, *own in zip(targets, *limits, strict=True)
    ]
    columns = [(level, end) for level in ("90%", "95%") for end in ("lower", "upper")]
    note = (
        f"{_RESAMPLES:,} resamples of the seven records, each sorted. {np.isnan(values[0]).sum()} "
        "of them had no estimate. The mean is stage 3, and the limits are stage 5."
    )
    return Table("Algorithm A", [*plain_headings("target", "mean"), *columns], rows, notes=[note])


def complete(paper: Paper) -> None:
    laws = {k: record_law(k, 0.5, 1.5) for k in range(3, 8)}
    rows = [
        [Number(k), *map(significant, (law.pdf(0.25), law.mean(), law.std(), law.median()))]
        for k, law in laws.items()
    ]
    paper.tables["equation5"] = Table(
        "Eq. 5: the k-th lower record at rho = 0.5 and sigma = 1.5",
        plain_headings("k", "density at 0.25", "mean", "sd", "median"),
        rows,
    )
    records = paper.data(RECORDS)
    pairs = zip(np.sort(records), plotting_positions(len(records)), strict=True)
    paper.tables["equation43"] = Table(
        "Eq. 43: the reliability at each record",
        plain_headings("i", "record", "R"),
        [[Number(i), significant(y), decimals(r, 3)] for i, (y, r) in enumerate(pairs, 1)],
    )
    paper.tables["algorithm_a"] = _algorithm_a(records)
