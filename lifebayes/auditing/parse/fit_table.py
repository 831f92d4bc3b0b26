"""Read the numbers of a table of fits.

The table may be in long format, with one number in each row. It may also be in wide format, with
one model in each row or in each column.
"""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from lifebayes.auditing.fits.fitted import DISTANCES
from lifebayes.auditing.parse import fit_headings
from lifebayes.auditing.parse.blocks import (
    PrintedBlock,
    blocks_of,
    fill_spans,
    first_data_row,
    lines_of,
    long_format_rows,
)
from lifebayes.auditing.parse.fit_headings import ERROR, ESTIMATE, ROLES, quantity, split_heading
from lifebayes.auditing.parse.fit_lines import aligned_fits, models_of_lines
from lifebayes.auditing.parse.fixed_width import CellTests, TextLine
from lifebayes.auditing.parse.glossary import (
    LIMITS_NOTE,
    SKIP,
    Glossary,
    is_limit,
    is_parameter_symbol,
    is_rank,
    key,
)
from lifebayes.auditing.parse.study_table import not_a_number_error
from lifebayes.auditing.printed import Printed, is_blank, numbers_in
from lifebayes.bayes.losses.catalogue import Loss
from lifebayes.errors import InputError, excerpt
from lifebayes.io.grid import Grid

# Matches each assignment in a cell such as `shape = 2.3, scale = 1.1`.
_NAMED = re.compile(r"([^\s=,;]+)\s*=\s*(.+?)(?=[\s,;]+[^\s=,;]+\s*=|[\s,;]*$)")
# Matches the separators in `2.3 (0.2), 1.1 (0.1)`, but not a comma within brackets.
_LIST_SEPARATOR = re.compile(r"(?<=[\d)])[,;] (?![^(\[]*[)\]])")
_INTERVAL = re.compile(r"(\d\d%)?(a?ci|confidenceinterval)s?(\(\d\d%\))?")


@dataclass(frozen=True)
class PrintedFitValue:
    """One printed number in a table of fits.

    `name` is its statistic or parameter as printed. A parameter without a name is called by its
    position, as in `parameter 2`. `error` says that the number is a standard error. `place` is its
    line and column, and `record` is its whole row if the table is in long format.
    """

    distribution: str
    method: str
    name: str
    error: bool
    printed: Printed
    place: tuple[int, int]
    record: Mapping[str, str] | None = None


def _estimator(labels: Mapping[str, str]) -> str:
    """Join the method and the loss of a row into one label, such as `Lindley LINEX(1)`."""
    texts = (labels.get(role, "") for role in ("method", "loss"))
    return " ".join(text for text in texts if not is_blank(text))


def _long_format_items(
    line: int, record: Mapping[str, str], glossary: Glossary
) -> Iterator[PrintedFitValue]:
    """Yield the item in one row of a table in long format, unless the user skips that row."""
    by_role = {ROLES.get(key(glossary(word)), key(word)): text for word, text in record.items()}
    by_role.setdefault("method", glossary.meanings.get("method", ""))
    name = by_role.get("quantity", by_role.get("parameter"))
    if name is None or "distribution" not in by_role:
        raise InputError(
            "a table of fits with a column printed needs distribution and quantity too."
        )
    if SKIP not in map(glossary, by_role.values()):
        printed, _ = numbers_in(by_role["printed"]) or (None, None)
        if printed is None:
            raise not_a_number_error(by_role["printed"], line)
        named = split_heading(glossary(name))
        yield PrintedFitValue(
            by_role["distribution"], _estimator(by_role), *named, printed, (line, 0), record
        )


def _parts(text: str, heading: str = "") -> list[tuple[str, str]]:
    """Return the name and the text of each number in a cell, which may list several."""
    return _NAMED.findall(text) or [(heading, part) for part in _LIST_SEPARATOR.split(text)]


def _is_value(text: str) -> bool:
    return any(any(numbers_in(part) or ()) for _, part in _parts(text))


