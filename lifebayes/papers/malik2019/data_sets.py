"""Tables 2 and 3 and Figure 3: four models fitted to the glass fibres and to the guinea pigs."""

import lifebayes
from lifebayes.auditing.cells import Explanation, Finding, PrintedCell
from lifebayes.auditing.fits.audit_fits import judge_fits
from lifebayes.auditing.fits.fitted import NEAR_OPTIMUM, Point
from lifebayes.auditing.fits.quantities import Convention
from lifebayes.auditing.fits.rows import CandidateStatistics, FitRow
from lifebayes.auditing.values import Value
from lifebayes.numerics.arrays import Array
from lifebayes.papers import figures
from lifebayes.papers.malik2019 import as_published
from lifebayes.papers.malik2019.as_published import MODELS, PARAMETERS
from lifebayes.papers.procedure import Paper, fit, fit_row, fits, nan_if_none, plain_name

DATA = {"2": "glass_fibres", "3": "guinea_pigs"}  # the data set behind each table

_POWERS_OF_TEN = (1, 10, 100, 1000)  # the factors that a printed alpha may have lost


def _show_value(cell: PrintedCell, finding: Finding, value: float) -> None:
    """Attribute a misprinted cell to a finding, with the value that the cell stands for."""
    cell.explanations.append(Explanation(finding, Value(value), accepted=True, passed=True))


def _point_behind_row(row: FitRow, times: Array) -> Point | None:
    """Find the best fit with alpha held at the printed value times a power of ten.

    The fit must have the printed log-likelihood. The likelihood is very flat in alpha, so it must
    also have the printed lambda, or else be practically the maximum.
    """
    alpha = row.cells["alpha"].printed.value
    if row.origin or not row.best or alpha <= 0:
        return None
    for factor in _POWERS_OF_TEN:
        held = fit(times, row.name, fix={"alpha": alpha * factor})
        if not Value(-nan_if_none(held.loglik)).matches(row.cells["-loglik"].printed):
            continue
        point = held.parameters
        if _is_the_maximum(row, point) or Value(point["lambda"]).matches(
            row.cells["lambda"].printed
        ):
            return point
    return None


def _is_the_maximum(row: FitRow, point: Point) -> bool:
    return row.best is not None and row.fitted.distance(row.best, point) <= NEAR_OPTIMUM


def _record_misprinted_estimates(row: FitRow, point: Point) -> None:
    """Explain a row that is the maximum, but whose alpha and lambda are each a misprint.

    Lambda is accepted as a misprint only if one of its digits differs from ours.
    """
    alpha, rate = row.cells["alpha"], row.cells["lambda"]
    truncated = f"{point['lambda']:.10f}"[: len(rate.printed.text)]
    if sum(ours != theirs for ours, theirs in zip(truncated, rate.printed.text, strict=True)) > 1:
        return
    finding = Finding(
        "misprinted_estimates",
        f"The {alpha['model'].upper()} row of Table {alpha['table']} is the maximum, with two "
        f"misprints. Its alpha of {alpha.printed.text} stands for {point['alpha']:,.0f}, which is "
        f"beside the MLE on a flat likelihood, and its lambda of {rate.printed.text} stands for "
        f"{truncated}. The row's other cells are those of the maximum.",
        inferred="the power of ten of alpha",
        cause="misprint",
        fitted=1,
    )
    _show_value(alpha, finding, point["alpha"])
    _show_value(rate, finding, point["lambda"])


def _record_other_points(points: dict[FitRow, Point]) -> None:
    """Explain the rows that belong to a point other than the maximum."""
    details = " ".join(
        f"The {row.cells['alpha']['model'].upper()} row has alpha = {point['alpha']:,.0f} (printed "
        f"{row.cells['alpha'].printed.text}) and a negative log-likelihood of "
        f"{-row.fitted.loglik(point):.2f}, against {-row.fitted.loglik(row.best):.2f} at the "
        f"maximum, where alpha = {row.best['alpha']:.5f}."
        for row, point in points.items()
        if row.best is not None
    )
    finding = Finding(
        "not_the_maximum",
        "The row is the best fit with alpha held at the printed value times a power of ten, and "
        f"that point is not the maximum. {details} We suspect a search that began above "
        "alpha = 1, and powers of ten that were lost in copying.",
        inferred="the power of ten of alpha in each row, which must then give its other cells",
        inputs="the digits of alpha",
        cause="error",
        fitted=len(points),
    )
    for row, point in points.items():
        row.other_candidates = [CandidateStatistics(finding, row.statistics(point))]
        _show_value(row.cells["alpha"], finding, point["alpha"])


def check_tables(paper: Paper) -> None:
    """Gather the evidence on every cell of Tables 2 and 3."""
    rows, not_maxima = [], {}
    for cells in paper.sheet.where(table=tuple(DATA)).groups("table", "model"):
        times = paper.data(DATA[cells["table"]])
        row = fit_row(times, MODELS[cells["model"]], as_published.by_quantity(cells))
        rows.append(row)
        point = _point_behind_row(row, times) if "alpha" in row.cells else None
        if point is None:
            continue
        if _is_the_maximum(row, point):
            _record_misprinted_estimates(row, point)
        else:
            not_maxima[row] = point
    _record_other_points(not_maxima)
    judge_fits(rows, [Convention(as_published.AICC, {"aicc": as_published.aicc}, by_row=True)])


def _compare_with_rayleigh(paper: Paper, name: str) -> None:
    times = paper.data(name)
    best = fits(times, list(MODELS.values())).fits[0]
    paper.facts[name] = {
        "best_model": plain_name(best),
        "best_aic": (best.criteria or {}).get("aic"),
        "rayleigh_aic": (fit(times, "rayleigh").criteria or {}).get("aic"),
    }


def _draw_figure3(paper: Paper) -> None:
    panels = []
    for letter, table in (("a", "3"), ("b", "2")):
        models = {}
        for label, family in MODELS.items():
            cells = paper.sheet.where(table=table, model=label, stat=PARAMETERS)
            estimates = {cell["stat"]: cell.computed.value for cell in cells}
            models[label.upper()] = lifebayes.distribution(family, **estimates)
        title = f"({letter}) {DATA[table].replace('_', ' ')}"
        panels.append((figures.histogram, title, paper.data(DATA[table]), models))
    figures.against_data(paper, 3, "The four densities at their maxima", *panels)


def reproduce(paper: Paper) -> None:
    check_tables(paper)
    for name in DATA.values():
        _compare_with_rayleigh(paper, name)
    _draw_figure3(paper)
