"""A misprinted equation, with a number that shows the difference."""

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
    """`values` are those of the printed and of the correct form, for the quantity `at` names."""

    place: str
    printed: str
    correct: str
    at: str
    values: tuple[float, float]


@dataclass(frozen=True)
class Errata:
    """`setting` gives the notation and the point. `slips` change no number."""

    setting: str
    equations: Sequence[Erratum]
    slips: Sequence[str]

    def parts(self, level: int) -> list[Part]:
        parts: list[Part] = [_OPENING, self.setting]
        for one in self.equations:
            printed, correct = map(significant, one.values)
            lines = [
                StyledText("Printed: ", Segment(one.printed, "code")),
                StyledText("Correct: ", Segment(one.correct, "code")),
                f"{one.at}: {printed} as printed, and {correct} when correct.",
            ]
            parts += [Heading(one.place, level), Items(lines)]
        return [*parts, Heading("Slips of notation and wording", level), Items(self.slips)]
