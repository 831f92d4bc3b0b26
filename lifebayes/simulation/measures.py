"""Performance measures with their Monte Carlo standard errors (Morris, White and Crowther 2019).

A measure is computed from the moments of a quantity that each replicate contributes, such as its
error or its squared error. The proportions come from the counts of statuses, and the medians from
`medians`.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from lifebayes.call_syntax import number_text
from lifebayes.numerics.arrays import Array, Numbers, ignore_fp_errors
from lifebayes.simulation.accumulator import Accumulator, quantity_names, truths_of
from lifebayes.simulation.design import (
    CDF_DISTANCES,
    EXTRAS,
    OPTIMALITY_CRITERIA,
    TEST_SUMMARIES,
    Design,
    DesignPoint,
    EstimatorKey,
)
from lifebayes.simulation.medians import median
from lifebayes.status import Status

# For each measure, the quantity from whose moments it is computed.
MEASURE_QUANTITIES = {
    "mean": "error",
    "bias": "error",
    "mae": "absolute",
    "mre": "absolute",
    "mse": "squared",
    "rmse": "squared",
    "empirical_se": "error",
    "posterior_risk": "risk",
    "coverage": "covered",
    "width": "width",
} | {name: name for name in EXTRAS}
# The measures that are proportions of all the replicates.
PROPORTIONS = ("failed", "boundary")
MEDIANS = ("median", "median_bias", "median_ae")
MEASURES = (*MEASURE_QUANTITIES, *PROPORTIONS, *MEDIANS)
INTERVAL_MEASURES = ("coverage", "width")
_NEED_TRUTH = ("bias", "mae", "mre", "mse", "rmse", "coverage")
# These need a true value that is the same in every replicate, which a prediction does not have.
_NEED_CONSTANT = ("mre", "empirical_se")
# The labels that are left blank in the rows of an extra measure.
_BLANK_LABELS = dict.fromkeys((*CDF_DISTANCES, *OPTIMALITY_CRITERIA), ("target",)) | dict.fromkeys(
    TEST_SUMMARIES, EstimatorKey._fields
)


def quantity_of(measure: str, interval: str, *, predicted: bool) -> str:
    """The name of a measure's quantity in `accumulator.quantities`."""
    if predicted and measure == "mean":
        return "estimate"
    return f"{MEASURE_QUANTITIES[measure]} {interval}".strip()


class Row(NamedTuple):
    """One measure of one estimator and target in one cell, with its Monte Carlo standard error.

    `used` is the number of replicates that contribute to it, out of all those that were run.
    """

    cell: DesignPoint
    estimator_key: EstimatorKey
    measure: str
    interval: str
    value: float
    mcse: float
    used: int
    n_replicates: int
    # Whether a few replicates make up most of the variance, so that `mcse` is itself unreliable.
    heavy_tailed: bool = False

    @property
    def labels(self) -> Mapping[str, Any]:
        """The values that identify this row, by the name of their column in summary.csv."""
        return _labels(_cell_labels(self.cell), self)

    @property
    def truth(self) -> float:
        return self.cell.scenario.truths[self.estimator_key.target]


@lru_cache(maxsize=64)
def _cell_labels(cell: DesignPoint) -> dict[str, Any]:
    """The true values and the sample size, which all the rows of a cell share."""
    truth = {f"true_{name}": value for name, value in cell.scenario.values.items()}
    return truth | {"n": cell.size_label}


@lru_cache(maxsize=64)
def _cell_label_texts(cell: DesignPoint) -> dict[str, str]:
    labels = _cell_labels(cell)
    return {k: number_text(v) if isinstance(v, float) else str(v) for k, v in labels.items()}


@lru_cache(maxsize=4096)
def _measure_labels(
    key: EstimatorKey, measure: str, sampling: str, interval: str
) -> dict[str, str]:
    """The other labels of a row, which recur in every cell."""
    blank = dict.fromkeys(_BLANK_LABELS.get(measure, ()), "")
    return key._asdict() | blank | {"measure": measure, "sampling": sampling, "interval": interval}


def _labels(of_cell: dict[str, Any], row: Row) -> dict[str, Any]:
    return of_cell | _measure_labels(
        row.estimator_key, row.measure, row.cell.sampling, row.interval
    )


def label_texts(row: Row) -> dict[str, str]:
    """A row's labels as a table spells them."""
    return _labels(_cell_label_texts(row.cell), row)


def label_columns(design: Design) -> tuple[list[str], list[str]]:
    """The columns that always identify a row, and those that only this study needs."""
    usual = [
        *(f"true_{name}" for name in design.family.names),
        "n",
        *EstimatorKey._fields,
        "measure",
    ]
    several = {
        "sampling": len({cell.sampling for cell in design.cells}) > 1,
        "interval": any(len(design.interval_methods(method)) > 1 for method in design.methods),
    }
    return usual, [name for name, needed in several.items() if needed]


@ignore_fp_errors
def measure_of(measure: str, moments: Array, truth: Numbers) -> tuple[Array, Array]:
    """A measure and its standard error, from the result of `moments_of` for its quantity."""
    n, mean, m2, _, m4 = moments
    mean, variance = np.where(n > 0, mean, np.nan), np.where(n > 1, m2 / (n - 1), np.nan)
    se = np.sqrt(variance / n)
    if measure == "mean":
        return mean + np.nan_to_num(truth), se
    if measure == "mre":
        size = np.where(truth == 0, np.nan, np.abs(truth))
        return mean / size, se / size
    if measure == "rmse":
        return np.sqrt(mean), se / (2 * np.sqrt(mean))  # by the delta method
    if measure == "empirical_se":  # This uses the fourth moment, as estimates are seldom normal.
        of_variance = (m4 / n - variance**2 * (n - 3) / (n - 1)) / n
        return np.sqrt(variance), np.sqrt(of_variance / variance) / 2
    return mean, se


