"""Explanations in which a table prints other results of its study than its headings say.

They need no further simulation. Those that do are in `reruns`.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations, pairwise

from lifebayes.auditing.cells import Finding, PrintedCell
from lifebayes.auditing.studies.cell_map import CellMap, Result
from lifebayes.auditing.values import Value

MAE = Finding("bias_is_mae", "The bias is the mean absolute error.")
SIGNLESS = Finding("bias_without_sign", "The bias has lost its sign.", cause="convention")
REVERSED = Finding(
    "bias_sign_reversed", "The bias is the true value minus the mean estimate.", cause="convention"
)
RMSE = Finding("mse_is_rmse", "The MSE is its square root, the RMSE.")
VARIANCE = Finding("mse_is_variance", "The MSE is the variance: it leaves out the squared bias.")
UNROOTED = Finding("rmse_is_mse", "The RMSE is the MSE, without the square root.")
SD = Finding("rmse_is_sd", "The RMSE is the standard deviation: it leaves out the bias.")
RELATIVE = Finding(
    "mre_is_relative_bias", "The mean relative error is the bias divided by the true value."
)
RISK = Finding(
    "risk_is_mse",
    "The risk is the MSE over the replicates, not the posterior risk.",
    cause="convention",
)
COLUMNS = Finding("columns_exchanged", "Two columns or blocks are exchanged.", cause="misprint")
PARAMETERS = Finding("parameters_exchanged", "Two parameters are exchanged.", cause="misprint")
RECIPROCAL = Finding(
    "rate_for_scale",
    "A parameter is taken as its reciprocal: a rate for a scale, or the reverse.",
    cause="convention",
)
SHIFTED = Finding(
    "rows_shifted", "The numbers belong to the row above, or to the row below.", cause="misprint"
)

# Each entry has the measure that a heading names, the one printed instead, and the finding.
_MEASURES = (
    ("bias", "abs_bias", SIGNLESS),
    ("bias", "mae", MAE),
    ("bias", "minus_bias", REVERSED),
    ("relative_bias", "mre", MAE),
    ("mse", "rmse", RMSE),
    ("mse", "variance", VARIANCE),
    ("rmse", "mse", UNROOTED),
    ("rmse", "empirical_se", SD),
    ("mre", "relative_bias", RELATIVE),
    ("mre", "relative_abs_bias", RELATIVE),
    ("posterior_risk", "mse", RISK),
)


# The proportion of the biases that contradict their printed means which a change of sign must
# explain. It is the proportion that `auditing.evidence` requires of any explanation.
_MIN_SIGNS_EXPLAINED = 0.75


def try_other_measures(cell_map: CellMap) -> None:
    """Test whether a column holds another measure than its heading names."""
    for named, printed, finding in _MEASURES:

        def change(result: Result, named: str = named, printed: str = printed) -> Result | None:
            return result._replace(measure=printed) if result.measure == named else None

        cell_map.try_other_results(finding, change)


def try_bias_signs(cell_map: CellMap) -> None:
    """Test whether biases have lost or reversed their signs, by comparison with the printed means.

    This also works for a bias that is too small for our simulation to show its sign.
    """
    found: dict[PrintedCell, tuple[Value, PrintedCell]] = {}
    for cells in cell_map.groups("truth", "sampling", "n", "estimator", "target"):
        own = {cell_map.results[cell].measure: cell for cell in cells}
        mean, bias = own.get("mean"), own.get("bias")
        if mean and bias:
            gap = mean.printed.value - cell_map.draws(cell_map.results[mean]).truth
            value = Value(gap, input_error=mean.printed.unit)
            if not value.matches(bias.printed):
                found[bias] = value.times(-1), mean
    sign_flipped = {cell: own for cell, own in found.items() if own[0].matches(cell.printed)}
    finding = REVERSED if any(cell.printed.value < 0 for cell in sign_flipped) else SIGNLESS
    if len(sign_flipped) < _MIN_SIGNS_EXPLAINED * len(found):
        return
    for cell, (value, mean) in sign_flipped.items():
        if not any(explanation.value.agrees(cell.printed) for explanation in cell.explanations):
            cell.add_explanation(finding, value, mean)


def try_exchanges(cell_map: CellMap) -> None:
    """Test whether two estimands, measures, estimators or design points were exchanged."""
    for field in ("target", "measure", "estimator", "truth", "n", "sampling"):
        labels = dict.fromkeys(
            getattr(result, field) for result in cell_map.unexplained_results().values()
        )
        if field == "target":
            labels |= dict.fromkeys(cell_map.design.targets)
        for a, b in combinations(labels, 2):

            def change(
                result: Result, field: str = field, a: object = a, b: object = b
            ) -> Result | None:
                other = {a: b, b: a}.get(getattr(result, field))
                return None if other is None else result._replace(**{field: other})  # type: ignore[arg-type]

            cell_map.try_other_results(PARAMETERS if field == "target" else COLUMNS, change, field)
            if field == "target" and any(map(change, cell_map.unexplained_results().values())):
                # The estimates may also have been exchanged before their errors were computed.
                values = {
                    cell: replace(cell_map.draws(other), truth=cell_map.draws(own).truth).value(
                        own.measure, own.interval
                    )
                    for cell, own in cell_map.results.items()
                    if (other := change(own))
                }
                cell_map.try_values(PARAMETERS, values, field)


def try_reciprocals(cell_map: CellMap) -> None:
    """Test whether the results for a positive estimand are those for its reciprocal."""
    for cells in cell_map.groups("target"):
        results = {cell: cell_map.results[cell] for cell in cells}
        first = cell_map.draws(results[cells[0]])
        if first.range.domain == "positive" and any(cell.unexplained for cell in cells):
            values = {
                cell: cell_map.draws(own).inverted().value(own.measure, own.interval)
                for cell, own in results.items()
            }
            cell_map.try_values(RECIPROCAL, values)


def _columns(cell_map: CellMap) -> list[list[PrintedCell]]:
    """Return the table's columns. In long format, these are the cells of each series."""
    columns: dict[int, list[PrintedCell]] = {}
    for cell in cell_map.results:
        columns.setdefault(cell.place[1], []).append(cell)
    if len(columns) > 1 or 0 not in columns:
        return list(columns.values())
    return cell_map.groups("estimator", "target", "measure", "interval")


