"""Tables 3 to 5: the printed results for the feeder data.

The paper does not publish its 20 times. We use the sample in feeders_inferred.csv. Of the 993
samples of whole days that have the printed summary, it alone gives three of Table 4's MLE cells
under the paper's likelihood. tests/papers/test_ateeq2022.py repeats that search.
"""

import math
import sys
from collections.abc import Iterator

import numpy as np

from lifebayes.auditing.cells import Explanation, Finding, PrintedCell, PrintedTable
from lifebayes.auditing.evidence import check_explanation
from lifebayes.auditing.values import Value
from lifebayes.inference.descriptive import summarise
from lifebayes.numerics.arrays import Array
from lifebayes.papers.ateeq2022 import as_published
from lifebayes.papers.ateeq2022.as_published import Entries, Maximum
from lifebayes.papers.ateeq2022.checks import entry_key
from lifebayes.papers.procedure import Paper, at_printed, fit, nan_if_none

INFERRED = "feeders_inferred"

# The step of the finite differences from which R's maxLik package forms a Hessian.
_DIFFERENCE_STEP = 1e-6

USED_TO_INFER = Finding(
    "used_to_infer_data",
    "The paper does not publish its 20 feeder times, so we inferred them, assuming whole days. "
    "The 7 cells of Table 3 and the 2 data cells of Table 5 leave 993 possible samples. Exactly "
    "one of them gives Table 4's two MLEs and the risk of the MLE of theta under the paper's "
    "likelihood. These 12 cells agree by construction, so they are not evidence for the sample "
    "and are not counted as reproduced. The Bayes cells of Table 4 are the independent test. The "
    "larger times are the least certain, since the next best sample misses by one last digit.",
    inferred="the 20 times",
    cause="error",
    fitted=20,
)
NO_MLE = Finding(
    "mle_does_not_exist",
    "On the inferred data the correct likelihood has no maximum, so neither the MLE nor Lindley's "
    "approximation exists.",
    cause="error",
)
LINDLEY = Finding(
    "lindley_on_inferred_data",
    "The cell is given by the same faulty likelihood and the same altered Lindley formula as "
    "Tables 1 and 2, applied to the inferred data. The posterior mean of lambda is negative, and "
    "is printed without its sign. We allow for the rounding error of a numerical Hessian.",
    inferred="the 20 times, from other cells; nothing more was fitted to these",
    cause="error",
)
TIERNEY_KADANE = Finding(
    "tierney_kadane_on_inferred_data",
    "On the inferred data, the Tierney-Kadane cells of Table 4 belong to a log posterior that "
    "lacks the exponential in two terms, with a = 1.5 and b = 3 instead of the stated 5.5 and "
    "2.08. Three moments of lambda take the maximiser or the Hessian of another moment. The 20 "
    "cells hold 8 independent numbers. We allow for the rounding error of numerical Hessians.",
    inferred="a and b, three choices, each among 81, and from other cells the 20 times",
    cause="error",
    fitted=2,
    tried=81**3,
)


def _with_hessian_errors(maximum: Maximum) -> Iterator[Maximum]:
    """Yield the maximum three times, with a rounding error in one distinct entry of its Hessian.

    A second difference combines four values of the function, each with a relative error of the
    machine precision, and divides by the square of the step.
    """
    error = math.sqrt(4) * sys.float_info.epsilon * abs(maximum.value) / _DIFFERENCE_STEP**2
    for entry in ([[1, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]]):
        yield maximum._replace(information=maximum.information + error * np.array(entry))


def _unsigned_values(exact: Entries, perturbed: list[Entries]) -> dict[tuple[str, str, str], Value]:
    """Drop the signs, as the paper does, and allow for the sum of the perturbations' effects."""
    return {
        key: Value(abs(value), input_error=sum(abs(other[key] - value) for other in perturbed))
        for key, value in exact.items()
    }


