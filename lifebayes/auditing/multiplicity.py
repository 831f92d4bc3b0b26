"""Do a table's misses exceed what chance would give?"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from lifebayes.auditing.cells import PrintedCell
from lifebayes.auditing.values import CHANCE
from lifebayes.errors import pluralize

_LEVEL = 0.01
_GROSS = 5.0  # standard errors, at which one miss is beyond chance in a table of any usual size


def at_least(hits: int, chances: Iterable[float]) -> float:
    """The probability that so many of these independent events happen."""
    law = np.ones(1)
    for p in chances:
        law = np.convolve(law, [1 - p, p])
    return float(law[hits:].sum())


@dataclass(frozen=True)
class Misses:
    """Of the cells that were compared with a simulation, and that no exact reading gives."""

    tried: int
    missed: int
    beyond_chance: bool

    @property
    def note(self) -> str:
        if not self.tried:
            return "No cell is subject to Monte Carlo error, so no miss is put down to chance."
        return (
            f"Of {pluralize(self.tried, 'cell')} compared with a simulation, {self.missed:,} missed "
            f"it by more than three standard errors, where about {self.tried * CHANCE:.1f} would "
            f"by chance. The misses {'exceed' if self.beyond_chance else 'do not exceed'} chance."
        )


def _setting(cell: PrintedCell) -> tuple[str, ...]:
    keys = [key for key in cell.labels if key in ("n", "sampling") or key.startswith("true_")]
    return (cell["row"], *(cell[key] for key in keys))


def _is_random(cell: PrintedCell) -> bool:
    exact = (own.value for own in cell.readings if not (own.value.simulated or own.replay))
    return cell.computed.simulated and not any(value.matches(cell.printed) for value in exact)


def misses(cells: Sequence[PrintedCell]) -> Misses:
    """Cells of one setting may share their samples, and so miss together. Settings are counted."""
    tried = list(filter(_is_random, cells))
    missed = [cell for cell in tried if cell.missed]
    sizes = Counter(map(_setting, tried)).values()
    p = at_least(len(set(map(_setting, missed))), (1 - (1 - CHANCE) ** size for size in sizes))
    # However they cluster, Markov's inequality bounds the chance of so many.
    many = len(missed) >= max(3, len(tried) * CHANCE / _LEVEL)
    gross = any(abs(cell.computed.z(cell.printed)) > _GROSS for cell in missed)
    return Misses(len(tried), len(missed), p < _LEVEL or many or gross)
