"""Diagnostic plots for groups, regression models, accelerated tests and competing risks.

The panels are a Weibull probability plot for each test condition, life against each stress, and
Cox-Snell residuals. `strata` holds the fitted curves of each group or failure mode.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from lifebayes.call_syntax import format_condition
from lifebayes.errors import InputError
from lifebayes.expr.functions import LOG
from lifebayes.expr.graph import Expr
from lifebayes.expr.tape import evaluate
from lifebayes.inference import nonparametric
from lifebayes.inference.intervals import wald_band
from lifebayes.inference.results import Estimate, Fit
from lifebayes.inference.specification import FitSpec
from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.regression import conditions
from lifebayes.regression.curves import FittedCurves, fitted_curves
from lifebayes.regression.predictors import Condition
from lifebayes.regression.specification import RegressionSpec
from lifebayes.report.fit_plots import (
    B10,
    FULL_SIZE,
    annotate_probability_plot,
    drawn_indices,
    plotting_positions,
    set_weibull_axes,
)
from lifebayes.report.fit_tables import condition as condition_of
from lifebayes.report.plots import (
    COLOURS,
    GREY,
    Panel,
    escape_label,
    label_axes,
    legend,
    line_style,
    log_time_axis,
    new_figure,
    panels,
    print_figure,
)
from lifebayes.samples.observations import Observations

# These limits keep the figure legible.
_MAX_STRESS_PANELS = 3
_MAX_USE_CONDITIONS = 3
_MAX_BANDS = 6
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


@dataclass(frozen=True)
class _FittedLine:
    """One line of the probability plot, for the group, mode or covariate values in `at`.

    `cumulative_hazard` is a formula in the time x and in the coefficients of `model`. `observed` is
    the nonparametric estimate from the same units. A system and a use condition have none.
    """

    name: str
    at: Condition
    cumulative_hazard: Expr
    model: FittedCurves
    style: dict[str, Any]
    observed: nonparametric.Survival | None = None
    is_conditional: bool = False  # on survival to the first entry, under left truncation

    def heights(self, x: Array) -> Array:
        return np.log(evaluate(self.cumulative_hazard, {**self.model.values, "x": x}))

    def bounds(self, x: Array, level: float) -> Array | None:
        """Return pointwise Wald bounds for the heights, or None if there is no regular MLE."""
        if not self.model.has_bounds:
            return None
        request: FitSpec = self.model.spec.request_for([], start=dict(self.model.values))
        if not (request.model.free and request.batch.regular[0]):
            return None
        return wald_band(request.batch, LOG(self.cumulative_hazard), x, level)


def _first_entry(observed: nonparametric.Survival | None) -> float | None:
    """Return the earliest entry time, if all the units are left-truncated."""
    return observed.origin if observed and observed.late else None


def _lines_of_cells(strata: Sequence[FittedCurves], level: float) -> list[_FittedLine]:
    """Return a line for each group, failure mode or tested stress."""
    cells = [(stratum, *cell) for stratum in strata for cell in stratum.cells()]
    lines = []
    for k, (stratum, condition, data) in enumerate(cells[: conditions.MAX_CELLS]):
        observed, at = nonparametric.survival(data, level), {**stratum.stratum, **condition}
        entry, name = _first_entry(observed), format_condition(at) or "fitted"
        hazard = stratum.cumulative_hazard(condition, entry=entry)
        style = line_style(k)
        lines.append(_FittedLine(name, at, hazard, stratum, style, observed, entry is not None))
    return lines


def _lines_of_systems(
    spec: RegressionSpec, fit: Fit, cells: Sequence[_FittedLine], *, tested: bool = True
) -> list[_FittedLine]:
    """Return a line for all the failure modes together, in each group or at each stress.

    `cells` holds the lines of the single modes. `tested` is false at use conditions.
    """
    formula, lines = spec.model_formula, list[_FittedLine]()
    modes_by_system: dict[tuple[Any, ...], list[_FittedLine]] = {}
    for cell in cells:
        key = tuple(item for item in cell.at.items() if item[0] != formula.modes)
        modes_by_system.setdefault(key, []).append(cell)
    for key, modes in modes_by_system.items():
        at, by = dict(key), formula.by
        own = [s for s in spec.coefficient_map.strata if by is None or s[by] == at[by]]
        if len(modes) < len(own):  # One of the modes has no estimate, or is not drawn.
            continue
        joint = spec
        if spec.is_separable:
            joint = spec.without([s for s in spec.coefficient_map.strata if s not in own])
        model = replace(modes[0].model, spec=joint, values=fit.parameters)
        covariates = {name: value for name, value in at.items() if name != by}
        entry = _first_entry(modes[0].observed)
        first, *others = (
            replace(model, stratum_in_spec=mode).cumulative_hazard(
                covariates, tested=tested, entry=entry
            )
            for mode in own
        )
        name = ", ".join(filter(None, [format_condition(at), "all modes"]))
        style = line_style(len(lines)) | {"color": GREY if tested else "black", "linewidth": 2}
        lines.append(
            _FittedLine(name, at, sum(others, first), model, style, None, entry is not None)
        )
    return lines


def _use_conditions(spec: RegressionSpec) -> list[Condition]:
    if not (spec.model_formula.at and spec.model_formula.formulas):
        return []
    return conditions.reporting_conditions(spec.coefficient_map)[:_MAX_USE_CONDITIONS]


def _fitted_lines(
    spec: RegressionSpec, fit: Fit, strata: Sequence[FittedCurves], level: float
) -> list[_FittedLine]:
    """Return the lines of the cells, and then those of any systems and use conditions."""
    lines = _lines_of_cells(strata, level)
    at_use = []
    for k, use in enumerate(_use_conditions(spec)):
        covariates = {name: use[name] for name in spec.model_formula.covariates}
        for stratum in strata:
            at, style = (
                {**stratum.stratum, **covariates},
                line_style(k) | {"color": GREY, "linewidth": 1},
            )
            hazard = stratum.cumulative_hazard(covariates, tested=False)
            at_use.append(_FittedLine(format_condition(at), at, hazard, stratum, style))
    if spec.model_formula.modes:
        lines += _lines_of_systems(spec, fit, lines)
        # A use condition may be listed once for each group or mode, but is drawn only once.
        distinct = list({line.name: line for line in at_use}.values())
        return [*lines, *_lines_of_systems(spec, fit, distinct, tested=False)]
    return [*lines, *at_use] if len(strata) == 1 else lines


def _draw_probability_plot(
    ax: Any,
    spec: RegressionSpec,
    lines: Sequence[_FittedLine],
    marks: Sequence[tuple[float, float]] = (),
) -> Array:
    """Draw the data and the fitted lines on Weibull axes, and return the times that were used.

    The axes also cover the `marks`, each of which is a time and a value of log(-log S).
    """
    first, level = lines[0].model, spec.base_request.level
    # The time axis must also reach from the 5% to the 70% point under each use condition.
    lives = [first.quantiles(_use_conditions(spec), p, level)[0] for p in (0.05, 0.7)]
    marked_times, marked_heights = np.reshape(marks, (-1, 2)).T
    times = np.concatenate([_plotted_times(spec.model_frame.data), *lives, marked_times])
    x = _time_grid(times[np.isfinite(times)])
    # Without marks, the vertical axis covers at least 13% to 63% failed.
    heights = [marked_heights if len(marks) else np.array([-2.0, 0.0])]
    for k, line in enumerate(lines):
        if line.observed and len(line.observed.time):
            points = plotting_positions(line.observed, spec.family.support.discrete)
            ax.plot(*points, _MARKERS[k], color=line.style["color"], markersize=3.5)
            heights.append(points[1])
        ax.plot(x, line.heights(x), label=escape_label(line.name), **line.style)
    for time in spec.model_formula.changes:
        ax.axvline(time, color=GREY, linewidth=0.6)
    set_weibull_axes(ax, x, np.concatenate(heights))
    return x


def _draw_curves(ax: Any, spec: RegressionSpec, lines: Sequence[_FittedLine], kind: str) -> None:
    """Draw each line's "survival" function or "cdf", over its nonparametric estimate."""
    x = np.linspace(0, 1.05 * _plotted_times(spec.model_frame.data).max(), 301)[1:]

    def shown(survival: Array) -> Array:
        return survival if kind == "survival" else 1 - survival

    for line in lines:
        if line.observed and len(line.observed.time):
            times = np.r_[line.observed.origin, line.observed.time]
            steps = shown(np.r_[1, line.observed.after])
            ax.step(times, steps, where="post", color=line.style["color"], linewidth=0.6)
        survival = np.exp(-np.exp(line.heights(x)))
        ax.plot(x, shown(survival), label=escape_label(line.name), **line.style)
    label_axes(ax, "Survival" if kind == "survival" else "CDF", "Time")


