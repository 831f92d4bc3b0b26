"""Judged cells in the layout of the printed table.

A table has up to two grids. The first is computed as the paper did, if that procedure is known and
is not the correct one. The second is computed with the correct method. Each cell carries the
printed number and its verdict, so that a page can show either number or both.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

from lifebayes.auditing.cell_text import (
    cell_name,
    finding_text,
    implied_text,
    like_printed,
    printed_text,
    range_text,
)
from lifebayes.auditing.cells import PrintedCell
from lifebayes.auditing.digits import csv_numbers
from lifebayes.auditing.summary import CATEGORIES, category_of
from lifebayes.auditing.verdicts import AGREEING, NO_VALUE, REPRODUCED, Judgement
from lifebayes.errors import pluralize
from lifebayes.report.judged_tables import JudgedTable
from lifebayes.report.table import MISSING, Number, Table, percent, plain_headings
from lifebayes.report.text import Segment, StyledNumber, StyledText, Verdict, segments_of, symbols

# The text of a cell, given its judgement and the number of decimals that the layout asks for.
CellText = Callable[[Judgement, int | None], str]
Values = Mapping[PrintedCell, float]

AS_THE_PAPER_DID = "computed as the paper did"
CORRECTLY = "computed with the correct method"

_NO_PROCEDURE = "We know of no procedure that reproduces those printed numbers."
_TOO_FEW_VALID = (
    "Too few replicates gave a valid estimate for their average to describe the design."
)
_DOMINATED = (
    "A few extreme replicates decide the average, so that its Monte Carlo error is about as large "
    "as the average itself."
)
_MOSTLY_INVALID_MARK = "*"
# The findings for which tableN_grid.csv says "needs data".
_DATA_UNPUBLISHED = ("data_unpublished", "no_seed")


def _why_no_correct_value(judgement: Judgement) -> str:
    cell = judgement.cell
    if not math.isnan(cell.computed.value):
        return _DOMINATED
    if cell.computed.valid < 1:
        return _TOO_FEW_VALID
    if cell.unpublished:
        return cell.unpublished.text
    if judgement.verdict == "impossible" and judgement.finding:
        return judgement.finding.text
    return NO_VALUE.text


def _shows_the_procedure(judgement: Judgement) -> bool:
    """Whether a cell shows how its column was computed. A simulation may agree by chance."""
    if judgement.verdict in AGREEING:
        return not judgement.cell.computed.simulated
    return judgement.verdict == "explained"


def _column_names(headings: Sequence[tuple[str, ...]], columns: Collection[int]) -> str:
    """Name some columns briefly. A heading that stands over these alone names them all at once."""
    names: list[tuple[str, ...]] = []
    for column in columns:
        heading = headings[column]
        for depth in range(1, len(heading) + 1):
            below = [k for k, other in enumerate(headings) if other[:depth] == heading[:depth]]
            if set(below) <= set(columns):
                break
        levels = tuple(filter(None, heading[:depth]))
        is_unique = sum(levels[-1] in other for other in headings) == len(below)
        names.append(levels[-1:] if is_unique else levels[-2:])
    parts: list[str] = []
    for name in dict.fromkeys(names):
        parts += ["; ", name[0]]
        for level in name[1:]:
            parts += [", ", level]
    return StyledText(*parts[1:])


def _without_empty_columns(table: Table, min_dashes: float) -> tuple[Table, list[str]]:
    """Replace the columns that have no reliable value by a sentence that says why.

    A column is removed if none of its values is reliable, and at least the proportion `min_dashes`
    of them are missing. Return the remaining table, and its notes on the missing values.
    """
    empty_columns: dict[str, list[int]] = defaultdict(list)
    reasons_for_dashes: list[str] = []
    for column in range(table.stubs, len(table.headings)):
        segments = [segment for row in table.rows for segment in segments_of(row[column])]
        reasons = [one.check.why_missing for one in segments if one.check]
        dashes = [one.check.why_missing for one in segments if one.check and one.text == MISSING]
        if reasons and all(reasons) and len(dashes) >= min_dashes * len(reasons):
            empty_columns[Counter(reasons).most_common(1)[0][0]].append(column)
        else:
            reasons_for_dashes += dashes
    notes: list[str] = []
    for reason, columns in empty_columns.items():
        names = _column_names(table.headings, columns)
        notes.append(StyledText("We leave out the columns headed ", names, f". {reason}"))
    for reason in dict.fromkeys(reasons_for_dashes):
        if [reason] == list(empty_columns):
            notes.append("A dash stands for a value that is missing for the same reason.")
        else:
            notes.append(f"A dash stands for a missing value. {reason}")
    removed = {column for columns in empty_columns.values() for column in columns}
    kept = [k for k in range(len(table.headings)) if k not in removed]
    if not kept:  # A table without row labels would have no column left.
        return table, notes
    rows = [[row[k] for k in kept] for row in table.rows]
    return replace(table, headings=[table.headings[k] for k in kept], rows=rows), notes


@dataclass(frozen=True)
class CellGrids:
    """The grids of one printed table.

    Attributes:
        lay_out: Places the cells in the table's rows and columns, given the text of each.
        best: Selects the cells to set in bold, given the values that may compete.
        title: The table's title, to which each grid adds how it was computed.
        method: A sentence on the paper's procedure. By default its findings are named.
        correctly: The words for how the second grid is computed, where its values do not come
            from the data but, for example, from other printed numbers.
    """

    judgements: Sequence[Judgement]
    lay_out: Callable[[CellText], Table]
    best: Callable[[Values], Collection[PrintedCell]] = lambda values: ()
    title: str = ""
    method: str = ""
    correctly: str = CORRECTLY

    @cached_property
    def _correct_values(self) -> Values:
        return {j.cell: j.cell.computed.reported for j in self.judgements}

    @cached_property
    def _published_values(self) -> Values:
        """Each cell's value by the procedure behind the printed number, or NaN if none is known.

        That procedure is the correct method if the cell agrees with it, or differs from it only by
        a misprint or by rounding. But agreement with a simulation may be chance, so it counts only
        in a column of which at least half is reproduced.
        """
        columns = defaultdict(list)
        for j in self.judgements:
            columns[j.cell["column"], j.cell.place[1]].append(j)
        values = {}
        for column in columns.values():
            is_reproduced = 2 * sum(j.verdict in REPRODUCED for j in column) >= len(column)
            for j in column:
                computed = j.cell.computed
                agrees = computed.admits(j.cell.printed) and (
                    is_reproduced or not computed.simulated
                )
                is_correct_method = agrees or j.cause in ("convention", "misprint")
                use_correct = math.isnan(j.as_published) and is_correct_method
                values[j.cell] = computed.reported if use_correct else j.as_published
        return values

    @cached_property
    def _by_other_procedure(self) -> list[Judgement]:
        """The cells that are explained by a procedure other than the correct one."""
        return [
            j
            for j in self.judgements
            if j.verdict == "explained" and not math.isnan(j.as_published)
        ]

    def _facts(self, j: Judgement, digits: int | None) -> tuple[tuple[str, str], ...]:
        printed, computed = j.cell.printed, j.cell.computed
        facts = {"Printed in the paper": printed_text(printed)}
        if not math.isnan(j.as_published):
            facts[AS_THE_PAPER_DID.capitalize()] = like_printed(printed, j.as_published, digits)
        if not math.isnan(computed.reported):
            name = self.correctly[0].upper() + self.correctly[1:]
            facts[name] = like_printed(printed, computed.reported, digits)
            if computed.simulated:
                facts["Monte Carlo error"] = csv_numbers(j)[1]
        if computed.alternatives:
            facts["Range of ordinary procedures"] = range_text(j.cell)
        if computed.valid < 1:
            facts["Valid replicates"] = percent(computed.valid)
        if j.violation:
            facts["Required by a bound or identity"] = implied_text(j)
        facts["Verdict"] = f"{j.verdict} ({j.cause})" if j.cause else j.verdict
        if j.finding:
            facts["Finding"] = j.finding.name
        return tuple(facts.items())

    def _cell(self, j: Judgement, digits: int | None, *, correct: bool, bold: bool) -> str:
        """Build a cell with one mark at most: none on a dash, and a warning before a verdict."""
        value = (self._correct_values if correct else self._published_values)[j.cell]
        category = category_of(j)
        mark, why_missing = CATEGORIES[category].mark, ""
        if math.isnan(value):
            mark, why_missing = "", _why_no_correct_value(j) if correct else _NO_PROCEDURE
        elif correct and j.cell.computed.mostly_invalid:
            mark, why_missing = _MOSTLY_INVALID_MARK, _TOO_FEW_VALID
        elif not correct and not _shows_the_procedure(j):
            why_missing = _NO_PROCEDURE
        verdict = Verdict(
            category,
            printed_text(j.cell.printed),
            printed_mark=CATEGORIES[category].mark,
            computed_mark=mark,
            facts=self._facts(j, digits),
            finding=j.finding.name if j.finding else "",
            explanation=finding_text(j.finding) if j.finding else "",
            why_missing=why_missing,
        )
        text = like_printed(j.cell.printed, value, digits)
        return StyledNumber(Segment(text, "best" if bold else "", check=verdict))

    def _title(self, description: str) -> str:
        return symbols(f"{self.title}: {description}" if self.title else description.capitalize())

    @cached_property
    def _key(self) -> list[tuple[str, str]]:
        present = set(map(category_of, self.judgements))
        return [
            (name, f"{category.mark} {category.meaning}".strip())
            for name, category in CATEGORIES.items()
            if name in present
        ]

    @cached_property
    def _legend(self) -> str:
        marks = [meaning for name, meaning in self._key if name not in AGREEING]
        if not marks:
            return "Every printed number agrees with the correct value."
        return f"A mark says that the printed number: {'; '.join(marks)}."

    def _grid(
        self, *, correct: bool, method: Sequence[str] = (), notes: Sequence[str] = ()
    ) -> JudgedTable:
        """Build one grid. The note on its `method` comes first, and its other `notes` later."""
        values = self._correct_values if correct else self._published_values
        if correct:
            values = {cell: value for cell, value in values.items() if cell.computed.usable}
        best = self.best(values)
        whole = self.lay_out(
            lambda j, digits: self._cell(j, digits, correct=correct, bold=j.cell in best)
        )
        # A value that misses the printed number still shows what the paper's procedure gives, so
        # such a column is removed only if it is also half empty.
        shown, missing = _without_empty_columns(whole, min_dashes=0 if correct else 0.5)
        table = replace(
            shown,
            title=self._title(self.correctly if correct else AS_THE_PAPER_DID),
            notes=[*method, *missing, *notes, *whole.notes, self._legend],
        )
        return JudgedTable(
            **{field.name: getattr(table, field.name) for field in fields(Table)},
            all_columns=whole if len(shown.headings) < len(whole.headings) else None,
            key=self._key,
            legend=self._legend,
            first_view="computed" if shown.checks else "printed",
        )

    @cached_property
    def as_published(self) -> JudgedTable | None:
        """The grid computed as the paper did, or None if only the correct method is known."""
        if not self._by_other_procedure:
            return None
        names = dict.fromkeys(j.finding.name for j in self._by_other_procedure if j.finding)
        default = f"The procedure is described by these findings: {', '.join(names)}."
        return self._grid(correct=False, method=[symbols(self.method) or default])

    @cached_property
    def corrected(self) -> JudgedTable:
        """The grid computed with the correct method."""
        values = [j.cell.computed for j in self.judgements]
        proportions = [one.valid for one in values if one.valid < 1 and not math.isnan(one.value)]
        notes = []
        if proportions:
            note = (
                f"Invalid replicates are left out of {pluralize(len(proportions), 'value')}, and "
                f"as few as {percent(min(proportions))} of the replicates remain, counting any "
                "column that is not shown."
            )
            if any(one.mostly_invalid and not math.isnan(one.value) for one in values):
                note += (
                    f" An average of fewer than half of them has the mark {_MOSTLY_INVALID_MARK} "
                    "in place of any other, and is never bold."
                )
            notes.append(note)
        return self._grid(correct=True, notes=notes)

    @property
    def grids(self) -> list[JudgedTable]:
        """The grid that matches the paper, and then the corrected one if that is different."""
        return [self.as_published, self.corrected] if self.as_published else [self.corrected]

    def side_by_side(self) -> Table:
        """Show each printed number beside the first grid's value, for formats without a switch."""
        values = self._published_values if self.as_published else self._correct_values

        def both(j: Judgement, digits: int | None) -> str:
            text = printed_text(j.cell.printed) + CATEGORIES[category_of(j)].mark
            if not math.isnan(values[j.cell]):
                text += f" / {like_printed(j.cell.printed, values[j.cell], digits)}"
            return Number(text)

        description = AS_THE_PAPER_DID if self.as_published else self.correctly
        notes = [self._legend]
        if any(map(math.isnan, values.values())):
            notes.append("A number that stands alone is the printed one.")
        title = self._title(f"printed in the paper / {description}")
        return replace(self.lay_out(both), title=title, notes=notes)

    def plain_as_published(self) -> Table:
        """The values computed as the paper did, in every column and without marks."""
        values = self._published_values
        return self.lay_out(lambda j, digits: like_printed(j.cell.printed, values[j.cell], digits))

    def plain_corrected(self) -> Table:
        """The correct values in every column. A star says that invalid replicates are left out."""

        def text(j: Judgement, digits: int | None) -> str:
            cell = j.cell
            if math.isnan(cell.computed.reported):
                needs_data = cell.unpublished and cell.unpublished.name in _DATA_UNPUBLISHED
                return Number("needs data" if needs_data else MISSING)
            number = like_printed(cell.printed, cell.computed.value, digits)
            return Number(f"{number}*" if cell.computed.valid < 1 else number)

        return self.lay_out(text)

    def violations(self) -> Table | None:
        """List the printed numbers that violate a bound or identity, with what it requires."""
        rows = []
        for j in self.judgements:
            if j.violation:
                printed, required = Number(printed_text(j.cell.printed)), Number(implied_text(j))
                finding = StyledText(Segment(j.violation.finding.name, "code"))
                rows.append([cell_name(j.cell), printed, required, finding])
        if not rows:
            return None
        headings = plain_headings("Cell", "Printed in the paper", "Should be", "Finding")
        notes = []
        if any(j.violation and j.violation.finding != j.finding for j in self.judgements):
            notes.append(
                "Some of these numbers have a possible cause too. The list of findings counts them "
                "under that cause, and not under the violation."
            )
        title = "Printed numbers that violate a bound or an identity"
        return Table(title, headings, rows, notes=notes)
