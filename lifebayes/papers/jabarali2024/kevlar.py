"""Tables 8 to 10, the mean time to failure and Figures 1 and 2: the fits to the Kevlar data."""

import lifebayes
from lifebayes.auditing.cells import Finding, PrintedTable
from lifebayes.auditing.evidence import check_explanation
from lifebayes.auditing.fits.audit_fits import judge_fits
from lifebayes.auditing.studies.reruns import DIAGONAL
from lifebayes.auditing.values import Value
from lifebayes.inference.descriptive import summarise
from lifebayes.inference.results import Fit
from lifebayes.numerics.arrays import Array
from lifebayes.papers import figures
from lifebayes.papers.jabarali2024.risks import check_risks, loss_of
from lifebayes.papers.procedure import (
    Paper,
    at_printed,
    fit,
    fit_row,
    fits,
    nan_if_none,
    two_best_models,
)
from lifebayes.report.table import Number, Table, decimals, plain_headings

KEVLAR = "kevlar_373_epoxy"

_MODELS = {"qted": "qted", "ed": "exponential", "ged": "ged"}  # the paper's labels, and ours
# The paper calls the first parameter theta and the second lambda in every model.
_PARAMETER_NAMES = {"ed": {"theta": "rate"}, "ged": {"theta": "shape", "lambda": "rate"}}
_PARAMETERS = ("theta", "lambda")
_LOSSES = ("self", "plf", "linex(-1)", "linex(1)")
_METHODS = ("exact", "lindley", "tk", "lindley_diagonal")

SKEWNESS = Finding(
    "skewness_convention",
    "The skewness is m3/s^3, with the divisor n - 1 in s. We give m3/m2^1.5, which is the "
    "convention of the printed kurtosis.",
    cause="convention",
)
# A plug-in estimate is an accepted definition, but this one inherits the error of its inputs.
PLUG_IN = Finding(
    "mttf_by_plug_in",
    "The mean time to failure is the mean of the distribution at the LINEX estimates with m = -1, "
    "which come from Lindley's formula without its cross terms. We give the exact posterior mean.",
    inputs="Table 10's estimates",
    cause="error",
)


def _table8(cells: PrintedTable, times: Array) -> None:
    summary = summarise(times)
    for cell in cells:
        cell.computed = Value(summary[cell["stat"]])
    with_sample_sd = summary["skewness"] * (1 - 1 / len(times)) ** 1.5
    cells.one(stat="skewness").add_explanation(SKEWNESS, with_sample_sd)


def _table9(paper: Paper, times: Array) -> None:
    rows = []
    for row in paper.sheet.where(table=9).groups("model"):
        our_names = _PARAMETER_NAMES.get(row["model"], {}) | {"ks_pvalue": "p_value"}
        cells = {}
        for cell in row:
            name = cell["target"] or cell["stat"]
            cells[our_names.get(name, name)] = cell
        rows.append(fit_row(times, _MODELS[row["model"]], cells))
    judge_fits(rows)
    paper.facts["kevlar"] = two_best_models(times, list(_MODELS.values()))


def _table10(cells: PrintedTable, times: Array, by_method: dict[str, Fit]) -> None:
    mle, bayes = fit(times, "qted"), cells.where(method="")
    for cell in cells.where(method="mle"):
        cell.computed = Value(mle.parameters[cell["target"]])
    diagonal = {}
    for cell in bayes:
        key = cell["target"], loss_of(cell)
        cell.computed = Value(nan_if_none(getattr(by_method["exact"][key], cell["stat"])))
        if cell["stat"] == "estimate":
            diagonal[cell] = nan_if_none(by_method["lindley_diagonal"][key].estimate)
    check_explanation(DIAGONAL, diagonal)
    for of_parameter in bayes.groups("target"):
        check_risks(of_parameter, one_sample=True)


def _table_of_methods(by_method: dict[str, Fit]) -> Table:
    rows = []
    for name in _PARAMETERS:
        for method, result in by_method.items():
            estimates = [result[name, loss] for loss in _LOSSES]
            texts = [f"{decimals(one.estimate, 6)} ({decimals(one.risk, 6)})" for one in estimates]
            rows.append([name, method, *map(Number, texts)])
    title = "Bayes estimates from the Kevlar data by four methods, with posterior risks"
    return Table(title, plain_headings("target", "method", *_LOSSES), rows, 2)


def _mean_time_to_failure(paper: Paper, times: Array) -> None:
    cell, posterior = (
        paper.sheet.one(table="text"),
        fit(times, "qted", method="exact", target="mean"),
    )
    cell.computed = Value(nan_if_none(posterior["mean"].estimate))
    estimates = paper.sheet.where(table=10, m=-1, stat="estimate").by("target")
    distribution = at_printed("qted", estimates)
    if distribution is not None:
        cell.add_explanation(PLUG_IN, distribution.mean(), *estimates.values())


def _draw_figures(paper: Paper, by_method: dict[str, Fit]) -> None:
    distributions = []
    for method in ("exact", "lindley_diagonal"):
        result = by_method[method]
        point = {name: nan_if_none(result[name, "linex(-1)"].estimate) for name in _PARAMETERS}
        distributions.append(lifebayes.distribution("qted", **point))
    where = "at the LINEX estimates (m = -1): first exact, and then as published"
    paper.draw_curves("curves", f"The QTED {where}", distributions)
    figures.curves(paper, 1, f"Reliability {where}", distributions, "sf")
    figures.curves(paper, 2, f"Hazard {where}", distributions, "hazard")


def reproduce(paper: Paper) -> None:
    times = paper.data(KEVLAR)
    results = fits(times, "qted", method=_METHODS, loss=_LOSSES).fits
    by_method = dict(zip(_METHODS, results, strict=True))
    _table8(paper.sheet.where(table=8), times)
    _table9(paper, times)
    _table10(paper.sheet.where(table=10), times, by_method)
    paper.tables["table10_methods"] = _table_of_methods(by_method)
    _mean_time_to_failure(paper, times)
    _draw_figures(paper, by_method)
    paper.facts["variance_of_lambda"] = {
        method: result["lambda", "self"].risk for method, result in by_method.items()
    }
