"""The summary with which an audit's report opens: what is reproduced, and why the rest is not.

Every printed cell has one of three outcomes. It is reproduced with the correct method if it agrees
with the correct value, or differs from it only by a convention. It is reproduced only with the
paper's error if a misprint or an erroneous procedure explains it. Otherwise it is not reproduced.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from lifebayes.auditing.cell_text import (
    cell_name,
    finding_text,
    implied_text,
    like_printed,
    printed_text,
    range_text,
)
from lifebayes.auditing.cells import Finding
from lifebayes.auditing.multiplicity import misses
from lifebayes.auditing.verdicts import AGREEING, FLAGGED, HEAVY_TAIL, Judgement
from lifebayes.errors import pluralize
from lifebayes.report.document import Items
from lifebayes.report.judged_tables import OutcomeTable
from lifebayes.report.table import Number, plain_headings
from lifebayes.report.text import Segment, StyledText, symbols

OUTCOMES = CORRECT_METHOD, PAPERS_ERROR, NOT_REPRODUCED = (
    "reproduced with the correct method",
    "reproduced only with the paper's error",
    "not reproduced",
)


class Category(NamedTuple):
    """How a verdict is counted and shown. `meaning` completes "The printed number ..."."""

    outcome: str
    mark: str
    meaning: str


# The categories are the verdicts, with `explained` split by its cause.
CATEGORIES = {
    "match": Category(CORRECT_METHOD, "", "agrees to the last digit"),
    "within_mc_error": Category(CORRECT_METHOD, "", "agrees within Monte Carlo error"),
    "convention": Category(CORRECT_METHOD, "§", "differs only by rounding or convention"),
    "misprint": Category(PAPERS_ERROR, "‡", "is a misprint"),
    "error": Category(PAPERS_ERROR, "†", "is reproduced only with the paper's error"),
    "impossible": Category(NOT_REPRODUCED, "!", "is impossible"),
    "differs": Category(
        NOT_REPRODUCED,
        "?",
        "differs without an established cause, or follows from a number that is not reproduced",
    ),
    "uncheckable": Category(NOT_REPRODUCED, "°", "cannot be checked"),
}

# A table in which fewer than this proportion of the cells are reproduced is called not reproduced,
# because wide Monte Carlo errors let a few cells of any table agree.
_MIN_PARTLY_REPRODUCED = 0.1
# If at least this proportion is correct, the outcome says that the error affects only some cells.
_MIN_PARTLY_CORRECT = 0.25


def category_of(judgement: Judgement) -> str:
    return judgement.cause or judgement.verdict


def counts_by_outcome(categories: Mapping[str, int]) -> dict[str, int]:
    """Add up the numbers of cells in the `CATEGORIES` to those of the three `OUTCOMES`."""
    totals = dict.fromkeys(OUTCOMES, 0)
    for category, count in categories.items():
        totals[CATEGORIES[category].outcome] += count
    return totals


def outcome_counts(judgements: Iterable[Judgement]) -> dict[str, int]:
    """Count the cells with each of the three `OUTCOMES`."""
    return counts_by_outcome(Counter(map(category_of, judgements)))


def count_sentence(judgements: Sequence[Judgement]) -> str:
    """State the three counts, which add up to all the cells. A count of zero is left out."""
    counts = outcome_counts(judgements)
    clauses = [
        f"{count:,} {'is' if count == 1 else 'are'} {outcome}"
        for outcome, count in counts.items()
        if count
    ]
    uncheckable = sum(j.verdict == "uncheckable" for j in judgements)
    if uncheckable and uncheckable == counts[NOT_REPRODUCED]:
        clauses[-1] = f"{uncheckable:,} cannot be checked"
    elif uncheckable:
        clauses[-1] += f", including {uncheckable:,} that cannot be checked"
    if len(clauses) > 1:
        clauses[-1] = f"and {clauses[-1]}"
    total = pluralize(len(judgements), "printed cell")
    return f"Of {total}, {', '.join(clauses)}."


def misses_are_chance(judgements: Sequence[Judgement]) -> bool:
    """Whether Monte Carlo error alone can account for all the cells that disagree with ours.

    That requires that no cell is impossible, that each cell that differs is more than three
    standard errors from a simulated value, and that chance would often give so many such cells.
    """
    flagged = [j for j in judgements if j.verdict in FLAGGED]
    comparable = [j.cell for j in judgements if j.verdict in (*AGREEING, *FLAGGED)]
    return (
        all(j.verdict == "differs" and j.cell.computed.simulated and j.cell.missed for j in flagged)
        and not misses(comparable).beyond_chance
    )


def _table_outcome(judgements: Sequence[Judgement]) -> tuple[str, str]:
    """Describe a whole table in a few words, and choose the style that colours them."""
    counts = Counter(map(category_of, judgements))
    correct, with_error, not_reproduced = counts_by_outcome(counts).values()
    flagged = [j for j in judgements if j.verdict in FLAGGED]
    if flagged and not misses_are_chance(judgements):
        if correct + with_error < _MIN_PARTLY_REPRODUCED * len(judgements):
            return "Not reproduced", "warning"
        if with_error > correct:
            return "Partly reproduced, with the paper's error", "warning"
        return "Partly reproduced", "warning"
    if not_reproduced > len(judgements) / 2:
        return (
            "Mostly cannot be checked" if correct + with_error else "Cannot be checked",
            "neutral",
        )
    if counts["error"] and correct >= _MIN_PARTLY_CORRECT * len(judgements):
        return "Reproduced, some cells only with the paper's error", "warning"
    if counts["error"]:
        return "Reproduced only with the paper's error", "warning"
    if counts["misprint"]:
        return "Reproduced, apart from misprints", "neutral"
    return "Reproduced with the correct method", "reassuring"


def cells_by_finding(judgements: Iterable[Judgement]) -> dict[Finding, list[Judgement]]:
    """Group the cells by their finding: errors first, and among equals those with more cells."""
    groups: dict[Finding, list[Judgement]] = {}
    for judgement in judgements:
        if judgement.finding:
            groups.setdefault(judgement.finding, []).append(judgement)
    order = ("error", "impossible", "misprint", "differs", "convention", "uncheckable", *AGREEING)

    def priority(finding: Finding) -> tuple[int, int]:
        return min(order.index(category_of(j)) for j in groups[finding]), -len(groups[finding])

    return {finding: groups[finding] for finding in sorted(groups, key=priority)}


def _main_reason(judgements: Sequence[Judgement]) -> str:
    """Give the most frequent finding among the cells that decide the table's outcome."""
    for categories in (("error", "misprint", *FLAGGED), ("uncheckable", "convention")):
        findings = Counter(
            None if j.verdict == "differs" and j.finding is HEAVY_TAIL else j.finding
            for j in judgements
            if category_of(j) in categories
        )
        if findings:
            # Of equally frequent findings, one with impossible cells is the more serious.
            impossible = {j.finding for j in judgements if j.verdict == "impossible"}
            finding = max(findings, key=lambda one: (findings[one], one in impossible))
            count, total = findings[finding], findings.total()
            cells = pluralize(count, "cell")
            if count < total and "error" in categories:
                cells = f"{count:,} of the {total:,} cells that disagree"
            if finding is None:
                return f"We found no cause for the difference in {cells}."
            return f"The main finding concerns {cells}. {finding.text}"
    return "Every printed number agrees with the correct value."


