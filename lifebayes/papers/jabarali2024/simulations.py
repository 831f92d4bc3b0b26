"""Tables 2 to 6: the simulated MLEs, and the Bayes estimates with their risks."""

from dataclasses import replace
from functools import partial

from lifebayes.auditing.cells import Explanation, Finding, PrintedCell, PrintedTable
from lifebayes.auditing.evidence import check_explanation, check_explanations
from lifebayes.auditing.simulations import Simulation, mean_value
from lifebayes.auditing.studies.audit_simulation import attach_values
from lifebayes.auditing.studies.cell_map import CellMap, Result
from lifebayes.auditing.studies.failed_replicates import kept_value
from lifebayes.auditing.studies.reruns import LOCAL
from lifebayes.auditing.values import Value
from lifebayes.auditing.verdicts import REPRODUCED, judge
from lifebayes.papers.jabarali2024 import as_published
from lifebayes.papers.jabarali2024.risks import FROM_ESTIMATES, check_risks, loss_of
from lifebayes.papers.procedure import Paper, count_explained_by
from lifebayes.report.table import Number, Table, decimals, plain_headings

_BAYES_TABLES = (3, 4, 5, 6)
_SETTING = ("theta", "lambda", "n")  # the labels that identify one simulated setting
# SciPy's L-BFGS-B takes one sample at a time, so this search has half the paper's replicates.
_SEARCH_REPLICATES = 500

FITTED_START = Finding(
    "fitted_starting_values",
    "At a true lambda of 0.5, the cells of Table 2 are averages of local maxima from L-BFGS-B, "
    "started at 0.8 times the true theta and at the true lambda plus 0.1. That start was picked "
    "from about 300, and is not the only one that fits. A further table gives the values for all "
    "32 cells.",
    inferred="the two starting values",
    cause="error",
    fitted=2,
    tried=300,
)
UNKNOWN_START = Finding(
    "start_unknown",
    "At a true lambda of 0.5, the cell agrees neither with the global maximum, nor with a local "
    "search from the true values, nor with one from the best start that we found.",
    cause="error",
)
FIXED_POINT = Finding(
    "lindley_at_the_mean_mle",
    "The estimates of Tables 3-6 are not averages of Bayes estimators. Each is Lindley's formula "
    "without cross terms, expanded for every sample about one fixed point, the mean MLE. So they "
    "leave out the sampling variation of the MLE.",
    inputs="Table 2's mean MLEs",
    cause="error",
)


def _setting(cells: PrintedTable) -> tuple[float, float, int]:
    return float(cells["theta"]), float(cells["lambda"]), int(cells["n"])


def _stated_result(study: Simulation, cell: PrintedCell) -> Result:
    """Identify the result of the correct study that a cell claims to be."""
    setting = {"true_theta": cell["theta"], "true_lambda": cell["lambda"], "n": cell["n"]}
    estimator = {"method": "exact", "loss": loss_of(cell)} if cell["loss"] else {"method": "mle"}
    measure = {"estimate": "mean", "mse": "mse", "risk": "posterior_risk"}[cell["stat"]]
    return Result.of(study.row(**setting, **estimator, target=cell["target"], measure=measure))


def _test_start_at_truth(claims: CellMap) -> None:
    """Test a search from the true values on the rows of Table 2 at a true lambda of 1.

    The rows at a negative lambda need no explanation, and this search does not give those at 0.5.
    The test allows for our having chosen one of the true values of lambda.
    """
    study = claims.simulation
    local = study.varied(methods=["mle"], start="truth", replicates=2 * study.count)
    finding = replace(LOCAL, tried=len({cell["lambda"] for cell in claims.results}))
    at_one = {cell: result for cell, result in claims.results.items() if cell["lambda"] == "1"}
    local_results = CellMap(local, at_one)
    check_explanation(finding, {cell: local_results.value(at_one[cell]) for cell in at_one})


def _values_from_fitted_start(
    paper: Paper, cells: PrintedTable, count: int
) -> dict[PrintedCell, Value]:
    """Simulate cells of Table 2 from the fitted start. `count` is the paper's replicates."""
    settings, values = cells.groups(*_SETTING), {}
    search = as_published.local_maxima_from_fitted_start
    calls = [partial(search, *_setting(setting), _SEARCH_REPLICATES) for setting in settings]
    for index, maxima in paper.workers.run(calls):
        for cell in settings[index]:
            estimates = maxima[:, ("theta", "lambda").index(cell["target"])]
            squared_errors = (estimates - float(cell[cell["target"]])) ** 2
            values[cell] = mean_value(squared_errors if cell["stat"] == "mse" else estimates, count)
    return {cell: values[cell] for cell in cells}


