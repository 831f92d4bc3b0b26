"""Estimate the rounding error in the value of a tape by Monte Carlo arithmetic.

The tape is evaluated once as it stands, and then with a small random relative error in the result
of every operation. The differences between the values show how much the formula magnifies rounding
errors, wherever in it the cancellation occurs.

The random errors are the same for every row and in every call. The estimate for a row therefore
does not depend on the other rows of the batch.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from lifebayes.expr.functions import IF_NEGATIVE
from lifebayes.expr.lazy_branch import DeferredFormula
from lifebayes.expr.tape import Step, tape_and_steps
from lifebayes.numerics.arrays import Array

# Each row is evaluated this many times. The first evaluation has no added errors.
N_EVALUATIONS = 3
# The added errors are up to this multiple of machine epsilon, and their effect is divided by it.
# Errors of the size of epsilon itself would take so few values that two would often cancel exactly.
_MAGNIFICATION = 64
_N_FACTORS = 1009  # The factors repeat after this many observations.
_STRIDE = 389  # The factors of consecutive slots start this far apart in the sequence.


@lru_cache(maxsize=8)
def _random_factors(width: int) -> Array:
    """Return factors close to 1, with shape (N_EVALUATIONS, 1, width + _N_FACTORS)."""
    errors = np.random.default_rng(0).uniform(-1, 1, (N_EVALUATIONS, 1, _N_FACTORS))
    errors[0] = 0
    factors = 1 + _MAGNIFICATION * np.finfo(float).eps * errors
    return factors.take(np.arange(width + _N_FACTORS), axis=-1, mode="wrap")


def _run_with_errors(
    steps: Sequence[Step], inputs: Mapping[int, Any], factors: Array
) -> dict[int, Any]:
    """Carry out the steps as `tape.run` does, but multiply each result by random factors."""
    values = dict(inputs)
    for call, args, slot, last_used in steps:
        operands = [values[arg] for arg in args]
        is_conditional = call is IF_NEGATIVE.evaluate or isinstance(call, DeferredFormula)
        if is_conditional and np.ndim(operands[0]) and len(operands[0]) > 1:
            # All the evaluations take the branch of the first. An observation that lies exactly on
            # an endpoint of the support would otherwise fall outside it in some of them.
            test = operands[0]
            operands[0] = np.tile(test[: len(test) // N_EVALUATIONS], (N_EVALUATIONS, 1))
        if isinstance(call, DeferredFormula) and not (operands[0] < 0).all():
            result = _deferred_with_errors(call, operands, factors)
        else:
            result = call(*operands)
        n_columns, first = result.shape[1], slot * _STRIDE % _N_FACTORS
        by_evaluation = result.reshape(N_EVALUATIONS, -1, n_columns)
        perturbed = by_evaluation * factors[..., first : first + n_columns]
        values[slot] = perturbed.reshape(result.shape)
        for arg in last_used:
            del values[arg]
    return values


def _deferred_with_errors(
    formula: DeferredFormula, operands: Sequence[Array], factors: Array
) -> Array:
    """Evaluate the second branch of a `where_lazy` with errors in its own operations too."""
    test, *arguments = np.broadcast_arrays(*operands)
    by_name = {symbol.name: a for symbol, a in zip(formula.symbols, arguments, strict=True)}
    tape, steps = tape_and_steps((formula.derivative(),))
    inputs = {slot: np.full(test.shape, number) for slot, number in tape.constants.items()}
    inputs |= {slot: by_name[name] for name, slot in tape.inputs.items()}
    return np.where(test < 0, 0.0, _run_with_errors(steps, inputs, factors)[tape.outputs[0]])


def estimate_rounding_error(
    steps: Sequence[Step], inputs: Mapping[int, Any], output: int, width: int
) -> Array:
    """Return the typical size of the rounding error in the slot `output`, for each of m rows.

    The estimate is of first order, so it is too small once some intermediate value has lost all its
    digits. It is infinite where the added errors make the value undefined.

    Args:
        steps: The operations, each of which gives a result for every row.
        inputs: The slots that the steps read, which are taken to be exact. A slot that differs
            between the rows holds all m of them `N_EVALUATIONS` times over.
        output: The slot of the value.
        width: The number of observations in a row.
    """
    values = _run_with_errors(steps, inputs, _random_factors(width))
    results = values[output].reshape(N_EVALUATIONS, -1)
    error = np.abs(results[1:] - results[0]).max(0) / _MAGNIFICATION
    return np.where(np.isnan(error), np.inf, error)
