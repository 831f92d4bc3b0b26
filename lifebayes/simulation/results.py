"""The results of a study: its summary rows, and the counts of replicates without an estimate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lifebayes.inference.divergence import BoundaryLimit
from lifebayes.simulation.accumulator import Accumulator
from lifebayes.simulation.design import Design, DesignPoint, EstimatorKey
from lifebayes.simulation.measures import Row, label_columns, rows_of_cells
from lifebayes.status import Status


@dataclass(frozen=True)
class Results:
    """A design with the accumulated sums of each of its cells."""

    design: Design
    accumulators: Sequence[Accumulator]

    def accumulator(self, cell: DesignPoint) -> Accumulator:
        return self._by_cell[cell]

    @cached_property
    def _by_cell(self) -> dict[DesignPoint, Accumulator]:
        return dict(zip(self.design.cells, self.accumulators, strict=True))

    @cached_property
    def rows(self) -> list[Row]:
        return rows_of_cells(self.design, self.design.cells, self.accumulators)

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
        return {(row.cell, row.estimator_key, row.measure, row.interval): row for row in self.rows}

    def related_row(self, row: Row, measure: str) -> Row | None:
        """The row of another measure for the same cell and estimator, if there is one."""
        kinds = (row.interval, "", *self.design.interval_methods(row.estimator_key.method))
        return next(
            filter(
                None, (self._index.get((row.cell, row.estimator_key, measure, k)) for k in kinds)
            ),
            None,
        )

    def divergence_counts(
        self, cell: DesignPoint, key: EstimatorKey
    ) -> list[tuple[BoundaryLimit, int]]:
        """For the replicates whose estimate does not exist, how the parameters diverged.

        Returns each limit with its number of replicates, the most frequent first.
        """
        lines = self.accumulator(cell).divergences
        counts = lines[lines[:, 0] == self.design.estimator_keys.index(key), 1:].tolist()
        counts.sort(key=lambda line: -line[1])
        return [(BoundaryLimit.of(cell.scenario.model, code), count) for code, count in counts]

    def failures(self) -> list[dict[str, Any]]:
        """The entry `failures` of run.json.

        It has a record for each cell and estimator key in which some replicate gave no estimate,
        with the number of replicates of each status and of each limit.
        """
        records = []
        for cell, accumulator in self._by_cell.items():
            for index in np.flatnonzero(accumulator.statuses[:, Status.FAILED :].any(1)):
                key, counts = self.design.estimator_keys[index], accumulator.statuses[index]
                record: dict[str, Any] = {
                    "truth": cell.scenario.values,
                    "sampling": cell.sampling,
                    "n": cell.size_label,
                    **key._asdict(),
                    **{status.word: int(counts[status]) for status in Status if counts[status]},
                }
                if limits := self.divergence_counts(cell, key):
                    record["limits"] = {str(limit): count for limit, count in limits}
                records.append(record)
        return records
