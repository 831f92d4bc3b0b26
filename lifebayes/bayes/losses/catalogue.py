"""Loss functions. Each turns posterior expectations of the target t into a decision d and its
posterior risk, so every loss works with every posterior method."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from lifebayes.bayes.losses.expectations import PosteriorExpectations as Posterior
from lifebayes.bayes.losses.risk_minimization import Decision, Product, of_products, over_spread
from lifebayes.bayes.losses.user_defined import LossFormula
from lifebayes.call_syntax import canonical, label, number_text, parse, split
from lifebayes.errors import InputError, excerpt
from lifebayes.expr import functions as fn
from lifebayes.expr.functions import exp, log, power
from lifebayes.expr.graph import Expr


def squared_error(posterior: Posterior, t: Expr) -> Decision:
    """(t - d)^2."""
    estimate = posterior.expect(t)
    return Decision(estimate, posterior.expect(t**2) - estimate**2)


def weighted(posterior: Posterior, t: Expr) -> Decision:
    """(t - d)^2 / t."""
    estimate = 1 / posterior.expect(1 / t)
    return Decision(estimate, posterior.expect(t) - estimate)


def quadratic(posterior: Posterior, t: Expr) -> Decision:
    """(t - d)^2 / t^2."""
    estimate = posterior.expect(1 / t) / posterior.expect(t**-2)
    return Decision(estimate, 1 - estimate * posterior.expect(1 / t))


def precautionary(posterior: Posterior, t: Expr) -> Decision:
    """(t - d)^2 / d, which makes underestimation costly (Norstrom 1996)."""
    estimate = np.sqrt(posterior.expect(t**2))
    return Decision(estimate, 2 * (estimate - posterior.expect(t)))


def modified_ii(posterior: Posterior, t: Expr) -> Decision:
    """(t - d)^2 / d^2."""
    estimate = posterior.expect(t**2) / posterior.expect(t)
    return Decision(estimate, 1 - posterior.expect(t) / estimate)


def general_entropy(q: float, posterior: Posterior, t: Expr) -> Decision:
    """(d/t)^q - q log(d/t) - 1 (Calabria and Pulcini). With q = 1 it is the entropy loss."""
    log_estimate = -posterior.log_expect(power(t, -q)) / q
    return Decision(np.exp(log_estimate), q * (posterior.expect(log(t)) - log_estimate))


def linex(delta: float, posterior: Posterior, t: Expr) -> Decision:
    """exp(delta (d - t)) - delta (d - t) - 1 (Varian 1975)."""
    estimate = -posterior.log_expect(exp(-delta * t)) / delta
    return Decision(estimate, delta * (posterior.expect(t) - estimate))


def weighted_linex(delta: float, c: float, posterior: Posterior, t: Expr) -> Decision:
    """The LINEX loss times exp(-c t)."""
    weight = exp(-c * t)
    log_mass = posterior.log_expect(weight)
    estimate = (log_mass - posterior.log_expect(exp(-(c + delta) * t))) / delta
    risk = delta * np.exp(log_mass) * (posterior.weighted_mean(t, weight) - estimate)
    return Decision(estimate, risk)


def al_bayyati(c: float, posterior: Posterior, t: Expr) -> Decision:
    """t^c (d - t)^2 (Al-Bayyati 2002)."""
    mass, first, second = (posterior.log_expect(power(t, c + k)) for k in range(3))
    return Decision(np.exp(first - mass), -np.exp(second) * np.expm1(2 * first - mass - second))


def k_loss(posterior: Posterior, t: Expr) -> Decision:
    """(d - t)^2 / (d t) (Wasan 1970)."""
    mean, reciprocal = posterior.expect(t), posterior.expect(1 / t)
    return Decision(np.sqrt(mean / reciprocal), 2 * (np.sqrt(mean * reciprocal) - 1))


def squared_log(posterior: Posterior, t: Expr) -> Decision:
    """(log d - log t)^2."""
    in_logs = squared_error(posterior, log(t))
    return Decision(np.exp(in_logs.estimate), in_logs.risk)


def composite_linex(delta: float, posterior: Posterior, t: Expr) -> Decision:
    """exp(delta (d - t)) + exp(-delta (d - t)) - 2."""
    up, down = (posterior.log_expect(exp(sign * delta * t)) for sign in (1, -1))
    return Decision((up - down) / (2 * delta), 2 * np.expm1((up + down) / 2))


def absolute(posterior: Posterior, t: Expr) -> Decision:
    """abs(d - t), whose estimate is the median."""
    spread, finite = posterior.spread(), posterior.is_finite(t if t.sign else 1 + fn.absolute(t))
    return over_spread(spread, LossFormula.of("abs(d - t)"), posterior.span, finite, spread.median)


def typed(formula: LossFormula, posterior: Posterior, t: Expr) -> Decision:
    """Any formula: by the expectations of its parts if it separates, and else by quantiles."""
    span = formula.decisions(posterior.span)
    if formula.terms is None:
        finite = posterior.is_finite(formula.growth(t, span))
        return over_spread(posterior.spread(), formula, span, finite)
    products = [
        Product(*posterior.scaled(of_t.substitute({formula.t: t})), weight * of_d)
        for (of_t, of_d), weight in formula.terms.items()
    ]
    return of_products(products, formula, span)


@dataclass(frozen=True)
class Loss:
    name: str
    decide: Callable[..., Decision]
    arguments: tuple[str, ...] = ()
    assumes_positive: bool = False
    singular_at_zero: bool = False  # needs E[1/t] or E[log t]
    ignores_origin: bool = False  # is a function of d - t, found from moments
    needs_quantiles: bool = False
    formula: LossFormula | None = None
    share: float = 0.0  # of the loss that is measured from the MLE


LOSSES = {
    loss.name: loss
    for loss in (
        Loss("self", squared_error, ignores_origin=True),
        Loss("wlf", weighted, (), True, True),
        Loss("qlf", quadratic, (), True, True),
        Loss("plf", precautionary, (), True),
        Loss("miilf", modified_ii, (), True),
        Loss("entropy", partial(general_entropy, 1.0), (), True, True),
        Loss("general_entropy", general_entropy, ("q",), True, True),
        Loss("linex", linex, ("delta",)),
        Loss("wlinex", weighted_linex, ("delta", "c")),
        Loss("composite_linex", composite_linex, ("delta",)),
        Loss("al_bayyati", al_bayyati, ("c",), True, True),
        Loss("k_loss", k_loss, (), True, True),
        Loss("squared_log", squared_log, (), True, True),
        Loss("absolute", absolute, needs_quantiles=True),
    )
}
SPELLINGS = {name: one.arguments for name, one in LOSSES.items()} | {"balanced": ("loss", "weight")}

_VARIABLE = re.compile(r"(?<![a-z_])[td]{1,2}(?![a-z_])")


def _named(text: str) -> Loss:
    choice = parse(text)
    choice.look_up("loss", SPELLINGS)
    entry = LOSSES[choice.name]
    values = choice.numbers(entry.arguments)
    if values[:1] == [0] and entry.arguments[0] != "c":
        raise InputError(
            f"in {choice}, {entry.arguments[0]} may not be 0: every d has loss 0 there."
        )
    decide = partial(entry.decide, *values)
    return replace(entry, name=label(entry.name, values), decide=decide, arguments=())


def _from_formula(text: str) -> Loss:
    formula = LossFormula.of(text)
    return Loss(
        formula.text,
        partial(typed, formula),
        assumes_positive=bool(formula.t.sign or formula.d.sign),
        singular_at_zero=bool(formula.t.sign),
        ignores_origin=formula.terms is not None and formula.ignores_origin,
        needs_quantiles=formula.terms is None,
        formula=formula,
    )


def _balanced(text: str) -> Loss:
    """weight L(MLE, d) + (1 - weight) L(t, d) (Jafari Jozani, Marchand and Parsian)."""
    within = re.fullmatch(r"[^(]*\((.*)\)\s*", text, re.DOTALL)
    given = {}
    for name, part in zip(("loss", "weight", ""), split(within[1]) if within else (), strict=False):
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
    return replace(inner, name=name, share=weight, ignores_origin=False)


@lru_cache(maxsize=256)
def _read(text: str) -> Loss:
    head = canonical(text.partition("(")[0])
    if head == "balanced":
        return _balanced(text)
    return _from_formula(text) if head not in LOSSES and _VARIABLE.search(text) else _named(text)


def loss(text: str) -> Loss:
    """A named loss, or a formula in t and d."""
    return _read(text) if isinstance(text, str) else _named(text)
