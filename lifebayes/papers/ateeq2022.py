"""The inverse Rayleigh-exponential, and the breakdowns of electric feeders."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

import lifebayes
from lifebayes.auditing import identities
from lifebayes.auditing.cells import Finding, PrintedCell, PrintedTable, record_violation
from lifebayes.auditing.simulations import Simulation
from lifebayes.auditing.studies.audit_simulation import attach_values
from lifebayes.auditing.studies.cell_map import CellMap, Result
from lifebayes.auditing.studies.failed_replicates import read_invalid
from lifebayes.auditing.values import Value
from lifebayes.distributions.frozen import Distribution
from lifebayes.inference.descriptive import summarise
from lifebayes.inference.results import Estimate
from lifebayes.papers.paper import Paper, at_printed, fits
from lifebayes.report.distribution_plots import CURVES
from lifebayes.report.table import Number, Table, decimals, plain_headings

CITATION = (
    "Ateeq, Altaf and Aslam (2022). Modeling and Bayesian analysis of time between the breakdown "
    "of electric feeders."
)
TITLES = {
    "1": r"Estimates of $\theta$, with their risks",
    "2": r"Estimates of $\lambda$, with their risks",
    "3": "Summary of the feeder data",
    "4": "Estimates from the feeder data, with their risks",
    "5": "Mean and standard deviation at those estimates",
}

_FEEDERS, _SINGLE_SAMPLES = 20, 200
_STAND_IN = "constructed stand-in, not the authors' data"
CAPTION = "The IRE at the simulated parameters, and at three pairs of our choice"
MODELS = {"IRE": "ire", "exponential": "exponential", "Rayleigh": "rayleigh"}
MODELS |= {"IR": "inverse_rayleigh", "EIR": "eir", "APEIR": "apeir"}

# Given lambda, theta has a gamma posterior of shape n + 1. Mixing over lambda only spreads it,
# so each risk is at least that of the gamma. These are the floors, from the mean m and from n.
_FLOORS: dict[str, Callable[..., float]] = {
    "self": lambda m, n: m * m / (n + 1),
    "wlf": lambda m, n: m / (n + 1),
    "qlf": lambda m, n: 1 / n,
    "plf": lambda m, n: 2 * m * (math.sqrt(1 + 1 / (n + 1)) - 1),
    "miilf": lambda m, n: 1 / (n + 2),
}

UNPUBLISHED = Finding(
    "data_unpublished",
    "The 20 feeder times were not published. Our stand-in was constructed to have the printed "
    "summary, so agreement with it shows nothing and is never counted.",
)
FLOOR = Finding(
    "risk_below_its_floor",
    "Given lambda, the posterior of theta is a gamma with shape n + 1. So for any data its exact "
    "variance is at least its squared mean over n + 1, and each other risk has a like floor. An "
    "approximation can fall below it.",
)
NOT_REPRODUCED = Finding(
    "not_reproduced",
    "The cell lies more than three standard errors from a simulation of the stated design, and we "
    "found no procedure that gives it.",
)
NO_SIGN = Finding(
    "risk_without_its_sign",
    "By the estimates beside it the risk is negative, and it is printed without its sign.",
    inputs="the estimates of the same row",
)
ONE_SAMPLE = Finding(
    "one_sample",
    "Each row is one sample and no average, and the two constants of the prior are exchanged. The "
    "cell lies within the central 99% of such samples, which is too wide a range to show it.",
).suspected
VARIANCES = Finding(
    "variances_exchanged",
    "The variances of the two MLEs are exchanged. Lindley's risk under SELF is the MLE's variance "
    "less the square of its step, and gives the variance that is printed in the other table.",
    inputs="the Lindley and MLE cells of the same n",
).suspected
MOMENTS = Finding(
    "moments_contradict_estimates",
    "The mean and standard deviation follow from Table 4's estimates alone, and are not these.",
    inputs="Table 4's estimates",
)


def _check_posterior(cells: PrintedTable, n: int, *, one_sample: bool) -> None:
    """One approximation's estimates and risks of one target. Only its algebra is binding."""
    estimates, risks = (cells.where(stat=stat).by("loss") for stat in ("estimate", "risk"))
    for cell, formula, inputs in identities.risk_formulas(estimates, risks):
        low, high = identities.span(formula, inputs)
        if high < cell.printed.low and -high <= cell.printed.high and cell.printed.low <= -low:
            record_violation(NO_SIGN, [cell], firm=False)
            cell.ascribe(NO_SIGN, *inputs)
        if one_sample:
            identities.equal(identities.RISKS, cell, formula, *inputs)
    identities.check_order(estimates, exact=False)
    for loss, cell in risks.items() if cells["target"] == "theta" else ():
        floor = partial(_FLOORS[loss], n=n)
        identities.at_least(FLOOR, cell, floor, estimates["self"], firm=False)


