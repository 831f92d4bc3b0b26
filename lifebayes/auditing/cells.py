"""Printed cells, and the evidence that is gathered on each before it is judged."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from lifebayes.auditing.printed import Printed
from lifebayes.auditing.values import Value
from lifebayes.errors import InputError, excerpt


# Why an explained cell differs from the correct value, from the mildest to the most serious.
CAUSES = ("convention", "misprint", "error")


@dataclass(frozen=True)
class Finding:
    """A statement about printed cells, such as how they were computed or why they cannot be right.

    Attributes:
        name: The identifier that audit.csv stores.
        text: The statement, in full sentences.
        inferred: The values that were inferred from the printed table, because the paper's text
            does not give them.
        inputs: The printed numbers that the procedure takes as input.
        cause: One of `CAUSES`, reported for the cells that the finding explains. A `convention` is
            rounding or another accepted definition. An `error` is a procedure that is wrong, or is
            not the one that the paper states.
        fitted: How many numbers were adjusted to make the procedure agree with the printed cells.
        tried: How many alternative procedures were searched before this one was chosen.
    """

    name: str
    text: str
    inferred: str = ""
    inputs: str = ""
    cause: str = "error"
    fitted: int = 0
    tried: int = 1

    def __post_init__(self) -> None:
        if self.cause not in CAUSES:
            raise ValueError(f"the cause of {self.name} must be one of {', '.join(CAUSES)}")

    @property
    def suspected(self) -> Finding:
        return replace(
            self, name=f"suspected_{self.name}", text=f"Suspected, not shown. {self.text}"
        )


@dataclass(frozen=True)
class Explanation:
    """What a cell would be if a finding were true.

    It explains the cell only if the two agree, and if the printed `inputs` that it takes are
    recovered themselves.
    """

    finding: Finding
    value: Value
    inputs: Sequence[PrintedCell] = ()
    accepted: bool = False  # it fits the cell's whole row or column
    replay: bool = False  # made from the paper's own random numbers
    passed: bool = False  # a test of the finding's own, which stands in for agreement

    def admits(self, printed: Printed) -> bool:
        return self.passed or self.value.admits(printed)


@dataclass(frozen=True)
class Violation:
    """A bound or identity that printed cells break. `others` take part, but are less suspect.

    It is `firm` if no data and no ordinary procedure could break it.
    """

    finding: Finding
    suspects: Sequence[PrintedCell]
    others: Sequence[PrintedCell] = ()
    firm: bool = True


@dataclass(eq=False)
class PrintedCell:
    """`unpublished` says what a check would need. A `given` cell is an input, not a result."""

    labels: Mapping[str, str]
    printed: Printed
    computed: Value = field(default_factory=lambda: Value(math.nan))
    readings: list[Explanation] = field(default_factory=list)
    breaches: list[Violation] = field(default_factory=list)
    unpublished: Finding | None = None
    remark: Finding | None = None
    given: bool = False
    place: tuple[int, int] = (0, 0)  # the line and the column of a typed table

    def __getitem__(self, key: str) -> str:
        return self.labels.get(key, "")

    @property
    def missed(self) -> bool:
        """Whether there is a computed value, and it speaks against the printed one."""
        return not (math.isnan(self.computed.value) or self.computed.admits(self.printed))

    @property
    def open(self) -> bool:
        """Whether neither the computed value nor any reading gives the printed one."""
        read = any(reading.admits(self.printed) for reading in self.readings)
        return not (read or self.computed.admits(self.printed))

    def read_as(self, finding: Finding, value: Value | float, *inputs: PrintedCell) -> None:
        value = value if isinstance(value, Value) else Value(value)
        self.readings.append(Explanation(finding, value, inputs))

    def ascribe(self, finding: Finding, *inputs: PrintedCell) -> None:
        """A finding that has passed a test of its own, and that gives no value."""
        self.readings.append(Explanation(finding, Value(math.nan), inputs, passed=True))


def record_violation(
    finding: Finding,
    suspects: Sequence[PrintedCell],
    others: Sequence[PrintedCell] = (),
    *,
    firm: bool = True,
) -> None:
    for cell in (*suspects, *others):
        cell.breaches.append(Violation(finding, suspects, others, firm))


def labels_in(text: str) -> dict[str, str]:
    return dict(pair.split("=", 1) for pair in text.split(";"))


@dataclass(frozen=True)
class PrintedTable:
    """The cells of one paper. Their labels are `table`, `row`, `column`, and what those spell."""

    cells: Sequence[PrintedCell]

    @classmethod
    def of(cls, records: Sequence[Mapping[str, str]]) -> PrintedTable:
        cells = []
        for record in records:
            place = {key: record[key] for key in ("table", "row", "column")}
            printed = Printed.read(record["printed"])
            if printed is None:
                where = ", ".join(f"{key} {text}" for key, text in place.items())
                raise InputError(f"{where}: {excerpt(record['printed'])} is no number. Correct it.")
            cells.append(
                PrintedCell(place | labels_in(record["row"]) | labels_in(record["column"]), printed)
            )
        return cls(cells)

    def __iter__(self) -> Iterator[PrintedCell]:
        return iter(self.cells)

    def where(self, **labels: object) -> PrintedTable:
        """The cells with these labels; a tuple allows any of its items."""
        wanted = {
            key: set(map(str, value if isinstance(value, tuple) else (value,)))
            for key, value in labels.items()
        }
        return PrintedTable([c for c in self.cells if all(c[key] in wanted[key] for key in wanted)])

    def one(self, **labels: object) -> PrintedCell:
        (cell,) = self.where(**labels)
        return cell

    def value(self, **labels: object) -> float:
        return self.one(**labels).printed.value

    def groups(self, *keys: str) -> list[PrintedTable]:
        found: dict[tuple[str, ...], list[PrintedCell]] = {}
        for cell in self.cells:
            found.setdefault(tuple(cell[key] for key in keys), []).append(cell)
        return [PrintedTable(cells) for cells in found.values()]

    def by(self, key: str) -> dict[str, PrintedCell]:
        return {cell[key]: cell for cell in self.cells}

    def __getitem__(self, key: str) -> str:
        """A label that all these cells share."""
        (text,) = {cell[key] for cell in self.cells}
        return text
