"""Several samples drawn against their fit: probability paper, life against stress, residuals."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from lifebayes.call_syntax import format_condition
from lifebayes.inference import nonparametric
from lifebayes.inference.results import Fit
from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.regression import conditions
from lifebayes.regression.curves import FittedCurves, fitted
from lifebayes.regression.predictors import Condition
from lifebayes.regression.specification import RegressionSpec
from lifebayes.report.fit_plots import few_of, plotting_positions, weibull_paper
from lifebayes.report.plots import (
    COLOURS,
    GREY,
    label,
    legend,
    literal,
    log_time_axis,
    panels,
    style,
)
from lifebayes.samples.observations import Observations

_MOST_STRESSES = 3
_MARKS = "os^vD<>ph*PX"


def _units(ax: Any, x: Array, y: Array, failed: Array, colour: str, size: float) -> None:
    rows = few_of(len(failed))
    dots, triangles = rows[failed[rows]], rows[~failed[rows]]
    ax.plot(x[dots], y[dots], "o", color=colour, markersize=size)
    ax.plot(x[triangles], y[triangles], "^", color=colour, markersize=4, fillstyle="none")


def _times(data: Observations) -> Array:
    """Where each row is drawn: at its failure, the middle of its range, or its last sight."""
    upper = np.where(data.right < np.inf, data.right, data.left)
    return np.asarray((np.where(data.left > data.origin, data.left, upper) + upper) / 2)


def _grid(times: Array) -> Array:
    first, last = times.min(), times.max()
    if first > 0:
        return np.geomspace(first / 1.6, last * 1.6, 200)
    return np.asarray(first + (last - first or 1) * np.linspace(-0.1, 1.1, 200))


def _probability(
    ax: Any, inquiry: RegressionSpec, strata: Sequence[FittedCurves], level: float
) -> None:
    """A line for each group, mode or tested stress, and a grey one for each condition of use."""
    cells = [(one, *cell) for one in strata for cell in one.cells()][: conditions.FEW]
    plan = inquiry.plan
    uses = conditions.wanted(inquiry.structure)[:3] if plan.at and plan.formulas else []
    lives = [strata[0].lives([use], p, level)[0] for use in uses for p in (0.05, 0.7)]
    times = np.concatenate([_times(inquiry.sheet.data), *lives])
    x, heights = _grid(times[np.isfinite(times)]), [np.array([-2.0, 0.0])]
    for k, (one, condition, data) in enumerate(cells):
        curve, colour = nonparametric.survival(data, level), style(k)["color"]
        if len(curve.time):
            points = plotting_positions(curve, inquiry.family.support.discrete)
            ax.plot(*points, _MARKS[k], color=colour, markersize=3.5)
            heights.append(points[1])
        start = one.hazard(condition, np.array(curve.origin)) if curve.late else 0
        name = literal(format_condition({**one.stratum, **condition})) or "fitted"
        ax.plot(x, np.log(one.hazard(condition, x) - start), label=name, **style(k))
    if plan.modes and len(cells) == len(inquiry.strata) and not plan.by:
        whole = sum(one.hazard(condition, x) for one, condition, _ in cells)
        ax.plot(x, np.log(whole), color=GREY, linewidth=2, label="system")
    for use in uses if len(strata) == 1 else ():
        height = np.log(strata[0].hazard(use, x, tested=False))
        ax.plot(x, height, color=GREY, linewidth=1, label=literal(format_condition(use)))
    for time in plan.changes:
        ax.axvline(time, color=GREY, linewidth=0.6)
    weibull_paper(ax, x, np.concatenate(heights))


def _against_stress(
    ax: Any, inquiry: RegressionSpec, strata: Sequence[FittedCurves], name: str, level: float
) -> None:
    """The other columns are held at the first condition of use, or at typical values."""
    structure = inquiry.structure
    wanted = conditions.wanted(structure)
    reach = np.r_[structure.frame[name], [one[name] for one in wanted]]
    x, place = np.linspace(reach.min(), reach.max(), 17), wanted[0]
    for k, one in enumerate(strata[: len(COLOURS)]):
        places: list[Condition] = [{**place, name: float(value)} for value in x]
        colour = COLOURS[k] if len(strata) > 1 else GREY
        for p, dashes in ((0.1, "--"), (0.5, "-")):
            life, *bounds = one.lives(places, p, level)
            ax.plot(x, life, dashes, color=colour, linewidth=1.2)
            ax.fill_between(x, *bounds, color=colour, alpha=0.15, linewidth=0)
        if name in one.sheet.frame:
            _units(ax, one.sheet.frame[name], _times(one.sheet.data), one.sheet.failed, colour, 3)
    if inquiry.family.support.outer_bounds[0] >= 0 and _times(inquiry.sheet.data).min() > 0:
        ax.set_yscale("log")
    others = format_condition({k: v for k, v in place.items() if k != name})
    title = "Median and B10 (dashed)" + f", {100 * level:g}% bounds" * strata[0].has_bounds
    label(ax, title, name + f" (lines at {others})" * bool(others), "life (triangles: survivors)")


def _residuals(axes: Sequence[Any], strata: Sequence[FittedCurves], level: float) -> None:
    """Cox and Snell's, in logs: if the model holds they follow the line, whatever the median."""
    each, on_paper = [one.residuals() for one in strata], axes[0]
    left, right, count, entry = (
        np.concatenate([getattr(r, key) for r, _ in each])
        for key in ("left", "right", "count", "entry")
    )
    data = Observations(left, right, count, entry, floor=0.0)
    if len((curve := nonparametric.survival(data, level)).time):
        time, height = plotting_positions(curve, discrete=False)
        on_paper.plot(np.log(time), height, "o", color=GREY, markersize=2.5)
    on_paper.axline((0, 0), slope=1, color=COLOURS[0], linewidth=1)
    label(on_paper, "Residuals against their law", "log Cox-Snell residual", "expected")
    for ax in axes[1:]:
        median = np.concatenate([own for _, own in each])
        _units(ax, median, np.log(_times(data)), right < np.inf, GREY, 2.5)
        ax.axhline(np.log(np.log(2)), color=COLOURS[0], linewidth=1)
        log_time_axis(ax, *ax.dataLim.intervalx)
        label(ax, "Residuals (triangles: survivors)", "fitted median", "log Cox-Snell residual")


