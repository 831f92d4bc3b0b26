"""Find the columns that give the censoring status of each unit, and decode their values."""

import shlex

import numpy as np

from lifebayes.errors import InputError, unknown_name_error
from lifebayes.io import vocabulary
from lifebayes.io.data.column_roles import ColumnRoles, find
from lifebayes.io.data.columns import Column
from lifebayes.io.delimited import N_SNIFFED_ROWS
from lifebayes.io.vocabulary import NO, NOTHING, YES, CensoringType, parse_status, status_word
from lifebayes.numerics.arrays import Array

Coding = dict[str, CensoringType]

_SIGNED = {
    "-1": CensoringType.LEFT,
    "0": CensoringType.EXACT,
    "1": CensoringType.RIGHT,
    "2": CensoringType.INTERVAL,
}  # SurPyval, MATLAB
_SURV = {
    "0": CensoringType.RIGHT,
    "1": CensoringType.EXACT,
    "2": CensoringType.LEFT,
    "3": CensoringType.INTERVAL,
}  # R's intervals
_LETTERS = {
    "l": CensoringType.LEFT,
    "r": CensoringType.RIGHT,
    "i": CensoringType.INTERVAL,
    "e": CensoringType.EXACT,
    "u": CensoringType.EXACT,
}
_ANY = "any"  # as a --failure-code: whatever is written, unless it is a word for a survivor
_HEADED = ("status", "fail", "survive", "censor", "below")


def _in_words(column: Column) -> Coding:
    """The words that speak for themselves."""
    seen = column.levels
    coding = {word: censoring for word in seen if (censoring := parse_status(word)) is not None}
    if seen & {"t", "m"}:  # F is false, or female
        coding.pop("f", None)
    if len(seen) > 1 and seen <= {*_LETTERS, "f", "s", "c"} and seen != {"l", "r"}:
        coding |= {word: _LETTERS[word] for word in seen if word in _LETTERS}
    if column.hints("censor", "survive") and seen & {"left", "right", "interval"}:
        coding |= dict.fromkeys(seen & {"none", "no"}, CensoringType.EXACT)
    return coding


def _speaks_for_itself(column: Column) -> bool:
    coding = _in_words(column)
    sides = set(coding.values()) <= {
        CensoringType.LEFT,
        CensoringType.RIGHT,
    }  # left and right may be sides
    return coding.keys() == column.levels and len(set(coding.values())) > 1 and not sides


def _is_headed_as_status(column: Column) -> bool:
    if column.kind not in ("number", "text") or column.hints("mode", "note", "serial"):
        return False
    if column.kind == "number" and column.hints("count", "number"):
        return False
    if column.kind == "number" and column.hints("time", "lower", "upper"):
        return column.hints("status", "censor") and column.is_flag
    codes = column.is_flag or (column.is_whole and column.known.max() < 10)
    return column.words == "status" or (column.hints(*_HEADED) and codes and len(column.levels) < 9)


def claim_status(assignment: ColumnRoles) -> list[Column]:
    """The columns that give the status. Two of them must agree."""
    if not assignment.is_open("status"):
        return [assignment.roles["status"]] if "status" in assignment.roles else []
    found = list(filter(_is_headed_as_status, assignment.free()))
    dated = [c for c in assignment.free("fail") if c.kind == "date" and "" in c.levels]
    if not found and any(c.kind == "number" for c in assignment.free("time")):
        found = dated[:1]
    if not found:
        texts = [
            c
            for c in assignment.free()
            if c.kind == "text" and len(set(c.cells[:N_SNIFFED_ROWS])) < 9
        ]
        # Under a heading such as Shift, F and S are no status. Whole words are one anywhere.
        texts = [
            c
            for c in texts
            if not (c.hints("group") and c.levels <= {"f", "s", "c"} and c.words != "type")
        ]
        found = list(filter(_speaks_for_itself, texts))
    senses = [(c.hints("survive"), c.hints("below")) for c in found]
    if len(set(senses)) < len(senses):
        assignment.choose(
            "status", [c for c, s in zip(found, senses, strict=True) if senses.count(s) > 1]
        )
    for k, column in enumerate(found):
        assignment.roles[f"status {k + 1}" if k else "status"] = column
    return found


