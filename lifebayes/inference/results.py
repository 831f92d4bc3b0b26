"""The results of a fit. The fields are the keys of `--format json`, and None means no value."""

import math
from dataclasses import InitVar, asdict, dataclass, field, replace
from typing import Any

from lifebayes.distributions.family import Family
from lifebayes.distributions.frozen import Distribution
from lifebayes.errors import InputError


def finite_or_none(value: Any) -> float | None:
    """Return a finite value as a float, and anything else as None."""
    return float(value) if value is not None and math.isfinite(value) else None


@dataclass(frozen=True)
class Interval:
    """An interval. A limit is None if it is infinite or unavailable, and `message` says which."""

    lower: float | None
    upper: float | None
    message: str | None = None


@dataclass(frozen=True)
class Estimate:
    """The estimate of one target (estimand), under one loss if the method is Bayesian.

    Attributes
    ----------
    target : str
        The name of the quantity, such as "shape" or "quantile(0.1)".
    loss : str or None
        The loss function of a Bayes estimate.
    status : str
        "ok" or "boundary" if there is an estimate. Otherwise `message` says why there is none.
    estimate, se : float or None
        The estimate and its standard error.
    lower, upper : float or None
        The limits of the first of `intervals`.
    risk : float or None
        The posterior expected loss of a Bayes estimate.
    message : str or None
        The reason for a status other than "ok".
    intervals : dict
        Each interval by the name of its method.
    error_vs_exact : float or None
        The difference between an approximate Bayes estimate and that of `exact`.
    at : dict or None
        The group, failure mode or covariate values to which the estimate applies.
    mcse : float or None
        The Monte Carlo standard error of an estimate by `mcmc` or `importance`.

    Examples
    --------
    >>> import lifebayes
    >>> rate = lifebayes.fit([1, 2, 3, 4], dist="exponential", resamples=0).fits[0]["rate"]
    >>> round(rate.estimate, 6), round(rate.se, 6)
    (0.4, 0.2)
    """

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
    mcse: float | None = None


@dataclass(frozen=True)
class Test:
    """A goodness-of-fit test.

    `p_value` comes from the parametric bootstrap, and allows for the estimation of the parameters.
    The naive p-values, exact and asymptotic, treat the parameters as known.
    """

    statistic: float | None
    p_value: float | None = None
    p_naive: float | None = None
    p_naive_asymptotic: float | None = None


@dataclass(frozen=True)
class RatioTest:
    """A likelihood-ratio test of two nested models, with its chi-square p-value."""

    name: str
    statistic: float | None
    df: int
    p_value: float | None
    message: str | None = None


@dataclass(frozen=True)
class Frequency:
    """One class of a chi-square table: the integers from `first` to `last`. None is unbounded."""

    first: float | None
    last: float | None
    observed: int
    expected: float


@dataclass(frozen=True)
class ChiSquare:
    """Pearson's chi-square test of a discrete distribution."""

    statistic: float
    df: int
    p_value: float | None
    classes: list[Frequency]


@dataclass(frozen=True)
class Supremum:
    """What a fit tends to when its criterion has no unique maximum.

    Attributes:
        loglik: The least upper bound of the log-likelihood. It is None if the likelihood is
            unbounded, if the bound could not be found, or if the method is not mle.
        criteria: The information criteria at that bound, counting every free parameter.
        limit: The name of the limiting distribution, if it is a known one.
        estimates: The targets that tend to a finite limit, each with that limit.
        error: How far `loglik` was extrapolated beyond the values that could be computed. It is
            0 if the limiting distribution is known.
    """

    loglik: float | None = None
    criteria: dict[str, float | None] | None = None
    limit: str | None = None
    estimates: list[Estimate] = field(default_factory=list)
    error: float | None = None


@dataclass(frozen=True)
class LocalMaximum:
    """An interior local maximum that is not the estimate. `parameters` includes the fixed ones."""

    parameters: dict[str, float]
    loglik: float | None


