"""What `describe` reports of a distribution: its shape in words, its numbers, and the checks."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from lifebayes.distributions import checks
from lifebayes.distributions.family import Family, X
from lifebayes.distributions.model import Model
from lifebayes.distributions.properties import Distribution
from lifebayes.numerics.arrays import quiet
from lifebayes.numerics.functions import exp

PROBABILITIES = (0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99)

_SHAPES = {
    (): "constant",
    (1,): "increasing",
    (-1,): "decreasing",
    (-1, 1): "bathtub (falls, then rises)",
    (1, -1): "upside-down bathtub (rises, then falls)",
}


@dataclass(frozen=True)
class Check:
    name: str
    passed: bool
    detail: str


@dataclass(frozen=True)
class Description:
    """`assumed` names the parameters whose values are only examples. NaN means undefined."""

    distribution: Distribution
    assumed: list[str]
    quantiles: list[dict[str, float]]
    properties: dict[str, float]
    hazard_shape: str
    checks: list[Check]


@quiet
def hazard_shape(distribution: Distribution) -> str:
    """Read off the hazard between the quantiles 1e-6 and 1 - 1e-6."""
    times = distribution.ppf(1 / (1 + np.exp(-np.linspace(-13.8, 13.8, 401))))
    steps = np.diff(distribution.log_hazard(times))
    turns = tuple(int(sign) for sign, _ in groupby(np.sign(steps[np.abs(steps) > 1e-9])))
    return _SHAPES.get(turns) or ", then ".join("rises" if t > 0 else "falls" for t in turns)


@quiet
def tail_index(distribution: Distribution) -> float:
    """The order below which moments exist: the limiting slope of -log S against log x."""
    logs = np.log(distribution.median()) + np.geomspace(0.1, 650, 200)
    depth = -distribution.logsf(np.exp(logs))
    # Up to where S may have underflowed, or a part of the formula overflowed.
    usable = np.logical_and.accumulate(np.abs(depth) < 690)
    if usable.sum() < 60:
        return math.inf
    picked = usable.sum() - np.array([32, 17, 2])  # each about three times as far as the last
    near, far = np.diff(depth[picked]) / np.diff(logs[picked])
    if not far < 1.2 * near:
        return math.inf
    return float(far) if far > 0.8 * near else 0.0


def _moments(index: float) -> str:
    if index == math.inf:
        return "all of positive order are finite"
    return f"finite below order {index:.3g} only" if index else "none of positive order is finite"


def _checks(family: Family, distribution: Distribution) -> list[Check]:
    values = distribution.parameters
    rise = checks.cdf_fault(family, values)
    slope = checks.density_fault(family, values, exp(family.log_f).diff(X))
    mass = float(distribution.moment(0))
    unseen = float(np.nansum([distribution.cdf(1e-280), distribution.sf(1e280)]))
    whole = abs(mass - 1) < 1e-6 + unseen
    confounded = checks.identifiability_fault(Model.of(family))
    return [
        Check("CDF", not rise, rise or "rises from 0 to 1"),
        Check(
            "density",
            whole and not slope,
            slope
            or (
                "is the derivative of the CDF, and integrates to 1"
                if whole
                else f"it integrates to {mass:.6g}, not 1"
            ),
        ),
        Check("moments", True, _moments(tail_index(distribution))),
        Check(
            "identifiability", not confounded, confounded or "parameters are locally identifiable"
        ),
    ]


@quiet
def describe(family: Family, given: Mapping[str, object]) -> Description:
    stated = family.checked(given)
    examples = {name: float(f"{v:.2g}") for name, v in checks.trial_values(family)[0].items()}
    examples = {
        p.name: examples[p.name]
        if p.contains(np.asarray(examples[p.name]))
        else (p.low + p.high) / 2
        for p in family.parameters
    }
    distribution = Distribution(family, checks.sound_values(family, examples | stated))
    times = distribution.ppf(PROBABILITIES)
    columns = {
        "p": PROBABILITIES,
        "quantile": times,
        "density": distribution.pdf(times),
        "hazard": distribution.hazard(times),
        "mean_residual_life": distribution.mean_residual_life(times),
    }
    names = "mean", "variance", "skewness", "excess_kurtosis"
    properties = dict(zip(names, distribution.stats("mvsk"), strict=True))
    return Description(
        distribution,
        [name for name in family.names if name not in stated],
        [
            dict(zip(columns, map(float, row), strict=True))
            for row in zip(*columns.values(), strict=True)
        ],
        properties | {"entropy": distribution.entropy()},
        hazard_shape(distribution),
        _checks(family, distribution),
    )
