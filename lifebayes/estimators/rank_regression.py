"""Least squares on the order statistics: the percentile estimator and median rank regression.

Rank regression fits a straight line on probability paper. The residuals are measured along the
time axis (`rrx`) or along the probability axis (`rry`).
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from lifebayes.distributions.checks import trial_values
from lifebayes.distributions.family import LOG_P, LOG_Q, Family
from lifebayes.distributions.implicit_quantile import fitted_order_statistic
from lifebayes.distributions.model import Model
from lifebayes.distributions.quantiles import quantile_at_logit
from lifebayes.expr import functions as fn
from lifebayes.expr.graph import Expr, symbol
from lifebayes.expr.objective import Objective
from lifebayes.expr.sums import total
from lifebayes.expr.tape import evaluate_all
from lifebayes.formula.compile import FUNCTIONS
from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.samples.sample import SampleBatch, data_symbol, with_data_scale

# The probability axis of a probability paper, as a function of log F and log S.
Ordinate = Callable[[Expr, Expr], Expr]

_WEIGHT = data_symbol("weight of a point")
_FIRST, _LAST = symbol("first failure"), symbol("last failure")
# A variance below this fraction of the squared values is taken to be rounding error.
_NEGLIGIBLE_VARIANCE = 1e-22
_ORDINATES: tuple[Ordinate, ...] = (
    lambda logcdf, logsf: fn.log_minus_log(logsf, logcdf),  # Weibull
    lambda logcdf, logsf: FUNCTIONS["Phi_inverse"](fn.probability(logcdf, logsf)),  # normal
    lambda logcdf, logsf: logcdf - logsf,  # logistic
    lambda logcdf, logsf: -fn.log_minus_log(logcdf, logsf),  # largest extreme value
    lambda logcdf, logsf: -logsf,  # Pareto
    lambda logcdf, logsf: logcdf,  # power function
)
_FINITE_AT_AN_ENDPOINT = _ORDINATES[-2:]


@lru_cache(maxsize=64)
@ignore_fp_errors
def probability_paper(family: Family) -> tuple[Expr, Ordinate]:
    """Return the time axis and probability axis on which the family's CDFs are straight lines.

    Each candidate pair is tested numerically. If none fits, the first is used: Weibull paper.
    """
    x, lower_endpoint = family.x, family.support.low
    abscissas = [fn.log(x), x] if x.sign > 0 else [x]
    if lower_endpoint.kind != "constant":
        abscissas.append(fn.LOG(x - lower_endpoint))

    def is_straight(abscissa: Expr, ordinate: Ordinate, values: dict[str, float]) -> bool:
        times = quantile_at_logit(family, values, np.array([-2.5, -0.5, 1.0, 3.0]))
        axes = abscissa, ordinate(family.logcdf, family.logsf)
        u, v = evaluate_all(axes, {**values, "x": times})
        slopes = np.diff(v) / np.diff(u)
        return bool(np.ptp(slopes) < 1e-7 * slopes[0])

    trials = trial_values(family)[:3]
    papers = [(abscissa, ordinate) for abscissa in abscissas for ordinate in _ORDINATES]
    for paper in papers:
        if all(is_straight(*paper, values) for values in trials):
            return paper
    return papers[0]


def _depends_on_parameters(family: Family, abscissa: Expr) -> bool:
    return any(abscissa.depends_on(p.symbol) for p in family.parameters)


def _line_extends_past_support(family: Family) -> bool:
    """Whether the family's line continues beyond an endpoint of its support, as the Pareto's."""
    abscissa, ordinate = probability_paper(family)
    return ordinate in _FINITE_AT_AN_ENDPOINT and not _depends_on_parameters(family, abscissa)


def _mean_ranks(sample: SampleBatch) -> tuple[Array, Array, Array]:
    """Return the times, an indicator of failure, and the plotting positions rank / (n + 1).

    Each failure has a column of its own. Censored units raise the later ranks by Johnson's rule,
    computed here in Herd's product form.
    """
    assert sample.events is not None
    time, failed = sample.events.time, sample.events.counts[0]
    at_risk = sample.events.kaplan_meier[1]
    if failed.max() > 1:  # Grouped failures occur only in a batch of one sample.
        column = np.repeat(np.arange(time.shape[1]), failed[0].astype(np.intp))
        earlier_ties = np.arange(len(column)) - np.searchsorted(column, column)
        time, at_risk = time[:, column], at_risk[:, column] - earlier_ties
        failed = np.ones((1, len(column)))
    position = -np.expm1(np.cumsum(np.log1p(-failed / (at_risk + 1)), axis=1))
    # A unit censored before the first failure has weight 0, and needs only a finite placeholder.
    return time, failed, np.where(position > 0, position, 0.5)


def _objective(
    model: Model, sample: SampleBatch, criterion: Expr, *, median_ranks: bool
) -> Objective:
    """Bind a criterion to the sample's failure times and plotting positions."""
    assert sample.events is not None
    time, weight, p = _mean_ranks(sample)
    if median_ranks:  # Benard's approximation, (rank - 0.3) / (n + 0.4)
        n = sum(counts.sum(1, keepdims=True) for counts in sample.events.counts)
        p = ((n + 1) * p - 0.3) / (n + 0.4)
    if (p == p[:1]).all():
        p = p[:1]
    data = {"x": time, _WEIGHT.name: weight, LOG_P.name: np.log(p), LOG_Q.name: np.log1p(-p)}
    data[_FIRST.name] = np.where(weight > 0, time, time[:, -1:]).min(1, keepdims=True)
    data[_LAST.name] = np.where(weight > 0, time, time[:, :1]).max(1, keepdims=True)
    return with_data_scale(model, sample).objective(criterion, data, sample.n_replicates)


