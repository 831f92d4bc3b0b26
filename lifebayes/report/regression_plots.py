"""Diagnostic plots for groups, regression models, accelerated tests and competing risks.

The panels are a Weibull probability plot for each test condition, life against each stress, and
Cox-Snell residuals. `strata` holds the fitted curves of each group or failure mode.
"""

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
from lifebayes.regression.curves import FittedCurves, fitted_curves
from lifebayes.regression.predictors import Condition
from lifebayes.regression.specification import RegressionSpec
from lifebayes.report.fit_plots import drawn_indices, plotting_positions, set_weibull_axes
from lifebayes.report.plots import (
    COLOURS,
    GREY,
    escape_label,
    label_axes,
    legend,
    line_style,
    log_time_axis,
    panels,
)
from lifebayes.samples.observations import Observations

# These limits keep the figure legible.
_MAX_STRESS_PANELS = 3
_MAX_USE_CONDITIONS = 3
_MARKERS = "os^vD<>ph*PX"


def _draw_units(ax: Any, x: Array, y: Array, failed: Array, colour: str, size: float) -> None:
    """Draw the units that failed as dots, and the right-censored ones as open triangles."""
    rows = drawn_indices(len(failed))
    dots, triangles = rows[failed[rows]], rows[~failed[rows]]
    ax.plot(x[dots], y[dots], "o", color=colour, markersize=size)
    ax.plot(x[triangles], y[triangles], "^", color=colour, markersize=4, fillstyle="none")


def _plotted_times(data: Observations) -> Array:
    """Return a time for each row: its failure or censoring time, or its interval's midpoint."""
    upper = np.where(data.right < np.inf, data.right, data.left)
    return np.asarray((np.where(data.left > data.origin, data.left, upper) + upper) / 2)


def _time_grid(times: Array) -> Array:
    """Return 200 times that cover the given ones with a margin, log-spaced if all are positive."""
    first, last = times.min(), times.max()
    if first > 0:
        return np.geomspace(first / 1.6, last * 1.6, 200)
    return np.asarray(first + (last - first or 1) * np.linspace(-0.1, 1.1, 200))


def _draw_probability_plot(
    ax: Any, spec: RegressionSpec, strata: Sequence[FittedCurves], level: float
) -> None:
    """Draw the data and a fitted line for each group, failure mode or tested stress.

    A thin grey line shows each use condition, and a thick one the system under competing risks.
    """
    cells = [(stratum, *cell) for stratum in strata for cell in stratum.cells()][
        : conditions.MAX_CELLS
    ]
    plan = spec.model_formula
    use_conditions = (
        conditions.reporting_conditions(spec.coefficient_map)[:_MAX_USE_CONDITIONS]
        if plan.at and plan.formulas
        else []
    )
    # The time axis must also reach from the 5% to the 70% point under each use condition.
    lives = [strata[0].quantiles([use], p, level)[0] for use in use_conditions for p in (0.05, 0.7)]
    times = np.concatenate([_plotted_times(spec.model_frame.data), *lives])
    x = _time_grid(times[np.isfinite(times)])
    heights = [np.array([-2.0, 0.0])]  # the vertical axis covers at least 13% to 63% failed
    for k, (stratum, condition, data) in enumerate(cells):
        curve, colour = nonparametric.survival(data, level), line_style(k)["color"]
        if len(curve.time):
            points = plotting_positions(curve, spec.family.support.discrete)
            ax.plot(*points, _MARKERS[k], color=colour, markersize=3.5)
            heights.append(points[1])
        # Under left truncation the line, like the points, is conditional on survival to entry.
        start = stratum.cumulative_hazard(condition, np.array(curve.origin)) if curve.late else 0
        name = escape_label(format_condition({**stratum.stratum, **condition})) or "fitted"
        ax.plot(
            x, np.log(stratum.cumulative_hazard(condition, x) - start), label=name, **line_style(k)
        )
    if plan.modes and len(cells) == len(spec.strata) and not plan.by:
        system_hazard = sum(
            stratum.cumulative_hazard(condition, x) for stratum, condition, _ in cells
        )
        ax.plot(x, np.log(system_hazard), color=GREY, linewidth=2, label="system")
    if len(strata) == 1:
        for use in use_conditions:
            height = np.log(strata[0].cumulative_hazard(use, x, tested=False))
            ax.plot(x, height, color=GREY, linewidth=1, label=escape_label(format_condition(use)))
    for time in plan.changes:
        ax.axvline(time, color=GREY, linewidth=0.6)
    set_weibull_axes(ax, x, np.concatenate(heights))


