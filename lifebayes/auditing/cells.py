"""The cells of a printed table, and the evidence that is gathered on each before it is judged."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from lifebayes.auditing.printed import Printed
from lifebayes.auditing.values import Value
from lifebayes.errors import InputError, excerpt

# Why an explained cell differs from the correct value, from the mildest to the most serious.
CAUSES = ("convention", "misprint", "error")
# The beginning of the text of a finding for which the evidence is not sufficient.
SUSPECTED = "The following cause is suspected, but not established. "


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

    def as_suspected(self) -> Finding:
        """Return the same finding, labelled as one for which the evidence is not sufficient."""
        return replace(self, name=f"suspected_{self.name}", text=SUSPECTED + self.text)


@dataclass(frozen=True)
class Explanation:
    """The value that a cell would have if a finding were true.

    It explains the cell only if it agrees with the printed number, and if the printed cells that
    it takes as `inputs` are reproduced themselves.

    Attributes:
        accepted: The finding fits the cell's whole row or column better than chance allows.
        replay: The value was computed from the paper's own random numbers.
        passed: The finding gives no value, but has passed a test of its own. That test takes the
            place of agreement with the printed number.
        relabels: The finding says that the cell holds another result than its heading names. Once
            that is accepted, it applies even to a cell that is also near the correct value.
    """

    finding: Finding
    value: Value
    inputs: Sequence[PrintedCell] = ()
    accepted: bool = False
    replay: bool = False
    passed: bool = False
    relabels: bool = False

    def admits(self, printed: Printed) -> bool:
        """Whether the printed number is compatible with this explanation."""
        return self.passed or self.value.admits(printed)


@dataclass(frozen=True)
class Violation:
    """A bound or an identity that some printed cells violate.

    Attributes:
        suspects: The cells that are most likely to be wrong.
        others: Cells that enter the bound or identity too, but are less likely to be wrong.
        firm: No data and no ordinary procedure could give the violation. It is False where an
            approximation could, for example.
        implied: The value, or the bound on it, that follows for the first of the suspects.
        bound: "at least" or "at most" if `implied` is a bound, and otherwise empty.
    """

    finding: Finding
    suspects: Sequence[PrintedCell]
    others: Sequence[PrintedCell] = ()
    firm: bool = True
    implied: float = math.nan
    bound: str = ""


class SeriesPosition(NamedTuple):
    """The place of a simulated cell in its series, which is one result at several sample sizes.

    Attributes:
        kind: The kind of measure. Measures of one kind, such as the mean and the bias, carry
            nearly the same information.
        target: The quantity that is estimated.
        series: Identifies the series among those of this kind and target.
        n: The sample size.
        limit: The number that the result approaches, such as the true value for a mean estimate.
    """

    kind: str
    target: str
    series: Hashable
    n: int
    limit: float


@dataclass(eq=False)
class PrintedCell:
    """One printed number, with the evidence on it.

    Attributes:
        labels: What the number is, such as {"n": "25", "method": "mle", "measure": "mse"}.
        computed: The value by the correct method, which is NaN if there is none.
        explanations: The values that the cell would have under other procedures.
        violations: The bounds and identities that it breaks, alone or with other cells.
        unpublished: Why the cell cannot be checked, for example because the data were not
            published.
        remark: The finding to report if the cell is neither reproduced nor impossible.
        given: The number is an input of our calculation, so agreement with it is no evidence.
        place: The line and the column of the cell in a table that a user supplied.
        position: For a cell of a simulation table, its place in its series.
        symbol: The paper's own name for the parameter that the cell concerns, if it has one.
        estimator: The paper's own name for the estimator, in a table of fits.
        heading: The paper's own name for a statistic or a property, such as K-S or Median.
    """

    labels: Mapping[str, str]
    printed: Printed
    computed: Value = field(default_factory=lambda: Value(math.nan))
    explanations: list[Explanation] = field(default_factory=list)
    violations: list[Violation] = field(default_factory=list)
    unpublished: Finding | None = None
    remark: Finding | None = None
    given: bool = False
    place: tuple[int, int] = (0, 0)
    position: SeriesPosition | None = None
    symbol: str = ""
    estimator: str = ""
    heading: str = ""

    def __getitem__(self, key: str) -> str:
        return self.labels.get(key, "")

    def shown(self, key: str) -> str:
        """Return a label for display, with the paper's own heading for the quantity."""
        return self.heading if key == "quantity" and self.heading else self[key]

    @property
    def missed(self) -> bool:
        """Whether there is a computed value, and the printed number is incompatible with it."""
        has_value = bool(self.computed.alternatives) or not math.isnan(self.computed.value)
        return has_value and not self.computed.admits(self.printed)

    @property
    def unexplained(self) -> bool:
        """Whether neither the computed value nor any explanation gives the printed number."""
        explained = any(explanation.admits(self.printed) for explanation in self.explanations)
        return not (explained or self.computed.admits(self.printed))

    def add_explanation(self, finding: Finding, value: Value | float, *inputs: PrintedCell) -> None:
        """Add the explanation that, under `finding`, this cell is `value`."""
        value = value if isinstance(value, Value) else Value(value)
        self.explanations.append(Explanation(finding, value, inputs))

    def attribute_to(self, finding: Finding, *inputs: PrintedCell) -> None:
        """Attribute this cell to a finding that gives no value but has passed its own test."""
        self.explanations.append(Explanation(finding, Value(math.nan), inputs, passed=True))


