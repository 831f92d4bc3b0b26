"""Choose the layout of a data table, and read its lifetimes.

Every layout proposes a complete assignment of roles to the columns, or none if the table cannot
have that layout. A role is what a column holds, such as the time, the status or a count. The
proposal with the strongest evidence is used; `proposals.Evidence` lists the grades, from a mere
default up to a telling pattern of values. If several are equally strong, an `InputError` gives the
options that select each. An option that names a column rules out the layouts without that role.

Most layouts combine two independent parts:

- What a row stands for: one unit or several identical ones (`unit_records`), or the failures and
  survivors at one time (`life_tables`, `current_status`).
- Which columns give the row's time: one time or two bounds (`time_columns`), or a start and an
  end (`differences`).

The other layouts describe the whole table (`two_lists`, `nevada`).

A proposal depends on the headings and on the general pattern of the values. The cells are checked
only after the choice, so that a mistyped cell is reported and never changes the layout.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product

from lifebayes.errors import InputError
from lifebayes.io.data.column_roles import ColumnRoles
from lifebayes.io.data.layouts import (
    current_status,
    differences,
    life_tables,
    nevada,
    time_columns,
    truncation,
    two_lists,
    unit_records,
)
from lifebayes.io.data.layouts.proposals import Evidence, Proposal
from lifebayes.io.data.lifetimes import Lifetimes
from lifebayes.io.data.read_options import option_for

_MAX_ANSWERS = 6

# Each layout is listed with the roles that an option may name under it.
_WHOLE_TABLE_LAYOUTS = (
    (nevada.propose, {"count"}),
    (two_lists.propose, {"time", "survivors", "count"}),
)
_ROW_LAYOUTS = (
    (current_status.propose, {"count"}),
    (current_status.propose_passed_and_failed, {"count"}),
    (life_tables.propose, {"count", "survivors"}),
    (unit_records.propose, {"count", "status"}),
)
_TIME_LAYOUTS: tuple[tuple[Callable[[ColumnRoles], Iterator[Proposal]], set[str]], ...] = (
    (differences.propose_dates, {"start", "end", "time"}),
    (differences.propose_readings, {"start", "end", "time"}),
    (time_columns.propose_surv_matrix, set()),
    (time_columns.propose_failure_or_end, set()),
    (time_columns.propose_last_inspection, {"time"}),
    (time_columns.propose_bounds, {"left", "right", "time"}),
    (time_columns.propose_one_time, {"time"}),
)


@dataclass(frozen=True)
class _Candidate:
    """A complete proposal, with the evidence for its kind of row and then for its time columns.

    `answer` holds the command-line options that would select this proposal.
    """

    assignment: ColumnRoles
    read: Callable[[ColumnRoles], Lifetimes]
    evidence: tuple[Evidence, Evidence]
    answer: str


def _read_parts(rows: Proposal, times: Proposal, assignment: ColumnRoles) -> Lifetimes:
    lifetimes = rows.read(assignment, times.read(assignment))
    return truncation.add_truncation(assignment, lifetimes)


def _candidates(given: ColumnRoles, named: set[str]) -> Iterator[_Candidate]:
    """Yield the proposals of all the layouts that have every role which the user has named."""
    for propose, roles in _WHOLE_TABLE_LAYOUTS:
        if named <= roles:
            for whole in propose(given):
                evidence = (whole.evidence, whole.evidence)
                yield _Candidate(whole.assignment, whole.read, evidence, whole.answer)

    given = truncation.claim_right_truncation(given)
    for propose_rows, row_roles in _ROW_LAYOUTS:
        for rows, (propose_times, time_roles) in product(propose_rows(given), _TIME_LAYOUTS):
            if named <= row_roles | time_roles | truncation.ROLES:
                for times in propose_times(rows.assignment):
                    rows.complete(times.assignment)
                    truncation.claim_entry(times.assignment)
                    read = partial(_read_parts, rows, times)
                    evidence = (rows.evidence, times.evidence)
                    yield _Candidate(times.assignment, read, evidence, times.answer)


def _question(candidates: list[_Candidate]) -> InputError:
    answers = [candidate.answer for candidate in candidates[:_MAX_ANSWERS]]
    if candidates[0].evidence[1] > Evidence.DEFAULT:
        return InputError(
            f"the table can be read in {len(candidates)} ways. Give {'; or '.join(answers)}."
        )
    if len(candidates) > len(answers):
        answers.append(f"one of {len(candidates) - len(answers):,} other columns")
    return InputError(
        f"it is not clear which column holds the times. Give {', or '.join(answers)}. Name any "
        "other column that matters with --count-column, --entry-column or "
        "--right-truncation-column. For inspection "
        "intervals give --left-column and --right-column, and if each life is a difference give "
        "--start-column and --end-column."
    )


def choose_layout(given: ColumnRoles) -> tuple[ColumnRoles, Callable[[ColumnRoles], Lifetimes]]:
    """Return the roles of the best supported layout, and the function that reads it.

    `given` holds the roles that the user has named.
    """
    candidates = list(_candidates(given, set(given.roles)))
    if not candidates:
        options = " and ".join(map(option_for, given.roles))
        raise InputError(f"no layout has the columns {options} together. Leave one of them out.")
    strongest = max(candidate.evidence for candidate in candidates)
    best = [candidate for candidate in candidates if candidate.evidence == strongest]
    if len(best) > 1:
        raise _question(best)
    # The chosen layout may itself have found an ambiguity, which is an error only now.
    best[0].assignment.stop_at_question()
    return best[0].assignment, best[0].read
