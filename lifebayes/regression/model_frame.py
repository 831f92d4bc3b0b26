"""Lifetimes with the other columns of their table, and the ways to divide them."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lifebayes.numerics.arrays import Array
from lifebayes.regression.model_formula import ModelFormula
from lifebayes.regression.predictors import Condition, Frame, Level, levels_of
from lifebayes.samples.observations import Observations


def distinct(frame: Frame, most: int) -> list[tuple[Condition, Array]] | None:
    """Each condition that occurs, with its rows; None if there are more than `most`."""
    codes = np.zeros(1, dtype=np.int64)
    for column in frame.values():
        if len(set(column[: 20 * most].tolist())) > most:
            return None
        levels = levels_of(column)
        place = {level: k for k, level in enumerate(levels)}
        codes = codes * len(levels) + np.array([place[value] for value in column.tolist()])
        found, codes = np.unique(codes, return_inverse=True)
        if len(found) > most:
            return None
    order = np.argsort(codes, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
    return [({k: v[rows[:1]].tolist()[0] for k, v in frame.items()}, rows) for rows in groups]


@dataclass(frozen=True, eq=False)
class ModelFrame:
    data: Observations
    frame: Frame

    def take(self, rows: Array) -> ModelFrame:
        return ModelFrame(self.data.take(rows), {name: v[rows] for name, v in self.frame.items()})

    def only(self, names: Sequence[str]) -> Frame:
        return {name: self.frame[name] for name in names}

    @property
    def failed(self) -> Array:
        return self.data.right < np.inf

    @property
    def failures(self) -> int:
        return int(self.data.count[self.failed].sum())

    @cached_property
    def extent(self) -> tuple[float, float]:
        """A typical lifetime, and a typical difference of two."""
        times = np.where(self.data.left > self.data.origin, self.data.left, self.data.right)
        times = times[np.isfinite(times)]
        return (float(np.median(times)), float(times.std()) or 1.0) if len(times) else (1.0, 1.0)

    def of_mode(self, column: str, mode: Level) -> ModelFrame:
        """A unit that failed in another way was last known to be sound at its time."""
        right = np.where(self.frame[column] == mode, self.data.right, np.inf)
        seen = replace(self.data, right=right, floor=self.data.origin)
        return ModelFrame(seen, self.frame).take(np.flatnonzero(seen.watched))

    def strata(self, plan: ModelFormula) -> list[tuple[Condition, ModelFrame]]:
        groups: list[tuple[Condition, ModelFrame]] = [({}, self)]
        if plan.by is not None:
            found = distinct(self.only([plan.by]), len(self.failed)) or []
            groups = [(group, self.take(rows)) for group, rows in found]
        if plan.modes is None:
            return groups
        modes = levels_of(self.frame[plan.modes][self.failed])
        return [
            ({**group, plan.modes: mode}, sheet.of_mode(plan.modes, mode))
            for (group, sheet), mode in itertools.product(groups, modes)
        ]
