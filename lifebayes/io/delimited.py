"""Text as rows of cells: its comments, its quotes, and the mark between its columns."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice, zip_longest

from lifebayes.errors import InputError, excerpt
from lifebayes.io.datetimes import DATE
from lifebayes.io.markup_tables import between_pipes, unframed
from lifebayes.io.numbers import looks_numeric
from lifebayes.io.vocabulary import is_time_unit, names_a_role

SAMPLE = 500  # rows from which the layout is inferred

# But #N/A is a spreadsheet's error, and #1 or #A12 a unit's number.
_COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]?(?:[,;\t]|$)|[\w-]*\d[\w-]*[,;\t])")
_QUOTED = re.compile(r'^ *#.*|(?<![^\n,;\t| ])("(?:[^"]|"")*+")(?![^\n,;\t| ])', re.MULTILINE)
_ONE_COMMA = re.compile(r"[-+]?(\d+)(?:,(\d+)(?:[eE][-+]?\d+)?)?")
_STARTS_AS_NUMBER = re.compile(r"\s*[-+]?[.,]?\d")
_GROUPED_BY_SPACES = re.compile(r"(\d{1,3}( \d{3})?|\d\d?( \d{3}){2})([.,]\d+)?")
_WITH_UNIT = re.compile(
    r"[\d.,]+ (h|hrs?|hours?|days?|min|weeks?|months?|years?|km|cycles|\(?[SCF]\)?)|[\d.,]+"
)
_LABEL = re.compile(r"\s*([^\W\d][\w ()]*?) *(?::|=|<-) *(?:c\(|[(\[{])?")
_WIDE_GAP = re.compile(r"\s{2,}")
_BREAK = "\x1e"  # stands for the end of a line within a quoted cell

Rows = Iterator[tuple[int, list[str]]]


def _joined(text: str) -> str:
    """Each quoted cell on one line. The lines that this saves follow its row, empty."""

    def join(match: re.Match[str]) -> str:
        return match[0].replace("\n", _BREAK) if match[1] else match[0]

    if '"' not in text or not any(line.count('"') % 2 for line in text.split("\n")):
        return text
    lines = _QUOTED.sub(join, text).split("\n")
    return "\n".join(line + "\n" * line.count(_BREAK) for line in lines)


def _without_comments(lines: list[str]) -> list[str]:
    """Blank the comments, and return them. One that heads the data is kept, as NumPy writes it."""
    comments = [i for i, line in enumerate(lines) if _COMMENT.match(line)]
    start = next(
        (i for i, line in enumerate(lines) if line.strip() and not _COMMENT.match(line)), 0
    )
    if start - 1 in comments and _STARTS_AS_NUMBER.match(lines[start]):
        heading = lines[start - 1].strip().removeprefix("#")
        marked = re.search(r"[,;\t]", lines[start]) and re.search(r"[,;\t]", heading)
        gap = r"[,;\t]" if marked else r"\s*[,;\t]\s*|\s+"
        names = [re.split(gap, text.strip(" ")) for text in (heading, lines[start])]
        if heading.lstrip(" ").startswith((*",;\t", "of ")):
            comments.remove(start - 1)  # a column that is headed #
        elif len(names[0]) == len(names[1]) and any(map(names_a_role, names[0])):
            comments.remove(start - 1)
            lines[start - 1] = heading
    texts = [lines[i] for i in comments]
    for i in comments:
        lines[i] = ""
    return texts


def _comma_is_decimal(header: str | None, data: Sequence[str]) -> bool:
    """Whether a file's commas are all decimal marks, as in a column of 1,25 and 3,5."""
    body = [line.split() for line in data]
    if (
        header
        and re.search(r",\s*\S", header)
        and (max(map(len, body)) == 1 or re.search(r",\S", header))
    ):
        name, _, unit = header.partition(", ")  # as in "Time, h"
        return names_a_role(name) and is_time_unit(unit) and all(n.count(",") < 2 for n in data)
    matches = [_ONE_COMMA.fullmatch(word) for words in body for word in words if "," in word]
    if sum(map(bool, matches)) < 0.9 * len(matches):
        return False
    pairs = [(match[1], match[2]) for match in matches if match]
    if min(map(len, body)) > 1 or (header and len(header.split()) == 1):
        return True
    if all(second in ("0", "1") for _, second in pairs):
        return False  # a time and a status
    if header or len(pairs) < len(body) or any(second[0] == "0" for _, second in pairs):
        return True
    raise InputError(
        f"{data[0].strip()!r} may be one number with a decimal comma, or two columns. "
        "Give --decimal comma, or add a header such as time,count or left,right."
    )