def _stresses(spec: RegressionSpec) -> list[str]:
    """Return the numerical covariates against which life is drawn."""
    factors = conditions.levels(spec.coefficient_map)
    numerical = [name for name in spec.model_formula.covariates if name not in factors]
    return numerical[:_MAX_STRESS_PANELS]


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
    label_axes(ax, title, x_label, "Life (triangles: censored)")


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
    label_axes(axes[0], "Probability plot of the residuals", "Log Cox-Snell residual", "Expected")
    for ax in axes[1:]:
        medians = np.concatenate([median for _, median in by_stratum])
        _draw_units(ax, medians, np.log(_plotted_times(pooled)), right < np.inf, GREY, 2.5)
        ax.axhline(np.log(np.log(2)), color=COLOURS[0], linewidth=1)  # the expected median
        log_time_axis(ax, *ax.dataLim.intervalx)
        label_axes(ax, "Residuals (triangles: censored)", "Fitted median", "Log Cox-Snell residual")


@ignore_fp_errors
def regression_figure(fits: Sequence[Fit], specs: Sequence[RegressionSpec]) -> Figure:
    """Return the figure for the first fit that has an estimate. Each fit has one of `specs`."""
    fit, spec = max(zip(fits, specs, strict=True), key=lambda pair: bool(pair[0].parameters))
    strata = list(itertools.islice(fitted_curves(spec, fit), conditions.MAX_CELLS))
    level = spec.base_request.level
    title = f"{fit.distribution} by {fit.method}: {fit.model}"
    if modes := spec.model_formula.modes:
        title = title.replace(f"modes {modes}", f"competing risks from the column '{modes}'")
    if not strata:
        return panels(1, title=f"{title}. There is no estimate to draw.")[0]
    if len(spec.strata) > conditions.MAX_CELLS:
        title += f" (the first {len(strata)} of {len(spec.strata):,})"
    stresses = _stresses(spec)
    n_probability = 1 if strata[0].cells() else 0  # none if the conditions are too many
    n_residual = 2 if spec.model_formula.columns and spec.model_formula.formulas else 1
    count = n_probability + len(stresses) + n_residual
    figure, axes = panels(count, columns=2 if count == 4 else 3, title=title)
    if n_probability:
        _draw_probability_plot(axes[0], spec, _fitted_lines(spec, fit, strata, level))
    for ax, name in zip(axes[n_probability:], stresses, strict=False):
        _draw_life_against_stress(ax, spec, strata, name, level)
    _draw_residuals(axes[-n_residual:], strata, level)
    legend(figure)
    return figure


