"""The common style of all figures, and their conversion to files.

Figures are made without pyplot, so they need no display and change no global state.
"""

import hashlib
import io
import math
import re
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, ScalarFormatter
from matplotlib.transforms import ScaledTranslation
from PIL import Image, PngImagePlugin

from lifebayes.errors import printable
from lifebayes.io.storage import FIGURE_MARK, write_figure
from lifebayes.numerics.arrays import Array
from lifebayes.report.document import EmbeddedFigure
from lifebayes.report.formats import figure_format
from lifebayes.report.text import typographic_numbers

# Okabe and Ito's colours, which readers with any colour vision can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
# Each curve also has its own pattern of dashes, so that a figure is legible in grey.
DASHES = (
    *("-", "--", "-.", ":"),
    *((0, (8, 2)), (0, (5, 1.2, 1, 1.2, 1, 1.2)), (0, (2, 3)), (0, (9, 1.5, 3, 1.5))),
    *((0, (1, 3)), (0, (4, 1, 4, 1, 1, 1))),
)
MARKERS = ("o", "s", "^", "D", "v", "P", "<", "X", ">", "*")  # for curves that consist of points
GREY = "#555555"

Panel = Callable[[Any], None]  # a function that draws one panel on the given axes

_DPI = 100
PRINT_DPI = 150
# The size in inches of a panel for print, by the number of columns. The whole figure is at most
# about as wide as the text of an A4 page, so that its labels are printed at nearly their own size.
_PRINT_PANEL_SIZES = {1: (5.0, 3.3), 2: (3.15, 2.6), 3: (2.3, 2.25)}
_PRINT_FONT_SIZE = 9
_RANGE_WITHOUT_MULTIPLIER = (1e-3, 1e5)  # Beyond it, the numbers on an axis would be too long.
_GREEK_WITH_INDEX = re.compile(r"(?<=[\u0391-\u03c9])_(\d+)")
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
# Fonts are embedded as TrueType, because journals refuse Type 3.
# Without the salt, SVG ids are random.
_FILE_SETTINGS: dict[Any, Any] = {"pdf.fonttype": 42, "svg.hashsalt": "lifebayes"}
_PANEL_WIDTH, _PANEL_HEIGHT = 4.0, 3.1  # inches
_MIN_WIDTH, _TITLE_AND_LEGEND_HEIGHT, _LEGEND_LINE_HEIGHT = 5.5, 0.7, 0.2  # inches
# About how many characters fit in an inch.
_TITLE_CHARACTERS, _PANEL_TITLE_CHARACTERS = 9.5, 12
_CHARACTER_WIDTH = 0.56  # the average in a legend, as a proportion of the font size
_LEGEND_KEY_WIDTH = 10  # characters, for the sample of a line and the space around it

_METADATA: dict[str, dict[str, str | None]] = {  # no dates, so that a rerun gives the same bytes
    "png": {"Software": FIGURE_MARK},
    "svg": {"Creator": FIGURE_MARK, "Date": None},
    "pdf": {"Creator": FIGURE_MARK, "CreationDate": None},
}


class NotebookFigure(Figure):
    """A figure that a notebook displays even if pyplot has never been imported."""

    def _repr_png_(self) -> bytes:
        return file_contents(self, "png")


def line_style(k: int) -> dict[str, Any]:
    """Return the colour and line style of the k-th curve, as keywords for matplotlib."""
    colour, dashes = COLOURS[k % len(COLOURS)], DASHES[k % len(DASHES)]
    return {"color": colour, "linestyle": dashes, "linewidth": 1.5}


def marker(k: int) -> str:
    """Return the shape of the points of the k-th curve."""
    return MARKERS[k % len(MARKERS)]


def escape_label(text: str) -> str:
    """Escape text. matplotlib reads $ as mathematics and hides a label that starts with _.

    Negative numbers, powers of ten and the indices of Greek letters are typeset.
    """
    text = _GREEK_WITH_INDEX.sub(lambda index: index[1].translate(_SUBSCRIPTS), printable(text))
    return typographic_numbers(text).replace("$", r"\$").lstrip("_")


def set_figure_title(figure: Figure, title: str) -> None:
    """Give a figure a title, wrapped to its width."""
    figure.suptitle(
        textwrap.fill(escape_label(title), int(_TITLE_CHARACTERS * figure.get_figwidth()))
    )


