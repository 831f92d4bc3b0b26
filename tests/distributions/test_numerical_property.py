"""Properties without a closed form on large batches, where they are interpolated."""

import numpy as np
import pytest
from scipy import special
from support import close

from lifebayes.distributions.interpolated import InterpolatedFunction
from lifebayes.distributions.targets import target
from lifebayes.expr.tape import evaluate
from lifebayes.io.families import load_family

DAGUM = {"parameters": dict.fromkeys("cks", "positive"), "cdf": "(1 + (x/s)^-c)^-k"}


def draws(size, **centres):
    generator = np.random.default_rng(1)
    return {name: c * generator.lognormal(0, 0.3, size) for name, c in centres.items()}


def test_a_mean_and_its_derivatives_match_the_closed_form():
    family, values = load_family(DAGUM)[0], draws(3000, c=6, k=1, s=1e5)
    named, typed = (target(family, t).link for t in ("mean", "s*Γ(k + 1/c)*Γ(1 - 1/c)/Γ(k)"))
    c, k, _ = (p.symbol for p in family.parameters)
    c_, k_, s_ = values.values()
    expected = s_ * special.gamma(k_ + 1 / c_) * special.gamma(1 - 1 / c_) / special.gamma(k_)
    assert np.exp(evaluate(named, values)) == close(expected, 1e-6)
    named, typed = (target(family, t).value for t in ("mean", "s*Γ(k + 1/c)*Γ(1 - 1/c)/Γ(k)"))
    for by_name, by_formula in (
        (named.diff(c), typed.diff(c)),
        (named.diff(k).diff(k), typed.diff(k).diff(k)),
    ):
        assert evaluate(by_name, values) == pytest.approx(evaluate(by_formula, values), 1e-3, 1)


def test_the_mean_is_infinite_exactly_beyond_its_pole():
    values = draws(3000, c=1.2, s=2) | {"k": 1.0}
    found, c = evaluate(target(load_family(DAGUM)[0], "mean").value, values), values["c"]
    assert np.isinf(found[c <= 1]).all()
    expected = values["s"] * np.pi / c / np.sin(np.pi / c)  # the mean of the log-logistic
    assert found[c > 1.05] == close(expected[c > 1.05], 1e-5)
    assert np.isfinite(found[c > 1.001]).all()


def test_the_mean_of_a_very_skewed_distribution_comes_from_its_far_tail():
    k = np.array([1e-4, 2e-3, 2e-2])
    found = evaluate(target(load_family(DAGUM)[0], "mean").value, {"c": 6, "k": k, "s": 1})
    assert found == close(special.gamma(k + 1 / 6) * special.gamma(5 / 6) / special.gamma(k), 1e-6)


def test_the_variance_and_the_entropy_follow_the_scale():
    family, values = load_family("gamma")[0], draws(500, shape=3, rate=1e-4)
    a, rate = values.values()
    entropy = a - np.log(rate) + special.gammaln(a) + (1 - a) * special.psi(a)
    assert evaluate(target(family, "variance").value, values) == close(a / rate**2, 1e-6)
    assert evaluate(target(family, "entropy").value, values) == close(entropy, 1e-6)


def test_few_points_are_computed_and_earlier_calls_do_not_change_a_result():
    sizes = []

    def exact(orders, points):
        sizes.append(points.shape[1])
        return np.abs(points[0] - 0.3) + np.sin(points[1])  # No cell on the kink is accurate.

    def new():
        return InterpolatedFunction("f", exact, 2, is_logarithm=True).primitive.evaluate

    used, points = new(), np.random.default_rng(2).normal(2, 0.6, (2, 100_000))
    found = used(*points)
    assert sum(sizes) < 20_000
    assert found == pytest.approx(exact((), points), abs=1e-6)
    assert (used(*points[:, :700]) == new()(*points[:, :700])).all()
