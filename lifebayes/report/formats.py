"""Validate output formats and plot file names, so that a mistake is reported before any work."""

from pathlib import Path

from lifebayes.errors import InputError, unknown_name_error
from lifebayes.io.storage import check_figure

_FIGURE_FORMATS = ("png", "svg", "pdf")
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


def output_format(word: str, known: tuple[str, ...]) -> str:
    """Return the canonical name of the value of `--format`, which must be among `known`."""
    name = _ALIASES.get(word.lower(), word.lower())
    if name not in known:
        raise unknown_name_error("--format", word, known)
    return name
