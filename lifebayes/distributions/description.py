"""The content of `lifebayes describe`: quantiles, moments, hazard shape and consistency checks."""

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
from lifebayes.numerics.arrays import LOG_MAX_FLOAT, Array, ignore_fp_errors

PROBABILITIES = (0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99)

_HAZARD_LOGIT = 13.8  # the logit of 1 - 1e-6
_FLAT_LOG_HAZARD = 1e-9  # a smaller step of the log hazard is rounding error
_MIN_TAIL_POINTS = 60  # a tail that underflows within fewer points is lighter than any power
# A moment whose order is this close to the estimated tail index may come out finite or infinite.
_TAIL_INDEX_MARGIN = 0.05
# The quadrature is far more accurate than these, so a larger discrepancy is a real one.
_MEAN_TOLERANCE = 1e-5
_MASS_TOLERANCE = 1e-6

# The name of each sequence of rising (1) and falling (-1) stretches of the hazard.
_SHAPES = {
    (): "constant",
    (1,): "increasing",
    (-1,): "decreasing",
    (-1, 1): "bathtub (falls, then rises)",
    (1, -1): "upside-down bathtub (rises, then falls)",
}


@dataclass(frozen=True)
class DistributionCheck:
    """The outcome of one consistency check, with a phrase that explains it."""

    name: str
    passed: bool
    detail: str


@dataclass(frozen=True)
class Description:
    """All that `describe` reports. A property that is undefined is NaN.

    `assumed` names the parameters that the user left out and that were given example values.
    """

    distribution: Distribution
    assumed: list[str]
    quantiles: list[dict[str, float]]
    properties: dict[str, float]
    hazard_shape: str
    checks: list[DistributionCheck]
    hazard_range: tuple[float, float]

    @property
    def hazard_note(self) -> str:
        """A sentence that gives the hazard's shape, and the range for which that is known."""
        first, last = self.hazard_range
        return (
            f"Hazard shape: {self.hazard_shape}. It was examined from x = {first:.4g} to "
            f"{last:.4g}, and may turn outside that range."
        )


@ignore_fp_errors
def _hazard_grid(distribution: Distribution) -> Array:
    """The times at which the hazard is examined, from the quantile 1e-6 to that at 1 - 1e-6."""
    logits = np.linspace(-_HAZARD_LOGIT, _HAZARD_LOGIT, 401)
    times = distribution.ppf((1 - distribution._cure_fraction) / (1 + np.exp(-logits)))
    if distribution._family.support.discrete:
        times = np.unique(times)
    else:
        times = times[np.isfinite(times)]
        # Close to a nonzero endpoint, rounding error would look like turning points.
        for end in filter(math.isfinite, distribution.support()):
            times = times[np.abs(times - end) >= 1e-6 * abs(end)]
    return np.asarray(times)


@ignore_fp_errors
def hazard_shape(distribution: Distribution) -> str:
    """Name the shape of the hazard over `hazard_range`. It may still turn outside that range."""
    steps = np.diff(distribution.log_hazard(_hazard_grid(distribution)))
    signs = np.sign(steps[np.abs(steps) > _FLAT_LOG_HAZARD])
    directions = tuple(int(sign) for sign, _ in groupby(signs))
    if directions in _SHAPES:
        return _SHAPES[directions]
    return ", then ".join("rises" if direction > 0 else "falls" for direction in directions)


def hazard_range(distribution: Distribution) -> tuple[float, float]:
    """The first and the last time at which `hazard_shape` examines the hazard."""
    times = _hazard_grid(distribution)
    return (float(times[0]), float(times[-1])) if len(times) else (math.nan, math.nan)


def tail_index(distribution: Distribution) -> float:
    """The order below which moments exist: the limiting slope of -log S against log x.

    On the real line it is the smaller of the indices of the two tails.
    """
    if distribution._cure_fraction:
        return 0.0
    tails = zip(distribution.support(), (distribution.logcdf, distribution.logsf), strict=True)
    slopes = [_tail_slope(distribution, end, tail) for end, tail in tails if math.isinf(end)]
    return min(slopes, default=math.inf)


