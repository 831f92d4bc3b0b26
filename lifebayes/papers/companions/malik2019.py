"""The TAPIR: its map, errata and figures, and its density as a mixture."""

# ruff: noqa: RUF001  (Greek letters are meant)

import math
import re

import numpy as np
from scipy.special import factorial, gammainc, gammaincc

import lifebayes
from lifebayes.numerics.arrays import Array
from lifebayes.papers.companions import figures
from lifebayes.papers.companions.errata import Errata, Erratum
from lifebayes.papers.malik2019 import CAPTION, DATA, MODELS, drawn_laws
from lifebayes.papers.paper import Paper
from lifebayes.report.table import Number, Table, plain_headings, significant

_ALPHA, _LAMBDA, _BETA, _X = 3, 3, 0.3, 2  # the simulated parameters, and a time
_POINT = {"alpha": _ALPHA, "lambda": _LAMBDA, "beta": _BETA}
_J = np.arange(40)
_ALL = " ".join(f"--dist {dist}" for dist in MODELS.values()) + " --resamples 0"

MAP = (
    (
        "Sections 1-3.3, eqs 1-11, Figures 1-2",
        "Density, CDF, reliability, hazard and mean residual life",
        "lifebayes describe tapir alpha=3 lambda=3 beta=0.3 --plot tapir.png",
    ),
    (
        "Sections 3.4-7, eqs 12-22",
        "As tables: mixture (eq. 14), and properties for the rest. In Python, the methods "
        "mean_waiting_time, moment, incomplete_moment, mgf, cf, renyi_entropy and order_statistic",
        "lifebayes reproduce malik2019",
    ),
    (
        "Section 8, eq. 23",
        "The MLE",
        "lifebayes fit data/malik2019/guinea_pigs.csv --dist tapir --resamples 0",
    ),
    (
        "Section 9, Table 1",
        "The paper's samples are unpublished, so this is the MLE over many",
        "lifebayes simulate configs/malik2019/table1.yaml",
    ),
    *(
        (
            f"Section 10, Table {table}, Figure 3",
            f"Four models, on the {name.replace('_', ' ')}",
            f"lifebayes fit data/malik2019/{name}.csv {_ALL} --plot {name}.png",
        )
        for table, name in DATA.items()
    ),
)


def mixture_weights(alpha: float, beta: float) -> Array:
    """Eq. 14: weight j belongs to the inverse Rayleigh with (j + 1) lambda. Some are negative."""
    bracket = 1 + beta - 2 * beta * (2.0**_J - 1) / (alpha - 1)
    return math.log(alpha) ** (_J + 1) * bracket / ((alpha - 1) * factorial(_J + 1))


def _of_the_functions(paper: Paper) -> list[Erratum]:
    law, a, b = lifebayes.distribution("tapir", **_POINT), _ALPHA, _BETA
    u, base = math.exp(-_LAMBDA / _X**2), lifebayes.distribution("apir", alpha=a, lambda_=_LAMBDA)
    f, power, share = base.pdf(_X), a**u, 2 * b / (a - 1)
    at_one = lifebayes.distribution("transmuted_inverse_rayleigh", lambda_=_LAMBDA, beta=b)
    inverse = lifebayes.distribution("inverse_rayleigh", lambda_=_LAMBDA).pdf(_X)
    tail = (a + b - a * (1 - b * a ** (u - 1))) * (a - power) / (a - 1) ** 2
    hazard = b * f / (1 - b * base.cdf(_X)) - f * (a - 1) / (a * (1 - power))
    times = paper.data("guinea_pigs")
    rest = np.log(1 + b - 2 * b * base.cdf(times[1:])).sum()
    loglik, third = law.logpdf(times).sum(), law.order_statistic(3, 5).pdf(_X)
    return [
        Erratum("Eq. 4 at α = 1", "2 λ u/x²", "2 λ u/x³", "The density", (inverse * _X, inverse)),
        Erratum(
            "Eq. 5, the density",
            "f [1 + β + (2β/(α - 1)) (2β A/(α - 1))]",
            "f [1 + β + 2β/(α - 1) - 2β A/(α - 1)], which is f (1 + β - 2β F)",
            "The density",
            (f * (1 + b + share**2 * power), law.pdf(_X)),
        ),
        Erratum(
            "Eqs 6 and 7, the CDF and the reliability",
            "R = [α + β - α (1 - β A/α)] (α - A)/(α - 1)², and G = 1 - R",
            "R = (1 - F)(1 - β F), and G = (1 + β) F - β F²",
            "The CDF",
            (1 - tail, law.cdf(_X)),
        ),
        Erratum(
            "Eq. 6 at α = 1",
            "(1 - β) u + 2β u",
            "(1 + β) u - β u²",
            "The CDF",
            ((1 + b) * u, at_one.cdf(_X)),
        ),
        Erratum(
            "Eq. 8, the hazard",
            "β f/(1 - β F) - (α - 1) f/(α (1 - A))",
            "β f/(1 - β F) + (α - 1) f/(α - A)",
            "The hazard",
            (hazard, law.hazard(_X)),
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
            (loglik - rest, loglik),
        ),
    ]


