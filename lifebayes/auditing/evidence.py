"""A significance test for explanations: does one fit a row or column better than chance allows?

The null hypothesis is that the unexplained printed numbers are wrong for unrelated reasons. Such a
number falls into the interval that an explanation admits with a probability that depends on the
interval's width. The p-value is the probability that at least as many cells agree as were seen to.
It is multiplied by the number of alternatives that were tried (the Bonferroni correction), and one
agreement is discounted for each number that was fitted.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from enum import IntEnum
from statistics import median

from lifebayes.auditing.cells import Explanation, Finding, PrintedCell
from lifebayes.auditing.multiplicity import probability_of_at_least
from lifebayes.auditing.values import Value

# Under the null hypothesis the logarithm of a wrong number is uniform. Its range is this multiple
# of its distance from the correct value, so that a slightly wrong number has a narrow range ...
_RANGE_PER_DISTANCE = 6
# ... but is at most this wide, a factor of 4.5. A wider range would favour the explanation.
_WIDEST_LOG_RANGE = 1.5
# The probability, under the null hypothesis, that a wrong number also has the wrong sign.
_WRONG_SIGN_PROBABILITY = 0.1
# The p-values up to which a finding is shown, or suspected. The first is about the rate at which
# a correct cell lies beyond three standard errors.
_P_SHOWN, _P_SUSPECTED = 0.003, 0.1
# Of the cells that discriminate between an explanation and the correct method, this proportion
# must favour the explanation. It is below 1 so that a few misprints do not reject a true one.
_MIN_AGREEMENT = 0.75
# One cell adds at most five standard errors, squared, to a chi-square, so that no outlier decides.
_MAX_SQUARED_Z = 25
# An explanation must improve on a constant factor by this much in chi-square: two standard errors.
_CHI_SQUARE_MARGIN = 4


class EvidenceLevel(IntEnum):
    NONE = 0
    POSSIBLE = 1
    SUSPECTED = 2
    SHOWN = 3


def _chance_probability(cell: PrintedCell, explanation: Explanation) -> float:
    """Return the null probability that the printed number agrees with the explanation."""
    low, high = explanation.value.admitted_interval(cell.printed)
    ratio = cell.printed.value / (cell.computed.value or math.nan)
    log_range = _WIDEST_LOG_RANGE
    if ratio > 0:
        log_range = min(log_range, _RANGE_PER_DISTANCE * abs(math.log(ratio)))
    sign_probability = _WRONG_SIGN_PROBABILITY if ratio < 0 else 1.0
    if low * high * log_range > 0:
        return sign_probability * min(1, abs(math.log(high / low)) / log_range)
    return sign_probability  # The admitted interval contains zero, so it has no width in logs.


def _chi_square(values: Mapping[PrintedCell, Value]) -> float:
    return sum(min(value.z(cell.printed) ** 2, _MAX_SQUARED_Z) for cell, value in values.items())


def _constant_factor_fits(explanations: Mapping[PrintedCell, Explanation]) -> bool:
    """Whether a constant multiple of the correct values fits as well as the explanation does."""
    cells = [c for c, one in explanations.items() if c.computed.simulated and one.value.simulated]
    ratios = [
        c.printed.value / c.computed.value for c in cells if c.computed.is_informative(c.printed)
    ]
    if not ratios or median(ratios) <= 0:
        return False
    factor = median(ratios)
    of_factor = _chi_square({cell: cell.computed.times(factor) for cell in cells})
    of_explanation = _chi_square({cell: explanations[cell].value for cell in cells})
    return of_factor <= of_explanation + _CHI_SQUARE_MARGIN


def evidence_level(explanations: Mapping[PrintedCell, Explanation]) -> EvidenceLevel:
    """Test one finding on a group of cells, given the explanation that it offers for each."""
    agreeing = {cell for cell, one in explanations.items() if one.admits(cell.printed)}
    unexplained = [cell for cell in explanations if cell.unexplained]
    hits = [cell for cell in unexplained if cell in agreeing]
    n_disagreeing = len(explanations) - len(agreeing)
    if not hits or len(hits) < _MIN_AGREEMENT * (len(hits) + n_disagreeing):
        return EvidenceLevel.NONE

    fitted = max(one.finding.fitted for one in explanations.values())
    tried = max(one.finding.tried for one in explanations.values())
    chances = {cell: _chance_probability(cell, explanations[cell]) for cell in unexplained}
    # Each fitted number can make one cell agree, so the least probable agreements are set aside.
    hits.sort(key=chances.__getitem__)
    for cell in hits[:fitted]:
        del chances[cell]
    hits = hits[fitted:]
    if not hits:
        return EvidenceLevel.POSSIBLE

    if _constant_factor_fits(explanations):
        # Cells that are all off by one factor are a single coincidence, however many they are.
        p_value = tried * chances[hits[0]]
        return EvidenceLevel.SHOWN if p_value <= _P_SHOWN else EvidenceLevel.POSSIBLE
    p_value = tried * probability_of_at_least(len(hits), chances.values())
    if p_value <= _P_SHOWN:
        return EvidenceLevel.SHOWN
    return EvidenceLevel.SUSPECTED if p_value <= _P_SUSPECTED else EvidenceLevel.POSSIBLE


def check_explanations(
    explanations: Mapping[PrintedCell, Explanation],
    groups: Iterable[Iterable[PrintedCell]] = (),
    *,
    usual: bool = False,
) -> None:
    """Test a finding on all its cells and then on each group, and record the result in the cells.

    Where the finding is shown, each cell of the group gains its explanation. Where it is only
    suspected, the cells gain a remark and keep their verdicts.

    `usual` says that the procedure is an accepted practice. The cells that it may have produced
    are then marked as impossible to check, even if the evidence for it is weak.
    """
    remaining = {cell: one for cell, one in explanations.items() if math.isfinite(one.value.value)}
    n_agreeing = sum(one.admits(cell.printed) for cell, one in remaining.items())
    usual = usual and n_agreeing >= _MIN_AGREEMENT * len(remaining)
    for group in (list(remaining), *groups):
        tested = {cell: remaining[cell] for cell in group if cell in remaining}
        level = evidence_level(tested)
        if level == EvidenceLevel.NONE:
            continue
        for cell, explanation in tested.items():
            if level == EvidenceLevel.SHOWN:
                cell.explanations.append(replace(remaining.pop(cell), accepted=True))
            elif cell.unexplained and explanation.admits(cell.printed):
                if usual:
                    cell.unpublished = cell.unpublished or explanation.finding.suspected
                elif level == EvidenceLevel.SUSPECTED:
                    cell.remark = cell.remark or explanation.finding.suspected


def check_explanation(
    finding: Finding,
    values: Mapping[PrintedCell, Value | float],
    groups: Iterable[Iterable[PrintedCell]] = (),
    *,
    inputs: Sequence[PrintedCell] = (),
    usual: bool = False,
) -> None:
    """Call `check_explanations` for one finding and the value that it gives to each cell."""
    explanations = {
        cell: Explanation(finding, value if isinstance(value, Value) else Value(value), inputs)
        for cell, value in values.items()
    }
    check_explanations(explanations, groups, usual=usual)
