"""Plots of the density, CDF, hazard and other functions of one or more distributions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from lifebayes.distributions.frozen import Distribution
from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.report.plots import escape_label, label_axes, legend, line_style, panels

CURVES = {
    "pdf": "Density",
    "cdf": "CDF",
    "sf": "Reliability",
    "hazard": "Hazard",
    "cumulative_hazard": "Cumulative hazard",
    "mean_residual_life": "Mean residual life",
}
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
    points = {"marker": "o", "markersize": 3, "linewidth": 0.5}
    return line_style(k) | ({"drawstyle": "steps-post"} if steps else points)


def _limit_height(ax: Any, heights: Array) -> None:
    """Cut off a curve that is unbounded at either end, so that its interior stays visible."""
    at_the_ends, interior = heights[:, [0, -1]].max(), heights[:, 4:-4].max()
    if interior > 0 and at_the_ends > 2 * interior:
        ax.set_ylim(0, 1.5 * interior)


@ignore_fp_errors
def curves_figure(
    distributions: Sequence[Distribution], title: str, curves: Sequence[str] = tuple(CURVES)
) -> Figure:
    """Return a figure with a panel for each of `curves`, and a line for each distribution."""
    ranges = np.array([_plotted_range(one) for one in distributions])
    start, stop = ranges.min(), ranges.max()
    discrete = distributions[0]._family.support.discrete
    margin = 0.5 if discrete else 0.0
    times = plotting_grid(distributions[0], start, stop)
    figure, axes = panels(len(curves), 2 if len(curves) == 4 else 3, title)
    for ax, curve in zip(axes, curves, strict=True):
        heights = np.array([getattr(one, curve)(times) for one in distributions])
        for k, one in enumerate(distributions):
            options = curve_style(one, k, steps=curve in _STEP_FUNCTIONS)
            ax.plot(times, heights[k], label=escape_label(repr(one)), **options)
        label_axes(ax, "Mass" if discrete and curve == "pdf" else CURVES[curve], "x")
        ax.set(xlim=(start - margin, stop + margin), ylim=(0, None))
        if not np.isfinite(heights).any():
            ax.text(0.5, 0.5, "infinite", ha="center", transform=ax.transAxes)
        elif not discrete:
            _limit_height(ax, heights)
    legend(figure)
    return figure