@dataclass(frozen=True)
class TableResult:
    """One row of a summary. `categories` has the number of cells in each of the `CATEGORIES`."""

    name: str
    title: str
    outcome: str
    style: str
    reason: str
    categories: Mapping[str, int]

    @classmethod
    def of(
        cls, judgements: Sequence[Judgement], name: str, title: str = "", reason: str = ""
    ) -> TableResult:
        """Summarise one printed table. The reason defaults to its most frequent finding."""
        outcome, style = _table_outcome(judgements)
        categories = dict(Counter(map(category_of, judgements)))
        return cls(name, title, outcome, style, reason or _main_reason(judgements), categories)


def outcome_table(results: Sequence[TableResult], links: Sequence[str]) -> OutcomeTable:
    """Build a row for each table with its outcome, its reason and its three counts of cells."""
    rows = []
    for result, target in zip(results, links, strict=True):
        title = symbols(f". {result.title}") if result.title else ""
        rows.append(
            [
                StyledText(Segment(result.name, link=target), title),
                StyledText(Segment(result.outcome, result.style)),
                symbols(result.reason),
                *map(Number, counts_by_outcome(result.categories).values()),
            ]
        )
    headings = plain_headings("Table", "Outcome", "Reason", *(f"Cells {one}" for one in OUTCOMES))
    return OutcomeTable("", headings, rows)


