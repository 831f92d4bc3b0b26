"""The posterior covariance, DIC and WAIC of one data set, from weighted points of its posterior.

Both criteria are on the deviance scale, as AIC is. With D = -2 log L:

    DIC = D(posterior mean) + 2 p_D, where p_D = E[D] - D(posterior mean)
    WAIC = -2 sum_i log E[L_i] + 2 p_WAIC, where p_WAIC = sum_i Var[log L_i]

L_i is the likelihood of unit i. The definitions are those of Spiegelhalter, Best, Carlin and van
der Linde (2002) and of Watanabe (2010).
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from lifebayes.bayes.posterior.base import Nodes, Posterior
from lifebayes.bayes.posterior.mixture_proposal import matrix_root
from lifebayes.distributions.family import Family
from lifebayes.distributions.joint import JointFamily, column_symbol
from lifebayes.expr.tape import evaluate
from lifebayes.numerics.arrays import Array, Numbers, chunks, ignore_fp_errors
from lifebayes.samples.sample import SampleBatch, data_symbol, log_term

# The posterior is thinned until its points times the observations are about this many, but to no
# fewer points than the second number.
_MAX_WORK, _MIN_POINTS = 400_000, 2000
# With more observations per parameter than this, a posterior with one smooth mode is so nearly
# normal that the unscented transform, with two points per parameter, gives the criteria.
_LARGE_SAMPLE = 200
_BLOCK = 50_000  # The number of values computed at once, so that they fit the CPU cache.


@dataclass(frozen=True)
class InformationCriteria:
    """DIC and WAIC with their effective numbers of parameters. A missing value is NaN."""

    dic: float
    p_dic: float
    waic: float
    p_waic: float


def moments(nodes: Nodes, names: list[str]) -> tuple[Array, Array]:
    """Return the mean (d,) and the covariance matrix (d, d) of the named parameters."""
    values = np.array([nodes.values[name][0] for name in names])
    mean = values @ nodes.weights[0]
    offsets = values - mean[:, None]
    return mean, (offsets * nodes.weights) @ offsets.T


def _sigma_points(posterior: Posterior, nodes: Nodes) -> Nodes:
    """Return two equally weighted points per parameter, with the nodes' mean and covariance."""
    names = posterior.model.names
    mean, covariance = moments(nodes, names)
    sd = np.sqrt(np.diag(covariance))[:, None]
    steps = np.sqrt(len(names)) * sd * matrix_root(covariance / sd / sd.T)
    points = mean[:, None] + np.c_[steps, -steps]
    weights = np.full((1, 2 * len(names)), 0.5 / len(names))
    return Nodes(nodes.rows, dict(zip(names, points[:, None], strict=True)), weights)


def _pointwise(
    family: Family, sample: SampleBatch, values: Mapping[str, Numbers], count: int
) -> Iterator[tuple[Array, Array]]:
    """Yield blocks of observations: their weights (m,) and log-likelihoods (count, m).

    `values` holds each parameter as a number or as a column of `count` values.
    """
    if isinstance(family, JointFamily):
        for distribution, stratum in zip(family.distributions, sample.strata, strict=True):
            yield from _pointwise(distribution, stratum, values, count)
        return
    x, upper = (data_symbol(name, sign=family.x.sign) for name in ("time", "upper"))
    for term in sample.terms:
        formula = log_term(family.with_support_checks, term.kind, x, upper)
        data = {x.name: term.time[0]}
        if term.upper is not None:
            data[upper.name] = term.upper[0]
        if term.covariates is not None:
            data |= {column_symbol(j).name: column for j, column in enumerate(term.covariates)}
        present = np.flatnonzero(term.weights[0])
        for part in chunks(len(present), _BLOCK // count):
            block = present[part]
            logs = evaluate(formula, {**values, **{k: a[None, block] for k, a in data.items()}})
            yield term.weights[0, block], np.broadcast_to(logs, (count, len(block)))


@ignore_fp_errors
def information_criteria(posterior: Posterior, nodes: Nodes) -> InformationCriteria:
    """Compute DIC and WAIC.

    WAIC is NaN for truncated data and records, whose likelihood is not stored unit by unit.
    """
    model, sample = posterior.model, posterior.sample
    is_large = sample.n_obs > _LARGE_SAMPLE * len(model.free)
    if is_large and not posterior.prior.discrete and posterior.is_regular[0]:
        nodes = _sigma_points(posterior, nodes)
    else:
        nodes = nodes.thinned(max(_MIN_POINTS, _MAX_WORK // sample.n_obs))
    weights = nodes.weights[0]
    values: dict[str, Numbers] = dict(model.fixed)
    for name, mean in zip(model.names, moments(nodes, model.names)[0], strict=True):
        values[name] = np.r_[mean, nodes.values[name][0]][:, None]
    at_mean = expected = predictive = variance = 0.0
    by_unit = sample.records is None
    for counts, logs in _pointwise(model.family, sample, values, len(weights) + 1):
        at_mean, logs = at_mean + logs[0] @ counts, logs[1:]
        means = weights @ logs
        expected += means @ counts
        variance += weights @ (logs - means) ** 2 @ counts
        highest = logs.max(0)
        predictive += (highest + np.log(weights @ np.exp(logs - highest))) @ counts
        # Truncation enters the likelihood as separate terms with negative weights.
        by_unit &= bool((counts > 0).all())
    p_dic, p_waic = 2 * (at_mean - expected), variance if by_unit else np.nan
    return InformationCriteria(2 * (p_dic - at_mean), p_dic, 2 * (p_waic - predictive), p_waic)
