"""Ways in which a table may hold other results of its own study than its headings say."""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations, pairwise

from lifebayes.auditing.cells import Finding, PrintedCell
from lifebayes.auditing.studies.cell_map import CellMap, Result
from lifebayes.auditing.values import Value

MAE = Finding("bias_is_mae", "The bias is the mean absolute error.")
SIGNLESS = Finding("bias_without_sign", "The bias has lost its sign.")
REVERSED = Finding("bias_sign_reversed", "The bias is the truth less the mean estimate.")
RMSE = Finding("mse_is_rmse", "The MSE is its square root, the RMSE.")
VARIANCE = Finding("mse_is_variance", "The MSE is the variance: it leaves out the squared bias.")
UNROOTED = Finding("rmse_is_mse", "The RMSE is the MSE, without the square root.")
SD = Finding("rmse_is_sd", "The RMSE is the standard deviation: it leaves out the bias.")
RELATIVE = Finding("mre_is_relative_bias", "The mean relative error is the bias over the truth.")
RISK = Finding("risk_is_mse", "The risk is the MSE over the replicates, not the posterior risk.")
COLUMNS = Finding("columns_exchanged", "Two columns or blocks stand in each other's place.")
PARAMETERS = Finding("parameters_exchanged", "Two parameters stand in each other's place.")
RECIPROCAL = Finding(
    "rate_for_scale", "A parameter is taken as its reciprocal: a rate for a scale, or the reverse."
)
SHIFTED = Finding("rows_shifted", "The numbers belong to the row above, or to the row below.")

# The measure that is named, and the one that is printed.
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


def other_measures(claims: CellMap) -> None:
    for named, printed, finding in _MEASURES:

        def change(result: Result, named: str = named, printed: str = printed) -> Result | None:
            return result._replace(measure=printed) if result.measure == named else None

        claims.reread(finding, change)


def signs(claims: CellMap) -> None:
    """The printed mean shows the sign of a bias that is too small for a simulation to show."""
    found: dict[PrintedCell, tuple[Value, PrintedCell]] = {}
    for cells in claims.groups("truth", "sampling", "n", "estimator", "target"):
        own = {claims.results[cell].measure: cell for cell in cells}
        if (mean := own.get("mean")) and (bias := own.get("bias")):
            gap = mean.printed.value - claims.draws(claims.results[mean]).truth
            if not (value := Value(gap, slack=mean.printed.unit)).matches(bias.printed):
                found[bias] = value.times(-1), mean
    turned = {cell: own for cell, own in found.items() if own[0].matches(cell.printed)}
    finding = REVERSED if any(cell.printed.value < 0 for cell in turned) else SIGNLESS
    for cell, (value, mean) in turned.items() if len(turned) >= 0.75 * len(found) else ():
        if not any(reading.value.agrees(cell.printed) for reading in cell.readings):
            cell.read_as(finding, value, mean)


def exchanges(claims: CellMap) -> None:
    for field in ("target", "measure", "estimator", "truth", "n", "sampling"):
        labels = dict.fromkeys(getattr(result, field) for result in claims.open().values())
        if field == "target":
            labels |= dict.fromkeys(claims.design.targets)
        for a, b in combinations(labels, 2):

            def change(
                result: Result, field: str = field, a: object = a, b: object = b
            ) -> Result | None:
                other = {a: b, b: a}.get(getattr(result, field))
                return None if other is None else result._replace(**{field: other})  # type: ignore[arg-type]

            claims.reread(PARAMETERS if field == "target" else COLUMNS, change, field)
            if field == "target" and any(map(change, claims.open().values())):
                # The estimates changed places before their errors were taken.
                values = {
                    cell: replace(claims.draws(other), truth=claims.draws(own).truth).value(
                        own.measure, own.interval
                    )
                    for cell, own in claims.results.items()
                    if (other := change(own))
                }
                claims.propose(PARAMETERS, values, field)


def reciprocals(claims: CellMap) -> None:
    for cells in claims.groups("target"):
        results = {cell: claims.results[cell] for cell in cells}
        first = claims.draws(results[cells[0]])
        if first.range.domain == "positive" and any(cell.open for cell in cells):
            values = {
                cell: claims.draws(own).inverted().value(own.measure, own.interval)
                for cell, own in results.items()
            }
            claims.propose(RECIPROCAL, values)


def _columns(claims: CellMap) -> list[list[PrintedCell]]:
    """As they are typed. With a cell to a row, they are the settings of each series."""
    columns: dict[int, list[PrintedCell]] = {}
    for cell in claims.results:
        columns.setdefault(cell.place[1], []).append(cell)
    if len(columns) > 1 or 0 not in columns:
        return list(columns.values())
    return claims.groups("estimator", "target", "measure", "interval")


def shifts(claims: CellMap) -> None:
    """The row at the end has no neighbour: it is right, or comes from the other end, or is lost."""
    series = claims.groups("truth", "sampling", "estimator", "target", "measure", "interval")
    for columns in (_columns(claims), series):
        for step in (1, -1):
            values: dict[PrintedCell, Value] = {}
            for column in (column[::step] for column in columns if len(column) > 2):
                values |= {cell: before.computed for before, cell in pairwise(column)}
                end, other = column[0], column[-1].computed
                if end.missed and math.isfinite(other.value) and other.admits(end.printed):
                    values[end] = other
            claims.propose(SHIFTED, values, "n")


def other_sizes(claims: CellMap) -> None:
    """The same along the config's sizes, of which the table may lack the first or the last."""
    sizes = list(dict.fromkeys(cell.size for cell in claims.design.cells))
    for order in (sizes, sizes[::-1]) if len(sizes) > 2 else ():
        after = dict(pairwise(order))

        def change(result: Result, after: Mapping[int | str, int | str] = after) -> Result | None:
            return result._replace(n=after[result.n]) if result.n in after else None

        if {own.n for own in claims.results.values()} == set(after):
            claims.reread(SHIFTED, change, "n")
