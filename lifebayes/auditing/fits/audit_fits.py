"""Gather the evidence on each cell of a table of fits.

Each cell is first compared with the correct value. For those that disagree, we try other parameter
values (a local maximum, or the rounded estimates), other formulas, and misplaced columns or rows.
Finally the bounds and identities within each row are checked. `auditing.verdicts` turns the
evidence into verdicts.
"""

import math
from collections.abc import Iterable, Sequence
from itertools import combinations, pairwise

from lifebayes.auditing import identities
from lifebayes.auditing.cells import Finding, PrintedCell, record_violation
from lifebayes.auditing.evidence import check_explanation, check_explanations
from lifebayes.auditing.fits import quantities
from lifebayes.auditing.fits.fitted import DISTANCES, NEAR_OPTIMUM
from lifebayes.auditing.fits.parameterizations import Parameterization
from lifebayes.auditing.fits.quantities import (
    CRITERIA,
    LIKELIHOODS,
    P_VALUES,
    QUANTITY_NAMES,
    Convention,
    Formula,
    formula,
)
from lifebayes.auditing.fits.rows import (
    OWN_POINT,
    STOPPED_SHORT,
    CandidateStatistics,
    FitRow,
    Origin,
    explanation_from,
)
from lifebayes.auditing.studies.explanations import SHIFTED, exchange_of
from lifebayes.auditing.values import Value
from lifebayes.samples.scheme_observations import SchemeObservations

# The relative error allowed in a standard error from a numerical Hessian of unknown step size, and
# the smaller one allowed when we imitate the finite differences of R's optim.
_SE_TOLERANCE = 0.01
_OPTIM_SE_TOLERANCE = _SE_TOLERANCE / 10

# Where no maximum exists, our search stops a little below the supremum. A printed likelihood or
# criterion must beat ours by this much before it is called impossible.
_SUPREMUM_MARGIN = 0.1

NOT_THE_OPTIMUM = Finding("not_the_optimum", "The printed estimates are not the optimum.")
UNKNOWN_PARAMETERIZATION = Finding(
    "estimates_in_unknown_form",
    "The row's log-likelihood is the maximum, so the model was fitted correctly. But we did not "
    "recognise the parameterisation of its estimates, so we can neither confirm them nor rule out "
    "a misprint.",
)
NO_OPTIMUM = Finding(
    "no_optimum", "The criterion has no optimum on these data, so no estimates are the right ones."
)
NO_PRIOR = Finding(
    "prior_unknown", "A Bayes estimate needs a prior and a loss. Give them with --prior and --loss."
)
NOT_OF_THIS_FIT = Finding(
    "not_of_this_fit", "The number is correct neither at the optimum nor at the printed estimates."
)
NUMERICAL_HESSIAN = Finding(
    "numerical_hessian",
    "The standard error is within 1% of ours, or comes from a finite-difference Hessian with "
    "the step 0.001.",
    inputs="the row's estimates",
    cause="convention",
)
BEYOND_THE_MAXIMUM = Finding(
    "beyond_the_maximum", "No values of the parameters fit these data so well."
)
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
    "Papers define this quantity in several ways, and we compute only one. This applies to "
    "goodness-of-fit statistics for censored or discrete data, and to p-values other than KS.",
)


def _attach_correct_values(row: FitRow) -> None:
    """Give each cell of a row its correct value, and mark the cells that cannot be checked."""
    row.build_candidates()
    fitted = row.fitted
    on_boundary = fitted.fit is not None and fitted.fit.status == "boundary"
    for name, cell in row.cells.items():
        if name in P_VALUES and row.best is not None:
            cell.computed = fitted.p_values.get(P_VALUES[name], cell.computed)
        elif not (on_boundary and name.startswith("se(")):
            cell.computed = row.candidates[0].value(formula(name))
        if row.best is None:
            cell.unpublished = NO_PRIOR if fitted.fit is None else NO_OPTIMUM
        censored_or_discrete = not fitted.data.is_complete or fitted.model.family.support.discrete
        if name in list(P_VALUES)[1:] or (censored_or_discrete and name in (*DISTANCES, *P_VALUES)):
            cell.unpublished = cell.unpublished or DEFINITION