def _result(simulation: Simulation, cell: PrintedCell) -> Result:
    labels = {key: cell[key] for key in ("n", "method", "loss", "target") if cell[key]}
    risk = "posterior_risk" if cell["loss"] else "mse"
    return Result.of(simulation.row(**labels, measure=risk if cell["stat"] == "risk" else "mean"))


def _as_one_sample(claims: CellMap) -> list[PrintedCell]:
    """The cells within the central 99% of single samples. The MLE's risk is not among those."""
    inside, prior = [], claims.design.estimators[-1][1]
    for cell, result in claims.results.items():
        own = result._replace(estimator=(result.method, prior * bool(cell["loss"]), cell["loss"]))
        raw = claims.draws(own).raw
        values = raw.estimate if result.measure == "mean" else np.abs(raw.risk)
        if np.isfinite(values).any():
            low, high = np.quantile(values[np.isfinite(values)], [0.005, 0.995])
            inside += [cell] * bool(low <= cell.printed.high and cell.printed.low <= high)
    return inside


def _exchanged_variances(cells: PrintedTable) -> list[PrintedCell]:
    """The MLE's risks that Lindley's cells of the other table give to within a tenth."""
    found = []
    for own in cells.groups("table", "n"):
        lindley = own.where(method="lindley", loss="self")
        step = lindley.value(stat="estimate") - own.value(method="mle", stat="estimate")
        other = cells.one(table=3 - int(own["table"]), n=own["n"], method="mle", stat="risk")
        variances = (step * step + sign * lindley.value(stat="risk") for sign in (1, -1))
        if any(Value(v, slack=0.1 * abs(v)).matches(other.printed) for v in variances):
            found.append(other)
    return found


def _leads(paper: Paper, claims: CellMap, cells: PrintedTable) -> None:
    exchanged = claims.simulation.varied(
        priors={"theta": "exponential(2.08)", "lambda": "inverse_rayleigh(5.5)"},
        methods=["mle", "lindley", "tk"],
        replicates=_SINGLE_SAMPLES,
    )
    stated, other = _as_one_sample(claims), _as_one_sample(CellMap(exchanged, claims.results))
    variances = _exchanged_variances(cells)
    for cell in cells:
        lead = VARIANCES if cell in variances else ONE_SAMPLE if cell in other else None
        cell.remark = lead or (NOT_REPRODUCED if cell.missed else None)
    most = max(sum(c.computed.agrees(c.printed) for c in row) for row in cells.groups("table", "n"))
    paper.conventions.append(
        f"Tables 1 and 2 do not reproduce. The cells that agree are isolated: at most {most} of "
        'the 22 in a row. We take the "risk" of the MLE to be its MSE. Read as single samples, '
        f"{len(stated)} of the {len(cells.cells)} cells lie within the central 99%, and "
        f"{len(other)} do with the two constants of the prior exchanged. Lindley's cells give "
        f"{len(variances)} of the 16 risks of the MLE, each in the other table. These are leads, "
        "and change no verdict."
    )


def _simulations(paper: Paper) -> None:
    simulation, cells = paper.study("table1", "table2"), paper.sheet.where(table=(1, 2))
    claims = attach_values(simulation, {cell: _result(simulation, cell) for cell in cells})
    read_invalid(claims)
    for group in cells.where(method=("lindley", "tk")).groups("table", "n", "method"):
        _check_posterior(group, int(group["n"]), one_sample=False)
    _leads(paper, claims, cells)
    for table in (1, 2):
        paper.tabulate(f"table{table}_with_exact", simulation, f"table{table}")
    paper.draw_mse("mse", "The IRE under SELF", simulation, loss=["self"])
    sizes = [cell.n for cell in simulation.results.design.cells]

    def at(n: int, measure: str, method: str) -> float:
        labels = {"loss": "self"} if method != "mle" else {}
        return simulation.row(n=n, target="theta", method=method, measure=measure, **labels).value

    better = [n for n in sizes if at(n, "mse", "exact") < at(n, "mse", "mle")]
    lindley = [at(n, "failed", "lindley") for n in sizes]
    tk = [row.value for row in simulation.rows(method="tk", measure="failed")]
    paper.conclusions += [
        "The paper prefers Lindley's approximation to Tierney and Kadane's. Under its own design "
        f"Lindley's variance of theta is invalid in {min(lindley):.0%} to {max(lindley):.0%} of "
        f"the samples. Tierney and Kadane's worst cell loses {max(tk):.0%}.",
        "The paper finds the Bayes estimates better than the MLE. For theta the exact posterior "
        f"mean has the smaller MSE at {len(better)} of the {len(sizes)} sample sizes. The prior's "
        f"mean of 0.18 conflicts with the true 1.5: at n = {sizes[0]} the posterior mean averages "
        f"{at(sizes[0], 'mean', 'exact'):.2f}.",
    ]