@ignore_fp_errors
def regression_print_figure(
    fits: Sequence[Fit], specs: Sequence[RegressionSpec], kinds: Sequence[str]
) -> Figure:
    """Return a figure for print with these kinds of panel, for the first fit with an estimate."""
    fit, spec = max(zip(fits, specs, strict=True), key=lambda pair: bool(pair[0].parameters))
    strata = list(itertools.islice(fitted_curves(spec, fit), conditions.MAX_CELLS))
    if not strata:
        raise InputError(f"the {kinds[0]} plot cannot be drawn, because no fit has an estimate.")
    level = spec.base_request.level
    available: dict[str, list[Panel]] = {}
    if strata[0].cells():  # There are none if the conditions are too many for a line each.
        lines = _fitted_lines(spec, fit, strata, level)

        def draw_probability_plot(ax: Any) -> None:
            _draw_probability_plot(ax, spec, lines)

        available["probability"] = [draw_probability_plot]
        for kind in ("survival", "cdf"):
            available[kind] = [partial(_draw_curves, spec=spec, lines=lines, kind=kind)]
    for name in _stresses(spec):
        draw = partial(_draw_life_against_stress, spec=spec, strata=strata, name=name, level=level)
        available.setdefault("life_stress", []).append(draw)
    available["residuals"] = [lambda ax: _draw_residuals([ax], strata, level)]
    for kind in kinds:
        if kind not in available:
            raise InputError(
                f"the {kind} plot cannot be drawn for the model {fit.model}. "
                f"Choose from: {', '.join(available)}."
            )
    return print_figure([panel for kind in kinds for panel in available[kind]])


@ignore_fp_errors
def regression_probability_figure(
    fit: Fit,
    spec: RegressionSpec,
    b10_lives: Sequence[Estimate],
    annotation: Sequence[str],
    time_unit: str | None,
) -> Figure | None:
    """Return a full-size probability plot with confidence bounds and with `b10_lives` marked.

    `annotation` holds lines of text for its corner. The result is None if there is no estimate, or
    if the covariates have too many values for a line each.
    """
    strata = list(itertools.islice(fitted_curves(spec, fit), conditions.MAX_CELLS))
    if not (strata and strata[0].cells()):
        return None
    level = spec.base_request.level
    lines = _fitted_lines(spec, fit, strata, level)
    lives = {condition_of(one): one.estimate for one in b10_lives}
    height, marks, marked_lines = float(np.log(-np.log1p(-B10))), [], []
    for line in lines:
        life = lives.get(format_condition(line.at))
        # A line that is conditional, or that follows changes of stress, misses the B10 life.
        follows_steps = line.observed and spec.model_formula.changes
        if life is not None and not (line.is_conditional or follows_steps):
            marks.append((life, height))
            marked_lines.append(line)
    figure, (ax,) = new_figure(FULL_SIZE, 1, 1)
    x = _draw_probability_plot(ax, spec, lines, marks)
    # Many bands would hide each other, so then only the marked lines get one, if those are few.
    with_bands = next((one for one in (lines, marked_lines) if len(one) <= _MAX_BANDS), [])
    for line in with_bands:
        bounds = line.bounds(np.floor(x) if spec.family.support.discrete else x, level)
        if bounds is not None:
            shading = {"color": line.style["color"], "alpha": 0.15, "linewidth": 0}
            ax.fill_between(x, *bounds, label=f"{100 * level:g}% Wald bounds", **shading)
    annotate_probability_plot(ax, marks, annotation, time_unit)
    if any(line.is_conditional for line in lines):
        ax.set_ylabel("Failed (% of those that survived to the first entry)")
    if len(spec.strata) > len(strata):
        ax.set_title(f"{ax.get_title()} ({len(strata)} of the {len(spec.strata):,} fits)")
    legend(figure)
    return figure
