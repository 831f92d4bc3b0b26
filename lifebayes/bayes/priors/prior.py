"""Priors. Each is a log density, known up to a constant, and a support."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

from lifebayes.bayes.priors.discrete_gamma import DiscreteGamma, discrete_gamma
from lifebayes.bayes.priors.elicitation import matched
from lifebayes.bayes.priors.families import PriorFamily, law_of
from lifebayes.bayes.priors.hyperpriors import MOST_IN_ONE_PRIOR, Hyperprior, marginal
from lifebayes.bayes.priors.jeffreys import jeffreys
from lifebayes.bayes.priors.spline import LogDensitySpline
from lifebayes.call_syntax import Argument, Call, parse
from lifebayes.distributions.family import X
from lifebayes.distributions.model import Model
from lifebayes.distributions.parameter import Parameter
from lifebayes.errors import InputError, at_key
from lifebayes.expr.functions import if_negative
from lifebayes.expr.graph import ZERO, Expr, Operand, combine

OTHERS = "*"  # as a key: every free parameter that has no prior of its own


@dataclass(frozen=True)
class Prior:
    """The joint prior of a model's free parameters, with each one's range cut to its support.

    Hyperparameters are integrated out of `log_density`, and stand as symbols in `conditional`.
    """

    label: str
    log_density: Expr
    parameters: tuple[Parameter, ...]
    improper: tuple[str, ...]  # the parameters whose prior may have infinite mass
    discrete: DiscreteGamma | None = None
    conditional: Expr = ZERO
    hyperpriors: tuple[Hyperprior, ...] = ()
    tables: tuple[LogDensitySpline, ...] = ()


def _confined(parameter: Parameter, text: str, low: float, high: float) -> Parameter:
    low, high = max(parameter.low, low), min(parameter.high, high)
    if low >= high:
        raise InputError(
            f"the prior {text} has no mass where {parameter.name} can lie ({parameter.domain}). "
            "Choose another."
        )
    return replace(parameter, low=low, high=high, closed=False)


def _hyperprior(
    law: PriorFamily, argument: Parameter, choice: Call, owner: str
) -> tuple[str, Hyperprior]:
    if not law.proper or argument.symbol in (law.low, law.high):
        raise InputError(f"the {argument.name} of {law.name} cannot have a prior. Give a number.")
    named = replace(argument, name=f"the {argument.name} of the prior of {owner}")
    prior = None if choice.name == "jeffreys" else _single(named, choice)
    found = prior and not prior.improper and Hyperprior(prior.parameters[0], prior.log_density)
    if not (prior and found) or math.isnan(found.measure[2]):
        raise InputError(
            f"the {argument.name} of {law.name} needs a proper prior, and {choice} is none or "
            "too vague to integrate. "
            f"Write {law.name}({', '.join(['2'] * (len(law.names) - 1) + ['uniform(0, 5)'])})."
        )
    return prior.label, found


def _number(law: PriorFamily, argument: Parameter, choice: Call, given: Argument | None) -> float:
    if not isinstance(given, float):
        usage = f"{law.name}({', '.join(law.names)})"
        raise InputError(f"'{choice}' needs a number for {argument.name}. Write {usage}.")
    if not law.family and given <= argument.low:
        raise InputError(f"the prior's {argument.name} must be above 0, not {given:g}.")
    return argument.checked(given)


@lru_cache(maxsize=256)
def _single(parameter: Parameter, choice: Call) -> Prior:
    """The prior of one parameter."""
    law = law_of(choice)
    given = matched(law, choice).bind(law.names)
    values: dict[Expr, Operand] = {}
    shown: list[Argument] = []
    hyperpriors = []
    for argument in law.parameters:
        if isinstance(value := given.get(argument.name), Call):
            text, hyperprior = _hyperprior(law, argument, value, parameter.name)
            values[argument.symbol] = hyperprior.parameter.symbol
            shown.append(parse(text))
            hyperpriors.append(hyperprior)
        else:
            values[argument.symbol] = number = _number(law, argument, choice, value)
            shown.append(number)
    text = str(Call(law.name, tuple(shown)))
    low, high = (end.substitute(values).value for end in (law.low, law.high))
    if low >= high:
        raise InputError(f"{text} is empty. Give the lower end first.")
    own = _confined(parameter, text, low, high)
    improper = not law.proper and (law.name != "flat" or not own.bounded)
    # A constant is of no use, and its gamma function would load SciPy.
    terms = law.log.parts if law.log.kind == "sum" else [(law.log, 1.0)]
    log = combine(part for part in terms if hyperpriors or part[0].depends_on(X)).substitute(values)
    given_them = (log - log.value).substitute({X: own.symbol})
    prior = Prior(text, given_them, (own,), (own.name,) * improper, conditional=given_them)
    if not hyperpriors:
        return prior
    whole = replace(own, low=low, high=high)
    table = marginal(log, hyperpriors, whole) if len(hyperpriors) <= MOST_IN_ONE_PRIOR else None
    if table is None:
        raise InputError(
            f"the hyperpriors of {text} cannot be integrated out. Use fewer, or tighter."
        )
    return replace(prior, log_density=table.value, hyperpriors=tuple(hyperpriors), tables=(table,))


def _jeffreys(model: Model, names: list[str]) -> Prior:
    log, table = jeffreys(model, names)
    own = tuple(replace(p, closed=False) for p in model.free if p.name in names)
    return Prior("jeffreys", log, own, tuple(names), None, log, (), (table,) if table else ())


def _names(model: Model, key: str, taken: list[str]) -> list[str]:
    if key == OTHERS:
        return [name for name in model.names if name not in taken]
    words = [key] if key in model.family.names else key.split(",")
    names = [model.family.parameter(word).name for word in words]
    for k, name in enumerate(names):
        if name in model.fixed or name in taken + names[:k]:
            state = "held fixed" if name in model.fixed else "given a prior twice"
            raise InputError(f"{name} is {state}. Drop this prior.")
    return [name for name in model.names if name in names]


def _product(model: Model, factors: list[Prior]) -> Prior:
    factors = sorted(factors, key=lambda one: model.names.index(one.parameters[0].name))
    parameters = {p.name: p for one in factors for p in one.parameters}
    texts = [f"{','.join(p.name for p in one.parameters)}={one.label}" for one in factors]
    if [one.label for one in factors] == ["jeffreys"]:
        texts = ["jeffreys"]
    # Components that could change places are held in their order.
    order = combine((if_negative(m.order, -math.inf, 0), 1.0) for m in model.mirrors)
    return Prior(
        "; ".join(texts) if any(one.label != "flat" for one in factors) else "flat",
        order + combine((one.log_density, 1.0) for one in factors),
        tuple(parameters[name] for name in model.names),
        tuple(name for one in factors for name in one.improper),
        conditional=order + combine((one.conditional, 1.0) for one in factors),
        hyperpriors=tuple(hyperprior for one in factors for hyperprior in one.hyperpriors),
        tables=tuple(table for one in factors for table in one.tables),
    )


def joint_prior(model: Model, given: Mapping[str, str]) -> Prior:
    """Independent priors by parameter, flat where none is given; or one discrete-gamma prior.

    A key may list several parameters. They share one jeffreys prior, or each have any other.
    """
    factors: list[Prior] = []
    taken: list[str] = []
    free = {p.name: p for p in model.free}
    keys = [*(key for key in given if key != OTHERS), OTHERS]
    for key in keys:
        with at_key(key):
            choice = parse(given.get(key, "flat"))
            if choice.name == "discrete_gamma":
                if len(given) > 1:
                    raise InputError("discrete_gamma is a joint prior. Give no other beside it.")
                joint = discrete_gamma(model, key, choice)
                return Prior(f"{key}={choice}", ZERO, model.free, (), joint)
            names = _names(model, key, taken)
            taken += names
            if choice.name == "jeffreys":
                choice.numbers([])
                factors += [_jeffreys(model, names)] if names else []
            else:
                factors += [_single(free[name], choice) for name in names]
    return _product(model, factors)
