"""Judge a table of fits: find the point behind each row, and the formulas behind each column."""

import math
from collections.abc import Iterable, Sequence
from itertools import combinations, pairwise

from lifebayes.auditing import identities
from lifebayes.auditing.cells import Finding, PrintedCell, record_violation
from lifebayes.auditing.evidence import check_explanation, check_explanations
from lifebayes.auditing.fits import quantities
from lifebayes.auditing.fits.fitted import DISTANCES, NEAR
from lifebayes.auditing.fits.parameterizations import Parameterization
from lifebayes.auditing.fits.quantities import CRITERIA, LIKELIHOODS, P_VALUES, Convention, formula
from lifebayes.auditing.fits.rows import (
    OWN_POINT,
    STOPPED_SHORT,
    CandidateStatistics,
    FitRow,
    reading,
)
from lifebayes.auditing.studies.explanations import COLUMNS, SHIFTED
from lifebayes.auditing.values import Value
from lifebayes.samples.scheme_observations import SchemeObservations

_HESSIAN = 0.01  # the relative error that differences may leave in a standard error

NOT_THE_OPTIMUM = Finding("not_the_optimum", "The printed estimates are not the optimum.")
NO_OPTIMUM = Finding(
    "no_optimum", "The criterion has no optimum on these data, so no estimates are the right ones."
)
NO_PRIOR = Finding(
    "prior_unknown", "A Bayes estimate needs a prior and a loss, which are not given."
)
NEITHER = Finding(
    "not_of_this_fit", "The number belongs neither to the optimum nor to the printed estimates."
)
NUMERICAL = Finding(
    "numerical_hessian",
    "The standard error is within 1% of ours, or is that of a Hessian by differences of 0.001.",
    inputs="the row's estimates",
)
BEYOND = Finding("beyond_the_maximum", "No values of the parameters fit these data so well.")
CRITERION = Finding(
    "criterion_contradicts_likelihood",
    "The criterion does not follow from the log-likelihood in its own row.",
)
OUTSIDE = Finding("out_of_range", "The value lies outside the range of its parameter or statistic.")
P_VALUE = Finding(
    "p_contradicts_statistic",
    "The p-value is not that of the KS statistic beside it, with or without allowing for the fit.",
)
DEFINITION = Finding(
    "definition_varies",
    "Papers define this in several ways, of which we compute one: a distance for censored or "
    "discrete data, or the p-value of a statistic other than KS.",
)


def _compute(row: FitRow) -> None:
    row.lay_bases()
    fitted = row.fitted
    on_edge = fitted.fit is not None and fitted.fit.status == "boundary"
    for name, cell in row.cells.items():
        if name in P_VALUES and row.best is not None:
            cell.computed = fitted.p_values.get(P_VALUES[name], cell.computed)
        elif not (on_edge and name.startswith("se(")):
            cell.computed = row.bases[0].value(formula(name))
        if row.best is None:
            cell.unpublished = NO_PRIOR if fitted.fit is None else NO_OPTIMUM
        unusual = not fitted.data.is_complete or fitted.model.family.support.discrete
        if name in list(P_VALUES)[1:] or (unusual and name in (*DISTANCES, *P_VALUES)):
            cell.unpublished = cell.unpublished or DEFINITION


def _read_point(row: FitRow) -> None:
    """These need no test against chance: each is the row's own point, to the last digit."""
    origin = row.origin
    for name, cell in row.cells.items():
        own = quantities.NAIVE_P_VALUES if name == "p_value" else [formula(name)]
        respelt = origin.respelling(name) if origin else None
        finding = quantities.NAIVE if name == "p_value" else respelt
        if cell.open or (name == "p_value" and not cell.readings):
            found = (row.reading(cell, one, finding) for one in own)
            cell.readings += [one for one in found if one and one.admits(cell.printed)]
        if origin and name in row.estimates and cell.open:
            other = None if origin.peak == row.best else origin.finding
            cell.ascribe(finding or other or STOPPED_SHORT)
    for name, cell in row.cells.items():
        if origin and name.startswith("se(") and cell.open and row.fitted.method == "mle":
            point, spelling = origin.point, origin.spelling
            exact = row.statistics(point, spelling)[name]
            rough = row.errors(point, spelling, row.fitted.covariance_by_differences(point))[name]
            for value, share in ((exact, _HESSIAN), (rough, _HESSIAN / 10)):
                cell.read_as(NUMERICAL, Value(value, slack=share * value), *row.estimates.values())


def read_convention(rows: Sequence[FitRow], convention: Convention) -> None:
    """On all its cells, then on each column, then on each row that holds together."""
    names, rows = list(convention.formulas), [row for row in rows if not row.is_adrift]
    by_row = [[row.cells[name] for name in names if name in row.cells] for row in rows]
    if not any(cell.open for cells in by_row for cell in cells):
        return
    readings = {
        cell: found
        for row in rows
        for name, cell in row.cells.items()
        if name in names
        and (found := row.reading(cell, convention.formulas[name], convention.finding))
    }
    columns = [[row.cells[name] for row in rows if name in row.cells] for name in names]
    check_explanations(readings, columns + by_row * convention.by_row)


