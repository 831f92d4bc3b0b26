"""Diagnostic plots for one sample: the fitted distributions drawn against the data.

The overview shows the density over a histogram, the survival function over its nonparametric
estimate (Kaplan-Meier or Turnbull), the hazard, a Weibull probability plot, and the total time on
test (TTT). Each of those, and the other kinds in `FIT_PLOTS`, can also be drawn alone for print.

Throughout this module `curve` is that nonparametric estimate, and `curves` holds the fitted
distributions by their names in the legend. If all units are left-truncated, the fitted density and
survival function are conditional on survival to the first entry, as the nonparametric estimate is.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from lifebayes.distributions.frozen import Distribution
from lifebayes.errors import InputError
from lifebayes.expr.functions import LOG
from lifebayes.inference import nonparametric
from lifebayes.inference.intervals import wald_band
from lifebayes.inference.log_parameters import within_range
from lifebayes.inference.nonparametric import Survival
from lifebayes.inference.posterior_summaries import posterior_mode
from lifebayes.inference.results import Fit
from lifebayes.inference.specification import FitSpec
from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.report.comparison_table import model_name
from lifebayes.report.distribution_plots import curve_style, plotting_grid
from lifebayes.report.histogram import MAX_DEFAULT_BARS, bar_edges
from lifebayes.report.labels import journal_label
from lifebayes.report.likelihood_plots import contour_panels, profile_panels
from lifebayes.report.plots import (
    DASHES,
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
from lifebayes.report.posterior_plots import posterior_panels
from lifebayes.report.table import percent
from lifebayes.samples.observations import Observations

Curves = dict[str, Distribution]

_MAX_OVERVIEW_CURVES = 6  # the seventh colour is black, which is too like the grey of the data
MAX_CURVES = len(DASHES)
FULL_SIZE = (9.0, 6.5)  # inches, for the main figure of a page
B10 = 0.1  # the proportion that has failed at the B10 life
_MAX_POINTS = 2000  # several for each pixel of a panel, so that more would look the same
_PERCENT_TICKS = np.array(
    [*10.0 ** np.arange(-12, -2), 0.01, 0.1, 0.3, 1, 3, 10, 30, 50, 70, 90, 99]
)


@dataclass(frozen=True)
class AxisOptions:
    """An author's choices for the plots of the density, CDF, survival function and hazard."""

    x_range: Sequence[float] | None = None  # the two ends of the time axis
    bins: int | None = None  # the number of bars of the histogram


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


def _variable_name(curves: Curves) -> str:
    """Return "Time", or "x" if the models suggest counts, proportions or values of either sign."""
    supports = [fitted.support() for fitted in curves.values()]
    has_lifetime_model = any(low > -np.inf and high != 1 for low, high in supports)
    return "x" if curves and (_is_discrete(curves) or not has_lifetime_model) else "Time"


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
    ax.locator_params(axis="x", integer=_is_discrete(curves))


def _draw_density(
    ax: Any, curves: Curves, x: Array, curve: Survival | None, failures: int, axes: AxisOptions
) -> None:
    """Draw the fitted densities over a histogram, and state the share of any data beyond it.

    `failures` is the number of units that are known to have failed.
    """
    heights = np.zeros(1)
    if curve:
        steps = curve.before - curve.after
        if _is_discrete(curves):
            width = np.ceil((curve.time[-1] - curve.time[0] + 1) / (axes.bins or MAX_DEFAULT_BARS))
            edges = np.arange(curve.time[0] - 0.5, curve.time[-1] + width, width)
        else:
            start = min(_left_edge(x), curve.time[0])
            edges = bar_edges(curve, failures, start, axes.bins, axes.x_range)
        heights = np.histogram(curve.time, edges, weights=steps)[0] / np.diff(edges)
        ax.stairs(heights, edges, fill=True, color="#D5D5D5")
        outside = steps[(curve.time < edges[0]) | (curve.time > edges[-1])].sum()
        if curve.time[-1] > edges[-1]:
            outside += curve.after[-1]  # the units that outlive the last failure
        if outside > 0:
            x = np.linspace(edges[0], edges[-1], len(x) + 1)[1:]
            remark = f"{percent(outside)} of the data lie beyond the axis"
            ax.text(0.98, 0.98, remark, ha="right", va="top", fontsize=7, transform=ax.transAxes)
    origin = _first_entry(curve)
    _draw_curves(ax, curves, x, lambda d, x: d.pdf(x) / d.sf(origin), heights.max())
    label_axes(ax, "Mass" if _is_discrete(curves) else "Density", _variable_name(curves))