def _test_fitted_start(paper: Paper, cells: PrintedTable, count: int) -> None:
    """Test the fitted start on the rows that a search from the true values does not give."""
    values = _values_from_fitted_start(paper, cells, count)
    check_explanation(FITTED_START, values, [*cells.groups("theta"), *cells.groups("n")])
    rows = []
    for cell, value in values.items():
        agrees = value.admits(cell.printed)
        cell.remark = cell.remark or (FITTED_START.as_suspected() if agrees else UNKNOWN_START)
        numbers = decimals(value.value, 4), decimals(round(value.z(cell.printed), 1) + 0.0, 1)
        stub = [Number(cell["theta"]), Number(cell["n"]), cell["target"], cell["stat"]]
        rows.append([*stub, Number(cell.printed.text), *numbers])
    agreeing = sum(value.admits(cell.printed) for cell, value in values.items())
    note = (
        f"{agreeing} of the {len(values)} cells agree within three standard errors, from "
        f"{_SEARCH_REPLICATES} replicates. The start was picked from about {FITTED_START.tried}."
    )
    paper.tables["table2_other_start"] = Table(
        "Table 2 at a true lambda of 0.5, by L-BFGS-B from (0.8 theta, 0.6)",
        plain_headings("true theta", "n", "parameter", "measure", "printed", "computed", "z"),
        rows,
        4,
        [note],
    )


def _published_bayes(
    cells: PrintedTable, mean_mle: PrintedTable, replicates: int
) -> dict[PrintedCell, Explanation]:
    """Compute the estimates of one setting by Lindley's formula at its printed mean MLE."""
    samples = as_published.draw_samples(*_setting(cells), replicates)
    point = mean_mle.value(target="theta"), mean_mle.value(target="lambda")
    estimates = as_published.lindley_at_fixed_point(samples, *point)
    explanations = {}
    for cell in cells.where(stat="estimate"):
        average = mean_value(estimates[cell["target"]][loss_of(cell)], replicates)
        explanations[cell] = Explanation(FIXED_POINT, average, mean_mle.cells)
    return explanations


def _compare_with_described_method(
    claims: CellMap, explanations: dict[PrintedCell, Explanation]
) -> dict[str, int]:
    """Count the estimates that the described procedure gives, and those of the actual one."""
    described = 0
    for cell in explanations:
        result = claims.results[cell]
        result = result._replace(estimator=("lindley_diagonal", *result.estimator[1:]))
        described += kept_value(claims.draws(result), result).admits(cell.printed)
    fixed = sum(explanation.admits(cell.printed) for cell, explanation in explanations.items())
    return {
        "bayes_estimates": len(explanations),
        "agreeing_at_own_mle": described,
        "agreeing_at_mean_mle": fixed,
    }


def _add_facts(paper: Paper, study: Simulation) -> None:
    mle, bayes = paper.sheet.where(table=2), paper.sheet.where(table=_BAYES_TABLES)
    at_one = mle.where(target="lambda", stat="estimate", **{"lambda": 1})
    failures = study.rows(method="lindley", loss="self", target="lambda", measure="failed")
    paper.facts |= {
        "printed_means_at_one": [cell.printed.value for cell in at_one],
        "computed_means_at_one": [cell.computed.value for cell in at_one],
        "lindley_invalid": [row.value for row in failures],
        "fitted_start_is_established": count_explained_by(mle, FITTED_START.name) > 0,
        "bayes_cells": len(bayes.cells),
        "bayes_cells_following": count_explained_by(bayes, FIXED_POINT.name, FROM_ESTIMATES.name),
        "bayes_cells_reproduced": sum(judge(cell).verdict in REPRODUCED for cell in bayes),
    }


def reproduce(paper: Paper) -> None:
    mle, bayes = paper.sheet.where(table=2), paper.sheet.where(table=_BAYES_TABLES)
    study = paper.study(*(f"table{k}" for k in (*_BAYES_TABLES, 2)))
    mle_claims = attach_values(study, {cell: _stated_result(study, cell) for cell in mle})
    bayes_claims = attach_values(study, {cell: _stated_result(study, cell) for cell in bayes})
    _test_start_at_truth(mle_claims)
    _test_fitted_start(paper, mle.where(**{"lambda": 0.5}), study.count)

    explanations: dict[PrintedCell, Explanation] = {}
    for cells in bayes.groups(*_SETTING):
        mean_mle = mle.where(stat="estimate", row=cells["row"])
        explanations |= _published_bayes(cells, mean_mle, study.count)
        for of_parameter in cells.groups("target"):
            check_risks(of_parameter, one_sample=False)
    check_explanations(explanations, bayes.groups(*_SETTING))
    paper.facts |= _compare_with_described_method(bayes_claims, explanations)
    _add_facts(paper, study)
