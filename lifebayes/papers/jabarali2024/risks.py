"""How the paper forms a posterior risk, in its simulation and on its data."""

from lifebayes.auditing import identities
from lifebayes.auditing.cells import Finding, PrintedCell, PrintedTable

FROM_ESTIMATES = Finding(
    "risk_from_printed_estimates",
    "Each risk is arithmetic on the rounded estimates: PLF^2 - SELF^2 under SELF, 2 (PLF - SELF) "
    "under PLF, and m (SELF - LINEX) under LINEX.",
    inputs="the estimates of the same row",
)


def loss_of(cell: PrintedCell) -> str:
    return f"linex({cell['m']})" if cell["m"] else cell["loss"]


def read_risks(cells: PrintedTable, *, one_sample: bool) -> None:
    """For the Bayes cells of one target in one setting."""
    estimates, risks = ({loss_of(c): c for c in cells.where(stat=s)} for s in ("estimate", "risk"))
    for cell, formula, inputs in identities.risk_formulas(estimates, risks):
        cell.read_as(FROM_ESTIMATES, formula(*(one.printed.value for one in inputs)), *inputs)
        identities.equal(identities.RISKS, cell, formula, *inputs, firm=one_sample)
