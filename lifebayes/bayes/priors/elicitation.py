"""A prior's arguments, from the mean and the variance that it is to have."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lifebayes.bayes.priors.families import PriorFamily
from lifebayes.bayes.priors.spline import value_at
from lifebayes.call_syntax import Call
from lifebayes.distributions.family import Family
from lifebayes.distributions.integrals import integral
from lifebayes.errors import InputError
from lifebayes.expr import functions as fn
from lifebayes.expr.graph import symbol
from lifebayes.numerics.arrays import Array, Numbers, ignore_fp_errors

_MOMENTS = ("mean", "variance", "sd")
_CENTRE = symbol("prior mean")


def _root_inverse_gamma(m: float, v: float) -> tuple[float, float]:
    """E t^2 = b/(a - 2), and E t = sqrt(b/2) gamma((a - 1)/2)/gamma(a/2)."""
    from scipy.optimize import brentq
    from scipy.special import poch

    def excess(log_gap: float) -> float:
        gap = math.exp(log_gap)  # a/2 - 1
        return gap / poch(gap + 0.5, 0.5) ** 2 - m * m / (m * m + v)

    gap = math.exp(brentq(excess, -60, 25, xtol=1e-13))
    return 2 + 2 * gap, 2 * gap * (m * m + v)


_SOLVED: dict[str, Callable[[float, float], tuple[float, float]]] = {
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
    size = fn.LOG(1 + fn.absolute(family.x))
    mean = integral(family, values, family.logpdf + size, family.x / fn.exp(size), panels=48)
    size = 2 * fn.LOG(fn.absolute(family.x - _CENTRE) + 1e-300)
    return mean, integral(family, values | {_CENTRE.name: mean}, family.logpdf + size, panels=48)


@ignore_fp_errors
def _searched(family: Family, known: dict[str, float], m: float, v: float | None) -> list[float]:
    """Least squares from the best points of a grid. It is NaN unless both moments are met."""
    from scipy.optimize import least_squares

    unknown = [p for p in family.parameters if p.name not in known]

    def values(lines: Array) -> dict[str, Numbers]:
        return {**known, **{p.name: value_at(p, u) for p, u in zip(unknown, lines, strict=True)}}

    def gaps(lines: Array) -> Array:
        mean, variance = _moments(family, values(lines))
        positive = family.support.outer_bounds[0] >= 0
        first = np.log(mean / m) if positive else np.arcsinh((mean - m) / math.sqrt(v or 1))
        both = [first] if v is None else [first, np.log(variance / v) / 2 - positive * first]
        return np.nan_to_num(both, nan=1e3, posinf=1e3, neginf=-1e3)

    line = np.r_[
        2 * np.sinh(np.linspace(-3, 3, 15)), math.asinh(m), np.log(abs(m) or 1) * np.r_[1, -1]
    ]
    starts = np.array(list(itertools.product(line, repeat=len(unknown)))).T
    for start in starts.T[np.argsort(np.abs(gaps(starts)).sum(0))[:3]]:
        end = least_squares(gaps, start, xtol=1e-14, ftol=1e-14, gtol=1e-14, max_nfev=60)
        if np.abs(end.fun).max() < 1e-7:
            return [float(values(end.x)[name]) for name in family.names]
    return [math.nan] * len(family.names)


def _solved(law: PriorFamily, known: dict[str, float], m: float, v: float | None) -> list[float]:
    if law.name == "scaled_beta" and v and set(known) == {"low", "high"}:
        width = known["high"] - known["low"]
        shapes = _SOLVED["beta"]((m - known["low"]) / width, v / width**2)
        return [*shapes, known["low"], known["high"]]
    if law.name in _SOLVED and v and (m > 0 or law.low.value < 0 or law.name == "uniform"):
        return list(_SOLVED[law.name](m, v))
    if law.family:
        return _searched(law.family, law.family.checked(known), m, v)
    if v is None:
        raise InputError(f"{law.name} is matched to both moments. Give mean= and variance=.")
    return [math.nan] * len(law.names)


def matched(law: PriorFamily, choice: Call) -> Call:
    """The choice with plain arguments, if it gives `mean=` and `variance=` or `sd=` for some."""
    stated = {key: value for key, value in choice.keywords if key in _MOMENTS}
    if set(stated) <= set(law.names):
        return choice
    others = tuple(pair for pair in choice.keywords if pair[0] not in stated)
    given = replace(choice, keywords=others).bind(law.names) | stated
    if law.name == "normal" and len(given) == len(choice.positional + choice.keywords):
        stated = dict(given)  # its mean may be given by position
    numbers = {key: value for key, value in given.items() if isinstance(value, float)}
    known = {key: value for key, value in numbers.items() if key not in stated}
    count = len(law.names) - len(known)
    if (
        len(numbers) < len(choice.positional + choice.keywords)
        or "mean" not in stated
        or not len(stated) == count <= 2
        or not law.proper
    ):
        raise InputError(
            f"'{choice}' cannot be matched: a number for mean= settles one argument of "
            f"{law.name}({', '.join(law.names)}), and with one for variance= or sd=, two. "
            "Write gamma(mean=2, variance=0.5), and give any further argument by name."
        )
    if min(numbers.get("variance", 1), numbers.get("sd", 1)) <= 0:
        raise InputError(f"the variance of '{choice}' must be above 0.")
    try:
        variance = numbers["sd"] ** 2 if "sd" in numbers else numbers.get("variance")
        values = _solved(law, known, numbers["mean"], variance)
    except (ArithmeticError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        values = [math.nan] * len(law.names)
    if not all(p.contains(np.array(v)) for p, v in zip(law.parameters, values, strict=True)):
        raise InputError(
            f"no {law.name} prior was found with the moments of '{choice}'. Choose others, or "
            "another family: gamma matches any positive mean, and normal any mean."
        )
    return Call(law.name, tuple(float(f"{value:.10g}") for value in values))
