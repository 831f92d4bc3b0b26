"""Match a paper's own symbols, such as alpha and beta, to the parameters of a distribution.

Each way of assigning the printed estimates to the parameters gives a log-likelihood. The right one
gives the greatest, or gives the log-likelihood that the row prints. All the rows of one
distribution must use the same assignment.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import permutations
from typing import NamedTuple

from lifebayes.auditing.fits.fitted import FittedModel, Point
from lifebayes.auditing.fits.parameterizations import rarer_forms, single_changes
from lifebayes.numerics.arrays import ignore_fp_errors

# Every permutation is tried, and 7 parameters have 5,040.
MAX_MATCHED_PARAMETERS = 7
# A reciprocal, or another change of parameter, must gain this much log-likelihood over the plain
# reading. Otherwise rounding would choose between a and 1/a for an estimate near 1.
_CHANGE_PENALTY = 0.01


class PrintedEstimates(NamedTuple):
    """The estimates of one row: those under our own names, and those under the paper's symbols.

    `loglik` is the log-likelihood that the row prints, or NaN.
    """

    fitted: FittedModel
    named: Point
    by_symbol: Mapping[str, float]
    loglik: float


def _misfits(row: PrintedEstimates, assignments: Sequence[Mapping[str, str]]) -> list[float]:
    """Return how far each assignment falls short of the best or of the printed log-likelihood."""
    fitted = row.fitted
    ours = fitted.best or fitted.limit or dict.fromkeys(fitted.model.names, 1.0)
    changes = single_changes(fitted.model)
    if fitted.best:
        changes += rarer_forms(fitted.model, ours, [*row.named.values(), *row.by_symbol.values()])
    logliks = []
    for assignment in assignments:
        printed = {**row.named, **{assignment[s]: value for s, value in row.by_symbol.items()}}
        each = (fitted.loglik(one.read({**one.write(ours), **printed})) for one in changes)
        logliks.append([value if math.isfinite(value) else -math.inf for value in each])
    greatest = max(map(max, logliks))
    if greatest == -math.inf:  # No assignment is possible, so this row cannot choose among them.
        return [0.0] * len(assignments)
    targets = [target for target in (greatest, row.loglik) if math.isfinite(target)]
    return [
        min(
            abs(value - target) + (_CHANGE_PENALTY if change.finding else 0)
            for change, value in zip(changes, values, strict=True)
            for target in targets
        )
        for values in logliks
    ]


@ignore_fp_errors
def match_symbols(rows: Sequence[PrintedEstimates]) -> dict[str, str]:
    """Return the parameter for each symbol, given rows that have one distribution and symbols."""
    symbols = list(rows[0].by_symbol)
    unnamed = [name for name in rows[0].fitted.model.names if name not in rows[0].named]
    assignments = [
        dict(zip(symbols, order, strict=True)) for order in permutations(unnamed, len(symbols))
    ]
    totals = [sum(each) for each in zip(*(_misfits(row, assignments) for row in rows), strict=True)]
    return assignments[totals.index(min(totals))]