def new_figure(size: tuple[float, float], count: int, columns: int) -> tuple[Figure, list[Any]]:
    """Return a figure of this width and height in inches, and its `count` empty axes."""
    figure = NotebookFigure(figsize=size, layout="constrained")
    axes = [figure.add_subplot(math.ceil(count / columns), columns, k + 1) for k in range(count)]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(alpha=0.2)
    return figure, axes


def panels(count: int, columns: int = 3, title: str = "") -> tuple[Figure, list[Any]]:
    """Return a new figure and its `count` axes, laid out in at most `columns` columns."""
    columns = min(count, columns)
    rows = math.ceil(count / columns)
    width = max(_PANEL_WIDTH * columns, _MIN_WIDTH)
    height = _PANEL_HEIGHT * rows + _TITLE_AND_LEGEND_HEIGHT
    figure, axes = new_figure((width, height), count, columns)
    set_figure_title(figure, title)
    return figure, axes


def _move_multiplier_to_label(axis: Any) -> None:
    """Give a linear axis of huge or tiny values short ticks, and its power of ten in the label.

    matplotlib would write the multiplier in a corner, where it overprints the title or the label.
    """
    smallest, largest = _RANGE_WITHOUT_MULTIPLIER
    size = np.abs(axis.get_view_interval()).max()
    has_own_labels = not isinstance(axis.get_major_formatter(), ScalarFormatter)
    if has_own_labels or smallest <= size <= largest:
        return
    multiplier = 10.0 ** math.floor(math.log10(size))
    axis.set_major_formatter(
        FuncFormatter(lambda x, _: typographic_numbers(f"{round(x / multiplier, 10) + 0.0:.10g}"))
    )
    power = typographic_numbers(f"{multiplier:.0e}")
    axis.set_label_text(f"{axis.get_label_text()} (\N{MULTIPLICATION SIGN}{power})")


def print_figure(drawers: Sequence[Panel]) -> Figure:
    """Return a figure for a paper, with these panels and a legend but no title.

    The title of a panel that has no label on its vertical axis becomes that label.
    """
    columns = 2 if len(drawers) == 4 else min(len(drawers), 3)
    width, height = _PRINT_PANEL_SIZES[columns]
    size = width * columns, height * math.ceil(len(drawers) / columns) + _LEGEND_LINE_HEIGHT
    figure, axes = new_figure(size, len(drawers), columns)
    for draw, ax in zip(drawers, axes, strict=True):
        draw(ax)
        if not ax.get_ylabel():
            ax.set(ylabel=ax.get_title(), title="")
        # A title is not broken within "name = value".
        title = ax.get_title().replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}")
        title = textwrap.fill(title, int(_PANEL_TITLE_CHARACTERS * width))
        ax.set_title(title.replace("\N{NO-BREAK SPACE}", " "), y=1, fontsize=_PRINT_FONT_SIZE - 1)
        ax.tick_params(which="both", labelsize=_PRINT_FONT_SIZE - 1)
        for axis in (ax.xaxis, ax.yaxis):
            _move_multiplier_to_label(axis)
            axis.label.set_fontsize(_PRINT_FONT_SIZE)
            axis.get_offset_text().set_fontsize(_PRINT_FONT_SIZE - 1)
    legend(figure, _PRINT_FONT_SIZE - 1)
    return figure


def label_axes(ax: Any, title: str, x: str = "", y: str = "") -> None:
    """Set the title and the axis labels of one panel."""
    ax.set_title(escape_label(title), fontsize=10, y=1)  # automatic placement is slow
    ax.set(xlabel=escape_label(x), ylabel=escape_label(y))


def rename_x_axes(figure: Figure, old_labels: Sequence[str], label: str) -> None:
    """Give a new label to each horizontal axis that has one of the old. Its multiplier stays."""
    for ax in figure.axes:
        name, bracket, multiplier = ax.get_xlabel().partition(" (\N{MULTIPLICATION SIGN}")
        if name in old_labels:
            ax.set_xlabel(escape_label(label) + bracket + multiplier)


def log_ticks(axis: Any, first: float, last: float) -> None:
    """Label a logarithmic axis in plain numbers, with ticks at 2 and 5 if there is room."""
    smallest, largest = _RANGE_WITHOUT_MULTIPLIER
    has_wide_labels = axis.axis_name == "x" and not smallest <= first <= last <= largest
    is_short = last < (20 if has_wide_labels else 100) * first
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if is_short else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda x, _: typographic_numbers(f"{x:g}")))
    axis.set_minor_formatter(NullFormatter())


