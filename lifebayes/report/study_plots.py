"""A measure against the sample size, with bands of two Monte Carlo standard errors."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from lifebayes.distributions.checks import spelled
from lifebayes.errors import unknown_name_error
from lifebayes.report.plots import GREY, label, legend, literal, log_ticks, panels, style
from lifebayes.simulation.measures import Row
from lifebayes.simulation.results import Results

PLOTTED = ("bias", "mse", "coverage")
MOST_PANELS = 48

_LOGARITHMIC = ("mse", "rmse", "mae", "mre", "empirical_se", "width")


def _line(ax: Any, rows: Sequence[Row], name: str, k: int) -> None:
    """A point is hollow if it rests on fewer replicates than were run."""
    rows = sorted(rows, key=lambda row: row.cell.n)
    n, value, se = np.array([(row.cell.n, row.value, row.mcse) for row in rows]).T
    look, partial = style(k), np.array([row.used < row.run for row in rows])
    ax.plot(n, value, marker="o", markersize=4, label=literal(name), **look)
    ax.plot(n[partial], value[partial], "o", markersize=4.5, color=look["color"], mfc="white")
    ax.fill_between(n, value - 2 * se, value + 2 * se, color=look["color"], alpha=0.18, linewidth=0)
    if len(rows) == 1:
        ax.errorbar(n, value, 2 * se, color=look["color"], capsize=3)


def _axes(ax: Any, measure: str, rows: Sequence[Row], level: float) -> None:
    sizes = sorted({row.cell.n for row in rows})
    values = [row.value for row in rows if 0 < row.value < np.inf]
    if sizes[-1] > 8 * sizes[0]:
        ax.set_xscale("log")
    ax.set_xticks(sizes[:: 1 + len(sizes) // 7], list(map(str, sizes[:: 1 + len(sizes) // 7])))
    ax.xaxis.set_minor_locator(NullLocator())
    if measure in _LOGARITHMIC and values and max(values) > 5 * min(values):
        ax.set_yscale("log")
        ax.set_ylim(min(values) / 1.4, max(values) * 1.4)
        log_ticks(ax.yaxis, min(values), max(values))
    if measure in ("bias", "coverage"):
        ax.axhline(level if measure == "coverage" else 0, color=GREY, linewidth=0.8)


def measure_figure(
    results: Results, measure: str, title: str = "", among: Sequence[Row] = ()
) -> Figure:
    """A panel for each scenario and target, and a line for each estimator."""
    rows = [row for row in among or results.rows if row.measure == measure]
    if not rows:
        raise unknown_name_error(
            "measure of this study", measure, dict.fromkeys(r.measure for r in results.rows)
        )
    labels, first = [row.labels for row in rows], results.design.losses[0].name
    # An interval is the same under every loss.
    choices = ("prior", "interval", "sampling", *["loss"] * (measure != "coverage"))
    several = {"method", *(d for d in choices if len({one[d] for one in labels} - {""}) > 1)}
    groups: dict[tuple[str, str], dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for row, one in zip(rows, labels, strict=True):
        if measure != "coverage" or row.series.loss in ("", first):
            name = " ".join(text for d, text in one.items() if text and d in several)
            groups[spelled(row.cell.scenario.values), one["target"]][name].append(row)
    names = list(dict.fromkeys(name for lines in groups.values() for name in lines))
    title = title or results.design.family.name
    heading = f"{title}: {measure}, with bands of 2 Monte Carlo standard errors"
    if any(row.used < row.run for row in rows):
        heading += ". A hollow point rests on fewer replicates than were run"
    if len(groups) > MOST_PANELS:
        heading += f". The first {MOST_PANELS} of {len(groups)} panels"
    targets = len({target for _, target in groups})
    figure, axes = panels(
        min(len(groups), MOST_PANELS), targets if targets > 1 and len(groups) < 9 else 4, heading
    )
    for ax, ((scenario, target), lines) in zip(axes, groups.items(), strict=False):
        for name, own in lines.items():
            if any(row.used for row in own):
                _line(ax, own, name, names.index(name))
        every = [row for own in lines.values() for row in own]
        _axes(ax, measure, every, results.design.config["level"])
        label(ax, scenario, "n", f"{measure} of {target}" if target else measure)
    legend(figure)
    return figure
