"""Figures without a display: their common look, and saving them."""

import io
import math
import textwrap
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from lifebayes.errors import printable
from lifebayes.report.formats import figure_format
from lifebayes.storage import write_files

# Okabe and Ito's colours, which readers with any colour vision can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", "-.", ":")
GREY = "#555555"

_NO_DATES = {"png": {"Software": None}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


def style(k: int) -> dict[str, Any]:
    return {
        "color": COLOURS[k % len(COLOURS)],
        "linestyle": DASHES[k % len(DASHES)],
        "linewidth": 1.5,
    }


def literal(text: str) -> str:
    """Text that matplotlib will not take for mathematics."""
    return printable(text).replace("$", r"\$").lstrip("_")


def entitle(figure: Figure, title: str) -> None:
    figure.suptitle(textwrap.fill(literal(title), int(9.5 * figure.get_figwidth())))


def panels(count: int, columns: int = 3, title: str = "") -> tuple[Figure, list[Any]]:
    columns = min(count, columns)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(max(4.0 * columns, 5.5), 3.1 * rows + 0.7), layout="constrained")
    axes = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(alpha=0.2)
    entitle(figure, title)
    return figure, axes


def label(ax: Any, title: str, x: str = "", y: str = "") -> None:
    ax.set_title(literal(title), fontsize=10)
    ax.set(xlabel=literal(x), ylabel=literal(y))


def legend(figure: Figure) -> None:
    """One legend for all the panels, below them."""
    entries = {
        name: handle
        for ax in figure.axes
        for handle, name in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    if entries:
        fitting = int(figure.get_figwidth() * 13 / (max(map(len, entries)) + 8))
        columns = max(1, min(len(entries), fitting))
        figure.set_figheight(figure.get_figheight() + 0.2 * (math.ceil(len(entries) / columns) - 1))
        figure.legend(
            entries.values(),
            entries,
            loc="outside lower center",
            ncols=columns,
            frameon=False,
            fontsize=9,
        )


def rendered(figure: Figure, kind: str = "png") -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=100, metadata=_NO_DATES[kind])
    return buffer.getvalue()


def save(figure: Figure, path: Path) -> None:
    write_files({path: rendered(figure, figure_format(path))})