class _WideFitReader:
    """Reads the blocks of a table in wide format.

    `context` holds the distribution and the method that apply where no column names them. They come
    from the user's glossary, or from the latest caption.
    """

    def __init__(self, glossary: Glossary, folder: Path, losses: Sequence[Loss]) -> None:
        self.glossary, self.folder, self.losses = glossary, folder, losses
        self.text_columns: dict[str, None] = {}  # the headings of columns that hold no numbers
        self.has_interval_limits = False  # whether the table has the limits of intervals
        self.context = {
            role: glossary.meanings.get(role, "") for role in ("distribution", "method")
        }

    def role_of(self, texts: Sequence[str]) -> str | None:
        """Return "distribution" or "method" if all the texts name one, and otherwise None."""
        texts = [self.glossary(text) for text in texts if text]
        texts = [text for text in texts if text != SKIP]
        with suppress(InputError):
            if [fit_headings.model(text, self.folder) for text in texts]:
                return "distribution"
        if texts and all(fit_headings.estimator(text, self.losses) for text in texts):
            return "method"
        return None

    def parameter_count(self, text: str) -> int | None:
        """Return the number of parameters of the model that a label names, or None."""
        with suppress(InputError):
            return len(fit_headings.model(self.glossary(text), self.folder).free)
        return None

    def one_model_per_row(self, block: PrintedBlock) -> PrintedBlock:
        """Return the block with one model in each row, transposing it if necessary."""
        first, tops = block.column(0), ["".join(heading[-1:]) for heading in block.headings[1:]]
        statistics = any(quantity(self.glossary(text)) for text in first)
        stated = ROLES.get(key("".join(block.headings[0][-1:])))
        if stated == "distribution" and all(map(quantity, tops)):  # LL may be a model's name
            return block
        if not statistics or self.role_of(first) or (stated == "method" and not self.role_of(tops)):
            return block
        rows = [TextLine(block.head, [top, *block.column(k)]) for k, top in enumerate(tops, 1)]
        role = self.role_of(tops) or "distribution"
        return PrintedBlock(
            block.head, [(role,), *((text,) for text in first)], block.captions, rows
        )

    def with_names_as_rows(self, lines: Sequence[TextLine]) -> list[TextLine]:
        """Mark a model's name as a row of the table, if it is centred between its parameters.

        A name on a line of its own is otherwise a caption for the lines below it. The names are
        centred if the first line of numbers neither has one nor follows one.
        """
        first = first_data_row(lines, _is_value)
        is_name = [
            not any(map(_is_value, line.cells)) and self.parameter_count(" ".join(line.cells))
            for line in lines
        ]
        first_word = lines[first].cells[0].partition("=")[0]
        if any(is_name[:first]) or not (is_parameter_symbol(first_word) or first_word.islower()):
            return list(lines)
        return [
            TextLine(line.number, [*line.cells, "-"]) if is_marked else line
            for line, is_marked in zip(lines, is_name, strict=True)
        ]

    def _stubs(self, block: PrintedBlock) -> dict[str, int]:
        """Return the index of each column of row labels (a stub column), by its role."""
        stubs: dict[str, int] = {}
        for k, heading in enumerate(block.headings):
            cells = block.column(k)
            if not any(map(_is_value, cells)) and not all(map(is_blank, cells)):
                stated = next(
                    filter(None, (ROLES.get(key(self.glossary(h))) for h in heading[::-1])), None
                )
                role = stated or self.role_of(cells)
                if role is None and k == 0:
                    role = "distribution"
                if role:
                    stubs["parameter" if role == "quantity" else role] = k
                elif not any(re.search(r"\d", cell) for cell in cells):
                    stubs[f"text {k}"] = k
                    self.text_columns[" ".join(heading)] = None
        return stubs

    def _estimator_levels(self, heading: tuple[str, ...]) -> list[str]:
        """Return the levels of a heading that name a method or a loss, as `MPS` or `LINEX` does.

        A name such as `AD` or `KS` is taken as the statistic, and not as the method.
        """
        return [
            text
            for text in heading
            if quantity(self.glossary(text)) in (None, ESTIMATE)
            and not is_parameter_symbol(text)
            and fit_headings.estimator(self.glossary(text), self.losses)
        ]

    def _meaning(self, heading: tuple[str, ...]) -> tuple[str, bool]:
        """Return the quantity that a column holds, and whether it holds standard errors.

        The lowest level of the heading that names a quantity decides. Ranks and the limits of
        intervals give SKIP.
        """
        levels = [split_heading(self.glossary(text)) for text in heading]
        limits = any(is_limit(name) or _INTERVAL.fullmatch(key(name)) for name, _ in levels)
        self.has_interval_limits |= limits
        if limits or any(is_rank(name) for name, _ in levels):
            return SKIP, False
        error = any(flag or quantity(name) == ERROR for name, flag in levels)
        names = [
            n for n, _ in levels if quantity(n) not in (ESTIMATE, ERROR) and key(n) not in ROLES
        ]
        return "".join(names[-1:]), error

    def _read_captions(self, block: PrintedBlock) -> None:
        """Update `context` from the captions above a block."""
        for line, cells in block.captions:
            text = " ".join(dict.fromkeys(filter(None, cells)))
            role = self.role_of([text])
            if role is None:
                raise InputError(
                    f"row {line}: {excerpt(text)} names no distribution or method. Keep the rows "
                    "of one data set, without their caption."
                )
            self.context[role] = text

    def items(self, block: PrintedBlock) -> Iterator[PrintedFitValue]:
        """Yield every number of a block."""
        self._read_captions(block)
        block = self.one_model_per_row(block)
        stubs = self._stubs(block)
        if "distribution" not in stubs and not self.context["distribution"]:
            raise InputError(
                f"row {block.head}: no column names the distributions. Add one, or give "
                "--map distribution=weibull."
            )
        stub_labels = {role: fill_spans(block.column(k)) for role, k in stubs.items()}
        # The meaning of each column of numbers, grouped by the estimator that its heading names.
        meanings: dict[str, dict[int, tuple[str, bool]]] = {}
        headings = {k: h for k, h in enumerate(block.headings) if k not in stubs.values()}
        named = {k: self._estimator_levels(heading) for k, heading in headings.items()}
        compares = any(quantity(self.glossary(t)) is None for ts in named.values() for t in ts)
        for k, heading in headings.items():
            levels = named[k] if compares else []
            rest = tuple(text for text in heading if text not in levels)
            estimator = " ".join(map(self.glossary, levels))
            meanings.setdefault(estimator, {})[k] = self._meaning(rest)
        if "distribution" in stubs and not all(models := block.column(stubs["distribution"])):
            of_estimates = [
                k for columns in meanings.values() for k, (name, _) in columns.items() if not name
            ]
            has_estimate = [any(_is_value(r.cells[k]) for k in of_estimates) for r in block.rows]
            by_count = models_of_lines(models, has_estimate, self.parameter_count)
            stub_labels["distribution"] = by_count or stub_labels["distribution"]
        unnamed: Counter[tuple[str, str]] = Counter()
        for i, row in enumerate(block.rows):
            labels = self.context | {role: texts[i] for role, texts in stub_labels.items()}
            if SKIP not in map(self.glossary, labels.values()):
                for estimator, columns in meanings.items():
                    method = f"{_estimator(labels)} {estimator}".strip()
                    yield from _row_items(row, labels | {"method": method}, columns, unnamed)


