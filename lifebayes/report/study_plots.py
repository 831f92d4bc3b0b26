"""Plot a performance measure against n, with bands of two Monte Carlo standard errors."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator
from matplotlib.transforms import ScaledTranslation

from lifebayes.distributions.checks import format_parameter_values
from lifebayes.errors import unknown_name_error
from lifebayes.report.labels import journal_label, parameter_symbol
from lifebayes.report.plots import (
    GREY,
    escape_label,
    label_axes,
    legend,
    line_style,
    log_ticks,
    marker,
    panels,
    print_figure,
)
from lifebayes.simulation.design import Design
from lifebayes.simulation.measures import Row, blank_rows
from lifebayes.simulation.results import Results

PLOTTED = ("bias", "mse", "coverage")  # the measures that `plots: true` draws
MAX_PANELS = 48  # twelve rows of four; a larger figure is too tall to read
_PANELS_ON_A_PAGE = 12
_OPACITY_OF_ALL_BANDS = 0.4  # Where all bands overlap, the lines must still be legible in grey.
_MAX_BANDS_IN_PRINT = 4  # In grey, more bands cannot be told apart, and they hide the lines.
_BAR_SPACING = 5  # points, between error bars that stand at the same sample size

# These measures are positive, so they may be drawn on a logarithmic axis.
_LOGARITHMIC = ("mse", "rmse", "mae", "mre", "empirical_se", "width")


def plotted_measures(design: Design) -> list[str]:
    """Return the measures that `plots: true` draws for a study."""
    present = {row.measure for row in blank_rows(design)}
    return [measure for measure in PLOTTED if measure in present] or ["mean"]


def _draw_line(
    ax: Any, rows: Sequence[Row], name: str, k: int, shift: float, opacity: float
) -> None:
    """Draw one estimator in the k-th style. A point is hollow if replicates were left out.

    With only one sample size it has an error bar, and is moved `shift` points to the right.
    Otherwise it has a band of the given `opacity`.
    """
    rows = sorted(rows, key=lambda row: row.cell.n)
    n, value, se = np.array([(row.cell.n, row.value, row.mcse) for row in rows]).T
    options, incomplete = line_style(k), np.array([row.used < row.n_replicates for row in rows])
    colour, placed = options["color"], ax.transData
    if len(rows) == 1:
        placed += ScaledTranslation(shift / 72, 0, ax.figure.dpi_scale_trans)
        ax.update_datalim([(n[0], value[0] + sign * 2 * np.nan_to_num(se[0])) for sign in (-1, 1)])
        bar = value + 2 * se * np.array([-1, 1])
        ax.plot([n[0], n[0]], bar, marker="_", transform=placed, **options)
        ax.autoscale_view()
    elif opacity:
        ax.fill_between(n, value - 2 * se, value + 2 * se, color=colour, alpha=opacity, linewidth=0)
    label = escape_label(name)
    ax.plot(n, value, marker=marker(k), markersize=4, label=label, transform=placed, **options)
    hollow = {"markersize": 4.5, "color": colour, "mfc": "white", "transform": placed}
    ax.plot(n[incomplete], value[incomplete], marker=marker(k), linestyle="", **hollow)


def _set_axes(ax: Any, measure: str, rows: Sequence[Row], level: float) -> None:
    """Choose the scales of one panel, and draw the ideal value of bias or coverage as a line."""
    sizes = sorted({row.cell.n for row in rows})
    values = [row.value for row in rows if 0 < row.value < np.inf]
    ax.margins(x=0.12)  # This leaves room for error bars that stand side by side.
    if sizes[-1] > 8 * sizes[0]:
        ax.set_xscale("log")
    ticks = sizes[:: 1 + len(sizes) // 7]  # at most seven
    ax.set_xticks(ticks, list(map(str, ticks)))
    ax.xaxis.set_minor_locator(NullLocator())
    if measure in _LOGARITHMIC and values and max(values) > 5 * min(values):
        ax.set_yscale("log")
        ax.set_ylim(min(values) / 1.4, max(values) * 1.4)
        log_ticks(ax.yaxis, min(values), max(values))
    if measure in ("bias", "coverage"):
        ax.axhline(level if measure == "coverage" else 0, color=GREY, linewidth=0.8)


def _lines_by_panel(
    rows: Sequence[Row], measure: str, first_loss: str, *, in_print: bool = False
) -> dict[tuple[str, str], dict[str, list[Row]]]:
    """Group results by panel, which is a (scenario, target), and then by the name of their line.

    `in_print` asks for the names in the style of a journal.
    """
    distinguishing = ["prior", "interval", "sampling"]
    if measure != "coverage":
        distinguishing.append("loss")
    varying = {d for d in distinguishing if len({row.labels[d] for row in rows} - {""}) > 1}
    in_name = {"method", *varying}
    groups: dict[tuple[str, str], dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        if measure == "coverage" and row.estimator_key.loss not in ("", first_loss):
            continue  # an interval is the same under every loss
        labels = {d: text for d, text in row.labels.items() if text and d in in_name}
        values = row.cell.scenario.values
        if in_print:
            labels = {d: journal_label(d, text) for d, text in labels.items()}
            values = {parameter_symbol(name): value for name, value in values.items()}
        panel = format_parameter_values(values), row.labels["target"]
        groups[panel][(", " if in_print else " ").join(labels.values())].append(row)
    return groups


def _draw_panel(
    ax: Any,
    lines: Mapping[str, Sequence[Row]],
    names: Sequence[str],
    measure: str,
    level: float,
    *,
    bands: bool = True,
) -> None:
    """Draw the lines of one panel. Each has the style of its position among the `names`."""
    opacity = min(0.18, _OPACITY_OF_ALL_BANDS / len(lines)) if bands else 0.0
    for name, points in lines.items():
        if any(row.used for row in points):
            sizes = [row.cell.n for row in points]
            alike = [key for key, rows in lines.items() if [row.cell.n for row in rows] == sizes]
            shift = _BAR_SPACING * (alike.index(name) - (len(alike) - 1) / 2)
            _draw_line(ax, points, name, names.index(name), shift, opacity)
    _set_axes(ax, measure, [row for points in lines.values() for row in points], level)


def measure_print_figures(
    results: Results, measure: str, among: Sequence[Row]
) -> Iterator[tuple[str, Figure]]:
    """Yield figures for print of one measure, as many as its panels need, each with its caption."""
    rows = [row for row in among if row.measure == measure]
    groups = _lines_by_panel(rows, measure, results.design.losses[0].name, in_print=True)
    names = list(dict.fromkeys(name for lines in groups.values() for name in lines))
    quantity = journal_label("measure", measure)
    level = results.design.config["level"]
    bands = all(len(lines) <= _MAX_BANDS_IN_PRINT for lines in groups.values())

    def draw(scenario: str, target: str, ax: Any) -> None:
        _draw_panel(ax, groups[scenario, target], names, measure, level, bands=bands)
        of_target = f" of {journal_label('target', target)}" if target else ""
        label_axes(ax, scenario, "n", quantity + of_target)

    lengths = {len(points) for lines in groups.values() for points in lines.values()}
    marks = ["bands"] if bands and lengths != {1} else []
    if 1 in lengths:
        marks.append("bars")
    caption = f"{quantity} against n"
    if marks:
        caption += f", with {' or '.join(marks)} of two Monte Carlo standard errors"
    if any(row.used < row.n_replicates for row in rows):
        caption += ". A hollow point is based on fewer replicates than were run"
    drawers = [partial(draw, *key) for key in groups]
    for start in range(0, len(drawers), _PANELS_ON_A_PAGE):
        figure = print_figure(drawers[start : start + _PANELS_ON_A_PAGE])
        yield caption + (" (continued)" if start else ""), figure


def measure_figure(results: Results, measure: str, title: str = "") -> Figure:
    """Return a figure with a panel for each scenario and target, and a line for each estimator."""
    rows = [row for row in results.rows if row.measure == measure]
    if not rows:
        raise unknown_name_error(
            "measure of this study", measure, dict.fromkeys(r.measure for r in results.rows)
        )
    groups = _lines_by_panel(rows, measure, results.design.losses[0].name)
    names = list(dict.fromkeys(name for lines in groups.values() for name in lines))
    title = title or results.design.family.name
    heading = f"{title}: {measure}, with bands of 2 Monte Carlo standard errors"
    if any(row.used < row.n_replicates for row in rows):
        heading += ". A hollow point is based on fewer replicates than were run"
    if len(groups) > MAX_PANELS:
        heading += f". The first {MAX_PANELS} of {len(groups)} panels"
    n_targets = len({target for _, target in groups})
    columns = n_targets if n_targets > 1 and len(groups) < 9 else 4
    figure, axes = panels(min(len(groups), MAX_PANELS), columns, heading)
    for ax, ((scenario, target), lines) in zip(axes, groups.items(), strict=False):
        _draw_panel(ax, lines, names, measure, results.design.config["level"])
        label_axes(ax, scenario, "n", f"{measure} of {target}" if target else measure)
    legend(figure)
    return figure
