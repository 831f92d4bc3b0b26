"""Read a table that holds several samples or several outcomes side by side.

With `--column 'Time B'`, the columns Time A and Status A belong to another sample and are set
aside. In the same way, each outcome of a clinical study has its own time and status. With
`--column all` and a grouping, each column is one group.
"""

from dataclasses import replace
from itertools import product

from lifebayes.errors import InputError
from lifebayes.io.data.column_roles import ColumnRoles
from lifebayes.io.data.columns import Column, DataTable, kind_of
from lifebayes.io.data.layouts.differences import is_earlier_reading
from lifebayes.io.data.read_options import ReadOptions
from lifebayes.io.data.statuses import set_statuses, status_columns
from lifebayes.io.vocabulary import is_status_like, outcome_name

# A column with one of these hints completes a sample, and is not a sample of its own.
_PARTS = (
    "lower",
    "upper",
    "last seen",
    "entry",
    "right truncation",
    "survive",
    "censor",
    "count",
    "number",
)
_STEM_LENGTH = 5
_STATUS_OR_COUNT = ("status", "fail", "survive", "censor", "outcome", "count", "number")


def _words(*columns: Column) -> set[str]:
    return {word for column in columns for word in column.words.split()}


def _other_measurements(assignment: ColumnRoles, time: Column) -> list[Column]:
    """Return the numeric columns that are no part of the sample whose times were named."""
    others = [
        c
        for c in assignment.free_numeric()
        if not (c.is_flag or c.hints(*_PARTS) or is_earlier_reading(c, time))
    ]
    # If it has a status2 of its own, time2 is a sample, and not the end of an interval.
    numbers = {word for word in _words(*assignment.free(*_STATUS_OR_COUNT)) if word.isdecimal()}
    return others + [
        c for c in assignment.free_numeric("upper") if _words(c) & numbers - _words(time)
    ]


def _set_other_blocks_aside(assignment: ColumnRoles, time: Column) -> None:
    """Keep one of several blocks that have the same headings, and that each begin with a time."""
    starts = [c.position for c in assignment.table.columns if c.name == time.name]
    if len(starts) > 1 and starts[0] == 0:
        end = min((start for start in starts if start > time.position), default=float("inf"))
        assignment.aside.update(
            c for c in assignment.free() if not time.position <= c.position < end
        )


def _set_other_samples_aside(assignment: ColumnRoles, time: Column) -> None:
    others = _other_measurements(assignment, time)
    siblings = [c for c in others if _words(c) & _words(time)]
    _set_other_blocks_aside(assignment, time)
    # By naming the time, the user has answered for every other column that could have been it.
    assignment.aside.update(siblings, (c for c in others if c.hints("time") or not c.is_whole))
    if not siblings:
        return
    our_words, their_words = _words(time) - _words(*siblings), _words(*siblings) - _words(time)
    companions = assignment.free(*_STATUS_OR_COUNT)
    ours = [c for c in companions if _words(c) & our_words]
    for column in companions:
        if column in ours:
            continue
        is_theirs = _words(column) & their_words or any(_words(column) < _words(c) for c in ours)
        is_between = any(c.position < column.position < time.position for c in siblings)
        is_unsettled = assignment.is_open("status") and assignment.is_open("count")
        if is_between and is_unsettled and not is_theirs:
            ambiguity = f"may belong to {time} or to another sample"
            assignment.ask(column, ambiguity, "--status-column with the status of this one")
        if is_theirs or is_between:
            assignment.aside.add(column)


def _filled_length(column: Column) -> int:
    rows = range(len(column.cells), 0, -1)
    return next((i for i in rows if str(column.cells[i - 1]) not in ("", "nan")), 0)


def one_sample(assignment: ColumnRoles) -> ColumnRoles:
    """Restrict the table to the sample that --column names, which may have fewer rows."""
    time = assignment.roles.get("time")
    if time is None:
        return assignment
    _set_other_samples_aside(assignment, time)
    used = [*assignment.roles.values(), *assignment.free(*_STATUS_OR_COUNT)]
    length = max(map(_filled_length, used))
    if length in (0, len(assignment.table)):
        return assignment
    cut = {c: replace(c, cells=c.cells[:length]) for c in assignment.table.columns}
    table = replace(assignment.table, columns=list(cut.values()))
    shorter = ColumnRoles.from_options(table, assignment.options)
    shorter.aside.update(cut[column] for column in assignment.aside)
    shorter.note(f"the column ends at data row {length}")
    return shorter


