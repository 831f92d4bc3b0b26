"""Least squares on the sample's quantiles: the percentile estimator and rank regression."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from lifebayes.distributions.checks import trial_values
from lifebayes.distributions.family import LOG_P, LOG_Q, Family
from lifebayes.distributions.implicit_quantile import quantile_expression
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

Ordinate = Callable[[Expr, Expr], Expr]  # of log F and log S

_WEIGHT = data_symbol("weight of a point")
_FIRST, _LAST = symbol("first failure"), symbol("last failure")
_NOISE = 1e-22  # a variance, as a share of the squared mean
_ORDINATES: tuple[Ordinate, ...] = (
    lambda log_f, log_s: fn.log_minus_log(log_s, log_f),  # Weibull
    lambda log_f, log_s: FUNCTIONS["Phi_inverse"](fn.probability(log_f, log_s)),
    lambda log_f, log_s: log_f - log_s,  # logistic
    lambda log_f, log_s: -fn.log_minus_log(log_f, log_s),  # largest extreme value
    lambda log_f, log_s: -log_s,  # Pareto
    lambda log_f, log_s: log_f,  # power function
)


@lru_cache(maxsize=64)
@ignore_fp_errors
def probability_paper(family: Family) -> tuple[Expr, Ordinate]:
    """The axes on which every law of the family is a straight line; else Weibull paper."""
    x, low = family.x, family.support.low
    abscissas = [fn.log(x)] * (x.sign > 0) + [x]
    if low.kind != "constant":
        abscissas.append(fn.LOG(x - low))

    def is_straight(abscissa: Expr, ordinate: Ordinate, values: dict[str, float]) -> bool:
        times = quantile_at_logit(family, values, np.array([-2.5, -0.5, 1.0, 3.0]))
        axes = abscissa, ordinate(family.logcdf, family.logsf)
        u, v = evaluate_all(axes, {**values, "x": times})
        slopes = np.diff(v) / np.diff(u)
        return bool(np.ptp(slopes) < 1e-7 * slopes[0])

    trials = trial_values(family)[:3]
    papers = [(abscissa, ordinate) for abscissa in abscissas for ordinate in _ORDINATES]
    return next((p for p in papers if all(is_straight(*p, t) for t in trials)), papers[0])


def _moves(family: Family, abscissa: Expr) -> bool:
    return any(abscissa.depends_on(p.symbol) for p in family.parameters)


def _extends(family: Family) -> bool:
    """Whether the family's line runs on past an end of its support, as the Pareto's does."""
    abscissa, ordinate = probability_paper(family)
    return ordinate in _ORDINATES[-2:] and not _moves(family, abscissa)


def _points(sample: SampleBatch) -> tuple[Array, Array, Array]:
    """A column for each failure: the times, 1 where one failed, and the ranks over n + 1.

    Survivors raise the later ranks by Johnson's rule, here in Herd's product form.
    """
    assert sample.events is not None
    time, failed = sample.events.time, sample.events.counts[0]
    at_risk = sample.events.kaplan_meier[1]
    if failed.max() > 1:  # only a single data set has counts
        own = np.repeat(np.arange(time.shape[1]), failed[0].astype(np.intp))
        earlier = np.arange(len(own)) - np.searchsorted(own, own)
        time, failed, at_risk = time[:, own], np.ones((1, len(own))), at_risk[:, own] - earlier
    share = -np.expm1(np.cumsum(np.log1p(-failed / (at_risk + 1)), axis=1))
    return time, failed, np.where(share > 0, share, 0.5)


def _squares(
    model: Model, sample: SampleBatch, criterion: Expr, *, median_ranks: bool
) -> Objective:
    assert sample.events is not None
    time, weight, p = _points(sample)
    if median_ranks:  # Benard's
        n = sum(counts.sum(1, keepdims=True) for counts in sample.events.counts)
        p = ((n + 1) * p - 0.3) / (n + 0.4)
    if (p == p[:1]).all():
        p = p[:1]
    data = {"x": time, _WEIGHT.name: weight, LOG_P.name: np.log(p), LOG_Q.name: np.log1p(-p)}
    data[_FIRST.name] = np.where(weight > 0, time, time[:, -1:]).min(1, keepdims=True)
    data[_LAST.name] = np.where(weight > 0, time, time[:, :1]).max(1, keepdims=True)
    return with_data_scale(model, sample).objective(criterion, data, sample.n_replicates)


def _unexplained(family: Family, abscissa: Expr) -> Expr:
    """Minus the squared residuals of the times, as a share of their own spread.

    So no unit of time matters, and where a threshold moves the points this is their correlation.
    """
    x, fitted = family.x, family.at(abscissa, quantile_expression(family))
    offset, count = abscissa - family.at(abscissa, _FIRST), total(_WEIGHT, x)
    spread = total(_WEIGHT * offset**2, x) / count - (total(_WEIGHT * offset, x) / count) ** 2
    lone = family.at(abscissa, _FIRST) ** 2 + 1e-300  # for failures that are all at one time
    if _moves(family, abscissa):  # a threshold can recede until the spread is only rounding
        spread = fn.if_negative(_NOISE * lone - spread, spread, 0)
    squares = total(_WEIGHT * (abscissa - fitted) ** 2, x)
    return -squares / fn.if_negative(_FIRST - _LAST, spread, lone)


def percentiles(model: Model, sample: SampleBatch) -> Objective:
    """Kao (1958): the i-th time against the quantile at i/(n + 1)."""
    criterion = _unexplained(model.family, model.family.x)
    return _squares(model, sample, criterion, median_ranks=False)


def time_on_rank(model: Model, sample: SampleBatch) -> Objective:
    criterion = _unexplained(model.family, probability_paper(model.family)[0])
    return _squares(model, sample, criterion, median_ranks=True)


def rank_on_time(model: Model, sample: SampleBatch) -> Objective:
    family, law, ordinate = (
        model.family,
        model.family.with_support_checks,
        probability_paper(model.family)[1],
    )
    logs = (family.logcdf_fast, family.logsf_fast) if _extends(family) else (law.logcdf, law.logsf)
    residual = ordinate(LOG_P, LOG_Q) - ordinate(*logs)
    term = fn.if_negative(-_WEIGHT, residual**2, 0)  # a survivor may lie before a threshold
    return _squares(model, sample, -total(term, law.x), median_ranks=True)