def _step_times(curve: Survival, x: Array) -> Array:
    """Return the times of the steps of the nonparametric estimate, extended to cover the grid x."""
    start = max(_first_entry(curve), min(_left_edge(x), curve.time[0]))
    return np.r_[start, curve.time, max(x[-1], curve.time[-1])]


def _draw_survival(ax: Any, curves: Curves, x: Array, curve: Survival | None, level: float) -> None:
    """Draw the fitted survival functions over the nonparametric estimate and its band."""
    origin = _first_entry(curve)
    _draw_curves(ax, curves, x, lambda d, x: d.sf(x) / d.sf(origin), min_height=1, steps=True)
    ax.ticklabel_format(axis="y", useOffset=False)
    if curve:
        curve = _subsampled(curve)
        times = _step_times(curve, x)
        band = "" if curve.band is None else f" with its {100 * level:g}% band"
        after = np.r_[1, curve.after, curve.after[-1]]
        ax.step(times, after, where="post", linewidth=1, label=curve.name + band, color=GREY)
        if curve.band is not None:
            limits = np.c_[np.ones(2), curve.band, curve.band[:, -1]]
            ax.fill_between(times, *limits, step="post", alpha=0.18, linewidth=0, color=GREY)
        lowest = np.nanmin(np.r_[curve.after, [] if curve.band is None else curve.band[0]])
        ax.set_ylim(max(0, 1 - 1.3 * (1 - lowest)), 1 + 0.02 * (1 - lowest))
    label_axes(
        ax,
        f"Survival beyond {origin:g}" if origin > -np.inf else "Survival",
        _variable_name(curves),
    )


def _draw_cdf(ax: Any, curves: Curves, x: Array, curve: Survival | None) -> None:
    """Draw the fitted CDFs over the nonparametric estimate."""
    origin = _first_entry(curve)
    highest = 1 - curve.after[-1] if curve else 1
    _draw_curves(ax, curves, x, lambda d, x: 1 - d.sf(x) / d.sf(origin), highest, steps=True)
    if curve:
        name = "Empirical" if curve.band is not None and not curve.after[-1] else curve.name
        curve = _subsampled(curve)
        times = _step_times(curve, x)
        failed = 1 - np.r_[1, curve.after, curve.after[-1]]
        ax.step(times, failed, where="post", linewidth=0.8, label=name, color=GREY, zorder=1)
    label_axes(
        ax,
        f"CDF, given survival to {origin:g}" if origin > -np.inf else "CDF",
        _variable_name(curves),
    )


def _draw_against_diagonal(ax: Any, x: Array, y: Array) -> None:
    """Draw points that lie on the diagonal if the model fits."""
    ax.plot(x, y, "o", color=line_style(0)["color"], markersize=3, markerfacecolor="none")
    both = np.r_[x, y]
    ends = both[np.isfinite(both)].min(), both[np.isfinite(both)].max()
    ax.plot(ends, ends, color=GREY, linewidth=0.8)


def _draw_pp(name: str, fitted: Distribution, curve: Survival, ax: Any) -> None:
    """Draw the fitted probability of failure by each failure time against the observed one."""
    time, survival = _observed_survival(curve, fitted._family.support.discrete)
    _draw_against_diagonal(ax, 1 - survival, 1 - fitted.sf(time) / fitted.sf(_first_entry(curve)))
    label_axes(ax, name, "Empirical probability", "Fitted probability")


def _draw_qq(name: str, fitted: Distribution, curve: Survival, ax: Any) -> None:
    """Draw each failure time against the fitted quantile at its plotting position."""
    time, survival = _observed_survival(curve, discrete=False)
    _draw_against_diagonal(ax, fitted.isf(survival * fitted.sf(_first_entry(curve))), time)
    label_axes(ax, name, "Fitted quantile", "Observed quantile")


