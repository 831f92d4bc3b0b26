"""Multiple comparisons: do more cells of a table miss the simulation than chance would give?

A cell misses if it is more than three standard errors from our value. Among hundreds of correct
cells a few do so by chance, so a table is tested as a whole.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from lifebayes.auditing.cells import PrintedCell
from lifebayes.auditing.values import FALSE_ALARM_RATE
from lifebayes.errors import pluralize

# The level of every test that concerns a table as a whole.
TABLE_SIGNIFICANCE_LEVEL = 0.01
# A normal deviate exceeds this with probability 6e-7, so one such miss is significant in a table
# of up to 17,000 cells.
_GROSS_Z = 5.0
# In a small table Markov's inequality would call a single miss significant, which it is not when
# the normal approximation is slightly off. So that test needs this many misses.
_MIN_MISSES = 3


def probability_of_at_least(count: int, probabilities: Iterable[float]) -> float:
    """Return the probability that at least `count` of some independent events occur.

    This is the upper tail of the Poisson binomial distribution.
    """
    pmf = np.ones(1)
    for p in probabilities:
        pmf = np.convolve(pmf, [1 - p, p])
    return float(pmf[count:].sum())


@dataclass(frozen=True)
class Misses:
    """The result of the test. Of `total` cells, `compared` are subject to Monte Carlo error."""

    total: int
    compared: int
    missed: int
    beyond_chance: bool

    @property
    def note(self) -> str:
        """The result in sentences that account for every cell of the table."""
        if not self.compared:
            return "No cell is subject to Monte Carlo error, so no miss is put down to chance."
        counts = (
            f"{self.compared - self.missed:,} within three standard errors of our simulation, and "
            f"{self.missed:,} further from it"
        )
        if self.compared < self.total:
            counts = (
                f"{self.total - self.compared:,} that an exact calculation gives or that are not "
                f"simulated, {counts}"
            )
        return (
            f"The table has {pluralize(self.total, 'cell')}: {counts}. In a correct table, the "
            f"expected number of such misses is {self.compared * FALSE_ALARM_RATE:.2g}. "
            f"The misses {'exceed' if self.beyond_chance else 'do not exceed'} chance."
        )


def _design_point(cell: PrintedCell) -> tuple[str, ...]:
    """Return the labels that identify the simulated samples behind a cell."""
    keys = [key for key in cell.labels if key in ("n", "sampling") or key.startswith("true_")]
    return (cell["row"], *(cell[key] for key in keys))


def _has_monte_carlo_error(cell: PrintedCell) -> bool:
    """Whether the cell is compared with a simulation, and no exact calculation gives it."""
    exact = (one.value for one in cell.explanations if not (one.value.simulated or one.replay))
    return cell.computed.simulated and not any(value.matches(cell.printed) for value in exact)


def misses(cells: Sequence[PrintedCell]) -> Misses:
    """Count the cells that miss, and test whether they exceed chance.

    They do if any of three tests says so. Cells of one design point may share their samples and
    so miss together, and the first test therefore counts design points with a miss. The second
    counts cells, by Markov's inequality, which holds under any dependence. The third looks for a
    single gross miss.
    """
    compared = [cell for cell in cells if _has_monte_carlo_error(cell)]
    missed = [cell for cell in compared if cell.missed]
    cells_per_point = Counter(map(_design_point, compared)).values()
    p_value = probability_of_at_least(
        len(set(map(_design_point, missed))),
        (1 - (1 - FALSE_ALARM_RATE) ** count for count in cells_per_point),
    )
    markov_limit = len(compared) * FALSE_ALARM_RATE / TABLE_SIGNIFICANCE_LEVEL
    beyond_chance = (
        p_value < TABLE_SIGNIFICANCE_LEVEL
        or len(missed) >= max(_MIN_MISSES, markov_limit)
        or any(abs(cell.computed.z(cell.printed)) > _GROSS_Z for cell in missed)
    )
    return Misses(len(cells), len(compared), len(missed), beyond_chance)
