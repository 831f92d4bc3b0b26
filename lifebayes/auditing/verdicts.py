"""From the evidence on a cell to its verdict. No rule here knows which paper it judges."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from lifebayes.auditing.cells import Explanation, Finding, PrintedCell, Violation
from lifebayes.auditing.misprints import slip
from lifebayes.auditing.multiplicity import misses
from lifebayes.auditing.values import Value

VERDICTS = ("match", "within_mc_error", "explained", "impossible", "differs", "uncheckable")
RECOVERED = VERDICTS[:3]
FLAGGED = VERDICTS[3:5]

MISPRINT = Finding(
    "misprint",
    "The printed number is one slip away from a value that is known exactly: a lost sign, a moved "
    "decimal point, a digit too many or too few, or a padding zero. The slip may be a copyist's.",
)
HEAVY_TAIL = Finding(
    "heavy_tail",
    "A few replicates dominate this mean, so it is judged by its drawn law instead of by a "
    "standard error. It is uncheckable where that law reaches to half or twice the value.",
)
NOISE = Finding(
    "lost_in_noise",
    "Nothing speaks against the printed number. But with the paper's replicates the Monte Carlo "
    "error is so large beside the value that half or twice the value would pass too.",
)
FEW_DIGITS = Finding(
    "few_digits", "The last printed digit is so large a part of the value that a match says little."
)
MOSTLY_INVALID = Finding(
    "mostly_invalid",
    "Fewer than half of the replicates give a valid number, so no average stands for the design "
    "and nothing counts as agreeing with one.",
)
NO_VALUE = Finding("no_value", "The quantity does not exist here, so there is nothing to compare.")
GIVEN = Finding("input", "The number is an input of the calculation, not a result of it.")


@dataclass(frozen=True)
class Judgement:
    """`as_published` is NaN unless a procedure is shown to give the printed numbers."""

    cell: PrintedCell
    verdict: str
    finding: Finding | None
    as_published: float


def _blamed(found: Violation) -> Sequence[PrintedCell]:
    """A contradiction falls on those of its cells that the computed values speak against."""
    suspects = [cell for cell in found.suspects if not cell.computed.admits(cell.printed)]
    return suspects or [cell for cell in found.others if cell.missed] or found.suspects


def _founded(reading: Explanation) -> bool:
    return all(judge(cell).verdict in RECOVERED for cell in reading.inputs)


def _explanation(cell: PrintedCell) -> tuple[Finding | None, Explanation | None]:
    """The finding that accounts for a cell, if any does, and the reading behind it."""
    founded = [reading for reading in cell.readings if _founded(reading)]
    for reading in founded:
        if reading.passed or reading.value.agrees(cell.printed):
            return reading.finding, reading
    for reading in founded:
        if reading.accepted and slip(cell.printed, reading.value):
            return MISPRINT, reading
    return (MISPRINT if slip(cell.printed, cell.computed) else None), None


def _weakness(value: Value, cell: PrintedCell) -> Finding:
    """Why a value that admits the printed number does not confirm it."""
    if value.mostly_invalid:
        return MOSTLY_INVALID
    if value.law is not None:
        return HEAVY_TAIL
    return NOISE if 2 * value.spread > cell.printed.unit else FEW_DIGITS


def _remark(cell: PrintedCell) -> Finding | None:
    value = cell.computed
    unusual = value.mostly_invalid or value.law is not None
    return cell.remark or (_weakness(value, cell) if unusual else None)


def _unrecovered(cell: PrintedCell, faults: Sequence[Violation]) -> tuple[str, Finding | None]:
    """A known procedure that gives the number clears it of being impossible, and no more."""
    known = next((reading for reading in cell.readings if reading.admits(cell.printed)), None)
    admitted = cell.computed.admits(cell.printed)
    if known and _founded(known):
        return "uncheckable", _weakness(known.value, cell)
    if known and (faults or cell.missed):
        return "differs", known.finding
    if firm := [fault for fault in faults if fault.firm]:
        return "impossible", firm[0].finding
    if admitted:
        return "uncheckable", _weakness(cell.computed, cell)
    if faults:
        return "differs", faults[0].finding
    if cell.unpublished or not cell.missed:
        return "uncheckable", cell.unpublished or (
            MOSTLY_INVALID if cell.computed.mostly_invalid else NO_VALUE
        )
    return "differs", _remark(cell)


def judge(cell: PrintedCell) -> Judgement:
    value, printed = cell.computed, cell.printed
    cause, reading = _explanation(cell)
    faults = [found for found in cell.breaches if cell in _blamed(found)]
    agrees = value.agrees(printed) and not (value.simulated and any(f.firm for f in faults))
    # To the last digit is more than within the Monte Carlo error.
    outranked = (
        reading and not reading.value.simulated and (cause is MISPRINT or not reading.replay)
    )
    finding: Finding | None
    if cell.given and not cell.missed:
        verdict, finding = "uncheckable", GIVEN
    elif agrees and value.matches(printed) and not (value.simulated and outranked):
        coarse = printed.scaled and 0 < abs(value.value) <= 2 * printed.unit
        verdict, finding = "match", FEW_DIGITS if coarse else None
    elif agrees and not outranked:
        verdict, finding = "within_mc_error", None if value.law is None else HEAVY_TAIL
    elif cause:
        verdict, finding = "explained", cause
    else:
        verdict, finding = _unrecovered(cell, faults)
    shown = [own for own in cell.readings if own.replay and own.accepted]
    shown += [own for own in cell.readings if own.value.agrees(printed)]
    shown += [own for own in cell.readings if own.accepted and own.value.sound and _founded(own)]
    return Judgement(cell, verdict, finding, shown[0].value.value if shown else math.nan)


def counts(judgements: Iterable[Judgement]) -> dict[str, int]:
    found = Counter(judgement.verdict for judgement in judgements)
    return {verdict: found[verdict] for verdict in VERDICTS}


def chance(judgements: Iterable[Judgement]) -> str:
    """Whether the misses of one table exceed what chance would give."""
    return misses([judgement.cell for judgement in judgements]).note