@ignore_fp_errors
def _tail_slope(
    distribution: Distribution, end: float, log_tail: Callable[[Array], Array]
) -> float:
    """Estimate the index of one tail from its slope on a log-log scale over two distant ranges.

    A power tail has the same slope over both, to within a fifth. A slope that is still growing
    gives the index infinity, and one that is still shrinking gives 0.
    """
    scale = np.abs(distribution.ppf([0.25, 0.5, 0.75])).max() or 1.0
    log_x = np.log(scale) + np.geomspace(0.1, 650, 200)
    minus_log_tail = -log_tail(np.sign(end) * np.exp(log_x))
    # Stop where the tail may have underflowed, or a part of its formula overflowed.
    n_usable = np.logical_and.accumulate(np.abs(minus_log_tail) < LOG_MAX_FLOAT).sum()
    if n_usable < _MIN_TAIL_POINTS:
        return math.inf
    picked = n_usable - np.array([32, 17, 2])  # log x about doubles from each to the next
    near, far = np.diff(minus_log_tail[picked]) / np.diff(log_x[picked])
    if not far < 1.2 * near:
        return math.inf
    return float(far) if far > 0.8 * near else 0.0


def _check_moments(distribution: Distribution) -> DistributionCheck:
    """Compare the moments, which are integrals of the density, with what the CDF implies.

    They must be finite exactly below the tail index, and the mean must equal the area under the
    survival function.
    """
    index = tail_index(distribution)
    if index == math.inf:
        summary = "all of positive order are finite"
    elif index:
        summary = f"finite below order {index:.3g} only"
    else:
        summary = "none of positive order is finite"
    moments = distribution.moment([1, 2, 3, 4])
    for order, value in enumerate(moments, 1):
        if abs(order - index) > _TAIL_INDEX_MARGIN and math.isfinite(value) != (order < index):
            detail = f"{summary}, but that of order {order} came out {value:g}"
            return DistributionCheck("moments", False, detail)
    if index > 1 + _TAIL_INDEX_MARGIN:
        # E[X] = t + S(t) E[X - t | X > t] - F(t) E[t - X | X <= t]
        t = distribution.median()
        weights = np.array([distribution.sf(t), -distribution.cdf(t)])
        areas = weights * [distribution.mean_residual_life(t), distribution.mean_waiting_time(t)]
        areas = areas[weights != 0]
        from_cdf, scale = t + areas.sum(), abs(t) + np.abs(areas).sum()
        for mean in (moments[0], distribution.mean()):
            if not abs(mean - from_cdf) <= _MEAN_TOLERANCE * scale:
                detail = f"the mean is {mean:.6g}, but the CDF gives {from_cdf:.6g}"
                return DistributionCheck("moments", False, detail)
    return DistributionCheck("moments", True, summary)


def _check_density(family: Family, distribution: Distribution) -> DistributionCheck:
    """Check that the density is the derivative of the CDF and has the right total mass."""
    values, discrete = distribution.parameters, family.support.discrete
    if not discrete:
        problem = checks.check_density(family, values, exp(family.logcdf_fast).diff(family.x))
        if problem:
            return DistributionCheck("density", False, problem)
    mass, total = float(distribution.incomplete_moment(0, np.inf)), 1 - distribution._cure_fraction
    adds = "sums" if discrete else "integrates"
    if not abs(mass - total) < _MASS_TOLERANCE:
        return DistributionCheck("density", False, f"it {adds} to {mass:.6g}, not {total:.6g}")
    slope = "step" if discrete else "derivative"
    return DistributionCheck(
        "density", True, f"is the {slope} of the CDF, and {adds} to {total:.6g}"
    )


def _run_checks(family: Family, distribution: Distribution) -> list[DistributionCheck]:
    cdf_problem = checks.check_cdf(family, distribution.parameters)
    unidentified = checks.check_identifiable(Model.of(family))
    return [
        DistributionCheck(
            "CDF",
            not cdf_problem,
            cdf_problem or f"rises from 0 to {1 - distribution._cure_fraction:.6g}",
        ),
        _check_density(family, distribution),
        _check_moments(distribution),
        DistributionCheck(
            "identifiability",
            not unidentified,
            unidentified or "parameters are locally identifiable",
        ),
    ]


def _example_values(family: Family) -> dict[str, float]:
    """Central parameter values, rounded to two digits unless that would leave their domain."""
    central, examples = checks.trial_values(family)[0], {}
    for p in family.parameters:
        rounded = float(f"{central[p.name]:.2g}")
        examples[p.name] = rounded if p.contains(np.asarray(rounded)) else (p.low + p.high) / 2
    return examples


@ignore_fp_errors
def describe(family: Family, given: Mapping[str, object]) -> Description:
    """Describe a family at the `given` parameter values, with examples for any that are missing."""
    stated, examples = family.checked(given), _example_values(family)
    distribution = Distribution(family, checks.validated_values(family, examples | stated))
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
        properties | {"entropy": distribution.entropy(), "mode": distribution.mode()},
        hazard_shape(distribution),
        _run_checks(family, distribution),
        hazard_range(distribution),
    )