def published_values(times: Array) -> dict[str, dict[tuple[str, str, str], Value]]:
    """Return Table 4 by the paper's procedure, keyed by the method and then by `entry_key`.

    We use exact Hessians. The printed Bayes cells differ from ours in the third or fourth digit,
    as those from a numerical Hessian do, so each value has a tolerance for that error.
    """
    mle, maxima = as_published.maximum_likelihood(times), as_published.posterior_maxima(times)
    lindley = [as_published.lindley_entries(times, other) for other in _with_hessian_errors(mle)]
    tierney_kadane = [
        as_published.tierney_kadane_entries(maxima | {powers: other})
        for powers, maximum in maxima.items()
        for other in _with_hessian_errors(maximum)
    ]
    return {
        "mle": _unsigned_values(as_published.mle_entries(mle), []),
        "lindley": _unsigned_values(as_published.lindley_entries(times, mle), lindley),
        "tk": _unsigned_values(as_published.tierney_kadane_entries(maxima), tierney_kadane),
    }


def _mark_used_to_infer(cell: PrintedCell) -> None:
    cell.given, cell.remark = True, USED_TO_INFER


def _compute_correct_estimates(paper: Paper, times: Array) -> None:
    """Give Table 4 the results of the stated methods, prior and losses on the inferred data."""
    config = paper.config("table1").resolved
    for cells in paper.sheet.where(table=4).groups("method"):
        options = {}
        if cells["method"] != "mle":
            options = {"prior": config["priors"], "loss": config["losses"]}
        result = fit(times, "ire", method=cells["method"], **options)
        for cell in cells:
            if result.status != "ok":
                cell.unpublished = NO_MLE
                continue
            estimate = (
                result[cell["target"], cell["loss"]] if cell["loss"] else result[cell["target"]]
            )
            cell.computed = Value(nan_if_none(getattr(estimate, cell["stat"])))


def _table4(paper: Paper, times: Array) -> dict[PrintedCell, Explanation]:
    table, values = paper.sheet.where(table=4), published_values(times)
    _compute_correct_estimates(paper, times)
    tierney_kadane = table.where(method="tk")
    check_explanation(
        TIERNEY_KADANE, {cell: values["tk"][entry_key(cell)] for cell in tierney_kadane}
    )
    explanations = {}
    for cell in table.where(method=("mle", "lindley")):
        value = values[cell["method"]][entry_key(cell)]
        if cell["method"] == "mle" and entry_key(cell) != ("lambda", "", "risk"):
            _mark_used_to_infer(cell)
            cell.add_explanation(USED_TO_INFER, value)
        else:
            explanations[cell] = Explanation(LINDLEY, value)
    return explanations


def _table5(moments: PrintedTable, estimates: PrintedTable) -> None:
    """Compute the mean and standard deviation of the IRE at each printed pair of estimates."""
    for pair in moments.groups("column"):
        printed = estimates.where(method=pair["method"], loss=pair["loss"]).by("target")
        distribution = at_printed("ire", printed)
        if distribution is not None:
            pair.one(stat="mean").computed = Value(distribution.mean())
            pair.one(stat="sd").computed = Value(distribution.std())
    mean, sd = (moments.one(method="mle", stat=name) for name in ("mean", "sd"))
    finding = Finding(
        "moments_contradict_estimates",
        "The mean and the standard deviation follow from Table 4's estimates alone, and they are "
        f"not the printed ones. The printed MLE implies a mean of {mean.computed.value:.2f} "
        f"against {mean.printed.text}, and a standard deviation of {sd.computed.value:.2f} against "
        f"{sd.printed.text}. No change of the time unit reconciles them, because their ratio "
        "depends only on theta. We did not find the source of the printed values.",
        inputs="Table 4's estimates",
        cause="error",
    )
    for cell in moments:
        cell.remark = finding


def reproduce(paper: Paper) -> dict[PrintedCell, Explanation]:
    """Check Tables 3 to 5, and return what the paper's procedure gives for MLE and Lindley.

    The cells from which the sample was inferred are left out of the result.
    """
    times, sheet = paper.data(INFERRED), paper.sheet
    summary = summarise(times)
    for cell in (*sheet.where(table=3), *sheet.where(table=5, method="data")):
        cell.computed = Value(summary[cell["stat"]])
        _mark_used_to_infer(cell)
    _table5(
        sheet.where(table=5, method=("mle", "lindley", "tk")), sheet.where(table=4, stat="estimate")
    )
    return _table4(paper, times)
