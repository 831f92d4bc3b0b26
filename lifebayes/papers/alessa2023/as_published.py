"""The calculations that give the printed Tables 3 and 4. They are not correct estimators.

AL-Essa et al. (2023) observe lower records y_1 > ... > y_k from the inverse Weibull distribution,
with CDF exp(-rho y^-sigma) and reliability R. The likelihood is (rho sigma)^k U exp(-rho T), where
T = y_k^-sigma and U is the product of y_i^(-sigma - 1).

The prior is a mixture of ten components. In component j, sigma has the fixed value sigma_j and rho
has a gamma distribution. The posterior is a mixture of the same form, with the weights g_j that
Table 3 prints.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares
from scipy.special import factorial

from lifebayes.auditing.printed import Printed
from lifebayes.numerics.arrays import Array
from lifebayes.papers.alessa2023.prior import SIGMAS, MixturePrior

# A gamma distribution with this shape is practically a point mass. So is the one that the paper
# prints for the first component of the prior.
_POINT_MASS_SHAPE = 1e7
# The series in `linex_reliability` has the terms s^i/i! times a factor below 1. With c = 5 and
# |delta| = 2 in Table 4, |s| is at most 7, so the terms after this many are negligible.
_SERIES_TERMS = 50


def u_with_wrong_sign(records: Array) -> Array:
    """Return the product of y^(sigma - 1) for each sigma. It should be that of y^(-sigma - 1)."""
    return np.prod(records) ** (SIGMAS - 1)


def effective_prior(stated: MixturePrior, printed_weights: Sequence[Printed]) -> MixturePrior:
    """Return the prior under which the correct formulas give the printed posterior weights.

    The wrong U multiplies weight j by the product of y^(2 sigma_j), which amounts to other prior
    weights. The first component is taken to be a point mass, whose position is the one number
    that is fitted, by least squares in units of the last printed digit.
    """
    reweighted = replace(stated, weights=np.prod(stated.records) ** (2 * SIGMAS))

    def with_first_mean(log_mean: Array, components: int) -> MixturePrior:
        shapes = np.r_[_POINT_MASS_SHAPE, stated.shapes[1:components]]
        rates = np.r_[_POINT_MASS_SHAPE / np.exp(log_mean), stated.rates[1:components]]
        return MixturePrior(stated.records, shapes, rates, reweighted.weights[:components])

    def residuals(log_mean: Array) -> list[float]:
        # The other weights keep their ratios, so only the first two need to be computed again.
        first, second = with_first_mean(log_mean, components=2).posterior_weights
        others = reweighted.posterior_weights[1:]
        weights = np.r_[first / second * others[0], others]
        differences = []
        for printed, weight in zip(printed_weights, weights / weights.sum(), strict=True):
            scaled = printed.with_exponent_of(
                weight
            )  # four of the printed weights have lost their exponent
            differences.append((weight - scaled.value) / scaled.unit)
        return differences

    start = np.log(stated.shapes[1:2] / stated.rates[1:2])
    solution = least_squares(residuals, start, diff_step=1e-4, xtol=1e-7, max_nfev=8)
    return with_first_mean(solution.x, components=len(SIGMAS))


def linex_reliability(prior: MixturePrior, time: float, delta: float, c: float) -> float:
    """Return the printed estimate of R(time) under the weighted LINEX loss; c = 0 gives LINEX.

    The estimate is log(M(c) / M(c + delta)) / delta, where M(s) should be E[exp(-s R)]. That is
    exp(-s) (1 + sum_j g_j sum_{i >= 1} s^i/i! (1 + i time^-sigma_j / gamma_j)^-a_j), with the
    posterior shape a_j and rate gamma_j of rho. The printed numbers have i! in place of the last
    i, and leave out the first component.
    """
    shapes = prior.shapes + len(prior.records)
    rates = prior.rates + prior.records[-1] ** -SIGMAS
    i = np.arange(1, _SERIES_TERMS + 1)[:, None]
    factors = np.exp(-shapes * np.log1p(factorial(i) * time**-SIGMAS / rates))

    def transform(s: float) -> float:
        by_component = (float(s) ** i / factorial(i) * factors).sum(axis=0)
        return np.exp(-s) * (1 + prior.posterior_weights[1:] @ by_component[1:])

    return float(np.log(transform(c) / transform(c + delta)) / delta)
