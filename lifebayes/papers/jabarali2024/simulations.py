"""Tables 2 to 6."""

import numpy as np

from lifebayes.auditing.cells import Explanation, Finding, PrintedCell, PrintedTable
from lifebayes.auditing.evidence import check_explanations
from lifebayes.auditing.simulations import Simulation, averaged
from lifebayes.auditing.studies.audit_simulation import attach_values
from lifebayes.auditing.studies.cell_map import CellMap, Result
from lifebayes.auditing.studies.failed_replicates import kept_value
from lifebayes.auditing.studies.reruns import local_search, try_reruns
from lifebayes.bayes.bayes_rule import bayes_estimates
from lifebayes.bayes.posterior.base import ExpectationRequest, ExpectationResult, Method, Posterior
from lifebayes.bayes.posterior.lindley import expand
from lifebayes.inference.batch import BatchFit, SearchCache
from lifebayes.numerics.arrays import Array
from lifebayes.papers.jabarali2024.risks import loss_of, read_risks
from lifebayes.papers.paper import Paper
from lifebayes.simulation.replicates import draw

_BAYES = (3, 4, 5, 6)
_SETTING = ("theta", "lambda", "n")

UNKNOWN_START = Finding(
    "start_unknown",
    "At a true lambda of 0.5 the cell agrees neither with the global maximum nor with a search "
    "from the true values. We suspect other starting values, and have not identified them. "
    "Plain Newton steps, the simplex, a bound at lambda = 0 and other starts do not give the rows.",
)
FIXED_POINT = Finding(
    "lindley_at_the_mean_mle",
    "The estimates of Tables 3-6 are not averages of Bayes estimators. Each is Lindley's formula "
    "without cross terms, expanded for every sample about one fixed point, the mean MLE. So they "
    "leave out the MLE's own sampling variation.",
    inputs="Table 2's mean MLEs",
)


def _setting(cells: PrintedCell | PrintedTable) -> dict[str, str]:
    return {"true_theta": cells["theta"], "true_lambda": cells["lambda"], "n": cells["n"]}


def _result(study: Simulation, cell: PrintedCell) -> Result:
    measure = {"estimate": "mean", "mse": "mse", "risk": "posterior_risk"}[cell["stat"]]
    own = {"method": "exact", "loss": loss_of(cell)} if cell["loss"] else {"method": "mle"}
    return Result.of(study.row(**_setting(cell), **own, target=cell["target"], measure=measure))


def _published_bayes(
    simulation: Simulation, cells: PrintedTable, mean_mle: PrintedTable
) -> dict[PrintedCell, Explanation]:
    design, cell = simulation.results.design, simulation.rows(**_setting(cells))[0].cell
    scenario, sample = cell.scenario, draw(design, cell, range(design.replicates))
    point = np.array(
        [[mean_mle.value(target=name)] * sample.n_replicates for name in scenario.model.names]
    )

    def at_the_mean(problem: Posterior, question: ExpectationRequest) -> ExpectationResult:
        return expand(problem, question, point, diagonal=True)

    def unprobed(
        problem: Posterior, method: Method, question: ExpectationRequest
    ) -> tuple[ExpectationResult, Array]:
        """The paper applies its formula without asking whether an expectation exists."""
        return method(problem, question), ~question.proper

    batch = BatchFit(SearchCache(scenario.model, sample), sample)
    problem = batch.problem(scenario.priors["flat"], np.random.default_rng(0))
    outcomes = bayes_estimates(
        problem, at_the_mean, scenario.targets, design.losses, ask=unprobed
    ).outcomes
    return {
        printed: Explanation(FIXED_POINT, averaged(values, design.replicates), mean_mle.cells)
        for printed in cells.where(stat="estimate")
        for values in [outcomes[printed["target"], loss_of(printed)].estimate]
    }


def _at_each_mle(claims: CellMap, readings: dict[PrintedCell, Explanation]) -> str:
    """The procedure that the paper describes, against the one that gives its numbers."""
    described = 0
    for cell in readings:
        own = claims.results[cell]
        own = own._replace(estimator=("lindley_diagonal", *own.estimator[1:]))
        described += kept_value(claims.draws(own), own).admits(cell.printed)
    fixed = sum(reading.admits(cell.printed) for cell, reading in readings.items())
    return (
        "The paper describes Lindley's formula without cross terms at each sample's own MLE; the "
        f"tables of three methods give that too. It fits {described} of the {len(readings)} "
        f"estimates of Tables 3-6, and the same formula at the printed mean MLE fits {fixed}."
    )


def _conclude(paper: Paper, simulation: Simulation) -> None:
    edge = paper.sheet.where(table=2, target="lambda", stat="estimate", **{"lambda": 1})
    printed, computed = [c.printed.value for c in edge], [c.computed.value for c in edge]
    lost = [
        r.value
        for r in simulation.rows(method="lindley", loss="self", target="lambda", measure="failed")
    ]
    paper.conclusions += [
        f"At a true lambda of 1 the paper's mean MLEs are {min(printed):.2f} to "
        f"{max(printed):.2f}. Those of the global maximum are {min(computed):.2f} to "
        f"{max(computed):.2f}: lambda = 1 is not identified.",
        "At each sample's own MLE, the full Lindley approximation gives no valid estimate of "
        f"lambda in {min(lost):.0%} to {max(lost):.0%} of the samples, depending on the setting. "
        "The MLE lies on an edge, or the variance comes out negative.",
        "The paper prefers LINEX for its least posterior risk. Risks under different losses have "
        "different units, so they cannot rank the losses; the MSE figure compares like with like.",
    ]


def reproduce(paper: Paper) -> None:
    mle, bayes = paper.sheet.where(table=2), paper.sheet.where(table=_BAYES)
    study = paper.study(*(f"table{k}" for k in (*_BAYES, 2)))
    classical, claims = (
        attach_values(study, {c: _result(study, c) for c in own}) for own in (mle, bayes)
    )
    try_reruns(classical, local_search(study.design))
    for cell in mle.where(**{"lambda": 0.5}):
        cell.remark = UNKNOWN_START
    readings: dict[PrintedCell, Explanation] = {}
    for cells in bayes.groups(*_SETTING):
        readings |= _published_bayes(study, cells, mle.where(stat="estimate", row=cells["row"]))
        for of_target in cells.groups("target"):
            read_risks(of_target, one_sample=False)
    check_explanations(readings, bayes.groups(*_SETTING))
    paper.conventions.append(_at_each_mle(claims, readings))
    for k in _BAYES:
        paper.tabulate(f"table{k}_exact_and_lindley", study, f"table{k}")
    paper.draw_mse("mse_mle", "The global MLE", study, method=["mle"])
    paper.draw_mse(
        "mse_bayes",
        "The exact posterior",
        study,
        method=["exact"],
        loss=["self", "linex(-1)", "linex(1)"],
    )
    _conclude(paper, study)
