"""The lifetimes together with their covariates, and their division into strata."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lifebayes.errors import InputError
from lifebayes.numerics.arrays import Array
from lifebayes.regression.model_formula import ModelFormula
from lifebayes.regression.predictors import Condition, Frame, Level, levels_of
from lifebayes.samples.observations import Observations


def distinct_conditions(frame: Frame, most: int) -> list[tuple[Condition, Array]] | None:
    """Return each distinct condition with its row indices, or None if they exceed `most`."""
    codes = np.zeros(1, dtype=np.int64)
    for column in frame.values():
        # The first rows are enough to reject a continuous covariate quickly.
        if len(set(column[: 20 * most].tolist())) > most:
            return None
        levels = levels_of(column)
        index_of = {level: k for k, level in enumerate(levels)}
        codes = codes * len(levels) + np.array([index_of[value] for value in column.tolist()])
        found, codes = np.unique(codes, return_inverse=True)
        if len(found) > most:
            return None
    order = np.argsort(codes, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
    return [({k: v[rows[:1]].tolist()[0] for k, v in frame.items()}, rows) for rows in groups]


@dataclass(frozen=True, eq=False)
class ModelFrame:
    """Lifetime data, and the other columns that the model uses, with matching rows."""

    data: Observations
    frame: Frame

    def take(self, rows: Array) -> ModelFrame:
        return ModelFrame(self.data.take(rows), {name: v[rows] for name, v in self.frame.items()})

    def only(self, names: Sequence[str]) -> Frame:
        return {name: self.frame[name] for name in names}

    @property
    def failed(self) -> Array:
        """A mask of the rows that are not right-censored."""
        return self.data.right < np.inf

    @property
    def failures(self) -> int:
        return int(self.data.count[self.failed].sum())

    @cached_property
    def data_scale(self) -> tuple[float, float]:
        """The median and the standard deviation of the recorded times, as scales for the fit."""
        times = np.where(self.data.left > self.data.origin, self.data.left, self.data.right)
        times = times[np.isfinite(times)]
        return (float(np.median(times)), float(times.std()) or 1.0) if len(times) else (1.0, 1.0)

    def of_mode(self, column: str, mode: Level) -> ModelFrame:
        """Return the data for one competing risk: failures in other modes become right-censored."""
        right = np.where(self.frame[column] == mode, self.data.right, np.inf)
        seen = replace(self.data, right=right, floor=self.data.origin)
        return ModelFrame(seen, self.frame).take(np.flatnonzero(seen.has_exposure))

    def strata(self, model_formula: ModelFormula) -> list[tuple[Condition, ModelFrame]]:
        """Return each stratum with its data. Every failure mode is a stratum in every group."""
        groups: list[tuple[Condition, ModelFrame]] = [({}, self)]
        if model_formula.by is not None:
            found = distinct_conditions(self.only([model_formula.by]), len(self.failed)) or []
            groups = [(group, self.take(rows)) for group, rows in found]
        if model_formula.modes is None:
            return groups
        if self.data.right_truncated:
            raise InputError(
                "under right truncation the likelihood does not separate by failure mode, so the "
                "modes cannot be fitted one by one. Drop --modes."
            )
        modes = levels_of(self.frame[model_formula.modes][self.failed])
        return [
            ({**group, model_formula.modes: mode}, model_frame.of_mode(model_formula.modes, mode))
            for (group, model_frame), mode in itertools.product(groups, modes)
        ]