def _explain_by_own_point(row: FitRow) -> None:
    """Explain cells by the parameter values at which their own row was computed.

    These explanations need no test against chance, because each agrees to the last digit at a
    point that the row itself determines.
    """
    origin = row.origin
    for name, cell in row.cells.items():
        finding: Finding | None
        if name == "p_value":
            formulas: Sequence[Formula] = quantities.NAIVE_P_VALUES
            finding = quantities.NAIVE
        else:
            formulas = [formula(name)]
            finding = origin.finding_for(name) if origin else None
        # A p-value may agree with our bootstrap by chance, so the usual one is always tried.
        if cell.unexplained or (name == "p_value" and not cell.explanations):
            tried = [row.explain(cell, one, finding) for one in formulas]
            cell.explanations += [one for one in tried if one and one.admits(cell.printed)]
        if origin and name in row.estimates and cell.unexplained:
            other_optimum = None if origin.optimum == row.best else origin.finding
            cell.attribute_to(finding or other_optimum or STOPPED_SHORT)
    if origin and row.fitted.method == "mle":
        _explain_standard_errors(row, origin)


def _explain_standard_errors(row: FitRow, origin: Origin) -> None:
    """Explain standard errors that differ from ours as much as a numerical Hessian would."""
    point, parameterization = origin.point, origin.parameterization
    for name, cell in row.cells.items():
        if not (name.startswith("se(") and cell.unexplained):
            continue
        exact = row.statistics(point, parameterization)[name]
        as_optim = row.errors(point, parameterization, row.fitted.covariance_by_differences(point))[
            name
        ]
        for value, tolerance in ((exact, _SE_TOLERANCE), (as_optim, _OPTIM_SE_TOLERANCE)):
            cell.add_explanation(
                NUMERICAL_HESSIAN,
                Value(value, input_error=tolerance * value),
                *row.estimates.values(),
            )


def _try_convention(rows: Sequence[FitRow], convention: Convention) -> None:
    """Test whether other formulas explain the whole table, a column or, if allowed, a row."""
    names, rows = list(convention.formulas), [row for row in rows if not row.is_unrelated_to_data]
    by_row = [[row.cells[name] for name in names if name in row.cells] for row in rows]
    if not any(cell.unexplained for cells in by_row for cell in cells):
        return
    explanations = {}
    for row in rows:
        for name, cell in row.cells.items():
            if name in names:
                explanation = row.explain(cell, convention.formulas[name], convention.finding)
                if explanation:
                    explanations[cell] = explanation
    groups = []
    if convention.by_column:
        groups += [[row.cells[name] for row in rows if name in row.cells] for name in names]
    if convention.by_row:
        groups += by_row
    check_explanations(explanations, groups)


def _column_exchanges(rows: Sequence[FitRow]) -> Iterable[Convention]:
    """Yield the exchange of each pair of columns that both have unexplained cells."""
    names = dict.fromkeys(
        name for row in rows for name, cell in row.cells.items() if cell.unexplained
    )
    for a, b in combinations(names, 2):
        finding = exchange_of("columns", *(QUANTITY_NAMES.get(name, name) for name in (a, b)))
        yield Convention(finding, {a: formula(b), b: formula(a)}, by_row=True, by_column=False)


def _try_misplaced_rows(rows: Sequence[FitRow]) -> None:
    """Test whether two rows were exchanged, or all rows were shifted up or down by one."""

    def values_from(pairs: Iterable[tuple[FitRow, FitRow]]) -> dict[PrintedCell, Value | float]:
        return {
            cell: source.candidates[0].value(formula(name))
            for source, row in pairs
            for name, cell in row.cells.items()
        }

    names = dict.fromkeys(name for row in rows for name in row.cells)
    columns = [[row.cells[name] for row in rows if name in row.cells] for name in names]
    unexplained_rows = [row for row in rows if any(cell.unexplained for cell in row.cells.values())]
    for a, b in combinations(unexplained_rows, 2):
        check_explanation(
            exchange_of("rows", a.name, b.name), values_from([(a, b), (b, a)]), columns
        )
    if len(rows) <= 2:
        return
    for order in (list(rows), list(rows)[::-1]):
        # The row at the end may hold the numbers of the other end, or may be correct.
        check_explanation(SHIFTED, values_from(pairwise(order[-1:] + order)), columns)
        check_explanation(SHIFTED, values_from(pairwise(order)), columns)


def _explain_by_implied_point(row: FitRow) -> None:
    """Explain cells by a point near the optimum that the row's other numbers imply.

    This helps where the estimates themselves are missing or misprinted.
    """
    origin = row.origin
    finding, optimum = (origin.finding, origin.optimum) if origin else (None, row.best)
    if not optimum or (origin and origin.parameterization.finding):
        return
    neighbourhood = row.around(
        STOPPED_SHORT, optimum, Parameterization(), NEAR_OPTIMUM * row.fitted.axes(optimum)
    )
    near = {
        name: cell
        for name, cell in row.cells.items()
        if name not in CRITERIA and neighbourhood.value(formula(name)).matches(cell.printed)
    }
    point = (
        row.implied_point(optimum, near)
        if any(cell.unexplained for cell in near.values())
        else None
    )
    if point and row.fitted.distance(optimum, point) <= NEAR_OPTIMUM:
        row.candidates.insert(
            1, CandidateStatistics(finding or STOPPED_SHORT, row.statistics(point))
        )
        _explain_by_own_point(row)


