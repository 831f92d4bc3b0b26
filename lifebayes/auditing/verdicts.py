"""The rules that turn the evidence on a printed cell into a verdict, for any paper.

A cell is one number of a published table. The rules compare it with a computed `Value` in three
ways, which `values.py` defines:

- The value `matches` the printed number if they differ by at most one unit in the last digit.
- It `admits` the number if it matches, or if the difference is within the Monte Carlo error. A cell
  has `missed` if it has a correct value, and that value does not admit it.
- It `agrees` with the number if it admits it, and the comparison is precise enough to confirm it.

A value has `alternatives` if it depends on the optimiser, and `draws` if its sampling distribution
was simulated because of a heavy tail. A `Violation` is a bound or identity that some cells break.
Its `suspects` are the cells most likely to be wrong, and it is `firm` if no data and no usual
approximation could produce it. `cells.py` defines the other attributes of cells and explanations.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from lifebayes.auditing.cells import CAUSES, Explanation, Finding, PrintedCell, Violation
from lifebayes.auditing.misprints import PADDING_ZERO, typo_between
from lifebayes.auditing.multiplicity import misses
from lifebayes.auditing.values import Value

VERDICTS = ("match", "within_mc_error", "explained", "impossible", "differs", "uncheckable")
AGREEING = ("match", "within_mc_error")
REPRODUCED = (*AGREEING, "explained")
FLAGGED = ("impossible", "differs")

# Of two cells that conflict, one that is this many standard errors from our simulation is blamed,
# if the other is nearer.
_DOUBTFUL_Z = 2

# These findings can apply to any table. Each has an identifier for audit.csv, and then the text
# that the report shows, which also defines it.
MISPRINT = Finding(
    "misprint",
    "The printed number differs from an exactly known value by one typographical error: a lost "
    "sign, a moved decimal point, or a digit too many or too few.",
    cause="misprint",
)
PADDED = Finding(
    "rounded_and_padded",
    "The value was rounded to one digit fewer than is printed, and a zero was appended.",
    cause="convention",
)
HEAVY_TAIL = Finding(
    "heavy_tail",
    "A few replicates dominate this mean, so it is compared with its simulated sampling "
    "distribution and not by a standard error. It cannot be checked where that distribution "
    "extends to half or twice the value.",
)
DEPENDS_ON_OPTIMISER = Finding(
    "depends_on_optimiser",
    "In some replicates the optimum does not exist or is very far from the true values, so the "
    "average depends on the optimiser, and no single value is correct. The printed number lies in "
    "the range that ordinary procedures give: a global or a local search, with or without an "
    "iteration limit and bounds, and with failures kept, dropped or redrawn.",
)
OUTSIDE_RANGE = Finding(
    "outside_ordinary_range",
    "The average depends on the optimiser here, but the printed number lies outside the range that "
    "ordinary procedures give: a global or a local search, with or without an iteration limit and "
    "bounds, and with failures kept, dropped or redrawn.",
)
NOISE = Finding(
    "lost_in_noise",
    "The printed number is compatible with ours. But with the paper's number of replicates the "
    "Monte Carlo error is so large that half or twice the value would be compatible too.",
)
FEW_DIGITS = Finding(
    "few_digits", "So few significant digits are printed that a match is weak evidence."
)
MOSTLY_INVALID = Finding(
    "mostly_invalid",
    "Fewer than half of the replicates give a valid number. Their average does not describe the "
    "design, so agreement with it is not counted.",
)
NO_VALUE = Finding("no_value", "The quantity does not exist here, so there is nothing to compare.")
GIVEN = Finding("input", "The number is an input of the calculation, not a result of it.")


@dataclass(frozen=True)
class Judgement:
    """The verdict on one cell, and the finding behind it.

    Attributes:
        as_published: The value by a procedure that is shown to give the printed numbers. It is NaN
            if there is no such procedure other than the correct one.
        cause: For an explained cell, one of `CAUSES`. It is empty for any other.
    """

    cell: PrintedCell
    verdict: str
    finding: Finding | None
    as_published: float
    cause: str = ""

    @property
    def violation(self) -> Violation | None:
        """A bound or identity that this cell violates, if it implies a value for the cell."""
        if self.verdict not in FLAGGED:
            return None
        candidates = [
            violation
            for violation in self.cell.violations
            if violation.suspects[0] is self.cell and not math.isnan(violation.implied)
        ]
        # Prefer the violation that gave the verdict its finding, since False sorts before True.
        return min(candidates, key=lambda one: one.finding != self.finding, default=None)


def _distance_from_simulation(cell: PrintedCell) -> float:
    """Return the number of standard errors between a cell and our simulation, or 0 if none."""
    z = cell.computed.z(cell.printed) if cell.computed.simulated else math.nan
    return 0 if math.isnan(z) else abs(z)


def _blamed_cells(violation: Violation) -> Sequence[PrintedCell]:
    """Return the cells at fault.

    By preference they are those that the computed values contradict, and next those that are
    clearly further from our simulation than the suspects are. If the cells depend on the optimiser,
    our simulation cannot tell which is wrong, so all those that it does not confirm are at fault.
    """
    suspects = [cell for cell in violation.suspects if not cell.computed.admits(cell.printed)]
    others = [cell for cell in violation.others if cell.missed]
    if suspects or others:
        return suspects or others
    involved = (*violation.suspects, *violation.others)
    if any(cell.computed.alternatives for cell in involved):
        unconfirmed = [cell for cell in involved if not cell.computed.agrees(cell.printed)]
        return unconfirmed or violation.suspects
    limit = max(_DOUBTFUL_Z, *map(_distance_from_simulation, violation.suspects))
    doubtful = [cell for cell in violation.others if _distance_from_simulation(cell) > limit]
    return doubtful or violation.suspects


def _inputs_are_reproduced(explanation: Explanation) -> bool:
    return all(judge(cell).verdict in REPRODUCED for cell in explanation.inputs)


def _typo(cell: PrintedCell, value: Value) -> Finding | None:
    description = typo_between(cell.printed, value)
    if description is None:
        return None
    return PADDED if description == PADDING_ZERO else MISPRINT


def _explain(cell: PrintedCell) -> tuple[Finding | None, Explanation | None]:
    """Return the finding that accounts for a cell, and the explanation that supplies the value.

    Both are None if nothing accounts for it. For a misprint of the correct value, only the
    explanation is None.

    The first of these that applies is chosen:

    1. An established explanation by which the cell holds another quantity than its heading names.
    2. An explanation that confirms the printed number, or that has passed a separate test.
    3. An established explanation that is compatible with the number, when the correct value is not.
    4. A typographical error in the value of an established explanation, or in the correct value.
    """
    candidates = [one for one in cell.explanations if _inputs_are_reproduced(one)]
    for explanation in candidates:
        if explanation.accepted and explanation.relabels and explanation.admits(cell.printed):
            return explanation.finding, explanation
    for explanation in candidates:
        if explanation.passed or explanation.value.agrees(cell.printed):
            return explanation.finding, explanation
    for explanation in candidates:
        # A value near zero cannot establish a cause, since twice the value would fit too. But once
        # other cells have established it, it accounts for a cell that rejects the correct value.
        value = explanation.value
        is_precise = not value.is_heavy_tailed and value.paper_mcse < abs(cell.computed.reported)
        fits = is_precise and value.usable and value.admits(cell.printed)
        if explanation.accepted and cell.missed and fits:
            return explanation.finding, explanation
    for explanation in candidates:
        typo = _typo(cell, explanation.value) if explanation.accepted else None
        if typo:
            return typo, explanation
    return _typo(cell, cell.computed), None


def _cause(finding: Finding, explanation: Explanation | None) -> str:
    """Return the most serious cause behind an explained cell.

    A number that is merely rounded from an erroneous one, for example, is still due to the error.
    """
    causes = [finding.cause]
    if explanation:
        causes.append(explanation.finding.cause)
        causes += filter(None, (judge(cell).cause for cell in explanation.inputs))
    return max(causes, key=CAUSES.index)


def _why_unconfirmed(value: Value, cell: PrintedCell) -> Finding:
    """Say why a value that is compatible with the printed number does not confirm it."""
    if value.alternatives:
        return cell.unpublished or DEPENDS_ON_OPTIMISER
    if value.mostly_invalid:
        return MOSTLY_INVALID
    if value.draws is not None:
        return HEAVY_TAIL
    # Rounding changes a number by at most half a unit in its last digit.
    monte_carlo_error_exceeds_rounding = 2 * value.paper_mcse > cell.printed.unit
    return NOISE if monte_carlo_error_exceeds_rounding else FEW_DIGITS


def _judge_unreproduced(
    cell: PrintedCell, violations: Sequence[Violation]
) -> tuple[str, Finding | None]:
    """Choose among impossible, differs and uncheckable, and return the verdict with its finding.

    Evidence against a cell comes first. So a cell that breaks a bound, or that misses a simulated
    value, is never uncheckable.
    """
    computed = cell.computed
    compatible = next((one for one in cell.explanations if one.admits(cell.printed)), None)
    if compatible and (violations or (cell.missed and computed.simulated)):
        # A known procedure may give the number, so it is not impossible, but it is not confirmed.
        return "differs", compatible.finding
    for violation in violations:
        if violation.firm:
            return "impossible", violation.finding
    if violations:
        return "differs", violations[0].finding
    if compatible and _inputs_are_reproduced(compatible):
        return "uncheckable", _why_unconfirmed(compatible.value, cell)
    if compatible and cell.missed:
        return "differs", compatible.finding  # Its inputs are in doubt.
    if computed.admits(cell.printed):
        return "uncheckable", _why_unconfirmed(computed, cell)
    if cell.unpublished and not (cell.missed and computed.simulated):
        return "uncheckable", cell.unpublished
    if not cell.missed:
        return "uncheckable", MOSTLY_INVALID if computed.mostly_invalid else NO_VALUE
    if cell.remark is None and computed.alternatives:
        return "differs", OUTSIDE_RANGE
    if cell.remark is None and (computed.mostly_invalid or computed.draws is not None):
        return "differs", _why_unconfirmed(computed, cell)
    return "differs", cell.remark


def _as_published(cell: PrintedCell) -> float:
    """Return the value by the paper's own procedure, even where it misses the printed number."""
    accepted = [one for one in cell.explanations if one.accepted]
    by_preference = [
        *(one for one in accepted if one.replay),
        *(one for one in cell.explanations if one.value.agrees(cell.printed)),
        *(one for one in accepted if one.value.usable and not one.value.alternatives),
    ]
    return by_preference[0].value.value if by_preference else math.nan


