"""The record of a paper's misprinted equations, and its section in a report."""

from collections.abc import Sequence
from dataclasses import dataclass

from lifebayes.report.document import Heading, Items, Part
from lifebayes.report.table import significant
from lifebayes.report.text import Segment, StyledText

_OPENING = (
    "We worked from an OCR text of the paper, so a misprint may be the OCR's and not the authors'. "
    "No author has confirmed this list. A misprint in an equation need not have entered the tables."
)


@dataclass(frozen=True)
class Erratum:
    """One misprinted equation, in its printed and in its correct form.

    `quantity` names a number that shows the difference. `values` holds that number by the printed
    form and then by the correct one.
    """

    place: str
    printed: str
    correct: str
    quantity: str
    values: tuple[float, float]


@dataclass(frozen=True)
class Errata:
    """All the errata of one paper.

    `setting` explains the notation, and says at which data and parameters the numbers are computed.
    `notation_errors` lists the mistakes of notation and wording, which change no number.
    """

    setting: str
    equations: Sequence[Erratum]
    notation_errors: Sequence[str]

    def parts(self, level: int) -> list[Part]:
        """Return the parts of a report, with a heading of this level for each erratum."""
        parts: list[Part] = [_OPENING, self.setting]
        for one in self.equations:
            printed, correct = map(significant, one.values)
            lines = [
                StyledText("Printed: ", Segment(one.printed, "code")),
                StyledText("Correct: ", Segment(one.correct, "code")),
                f"{one.quantity}: {printed} as printed, and {correct} when correct.",
            ]
            parts += [Heading(one.place, level), Items(lines)]
        return [
            *parts,
            Heading("Mistakes of notation and wording", level),
            Items(self.notation_errors),
        ]
