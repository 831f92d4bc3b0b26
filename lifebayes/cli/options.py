"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer


def option(metavar: str, text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False, **more)


def argument(metavar: str, text: str) -> Any:
    return typer.Argument(metavar=metavar, help=text, show_default=False)


def default_folder(config: str, suffix: str) -> Path:
    return Path(f"{'study' if config == '-' else Path(config).stem}-{suffix}")


Word = str | None
Names = list[str] | None
Jobs = Annotated[
    int | None, option("N", "Worker processes. Default: all cores, if the run is long.")
]
Plot = Annotated[Path | None, option("FILE", "Save a figure as .png, .svg or .pdf.")]