def _check_mle(summary: PrintedTable, mle: PrintedTable) -> None:
    """At any lambda the MLE of theta is n / sum(w^2), where w = 1/expm1(lambda x) falls with x."""
    n, rate = _FEEDERS, mle.one(target="lambda").printed.low
    shares = {"min": 0, "q1": 0.25, "median": 0.5, "q3": 0.75, "max": 1}
    least = [
        max(summary.one(stat=name).printed.low for name, p in shares.items() if p * (n - 1) <= i)
        for i in range(n)
    ]
    with np.errstate(all="ignore"):
        floor = n / np.sum(np.expm1(rate * np.maximum(least, 0)) ** -2.0)
    if mle.one(target="theta").printed.high < floor:
        text = (
            "For any sample with the quartiles of Table 3, the printed MLE of lambda forces the "
            f"MLE of theta to be at least {floor:.1f}."
        )
        record_violation(Finding("mle_contradicts_summary", text, inputs="Table 3"), mle.cells)


def _check_moments(moments: PrintedTable, estimates: PrintedTable) -> None:
    for pair in moments.groups("column"):
        own = estimates.where(method=pair["method"], loss=pair["loss"]).by("target")
        for cell in pair:

            def moment(theta: float, rate: float, name: str = cell["stat"]) -> float:
                fitted = lifebayes.distribution("ire", theta=theta, lambda_=rate)
                return fitted.mean() if name == "mean" else fitted.std()

            identities.equal(MOMENTS, cell, moment, own["theta"], own["lambda"], firm=False)


def _feeders(paper: Paper) -> None:
    sheet = paper.sheet
    for cell in sheet.where(table=(3, 4, 5)):
        cell.unpublished = UNPUBLISHED
    for group in sheet.where(table=4, method=("lindley", "tk")).groups("target", "method"):
        _check_posterior(group, _FEEDERS, one_sample=True)
    _check_mle(sheet.where(table=3), sheet.where(table=4, method="mle", stat="estimate"))
    _check_moments(
        sheet.where(table=5, method=("mle", "lindley", "tk")), sheet.where(table=4, stat="estimate")
    )


def _stand_in(paper: Paper) -> None:
    """What Tables 3 to 5 would hold for one sample that has the printed summary."""
    times, config = paper.data("feeders_standin"), paper.config("table1").resolved
    summary = summarise(times)
    values = [[decimals(value, 3 * (name != "n")) for name, value in summary.items()]]
    paper.tables["table3_standin"] = Table(
        f"Summary of a {_STAND_IN}", plain_headings(*summary), values, 0
    )
    options = {"method": config["methods"], "prior": config["priors"], "loss": config["losses"]}

    def entry(one: Estimate) -> str:
        risk = one.risk if one.se is None else one.se**2
        return one.status if one.estimate is None else Number(f"{one.estimate:.4g} ({risk:.3g})")

    estimates, moments = [], []
    for found in fits(times, "ire", **options).fits:
        for loss in dict.fromkeys(one.loss for one in found.estimates):
            pair = [one for one in found.estimates if one.loss == loss]
            estimates.append([found.method, loss or "", *map(entry, pair)])
            point = {one.target: one.estimate for one in pair if one.estimate is not None}
            fitted = lifebayes.distribution("ire", **point) if len(point) == len(pair) else None
            spread = (fitted.mean(), fitted.std()) if fitted else (None, None)
            moments.append([found.method, loss or "", *(decimals(value, 2) for value in spread)])
    note = "In brackets: the posterior risk, or the squared standard error of the MLE."
    headings = plain_headings("method", "loss", "theta", "lambda")
    paper.tables["table4_standin"] = Table(
        f"Estimates from a {_STAND_IN}", headings, estimates, 2, [note]
    )
    headings = plain_headings("method", "loss", "mean", "sd")
    paper.tables["table5_standin"] = Table(f"Moments fitted to a {_STAND_IN}", headings, moments, 2)
    paper.compare("fits_standin", f"a {_STAND_IN}", times, list(MODELS.values()))


def drawn_laws() -> list[Distribution]:
    points = (1.5, 4.5), (0.2, 2), (1, 2), (6, 3)
    return [lifebayes.distribution("ire", theta=theta, lambda_=rate) for theta, rate in points]


def reproduce(paper: Paper) -> None:
    _simulations(paper)
    _feeders(paper)
    _stand_in(paper)
    paper.draw_curves("curves", CAPTION, drawn_laws(), *CURVES)
    printed = paper.sheet.where(table=4, method="mle", stat="estimate")
    if fitted := at_printed("ire", printed.by("target")):
        paper.conclusions.append(
            "The printed MLE for the feeders puts "
            f"{fitted.cdf(paper.sheet.value(table=3, stat='min')):.0%} of the distribution below "
            "the smallest observation, so it cannot describe those data."
        )
