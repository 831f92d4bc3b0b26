"""Weighted sums of functions that may overflow a double, by the log-sum-exp technique."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from lifebayes.distributions.model import Model
from lifebayes.expr.functions import log
from lifebayes.expr.graph import Expr, symbol
from lifebayes.numerics.arrays import Array, Numbers, chunks

Points = Sequence[Array] | Array

# A function within this factor of 1 cannot overflow in a sum, so it is summed without logarithms.
_MAX_DIRECT = 1e100
# A function without a closed form is not computed at a point of less log weight than this, and any
# function may lack a value there.
NEGLIGIBLE_LOG_WEIGHT = -100
# A point without a value is also ignored if even the function's largest value would leave its log
# term this far below the largest.
_NEGLIGIBLE_LOG_RATIO = 25
_MAX_VALUES = 1_000_000  # The number of values held at once, which bounds the memory.


def clipped_exp(logs: Array) -> Array:
    """Exponentiate logs whose maximum is near 0, with a floor that avoids slow underflow."""
    return np.exp(np.maximum(logs, -600))


def numerical_parts(g: Expr) -> list[Expr]:
    """Return the parts of g that have no closed form, such as integrals."""
    return [node for node in g.walk() if node.function and node.function.numerical]


def as_inputs(
    functions: Sequence[Expr], values: Mapping[Expr, Array]
) -> tuple[list[Expr], dict[str, Array]]:
    """Replace parts whose values are known by symbols. Return the functions and their inputs."""
    names = {part: symbol(f"known part {k}") for k, part in enumerate(values)}
    inputs = {name.name: values[part] for part, name in names.items()}
    # `substitute` only visits the nodes that contain a symbol of its table.
    names |= {s: s for part in values for s in part.symbols}
    return [g.substitute(names) for g in functions], inputs


def signed_log(g: Expr, evaluate: Callable[[Expr], Array]) -> tuple[Numbers, Array]:
    """Return the sign of g and log|g|, taking logarithms factor by factor to avoid overflow."""
    number, factors = g.factors()
    sign: Numbers = float(np.sign(number))
    log_size = np.log(abs(number))
    for base, power in factors:
        if base.sign:
            sign = sign * base.sign if power % 2 else sign
            log_size = log_size + power * evaluate(log(base.sign * base))
        else:
            value = evaluate(base)
            sign = sign * np.sign(value) if power % 2 else sign
            log_size = log_size + power * np.log(np.abs(value))
    return sign, log_size


def sign_and_log(model: Model, g: Expr, points: Points, **known: Array) -> tuple[Numbers, Array]:
    """Return the sign of g and log|g| at these unconstrained points of the model."""
    sign, log_size = signed_log(g, lambda part: model.evaluate(part, points, **known))
    return sign, np.broadcast_to(log_size, np.broadcast_shapes(*map(np.shape, points)))


def _terms_from_logs(
    model: Model, g: Expr, points: Points, log_weight: Array, **known: Array
) -> tuple[Array, Array]:
    """Return the weighted terms of g, divided by the largest in each row, and the log of that."""
    sign, log_size = sign_and_log(model, g, points, **known)
    logs, axes = log_weight + log_size, tuple(range(1, log_size.ndim))
    undefined = ~(logs < np.inf)
    if undefined.any():
        largest, largest_term = (
            np.where(undefined, -np.inf, a).max(axes, keepdims=True) for a in (log_size, logs)
        )
        logs[
            undefined
            & (
                log_weight
                < np.fmax(NEGLIGIBLE_LOG_WEIGHT, largest_term - largest - _NEGLIGIBLE_LOG_RATIO)
            )
        ] = -np.inf
    shift = logs.max(axes, keepdims=True)
    shift[shift == -np.inf] = 0
    return np.where(logs == -np.inf, 0, sign * clipped_exp(logs - shift)), shift.ravel()


def weighted_terms(
    model: Model,
    functions: Sequence[Expr],
    points: Points,
    log_weight: Array,
    weights: Array,
    **known: Array,
) -> Iterator[tuple[Array, Array]]:
    """Yield terms (R, ...) and a shift (R,) for each function. Its mean is sum * exp(shift)."""
    rows = np.arange(len(weights))
    heaviest = rows, *np.unravel_index(weights.reshape(len(rows), -1).argmax(1), weights.shape[1:])
    for part in chunks(len(functions), _MAX_VALUES // weights.size):
        for g, value in zip(
            functions[part], model.evaluate_all(functions[part], points, **known), strict=True
        ):
            bounded = value.max() < _MAX_DIRECT and (g.sign > 0 or value.min() > -_MAX_DIRECT)
            if bounded and np.abs(value[heaviest]).min() > 1 / _MAX_DIRECT:
                yield weights * value, np.zeros(len(rows))
            else:
                yield _terms_from_logs(model, g, points, log_weight, **known)
