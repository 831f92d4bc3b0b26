"""Plots of the likelihood around the MLE: each parameter's profile, and the contours of pairs."""

from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
from scipy.ndimage import binary_dilation

from lifebayes.inference.intervals import normal_quantile
from lifebayes.inference.likelihood_surface import LikelihoodSurface
from lifebayes.inference.specification import FitSpec
from lifebayes.numerics.arrays import Array
from lifebayes.report.labels import parameter_symbol
from lifebayes.report.plots import COLOURS, GREY, Panel, label_axes, line_style, log_ticks

CONTOUR_LEVELS = (0.5, 0.9, 0.95, 0.99)  # the confidence levels of the joint regions
_LOG_AXIS_RATIO = 20  # a positive parameter that spans more than this factor gets a log axis
_MARGIN = 0.06  # around the outermost contour, as a proportion of its extent


def _use_log_axis_if_wide(ax: Any, which: str, values: Array) -> None:
    low, high = values.min(), values.max()
    if low > 0 and high > _LOG_AXIS_RATIO * low:
        ax.set(**{f"{which}scale": "log"})
        log_ticks(getattr(ax, f"{which}axis"), low, high)


def _draw_profile(surface: LikelihoodSurface, title: str, index: int, ax: Any) -> None:
    """Draw one profile, with the level that gives the likelihood-ratio confidence interval."""
    curve, level = surface.profile(index), surface.spec.level
    ax.plot(curve.values, curve.loglik, **line_style(0))
    ax.plot(surface.estimate(index), surface.maximum, "o", color="black", markersize=4, label="MLE")
    cutoff = surface.maximum - normal_quantile(level) ** 2 / 2
    name = f"{100 * level:g}% likelihood-ratio limit"
    ax.axhline(cutoff, color=GREY, linestyle="--", linewidth=0.9, label=name)
    ax.ticklabel_format(axis="y", useOffset=False)
    _use_log_axis_if_wide(ax, "x", curve.values)
    symbol = parameter_symbol(surface.model.names[index])
    label_axes(ax, title, symbol, "Profile log-likelihood")


def _draw_contours(
    surface: LikelihoodSurface, title: str, first: int, second: int, ax: Any
) -> None:
    """Draw the joint likelihood-ratio confidence regions of two parameters.

    No contour is drawn through a point at which the maximisation over the other parameters did not
    converge. Crosses mark such points where they interrupt a region.
    """
    grid = surface.grid(first, second)
    # Twice the drop is chi-square with two degrees of freedom. Its square root is nearly linear
    # in the distance from the MLE, so contours of the root are interpolated accurately.
    root_drop = np.sqrt(np.maximum(surface.maximum - grid.loglik, 0))
    levels = np.sqrt(-np.log1p(-np.array(CONTOUR_LEVELS)))
    outside = 2 * levels[-1]  # stands for a point at which the likelihood is zero
    heights = np.where(np.isinf(root_drop), outside, root_drop)
    contours = ax.contour(grid.first, grid.second, heights, levels, colors=COLOURS[0])
    dashes = ("-", "--", "-.", ":")
    contours.set(linestyles=dashes, linewidths=1.2)
    for level, dash in zip(CONTOUR_LEVELS, dashes, strict=True):
        ax.plot([], [], color=COLOURS[0], linestyle=dash, label=f"{100 * level:g}%")
    mle = surface.estimate(first), surface.estimate(second)
    ax.plot(*mle, "o", color="black", markersize=4, label="MLE")

    within = heights <= levels[-1]
    interrupting = np.isnan(heights) & binary_dilation(within)
    if interrupting.any():
        crosses = {"color": GREY, "markersize": 3, "markeredgewidth": 0.6}
        name = "No maximum found over the other parameters"
        ax.plot(grid.first[interrupting], grid.second[interrupting], "x", label=name, **crosses)
    outline = np.concatenate([[mle], *(path.vertices for path in contours.get_paths())])
    for which, values, column in (("x", grid.first, 0), ("y", grid.second, 1)):
        shown = np.r_[values[within], outline[:, column]]
        _use_log_axis_if_wide(ax, which, shown)
        scale = getattr(ax, f"{which}axis").get_transform()
        low, high = scale.transform(np.array([shown.min(), shown.max()]))
        margin = _MARGIN * (high - low or 1)
        limits = scale.inverted().transform(np.array([low - margin, high + margin]))
        ax.set(**{f"{which}lim": limits})
    names = [parameter_symbol(surface.model.names[k]) for k in (first, second)]
    label_axes(ax, title, *names)


def profile_panels(spec: FitSpec, title: str) -> list[Panel]:
    """Return a panel for each free parameter of a model that has an MLE."""
    surface = LikelihoodSurface(spec)
    return [partial(_draw_profile, surface, title, k) for k in range(len(spec.model.free))]


def contour_panels(spec: FitSpec, title: str) -> list[Panel]:
    """Return a panel for each pair of free parameters of a model that has an MLE."""
    surface = LikelihoodSurface(spec)
    pairs = combinations(range(len(spec.model.free)), 2)
    return [partial(_draw_contours, surface, title, *pair) for pair in pairs]
