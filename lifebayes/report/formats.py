"""The names of output formats, checked before any work is done."""

from pathlib import Path

from lifebayes.errors import InputError, unknown_name_error
from lifebayes.io.storage import check_figure

_FIGURES = ("png", "svg", "pdf")
_ALIASES = {"md": "markdown", "tex": "latex", "text": "table"}


def figure_format(path: Path) -> str:
    if (kind := path.suffix.lower().lstrip(".")) not in _FIGURES:
        raise InputError(f"{path}: a plot's name must end in .png, .svg or .pdf. Rename it.")
    return kind


def check_plot(path: str | Path | None) -> None:
    """Refuse a plot that could not be saved under this name."""
    if path is not None:
        figure_format(Path(path))
        check_figure(Path(path))


def output_format(word: str, known: tuple[str, ...]) -> str:
    if (name := _ALIASES.get(word.lower(), word.lower())) not in known:
        raise unknown_name_error("--format", word, known)
    return name
