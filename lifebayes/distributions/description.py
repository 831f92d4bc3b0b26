"""What `describe` reports of a distribution: its shape in words, its numbers, and the checks."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from lifebayes.distributions import checks
from lifebayes.distributions.family import Family
from lifebayes.distributions.frozen import Distribution
from lifebayes.distributions.model import Model
from lifebayes.expr.functions import exp
from lifebayes.numerics.arrays import Array, ignore_fp_errors

PROBABILITIES = (0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99)

_SHAPES = {
    (): "constant",
    (1,): "increasing",
    (-1,): "decreasing",
    (-1, 1): "bathtub (falls, then rises)",
    (1, -1): "upside-down bathtub (rises, then falls)",
}


@dataclass(frozen=True)
class DistributionCheck:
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
    checks: list[DistributionCheck]


@ignore_fp_errors
def hazard_shape(distribution: Distribution) -> str:
    """Read off the hazard between the quantiles 1e-6 and 1 - 1e-6."""
    shares = (1 - distribution._never) / (1 + np.exp(-np.linspace(-13.8, 13.8, 401)))
    times, (low, high) = distribution.ppf(shares), distribution.support()
    if distribution._family.support.discrete:
        times = np.unique(times)
    else:  # beside an end that is not 0, rounding would show as turns
        clear = [
            ~(np.abs(times - end) < 1e-6 * abs(end)) for end in (low, high) if abs(end) < np.inf
        ]
        times = times[np.logical_and.reduce([np.isfinite(times), *clear])]
    steps = np.diff(distribution.log_hazard(times))
    turns = tuple(int(sign) for sign, _ in groupby(np.sign(steps[np.abs(steps) > 1e-9])))
    return _SHAPES.get(turns) or ", then ".join("rises" if t > 0 else "falls" for t in turns)


def tail_index(distribution: Distribution) -> float:
    """The order below which moments exist: the limiting slope of a tail's -log against log x."""
    if distribution._never:
        return 0.0
    tails = zip(distribution.support(), (distribution.logcdf, distribution.logsf), strict=True)
    slopes = [_tail_slope(distribution, end, tail) for end, tail in tails if math.isinf(end)]
    return min(slopes, default=math.inf)


@ignore_fp_errors
def _tail_slope(
    distribution: Distribution, end: float, log_tail: Callable[[Array], Array]
) -> float:
    size = np.abs(distribution.ppf([0.25, 0.5, 0.75])).max() or 1.0
    logs = np.log(size) + np.geomspace(0.1, 650, 200)
    depth = -log_tail(np.sign(end) * np.exp(logs))
    # Up to where S may have underflowed, or a part of the formula overflowed.
    usable = np.logical_and.accumulate(np.abs(depth) < 690)
    if usable.sum() < 60:
        return math.inf
    picked = usable.sum() - np.array([32, 17, 2])  # each about three times as far as the last
    near, far = np.diff(depth[picked]) / np.diff(logs[picked])
    if not far < 1.2 * near:
        return math.inf
    return float(far) if far > 0.8 * near else 0.0


def _moments(distribution: Distribution) -> DistributionCheck:
    """The moments are integrals of the density. They must be finite just where the tails say so,
    and the mean must be the area that the CDF gives."""
    index = tail_index(distribution)
    found = f"finite below order {index:.3g} only" if index else "none of positive order is finite"
    found = "all of positive order are finite" if index == math.inf else found
    moments = distribution.moment([1, 2, 3, 4])
    for order, value in enumerate(moments, 1):
        if abs(order - index) > 0.05 and math.isfinite(value) != (order < index):
            return DistributionCheck(
                "moments", False, f"{found}, but that of order {order} came out {value:g}"
            )
    if index > 1.05:
        t = distribution.median()
        shares = np.array([distribution.sf(t), -distribution.cdf(t)])
        sides = shares * [distribution.mean_residual_life(t), distribution.mean_waiting_time(t)]
        sides = sides[shares != 0]
        area, size = t + sides.sum(), abs(t) + np.abs(sides).sum()
        for mean in (moments[0], distribution.mean()):
            if not abs(mean - area) <= 1e-5 * size:
                return DistributionCheck(
                    "moments", False, f"the mean is {mean:.6g}, but the CDF gives {area:.6g}"
                )
    return DistributionCheck("moments", True, found)


def _density(family: Family, distribution: Distribution) -> DistributionCheck:
    values, discrete = distribution.parameters, family.support.discrete
    if not discrete and (
        fault := checks.density_fault(family, values, exp(family.logcdf_fast).diff(family.x))
    ):
        return DistributionCheck("density", False, fault)
    mass, total = float(distribution.incomplete_moment(0, np.inf)), 1 - distribution._never
    adds = "sums" if discrete else "integrates"
    if not abs(mass - total) < 1e-6:
        return DistributionCheck("density", False, f"it {adds} to {mass:.6g}, not {total:.6g}")
    slope = "step" if discrete else "derivative"
    return DistributionCheck(
        "density", True, f"is the {slope} of the CDF, and {adds} to {total:.6g}"
    )


def _checks(family: Family, distribution: Distribution) -> list[DistributionCheck]:
    rise = checks.check_cdf(family, distribution.parameters)
    confounded = checks.check_identifiable(Model.of(family))
    return [
        DistributionCheck(
            "CDF", not rise, rise or f"rises from 0 to {1 - distribution._never:.6g}"
        ),
        _density(family, distribution),
        _moments(distribution),
        DistributionCheck(
            "identifiability", not confounded, confounded or "parameters are locally identifiable"
        ),
    ]


@ignore_fp_errors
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
