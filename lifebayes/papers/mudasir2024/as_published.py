"""The calculations that give the printed Table 4, and the MPSE rows of Tables 8 and 9.

They are not correct estimators.
"""

import math
from collections.abc import Mapping

import numpy as np
from scipy.optimize import minimize
from scipy.special import digamma

import lifebayes
from lifebayes.numerics.arrays import Array
from lifebayes.papers.procedure import fit, nan_if_none

LOSSES = {"self": "self", "plf": "plf", "elf": "entropy"}  # the paper's names, and ours
SINGLE_OBSERVATION = 3  # Table 4 is computed from this one number in place of a sample.


def mle_of_theta(alpha: float, n: int) -> float:
    """Return the MLE of theta when the sum of y^(2 alpha) over n values is 3^(2 alpha)."""
    return math.sqrt(SINGLE_OBSERVATION ** (2 * alpha) / (2 * n))


def bayes_estimates(alpha: float, n: int, c: float) -> dict[str, float]:
    """Return the estimates of theta under the prior theta^(-2c), for that same sum."""
    sample = np.full(n, SINGLE_OBSERVATION / n ** (1 / (2 * alpha)))  # any sample with that sum
    prior, losses = {"theta": f"extended_jeffreys({c})"}, list(LOSSES.values())
    result = fit(sample, "prd", fix={"alpha": alpha}, method="exact", prior=prior, loss=losses)
    return {name: nan_if_none(result["theta", loss].estimate) for name, loss in LOSSES.items()}


def expected_losses(
    estimates: Mapping[str, float], decision: float, n: int, c: float
) -> dict[str, float]:
    """Return the printed risks, before the factors c1 and c2 are applied.

    Each is the posterior expected loss of `decision`, and not of the Bayes estimate. The result of
    `bayes_estimates` supplies the moments: it holds E[theta], the root of E[theta^2] and
    1/E[1/theta]. The entropy loss also lacks the terms (log B)/2 and -1.
    """
    squared_error = estimates["plf"] ** 2 - 2 * decision * estimates["self"] + decision**2
    entropy = decision / estimates["elf"] - math.log(decision) - float(digamma(n + c - 0.5)) / 2
    return {"self": squared_error, "plf": squared_error / decision, "elf": entropy}


def spacings_estimate(times: Array, start: Mapping[str, float]) -> dict[str, float]:
    """Maximise a product of spacings in which a tie contributes the CDF instead of the density."""
    ordered = np.sort(times)
    is_tie = np.diff(ordered, prepend=0) == 0

    def point_at(log_ratios: Array) -> dict[str, float]:
        values = np.exp(log_ratios) * list(start.values())
        return dict(zip(start, values.tolist(), strict=True))

    def negative_log_product(log_ratios: Array) -> float:
        cdf = lifebayes.distribution("prd", **point_at(log_ratios)).cdf(ordered)
        spacings = np.where(is_tie, cdf, np.diff(cdf, prepend=0))
        return float(-np.log(np.r_[spacings, 1 - cdf[-1]]).sum())

    options = {"xatol": 1e-9, "fatol": 1e-13, "initial_simplex": -0.05 * np.tri(3, 2, -1)}
    return point_at(minimize(negative_log_product, [0, 0], method="Nelder-Mead", options=options).x)
