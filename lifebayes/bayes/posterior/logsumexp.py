"""Weighted sums of functions whose values may lie beyond the range of a double."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from lifebayes.distributions.model import Model
from lifebayes.expr.functions import log
from lifebayes.expr.graph import Expr
from lifebayes.numerics.arrays import Array, Numbers, chunks

Points = Sequence[Array] | Array

_TAME = 1e100  # a function within this factor of 1 is summed without logs
_VANISHED = 25  # how far below the largest term, in logs, even with the largest value
_VALUES = 1_000_000  # held at once


def exp_of(logs: Array) -> Array:
    """Of logs whose largest is near 0. It stops short of an underflow, which is slow."""
    return np.exp(np.maximum(logs, -600))


def signed_log(g: Expr, evaluate: Callable[[Expr], Array]) -> tuple[Numbers, Array]:
    """The sign of g, and the log of its size, without overflow."""
    number, factors = g.factors()
    sign: Numbers = float(np.sign(number))
    size = np.log(abs(number))
    for base, power in factors:
        if base.sign > 0:
            size = size + power * evaluate(log(base))
        else:
            value = evaluate(base)
            sign = sign * np.sign(value) if power % 2 else sign
            size = size + power * np.log(np.abs(value))
    return sign, size


def sign_and_log(model: Model, g: Expr, points: Points, **known: Array) -> tuple[Numbers, Array]:
    sign, size = signed_log(g, lambda part: model.evaluate(part, points, **known))
    return sign, np.broadcast_to(size, np.broadcast_shapes(*map(np.shape, points)))


def _by_logs(model: Model, g: Expr, points: Points, log_weight: Array) -> tuple[Array, Array]:
    sign, size = sign_and_log(model, g, points)
    logs, axes = log_weight + size, tuple(range(1, size.ndim))
    if (broken := ~(logs < np.inf)).any():
        # A formula that breaks down where the posterior has long vanished contributes nothing.
        largest, top = (np.where(broken, -np.inf, a).max(axes, keepdims=True) for a in (size, logs))
        logs[broken & (log_weight < np.fmax(-100, top - largest - _VANISHED))] = -np.inf
    shift = logs.max(axes, keepdims=True)
    shift[shift == -np.inf] = 0
    return np.where(logs == -np.inf, 0, sign * exp_of(logs - shift)), shift.ravel()


def weighted_terms(
    model: Model, functions: Sequence[Expr], points: Points, log_weight: Array, weights: Array
) -> Iterator[tuple[Array, Array]]:
    """For each function, the terms (R, ...) of its mean, over a factor exp(shift) in each row."""
    rows = np.arange(len(weights))
    heaviest = rows, *np.unravel_index(weights.reshape(len(rows), -1).argmax(1), weights.shape[1:])
    for part in chunks(len(functions), _VALUES // weights.size):
        for g, value in zip(
            functions[part], model.evaluate_all(functions[part], points), strict=True
        ):
            bounded = value.max() < _TAME and (g.sign > 0 or value.min() > -_TAME)
            if bounded and np.abs(value[heaviest]).min() > 1 / _TAME:
                yield weights * value, np.zeros(len(rows))
            else:
                yield _by_logs(model, g, points, log_weight)
