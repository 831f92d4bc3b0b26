"""The correct analysis of the feeder data, beside the published one.

The main analysis uses the sample that we inferred from Tables 3 and 4. A second sample, the
stand-in, has the same summary and was constructed so that the MLE exists.
"""

import numpy as np

import lifebayes
from lifebayes.auditing.cells import PrintedTable
from lifebayes.distributions.frozen import Distribution
from lifebayes.inference.descriptive import summarise
from lifebayes.inference.results import Estimate, Fit
from lifebayes.numerics.arrays import Array
from lifebayes.papers.ateeq2022.feeders import INFERRED
from lifebayes.papers.procedure import Paper, at_printed, fit, fits, plain_name
from lifebayes.report.table import Number, Table, decimals, plain_headings

# The IRE and its competitors in the paper's Figure 4: the paper's labels, and our families.
MODELS = {
    "IRE": "ire",
    "exponential": "exponential",
    "Rayleigh": "rayleigh",
    "IR": "inverse_rayleigh",
    "EIR": "eir",
    "APEIR": "apeir",
}
INFERRED_LABEL = "the inferred feeder data, which the authors did not supply"
_STAND_IN_LABEL = "a constructed stand-in, not the authors' data"


def _estimate_with_risk(estimate: Estimate) -> str:
    if estimate.estimate is None:
        return estimate.status
    risk = estimate.risk if estimate.se is None else estimate.se**2
    return Number(f"{estimate.estimate:.4g} ({risk:.3g})")


def _add_correct_tables(paper: Paper, suffix: str, label: str) -> None:
    """Add what Tables 3 to 5 hold for the sample feeders_<suffix>.csv by the stated methods."""
    times, config = paper.data(f"feeders_{suffix}"), paper.config("table1").resolved
    summary = summarise(times)
    values = [decimals(value, 0 if name == "n" else 3) for name, value in summary.items()]
    paper.tables[f"table3_{suffix}"] = Table(
        f"Summary of {label}", plain_headings(*summary), [values], 0
    )
    options = {"method": config["methods"], "prior": config["priors"], "loss": config["losses"]}
    estimates, moments = [], []
    for result in fits(times, "ire", **options).fits:
        for loss in dict.fromkeys(one.loss for one in result.estimates):
            pair = [one for one in result.estimates if one.loss == loss]
            stub = [result.method, loss or ""]
            estimates.append([*stub, *map(_estimate_with_risk, pair)])
            point = {one.target: one.estimate for one in pair if one.estimate is not None}
            mean, sd = None, None
            if len(point) == len(pair):
                distribution = lifebayes.distribution("ire", **point)
                mean, sd = distribution.mean(), distribution.std()
            moments.append([*stub, decimals(mean, 2), decimals(sd, 2)])
    note = "In brackets is the posterior risk, or the squared standard error of the MLE."
    headings = plain_headings("method", "loss", "theta", "lambda")
    paper.tables[f"table4_{suffix}"] = Table(
        f"Correct estimates from {label}", headings, estimates, 2, [note]
    )
    headings = plain_headings("method", "loss", "mean", "sd")
    paper.tables[f"table5_{suffix}"] = Table(f"Moments fitted to {label}", headings, moments, 2)


def printed_fit(paper: Paper, method: str, loss: str = "") -> Distribution | None:
    """Return the IRE at one pair of Table 4's printed estimates."""
    cells = paper.sheet.where(table=4, method=method, loss=loss, stat="estimate")
    return at_printed("ire", cells.by("target"))


def posterior_mean_fit(paper: Paper, times: Array) -> Distribution:
    """Return the IRE at the exact posterior means under the paper's stated prior."""
    result = fit(times, "ire", method="exact", prior=paper.config("table1").resolved["priors"])
    return lifebayes.distribution("ire", **result.parameters)


def _published_beside_correct(paper: Paper, times: Array, limit: Fit) -> Table:
    """Compare how well the published and the correct estimates describe the inferred data."""
    distributions = {
        "Printed MLE": printed_fit(paper, "mle"),
        "Printed Lindley estimate (SELF)": printed_fit(paper, "lindley", "self"),
        "Printed Tierney-Kadane estimate (SELF)": printed_fit(paper, "tk", "self"),
        "Correct posterior mean": posterior_mean_fit(paper, times),
        "Correct supremum of the likelihood (inverse Rayleigh)": lifebayes.distribution(
            "inverse_rayleigh", **limit.parameters
        ),
    }
    rows = [["The data", decimals(times.mean(), 2), decimals(np.median(times), 2), "", ""]]
    for name, distribution in distributions.items():
        if distribution is not None:
            centre = [decimals(distribution.mean(), 2), decimals(distribution.median(), 2)]
            below = decimals(distribution.cdf(times.min()), 3)
            rows.append([name, *centre, below, decimals(distribution.logpdf(times).sum(), 2)])
    headings = plain_headings(
        "fit", "mean", "median", "probability below the least time", "log-likelihood"
    )
    note = "Times are in days. Every log-likelihood is computed with the correct density."
    return Table(f"Published and correct fits to {INFERRED_LABEL}", headings, rows, 1, [note])


def least_mle_of_theta(summary: PrintedTable, rate: float) -> float:
    """Return a lower bound on the MLE of theta for any sample with the printed quartiles.

    At a given lambda the MLE of theta is n / sum(w^2), where w = 1/expm1(lambda x) falls with x.
    Each order statistic is at least the greatest quartile that lies at or below its position.
    """
    n = round(summary.value(stat="n"))
    probabilities = {"min": 0, "q1": 0.25, "median": 0.5, "q3": 0.75, "max": 1}
    least_times = [
        max(
            summary.one(stat=name).printed.low
            for name, p in probabilities.items()
            if p * (n - 1) <= i
        )
        for i in range(n)
    ]
    return float(n / np.sum(np.expm1(rate * np.array(least_times)) ** -2.0))


def _add_facts(paper: Paper, times: Array, results: list[Fit], limit: Fit) -> None:
    printed = printed_fit(paper, "mle")
    if printed is not None:
        mle = paper.sheet.where(table=4, method="mle", stat="estimate").by("target")
        bound = least_mle_of_theta(paper.sheet.where(table=3), mle["lambda"].printed.low)
        paper.facts["printed_mle"] = {
            "below_least_time": printed.cdf(times.min()),
            "median": printed.median(),
            "least_theta": bound,
        }
    posterior = posterior_mean_fit(paper, times)
    converged = [result for result in results if result.status == "ok"]
    paper.facts |= {
        "feeders": summarise(times),
        "supremum": limit.loglik,
        "aicc": {plain_name(result): (result.criteria or {})["aicc"] for result in converged},
        "posterior": {**posterior.parameters, "mean": posterior.mean()},
    }


def reproduce(paper: Paper) -> None:
    times, families = paper.data(INFERRED), list(MODELS.values())
    limit = fit(times, "inverse_rayleigh")
    paper.tables["published_and_correct_inferred"] = _published_beside_correct(paper, times, limit)
    _add_correct_tables(paper, "inferred", INFERRED_LABEL)
    _add_facts(paper, times, fits(times, families).fits, limit)
    _add_correct_tables(paper, "standin", _STAND_IN_LABEL)
