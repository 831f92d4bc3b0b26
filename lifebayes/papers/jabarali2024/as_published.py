"""The calculations that give the printed Tables 2 to 6. They are not correct estimators.

With e = exp(-theta x), the density is theta e (1 - lambda + 2 lambda e). In the code lambda is
called `weight`, since `lambda` is a Python keyword.
"""

import numpy as np
from scipy.optimize import fmin_l_bfgs_b

import lifebayes
from lifebayes.numerics.arrays import Array

_BOUNDS = [(0.001, None), (-1, 1)]  # of theta and lambda in the local search
# R's optim keeps five corrections in L-BFGS-B, and does not stop on the projected gradient.
_AS_IN_R = {"m": 5, "pgtol": 0}


def draw_samples(theta: float, weight: float, n: int, replicates: int) -> Array:
    """Return samples of shape (replicates, n), from a seed that depends only on the setting."""
    seed = [n, round(10 * theta), round(10 * (1 + weight))]
    population = lifebayes.distribution("qted", theta=theta, lambda_=weight)
    return population.rvs((replicates, n), random_state=seed)


def _negative_loglik_and_gradient(point: Array, times: Array) -> tuple[float, Array]:
    (theta, weight), n, total = point, len(times), times.sum()
    # The floor keeps the logarithm finite at trial points with lambda = 1 and a very large theta.
    e = np.exp(-np.minimum(theta * times, 700))
    factor = 1 - weight + 2 * weight * e
    value = n * np.log(theta) - theta * total + np.log(factor).sum()
    in_theta = n / theta - total - 2 * weight * times @ (e / factor)
    in_weight = ((2 * e - 1) / factor).sum()
    return -value, np.array([-in_theta, -in_weight])


def local_maxima_from_fitted_start(theta: float, weight: float, n: int, replicates: int) -> Array:
    """Simulate a setting of Table 2 with one local search for each sample.

    The search is L-BFGS-B from (0.8 theta, min(lambda + 0.1, 1)). The likelihood often has several
    local maxima, so the result depends on the optimiser as well as on the start. The result has
    the shape (replicates, 2), with the estimates of theta and lambda in its columns.
    """
    start = np.array([0.8 * theta, min(weight + 0.1, 1)])
    results = [
        fmin_l_bfgs_b(
            _negative_loglik_and_gradient, start, args=(times,), bounds=_BOUNDS, **_AS_IN_R
        )
        for times in draw_samples(theta, weight, n, replicates)
    ]
    return np.array([point for point, _, _ in results])


def _estimates_under_each_loss(centre: float, shift: Array, variance: Array) -> dict[str, Array]:
    """Apply the losses to Lindley's expansion. An estimate that does not exist is NaN."""
    with np.errstate(invalid="ignore"):
        estimates = {
            "self": centre + shift,
            "plf": np.sqrt(centre**2 + variance + 2 * centre * shift),
        }
        for m in (-1, 1):
            estimates[f"linex({m})"] = centre - np.log(1 + m**2 * variance / 2 - m * shift) / m
    return estimates


def lindley_at_fixed_point(
    samples: Array, theta: float, weight: float
) -> dict[str, dict[str, Array]]:
    """Apply Lindley's formula without cross terms to each sample, about one and the same point.

    The formula should be expanded about each sample's own MLE. `samples` has the shape
    (replicates, n). The result is keyed by the parameter and then by the loss. A name such as
    l_ttw is the derivative of the log-likelihood twice in theta and once in lambda.
    """
    n, e = samples.shape[1], np.exp(-theta * samples)
    factor = 1 - weight + 2 * weight * e
    share = 2 * weight * e / factor  # the derivative of log(factor) in theta is -x times this
    slope = (2 * e - 1) / factor  # the derivative of log(factor) in lambda
    l_tt = -n / theta**2 + (samples**2 * share * (1 - share)).sum(axis=1)
    l_ww = -(slope**2).sum(axis=1)
    l_ttt = 2 * n / theta**3 - (samples**3 * share * (1 - share) * (1 - 2 * share)).sum(axis=1)
    l_ttw = (2 * samples**2 * e * (1 - 2 * share) / factor**2).sum(axis=1)
    l_tww = (4 * samples * e * slope / factor**2).sum(axis=1)
    l_www = 2 * (slope**3).sum(axis=1)
    var_t, var_w = -1 / l_tt, -1 / l_ww
    shift_t = (l_tww * var_t * var_w + l_ttt * var_t**2) / 2
    shift_w = (l_ttw * var_t * var_w + l_www * var_w**2) / 2
    return {
        "theta": _estimates_under_each_loss(theta, shift_t, var_t),
        "lambda": _estimates_under_each_loss(weight, shift_w, var_w),
    }
