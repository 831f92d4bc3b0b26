"""Read a table of fits: a cell to a row, a model to a row, or a model to a column."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from lifebayes.auditing.parse import fit_headings
from lifebayes.auditing.parse.blocks import PrintedBlock, blocks_of, lines_of, records, spread
from lifebayes.auditing.parse.fit_headings import ERROR, ESTIMATE, ROLES, quantity
from lifebayes.auditing.parse.fixed_width import Kinds, TextLine
from lifebayes.auditing.parse.glossary import LIMITS, SKIP, Glossary, is_limit, is_rank, key
from lifebayes.auditing.parse.study_table import no_number
from lifebayes.auditing.printed import Printed, is_blank, numbers_in
from lifebayes.errors import InputError, excerpt
from lifebayes.io.grid import Grid

_NAMED = re.compile(r"([^\s=,;]+)\s*=\s*(.+?)(?=[\s,;]+[^\s=,;]+\s*=|[\s,;]*$)")
_BRACKETED = re.compile(r"(.*?)\s*\(([^()]*)\)")
_INTERVAL = re.compile(r"(\d\d%)?(a?ci|confidenceinterval)s?(\(\d\d%\))?")
_TESTS = ("ks", "ad", "cvm", "ad_star", "cvm_star")


@dataclass(frozen=True)
class Item:
    """`name` is a statistic or a parameter as it was typed; `error` makes it a standard error.

    A parameter without a name is called by its position, as in `parameter 2`.
    """

    distribution: str
    method: str
    name: str
    error: bool
    printed: Printed
    place: tuple[int, int]
    typed: Mapping[str, str] | None = None


def _named(text: str) -> tuple[str, bool]:
    """`se(shape)` is the error of the shape. Of `KS (p-value)` the bracket tells nothing new."""
    if quantity(text) is None and (parts := _BRACKETED.fullmatch(text)):
        if quantity(parts[1]) == ERROR:
            return parts[2], True
        if quantity(parts[2]) in (ERROR, "p_value"):
            return parts[1], False
    if quantity(text) is None and (parts := re.fullmatch(r"se[ _](.+)|(.+)[ _]se", text, re.I)):
        return parts[1] or parts[2], True
    return text, False


def _long(line: int, typed: Mapping[str, str], glossary: Glossary) -> Iterator[Item]:
    own = {ROLES.get(key(glossary(word)), key(word)): text for word, text in typed.items()}
    name = own.get("quantity", own.get("parameter"))
    if name is None or "distribution" not in own:
        raise InputError(
            "a table of fits with a column printed needs distribution and quantity too."
        )
    if SKIP not in map(glossary, own.values()):
        printed, _ = numbers_in(own["printed"]) or (None, None)
        if printed is None:
            raise no_number(own["printed"], line)
        named = _named(glossary(name))
        yield Item(own["distribution"], own.get("method", ""), *named, printed, (line, 0), typed)


def _is_value(text: str) -> bool:
    return any(any(numbers_in(part) or ()) for _, part in _NAMED.findall(text) or [("", text)])


class _Wide:
    def __init__(self, glossary: Glossary, folder: Path) -> None:
        self.glossary, self.folder = glossary, folder
        self.limits = False  # whether the table has the ends of intervals
        self.context = {
            role: glossary.meanings.get(role, "") for role in ("distribution", "method")
        }

    def role_of(self, texts: Sequence[str]) -> str | None:
        """Whether these all name distributions, or all name methods."""
        readers = {
            "distribution": lambda t: fit_headings.model(t, self.folder),
            "method": fit_headings.method,
        }
        texts = [own for text in texts if text and (own := self.glossary(text)) != SKIP]
        for role, read in readers.items():
            with suppress(InputError):
                if list(map(read, texts)):
                    return role
        return None

    def upright(self, block: PrintedBlock) -> PrintedBlock:
        """With a model to a row."""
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

    def _stubs(self, block: PrintedBlock) -> dict[str, int]:
        stubs: dict[str, int] = {}
        for k, heading in enumerate(block.headings):
            cells = block.column(k)
            if not any(map(_is_value, cells)) and not all(map(is_blank, cells)):
                stated = next(
                    filter(None, (ROLES.get(key(self.glossary(h))) for h in heading[::-1])), None
                )
                if role := stated or self.role_of(cells) or (None if k else "distribution"):
                    stubs["parameter" if role == "quantity" else role] = k
        return stubs

    def _meaning(self, heading: tuple[str, ...]) -> tuple[str, bool]:
        """The innermost level that names something, and whether any says `standard error`."""
        levels = [_named(self.glossary(text)) for text in heading]
        limits = any(is_limit(name) or _INTERVAL.fullmatch(key(name)) for name, _ in levels)
        self.limits |= limits
        if limits or any(is_rank(name) for name, _ in levels):
            return SKIP, False
        error = any(flag or quantity(name) == ERROR for name, flag in levels)
        names = [
            n for n, _ in levels if quantity(n) not in (ESTIMATE, ERROR) and key(n) not in ROLES
        ]
        return "".join(names[-1:]), error

    def items(self, block: PrintedBlock) -> Iterator[Item]:
        for line, cells in block.captions:
            text = " ".join(dict.fromkeys(filter(None, cells)))
            if (role := self.role_of([text])) is None:
                raise InputError(
                    f"row {line}: {excerpt(text)} names no distribution or method. Keep the rows "
                    "of one data set, without their caption."
                )
            self.context[role] = text
        stubs = self._stubs(block := self.upright(block))
        if "distribution" not in stubs and not self.context["distribution"]:
            raise InputError(
                f"row {block.head}: no column names the distributions. Add one, or give "
                "--map distribution=weibull."
            )
        labels = {role: spread(block.column(k)) for role, k in stubs.items()}
        meanings = {
            k: self._meaning(h) for k, h in enumerate(block.headings) if k not in stubs.values()
        }
        named = [quantity(name) for name, _ in meanings.values()]
        single = named.count("p_value") == 1 and "ks" in named
        nameless: dict[tuple[str, str], int] = {}
        for i, row in enumerate(block.rows):
            own = self.context | {role: texts[i] for role, texts in labels.items()}
            fit, last = (own["distribution"], own["method"]), own.get("parameter", "")
            if SKIP in map(self.glossary, own.values()):
                continue
            for k, (heading, error) in meanings.items():
                if heading == SKIP or is_blank(text := row.cells[k]):
                    continue
                for name, part in _NAMED.findall(text) or [(heading, text)]:
                    if (pair := numbers_in(part)) is None:
                        raise no_number(part, row.number)
                    if not name and (error or "parameter" in own):
                        name = last if error else own["parameter"]
                    elif not name:
                        nameless[fit] = nameless.get(fit, 0) + 1
                        name = f"parameter {nameless[fit]}"
                    test = quantity(last) if quantity(name) == "p_value" and not single else None
                    name = _p_value_of(test) if test in _TESTS else name
                    place, last = (row.number, k + 1), name
                    if pair[0]:
                        yield Item(*fit, name, error, pair[0], place)
                    if pair[1] and (test := quantity(name)) in _TESTS:
                        yield Item(*fit, _p_value_of(test), False, pair[1], place)
                    elif pair[1]:
                        yield Item(*fit, name, True, pair[1], place)


def _p_value_of(test: str | None) -> str:
    return "p_value" if test == "ks" else f"p_value({test})"


def read_items(grid: Grid, glossary: Glossary, folder: Path) -> tuple[list[Item], list[str]]:
    """The table's numbers, and notes on how it was read."""
    (lines, spaced), reader = lines_of(grid), _Wide(glossary, folder)
    if (rows := records(lines)) is not None:
        items = [item for line, typed in rows for item in _long(line, typed, glossary)]
    else:
        kinds = Kinds(_is_value, lambda t: key(t) in ROLES, lambda t: bool(quantity(glossary(t))))
        _, blocks = blocks_of(lines, kinds, spaced=spaced)
        items = [item for block in blocks for item in reader.items(block)]
    if not items:
        raise InputError("it holds no numbers. Type the paper's in below the headings.")
    return items, [LIMITS] * reader.limits
