"""Current-status counts: the number of units inspected at each age, and the number found failed.

Each unit is inspected once. A failed unit is left-censored at that age, and any other unit is
right-censored. The table may give the number that passed in place of the number inspected.
"""

from collections.abc import Iterator

import numpy as np

from lifebayes.errors import InputError
from lifebayes.io.data.column_roles import ColumnRoles
from lifebayes.io.data.columns import Column
from lifebayes.io.data.intervals import TimeInterval
from lifebayes.io.data.layouts.life_tables import (
    count_columns,
    failure_counts,
    is_number_at_risk,
    may_be_inspected_once,
)
from lifebayes.io.data.layouts.proposals import Evidence, Proposal
from lifebayes.io.data.lifetimes import Lifetimes, apply_censoring
from lifebayes.io.vocabulary import CensoringType, cell_says
from lifebayes.numerics.arrays import Array


def _read(assignment: ColumnRoles, times: TimeInterval) -> Lifetimes:
    roles = assignment.roles
    if times.has_intervals:
        raise InputError(
            f"with the numbers under {roles.get('inspected') or roles['passed']}, each row needs "
            "one age at inspection, and not a range. Give its midpoint. If the same units were "
            "followed, give the number still working before each row, headed 'at risk'."
        )
    failed = assignment.counts(roles["failures"], 0)
    if "passed" in roles:
        total = failed + assignment.counts(roles["passed"], 0)
    else:
        total = assignment.counts(roles["inspected"])
        cause = f"more units failed than there are under {roles['inspected']}."
        assignment.refuse(failed > total, cause)
    assignment.note("current-status data: each unit was inspected once")
    count, row = np.r_[failed, total - failed], np.tile(np.arange(len(total)), 2)
    censoring = np.repeat([CensoringType.LEFT, CensoringType.RIGHT], len(total))
    used = count > 0
    return apply_censoring(assignment, times, censoring[used], count[used], row[used])


def _could_be_one_cohort(total: Array, failed: Array) -> bool:
    """Return whether the same units could have been inspected in every row.

    Their number is then constant, or it falls at least by the failures.
    """
    if (total == total[0]).all():
        could_be_cumulative = (np.diff(failed) >= 0).all()
        return bool(could_be_cumulative or failed.sum() <= total[0])
    return bool((-np.diff(total) >= failed[:-1]).all())


def _other_counts(given: ColumnRoles, named: Column | None) -> list[Column]:
    """Return the counts beside the numbers tested, which may be failures under another name."""
    if not (given.free_numeric("tested") or (named and named.hints("tested"))):
        return []
    others = [c for c in count_columns(given) if not c.hints("tested", "group", "ordinal")]
    return [c for c in others if c.hints("number", "count") or cell_says("damage", c.name)]


def propose(given: ColumnRoles) -> Iterator[Proposal]:
    """Propose current-status counts. With --count-column, the user names the numbers inspected."""
    named = given.roles.get("count")
    if named and not named.hints("tested") and given.free_numeric("tested"):
        # The user has named the failures, which are counted among the units tested.
        failures, named = [named], None
    else:
        failures = failure_counts(given) or _other_counts(given, named)
    has_other_counts = count_columns(given, "at risk", "survive", "censor", "passed")
    if len(failures) != 1 or has_other_counts or given.options.failure_code is not None:
        return
    failed = failures[0]
    if named:
        totals = [named]
    else:
        totals = [
            c for c in given.free("tested", "number", "count") if c.is_whole and c is not failed
        ]
        totals = [c for c in totals if not c.hints("time", "fail", "cumulative", "ordinal")]
    if len(totals) != 1 or np.mean(failed.by_row > totals[0].by_row) > 0.25:
        return
    inspected = totals[0]
    # The numbers 0 and 1 are the codes of a status. Beside a plain count, so are 2 and 3.
    largest_code = 1 if inspected.hints("tested") else 3
    if failed.known.max() <= largest_code and not failed.hints("number", "count"):
        return
    if not named and inspected.hints("tested") and is_number_at_risk(inspected, failures):
        return

    assignment = given.assign({"inspected": inspected, "failures": failed}, without=["count"])
    assignment.aside.update(assignment.free("share"))
    is_clear = inspected.hints("tested") and not failed.hints("cumulative")
    is_named = failed is given.roles.get("count")
    if not (is_named or failed.hints("fail", "rejected") or cell_says("damage", failed.name)):
        assignment.questions.append(
            f"{failed} may count the failures among the units under {inspected}. Head it 'failed' "
            f"if it does, or give --ignore-column {inspected.handle} if every unit failed."
        )
    elif not named and (
        not is_clear or _could_be_one_cohort(inspected.by_row, np.nan_to_num(failed.by_row))
    ):
        assignment.questions.append(
            f"{inspected} may count a new sample in each row, or one followed over time. Give "
            f"--count-column {inspected.handle} if each unit was inspected only once "
            "(current-status data). If the same units were followed, give the number still "
            "working before each row, headed 'at risk', and only the new failures."
        )
    yield Proposal(assignment, _read, Evidence.PATTERN)


def propose_passed_and_failed(given: ColumnRoles) -> Iterator[Proposal]:
    """Propose current-status counts that are given as the numbers that passed and that failed.

    With --count-column, the user names the failures and confirms this layout.
    """
    named = given.roles.get("count")
    if named and not named.hints("fail", "rejected"):
        return
    failures = [named] if named else failure_counts(given)
    passes = [c for c in count_columns(given, "passed") if c not in failures]
    if not len(failures) == len(passes) == 1 or given.options.failure_code is not None:
        return
    others = count_columns(given, "at risk", "survive", "censor", "lower", "upper")
    if set(others) - set(passes) or failures[0].hints("cumulative"):
        return
    if not (passes[0].hints("test result") or failures[0].hints("rejected")):
        return
    ages = [
        c for c in (*given.roles.values(), *given.free_numeric()) if c not in (*failures, *passes)
    ]
    if not any(c.is_full or c.kind == "duration" for c in ages):  # Ranges make it a life table.
        return
    failed, passed = np.nan_to_num(failures[0].by_row), np.nan_to_num(passes[0].by_row)
    total = failed + passed
    are_flags = passed.max() <= 1 and failed.max() <= 1
    is_one_cohort = len(total) > 2 and np.array_equal(total[1:], passed[:-1])
    if are_flags or is_one_cohort or not may_be_inspected_once(passed, failed):
        return

    assignment = given.assign({"passed": passes[0], "failures": failures[0]}, without=["count"])
    assignment.aside.update(assignment.free("share"))
    assignment.aside.update(c for c in assignment.free() if np.array_equal(c.by_row, total))
    once = f"--count-column {failures[0].handle} if each unit was inspected only once"
    if named is None and _could_be_one_cohort(total, failed):
        assignment.questions.append(
            f"{passes[0]} and {failures[0]} may count a new sample in each row, or one followed "
            f"over time. Give {once} (current-status data), or --survivors-column "
            f"{passes[0].handle} if the same units were followed."
        )
    elif named is None:
        assignment.warnings.append(
            "each row was taken for a new sample, whose failures occurred at any time before its "
            f"age. Give {once}, to confirm that. Give --survivors-column {passes[0].handle} if the "
            "failure times are exact, and the other units were withdrawn then."
        )
    yield Proposal(assignment, _read, Evidence.PATTERN)
