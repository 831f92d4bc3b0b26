"""Loss functions. Each turns posterior expectations of the target t into a decision d and its
posterior risk, so every loss works with every posterior method."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from lifebayes.errors import InputError
from lifebayes.notation import label, parse
from lifebayes.numerics.arrays import Array
from lifebayes.numerics.expr import Expr
from lifebayes.numerics.functions import exp, log, power


class Posterior(Protocol):
    def expect(self, g: Expr) -> Array: ...

    def log_expect(self, g: Expr) -> Array: ...

    def weighted_mean(self, t: Expr, weight: Expr) -> Array: ...


class Decision(NamedTuple):
    estimate: Array
    risk: Array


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


@dataclass(frozen=True)
class Loss:
    name: str
    decide: Callable[..., Decision]
    arguments: tuple[str, ...] = ()
    assumes_positive: bool = False
    singular_at_zero: bool = False  # needs E[1/t] or E[log t]


LOSSES = {
    loss.name: loss
    for loss in (
        Loss("self", squared_error),
        Loss("wlf", weighted, (), True, True),
        Loss("qlf", quadratic, (), True, True),
        Loss("plf", precautionary, (), True),
        Loss("miilf", modified_ii, (), True),
        Loss("entropy", partial(general_entropy, 1.0), (), True, True),
        Loss("general_entropy", general_entropy, ("q",), True, True),
        Loss("linex", linex, ("delta",)),
        Loss("wlinex", weighted_linex, ("delta", "c")),
    )
}


def loss(text: str) -> Loss:
    choice = parse(text)
    entry = choice.look_up("loss", LOSSES)
    values = choice.numbers(entry.arguments)
    if values[:1] == [0]:
        raise InputError(
            f"in {choice}, {entry.arguments[0]} may not be 0: every d has loss 0 there."
        )
    decide = partial(entry.decide, *values)
    return Loss(
        label(entry.name, values), decide, (), entry.assumes_positive, entry.singular_at_zero
    )
