"""Other parameterisations in which a paper may print its estimates."""

import itertools
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from lifebayes.auditing.cells import Finding
from lifebayes.auditing.fits.fitted import Point
from lifebayes.auditing.studies.explanations import PARAMETERS, RECIPROCAL
from lifebayes.distributions.model import Model
from lifebayes.expr import functions as fn
from lifebayes.expr.graph import Expr, wrap
from lifebayes.expr.tape import evaluate
from lifebayes.numerics.arrays import ignore_fp_errors

LOST_SIGN = Finding(
    "parameter_without_sign", "A parameter has the opposite sign.", cause="misprint"
)
LOG_LOCATION_SCALE = Finding(
    "log_location_scale",
    "The parameters are printed as the location and the scale of the logarithm of time, which are "
    "log(scale) and 1/shape.",
    cause="convention",
)
MEDIAN = Finding(
    "median_for_mu", "The lognormal's mu is printed as the median, exp(mu).", cause="convention"
)
FRECHET_SCALE = Finding(
    "frechet_scale",
    "The inverse Weibull's rho is printed as the scale rho^(1/sigma), or as its reciprocal.",
    cause="convention",
)
RAYLEIGH_SCALE = Finding(
    "rayleigh_without_factor_2",
    "The Rayleigh distribution is written without the factor 2 of 1 - exp(-x^2/(2 theta^2)). So "
    "its parameter is sqrt(2) theta, or the square or the reciprocal of that, or both.",
    cause="convention",
)

# The powers of a positive parameter that `rarer_forms` tries, each with the way it is written.
_SIMPLE_POWERS = {-1: "1/{}", 2: "{}^2", 0.5: "sqrt({})", -2: "1/{}^2", -0.5: "1/sqrt({})"}
# A rarer form is considered only if it gives every printed estimate to this relative error. That is
# a quick screen, and the row's own test is much stricter.
_SCREENING_TOLERANCE = 0.05

Change = Callable[[Point], Point]


@dataclass(frozen=True)
class Parameterization:
    """A one-to-one change of parameters, with the finding that reports it.

    `write` maps our parameters to the printed ones, and `read` is its inverse. The default is the
    identity, which has no finding. Both functions accept expressions as well as numbers.
    """

    finding: Finding | None = None
    write: Change = dict
    read: Change = dict

    def then(self, other: "Parameterization") -> "Parameterization":
        """Return the composition that applies this change first and `other` second."""
        return Parameterization(
            other.finding,
            lambda point: other.write(self.write(point)),
            lambda point: self.read(other.read(point)),
        )


def _exp(value: Any) -> Any:
    return fn.exp(value) if isinstance(value, Expr) else math.exp(value)


def _log(value: Any) -> Any:
    return fn.log(value) if isinstance(value, Expr) else math.log(value)


def _pow(base: Any, exponent: Any) -> Any:
    return fn.power(base, exponent) if isinstance(base, Expr) else math.pow(base, exponent)


def _raised(name: str, power: Callable[[Point], float], direction: int, point: Point) -> Point:
    """Raise one parameter to a power (`direction` 1) or take that root (`direction` -1)."""
    try:
        return {**point, name: _pow(point[name], power(point) ** direction)}
    except (ArithmeticError, ValueError):
        return {**point, name: math.nan}


def _power(finding: Finding, name: str, power: Callable[[Point], float]) -> Parameterization:
    return Parameterization(
        finding, partial(_raised, name, power, 1), partial(_raised, name, power, -1)
    )


def _involution(finding: Finding, change: Change) -> Parameterization:
    return Parameterization(finding, change, change)


def sign_changes(model: Model) -> list[Parameterization]:
    """Return the identity, and a change of sign for each parameter that may be negative."""

    def negated(name: str, point: Point) -> Point:
        return {**point, name: -point[name]}

    signed = [p.name for p in model.free if p.low < 0]
    return [
        Parameterization(),
        *(_involution(LOST_SIGN, partial(negated, name)) for name in signed),
    ]


def _reciprocals(model: Model) -> list[Parameterization]:
    return [_power(RECIPROCAL, p.name, lambda _: -1) for p in model.free if p.domain == "positive"]


def _printed_instead(formulas: Mapping[str, str]) -> Finding:
    """Return the finding that a table prints these formulas in place of these parameters."""
    changes = (f"{formula} in place of our parameter {name}" for name, formula in formulas.items())
    text = f"The table gives {', and '.join(changes)}."
    return Finding("other_parameterisation", text, cause="convention")


def _simple_powers(exponents: Mapping[str, float]) -> Parameterization:
    """Return the form in which each of these parameters is raised to one of `_SIMPLE_POWERS`."""

    def raised(direction: int, point: Point) -> Point:
        for name, exponent in exponents.items():
            point = _applied(name, partial(_pow, exponent=exponent**direction), point)
        return point

    formulas = {name: _SIMPLE_POWERS[exponent].format(name) for name, exponent in exponents.items()}
    return Parameterization(_printed_instead(formulas), partial(raised, 1), partial(raised, -1))


