"""Read a simulation table, and identify the result of the study that each number claims to be.

The table may be in long format, with one number in each row, or be laid out as in the paper. Each
number collects meanings from the title, the captions, its column's heading and its row's labels.
Together these must select exactly one result.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from statistics import mode

from lifebayes.auditing.parse.blocks import (
    PrintedBlock,
    blocks_of,
    fill_spans,
    first_data_row,
    lines_of,
    long_format_rows,
)
from lifebayes.auditing.parse.fixed_width import CellTests, TextLine
from lifebayes.auditing.parse.glossary import (
    LIMITS_NOTE,
    SKIP,
    Glossary,
    UnknownWords,
    is_parameter_symbol,
    key,
)
from lifebayes.auditing.parse.study_headings import (
    FAILURES,
    POWER,
    SIZE_AND_FAILURES,
    HeadingMeaning,
    UnknownWordError,
    Vocabulary,
    Word,
)
from lifebayes.auditing.printed import Printed, is_blank, numbers_in
from lifebayes.auditing.simulations import base_measure
from lifebayes.call_syntax import number_text
from lifebayes.errors import InputError, excerpt
from lifebayes.inference.methods import BAYES
from lifebayes.io.config import Config
from lifebayes.io.grid import Grid
from lifebayes.io.table_layout import TableLayout
from lifebayes.report.pivot import table_headings
from lifebayes.simulation.design import design_of
from lifebayes.simulation.measures import Row, label_texts

_UNJUDGED = "The numbers in brackets were not judged. To judge them, give --map brackets=mse."
# Matches a tuple of true values. It does not match `(0,5)`, which may have a decimal comma.
_TUPLE = re.compile(r"\(.*(\..*,|,.*\.|, )")


@dataclass(frozen=True)
class PrintedEntry:
    """One printed number, and the result of the study that it claims to be.

    `measures` lists the measures that its heading may mean. `place` is its line and column, and the
    column is negative for a number in brackets. `record` is its whole row if the table is in long
    format. `power` is the exponent of ten by which a heading or the title says it is scaled.
    `symbol` is the paper's own name for the estimand, if it has one. If the number belongs to a
    numbered case, `possible_cases` holds the results that it could be if the cases had any order.
    """

    row: Row
    measures: tuple[str, ...]
    printed: Printed
    place: tuple[int, int]
    record: Mapping[str, str] | None = None
    power: int = 0
    symbol: str = ""
    possible_cases: tuple[Row, ...] = ()


def not_a_number_error(text: str, line: int) -> InputError:
    return InputError(
        f"row {line}: {excerpt(text)} is not a number. Type its digits as printed, or leave it out."
    )


def _disambiguate(words: Sequence[Word]) -> list[HeadingMeaning]:
    """Choose one meaning for each name. An ambiguous name takes a dimension not yet fixed."""
    terms = [word[0] for word in words if len(word) == 1]
    for word in (word for word in words if len(word) > 1):
        taken = {term.dimension for term in terms if not term.weak and len(term.labels) == 1}
        terms.append(next((term for term in word if term.dimension not in taken), word[0]))
    return terms


def _decimals(text: str) -> int:
    """Return the number of decimals of the first decimal number in a cell, or 0 if it has none."""
    digits = re.search(r"\.(\d+)", text)
    return len(digits[1]) if digits else 0


def _power(terms: Sequence[HeadingMeaning]) -> int:
    return next((int(term.labels[0]) for term in terms if term.dimension == POWER), 0)


def _labels_in(layouts: Sequence[TableLayout]) -> Iterator[tuple[str, str]]:
    """Yield (printed label, meaning) for each unambiguous label in the config's own layouts."""
    meanings: dict[str, set[str]] = {}
    for layout in layouts:
        for name, levels in layout.labels.items():
            dimension, _, label = name.partition("=")
            numeric = dimension == "n" or dimension.startswith("true_")
            for text in (" ".join(levels), *levels[-1:]):
                meanings.setdefault(key(text), set()).add(name if numeric else label or name)
    return (
        (text, possible.pop()) for text, possible in meanings.items() if text and len(possible) == 1
    )


