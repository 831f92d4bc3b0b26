"""Tables 1 and 2: the simulation as the paper states it, and as its numbers were computed.

Ateeq et al. (2022) simulate the inverse Rayleigh-exponential (IRE) distribution, whose CDF is
exp(-theta / (exp(lambda x) - 1)^2). Table 1 has the average estimates of theta and their risks, and
Table 2 those of lambda. The estimators are the MLE, and Bayes estimates under five losses by
Lindley's and by Tierney and Kadane's approximations. The losses named here are squared error
(SELF), quadratic (QLF) and modified type II (MIILF). Table 4 applies the same estimators to data.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

import lifebayes
from lifebayes.auditing import identities
from lifebayes.auditing.cells import Explanation, Finding, PrintedCell, PrintedTable
from lifebayes.auditing.simulations import Simulation, mean_value
from lifebayes.auditing.studies.audit_simulation import attach_values
from lifebayes.auditing.studies.cell_map import Result
from lifebayes.auditing.values import Value
from lifebayes.numerics.arrays import Array
from lifebayes.papers.ateeq2022 import as_published
from lifebayes.papers.ateeq2022.checks import entry_key
from lifebayes.papers.procedure import Paper

# The parameters at which the printed cells were simulated. Both were fitted to Tables 1 and 2.
SIMULATED_AT = {"theta": 0.6, "lambda": 1.0}
# The approximate values of the Tierney-Kadane estimates that the printed risks imply. Both were
# fitted. For example, a printed estimate of theta of 1.53 would have the risks of 0.53.
_IMPLIED_LEVELS = {"theta": 0.55, "lambda": 1.0}
# The risks whose formulas depend on the estimates themselves, and not only on their differences.
_LEVEL_DEPENDENT_LOSSES = ("self", "qlf", "miilf")
# These formulas are exact for one sample but hold only roughly for averages of 1,000, which are
# also rounded. So a risk may be off by this proportion, plus this absolute amount.
_RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE = 0.1, 0.0002
# About this many variants of the likelihood were tried on Table 4 before one was found to fit.
_LIKELIHOODS_TRIED = 11_000

MISSING_EXP = Finding(
    "likelihood_without_exp",
    "The last term of the log-likelihood has 1/(lambda x - 1)^2 in place of "
    "1/(exp(lambda x) - 1)^2, and the samples come from theta = 0.6, lambda = 1 instead of the "
    "stated 1.5 and 4.5. The resulting estimator is inconsistent: it rises with n, and passes the "
    "stated values near n = 1000. Its risk is the diagonal of the inverse observed information.",
    inferred="the form of the likelihood, theta = 0.6 and lambda = 1",
    cause="error",
    fitted=2,
    tried=_LIKELIHOODS_TRIED,
)
EXCHANGED_VARIANCES = Finding(
    "lindley_variances_exchanged",
    "Lindley's approximation is taken about the maximum of a likelihood that lacks an exponential, "
    "on samples from theta = 0.6, lambda = 1 instead of the stated 1.5 and 4.5, and with the "
    "variances of theta and lambda exchanged. Its third derivative in lambda "
    "has 2n/theta^3 in place of 2n/lambda^3 and lacks the terms in theta. The risk of theta under "
    "MIILF has E[theta^-2] in place of E[theta^2]. Negative risks are printed without their "
    "sign.",
    inferred="these changes to the formulas, and theta = 0.6 and lambda = 1",
    cause="error",
    fitted=2,
    tried=_LIKELIHOODS_TRIED,
)
OTHER_DESIGNS = Finding(
    "tierney_kadane_from_other_designs",
    "The Tierney-Kadane columns of Tables 1 and 2 may come from the procedure of Table 4, by "
    "Newton-Raphson from lambda = 1.23, on samples from (theta, lambda) = (3, 3) at n = 50, "
    "(1.5, 4) at n = 100 and 200, and (1.5, 5) beyond. In a separate calculation, which is not "
    "repeated here, that gave 122 of the 160 cells once the integer digits were changed as the "
    "risks imply. Thousands of designs were screened to find it, so the agreement shows little.",
    inferred="three pairs of parameters, the starting value, and the prior of Table 4",
    cause="error",
    fitted=9,
).as_suspected()


def _stated_result(simulation: Simulation, cell: PrintedCell) -> Result:
    """Identify a cell's result in the stated study. We take the MLE's "risk" to be its MSE."""
    labels = {key: cell[key] for key in ("n", "method", "loss", "target") if cell[key]}
    if cell["stat"] == "estimate":
        measure = "mean"
    elif cell["method"] == "mle":
        measure = "mse"
    else:
        measure = "posterior_risk"
    return Result.of(simulation.row(**labels, measure=measure))


def simulate_as_published(n: int, replicates: int) -> dict[tuple[str, str, str], Array]:
    """Return each MLE and Lindley entry for every one of the samples of size n."""
    population = lifebayes.distribution("ire", **SIMULATED_AT)
    results = []
    for times in population.rvs((replicates, n), random_state=n):
        mle = as_published.maximum_likelihood(times)
        results.append(as_published.mle_entries(mle) | as_published.lindley_entries(times, mle))
    return {key: np.array([entries[key] for entries in results]) for key in results[0]}


def _published_explanations(
    paper: Paper, cells: PrintedTable, replicates: int
) -> dict[PrintedCell, Explanation]:
    rows, explanations = cells.groups("n"), {}
    calls = [partial(simulate_as_published, int(row["n"]), replicates) for row in rows]
    by_row = dict(paper.workers.run(calls))
    for index, row in enumerate(rows):
        for cell in row:
            finding = EXCHANGED_VARIANCES if cell["loss"] else MISSING_EXP
            # The paper drops a minus sign after it has averaged.
            average = mean_value(by_row[index][entry_key(cell)], replicates).unsigned()
            explanations[cell] = Explanation(finding, average)
    return explanations


def _implied_risk(formula: Callable[..., float], estimates: list[float]) -> Value:
    risk = abs(formula(*estimates))
    return Value(risk, input_error=_RELATIVE_TOLERANCE * risk + _ABSOLUTE_TOLERANCE)


def _follows(cell: PrintedCell, risk: Value) -> bool:
    return abs(cell.printed.value - risk.value) <= risk.input_error


def check_integer_digits(cells: PrintedTable) -> tuple[int, int, int]:
    """Show that the Tierney-Kadane risks belong to estimates with other integer digits.

    Each estimate keeps its decimals and takes the integer part that brings it nearest to the
    implied level. Rows in which that changes nothing are left out. The result is the number of
    risks tested, the number that follow from the changed estimates, and the number that follow
    from the estimates as printed.
    """
    implied: dict[PrintedCell, tuple[Value, PrintedTable]] = {}
    as_printed = 0
    for row in cells.groups("table", "n"):
        estimates = row.where(stat="estimate")
        risks = row.where(stat="risk", loss=_LEVEL_DEPENDENT_LOSSES).by("loss")
        level = _IMPLIED_LEVELS[row["target"]]
        for cell, formula, inputs in identities.risk_formulas(estimates.by("loss"), risks):
            printed = [one.printed.value for one in inputs]
            changed = [value - round(value - level) for value in printed]
            if changed != printed:
                implied[cell] = _implied_risk(formula, changed), estimates
                as_printed += _follows(cell, _implied_risk(formula, printed))
    following = [cell for cell, (risk, _) in implied.items() if _follows(cell, risk)]
    finding = Finding(
        "risks_imply_other_integer_digits",
        "The Tierney-Kadane risks of Tables 1 and 2 belong to estimates with the printed decimals "
        "but other integer digits, with theta near 0.55 and lambda near 1.0. With those, "
        f"{len(following)} of the {len(implied)} risks that depend on the size of the estimates "
        f"follow to within 10% plus 0.0002. From the estimates as printed, {as_printed} of them "
        "would. We do not know why the digits differ, and the OCR text may be at fault.",
        inferred="the two levels, 0.55 and 1.0",
        inputs="the decimals of the estimates in the same row",
        cause="error",
        fitted=2,
    )
    for cell in following:
        risk, estimates = implied[cell]
        cell.add_explanation(finding, risk, *estimates)
    return len(implied), len(following), as_printed


def _add_facts(paper: Paper, simulation: Simulation) -> None:
    sizes = [cell.n for cell in simulation.results.design.cells]

    def for_theta(n: int, measure: str, method: str) -> float:
        labels = {} if method == "mle" else {"loss": "self"}
        return simulation.row(n=n, target="theta", method=method, measure=measure, **labels).value

    bayes_wins = sum(for_theta(n, "mse", "exact") < for_theta(n, "mse", "mle") for n in sizes)
    tierney_kadane_failures = simulation.rows(method="tk", measure="failed")
    paper.facts |= {
        "sample_sizes": sizes,
        "bayes_has_smaller_mse": bayes_wins,
        "mean_of_posterior_means": for_theta(sizes[0], "mean", "exact"),
        "lindley_invalid": [for_theta(n, "failed", "lindley") for n in sizes],
        "tierney_kadane_invalid": [row.value for row in tierney_kadane_failures],
    }


def reproduce(paper: Paper) -> dict[PrintedCell, Explanation]:
    """Run the stated study, and return what the paper's procedure gives for MLE and Lindley."""
    simulation, cells = paper.study("table1", "table2"), paper.sheet.where(table=(1, 2))
    attach_values(simulation, {cell: _stated_result(simulation, cell) for cell in cells})
    tierney_kadane = cells.where(method="tk")
    check_integer_digits(tierney_kadane)
    for cell in tierney_kadane:
        cell.remark = OTHER_DESIGNS
    _add_facts(paper, simulation)
    paper.facts |= {
        "cells_of_stated_study": len(cells.cells),
        "agreeing_with_stated_study": sum(cell.computed.agrees(cell.printed) for cell in cells),
    }
    return _published_explanations(paper, cells.where(method=("mle", "lindley")), simulation.count)
