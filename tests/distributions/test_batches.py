"""The shortcuts for large batches: quantile tables, and integrals by the trapezoid rule."""

import numpy as np
import pytest
from scipy import special, stats
from support import close

from lifebayes.distributions import functionals
from lifebayes.distributions.direct_sums import direct_sums
from lifebayes.distributions.joint import distribution_of
from lifebayes.distributions.parameter import Parameter, real
from lifebayes.distributions.quantiles import invert_rows, invert_uniforms, quantile
from lifebayes.distributions.stress_strength import stress_strength_target
from lifebayes.distributions.trapezoid import Integrand, trapezoid_integrals
from lifebayes.expr.tape import evaluate
from lifebayes.io.families import load_family


def typed(names, **keys):
    return load_family({"parameters": dict.fromkeys(names, "positive"), **keys})[0]


def uniforms(*shape):
    u = np.random.default_rng(3).random(shape)
    u.flat[:4] = 1e-15, 1e-5, 1 - 1e-5, 1 - 1e-12  # These lie beyond one table or both.
    return u


def weibull_quantile(u, c, s):
    return s * (-np.log1p(-u)) ** (1 / c)


WEIBULL = "1 - exp(-(x/s)^c)"


@pytest.mark.parametrize(("c", "s"), [(0.2, 1e-6), (1.5, 1), (40, 1e8)])
def test_lifetimes_from_a_table_equal_the_closed_form(c, s):
    u = uniforms(100, 50)
    lifetimes = invert_uniforms(typed("cs", cdf=WEIBULL), {"c": c, "s": s}, u)
    assert lifetimes == close(weibull_quantile(u, c, s), 1e-12)


def test_each_run_of_resamples_gets_the_table_of_its_own_parameters():
    u, c = uniforms(150, 40), np.repeat([0.7, 3, 0.7], [40, 60, 50])[:, None]
    family, values = typed("cs", cdf=WEIBULL), {"c": c, "s": 2.0}
    assert invert_rows(family, values, u) == close(weibull_quantile(u, c, 2), 1e-12)
    lifetimes = quantile(family, values, np.log(u), np.log1p(-u))
    assert lifetimes == close(weibull_quantile(u, c, 2), 1e-12)
    counts = invert_rows(load_family("discretized(weibull)")[0], {"shape": c, "scale": 9.0}, u)
    assert (counts == np.floor(weibull_quantile(u, c, 9))).all()


@pytest.mark.parametrize(("c", "s"), [(0.4, 50), (1.5, 5), (30, 1e4), (9, 0.5)])
def test_counts_from_a_table_equal_the_closed_form(c, s):
    family, u = load_family("discretized(weibull)")[0], uniforms(100, 50)
    counts = invert_uniforms(family, {"shape": c, "scale": s}, u)
    assert (counts == np.floor(weibull_quantile(u, c, s))).all()


def test_a_table_is_not_trusted_across_a_kink_or_a_gap_in_the_support():
    # The hazard is r up to x = 1, zero from 1 to 2, and 3 r from then on.
    family, u = typed("r", cumulative_hazard="r*(min(x, 1) + 3*max(x - 2, 0))"), uniforms(5000)
    exposure = -np.log1p(-u) / 0.8
    expected = np.where(exposure < 1, exposure, 2 + (exposure - 1) / 3)
    assert invert_uniforms(family, {"r": 0.8}, u) == close(expected, 1e-11)


def test_a_batch_of_properties_equals_the_weibull_closed_forms():
    family, c = typed("cs", cdf=WEIBULL), np.geomspace(0.2, 30, 40)
    values, mean = {"c": c, "s": 3.0}, 3 * special.gamma(1 + 1 / c)
    assert functionals.mean(family, values) == close(mean, 1e-9)
    variance = 9 * special.gamma(1 + 2 / c) - mean**2
    assert functionals.variance(family, values) == close(variance, 1e-9)
    entropy = stats.weibull_min(c, scale=3).entropy()
    assert functionals.renyi_entropy(family, values, 1) == pytest.approx(entropy, abs=1e-9)
    hazard = (2 / 3) ** c
    residual_life = mean * special.gammaincc(1 / c, hazard) * np.exp(hazard)
    assert functionals.mean_residual_life(family, values, 2.0) == close(residual_life, 1e-9)


def test_a_divergence_far_beyond_the_bulk_is_not_missed():
    # One unit in 1e14 has a Pareto tail, whose mean is infinite for a <= 1.
    family = typed("a", sf="(1 - 1e-14)*exp(-x^2) + 1e-14*(1 + x)^-a")
    means = functionals.mean(family, {"a": np.array([0.5, 0.9, 3])})
    assert means == close([np.inf, np.inf, np.sqrt(np.pi) / 2], 1e-9)


