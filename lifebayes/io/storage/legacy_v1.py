"""Recognise the files that version 1.0 wrote, so that a later run may replace them.

That version kept no manifest, so its files are recognised by their contents. The texts looked for
here are the ones that it wrote, and must not follow later changes of wording.
"""

import json
import re
from contextlib import suppress
from pathlib import Path

_TABLE_EXTENSIONS = ("csv", "md", "tex")
_LATEX_OPENING = "% Compile this file as it is"
_MAX_CHARACTERS = 50_000_000  # to bound the memory used on a file of unknown origin


def _head(path: Path, size: int = 4000) -> str:
    """Return the first `size` characters of a file, or "" if it cannot be read."""
    with suppress(OSError):
        if path.is_file():
            with path.open(encoding="utf-8", errors="replace") as file:
                return file.read(size)
    return ""


def _is_table(stem: Path) -> bool:
    """Return whether CSV, Markdown and LaTeX files have this stem, and agree as a table's do."""
    csv, markdown, latex = (
        _head(Path(f"{stem}.{kind}"), _MAX_CHARACTERS) for kind in _TABLE_EXTENSIONS
    )
    grid = "".join(line for line in markdown.splitlines() if line.startswith("|"))
    cells = {re.sub(r"[\W_]", "", text) for text in (csv, grid)}
    return latex.startswith(_LATEX_OPENING) and bool(grid) and len(cells) == 1


def _table_files(folder: Path) -> list[str]:
    stems = filter(_is_table, (path.with_suffix("") for path in folder.glob("*.tex")))
    return [f"{stem.name}.{kind}" for stem in stems for kind in _TABLE_EXTENSIONS]


def _header(path: Path) -> str:
    return _head(path).partition("\n")[0]


def _study_files(folder: Path) -> list[str]:
    with suppress(ValueError, LookupError, TypeError):
        run = json.loads(_head(folder / "run.json", _MAX_CHARACTERS))
        if "lifebayes" in run["versions"]:
            columns = {"summary.csv": ",value,mcse,used", "replicates.csv": ",replicate,"}
            plots = [f"{measure}.png" for measure in ("bias", "mse", "coverage", "mean")]
            return [
                "run.json",
                *_table_files(folder),
                *(name for name, part in columns.items() if part in _header(folder / name)),
                *(name for name in plots if is_unmarked_figure(folder / name)),
            ]
    return []


def _audit_files(folder: Path) -> list[str]:
    has_columns = _header(folder / "audit.csv").endswith("computed,mcse,z,verdict,finding")
    if has_columns and _head(folder / "audit.md").startswith("**Verdicts"):
        return ["audit.csv", "audit.md"]
    return []


def _paper_files(folder: Path) -> list[str]:
    page = _head(folder / "README.md", _MAX_CHARACTERS)
    if not (
        page.startswith(f"# {folder.name}\n") and ",as_published," in _head(folder / "audit.csv")
    ):
        return []
    figures = re.findall(r"\]\((\w+\.png)\)", page)
    return [
        f"{folder.name}/{n}" for n in ("README.md", "audit.csv", *_table_files(folder), *figures)
    ]


def recognised_files(folder: Path) -> dict[str, list[str]]:
    """Return the names of the files in a folder that version 1.0 wrote, by job."""
    jobs = {"simulate": _study_files(folder), "audit": _audit_files(folder)}
    if _head(folder / "README.md").startswith("# Which printed numbers hold"):
        jobs["reproduce"] = ["README.md", "verdicts.png"]
    for path in folder.glob("*[0-9][0-9][0-9][0-9]"):  # a paper's name ends in its year
        jobs[f"reproduce {path.name}"] = _paper_files(path)
    return {job: names for job, names in jobs.items() if names}


def is_unmarked_figure(path: Path) -> bool:
    """Return whether version 1.0 drew a figure.

    It removed the name of the software, or the date, that matplotlib normally puts in the file.
    """
    if not path.is_file():
        return False
    content = path.read_bytes()
    if content.startswith(b"\x89PNG"):  # RGBA at 100 dots an inch, and no text before the image
        return content[25:26] + content[37:49] + content[58:62] == b"\x06pHYs\0\0\x0fa\0\0\x0faIDAT"
    return b"Matplotlib" in content and not (b"<dc:date>" in content or b"/CreationDate" in content)
