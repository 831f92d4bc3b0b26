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
from lifebayes.report.latex import latex_text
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


def _latex(part: Part) -> str:
    """Return one part of a report as LaTeX. Figures are left out."""
    match part:
        case Table():
            return latex.environment(part)
        case Items(lines) if lines:
            items = "".join(f"\\item {latex_text(line)}\n" for line in lines)
            return f"\\begin{{itemize}}\n{items}\\end{{itemize}}"
        case Heading(text, level):
            return f"\\{'sub' * min(level - 1, 2)}section*{{{latex_text(text)}}}"
        case Equation():
            return f"\\[ {part.latex} \\]"
        case WarningNote(text) | str(text):
            return latex_text(text)
    return ""


_WRITERS = {"markdown": _markdown, "latex": _latex}


def render(report: Report, form: str) -> str:
    """Return the text of a complete file in the format "markdown", "latex" or "html"."""
    if form == "html":
        return page(report)
    parts = [Heading(report.title, 1), *report.parts] if report.title else report.parts
    texts = (_WRITERS[form](part).rstrip("\n") for part in parts)
    body = "\n\n".join(filter(None, texts)) + "\n"
    if form == "latex":
        return latex.latex_file(body, [part for part in parts if isinstance(part, Table)])
    return body