@dataclass(frozen=True)
class Fit:
    """One distribution fitted by one method. ``fit["shape"]`` is the `Estimate` of a target.

    Attributes
    ----------
    distribution, method : str
        The names of the family and of the estimation method.
    status : str
        "ok", "boundary", "no_maximum", "failed", "invalid" or "undefined".
    message : str or None
        The explanation of a status other than "ok".
    parameters, fixed, ranges : dict
        The value of every parameter, the values that were held fixed, and the user's ranges.
    estimates : list of Estimate
        One for each target, and for each loss if the method is Bayesian.
    covariance : list of list of float, or None
        The covariance matrix of the free parameters, in their order and on their own scale.
    loglik : float or None
        The log-likelihood at the estimate.
    criteria : dict or None
        The information criteria.
    rank, delta_aicc, weight : number or None
        The place by AICc among the fits with an MLE, the difference from the best, and the Akaike
        weight.
    gof : dict or None
        The goodness-of-fit tests by name.
    supremum : Supremum or None
        Under "no_maximum": the least upper bound of the log-likelihood (`loglik`, `criteria`), the
        limiting distribution (`limit`) and the targets that have a limit (`estimates`).
    local_maximum : LocalMaximum or None
        Under "no_maximum": the best interior local maximum (`parameters`, `loglik`), if any.
    spurious_maximum : LocalMaximum or None
        A higher maximum of a mixture that was set aside as a chance cluster.
    notes, warnings : list of str
        Further information, and reasons to distrust an estimate that is given.
    draws : object or None
        A sample from the posterior. It is not part of the JSON.

    Examples
    --------
    These times vary less than an exponential's, so the Lomax likelihood has no maximum.

    >>> import lifebayes
    >>> fit = lifebayes.fit([1, 2, 3, 4], dist="lomax").fits[0]
    >>> fit.status, fit.supremum.limit, round(fit.supremum.loglik, 4)
    ('no_maximum', 'exponential', -7.6652)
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
    model: str | None = None  # the regression model, if there are groups or covariates
    tests: list[RatioTest] = field(default_factory=list)
    supremum: Supremum | None = None
    local_maximum: LocalMaximum | None = None
    spurious_maximum: LocalMaximum | None = None
    covariance: list[list[float]] | None = None
    ranges: dict[str, list[float | None]] = field(default_factory=dict)  # None is no limit
    draws: Any = field(default=None, compare=False, repr=False)
    # An InitVar stays out of the JSON. `dataclasses.replace` copies it, as it has a default.
    _family: InitVar[Family | None] = None

    def __post_init__(self, _family: Family | None) -> None:
        object.__setattr__(self, "_family", _family)

    def to_dict(self) -> dict[str, Any]:
        """Return the fit as plain dicts and lists, with the keys of the JSON output."""
        fields = asdict(replace(self, draws=None))
        del fields["draws"]
        return fields

    def frozen(self) -> Distribution:
        """Return the fitted distribution: the family at the estimates of its parameters.

        For a Bayes method these are the estimates under the first loss.

        Returns
        -------
        Distribution

        Raises
        ------
        InputError
            If there is no estimate, or no single group or condition has been chosen with `at`.

        Examples
        --------
        >>> import lifebayes
        >>> fit = lifebayes.fit([1, 2, 4, 5], dist="exponential", resamples=0).fits[0]
        >>> round(fit.frozen().mean(), 6)
        3.0
        """
        family: Family | None = vars(self)["_family"]
        if family is None or (self.model and not self._is_one_distribution(family)):
            raise InputError(
                "this fit has a distribution for each group or condition. If the model acts on the "
                "family's own parameters, choose one, as in fit.at(group='a').frozen()."
            )
        first_loss = {e.target: e for e in self.estimates if e.loss == self.estimates[0].loss}
        estimated = {name: e.estimate for name, e in first_loss.items() if e.estimate is not None}
        values = self.fixed | self.parameters | estimated
        for name in family.names:
            if name not in values:
                cause = first_loss[name].message if name in first_loss else self.message
                raise InputError(
                    f"{self.distribution} by {self.method} has no estimate of {name}, and so no "
                    f"fitted distribution. {cause or 'Include every parameter among the targets.'}"
                )
        return Distribution(family, {name: values[name] for name in family.names})

    def _is_one_distribution(self, family: Family) -> bool:
        """Whether the estimates are for one condition, and all coefficients act on parameters."""
        conditions = {str(e.at) for e in self.estimates if e.at}
        owners = {name.partition(":")[0].partition("[")[0] for name in self.parameters}
        same_family = self.distribution == family.name
        return len(conditions) == 1 and same_family and owners <= set(family.names)

    @property
    def has_estimate(self) -> bool:
        """Whether any target has an estimate or, without targets, there is a log-likelihood."""
        found = [estimate.estimate is not None for estimate in self.estimates]
        return any(found) if found else self.loglik is not None

    def at(self, condition: dict[str, Any] | None = None, /, **more: Any) -> "Fit":
        """Return the fit with only the estimates of one group, failure mode or condition.

        Parameters
        ----------
        condition : dict, optional
            The value of each column, as in ``{"temp": 40}``.
        **more
            The same, as keywords.

        Returns
        -------
        Fit

        Examples
        --------
        >>> import lifebayes
        >>> data = {"time": [1, 2, 3, 5], "lot": ["A", "A", "B", "B"]}
        >>> fit = lifebayes.fit(data, dist="exponential", by="lot").fits[0]
        >>> round(fit.at(lot="B")["rate"].estimate, 6)
        0.25
        """
        wanted = {**(condition or {}), **more}
        return replace(self, estimates=[e for e in self.estimates if (e.at or {}) == wanted])

    def __getitem__(self, key: str | tuple[str, str]) -> Estimate:
        """The estimate of a target, or of (target, loss)."""
        found = [e for e in self.estimates if key in (e.target, (e.target, e.loss))]
        if not found:
            raise KeyError(f"{key!r} was not estimated. Name it in target=.")
        found = [e for e in found if e.at is None] or found  # Prefer one that holds for all groups.
        if other := next((e.at for e in found if e.at != found[0].at), None):
            raise KeyError(f"{key!r} has several values. Choose one, as in fit.at({other}).")
        return found[0]
