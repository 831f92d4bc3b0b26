"""What is to be estimated: a parameter, or a function of the parameters."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from lifebayes.distributions.family import LOG_P, LOG_Q, Family, X
from lifebayes.distributions.integrals import integral
from lifebayes.distributions.model import Model
from lifebayes.distributions.parameter import Parameter
from lifebayes.distributions.quantiles import quantile
from lifebayes.errors import InputError, unknown
from lifebayes.notation import canonical, label, parse
from lifebayes.numerics import functions as fn
from lifebayes.numerics.arrays import Array
from lifebayes.numerics.expr import Expr
from lifebayes.numerics.higher import numerical
from lifebayes.numerics.tape import evaluate

FUNCTIONALS = ("reliability(t)", "hazard(t)", "quantile(p)", "mean")


@dataclass(frozen=True)
class Target:
    """`link` stretches the target over the line, as the open form of its `range` does."""

    range: Parameter
    value: Expr
    link: Expr

    @property
    def name(self) -> str:
        return self.range.name

    def from_link(self, link: Array) -> Array:
        stretched = replace(self.range, closed=False)
        return evaluate(stretched.value, {stretched.coordinate.name: link})


def of_parameter(parameter: Parameter, within: Parameter | None = None) -> Target:
    """A parameter as a target. A prior may confine it to a smaller range."""
    span, link = within or parameter, parameter.symbol
    ends = [(end, sign) for end, sign in ((span.low, 1), (span.high, -1)) if math.isfinite(end)]
    if ends:
        link = sum((sign * fn.log(sign * (link - end)) for end, sign in ends), start=0 * link)
    return Target(span, fn.positive(parameter.symbol) if span.low >= 0 else parameter.symbol, link)


def _positive(name: str, log_value: Expr) -> Target:
    return Target(Parameter(name), fn.positive(fn.exp(log_value)), log_value)


def _numerical(family: Family, name: str, function: Callable[[dict[str, Array]], Array]) -> Expr:
    """The log of a positive function of the parameters that has no formula."""

    def step(parameter: Parameter) -> Callable[[Array], Array]:
        if parameter.domain == "positive":
            return lambda value: 0.004 * value
        room = 1e-3 * min(parameter.high - parameter.low, 1)
        return lambda value: room * np.maximum(1, np.abs(value))

    def log_value(*values: Array) -> Array:
        return np.log(function(dict(zip(family.names, values, strict=True))))

    primitive = numerical(name, log_value, [step(p) for p in family.parameters])
    return primitive(*(p.symbol for p in family.parameters))


def _reliability(family: Family, t: float) -> Target:
    log_s, log_f = family.logsf.substitute({X: t}), family.logcdf.substitute({X: t})
    span = Parameter(label("reliability", [t]), 0, 1, closed=True)
    return Target(span, fn.positive(fn.exp(log_s)), log_s - log_f)


def _hazard(family: Family, t: float) -> Target:
    return _positive(label("hazard", [t]), family.log_hazard.substitute({X: t}))


def _quantile(family: Family, p: float) -> Target:
    name, log_p, log_q = label("quantile", [p]), math.log(p), math.log1p(-p)
    if family.quantile:
        return _positive(name, fn.log(family.quantile.substitute({LOG_P: log_p, LOG_Q: log_q})))
    level = np.array(log_p), np.array(log_q)
    return _positive(name, _numerical(family, name, lambda v: quantile(family, v, *level)))


def _mean(family: Family) -> Target:
    if family.mean:
        return _positive("mean", fn.log(family.mean))
    size = family.logpdf + fn.log(X)
    return _positive(
        "mean", _numerical(family, "mean", lambda v: integral(family, v, size, panels=32))
    )


@lru_cache(maxsize=1024)
def target(family: Family, text: str) -> Target:
    choice = parse(text)
    bare = not (choice.positional or choice.keywords)
    if bare and choice.name in map(canonical, family.names):
        return of_parameter(family.parameter(choice.name))
    if choice.name in ("mean", "mttf", "median"):
        choice.numbers([])
        return _quantile(family, 0.5) if choice.name == "median" else _mean(family)
    if choice.name in ("reliability", "hazard"):
        (t,) = choice.numbers(["t"])
        if t <= 0:
            raise InputError(f"{choice} needs a time above 0.")
        return (_reliability if choice.name == "reliability" else _hazard)(family, t)
    if choice.name == "quantile":
        (p,) = choice.numbers(["p"])
        if not 0 < p < 1:
            raise InputError(f"{choice} needs 0 < p < 1. The B10 life is quantile(0.1).")
        return _quantile(family, p)
    raise unknown(f"target for {family.name}", choice.word, [*family.names, *FUNCTIONALS])


def targets(model: Model, texts: Sequence[str]) -> list[Target]:
    """The named targets, without repeats; the free parameters if none is named."""
    found = {t.name: t for t in (target(model.family, text) for text in texts or model.names)}
    for name in found:
        if name in model.fixed:
            raise InputError(f"{name} is held fixed, so it is no target. Free it, or drop it.")
    return list(found.values())
