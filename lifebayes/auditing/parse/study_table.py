"""Read a simulation table: a cell to a row, or laid out as the paper has it."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

from lifebayes.auditing.parse.blocks import PrintedBlock, blocks_of, lines_of, records, spread
from lifebayes.auditing.parse.fixed_width import Kinds
from lifebayes.auditing.parse.glossary import LIMITS, SKIP, Glossary, is_letter, key, remedy
from lifebayes.auditing.parse.study_headings import (
    POWER,
    HeadingMeaning,
    UnknownWordError,
    Vocabulary,
    Word,
)
from lifebayes.auditing.printed import Printed, is_blank, numbers_in
from lifebayes.auditing.simulations import behind
from lifebayes.call_syntax import number_text
from lifebayes.errors import InputError, excerpt, unknown_name_error
from lifebayes.inference.methods import BAYES
from lifebayes.io.config import Config
from lifebayes.io.grid import Grid
from lifebayes.report.grid import headings
from lifebayes.report.pivot import TableLayout, texts
from lifebayes.simulation.design import design_of
from lifebayes.simulation.measures import Row

_UNJUDGED = "The numbers in brackets were not judged. To have them, give --map brackets=mse."
_TUPLE = re.compile(r"\(.*(\..*,|,.*\.|, )")  # of true values; (0,5) has a decimal comma


@dataclass(frozen=True)
class PrintedEntry:
    """`senses` are the measures that its heading may mean. `typed` is a row with one cell in it.

    `power` is that of a ten by which the heading or the title says that numbers are scaled.
    """

    row: Row
    senses: tuple[str, ...]
    printed: Printed
    place: tuple[int, int]
    typed: Mapping[str, str] | None = None
    power: int = 0


def no_number(text: str, line: int) -> InputError:
    return InputError(
        f"row {line}: {excerpt(text)} is no number. Type its digits as printed, or leave it out."
    )


def _settled(words: Sequence[Word]) -> list[HeadingMeaning]:
    """A word with several meanings takes one in a dimension that the others leave free."""
    terms = [word[0] for word in words if len(word) == 1]
    for word in (word for word in words if len(word) > 1):
        taken = {term.dimension for term in terms if not term.weak and len(term.labels) == 1}
        terms.append(next((term for term in word if term.dimension not in taken), word[0]))
    return terms


def _power(terms: Sequence[HeadingMeaning]) -> int:
    return next((int(term.labels[0]) for term in terms if term.dimension == POWER), 0)


def _labels_in(layouts: Sequence[TableLayout]) -> Iterator[tuple[str, str]]:
    """What the config's own words for a table stand for, unless one has several meanings."""
    meanings: dict[str, set[str]] = {}
    for layout in layouts:
        for name, levels in layout.labels.items():
            dimension, _, label = name.partition("=")
            numeric = dimension == "n" or dimension.startswith("true_")
            for text in (" ".join(levels), *levels[-1:]):
                meanings.setdefault(key(text), set()).add(name if numeric else label or name)
    return ((text, own.pop()) for text, own in meanings.items() if text and len(own) == 1)


