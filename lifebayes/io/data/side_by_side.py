"""Read a table that holds several samples side by side.

With `--column 'Time B'`, the columns Time A and Status A belong to another sample and are set
aside. With `--column all` and a grouping, each column is one group.
"""

from dataclasses import replace

from lifebayes.errors import InputError
from lifebayes.io.data.column_roles import ColumnRoles, ReadOptions, find
from lifebayes.io.data.columns import Column, DataTable, kind_of
from lifebayes.io.data.layouts import measures

_PARTS = ("lower", "upper", "last seen", "entry", "survive", "censor", "count", "number")
_COMPANIONS = ("status", "fail", "survive", "censor", "outcome", "count", "number")


def _words(*columns: Column) -> set[str]:
    return {word for column in columns for word in column.words.split()}


def _set_others_aside(assignment: ColumnRoles, time: Column) -> None:
    others = [c for c in measures(assignment) if not (c.is_flag or c.hints(*_PARTS))]
    # With a status2 of its own, time2 is a sample, and not the end of an interval.
    tags = {word for word in _words(*assignment.free(*_COMPANIONS)) if word.isdecimal()}
    others += [c for c in measures(assignment, "upper") if _words(c) & tags - _words(time)]
    siblings = [c for c in others if _words(c) & _words(time)]
    # The option has answered for every column that could have been the time instead.
    twins = [c for c in assignment.table.columns if c.name == time.name]
    if len(twins) > 1:  # blocks with the same headings, each of which begins with its time
        after = [c.position for c in twins if c.position > time.position]
        block = range(time.position, min(after, default=10**6))
        if twins[0].position == 0:
            assignment.aside.update(c for c in assignment.free() if c.position not in block)
    assignment.aside.update(siblings, (c for c in others if c.hints("time") or not c.is_whole))
    if not siblings:
        return
    our_tags, their_tags = _words(time) - _words(*siblings), _words(*siblings) - _words(time)
    companions = assignment.free(*_COMPANIONS)
    ours = [c for c in companions if _words(c) & our_tags]
    for column in (c for c in companions if c not in ours):
        between = any(c.position < column.position < time.position for c in siblings)
        if _words(column) & their_tags or any(_words(column) < _words(c) for c in ours):
            assignment.aside.add(column)
        elif between and assignment.is_open("status") and assignment.is_open("count"):
            ambiguity = f"may belong to {time} or to another sample"
            assignment.ask(column, ambiguity, "--status-column with the status of this one")
        elif between:
            assignment.aside.add(column)


def _length(column: Column) -> int:
    rows = range(len(column.cells), 0, -1)
    return next((i for i in rows if str(column.cells[i - 1]) not in ("", "nan")), 0)


def one_sample(assignment: ColumnRoles) -> ColumnRoles:
    """Restrict the table to the sample that --column names, which may have fewer rows."""
    if (time := assignment.roles.get("time")) is None:
        return assignment
    _set_others_aside(assignment, time)
    length = max(map(_length, [*assignment.roles.values(), *assignment.free(*_COMPANIONS)]))
    if length in (0, len(assignment.table)):
        return assignment
    cut = {c: replace(c, cells=c.cells[:length]) for c in assignment.table.columns}
    shorter = ColumnRoles(replace(assignment.table, columns=list(cut.values())), assignment.options)
    shorter.aside.update(cut[column] for column in assignment.aside)
    shorter.note(f"the column ends at data row {length}")
    return shorter


def stacked(table: DataTable, options: ReadOptions) -> DataTable:
    """All the times in one column, and their headings in the one column that the model names."""
    if len(options.covariates) != 1:
        raise InputError(
            "with --column all the headings make one column. Name just one in --by or --model."
        )
    ignored = [find(table, name) for name in options.ignore_column]
    groups = [c for c in table.columns if c not in ignored and c.kind != "empty"]
    for column in groups:
        other = column.is_flag or column.is_index or column.hints("status", "count", "serial")
        if other or not column.name or column.kind not in ("number", "duration"):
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
