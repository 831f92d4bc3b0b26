"""Tables 1 to 4."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import digamma

from lifebayes.auditing.cells import Explanation, Finding, PrintedCell, PrintedTable
from lifebayes.auditing.evidence import check_explanations
from lifebayes.auditing.simulations import Simulation
from lifebayes.auditing.studies.audit_simulation import attach_values, check_identities
from lifebayes.auditing.studies.cell_map import CellMap, Result
from lifebayes.auditing.studies.explanations import other_measures
from lifebayes.auditing.values import Value
from lifebayes.papers.paper import Paper, fit, known

_DEFINED = {"mre": "relative_bias"}  # by the paper's formulas, which have no absolute value
_PRINTED = {"bias": "mae"}
_LOSSES = {"self": "self", "plf": "plf", "elf": "entropy"}
_STOPPING = 0.05  # of a standard error: what an optimiser's stopping rule may leave in a replay

SINGLE_NUMBER = Finding(
    "sample_is_the_number_3",
    "Table 4 is not a simulation. Its estimates are those of the Jeffreys-type prior when the sum "
    "of y^(2 alpha) over the sample is 3^(2 alpha), while n stays 25 to 150.",
    inferred="the number 3",
    inputs="Table 1's mean MLE of alpha",
)
RISK_ELSEWHERE = Finding(
    "risk_of_another_estimate",
    "On that same input, each risk in Table 4 is the expected loss of Table 1's mean MLE of theta, "
    "not of the Bayes estimate. The entropy risk also omits (log B)/2 and -1, which makes some "
    "negative.",
    inferred="the number 3, and the point at which the risk is taken",
    inputs="Table 1's mean MLEs",
)


def _result(simulation: Simulation, cell: PrintedCell, measures: Mapping[str, str]) -> Result:
    labels = {key: cell[key] for key in ("method", "n", "target")}
    return Result.of(simulation.row(**labels, measure=cell["stat"]), measures.get(cell["stat"]))


def _classical(paper: Paper) -> None:
    cells = paper.sheet.where(table=(1, 2, 3))
    replayed: dict[PrintedCell, Value] = {}
    for table in "123":
        fresh, again = paper.study(f"table{table}"), paper.study(f"table{table}_replay")
        own = cells.where(table=table)
        claims = attach_values(fresh, {cell: _result(fresh, cell, _DEFINED) for cell in own})
        other_measures(claims)
        check_identities(claims)
        rerun = CellMap(again, {cell: _result(again, cell, _PRINTED) for cell in own})
        replayed |= {cell: rerun.value(result) for cell, result in rerun.results.items()}
        paper.tabulate(f"table{table}_ranks", fresh, f"table{table}", 1)
        paper.draw_mse(f"mse{table}", f"Table {table}", fresh)
    close = sum(abs(value.value - c.printed.value) <= 6e-5 for c, value in replayed.items())
    replay = Finding(
        "replay",
        f"With R's random numbers after set.seed(0), and new samples for each method, {close} of "
        f"the {len(replayed)} cells of Tables 1-3 come back to within 6e-5.",
        inferred="the seed and the order of the loops",
    )
    for cell, value in replayed.items() if close > len(replayed) / 2 else ():
        passed = abs(value.value - cell.printed.value) <= _STOPPING * value.mcse
        cell.readings.append(Explanation(replay, Value(value.value), (), True, True, passed))
    _conclude(paper, cells)


def _conclude(paper: Paper, cells: PrintedTable) -> None:
    groups = cells.where(stat="mse").groups("table", "n", "target")
    printed = [min(group, key=lambda c: c.printed.value)["method"] for group in groups]
    computed = [min(group, key=lambda c: c.computed.value)["method"] for group in groups]
    paper.conclusions.append(
        "The paper finds the least MSE mostly with maximum product of spacings. That method has it "
        f"in {printed.count('mpse')} of the {len(groups)} printed comparisons and in "
        f"{computed.count('mpse')} of ours, where all methods see the same samples; the MLE has it "
        f"in {computed.count('mle')} of ours. The rank tables mark the ties."
    )


def _published_row(
    row: PrintedTable, mean_alpha: PrintedCell, mean_theta: PrintedCell
) -> dict[PrintedCell, Explanation]:
    """The posterior from a sample whose statistic is 3^(2 alpha), and the expected losses of d."""
    alpha, d, readings = mean_alpha.printed, mean_theta.printed.value, {}
    if not (0.01 < alpha.value < 100 and d > 0):
        return {}
    if not row["c"]:
        mle = math.sqrt(3 ** (2 * alpha.value) / (2 * int(row["n"])))
        return {row.one(): Explanation(SINGLE_NUMBER, Value(mle), [mean_alpha])}
    n, c = int(row["n"]), float(row["c"])
    sample = np.full(n, 3 / n ** (1 / (2 * alpha.value)))
    prior = {"theta": f"extended_jeffreys({c})"}
    found = fit(
        sample,
        "prd",
        fix={"alpha": alpha.value},
        method="exact",
        prior=prior,
        loss=[*_LOSSES.values()],
    )
    estimates = {name: known(found["theta", loss].estimate) for name, loss in _LOSSES.items()}
    squared = estimates["plf"] ** 2 - 2 * d * estimates["self"] + d**2
    entropy = d / estimates["elf"] - math.log(d) - float(digamma(n + c - 0.5)) / 2
    risks: dict[str, float] = {
        "self": float(row["c1"]) * squared,
        "plf": squared / d,
        "elf": float(row["c2"]) * entropy,
    }
    for cell in row.where(stat="estimate"):
        value = estimates[cell["estimator"]]  # proportional to 3^alpha, and alpha is rounded
        slack = value * math.log(3) * alpha.unit / 2
        readings[cell] = Explanation(SINGLE_NUMBER, Value(value, slack=slack), [mean_alpha])
    for cell in row.where(stat="risk"):
        risk = Value(risks[cell["estimator"]])
        readings[cell] = Explanation(RISK_ELSEWHERE, risk, [mean_alpha, mean_theta])
    return readings


def _bayes(paper: Paper) -> None:
    simulation, cells = paper.study("table4"), paper.sheet.where(table=4)
    readings: dict[PrintedCell, Explanation] = {}
    for row in cells.groups("row"):
        means = paper.sheet.where(table=1, method="mle", n=row["n"], stat="mean")
        readings |= _published_row(row, means.one(target="alpha"), means.one(target="theta"))
        if not row["c"]:
            cell = row.one()
            cell.computed = simulation.value(
                simulation.row(n=row["n"], method="mle", measure="mean")
            )
            continue
        for cell in row:
            risk, loss = cell["stat"] == "risk", _LOSSES[cell["estimator"]]
            weight = {"self": row["c1"], "plf": "1", "entropy": row["c2"]}[loss] if risk else "1"
            labels = {"n": row["n"], "prior": f"jeffreys c={row['c']}", "loss": loss}
            found = simulation.row(**labels, measure="posterior_risk" if risk else "mean")
            cell.computed = simulation.value(found).times(float(weight))
    check_explanations(readings, cells.groups("row"))
    paper.tabulate("table4_both_priors", simulation, "table4")
    estimates = cells.where(stat="estimate")
    printed, computed = [c.printed.value for c in estimates], [c.computed.value for c in estimates]
    paper.conventions.append("In Table 4 the SELF and entropy risks carry the factors c1 and c2.")
    paper.conclusions.append(
        "Table 4 says nothing about the Bayes estimators. It prints estimates from "
        f"{max(printed):.3f} down to {min(printed):.3f} for a true theta of 0.25; the simulation "
        f"that it describes gives {min(computed):.3f} to {max(computed):.3f}."
    )


def reproduce(paper: Paper) -> None:
    _classical(paper)
    _bayes(paper)