def _powers(model: Model) -> list[Parameterization]:
    positive = [p.name for p in model.free if p.domain == "positive"]
    powers = [_simple_powers({name: 2}) for name in positive]
    if {"shape", "scale"} <= set(positive):
        as_rate, as_power = (_printed_instead({"scale": f"scale^{s}shape"}) for s in ("-", ""))
        powers.append(_power(as_rate, "scale", lambda point: -point["shape"]))
        powers.append(_power(as_power, "scale", lambda point: point["shape"]))
    return powers


def _applied(name: str, function: Callable[[float], float], point: Point) -> Point:
    """Apply a function to one parameter. The result is NaN where the function is undefined."""
    try:
        return {**point, name: function(point[name])}
    except (ArithmeticError, ValueError):
        return {**point, name: math.nan}


def _transformed(
    finding: Finding, name: str, write: Callable[[float], float], read: Callable[[float], float]
) -> Parameterization:
    return Parameterization(finding, partial(_applied, name, write), partial(_applied, name, read))


def _forms_of_family(model: Model) -> list[Parameterization]:
    """Return the other forms in which textbooks and programs write this particular family."""
    family = "" if model.fixed else model.family.name
    if family in ("weibull", "loglogistic"):
        location = _transformed(LOG_LOCATION_SCALE, "scale", _log, _exp)
        return [_power(LOG_LOCATION_SCALE, "shape", lambda _: -1).then(location)]
    if family == "lognormal":
        return [_transformed(MEDIAN, "mu", _exp, _log)]
    if family == "inverse_weibull":
        return [
            _power(FRECHET_SCALE, "rho", lambda point: 1 / point["sigma"]),
            _power(FRECHET_SCALE, "rho", lambda point: -1 / point["sigma"]),
        ]
    if family == "rayleigh":
        root_2 = math.sqrt(2)
        scale = _transformed(RAYLEIGH_SCALE, "theta", lambda t: t * root_2, lambda s: s / root_2)
        return [
            scale,
            scale.then(_power(RAYLEIGH_SCALE, "theta", lambda _: 2)),
            scale.then(_power(RAYLEIGH_SCALE, "theta", lambda _: -1)),
            scale.then(_power(RAYLEIGH_SCALE, "theta", lambda _: -2)),
        ]
    return []


def single_changes(model: Model) -> list[Parameterization]:
    """Return the identity, each change of one parameter, and the family's other usual forms."""
    return sign_changes(model) + _reciprocals(model) + _powers(model) + _forms_of_family(model)


@ignore_fp_errors
def _mean(model: Model, point: Point) -> Any:
    """Return the distribution's mean at a point, whose values may be numbers or expressions."""
    mean = model.family.mean
    assert mean is not None
    if any(isinstance(value, Expr) for value in point.values()):
        return mean.substitute({p.symbol: wrap(point[p.name]) for p in model.free})
    value = float(evaluate(mean, {**model.fixed, **point}))
    return value if 0 < value < math.inf else math.nan


def _mean_in_place_of(name: str, model: Model, optimum: Point) -> Parameterization | None:
    """Return the form that has the mean for one parameter, if it is proportional to a power of it.

    That holds for every scale or rate parameter. The result is None for any other parameter.
    """
    at_1, at_2, at_4 = (_mean(model, {**optimum, name: value}) for value in (1.0, 2.0, 4.0))
    if at_1 == at_2 or not math.isclose(at_2 / at_1, at_4 / at_2):
        return None
    exponent = math.log2(at_2 / at_1)

    def read(point: Point) -> Point:
        at_unit_value = _mean(model, {**point, name: 1.0})
        return _applied(name, lambda mean: _pow(mean / at_unit_value, 1 / exponent), point)

    return Parameterization(
        _printed_instead({name: "the mean of the distribution"}),
        lambda point: {**point, name: _mean(model, point)},
        read,
    )


def rarer_forms(model: Model, optimum: Point, printed: Collection[float]) -> list[Parameterization]:
    """Return the less usual forms in which the optimum is close to the printed estimates.

    In these forms the mean replaces one parameter, or one or two parameters are raised to simple
    powers. The estimates may be in any order.
    """
    if len(printed) != len(optimum):
        return []
    positive = [p.name for p in model.free if p.domain == "positive"]
    forms = []
    if model.family.mean is not None:
        forms += [form for name in positive if (form := _mean_in_place_of(name, model, optimum))]
    for count in (1, 2):
        for names in itertools.combinations(positive, count):
            for exponents in itertools.product(_SIMPLE_POWERS, repeat=count):
                forms.append(_simple_powers(dict(zip(names, exponents, strict=True))))

    def is_close(form: Parameterization) -> bool:
        pairs = zip(sorted(form.write(optimum).values()), sorted(printed), strict=True)
        return all(math.isclose(a, b, rel_tol=_SCREENING_TOLERANCE) for a, b in pairs)

    return list(filter(is_close, forms))


def all_parameterizations(model: Model) -> Iterator[Parameterization]:
    """Yield every usual parameterisation, starting with the identity and the simplest."""

    def exchanged(a: str, b: str, point: Point) -> Point:
        return {**point, a: point[b], b: point[a]}

    singles = sign_changes(model) + _reciprocals(model)
    yield from singles
    for single, pair in itertools.product(singles, itertools.combinations(model.names, 2)):
        yield single.then(_involution(PARAMETERS, partial(exchanged, *pair)))
    yield from _powers(model)
    yield from _forms_of_family(model)