def _draw_hazard(ax: Any, curves: Curves, x: Array) -> None:
    _draw_curves(ax, curves, x, Distribution.hazard)
    label_axes(ax, "Hazard", _variable_name(curves))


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


def _observed_survival(curve: Survival, discrete: bool) -> tuple[Array, Array]:
    """Return the failure times, and the proportion S that is plotted as surviving each.

    S is taken halfway down each step of the nonparametric estimate. For discrete or inspection
    data the proportion surviving is observed at the step itself, so S is the value after it, unless
    that is 0.
    """
    middle = (curve.before + curve.after) / 2
    if curve.band is None or discrete:
        middle = np.where(curve.after > 1e-9, curve.after, middle)
    points = _subsampled(replace(curve, after=middle, band=None))
    return points.time, points.after


def plotting_positions(curve: Survival, discrete: bool) -> tuple[Array, Array]:
    """Return the points of a Weibull probability plot: the failure times, and log(-log S)."""
    time, survival = _observed_survival(curve, discrete)
    return time, np.log(-np.log(survival))


def set_weibull_axes(ax: Any, x: Array, y: Array) -> None:
    """Scale and label the axes of a Weibull probability plot, for the times x and heights y.

    A Weibull distribution is a straight line on these axes. If some times are not positive the
    time axis is linear, and the smallest extreme value distribution is a straight line.
    """
    ax.set_yticks(np.log(-np.log1p(-_PERCENT_TICKS / 100)), [f"{p:g}" for p in _PERCENT_TICKS])
    ax.set_ylim(y.min() - 0.7, y.max() + 0.5)
    log_time_axis(ax, x[0], x[-1])
    label_axes(
        ax, f"{'Weibull' if x[0] > 0 else 'Extreme value'} probability plot", "Time", "Failed (%)"
    )


def _draw_probability_plot(
    ax: Any,
    curves: Curves,
    curve: Survival,
    spec: FitSpec,
    mle: Fit | None,
    marked: tuple[float, float] | None = None,
) -> None:
    """Draw the data and the fitted distributions on Weibull axes, with confidence bounds.

    The axes also cover the point `marked`, which is a time and a value of log(-log S).
    """
    time, y = plotting_positions(curve, _is_discrete(curves))
    first, last = curve.time[[0, -1]]
    ax.plot(time, y, "o", color=GREY, markersize=3)
    if marked:
        first, last, y = min(first, marked[0]), max(last, marked[0]), np.r_[y, marked[1]]
    if first > 0:
        margin = max(last / first, 1.001 if last > first else 50) ** 0.1
        x = np.geomspace(first / margin, last * margin, 200)
    else:
        x = first + (last - first or 1) * np.linspace(-0.1, 1.1, 200)
    for k, (name, fitted) in enumerate(curves.items()):
        heights = np.log(fitted.logsf(_first_entry(curve)) - fitted.logsf(x))
        ax.plot(x, heights, label=escape_label(name), **line_style(k))
    _draw_bounds(ax, x, curve, spec, mle)
    set_weibull_axes(ax, x, y)


def annotate_probability_plot(
    ax: Any, marks: Sequence[tuple[float, float]], lines: Sequence[str], time_unit: str | None
) -> None:
    """Mark the B10 lives, put `lines` of text in a corner, and name the time unit.

    Each of the `marks` is a time and a value of log(-log S).
    """
    (left, right), bottom = ax.get_xlim(), ax.get_ylim()[0]
    for life, height in marks:
        ax.plot([left, life, life], [height, height, bottom], ":", color="black", linewidth=1)
        ax.plot(life, height, "D", color="black", markersize=6, label="B10 life")
    if marks:
        ax.annotate("B10", min(marks), (-26, 6), textcoords="offset points")
    ax.set_xlim(left, right)
    box = {"facecolor": "white", "edgecolor": "#BBBBBB"}
    text = "\n".join(map(escape_label, lines))
    ax.text(0.98, 0.03, text, ha="right", va="bottom", ma="left", bbox=box, transform=ax.transAxes)
    ax.set_xlabel(escape_label(f"Time ({time_unit})") if time_unit else "Time")