def _relative_time_residuals(family: Family, abscissa: Expr) -> Expr:
    """Return minus the sum of squared residuals on the time axis, over that axis's variance.

    Dividing by the variance makes the criterion independent of the time unit. Where the axis
    depends on a threshold, maximising the criterion then maximises the plot's correlation.
    """
    x, fitted = family.x, family.at(abscissa, fitted_order_statistic(family))
    offset, count = abscissa - family.at(abscissa, _FIRST), total(_WEIGHT, x)
    variance = total(_WEIGHT * offset**2, x) / count - (total(_WEIGHT * offset, x) / count) ** 2
    magnitude = family.at(abscissa, _FIRST) ** 2 + 1e-300  # the divisor if all failures are tied
    if _depends_on_parameters(family, abscissa):
        # A threshold can move so far from the data that the variance is only rounding error.
        variance = fn.if_negative(_NEGLIGIBLE_VARIANCE * magnitude - variance, variance, 0)
    squares = total(_WEIGHT * (abscissa - fitted) ** 2, x)
    return -squares / fn.if_negative(_FIRST - _LAST, variance, magnitude)


def percentiles(model: Model, sample: SampleBatch) -> Objective:
    """Least squares of the i-th smallest time on the quantile at i/(n + 1) (Kao 1958)."""
    criterion = _relative_time_residuals(model.family, model.family.x)
    return _objective(model, sample, criterion, median_ranks=False)


def time_on_rank(model: Model, sample: SampleBatch) -> Objective:
    """Rank regression on X: the residuals are measured along the time axis."""
    criterion = _relative_time_residuals(model.family, probability_paper(model.family)[0])
    return _objective(model, sample, criterion, median_ranks=True)


def rank_on_time(model: Model, sample: SampleBatch) -> Objective:
    """Rank regression on Y: the residuals are measured along the probability axis."""
    family, checked = model.family, model.family.with_support_checks
    ordinate = probability_paper(family)[1]
    if _line_extends_past_support(family):
        fitted = family.logcdf_fast, family.logsf_fast
    else:
        fitted = checked.logcdf, checked.logsf
    residual = ordinate(LOG_P, LOG_Q) - ordinate(*fitted)
    # A censored unit is skipped, not multiplied by 0, since it may lie below the threshold.
    term = fn.if_negative(-_WEIGHT, residual**2, 0)
    return _objective(model, sample, -total(term, checked.x), median_ranks=True)
