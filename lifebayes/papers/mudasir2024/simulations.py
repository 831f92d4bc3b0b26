"""Tables 1 to 4: six classical estimators, and the Bayes estimators of theta."""

import math
from collections import Counter
from collections.abc import Mapping

from lifebayes.auditing.cells import Explanation, Finding, PrintedCell, PrintedTable
from lifebayes.auditing.evidence import check_explanations
from lifebayes.auditing.simulations import Simulation
from lifebayes.auditing.studies.audit_simulation import attach_values, check_identities
from lifebayes.auditing.studies.cell_map import CellMap, Result
from lifebayes.auditing.studies.explanations import try_other_measures
from lifebayes.auditing.values import Value
from lifebayes.papers.mudasir2024 import as_published
from lifebayes.papers.procedure import Paper

# The paper defines its bias and MRE without absolute values, but prints means of absolute values.
# These map its headings to our measures, where the two names differ.
_MEASURES_AS_DEFINED = {"mre": "relative_bias"}
_MEASURES_AS_PRINTED = {"bias": "mae"}
# With the paper's own random numbers, a cell may still differ from ours by this share of a Monte
# Carlo standard error, because optimisers stop at slightly different points.
_STOPPING_TOLERANCE = 0.05
_REPORTED_DISTANCE = 6e-5  # The finding counts the cells that come this close; it decides nothing.

SINGLE_NUMBER = Finding(
    "sample_is_the_number_3",
    "Table 4 is not a simulation. Its estimates are those of the Jeffreys-type prior when the sum "
    "of y^(2 alpha) over the sample is 3^(2 alpha), while n stays 25 to 150.",
    inferred="the number 3",
    inputs="Table 1's mean MLE of alpha",
    cause="error",
    fitted=1,
)
RISK_OF_THE_MLE = Finding(
    "risk_of_another_estimate",
    "With the number 3 in place of a sample, each risk in Table 4 is the expected loss of Table "
    "1's mean MLE of theta, not of the Bayes estimate. The entropy risk also omits (log B)/2 and "
    "-1, which makes some risks negative.",
    inferred="the number 3, and which estimate the risk is taken at",
    inputs="Table 1's mean MLEs",
    cause="error",
    fitted=1,
)


def _result(simulation: Simulation, cell: PrintedCell, measures: Mapping[str, str]) -> Result:
    labels = {key: cell[key] for key in ("method", "n", "target")}
    return Result.of(simulation.row(**labels, measure=cell["stat"]), measures.get(cell["stat"]))


def replayed_values(paper: Paper, table: str) -> dict[PrintedCell, Value]:
    """Compute one of Tables 1 to 3 from the random numbers that R gives after set.seed(0)."""
    replay, cells = paper.study(f"table{table}_replay"), paper.sheet.where(table=table)
    claims = CellMap(replay, {cell: _result(replay, cell, _MEASURES_AS_PRINTED) for cell in cells})
    return {cell: claims.value(result) for cell, result in claims.results.items()}


def _record_replay(values: Mapping[PrintedCell, Value]) -> None:
    distances = {cell: abs(value.value - cell.printed.value) for cell, value in values.items()}
    distant = [cell for cell, distance in distances.items() if distance > _REPORTED_DISTANCE]
    if len(distant) >= len(values) / 2:
        return  # These are not the paper's random numbers.
    exceptions = ", ".join(
        f"{cell.printed.text} against {values[cell].value:.5f} in Table {cell['table']}"
        for cell in distant
    )
    finding = Finding(
        "replay",
        "With R's random numbers after set.seed(0), and new samples for each method, "
        f"{len(values) - len(distant)} of the {len(values)} cells of Tables 1-3 are reproduced to "
        f"within {_REPORTED_DISTANCE:.5f}. The others appear to be misprints: {exceptions}.",
        inferred="the seed and the order of the loops",
        cause="convention",
        fitted=1,
    )
    for cell, value in values.items():
        passed = distances[cell] <= _STOPPING_TOLERANCE * value.mcse
        cell.explanations.append(
            Explanation(finding, Value(value.value), accepted=True, replay=True, passed=passed)
        )