def _draw_ttt(ax: Any, curve: Survival) -> None:
    """Draw the scaled total time on test. The diagonal corresponds to a constant hazard."""
    proportion, area = nonparametric.total_time_on_test(_subsampled(curve))
    ax.plot([0, 1], [0, 1], color="#BBBBBB", linewidth=1)
    ax.plot(proportion, area, color=GREY, marker="o", markersize=2, linewidth=1)
    label_axes(
        ax, "Total time on test (diagonal: constant hazard)", "Proportion of failures", "Scaled TTT"
    )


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


def _nonparametric_estimate(data: Observations, level: float) -> Survival | None:
    """Return the estimated survival function, or None if the data do not give one."""
    if data.records:  # record values are not a random sample from the distribution
        return None
    curve = nonparametric.survival(data, level)
    return curve if len(curve.time) else None


@dataclass(frozen=True)
class _DrawnFit:
    """A fit that has parameter values, so that its distribution can be drawn."""

    name: str
    distribution: Distribution
    fit: Fit
    spec: FitSpec


def _drawn_fits(fits: Sequence[Fit], specs: Sequence[FitSpec], limit: int) -> list[_DrawnFit]:
    """Return the first fits that can be drawn, at most `limit` of them."""
    drawn: list[_DrawnFit] = []
    only_mle = all(fit.method == "mle" for fit in fits)
    for fit, spec in zip(fits, specs, strict=True):
        name = (
            model_name(fit)
            if only_mle
            else f"{model_name(fit)}, {journal_label('method', fit.method)}"
        )
        values = fit.parameters
        proper = any(e.estimate is not None or e.lower is not None for e in fit.estimates)
        if fit.prior:  # The curve is that of the estimated parameters, not a posterior mean.
            name += " (plug-in)"
        if fit.prior and proper and not values:  # as when a posterior mean is infinite
            name, values = f"{model_name(fit)}, posterior mode (plug-in)", posterior_mode(spec)
        if values and len(drawn) < limit:
            if not fit.prior:
                spec = within_range(spec, fit.method)
            drawn.append(_DrawnFit(name, Distribution(spec.model.family, values), fit, spec))
    return drawn


@dataclass(frozen=True)
class _FitPanels:
    """The panels of each kind for fits to one sample. `specs` has the specification of each fit."""

    fits: Sequence[Fit]
    specs: Sequence[FitSpec]
    max_curves: int
    axes: AxisOptions = AxisOptions()

    @cached_property
    def drawn(self) -> list[_DrawnFit]:
        return _drawn_fits(self.fits, self.specs, self.max_curves)

    @cached_property
    def curve(self) -> Survival | None:
        return _nonparametric_estimate(self.specs[0].data, self.specs[0].level)

    def probability(self, ax: Any, marked: tuple[float, float] | None = None) -> None:
        """Draw the probability plot. Its bounds belong to the first fit, if that is an MLE."""
        assert self.curve is not None
        spec, mle = self.specs[0], None
        if self.drawn:
            first = self.drawn[0]
            spec, mle = first.spec, first.fit if first.fit.method == "mle" else None
        curves = {one.name: one.distribution for one in self.drawn}
        _draw_probability_plot(ax, curves, self.curve, spec, mle, marked)

    def _of_likelihood(self, kind: str) -> list[Panel]:
        """Return the profiles or the contours of the first model that has them."""
        for one in self.drawn:
            if one.fit.method == "mle":
                drawers = (profile_panels if kind == "profile" else contour_panels)(
                    one.spec, one.name
                )
                if drawers:
                    return drawers
        return []

    def of_kind(self, kind: str) -> list[Panel]:
        """Return the panels of one of the `FIT_PLOTS`. There are none if it cannot be drawn."""
        data, level, curve = self.specs[0].data, self.specs[0].level, self.curve
        curves, x = {one.name: one.distribution for one in self.drawn}, _time_grid(data)
        if self.axes.x_range:
            x = np.linspace(self.axes.x_range[0], self.axes.x_range[1], len(x) + 1)[1:]
        match kind:
            case "pdf":
                failures = data.n - data.units("sf")
                return [lambda ax: _draw_density(ax, curves, x, curve, failures, self.axes)]
            case "cdf":
                return [lambda ax: _draw_cdf(ax, curves, x, curve)]
            case "survival":
                return [lambda ax: _draw_survival(ax, curves, x, curve, level)]
            case "hazard" if curves:
                return [lambda ax: _draw_hazard(ax, curves, x)]
            case "probability" if curve:
                return [self.probability]
            case "pp" | "qq" if curve:
                draw = _draw_pp if kind == "pp" else _draw_qq
                return [partial(draw, name, fitted, curve) for name, fitted in curves.items()]
            case "ttt" if curve:
                return [lambda ax: _draw_ttt(ax, curve)]
            case "profile" | "contour":
                return self._of_likelihood(kind)
            case "posterior" | "trace" | "acf":
                return posterior_panels(self.fits, self.specs, [kind])
        return []


