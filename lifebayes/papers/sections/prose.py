"""The sections of a paper file that compute nothing: plain text, and a list of commands."""

from collections.abc import Mapping

from lifebayes.errors import KeyedError
from lifebayes.papers.sections.base import Runner, Section, SectionOutput
from lifebayes.report.table import Table, plain_headings
from lifebayes.report.text import Segment, StyledText

_COMMAND_KEYS = ("place", "what", "command")


class TextSection(Section):
    """A section that has only a heading and its text."""

    command = "text"

    def compute(self, runner: Runner, output: SectionOutput) -> None:
        """Add nothing, since every section shows its text."""


class CommandsSection(Section):
    """A table, on the pages only, of the command that computes each part of a paper."""

    command = "commands"

    def check_options(self) -> None:
        rows = self.source if isinstance(self.source, list) else [None]
        if not all(isinstance(row, Mapping) and set(row) == set(_COMMAND_KEYS) for row in rows):
            raise KeyedError(
                (self.command,), "give a list whose items have the keys place, what and command."
            )

    def compute(self, runner: Runner, output: SectionOutput) -> None:
        rows = [
            [str(row["place"]), str(row["what"]), StyledText(Segment(str(row["command"]), "code"))]
            for row in self.source
        ]
        note = "Paths under configs/ and data/ reach the bundled files from any folder."
        headings = plain_headings("In the paper", "What", "Command")
        output.page_parts.append(Table("", headings, rows, 0, [note]))
