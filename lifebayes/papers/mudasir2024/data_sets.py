"""Tables 5 to 9: the fits to two data sets."""

import numpy as np

import lifebayes
from lifebayes.auditing.cells import Finding, PrintedTable
from lifebayes.auditing.fits.audit_fits import judge_fits
from lifebayes.auditing.fits.fitted import Point
from lifebayes.auditing.fits.quantities import NAIVE, NAIVE_P_VALUES, formula
from lifebayes.auditing.fits.rows import FitRow
from lifebayes.numerics.arrays import Array
from lifebayes.papers.paper import Paper, fit_row, known

_DATA = {"1": ("carbon_fibres_20mm", 5, 8), "2": ("turbochargers", 6, 9)}
MODELS = {"prd": "prd", "rd": "rayleigh", "erd": "erd", "wrd": "wrd"}
_NAMES = {"ll": "-loglik", "caic": "aicc", "sic": "bic"}
_NAMES |= {"a_star": "ad_star", "w_star": "cvm_star", "ks_p": "p_value"}

TIES = Finding(
    "ties_replaced_by_cdf",
    "The MPSE rows belong to a product of spacings in which a tie brings the CDF at the tied "
    "value. The Cheng-Amin rule, which we compute, brings the density.",
    inferred="the rule for ties, and a point beside that criterion's optimum",
)


def _row(cells: PrintedTable, times: Array, dist: str, method: str = "mle") -> FitRow:
    named = {c["param"] or _NAMES.get(c["stat"], c["stat"]): c for c in cells}
    return fit_row(times, dist, named, method)


def _spacings_with_cdf_at_ties(times: Array, start: Point) -> Point:
    from scipy.optimize import minimize

    def moved(logs: Array) -> Point:
        return dict(zip(start, (np.exp(logs) * list(start.values())).tolist(), strict=True))

    def cost(logs: Array) -> float:
        cdf = lifebayes.distribution("prd", **moved(logs)).cdf(times)
        spacings = np.where(np.diff(times, prepend=0) > 0, np.diff(cdf, prepend=0), cdf)
        return float(-np.log(np.r_[spacings, 1 - cdf[-1]]).sum())

    options = {"xatol": 1e-9, "fatol": 1e-13, "initial_simplex": -0.05 * np.tri(3, 2, -1)}
    return moved(minimize(cost, [0, 0], method="Nelder-Mead", options=options).x)


def _runaway(row: FitRow) -> None:
    """A Rayleigh row whose statistics belong to another theta than its criteria do."""
    cells = {name: row.cells[name] for name in ("ad_star", "cvm_star", "ks")}
    if not (row.best and all(cell.open for cell in cells.values())):
        return
    if point := row.implied({"theta": 10 * row.best["theta"]}, cells):
        finding = Finding(
            "runaway_rayleigh",
            f"The Rayleigh's test statistics are those of theta near {point['theta']:.0f}, not of "
            f"the MLE {row.best['theta']:.3f}. We suspect an optimiser that ran away.",
            inferred="that theta",
        )
        published = row.statistics(point)
        for name, cell in cells.items():
            cell.read_as(finding, formula(name)(published))
        row.cells["p_value"].read_as(NAIVE, NAIVE_P_VALUES[-1](published))


def _models(paper: Paper, dataset: str, times: Array) -> None:
    name, table, _ = _DATA[dataset]
    for cells in (paper.sheet.where(table=7, dataset=dataset), paper.sheet.where(table=table)):
        rows = {label: _row(cells.where(model=label), times, d) for label, d in MODELS.items()}
        judge_fits(list(rows.values()))
    _runaway(rows["rd"])
    words = name.replace("_", " ")
    best, second, *_ = paper.compare(f"fits_{name}", words, times, list(MODELS.values()))
    paper.conclusions.append(
        f"On {words} the least AICc is that of {best.distribution}, "
        f"{known(second.delta_aicc):.2f} below {second.distribution}."
    )


def reproduce(paper: Paper) -> None:
    for dataset, (name, _, table) in _DATA.items():
        times = paper.data(name)
        _models(paper, dataset, times)
        methods = paper.sheet.where(table=table).groups("method")
        rows = [_row(cells, times, "prd", cells["method"]) for cells in methods]
        for row in rows:
            if row.fitted.method == "mps" and row.best:
                row.peaks = [(TIES, _spacings_with_cdf_at_ties(np.sort(times), row.best))]
        judge_fits(rows)
    paper.conventions.append(
        "SIC is BIC, CAIC is AICc, and LL is minus the log-likelihood. A* and W* are Chen and "
        "Balakrishnan's. Our KS p-values allow for the fitting, and the paper's do not. The power "
        "Rayleigh is a Weibull with shape 2 alpha."
    )