class _StudyTableReader:
    """Reads one table against the results that a config's study can give."""

    def __init__(self, config: Config, glossary: Glossary) -> None:
        combined = Glossary({**dict(_labels_in(config.layouts)), **glossary.meanings})
        with_all_measures = design_of(
            config.resolved | {"measures": [*config.design.possible_extras]}
        )
        self.vocabulary = Vocabulary(with_all_measures, combined)
        self.index = self.vocabulary.index
        self.layouts = [layout for layout in config.layouts if not layout.ranks]
        self.hints: list[HeadingMeaning] = []  # from the title and the notes
        self.unjudged = False  # whether any bracketed numbers were left out
        self.usual_decimals = 0  # the number of decimals that most of the table's numbers have
        self.unknown = UnknownWords()
        self._allowed: dict[tuple[str, tuple[str, ...]], set[int]] = {}

    def _choices(self) -> str:
        """List the config's labels, and the headings of its own layout if it has one."""
        names = "; ".join(", ".join(labels) for labels in self.vocabulary.examples().values())
        for layout in self.layouts[:1]:
            columns = layout.arrange(self.index.rows)[1]
            header = ",".join(" ".join(filter(None, h)) for h in table_headings(layout, columns))
            names += f"; its layout is {excerpt(header, 200)}"
        return f"The config has {names}."

    def _words(self, text: str, line: int, heading: str | None = None) -> list[Word]:
        """Interpret a heading, or a label under `heading`.

        An unknown text is recorded and its cells are skipped, so that reading can go on and find
        the other unknown texts.
        """
        vocabulary = self.vocabulary
        try:
            return vocabulary.words(text) if heading is None else vocabulary.labelled(heading, text)
        except UnknownWordError:
            dimension = vocabulary.dimension(heading or "") or ""
            name = dimension.replace("true_", "true ")
            if known := vocabulary.labels.get(dimension):
                problem = f"unknown {name} of this study {excerpt(text)}."
                self.unknown.add(text, line, problem, f"Its {name} may be {', '.join(known)}.")
            else:
                problem = f"{excerpt(text)} names nothing in the config."
                self.unknown.add(text, line, problem, self._choices())
            return [(HeadingMeaning(SKIP, ()),)]

    def _allowed_results(self, term: HeadingMeaning) -> set[int]:
        """Return the indices of the study's results that a meaning allows."""
        if (term.dimension, term.labels) not in self._allowed:
            if term.dimension == "truth":
                truths = (number_text(row.truth) for row in self.index.rows)
                allowed = {k for k, truth in enumerate(truths) if truth in term.labels}
            else:
                labels = (
                    map(base_measure, term.labels) if term.dimension == "measure" else term.labels
                )
                places = self.index.places[term.dimension]
                allowed = set().union(*(places.get(text, ()) for text in labels))
            self._allowed[term.dimension, term.labels] = allowed
        return self._allowed[term.dimension, term.labels]

    def _selected(self, terms: Sequence[HeadingMeaning]) -> tuple[set[int], tuple[str, ...]]:
        """Return the indices of the results that all the meanings allow, and the measures named."""
        measures: tuple[str, ...] = ()
        required: list[set[int]] = []
        preferred: list[set[int]] = []
        for term in sorted(terms, key=lambda term: term.weak):
            if term.dimension == "measure":
                if measures and term.weak:
                    continue
                measures, term = term.labels, replace(term, labels=term.labels[:1])
            (preferred if term.weak else required).append(self._allowed_results(term))
        # Starting from the smallest set keeps the work for one cell from growing with the table.
        required.sort(key=len)
        selected = set.intersection(*required) if required else set(range(len(self.index.rows)))
        for allowed in preferred:
            selected = (selected & allowed) or selected
        return selected, measures

    @staticmethod
    def _applicable(terms: Sequence[HeadingMeaning]) -> list[HeadingMeaning]:
        """Return the meanings that take part in selecting a result."""
        ignored = {POWER}
        if any(
            t.dimension == "method" and not t.weak and {*BAYES}.isdisjoint(t.labels) for t in terms
        ):
            # A classical method has no prior or loss, even under a heading that names one.
            ignored |= {"prior", "loss"}
        return [term for term in terms if term.dimension not in ignored]

    def find(
        self, terms: Sequence[HeadingMeaning], line: int, layouts: Sequence[TableLayout] = ()
    ) -> tuple[Row, tuple[str, ...], TableLayout | None]:
        """Return the one result that the meanings select, and the measures it may be.

        If several results remain, the config's `layouts` may decide. The third item returned is the
        layout that holds the result, or None.
        """
        selected, measures = self._selected(self._applicable(terms))
        rows = [self.index.rows[k] for k in sorted(selected)]
        selections = [(layout.select(rows), layout) for layout in layouts]
        chosen = [(selected[0], layout) for selected, layout in selections if len(selected) == 1]
        if not rows:
            raise InputError(
                f"row {line}: the study has no such result. Check the row against the config."
            )
        if len(rows) > 1 and not chosen:
            ambiguous = [
                d for d in self.index.places if len({label_texts(row)[d] for row in rows}) > 1
            ]
            raise InputError(
                f"row {line}: several results fit. Add a value for {', '.join(ambiguous)}."
            )
        row, holder = chosen[0] if chosen else (rows[0], None)
        return row, measures or (row.measure,), holder

    def _possible_cases(self, terms: Sequence[HeadingMeaning]) -> tuple[Row, ...]:
        """Return the results that the meanings allow without the assumed order of the cases."""
        if not any(term.assumed for term in terms):
            return ()
        selected, _ = self._selected([t for t in self._applicable(terms) if not t.assumed])
        return tuple(self.index.rows[k] for k in sorted(selected))

    def read_long_row(self, line: int, record: Mapping[str, str]) -> Iterator[PrintedEntry]:
        """Read one row of a table in long format. Unknown columns are only copied to the output."""
        words = []
        for heading, text in record.items():
            if text and self.vocabulary.dimension(heading) not in (None, "truth"):
                words += self._words(text, line, heading)
        terms = _disambiguate(words)
        if not self.unknown and all(term.dimension != SKIP for term in terms):
            text = next(text for heading, text in record.items() if key(heading) == "printed")
            row, measures, _ = self.find(terms, line)
            printed, _ = numbers_in(text) or (None, None)
            if printed is None:
                raise not_a_number_error(text, line)
            entry = PrintedEntry(row, measures, printed, (line, 0), record, _power(terms))
            yield replace(entry, possible_cases=self._possible_cases(terms))

    def is_value(self, text: str) -> bool:
        """Return whether a cell is a printed result, and not a sample size or a true value."""
        if re.fullmatch(r"-?\d+\.\d+", text) and _decimals(text) < self.usual_decimals:
            text = number_text(float(text))  # A true value of 2 may be printed as 2.0.
        return (
            any(numbers_in(text) or ())
            and not self.vocabulary.is_label(text)
            and not _TUPLE.match(text)
        )

    def _holds_labels(self, heading: tuple[str, ...], cells: Sequence[str]) -> bool:
        """Return whether a column holds row labels, and not results."""
        cells = [cell for cell in cells if not is_blank(cell)]
        dimension = self.vocabulary.dimension(heading[-1]) if heading else None
        numbers = [pair[0] for pair in map(numbers_in, cells) if pair and pair[0]]
        if dimension and dimension.startswith("true_"):  # its true values, or estimates of it
            truths = self.vocabulary.labels[dimension]
            return len(heading) == 1 and all(number_text(n.value) in truths for n in numbers)
        if dimension in ("n", "truth", SIZE_AND_FAILURES) or (not numbers and bool(cells)):
            return True
        if dimension in (FAILURES, "sampling", "any") and all(map(str.isdigit, cells)):
            return True
        with suppress(UnknownWordError):
            if any(self.vocabulary.words(level) for level in heading):
                return False
        with suppress(UnknownWordError):
            return all(self.vocabulary.labelled("".join(heading[-1:]), cell) for cell in cells)
        return False

    def _bracketed_measure(
        self, terms: Sequence[HeadingMeaning], line: int
    ) -> HeadingMeaning | None:
        """Return what the headings, or else the user's `brackets=`, say that brackets hold."""
        for term in terms:
            if term.dimension == "measure" and term.bracketed:
                return term
        meaning = self.vocabulary.glossary("brackets")
        if meaning == "brackets":
            return None
        return next(iter(_disambiguate(self._words(meaning, line))), None)

    def _cell(
        self, words: Sequence[Word], text: str, place: tuple[int, int]
    ) -> Iterator[PrintedEntry]:
        """Yield the entries of one cell: its main number, and any number in brackets."""
        terms, line = _disambiguate(words), place[0]
        if self.unknown or is_blank(text) or any(term.dimension == SKIP for term in terms):
            return
        pair = numbers_in(text)
        if pair is None:
            raise not_a_number_error(text, line)
        main, bracketed = pair
        terms += self.hints
        second = self._bracketed_measure(terms, line)
        n_measures = sum(term.dimension == "measure" for term in terms)
        if second in terms and (bracketed or n_measures > 1):
            # That measure is not the main number's, which is by default the mean estimate.
            terms = [term for term in terms if term != second]
            terms.append(HeadingMeaning("measure", ("mean",), weak=True))
        row, measures, layout = self.find(terms, line, self.layouts)
        entry = partial(
            PrintedEntry, power=_power(terms), possible_cases=self._possible_cases(terms)
        )
        if main:
            yield entry(row, measures, main, place)
        if not bracketed:
            return
        if second is None and layout and layout.brackets and layout.brackets != "mcse":
            second = HeadingMeaning("measure", (layout.brackets,))
        if second is None or second.dimension == SKIP:
            self.unjudged = True
            return
        same_result = [
            HeadingMeaning(dimension, (label,), weak=dimension == "interval")
            for dimension, label in label_texts(row).items()
            if dimension != "measure"
        ]
        row, measures, _ = self.find([*same_result, replace(second, weak=False)], line)
        yield entry(row, measures, bracketed, (line, -place[1]))

    def _define_symbols(self, block: PrintedBlock) -> None:
        """Match the paper's symbols to parameters, if a column beside them has the true values."""
        columns = {
            self.vocabulary.dimension("".join(heading[-1:])): block.column(k)
            for k, heading in enumerate(block.headings)
        }
        for symbol, truth in zip(columns.get("target", ()), columns.get("truth", ()), strict=False):
            if is_parameter_symbol(symbol) and not self.vocabulary.is_name(symbol):
                with suppress(UnknownWordError):
                    self.vocabulary.words(f"{symbol}={truth}")

    def read_block(self, block: PrintedBlock, captions: Sequence[Word]) -> Iterator[PrintedEntry]:
        """Yield the entries of one block. A column of labels applies to the columns after it."""
        self._define_symbols(block)
        # A later column of labels replaces an earlier one with the same heading.
        stubs: dict[tuple[str, ...], list[list[Word]]] = {}
        for k, heading in enumerate(block.headings):
            name, cells = "".join(heading[-1:]), block.column(k)
            if all(map(is_blank, cells)):
                continue
            is_skipped = SKIP in map(self.vocabulary.glossary, heading)
            if not is_skipped and self._holds_labels(heading, cells):
                labels = stubs[heading or (str(k),)] = []
                for row, text in zip(block.rows, fill_spans(cells), strict=True):
                    labels.append(self._words(text, row.number, name))
                continue
            above = [word for level in heading for word in self._words(level, block.head)]
            for i, row in enumerate(block.rows):
                cell_words = [*above, *(word for labels in stubs.values() for word in labels[i])]
                yield from self._cell([*captions, *cell_words], cells[i], (row.number, k + 1))

    def _dimension_of(self, label: str) -> str:
        """Return the dimension of a row label such as `20` or `MLE`, or "" if it is not clear."""
        if "=" not in label and self.vocabulary.is_name(label):
            dimensions = {term.dimension for word in self.vocabulary.words(label) for term in word}
            if len(dimensions) == 1:
                return dimensions.pop()
        return ""

    def _belongs_under(self, label: str, heading: str) -> bool:
        dimension = self.vocabulary.dimension(heading) or ""
        is_listed = label in self.vocabulary.labels.get(dimension, ())
        is_symbol = dimension == "target" and is_parameter_symbol(label)
        return is_listed or is_symbol or self._dimension_of(label) == dimension

    def _with_centred_labels_joined(self, lines: Sequence[TextLine]) -> list[TextLine]:
        """Join a label to the row above it, if it was centred beside an even number of rows.

        Text from a PDF has such a label on a line of its own. It is not a caption for the rows
        below, because then the first row would have had one too.
        """
        first = first_data_row(lines, self.is_value)
        joined = list(lines[: first + 1])
        above = [cell for line in joined for cell in line.cells]
        given = {"", *map(self._dimension_of, above)}
        given |= {self.vocabulary.dimension(c.partition("=")[0]) or "" for c in above if "=" in c}
        for line in lines[first + 1 :]:
            if given.isdisjoint(map(self._dimension_of, line.cells)):
                joined[-1] = TextLine(joined[-1].number, line.cells + joined[-1].cells)
            else:
                joined.append(line)
        return joined

    def table(self, grid: Grid) -> Iterator[PrintedEntry]:
        lines, spaced = lines_of(grid)
        if (rows := long_format_rows(lines)) is not None:
            yield from (
                entry for line, record in rows for entry in self.read_long_row(line, record)
            )
            return
        decimals = [_decimals(cell) for line in lines for cell in line.cells]
        self.usual_decimals = mode([count for count in decimals if count] or [0])
        stub = self.vocabulary.dimension
        kinds = CellTests(
            self.is_value,
            lambda text: not (stub(text) or "true_").startswith("true_"),
            self.vocabulary.is_name,
            self._belongs_under,
        )
        if spaced:
            lines = self._with_centred_labels_joined(lines)
        prose, blocks = blocks_of(lines, kinds, spaced=spaced)
        self.hints = self.vocabulary.hints(prose)
        captions: dict[str, list[Word]] = {}  # each holds until the next one of its dimension
        for block in blocks:
            for line, cells in block.captions:
                words = self._words(", ".join(dict.fromkeys(filter(None, cells))), line)
                captions.pop(SKIP, None)
                for dimension in {word[0].dimension for word in words}:
                    captions[dimension] = [w for w in words if w[0].dimension == dimension]
            yield from self.read_block(
                block, [word for caption in captions.values() for word in caption]
            )