def _merit(mark: str, header: str | None, body: Sequence[str]) -> tuple[bool, bool]:
    """Whether a mark sets numbers apart in most rows, and gives the header their width."""
    rows = [[cell.strip() for cell in line.split(mark)] for line in body]
    width = Counter(map(len, rows)).most_common(1)[0][0]
    numeric = sum(any(looks_numeric(cell) or cell == "D" for cell in row) for row in rows)
    return 2 * numeric > len(rows), header is not None and header.count(mark) + 1 == width


def _delimiter(lines: Sequence[str], decimal: str | None) -> str | None:
    """The mark that most of the last lines hold. The first ones may be a title.

    Quoted cells and dates are masked. Of two marks, the other one may belong to a column of notes.
    """
    bare = [DATE.sub("D", re.sub(r'"[^"]*"', "x", line)).strip(" ") for line in lines]
    body = bare[len(bare) // 3 :]
    start = next((i for i, line in enumerate(bare) if re.search(r"\b(\d|D\b)", line)), 0)
    common = [mark for mark in "\t;|," if 2 * sum(mark in line for line in body) > len(body)]
    best = max(
        common, key=lambda m: _merit(m, bare[start - 1] if start else None, body), default=","
    )
    if best != ",":
        return best
    start = next((i for i, line in enumerate(bare) if _STARTS_AS_NUMBER.match(line)), len(bare))
    data, header = bare[start:], bare[start - 1] if start else None
    if any("," in line for line in (*data, *body)):
        two_columns = decimal == "point" or any('"' in line and "," in line for line in lines[-3:])
        two_columns |= bool(header and header.count(",") > 1) or not data or len(common) > 1
        if two_columns or not (decimal == "comma" or _comma_is_decimal(header, data)):
            return ","
    return next((mark for mark in "\t;" if any(mark in line for line in data or body)), None)


def _is_one_column(sample: Sequence[str]) -> bool:
    """Whether the spaces under a heading lie within its cells, as in 1 165 or 120 h."""
    header, *body = sample
    one_name = len(re.sub(r" [(\[].*", "", header).split()) != 2
    if _STARTS_AS_NUMBER.match(header):
        return False
    if all(map(_WITH_UNIT.fullmatch, body)):
        return one_name or not all(line[-1] in "SCF" for line in body)
    if not all(map(_GROUPED_BY_SPACES.fullmatch, body)):
        return False
    heads = [line.partition(" ")[0] for line in body if " " in line]
    numbered = all(int(head) == int(heads[0]) + i for i, head in enumerate(heads))
    return len(heads) < len(body) or (one_name and not numbered)


def _spaced(lines: list[str], sample: Sequence[str]) -> tuple[list[str], str | None]:
    """Columns that are set apart by spaces, where a cell may hold spaces too."""
    sample = [line.strip() for line in sample]
    if len(sample) > 1 and any(" " in line for line in sample[1:]) and _is_one_column(sample):
        return lines, ""
    aligned = {len(_WIDE_GAP.split(line)) for line in sample}
    if len(aligned) == 1 < min(aligned) and any(re.search(r"[^\W\d] \S", line) for line in sample):
        return [_WIDE_GAP.sub("\t", line.strip()) for line in lines], "\t"
    if '"' not in "".join(sample) and any(map(DATE.search, sample)):
        lines = [DATE.sub(r'"\g<0>"', line) for line in lines]
    return [line.replace("\t", " ").strip() for line in lines], None


def _check_quotes(number: int, line: str, cells: list[str], mark: str) -> None:
    """A stray quotation mark, as in 6", must not swallow the rows up to the next one."""
    first, *rest = line.split(_BREAK)
    rows = [part for part in (first, *rest) if part.count(mark) >= len(cells) - 1 > 0]
    lost = [
        part
        for part in rows[1:]
        if _STARTS_AS_NUMBER.match(part) and not re.search(r"\d [^\W\d]{4}", part.split(mark)[0])
    ]
    if lost and first in rows and mark != " " and mark in line.partition('"')[0]:
        raise InputError(
            f"line {number} cannot be read: a quotation mark is never closed, so that the row "
            f"{excerpt(lost[0])} would be lost. Correct it."
        )


def _quoted(lines: Sequence[str], mark: str) -> Rows:
    reader, number = csv.reader([*lines, ""], delimiter=mark, skipinitialspace=True), 0
    try:
        for cells in reader:
            if reader.line_num > number + 1:
                raise csv.Error("a quotation mark is never closed")
            number += 1
            if cells and _BREAK in lines[number - 1]:
                _check_quotes(number, lines[number - 1], cells, mark)
                cells = [cell.replace(_BREAK, " ") for cell in cells]
            yield number, list(map(str.strip, cells))
    except csv.Error as error:
        raise InputError(f"line {number + 1} cannot be read: {error}. Correct it.") from None


def _split(lines: Sequence[str], delimiter: str | None) -> Rows:
    if any('"' in line for line in lines):
        return _quoted(lines, " " if delimiter is None else delimiter or "\t")
    mark = "\n" if delimiter == "" else delimiter
    return enumerate((list(map(str.strip, line.rstrip(mark).split(mark))) for line in lines), 1)


def _labelled_lists(lines: Sequence[str]) -> list[tuple[int, list[str]]]:
    """Lists such as "Failures: 12, 30" and "Suspensions: 45", turned into columns."""
    filled = list(islice(((k, line) for k, line in enumerate(lines, 1) if line.strip()), 200))
    lists: dict[str, list[str]] = {}
    for _, line in filled if len(filled) < 200 else ():
        head = _LABEL.match(line)
        words = [
            w.strip(",;.")
            for w in re.split(r"[\s;]+|,\s+", line[head.end() if head else 0 :].strip(" )]}"))
        ]
        words = [
            part for w in words for part in (w.split(",") if w.count(",") > 1 else [w]) if part
        ]
        if not (head or lists) or not all(map(looks_numeric, words)) or (head and head[1] in lists):
            return []
        lists.setdefault(head[1] if head else list(lists)[-1], []).extend(words)
    labels_alone = len(lists) == 1 and len(filled) > len(next(iter(lists.values())))
    if labels_alone or max(map(len, lists.values()), default=0) < 3:
        return []
    rows = [list(lists), *map(list, zip_longest(*lists.values(), fillvalue=""))]
    return [(filled[0][0], row) for row in rows]


def split_text(text: str, decimal: str | None) -> tuple[Rows, str | None, list[str]]:
    """The numbered rows, the delimiter (None for spaces, "" for one column), and comments."""
    lines = unframed(_joined(text))
    comments = _without_comments(lines) if "#" in text else []
    if lists := _labelled_lists(lines):
        return iter(lists), ",", comments
    sample = list(islice(filter(str.strip, lines), SAMPLE))
    delimiter: str | None
    if hint := re.fullmatch(r'"?sep=(.)"?\s*', lines[0]):  # Excel's
        lines[0], delimiter = "", hint[1]
    elif sum(line.lstrip().startswith("|") for line in sample) > 1:
        delimiter = "|"
    else:
        delimiter = _delimiter(sample, decimal) if sample else None
    if delimiter == "|":
        lines = between_pipes(lines)
    elif delimiter is None:
        lines, delimiter = _spaced(lines, sample)
    return _split(lines, delimiter), delimiter, comments
