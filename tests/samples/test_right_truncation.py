"""Right and double truncation, against a likelihood written out with SciPy."""

import numpy as np
import pytest
from scipy import optimize, stats
from support import close

from lifebayes.distributions.catalogue import builtin
from lifebayes.distributions.model import Model
from lifebayes.inference.batch import BatchFit
from lifebayes.inference.nonparametric import survival
from lifebayes.samples import resampling
from lifebayes.samples.observations import Observations
from lifebayes.samples.schemes import Population

LIFE = stats.weibull_min(2, scale=100)
WEIBULL = Population(builtin("weibull"), {"shape": 2.0, "scale": 100.0})


def truncated_sample(n=60):
    """Every second unit also enters late, and every fifth has no right truncation."""
    rng, index = np.random.default_rng(0), np.arange(n)
    entry = np.where(index % 2, rng.uniform(10, 50, n), -np.inf)
    limit = np.where(index % 5, rng.uniform(80, 250, n), np.inf)
    time = LIFE.ppf(rng.uniform(LIFE.cdf(entry), LIFE.cdf(limit)))
    return Observations(time, time, np.ones(n), entry, right_truncation=limit)


def test_the_mle_maximises_the_conditional_likelihood():
    data = truncated_sample()

    def minus_loglik(logs):
        life = stats.weibull_min(np.exp(logs[0]), scale=np.exp(logs[1]))
        observable = life.cdf(data.right_truncation) - life.cdf(data.entry)
        return -(life.logpdf(data.left) - np.log(observable)).sum()

    best = optimize.minimize(minus_loglik, [0.5, 4.5])
    batch = BatchFit.of(Model.of(WEIBULL.family), data.sample)
    assert batch.optimum("mle").value[0] == close(-best.fun, 1e-9)
    values = batch.model.values(batch.optimum("mle").point[:, 0])
    assert list(values.values()) == close(np.exp(best.x), 1e-4)


@pytest.mark.parametrize(("entry", "limit"), [(-np.inf, 60), (30, 90), (-np.inf, 1e-3), (600, 610)])
def test_the_parametric_bootstrap_draws_between_the_truncation_times(entry, limit):
    time = np.array([limit * 0.999])
    data = Observations(time, time, np.array([20.0]), np.array([float(entry)]))
    data = data.with_right_truncation(np.array([float(limit)]))
    drawn = resampling.parametric(data, WEIBULL, 100, np.random.default_rng(1)).terms[0].time
    reference = stats.truncweibull_min(2, max(entry, 0) / 100, limit / 100, scale=100)
    assert stats.kstest(drawn.ravel(), reference.cdf).pvalue > 1e-3


def test_a_resampled_unit_keeps_its_truncation_times():
    data = truncated_sample().take(np.arange(1, 5))  # all four are right-truncated
    failures, *truncation = resampling.by_resampling(data, 5, np.random.default_rng(2)).terms
    limits = np.concatenate([(t.time if t.upper is None else t.upper)[0] for t in truncation])
    weights = np.hstack([term.weights for term in truncation])[:, np.argsort(limits)]
    by_limit = np.argsort(data.right_truncation[np.argsort(data.left)])
    assert (weights == -failures.weights[:, by_limit]).all()


def test_there_is_no_nonparametric_curve():
    assert len(survival(truncated_sample(), 0.95).time) == 0
