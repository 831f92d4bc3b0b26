"""Performance measures with their Monte Carlo standard errors (Morris, White and Crowther 2019)."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lifebayes.call_syntax import number_text
from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.simulation.accumulator import Accumulator, quantity_names
from lifebayes.simulation.design import (
    EXTRAS,
    OF_THE_FIT,
    OF_THE_TEST,
    Design,
    DesignPoint,
    EstimatorKey,
)
from lifebayes.simulation.medians import median
from lifebayes.status import Status

# The quantity that lies behind each measure.
SOURCES = {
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
SHARES = ("failed", "boundary")
MEDIANS = ("median", "median_bias", "median_ae")
MEASURES = (*SOURCES, *SHARES, *MEDIANS)
_NEED_TRUTH = ("bias", "mae", "mre", "mse", "rmse", "coverage")
_NEED_CONSTANT = ("mre", "empirical_se")  # a truth that is the same in every replicate
_UNLABELLED = dict.fromkeys(OF_THE_FIT, ("target",)) | dict.fromkeys(
    OF_THE_TEST, EstimatorKey._fields
)


def quantity_of(measure: str, interval: str, *, predicted: bool) -> str:
    return (
        "estimate" if predicted and measure == "mean" else f"{SOURCES[measure]} {interval}".strip()
    )


@dataclass(frozen=True)
class Row:
    """One measure of one series in one cell. `used` of the `run` replicates lie behind it."""

    cell: DesignPoint
    series: EstimatorKey
    measure: str
    interval: str
    value: float
    mcse: float
    used: int
    run: int
    unsteady: bool = False  # a few replicates make up most of the variance, so mcse is itself rough

    @cached_property
    def labels(self) -> Mapping[str, Any]:
        truth = {f"true_{name}": value for name, value in self.cell.scenario.values.items()}
        rest = {"measure": self.measure, "sampling": self.cell.sampling, "interval": self.interval}
        blank = dict.fromkeys(_UNLABELLED.get(self.measure, ()), "")
        return truth | {"n": self.cell.size} | self.series._asdict() | blank | rest

    @property
    def truth(self) -> float:
        return self.cell.scenario.truths[self.series.target]


def label_texts(row: Row) -> dict[str, str]:
    """A row's labels as a table spells them."""
    return {k: number_text(v) if isinstance(v, float) else str(v) for k, v in row.labels.items()}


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
        "interval": any(len(design.kinds(method)) > 1 for method in design.methods),
    }
    return usual, [name for name, needed in several.items() if needed]


@ignore_fp_errors
def measure_of(measure: str, moments: Array, truth: float) -> tuple[Array, Array]:
    """A measure and its standard error, from the moments of its quantity."""
    n, mean, m2, _, m4 = moments
    mean, variance = np.where(n > 0, mean, np.nan), np.where(n > 1, m2 / (n - 1), np.nan)
    se = np.sqrt(variance / n)
    if measure == "mean":
        return mean + np.nan_to_num(truth), se
    if measure == "mre":
        return mean / (abs(truth) or np.nan), se / (abs(truth) or np.nan)
    if measure == "rmse":
        return np.sqrt(mean), se / (2 * np.sqrt(mean))
    if measure == "empirical_se":  # by the fourth moment, since estimates are seldom normal
        of_variance = (m4 / n - variance**2 * (n - 3) / (n - 1)) / n
        return np.sqrt(variance), np.sqrt(of_variance / variance) / 2
    return mean, se


def _measures(design: Design, series: EstimatorKey, truth: float) -> Iterator[tuple[str, str]]:
    lacking = _NEED_CONSTANT if series.target in design.forecasts else _NEED_TRUTH
    for measure in SOURCES:
        if measure in lacking and math.isnan(truth):
            continue
        if measure in EXTRAS and measure not in design.extras_of(series):
            continue
        if measure == "width" and design.config["bound"]:
            continue
        if measure in ("coverage", "width"):
            yield from ((measure, kind) for kind in design.kinds(series.method, series.target))
        elif series.loss or measure != "posterior_risk":
            yield measure, ""


def _medians(design: Design, series: EstimatorKey, truth: float) -> tuple[str, ...]:
    return () if series.target in design.forecasts else MEDIANS[: 1 if math.isnan(truth) else None]


def median_of(measure: str, middles: Array, truth: float) -> tuple[float, float, int]:
    """One of the MEDIANS, its standard error, and the number of replicates behind it."""
    value, mcse, used = median(middles[int(measure == "median_ae")])
    return value - truth if measure == "median_bias" else value, mcse, used


@ignore_fp_errors
def cell_rows(design: Design, cell: DesignPoint, tally: Accumulator) -> list[Row]:
    names, run, rows = quantity_names(design), tally.replicates, []
    for s, series in enumerate(design.series):
        truth = cell.scenario.truths[series.target]
        for measure, kind in _measures(design, series, truth):
            quantity = quantity_of(measure, kind, predicted=series.target in design.forecasts)
            moments = tally.moments[:, names.index(quantity), s]
            value, mcse = map(float, measure_of(measure, moments, truth))
            used, _, m2, _, m4 = moments
            bar = 0.3 if used >= 100 else 0.8 if used >= 20 else math.inf
            unsteady = bool(measure not in ("coverage", "failures") and m4 / m2 > bar * m2)
            rows.append(Row(cell, series, measure, kind, value, mcse, int(used), run, unsteady))
        counts = tally.statuses[s, Status.FAILED :].sum(), tally.statuses[s, Status.BOUNDARY]
        for measure, count in zip(SHARES, counts, strict=True):
            share = float(count / run)
            mcse = math.sqrt(share * (1 - share) / run)
            rows.append(Row(cell, series, measure, "", share, mcse, run, run))
        for measure in _medians(design, series, truth):
            value, mcse, used = median_of(measure, tally.middles[:, s], truth)
            rows.append(Row(cell, series, measure, "", value, mcse, used, run))
    return rows


def blank_rows(design: Design) -> list[Row]:
    """The rows that a study will have, before it is run."""
    return [
        Row(cell, series, measure, kind, math.nan, math.nan, 0, 0)
        for cell in design.cells
        for series in design.series
        for measure, kind in (
            *_measures(design, series, cell.scenario.truths[series.target]),
            *((share, "") for share in SHARES),
            *((one, "") for one in _medians(design, series, cell.scenario.truths[series.target])),
        )
    ]