def _measures(design: Design, key: EstimatorKey, truth: float) -> Iterator[tuple[str, str]]:
    """Each (measure, interval method) that is computed from moments and applies to this key."""
    need_truth = _NEED_CONSTANT if key.target in design.predictions else _NEED_TRUTH
    for measure in MEASURE_QUANTITIES:
        if measure in need_truth and math.isnan(truth):
            continue
        if measure in EXTRAS and measure not in design.extras_of(key):
            continue
        if measure == "width" and design.config["bound"]:
            continue
        if measure in INTERVAL_MEASURES:
            yield from ((measure, kind) for kind in design.interval_methods(key.method, key.target))
        elif key.loss or measure != "posterior_risk":
            yield measure, ""


def _medians(design: Design, key: EstimatorKey, truth: float) -> tuple[str, ...]:
    """The median measures that apply to this key."""
    if key.target in design.predictions:
        return ()
    return ("median",) if math.isnan(truth) else MEDIANS


def _is_heavy_tailed(moments: Array) -> Array:
    """Whether a few replicates make up most of the sum of squared deviations.

    If k replicates contribute equally and the rest nothing, then m4 / m2^2 is 1/k. So the limit 0.3
    flags about three replicates, and 0.8 a single one. In a small study the ratio is often large by
    chance, so the limit is higher below 100 replicates, and nothing is flagged below 20.
    """
    n, _, m2, _, m4 = moments
    limit = np.where(n >= 100, 0.3, 0.8)
    return np.asarray((n >= 20) & (m4 / m2 > limit * m2))


def median_of(measure: str, median_windows: Array, truth: float) -> tuple[float, float, int]:
    """One of the MEDIANS, its standard error, and the number of replicates behind it."""
    value, mcse, used = median(median_windows[int(measure == "median_ae")])
    return value - truth if measure == "median_bias" else value, mcse, used


@ignore_fp_errors
def rows_of_cells(
    design: Design, cells: Sequence[DesignPoint], accumulators: Sequence[Accumulator]
) -> list[Row]:
    """The summary rows of one cell after another. A measure is computed for all cells at once."""
    names, n_run = quantity_names(design), np.array([one.replicates for one in accumulators])
    all_moments = np.stack([one.moments for one in accumulators], -1)
    statuses = np.stack([one.statuses for one in accumulators], -1)
    light_tailed = np.zeros(len(cells), bool)
    by_measure: list[list[Row]] = []

    def add(key: EstimatorKey, measure: str, kind: str, *columns: Array) -> None:
        """Add a row for each cell. `columns` are the value, mcse, used and heavy_tailed."""
        by_cell = zip(cells, n_run.tolist(), *(one.tolist() for one in columns), strict=True)
        by_measure.append(
            [
                Row(cell, key, measure, kind, value, mcse, int(used), n, heavy_tailed)
                for cell, n, value, mcse, used, heavy_tailed in by_cell
            ]
        )

    for index, (key, truth) in enumerate(
        zip(design.estimator_keys, truths_of(design, cells), strict=True)
    ):
        for measure, kind in _measures(design, key, truth[0]):
            quantity = quantity_of(measure, kind, predicted=key.target in design.predictions)
            moments = all_moments[:, names.index(quantity), index]
            # Coverage and the number of failed units are bounded, so they have no heavy tail.
            is_bounded = measure in ("coverage", "failures")
            heavy_tailed = light_tailed if is_bounded else _is_heavy_tailed(moments)
            add(key, measure, kind, *measure_of(measure, moments, truth), moments[0], heavy_tailed)
        counts = statuses[index, Status.FAILED :].sum(0), statuses[index, Status.BOUNDARY]
        for measure, count in zip(PROPORTIONS, counts, strict=True):
            proportion = count / n_run
            mcse = np.sqrt(proportion * (1 - proportion) / n_run)
            add(key, measure, "", proportion, mcse, n_run, light_tailed)
        for measure in _medians(design, key, truth[0]):
            medians = [
                median_of(measure, one.median_windows[:, index], true_value)
                for one, true_value in zip(accumulators, truth.tolist(), strict=True)
            ]
            add(key, measure, "", *np.transpose(medians), light_tailed)
    return [row for rows in zip(*by_measure, strict=True) for row in rows]


def blank_rows(design: Design, cells: Sequence[DesignPoint] | None = None) -> list[Row]:
    """The rows that a study will have in some cells or in all, with NaN for their values."""
    truths = design.cells[0].scenario.truths  # A target has a true value in all cells or in none.
    in_each_cell = [
        (key, measure, kind)
        for key in design.estimator_keys
        for measure, kind in (
            *_measures(design, key, truths[key.target]),
            *((proportion, "") for proportion in PROPORTIONS),
            *((one, "") for one in _medians(design, key, truths[key.target])),
        )
    ]
    return [
        Row(cell, *labels, math.nan, math.nan, 0, 0)
        for cell in cells or design.cells
        for labels in in_each_cell
    ]
