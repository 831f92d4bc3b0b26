"""One distribution: a family at given parameter values, with SciPy's method names."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lifebayes.distributions import quantiles
from lifebayes.distributions.checks import spelled
from lifebayes.distributions.family import Family, X
from lifebayes.distributions.generators import order_statistic
from lifebayes.distributions.integrals import integral
from lifebayes.errors import InputError
from lifebayes.numerics import functions as fn
from lifebayes.numerics.arrays import Array, quiet
from lifebayes.numerics.expr import ONE, Expr, symbol
from lifebayes.numerics.tape import evaluate

_ARGUMENT = symbol("argument of a property")


def _plain(values: Array) -> Any:
    """A scalar for a scalar argument, as in SciPy."""
    return np.array(values, dtype=np.result_type(values, float))[()]


@dataclass(frozen=True, repr=False)
class Distribution:
    """Every function of x takes a number or an array. A moment that diverges is `inf`."""

    _family: Family
    parameters: Mapping[str, float]

    @property
    def name(self) -> str:
        return self._family.name

    def __repr__(self) -> str:
        return f"{self.name}({spelled(self.parameters)})"

    def _at(self, expression: Expr, x: ArrayLike, below: float, beyond: float) -> Any:
        """An expression on x > 0, continued by its values before 0 and at infinity."""
        x = np.asarray(x, dtype=float)
        inside = evaluate(expression, {**self.parameters, "x": x})
        return _plain(np.where(x <= 0, below, np.where(x == np.inf, beyond, inside)))

    def _density(self, expression: Expr, x: ArrayLike, beyond: float) -> Any:
        """A log density or log hazard, with its limit from the right at 0."""
        x = np.asarray(x, dtype=float)
        values = self._at(expression, x, -np.inf, beyond)
        if np.any(x == 0):
            nearer, near = self._at(expression, [1e-100, 1e-50], 0, 0)
            rise = nearer - near if np.isfinite(nearer) else -np.inf
            values = _plain(np.where(x == 0, nearer if abs(rise) < 1e-9 else rise * np.inf, values))
        return values

    def logpdf(self, x: ArrayLike) -> Any:
        # Where the cumulative hazard has overflowed, the log density is inf - inf.
        values = self._density(self._family.logpdf, x, -np.inf)
        lost = np.isnan(values) & (np.minimum(self.logsf(x), self.logcdf(x)) == -np.inf)
        return _plain(np.where(lost, -np.inf, values))

    def logcdf(self, x: ArrayLike) -> Any:
        return self._at(self._family.logcdf, x, -np.inf, 0)

    def logsf(self, x: ArrayLike) -> Any:
        return self._at(self._family.logsf, x, 0, -np.inf)

    def log_hazard(self, x: ArrayLike) -> Any:
        return self._density(self._family.log_hazard, x, np.nan)

    def log_cumulative_hazard(self, x: ArrayLike) -> Any:
        return self._at(self._family.log_cumulative_hazard, x, -np.inf, np.inf)

    @quiet
    def pdf(self, x: ArrayLike) -> Any:
        return np.exp(self.logpdf(x))

    @quiet
    def cdf(self, x: ArrayLike) -> Any:
        return np.exp(self.logcdf(x))

    @quiet
    def sf(self, x: ArrayLike) -> Any:
        return np.exp(self.logsf(x))

    @quiet
    def hazard(self, x: ArrayLike) -> Any:
        return np.exp(self.log_hazard(x))

    def cumulative_hazard(self, x: ArrayLike) -> Any:
        return 0.0 - self.logsf(x)

    def _quantile(self, log_p: Array, log_q: Array) -> Any:
        x = quantiles.quantile(self._family, self.parameters, log_p, log_q)
        x = np.where(log_p == -np.inf, 0, np.where(log_q == -np.inf, np.inf, x))
        return _plain(np.where(np.isnan(log_p + log_q), np.nan, x))

    @quiet
    def ppf(self, q: ArrayLike) -> Any:
        return self._quantile(np.log(q), np.log1p(np.negative(q)))

    @quiet
    def isf(self, q: ArrayLike) -> Any:
        return self._quantile(np.log1p(np.negative(q)), np.log(q))

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Any:
        """Random lifetimes. `random_state` is a seed or a NumPy generator."""
        legacy = isinstance(random_state, np.random.RandomState)
        generator = random_state if legacy else np.random.default_rng(random_state)
        uniforms = np.asarray(generator.random(size))
        return _plain(quantiles.invert_uniforms(self._family, self.parameters, uniforms))

    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    def median(self) -> float:
        return float(self.ppf(0.5))

    def interval(self, confidence: float) -> tuple[float, float]:
        """The central range that holds this share of the lifetimes."""
        tail = (1 - confidence) / 2
        return self.ppf(tail), self.isf(tail)

    def _integral(
        self, log_size: Expr, argument: ArrayLike = 0.0, factor: Expr = ONE, **ends: Any
    ) -> Any:
        values: dict[str, Any] = {
            **self.parameters,
            _ARGUMENT.name: np.asarray(argument, dtype=float),
        }
        limits: dict[str, Any] = {key: np.asarray(end, dtype=float) for key, end in ends.items()}
        return _plain(integral(self._family, values, log_size, factor, **limits))

    def moment(self, order: ArrayLike) -> Any:
        """The raw moment E[X^order], of any real order."""
        return self.incomplete_moment(order, np.inf)

    def incomplete_moment(self, order: ArrayLike, upper: ArrayLike) -> Any:
        """The integral of x^order f(x) from 0 to `upper`."""
        value = self._integral(self._family.logpdf + _ARGUMENT * fn.log(X), order, upper=upper)
        return _plain(np.where(np.asarray(upper) <= 0, 0, value))

    def mean(self) -> float:
        closed = self._family.mean
        value = float(evaluate(closed, self.parameters)) if closed else math.nan
        return value if math.isfinite(value) else float(self.moment(1))

    def _central_moment(self, order: int) -> float:
        if not math.isfinite(self.moment(order)):
            return math.inf
        # With the factor bounded, the growth of the integrand is all in its log.
        size = self._family.logpdf + order * fn.LOG(X + _ARGUMENT)
        factor = (1 - 2 * _ARGUMENT / (X + _ARGUMENT)) ** order
        return float(self._integral(size, self.mean(), factor))

    def var(self) -> float:
        return self._central_moment(2)

    def std(self) -> float:
        return math.sqrt(self.var())

    def stats(self, moments: str = "mv") -> Any:
        """Any of the mean, variance, skewness and excess kurtosis, named by their initials."""
        answers = {
            "m": self.mean,
            "v": self.var,
            "s": lambda: self._central_moment(3) / self.var() ** 1.5,
            "k": lambda: self._central_moment(4) / self.var() ** 2 - 3,
        }
        found = tuple(answer() for key, answer in answers.items() if key in moments)
        return found[0] if len(found) == 1 else found

    def mgf(self, t: ArrayLike) -> Any:
        """E[exp(t X)]."""
        return self._integral(self._family.logpdf + _ARGUMENT * X, t)

    def cf(self, t: ArrayLike) -> Any:
        """The characteristic function E[exp(i t X)]."""
        return _plain(np.vectorize(self._characteristic, otypes=[complex])(t))

    def _characteristic(self, t: float) -> complex:
        from scipy.integrate import quad

        if t == 0:
            return 1.0

        def density(x: float) -> float:
            return math.exp(evaluate(self._family.logpdf, {**self.parameters, "x": x}))

        # Between quantiles the density is smooth, so QUADPACK's oscillatory rule applies.
        logits = np.linspace(-30, 30, 61)
        edges = quantiles.quantile_at_logit(self._family, self.parameters, logits)
        real, imaginary = (
            sum(
                quad(density, a, b, weight=weight, wvar=t, epsabs=1e-12, full_output=True)[0]
                for a, b in itertools.pairwise(edges)
            )
            for weight in ("cos", "sin")
        )
        return complex(real, imaginary)

    def mean_residual_life(self, t: ArrayLike) -> Any:
        """E[X - t | X > t]."""
        start = np.maximum(t, 0)
        rest = self._integral(self._family.log_s - _ARGUMENT, self.logsf(start), lower=start)
        return rest + (start - t)

    def mean_waiting_time(self, t: ArrayLike) -> Any:
        """E[t - X | X <= t]."""
        return self._integral(self._family.log_f - _ARGUMENT, self.logcdf(t), upper=t)

    def entropy(self) -> float:
        """Shannon's, in nats."""
        return float(self._integral(self._family.logpdf, factor=-self._family.logpdf))

    @quiet
    def renyi_entropy(self, order: float) -> float:
        if not order > 0:
            raise InputError(f"the order of a Renyi entropy must be above 0, not {order}.")
        if order == 1:
            return self.entropy()
        return float(np.log(self._integral(_ARGUMENT * self._family.logpdf, order)) / (1 - order))

    def order_statistic(self, r: int, n: int) -> Distribution:
        """The distribution of the r-th smallest of n lifetimes."""
        if not 1 <= r <= n:
            raise InputError(f"an order statistic needs 1 <= r <= n, not r = {r} and n = {n}.")
        return Distribution(order_statistic(self._family, r, n), self.parameters)