def _classical_tables(paper: Paper) -> None:
    replayed: dict[PrintedCell, Value] = {}
    for table in "123":
        study, cells = paper.study(f"table{table}"), paper.sheet.where(table=table)
        claims = attach_values(
            study, {cell: _result(study, cell, _MEASURES_AS_DEFINED) for cell in cells}
        )
        try_other_measures(claims)
        check_identities(claims)
        replayed |= replayed_values(paper, table)
    _record_replay(replayed)
    groups = paper.sheet.where(table=(1, 2, 3), stat="mse").groups("table", "n", "target")
    printed = [min(group, key=lambda cell: cell.printed.value)["method"] for group in groups]
    computed = [min(group, key=lambda cell: cell.computed.value)["method"] for group in groups]
    paper.facts |= {
        "mse_comparisons": len(groups),
        "least_printed_mse": Counter(printed),
        "least_computed_mse": Counter(computed),
    }


def _risk_factor(cell: PrintedCell) -> float:
    """Return the constant by which the paper multiplies a loss in Table 4."""
    return float({"self": cell["c1"], "plf": "1", "elf": cell["c2"]}[cell["estimator"]])


def published_table4_row(
    row: PrintedTable, mean_alpha: PrintedCell, mean_theta: PrintedCell
) -> dict[PrintedCell, Explanation]:
    """Compute one row of Table 4 as the paper did, from Table 1's mean MLEs for the same n."""
    alpha, n = mean_alpha.printed, int(row["n"])
    if not row["c"]:  # the MLE, which has a row of its own in printed.csv
        mle = Value(as_published.mle_of_theta(alpha.value, n))
        return {row.one(): Explanation(SINGLE_NUMBER, mle, [mean_alpha])}
    estimates = as_published.bayes_estimates(alpha.value, n, float(row["c"]))
    losses = as_published.expected_losses(estimates, mean_theta.printed.value, n, float(row["c"]))
    explanations = {}
    for cell in row.where(stat="estimate"):
        # An estimate is proportional to 3^alpha, and alpha is rounded.
        estimate = estimates[cell["estimator"]]
        slack = estimate * math.log(as_published.SINGLE_OBSERVATION) * alpha.unit / 2
        explanations[cell] = Explanation(
            SINGLE_NUMBER, Value(estimate, input_error=slack), [mean_alpha]
        )
    for cell in row.where(stat="risk"):
        risk = Value(_risk_factor(cell) * losses[cell["estimator"]])
        explanations[cell] = Explanation(RISK_OF_THE_MLE, risk, [mean_alpha, mean_theta])
    return explanations


def _correct_table4_value(simulation: Simulation, cell: PrintedCell) -> Value:
    if not cell["c"]:
        return simulation.value(simulation.row(n=cell["n"], method="mle", measure="mean"))
    loss = as_published.LOSSES[cell["estimator"]]
    labels = {"n": cell["n"], "prior": f"jeffreys c={cell['c']}", "loss": loss}
    if cell["stat"] == "risk":
        risk = simulation.value(simulation.row(**labels, measure="posterior_risk"))
        return risk.times(_risk_factor(cell))
    return simulation.value(simulation.row(**labels, measure="mean"))


def _bayes_table(paper: Paper) -> None:
    simulation, cells = paper.study("table4"), paper.sheet.where(table=4)
    for cell in cells:
        cell.computed = _correct_table4_value(simulation, cell)
    explanations: dict[PrintedCell, Explanation] = {}
    for row in cells.groups("row"):
        means = paper.sheet.where(table=1, method="mle", n=row["n"], stat="mean").by("target")
        explanations |= published_table4_row(row, means["alpha"], means["theta"])
    check_explanations(explanations, cells.groups("row"))
    paper.facts |= {
        "table4_printed": [cell.printed.value for cell in cells.where(stat="estimate")],
        "table4_computed": [cell.computed.value for cell in cells.where(stat="estimate")],
    }


def reproduce(paper: Paper) -> None:
    _classical_tables(paper)
    _bayes_table(paper)
