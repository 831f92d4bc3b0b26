"""The file paper.tex, which includes all the tables and figures of a paper, and its compilation."""

import shutil
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from lifebayes.errors import InputError, excerpt
from lifebayes.papers.paper_file import PaperFile
from lifebayes.papers.sections import SectionOutput
from lifebayes.report import latex
from lifebayes.report.latex_text import latex_prose, latex_text
from lifebayes.report.render import latex_part
from lifebayes.report.text import symbols

MANUSCRIPT = "paper.tex"
SUPPLEMENT = "Further tables and figures"  # the heading of the supplement

# This first line for pdflatex leaves out the date and the random id, so a rerun has the same bytes.
_WITHOUT_DATES = rf"\pdfinfoomitdate=1 \pdftrailerid{{}}\input {MANUSCRIPT}"
# Supplementary tables and figures are numbered S1, S2, and so on.
_SUPPLEMENTARY_NUMBERS = (
    r"\setcounter{table}{0}\setcounter{figure}{0}"
    r"\renewcommand{\thetable}{S\arabic{table}}\renewcommand{\thefigure}{S\arabic{figure}}"
)


def _plain_paragraphs(text: str) -> list[str]:
    return [" ".join(one.split()) for one in text.split("\n\n") if one.strip()]


def paragraphs(text: str) -> list[str]:
    """Split an author's text into paragraphs, with the mathematics between dollar signs typeset."""
    return list(map(symbols, _plain_paragraphs(text)))


def _section_body(output: SectionOutput) -> list[str]:
    """Return a section's text, equations, tables and figures, each as a paragraph of LaTeX."""
    if isinstance(output.text, str):
        lines = list(map(latex_prose, _plain_paragraphs(output.text)))
    else:
        items = "".join(f"\\item{{}} {latex_prose(' '.join(one.split()))}\n" for one in output.text)
        lines = [f"\\begin{{itemize}}\n{items}\\end{{itemize}}"] if items else []
    lines += [latex_part(equation, set()) for equation in output.equations]
    files = dict.fromkeys([*(f"{name}.tex" for name in output.tables), *output.files])
    lines += [rf"\input{{{file}}}" for file in files if file.endswith(".tex")]
    lines += [latex.figure_environment(name, one.caption) for name, one in output.figures.items()]
    return lines


def manuscript(paper: PaperFile, outputs: Sequence[SectionOutput]) -> str:
    """Return the text of paper.tex. A section that has content only on the pages is left out."""
    title, authors = latex_text(symbols(paper.title)), latex_text(paper.authors)
    if paper.procedure:  # The document must not be mistaken for the published paper.
        title += r"\\(a recomputation of its tables)"
    lines = [
        "% Written by lifebayes. Compile it with pdflatex, in this folder.\n" + latex.PREAMBLE,
        rf"\title{{{title}}}\author{{{authors}}}\date{{}}",
        r"\begin{document}" + "\n" + r"\maketitle",
    ]
    if paper.abstract:
        abstract = "\n\n".join(map(latex_prose, _plain_paragraphs(paper.abstract)))
        lines.append(f"\\begin{{abstract}}\\noindent\n{abstract}\n\\end{{abstract}}")
    lines += map(latex_prose, _plain_paragraphs(paper.citation))
    # A published paper's own tables and figures have their numbers in their titles, so every
    # other one is supplementary.
    if paper.procedure:
        lines.append(_SUPPLEMENTARY_NUMBERS)
    for section, output in zip(paper.sections, outputs, strict=True):
        if section is paper.first_of_supplement:
            lines.append(rf"\section{{{SUPPLEMENT}}}")
            if not paper.procedure:
                lines.append(_SUPPLEMENTARY_NUMBERS)
        body = _section_body(output)
        if section.title and body:
            command = "subsection" if section.in_supplement else "section"
            lines.append(rf"\{command}{{{latex_text(symbols(section.title))}}}")
        lines += body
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