class _StudyTableReader:
    def __init__(self, config: Config, glossary: Glossary) -> None:
        own = Glossary({**dict(_labels_in(config.layouts)), **glossary.meanings})
        fullest = design_of(config.resolved | {"measures": [*config.design.possible_extras]})
        self.vocabulary = Vocabulary(fullest, own)
        self.index = self.vocabulary.index
        self.layouts = [layout for layout in config.layouts if not layout.ranks]
        self.hints: list[HeadingMeaning] = []  # from the title and the notes
        self.unjudged = False

    @contextmanager
    def at(self, line: int, heading: str = "") -> Iterator[None]:
        """Turn an unknown word into a message that says how to map it."""
        try:
            yield
        except UnknownWordError as error:
            text, dimension = str(error), self.vocabulary.dimension(heading) or ""
            if known := self.vocabulary.labels.get(dimension):
                cause = unknown_name_error(f"{dimension} of this study", text, known)
                more = "" if text[0].isdigit() else f" {remedy(text, known[0])}."
                raise InputError(f"row {line}: {cause}{more}") from None
            example = self.vocabulary.labels["target"][0] if is_letter(text) else "mse"
            names = "; ".join(", ".join(own) for own in self.vocabulary.examples().values())
            usual = [
                ",".join(" ".join(filter(None, h)) for h in headings(one, across))
                for one in self.layouts[:1]
                for across in [one.arranged(self.index.rows)[1]]
            ]
            raise InputError(
                f"row {line}: {excerpt(text)} names nothing in the config. "
                f"{remedy(text, example)}. The config has {names}"
                + "".join(f"; its layout is {excerpt(one, 200)}" for one in usual)
                + "."
            ) from None

    def _places(self, term: HeadingMeaning) -> set[int]:
        if term.dimension == "truth":
            truths = (number_text(row.truth) for row in self.index.rows)
            return {k for k, truth in enumerate(truths) if truth in term.labels}
        labels = map(behind, term.labels) if term.dimension == "measure" else term.labels
        return set().union(*(self.index.places[term.dimension].get(text, ()) for text in labels))

    def find(
        self, terms: Sequence[HeadingMeaning], line: int, layouts: Sequence[TableLayout] = ()
    ) -> tuple[Row, tuple[str, ...], TableLayout | None]:
        """The one result that the terms name, its senses, and the config's layout that holds it."""
        terms = [term for term in terms if term.dimension != POWER]
        if any(
            t.dimension == "method" and not t.weak and {*BAYES}.isdisjoint(t.labels) for t in terms
        ):
            terms = [term for term in terms if term.dimension not in ("prior", "loss")]
        found = set(range(len(self.index.rows)))
        senses: tuple[str, ...] = ()
        for term in sorted(terms, key=lambda term: term.weak):
            if term.dimension == "measure":
                if senses and term.weak:
                    continue
                senses, term = term.labels, replace(term, labels=term.labels[:1])
            fitting = found & self._places(term)
            found = fitting if fitting or not term.weak else found
        rows = [self.index.rows[k] for k in sorted(found)]
        chosen = [(own[0], one) for one in layouts if len(own := one.chosen(rows)) == 1]
        if not rows:
            raise InputError(
                f"row {line}: the study has no such result. Check the row against the config."
            )
        if len(rows) > 1 and not chosen:
            open_ = [d for d in self.index.places if len({texts(row)[d] for row in rows}) > 1]
            raise InputError(
                f"row {line}: several results fit. Add a value for {', '.join(open_)}."
            )
        row, layout = chosen[0] if chosen else (rows[0], None)
        return row, senses or (row.measure,), layout

    def long(self, line: int, typed: Mapping[str, str]) -> Iterator[PrintedEntry]:
        """Columns that identify nothing, such as a note, are carried along."""
        words = []
        for heading, text in typed.items():
            if text and self.vocabulary.dimension(heading) not in (None, "truth"):
                with self.at(line, heading):
                    words += self.vocabulary.labelled(heading, text)
        terms = _settled(words)
        if all(term.dimension != SKIP for term in terms):
            text = next(text for heading, text in typed.items() if key(heading) == "printed")
            row, senses, _ = self.find(terms, line)
            printed, _ = numbers_in(text) or (None, None)
            if printed is None:
                raise no_number(text, line)
            yield PrintedEntry(row, senses, printed, (line, 0), typed, _power(terms))

    def is_value(self, text: str) -> bool:
        return (
            any(numbers_in(text) or ())
            and not self.vocabulary.is_label(text)
            and not _TUPLE.match(text)
        )

    def _holds_labels(self, heading: tuple[str, ...], cells: Sequence[str]) -> bool:
        cells = [cell for cell in cells if not is_blank(cell)]
        dimension = self.vocabulary.dimension(heading[-1]) if heading else None
        numbers = [pair[0] for cell in cells if (pair := numbers_in(cell)) and pair[0]]
        if dimension and dimension.startswith("true_"):  # its true values, or estimates of it
            truths = self.vocabulary.labels[dimension]
            return len(heading) == 1 and all(number_text(n.value) in truths for n in numbers)
        if dimension in ("n", "truth") or (not numbers and bool(cells)):
            return True
        with suppress(UnknownWordError):
            if any(self.vocabulary.words(level) for level in heading):
                return False
        with suppress(UnknownWordError):
            return all(self.vocabulary.labelled("".join(heading[-1:]), cell) for cell in cells)
        return False

    def _cell(
        self, words: Sequence[Word], text: str, place: tuple[int, int]
    ) -> Iterator[PrintedEntry]:
        terms, line = _settled(words), place[0]
        if is_blank(text) or any(term.dimension == SKIP for term in terms):
            return
        if (pair := numbers_in(text)) is None:
            raise no_number(text, line)
        terms += self.hints
        measures = [term for term in terms if term.dimension == "measure"]
        second = next((term for term in measures if term.bracketed), None)
        if second is None and (told := self.vocabulary.glossary("brackets")) != "brackets":
            with self.at(line):
                second = next(iter(_settled(self.vocabulary.words(told))), None)
        if second in terms and (pair[1] or len(measures) > 1):
            terms = [term for term in terms if term != second]
            terms += [HeadingMeaning("measure", ("mean",), weak=True)]
        row, senses, layout = self.find(terms, line, self.layouts)
        if pair[0]:
            yield PrintedEntry(row, senses, pair[0], place, power=_power(terms))
        if second is None and layout and layout.brackets:
            skipped = layout.brackets == "mcse"
            second = (
                HeadingMeaning(SKIP, ())
                if skipped
                else HeadingMeaning("measure", (layout.brackets,))
            )
        if pair[1] and (second is None or second.dimension == SKIP):
            self.unjudged = True
        elif pair[1] and second:
            same = [
                HeadingMeaning(d, (t,), d == "interval")
                for d, t in texts(row).items()
                if d != "measure"
            ]
            row, senses, _ = self.find([*same, replace(second, weak=False)], line)
            yield PrintedEntry(row, senses, pair[1], (line, -place[1]), power=_power(terms))

    def laid_out(self, block: PrintedBlock, captions: Sequence[Word]) -> Iterator[PrintedEntry]:
        stubs: dict[tuple[str, ...], list[list[Word]]] = {}  # a later one replaces its namesake
        for k, heading in enumerate(block.headings):
            name, cells = "".join(heading[-1:]), block.column(k)
            if all(map(is_blank, cells)):
                continue
            if SKIP not in map(self.vocabulary.glossary, heading) and self._holds_labels(
                heading, cells
            ):
                labels = stubs[heading or (str(k),)] = []
                for row, text in zip(block.rows, spread(cells), strict=True):
                    with self.at(row.number, name):
                        labels.append(self.vocabulary.labelled(name, text))
                continue
            with self.at(block.head):
                above = [word for level in heading for word in self.vocabulary.words(level)]
            for i, row in enumerate(block.rows):
                own = [*above, *(word for labels in stubs.values() for word in labels[i])]
                yield from self._cell([*captions, *own], cells[i], (row.number, k + 1))

    def table(self, grid: Grid) -> Iterator[PrintedEntry]:
        lines, spaced = lines_of(grid)
        if (rows := records(lines)) is not None:
            yield from (entry for line, typed in rows for entry in self.long(line, typed))
            return
        stub = self.vocabulary.dimension
        kinds = Kinds(
            self.is_value,
            lambda text: not (stub(text) or "true_").startswith("true_"),
            self.vocabulary.is_name,
        )
        prose, blocks = blocks_of(lines, kinds, spaced=spaced)
        self.hints = self.vocabulary.hints(prose)
        captions: dict[str, list[Word]] = {}  # by dimension, until another takes its place
        for block in blocks:
            for line, cells in block.captions:
                with self.at(line):
                    words = self.vocabulary.words(", ".join(dict.fromkeys(filter(None, cells))))
                captions.pop(SKIP, None)
                for dimension in {word[0].dimension for word in words}:
                    captions[dimension] = [w for w in words if w[0].dimension == dimension]
            yield from self.laid_out(block, [word for own in captions.values() for word in own])


def read_entries(
    grid: Grid, config: Config, glossary: Glossary
) -> tuple[list[PrintedEntry], list[str]]:
    """The table's numbers, and notes on how it was read."""
    reader = _StudyTableReader(config, glossary)
    if not (entries := list(reader.table(grid))):
        raise InputError("it holds no numbers. Type the paper's in below the headings.")
    symbols = reader.vocabulary.symbols.items()
    notes = [f"We read {symbol} as {name}, by its true value." for symbol, name in symbols]
    return entries, notes + [_UNJUDGED] * reader.unjudged + [LIMITS] * reader.vocabulary.limits
