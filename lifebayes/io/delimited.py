"""Split delimited text into rows of cells, detecting the delimiter.

This does the job of `csv.Sniffer` for the files that engineers really have: with titles, comments,
decimal commas, quoted cells of several lines, or columns that are aligned with spaces. Lines are
blanked and never removed, so that every row keeps its line number.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice, zip_longest

from lifebayes.errors import InputError, excerpt
from lifebayes.io.datetimes import DATE
from lifebayes.io.markup_tables import strip_markup, strip_outer_pipes
from lifebayes.io.numbers import looks_numeric
from lifebayes.io.vocabulary import is_time_unit, names_a_role

N_SNIFFED_ROWS = 500  # the format is inferred from this many rows at the top, for speed
_MAX_LIST_LINES = 200  # a longer file is a table, and not a few lists typed by hand

# A comment begins with #. But #N/A is a spreadsheet's error, and #1 or #A12 is a unit's number.
_COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]?(?:[,;\t]|$)|[\w-]*\d[\w-]*[,;\t])")
_QUOTED = re.compile(r'^ *#.*|(?<![^\n,;\t| ])("(?:[^"]|"")*+")(?![^\n,;\t| ])', re.MULTILINE)
_ONE_COMMA = re.compile(r"[-+]?(\d+)(?:,(\d+)(?:[eE][-+]?\d+)?)?")
_STARTS_AS_NUMBER = re.compile(r"\s*[-+]?[.,]?\d")
_GROUPED_BY_SPACES = re.compile(r"(\d{1,3}( \d{3})?|\d\d?( \d{3}){2})([.,]\d+)?")
_WITH_UNIT = re.compile(
    r"[\d.,]+ (h|hrs?|hours?|days?|min|weeks?|months?|years?|km|cycles|\(?[SCF]\)?)|[\d.,]+"
)
_LABEL = re.compile(r"\s*([^\W\d][\w ()]*?) *(?::|=|<-) *(?:c\(|[(\[{])?")
_R_INTERVAL = re.compile(r"\[ *([\d.]+), +([\d.]+)\]")
_WIDE_GAP = re.compile(r"\s{2,}")
_INNER_NEWLINE = "\x1e"  # stands for the end of a line within a quoted cell

NumberedRows = Iterator[tuple[int, list[str]]]


def _join_quoted_lines(text: str) -> str:
    """Put each quoted cell on one line, and add empty lines after its row to keep the count."""

    def join(match: re.Match[str]) -> str:
        return match[0].replace("\n", _INNER_NEWLINE) if match[1] else match[0]

    if '"' not in text or not any(line.count('"') % 2 for line in text.split("\n")):
        return text
    lines = _QUOTED.sub(join, text).split("\n")
    return "\n".join(line + "\n" * line.count(_INNER_NEWLINE) for line in lines)


def _blank_comments(lines: list[str]) -> list[str]:
    """Blank the comment lines in place, and return their text.

    A comment just above the data is kept if it is really the header, as `numpy.savetxt` writes it.
    """
    comments = [i for i, line in enumerate(lines) if _COMMENT.match(line)]
    start = next(
        (i for i, line in enumerate(lines) if line.strip() and not _COMMENT.match(line)), 0
    )
    if start - 1 in comments and _STARTS_AS_NUMBER.match(lines[start]):
        header = lines[start - 1].strip().removeprefix("#")
        delimited = re.search(r"[,;\t]", lines[start]) and re.search(r"[,;\t]", header)
        separator = r"[,;\t]" if delimited else r"\s*[,;\t]\s*|\s+"
        names, cells = (re.split(separator, text.strip(" ")) for text in (header, lines[start]))
        if header.lstrip(" ").startswith((",", ";", "\t", "of ")):
            comments.remove(start - 1)  # the first column is headed "#" or "# of ..."
        elif len(names) == len(cells) and any(map(names_a_role, names)):
            comments.remove(start - 1)
            lines[start - 1] = header
    texts = [lines[i] for i in comments]
    for i in comments:
        lines[i] = ""
    return texts


def _comma_is_decimal(header: str | None, data: Sequence[str]) -> bool:
    """Return whether the commas of a file are decimal marks, as in a column of 1,25 and 3,5.

    If they could equally well separate two columns, an error asks the user.
    """
    words_by_line = [line.split() for line in data]
    if header and re.search(r",\s*\S", header):
        one_word_per_line = max(map(len, words_by_line)) == 1
        if one_word_per_line or re.search(r",\S", header):
            # A comma in the header means two columns, unless it introduces a unit: "Time, h".
            name, _, unit = header.partition(", ")
            at_most_one_comma = all(line.count(",") < 2 for line in data)
            return names_a_role(name) and is_time_unit(unit) and at_most_one_comma
    with_commas = [word for words in words_by_line for word in words if "," in word]
    fractions = [match[2] for match in map(_ONE_COMMA.fullmatch, with_commas) if match]
    if len(fractions) < 0.9 * len(with_commas):  # allow a few bad cells, which are reported later
        return False
    if min(map(len, words_by_line)) > 1 or (header and len(header.split()) == 1):
        return True  # spaces separate the columns, or the header names only one
    if all(fraction in ("0", "1") for fraction in fractions):
        return False  # the columns are a time and a status
    # A second column would have a value on every line, and no leading zeros.
    if header or len(fractions) < len(data) or any(fraction[0] == "0" for fraction in fractions):
        return True
    raise InputError(
        f"{data[0].strip()!r} may be one number with a decimal comma, or two columns. "
        "Give --decimal comma, or add a header such as time,count or left,right."
    )


def _delimiter_score(mark: str, header: str | None, body: Sequence[str]) -> tuple[bool, bool]:
    """Return two tests of a candidate delimiter, the more important first.

    The first is whether it isolates a number or a date in most rows. The second is whether it gives
    the header as many cells as most rows have.
    """
    rows = [[cell.strip() for cell in line.split(mark)] for line in body]
    width = Counter(map(len, rows)).most_common(1)[0][0]
    numeric = sum(any(looks_numeric(cell) or cell == "D" for cell in row) for row in rows)
    return 2 * numeric > len(rows), header is not None and header.count(mark) + 1 == width


def _is_comma_header(line: str) -> bool:
    """Return whether commas separate several headings in a line. "Time, h" is only one."""
    first, *others = line.split(",")
    are_headings = all(name[:1].isalpha() and names_a_role(name) for name in (first, *others))
    return bool(others) and are_headings


def _detect_delimiter(lines: Sequence[str], decimal: str | None) -> str | None:
    """Return the delimiter of some non-empty lines, or None if whitespace separates the columns.

    A candidate must occur in most of the last two thirds of the lines, since the first ones may be
    a title. If there are several, the others probably belong to a column of notes.
    """
    # Quoted cells become x and dates become D, so that their punctuation is not counted.
    masked = [DATE.sub("D", re.sub(r'"[^"]*"', "x", line)).strip(" ") for line in lines]
    body = masked[len(masked) // 3 :]
    start = next((i for i, line in enumerate(masked) if re.search(r"\b(\d|D\b)", line)), 0)
    header = masked[start - 1] if start else None
    candidates = [mark for mark in "\t;|," if 2 * sum(mark in line for line in body) > len(body)]
    best = max(candidates, key=lambda mark: _delimiter_score(mark, header, body), default=",")
    if best != ",":
        return best

    # A comma may be the delimiter or the decimal mark.
    start = next((i for i, line in enumerate(masked) if _STARTS_AS_NUMBER.match(line)), len(masked))
    data, header = masked[start:], masked[start - 1] if start else None
    if any("," in line for line in (*data, *body)):
        surely_delimiter = (
            decimal == "point"
            or any('"' in line and "," in line for line in lines[-3:])
            or (header is not None and header.count(",") > 1)
            or any(map(_is_comma_header, masked[:start]))
            or not data
            or len(candidates) > 1
        )
        if surely_delimiter or not (decimal == "comma" or _comma_is_decimal(header, data)):
            return ","
    return next((mark for mark in "\t;" if any(mark in line for line in data or body)), None)


def _is_one_column(sample: Sequence[str]) -> bool:
    """Return whether the spaces below a heading lie within single cells, as in 1 165 or 120 h."""
    header, *body = sample
    one_name = len(re.sub(r" [(\[].*", "", header).split()) != 2
    if _STARTS_AS_NUMBER.match(header):
        return False
    if all(map(_WITH_UNIT.fullmatch, body)):
        # Under two headings, a final S, C or F is a column of statuses and not a unit.
        return one_name or not all(line[-1] in "SCF" for line in body)
    if not all(map(_GROUPED_BY_SPACES.fullmatch, body)):
        return False
    # "1 165" may also be a row number and a time, if the first parts count upwards.
    heads = [line.partition(" ")[0] for line in body if " " in line]
    numbered = all(int(head) == int(heads[0]) + i for i, head in enumerate(heads))
    return len(heads) < len(body) or (one_name and not numbered)


def _field_starts(header: str, body: Sequence[str]) -> list[int]:
    """Return the positions at which the fields of fixed-width text begin.

    A field begins after a position that is blank in every line. A single blank position separates
    two fields only if each has its own heading and its own values.
    """
    lines = [header, *body]
    is_blank = (all(c == " " for c in column) for column in zip_longest(*lines, fillvalue=" "))
    spans = [m.span() for m in re.finditer("x+", "".join(" " if b else "x" for b in is_blank))]

    def is_field(start: int, end: int) -> bool:
        return bool(header[start:end].strip()) and any(line[start:end].strip() for line in body)

    fields = spans[:1]
    for start, end in spans[1:]:
        if start - fields[-1][1] == 1 and not (is_field(start, end) and is_field(*fields[-1])):
            fields[-1] = fields[-1][0], end
        else:
            fields.append((start, end))
    return [0, *(start for start, _ in fields[1:])]


def _fixed_width_as_tabs(lines: list[str], sample: Sequence[str]) -> list[str] | None:
    """Put tabs between the fields of fixed-width text whose cells may be empty or hold spaces.

    Return None if the text is not of that kind, or if splitting it at spaces gives the same cells.
    """
    first = next((i for i, line in enumerate(sample) if re.search(r"\d.*\s\s|\s\s.*\d", line)), 0)
    if first == 0 or any("\t" in line or '"' in line for line in sample):
        return None
    units = [word.strip("()[]") for word in sample[first - 1].split()]
    if first > 1 and all(word == "-" or is_time_unit(word) for word in units):
        first -= 1  # The header is above this line of units.
    header, body = sample[first - 1], sample[first:]
    starts = _field_starts(header, body)
    if len(starts) < 2 or {len(line.split()) for line in (header, *body)} == {len(starts)}:
        return None

    def cells(line: str) -> list[str]:
        return [line[a:b].strip() for a, b in zip(starts, [*starts[1:], None], strict=True)]

    names = cells(header)
    if not all(names[1:]) or any(looks_numeric(name) for name in names):
        return None
    # A cell with a wide gap or with two numbers in it is really two cells.
    if any(re.search(r"\s\s|\d \d+$", cell) for line in body for cell in cells(line)):
        return None
    top = lines.index(header)
    # A later line that breaks the alignment is left whole, so that it is reported and not cut.
    return lines[:top] + [
        "\t".join(cells(line)) if all(line[a - 1 : a] in " " for a in starts[1:]) else line
        for line in lines[top:]
    ]


def _prepare_spaced_columns(
    lines: list[str], sample: Sequence[str]
) -> tuple[list[str], str | None]:
    """Prepare lines whose columns are separated by spaces, where a cell may hold spaces too.

    Return the lines and their delimiter: "" for one column, a tab where wide gaps align the
    columns, and otherwise None, for any whitespace.
    """
    aligned, sample = sample, [line.strip() for line in sample]
    if len(sample) > 1 and any(" " in line for line in sample[1:]) and _is_one_column(sample):
        return lines, ""
    cell_counts = {len(_WIDE_GAP.split(line)) for line in sample}
    is_aligned = len(cell_counts) == 1 and min(cell_counts) > 1
    if is_aligned and any(re.search(r"[^\W\d] \S|\S [^\W\d]", line) for line in sample):
        return [_WIDE_GAP.sub("\t", line.strip()) for line in lines], "\t"
    if with_tabs := _fixed_width_as_tabs(lines, aligned):
        return with_tabs, "\t"
    if '"' not in "".join(sample) and any(map(DATE.search, sample)):
        lines = [DATE.sub(r'"\g<0>"', line) for line in lines]
    return [line.replace("\t", " ").strip() for line in lines], None


def _check_quotes(number: int, line: str, cells: list[str], mark: str) -> None:
    """Raise an error if a stray quotation mark, as in 6", has swallowed the rows after it."""
    first, *rest = line.split(_INNER_NEWLINE)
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