def log_time_axis(ax: Any, first: float, last: float) -> None:
    """Make the time axis logarithmic, if the times are positive and span a factor above 4."""
    if first > 0 and last > 4 * first:
        ax.set_xscale("log")
        log_ticks(ax.xaxis, first, last)


def legend(figure: Figure, font_size: float = 9) -> None:
    """Add one legend for all the panels, below them, and make the figure taller to hold it."""
    entries = {
        name: handle
        for ax in figure.axes
        for handle, name in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    if entries:
        entry_width = max(map(len, entries)) + _LEGEND_KEY_WIDTH
        per_line = int(72 * figure.get_figwidth() / (entry_width * _CHARACTER_WIDTH * font_size))
        columns = max(1, min(len(entries), per_line))
        figure.set_figheight(
            figure.get_figheight() + _LEGEND_LINE_HEIGHT * (math.ceil(len(entries) / columns) - 1)
        )
        options: dict[str, Any] = {"ncols": columns, "frameon": False, "fontsize": font_size}
        options["handlelength"] = 3  # long enough to show a pattern of dashes
        figure.legend(entries.values(), entries, loc="outside lower center", **options)


def file_contents(figure: Figure, kind: str) -> bytes:
    """Return a figure as a file of the kind "png", "svg" or "pdf". A rerun gives the same bytes."""
    buffer = io.BytesIO()
    with matplotlib.rc_context(_FILE_SETTINGS):
        figure.savefig(buffer, format=kind, dpi=_DPI, metadata=_METADATA[kind])
    return buffer.getvalue()


def _fingerprint(figure: Figure) -> str:
    """Return a hash of a figure's labels and data.

    Unlike the pixels, it does not depend on the machine's fonts or on rounding error, so it tells
    whether a rebuilt figure has really changed.
    """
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


def _fix_label_positions(figure: Figure) -> None:
    """Place the axis labels explicitly, for speed. Automatic placement measures every tick."""
    for ax in figure.axes:
        points = 12 + float(ax.xaxis.majorTicks[0].label1.get_fontsize())
        below = ScaledTranslation(0, -points / 72, figure.dpi_scale_trans)
        ax.xaxis.set_label_coords(0.5, 0, ax.transAxes + below)
        if not ax.get_ylabel():
            ax.yaxis.set_label_coords(0, 0.5)


def _with_palette(pixels: Array) -> Image.Image:
    """Convert RGBA bytes of shape (height, width, 4) to an image with a palette of 256 colours.

    Most pixels are white. For speed they get the last colour, and only the others are quantised.
    """
    packed = pixels.view(np.uint32)[..., 0]
    not_white = packed != 0xFFFFFFFF
    coloured = Image.fromarray(packed[not_white].view(np.uint8).reshape(1, -1, 4)).convert("RGB")
    coloured = coloured.quantize(255, Image.Quantize.MEDIANCUT)
    indices = np.full(packed.shape, 255, np.uint8)
    indices[not_white] = np.asarray(coloured)[0]
    image = Image.fromarray(indices)
    image.putpalette(bytes(coloured.getpalette() or ()).ljust(3 * 255, b"\0") + b"\xff" * 3)
    return image


def embed_figure(caption: str, figure: Figure, file: str = "", dpi: int = _DPI) -> EmbeddedFigure:
    """Render a figure as a PNG for a report. A palette makes the file a third of the size."""
    figure.set_dpi(dpi)
    _fix_label_positions(figure)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    metadata, buffer = PngImagePlugin.PngInfo(), io.BytesIO()
    metadata.add_text("Software", FIGURE_MARK)
    metadata.add_text("Shows", _fingerprint(figure))
    _with_palette(np.asarray(canvas.buffer_rgba())).save(buffer, "png", pnginfo=metadata)
    return EmbeddedFigure(caption, buffer.getvalue(), file)


def paper_figure(name: str, caption: str, figure: Figure, dpi: int = PRINT_DPI) -> EmbeddedFigure:
    """Render a figure as the files `name`.png, for a page, and `name`.pdf, for LaTeX."""
    pdf = file_contents(figure, "pdf")
    return replace(embed_figure(caption, figure, f"{name}.png", dpi), pdf=pdf)


def same_fingerprint(first: bytes, second: bytes) -> bool:
    """Return whether two PNG files carry the same fingerprint of their labels and data."""
    one, other = (re.search(rb"Shows\0(\w{16})", png) for png in (first, second))
    return one is not None and other is not None and one[1] == other[1]


def save(figure: Figure, path: Path) -> None:
    """Write a figure in the format that the file's extension names."""
    write_figure(path, file_contents(figure, figure_format(path)))
