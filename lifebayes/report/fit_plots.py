"""Fitted distributions drawn against the data."""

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
from lifebayes.inference.posterior_summaries import peak_of
from lifebayes.inference.results import Fit
from lifebayes.inference.specification import FitSpec
from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.report.distribution_plots import abscissae, marks
from lifebayes.report.plots import GREY, label, legend, literal, log_time_axis, panels, style
from lifebayes.report.posterior_plots import posterior_panels
from lifebayes.samples.observations import Observations

Curves = dict[str, Distribution]

_MOST_CURVES = 6
_MOST_POINTS = 2000
_PERCENTS = np.array([*10.0 ** np.arange(-12, -2), 0.01, 0.1, 0.3, 1, 3, 10, 30, 50, 70, 90, 99])


def few_of(count: int) -> Array:
    """The places of as many points as are worth drawing."""
    return np.unique(np.linspace(0, count - 1, min(count, _MOST_POINTS)).astype(np.intp))


def _thinned(curve: Survival) -> Survival:
    keep = few_of(len(curve.time))
    band = None if curve.band is None else curve.band[:, keep]
    return replace(curve, time=curve.time[keep], after=curve.after[keep], band=band)


def _entry(curve: Survival | None) -> float:
    """The time that every unit is known to have reached, if they entered late."""
    return curve.origin if curve and curve.late else -np.inf


def _left_edge(x: Array) -> float:
    return 0 if 0 <= x[0] <= x[-1] / 100 else x[0]


def _is_discrete(curves: Curves) -> bool:
    return any(fitted._family.support.discrete for fitted in curves.values())


def _draw(
    ax: Any, curves: Curves, x: Array, function: Any, floor: float = 0.0, steps: bool = False
) -> None:
    """The axis reaches over the bulk of each curve, not up a pole at an end."""
    top, start = floor, _left_edge(x)
    for k, (name, fitted) in enumerate(curves.items()):
        discrete, bounded = fitted._family.support.discrete, fitted.support()[1] < 2 * x[-1] - x[0]
        times = abscissae(fitted, start, x[-1]) if discrete else x
        y = function(fitted, times)
        ax.plot(times, y, label=literal(name), **marks(fitted, k, steps=steps))
        inside = y[(times > fitted.support()[0] - discrete) & np.isfinite(y)]
        margin = 0 if discrete else len(y) // 40
        top = max(top, inside[margin : len(inside) - 4 * margin * bounded].max(initial=0))
    ax.set(xlim=(start - _is_discrete(curves) / 2, x[-1]), ylim=(0, 1.08 * top or 1))


def _density(ax: Any, curves: Curves, x: Array, curve: Survival | None, units: int) -> None:
    """The bars hold the mass of the survival curve's steps, so censoring is allowed for."""
    heights = np.zeros(1)
    if curve:
        bins = int(np.clip(np.sqrt(min(units, 4 * len(curve.time))), 4, 40))
        reach = min(_left_edge(x), curve.time[0]), curve.time[-1]
        edges = np.histogram_bin_edges(curve.time, bins, reach)
        if _is_discrete(curves):
            width = np.ceil((curve.time[-1] - curve.time[0] + 1) / 60)
            edges = np.arange(curve.time[0] - 0.5, curve.time[-1] + width, width)
        mass = np.histogram(curve.time, edges, weights=curve.before - curve.after)[0]
        heights = mass / np.diff(edges)
        ax.stairs(heights, edges, fill=True, color="#D5D5D5")
    origin = _entry(curve)
    _draw(ax, curves, x, lambda d, x: d.pdf(x) / d.sf(origin), heights.max())
    label(ax, "Mass" if _is_discrete(curves) else "Density", "time")


def _survival(ax: Any, curves: Curves, x: Array, curve: Survival | None, level: float) -> None:
    origin = _entry(curve)
    _draw(ax, curves, x, lambda d, x: d.sf(x) / d.sf(origin), floor=1, steps=True)
    ax.ticklabel_format(axis="y", useOffset=False)
    if curve:
        curve = _thinned(curve)
        times = np.r_[max(origin, min(_left_edge(x), curve.time[0])), curve.time, x[-1]]
        band = f" with its {100 * level:g}% band" * (curve.band is not None)
        after = np.r_[1, curve.after, curve.after[-1]]
        ax.step(times, after, where="post", linewidth=1, label=curve.name + band, color=GREY)
        if curve.band is not None:
            ends = np.c_[np.ones(2), curve.band, curve.band[:, -1]]
            ax.fill_between(times, *ends, step="post", alpha=0.18, linewidth=0, color=GREY)
        lowest = np.nanmin(np.r_[curve.after, [] if curve.band is None else curve.band[0]])
        ax.set_ylim(max(0, 1 - 1.3 * (1 - lowest)), 1 + 0.02 * (1 - lowest))
    label(ax, f"Survival beyond {origin:g}" if origin > -np.inf else "Survival", "time")