def _split_quoted(lines: Sequence[str], mark: str) -> NumberedRows:
    """Split lines that hold quotation marks, with the csv module."""
    reader, number = csv.reader([*lines, ""], delimiter=mark, skipinitialspace=True), 0
    try:
        for cells in reader:
            if reader.line_num > number + 1:
                raise csv.Error("a quotation mark is never closed")
            number += 1
            if cells and _INNER_NEWLINE in lines[number - 1]:
                _check_quotes(number, lines[number - 1], cells, mark)
                cells = [cell.replace(_INNER_NEWLINE, " ") for cell in cells]
            yield number, list(map(str.strip, cells))
    except csv.Error as error:
        raise InputError(f"line {number + 1} cannot be read: {error}. Correct it.") from None


def _split(lines: Sequence[str], delimiter: str | None) -> NumberedRows:
    """Split lines into cells. Without quotation marks `str.split` suffices, and is faster."""
    if any('"' in line for line in lines):
        return _split_quoted(lines, " " if delimiter is None else delimiter or "\t")
    mark = "\n" if delimiter == "" else delimiter
    return enumerate((list(map(str.strip, line.rstrip(mark).split(mark))) for line in lines), 1)


def _list_items(text: str) -> list[str]:
    """Split a list at spaces, semicolons and commas, but keep a decimal comma, as in 1,5."""
    items: list[str] = []
    for word in re.split(r"[\s;]+|,\s+", text.strip(" )]}")):
        word = word.strip(",;.")
        items += word.split(",") if word.count(",") > 1 else [word]
    return [item for item in items if item]


