"""Explanations in which a table prints other results of its study than its headings say.

They need no further simulation. Those that do are in `reruns`.
"""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations, islice, pairwise

from lifebayes.auditing.cells import Finding, PrintedCell
from lifebayes.auditing.evidence import max_misprints
from lifebayes.auditing.measure_names import measure_name
from lifebayes.auditing.studies.cell_map import CellMap, Result
from lifebayes.auditing.values import Value
from lifebayes.report.labels import label_heading

MAE = Finding("bias_is_mae", "The bias is the mean absolute error.")
SIGNLESS = Finding("bias_without_sign", "The bias has lost its sign.", cause="convention")
REVERSED = Finding(
    "bias_sign_reversed", "The bias is the true value minus the mean estimate.", cause="convention"
)
WRONG_SIGN = Finding(
    "bias_has_wrong_sign", "The bias has the right size but the wrong sign.", cause="misprint"
)
RMSE = Finding("mse_is_rmse", "The column headed MSE contains the RMSE.")
VARIANCE = Finding("mse_is_variance", "The MSE is the variance: it leaves out the squared bias.")
UNROOTED = Finding("rmse_is_mse", "The column headed RMSE contains the MSE.")
SD = Finding("rmse_is_sd", "The RMSE is the standard deviation: it leaves out the bias.")
RELATIVE = Finding(
    "mre_is_relative_bias", "The mean relative error is the bias divided by the true value."
)
RISK = Finding(
    "risk_is_mse",
    "The risk is the MSE over the replicates, not the posterior risk.",
    cause="convention",
)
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


# The significance level is shared among all the causes that are tried on a table, by the weighted
# Bonferroni method. A wrong measure is the commonest mistake, so those causes share half of it.
# The other half is shared equally by six kinds of cause: rules for invalid replicates, exchanges,
# reciprocals, shifts, a reversed LINEX constant, and other variants of the study. Each kind divides
# its share equally among its causes.
WRONG_MEASURE_DIVISOR = 2
OTHER_KIND_DIVISOR = 2 * 6
# A shift is up or down, and along the printed column, the series or the config's sample sizes.
_N_SHIFTS = 2 * 3
# An exchange is dropped unless it gives most of the first so many unexplained cells concerned.
_SCREENED_CELLS = 5
# Among more labels than this, only neighbours are exchanged, so that the work grows with the table
# and not with its square.
_MAX_LABELS_FOR_ALL_PAIRS = 12

Change = Callable[[Result], Result]


def exchange_of(parts: str, first: str, second: str) -> Finding:
    """Return the finding that two parts of a table, such as two "columns", are exchanged."""
    text = f"The {parts} for {first} and {second} are exchanged."
    return Finding("columns_exchanged", text, cause="misprint")


def try_other_measures(cell_map: CellMap) -> None:
    """Test whether a column holds another measure than its heading names."""
    present = {result.measure for result in cell_map.results.values()}
    mistakes = [mistake for mistake in _MEASURES if mistake[0] in present]
    for named, printed, finding in mistakes:

        def change(result: Result, named: str = named, printed: str = printed) -> Result | None:
            return result._replace(measure=printed) if result.measure == named else None

        cell_map.try_other_results(finding, change, tried=WRONG_MEASURE_DIVISOR * len(mistakes))


def try_bias_signs(cell_map: CellMap) -> None:
    """Test whether biases have lost or reversed their signs, by comparison with the printed means.

    This also works for a bias that is too small for our simulation to show its sign. Without a
    printed mean, a wrong sign in a single cell is only suspected.
    """
    contradicted: dict[PrintedCell, tuple[Value, PrintedCell]] = {}
    for cells in cell_map.groups("truth", "sampling", "n", "estimator", "target"):
        by_measure = {cell_map.results[cell].measure: cell for cell in cells}
        mean, bias = by_measure.get("mean"), by_measure.get("bias")
        if bias and bias.unexplained and bias.computed.times(-1).admits(bias.printed):
            bias.remark = bias.remark or WRONG_SIGN.as_suspected()
        if mean and bias:
            gap = mean.printed.value - cell_map.draws(cell_map.results[mean]).truth
            value = Value(gap, input_error=mean.printed.unit)
            if not value.matches(bias.printed):
                contradicted[bias] = value.times(-1), mean
    sign_flipped = {
        cell: pair for cell, pair in contradicted.items() if pair[0].matches(cell.printed)
    }
    finding = REVERSED if any(cell.printed.value < 0 for cell in sign_flipped) else SIGNLESS
    if len(contradicted) - len(sign_flipped) > max_misprints(len(contradicted)):
        return
    for cell, (value, mean) in sign_flipped.items():
        if not any(explanation.value.agrees(cell.printed) for explanation in cell.explanations):
            cell.add_explanation(finding, value, mean)


def _exchange(field: str, a: object, b: object, result: Result) -> Result:
    """Return the result that has the label `b` in place of `a`, or the reverse."""
    other = b if getattr(result, field) == a else a
    return result._replace(**{field: other})  # type: ignore[arg-type]


def _label_text(field: str, cell: PrintedCell) -> str:
    """Name in words the label that a cell has in one field of its result."""
    if field == "measure":
        return f"the {measure_name(cell['measure'])}"
    if field == "target":
        return cell.symbol or cell["target"]
    dimensions = {
        "estimator": ["method", "prior", "loss"],
        "truth": [dimension for dimension in cell.labels if dimension.startswith("true_")],
    }.get(field, [field])
    return ", ".join(label_heading(d, cell[d]) for d in dimensions if cell[d])


