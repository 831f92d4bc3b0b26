"""Tables pasted with their frame: a code fence, pipes and rules, a LaTeX tabular, or HTML.

Each function keeps the number of lines, so that a message can name the line in the file.
"""

import html
import itertools
import re

_FENCE = re.compile(r"\s*(```|~~~)[\w-]*\s*")
_BARS = re.compile("[\u2502\u2503\u2506\u2551]")
_RULE = re.compile(r"(?=.*(--|==|[\u2500-\u257f]))[-=+:| \t\u2500-\u257f]+")
_FOOTER = re.compile(
    r"\(?\d+ rows?( in set.*| selected\.?| affected\)|\))|\[\d+ rows x \d+ columns\]"
    r"|(Name: .*, )?dtype: \w+"
)
_EMPHASIS = re.compile(r"(\*\*|__|`)(.+?)\1")
_QUOTATION = re.compile(r"> *[^\s\d.=].*(?:\n>.*)++\s*")  # of a mail or a chat, with its header
_R_INDEX = re.compile(r"^ *\[\d+\] ", re.MULTILINE)  # begins each line of a vector that R prints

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


def _unfenced(lines: list[str]) -> list[str]:
    """What stands outside a fence is prose, unless it begins with a figure."""
    inside, kept = False, []
    for line in lines:
        inside ^= (fence := bool(_FENCE.fullmatch(line)))
        kept.append(line if (inside and not fence) or line.lstrip()[:1].isdigit() else "")
    return kept


def unframed(text: str) -> list[str]:
    """The lines of a text, with fences, rules and footers blanked and box lines made pipes."""
    text = _R_INDEX.sub("", text) if "[1] " in text else text
    if _QUOTATION.fullmatch(text):
        text = re.sub(r"^>", "", text, flags=re.MULTILINE)
    lines = (text if text.isascii() else _BARS.sub("|", text)).split("\n")
    if "1. |" in text and re.search(r"^ *1\. \|", text, re.MULTILINE):  # Stata's list
        lines = [re.sub(r"^ *(\d+\.)? *\|([^|]*)\|$", r"\2", line) for line in lines]
    if sum(bool(_FENCE.fullmatch(line)) for line in lines[:50] + lines[50:][-50:]) == 2:
        lines = _unfenced(lines)
    if "--" in text or "==" in text or not text.isascii():
        lines = ["" if _RULE.fullmatch(line) else line for line in lines]
    lines[-5:] = ["" if _FOOTER.fullmatch(line.strip()) else line for line in lines[-5:]]
    return lines


def between_pipes(lines: list[str]) -> list[str]:
    """A Markdown table without its outer pipes and its emphasis, or the prose around it."""
    return [
        _EMPHASIS.sub(r"\2", line.strip().removeprefix("|")).replace("\\|", "\u00a6")
        if "|" in line or line.lstrip()[:1].isdigit()
        else ""
        for line in lines
    ]


def is_latex(text: str) -> bool:
    return "\\\\" in text and bool(_BEGIN.search(text) or re.search(r"&.*\\\\", text[:2000]))


def _latex_cells(cell: str) -> list[str]:
    span = _SPAN.fullmatch(cell)
    text, before = span[3] if span else cell, None
    while text != before:
        text, before = _WRAPPER.sub(r"\1", text), text
    text = re.sub(r"\\(?:bf|it|bfseries)\b|(?<!\\)\$|\\[,!]", "", text).replace("{,}", ",")
    text = " ".join(re.sub(r"\\([%&_#$ ])", r"\1", text).replace("~", " ").split())
    return [re.sub(r"^\{([^{}]*)\}$", r"\1", text).strip()] * (int(span[1]) if span else 1)


def latex_rows(text: str) -> list[tuple[int, list[str]]]:
    """The rows of every tabular, each with its line. A cell that spans columns is repeated."""
    text = re.sub(r"(?<!\\)%.*", "", text)
    rows = []
    for start in [match.end() for match in _BEGIN.finditer(text)] or [0]:
        end = _END.search(text, start)
        line = 1 + text.count("\n", 0, start)
        for row in re.split(r"\\\\(?:\[[^\]]*\])?", text[start : end.start() if end else None]):
            bare = _LATEX_RULE.sub("", row)
            cells = [c for cell in re.split(r"(?<!\\)&", bare) for c in _latex_cells(cell)]
            rows.append((line + bare.count("\n", 0, len(bare) - len(bare.lstrip())), cells))
            line += row.count("\n")
    return rows


def _spans(kind: str, tag: str) -> int:
    found = re.search(rf"{kind}span=\W?([1-9]\d{{0,2}})", tag, re.I)
    return int(found[1]) if found else 1


def html_rows(text: str) -> list[tuple[int, list[str]]]:
    """The rows of a web page's tables, which some programs save under the name .xls."""
    rows, line, end = [], 1, 0
    above: dict[int, list[str]] = {}  # by column, a text for each row that its cell still spans
    for row in re.finditer(r"<tr\b.*?(?=<tr\b|</table|\Z)", text, re.I | re.S):
        line, end = line + text.count("\n", end, row.start()), row.start()
        cells = {j: texts.pop() for j, texts in above.items() if texts}
        free = (j for j in itertools.count() if j not in cells)
        for tag, body in re.findall(r"<t[dh]\b([^>]*)>(.*?)(?=<t[dh]\b|\Z)", row[0], re.I | re.S):
            words = " ".join(html.unescape(re.sub(r"<[^>]*>", "", body)).split())
            for j in itertools.islice(free, _spans("col", tag)):
                cells[j], above[j] = words, [words] * (_spans("row", tag) - 1)
        rows.append((line, [cells.get(j, "") for j in range(max(cells, default=-1) + 1)]))
    return rows