_NEEDS_FAILURES = "failure times from a random sample, not record values or right-truncated data"
# What each kind of plot needs. It completes the message that the plot cannot be drawn.
_REQUIREMENTS = {
    "hazard": "a fit with an estimate",
    "probability": _NEEDS_FAILURES,
    "pp": f"a fit with an estimate, and {_NEEDS_FAILURES}",
    "qq": f"a fit with an estimate, and {_NEEDS_FAILURES}",
    "ttt": _NEEDS_FAILURES,
    "profile": "an MLE, from --method mle",
    "contour": "the MLE of a model with at least two free parameters",
    "posterior": "a proper posterior, as from --method exact",
    "trace": "the draws of --method mcmc",
    "acf": "the draws of --method mcmc",
}


@ignore_fp_errors
def fit_figure(
    fits: Sequence[Fit], specs: Sequence[FitSpec], axes: AxisOptions | None = None
) -> Figure:
    """Return the overview of fits to one sample. `specs` holds the specification of each fit."""
    data, available = (
        specs[0].data,
        _FitPanels(fits, specs, _MAX_OVERVIEW_CURVES, axes or AxisOptions()),
    )
    kinds = ("pdf", "survival", "hazard", "probability", "ttt")
    drawers = [draw for kind in kinds for draw in available.of_kind(kind)]
    drawers += posterior_panels(fits, specs)
    title = f"n = {data.n:,} {data.records} records" if data.records else f"n = {data.n:,}"
    if available.curve is None and data.units("sf") < data.n and not data.records:
        title += ". There is no nonparametric estimate under right truncation"
    figure, empty_panels = panels(len(drawers), title=title)
    for draw, ax in zip(drawers, empty_panels, strict=True):
        draw(ax)
    legend(figure)
    return figure


@ignore_fp_errors
def fit_print_figure(
    fits: Sequence[Fit],
    specs: Sequence[FitSpec],
    kinds: Sequence[str],
    axes: AxisOptions | None = None,
) -> Figure:
    """Return a figure for print with the panels of these kinds, or say why one cannot be drawn."""
    available, drawers = _FitPanels(fits, specs, MAX_CURVES, axes or AxisOptions()), []
    for kind in kinds:
        if kind in ("life_stress", "residuals"):
            raise InputError(f"the {kind} plot needs groups or covariates. Choose another kind.")
        of_kind = available.of_kind(kind)
        if not of_kind:
            raise InputError(f"the {kind} plot cannot be drawn. It needs {_REQUIREMENTS[kind]}.")
        drawers += of_kind
    return print_figure(drawers)


@ignore_fp_errors
def probability_figure(
    fit: Fit, spec: FitSpec, annotation: Sequence[str], time_unit: str | None
) -> Figure | None:
    """Return a full-size probability plot of one fit, with the B10 life marked.

    `annotation` holds lines of text for its corner. The result is None if there is no estimate, or
    no failure to plot.
    """
    available = _FitPanels([fit], [spec], 1)
    if not (available.drawn and available.curve):
        return None
    distribution = available.drawn[0].distribution
    b10, origin = float(distribution.ppf(B10)), _first_entry(available.curve)
    # Under left truncation the plot is conditional, so the B10 life does not lie at 10%.
    height = float(np.log(distribution.logsf(origin) - np.log1p(-B10)))
    marked = (b10, height) if np.isfinite(b10 + height) else None
    figure, (ax,) = new_figure(FULL_SIZE, 1, 1)
    available.probability(ax, marked)
    annotate_probability_plot(ax, [marked] if marked else [], annotation, time_unit)
    if origin > -np.inf:
        ax.set_ylabel(f"Failed (% of those that survived to {origin:g})")
    legend(figure)
    return figure
