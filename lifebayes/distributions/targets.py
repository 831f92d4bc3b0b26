"""What is to be estimated: a parameter, or a function of the parameters."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from lifebayes.call_syntax import canonical, label, parse
from lifebayes.distributions import functionals
from lifebayes.distributions.family import LOG_P, LOG_Q, Family, symbols_of
from lifebayes.distributions.implicit_quantile import quantile_expression
from lifebayes.distributions.model import Model
from lifebayes.distributions.parameter import Parameter, real
from lifebayes.distributions.prediction import PREDICTION_TARGETS, PredictionTarget
from lifebayes.distributions.quantiles import quantile
from lifebayes.errors import InputError, excerpt, unknown_name_error
from lifebayes.expr import functions as fn
from lifebayes.expr.graph import Expr, symbol
from lifebayes.expr.special_functions import numerical
from lifebayes.expr.tape import evaluate
from lifebayes.formula.compile import FUNCTIONS, expression
from lifebayes.formula.lexer import plain_name
from lifebayes.numerics.arrays import Array

Functional = Callable[..., Array]


@dataclass(frozen=True)
class Target:
    """`link` stretches the target over the line, as the open form of its `range` does.

    A `lifetime` lies in the support. One that is not `smooth` moves in steps, so it has no
    standard error. One that `may_diverge` is an integral, which can be infinite.
    """

    range: Parameter
    value: Expr
    link: Expr
    lifetime: bool = False
    smooth: bool = True
    may_diverge: bool = False
    forecast: PredictionTarget | None = (
        None  # then `value` is only a symbol for the lifetime to come
    )

    @property
    def name(self) -> str:
        return self.range.name

    def from_link(self, link: Array) -> Array:
        stretched = Parameter(self.name, self.range.low, self.range.high)
        return evaluate(stretched.value, {stretched.coordinate.name: link})


def within(span: Parameter, value: Expr) -> Target:
    """A function of the parameters that lies in a range, whose name it takes."""
    link = value
    ends = [(end, sign) for end, sign in ((span.low, 1), (span.high, -1)) if math.isfinite(end)]
    if ends:
        link = sum((sign * fn.log(sign * (value - end)) for end, sign in ends), start=0 * value)
    return Target(span, fn.positive(value) if span.low >= 0 else value, link)


def of_parameter(parameter: Parameter, span: Parameter | None = None) -> Target:
    """A parameter as a target. A prior may confine it to a smaller range."""
    return within(span or parameter, parameter.symbol)


def _positive(name: str, log_value: Expr) -> Target:
    return Target(Parameter(name), fn.positive(fn.exp(log_value)), log_value)


def _numerical(family: Family, name: str, function: Callable[[dict[str, Array]], Array]) -> Expr:
    """A function of the parameters that has no formula."""

    def step(parameter: Parameter) -> Callable[[Array], Array]:
        if parameter.domain == "positive":
            return lambda value: 0.004 * value
        room = 1e-3 * min(parameter.high - parameter.low, 1)
        return lambda value: room * np.maximum(1, np.abs(value))

    def value(*values: Array) -> Array:
        return function(dict(zip(family.names, values, strict=True)))

    primitive = numerical(name, value, [step(p) for p in family.parameters])
    return primitive(*(p.symbol for p in family.parameters))


def _lifetime(
    family: Family, name: str, formula: Expr | None, function: Callable[[dict[str, Array]], Array]
) -> Target:
    """A point of the support, by its formula if it has one."""
    low, high = family.support.outer_bounds
    if (low, high) == (0, math.inf) and not family.support.discrete:
        log_value = (
            fn.log(formula) if formula else _numerical(family, name, lambda v: np.log(function(v)))
        )
        return _positive(name, log_value)
    span = Parameter(name, low, high, closed=family.support.discrete)
    return replace(within(span, formula or _numerical(family, name, function)), lifetime=True)


def _reliability(family: Family, t: float) -> Target:
    law = family.with_support_checks
    x = math.floor(t) if family.support.discrete else t
    log_s, log_f = law.at(law.logsf, x), law.at(law.logcdf, x)
    span = Parameter(label("reliability", [t]), 0, 1, closed=True)
    return Target(span, fn.positive(fn.exp(log_s)), log_s - log_f)


def _hazard(family: Family, t: float) -> Target:
    if family.support.discrete and t % 1:
        raise InputError(f"{family.name} is discrete, so its hazard needs a whole time, not {t:g}.")
    hazard = _positive(label("hazard", [t]), family.at(family.with_support_checks.log_hazard, t))
    return replace(hazard, range=replace(hazard.range, closed=family.support.depends_on_parameters))


def _quantile(family: Family, p: float) -> Target:
    if not 0 < p < 1:
        raise InputError(f"quantile({p:g}) needs 0 < p < 1. The B10 life is quantile(0.1).")
    log_p, log_q = math.log(p), math.log1p(-p)
    general = family.quantile if family.support.discrete else quantile_expression(family)
    formula = general and general.substitute({LOG_P: log_p, LOG_Q: log_q})
    level = np.array(log_p), np.array(log_q)
    found = _lifetime(
        family, label("quantile", [p]), formula, lambda v: quantile(family, v, *level)
    )
    return replace(found, smooth=not family.support.discrete)


def _mean(family: Family) -> Target:
    found = _lifetime(family, "mean", family.mean, partial(functionals.mean, family))
    return replace(found, may_diverge=True)


def _integral(family: Family, name: str, function: Functional, *arguments: float) -> Target:
    """A positive property that is found by quadrature."""
    name = label(name, arguments)
    log_value = _numerical(family, name, lambda v: np.log(function(family, v, *arguments)))
    return replace(_positive(name, log_value), may_diverge=True)


def _variance(family: Family) -> Target:
    return _integral(family, "variance", functionals.variance)


def _entropy(family: Family, *order: float) -> Target:
    name = label("renyi_entropy", order) if order else "entropy"
    if order and order[0] <= 0:
        raise InputError(f"{name} needs an order above 0.")
    if family.defective:
        raise InputError(f"{family.name} has no {name}: some of its units never fail.")
    value = _numerical(family, name, lambda v: functionals.renyi_entropy(family, v, *order or [1]))
    return replace(within(real(name), value), may_diverge=True)


def _inside(make: Callable[[Family, float], Target], name: str, family: Family, t: float) -> Target:
    """A function of a time, which must lie where units still fail."""
    low, high = family.support.outer_bounds
    from_start = family.support.discrete or name == "mean_residual_life"
    if not (low <= t < high if from_start else low < t < high):
        where = "above 0" if (low, high) == (0, math.inf) else "inside the support"
        raise InputError(
            f"{label(name, [t])} needs a time {where}: {family.name} lives on {family.support}."
        )
    return make(family, t)


def _residual_life(family: Family, t: float) -> Target:
    return _integral(family, "mean_residual_life", functionals.mean_residual_life, t)


def _defined(name: str, text: str, family: Family) -> Target:
    return _formula(family, text, name)


# Each property, with the names of its arguments.
PROPERTIES: dict[str, tuple[Callable[..., Target], tuple[str, ...]]] = {
    "reliability": (partial(_inside, _reliability, "reliability"), ("t",)),
    "hazard": (partial(_inside, _hazard, "hazard"), ("t",)),
    "quantile": (_quantile, ("p",)),
    "median": (lambda family: _quantile(family, 0.5), ()),
    "mean": (_mean, ()),
    "variance": (_variance, ()),
    "cv": (partial(_defined, "cv", "sqrt(variance)/mean"), ()),
    "entropy": (_entropy, ()),
    "renyi_entropy": (_entropy, ("order",)),
    "mean_residual_life": (partial(_inside, _residual_life, "mean_residual_life"), ("t",)),
}
_ALIASES = {"mttf": "mean", "mrl": "mean_residual_life", "survival": "reliability"}
FUNCTIONALS = tuple(
    f"{name}({args[0]})" if args else name for name, (_, args) in PROPERTIES.items()
)
_CALL = re.compile(rf"\b({'|'.join([*PROPERTIES, *_ALIASES])})\b(\s*\([^()]*\))?", re.I)


def _names(value: Expr) -> set[str]:
    return {node.name for node in value.walk() if node.kind == "symbol"}


def _formula(family: Family, text: str, name: str) -> Target:
    """A formula in the parameters and the properties. Its range is what its signs show."""
    symbols, parts = symbols_of(family.parameters), list[Target]()

    def stand_in(call: re.Match[str]) -> str:
        if call[0] in symbols:
            return call[0]
        parts.append(target(family, call[0]))
        symbols[word := f"{call[1].lower()}_{len(parts)}"] = parts[-1].value
        return word

    if call := re.search(rf"\b({'|'.join(PREDICTION_TARGETS)}) ?\(", text):
        raise InputError(f"{call[1]} is a prediction, which no formula can hold. Ask for it alone.")
    value = expression(_CALL.sub(stand_in, text), symbols)
    if not _names(value):
        raise InputError(f"{excerpt(text)} holds no parameter, so there is nothing to estimate.")
    if value.sign <= 0:
        found = within(real(name), value)
    elif (1 - value).sign > 0 or fn.log(value).sign < 0:
        found = within(Parameter(name, 0, 1, closed=True), value)
    else:
        found = _positive(name, fn.log(value))
    return replace(found, smooth=all(part.smooth for part in parts), may_diverge=True)


def _predicted(family: Family, forecast: PredictionTarget) -> Target:
    (low, high), discrete = family.support.outer_bounds, family.support.discrete
    span = Parameter(forecast.name, low - discrete / 2, high + discrete / 2)
    found = within(span, value := symbol("lifetime to come", sign=int(span.low >= 0)))
    return replace(found, value=value, lifetime=True, forecast=forecast)


@lru_cache(maxsize=1024)
def target(family: Family, text: str) -> Target:
    """A parameter, a named property, a formula in those, or a prediction."""
    text = " ".join(str(text).split())
    if canonical(plain_name(text)) in map(canonical, family.names):
        return of_parameter(family.parameter(text))
    named = re.fullmatch(r"([A-Za-z][\w-]*) ?(\([^()]*\))?", text)
    word = canonical(named[1]) if named else ""
    if word in PREDICTION_TARGETS:
        return _predicted(family, PredictionTarget.of(parse(text)))
    if (word := _ALIASES.get(word, word)) in PROPERTIES:
        make, arguments = PROPERTIES[word]
        return make(family, *parse(text).numbers(arguments))
    try:
        return _formula(family, text, text)
    except InputError:
        if named and "-" not in named[1] and named[1] not in FUNCTIONS:
            known = [*family.names, *FUNCTIONALS, *PREDICTION_TARGETS]
            raise unknown_name_error(f"target for {family.name}", named[1], known) from None
        raise


def targets(model: Model, texts: Sequence[str]) -> list[Target]:
    """The named targets, without repeats; the free parameters if none is named."""
    found = {t.name: t for t in (target(model.family, text) for text in texts or model.names)}
    for name, one in found.items():
        if name in model.fixed or (model.free and _names(one.value) <= {*model.fixed}):
            raise InputError(f"{name} is held fixed, so it is no target. Free it, or drop it.")
    return list(found.values())
