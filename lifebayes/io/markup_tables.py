"""Extract the cells of tables pasted with markup: Markdown, console output, LaTeX or HTML.

Every function preserves line numbers, so that a message can name the line in the user's file.
"""

import html
import itertools
import re

_FENCE = re.compile(r"\s*(```|~~~)[\w-]*\s*")
_VERTICAL_BOX_LINES = re.compile("[\u2502\u2503\u2506\u2551]")
_RULE = re.compile(r"(?=.*(--|==|[\u2500-\u257f]))[-=+:| \t\u2500-\u257f]+")
# The last line of a table printed by a database client or by pandas.
_FOOTER = re.compile(
    r"\(?\d+ rows?( in set.*| selected\.?| affected\)|\))|\[\d+ rows x \d+ columns\]"
    r"|(Name: .*, )?dtype: \w+"
)
_EMPHASIS = re.compile(r"(\*\*|__|`)(.+?)\1")
_QUOTATION = re.compile(r"> *[^\s\d.=].*(?:\n>.*)++\s*")  # a table quoted in an email
_R_INDEX = re.compile(r"^ *\[\d+\] ", re.MULTILINE)  # begins each line of a vector that R prints

# A LaTeX argument in braces, with up to two further levels of braces inside it.
_GROUP = r"\{((?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*)\}"
_OPTION = r"(?:\[[^\]]*\])?"
_BEGIN = re.compile(
    rf"\\begin\{{(?:tabular[x*]\}}\s*{_GROUP}|(?:tabular|longtable|array)\}}){_OPTION}\s*{_GROUP}"
)
_END = re.compile(r"\\end\{(?:tabular[x*]?|longtable|array)\}")
_LATEX_RULE = re.compile(
    rf"\\(?:hline|(?:top|mid|bottom)rule{_OPTION}|addlinespace{_OPTION}|end(?:first)?head"
    rf"|(?:cline|cmidrule{_OPTION}(?:\([a-z]*\))?|noalign){_GROUP})"
)
_SPAN = re.compile(rf"\s*\\multicolumn\s*\{{(\d\d?)\}}\s*{_GROUP}\s*{_GROUP}\s*")
_WRAPPER = re.compile(
    rf"\\(?:multirow{_OPTION}\{{[^{{}}]*\}}\{{[^{{}}]*\}}|text(?:bf|it|rm|sc)?|math(?:bf|rm|it)"
    rf"|emph|underline|mbox|boldsymbol|bm|num){_GROUP}"
)
# A cell of several lines: \makecell, \shortstack, or a tabular of one column after an ampersand.
_MULTILINE_CELL = re.compile(
    rf"\\(?:makecell|shortstack|thead){_OPTION}{_GROUP}"
    rf"|(?<=&)\s*\\begin\{{tabular\}}{_OPTION}{_GROUP}([^&]*?)\\end\{{tabular\}}"
)


def _inside_fence(lines: list[str]) -> list[str]:
    """Blank the lines outside a Markdown code fence, except those that begin with a digit."""
    inside, kept = False, []
    for line in lines:
        if _FENCE.fullmatch(line):
            inside = not inside
            kept.append("")
        else:
            kept.append(line if inside or line.lstrip()[:1].isdigit() else "")
    return kept


def strip_markup(text: str) -> list[str]:
    """Return the lines of a text with fences, rules and footers blanked, and box lines as |.

    Each step is guarded by a quick test, so that a large plain file is not slowed down.
    """
    text = _R_INDEX.sub("", text) if "[1] " in text else text
    if _QUOTATION.fullmatch(text):
        text = re.sub(r"^>", "", text, flags=re.MULTILINE)
    lines = (text if text.isascii() else _VERTICAL_BOX_LINES.sub("|", text)).split("\n")
    if "1. |" in text and re.search(r"^ *1\. \|", text, re.MULTILINE):  # Stata's list
        lines = [re.sub(r"^ *(\d+\.)? *\|([^|]*)\|$", r"\2", line) for line in lines]
    if sum(bool(_FENCE.fullmatch(line)) for line in lines[:50] + lines[50:][-50:]) == 2:
        lines = _inside_fence(lines)
    if "--" in text or "==" in text or not text.isascii():
        lines = ["" if _RULE.fullmatch(line) else line for line in lines]
    lines[-5:] = ["" if _FOOTER.fullmatch(line.strip()) else line for line in lines[-5:]]
    return lines


