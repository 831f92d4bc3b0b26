"""The curves of one or more distributions."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from lifebayes.distributions.properties import Distribution
from lifebayes.report.plots import label, legend, literal, panels, style

CURVES = {
    "pdf": "Density",
    "cdf": "CDF",
    "sf": "Reliability",
    "hazard": "Hazard",
    "cumulative_hazard": "Cumulative hazard",
    "mean_residual_life": "Mean residual life",
}


def curves_figure(
    distributions: Sequence[Distribution], title: str, curves: Sequence[str] = tuple(CURVES)
) -> Figure:
    end = max(min(one.ppf(0.995), 3 * one.ppf(0.8)) for one in distributions)
    times = np.linspace(0, end, 301)[1:]
    figure, axes = panels(len(curves), 2 if len(curves) == 4 else 3, title)
    for ax, curve in zip(axes, curves, strict=True):
        heights = np.array([getattr(one, curve)(times) for one in distributions])
        for k, one in enumerate(distributions):
            ax.plot(times, heights[k], label=literal(repr(one)), **style(k))
        label(ax, CURVES[curve], "x")
        ax.set(xlim=(0, end), ylim=(0, None))
        if not np.isfinite(heights).any():
            ax.text(0.5, 0.5, "infinite", ha="center", transform=ax.transAxes)
        elif heights[:, 0].max() > 2 * (rest := heights[:, 4:].max()) > 0:  # a pole at 0
            ax.set_ylim(0, 1.5 * rest)
    legend(figure)
    return figure
