"""Find the columns that give the censoring status of each unit, and decode their values."""

import re
import shlex
from collections.abc import Sequence

import numpy as np

from lifebayes.errors import InputError, excerpt, unknown_name_error
from lifebayes.io.data.column_roles import ColumnRoles
from lifebayes.io.data.columns import MAX_GROUPS, MAX_STATUS_CODES, Column
from lifebayes.io.data.intervals import TimeInterval
from lifebayes.io.vocabulary import (
    NO,
    NOTHING,
    YES,
    CensoringType,
    cell_says,
    hints,
    legend_in,
    parse_status,
    status_word,
)
from lifebayes.numerics.arrays import Array

Coding = dict[str, CensoringType]  # A coding gives the meaning of each value of a status column.

FAILED, EXACT, RIGHT = CensoringType.FAILED, CensoringType.EXACT, CensoringType.RIGHT
LEFT, INTERVAL = CensoringType.LEFT, CensoringType.INTERVAL

_SURPYVAL_CODES = {"-1": LEFT, "0": EXACT, "1": RIGHT, "2": INTERVAL}  # MATLAB's are the same.
_R_INTERVAL_CODES = {"0": RIGHT, "1": EXACT, "2": LEFT, "3": INTERVAL}
_INITIALS = {"l": LEFT, "r": RIGHT, "i": INTERVAL, "e": EXACT, "u": EXACT}
_ANY = "any"  # As a --failure-code, this stands for every entry that is not a word for a survivor.
_UNKNOWN = -1


def _coding_in_words(column: Column) -> Coding:
    """Return the meanings of those values of a column that are status words or their initials."""
    levels = column.levels
    meanings = {word: parse_status(word) for word in levels}
    coding = {word: meaning for word, meaning in meanings.items() if meaning is not None}
    if levels & {"t", "m"}:  # Beside these, F means false or female.
        coding.pop("f", None)
    if len(levels) > 1 and levels <= {*_INITIALS, "f", "s", "c"} and levels != {"l", "r"}:
        coding |= {word: _INITIALS[word] for word in levels if word in _INITIALS}
    if levels == {"p", "f"} and column.hints("status", "fail", "outcome"):  # pass and fail
        coding["p"] = RIGHT
    if column.hints("censor", "survive") and levels & {"left", "right", "interval"}:
        coding |= dict.fromkeys(levels & {"none", "no"}, EXACT)
    return coding


def _holds_status_words(column: Column) -> bool:
    """Return whether a column is a status by its words alone, whatever its heading."""
    if column.kind != "text" or not column.has_few_values:
        return False
    if column.hints("group") and column.levels <= {"f", "s", "c"} and column.words != "type":
        return False  # Under a heading such as Shift, F and S are names.
    coding = _coding_in_words(column)
    meanings = set(coding.values())
    may_be_sides = meanings <= {LEFT, RIGHT} and not any("cens" in word for word in coding)
    return coding.keys() == column.levels and len(meanings) > 1 and not may_be_sides


def _is_headed_as_status(column: Column) -> bool:
    if column.kind not in ("number", "text") or column.hints("mode", "note", "serial"):
        return False
    if column.kind == "number" and column.hints("count", "number"):
        return False
    if column.kind == "number" and column.hints("time", "lower", "upper"):
        return column.hints("status", "censor") and column.is_flag
    if column.words == "status":
        return True
    if not column.hints("status", "fail", "survive", "censor", "below"):
        return False
    has_codes = column.is_flag or (column.is_whole and column.known.max() < 10)
    return has_codes and len(column.levels) <= MAX_STATUS_CODES


def status_candidates(assignment: ColumnRoles) -> list[Column]:
    """Return the columns that give the status, by their headings or else by their words."""
    headed = list(filter(_is_headed_as_status, assignment.free()))
    if headed:
        return headed
    # Beside a column of times, a date of failure is a status: survivors have none.
    dates = [c for c in assignment.free("fail") if c.kind == "date" and "" in c.levels]
    has_times = any(c.kind == "number" for c in assignment.free("time"))
    if dates and has_times and "end" not in assignment.roles and not assignment.options.shipments:
        return dates[:1]
    return list(filter(_holds_status_words, assignment.free()))


