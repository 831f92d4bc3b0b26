"""Tables 5 to 9 and Figure 1: the fits to the carbon fibres and to the turbochargers."""

from dataclasses import replace
from typing import NamedTuple

import lifebayes
from lifebayes.auditing.cells import Finding, PrintedTable
from lifebayes.auditing.fits.audit_fits import judge_fits
from lifebayes.auditing.fits.quantities import NAIVE_P_VALUES, formula
from lifebayes.auditing.fits.rows import FitRow
from lifebayes.numerics.arrays import Array
from lifebayes.papers import figures
from lifebayes.papers.mudasir2024 import as_published
from lifebayes.papers.procedure import Paper, fit, fit_row, two_best_models


class PaperDataSet(NamedTuple):
    """One of the two data sets, and the tables that compare models and methods on it."""

    number: str  # its label in printed.csv
    title: str
    file: str
    models_table: int
    methods_table: int


CARBON_FIBRES = PaperDataSet("1", "Dataset I", "carbon_fibres_20mm", 5, 8)
TURBOCHARGERS = PaperDataSet("2", "Dataset II", "turbochargers", 6, 9)

_MODELS = {"prd": "prd", "rd": "rayleigh", "erd": "erd", "wrd": "wrd"}  # the paper's, and ours
# The labels in printed.csv, and the audit's names for the same quantities.
_QUANTITIES = {
    "ll": "-loglik",
    "caic": "aicc",
    "sic": "bic",
    "a_star": "ad_star",
    "w_star": "cvm_star",
    "ks_p": "p_value",
}
_asymptotic_p_value = NAIVE_P_VALUES[-1]  # Kolmogorov's limit, with the parameters taken as known

TIES = Finding(
    "ties_replaced_by_cdf",
    "The MPSE rows belong to a product of spacings in which a tie contributes the CDF at the tied "
    "value. Cheng and Amin's rule, which we compute, has the density there.",
    inferred="the rule for ties, and for each data set a point beside that criterion's optimum",
    cause="error",
    fitted=4,
)


def _row(cells: PrintedTable, times: Array, dist: str, method: str = "mle") -> FitRow:
    named = {cell["param"] or _QUANTITIES.get(cell["stat"], cell["stat"]): cell for cell in cells}
    return fit_row(times, dist, named, method)


def _check_rayleigh_statistics(row: FitRow) -> None:
    """Look for another theta that gives a Rayleigh row's test statistics, if the MLE does not."""
    cells = {name: row.cells[name] for name in ("ad_star", "cvm_star", "ks")}
    if row.best is None or not all(cell.unexplained for cell in cells.values()):
        return
    point = row.implied_point({"theta": 10 * row.best["theta"]}, cells)
    if point is None:
        return
    finding = Finding(
        "runaway_rayleigh",
        f"The Rayleigh's test statistics are those of theta near {point['theta']:.0f}, not of "
        f"the MLE {row.best['theta']:.3f}. We suspect an optimiser that did not converge.",
        inferred="that theta",
        cause="error",
        fitted=1,
    )
    statistics = row.statistics(point)
    for name, cell in cells.items():
        cell.add_explanation(finding, formula(name)(statistics))
    row.cells["p_value"].add_explanation(finding, _asymptotic_p_value(statistics))


def _add_number_to_contradicted_p_value(row: FitRow) -> None:
    """Say what an unexplained p-value would be by the rule that the paper uses elsewhere."""
    cell, ks = row.cells["p_value"], row.cells["ks"].printed
    if cell.unexplained and cell.remark is not None:
        implied = _asymptotic_p_value({**row.fitted.sizes, "ks": ks.value})
        cell.remark = replace(
            cell.remark,
            text=f"By the paper's rule for its other p-values, the KS statistic {ks.text} gives "
            f"{implied:.4f}, and {cell.printed.text} is printed.",
        )


def check_tables(paper: Paper, data_set: PaperDataSet) -> None:
    """Gather the evidence on every printed cell that belongs to one data set."""
    times, sheet = paper.data(data_set.file), paper.sheet
    estimates = sheet.where(table=7, dataset=data_set.number)
    for cells in (estimates, sheet.where(table=data_set.models_table)):
        models = {
            label: _row(cells.where(model=label), times, family)
            for label, family in _MODELS.items()
        }
        judge_fits(list(models.values()))
    _check_rayleigh_statistics(models["rd"])

    by_method = sheet.where(table=data_set.methods_table).groups("method")
    methods = [_row(cells, times, "prd", cells["method"]) for cells in by_method]
    for row in methods:
        if row.fitted.method == "mps" and row.best is not None:
            row.other_optima = [(TIES, as_published.spacings_estimate(times, row.best))]
    judge_fits(methods)
    for row in methods:
        _add_number_to_contradicted_p_value(row)


def reproduce(paper: Paper) -> None:
    panels = []
    for data_set in (CARBON_FIBRES, TURBOCHARGERS):
        check_tables(paper, data_set)
        times = paper.data(data_set.file)
        paper.facts[data_set.file] = two_best_models(times, list(_MODELS.values()))
        densities = {
            label.upper(): lifebayes.distribution(family, **fit(times, family).parameters)
            for label, family in _MODELS.items()
        }
        panels.append((figures.histogram, data_set.title, times, densities))
    figures.against_data(paper, 1, "Histograms, with the four fitted densities", *panels)
