"""Performance measures with their Monte Carlo standard errors (Morris, White and Crowther 2019).

A measure is computed from the moments of a quantity that each replicate contributes, such as its
error or its squared error. The proportions come from the counts of statuses, and the medians from
`medians`.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from lifebayes.call_syntax import number_text
from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.simulation.accumulator import Accumulator, quantity_names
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


@dataclass(frozen=True)
class Row:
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

    @cached_property
    def labels(self) -> Mapping[str, Any]:
        """The values that identify this row, by the name of their column in summary.csv."""
        return _labels(_cell_labels(self.cell), self)

    def label_texts(self) -> dict[str, str]:
        """The labels as a table spells them."""
        return _labels(_cell_label_texts(self.cell), self)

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


label_texts = Row.label_texts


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
def measure_of(measure: str, moments: Array, truth: float) -> tuple[Array, Array]:
    """A measure and its standard error, from the result of `moments_of` for its quantity."""
    n, mean, m2, _, m4 = moments
    mean, variance = np.where(n > 0, mean, np.nan), np.where(n > 1, m2 / (n - 1), np.nan)
    se = np.sqrt(variance / n)
    if measure == "mean":
        return mean + np.nan_to_num(truth), se
    if measure == "mre":
        return mean / (abs(truth) or np.nan), se / (abs(truth) or np.nan)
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


def _is_heavy_tailed(moments: Array) -> bool:
    """Whether a few replicates make up most of the sum of squared deviations.

    If k replicates contribute equally and the rest nothing, then m4 / m2^2 is 1/k. So the limit 0.3
    flags about three replicates, and 0.8 a single one. In a small study the ratio is often large by
    chance, so the limit is higher below 100 replicates, and nothing is flagged below 20.
    """
    n, _, m2, _, m4 = moments
    if n < 20:
        return False
    limit = 0.3 if n >= 100 else 0.8
    return bool(m4 / m2 > limit * m2)


def median_of(measure: str, median_windows: Array, truth: float) -> tuple[float, float, int]:
    """One of the MEDIANS, its standard error, and the number of replicates behind it."""
    value, mcse, used = median(median_windows[int(measure == "median_ae")])
    return value - truth if measure == "median_bias" else value, mcse, used


@ignore_fp_errors
def cell_rows(design: Design, cell: DesignPoint, accumulator: Accumulator) -> list[Row]:
    """All the summary rows of one cell."""
    names, n_run, rows = quantity_names(design), accumulator.replicates, []
    for index, key in enumerate(design.estimator_keys):
        truth = cell.scenario.truths[key.target]
        for measure, kind in _measures(design, key, truth):
            quantity = quantity_of(measure, kind, predicted=key.target in design.predictions)
            moments = accumulator.moments[:, names.index(quantity), index]
            value, mcse = map(float, measure_of(measure, moments, truth))
            # Coverage and the number of failed units are bounded, so they have no heavy tail.
            heavy = measure not in ("coverage", "failures") and _is_heavy_tailed(moments)
            rows.append(Row(cell, key, measure, kind, value, mcse, int(moments[0]), n_run, heavy))
        counts = (
            accumulator.statuses[index, Status.FAILED :].sum(),
            accumulator.statuses[index, Status.BOUNDARY],
        )
        for measure, count in zip(PROPORTIONS, counts, strict=True):
            proportion = float(count / n_run)
            mcse = math.sqrt(proportion * (1 - proportion) / n_run)
            rows.append(Row(cell, key, measure, "", proportion, mcse, n_run, n_run))
        for measure in _medians(design, key, truth):
            value, mcse, used = median_of(measure, accumulator.median_windows[:, index], truth)
            rows.append(Row(cell, key, measure, "", value, mcse, used, n_run))
    return rows


def blank_rows(design: Design) -> list[Row]:
    """The rows that a study will have, with NaN for their values."""
    return [
        Row(cell, key, measure, kind, math.nan, math.nan, 0, 0)
        for cell in design.cells
        for key in design.estimator_keys
        for measure, kind in (
            *_measures(design, key, cell.scenario.truths[key.target]),
            *((proportion, "") for proportion in PROPORTIONS),
            *((one, "") for one in _medians(design, key, cell.scenario.truths[key.target])),
        )
    ]