def comparisons(judgement: Judgement, procedure: str = "the paper's procedure") -> list[str]:
    """Return a clause for each distinct value with which the printed number is compared.

    `procedure` is the name for an accepted explanation of the number.
    """
    printed, computed = judgement.cell.printed, judgement.cell.computed
    is_shown = computed.usable and not (computed.alternatives or math.isnan(computed.reported))
    correct = like_printed(printed, computed.value) if is_shown else ""
    clauses = []
    if judgement.violation:
        if implied_text(judgement) != correct:
            violation = judgement.violation
            has_other_cells = violation.others or violation.suspects[1:]
            is_fixed_bound = violation.bound and not has_other_cells
            source = "it must be" if is_fixed_bound else "other printed numbers imply"
            clauses.append(f"{source} {implied_text(judgement)}")
    elif not math.isnan(judgement.as_published):
        as_published = like_printed(printed, judgement.as_published)
        if as_published != correct:
            is_shown_procedure = any(one.accepted for one in judgement.cell.explanations)
            if judgement.verdict == "explained" or is_shown_procedure:
                clauses.append(f"{procedure} gives {as_published}")
            else:
                clauses.append(f"other printed numbers give {as_published}")
    if correct:
        clauses.append(f"the correct method gives {correct}")
    elif computed.alternatives:
        clauses.append(f"ordinary procedures give {range_text(judgement.cell)}")
    return clauses


def _example(judgements: Sequence[Judgement]) -> str:
    """Show the numbers behind a finding for one of its cells, or return "" if there are none."""
    disputed = [
        j
        for j in judgements
        if (j.verdict in ("explained", *FLAGGED) or j.cell.computed.alternatives) and comparisons(j)
    ]
    if not disputed:
        return ""
    example = min(disputed, key=lambda j: (j.verdict == "differs", not j.cell.computed.usable))
    return (
        f" For example, {printed_text(example.cell.printed)} is printed "
        f"({cell_name(example.cell)}), where {', and '.join(comparisons(example))}."
    )


def _places(judgements: Sequence[Judgement]) -> str:
    """Name the parts of a paper that hold these cells, as in "table 1, table 2, text"."""
    keys = sorted({j.cell["table"] for j in judgements}, key=lambda key: (len(key), key))
    return ", ".join(f"table {key}" if key.isdigit() else key for key in keys)


def findings_list(judgements: Sequence[Judgement]) -> Items:
    """List each finding with the cells that it concerns and a numerical example.

    An entry also says if constants were adjusted to make the finding agree with the table.
    """
    groups = cells_by_finding(judgements)
    # A simulation with the paper's own random numbers is reported even if it decided no verdict.
    for judgement in judgements:
        for explanation in judgement.cell.explanations:
            if explanation.replay:
                groups.setdefault(explanation.finding, [])
    lines: list[str] = []
    for finding, group in groups.items():
        categories = Counter(map(category_of, group))
        scope = [
            ", ".join(f"{category}: {pluralize(n, 'cell')}" for category, n in categories.items()),
            _places(group),
        ]
        if finding.fitted:
            scope.append(f"{pluralize(finding.fitted, 'constant')} chosen to agree with the table")
        text = f" ({'; '.join(filter(None, scope))}). {finding_text(finding)}{_example(group)}"
        lines.append(StyledText(Segment(finding.name, "code"), text))
    without_finding = [j for j in judgements if j.verdict == "differs" and not j.finding]
    if without_finding:
        lines.append(
            f"We found no cause for the difference in {pluralize(len(without_finding), 'cell')}."
            + _example(without_finding)
        )
    return Items(lines)
