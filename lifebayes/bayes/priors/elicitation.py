"""Elicit a prior's arguments from its mean and variance, by matching moments.

The common priors have closed forms. For other catalogue distributions the moments are computed by
quadrature and matched by least squares.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lifebayes.bayes.priors.families import PriorFamily
from lifebayes.bayes.priors.spline import from_real_line
from lifebayes.call_syntax import Call
from lifebayes.distributions.family import Family
from lifebayes.distributions.integrals import integral
from lifebayes.errors import InputError
from lifebayes.expr import functions as fn
from lifebayes.expr.graph import symbol
from lifebayes.numerics.arrays import Array, Numbers, ignore_fp_errors

_MOMENTS = ("mean", "variance", "sd")
_MEAN = symbol("prior mean")
# A numerical solution is accepted if the moments match to this relative error. It lies above the
# error of their quadrature, and far below anything that affects a posterior.
_MATCH_TOLERANCE = 1e-7


def _root_inverse_gamma(m: float, v: float) -> tuple[float, float]:
    """Solve E[t^2] = b/(a - 2) and E[t] = sqrt(b/2) gamma((a - 1)/2)/gamma(a/2) for a and b."""
    from scipy.optimize import brentq
    from scipy.special import poch

    def excess(log_gap: float) -> float:
        gap = math.exp(log_gap)  # a/2 - 1
        return gap / poch(gap + 0.5, 0.5) ** 2 - m * m / (m * m + v)

    gap = math.exp(brentq(excess, -60, 25, xtol=1e-13))
    return 2 + 2 * gap, 2 * gap * (m * m + v)


# For each prior, its two arguments as a function of its mean m and variance v.
_CLOSED_FORMS: dict[str, Callable[[float, float], tuple[float, float]]] = {
    "gamma": lambda m, v: (m * m / v, m / v),
    "inverse_gamma": lambda m, v: (m * m / v + 2, m * (m * m / v + 1)),
    "normal": lambda m, v: (m, math.sqrt(v)),
    "uniform": lambda m, v: (m - math.sqrt(3 * v), m + math.sqrt(3 * v)),
    "beta": lambda m, v: (m * (m * (1 - m) / v - 1), (1 - m) * (m * (1 - m) / v - 1)),
    "lognormal": lambda m, v: (
        math.log(m * m / math.sqrt(m * m + v)),
        math.log1p(v / m / m) ** 0.5,
    ),
    "root_inverse_gamma": _root_inverse_gamma,
}


def _moments(family: Family, values: dict[str, Numbers]) -> tuple[Array, Array]:
    """Return the mean and the variance by quadrature, with large factors held as logarithms."""
    size = fn.LOG(1 + fn.absolute(family.x))
    mean = integral(family, values, family.logpdf + size, family.x / fn.exp(size), panels=48)
    size = 2 * fn.LOG(fn.absolute(family.x - _MEAN) + 1e-300)
    return mean, integral(family, values | {_MEAN.name: mean}, family.logpdf + size, panels=48)


@ignore_fp_errors
def _match_numerically(
    family: Family, known: dict[str, float], m: float, v: float | None
) -> list[float]:
    """Return the arguments that give mean m and variance v, or NaN if none are found.

    Least squares starts from the three best points of a grid. If v is None, only the mean is
    matched.
    """
    from scipy.optimize import least_squares

    unknown = [p for p in family.parameters if p.name not in known]

    def values(coordinates: Array) -> dict[str, Numbers]:
        return {
            **known,
            **{p.name: from_real_line(p, u) for p, u in zip(unknown, coordinates, strict=True)},
        }

    def residuals(coordinates: Array) -> Array:
        mean, variance = _moments(family, values(coordinates))
        positive = family.support.outer_bounds[0] >= 0
        first = np.log(mean / m) if positive else np.arcsinh((mean - m) / math.sqrt(v or 1))
        both = [first] if v is None else [first, np.log(variance / v) / 2 - positive * first]
        return np.nan_to_num(both, nan=1e3, posinf=1e3, neginf=-1e3)

    coordinate = np.r_[
        2 * np.sinh(np.linspace(-3, 3, 15)), math.asinh(m), np.log(abs(m) or 1) * np.r_[1, -1]
    ]
    starts = np.array(list(itertools.product(coordinate, repeat=len(unknown)))).T
    for start in starts.T[np.argsort(np.abs(residuals(starts)).sum(0))[:3]]:
        solution = least_squares(residuals, start, xtol=1e-14, ftol=1e-14, gtol=1e-14, max_nfev=60)
        if np.abs(solution.fun).max() < _MATCH_TOLERANCE:
            return [float(values(solution.x)[name]) for name in family.names]
    return [math.nan] * len(family.names)


def _match_moments(
    family: PriorFamily, known: dict[str, float], m: float, v: float | None
) -> list[float]:
    """Return the arguments of the prior with mean m and variance v, or NaN if there is none."""
    if family.name == "scaled_beta" and v and set(known) == {"low", "high"}:
        width = known["high"] - known["low"]
        shapes = _CLOSED_FORMS["beta"]((m - known["low"]) / width, v / width**2)
        return [*shapes, known["low"], known["high"]]
    if (
        family.name in _CLOSED_FORMS
        and v
        and (m > 0 or family.low.value < 0 or family.name == "uniform")
    ):
        return list(_CLOSED_FORMS[family.name](m, v))
    if family.distribution:
        return _match_numerically(family.distribution, family.distribution.checked(known), m, v)
    if v is None:
        raise InputError(f"{family.name} is matched to both moments. Give mean= and variance=.")
    return [math.nan] * len(family.names)


def with_moments_matched(family: PriorFamily, call: Call) -> Call:
    """Replace `mean=`, `variance=` and `sd=` in a call by the prior's own arguments.

    For example, gamma(mean=2, variance=0.5) becomes gamma(8, 4). A call without moments is returned
    unchanged.
    """
    stated = {key: value for key, value in call.keywords if key in _MOMENTS}
    if set(stated) <= set(family.names):
        return call
    others = tuple(pair for pair in call.keywords if pair[0] not in stated)
    given = replace(call, keywords=others).bind(family.names) | stated
    if family.name == "normal" and len(given) == len(call.positional + call.keywords):
        stated = dict(given)  # its mean may be given by position
    numbers = {key: value for key, value in given.items() if isinstance(value, float)}
    known = {key: value for key, value in numbers.items() if key not in stated}
    count = len(family.names) - len(known)
    if (
        len(numbers) < len(call.positional + call.keywords)
        or "mean" not in stated
        or not len(stated) == count <= 2
        or not family.proper
    ):
        raise InputError(
            f"'{call}' cannot be matched to its moments. Each moment replaces one argument of "
            f"{family.name}({', '.join(family.names)}): mean= replaces one, and mean= with "
            "variance= (or sd=) replaces two, as in gamma(mean=2, variance=0.5). Give any other "
            "argument by name. The prior must be proper, and its arguments must be numbers."
        )
    if min(numbers.get("variance", 1), numbers.get("sd", 1)) <= 0:
        raise InputError(f"the variance of '{call}' must be above 0.")
    try:
        variance = numbers["sd"] ** 2 if "sd" in numbers else numbers.get("variance")
        values = _match_moments(family, known, numbers["mean"], variance)
    except (ArithmeticError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        values = [math.nan] * len(family.names)
    if not all(p.contains(np.array(v)) for p, v in zip(family.parameters, values, strict=True)):
        raise InputError(
            f"no {family.name} prior was found with the moments of '{call}'. Choose others, or "
            "another family: gamma matches any positive mean, and normal any mean."
        )
    return Call(family.name, tuple(float(f"{value:.10g}") for value in values))
