"""Labels by which a table refers to its design: the number of failures m, and numbered cases.

Papers often number their sets of true values or their censoring schemes I, II, III, and define them
in the text. The numbers are taken to follow the order of the config. That is assumed only if the
table uses as many numbers as the config has cases, and a note reports it. If the numbers need
another order, `studies/case_order.py` corrects it.
"""

import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

from lifebayes.auditing.parse.glossary import key
from lifebayes.call_syntax import number_text, parse
from lifebayes.errors import InputError
from lifebayes.samples.parse_scheme import censoring_scheme
from lifebayes.simulation.design import Design, DesignPoint

_ROMAN = ("i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x", "xi", "xii")
_SCHEME_WORDS = r"(?:censoring|sampling|removal)?(?:scheme|plan)s?|cs|sch?|pcs|r"
_CASE_WORDS = r"(?:parameter)?(?:case|set|scenario|combination|setting)s?"
_NUMBERED = re.compile(
    rf"(?:(?P<scheme>{_SCHEME_WORDS})|{_CASE_WORDS})(?:no|number)?[-(\[]?"
    rf"(?P<numeral>\d\d?|{'|'.join(_ROMAN)})[)\]]?"
)

# The labels that a numbered case allows in each dimension of the study.
CaseLabels = dict[str, tuple[str, ...]]


def is_case_heading(heading: str) -> bool:
    """Whether a column under this heading may hold the numbers of cases or of schemes."""
    return bool(_NUMBERED.fullmatch(f"{key(heading)}1"))


def planned_failures(cell: DesignPoint) -> list[str]:
    """Return the numbers of failures that a cell's scheme plans for, which tables print as m."""
    censoring = None
    with suppress(InputError):  # The scheme of several samples may not fit their total size.
        censoring = censoring_scheme(parse(cell.sampling), cell.n)
    return [str(count) for count in censoring.planned_failures if count] if censoring else []


@dataclass
class NumberedCases:
    """Interprets labels such as `Case II` and `Scheme 3`, and remembers those that were used."""

    design: Design
    _used: dict[str, dict[int, str]] = field(default_factory=lambda: defaultdict(dict))

    @cached_property
    def _scenarios(self) -> list[CaseLabels]:
        scenarios = dict.fromkeys(cell.scenario for cell in self.design.cells)
        return [
            {f"true_{name}": (number_text(value),) for name, value in scenario.values.items()}
            for scenario in scenarios
        ]

    @cached_property
    def _schemes(self) -> list[CaseLabels]:
        """Number the schemes anew for each pair (n, m) or, if that leaves only one, for each n."""
        by_n_and_m: dict[object, dict[str, None]] = defaultdict(dict)
        by_n: dict[object, dict[str, None]] = defaultdict(dict)
        for cell in self.design.cells:
            by_n_and_m[cell.size_label, *planned_failures(cell)][cell.sampling] = None
            by_n[cell.size_label][cell.sampling] = None
        has_several = any(len(schemes) > 1 for schemes in by_n_and_m.values())
        groups = [list(schemes) for schemes in (by_n_and_m if has_several else by_n).values()]
        return [
            {"sampling": tuple(dict.fromkeys(group[k] for group in groups if k < len(group)))}
            for k in range(max(map(len, groups)))
        ]

    @cached_property
    def has_several(self) -> bool:
        """Whether the design has more than one set of true values, or more than one scheme."""
        return len(self._scenarios) > 1 or len(self._schemes) > 1

    def _cases(self, kind: str) -> list[CaseLabels]:
        return self._schemes if kind == "scheme" else self._scenarios

    def labels(self, text: str) -> CaseLabels | None:
        """Return the labels of a numbered case, or None if the text names none of this design."""
        match = _NUMBERED.fullmatch(key(text))
        if match is None:
            return None
        numeral = match["numeral"]
        number = int(numeral) if numeral.isdigit() else _ROMAN.index(numeral) + 1
        kind = "scheme" if match["scheme"] or len(self._scenarios) == 1 else "case"
        cases = self._cases(kind)
        if not 1 <= number <= len(cases):
            return None
        self._used[kind].setdefault(number, text)
        return cases[number - 1]

    def in_doubt(self) -> list[str]:
        """Return the labels used, if the table has fewer cases than the config."""
        return [
            text
            for kind, used in self._used.items()
            if len(used) < len(self._cases(kind))
            for text in used.values()
        ]

    def notes(self) -> list[str]:
        """Say how each number was read."""
        notes = []
        for kind, used in self._used.items():
            cases = self._cases(kind)
            varying = [d for d in cases[0] if len({case[d] for case in cases}) > 1] or cases[0]
            meanings = []
            for number in sorted(used):
                values = (
                    f"{dimension.removeprefix('true_')} = {' or '.join(labels)}"
                    for dimension, labels in cases[number - 1].items()
                    if dimension in varying
                )
                meanings.append(f"{kind} {number} has {', '.join(values)}")
            notes.append(
                f"The {kind}s are taken in the order of the config: {'; '.join(meanings)}."
            )
        return notes