def record_violation(
    finding: Finding,
    suspects: Sequence[PrintedCell],
    others: Sequence[PrintedCell] = (),
    *,
    firm: bool = True,
    implied: float = math.nan,
    bound: str = "",
) -> None:
    """Attach a `Violation` to every cell that takes part in it."""
    violation = Violation(finding, suspects, others, firm, implied, bound)
    for cell in (*suspects, *others):
        cell.violations.append(violation)


def labels_in(text: str) -> dict[str, str]:
    """Parse "n=25;method=mle" into {"n": "25", "method": "mle"}."""
    return dict(pair.split("=", 1) for pair in text.split(";"))


@dataclass(frozen=True)
class PrintedTable:
    """The printed cells of a bundled paper, or a selection of them.

    Each cell has the labels `table`, `row` and `column` of printed.csv, and also the labels that
    the row and the column consist of: the row "n=25;method=mle" adds `n` and `method`.
    """

    cells: Sequence[PrintedCell]

    @classmethod
    def of(cls, records: Sequence[Mapping[str, str]]) -> PrintedTable:
        """Build the cells from the rows of a paper's printed.csv."""
        cells = []
        for record in records:
            place = {key: record[key] for key in ("table", "row", "column")}
            printed = Printed.read(record["printed"])
            if printed is None:
                where = ", ".join(f"{key} {text}" for key, text in place.items())
                raise InputError(
                    f"{where}: {excerpt(record['printed'])} is not a number. Correct it."
                )
            labels = place | labels_in(record["row"]) | labels_in(record["column"])
            cells.append(PrintedCell(labels, printed))
        return cls(cells)

    def __iter__(self) -> Iterator[PrintedCell]:
        return iter(self.cells)

    def where(self, **labels: object) -> PrintedTable:
        """Select the cells with these labels. A tuple selects any of its items."""
        wanted = {
            key: set(map(str, value if isinstance(value, tuple) else (value,)))
            for key, value in labels.items()
        }
        return PrintedTable([c for c in self.cells if all(c[key] in wanted[key] for key in wanted)])

    def one(self, **labels: object) -> PrintedCell:
        """Return the only cell with these labels."""
        (cell,) = self.where(**labels)
        return cell

    def value(self, **labels: object) -> float:
        """Return the printed number of the only cell with these labels."""
        return self.one(**labels).printed.value

    def groups(self, *keys: str) -> list[PrintedTable]:
        """Split the cells into groups that have the same labels for all of `keys`."""
        groups: dict[tuple[str, ...], list[PrintedCell]] = {}
        for cell in self.cells:
            groups.setdefault(tuple(cell[key] for key in keys), []).append(cell)
        return [PrintedTable(cells) for cells in groups.values()]

    def by(self, key: str) -> dict[str, PrintedCell]:
        """Index the cells by one label, which must differ between them."""
        return {cell[key]: cell for cell in self.cells}

    def __getitem__(self, key: str) -> str:
        """Return a label that all these cells share."""
        (text,) = {cell[key] for cell in self.cells}
        return text
