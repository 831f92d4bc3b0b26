"""The number of failures in a coming period among units of known ages, and its distribution.

A unit of age a fails in the next t with the probability 1 - S(a + t) / S(a). The units fail
independently, so their number of failures has a Poisson-binomial distribution.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from lifebayes.distributions.family import Family
from lifebayes.distributions.joint import column_symbol
from lifebayes.expr.tape import evaluate
from lifebayes.numerics.arrays import Array, Numbers, chunks, ignore_fp_errors

# Under competing risks the period is cut at these fractions of its length. The steps are shortest
# at its start, where the hazards of new units change fastest.
_STEP_FRACTIONS = np.linspace(0, 1, 49) ** 3
_CERTAIN_FAILURE = 1 - 1e-7
_MAX_VALUES = 500_000  # the number of values of S that are held in memory at once
# The logarithms of the factors by which all hazards are multiplied, to tabulate how the variance
# of the count depends on its mean. They take the mean from nearly no unit to nearly every unit.
_LOG_HAZARD_FACTORS = np.sinh(np.linspace(-3.5, 3.5, 71))


@dataclass(frozen=True)
class UnitsInService:
    """Units that are still running. Row i stands for `count[i]` units of the age `age[i]`.

    `modes` holds the distribution of each independent failure mode, or just that of the lifetime.
    `columns` (covariates, rows) holds the values of any covariates in those distributions.
    """

    modes: Sequence[Family]
    age: Array
    count: Array
    columns: Array

    @classmethod
    def of(
        cls, modes: Sequence[Family], age: Array, count: Array, columns: Array | None = None
    ) -> UnitsInService:
        """Build the units from rows of data, merging the rows that are alike."""
        rows = age[None] if columns is None else np.vstack([age, columns])
        distinct, which = np.unique(rows, axis=1, return_inverse=True)
        return cls(modes, distinct[0], np.bincount(which.ravel(), count), distinct[1:])

    def take(self, rows: Array | slice) -> UnitsInService:
        return UnitsInService(self.modes, self.age[rows], self.count[rows], self.columns[:, rows])

    def _log_survival(self, mode: Family, values: Mapping[str, Numbers], times: Array) -> Array:
        """Return log S (parameter sets, rows, times) of one mode at the times (rows, times)."""
        inputs = {name: np.reshape(value, (-1, 1, 1)) for name, value in values.items()}
        inputs |= {column_symbol(k).name: c[:, None] for k, c in enumerate(self.columns)}
        inputs["x"] = np.floor(times) if mode.support.discrete else times
        shape = np.broadcast_shapes(*(value.shape for value in inputs.values()))
        return np.broadcast_to(evaluate(mode.on_real_line.logsf, inputs), shape)

    def _probabilities(
        self, values: Mapping[str, Numbers], horizon: float, mode: int | None
    ) -> Array:
        fractions = np.array([0.0, 1.0])
        if mode is not None:
            fractions = _STEP_FRACTIONS
            # The steps would be too coarse if they ran on long after every unit had failed.
            while (self._probabilities(values, horizon / 2, None) > _CERTAIN_FAILURE).all():
                horizon /= 2
        times = self.age[:, None] + horizon * fractions
        log_survival = np.array([self._log_survival(one, values, times) for one in self.modes])
        # No unit outlives the end of a bounded support, so a finite floor changes no probability.
        log_survival = np.maximum(log_survival, -1e300)
        hazards = -np.diff(log_survival)  # each mode's cumulative hazard over each step
        total = hazards.sum(0)
        if mode is None:
            return -np.expm1(-total[..., 0])
        # The failures of each step are divided among the modes in proportion to their hazards.
        log_reached = (log_survival[..., :-1] - log_survival[..., :1]).sum(0)
        share = np.where(total == 0, 0, hazards[mode] / total)
        return (np.exp(log_reached) * -np.expm1(-total) * share).sum(-1)

    @ignore_fp_errors
    def probabilities(
        self, values: Mapping[str, Numbers], horizon: float, mode: int | None = None
    ) -> Array:
        """Return the probabilities (parameter sets, rows) of failing within the horizon.

        Each parameter in `values` is a number, or an array with one entry for each set. With
        `mode`, only failures in the mode of that index count, while the other modes still act.
        """
        n_sets = max(np.size(value) for value in values.values())
        per_row = n_sets * len(self.modes) * (2 if mode is None else len(_STEP_FRACTIONS))
        parts = chunks(len(self.age), max(1, _MAX_VALUES // per_row))
        return np.hstack([self.take(part)._probabilities(values, horizon, mode) for part in parts])

    def representatives(self, probabilities: Array, size: int) -> UnitsInService:
        """Return at most `size` weighted rows that have nearly the same expected failures.

        The rows are a systematic sample in the order of their `probabilities` of failing. Half of
        the sampling weight follows the numbers of units, and half the expected failures.
        """
        if len(self.age) <= size:
            return self
        order = np.argsort(probabilities, kind="stable")
        importance = probabilities + (np.average(probabilities, weights=self.count) or 1)
        cumulative = np.cumsum((self.count * importance)[order])
        step = cumulative[-1] / size
        rows = order[np.searchsorted(cumulative, (np.arange(size) + 0.5) * step)]
        return replace(self.take(rows), count=step / importance[rows])


@ignore_fp_errors
def _binomial_probability(probabilities: Array, count: Array, means: Array) -> Array:
    """Return, for each mean, the p of the binomial that has the count's mean and variance.

    That p is sum(p_i^2) / sum(p_i). The p_i that go with another mean than their own are found by
    multiplying every unit's hazard by one factor.
    """
    hazards, table = -np.log1p(-probabilities), []
    for log_factor in _LOG_HAZARD_FACTORS:
        scaled = -np.expm1(-np.exp(log_factor) * hazards)
        table.append((count @ scaled, (count @ scaled**2) / (count @ scaled)))
    table_means, table_probabilities = np.array(table).T
    # No set of probabilities with this mean has a smaller p than equal ones have.
    return np.fmax(np.interp(means, table_means, table_probabilities), means / count.sum())


@ignore_fp_errors
def count_quantiles(
    probabilities: Array, count: Array, means: Array, levels: Sequence[float]
) -> list[int]:
    """Return quantiles of the number of failures, when its expected value is uncertain.

    `count[i]` units each fail with the estimated probability `probabilities[i]`, and `means` holds
    equally likely values of the expected number. Given each, the Poisson-binomial distribution is
    approximated by the binomial with the same mean and variance, whose number of trials need not be
    whole. The quantiles are those of the mixture of these distributions.
    """
    p = _binomial_probability(probabilities, count, means)
    trials = np.where(means > 0, means / p, 0)

    def cdf(k: int) -> float:
        return float(np.where(trials > k, scipy.special.betaincc(k + 1, trials - k, p), 1).mean())

    possible = range(int(count.sum()) + 1)
    return [min(bisect_left(possible, level, key=cdf), possible[-1]) for level in levels]
