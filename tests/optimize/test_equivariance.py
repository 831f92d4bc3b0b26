"""A fit must not depend on the time unit, and a mixture must not rest on a chance cluster."""

import numpy as np
import pytest
from scipy import stats
from support import close, fit

from lifebayes.distributions.catalogue import CATALOGUE, builtin

TIMES = np.random.default_rng(1).weibull(1.6, 30) + 0.05
# A change of unit leads out of these families, and out of those on the unit interval.
WITHOUT_SCALE = ("chen", "lindley")
SCALE_FAMILIES = [
    name
    for name in CATALOGUE
    if name not in WITHOUT_SCALE and builtin(name).support.outer_bounds[1] == np.inf
]


def outcome(family, method, unit):
    """The status, and the reliability at a fixed physical time or its limit."""
    found = fit(TIMES * unit, family, method=method, target=f"reliability({0.7 * unit})")
    return found.status, (found.supremum or found).estimates[0].estimate


@pytest.mark.slow
@pytest.mark.parametrize("family", SCALE_FAMILIES)
def test_every_family_is_equivariant_under_a_change_of_unit(family):
    for method, unit in (("mle", 1e-9), ("mps", 1e12), ("cvm", 1e12)):
        status, reliability = outcome(family, method, 1)
        assert outcome(family, method, unit) == (status, close(reliability, 1e-4))


def mixed_sample(seed):
    rng = np.random.default_rng(seed)
    return np.where(rng.random(60) < 0.4, 2 * rng.weibull(1.3, 60), 7 * rng.weibull(3, 60))


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "component"), [(0, "weibull"), (1, "lognormal")])
def test_a_mixture_is_the_same_in_another_unit(seed, component):
    x, family = mixed_sample(seed), f"mixture({component}, {component})"
    first, second = fit(x, family), fit(60 * x, family)
    assert second.loglik == close(first.loglik - 60 * np.log(60), 1e-9)
    assert second["weight"].estimate == close(first["weight"].estimate, 1e-5)


def two_normals_and(cluster):
    z = stats.norm.ppf((np.arange(25) + 0.5) / 25)
    return np.r_[z, 3 + z, cluster]


USER_MIXTURE = {
    "parameters": {"a": "real", "s": "positive", "b": "real", "t": "positive", "weight": [0, 1]},
    "support": "real",
    "cdf": "weight*Phi((x - a)/s) + (1 - weight)*Phi((x - b)/t)",
}


@pytest.mark.slow
@pytest.mark.parametrize("family", ["mixture(normal, normal)", USER_MIXTURE])
def test_a_chance_cluster_is_listed_but_is_not_the_estimate(family):
    found = fit(two_normals_and([-0.61, -0.6, -0.595, -0.59]), family)
    assert 0.3 < found["weight"].estimate < 0.7
    assert found.spurious_maximum.loglik > found.loglik and "spurious" in found.notes[-1]


def test_a_narrow_component_with_overwhelming_evidence_is_the_estimate():
    found = fit(two_normals_and([40, 40.1, 40.2, 40.3, 40.4]), "mixture(normal, normal)")
    assert (found["mu_2"].estimate, found["weight"].estimate) == close((40.2, 50 / 55))
