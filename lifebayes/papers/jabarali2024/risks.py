"""How the paper forms its posterior risks, both in the simulation and for the Kevlar data."""

from lifebayes.auditing import identities
from lifebayes.auditing.cells import Finding, PrintedCell, PrintedTable

# The formulas are right for one sample. The cause is still an error, because they are applied to
# estimates that are averages, or that come from an incorrect approximation.
FROM_ESTIMATES = Finding(
    "risk_from_printed_estimates",
    "Each risk is computed from the rounded estimates of its row, and so inherits their errors. It "
    "is PLF^2 - SELF^2 under SELF, 2 (PLF - SELF) under PLF, and m (SELF - LINEX) under LINEX.",
    inputs="the estimates of the same row",
    cause="error",
)


def loss_of(cell: PrintedCell) -> str:
    """Return the library's name for a cell's loss."""
    return f"linex({cell['m']})" if cell["m"] else cell["loss"]


def check_risks(cells: PrintedTable, *, one_sample: bool) -> None:
    """Compare the risks of one parameter in one setting with the estimates beside them.

    For a single sample the formulas are identities. For averages they need not hold exactly.
    """
    estimates = {loss_of(cell): cell for cell in cells.where(stat="estimate")}
    risks = {loss_of(cell): cell for cell in cells.where(stat="risk")}
    for cell, formula, inputs in identities.risk_formulas(estimates, risks):
        implied = formula(*(one.printed.value for one in inputs))
        cell.add_explanation(FROM_ESTIMATES, implied, *inputs)
        contradiction = Finding(
            identities.RISKS.name,
            f"The rule that gives the paper's other risks gives {implied:.4f} from the estimates "
            f"beside this one, and {cell.printed.text} is printed.",
            inputs="the estimates of the same row",
            cause="misprint",
        )
        identities.check_equal(contradiction, cell, formula, *inputs, firm=one_sample)