def _of_the_series() -> list[Erratum]:
    law = lifebayes.distribution("tapir", **_POINT)
    w, z = mixture_weights(_ALPHA, _BETA), (_J + 1) * _LAMBDA / _X**2
    terms = w * math.sqrt(math.pi) * np.sqrt(_J + 1) * np.exp(-z)  # common to the printed series
    below, above, stray = gammaincc(0.5, z), gammainc(0.5, z), 2 / _X**3
    square, renyi = _LAMBDA**2, law.renyi_entropy(2)
    return [
        Erratum(
            "Eq. 10, the mean",
            "√π Σ wⱼ √(j + 1) λ² 2 exp(-Lⱼ/x²)/x³",
            "√π Σ wⱼ √Lⱼ",
            "The mean",
            (square * stray * terms.sum(), law.mean()),
        ),
        Erratum(
            "Eq. 11, the mean residual life",
            "Σ wⱼ √(j + 1) λ² exp(-Lⱼ/x²) γ(1/2, Lⱼ/t²)/R(t) - t",
            "Σ wⱼ √Lⱼ γ(1/2, Lⱼ/t²)/R(t) - t",
            "With the correct R",
            (square * (terms * above).sum() / law.sf(_X) - _X, law.mean_residual_life(_X)),
        ),
        Erratum(
            "Eq. 13, the mean waiting time",
            "t - Σ wⱼ √(j + 1) λ² exp(-Lⱼ/x²) Γ(1/2, Lⱼ/t²)/G(t)",
            "t - Σ wⱼ √Lⱼ Γ(1/2, Lⱼ/t²)/G(t)",
            "With the correct G",
            (_X - square * (terms * below).sum() / law.cdf(_X), law.mean_waiting_time(_X)),
        ),
        Erratum(
            "Eq. 15, the moments",
            "Γ(1 - r/2) Σ wⱼ (j + 1)^((1 + r)/2) λ^(r/2) 2 exp(-Lⱼ/x²)/x³",
            "Γ(1 - r/2) Σ wⱼ Lⱼ^(r/2), for r < 2",
            "For r = 1",
            (math.sqrt(_LAMBDA) * stray * (terms * np.sqrt(_J + 1)).sum(), law.mean()),
        ),
        Erratum(
            "Eq. 16, the incomplete moments",
            "Σ wⱼ (j + 1)^(s/2) λ² Γ(1 - s/2, Lⱼ/k²) 2 exp(-Lⱼ/x²)/x³",
            "Σ wⱼ Lⱼ^(s/2) Γ(1 - s/2, Lⱼ/k²), for any s",
            "For s = 1",
            (square * stray * (terms * below).sum(), law.incomplete_moment(1, _X)),
        ),
        Erratum(
            "Eqs 17 and 18, the generating functions",
            "Σ t^r μ'(r)/r! over r < 2",
            "∫ exp(t x) g(x) dx, which is infinite for t > 0; no moment from r = 2 on exists",
            "At t = -1, with the correct mean in the printed sum",
            (1 - law.mean(), law.mgf(-1)),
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
    equations = [*_of_the_functions(paper), *_of_the_series()]
    slips = [
        "In eqs 3, 4, 7, 8 and 20-23, the power α^u appears as a product in places.",
        "RD is the inverse Rayleigh, and TRD its transmuted form.",
        "Table 2 fits the second data set, and Table 3 the first.",
        "Section 8 cites eq. 18 for the log-likelihood, which is eq. 23.",
    ]
    setting = (
        "Here u = exp(-λ/x²) and A = α^u; F = (A - 1)/(α - 1) and f are the APIRD's CDF and "
        "density. Eq. 14, which is right, mixes inverse Rayleighs of Lⱼ = (j + 1) λ with weights "
        "wⱼ = (log α)^(j+1) [1 + β - 2β (2ʲ - 1)/(α - 1)] / ((α - 1)(j + 1)!), for j ≥ 0. The "
        f"numbers are for α = {_ALPHA}, λ = {_LAMBDA} and β = {_BETA}, at x = t = k = {_X}."
    )
    equations.sort(key=lambda one: int(re.findall(r"\d+", one.place)[0]))
    return Errata(setting, equations, slips)


def _mixture() -> Table:
    weights, scales = mixture_weights(_ALPHA, _BETA)[:16], (_J[:16] + 1) * _LAMBDA
    densities = [lifebayes.distribution("inverse_rayleigh", lambda_=s).pdf(_X) for s in scales]
    columns = scales, weights, np.cumsum(weights), np.cumsum(weights * densities)
    rows = [[Number(j), *map(significant, row)] for j, row in enumerate(zip(*columns, strict=True))]
    law = lifebayes.distribution("tapir", **_POINT)
    return Table(
        f"Eq. 14: {law!r} as a mixture of inverse Rayleighs",
        plain_headings("j", "lambda", "weight", "sum of weights", f"sum of densities at {_X}"),
        rows,
        notes=[f"The density at {_X} is {significant(law.pdf(_X))}. Some weights are negative."],
    )


def complete(paper: Paper) -> None:
    paper.tables["mixture"] = _mixture()
    figures.curves(paper, 1, CAPTION, drawn_laws(), "pdf", "cdf")
    figures.curves(paper, 2, CAPTION, drawn_laws(), "hazard")
    each = []
    for letter, (table, name) in zip("ab", reversed(DATA.items()), strict=True):
        models = {}
        for model, dist in MODELS.items():
            cells = paper.sheet.where(table=table, model=model, stat=tuple(_POINT))
            estimates = {cell["stat"]: cell.computed.value for cell in cells}
            models[model.upper()] = lifebayes.distribution(dist, **estimates)
        title = f"({letter}) {name.replace('_', ' ')}"
        each.append((figures.histogram, title, paper.data(name), models))
    figures.against_data(paper, 3, "The four densities at their maxima", *each)
