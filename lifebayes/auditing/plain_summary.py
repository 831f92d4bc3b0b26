"""The paragraph with which an audit opens, written so that a referee can quote it in a review.

It uses none of the names of verdicts or findings. Every statement against the table has a numerical
example, and a cause that is only suspected is said to be so.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

from lifebayes.auditing.cell_text import implied_text, printed_text
from lifebayes.auditing.cells import SUSPECTED, PrintedCell
from lifebayes.auditing.fits.audit_fits import (
    NO_PRIOR,
    NOT_THE_OPTIMUM,
    NUMERICAL_HESSIAN,
    UNKNOWN_PARAMETERIZATION,
)
from lifebayes.auditing.fits.bayes_estimates import NO_ESTIMATE, NOT_ONE_SAMPLE, POSTERIOR_SAMPLE
from lifebayes.auditing.fits.quantities import NAIVE, QUANTITY_NAMES
from lifebayes.auditing.fits.rows import ROUNDED, STOPPED_SHORT
from lifebayes.auditing.measure_names import measure_name
from lifebayes.auditing.summary import (
    category_of,
    cells_by_finding,
    comparisons,
    misses_are_chance,
)
from lifebayes.auditing.verdicts import AGREEING, DEPENDS_ON_OPTIMISER, NOISE, PADDED, Judgement
from lifebayes.errors import pluralize
from lifebayes.report.labels import label_heading

# What is said of the numbers in each group of categories: for one number, and for several.
_OUTCOMES = {
    (*AGREEING, "convention"): ("is reproduced", "are reproduced"),
    ("misprint", "error"): (
        "is reproduced only with a misprint or an error",
        "are reproduced only with a misprint or an error",
    ),
    ("impossible",): ("is impossible", "are impossible"),
    ("differs",): ("differs from our result", "differ from our results"),
    ("uncheckable",): ("cannot be checked", "cannot be checked"),
}
# Each completes "... cannot be checked, because". Any other finding is quoted in full.
_REASONS_NOT_CHECKED = {
    DEPENDS_ON_OPTIMISER.name: (
        "in some replicates the estimate does not exist or is extreme, so that the average depends "
        "on the optimiser and on how its failures were treated"
    ),
    NOISE.name: "the Monte Carlo error is so large that half or twice the value would agree too",
    NO_ESTIMATE: "under this prior and loss the Bayes estimate does not exist or is not computable",
    NO_PRIOR.name: "a Bayes estimate depends on the prior and the loss, which we were not given",
    UNKNOWN_PARAMETERIZATION.name: "we did not recognise the parameterisation",
}
# These conventions change only the last digits of a number, so a review need not mention them.
_MINOR_CONVENTIONS = (PADDED, ROUNDED, STOPPED_SHORT, NUMERICAL_HESSIAN)
# A range that reaches this many times the printed number has no upper end in practice.
_UNBOUNDED_RATIO = 100


def in_a_list(phrases: Sequence[str]) -> str:
    """Join phrases as in "a, b and c"."""
    return f"{', '.join(phrases[:-1])} and {phrases[-1]}" if phrases[1:] else phrases[0]


def _counts(judgements: Sequence[Judgement]) -> str:
    clauses = []
    for categories, (singular, plural) in _OUTCOMES.items():
        count = sum(category_of(judgement) in categories for judgement in judgements)
        if count:
            clauses.append(f"{count:,} {singular if count == 1 else plural}")
    if len(clauses) == 1 and len(judgements) > 2 and judgements[0].verdict != "uncheckable":
        number, outcome = clauses[0].split(" ", 1)
        return f"All {number} printed numbers {outcome}."
    return f"Of {pluralize(len(judgements), 'printed number')}, {in_a_list(clauses)}."


def _describe(cell: PrintedCell, table: Sequence[Judgement]) -> str:
    """Name a cell in words, such as "the MSE of shape (n=30)", without labels that all share."""
    if cell["measure"]:
        measure = measure_name(cell["measure"])
        target = cell.symbol or cell["target"]
        name = f"the {measure} of {target}" if target else f"the {measure}"
    else:
        quantity = QUANTITY_NAMES.get(cell["quantity"], cell["quantity"])
        parameter = cell.symbol or quantity.removeprefix("se(").removesuffix(")")
        if quantity.startswith("se("):
            quantity = f"the standard error of {parameter}"
        elif cell.heading and cell["quantity"] not in QUANTITY_NAMES:  # an exact property
            quantity = f"the value under {cell.heading}"
        elif cell["quantity"] not in QUANTITY_NAMES and not quantity.startswith("p_value"):
            quantity = f"the estimate of {cell.symbol or quantity}"
        name = f"{quantity} for {cell['distribution']}"
        if cell.estimator:
            has_others = any(other.cell.estimator != cell.estimator for other in table)
            return f"{name} by {cell.estimator}" if has_others else name
    details = [
        label_heading(dimension, label)
        for dimension, label in cell.labels.items()
        if label
        and dimension not in ("measure", "target", "quantity", "distribution")
        and any(other.cell[dimension] != label for other in table)
    ]
    return f"{name} ({', '.join(details)})" if details else name


def _neighbour(cell: PrintedCell) -> str:
    """Name another cell of the same estimator or fit, as in "the bias of 0.12 beside it"."""
    name = QUANTITY_NAMES.get(cell["quantity"]) or f"the {measure_name(cell['measure'])}"
    return f"{name} of {printed_text(cell.printed)} beside it"


def _comparison_clauses(judgement: Judgement) -> list[str]:
    """Return the clauses of `comparisons`, with the bound or the contradicting number named."""
    cell, clauses = judgement.cell, comparisons(judgement, procedure="this explanation")
    violation = judgement.violation
    if violation is None:
        if judgement.verdict == "impossible" and cell.violations:
            return [f"{_neighbour(cell.violations[0].suspects[0])} contradicts it", *clauses]
        return clauses
    implied = implied_text(judgement)
    if violation.others:
        of_correct_value = [clause for clause in clauses if not clause.startswith("other printed")]
        return [f"{_neighbour(violation.others[0])} implies {implied}", *of_correct_value]
    if (violation.bound, violation.implied) == ("at least", 0):
        return ["no negative value can occur", *clauses[1:]]
    return clauses


def _example(group: Sequence[Judgement], table: Sequence[Judgement]) -> str:
    """Return a sentence that quotes the cell of a group with the largest absolute z-score.

    The result is empty if no cell has a value or a bound with which it can be compared.
    """

    def distance(judgement: Judgement) -> float:
        z = judgement.cell.computed.z(judgement.cell.printed)
        return 0 if math.isnan(z) else abs(z)

    worst = max(filter(comparisons, group), key=distance, default=None)
    if worst is None:
        return ""
    printed = worst.cell.printed
    example = (
        f" For example, {_describe(worst.cell, table)} is printed as {printed_text(printed)}, "
        f"where {', and '.join(_comparison_clauses(worst))}."
    )
    _, high = worst.cell.computed.ordinary_range(printed)
    if worst.verdict == "uncheckable" and high > _UNBOUNDED_RATIO * abs(printed.value):
        example += " With so wide a range, only a number that is too small could be detected."
    return example


def _suspicion(flagged: Sequence[Judgement]) -> Iterator[str]:
    """Yield the cause that is suspected, if it would account for most of the flagged cells."""
    remarks = Counter(judgement.cell.remark for judgement in flagged)
    for finding, count in remarks.items():
        if finding and finding.text.startswith(SUSPECTED) and 2 * count > len(flagged):
            yield (
                f"We suspect the following cause for {pluralize(count, 'number')}, but the "
                f"evidence does not establish it. {finding.text.removeprefix(SUSPECTED)}"
            )


def _conventions(explained: Sequence[Judgement], table: Sequence[Judgement]) -> Iterator[str]:
    """Yield a statement of each convention or assumption without which numbers would differ."""
    for finding, group in cells_by_finding(explained).items():
        if finding is NAIVE:  # A goodness-of-fit p-value ignores the estimation of the parameters.
            yield "The p-values take the estimated parameters as known, which makes them too large."
        elif finding not in _MINOR_CONVENTIONS:
            numbers = pluralize(len(group), "number") + _shared_subject(group, table)
            kind = "assumption" if finding is POSTERIOR_SAMPLE else "convention"
            yield f"We reproduced {numbers} only under the following {kind}. {finding.text}"


def _shared_subject(group: Sequence[Judgement], table: Sequence[Judgement]) -> str:
    """Name the measure or the model that a group shares, as in " (for the bias)", or return "".

    Nothing is named if the whole table shares it too.
    """
    for dimension in ("measure", "distribution"):
        label, *others = {judgement.cell[dimension] for judgement in group}
        if label and not others and any(one.cell[dimension] != label for one in table):
            subject = f"the {measure_name(label)}" if dimension == "measure" else label
            return f" (for {subject})"
    return ""


def _sentences(table: Sequence[Judgement]) -> Iterator[str]:
    def having(*categories: str) -> list[Judgement]:
        return [judgement for judgement in table if category_of(judgement) in categories]

    yield _counts(table)
    yield from _conventions(having("convention"), table)
    for finding, group in cells_by_finding(having("error", "misprint")).items():
        numbers = pluralize(len(group), "number")
        yield f"The following cause accounts for {numbers}. {finding.text}{_example(group, table)}"
    if impossible := having("impossible"):
        if example := _example(impossible, table):
            yield "An impossible number breaks a bound, or contradicts other numbers of the table."
            yield example.lstrip()
        else:  # There is no value to compare with, as for an infinite moment.
            cell, violated = impossible[0].cell, impossible[0].finding
            yield f"It is impossible that {_describe(cell, table)} is {printed_text(cell.printed)}."
            if violated:
                yield violated.text
    # Estimates in a parameterisation that we cannot identify have no correct value to quote. The
    # report's conclusions about the fits describe them instead.
    differing = [one for one in having("differs") if one.finding != UNKNOWN_PARAMETERIZATION]
    if contradictory := [one for one in differing if one.finding == NOT_ONE_SAMPLE]:
        yield NOT_ONE_SAMPLE.text + _example(contradictory, table)
        differing = [one for one in differing if one.finding != NOT_ONE_SAMPLE]
    if differing and misses_are_chance(table):
        yield (
            f"Monte Carlo error alone can account for {pluralize(len(differing), 'difference')} "
            "without a known cause in a table of this size." + _example(differing, table)
        )
    elif any(one.finding == NOT_THE_OPTIMUM for one in differing):
        yield "Some printed estimates are not the optimum." + _example(differing, table)
    elif differing:
        yield "We could establish no cause for the differences." + _example(differing, table)
    yield from _suspicion(having("impossible", "differs"))
    if uncheckable := cells_by_finding(having("uncheckable")):
        finding, group = max(uncheckable.items(), key=lambda item: len(item[1]))
        with_range = [judgement for judgement in group if judgement.cell.computed.alternatives]
        numbers = pluralize(len(having("uncheckable")), "number")
        if len(uncheckable) > 1 and {one.name for one in uncheckable} != {NO_ESTIMATE}:
            numbers = f"{len(group):,} of those {numbers}"
        numbers += _shared_subject(group, table)
        reason = f"for the following reason. {finding.text}"
        if finding.name in _REASONS_NOT_CHECKED:
            reason = f"because {_REASONS_NOT_CHECKED[finding.name]}."
        yield f"We could not check {numbers}, {reason}{_example(with_range, table)}"
        if finding != UNKNOWN_PARAMETERIZATION:  # The conclusions say that it may be a misprint.
            yield "A number that cannot be checked is no evidence against the table."


def plain_summary(table: Sequence[Judgement]) -> str:
    """Describe the verdicts on a table in a few sentences."""
    return " ".join(_sentences(table))