def try_row_shifts(cell_map: CellMap) -> None:
    """Test whether the numbers of a column were shifted up or down by one row.

    The row at one end then has no neighbour to take its numbers from. It may be correct, hold the
    numbers of the other end, or stay unexplained.
    """
    series = cell_map.groups("truth", "sampling", "estimator", "target", "measure", "interval")
    for columns in (_columns(cell_map), series):
        for step in (1, -1):
            values: dict[PrintedCell, Value] = {}
            for column in (column[::step] for column in columns if len(column) > 2):
                values |= {cell: before.computed for before, cell in pairwise(column)}
                end, other = column[0], column[-1].computed
                if end.missed and math.isfinite(other.value) and other.admits(end.printed):
                    values[end] = other
            cell_map.try_values(SHIFTED, values, "n")


def try_size_shifts(cell_map: CellMap) -> None:
    """Test for a shift along the config's sample sizes, if the table lacks the first or last."""
    sizes = list(dict.fromkeys(cell.size_label for cell in cell_map.design.cells))
    if len(sizes) <= 2:
        return
    for order in (sizes, sizes[::-1]):
        after = dict(pairwise(order))

        def change(result: Result, after: Mapping[int | str, int | str] = after) -> Result | None:
            return result._replace(n=after[result.n]) if result.n in after else None

        if {own.n for own in cell_map.results.values()} == set(after):
            cell_map.try_other_results(SHIFTED, change, "n")