def _only_wrong_measure(cell_map: CellMap, cells: Sequence[PrintedCell]) -> list[PrintedCell]:
    """Return the cells of one measure if there are other measures, and all those are correct."""
    wrong = Counter(cell_map.results[cell].measure for cell in cells if cell.unexplained)
    if not wrong:
        return []
    ((measure, count),) = wrong.most_common(1)
    of_measure = [cell for cell in cells if cell_map.results[cell].measure == measure]
    n_others = len(cells) - len(of_measure)
    return of_measure if n_others and wrong.total() - count <= max_misprints(n_others) else []


def _could_hold(cell_map: CellMap, cells: Sequence[PrintedCell], other: Change) -> bool:
    """Screen an exchange on a few unexplained cells, before all its values are computed."""
    unexplained = list(islice((cell for cell in cells if cell.unexplained), _SCREENED_CELLS))
    hits = sum(
        cell_map.value_for(cell, other(cell_map.results[cell])).admits(cell.printed)
        for cell in unexplained
    )
    return 2 * hits > len(unexplained)


def _try_exchanged_estimates(
    cell_map: CellMap, cells: Sequence[PrintedCell], other: Change, tried: int
) -> None:
    """Test whether two parameters' estimates were exchanged before their errors were computed."""
    if not any(cell.unexplained for cell in cells):
        return
    values = {}
    for cell in cells:
        claimed = cell_map.results[cell]
        exchanged = replace(cell_map.draws(other(claimed)), truth=cell_map.draws(claimed).truth)
        values[cell] = exchanged.value(claimed.measure, claimed.interval)
    cell_map.try_values(PARAMETERS, values, "target", tried=tried)


def try_exchanges(cell_map: CellMap) -> None:
    """Test whether two estimands, measures, estimators or design points were exchanged."""
    unexplained = cell_map.unexplained_results().values()
    exchanges = []
    for field in ("target", "measure", "estimator", "truth", "n", "sampling"):
        labels = dict.fromkeys(getattr(result, field) for result in unexplained)
        if field == "target":
            labels |= dict.fromkeys(cell_map.design.targets)
        cells_with = {getattr(cell_map.results[g[0]], field): g for g in cell_map.groups(field)}
        has_many = len(labels) > _MAX_LABELS_FOR_ALL_PAIRS
        for a, b in pairwise(labels) if has_many else combinations(labels, 2):
            exchanges.append((field, a, b, cells_with.get(a, []), cells_with.get(b, [])))
    n_of_targets = sum(field == "target" for field, *_ in exchanges)  # Each is tried in two ways.
    tried = OTHER_KIND_DIVISOR * (len(exchanges) + n_of_targets)
    n_measures = len(cell_map.groups("measure"))
    for field, a, b, with_a, with_b in exchanges:
        cells, other = with_a + with_b, partial(_exchange, field, a, b)
        if _could_hold(cell_map, cells, other):
            finding = PARAMETERS
            if field != "target":
                labels_in_words = (_label_text(field, part[0]) for part in (with_a, with_b))
                finding = exchange_of("numbers", *labels_in_words)
            cell_map.try_other_results(finding, other, field, tried=tried, among=cells)
        if field == "target":
            _try_exchanged_estimates(cell_map, cells, other, tried)
        if field in ("target", "estimator") and with_a and with_b:
            # Two single columns may be exchanged, such as the MSEs of two parameters.
            columns = _only_wrong_measure(cell_map, cells)
            if columns and _could_hold(cell_map, columns, other):
                labels_in_words = (_label_text(field, part[0]) for part in (with_a, with_b))
                parts = f"columns of {_label_text('measure', columns[0])}"
                finding = exchange_of(parts, *labels_in_words)
                cell_map.try_other_results(
                    finding, other, field, tried=tried * n_measures, among=columns
                )


def try_reciprocals(cell_map: CellMap) -> None:
    """Test whether the results for a positive estimand are those for its reciprocal."""

    def implied(cell: PrintedCell) -> Value:
        result = cell_map.results[cell]
        return cell_map.draws(result).inverted().value(result.measure, result.interval)

    by_target = cell_map.groups("target")
    for cells in by_target:
        first = cell_map.draws(cell_map.results[cells[0]])
        if first.range.domain == "positive" and cell_map.may_hold(RECIPROCAL, cells, implied):
            values = {cell: implied(cell) for cell in cells}
            cell_map.try_values(RECIPROCAL, values, tried=OTHER_KIND_DIVISOR * len(by_target))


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
                if not end.missed:
                    values[end] = end.computed
                elif math.isfinite(other.value) and other.admits(end.printed):
                    values[end] = other
            cell_map.try_values(SHIFTED, values, "n", tried=OTHER_KIND_DIVISOR * _N_SHIFTS)


def try_size_shifts(cell_map: CellMap) -> None:
    """Test for a shift along the config's sample sizes, if the table lacks the first or last."""
    sizes = list(dict.fromkeys(cell.size_label for cell in cell_map.design.cells))
    if len(sizes) <= 2:
        return
    for order in (sizes, sizes[::-1]):
        after = dict(pairwise(order))

        def change(result: Result, after: Mapping[int | str, int | str] = after) -> Result | None:
            return result._replace(n=after[result.n]) if result.n in after else None

        if {result.n for result in cell_map.results.values()} == set(after):
            cell_map.try_other_results(SHIFTED, change, "n", tried=OTHER_KIND_DIVISOR * _N_SHIFTS)
