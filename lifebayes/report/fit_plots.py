"""Diagnostic plots for one sample: the fitted distributions drawn against the data.

The panels show the density over a histogram, the survival function over its nonparametric estimate
(Kaplan-Meier or Turnbull), the hazard, a Weibull probability plot, and the total time on test
(TTT). Throughout this module `curve` is that nonparametric estimate, and `curves` holds the fitted
distributions by their names in the legend. If all units are left-truncated, the fitted density and
survival function are conditional on survival to the first entry, as the nonparametric estimate is.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from lifebayes.distributions.frozen import Distribution
from lifebayes.expr.functions import LOG
from lifebayes.inference import nonparametric
from lifebayes.inference.intervals import wald_band
from lifebayes.inference.log_parameters import within_range
from lifebayes.inference.nonparametric import Survival
from lifebayes.inference.posterior_summaries import posterior_mode
from lifebayes.inference.results import Fit
from lifebayes.inference.specification import FitSpec
from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.report.distribution_plots import curve_style, plotting_grid
from lifebayes.report.plots import (
    GREY,
    escape_label,
    label_axes,
    legend,
    line_style,
    log_time_axis,
    panels,
)
from lifebayes.report.posterior_plots import Panel, posterior_panels
from lifebayes.samples.observations import Observations

Curves = dict[str, Distribution]

_MAX_CURVES = 6  # the seventh colour is black, which is too like the grey of the data
_MAX_POINTS = 2000  # several for each pixel of a panel, so that more would look the same
_PERCENT_TICKS = np.array(
    [*10.0 ** np.arange(-12, -2), 0.01, 0.1, 0.3, 1, 3, 10, 30, 50, 70, 90, 99]
)


def drawn_indices(count: int) -> Array:
    """Return evenly spaced indices into `count` points, at most _MAX_POINTS of them."""
    return np.unique(np.linspace(0, count - 1, min(count, _MAX_POINTS)).astype(np.intp))


def _subsampled(curve: Survival) -> Survival:
    """Return the nonparametric estimate at no more times than can be drawn."""
    keep = drawn_indices(len(curve.time))
    band = None if curve.band is None else curve.band[:, keep]
    return replace(curve, time=curve.time[keep], after=curve.after[keep], band=band)


def _first_entry(curve: Survival | None) -> float:
    """Return the earliest entry time if all units are left-truncated, and otherwise -inf."""
    return curve.origin if curve and curve.late else -np.inf


def _left_edge(x: Array) -> float:
    """Return where the time axis begins: at 0 if the grid `x` starts close to it."""
    return 0 if 0 <= x[0] <= x[-1] / 100 else x[0]


def _is_discrete(curves: Curves) -> bool:
    return any(fitted._family.support.discrete for fitted in curves.values())


def _draw_curves(
    ax: Any, curves: Curves, x: Array, function: Any, min_height: float = 0.0, steps: bool = False
) -> None:
    """Draw `function(distribution, x)` for each fitted distribution.

    A density or hazard may be unbounded at an endpoint. The height of the panel therefore ignores
    the first 2.5% of a curve, and its last 10% if an upper endpoint is near.
    """
    height, start = min_height, _left_edge(x)
    for k, (name, fitted) in enumerate(curves.items()):
        discrete = fitted._family.support.discrete
        low, high = fitted.support()
        times = plotting_grid(fitted, start, x[-1]) if discrete else x
        y = function(fitted, times)
        ax.plot(times, y, label=escape_label(name), **curve_style(fitted, k, steps=steps))
        inside = y[(times > (low - 1 if discrete else low)) & np.isfinite(y)]
        skip_first = 0 if discrete else len(y) // 40
        skip_last = 4 * skip_first if high < 2 * x[-1] - x[0] else 0
        height = max(height, inside[skip_first : len(inside) - skip_last].max(initial=0))
    margin = 0.5 if _is_discrete(curves) else 0.0
    ax.set(xlim=(start - margin, x[-1]), ylim=(0, 1.08 * height or 1))


def _draw_density(ax: Any, curves: Curves, x: Array, curve: Survival | None, failures: int) -> None:
    """Draw the fitted densities over a histogram.

    The bars hold the steps of the nonparametric estimate, so they allow for censoring. `failures`
    is the number of units that are known to have failed, and sets the number of bars.
    """
    heights = np.zeros(1)
    if curve:
        bins = int(np.clip(np.sqrt(min(failures, 4 * len(curve.time))), 4, 40))
        bin_range = min(_left_edge(x), curve.time[0]), curve.time[-1]
        edges = np.histogram_bin_edges(curve.time, bins, bin_range)
        if _is_discrete(curves):
            width = np.ceil((curve.time[-1] - curve.time[0] + 1) / 60)
            edges = np.arange(curve.time[0] - 0.5, curve.time[-1] + width, width)
        mass = np.histogram(curve.time, edges, weights=curve.before - curve.after)[0]
        heights = mass / np.diff(edges)
        ax.stairs(heights, edges, fill=True, color="#D5D5D5")
    origin = _first_entry(curve)
    _draw_curves(ax, curves, x, lambda d, x: d.pdf(x) / d.sf(origin), heights.max())
    label_axes(ax, "Mass" if _is_discrete(curves) else "Density", "time")


def _draw_survival(ax: Any, curves: Curves, x: Array, curve: Survival | None, level: float) -> None:
    """Draw the fitted survival functions over the nonparametric estimate and its band."""
    origin = _first_entry(curve)
    _draw_curves(ax, curves, x, lambda d, x: d.sf(x) / d.sf(origin), min_height=1, steps=True)
    ax.ticklabel_format(axis="y", useOffset=False)
    if curve:
        curve = _subsampled(curve)
        times = np.r_[max(origin, min(_left_edge(x), curve.time[0])), curve.time, x[-1]]
        band = "" if curve.band is None else f" with its {100 * level:g}% band"
        after = np.r_[1, curve.after, curve.after[-1]]
        ax.step(times, after, where="post", linewidth=1, label=curve.name + band, color=GREY)
        if curve.band is not None:
            limits = np.c_[np.ones(2), curve.band, curve.band[:, -1]]
            ax.fill_between(times, *limits, step="post", alpha=0.18, linewidth=0, color=GREY)
        lowest = np.nanmin(np.r_[curve.after, [] if curve.band is None else curve.band[0]])
        ax.set_ylim(max(0, 1 - 1.3 * (1 - lowest)), 1 + 0.02 * (1 - lowest))
    label_axes(ax, f"Survival beyond {origin:g}" if origin > -np.inf else "Survival", "time")


def _draw_hazard(ax: Any, curves: Curves, x: Array) -> None:
    _draw_curves(ax, curves, x, Distribution.hazard)
    label_axes(ax, "Hazard", "time")


def _draw_bounds(ax: Any, x: Array, curve: Survival, spec: FitSpec, mle: Fit | None) -> None:
    """Shade pointwise confidence bounds on the probability plot.

    They are Wald bounds for the log cumulative hazard at the MLE. If there is no regular MLE, the
    band of the nonparametric estimate is shown instead.
    """
    shading = {"alpha": 0.18, "linewidth": 0}
    if mle and spec.model.free and spec.batch.regular[0]:
        family, entry = spec.model.family.with_support_checks, _first_entry(curve)
        if entry == -np.inf:
            log_cumulative_hazard = family.log_cumulative_hazard
        else:
            log_cumulative_hazard = LOG(family.at(family.logsf, entry) - family.logsf)
        times = np.floor(x) if family.support.discrete else x
        low, high = family.support.outer_bounds
        inside = np.where((low <= times) & (times < high), times, np.nan)
        band = wald_band(spec.batch, log_cumulative_hazard, inside, spec.level)
        name = f"{100 * spec.level:g}% Wald bounds of {escape_label(mle.distribution)}"
        ax.fill_between(x, *band, color=line_style(0)["color"], label=name, **shading)
        return
    curve = _subsampled(curve)
    if curve.band is not None:
        heights = np.log(-np.log(curve.band))
        ax.fill_between(curve.time, *heights, step="post", color=GREY, **shading)


def plotting_positions(curve: Survival, discrete: bool) -> tuple[Array, Array]:
    """Return the points of a Weibull probability plot: the failure times, and log(-log S).

    S is taken halfway down each step of the nonparametric estimate. For discrete or inspection
    data the proportion surviving is observed at the step itself, so S is the value after it, unless
    that is 0.
    """
    middle = (curve.before + curve.after) / 2
    if curve.band is None or discrete:
        middle = np.where(curve.after > 1e-9, curve.after, middle)
    points = _subsampled(replace(curve, after=middle, band=None))
    return points.time, np.log(-np.log(points.after))


def set_weibull_axes(ax: Any, x: Array, y: Array) -> None:
    """Scale and label the axes of a Weibull probability plot, for the times x and heights y.

    A Weibull distribution is a straight line on these axes. If some times are not positive the
    time axis is linear, and the smallest extreme value distribution is a straight line.
    """
    ax.set_yticks(np.log(-np.log1p(-_PERCENT_TICKS / 100)), [f"{p:g}" for p in _PERCENT_TICKS])
    ax.set_ylim(y.min() - 0.7, y.max() + 0.5)
    log_time_axis(ax, x[0], x[-1])
    label_axes(
        ax, f"{'Weibull' if x[0] > 0 else 'Extreme value'} probability plot", "time", "failed, %"
    )


def _draw_probability_plot(
    ax: Any, curves: Curves, curve: Survival, spec: FitSpec, mle: Fit | None
) -> None:
    """Draw the data and the fitted distributions on Weibull axes, with confidence bounds."""
    time, y = plotting_positions(curve, _is_discrete(curves))
    first, last = curve.time[[0, -1]]
    ax.plot(time, y, "o", color=GREY, markersize=3)
    if first > 0:
        margin = max(last / first, 1.001 if last > first else 50) ** 0.1
        x = np.geomspace(first / margin, last * margin, 200)
    else:
        x = first + (last - first or 1) * np.linspace(-0.1, 1.1, 200)
    for k, fitted in enumerate(curves.values()):
        ax.plot(x, np.log(fitted.logsf(_first_entry(curve)) - fitted.logsf(x)), **line_style(k))
    _draw_bounds(ax, x, curve, spec, mle)
    set_weibull_axes(ax, x, y)


def _draw_ttt(ax: Any, curve: Survival) -> None:
    """Draw the scaled total time on test. The diagonal corresponds to a constant hazard."""
    proportion, area = nonparametric.total_time_on_test(_subsampled(curve))
    ax.plot([0, 1], [0, 1], color="#BBBBBB", linewidth=1)
    ax.plot(proportion, area, color=GREY, marker="o", markersize=2, linewidth=1)
    label_axes(ax, "Total time on test (concave: hazard rises)", "proportion of failures")


def _time_grid(data: Observations) -> Array:
    """Return 400 times that cover the data with a margin, and stay inside the support."""
    known = np.r_[data.left, data.right]
    known = known[np.isfinite(known) & (known > data.origin)]
    low, high = (known.min(), known.max()) if len(known) else (1.0, 1.0)
    data_range = high - low or abs(high) or 1.0
    start = max(
        data.entry.min(),
        data.origin,
        low - (data_range if data.origin > -np.inf else data_range / 10),
    )
    return np.linspace(start, high + 0.03 * (high - start), 401)[1:]


def _fitted_curves(
    fits: Sequence[Fit], specs: Sequence[FitSpec]
) -> tuple[Curves, FitSpec, Fit | None]:
    """Return the distributions to draw, the specification of the first, and its fit if an MLE."""
    curves: Curves = {}
    first_spec, first_mle = specs[0], None
    for fit, spec in zip(fits, specs, strict=True):
        name, values = f"{fit.distribution}, {fit.method}", fit.parameters
        proper = any(e.estimate is not None or e.lower is not None for e in fit.estimates)
        if fit.prior and proper and not values:  # as when a posterior mean is infinite
            name, values = f"{fit.distribution}, posterior mode", posterior_mode(spec)
        if not values or len(curves) == _MAX_CURVES:
            continue
        if not fit.prior:
            spec = within_range(spec, fit.method)
        if not curves:
            first_spec, first_mle = spec, fit if fit.method == "mle" else None
        curves[name] = Distribution(spec.model.family, values)
    return curves, first_spec, first_mle


def _nonparametric_estimate(data: Observations, level: float) -> Survival | None:
    """Return the estimated survival function, or None for records and data without failures."""
    if data.records:  # record values are not a random sample from the distribution
        return None
    curve = nonparametric.survival(data, level)
    return curve if len(curve.time) else None


@ignore_fp_errors
def fit_figure(fits: Sequence[Fit], specs: Sequence[FitSpec]) -> Figure:
    """Return the figure for fits to one sample. `specs` holds the specification of each fit."""
    data, level = specs[0].data, specs[0].level
    posteriors = posterior_panels(fits, specs)
    curves, first_spec, first_mle = _fitted_curves(fits, specs)
    curve = _nonparametric_estimate(data, level)
    x = _time_grid(data)

    drawers: list[Panel] = [
        lambda ax: _draw_density(ax, curves, x, curve, data.n - data.units("sf")),
        lambda ax: _draw_survival(ax, curves, x, curve, level),
    ]
    if curves:  # the data alone give no estimate of the hazard
        drawers.append(lambda ax: _draw_hazard(ax, curves, x))
    if curve:
        drawers.append(lambda ax: _draw_probability_plot(ax, curves, curve, first_spec, first_mle))
        drawers.append(lambda ax: _draw_ttt(ax, curve))
    drawers += posteriors

    title = f"n = {data.n:,} {data.records} records" if data.records else f"n = {data.n:,}"
    figure, axes = panels(len(drawers), title=title)
    for draw, ax in zip(drawers, axes, strict=True):
        draw(ax)
    legend(figure)
    return figure