def _row_items(
    row: TextLine,
    labels: Mapping[str, str],
    meanings: Mapping[int, tuple[str, bool]],
    unnamed: Counter[tuple[str, str]],
) -> Iterator[PrintedFitValue]:
    """Yield the numbers of one row of a table in wide format.

    `labels` holds the row's labels by role, and `meanings` the meaning of each column of numbers.
    `unnamed` counts, for each fit, the estimates so far that had no name.
    """
    quantities = [quantity(name) for name, _ in meanings.values()]
    # A table's only p-value is that of KS. Otherwise each belongs to the statistic before it.
    only_ks_p_value = quantities.count("p_value") == 1 and "ks" in quantities
    fit, previous = (labels["distribution"], labels["method"]), labels.get("parameter", "")
    for k, (heading, is_error) in meanings.items():
        text = row.cells[k]
        if heading == SKIP or is_blank(text):
            continue
        for name, part in _parts(text, heading):
            pair = numbers_in(part)
            if pair is None:
                raise not_a_number_error(part, row.number)
            if not name and is_error:
                name = previous
            elif not name and "parameter" in labels:
                name = labels["parameter"]
            elif not name:
                unnamed[fit] += 1
                name = f"parameter {unnamed[fit]}"
            if (
                quantity(name) == "p_value"
                and not only_ks_p_value
                and quantity(previous) in DISTANCES
            ):
                name = _p_value_of(quantity(previous))
            place, previous = (row.number, k + 1), name
            main, bracketed = pair
            if main:
                yield PrintedFitValue(*fit, name, is_error, main, place)
            if bracketed and quantity(name) in DISTANCES:
                yield PrintedFitValue(*fit, _p_value_of(quantity(name)), False, bracketed, place)
            elif bracketed:
                yield PrintedFitValue(*fit, name, True, bracketed, place)


def _p_value_of(test: str | None) -> str:
    return "p_value" if test == "ks" else f"p_value({test})"


def read_items(
    grid: Grid, glossary: Glossary, folder: Path, losses: Sequence[Loss] = ()
) -> tuple[list[PrintedFitValue], list[str]]:
    """Return the table's numbers, and notes on how it was read."""
    (lines, spaced), reader = lines_of(grid), _WideFitReader(glossary, folder, losses)
    if (rows := long_format_rows(lines)) is not None:
        items = [
            item for line, record in rows for item in _long_format_items(line, record, glossary)
        ]
    else:
        kinds = CellTests(
            _is_value, lambda t: key(t) in ROLES, lambda t: bool(quantity(glossary(t)))
        )
        if spaced:
            lines = reader.with_names_as_rows(lines)
        align = partial(aligned_fits, count=reader.parameter_count)
        _, blocks = blocks_of(lines, kinds, spaced=spaced, align=align)
        items = [item for block in blocks for item in reader.items(block)]
    if not items:
        raise InputError("it holds no numbers. Type the paper's numbers below the headings.")
    notes = [f"The column {excerpt(name)} holds no numbers." for name in reader.text_columns]
    if reader.has_interval_limits:
        notes.append(LIMITS_NOTE)
    return items, notes
