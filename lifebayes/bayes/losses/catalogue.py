"""The loss functions L(t, d), for a target t and a decision d, and their Bayes rules.

A Bayes rule turns posterior expectations of functions of t into the estimate that minimises the
posterior risk, and that risk. It does not know how the expectations are computed, so it works with
every posterior method. The docstring of each rule is the formula of its loss.

To add a loss, write its rule and list it in `LOSSES`. The rule must follow the conventions in
`PosteriorExpectations`.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from lifebayes.bayes.estimates import Estimates
from lifebayes.bayes.losses.expectations import PosteriorExpectations
from lifebayes.bayes.losses.risk_minimization import (
    Product,
    minimize_by_quantiles,
    minimize_separable,
)
from lifebayes.bayes.losses.user_defined import LossFormula
from lifebayes.call_syntax import canonical, label, number_text, parse, split_choices
from lifebayes.errors import InputError, excerpt
from lifebayes.expr import functions as fn
from lifebayes.expr.functions import exp, log, power
from lifebayes.expr.graph import Expr
from lifebayes.names import standard_name


def squared_error(posterior: PosteriorExpectations, t: Expr) -> Estimates:
    """(t - d)^2."""
    estimate = posterior.expect(t)
    return Estimates(estimate, risk=posterior.expect(t**2) - estimate**2)


def weighted(posterior: PosteriorExpectations, t: Expr) -> Estimates:
    """(t - d)^2 / t."""
    estimate = 1 / posterior.expect(1 / t)
    return Estimates(estimate, risk=posterior.expect(t) - estimate)


def quadratic(posterior: PosteriorExpectations, t: Expr) -> Estimates:
    """(t - d)^2 / t^2."""
    estimate = posterior.expect(1 / t) / posterior.expect(t**-2)
    return Estimates(estimate, risk=1 - estimate * posterior.expect(1 / t))


def precautionary(posterior: PosteriorExpectations, t: Expr) -> Estimates:
    """(t - d)^2 / d, which makes underestimation costly (Norstrom 1996)."""
    estimate = np.sqrt(posterior.expect(t**2))
    return Estimates(estimate, risk=2 * (estimate - posterior.expect(t)))


def modified_ii(posterior: PosteriorExpectations, t: Expr) -> Estimates:
    """(t - d)^2 / d^2."""
    estimate = posterior.expect(t**2) / posterior.expect(t)
    return Estimates(estimate, risk=1 - posterior.expect(t) / estimate)


def general_entropy(q: float, posterior: PosteriorExpectations, t: Expr) -> Estimates:
    """(d/t)^q - q log(d/t) - 1 (Calabria and Pulcini). With q = 1 it is the entropy loss."""
    log_estimate = -posterior.log_expect(power(t, -q)) / q
    return Estimates(np.exp(log_estimate), risk=q * (posterior.expect(log(t)) - log_estimate))


def linex(delta: float, posterior: PosteriorExpectations, t: Expr) -> Estimates:
    """exp(delta (d - t)) - delta (d - t) - 1 (Varian 1975)."""
    estimate = -posterior.log_expect(exp(-delta * t)) / delta
    return Estimates(estimate, risk=delta * (posterior.expect(t) - estimate))


def weighted_linex(delta: float, c: float, posterior: PosteriorExpectations, t: Expr) -> Estimates:
    """The LINEX loss times exp(-c t)."""
    weight = exp(-c * t)
    log_mass = posterior.log_expect(weight)
    estimate = (log_mass - posterior.log_expect(exp(-(c + delta) * t))) / delta
    risk = delta * np.exp(log_mass) * (posterior.weighted_mean(t, weight) - estimate)
    return Estimates(estimate, risk=risk)


def al_bayyati(c: float, posterior: PosteriorExpectations, t: Expr) -> Estimates:
    """t^c (d - t)^2 (Al-Bayyati 2002)."""
    mass, first, second = (posterior.log_expect(power(t, c + k)) for k in range(3))
    return Estimates(
        np.exp(first - mass), risk=-np.exp(second) * np.expm1(2 * first - mass - second)
    )


def k_loss(posterior: PosteriorExpectations, t: Expr) -> Estimates:
    """(d - t)^2 / (d t) (Wasan 1970)."""
    mean, reciprocal = posterior.expect(t), posterior.expect(1 / t)
    return Estimates(np.sqrt(mean / reciprocal), risk=2 * (np.sqrt(mean * reciprocal) - 1))


def squared_log(posterior: PosteriorExpectations, t: Expr) -> Estimates:
    """(log d - log t)^2."""
    in_logs = squared_error(posterior, log(t))
    return Estimates(np.exp(in_logs.value), risk=in_logs.risk)


def composite_linex(delta: float, posterior: PosteriorExpectations, t: Expr) -> Estimates:
    """exp(delta (d - t)) + exp(-delta (d - t)) - 2."""
    up, down = (posterior.log_expect(exp(sign * delta * t)) for sign in (1, -1))
    return Estimates((up - down) / (2 * delta), risk=2 * np.expm1((up + down) / 2))


def absolute(posterior: PosteriorExpectations, t: Expr) -> Estimates:
    """abs(d - t), whose estimate is the posterior median."""
    quantiles = posterior.quantiles()
    finite = posterior.is_finite(t if t.sign else 1 + fn.absolute(t))
    return minimize_by_quantiles(
        quantiles, LossFormula.of("abs(d - t)"), posterior.bounds, finite, quantiles.median
    )


def user_defined(formula: LossFormula, posterior: PosteriorExpectations, t: Expr) -> Estimates:
    """Any formula, by posterior expectations if it is separable, and otherwise by quantiles."""
    bounds = formula.decision_bounds(posterior.bounds)
    if formula.terms is None:
        finite = posterior.is_finite(formula.growth(t, bounds))
        return minimize_by_quantiles(posterior.quantiles(), formula, bounds, finite)
    products = [
        Product(*posterior.scaled(of_t.substitute({formula.t: t})), weight * of_d)
        for (of_t, of_d), weight in formula.terms.items()
    ]
    return minimize_separable(products, formula, bounds)


@dataclass(frozen=True)
class Loss:
    """A loss function: its Bayes rule, and what that rule needs.

    An entry of `LOSSES` takes the numbers named in `arguments` before the posterior. The function
    `loss` returns a copy in which they are bound.
    """

    name: str
    bayes_rule: Callable[..., Estimates]
    arguments: tuple[str, ...] = ()
    # The arguments that may not be 0, because the loss would then be 0 for every decision.
    nonzero: tuple[str, ...] = ()
    # The loss is meant for t > 0, so a target that can be negative gets a warning.
    assumes_positive: bool = False
    # The rule needs E[1/t], E[log t] or the like, so such a target has no estimate at all.
    singular_at_zero: bool = False
    # The loss depends only on d - t and its rule on moments, so t may be centred for precision.
    location_invariant: bool = False
    needs_quantiles: bool = False
    formula: LossFormula | None = None  # for a user-defined loss
    # A balanced loss is w L(MLE, d) + (1 - w) L(t, d), and this is w.
    balance_weight: float = 0.0


_strictly_positive = partial(Loss, assumes_positive=True, singular_at_zero=True)

LOSSES = {
    loss.name: loss
    for loss in (
        Loss("self", squared_error, location_invariant=True),
        _strictly_positive("wlf", weighted),
        _strictly_positive("qlf", quadratic),
        Loss("plf", precautionary, assumes_positive=True),
        Loss("miilf", modified_ii, assumes_positive=True),
        _strictly_positive("entropy", partial(general_entropy, 1.0)),
        _strictly_positive("general_entropy", general_entropy, ("q",), nonzero=("q",)),
        Loss("linex", linex, ("delta",), nonzero=("delta",)),
        Loss("wlinex", weighted_linex, ("delta", "c"), nonzero=("delta",)),
        Loss("composite_linex", composite_linex, ("delta",), nonzero=("delta",)),
        _strictly_positive("al_bayyati", al_bayyati, ("c",)),
        _strictly_positive("k_loss", k_loss),
        _strictly_positive("squared_log", squared_log),
        Loss("absolute", absolute, needs_quantiles=True),
    )
}
# The name of every loss that a user can write, with the names of its arguments.
SPELLINGS = {name: one.arguments for name, one in LOSSES.items()} | {"balanced": ("loss", "weight")}

# Text that has t or d as a word is a formula, and not a misspelled name.
_VARIABLE = re.compile(r"(?<![a-z_])[td]{1,2}(?![a-z_])")


def _named_loss(text: str) -> Loss:
    """Look up a call such as linex(2), and bind its arguments."""
    call = parse(text)
    call = replace(call, word=standard_name("loss", call.word, SPELLINGS) or call.word)
    call.look_up("loss", SPELLINGS)
    entry = LOSSES[call.name]
    values = call.numbers(entry.arguments)
    for argument, value in zip(entry.arguments, values, strict=True):
        if value == 0 and argument in entry.nonzero:
            raise InputError(
                f"in {call}, {argument} may not be 0, because every decision would have loss 0."
            )
    bayes_rule = partial(entry.bayes_rule, *values)
    return replace(entry, name=label(entry.name, values), bayes_rule=bayes_rule, arguments=())


def _from_formula(text: str) -> Loss:
    formula = LossFormula.of(text)
    return Loss(
        formula.text,
        partial(user_defined, formula),
        assumes_positive=bool(formula.t.sign or formula.d.sign),
        singular_at_zero=bool(formula.t.sign),
        location_invariant=formula.terms is not None and formula.location_invariant,
        needs_quantiles=formula.terms is None,
        formula=formula,
    )


def _balanced(text: str) -> Loss:
    """Parse balanced(loss, weight), the balanced loss of Jafari Jozani, Marchand and Parsian."""
    parentheses = re.fullmatch(r"[^(]*\((.*)\)\s*", text, re.DOTALL)
    parts = split_choices(parentheses[1]) if parentheses else []
    given = {}
    for name, part in zip(("loss", "weight", "surplus"), parts, strict=False):
        keyword = re.match(r"(\w+)\s*=(.*)", part, re.DOTALL)
        given[canonical(keyword[1]) if keyword else name] = keyword[2] if keyword else part
    try:
        weight = float(given["weight"]) if set(given) == {"loss", "weight"} else np.nan
    except ValueError:
        weight = np.nan
    if not 0 <= weight < 1 or text.lower().count("balanced") > 1:
        raise InputError(
            f"{excerpt(text)} needs one other loss, and a weight for the MLE from 0 up to but not "
            "including 1. Write balanced(self, 0.3)."
        )
    inner = loss(given["loss"].strip().strip("\"'"))
    name = f"balanced({inner.name}, {number_text(weight)})"
    return replace(inner, name=name, balance_weight=weight, location_invariant=False)


@lru_cache(maxsize=256)
def _parse(text: str) -> Loss:
    head = canonical(text.partition("(")[0])
    if head == "balanced":
        return _balanced(text)
    return (
        _from_formula(text) if head not in LOSSES and _VARIABLE.search(text) else _named_loss(text)
    )


def loss(text: str) -> Loss:
    """Return the loss that the text names, or defines as a formula in t and d."""
    return _parse(text) if isinstance(text, str) else _named_loss(text)