def _is_status_of(flag: Column, time: Column) -> bool:
    """Return whether two headings name one outcome, as ptime and pstat, or rtime and recur, do."""
    outcome, flag_outcome = outcome_name(time.name), outcome_name(flag.name)
    follows = flag.position == time.position + 1
    if outcome == flag_outcome:
        return bool(outcome) or follows
    # "Relapsed" belongs to "time to relapse", since they have a word with the same stem.
    stems = [{word[:_STEM_LENGTH] for word in _words(c) if len(word) > 3} for c in (flag, time)]
    if flag_outcome and stems[0] & stems[1]:
        return True
    is_initial = bool(outcome) and outcome != time.words and flag.words.startswith(outcome)
    return is_initial and follows


def _other_outcome_times(
    assignment: ColumnRoles, time: Column, flags: list[Column]
) -> list[Column]:
    """Return the columns that could be the times of other outcomes of the same units."""

    def is_time(column: Column) -> bool:
        if column.hints("time") or _words(column) & _words(time):
            return True
        # A follow-up time is never before an event, and equals the time of a censored one.
        is_follow_up = (column.by_row >= time.by_row).all() and (column.by_row == time.by_row).any()
        return is_follow_up or any(_is_status_of(flag, column) for flag in flags)

    numeric = [c for c in assignment.table.columns if c.kind == "number" and not c.is_flag]
    unused = [c for c in numeric if c not in assignment.roles.values() and not c.hints("group")]
    return list(filter(is_time, unused))


def keep_own_status(assignment: ColumnRoles) -> None:
    """If a table has several outcomes, keep the status that belongs to the chosen time."""
    time, statuses = assignment.roles.get("time"), status_columns(assignment)
    if time is None:
        return
    unheaded = [c for c in assignment.free() if c.has_few_values and is_status_like(c.levels)]
    flags = [*statuses, *(c for c in unheaded if not c.hints("group", "count", "number"))]
    other_times = _other_outcome_times(assignment, time, flags) if flags else []
    if not other_times:
        return
    is_named = "time" in assignment.options.named
    own = [flag for flag in flags if _is_status_of(flag, time)]
    if not own and len(statuses) == 1 and is_named:
        ignored = list(map(assignment.table.find, assignment.options.ignore_column))
        _check_status_is_shared(assignment, time, [c for c in other_times if c not in ignored])
    if len(own) != 1:
        return
    pairs = [
        (other, flag)
        for other, flag in product(other_times, flags)
        if flag not in own and (_is_status_of(flag, other) or flag.position == other.position + 1)
    ]
    if set(statuses) <= {*own, *(flag for _, flag in pairs)}:
        assignment.aside.update(c for c in statuses if c not in own)
        set_statuses(assignment, own)
        if is_named:  # The user has chosen among the outcomes, so the others need no warning.
            assignment.aside.update(*pairs)


def _check_status_is_shared(assignment: ColumnRoles, time: Column, others: list[Column]) -> None:
    """Record a question if the only status stands with another time, apart from the named one."""
    status = assignment.roles["status"]
    owner = next((c for c in others if c.position == status.position - 1), None)
    if owner is None:
        return
    # In "hours, cycles, status", the status follows several measures of the same lifetime.
    between = assignment.table.columns[time.position + 1 : owner.position]
    if time.position < owner.position and all(c in others for c in between):
        return
    assignment.questions.append(
        f"{status} stands beside {owner}, so it may not be the status of {time}. Give "
        f"--status-column with the column that says whether {time} ended in a failure, or "
        "--status-column none if every one did."
    )


def stack_groups(table: DataTable, options: ReadOptions) -> DataTable:
    """Return a table with all the times in one column, and their headings in a second."""
    if len(options.covariates) != 1:
        raise InputError(
            "with --column all the headings make one column. Name just one in --by or --model."
        )
    ignored = [table.find(name) for name in options.ignore_column]
    groups = [c for c in table.columns if c not in ignored and c.kind != "empty"]
    for column in groups:
        has_other_role = (
            column.is_flag or column.is_index or column.hints("status", "count", "serial")
        )
        if has_other_role or not column.name or column.kind not in ("number", "duration"):
            raise InputError(
                f"with --column all each column is a group's times under its name, and {column} "
                f"is not. Give --ignore-column {column.handle}, and write a survivor as 120+."
            )
    cells = [
        (str(cell), column.name, row)
        for column in groups
        for row, cell in enumerate(column.cells)
        if kind_of(str(cell)) != "empty"
    ]
    if not cells:
        raise InputError("no column of times is left. Ignore fewer.")
    times, names, rows = zip(*cells, strict=True)
    sums = {(column.name, row) for column in groups for row in column.totals}
    totals = [k for k, cell in enumerate(cells) if cell[1:] in sums]
    return replace(
        table,
        columns=[Column("time", times, 0, totals), Column(options.covariates[0], names, 1)],
        lines=table.lines and [table.lines[row] for row in rows],
        notes=(*table.notes, f"each of {len(groups)} columns taken for a group"),
    )