def read_entries(
    grid: Grid, config: Config, glossary: Glossary
) -> tuple[list[PrintedEntry], list[str]]:
    """Return the table's numbers, and notes on how it was read."""
    reader = _StudyTableReader(config, glossary)
    entries = list(reader.table(grid))
    reader.unknown.raise_if_any()
    if labels := reader.vocabulary.cases.in_doubt():
        raise InputError(
            f"it numbers only some of the config's cases ({', '.join(labels)}), so they cannot be "
            "matched by their order. Leave the others out of the config, or define each, as in "
            "--map 'I=shape=1.5, scale=2'."
        )
    if not entries:
        raise InputError("it holds no numbers. Type the paper's numbers below the headings.")
    symbols = reader.vocabulary.symbols.items()
    notes = [f"We read {symbol} as {name}, by its true value." for symbol, name in symbols]
    meanings = {**glossary.meanings, **reader.vocabulary.symbols}
    symbol_of = {name: word for word, name in meanings.items() if is_parameter_symbol(word)}
    entries = [replace(e, symbol=symbol_of.get(e.row.estimator_key.target, "")) for e in entries]
    notes += reader.vocabulary.cases.notes()
    if reader.unjudged:
        notes.append(_UNJUDGED)
    if reader.vocabulary.has_interval_limits:
        notes.append(LIMITS_NOTE)
    return entries, notes
