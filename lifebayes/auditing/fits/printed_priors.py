"""State the user's priors for a table of fits in the parameterisation that they refer to.

A prior may name one of our parameters, one of the paper's symbols, or a formula such as `1/rate`.
A gamma prior on a rate is not a gamma prior on its reciprocal, and Lindley's approximation also
depends on the parameterisation. So the model itself is rewritten in the parameters of the prior.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from lifebayes.auditing.fits.fitted import Point
from lifebayes.auditing.fits.parameterizations import Parameterization, single_changes
from lifebayes.auditing.parse.glossary import is_parameter_symbol, key
from lifebayes.bayes.priors.prior import OTHERS
from lifebayes.distributions.model import Model
from lifebayes.distributions.parameter import Parameter
from lifebayes.distributions.targets import target
from lifebayes.errors import InputError
from lifebayes.expr.graph import Expr, wrap
from lifebayes.expr.tape import evaluate


class StatedPriors(NamedTuple):
    """Priors on the parameters in `form`. The keys of `texts` are our names for those."""

    form: Parameterization
    texts: Mapping[str, str]


def _generic_point(model: Model) -> Point:
    """Return a point at which different functions of the parameters have different values."""
    return {name: 0.3137 + 0.2718 * k for k, name in enumerate(model.names)}


def changed_parameters(model: Model, form: Parameterization) -> list[str]:
    """Return the names of the parameters that a parameterisation changes."""
    point = _generic_point(model)
    return [name for name, value in form.write(point).items() if value != point[name]]


def usual_forms(model: Model) -> list[Parameterization]:
    """Return our parameterisation, and the other accepted ones that leave the support's ends."""
    support = model.family.support
    ends = {support.low.name, support.high.name}
    return [
        form
        for form in single_changes(model)
        if form.finding is None
        or (form.finding.cause == "convention" and ends.isdisjoint(changed_parameters(model, form)))
    ]


def parameters_in(model: Model, form: Parameterization) -> dict[str, Parameter]:
    """Return the free parameters with the ranges that they have in another parameterisation."""
    parameters = {parameter.name: parameter for parameter in model.free}
    written = form.write(_generic_point(model))
    for name in changed_parameters(model, form):
        # Only a logarithm is negative at the generic point. Every other form is positive.
        parameters[name] = Parameter(name, -math.inf if written[name] < 0 else 0.0)
    return parameters


def our_parameters(model: Model, form: Parameterization) -> dict[Expr, Expr]:
    """Return the substitution that writes each of our parameters in terms of those of a form."""
    symbols = {name: parameter.symbol for name, parameter in parameters_in(model, form).items()}
    formulas = form.read(symbols)  # type: ignore[arg-type]
    return {parameter.symbol: wrap(formulas[parameter.name]) for parameter in model.free}


def reparameterised(model: Model, form: Parameterization) -> Model:
    """Return the same model with the parameters of another form, which keep our names."""
    if form.finding is None:
        return model
    family, ours, new = model.family, our_parameters(model, form), parameters_in(model, form)
    formulas = {
        field: formula.substitute(ours)
        for field in ("logpdf", "logcdf_fast", "logsf_fast", "quantile", "mean")
        if (formula := getattr(family, field)) is not None
    }
    rewritten = replace(
        family,
        name=f"reparameterised {family.name}",
        parameters=tuple(new.get(parameter.name, parameter) for parameter in family.parameters),
        switches=tuple(switch.substitute(ours) for switch in family.switches),
        limits={},
        label_swaps=(),
        **formulas,
    )
    return Model.of(rewritten, model.fixed)


def _value_of(word: str, model: Model, symbols: Point) -> float:
    """Return the value of a symbol, a parameter or a formula at the generic point, or else NaN."""
    point = _generic_point(model)
    values = {key(name): value for name, value in (*point.items(), *symbols.items())}
    if key(word) in values or is_parameter_symbol(word):
        return values.get(key(word), math.nan)
    try:
        return float(evaluate(target(model.family, word).value, {**model.fixed, **point}))
    except (InputError, KeyError):  # A prediction is no function of the parameters.
        return math.nan


def applicable_priors(
    priors: Mapping[str, str], model: Model, symbols: Mapping[str, str]
) -> dict[str, str]:
    """Return those of the user's priors that refer to this model or to the paper's `symbols`."""
    known = dict.fromkeys(symbols, 1.0)
    return {
        words: text
        for words, text in priors.items()
        if words == OTHERS
        or all(math.isfinite(_value_of(word, model, known)) for word in words.split(","))
    }


def stated_priors(
    priors: Mapping[str, str], model: Model, printed: Parameterization, symbols: Mapping[str, str]
) -> StatedPriors | None:
    """Find the parameterisation whose parameters the priors name, or return None if none has all.

    `printed` is the paper's parameterisation, which is tried first. `symbols` gives our name for
    each of the paper's symbols.
    """
    point = _generic_point(model)
    symbol_values = {symbol: printed.write(point)[name] for symbol, name in symbols.items()}
    words = [word for listed in priors if listed != OTHERS for word in listed.split(",")]
    values = {word: _value_of(word, model, symbol_values) for word in words}
    for form in (printed, *usual_forms(model)):
        name_of = {
            word: name
            for word, value in values.items()
            for name, written in form.write(point).items()
            if math.isclose(value, written)
        }
        if len(name_of) == len(values):
            texts = {
                ",".join(name_of.get(word, word) for word in listed.split(",")): text
                for listed, text in priors.items()
            }
            return StatedPriors(form, texts) if len(texts) == len(priors) else None
    return None