def _draw_life_against_stress(
    ax: Any, spec: RegressionSpec, strata: Sequence[FittedCurves], name: str, level: float
) -> None:
    """Draw the median and the B10 life against the covariate `name`, with confidence bounds.

    The other covariates are held at the first use condition, or else at typical values.
    """
    structure = spec.coefficient_map
    wanted = conditions.reporting_conditions(structure)
    stresses = np.r_[structure.frame[name], [condition[name] for condition in wanted]]
    x, held_at = np.linspace(stresses.min(), stresses.max(), 17), wanted[0]
    for k, stratum in enumerate(strata[: len(COLOURS)]):
        grid: list[Condition] = [{**held_at, name: float(value)} for value in x]
        colour = COLOURS[k] if len(strata) > 1 else GREY
        for p, dashes in ((0.1, "--"), (0.5, "-")):
            life, *bounds = stratum.quantiles(grid, p, level)
            ax.plot(x, life, dashes, color=colour, linewidth=1.2)
            ax.fill_between(x, *bounds, color=colour, alpha=0.15, linewidth=0)
        if name in stratum.model_frame.frame:
            _draw_units(
                ax,
                stratum.model_frame.frame[name],
                _plotted_times(stratum.model_frame.data),
                stratum.model_frame.failed,
                colour,
                3,
            )
    if spec.family.support.outer_bounds[0] >= 0 and _plotted_times(spec.model_frame.data).min() > 0:
        ax.set_yscale("log")
    others = format_condition({k: v for k, v in held_at.items() if k != name})
    title = "Median and B10 (dashed)"
    if strata[0].has_bounds:
        title += f", {100 * level:g}% bounds"
    x_label = f"{name} (lines at {others})" if others else name
    label_axes(ax, title, x_label, "life (triangles: censored)")


def _draw_residuals(axes: Sequence[Any], strata: Sequence[FittedCurves], level: float) -> None:
    """Draw the logarithms of the Cox-Snell residuals, on one or two panels.

    If the model holds, the residuals are a censored sample from the unit exponential distribution.
    The first panel is their probability plot, which should follow the diagonal. The second shows
    them against the fitted median, where they should have no trend.
    """
    by_stratum = [stratum.residuals() for stratum in strata]
    left, right, count, entry = (
        np.concatenate([getattr(residuals, key) for residuals, _ in by_stratum])
        for key in ("left", "right", "count", "entry")
    )
    pooled = Observations(left, right, count, entry, floor=0.0)
    curve = nonparametric.survival(pooled, level)
    if len(curve.time):
        time, height = plotting_positions(curve, discrete=False)
        axes[0].plot(np.log(time), height, "o", color=GREY, markersize=2.5)
    axes[0].axline((0, 0), slope=1, color=COLOURS[0], linewidth=1)
    label_axes(axes[0], "Probability plot of the residuals", "log Cox-Snell residual", "expected")
    for ax in axes[1:]:
        medians = np.concatenate([median for _, median in by_stratum])
        _draw_units(ax, medians, np.log(_plotted_times(pooled)), right < np.inf, GREY, 2.5)
        ax.axhline(np.log(np.log(2)), color=COLOURS[0], linewidth=1)  # the expected median
        log_time_axis(ax, *ax.dataLim.intervalx)
        label_axes(ax, "Residuals (triangles: censored)", "fitted median", "log Cox-Snell residual")


@ignore_fp_errors
def regression_figure(fits: Sequence[Fit], specs: Sequence[RegressionSpec]) -> Figure:
    """Return the figure for the first fit that has an estimate. Each fit has one of `specs`."""
    fit, spec = max(zip(fits, specs, strict=True), key=lambda pair: bool(pair[0].parameters))
    strata = list(itertools.islice(fitted_curves(spec, fit), conditions.MAX_CELLS))
    level = spec.base_request.level
    title = f"{fit.distribution} by {fit.method}: {fit.model}"
    if not strata:
        return panels(1, title=f"{title}. There is no estimate to draw.")[0]
    if len(spec.strata) > conditions.MAX_CELLS:
        title += f" (the first {len(strata)} of {len(spec.strata):,})"
    factors = conditions.levels(spec.coefficient_map)
    stresses = [name for name in spec.model_formula.covariates if name not in factors][
        :_MAX_STRESS_PANELS
    ]
    n_probability = 1 if strata[0].cells() else 0  # none if the conditions are too many
    n_residual = 2 if spec.model_formula.columns and spec.model_formula.formulas else 1
    count = n_probability + len(stresses) + n_residual
    figure, axes = panels(count, columns=2 if count == 4 else 3, title=title)
    if n_probability:
        _draw_probability_plot(axes[0], spec, strata, level)
    for ax, name in zip(axes[n_probability:], stresses, strict=False):
        _draw_life_against_stress(ax, spec, strata, name, level)
    _draw_residuals(axes[-n_residual:], strata, level)
    legend(figure)
    return figure
