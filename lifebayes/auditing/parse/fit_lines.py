"""Recover the columns of a table of fits that was copied from a PDF and has lost its empty cells.

Such a table has estimates on the left and statistics, such as the AIC, on the right. Its lines have
unequal lengths if the models have different numbers of parameters, if each parameter has a line of
its own, or if the standard errors stand in brackets below the estimates. A line holds either all
the statistics or none of them, which shows where its numbers belong.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from lifebayes.auditing.fits.fitted import DISTANCES
from lifebayes.auditing.parse.fit_headings import (
    ERROR,
    ESTIMATE,
    ROLES,
    quantity,
    split_heading,
)
from lifebayes.auditing.parse.fixed_width import (
    MAX_HEADING_WORDS,
    CellTests,
    TextLine,
    aligned,
    is_bracket_line,
    missing_cells_error,
    split_labels,
)
from lifebayes.auditing.parse.glossary import is_parameter_symbol, key
from lifebayes.auditing.printed import is_blank

# Takes the name of a model, and returns its number of parameters, or None if the name is unknown.
ParameterCount = Callable[[str], int | None]


class _Header(NamedTuple):
    """The headings of the row labels, of the estimates and of the statistics."""

    stubs: list[str]
    estimates: list[str]
    statistics: list[str]


class _Line(NamedTuple):
    """The cells of one line, divided as the headings are. `parameter` may be empty."""

    number: int
    model: str
    parameter: str
    estimates: list[str]
    statistics: list[str]


def _meaning(heading: str) -> str | None:
    return quantity(split_heading(heading)[0])


def _is_statistic(heading: str) -> bool:
    return _meaning(heading) not in (None, ESTIMATE, ERROR)


def _joined_headings(words: Sequence[str]) -> list[str]:
    """Join the words of headings such as `Std. error`. `KS p-value` remains two statistics."""
    headings = []
    while words:
        phrases = (words[:size] for size in range(MAX_HEADING_WORDS, 1, -1))
        is_one = (p for p in phrases if quantity(" ".join(p)) and not all(map(_is_statistic, p)))
        phrase = next(is_one, words[:1])
        headings.append(" ".join(phrase))
        words = words[len(phrase) :]
    return headings


def _read_header(head: Sequence[TextLine]) -> _Header | None:
    """Divide the headings, or return None if the table does not have the layout described above."""
    stubs, estimates, statistics = [], list[str](), list[str]()
    for line in head:
        headings = _joined_headings(line.cells)
        # Further right, a word such as `Statistics` or `Parameters` only spans other headings.
        while headings and ROLES.get(key(headings[0])) in ("distribution", "parameter"):
            stubs.append(ROLES[key(headings.pop(0))])
        if any(ROLES.get(key(heading)) in ("method", "loss") for heading in headings):
            return None
        headings = [heading for heading in headings if key(heading) not in ROLES]
        if headings != sorted(headings, key=_is_statistic):
            return None
        lower = [heading for heading in headings if not _is_statistic(heading)]
        if lower and any(_meaning(heading) != ESTIMATE for heading in estimates):
            return None  # The upper headings tell the estimates apart, for example by method.
        estimates = lower or estimates
        statistics = [heading for heading in headings if _is_statistic(heading)] or statistics
    return _Header(stubs, estimates, statistics) if estimates and "distribution" in stubs else None


def _ends_with_parameter(labels: Sequence[str], header: _Header, count: ParameterCount) -> bool:
    """Whether the last word of a line's labels names a parameter, and not a model like `Gamma`."""
    if is_parameter_symbol(labels[-1]) and not labels[-1][0].isupper():
        return True
    return "parameter" in header.stubs and count(" ".join(labels)) is None


def _divide(row: TextLine, header: _Header, kinds: CellTests, count: ParameterCount) -> _Line:
    """Divide a line into its labels, its estimates and its statistics."""
    labels, numbers = split_labels(row, kinds.is_value)
    if all(map(is_blank, numbers)):
        return _Line(row.number, " ".join(labels), "", [], [])
    parameter = ""
    if labels and "=" not in numbers[0] and _ends_with_parameter(labels, header, count):
        *labels, parameter = labels
    is_one_estimate = len(numbers) <= len(header.estimates) and (parameter or not labels)
    n_statistics = len(header.statistics)
    if is_one_estimate or len(numbers) < n_statistics or "=" in "".join(numbers[-n_statistics:]):
        n_statistics = 0
    split = len(numbers) - n_statistics
    return _Line(row.number, " ".join(labels), parameter, numbers[:split], numbers[split:])