@ignore_fp_errors
def several_figure(fits: Sequence[Fit], inquiries: Sequence[RegressionSpec]) -> Figure:
    """Of the first fit that has an estimate."""
    fit, inquiry = max(zip(fits, inquiries, strict=True), key=lambda pair: bool(pair[0].parameters))
    strata = list(itertools.islice(fitted(inquiry, fit), conditions.FEW))
    level = inquiry.plain.level
    title = f"{fit.distribution} by {fit.method}: {fit.model}"
    if not strata:
        return panels(1, title=f"{title}. There is no estimate to draw.")[0]
    if len(inquiry.strata) > conditions.FEW:
        title += f" (the first {len(strata)} of {len(inquiry.strata):,})"
    known = conditions.levels(inquiry.structure)
    stresses = [name for name in inquiry.plan.covariates if name not in known][:_MOST_STRESSES]
    on_paper = bool(strata[0].cells())
    count = on_paper + len(stresses) + 1 + bool(inquiry.plan.columns and inquiry.plan.formulas)
    figure, axes = panels(count, columns=2 if count == 4 else 3, title=title)
    if on_paper:
        _probability(axes[0], inquiry, strata, level)
    for ax, name in zip(axes[on_paper:], stresses, strict=False):
        _against_stress(ax, inquiry, strata, name, level)
    _residuals(axes[on_paper + len(stresses) :], strata, level)
    legend(figure)
    return figure