def _bounds(ax: Any, x: Array, curve: Survival, request: FitSpec, fit: Fit | None) -> None:
    """Pointwise bounds about the best MLE, or about the data's own curve where those fail."""
    look = {"alpha": 0.18, "linewidth": 0}
    if fit and request.model.free and request.batch.regular[0]:
        law, origin = request.model.family.with_support_checks, _entry(curve)
        height = (
            law.log_cumulative_hazard
            if origin == -np.inf
            else LOG(law.at(law.logsf, origin) - law.logsf)
        )
        times = np.floor(x) if law.support.discrete else x
        low, high = law.support.outer_bounds
        inside = np.where((low <= times) & (times < high), times, np.nan)
        band = wald_band(request.batch, height, inside, request.level)
        name = f"{100 * request.level:g}% Wald bounds of {literal(fit.distribution)}"
        ax.fill_between(x, *band, color=style(0)["color"], label=name, **look)
    elif (few := _thinned(curve)).band is not None:
        ax.fill_between(few.time, *np.log(-np.log(few.band)), step="post", color=GREY, **look)


def plotting_positions(curve: Survival, discrete: bool) -> tuple[Array, Array]:
    """The failure times, and the log of the cumulative hazard halfway down each step."""
    middle = (curve.before + curve.after) / 2
    if curve.band is None or discrete:  # at such a step the share itself is known
        middle = np.where(curve.after > 1e-9, curve.after, middle)
    points = _thinned(replace(curve, after=middle, band=None))
    return points.time, np.log(-np.log(points.after))


def weibull_paper(ax: Any, x: Array, y: Array) -> None:
    """On it a Weibull law is a straight line. Times that are not all positive get a plain axis,
    on which the smallest extreme value law is."""
    ax.set_yticks(np.log(-np.log1p(-_PERCENTS / 100)), [f"{p:g}" for p in _PERCENTS])
    ax.set_ylim(y.min() - 0.7, y.max() + 0.5)
    log_time_axis(ax, x[0], x[-1])
    label(ax, f"{'Weibull' if x[0] > 0 else 'Extreme value'} probability plot", "time", "failed, %")


def _probability(
    ax: Any, curves: Curves, curve: Survival, request: FitSpec, mle: Fit | None
) -> None:
    (time, y), (first, last) = plotting_positions(curve, _is_discrete(curves)), curve.time[[0, -1]]
    ax.plot(time, y, "o", color=GREY, markersize=3)
    if first > 0:
        margin = max(last / first, 1.001 if last > first else 50) ** 0.1
        x = np.geomspace(first / margin, last * margin, 200)
    else:
        x = first + (last - first or 1) * np.linspace(-0.1, 1.1, 200)
    for k, fitted in enumerate(curves.values()):
        ax.plot(x, np.log(fitted.logsf(_entry(curve)) - fitted.logsf(x)), **style(k))
    _bounds(ax, x, curve, request, mle)
    weibull_paper(ax, x, y)


def _time_on_test(ax: Any, curve: Survival) -> None:
    share, area = nonparametric.total_time_on_test(_thinned(curve))
    ax.plot([0, 1], [0, 1], color="#BBBBBB", linewidth=1)
    ax.plot(share, area, color=GREY, marker="o", markersize=2, linewidth=1)
    label(ax, "Total time on test (concave: hazard rises)", "share of failures")


def _times(data: Observations) -> Array:
    known = np.r_[data.left, data.right]
    known = known[np.isfinite(known) & (known > data.origin)]
    low, high = (known.min(), known.max()) if len(known) else (1.0, 1.0)
    room = high - low or abs(high) or 1.0
    start = max(data.entry.min(), data.origin, low - (room if data.origin > -np.inf else room / 10))
    return np.linspace(start, high + 0.03 * (high - start), 401)[1:]


@ignore_fp_errors
def fit_figure(fits: Sequence[Fit], requests: Sequence[FitSpec]) -> Figure:
    data, level = requests[0].data, requests[0].level
    curves: Curves = {}
    best: tuple[FitSpec, Fit | None] = requests[0], None
    posteriors = posterior_panels(fits, requests)
    for fit, request in zip(fits, requests, strict=True):
        name, values = f"{fit.distribution}, {fit.method}", fit.parameters
        proper = any(e.estimate is not None or e.lower is not None for e in fit.estimates)
        if fit.prior and proper and not values:  # as when a posterior mean is infinite
            name, values = f"{fit.distribution}, posterior peak", peak_of(request)
        if values and len(curves) < _MOST_CURVES:
            request = request if fit.prior else within_range(request, fit.method)
            best = best if curves else (request, fit if fit.method == "mle" else None)
            curves[name] = Distribution(request.model.family, values)
    # Records are no sample from the distribution, so they have no empirical curve.
    curve = None if data.records else nonparametric.survival(data, level)
    curve = curve if curve and len(curve.time) else None
    figure, axes = panels(
        2 + bool(curves) + 2 * bool(curve) + len(posteriors),
        title=f"n = {data.n:,}" + f" {data.records} records" * bool(data.records),
    )
    x, ax = _times(data), iter(axes)
    _density(next(ax), curves, x, curve, data.n - data.units("sf"))
    _survival(next(ax), curves, x, curve, level)
    if curves:  # the data alone give no hazard
        _draw(hazard := next(ax), curves, x, Distribution.hazard)
        label(hazard, "Hazard", "time")
    if curve:
        _probability(next(ax), curves, curve, *best)
        _time_on_test(next(ax), curve)
    for draw in posteriors:
        draw(next(ax))
    legend(figure)
    return figure
