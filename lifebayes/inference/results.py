"""What a fit finds. The fields are the keys of `--format json`; None means that there is none."""

import math
from dataclasses import dataclass, field, replace
from typing import Any


def number(value: Any) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


@dataclass(frozen=True)
class Interval:
    """An end is None where the interval is unbounded or does not exist; `message` says which."""

    lower: float | None
    upper: float | None
    message: str | None = None


@dataclass(frozen=True)
class Estimate:
    """`lower` and `upper` are those of the first of `intervals`. `at` is its group or condition."""

    target: str
    loss: str | None
    status: str
    estimate: float | None = None
    se: float | None = None
    lower: float | None = None
    upper: float | None = None
    risk: float | None = None
    message: str | None = None
    intervals: dict[str, Interval] = field(default_factory=dict)
    error_vs_exact: float | None = None
    at: dict[str, Any] | None = None


@dataclass(frozen=True)
class Test:
    """`p_value` allows for the estimated parameters. The naive ones take them as known."""

    statistic: float | None
    p_value: float | None = None
    p_naive: float | None = None
    p_naive_asymptotic: float | None = None


@dataclass(frozen=True)
class RatioTest:
    """Twice the log of the ratio of two models' likelihoods, and its chi-square p-value."""

    name: str
    statistic: float | None
    df: int
    p_value: float | None
    message: str | None = None


@dataclass(frozen=True)
class Frequency:
    """The integers from `first` to `last`. None is an open end."""

    first: float | None
    last: float | None
    observed: int
    expected: float


@dataclass(frozen=True)
class ChiSquare:
    statistic: float
    df: int
    p_value: float | None
    classes: list[Frequency]


@dataclass(frozen=True)
class Fit:
    """One distribution fitted by one method. `parameters` includes the fixed ones.

    `warnings` are reasons to doubt an estimate that is given.
    """

    distribution: str
    method: str
    status: str
    message: str | None = None
    cdf: str = ""
    parameters: dict[str, float] = field(default_factory=dict)
    fixed: dict[str, float] = field(default_factory=dict)
    prior: str | None = None
    loglik: float | None = None
    criteria: dict[str, float | None] | None = None
    rank: int | None = None
    delta_aicc: float | None = None
    weight: float | None = None
    gof: dict[str, Test] | None = None
    estimates: list[Estimate] = field(default_factory=list)
    diagnostics: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    discrete: bool = False
    chi_square: ChiSquare | None = None
    bound: str | None = None  # lower or upper, if the intervals are one-sided
    model: str | None = None  # how several samples are joined
    tests: list[RatioTest] = field(default_factory=list)

    @property
    def has_estimate(self) -> bool:
        """Whether anything asked for exists. With all parameters fixed, that is the fit."""
        found = [estimate.estimate is not None for estimate in self.estimates]
        return any(found) if found else self.loglik is not None

    def at(self, condition: dict[str, Any] | None = None, /, **more: Any) -> "Fit":
        """The fit with only the estimates of one group, mode or condition."""
        wanted = {**(condition or {}), **more}
        return replace(self, estimates=[e for e in self.estimates if (e.at or {}) == wanted])

    def __getitem__(self, key: str | tuple[str, str]) -> Estimate:
        """The estimate of a target, or of (target, loss)."""
        found = [e for e in self.estimates if key in (e.target, (e.target, e.loss))]
        if found := [e for e in found if e.at is None] or found:
            if other := next((e.at for e in found if e.at != found[0].at), None):
                raise KeyError(f"{key!r} has several values. Choose one, as in fit.at({other}).")
            return found[0]
        raise KeyError(f"{key!r} was not estimated. Name it in target=.")