def _by_option(assignment: ColumnRoles, column: Column, code: str) -> Coding:
    """Whatever is not a failure is a survivor, unless its word says that it is left-censored."""
    codes = [status_word(word) for word in code.split(",")]
    if codes == [_ANY] and _ANY not in column.levels:
        codes = [
            word for word in column.levels - NOTHING if parse_status(word) != CensoringType.RIGHT
        ]
    for word in set(codes) - column.levels:
        raise unknown_name_error("--failure-code", word, sorted(column.levels - {""})[:20])
    known = _SIGNED if "-1" in column.levels and codes == ["0"] else _in_words(column)
    other = CensoringType.LEFT if column.hints("below") else CensoringType.RIGHT
    coding = {word: CensoringType.FAILED if word in codes else other for word in column.levels}
    coding |= {
        w: known[w] for w in coding if known.get(w) in (CensoringType.LEFT, CensoringType.INTERVAL)
    }
    others = sorted(coding.keys() - set(codes))
    ambiguous = [word for word in others if word.startswith("fail") or word in ("f", "-1")]
    if "" in others and len(others) > 1 and not column.hints("mode", "note"):
        ambiguous.append("an empty cell")
    if CensoringType.RIGHT in map(known.get, others) and not column.hints("mode"):
        # Survivors have their own word, so a third one means something else.
        ambiguous += [w for w in others if w not in (*known, *ambiguous, "")][:3]
    if ambiguous:
        assignment.warnings.append(
            f"under {column}, {' and '.join(ambiguous)} is not the --failure-code, so those units "
            "count as still running. Correct the cells, or add the code, if they failed."
        )
    return coding


def ask_for_code(column: Column, ambiguity: str) -> InputError:
    words = sorted(
        column.levels - {"", "none", "0"} - _in_words(column).keys()
        | {w for w in column.levels if parse_status(w) == CensoringType.FAILED}
    )
    example = (
        f", as in --failure-code {shlex.quote(','.join(words))}"
        if column.kind == "text" and 2 < len(column.levels) < 12
        else ""
    )
    if column.kind == "text" and column.levels & NOTHING and len(column.levels) > 2:
        example += f", or --failure-code {_ANY} if only survivors have no entry"
    other = f"--modes {column.handle} to fit each failure mode, or " * column.hints("mode", "note")
    other += f"--by {column.handle} if it names groups, or --status-column none if all failed"
    return InputError(
        f"{column} {ambiguity}. Give --failure-code with the values that mean a failure{example}; "
        f"or {other}."
    )


def _by_convention(assignment: ColumnRoles, column: Column, bounded: bool) -> Coding:
    seen = column.levels - {""}
    surpyval = column.words == "c" and any(c.words in ("x", "xl") for c in assignment.table.columns)
    if seen <= _SIGNED.keys() and (
        surpyval or ({"-1", "0"} <= seen and column.hints("censor", "survive"))
    ):
        assignment.note(f"{column} is 0 for a failure, 1 right-censored and -1 left-censored")
        return _SIGNED
    if bounded and "3" in seen and seen <= _SURV.keys():
        assignment.note(f"{column} is coded as for R's Surv(type = 'interval')")
        return _SURV
    if seen in ({"1", "2"}, {"2"}):
        raise InputError(
            f"{column} is coded 1/2, and either may mean a failure. Give --failure-code 2 "
            "(as in R's survival package) or --failure-code 1."
        )
    coding = _in_words(column)
    if not (answers := seen & (YES | NO | {"f"}) - coding.keys()):
        return coding
    if column.hints("censor", "mode") and not column.hints("survive"):
        raise ask_for_code(column, "looks like a status, but its sense is not clear")
    yes, no = CensoringType.FAILED, CensoringType.RIGHT
    if column.hints("survive", "below"):
        yes, no = CensoringType.LEFT if column.hints("below") else no, yes
    elif not column.hints("status", "fail"):
        assignment.warnings.append(
            f"{column} does not say which of its codes is a failure, so 1 or yes was taken for "
            "one. Give --failure-code to be sure."
        )
    return coding | {word: yes if word in YES else no for word in answers}