def test_the_trapezoid_rule_declines_a_narrow_mode_between_its_nodes():
    family = typed("c", sf="0.999999*exp(-x) + 0.000001*exp(-(x/0.0123)^c)")
    total = trapezoid_integrals(family, {"c": np.array([[1.0], [900]])}, [Integrand(family.logpdf)])
    assert total[0, 0] == pytest.approx(1, abs=1e-11)
    assert np.isnan(total[0, 1])


def test_stress_strength_reliability_and_its_derivatives_equal_the_normal_closed_form():
    normal = load_family("normal")[0]
    parameters = [real("m1"), Parameter("s1"), real("m2"), Parameter("s2")]
    m1, s1, m2, s2 = (p.symbol for p in parameters)
    mu, sigma = (p.symbol for p in normal.parameters)
    first, second = (
        distribution_of(normal, parameters, {mu: m, sigma: s}) for m, s in ((m1, s1), (m2, s2))
    )
    reliability = stress_strength_target("R", first, second, 1.0, {}).value
    values = {"m1": np.array([1, -3, 0.2, -20]), "s1": np.array([1, 0.1, 30, 2]), "m2": 0, "s2": 2}
    # R = Phi(z), where z = (m1 - m2)/sd and sd^2 = s1^2 + s2^2.
    sd = np.hypot(values["s1"], 2)
    z = values["m1"] / sd
    density = stats.norm.pdf(z)
    for formula, expected in (
        (reliability, stats.norm.cdf(z)),
        (reliability.diff(m2), -density / sd),
        (reliability.diff(s1), -density * z * values["s1"] / sd**2),
        (reliability.diff(m1).diff(m1), -density * z / sd**2),
        (reliability.diff(m1).diff(s2), density * (z**2 - 1) * 2 / sd**3),
    ):
        assert evaluate(formula, values) == close(expected, 1e-7)


def test_an_interpolated_stress_strength_reliability_equals_the_closed_form():
    # For two lognormals with a common sigma, R = Phi((m1 - m2)/(sigma sqrt(2))).
    lognormal, parameters = load_family("lognormal")[0], [real("m1"), real("m2"), Parameter("s")]
    m1, m2, s = (p.symbol for p in parameters)
    mu, sigma = (p.symbol for p in lognormal.parameters)
    first, second = (distribution_of(lognormal, parameters, {mu: m, sigma: s}) for m in (m1, m2))
    reliability = stress_strength_target("R", first, second, 1.0, {}).value
    draws = np.random.default_rng(5).uniform([0, 0, 0.8], [1, 1, 2], (3000, 3)).T
    values, scale = dict(zip(("m1", "m2", "s"), draws, strict=True)), draws[2] * np.sqrt(2)
    z = (draws[0] - draws[1]) / scale
    assert evaluate(reliability, values) == close(stats.norm.cdf(z), 1e-6)
    assert evaluate(reliability.diff(m1), values) == close(stats.norm.pdf(z) / scale, 1e-5)


def test_direct_sums_give_the_moments_of_a_mass_function():
    """The negative binomial has the mean r m and the variance r m (1 + m)."""
    pmf = "gamma(x + r)/(gamma(r)*gamma(x + 1))*(1/(1 + m))^r*(m/(1 + m))^x"
    family = typed("rm", pmf=pmf)
    r, m = np.exp(np.random.default_rng(5).uniform(-3, 1.5, (2, 200, 1)))
    integrands = [Integrand(family.logpdf, family.x**order) for order in (1, 2)]
    mean, square = direct_sums(family, {"r": r, "m": m}, integrands)[..., None]
    assert mean == close(r * m, 1e-12)
    assert square == close(r * m * (1 + m) + (r * m) ** 2, 1e-12)


def test_direct_sums_decline_a_sum_that_diverges_far_out_or_misses_mass():
    zeta = typed("s", pmf="x^(-s - 1)/zeta(s + 1)", support=[1, "inf"])
    generating_function = Integrand(zeta.logpdf + 1e-3 * zeta.x)
    assert np.isnan(direct_sums(zeta, {"s": np.array([[30.0]])}, [generating_function])).all()
    poisson = typed("m", pmf="exp(-m)*m^x/gamma(x + 1)")
    mean = Integrand(poisson.logpdf, poisson.x)
    found = direct_sums(poisson, {"m": np.array([[3.0], [2500.0]])}, [mean])[0]
    assert found[0] == close(3, 1e-13) and np.isnan(found[1])