def _labelled_lists(lines: Sequence[str]) -> list[tuple[int, list[str]]]:
    """Turn lists such as "Failures: 12, 30, 41" and "Suspensions: 45" into columns.

    Return the numbered rows, of which the first holds the labels. If the text does not consist of
    such lists, return no rows.
    """
    numbered = ((number, line) for number, line in enumerate(lines, 1) if line.strip())
    filled = list(islice(numbered, _MAX_LIST_LINES))
    if len(filled) == _MAX_LIST_LINES:
        return []
    lists: dict[str, list[str]] = {}
    label = None
    for _, line in filled:
        if opening := _LABEL.match(line):
            label, line = opening[1], line[opening.end() :]
            if label in lists:
                return []
        items = _list_items(line)
        if label is None or not all(map(looks_numeric, items)):
            return []
        lists.setdefault(label, []).extend(items)  # a line without a label continues the list
    longest = max(map(len, lists.values()), default=0)
    is_headed_column = len(lists) == 1 and len(filled) > longest
    if is_headed_column or longest < 3:
        return []
    rows = [list(lists), *map(list, zip_longest(*lists.values(), fillvalue=""))]
    return [(filled[0][0], row) for row in rows]


def _printed_surv(lines: Sequence[str]) -> NumberedRows:
    """Turn R's printed interval `Surv`, such as "4+ [2, 5] 3-", into a column of times."""
    yield 1, ["time"]
    for number, line in enumerate(lines, 1):
        for cell in _R_INTERVAL.sub(r"[\1;\2]", line).split():
            yield number, [cell]


