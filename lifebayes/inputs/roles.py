"""Which column holds the times, the status, the counts and the rest."""

from dataclasses import dataclass

from lifebayes.errors import InputError, excerpt, unknown
from lifebayes.inputs import vocabulary as words
from lifebayes.inputs.columns import Cells, Columns, is_index
from lifebayes.inputs.grid import SAMPLE
from lifebayes.inputs.numbers import looks_numeric

STATUS_ROLES = ("status", "censored", "censoring")


@dataclass(frozen=True)
class ReadOptions:
    """What settles an ambiguous file."""

    column: str | None = None
    status_column: str | None = None
    failure_code: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    count_column: str | None = None
    entry_column: str | None = None


def _find(table: Columns, wanted: str) -> int:
    for spell in (str, str.lower, words.plain_name):
        if (spelled := [spell(name) for name in table.names]).count(spell(wanted)) == 1:
            return spelled.index(spell(wanted))
    if wanted.isdecimal() and 1 <= int(wanted) <= len(table.names):
        return int(wanted) - 1
    raise unknown("column", wanted, filter(None, table.names))


def _time_column(table: Columns, free: list[int]) -> int:
    numeric = [j for j in free if any(looks_numeric(str(c)) for c in table.cells[j][:SAMPLE])]
    timely = [j for j in numeric if words.TIME_WORDS.search(words.plain_name(table.names[j]))]
    if len(numeric) > 1:
        numeric = [
            j for j in numeric if j in timely or (table.names[j] and not is_index(table.cells[j]))
        ]
    if len(numeric) > 1:
        numeric = [j for j in numeric if not words.is_status_column(table.cells[j])]
    if len(numeric) == 1:
        return numeric[0]
    listed = ", ".join(excerpt(table.names[j]) for j in numeric or range(len(table.names)))
    raise InputError(
        f"it is not clear which column holds the times: {listed}. Choose one with --column, "
        "and name any other that matters with --count-column or --entry-column. Inspection "
        "intervals need the headings left and right."
    )


def _may_be_status(cells: Cells) -> bool:
    """Also a column of failure modes, in which some units are censored."""
    found = set(map(words.status_word, set(cells)))
    return words.is_status_column(cells) or not found.isdisjoint(
        ("censored", "suspended", "running")
    )


def roles_of(table: Columns, options: ReadOptions) -> dict[str, int]:
    """The column that plays each role."""
    if len(table.names) == 1 and options.column in (None, "all"):
        return {"time": 0}
    roles: dict[str, int] = {}
    if options.column not in (None, "all"):
        roles["time"] = _find(table, str(options.column))
    if options.status_column not in (None, "none"):
        j = _find(table, str(options.status_column))
        roles["censored" if words.role_of(table.names[j]) == "censored" else "status"] = j
    named = {"count": options.count_column, "entry": options.entry_column}
    roles |= {role: _find(table, name) for role, name in named.items() if name and name != "none"}
    plain = [words.plain_name(name) for name in table.names]
    if {"start", "stop"} <= set(plain) and not options.entry_column:  # as in R's Surv
        roles["entry"] = plain.index("start")
    if len(set(roles.values())) < len(roles):
        raise InputError("one column is given two roles. Name a different one for each.")
    settled = {
        *roles,
        *(role for role in named if named[role]),
        "index",
        *(STATUS_ROLES if options.status_column else ()),
    }
    settled |= {"left", "right"} if "time" in roles else set()
    for j, name in enumerate(table.names):
        if (role := words.role_of(name)) and role not in settled and j not in roles.values():
            if role in roles:
                remedy = {
                    "time": "Choose one with --column",
                    "status": "Choose one with --status-column",
                }
                both = f"{excerpt(table.names[roles[role]])} and {excerpt(name)}"
                raise InputError(
                    f"both {both} could be the {role}. {remedy.get(role, 'Rename one')}."
                )
            roles[role] = j
    free = [
        j
        for j, name in enumerate(table.names)
        if j not in roles.values() and not words.role_of(name)
    ]
    if roles.keys() & {"left", "right"}:
        if roles.keys() & {"time", *STATUS_ROLES} or not roles.keys() >= {"left", "right"}:
            raise InputError(
                "give either time and status, or left and right. Rename the other columns."
            )
        return roles
    if "time" not in roles:
        roles["time"] = _time_column(table, free)
    if not roles.keys() & set(STATUS_ROLES) and not options.status_column:
        for j in free:
            if j != roles["time"] and len(set(table.cells[j])) > 1 and not is_index(table.cells[j]):
                roles |= {"censoring": j} if _may_be_status(table.cells[j]) else {}
    return roles
