"""Does a reading fit a whole row or column better than chance allows?

A wrong number lands in a reading's window with a chance that the window's width gives. The cells
that the reading rescues are evidence for it; cells that it fails to give count against it.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from enum import IntEnum
from statistics import median

from lifebayes.auditing.cells import Explanation, Finding, PrintedCell
from lifebayes.auditing.multiplicity import at_least
from lifebayes.auditing.values import Value

_SCATTER = 1.5  # the widest range of logs over which a wrong number is taken to be spread
_OTHER_SIGN = 0.1  # the chance that it has the wrong sign too
_SHOWN, _SUSPECTED = 0.003, 0.1  # the chance that wrong numbers would fit as well
_MOST = 0.75  # of the cells that tell the reading from the computed values must side with it


class EvidenceLevel(IntEnum):
    NONE = 0
    POSSIBLE = 1
    SUSPECTED = 2
    SHOWN = 3


def _luck(cell: PrintedCell, reading: Explanation) -> float:
    """A number that is a little wrong is taken to be spread over a little range."""
    low, high = reading.value.window(cell.printed)
    ratio = cell.printed.value / (cell.computed.value or math.nan)
    scatter = min(_SCATTER, 6 * abs(math.log(ratio))) if ratio > 0 else _SCATTER
    most = _OTHER_SIGN if ratio < 0 else 1.0
    return most * min(1, abs(math.log(high / low)) / scatter) if low * high * scatter > 0 else most


def _misfit(values: Mapping[PrintedCell, Value]) -> float:
    return sum(min(value.z(cell.printed) ** 2, 25) for cell, value in values.items())


def _one_factor_does_as_well(readings: Mapping[PrintedCell, Explanation]) -> bool:
    """Cells that are all off by one factor make one coincidence, however many they are."""
    cells = [c for c, own in readings.items() if c.computed.simulated and own.value.simulated]
    ratios = [c.printed.value / c.computed.value for c in cells if c.computed.pins(c.printed)]
    if not ratios or median(ratios) <= 0:
        return False
    rival = _misfit({cell: cell.computed.times(median(ratios)) for cell in cells})
    return rival <= _misfit({cell: readings[cell].value for cell in cells}) + 4


def support(readings: Mapping[PrintedCell, Explanation]) -> EvidenceLevel:
    """How well one reading of each cell of a group fits."""
    fits = {cell for cell, own in readings.items() if own.admits(cell.printed)}
    open_ = [cell for cell in readings if cell.open]
    hits = [cell for cell in open_ if cell in fits]
    if not hits or len(hits) < _MOST * (len(hits) + len(readings) - len(fits)):
        return EvidenceLevel.NONE
    if _one_factor_does_as_well(readings):
        luck = min(_luck(cell, readings[cell]) for cell in hits)
        return EvidenceLevel.SHOWN if luck <= _SHOWN else EvidenceLevel.POSSIBLE
    luck = at_least(len(hits), (_luck(cell, readings[cell]) for cell in open_))
    return EvidenceLevel(1 + (luck <= _SUSPECTED) + (luck <= _SHOWN))


def check_explanations(
    readings: Mapping[PrintedCell, Explanation],
    groups: Iterable[Iterable[PrintedCell]] = (),
    *,
    usual: bool = False,
) -> None:
    """Try a reading on all its cells and then on each group, and keep it wherever it is shown.

    Where it is only suspected, the cells keep their verdicts. But a `usual` procedure is no fault:
    cells that it may have given cannot be checked.
    """
    readings = {cell: own for cell, own in readings.items() if math.isfinite(own.value.value)}
    fits = [own.admits(cell.printed) for cell, own in readings.items()]
    usual = usual and sum(fits) >= _MOST * len(fits)
    for group in (list(readings), *groups):
        part = {cell: readings[cell] for cell in group if cell in readings}
        found = support(part)
        for cell, reading in part.items() if found else ():
            if found == EvidenceLevel.SHOWN:
                cell.readings.append(replace(readings.pop(cell), accepted=True))
            elif cell.open and reading.admits(cell.printed):
                if usual:
                    cell.unpublished = cell.unpublished or reading.finding.suspected
                elif found == EvidenceLevel.SUSPECTED:
                    cell.remark = cell.remark or reading.finding.suspected


def check_explanation(
    finding: Finding,
    values: Mapping[PrintedCell, Value | float],
    groups: Iterable[Iterable[PrintedCell]] = (),
    *,
    inputs: Sequence[PrintedCell] = (),
    usual: bool = False,
) -> None:
    """`check_explanations`, for one finding and the value that it gives to each cell."""
    readings = {
        cell: Explanation(finding, value if isinstance(value, Value) else Value(value), inputs)
        for cell, value in values.items()
    }
    check_explanations(readings, groups, usual=usual)
