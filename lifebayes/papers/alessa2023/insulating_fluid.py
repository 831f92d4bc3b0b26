"""Tables 3 and 4: the elicited prior, and the estimates from seven records of breakdown times."""

from dataclasses import replace

import numpy as np

import lifebayes
from lifebayes.auditing import identities
from lifebayes.auditing.cells import Finding, PrintedTable, record_violation
from lifebayes.auditing.evidence import check_explanation
from lifebayes.auditing.values import Value
from lifebayes.bayes.priors.discrete_gamma import elicit
from lifebayes.distributions.catalogue import builtin
from lifebayes.errors import InputError
from lifebayes.numerics.arrays import Array
from lifebayes.papers.alessa2023 import as_published
from lifebayes.papers.alessa2023.bootstrap import MISSION_TIME, RECORDS, TARGETS
from lifebayes.papers.alessa2023.prior import SIGMAS, MixturePrior
from lifebayes.papers.alessa2023.simulations import loss_of
from lifebayes.papers.procedure import Paper, at_printed, fit, fits, nan_if_none

# The paper elicits each gamma prior from the prior mean of the reliability at two times.
_ELICITED_TIMES, _ELICITED_RELIABILITIES = (0.027, 0.241), (0.78, 0.36)
_C = 5  # The constant of the weighted LINEX loss in Table 4 is inferred from its cells.
# For each column of Table 4, the target whose estimates it holds.
_ACTUAL_TARGET = {"rho": "sigma", "sigma": "rho", "R": "R"}

SIGN = Finding(
    "sign_in_U",
    "U is the product of y^(sigma - 1) over the records, instead of y^(-sigma - 1).",
    cause="error",
)
WEIGHTS = Finding(
    "weights_from_wrong_U",
    "The posterior weights use the U with the wrong sign, and a first prior that is practically a "
    "point mass. The Bayes estimates of Table 4 follow from those weights, with rho and sigma "
    "exchanged.",
    inferred="the first prior's mean (from the ten weights), t = 0.4 and c = 5",
    cause="error",
    fitted=3,
)
FACTORIAL = Finding(
    "factorial_in_series",
    "The four estimates of the reliability under the LINEX and weighted LINEX losses come from a "
    "series with i! in place of i, which also leaves out the first value of sigma. The weights are "
    "those from the wrong U. No further number was fitted for these four cells. They "
    "cannot be right, because Jensen's and Hoeffding's inequalities keep such estimates below "
    "0.6 when the posterior mean is 0.34.",
    inferred="the form of the series, and, from other cells, the first prior's mean, t and c",
    cause="error",
    tried=16,
)
EXCHANGED = Finding(
    "columns_exchanged", "In Table 4 the columns of rho and sigma are exchanged.", cause="misprint"
)
ERRORS = Finding(
    "errors_from_the_text",
    "Each error is the distance of the estimate beside it from a number that the text calls the "
    "complete-sample MLE, or from the reliability at those numbers. They are not that MLE. We "
    "measure our errors from the actual complete-sample MLE.",
    inferred="t = 0.4",
    inputs="the two numbers in the text, and the estimate beside the error",
    cause="error",
    fitted=1,
)


def _elicited_prior(table: PrintedTable, records: Array) -> MixturePrior:
    """Compute phi and Theta for each sigma. Where no solution exists, the printed pair is used."""
    family, pairs = builtin("inverse_weibull"), []
    for sigma, row in zip(SIGMAS, table.groups("j"), strict=True):
        cells = row.one(quantity="phi"), row.one(quantity="Theta")
        try:
            pair = elicit(family, "rho", {"sigma": sigma}, _ELICITED_TIMES, _ELICITED_RELIABILITIES)
        except InputError:
            pair = cells[0].printed.value, cells[1].printed.value
            record_violation(_no_prior_exists(sigma, *pair), cells)
        else:
            cells[0].computed, cells[1].computed = map(Value, pair)
        pairs.append(pair)
    shapes, rates = np.transpose(pairs)
    return MixturePrior(records, shapes, rates, np.full(len(SIGMAS), 1 / len(SIGMAS)))


def _no_prior_exists(sigma: float, shape: float, rate: float) -> Finding:
    times, reliabilities = np.array(_ELICITED_TIMES), np.array(_ELICITED_RELIABILITIES)
    attained = 1 - (1 + times**-sigma / rate) ** -shape
    hazards = np.log1p(-reliabilities)
    least_sigma = np.log(hazards[0] / hazards[1]) / np.log(times[1] / times[0])
    return Finding(
        "no_prior_exists",
        f"At sigma = {sigma:g} no gamma prior has the elicited reliabilities {reliabilities[0]:g} "
        f"and {reliabilities[1]:g}, because that needs sigma > {least_sigma:.3f}. The printed phi "
        f"and Theta give {attained[0]:.3f} and {attained[1]:.3f}.",
        cause="error",
    )


def _table3(table: PrintedTable, records: Array) -> tuple[MixturePrior, MixturePrior]:
    """Check Table 3. Return the stated prior, and the one that gives the printed weights."""
    stated, printed_weights = _elicited_prior(table, records), table.where(quantity="g")
    published = as_published.effective_prior(stated, [cell.printed for cell in printed_weights])
    correct = {
        "tau": stated.weights,
        "sigma": SIGMAS,
        "U": np.prod(records) ** (-SIGMAS - 1),
        "g": stated.posterior_weights,
    }
    for quantity, values in correct.items():
        for cell, value in zip(table.where(quantity=quantity), values.tolist(), strict=True):
            cell.computed, cell.given = Value(value), quantity in ("tau", "sigma")
    wrong_u = as_published.u_with_wrong_sign(records).tolist()
    check_explanation(SIGN, dict(zip(table.where(quantity="U"), wrong_u, strict=True)))
    check_explanation(
        WEIGHTS, dict(zip(printed_weights, published.posterior_weights.tolist(), strict=True))
    )
    return stated, published