def strip_outer_pipes(lines: list[str]) -> list[str]:
    """Remove a Markdown table's leading pipes and emphasis, and blank the prose around it."""
    return [
        _EMPHASIS.sub(r"\2", line.strip().removeprefix("|")).replace("\\|", "\u00a6")
        if "|" in line or line.lstrip()[:1].isdigit()
        else ""
        for line in lines
    ]


def is_latex(text: str) -> bool:
    """Return whether a text looks like a LaTeX tabular, or the rows of one."""
    return "\\\\" in text and bool(_BEGIN.search(text) or re.search(r"&.*\\\\", text[:2000]))


def latex_caption(text: str) -> str:
    """Return the caption of a LaTeX table, or "" if the text has none or has several."""
    if not is_latex(text):
        return ""
    captions = re.findall(rf"\\caption{_OPTION}{_GROUP}", re.sub(r"(?<!\\)%.*", "", text))
    return _latex_cells(captions[0])[0] if len(captions) == 1 else ""


def _latex_cells(cell: str) -> list[str]:
    """Return a LaTeX cell without its formatting, once for each column that it spans."""
    span = _SPAN.fullmatch(cell)
    text, before = span[3] if span else cell, None
    while text != before:
        text, before = _WRAPPER.sub(r"\1", text), text
    text = re.sub(r"\\(?:bf|it|bfseries)\b|(?<!\\)\$|\\[,!]", "", text).replace("{,}", ",")
    text = " ".join(re.sub(r"\\([%&_#$ ])", r"\1", text).replace("~", " ").split())
    return [re.sub(r"^\{([^{}]*)\}$", r"\1", text).strip()] * (int(span[1]) if span else 1)


def latex_rows(text: str) -> list[tuple[int, list[str]]]:
    """Return (line number, cells) for each row of every tabular in a text."""
    text = re.sub(r"(?<!\\)%.*", "", text)
    text = _MULTILINE_CELL.sub(lambda cell: (cell[1] or cell[3] or "").replace("\\\\", " "), text)
    rows = []
    for start in [match.end() for match in _BEGIN.finditer(text)] or [0]:
        end = _END.search(text, start)
        line = 1 + text.count("\n", 0, start)
        for row in re.split(r"\\\\(?:\[[^\]]*\])?", text[start : end.start() if end else None]):
            without_rules = _LATEX_RULE.sub("", row)
            cells = [c for cell in re.split(r"(?<!\\)&", without_rules) for c in _latex_cells(cell)]
            rows.append(
                (
                    line
                    + without_rules.count(
                        "\n", 0, len(without_rules) - len(without_rules.lstrip())
                    ),
                    cells,
                )
            )
            line += row.count("\n")
    return rows


def _span_count(kind: str, tag: str) -> int:
    """Return the colspan or rowspan in an HTML tag. `kind` is "col" or "row"."""
    found = re.search(rf"{kind}span=\W?([1-9]\d{{0,2}})", tag, re.I)
    return int(found[1]) if found else 1


def html_rows(text: str) -> list[tuple[int, list[str]]]:
    """Return (line number, cells) for each row of every table in an HTML text.

    Some programs save such a table with the extension .xls. A spanning cell is repeated.
    """
    rows, line, end = [], 1, 0
    above: dict[int, list[str]] = {}  # by column, a text for each row that its cell still spans
    for row in re.finditer(r"<tr\b.*?(?=<tr\b|</table|\Z)", text, re.I | re.S):
        line, end = line + text.count("\n", end, row.start()), row.start()
        cells = {j: texts.pop() for j, texts in above.items() if texts}
        free = (j for j in itertools.count() if j not in cells)
        for tag, body in re.findall(r"<t[dh]\b([^>]*)>(.*?)(?=<t[dh]\b|\Z)", row[0], re.I | re.S):
            words = " ".join(html.unescape(re.sub(r"<[^>]*>", "", body)).split())
            for j in itertools.islice(free, _span_count("col", tag)):
                cells[j], above[j] = words, [words] * (_span_count("row", tag) - 1)
        rows.append((line, [cells.get(j, "") for j in range(max(cells, default=-1) + 1)]))
    return rows
