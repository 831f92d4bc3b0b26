"""Targets (estimands): parameters, properties such as reliability, formulas and predictions."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from lifebayes.call_syntax import canonical, label, parse
from lifebayes.distributions import functionals
from lifebayes.distributions.discrete_quantile import discrete_quantile
from lifebayes.distributions.family import LOG_P, LOG_Q, Family, symbols_of
from lifebayes.distributions.implicit_quantile import quantile_expression
from lifebayes.distributions.model import Model
from lifebayes.distributions.numerical_property import PropertyFunction, numerical_property
from lifebayes.distributions.parameter import Parameter, real
from lifebayes.distributions.prediction import PREDICTION_TARGETS, PredictionTarget
from lifebayes.errors import InputError, excerpt, unknown_name_error
from lifebayes.expr import functions as fn
from lifebayes.expr.graph import Expr, symbol
from lifebayes.expr.tape import evaluate
from lifebayes.formula.compile import FUNCTIONS, expression
from lifebayes.formula.lexer import plain_name
from lifebayes.names import b_life_probability, standard_name, synonyms
from lifebayes.numerics.arrays import Array


@dataclass(frozen=True)
class Target:
    """A quantity to estimate, as an expression `value` in the parameters.

    `range` gives its name and its possible values. `link` is the same quantity on an unconstrained
    scale (a log or a logit), on which intervals are built.
    """

    range: Parameter
    value: Expr
    link: Expr
    lifetime: bool = False  # a point of a support other than x > 0, or a prediction
    smooth: bool = True  # False for a step function of the parameters, which has no standard error
    may_diverge: bool = False  # an integral, which can be infinite
    # For a prediction, `value` is only a symbol that stands for the future observation.
    prediction: PredictionTarget | None = None

    @property
    def name(self) -> str:
        return self.range.name

    def from_link(self, link: Array) -> Array:
        """Transform values on the link scale back to the target's own scale."""
        open_range = Parameter(self.name, self.range.low, self.range.high)
        return evaluate(open_range.transform, {open_range.coordinate.name: link})


def target_in_range(bounds: Parameter, value: Expr) -> Target:
    """The target for an expression that lies in the range `bounds`, whose name it takes."""
    link = value
    ends = [(end, sign) for end, sign in ((bounds.low, 1), (bounds.high, -1)) if math.isfinite(end)]
    if ends:
        link = sum((sign * fn.log(sign * (value - end)) for end, sign in ends), start=0 * value)
    return Target(bounds, fn.positive(value) if bounds.low >= 0 else value, link)


def parameter_target(parameter: Parameter, bounds: Parameter | None = None) -> Target:
    """The target for a parameter. `bounds` is a narrower range to which a prior confines it."""
    return target_in_range(bounds or parameter, parameter.symbol)


def _positive(name: str, log_value: Expr) -> Target:
    """A positive target, given its logarithm."""
    return Target(Parameter(name), fn.positive(fn.exp(log_value)), log_value)


def _lifetime(family: Family, name: str, value: Expr) -> Target:
    """A target that is a point of the support."""
    low, high = family.support.outer_bounds
    if _is_positive(family):
        return _positive(name, fn.log(value))
    bounds = Parameter(name, low, high, closed=family.support.discrete)
    return replace(target_in_range(bounds, value), lifetime=True)


def _is_positive(family: Family) -> bool:
    return family.support.outer_bounds == (0, math.inf) and not family.support.discrete


def _reliability(family: Family, t: float) -> Target:
    extended = family.with_support_checks
    x = math.floor(t) if family.support.discrete else t
    logsf, logcdf = extended.at(extended.logsf, x), extended.at(extended.logcdf, x)
    bounds = Parameter(label("reliability", [t]), 0, 1, closed=True)
    return Target(bounds, fn.positive(fn.exp(logsf)), logsf - logcdf)


def _hazard(family: Family, t: float) -> Target:
    if family.support.discrete and t % 1:
        raise InputError(
            f"{family.name} is discrete, so its hazard needs an integer time, not {t:g}."
        )
    hazard = _positive(label("hazard", [t]), family.at(family.with_support_checks.log_hazard, t))
    return replace(hazard, range=replace(hazard.range, closed=family.support.depends_on_parameters))