def status_columns(assignment: ColumnRoles) -> list[Column]:
    """Return the columns that have the roles "status", "status 2" and so on."""
    return [column for role, column in assignment.roles.items() if role.startswith("status")]


def set_statuses(assignment: ColumnRoles, columns: Sequence[Column]) -> None:
    """Make these the only status columns."""
    for role in [role for role in assignment.roles if role.startswith("status")]:
        del assignment.roles[role]
    for k, column in enumerate(columns, 1):
        assignment.roles["status" if k == 1 else f"status {k}"] = column


def check_single_status(assignment: ColumnRoles) -> None:
    """Record a question if two status columns flag the same thing.

    Columns for failures, for survivors and for left-censored units may stand side by side.
    """
    first_with_sense: dict[tuple[bool, bool], Column] = {}
    for column in status_columns(assignment):
        first = first_with_sense.setdefault(
            (column.hints("survive"), column.hints("below")), column
        )
        if first is not column:
            assignment.questions.append(
                f"both {first} and {column} could be the status. Choose one with --status-column."
            )


def _warn_of_other_codes(
    assignment: ColumnRoles, column: Column, others: list[str], known: Coding
) -> None:
    """Warn of the values that are not the --failure-code, but may not mean a survivor either."""
    doubtful = [word for word in others if word.startswith("fail") or word in ("f", "-1")]
    if "" in others and len(others) > 1 and not column.hints("mode", "note"):
        doubtful.append("an empty cell")
    if RIGHT in map(known.get, others) and not column.hints("mode"):
        # The survivors have a word of their own, so a third word means something else.
        doubtful += [word for word in others if word not in (*known, *doubtful, "")][:3]
    if doubtful:
        assignment.warnings.append(
            f"under {column}, {' and '.join(doubtful)} is not the --failure-code, so those units "
            "count as right-censored. Correct the cells, or add the code, if they failed."
        )


def _coding_from_option(assignment: ColumnRoles, column: Column, option: str) -> Coding:
    """Apply --failure-code. Other values are survivors, unless they name another censoring type."""
    codes = [status_word(word) for word in option.split(",")]
    if codes == [_ANY] and _ANY not in column.levels:
        codes = [word for word in column.levels - NOTHING if parse_status(word) != RIGHT]
    for word in set(codes) - column.levels:
        raise unknown_name_error("--failure-code", word, sorted(column.levels - {""})[:20])
    known = _coding_in_words(column)
    if "-1" in column.levels and codes == ["0"]:
        known = _SURPYVAL_CODES
    elif "left" in assignment.roles and "3" in column.levels and codes == ["1"]:
        known = _R_INTERVAL_CODES
    other = LEFT if column.hints("below") else RIGHT
    coding = {word: FAILED if word in codes else other for word in column.levels}
    coding |= {word: known[word] for word in coding if known.get(word) in (LEFT, INTERVAL)}
    _warn_of_other_codes(assignment, column, sorted(coding.keys() - set(codes)), known)
    return coding


def _suggested_codes(column: Column) -> str:
    """Return examples of --failure-code for a column, or else a list of its values.

    An example is given only if each word in it is a failure mode, since users will copy it.
    """
    if column.kind != "text":
        return ""
    words = sorted(w for w in column.levels - NOTHING if parse_status(w) in (None, FAILED, EXACT))
    has_survivors = len(words) < len(column.levels)
    is_list_of_modes = column.hints("mode", "note", "part", "fail") and not column.hints("ended")
    are_modes = is_list_of_modes or all(cell_says("damage", word) for word in words)
    if has_survivors and are_modes and column.levels & NOTHING:
        return f", or --failure-code {_ANY} if only the survivors have no entry"
    if len(column.levels) >= MAX_GROUPS:
        return ""
    if has_survivors and are_modes and words:
        return f", as in --failure-code {shlex.quote(','.join(words))}"
    return f" (it has {', '.join(excerpt(word, 20) for word in sorted(column.levels))})"


