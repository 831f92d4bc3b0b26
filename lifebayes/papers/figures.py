"""The two kinds of numbered figure that the papers have: curves, and fits drawn over data."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from lifebayes.distributions.frozen import Distribution
from lifebayes.numerics.arrays import Array
from lifebayes.papers.procedure import Paper
from lifebayes.report.plots import GREY, label_axes, line_style, print_figure

Models = Mapping[str, Distribution]  # the distributions to draw, keyed by their labels


def curves(
    paper: Paper, number: int, caption: str, models: Sequence[Distribution], *names: str
) -> None:
    """Add a numbered figure with a panel for each named function, such as "pdf" or "hazard"."""
    paper.draw_curves(f"figure{number}", f"Figure {number}. {caption}", models, *names)


def _lines(ax: Any, times: Array, models: Models, function: str) -> None:
    """Draw one function of each model from zero to a little beyond the largest time."""
    x = np.linspace(0, 1.1 * times.max(), 301)[1:]
    for k, (name, model) in enumerate(models.items()):
        ax.plot(x, getattr(model, function)(x), label=name, **line_style(k))
    ax.set(xlim=(0, x[-1]), ylim=(0, None))


def histogram(ax: Any, title: str, times: Array, models: Models) -> None:
    ax.hist(times, "sturges", density=True, color="#DDDDDD", edgecolor="white")
    _lines(ax, times, models, "pdf")
    label_axes(ax, title, "x", "density")


def empirical_cdf(ax: Any, title: str, times: Array, models: Models) -> None:
    ax.ecdf(times, color=GREY, linewidth=1)
    _lines(ax, times, models, "cdf")
    label_axes(ax, title, "x", "CDF")


def against_data(
    paper: Paper, number: int, caption: str, *contents: tuple[Any, str, Array, Models]
) -> None:
    """Add a numbered figure of fitted models drawn over data.

    Each panel is a tuple of `histogram` or `empirical_cdf`, a title, the data and the models.
    """
    drawers = [
        partial(draw, title=title, times=times, models=models)
        for draw, title, times, models in contents
    ]
    figure = print_figure(drawers)
    paper.draw(f"figure{number}", f"Figure {number}. {caption}", figure)
