"""Write a whole report as Markdown, LaTeX or HTML."""

from lifebayes.report import latex, writers
from lifebayes.report.document import (
    EmbeddedFigure,
    Equation,
    Heading,
    Items,
    Part,
    Report,
    WarningNote,
)
from lifebayes.report.html import page
from lifebayes.report.latex_text import latex_text
from lifebayes.report.table import Table
from lifebayes.report.writers import markdown_paragraph, markdown_text


def _markdown(part: Part) -> str:
    """Return one part of a report as Markdown."""
    match part:
        case Table():
            return writers.as_markdown(part)
        case Items(lines):
            return "\n".join(f"- {markdown_text(line)}" for line in lines)
        case Heading(text, level):
            return f"{'#' * level} {markdown_text(text)}"
        case WarningNote(text):
            return f"> {markdown_text(text)}"
        case Equation():
            return f"$${part.latex}$$"
        case EmbeddedFigure(caption, _, file):
            return f"![{markdown_text(caption)}]({file})" if file else ""
    return markdown_paragraph(part)


def latex_part(part: Part, labels: set[str]) -> str:
    """Return one part of a report as LaTeX. `labels` collects the labels of its tables.

    If a table has no short notes, the notes that do not belong under it follow as paragraphs.
    Figures are left out, because the report is a single file.
    """
    match part:
        case Table():
            table = latex.environment(part, latex.unique_label(part, labels))
            printed = " ".join(part.printed_notes)
            others = [latex_text(n) for n in part.notes if not (part.short_notes or n in printed)]
            return "\n".join([table, "\n\n".join(others)])
        case Items(lines) if lines:
            items = "".join(f"\\item {latex_text(line)}\n" for line in lines)
            return f"\\begin{{itemize}}\n{items}\\end{{itemize}}"
        case Heading(text, level):
            return f"\\{'sub' * min(level - 1, 2)}section*{{{latex_text(text)}}}"
        case Equation():
            formula = latex.within_line(f"$\\displaystyle {part.latex}$")
            return f"\\begin{{center}}\n{formula}\n\\end{{center}}"
        case WarningNote(text) | str(text):
            return latex_text(text)
    return ""


def render(report: Report, form: str) -> str:
    """Return the text of a complete file in the format "markdown", "latex" or "html"."""
    if form == "html":
        return page(report)
    parts = [Heading(report.title, 1), *report.parts] if report.title else report.parts
    labels: set[str] = set()
    texts = [latex_part(part, labels) if form == "latex" else _markdown(part) for part in parts]
    body = "\n\n".join(text.rstrip("\n") for text in texts if text) + "\n"
    return latex.latex_file(body) if form == "latex" else body
