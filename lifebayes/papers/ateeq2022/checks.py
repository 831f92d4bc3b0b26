"""Helpers that relate the paper's printed cells to the results of its procedure."""

from collections.abc import Mapping

from lifebayes.auditing import identities
from lifebayes.auditing.cells import (
    Explanation,
    Finding,
    PrintedCell,
    PrintedTable,
    record_violation,
)


def entry_key(cell: PrintedCell) -> tuple[str, str, str]:
    """Return the key under which `as_published` gives this cell's value."""
    return cell["target"], cell["loss"], cell["stat"]


def _describe(cell: PrintedCell) -> str:
    place = f"n = {cell['n']}" if cell["n"] else "the inferred data"
    estimator = cell["loss"].upper() or "MLE"
    return f"the {estimator} {cell['stat']} of {cell['target']} for {place}"


def check_order(table: PrintedTable) -> None:
    """Check that the unexplained Bayes estimates of each row increase in the order of the losses.

    Only an exact posterior must keep that order, so a violation does not make a cell impossible.
    A cell that has been recorded as a mismatch, or with a suspected cause, is left out.
    """
    estimates = table.where(method=("lindley", "tk"), stat="estimate")
    for row in estimates.groups("table", "n", "target", "method"):
        by_loss = {cell["loss"]: cell for cell in row if cell.unexplained and not cell.violations}
        identities.check_order(by_loss, exact=False)


def record_suspected(explanations: Mapping[PrintedCell, Explanation]) -> None:
    """Record a procedure as suspected where it gives a cell, but has not been established."""
    for cell, explanation in explanations.items():
        if cell.unexplained and explanation.admits(cell.printed):
            record_violation(explanation.finding.as_suspected(), [cell], firm=False)


def record_mismatches(explanations: Mapping[PrintedCell, Explanation]) -> None:
    """Record, with both numbers, each cell that the paper's own procedure does not give."""
    misses = {cell: one.value for cell, one in explanations.items() if not one.admits(cell.printed)}
    if not misses:
        return
    comparisons = "; ".join(
        f"{cell.printed.text} against {value.value:.4f} for {_describe(cell)}"
        for cell, value in misses.items()
    )
    finding = Finding(
        "differs_from_published_procedure",
        "The procedure that gives the neighbouring cells does not give this one. Several differ "
        "in one digit or in the place of the decimal point, and we do not know why. The printed "
        f"and the computed numbers are {comparisons}.",
        cause="misprint",
    )
    for cell in misses:
        record_violation(finding, [cell], firm=False)
