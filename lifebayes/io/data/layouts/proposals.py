"""The record in which a layout proposes how to read a table."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

from lifebayes.io.data.column_roles import ColumnRoles


class Evidence(IntEnum):
    """How strongly a table supports a proposal."""

    DEFAULT = 0  # Almost any table could be read in this way.
    HEADINGS = 1  # The options or the headings name the layout's columns, and the values agree.
    PATTERN = 2  # The values also form a pattern that is particular to this layout.


@dataclass(frozen=True)
class Proposal:
    """One way to read a table, or one part of it.

    `assignment` holds the proposed roles, and `read` is the function that reads columns with those
    roles. If another proposal is equally well supported, the user is shown `answer`, which gives
    the options that select this one, and says when they are right.

    For time columns, `read(assignment)` returns a `TimeInterval`. For a kind of row,
    `read(assignment, times)` returns `Lifetimes`, and for a whole table `read(assignment)` does.

    A proposal for the rows may leave some roles until the time columns are known. `complete` then
    adds them to the assignment that it is given.
    """

    assignment: ColumnRoles
    read: Callable[..., Any]
    evidence: Evidence
    answer: str = ""
    complete: Callable[[ColumnRoles], None] = field(default=lambda assignment: None)
