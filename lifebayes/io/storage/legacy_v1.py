"""The folders of version 1.0, which kept no record. Its files are known by what they hold."""

import json
import re
from contextlib import suppress
from pathlib import Path

_KINDS = ("csv", "md", "tex")
_LATEX = "% Compile this file as it is"
_LONGEST = 50_000_000  # characters


def _head(path: Path, size: int = 4000) -> str:
    with suppress(OSError):
        if path.is_file():
            with path.open(encoding="utf-8", errors="replace") as file:
                return file.read(size)
    return ""


def _is_table(stem: Path) -> bool:
    """A table was always written in three formats, with the same cells."""
    csv, markdown, latex = (_head(Path(f"{stem}.{kind}"), _LONGEST) for kind in _KINDS)
    grid = "".join(line for line in markdown.splitlines() if line.startswith("|"))
    cells = {re.sub(r"[\W_]", "", text) for text in (csv, grid)}
    return latex.startswith(_LATEX) and bool(grid) and len(cells) == 1


def _tables(folder: Path) -> list[str]:
    stems = filter(_is_table, (path.with_suffix("") for path in folder.glob("*.tex")))
    return [f"{stem.name}.{kind}" for stem in stems for kind in _KINDS]


def _header(path: Path) -> str:
    return _head(path).partition("\n")[0]


def _study(folder: Path) -> list[str]:
    with suppress(ValueError, LookupError, TypeError):
        run = json.loads(_head(folder / "run.json", _LONGEST))
        if "lifebayes" in run["versions"]:
            columns = {"summary.csv": ",value,mcse,used", "replicates.csv": ",replicate,"}
            plots = [f"{measure}.png" for measure in ("bias", "mse", "coverage", "mean")]
            return [
                "run.json",
                *_tables(folder),
                *(name for name, part in columns.items() if part in _header(folder / name)),
                *(name for name in plots if is_unmarked_figure(folder / name)),
            ]
    return []


def _audit(folder: Path) -> list[str]:
    ours = _header(folder / "audit.csv").endswith("computed,mcse,z,verdict,finding")
    return ["audit.csv", "audit.md"] * (
        ours and _head(folder / "audit.md").startswith("**Verdicts")
    )


def _paper(folder: Path) -> list[str]:
    page = _head(folder / "README.md", _LONGEST)
    if not (
        page.startswith(f"# {folder.name}\n") and ",as_published," in _head(folder / "audit.csv")
    ):
        return []
    figures = re.findall(r"\]\((\w+\.png)\)", page)
    return [f"{folder.name}/{n}" for n in ("README.md", "audit.csv", *_tables(folder), *figures)]


def recognised(folder: Path) -> dict[str, list[str]]:
    """The files of each job."""
    jobs = {"simulate": _study(folder), "audit": _audit(folder)}
    if _head(folder / "README.md").startswith("# Which printed numbers hold"):
        jobs["reproduce"] = ["README.md", "verdicts.png"]
    for path in folder.glob("*[0-9][0-9][0-9][0-9]"):  # a paper's name ends in its year
        jobs[f"reproduce {path.name}"] = _paper(path)
    return {job: names for job, names in jobs.items() if names}


def is_unmarked_figure(path: Path) -> bool:
    """Version 1.0 took out the software's name, or the date, that matplotlib puts in a figure."""
    if not path.is_file():
        return False
    content = path.read_bytes()
    if content.startswith(b"\x89PNG"):  # RGBA at 100 dots an inch, and no text before the image
        return content[25:26] + content[37:49] + content[58:62] == b"\x06pHYs\0\0\x0fa\0\0\x0faIDAT"
    return b"Matplotlib" in content and not (b"<dc:date>" in content or b"/CreationDate" in content)