def judge(cell: PrintedCell) -> Judgement:
    """Give the verdict on a cell. docs/audit.md defines each verdict."""
    computed, printed = cell.computed, cell.printed
    as_published = _as_published(cell)
    violations = [one for one in cell.violations if cell in _blamed_cells(one)]
    if cell.given and not violations and not (cell.missed and cell.unexplained):
        return Judgement(cell, "uncheckable", cell.remark or GIVEN, as_published)

    finding, explanation = _explain(cell)
    # A number that cannot occur is not confirmed by lying within the Monte Carlo error.
    cannot_occur = computed.simulated and any(one.firm for one in violations)
    is_relabelled = explanation is not None and explanation.relabels
    agrees = computed.agrees(printed) and not (cannot_occur or is_relabelled)
    # Agreement with an exact explanation, to the last digit, is stronger evidence than agreement
    # within the Monte Carlo error. Running the correct method on the paper's own random numbers (a
    # `replay`) does not count as a different explanation.
    is_explained_exactly = (
        explanation is not None
        and not explanation.value.simulated
        and (finding in (MISPRINT, PADDED) or not explanation.replay)
    )
    if agrees and computed.matches(printed) and not (computed.simulated and is_explained_exactly):
        # A value of at most two units in the last printed digit matches almost any small number.
        # `scaled` is False if the exponent is illegible, so that the size of a unit is unknown.
        has_few_digits = printed.scaled and 0 < abs(computed.value) <= 2 * printed.unit
        return Judgement(cell, "match", FEW_DIGITS if has_few_digits else None, as_published)
    if agrees and not is_explained_exactly:
        remark = None if computed.draws is None else HEAVY_TAIL
        return Judgement(cell, "within_mc_error", remark, as_published)
    if finding:
        return Judgement(cell, "explained", finding, as_published, _cause(finding, explanation))
    return Judgement(cell, *_judge_unreproduced(cell, violations), as_published)


def counts(judgements: Iterable[Judgement]) -> dict[str, int]:
    """Count the cells with each verdict, in the order of `VERDICTS`."""
    counter = Counter(judgement.verdict for judgement in judgements)
    return {verdict: counter[verdict] for verdict in VERDICTS}


def multiplicity_note(judgements: Iterable[Judgement]) -> str:
    """Say whether the misses of one table exceed what chance would give."""
    return misses([judgement.cell for judgement in judgements]).note