def _quantile(family: Family, p: float) -> Target:
    if not 0 < p < 1:
        raise InputError(f"quantile({p:g}) needs 0 < p < 1. The B10 life is quantile(0.1).")
    name = label("quantile", [p])
    if family.support.discrete:
        return replace(_lifetime(family, name, discrete_quantile(family, p)), smooth=False)
    at_p = {LOG_P: math.log(p), LOG_Q: math.log1p(-p)}
    return _lifetime(family, name, quantile_expression(family).substitute(at_p))


def _mean(family: Family) -> Target:
    function = partial(functionals.mean, family)
    if not family.mean and _is_positive(family):
        return _integral(family, "mean", function, time_dimension=1)
    value = family.mean or numerical_property(family, "mean", function, is_logarithm=False)
    return replace(_lifetime(family, "mean", value), may_diverge=True)


def _integral(family: Family, name: str, function: PropertyFunction, time_dimension: int) -> Target:
    """A positive property that is found by quadrature."""
    log_value = numerical_property(
        family, name, lambda v: np.log(function(v)), time_dimension=time_dimension
    )
    return replace(_positive(name, log_value), may_diverge=True)


def _variance(family: Family) -> Target:
    return _integral(family, "variance", partial(functionals.variance, family), time_dimension=2)


def _entropy(family: Family, *order: float) -> Target:
    name = label("renyi_entropy", order) if order else "entropy"
    if order and order[0] <= 0:
        raise InputError(f"{name} needs an order above 0.")
    if family.defective:
        raise InputError(f"{family.name} has no {name}: some of its units never fail.")
    entropy = partial(functionals.renyi_entropy, family, order=order[0] if order else 1)
    value = numerical_property(family, name, entropy, time_dimension=1)
    return replace(target_in_range(real(name), value), may_diverge=True)


def _at_valid_time(
    make: Callable[[Family, float], Target], name: str, family: Family, t: float
) -> Target:
    """Make a target that is a function of time, after checking that t lies in the support."""
    low, high = family.support.outer_bounds
    from_start = family.support.discrete or name == "mean_residual_life"
    if not (low <= t < high if from_start else low < t < high):
        where = "above 0" if (low, high) == (0, math.inf) else "inside the support"
        raise InputError(
            f"{label(name, [t])} needs a time {where}: "
            f"the support of {family.name} is {family.support}."
        )
    return make(family, t)


def _residual_life(family: Family, t: float) -> Target:
    function = partial(functionals.mean_residual_life, family, t=t)
    return _integral(family, label("mean_residual_life", [t]), function, time_dimension=0)


def _defined_by_formula(name: str, text: str, family: Family) -> Target:
    return _formula(family, text, name)


# For each property, the function that builds its target and the names of its arguments.
PROPERTIES: dict[str, tuple[Callable[..., Target], tuple[str, ...]]] = {
    "reliability": (partial(_at_valid_time, _reliability, "reliability"), ("t",)),
    "hazard": (partial(_at_valid_time, _hazard, "hazard"), ("t",)),
    "quantile": (_quantile, ("p",)),
    "median": (lambda family: _quantile(family, 0.5), ()),
    "mean": (_mean, ()),
    "variance": (_variance, ()),
    "cv": (partial(_defined_by_formula, "cv", "sqrt(variance)/mean"), ()),
    "entropy": (_entropy, ()),
    "renyi_entropy": (_entropy, ("order",)),
    "mean_residual_life": (partial(_at_valid_time, _residual_life, "mean_residual_life"), ("t",)),
}
# The properties as help texts list them, such as "reliability(t)".
FUNCTIONALS = tuple(
    f"{name}({args[0]})" if args else name for name, (_, args) in PROPERTIES.items()
)
# The names that a formula may use for a property. A synonym of one letter, such as the h in h(2),
# is left out, because in a formula it could be a factor of a product.
_WORDS = [word for name in PROPERTIES for word in (name, *synonyms("target", name))]
_WORDS = [word for word in _WORDS if len(word) > 1 and " " not in word]
_CALL = re.compile(rf"\b({'|'.join(_WORDS)})\b(\s*\([^()]*\))?", re.I)


