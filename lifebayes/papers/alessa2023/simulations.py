"""Tables 1 and 2: the MSEs of the MLE and of the Bayes estimators, with sigma known."""

from lifebayes.auditing.cells import Finding, PrintedCell
from lifebayes.auditing.evidence import check_explanation
from lifebayes.auditing.simulations import Simulation
from lifebayes.auditing.values import Value
from lifebayes.auditing.verdicts import REPRODUCED, judge
from lifebayes.papers.procedure import Paper

# The constant c of the weighted LINEX loss, as stated and as fitted to the printed cells.
_STATED_C, _FITTED_C = 2, 3

C_IS_THREE = Finding(
    "c_is_3",
    "The weighted LINEX columns are those of c = 3. The paper states c = 2.",
    inferred="c = 3",
    cause="error",
    fitted=1,
)


def loss_of(cell: PrintedCell, c: float) -> str:
    """Return the library's name for a cell's loss, where c is the weighted LINEX constant."""
    arguments = {"linex": f"({cell['delta']})", "wlinex": f"({cell['delta']}, {c})"}
    return cell["loss"] + arguments.get(cell["loss"], "")


def _mse(simulation: Simulation, cell: PrintedCell, c: float) -> Value:
    setting = {"true_rho": cell["rho"], "true_sigma": cell["sigma"], "n": cell["k"]}
    estimator = {"loss": loss_of(cell, c)} if cell["loss"] else {"method": "mle"}
    target = "rho" if cell["target"] == "rho" else f"reliability({cell['t']})"
    return simulation.value(simulation.row(**setting, **estimator, target=target, measure="mse"))


def reproduce(paper: Paper) -> None:
    cells = paper.sheet.where(table=(1, 2))
    simulation = paper.study("table1", "table2", "table1_c3", "table2_c3")
    for cell in cells:
        cell.computed = _mse(simulation, cell, _STATED_C)
    weighted = cells.where(loss="wlinex")
    with_fitted_c = {cell: _mse(simulation, cell, _FITTED_C) for cell in weighted}
    check_explanation(C_IS_THREE, with_fitted_c, weighted.groups("table"))
    rows = cells.groups("table", "row")
    wins = sum(min(row, key=lambda cell: cell.computed.value)["loss"] == "wlinex" for row in rows)
    paper.facts |= {"simulated_rows": len(rows), "weighted_linex_has_least_mse": wins}
    for table in cells.groups("table"):
        exceptions = sum(judge(cell).verdict not in REPRODUCED for cell in table)
        paper.facts[f"table{table['table']}_exceptions"] = exceptions