def _coding(assignment: ColumnRoles, column: Column, bounded: bool) -> Coding:
    if column.kind == "date":
        assignment.note(f"a unit with no date under {column} is still running")
        return {
            word: CensoringType.FAILED if word else CensoringType.RIGHT for word in column.levels
        }
    if assignment.options.failure_code is not None:
        return _by_option(assignment, column, assignment.options.failure_code)
    if "" in column.levels and len(column.levels) == 2 and column.hints("survive"):
        mark = (column.levels - {""}).pop()  # a cross against each survivor
        if mark in YES | {"x", "*", "+"}:
            return {"": CensoringType.FAILED, mark: CensoringType.RIGHT}
    legend, seen = vocabulary.legend_in(column.name), column.levels - {""}
    if len(legend) == 1 and len(others := seen - set(legend)) == 1:
        legend[others.pop()] = (
            CensoringType.FAILED if CensoringType.RIGHT in legend.values() else CensoringType.RIGHT
        )
    return legend if legend and seen <= set(legend) else _by_convention(assignment, column, bounded)


def _censoring_from_column(
    assignment: ColumnRoles, column: Column, bounded: bool, implied: Array
) -> Array:
    coding, (words, which) = _coding(assignment, column, bounded), column.coded
    censoring = np.array([coding.get(word, -1) for word in words])[which]
    blank = np.array([not word for word in words])[which]
    censoring[blank & implied] = CensoringType.RIGHT
    remedy = "Write whether the unit failed, or give --failure-code if an empty cell is a survivor."
    assignment.refuse(blank & (censoring < 0), f"{column} is empty. {remedy}")
    assignment.refuse(
        censoring < 0,
        f"the status {{}} is not known under {column}. Use 1 and 0, or F and S, or give "
        "--failure-code with the values that mean a failure. If the column counts units, give "
        "--count-column.",
        column,
    )
    return censoring


def censoring_from_status(
    assignment: ColumnRoles, columns: list[Column], bounded: bool, implied: Array
) -> Array:
    """Return the censoring type of each row.

    `implied` marks the rows whose time, such as 12+, already shows that they are right-censored.
    """
    if not columns:
        if assignment.options.failure_code is not None:
            raise InputError("--failure-code needs a status column. Name it with --status-column.")
        return np.full(len(implied), CensoringType.WITHIN_BOUNDS)
    plain = sorted(columns, key=lambda column: column.hints("below"))
    censoring = _censoring_from_column(assignment, plain[0], bounded, implied)
    for column in plain[1:]:
        other = _censoring_from_column(assignment, column, bounded, implied)
        if column.hints("below"):
            censoring = np.where(other == CensoringType.LEFT, other, censoring)
        else:
            assignment.refuse(
                (other == CensoringType.RIGHT) != (censoring == CensoringType.RIGHT),
                f"it is marked both as failed and as censored, under {plain[0]} and {column}. "
                "Correct it, or choose one with --status-column.",
            )
    return censoring


def censoring_from_mode(assignment: ColumnRoles, implied: Array) -> Array:
    """With no other status, a unit without a failure mode is still running."""
    column = find(assignment.table, str(assignment.options.modes))
    if assignment.options.failure_code is not None:
        return _censoring_from_column(assignment, column, False, implied)
    words, which = column.coded
    # Single letters name modes, as A, B and C do; but S among longer names is a suspension.
    letters = all(len(word) < 2 for word in words)
    modes = {"right", *["c"] * letters}
    ended = [
        w in NOTHING or (parse_status(w) == CensoringType.RIGHT and w not in modes) for w in words
    ]
    if not any(ended) and not implied.any() and assignment.is_open("status"):
        assignment.note(f"every value of {column} is a failure mode")
    return np.where(np.array(ended)[which], CensoringType.RIGHT, CensoringType.WITHIN_BOUNDS)
