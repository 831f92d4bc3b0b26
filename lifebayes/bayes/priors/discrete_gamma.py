"""The joint discrete-gamma prior for two parameters, which alessa2023 takes from Soland.

One parameter takes a few listed values. Given each of them, the other parameter has a gamma prior,
whose shape and rate are either given or elicited from the prior means of the reliability at two
times.
"""

import math
from dataclasses import dataclass

import numpy as np

from lifebayes.call_syntax import Argument, Call
from lifebayes.distributions.checks import format_parameter_values
from lifebayes.distributions.family import Family
from lifebayes.distributions.model import Model
from lifebayes.errors import InputError
from lifebayes.expr.tape import evaluate
from lifebayes.numerics.arrays import Array

_USAGE = (
    "Write 'rho,sigma=discrete_gamma(values=[0.6, 0.8], times=[0.03, 0.24], "
    "reliabilities=[0.78, 0.36])', or give shapes=[...] and rates=[...] beside the values."
)


@dataclass(frozen=True)
class DiscreteGamma:
    """The names of the two parameters, and a weight, shape and rate for each discrete value."""

    continuous: str
    discrete: str
    values: tuple[float, ...]
    weights: tuple[float, ...]
    shapes: tuple[float, ...]
    rates: tuple[float, ...]

    @property
    def log_constants(self) -> Array:
        """For each value, the log of its weight times the normalising constant of its gamma
        density.
        """
        gammas = np.array([math.lgamma(shape) for shape in self.shapes])
        return np.log(self.weights) + np.log(self.rates) * self.shapes - gammas


def _solve_shape_and_rate(u: Array, wanted: Array, others: dict[str, float]) -> tuple[float, float]:
    """Solve shape * log(1 + u/rate) = wanted for the shape and rate, given two values of u.

    The ratio of the two equations does not involve the shape. It rises with the rate from 1 to the
    ratio of the two values of u, so a solution exists only between those limits.
    """
    from scipy.optimize import brentq

    order = np.argsort(-u)
    log_u, wanted = np.log(u[order]), wanted[order]
    ratio, max_ratio = wanted[0] / wanted[1], math.exp(log_u[0] - log_u[1])

    def excess(log_rate: float) -> float:
        larger, smaller = np.logaddexp(0, log_u - log_rate)
        return float(larger / smaller - ratio)

    bracket = log_u[1] - 600, log_u[0] + 30
    if not excess(bracket[0]) < 0 < excess(bracket[1]):
        raise InputError(
            f"no gamma prior gives these two reliabilities at {format_parameter_values(others)}: "
            "the logs of their "
            f"tail probabilities have the ratio {ratio:.4g}, and a solution needs one from 1 to "
            f"{max_ratio:.4g}. Drop that value, or choose reliabilities that are closer together."
        )
    log_rate = brentq(excess, *bracket, xtol=1e-13)
    return float(wanted[0] / np.logaddexp(0, log_u[0] - log_rate)), math.exp(log_rate)


def elicit(
    family: Family,
    continuous: str,
    others: dict[str, float],
    times: tuple[float, ...],
    reliabilities: tuple[float, ...],
) -> tuple[float, float]:
    """Return the gamma shape and rate under which the prior mean of R(t) has the two given values.

    The parameter must multiply log F or log S. With that log equal to -parameter * u(t), the prior
    mean of F or S is (1 + u/rate)^-shape.
    """
    symbol, r = family.parameter(continuous).symbol, np.array(reliabilities)
    for log_tail, wanted in ((family.logcdf_fast, -np.log1p(-r)), (family.logsf_fast, -np.log(r))):
        if not (log_tail / symbol).depends_on(symbol):
            u = -evaluate(log_tail, others | {continuous: 1.0, "x": np.array(times)})
            return _solve_shape_and_rate(u, wanted, others)
    raise InputError(
        f"reliabilities cannot be turned into a prior for {continuous} of {family.name}: it "
        "multiplies neither log F nor log S. Give shapes=[...] and rates=[...] instead."
    )


def _numbers(given: dict[str, Argument], name: str, length: int | None = None) -> tuple[float, ...]:
    """Return a list argument of the prior, after checking its type, length and signs."""
    items = given.get(name)
    numbers = tuple(v for v in items if isinstance(v, float)) if isinstance(items, tuple) else ()
    if not numbers or numbers != items or len(numbers) != (length or len(numbers)):
        size = f"{length} numbers" if length else "numbers"
        raise InputError(f"discrete_gamma needs a list of {size} for {name}. {_USAGE}")
    if name != "values" and min(numbers) <= 0:
        raise InputError(f"the {name} of discrete_gamma must be above 0.")
    return numbers


def discrete_gamma(model: Model, key: str, call: Call) -> DiscreteGamma:
    """Build the prior. `key` names the gamma and then the discrete parameter, as in "rho,sigma"."""
    names = [model.family.parameter(name).name for name in key.split(",")]
    if len(names) != 2 or sorted(names) != sorted(model.names):
        raise InputError(f"discrete_gamma is a prior for a model's two free parameters. {_USAGE}")
    continuous, discrete = names
    if model.family.parameter(continuous).domain != "positive":
        raise InputError(f"{continuous} is not positive, so it cannot have a gamma prior.")
    given = call.bind(["values", "times", "reliabilities", "weights", "shapes", "rates"])
    values = tuple(map(model.family.parameter(discrete).checked, _numbers(given, "values")))
    weights = (
        _numbers(given, "weights", len(values)) if "weights" in given else (1.0,) * len(values)
    )
    if given.keys() & {"shapes", "rates"}:
        if given.keys() & {"times", "reliabilities"}:
            raise InputError("give discrete_gamma either reliabilities or shapes and rates.")
        shapes, rates = (_numbers(given, name, len(values)) for name in ("shapes", "rates"))
        return DiscreteGamma(continuous, discrete, values, weights, shapes, rates)
    times, reliabilities = _numbers(given, "times", 2), _numbers(given, "reliabilities", 2)
    if (
        max(reliabilities) >= 1
        or (times[0] - times[1]) * (reliabilities[0] - reliabilities[1]) >= 0
    ):
        raise InputError("the two reliabilities must lie below 1, and must decrease with time.")
    settings = [{**model.fixed, discrete: value} for value in values]
    pairs = [elicit(model.family, continuous, others, times, reliabilities) for others in settings]
    shapes, rates = zip(*pairs, strict=True)
    return DiscreteGamma(continuous, discrete, values, weights, shapes, rates)
