"""The files of a paper's tables and figures, and the paper.tex that includes them all."""

import shutil
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from lifebayes.errors import InputError, excerpt
from lifebayes.papers.paper_file import PaperFile
from lifebayes.report import latex
from lifebayes.report.document import EmbeddedFigure, Equation
from lifebayes.report.latex_text import latex_prose, latex_text
from lifebayes.report.render import latex_part
from lifebayes.report.text import symbols

MANUSCRIPT = "paper.tex"

# This first line for pdflatex leaves out the date and the random id, so a rerun has the same bytes.
_WITHOUT_DATES = rf"\pdfinfoomitdate=1 \pdftrailerid{{}}\input {MANUSCRIPT}"
# Tables and figures that are added to a numbered paper are numbered S1, S2, and so on.
_SUPPLEMENTARY_NUMBERS = (
    r"\renewcommand{\thetable}{S\arabic{table}}\renewcommand{\thefigure}{S\arabic{figure}}"
)


@dataclass(frozen=True)
class ManuscriptSection:
    """One section of paper.tex. `tables` and `figures` are named as their files are."""

    title: str
    tables: Sequence[str]
    figures: Mapping[str, EmbeddedFigure]
    text: str = ""
    equations: Sequence[Equation] = ()
    is_supplement: bool = False


def figure_files(figures: Mapping[str, EmbeddedFigure]) -> dict[str, bytes]:
    """Return the contents of each figure's PNG and PDF files, by file name."""
    files: dict[str, bytes] = {}
    for name, figure in figures.items():
        files |= {f"{name}.png": figure.png, f"{name}.pdf": figure.pdf}
    return files


def _plain_paragraphs(text: str) -> list[str]:
    return [" ".join(one.split()) for one in text.split("\n\n") if one.strip()]


def paragraphs(text: str) -> list[str]:
    """Split an author's text into paragraphs, with the mathematics between dollar signs typeset."""
    return list(map(symbols, _plain_paragraphs(text)))


def _section_lines(section: ManuscriptSection) -> list[str]:
    lines = [rf"\section{{{latex_text(symbols(section.title))}}}"]
    if section.is_supplement:
        lines.append(_SUPPLEMENTARY_NUMBERS)
    lines += map(latex_prose, _plain_paragraphs(section.text))
    lines += [latex_part(equation, set()) for equation in section.equations]
    lines += [rf"\input{{{name}.tex}}" for name in section.tables]
    lines += [latex.figure_environment(name, one.caption) for name, one in section.figures.items()]
    return lines


def manuscript(paper: PaperFile, sections: Sequence[ManuscriptSection]) -> str:
    """Return the text of paper.tex."""
    title, authors = latex_text(symbols(paper.title)), latex_text(paper.authors)
    lines = [
        "% Written by lifebayes. Compile it with pdflatex, in this folder.\n" + latex.PREAMBLE,
        rf"\title{{{title}}}\author{{{authors}}}\date{{}}",
        r"\begin{document}" + "\n" + r"\maketitle",
    ]
    if paper.abstract:
        abstract = "\n\n".join(map(latex_prose, _plain_paragraphs(paper.abstract)))
        lines.append(f"\\begin{{abstract}}\\noindent\n{abstract}\n\\end{{abstract}}")
    for section in sections:
        lines += _section_lines(section)
    return "\n\n".join(line.rstrip("\n") for line in [*lines, r"\end{document}"]) + "\n"


def find_pdflatex() -> str:
    """Return the path of pdflatex, or say how to do without it."""
    program = shutil.which("pdflatex")
    if program is None:
        raise InputError(
            "--pdf needs pdflatex, which was not found. Install TeX Live or MiKTeX, or leave out "
            f"--pdf and compile {MANUSCRIPT} elsewhere."
        )
    return program


def compiled(files: Mapping[str, str | bytes]) -> bytes:
    """Compile paper.tex in a temporary folder, and return the PDF."""
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        for name, content in files.items():
            if name.endswith((".tex", ".pdf")):
                (folder / name).write_bytes(
                    content.encode() if isinstance(content, str) else content
                )
        command = [
            find_pdflatex(),
            "-no-shell-escape",
            "-halt-on-error",
            "-interaction=nonstopmode",
        ]
        run = subprocess.run(
            [*command, _WITHOUT_DATES], cwd=folder, capture_output=True, check=False
        )
        if run.returncode != 0:
            log = run.stdout.decode(errors="replace").splitlines()
            cause = next((line for line in log if line.startswith("!")), "no message")
            raise InputError(
                f"pdflatex failed with {excerpt(cause, 120)}. Every other file is written. "
                f"Run pdflatex on {MANUSCRIPT} to see its log."
            )
        return (folder / MANUSCRIPT).with_suffix(".pdf").read_bytes()