def split_text(text: str, decimal: str | None) -> tuple[NumberedRows, str | None, list[str]]:
    """Return the numbered rows, the delimiter and the comment lines of a text.

    The delimiter is None for whitespace, and "" for a single column. `decimal` is the decimal mark,
    if the user has named it.
    """
    lines = strip_markup(_join_quoted_lines(text))
    if text.lstrip().startswith("[1] ") and _R_INTERVAL.search(text):
        return _printed_surv(lines), "", []
    comments = _blank_comments(lines) if "#" in text else []
    if lists := _labelled_lists(lines):
        return iter(lists), ",", comments
    sample = list(islice(filter(str.strip, lines), N_SNIFFED_ROWS))
    delimiter: str | None
    if hint := re.fullmatch(r'"?sep=(.)"?\s*', lines[0]):  # Excel's way to name the delimiter
        lines[0], delimiter = "", hint[1]
    elif sum(line.lstrip().startswith("|") for line in sample) > 1:
        delimiter = "|"
    else:
        delimiter = _detect_delimiter(sample, decimal) if sample else None
    if delimiter == "|":
        lines = strip_outer_pipes(lines)
    elif delimiter is None:
        lines, delimiter = _prepare_spaced_columns(lines, sample)
    return _split(lines, delimiter), delimiter, comments
