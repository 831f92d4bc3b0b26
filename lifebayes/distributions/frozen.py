"""A frozen distribution: a family at given parameter values, with SciPy's method names."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lifebayes.distributions import expectation, functionals, quantiles
from lifebayes.distributions.checks import format_parameter_values
from lifebayes.distributions.family import Family
from lifebayes.distributions.generators import order_statistic
from lifebayes.distributions.integrals import PANELS, integral
from lifebayes.distributions.mode import mode
from lifebayes.errors import InputError
from lifebayes.expr import functions as fn
from lifebayes.expr.graph import Expr, symbol
from lifebayes.expr.tape import evaluate
from lifebayes.numerics.arrays import Array, finite_or, ignore_fp_errors

_ARGUMENT = symbol("argument of a property")
_MAX_CF_TERMS = 1e7  # the characteristic function is NaN if its sum would need more terms


def _scalar_or_array(values: Array) -> Any:
    """Return a scalar for a zero-dimensional array, as SciPy does."""
    return np.array(values, dtype=np.result_type(values, float))[()]


@dataclass(frozen=True, repr=False)
class Distribution:
    """A distribution with known parameters, as `lifebayes.distribution` returns it.

    Every function of x takes a number or an array. A moment that diverges is `inf`. For a discrete
    distribution `pdf` is P(X = x), and `sf` is P(X > x). A distribution can be pickled, even if
    it was defined by a formula.

    Attributes
    ----------
    name : str
        The name of the family.
    parameters : mapping of str to float
        The value of each parameter.

    Examples
    --------
    >>> import lifebayes
    >>> d = lifebayes.distribution("weibull", shape=2, scale=10)
    >>> d
    weibull(shape = 2, scale = 10)
    >>> d.sf([5, 10]).round(4)
    array([0.7788, 0.3679])
    """

    _family: Family
    parameters: Mapping[str, float]

    @property
    def name(self) -> str:
        """The name of the family."""
        return self._family.name

    def __repr__(self) -> str:
        return f"{self.name}({format_parameter_values(self.parameters)})"

    @ignore_fp_errors
    def _evaluate(self, expression: Expr, x: ArrayLike, below: float, above: float) -> Any:
        """Evaluate an expression at x. Outside the support, return `below` or `above`."""
        x, (low, high) = np.asarray(x, dtype=float), self.support()
        if self._family.support.discrete:
            x, low = np.floor(x), low - 1
        inside = evaluate(expression, {**self.parameters, "x": x})
        return _scalar_or_array(np.where(x <= low, below, np.where(x >= high, above, inside)))

    @ignore_fp_errors
    def _evaluate_density(self, expression: Expr, x: ArrayLike, above: float) -> Any:
        """Evaluate a log density or log hazard. At a finite endpoint, use its limit from inside."""
        x, (low, high) = np.asarray(x, dtype=float), self.support()
        values = self._evaluate(expression, x, -np.inf, above)
        for end, other in ((low, high), (high, low)):
            if math.isfinite(end) and np.any(x == end):
                values = np.where(x == end, self._limit_at_endpoint(expression, end, other), values)
        return _scalar_or_array(
            np.where(self._family.support.discrete & (x % 1 > 0), -np.inf, values)
        )

    def _limit_at_endpoint(self, expression: Expr, end: float, other: float) -> float:
        """The limit of an expression as x approaches `end` from the direction of `other`.

        If the expression is not finite at the endpoint itself, two points close to it show whether
        it converges or tends to an infinity.
        """
        if self._family.support.discrete:
            return float(evaluate(expression, {**self.parameters, "x": end}))
        steps = np.array([0, 1e-14, 1e-11]) * abs(end) if end else np.array([0, 1e-100, 1e-50])
        x = end + np.sign(other - end) * steps
        at_end, nearer, near = evaluate(expression, {**self.parameters, "x": x})
        if np.isfinite(at_end):
            return float(at_end)
        change = nearer - near if np.isfinite(nearer) else -np.inf
        return float(nearer if abs(change) < 1e-7 else change * np.inf)

    @property
    def _cure_fraction(self) -> float:
        """The cure fraction: the proportion of units that never fail."""
        return float(functionals.cure_fraction(self._family, self.parameters))

    def logpdf(self, x: ArrayLike) -> Any:
        """The logarithm of the density, which stays finite where the density underflows.

        Parameters
        ----------
        x : float or array_like
            The times.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import lifebayes
        >>> d = lifebayes.distribution("exponential(rate=2)")
        >>> round(float(d.logpdf(1000)), 4)
        -1999.3069
        """
        # Where the cumulative hazard has overflowed, the log density is inf - inf.
        values = self._evaluate_density(self._family.logpdf, x, -np.inf)
        lost = np.isnan(values) & (np.minimum(self.logsf(x), self.logcdf(x)) == -np.inf)
        return _scalar_or_array(np.where(lost, -np.inf, values))

    def logpmf(self, k: ArrayLike) -> Any:
        """The logarithm of P(X = k). This is SciPy's name for a discrete `logpdf`.

        Parameters
        ----------
        k : int or array_like
            The integers.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import lifebayes
        >>> d = lifebayes.distribution("discretized(exponential)", rate=1)
        >>> round(float(d.logpmf(2)), 4)
        -2.4587
        """
        return self.logpdf(k)

    def pmf(self, k: ArrayLike) -> Any:
        """The probability P(X = k). This is SciPy's name for a discrete `pdf`.

        Parameters
        ----------
        k : int or array_like
            The integers.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import lifebayes
        >>> d = lifebayes.distribution("discretized(exponential)", rate=1)
        >>> round(float(d.pmf(0)), 4)
        0.6321
        """
        return self.pdf(k)

    def logcdf(self, x: ArrayLike) -> Any:
        """The logarithm of P(X <= x), which is accurate in both tails.

        Parameters
        ----------
        x : float or array_like
            The times.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import lifebayes
        >>> d = lifebayes.distribution("weibull(shape=2, scale=10)")
        >>> round(float(d.logcdf(0.001)), 4)
        -18.4207
        """
        return self._evaluate(self._family.logcdf, x, -np.inf, 0)

    def logsf(self, x: ArrayLike) -> Any:
        """The logarithm of P(X > x), which is accurate in both tails.

        Parameters
        ----------
        x : float or array_like
            The times.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import lifebayes
        >>> d = lifebayes.distribution("weibull(shape=2, scale=10)")
        >>> round(float(d.logsf(1000)), 4)
        -10000.0
        """
        return self._evaluate(self._family.logsf, x, 0, -np.inf)

    def log_hazard(self, x: ArrayLike) -> Any:
        """The logarithm of the hazard.

        Parameters
        ----------
        x : float or array_like
            The times.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import lifebayes
        >>> d = lifebayes.distribution("weibull(shape=2, scale=10)")
        >>> round(float(d.log_hazard(5)), 4)
        -2.3026
        """
        return self._evaluate_density(self._family.log_hazard, x, np.nan)

    def log_cumulative_hazard(self, x: ArrayLike) -> Any:
        """The logarithm of the cumulative hazard, which is the ordinate of a Weibull plot.

        Parameters
        ----------
        x : float or array_like
            The times.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import lifebayes
        >>> d = lifebayes.distribution("weibull(shape=2, scale=10)")
        >>> round(float(d.log_cumulative_hazard(20)), 4)
        1.3863
        """
        return self._evaluate(self._family.log_cumulative_hazard, x, -np.inf, np.inf)

    @ignore_fp_errors
    def pdf(self, x: ArrayLike) -> Any:
        """The density, or P(X = x) for a discrete distribution.

        Parameters
        ----------
        x : float or array_like
            The times.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import lifebayes
        >>> d = lifebayes.distribution("exponential(rate=2)")
        >>> round(float(d.pdf(1)), 4)
        0.2707
        """
        return np.exp(self.logpdf(x))

    @ignore_fp_errors
    def cdf(self, x: ArrayLike) -> Any:
        """The distribution function P(X <= x).

        Parameters
        ----------
        x : float or array_like
            The times.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import lifebayes
        >>> d = lifebayes.distribution("weibull(shape=2, scale=10)")
        >>> round(float(d.cdf(10)), 4)
        0.6321
        """
        return np.exp(self.logcdf(x))

    @ignore_fp_errors
    def sf(self, x: ArrayLike) -> Any:
        """The survival function, or reliability, P(X > x).

        Parameters
        ----------
        x : float or array_like
            The times.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import lifebayes
        >>> d = lifebayes.distribution("weibull(shape=2, scale=10)")
        >>> round(float(d.sf(10)), 4)
        0.3679
        """
        return np.exp(self.logsf(x))

    @ignore_fp_errors
    def hazard(self, x: ArrayLike) -> Any:
        """The hazard f(x)/S(x), or P(X = x | X >= x) for a discrete distribution.

        Parameters
        ----------
        x : float or array_like
            The times.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import lifebayes
        >>> d = lifebayes.distribution("weibull(shape=2, scale=10)")
        >>> round(float(d.hazard(5)), 4)
        0.1
        """
        return np.exp(self.log_hazard(x))

    def cumulative_hazard(self, x: ArrayLike) -> Any:
        """The cumulative hazard -log P(X > x).

        Parameters
        ----------
        x : float or array_like
            The times.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import lifebayes
        >>> d = lifebayes.distribution("weibull(shape=2, scale=10)")
        >>> round(float(d.cumulative_hazard(20)), 4)
        4.0
        """
        return 0.0 - self.logsf(x)

    def _quantile(self, log_p: Array, log_q: Array) -> Any:
        x = quantiles.quantile(self._family, self.parameters, log_p, log_q)
        x = np.select([log_p == -np.inf, log_q == -np.inf], self.support(), x)
        return _scalar_or_array(np.where(np.isnan(log_p + log_q), np.nan, x))

    @ignore_fp_errors
    def ppf(self, q: ArrayLike) -> Any:
        """The quantile function: the smallest x with P(X <= x) >= q.

        Parameters
        ----------
        q : float or array_like
            Probabilities between 0 and 1.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import lifebayes
        >>> d = lifebayes.distribution("weibull(shape=2, scale=10)")
        >>> round(float(d.ppf(0.1)), 4)
        3.2459
        """
        return self._quantile(np.log(q), np.log1p(np.negative(q)))

    @ignore_fp_errors
    def isf(self, q: ArrayLike) -> Any:
        """The inverse survival function, `ppf(1 - q)`, which stays accurate for tiny q.

        Parameters
        ----------
        q : float or array_like
            Probabilities between 0 and 1.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import lifebayes
        >>> d = lifebayes.distribution("exponential(rate=2)")
        >>> round(float(d.isf(1e-100)), 4)
        115.1293
        """
        return self._quantile(np.log1p(np.negative(q)), np.log(q))

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Any:
        """Draw random lifetimes. A unit that never fails has the lifetime `inf`.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the result. By default it is one number.
        random_state : int, Generator or RandomState, optional
            A seed, or the NumPy generator to draw from.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import lifebayes
        >>> d = lifebayes.distribution("weibull(shape=2, scale=10)")
        >>> d.rvs(size=(3, 5), random_state=1).shape
        (3, 5)
        """
        legacy = isinstance(random_state, np.random.RandomState)
        generator = random_state if legacy else np.random.default_rng(random_state)
        uniforms = np.asarray(generator.random(size))
        return _scalar_or_array(quantiles.invert_uniforms(self._family, self.parameters, uniforms))

    def support(self) -> tuple[float, float]:
        """The lower and the upper endpoint of the support.

        Returns
        -------
        tuple of float

        Examples
        --------
        >>> import lifebayes
        >>> d = lifebayes.distribution("pareto(shape=2, scale=3)")
        >>> d.support()
        (3.0, inf)
        """
        low, high = self._family.support.endpoints(self.parameters)
        return float(low), float(high)

    def cure_fraction(self) -> float:
        """The proportion of units that never fail, which is the limit of `sf` as x grows.

        Those units have the lifetime `inf`, so `sf(inf)`, which is P(X > inf), is always 0.

        Returns
        -------
        float

        Examples
        --------
        >>> import lifebayes
        >>> d = lifebayes.distribution("gompertz_signed(shape=-0.2, rate=0.1)")
        >>> round(d.cure_fraction(), 4)
        0.6065
        """
        return self._cure_fraction

    def median(self) -> float:
        """The median, `ppf(0.5)`.

        Returns
        -------
        float

        Examples
        --------
        >>> import lifebayes
        >>> d = lifebayes.distribution("weibull(shape=2, scale=10)")
        >>> round(float(d.median()), 4)
        8.3255
        """
        return float(self.ppf(0.5))

    def mode(self) -> float:
        """The point at which the density or the mass function is highest.

        It may be an endpoint of the support. It is NaN if a density is equally high at separate
        points, as a uniform one is. Of several integers with the same mass, it is the smallest.

        Returns
        -------
        float

        Examples
        --------
        >>> import lifebayes
        >>> d = lifebayes.distribution("weibull(shape=2, scale=10)")
        >>> round(float(d.mode()), 4)
        7.0711
        """
        return mode(self._family, self.parameters, self.logpdf)

    def interval(self, confidence: float) -> tuple[float, float]:
        """The equal-tailed interval that contains this proportion of the lifetimes.

        Parameters
        ----------
        confidence : float
            The proportion, between 0 and 1.

        Returns
        -------
        tuple of float

        Examples
        --------
        >>> import lifebayes
        >>> d = lifebayes.distribution("weibull(shape=2, scale=10)")
        >>> [round(float(limit), 4) for limit in d.interval(0.9)]
        [2.2648, 17.3082]
        """
        tail = (1 - confidence) / 2
        return self.ppf(tail), self.isf(tail)

    def _integral(self, log_integrand: Expr, argument: ArrayLike, upper: ArrayLike = np.inf) -> Any:
        """Integrate exp(log_integrand) up to `upper`, with `argument` as the value of _ARGUMENT."""
        values: dict[str, Any] = {**self.parameters, _ARGUMENT.name: np.asarray(argument, float)}
        return _scalar_or_array(
            integral(self._family, values, log_integrand, upper=np.asarray(upper, float))
        )

    def moment(self, order: ArrayLike) -> Any:
        """The raw moment E[X^order], which is `inf` if it diverges.

        Parameters
        ----------
        order : float or array_like
            Any number if X is positive, and otherwise 0, 1, 2 and so on.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import lifebayes
        >>> d = lifebayes.distribution("weibull(shape=2, scale=10)")
        >>> round(float(d.moment(2)), 4)
        100.0
        """
        value = self.incomplete_moment(order, np.inf)
        if self._cure_fraction:
            return _scalar_or_array(
                np.select([np.greater(order, 0), np.equal(order, 0)], [np.inf, 1], value)
            )
        return value

    def incomplete_moment(self, order: ArrayLike, upper: ArrayLike) -> Any:
        """The integral of x^order f(x) up to `upper`.

        Parameters
        ----------
        order : float or array_like
            The power of x, as in `moment`.
        upper : float or array_like
            The upper limit of integration.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import lifebayes
        >>> d = lifebayes.distribution("exponential(rate=2)")
        >>> round(float(d.incomplete_moment(1, 0.5)), 4)
        0.1321
        """
        family = self._family
        if self.support()[0] < 0:
            return _scalar_or_array(
                np.vectorize(self._moment_about, otypes=[float])(0.0, order, upper)
            )
        power = fn.if_negative(-(_ARGUMENT**2), _ARGUMENT * fn.LOG(family.x), 0)  # 0^0 is 1
        return self._integral(family.logpdf + power, order, upper=upper)

    def _moment_about(self, centre: float, order: float, upper: float = math.inf) -> float:
        """E[(X - centre)^order; X <= upper]. It is NaN unless the order is 0, 1, 2, ..."""
        if order < 0 or order % 1:
            return math.nan
        unit = float(np.ptp(self.ppf([0.1, 0.9]))) or 1.0
        if not unit < math.inf:
            unit = 1.0
        return float(
            functionals.moment_about(
                self._family, self.parameters, int(order), centre, unit, upper, PANELS
            )
        )

    def mean(self) -> float:
        """The mean, or mean time to failure, which is `inf` if it diverges.

        Returns
        -------
        float

        Examples
        --------
        >>> import lifebayes
        >>> d = lifebayes.distribution("weibull(shape=2, scale=10)")
        >>> round(float(d.mean()), 4)
        8.8623
        """
        closed_form = self._family.mean
        value = float(evaluate(closed_form, self.parameters)) if closed_form else math.nan
        return value if math.isfinite(value) else float(self.moment(1))

    def _central_moment(self, order: int) -> float:
        raw = float(self.moment(order))
        return self._moment_about(self.mean(), order) if math.isfinite(raw) else raw

    def var(self) -> float:
        """The variance, which is `inf` if it diverges.

        Returns
        -------
        float

        Examples
        --------
        >>> import lifebayes
        >>> d = lifebayes.distribution("exponential(rate=2)")
        >>> round(float(d.var()), 4)
        0.25
        """
        return self._central_moment(2)

    def std(self) -> float:
        """The standard deviation.

        Returns
        -------
        float

        Examples
        --------
        >>> import lifebayes
        >>> d = lifebayes.distribution("exponential(rate=2)")
        >>> round(float(d.std()), 4)
        0.5
        """
        return math.sqrt(self.var())

    def stats(self, moments: str = "mv") -> Any:
        """Any of the mean, the variance, the skewness and the excess kurtosis.

        Parameters
        ----------
        moments : str, default "mv"
            The letters m, v, s and k of those that are wanted. They are returned in that order.

        Returns
        -------
        float or tuple of float

        Examples
        --------
        >>> import lifebayes
        >>> d = lifebayes.distribution("exponential(rate=2)")
        >>> [round(value, 4) for value in d.stats("mvsk")]
        [0.5, 0.25, 2.0, 6.0]
        """
        statistics = {
            "m": self.mean,
            "v": self.var,
            "s": lambda: self._central_moment(3) / self.var() ** 1.5,
            "k": lambda: self._central_moment(4) / self.var() ** 2 - 3,
        }
        requested = tuple(statistic() for key, statistic in statistics.items() if key in moments)
        return requested[0] if len(requested) == 1 else requested

    def expect(
        self,
        func: Callable[[float], float] | None = None,
        lb: float = -math.inf,
        ub: float = math.inf,
        conditional: bool = False,
    ) -> float:
        """The expectation of a function of the lifetime, by adaptive quadrature or summation.

        Unlike `moment`, it cannot tell that an expectation diverges. It is NaN if the outermost
        1e-15 of the probability is not negligible, or if units that never fail are included.

        Parameters
        ----------
        func : callable, optional
            A function of one number. The default is the lifetime itself.
        lb : float, optional
            The lower limit of integration, which a sum includes.
        ub : float, optional
            The upper limit of integration, which a sum includes.
        conditional : bool, default False
            Whether to divide by the probability between the limits.

        Returns
        -------
        float

        Examples
        --------
        >>> import lifebayes
        >>> d = lifebayes.distribution("exponential(rate=2)")
        >>> round(d.expect(lambda x: x**2), 6), round(d.expect(lb=1, conditional=True), 6)
        (0.5, 1.5)
        """
        if self._cure_fraction and ub == math.inf:
            return math.nan
        below = math.ceil(lb) - 1 if self._family.support.discrete and math.isfinite(lb) else lb
        tails = np.array([[self.logcdf(limit), self.logsf(limit)] for limit in (below, ub)])
        mean = expectation.conditional_mean(self._family, self.parameters, func or float, tails)
        if conditional:
            return mean
        (f_low, s_low), (f_high, s_high) = np.exp(tails)
        mass = float(f_high - f_low if f_high < s_low else s_low - s_high)
        return mean * mass if mass > 0 else 0.0

    def mgf(self, t: ArrayLike) -> Any:
        """The moment generating function E[exp(t X)].

        Parameters
        ----------
        t : float or array_like
            The arguments. The result is `inf` where the expectation diverges.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import lifebayes
        >>> d = lifebayes.distribution("exponential(rate=2)")
        >>> round(float(d.mgf(1)), 4)
        2.0
        """
        value = self._integral(self._family.logpdf + _ARGUMENT * self._family.x, t)
        if self._cure_fraction:
            return _scalar_or_array(
                np.select([np.greater(t, 0), np.equal(t, 0)], [np.inf, 1], value)
            )
        return value

    def cf(self, t: ArrayLike) -> Any:
        """The characteristic function E[exp(i t X)].

        Parameters
        ----------
        t : float or array_like
            The arguments.

        Returns
        -------
        complex or ndarray

        Examples
        --------
        >>> import lifebayes
        >>> d = lifebayes.distribution("exponential(rate=2)")
        >>> complex(d.cf(2).round(4))
        (0.5+0.5j)
        """
        return _scalar_or_array(np.vectorize(self._characteristic, otypes=[complex])(t))

    def _characteristic(self, t: float) -> complex:
        from scipy.integrate import quad

        if t == 0:
            return 1.0
        if self._cure_fraction:
            return complex(math.nan, math.nan)
        if self._family.support.discrete:
            first, last = self.interval(1 - 1e-12)
            if last - first > _MAX_CF_TERMS:
                return complex(math.nan, math.nan)
            k = np.arange(first, last + 1)
            return complex((self.pdf(k) * np.exp(1j * t * k)).sum())

        def density(x: float) -> float:
            return float(
                finite_or(np.exp(evaluate(self._family.logpdf, {**self.parameters, "x": x})), 0)
            )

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

    def _clip_to_support(self, t: ArrayLike) -> Array:
        """The nearest point of the support that has the same survival probability as t."""
        return np.clip(np.floor(t) if self._family.support.discrete else t, *self.support())

    @ignore_fp_errors
    def mean_residual_life(self, t: ArrayLike) -> Any:
        """The mean residual life E[X - t | X > t].

        Parameters
        ----------
        t : float or array_like
            The ages.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import lifebayes
        >>> d = lifebayes.distribution("weibull(shape=2, scale=10)")
        >>> round(float(d.mean_residual_life(5)), 4)
        5.4564
        """
        t = np.asarray(t, dtype=float)
        return _scalar_or_array(
            functionals.mean_residual_life(self._family, self.parameters, t, PANELS)
        )

    @ignore_fp_errors
    def mean_waiting_time(self, t: ArrayLike) -> Any:
        """The mean waiting time, or mean inactivity time, E[t - X | X <= t].

        Parameters
        ----------
        t : float or array_like
            The ages.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import lifebayes
        >>> d = lifebayes.distribution("weibull(shape=2, scale=10)")
        >>> round(float(d.mean_waiting_time(5)), 4)
        1.7504
        """
        stop, logcdf = self._clip_to_support(t), self.logcdf(t)
        last = stop - 1 if self._family.support.discrete else stop
        waited = self._integral(self._family.logcdf_fast - _ARGUMENT, logcdf, upper=last)
        return _scalar_or_array(np.where(logcdf == -np.inf, np.nan, waited + (t - stop)))

    def entropy(self) -> float:
        """The Shannon entropy, in nats.

        Returns
        -------
        float

        Examples
        --------
        >>> import lifebayes
        >>> d = lifebayes.distribution("exponential(rate=2)")
        >>> round(float(d.entropy()), 4)
        0.3069
        """
        return self.renyi_entropy(1)

    def renyi_entropy(self, order: float) -> float:
        """The Renyi entropy in nats, which is NaN if some units never fail.

        Parameters
        ----------
        order : float
            A positive number. The order 1 gives the Shannon entropy.

        Returns
        -------
        float

        Examples
        --------
        >>> import lifebayes
        >>> d = lifebayes.distribution("exponential(rate=2)")
        >>> round(float(d.renyi_entropy(0.5)), 4)
        0.6931
        """
        if not order > 0:
            raise InputError(f"the order of a Renyi entropy must be above 0, not {order}.")
        value = functionals.renyi_entropy(self._family, self.parameters, order, PANELS)
        return math.nan if self._cure_fraction else float(value)

    def order_statistic(self, r: int, n: int) -> Distribution:
        """The distribution of the r-th smallest of n lifetimes.

        Parameters
        ----------
        r : int
            The rank, from 1 for the first failure to n for the last.
        n : int
            The number of independent lifetimes.

        Returns
        -------
        Distribution

        Examples
        --------
        >>> import lifebayes
        >>> d = lifebayes.distribution("exponential(rate=2)")
        >>> round(float(d.order_statistic(1, 5).mean()), 4)
        0.1
        """
        if not 1 <= r <= n:
            raise InputError(f"an order statistic needs 1 <= r <= n, not r = {r} and n = {n}.")
        return Distribution(order_statistic(self._family, r, n), self.parameters)
