"""Validate output formats and plot file names, so that a mistake is reported before any work."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from lifebayes.errors import InputError, unknown_name_error
from lifebayes.io.storage import check_figure

_FIGURE_FORMATS = ("png", "svg", "pdf")

# The kinds of plot that `describe` and `fit` draw.
DISTRIBUTION_PLOTS = ("pdf", "cdf", "survival", "hazard", "cumulative_hazard", "mean_residual_life")
FIT_PLOTS = (
    *("pdf", "cdf", "survival", "hazard", "probability", "pp", "qq", "ttt"),
    *("profile", "contour", "posterior", "trace", "acf", "life_stress", "residuals"),
)
_PLOT_ALIASES = {
    "density": "pdf",
    "pmf": "pdf",
    "sf": "survival",
    "reliability": "survival",
    "hrf": "hazard",
    "p_p": "pp",
    "q_q": "qq",
}
_ALIASES = {"md": "markdown", "tex": "latex", "text": "table"}


def figure_format(path: Path) -> str:
    """Return the image format that a file's extension asks for."""
    extension = path.suffix.lower().lstrip(".")
    if extension not in _FIGURE_FORMATS:
        raise InputError(f"{path}: a plot's name must end in .png, .svg or .pdf. Rename it.")
    return extension


def check_plot(path: str | Path | None) -> None:
    """Raise an error if a plot is requested that could not be saved under this name."""
    if path is not None:
        figure_format(Path(path))
        check_figure(Path(path))


def plot_kinds(words: str | Iterable[str] | None, known: Sequence[str]) -> list[str]:
    """Return the distinct kinds of plot that a list or a comma list names, among `known`."""
    kinds = []
    for item in [words] if isinstance(words, str) else words or ():
        for word in str(item).split(","):
            kind = word.strip().lower().replace("-", "_").replace(" ", "_")
            kind = _PLOT_ALIASES.get(kind, kind)
            if kind in FIT_PLOTS and kind not in known:
                raise InputError(
                    f"the {kind} plot needs data, so only fit draws it. "
                    f"Choose from: {', '.join(known)}."
                )
            if kind not in known:
                raise unknown_name_error("kind of plot", word.strip(), known)
            kinds.append(kind)
    return list(dict.fromkeys(kinds))


def checked_plot(
    path: str | Path | None, words: str | Iterable[str] | None, known: Sequence[str]
) -> list[str]:
    """Check the options `--plot` and `--plot-kind` together, and return the kinds of plot."""
    check_plot(path)
    kinds = plot_kinds(words, known)
    if kinds and path is None:
        raise InputError(f"--plot-kind needs a file for the figure. Add --plot '{kinds[0]}.pdf'.")
    return kinds


def output_format(word: str, known: tuple[str, ...]) -> str:
    """Return the canonical name of the value of `--format`, which must be among `known`."""
    name = _ALIASES.get(word.lower(), word.lower())
    if name not in known:
        raise unknown_name_error("--format", word, known)
    return name