def check_criteria(cells: dict[str, PrintedCell], sizes: dict[str, float]) -> None:
    """Check that each information criterion follows from the log-likelihood in its row.

    `sizes` holds the number of parameters `k` and the sample size `n`.
    """
    for source, factor in LIKELIHOODS.items():
        given = cells.get(source)
        if given is None or any(explanation.accepted for explanation in given.explanations):
            continue
        for name in cells.keys() & CRITERIA:

            def expected(printed: float, name: str = name, factor: int = factor) -> float:
                return quantities.criterion(name, sizes | {"loglik": printed / factor})

            identities.check_equal(CRITERION, cells[name], expected, given)


def _check_ranges(row: FitRow) -> None:
    """Check that each estimate, target and statistic lies in its range."""
    fitted, cells = row.fitted, row.cells
    ranges = {p.name: (p.low, p.high) for p in fitted.model.free}
    ranges |= {t.name: (t.range.low, t.range.high) for t in row.targets}
    ranges |= dict.fromkeys(("ks", *P_VALUES), (0, 1))
    for name, cell in cells.items():
        if name not in (*LIKELIHOODS, *CRITERIA):
            identities.check_within(cell, *ranges.get(name, (0, math.inf)), OUTSIDE)


def _check_against_maximum(row: FitRow) -> None:
    """Flag a likelihood or criterion that is better than any parameter values can give."""
    fitted = row.fitted
    # A paper's likelihood may hold the constant factor of its scheme, which ours leaves out.
    if not fitted.is_global or isinstance(fitted.data, SchemeObservations):
        return
    if fitted.limit:
        best, margin = fitted.statistics(fitted.limit), _SUPREMUM_MARGIN
    else:
        best, margin = dict(row.candidates[0].centre), 0.0
    for name, cell in row.cells.items():
        if cell.unexplained and name in (*LIKELIHOODS, *CRITERIA):
            attainable = formula(name)(best)
            improvement = (cell.printed.value - attainable) * LIKELIHOODS.get(name, -1)
            if improvement > margin:
                bound = "at most" if name == "loglik" else "at least"
                record_violation(BEYOND_THE_MAXIMUM, [cell], implied=attainable, bound=bound)


def _describe_unexplained(row: FitRow) -> None:
    """Attach to each cell that is still unexplained a finding that says what it is not."""
    cells = row.cells
    for name, cell in cells.items():
        if not cell.unexplained:
            continue
        if cell.unpublished is DEFINITION and cell.computed.simulated:
            cell.computed = Value(math.nan)  # Our p-value is of another test than the paper's.
        if name in row.estimates and row.only_estimates_disagree:
            cell.remark = cell.remark or UNKNOWN_PARAMETERIZATION
        elif name in row.estimates:
            cell.remark = cell.remark or (NOT_THE_OPTIMUM if row.best else None)
        elif name == "p_value":
            cell.remark = P_VALUE if "ks" in cells else None
        elif row.printed and cell.unpublished is not DEFINITION:
            at_printed_point = [
                candidate for candidate in row.candidates if candidate.finding is OWN_POINT
            ]
            if row.best is None and explanation_from(at_printed_point, cell, formula(name)):
                record_violation(NOT_OF_THIS_FIT, [cell], firm=False)
            cell.remark = cell.remark or (NOT_OF_THIS_FIT if row.best else None)


def judge_fits(rows: Sequence[FitRow], also: Iterable[Convention] = ()) -> None:
    """Gather the evidence on every cell, and store it in the cells.

    `also` holds conventions that are peculiar to one paper. They are tried first.
    """
    for row in rows:
        if row.fitted.loss:  # `bayes_estimates` has gathered the other evidence on such a row.
            _check_ranges(row)
    rows = [row for row in rows if not row.fitted.loss]
    for row in rows:
        _attach_correct_values(row)
    for convention in also:
        _try_convention(rows, convention)
    for row in rows:
        _explain_by_own_point(row)
    errors = list({name: None for row in rows for name in row.cells if name.startswith("se(")})
    for convention in quantities.conventions(errors):
        _try_convention(rows, convention)
    for row in rows:
        _explain_by_implied_point(row)
    for convention in _column_exchanges(rows):
        _try_convention(rows, convention)
    _try_misplaced_rows(rows)
    for row in rows:
        _check_ranges(row)
        check_criteria(row.cells, row.fitted.sizes)
        _check_against_maximum(row)
        _describe_unexplained(row)
