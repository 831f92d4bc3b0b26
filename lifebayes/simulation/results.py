"""A study that has been run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from lifebayes.optimize.divergence import BoundaryLimit
from lifebayes.simulation.accumulator import Accumulator
from lifebayes.simulation.design import Design, DesignPoint, EstimatorKey
from lifebayes.simulation.measures import Row, cell_rows, label_columns
from lifebayes.status import Status


@dataclass(frozen=True)
class Results:
    design: Design
    tallies: Sequence[Accumulator]

    def tally(self, cell: DesignPoint) -> Accumulator:
        return self._tallies[cell]

    @cached_property
    def _tallies(self) -> dict[DesignPoint, Accumulator]:
        return dict(zip(self.design.cells, self.tallies, strict=True))

    @cached_property
    def rows(self) -> list[Row]:
        return [row for pair in self._tallies.items() for row in cell_rows(self.design, *pair)]

    def summary_rows(self) -> list[dict[str, Any]]:
        """The rows of summary.csv, by column name. A value that does not exist is None."""
        leading, trailing = label_columns(self.design)
        return [
            {
                **{name: row.labels[name] for name in leading},
                "value": None if math.isnan(row.value) else row.value,
                "mcse": None if math.isnan(row.mcse) else row.mcse,
                "used": row.used,
                **{name: row.labels[name] for name in trailing},
            }
            for row in self.rows
        ]

    @cached_property
    def _index(self) -> dict[tuple[object, ...], Row]:
        return {(row.cell, row.series, row.measure, row.interval): row for row in self.rows}

    def beside(self, row: Row, measure: str) -> Row | None:
        """Another measure of the same estimates."""
        kinds = (row.interval, "", *self.design.kinds(row.series.method))
        return next(
            filter(None, (self._index.get((row.cell, row.series, measure, k)) for k in kinds)), None
        )

    def slides(self, cell: DesignPoint, series: EstimatorKey) -> list[tuple[BoundaryLimit, int]]:
        """The paths of the replicates without a maximum and their counts, the commonest first."""
        lines = self.tally(cell).slides
        own = lines[lines[:, 0] == self.design.series.index(series), 1:].tolist()
        own.sort(key=lambda line: -line[1])
        return [(BoundaryLimit.of(cell.scenario.model, code), count) for code, count in own]

    def _paths(self, cell: DesignPoint, series: EstimatorKey) -> dict[str, int]:
        return {str(slide): count for slide, count in self.slides(cell, series)}

    def failures(self) -> list[dict[str, Any]]:
        """For each series and cell that lost replicates, how many ended in each status."""
        return [
            {"truth": cell.scenario.values, "sampling": cell.sampling, "n": cell.size}
            | series._asdict()
            | {status.word: int(counts[status]) for status in Status if counts[status]}
            | ({"limits": paths} if (paths := self._paths(cell, series)) else {})
            for cell, tally in self._tallies.items()
            for series, counts in zip(self.design.series, tally.statuses, strict=True)
            if counts[Status.FAILED :].any()
        ]