def ask_for_code(column: Column, ambiguity: str) -> InputError:
    """Return the error that asks which values of a column mean a failure."""
    others = []
    if column.hints("mode", "note"):
        others.append(f"--modes {column.handle} to fit each failure mode")
    if "" not in column.levels:
        others.append(f"--by {column.handle} if it names groups")
    others.append("--status-column none if all failed")
    return InputError(
        f"{column} {ambiguity}. Give --failure-code with the values that mean a failure"
        f"{_suggested_codes(column)}; or {', or '.join(others)}."
    )


def _coding_of_software(assignment: ColumnRoles, column: Column, has_bounds: bool) -> Coding | None:
    """Return the numeric coding of SurPyval or of R, if the headings and values show one."""
    levels, headings = column.levels - {""}, [c.words for c in assignment.table.columns]
    is_surpyval = column.words == "c" and ("x" in headings or "xl" in headings)
    is_signed = {"-1", "0"} <= levels and column.hints("censor", "survive")
    if levels <= _SURPYVAL_CODES.keys() and (is_surpyval or is_signed):
        assignment.note(f"{column} is 0 for a failure, 1 right-censored and -1 left-censored")
        return _SURPYVAL_CODES
    right = assignment.roles.get("right")
    is_surv_matrix = right and right.words.endswith("time 2") and right.levels == {"1"}
    if has_bounds and ("3" in levels or is_surv_matrix) and levels <= _R_INTERVAL_CODES.keys():
        assignment.note(f"{column} is coded as for R's Surv(type = 'interval')")
        return _R_INTERVAL_CODES
    return None


def _first_of_two_outcomes(column: Column) -> str | None:
    """Return the first word of a heading such as "Pass/Fail" or "Failed or suspended"."""
    outcomes = re.split(r"/| or ", column.name)
    names_both = len(outcomes) == 2 and column.hints("fail") and column.hints("survive")
    return outcomes[0].strip() if names_both else None


def _coding_by_convention(assignment: ColumnRoles, column: Column) -> Coding:
    """Decode status words, and read yes or 1 as agreeing with the heading."""
    levels = column.levels - {""}
    if levels in ({"1", "2"}, {"2"}):
        raise InputError(
            f"{column} is coded 1/2, and either may mean a failure. Give --failure-code 2 "
            "(as in R's survival package) or --failure-code 1."
        )
    coding = _coding_in_words(column)
    answers = (levels & (YES | NO | {"f"})) - coding.keys()
    if not answers:
        return coding
    if column.hints("censor", "mode") and not column.hints("survive"):
        raise ask_for_code(
            column, "looks like a status, but it is not clear which value means a failure"
        )
    if column.hints("below"):
        yes, no = LEFT, FAILED
    elif first_outcome := _first_of_two_outcomes(column):
        yes, no = (FAILED, RIGHT) if "fail" in hints(first_outcome) else (RIGHT, FAILED)
        assignment.warnings.append(
            f"{column} names both outcomes, so 1 or yes was taken for the first, "
            f"{excerpt(first_outcome)}. Give --failure-code to be sure."
        )
    elif column.hints("survive"):
        yes, no = RIGHT, FAILED
    else:
        yes, no = FAILED, RIGHT
        if not column.hints("status", "short status", "fail"):
            assignment.warnings.append(
                f"{column} does not say which of its codes is a failure, so 1 or yes was taken "
                "for one. Give --failure-code to be sure."
            )
    return coding | {word: yes if word in YES else no for word in answers}