def _mle_row(cells: PrintedTable, records: Array) -> None:
    mle = fit(records, "iw", records="lower", target=list(TARGETS.values()))
    estimates = {name: nan_if_none(mle[target].estimate) for name, target in TARGETS.items()}
    for cell in cells:
        cell.computed = Value(estimates[cell["target"]])
        if cell["target"] != "R":
            cell.add_explanation(EXCHANGED, estimates[_ACTUAL_TARGET[cell["target"]]])


def _bayes_rows(cells: PrintedTable, stated: MixturePrior, published: MixturePrior) -> None:
    options = {"target": list(TARGETS.values()), "loss": [loss_of(cell, _C) for cell in cells]}
    correct, reweighted = stated.posterior(**options), published.posterior(**options)
    from_weights, from_series = {}, {}
    for cell in cells:
        loss = loss_of(cell, _C)
        cell.computed = Value(nan_if_none(correct[TARGETS[cell["target"]], loss].estimate))
        if cell["target"] == "R" and cell["loss"] != "self":
            c = _C if cell["loss"] == "wlinex" else 0
            delta = float(cell["delta"])
            from_series[cell] = as_published.linex_reliability(published, MISSION_TIME, delta, c)
        else:
            target = TARGETS[_ACTUAL_TARGET[cell["target"]]]
            from_weights[cell] = nan_if_none(reweighted[target, loss].estimate)
    check_explanation(WEIGHTS, from_weights)
    check_explanation(FACTORIAL, from_series)
    for cell, value in from_weights.items():
        if not Value(value).matches(cell.printed):
            cell.remark = Finding(
                "differs_from_published_procedure",
                f"The procedure that gives the neighbouring cells gives {value:.4f} here, and "
                f"{cell.printed.text} is printed. We suspect a copy of another cell in its column.",
                cause="misprint",
            )


def _check_order(cells: PrintedTable) -> None:
    """Check each unexplained LINEX estimate against the posterior mean that is printed with it."""
    for column in cells.groups("target"):
        by_loss = {loss_of(c, _C): c for c in column if c.unexplained or c["loss"] == "self"}
        identities.check_order(by_loss, exact=True, probability=column["target"] == "R")


def _complete_sample_mle(text: PrintedTable, actual: dict[str, float]) -> None:
    """Check the two numbers that the paper's prose gives as the MLE from all 19 reciprocals."""
    printed = {cell["target"]: cell.printed.text for cell in text}
    finding = Finding(
        "not_the_complete_mle",
        f"The MLE from the 19 reciprocals is rho = {actual['rho']:.4f} and sigma = "
        f"{actual['sigma']:.4f}. The printed {printed['rho']} and {printed['sigma']} are not that "
        "MLE in either order.",
        cause="error",
    )
    for cell in text:
        cell.computed, cell.remark = Value(actual[cell["target"]]), finding


def _error_columns(table: PrintedTable, text: PrintedTable, actual: dict[str, float]) -> None:
    """Check Table 4's absolute errors. `actual` holds the correct complete-sample MLEs.

    The numbers in the prose are reference values that the paper states, like its prior. So an
    error that follows from them counts as explained, provided that its estimate is.
    """
    references = {cell["target"]: cell.printed.value for cell in text}
    at_references = at_printed("iw", text.by("target"))
    references["R"] = np.nan if at_references is None else float(at_references.sf(MISSION_TIME))
    for pair in table.groups("row", "target"):
        error, estimate = pair.one(stat="abs_error"), pair.one(stat="estimate")
        correct_error = abs(estimate.computed.value - actual[pair["target"]])
        error.computed = replace(estimate.computed, value=correct_error)
        reference = references[pair["target"]]
        distance = Value(abs(estimate.printed.value - reference))
        error.add_explanation(ERRORS, distance, estimate)
        if not distance.matches(error.printed):
            finding = Finding(
                "error_contradicts_estimate",
                f"The error of the estimate {estimate.printed.text} from the paper's reference "
                f"value {reference:.4f} is {distance.value:.3f}, not {error.printed.text}.",
                cause="error",
            )
            # The error of a bootstrap may be a mean distance, which is not the mean's distance.
            firm = error["method"] != "bootstrap"
            record_violation(finding, [error], firm=firm, implied=distance.value)


def reproduce(paper: Paper) -> None:
    records, table4 = paper.data(RECORDS), paper.sheet.where(table=4)
    stated, published = _table3(paper.sheet.where(table=3), records)
    _mle_row(table4.where(method="mle", stat="estimate"), records)
    bayes_estimates = table4.where(method="", stat="estimate")
    _bayes_rows(bayes_estimates, stated, published)
    _check_order(bayes_estimates)

    reciprocals = paper.data("insulating_fluid_34kv_reciprocal")
    complete = fits(reciprocals, "iw", target=list(TARGETS.values()))
    mle = complete.fits[0]
    actual = {name: nan_if_none(mle[target].estimate) for name, target in TARGETS.items()}
    text = paper.sheet.where(table="text")
    _complete_sample_mle(text, actual)
    _error_columns(table4, text, actual)

    results = [fit(records, "iw", records="lower"), stated.posterior(), mle]
    title = "The inverse Weibull at the record MLE, the posterior mean and the complete-sample MLE"
    curves = [lifebayes.distribution("iw", **result.parameters) for result in results]
    paper.draw_curves("curves", title, curves)
    paper.facts |= {
        "published_weights": published.posterior_weights,
        "correct_weights": stated.posterior_weights,
        "most_probable_sigma": SIGMAS[stated.posterior_weights.argmax()],
    }
