"""Figures without a display: their common look, and saving them."""

import hashlib
import io
import math
import re
import textwrap
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter
from matplotlib.transforms import ScaledTranslation
from PIL import Image, PngImagePlugin

from lifebayes.errors import printable
from lifebayes.io.storage import FIGURE_MARK, write_figure
from lifebayes.numerics.arrays import Array
from lifebayes.report.document import EmbeddedFigure
from lifebayes.report.formats import figure_format

# Okabe and Ito's colours, which readers with any colour vision can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", "-.", ":")
GREY = "#555555"

_METADATA: dict[str, dict[str, str | None]] = {  # no dates, so that a rerun gives the same bytes
    "png": {"Software": FIGURE_MARK},
    "svg": {"Creator": FIGURE_MARK, "Date": None},
    "pdf": {"Creator": FIGURE_MARK, "CreationDate": None},
}


def style(k: int) -> dict[str, Any]:
    colour, dashes = COLOURS[k % len(COLOURS)], DASHES[k % len(DASHES)]
    return {"color": colour, "linestyle": dashes, "linewidth": 1.5}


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
    ax.set_title(literal(title), fontsize=10, y=1)  # to find its own place is slow
    ax.set(xlabel=literal(x), ylabel=literal(y))


def log_ticks(axis: Any, first: float, last: float) -> None:
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if last < 100 * first else (1,)))
    axis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())


def log_time_axis(ax: Any, first: float, last: float) -> None:
    """Where the times are positive and spread widely enough for one."""
    if first > 0 and last > 4 * first:
        ax.set_xscale("log")
        log_ticks(ax.xaxis, first, last)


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
        look: dict[str, Any] = {"ncols": columns, "frameon": False, "fontsize": 9}
        figure.legend(entries.values(), entries, loc="outside lower center", **look)


def rendered(figure: Figure, kind: str = "png") -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=100, metadata=_METADATA[kind])
    return buffer.getvalue()


def _fingerprint(figure: Figure) -> str:
    """What a figure shows, blind to the fonts and rounding noise of the machine that drew it."""
    words = [figure.get_suptitle(), f"{figure.get_figwidth():.1f} {figure.get_figheight():.1f}"]
    for ax in figure.axes:
        words += [ax.get_title(), ax.get_xlabel(), ax.get_ylabel(), ax.get_yscale()]
        words += [*ax.get_legend_handles_labels()[1], str(len(ax.collections))]
        words += [f"{line.get_color()} {line.get_linestyle()}" for line in ax.lines]
        bars = [bar.get_bbox().get_points() for bar in ax.patches if isinstance(bar, Rectangle)]
        points = np.abs(
            np.concatenate([[[0, 0]], *bars, *(line.get_xydata() for line in ax.lines)])
        )
        words.append(f"{np.log1p(points[np.isfinite(points)]).sum():.4g}")
    return hashlib.sha256("\n".join(words).encode()).hexdigest()[:16]


def _pin_labels(figure: Figure) -> None:
    """A label that finds its own place measures every tick, in each pass of the layout."""
    for ax in figure.axes:
        points = 12 + float(ax.xaxis.majorTicks[0].label1.get_fontsize())
        below = ScaledTranslation(0, -points / 72, figure.dpi_scale_trans)
        ax.xaxis.set_label_coords(0.5, 0, ax.transAxes + below)
        if not ax.get_ylabel():
            ax.yaxis.set_label_coords(0, 0.5)


def _with_palette(pixels: Array) -> Image.Image:
    """From RGBA bytes. Most are white, which keeps the last colour and is not searched."""
    words = pixels.view(np.uint32)[..., 0]
    inked, indices = words != 0xFFFFFFFF, np.full(words.shape, 255, np.uint8)
    ink = Image.fromarray(words[inked].view(np.uint8).reshape(1, -1, 4)).convert("RGB")
    ink = ink.quantize(255, Image.Quantize.MEDIANCUT)
    indices[inked] = np.asarray(ink)[0]
    image = Image.fromarray(indices)
    image.putpalette(bytes(ink.getpalette() or ()).ljust(3 * 255, b"\0") + b"\xff" * 3)
    return image


def picture(caption: str, figure: Figure, file: str = "") -> EmbeddedFigure:
    """For a report. With a palette the file is a third of the size."""
    figure.set_dpi(100)
    _pin_labels(figure)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    about, buffer = PngImagePlugin.PngInfo(), io.BytesIO()
    about.add_text("Software", FIGURE_MARK)
    about.add_text("Shows", _fingerprint(figure))
    _with_palette(np.asarray(canvas.buffer_rgba())).save(buffer, "png", pnginfo=about)
    return EmbeddedFigure(caption, buffer.getvalue(), file)


def show_the_same(first: bytes, second: bytes) -> bool:
    """Whether two pictures were drawn from the same numbers and labels."""
    marks = [re.search(rb"Shows\0(\w{16})", png) for png in (first, second)]
    return bool(marks[0] and marks[1] and marks[0][1] == marks[1][1])


def save(figure: Figure, path: Path) -> None:
    write_figure(path, rendered(figure, figure_format(path)))
