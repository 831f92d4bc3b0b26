"""Plots of the density, CDF, hazard and other functions of one or more distributions."""

import statistics
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from lifebayes.distributions.frozen import Distribution
from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.report.labels import parameter_symbol
from lifebayes.report.plots import (
    escape_label,
    label_axes,
    legend,
    line_style,
    marker,
    panels,
    print_figure,
)

CURVES = {
    "pdf": "Density",
    "cdf": "CDF",
    "sf": "Survival",
    "hazard": "Hazard",
    "cumulative_hazard": "Cumulative hazard",
    "mean_residual_life": "Mean residual life",
}
_MAX_RANGE_RATIO = 4  # of the whole axis to the range of a typical distribution on it
_MAX_LEGIBLE_SCALE_RATIO = 50  # of the widest distribution on an axis to the narrowest
_POINTS_AT_AN_END = 4  # of the 300 that are drawn
_STEP_FUNCTIONS = ("cdf", "sf", "cumulative_hazard")  # for a discrete distribution


def _plotted_range(distribution: Distribution) -> tuple[float, float]:
    """Return the support, or enough of a long one to show the shape of the distribution.

    A heavy tail is cut at a few times the width of the bulk, which would otherwise be invisible.
    """
    low, high = distribution.support()
    probabilities = np.array([0.005, 0.2, 0.8, 0.995]) * (1 - distribution._cure_fraction)
    lowest, q20, q80, highest = distribution.ppf(probabilities)
    start = low if low > -np.inf else max(lowest, q20 - 2 * (q80 - q20))
    stop = min(highest, start + 3 * (q80 - start))
    if distribution._family.support.discrete:
        return start, min(high, max(stop, start + 5))
    if high - start < 3 * (stop - start):  # the upper endpoint is near enough to be shown
        return start, high
    return start, stop


@ignore_fp_errors
def have_different_scales(distributions: Sequence[Distribution]) -> bool:
    """Return whether the distributions differ too much in scale for one axis to show them all."""
    widths = [stop - start for start, stop in map(_plotted_range, distributions)]
    return bool(max(widths) > _MAX_LEGIBLE_SCALE_RATIO * min(widths))


def plotting_grid(distribution: Distribution, start: float, stop: float, count: int = 300) -> Array:
    """Return the x values at which to evaluate a curve: whole numbers, if it is discrete."""
    if distribution._family.support.discrete:
        return np.unique(np.linspace(np.ceil(start), np.floor(stop), count).round())
    times = np.linspace(start, stop, count + 1)[1:]
    return times[times != distribution.support()[1]]


def curve_style(distribution: Distribution, k: int, *, steps: bool = False) -> dict[str, Any]:
    """Return the style of the k-th curve: a line or, if it is discrete, steps or points."""
    if not distribution._family.support.discrete:
        return line_style(k)
    points = {"marker": marker(k), "markersize": 3, "linewidth": 0.5}
    return line_style(k) | ({"drawstyle": "steps-post"} if steps else points)


def _limit_height(
    ax: Any, distributions: Sequence[Distribution], curve: str, times: Array, heights: Array
) -> None:
    """Cut off the curves that are unbounded, so that the shapes of all stay visible.

    The panel shows each curve between its own 10% and 99.5% quantiles, and any peak that it has.
    A hazard may be far higher where few units survive, and a density close to an endpoint.
    """
    needed = 0.0
    for one, values in zip(distributions, heights, strict=True):
        low, high = one.ppf(np.array([0.1, 0.995]) * (1 - one._cure_fraction))
        shown = (low <= times) & (times <= high)
        shown[:_POINTS_AT_AN_END] = shown[-_POINTS_AT_AN_END:] = False
        shown[1:-1] |= (values[1:-1] > values[:-2]) & (values[1:-1] > values[2:])
        needed = max(needed, values[shown & np.isfinite(values)].max(initial=0))
    if needed > 0 and np.nanmax(heights) > 2 * needed:
        ax.set_ylim(0, 1.3 * needed)


def _draw_function(
    distributions: Sequence[Distribution],
    names: Sequence[str],
    curve: str,
    ax: Any,
    x_range: Sequence[float] | None = None,
) -> None:
    """Draw one of the `CURVES` for each distribution, under its name in the legend."""
    ranges = np.array([_plotted_range(one) for one in distributions])
    # One distribution with a far longer range must not squeeze all the others against the axis.
    start, typical_stop = ranges.min(), statistics.median_low(ranges[:, 1])
    stop = min(ranges.max(), start + _MAX_RANGE_RATIO * (typical_stop - start))
    if x_range:
        start, stop = x_range
    discrete = distributions[0]._family.support.discrete
    margin = 0.5 if discrete else 0.0
    times = plotting_grid(distributions[0], start, stop)
    heights = np.array([getattr(one, curve)(times) for one in distributions])
    for k, one in enumerate(distributions):
        options = curve_style(one, k, steps=curve in _STEP_FUNCTIONS)
        name = names[k]
        if np.isposinf(heights[k]).all():
            name += f": infinite {CURVES[curve].lower()}"
        ax.plot(times, heights[k], label=escape_label(name), **options)
    label_axes(ax, "Mass" if discrete and curve == "pdf" else CURVES[curve], "x")
    ax.set(xlim=(start - margin, stop + margin), ylim=(0, None))
    ax.locator_params(axis="x", integer=discrete)
    if not np.isfinite(heights).any():
        ax.text(0.5, 0.5, "infinite", ha="center", transform=ax.transAxes)
    elif not discrete and curve not in ("cdf", "sf"):
        _limit_height(ax, distributions, curve, times, heights)


@ignore_fp_errors
def curves_figure(
    distributions: Sequence[Distribution], title: str, curves: Sequence[str] = tuple(CURVES)
) -> Figure:
    """Return a figure with a panel for each of `curves`, and a line for each distribution."""
    figure, axes = panels(len(curves), 2 if len(curves) == 4 else 3, title)
    for ax, curve in zip(axes, curves, strict=True):
        _draw_function(distributions, list(map(repr, distributions)), curve, ax)
    legend(figure)
    return figure


def parameter_values_label(distribution: Distribution) -> str:
    """Return the values of the parameters as a legend gives them, as in "shape = 2, scale = 1"."""
    values = distribution.parameters
    return ", ".join(f"{parameter_symbol(name)} = {value:g}" for name, value in values.items())


@ignore_fp_errors
def distribution_figure(
    distributions: Sequence[Distribution],
    kinds: Sequence[str],
    x_range: Sequence[float] | None = None,
) -> Figure:
    """Return a figure for print, with a panel for each kind of plot, such as "hazard".

    The distributions belong to one family, so the legend gives only their parameters.
    """
    names = list(map(parameter_values_label, distributions))
    curves = ["sf" if kind == "survival" else kind for kind in kinds]
    return print_figure(
        [partial(_draw_function, distributions, names, one, x_range=x_range) for one in curves]
    )
