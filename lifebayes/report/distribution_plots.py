"""The curves of one or more distributions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from lifebayes.distributions.frozen import Distribution
from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.report.plots import label, legend, literal, panels, style

CURVES = {
    "pdf": "Density",
    "cdf": "CDF",
    "sf": "Reliability",
    "hazard": "Hazard",
    "cumulative_hazard": "Cumulative hazard",
    "mean_residual_life": "Mean residual life",
}
_STEPS = ("cdf", "sf", "cumulative_hazard")


def _span(law: Distribution) -> tuple[float, float]:
    """The support, or as much of an endless one as shows the law's shape."""
    low, high = law.support()
    least, first, fourth, most = law.ppf(np.array([0.005, 0.2, 0.8, 0.995]) * (1 - law._never))
    start = low if low > -np.inf else max(least, first - 2 * (fourth - first))
    stop = min(most, start + 3 * (fourth - start))
    if law._family.support.discrete:
        return start, min(high, max(stop, start + 5))
    return start, high if high - start < 3 * (stop - start) else stop


def abscissae(law: Distribution, start: float, stop: float, count: int = 300) -> Array:
    """Where to draw a law's curves: for a discrete one, at whole numbers."""
    if law._family.support.discrete:
        return np.unique(np.linspace(np.ceil(start), np.floor(stop), count).round())
    times = np.linspace(start, stop, count + 1)[1:]
    return times[times != law.support()[1]]


def marks(law: Distribution, k: int, *, steps: bool = False) -> dict[str, Any]:
    """The k-th style: a line or, for a discrete law, steps or points."""
    if not law._family.support.discrete:
        return style(k)
    points = {"marker": "o", "markersize": 3, "linewidth": 0.5}
    return style(k) | ({"drawstyle": "steps-post"} if steps else points)


@ignore_fp_errors
def curves_figure(
    distributions: Sequence[Distribution], title: str, curves: Sequence[str] = tuple(CURVES)
) -> Figure:
    spans, first = np.array([_span(one) for one in distributions]), distributions[0]
    start, end, discrete = spans.min(), spans.max(), first._family.support.discrete
    times = abscissae(first, start, end)
    figure, axes = panels(len(curves), 2 if len(curves) == 4 else 3, title)
    for ax, curve in zip(axes, curves, strict=True):
        heights = np.array([getattr(one, curve)(times) for one in distributions])
        for k, one in enumerate(distributions):
            ax.plot(
                times, heights[k], label=literal(repr(one)), **marks(one, k, steps=curve in _STEPS)
            )
        label(ax, "Mass" if discrete and curve == "pdf" else CURVES[curve], "x")
        ax.set(xlim=(start - discrete / 2, end + discrete / 2), ylim=(0, None))
        if not np.isfinite(heights).any():
            ax.text(0.5, 0.5, "infinite", ha="center", transform=ax.transAxes)
        elif not discrete and heights[:, [0, -1]].max() > 2 * (rest := heights[:, 4:-4].max()) > 0:
            ax.set_ylim(0, 1.5 * rest)  # not up a pole
    legend(figure)
    return figure