def _attach_brackets(line: _Line, row: TextLine, header: _Header) -> None:
    """Attach a line of bracketed numbers to the estimates above it, and any more to the tests."""
    brackets = [cell for cell in row.cells if not is_blank(cell)]
    places = [(line.estimates, k) for k, cell in enumerate(line.estimates) if not is_blank(cell)]
    if len(brackets) > len(places) and line.statistics:
        tests = (k for k, heading in enumerate(header.statistics) if _meaning(heading) in DISTANCES)
        places += [(line.statistics, k) for k in tests]
    if len(brackets) != len(places):
        raise missing_cells_error(row.number, len(brackets), len(places))
    for (cells, k), bracket in zip(places, brackets, strict=True):
        cells[k] += f" {bracket}"


def _check_counts(lines: Sequence[_Line], header: _Header, count: ParameterCount) -> None:
    """Refuse the table unless it has one estimate for each parameter of its models.

    A line that lacks one of its statistics would otherwise have all its numbers misplaced.
    """
    expected = [count(line.model) for line in lines if line.model]
    if None in expected:
        return  # The unknown name is reported later.
    n_estimates = sum(not is_blank(cell) for line in lines for cell in line.estimates)
    if ERROR in map(quantity, header.estimates):
        n_estimates //= 2
    if n_estimates != sum(filter(None, expected)):
        lengths = {line.number: len(line.estimates + line.statistics) for line in lines}
        shortest = min(lengths, key=lengths.__getitem__)
        raise missing_cells_error(shortest, lengths[shortest], max(lengths.values()))


def aligned_fits(
    head: list[TextLine], rows: list[TextLine], kinds: CellTests, count: ParameterCount
) -> tuple[list[TextLine], list[TextLine]]:
    """Return the header and the data rows with their cells in matching columns."""
    header = _read_header(head)
    if header is None:
        return aligned(head, rows, kinds)
    has_one_heading = list(map(_meaning, header.estimates)) == [ESTIMATE]
    n_columns = len(header.estimates) + len(header.statistics)
    numbers = [split_labels(row, kinds.is_value)[1] for row in rows]
    if all(len(cells) == n_columns and not all(map(is_blank, cells)) for cells in numbers):
        return aligned(head, rows, kinds)

    lines: list[_Line] = []
    for row in rows:
        if lines and is_bracket_line(row, kinds.is_value):
            _attach_brackets(lines[-1], row, header)
        else:
            lines.append(_divide(row, header, kinds, count))
    width = max(len(line.estimates) for line in lines)
    if width > len(header.estimates) and not has_one_heading:
        return aligned(head, rows, kinds)
    _check_counts(lines, header, count)
    estimate_headings = header.estimates * width if has_one_heading else header.estimates
    has_parameters = any(line.parameter for line in lines)
    body = []
    for line in lines:
        estimates = line.estimates
        if not (has_one_heading or line.parameter) and len(estimates) < len(estimate_headings):
            # Spaces do not show which of the headings these estimates stood under. So they are
            # only numbered, and are later matched to the parameters by the log-likelihood.
            numbered = enumerate(estimates, 1)
            estimates = [
                c if "=" in c or is_blank(c) else f"parameter{k} = {c}" for k, c in numbered
            ]
        labels = [line.model, line.parameter] if has_parameters else [line.model]
        blanks = [""] * (len(estimate_headings) - len(estimates))
        body.append(TextLine(line.number, [*labels, *estimates, *blanks, *line.statistics]))
    stubs = ["distribution", "parameter"] if has_parameters else ["distribution"]
    return [TextLine(head[-1].number, [*stubs, *estimate_headings, *header.statistics])], body


def models_of_lines(
    labels: Sequence[str], has_estimate: Sequence[bool], count: ParameterCount
) -> list[str] | None:
    """Return the model of each line, in a table that gives each parameter a line of its own.

    A model's name may stand beside any of its lines, or between two of them. So the lines are
    shared out by the models' numbers of parameters. The result is None if they do not fit.
    """
    models = list(labels)
    remaining = [k for k, is_estimate in enumerate(has_estimate) if is_estimate]
    for place, label in enumerate(labels):
        if not label:
            continue
        size = count(label)
        if not size or size > len(remaining) or not remaining[0] <= place <= remaining[size - 1]:
            return None
        for k in remaining[:size]:
            models[k] = label
        remaining = remaining[size:]
    return models if all(models) else None