def _exchanges(rows: Sequence[FitRow]) -> Iterable[Convention]:
    names = dict.fromkeys(name for row in rows for name, cell in row.cells.items() if cell.open)
    for a, b in combinations(names, 2):
        yield Convention(COLUMNS, {a: formula(b), b: formula(a)}, by_row=True)


def _other_rows(rows: Sequence[FitRow]) -> None:
    def taken(pairs: Iterable[tuple[FitRow, FitRow]]) -> dict[PrintedCell, Value | float]:
        return {
            cell: source.bases[0].value(formula(name))
            for source, row in pairs
            for name, cell in row.cells.items()
        }

    names = dict.fromkeys(name for row in rows for name in row.cells)
    columns = [[row.cells[name] for row in rows if name in row.cells] for name in names]
    troubled = [row for row in rows if any(cell.open for cell in row.cells.values())]
    for a, b in combinations(troubled, 2):
        check_explanation(COLUMNS, taken([(a, b), (b, a)]), columns)
    for order in (list(rows), list(rows)[::-1]) if len(rows) > 2 else ():
        check_explanation(SHIFTED, taken(pairwise(order[-1:] + order)), columns)
        check_explanation(SHIFTED, taken(pairwise(order)), columns)


def _read_implied(row: FitRow) -> None:
    """Where the estimates are missing or misprinted, the other cells may still agree on a point."""
    origin = row.origin
    finding, peak = (origin.finding, origin.peak) if origin else (None, row.best)
    if not peak or (origin and origin.spelling.finding):
        return
    reach = row.around(STOPPED_SHORT, peak, Parameterization(), NEAR * row.fitted.axes(peak))
    near = {
        name: cell
        for name, cell in row.cells.items()
        if name not in CRITERIA and reach.value(formula(name)).matches(cell.printed)
    }
    point = row.implied(peak, near) if any(cell.open for cell in near.values()) else None
    if point and row.fitted.distance(peak, point) <= NEAR:
        row.bases.insert(1, CandidateStatistics(finding or STOPPED_SHORT, row.statistics(point)))
        _read_point(row)


def check_criteria(cells: dict[str, PrintedCell], sizes: dict[str, float]) -> None:
    for source, factor in LIKELIHOODS.items():
        given = cells.get(source)
        if given is None or any(own.accepted for own in given.readings):
            continue
        for name in cells.keys() & CRITERIA:

            def own(printed: float, name: str = name, factor: int = factor) -> float:
                return quantities.criterion(name, sizes | {"loglik": printed / factor})

            identities.equal(CRITERION, cells[name], own, given)


def _check(row: FitRow) -> None:
    fitted, cells = row.fitted, row.cells
    ranges = {p.name: (p.low, p.high) for p in fitted.model.free}
    ranges |= {t.name: (t.range.low, t.range.high) for t in row.targets}
    ranges |= dict.fromkeys(("ks", *P_VALUES), (0, 1))
    for name, cell in cells.items():
        if name not in (*LIKELIHOODS, *CRITERIA):
            identities.within(cell, *ranges.get(name, (0, math.inf)), OUTSIDE)
    check_criteria(cells, fitted.sizes)
    top, margin = (
        (fitted.statistics(fitted.limit), 0.1) if fitted.limit else (row.bases[0].centre, 0)
    )
    # A paper's likelihood may hold the constant factor of its scheme, which ours leaves out.
    bounded = fitted.is_global and not isinstance(fitted.data, SchemeObservations)
    for name, cell in cells.items():
        if not cell.open:
            continue
        better = (cell.printed.value - formula(name)(top)) * LIKELIHOODS.get(name, -1)
        if name in (*LIKELIHOODS, *CRITERIA) and better > margin and bounded:
            record_violation(BEYOND, [cell])
        if name in row.estimates:
            cell.remark = cell.remark or (NOT_THE_OPTIMUM if row.best else None)
        elif name == "p_value":
            cell.remark = P_VALUE if "ks" in cells else None
        elif row.printed and cell.unpublished is not DEFINITION:
            own = [basis for basis in row.bases if basis.finding is OWN_POINT]
            if row.best is None and reading(own, cell, formula(name)):
                record_violation(NEITHER, [cell], firm=False)
            cell.remark = cell.remark or (NEITHER if row.best else None)


def judge_fits(rows: Sequence[FitRow], also: Iterable[Convention] = ()) -> None:
    """Gather the evidence on every cell. `also` holds the conventions of one paper alone."""
    for row in rows:
        _compute(row)
    for convention in also:
        read_convention(rows, convention)
    for row in rows:
        _read_point(row)
    errors = list({name: None for row in rows for name in row.cells if name.startswith("se(")})
    for convention in quantities.conventions(errors):
        read_convention(rows, convention)
    for row in rows:
        _read_implied(row)
    for convention in _exchanges(rows):
        read_convention(rows, convention)
    _other_rows(rows)
    for row in rows:
        _check(row)
