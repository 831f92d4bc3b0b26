"""A significance test for the causes that may lie behind the wrong numbers of a published table.

A `Finding` names a possible cause, such as an RMSE printed under the heading MSE. Its `Explanation`
for a cell is the value which that cell would then have. A cause is established only if both of
these hold:

- It holds for every cell that it would affect, apart from isolated misprints (`max_misprints`).
- Wrong numbers would seldom agree with it so well by chance.

The second is a test with a p-value. For a simulation table, the null hypothesis is that the printed
numbers are arbitrary but plausible: they are near the correct ones and vary smoothly with the
sample size (see `smooth_null.py`). For other tables it is that the unexplained numbers are wrong
for unrelated reasons. Each then agrees with the explanation with a probability that depends on the
width of the acceptance interval around the explanation's value.

The p-value is multiplied by the number of causes and of subsets of cells that were tried (the
Bonferroni correction). If the explanation has free constants that were estimated from the printed
numbers, one agreement is discounted for each of them, like a lost degree of freedom.

A value "admits" a printed number that lies in its acceptance interval, which allows for rounding
and Monte Carlo error. A cell is "unexplained" if neither its correct value nor any explanation
recorded so far admits it.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from enum import IntEnum
from statistics import median

from lifebayes.auditing.cells import Explanation, Finding, PrintedCell
from lifebayes.auditing.misprints import typo_between
from lifebayes.auditing.multiplicity import TABLE_SIGNIFICANCE_LEVEL, probability_of_at_least
from lifebayes.auditing.smooth_null import agreement_probabilities
from lifebayes.auditing.values import Value

# The next three numbers are choices and not estimates. benchmarks/calibration.py measures the rate
# of false explanations that they give.
# Under the null hypothesis the logarithm of a wrong number is uniform. Its range is this multiple
# of its distance from the correct value, so that a slightly wrong number has a narrow range ...
_RANGE_PER_DISTANCE = 6
# ... but is at most this wide, a factor of 4.5. A wider range would favour the explanation.
_WIDEST_LOG_RANGE = 1.5
# The probability, under the null hypothesis, that a wrong number also has the wrong sign.
_WRONG_SIGN_PROBABILITY = 0.1
# The p-values up to which a finding is established, or suspected. The first is about the rate at
# which a correct cell lies beyond three standard errors.
_P_ESTABLISHED, _P_SUSPECTED = 0.003, 0.1
# The probability that a cell is misprinted, independently of the others. In the five bundled
# papers, about one cell in a hundred is wrong where its neighbours are reproduced. We allow double.
_MISPRINT_RATE = 0.02
# A simulated cell contradicts a cause beyond this many standard errors. With a limit of three,
# a table of 19 cells would have a 5% probability of contradicting a true cause by chance.
_CONTRADICTING_Z = 4
# One cell adds at most five standard errors, squared, to a chi-square, so that no outlier decides.
_MAX_SQUARED_Z = 25
# An explanation must improve on a constant factor by this much in chi-square: two standard errors.
_CHI_SQUARE_MARGIN = 4


class EvidenceLevel(IntEnum):
    NONE = 0
    SUSPECTED = 1
    ESTABLISHED = 2


def _chance_probability(cell: PrintedCell, explanation: Explanation) -> float:
    """Return the null probability that the printed number agrees with the explanation."""
    low, high = explanation.value.admitted_interval(cell.printed)
    ratio = cell.printed.value / (cell.computed.value or math.nan)
    log_range = _WIDEST_LOG_RANGE
    if ratio > 0:
        log_range = min(log_range, _RANGE_PER_DISTANCE * abs(math.log(ratio)))
    sign_probability = _WRONG_SIGN_PROBABILITY if ratio < 0 else 1.0
    excludes_zero = low * high > 0
    if excludes_zero and log_range > 0:
        return sign_probability * min(1, abs(math.log(high / low)) / log_range)
    # An interval that contains zero has no finite width on the log scale.
    return sign_probability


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
    factor_chi_square = _chi_square({cell: cell.computed.times(factor) for cell in cells})
    explanation_chi_square = _chi_square({cell: explanations[cell].value for cell in cells})
    return factor_chi_square <= explanation_chi_square + _CHI_SQUARE_MARGIN


def contradicts(cell: PrintedCell, value: Value) -> bool:
    """Whether a printed number is evidence against a value, beyond chance or a simple misprint."""
    if value.admits(cell.printed) or typo_between(cell.printed, value):
        return False
    # The z-score of an exact value is NaN, and this form counts that as a contradiction.
    return not abs(value.z(cell.printed)) <= _CONTRADICTING_Z


def _probability_of_misprints(count: int, n_cells: int) -> float:
    """Return the probability that at least `count` of so many cells are misprinted."""
    from scipy.special import bdtrc

    return float(bdtrc(count - 1, n_cells, _MISPRINT_RATE))


def max_misprints(n_cells: int) -> int:
    """Return how many of the cells that a cause would affect may contradict it.

    It is the most that a binomial test accepts as isolated misprints, and always a minority.

    >>> [max_misprints(n_cells) for n_cells in (2, 5, 20, 100, 1000)]
    [0, 1, 2, 6, 31]
    """
    count = 0
    while 2 * (count + 1) < n_cells:
        if _probability_of_misprints(count + 1, n_cells) < TABLE_SIGNIFICANCE_LEVEL:
            break
        count += 1
    return count


def _p_value(
    explanations: Mapping[PrintedCell, Explanation], unaffected: Sequence[PrintedCell]
) -> tuple[float, float]:
    """Return the null probability of all the agreements, and that of the least probable one.

    Each constant that was estimated from the printed numbers can make one agreement certain. If
    there are k such constants, the k least probable agreements are therefore left out.
    """
    fitted = max(one.finding.fitted for one in explanations.values())
    agreeing = {cell: one for cell, one in explanations.items() if one.admits(cell.printed)}
    # Only the cells of a simulation table have a position in a series of sample sizes.
    if all(cell.position for cell in explanations):
        values = {cell: one.value for cell, one in agreeing.items()}
        values |= {cell: cell.computed for cell in unaffected}
        chances = sorted(agreement_probabilities(values))[fitted:]
        return math.prod(chances), min(chances, default=1)
    chance_of = {c: _chance_probability(c, one) for c, one in explanations.items() if c.unexplained}
    chances = sorted(chance for cell, chance in chance_of.items() if cell in agreeing)[fitted:]
    disagreeing = [chance for cell, chance in chance_of.items() if cell not in agreeing]
    joint_probability = probability_of_at_least(len(chances), chances + disagreeing)
    return joint_probability, min(chances, default=1)


def _count_contradicting(explanations: Mapping[PrintedCell, Explanation]) -> int:
    """Count the contradicting cells, except where the explanation `passed` a separate test."""
    return sum(not one.passed and contradicts(c, one.value) for c, one in explanations.items())


def _holds(explanations: Mapping[PrintedCell, Explanation]) -> bool:
    """Whether a cause is needed for some of these cells, and fits all but isolated misprints."""
    is_needed = any(c.unexplained and one.admits(c.printed) for c, one in explanations.items())
    return is_needed and _count_contradicting(explanations) <= max_misprints(len(explanations))


def evidence_level(
    explanations: Mapping[PrintedCell, Explanation],
    tried: int = 1,
    unaffected: Sequence[PrintedCell] = (),
) -> EvidenceLevel:
    """Test one finding on a group of cells, given the explanation that it offers for each.

    The other arguments are those of `check_explanations`.
    """
    if not _holds(explanations):
        return EvidenceLevel.NONE
    tried *= max(one.finding.tried for one in explanations.values())
    # A cause that needs misprints is less plausible, in proportion to the probability of so many.
    correction = tried / _probability_of_misprints(
        _count_contradicting(explanations), len(explanations)
    )
    joint_p_value, smallest_p_value = (correction * p for p in _p_value(explanations, unaffected))
    if _constant_factor_fits(explanations):
        # Cells that are all off by one factor are a single coincidence, however many they are.
        is_significant = smallest_p_value <= _P_ESTABLISHED
        return EvidenceLevel.ESTABLISHED if is_significant else EvidenceLevel.NONE
    if joint_p_value <= _P_ESTABLISHED:
        return EvidenceLevel.ESTABLISHED
    return EvidenceLevel.SUSPECTED if joint_p_value <= _P_SUSPECTED else EvidenceLevel.NONE


def check_explanations(
    explanations: Mapping[PrintedCell, Explanation],
    groups: Iterable[Iterable[PrintedCell]] = (),
    *,
    tried: int = 1,
    unaffected: Sequence[PrintedCell] = (),
) -> None:
    """Test a finding, and record the result in the cells.

    It is tested on all its cells, then on all the groups for which it holds taken together, and
    then on each group alone. Where the finding is established, each cell gains its explanation.
    Where it is only suspected, the cells gain a remark and keep their verdicts.

    Args:
        explanations: The explanation of every cell that the cause would affect.
        groups: Subsets of those cells that were computed separately, so that the cause may hold
            for one and not for another. The test of each allows for their number.
        tried: The number of causes that are tried on this table.
        unaffected: Cells of a simulation table that the cause leaves as they are, and that agree
            with their correct values. Under the null hypothesis these agreements are also due to
            chance, so they count as evidence.
    """
    remaining = {cell: one for cell, one in explanations.items() if math.isfinite(one.value.value)}
    subsets = [[cell for cell in group if cell in remaining] for group in groups]
    subsets = [subset for subset in subsets if 0 < len(subset) < len(remaining)]
    tests = [(list(remaining), tried)]
    holding = [subset for subset in subsets if _holds({cell: remaining[cell] for cell in subset})]
    if 1 < len(holding) < len(subsets):
        pooled = [cell for subset in holding for cell in subset]
        # The correction counts every choice of so many groups, but must not overflow a float.
        ways = min(math.comb(len(subsets), len(holding)), 10**200)
        tests.append((pooled, tried * len(subsets) * ways))
    tests += [(subset, tried * len(subsets)) for subset in subsets]
    for subset, comparisons in tests:
        tested = {cell: remaining[cell] for cell in subset if cell in remaining}
        level = evidence_level(tested, comparisons, unaffected)
        n_explained = sum(c.unexplained and one.admits(c.printed) for c, one in tested.items())
        if (
            level == EvidenceLevel.SUSPECTED
            and n_explained == 1
            and all(c.position for c in tested)
        ):
            continue  # Among so many causes, one often fits a single simulated cell by chance.
        for cell, explanation in tested.items():
            if level == EvidenceLevel.ESTABLISHED:
                cell.explanations.append(replace(remaining.pop(cell), accepted=True))
            elif (
                level == EvidenceLevel.SUSPECTED
                and cell.unexplained
                and explanation.admits(cell.printed)
            ):
                cell.remark = cell.remark or explanation.finding.as_suspected()


def check_explanation(
    finding: Finding,
    values: Mapping[PrintedCell, Value | float],
    groups: Iterable[Iterable[PrintedCell]] = (),
    *,
    inputs: Sequence[PrintedCell] = (),
) -> None:
    """Call `check_explanations` for one finding and the value that it gives to each cell."""
    explanations = {
        cell: Explanation(finding, value if isinstance(value, Value) else Value(value), inputs)
        for cell, value in values.items()
    }
    check_explanations(explanations, groups)
