"""Build the joint prior of a model from the user's text, such as `shape=gamma(2, 1)`.

A prior is a formula for a log density, known up to a constant, together with its support.
`joint_prior` is the entry point.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from lifebayes.bayes.priors import reciprocal
from lifebayes.bayes.priors.discrete_gamma import DiscreteGamma, discrete_gamma
from lifebayes.bayes.priors.elicitation import with_moments_matched
from lifebayes.bayes.priors.families import PriorFamily, prior_family
from lifebayes.bayes.priors.hyperpriors import MAX_HYPERPRIORS_PER_PARAMETER, Hyperprior, marginal
from lifebayes.bayes.priors.jeffreys import jeffreys
from lifebayes.bayes.priors.spline import LogDensitySpline
from lifebayes.call_syntax import Argument, Call, parse
from lifebayes.distributions.family import LabelSwap, X
from lifebayes.distributions.model import Model
from lifebayes.distributions.parameter import Parameter
from lifebayes.errors import InputError, at_key
from lifebayes.expr.functions import if_negative
from lifebayes.expr.graph import ZERO, Expr, Operand, combine
from lifebayes.expr.tape import evaluate

OTHERS = "*"  # as a key: every free parameter that has no prior of its own


@dataclass(frozen=True)
class Prior:
    """The joint prior of a model's free parameters, whose ranges are restricted to its support.

    In a hierarchical prior, `log_density` is the marginal with the hyperparameters integrated out,
    and `conditional` is the log density given them. `splines` lists the interpolated factors of
    `log_density`, so that their accuracy can be checked. A discrete-gamma prior is held in
    `discrete` and has no formula.
    """

    label: str
    log_density: Expr
    parameters: tuple[Parameter, ...]
    improper: tuple[str, ...]  # the parameters whose prior may have infinite mass
    discrete: DiscreteGamma | None = None
    conditional: Expr = ZERO
    hyperpriors: tuple[Hyperprior, ...] = ()
    splines: tuple[LogDensitySpline, ...] = ()


def _restrict_range(parameter: Parameter, text: str, low: float, high: float) -> Parameter:
    """Return the parameter with its range intersected with the support (low, high) of its prior."""
    low, high = max(parameter.low, low), min(parameter.high, high)
    if low >= high:
        raise InputError(
            f"the prior {text} has no mass where {parameter.name} can lie ({parameter.domain}). "
            "Choose another."
        )
    return replace(parameter, low=low, high=high, closed=False)


def _hyperprior(
    family: PriorFamily, argument: Parameter, call: Call, owner: str
) -> tuple[str, Hyperprior]:
    """Return the label and the hyperprior of one argument of the prior of the parameter `owner`."""
    if not family.proper or argument.symbol in (family.low, family.high):
        raise InputError(
            f"the {argument.name} of {family.name} cannot have a prior. Give a number."
        )
    if call.name != "jeffreys":
        named = replace(argument, name=f"the {argument.name} of the prior of {owner}")
        prior = _univariate_prior(named, call)
        hyperprior = Hyperprior(prior.parameters[0], prior.log_density)
        if not prior.improper and not math.isnan(hyperprior.measure[2]):
            return prior.label, hyperprior
    example = ", ".join(["2"] * (len(family.names) - 1) + ["uniform(0, 5)"])
    raise InputError(
        f"the {argument.name} of {family.name} needs a proper prior, and {call} is improper or "
        f"too vague to integrate. Write {family.name}({example})."
    )


def _number(family: PriorFamily, argument: Parameter, call: Call, given: Argument | None) -> float:
    """Return the validated value of a numerical argument of a prior."""
    if not isinstance(given, float):
        usage = f"{family.name}({', '.join(family.names)})"
        raise InputError(f"'{call}' needs a number for {argument.name}. Write {usage}.")
    if not family.distribution and given <= argument.low:
        raise InputError(f"the prior's {argument.name} must be above 0, not {given:g}.")
    return argument.checked(given)


@lru_cache(maxsize=256)
def _univariate_prior(parameter: Parameter, call: Call) -> Prior:
    """Build the prior of one parameter, integrating out its hyperparameters if it has any."""
    if power := reciprocal.improper_power(call, parameter.name):
        prior = _univariate_prior(parameter, Call("extended_jeffreys", (power[1] / 2,)))
        return replace(prior, label=power[0])
    family = prior_family(call)
    if re.search(r"\btruth\b", str(call)):
        raise InputError("truth is the true value in a simulation study. Give a number here.")
    given = with_moments_matched(family, call).bind(family.names)
    values: dict[Expr, Operand] = {}
    shown: list[Argument] = []
    hyperpriors = []
    for argument in family.parameters:
        value = given.get(argument.name)
        if isinstance(value, Call):
            text, hyperprior = _hyperprior(family, argument, value, parameter.name)
            values[argument.symbol] = hyperprior.parameter.symbol
            shown.append(parse(text))
            hyperpriors.append(hyperprior)
        else:
            values[argument.symbol] = number = _number(family, argument, call, value)
            shown.append(number)
    text = str(Call(family.name, tuple(shown)))
    low, high = (end.substitute(values).value for end in (family.low, family.high))
    if low >= high:
        raise InputError(f"{text} is empty. Give the lower limit first.")
    restricted = _restrict_range(parameter, text, low, high)
    improper = not family.proper and (family.name != "flat" or not restricted.bounded)
    # The normalising constant is dropped unless it depends on hyperparameters, because it does not
    # affect the posterior and its gamma function would need the slow import of SciPy.
    density = family.log_density
    terms = density.parts if density.kind == "sum" else [(density, 1.0)]
    log = combine(part for part in terms if hyperpriors or part[0].depends_on(X)).substitute(values)
    conditional = (log - log.value).substitute({X: restricted.symbol})
    prior = Prior(
        text,
        conditional,
        (restricted,),
        (restricted.name,) if improper else (),
        conditional=conditional,
    )
    if not hyperpriors:
        return prior
    unrestricted = replace(restricted, low=low, high=high)
    spline = None
    if len(hyperpriors) <= MAX_HYPERPRIORS_PER_PARAMETER:
        spline = marginal(log, hyperpriors, unrestricted)
    if spline is None:
        raise InputError(
            f"the hyperpriors of {text} cannot be integrated out. Use fewer or tighter ones."
        )
    return replace(
        prior, log_density=spline.value, hyperpriors=tuple(hyperpriors), splines=(spline,)
    )


def _jeffreys(model: Model, names: list[str]) -> Prior:
    log, spline = jeffreys(model, names)
    restricted = tuple(replace(p, closed=False) for p in model.restricted if p.name in names)
    return Prior(
        "jeffreys", log, restricted, tuple(names), None, log, (), (spline,) if spline else ()
    )


def parameters_of_key(model: Model, key: str, taken: list[str]) -> list[str]:
    """Return the free parameters that a key names, given those `taken` by other keys."""
    if key == OTHERS:
        return [name for name in model.names if name not in taken]
    words = [key] if key in model.family.names else key.split(",")
    names = [model.family.parameter(word).name for word in words]
    for k, name in enumerate(names):
        if name in model.fixed or name in taken + names[:k]:
            state = "held fixed" if name in model.fixed else "given a prior twice"
            raise InputError(f"{name} is {state}. Drop this prior.")
    return [name for name in model.names if name in names]


def _is_exchangeable(swap: LabelSwap, factors: list[Prior]) -> bool:
    """Whether the prior stays the same when two components of a mixture are exchanged."""
    factor_of = {p.name: factor for factor in factors for p in factor.parameters}
    range_of = {p.name: (p.low, p.high) for factor in factors for p in factor.parameters}

    def kind(name: str) -> tuple[str, tuple[float, float]] | None:
        # A reciprocal prior has its parameter's name in its label. A fixed parameter has no prior.
        if name not in factor_of:
            return None
        return factor_of[name].label.replace(f"1/{name}", "1/t"), range_of[name]

    if any(kind(a) != kind(b) for a, b in swap.pairs):
        return False
    if swap.weight not in factor_of or len(factor_of[swap.weight].parameters) > 1:
        return True
    low, high = range_of[swap.weight]
    weights = low + (high - low) * np.array([0.1, 0.3, 0.7, 0.9])
    logs = evaluate(factor_of[swap.weight].log_density, {swap.weight: weights}) + 0 * weights
    return math.isclose(low + high, 1) and np.allclose(logs, logs[::-1])


def _product(model: Model, factors: list[Prior]) -> Prior:
    """Combine independent priors into one joint prior."""
    factors = sorted(factors, key=lambda factor: model.names.index(factor.parameters[0].name))
    parameters = {p.name: p for factor in factors for p in factor.parameters}
    texts = [f"{','.join(p.name for p in factor.parameters)}={factor.label}" for factor in factors]
    if [factor.label for factor in factors] == ["jeffreys"]:
        texts = ["jeffreys"]
    # Exchangeable components are constrained to one order, which prevents label switching and loses
    # nothing. If the priors tell the components apart, an order would change the posterior.
    swaps = [swap for swap in model.label_swaps if _is_exchangeable(swap, factors)]
    order = combine((if_negative(m.order, -math.inf, 0), 1.0) for m in swaps)
    return Prior(
        "; ".join(texts) if any(factor.label != "flat" for factor in factors) else "flat",
        order + combine((factor.log_density, 1.0) for factor in factors),
        tuple(parameters[name] for name in model.names),
        tuple(name for factor in factors for name in factor.improper),
        conditional=order + combine((factor.conditional, 1.0) for factor in factors),
        hyperpriors=tuple(hyperprior for factor in factors for hyperprior in factor.hyperpriors),
        splines=tuple(spline for factor in factors for spline in factor.splines),
    )


def joint_prior(model: Model, given: Mapping[str, str]) -> Prior:
    """Build the joint prior from a mapping of parameter names to the text of their priors.

    The priors are independent, and flat where none is given. A key may list several parameters, as
    in "a,b". Under `jeffreys` and `discrete_gamma` they have one joint prior, and otherwise each
    has its own copy of the prior. Each prior is truncated to the model's range for its parameter.
    """
    factors: list[Prior] = []
    taken: list[str] = []
    free = {p.name: p for p in model.restricted}
    keys = [*(key for key in given if key != OTHERS), OTHERS]
    for key in keys:
        with at_key(key):
            text = given.get(key, "flat")
            if isinstance(text, str) and reciprocal.is_reciprocal(text):
                text, names = reciprocal.as_power(text), parameters_of_key(model, key, taken)
                taken += names
                texts = dict.fromkeys(names, text)
                if key == OTHERS or len(names) > 1 or "(" in text:
                    texts = dict(reciprocal.by_parameter(model, text, names))
                factors += [_univariate_prior(free[name], parse(texts[name])) for name in names]
                continue
            call = parse(text)
            if call.name == "discrete_gamma":
                if len(given) > 1:
                    raise InputError("discrete_gamma is a joint prior. Give no other beside it.")
                if model.ranges:
                    raise InputError("discrete_gamma cannot be truncated to a range. Drop one.")
                joint = discrete_gamma(model, key, call)
                return Prior(f"{key}={call}", ZERO, model.free, (), joint)
            names = parameters_of_key(model, key, taken)
            taken += names
            if call.name == "jeffreys":
                call.numbers([])
                if names:
                    factors.append(_jeffreys(model, names))
            else:
                factors += [_univariate_prior(free[name], call) for name in names]
    return _product(model, factors)