def _coding_in_heading(column: Column) -> Coding | None:
    """Return the coding that a heading gives, as "status (0=failed)" or a marked "Run-out" do."""
    levels = column.levels - {""}
    is_marked = "" in column.levels and len(levels) == 1 and levels <= YES | {"x", "*", "+"}
    if is_marked and column.hints("survive"):
        return {"": FAILED} | dict.fromkeys(levels, RIGHT)
    if (
        is_marked and column.hints("fail") and levels == {"x"}
    ):  # Beside a 1, a blank may be unknown.
        return {"": RIGHT, "x": FAILED}
    legend = legend_in(column.name)
    unexplained = levels - legend.keys()
    if len(legend) == 1 and len(unexplained) == 1:
        legend[unexplained.pop()] = FAILED if RIGHT in legend.values() else RIGHT
    return legend if legend and not unexplained else None


def _coding(assignment: ColumnRoles, column: Column, has_bounds: bool) -> Coding:
    if column.kind == "date":
        assignment.note(f"a unit with no date under {column} is still running")
        return {word: FAILED if word else RIGHT for word in column.levels}
    if assignment.options.failure_code is not None:
        return _coding_from_option(assignment, column, assignment.options.failure_code)
    return (
        _coding_in_heading(column)
        or _coding_of_software(assignment, column, has_bounds)
        or _coding_by_convention(assignment, column)
    )


def _decode(assignment: ColumnRoles, column: Column, times: TimeInterval) -> Array:
    """Return the censoring type that one status column gives to each row."""
    coding, (words, which) = _coding(assignment, column, times.has_intervals), column.coded
    censoring = np.array([coding.get(word, _UNKNOWN) for word in words])[which]
    is_blank = np.array([not word for word in words])[which]
    censoring[is_blank & (times.upper == np.inf)] = RIGHT  # A time such as 12+ needs no status.
    assignment.refuse(
        is_blank & (censoring == _UNKNOWN),
        f"{column} is empty. Write whether the unit failed, or give --failure-code if an empty "
        "cell is a survivor.",
    )
    cause = (
        f"the status {{}} is not known under {column}. Use 1 and 0, or F and S, or give "
        "--failure-code with the values that mean a failure."
    )
    if column.is_whole:
        cause += f" If the column counts units, give --count-column {column.handle}."
    assignment.refuse(censoring == _UNKNOWN, cause, column)
    return censoring


def censoring_from_status(assignment: ColumnRoles, times: TimeInterval) -> Array:
    """Return the censoring type of each row. Several status columns must agree."""
    columns = sorted(status_columns(assignment), key=lambda column: column.hints("below"))
    if not columns:
        if assignment.options.failure_code is not None:
            raise InputError("--failure-code needs a status column. Name it with --status-column.")
        return np.full(len(times.upper), CensoringType.WITHIN_BOUNDS)
    censoring = _decode(assignment, columns[0], times)
    for column in columns[1:]:
        other = _decode(assignment, column, times)
        if column.hints("below"):
            censoring = np.where(other == LEFT, other, censoring)
        else:
            assignment.refuse(
                (other == RIGHT) != (censoring == RIGHT),
                f"it is marked both as failed and as censored, under {columns[0]} and {column}. "
                "Correct it, or choose one with --status-column.",
            )
    return censoring


def censoring_from_mode(assignment: ColumnRoles, times: TimeInterval) -> Array:
    """Return the censoring types under --modes, where a unit without a mode is still running."""
    column = assignment.table.find(str(assignment.options.modes))
    if assignment.options.failure_code is not None:
        return _decode(assignment, column, times)
    words, which = column.coded
    # "Right" can be the side that failed, and C is a mode among the single letters A, B and C.
    modes = {"right", "c"} if all(len(word) < 2 for word in words) else {"right"}
    is_running = [w in NOTHING or (parse_status(w) == RIGHT and w not in modes) for w in words]
    if not any(is_running) and (times.upper < np.inf).all() and assignment.is_open("status"):
        assignment.note(f"every value of {column} is a failure mode")
    return np.where(np.array(is_running)[which], RIGHT, CensoringType.WITHIN_BOUNDS)