def _symbol_names(value: Expr) -> set[str]:
    return {node.name for node in value.walk() if node.kind == "symbol"}


def _formula(family: Family, text: str, name: str) -> Target:
    """The target for a formula in the parameters and the properties.

    Its range is the real line, the positive numbers or [0, 1], whichever the signs of its parts
    prove.
    """
    symbols, parts = symbols_of(family.parameters), list[Target]()

    def placeholder(call: re.Match[str]) -> str:
        """Replace a property in the text by a new name that stands for its expression."""
        if call[0] in symbols or (call[1] in symbols and call[1] not in PROPERTIES):
            return call[0]
        parts.append(target(family, call[0]))
        word = f"{call[1].lower()}_{len(parts)}"
        symbols[word] = parts[-1].value
        return word

    if call := re.search(rf"\b({'|'.join(PREDICTION_TARGETS)}) ?\(", text):
        raise InputError(
            f"{call[1]} is a prediction, which cannot be part of a formula. "
            "Give it as a target of its own."
        )
    value = expression(_CALL.sub(placeholder, text), symbols)
    if not _symbol_names(value):
        raise InputError(f"{excerpt(text)} contains no parameter, so there is nothing to estimate.")
    if value.sign <= 0:
        result = target_in_range(real(name), value)
    elif (1 - value).sign > 0 or fn.log(value).sign < 0:
        result = target_in_range(Parameter(name, 0, 1, closed=True), value)
    else:
        result = _positive(name, fn.log(value))
    return replace(result, smooth=all(part.smooth for part in parts), may_diverge=True)


def _predicted(family: Family, prediction: PredictionTarget) -> Target:
    low, high = family.support.outer_bounds
    margin = 0.5 if family.support.discrete else 0.0  # keeps the link finite at the first integer
    bounds = Parameter(prediction.name, low - margin, high + margin)
    value = symbol("lifetime to come", sign=int(bounds.low >= 0))
    return replace(
        target_in_range(bounds, value), value=value, lifetime=True, prediction=prediction
    )


@lru_cache(maxsize=1024)
def target(family: Family, text: str) -> Target:
    """Parse a target: a parameter, a named property, a formula in those, or a prediction."""
    text = " ".join(str(text).split())
    if canonical(plain_name(text)) in map(canonical, family.names):
        return parameter_target(family.parameter(text))
    probability = b_life_probability(text)
    if probability is not None:
        return _quantile(family, probability)
    named = re.fullmatch(r"([A-Za-z][\w-]*(?: [A-Za-z]+)*) ?(\([^()]*\))?", text)
    word = canonical(named[1]) if named else ""
    if word in PREDICTION_TARGETS:
        return _predicted(family, PredictionTarget.of(parse(text)))
    # h(2) is a product if h is a parameter, and r-f is a difference if r is one.
    if re.split("[_ ]", word)[0] not in map(canonical, family.names):
        word = standard_name("target", word, PROPERTIES) or word
    if word in PROPERTIES:
        make, arguments = PROPERTIES[word]
        return make(family, *parse(text).numbers(arguments))
    try:
        return _formula(family, text, text)
    except InputError:
        if named and named[1].isidentifier() and named[1] not in FUNCTIONS:
            known = [*family.names, *FUNCTIONALS, *PREDICTION_TARGETS]
            raise InputError(
                f"{unknown_name_error('target', named[1], known)} A target may also be a formula, "
                "such as sqrt(variance) for the standard deviation."
            ) from None
        raise


def targets(model: Model, texts: Sequence[str]) -> list[Target]:
    """Parse a list of targets and drop repeats. An empty list means the free parameters."""
    by_name = {t.name: t for t in (target(model.family, text) for text in texts or model.names)}
    for name, one in by_name.items():
        if model.free and not _symbol_names(one.value):
            raise InputError(
                f"{name} has the same value for all parameters of {model.family.name}, so there is "
                "nothing to estimate. Remove it from the targets."
            )
        if name in model.fixed or (model.free and _symbol_names(one.value) <= {*model.fixed}):
            raise InputError(
                f"{name} is held fixed, so it cannot be estimated. "
                "Free it, or remove it from the targets."
            )
    return list(by_name.values())
