"""Piecewise formulas, poles, and distributions defined by a hazard or a quantile function alone.

The expected values come from scipy.stats or from a closed form.
"""

import math

import numpy as np
import pytest
from scipy import special, stats
from support import close, fit

import lifebayes
from lifebayes.distributions import functionals
from lifebayes.distributions.description import describe
from lifebayes.errors import InputError
from lifebayes.expr.tape import evaluate
from lifebayes.io.families import load_family


def typed(parameters, **keys):
    """A distribution's mapping. The parameters k and m are real, and the others positive."""
    domains = {name: "real" if name in "km" else "positive" for name in parameters.split()}
    return {"parameters": domains, **keys}


GPD = typed("k s", sf="max(1 + k*x/s, 0)^(-1/k)")
GEV = typed("k m s", support="real", cdf="exp(-max(1 + k*(x - m)/s, 0)^(-1/k))")
POWER = typed("a s", cdf="min(x/s, 1)^a")
CLIPPED_POWER = typed("a s", cdf="min((x/s)^a, 1)")
DOUBLE_WEIBULL = typed(
    "c m s", support="real", pdf="c/(2*s)*abs((x-m)/s)^(c-1)*e^(-abs((x-m)/s)^c)"
)
RDIST = typed("c", support=[-1, 1], pdf="(1 - x^2)^(c/2 - 1)/beta(1/2, c/2)")
ARCSINE = typed("m s", support=["m - s", "m + s"], pdf="1/(pi*sqrt(s^2 - (x - m)^2))")
WEIBULL_HAZARD = typed("a s", hazard="a/s*(x/s)^(a - 1)")
WEIBULL_QUANTILE = typed("a s", quantile="s*(-log(1 - p))^(1/a)")
GPD_QUANTILE = typed("k s", quantile="s*((1 - p)^-k - 1)/k")
TUKEY = typed("k m s", quantile="m + s*(p^k - (1 - p)^k)/k")

CASES = {
    "bounded GPD": (GPD, (-0.8, 2), stats.genpareto(-0.8, 0, 2)),
    "GPD with a pole": (GPD, (-1.7, 2e6), stats.genpareto(-1.7, 0, 2e6)),
    "unbounded GPD": (GPD, (0.2, 2), stats.genpareto(0.2, 0, 2)),
    "GEV bounded above": (GEV, (-0.6, 5, 2), stats.genextreme(0.6, 5, 2)),
    "GEV bounded below": (GEV, (0.2, 5, 2), stats.genextreme(-0.2, 5, 2)),
    "power": (POWER, (2, 3), stats.powerlaw(2, 0, 3)),
    "power with a nonlinear switch": (CLIPPED_POWER, (0.6, 3), stats.powerlaw(0.6, 0, 3)),
    "Pareto": (typed("a s", cdf="1 - min((s/x)^a, 1)"), (3.5, 3), stats.pareto(3.5, 0, 3)),
    "interior pole": (DOUBLE_WEIBULL, (0.4, 0, 3), stats.dweibull(0.4, 0, 3)),
    "shifted interior pole": (DOUBLE_WEIBULL, (0.7, 2, 1e-2), stats.dweibull(0.7, 2, 1e-2)),
    "poles at both ends": (RDIST, (0.9,), stats.rdist(0.9)),
    "arcsine": (ARCSINE, (5, 2), stats.arcsine(3, 4)),
    "hazard": (WEIBULL_HAZARD, (0.7, 300), stats.weibull_min(0.7, 0, 300)),
    "Gompertz hazard": (typed("a b", hazard="a*exp(b*x)"), (1, 2), stats.gompertz(0.5, 0, 0.5)),
    "quantile": (WEIBULL_QUANTILE, (2.5, 300), stats.weibull_min(2.5, 0, 300)),
    "bounded GPD quantile": (GPD_QUANTILE, (-0.4, 2), stats.genpareto(-0.4, 0, 2)),
    "unbounded GPD quantile": (GPD_QUANTILE, (0.3, 2), stats.genpareto(0.3, 0, 2)),
    "Tukey lambda": (TUKEY, (0.4, 100, 2), stats.tukeylambda(0.4, 100, 2)),
    "heavy Tukey lambda": (TUKEY, (-0.2, 0, 2), stats.tukeylambda(-0.2, 0, 2)),
}


def frozen(mapping, values):
    return lifebayes.distribution(mapping, **dict(zip(mapping["parameters"], values, strict=True)))


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_probabilities_and_moments_agree_with_scipy(case):
    mapping, values, reference = CASES[case]
    d, p = frozen(mapping, values), np.array([0.01, 0.23, 0.6, 0.77, 0.99])
    x = reference.ppf(p)
    assert d.cdf(x) == close(p, 1e-7)
    assert d.pdf(x) == close(reference.pdf(x), 1e-6)
    assert d.ppf(p) == close(x, 1e-6)
    for mean in (d.mean(), functionals.mean(d._family, d.parameters)):
        assert mean == pytest.approx(reference.mean(), abs=1e-6 * reference.std())
    assert d.var() == close(reference.var(), 1e-6)


def test_a_batch_may_mix_bounded_unbounded_and_divergent_cases():
    k, family = np.array([-2, -0.3, 0.4, 1.2]), load_family(GPD)[0]
    assert functionals.mean(family, {"k": k, "s": 2}) == close([*2 / (1 - k[:3]), math.inf], 1e-6)
    residual = functionals.mean_residual_life(family, {"k": k[:3], "s": 2}, 0.5)
    assert residual == close((2 + 0.5 * k[:3]) / (1 - k[:3]), 1e-6)


def test_generators_carry_the_breakpoints(tmp_path):
    (tmp_path / "d.yaml").write_text("parameters: {a: positive, s: positive}\ncdf: min(x/s, 1)^a")
    shifted = lifebayes.distribution(f"shifted({tmp_path}/d.yaml)", a=2, s=3, threshold=4)
    inverse = lifebayes.distribution(f"inverse({tmp_path}/d.yaml)", a=2, s=3)
    assert (shifted.mean(), inverse.mean()) == close((6, 2 / 3), 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("mapping", "c"), [(RDIST, 0.1), (RDIST, 0.5), (DOUBLE_WEIBULL, 0.15)])
def test_the_cdf_of_a_density_with_a_strong_pole(mapping, c):
    reference = stats.rdist(c) if mapping is RDIST else stats.dweibull(c, 0, 3)
    d, x = frozen(mapping, (c,) if mapping is RDIST else (c, 0, 3)), np.linspace(-0.99, 0.99, 12)
    assert [d.cdf(one) for one in x] == close(reference.cdf(x), 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("mapping", [WEIBULL_HAZARD, WEIBULL_QUANTILE])
def test_a_censored_fit_equals_that_of_the_catalogues_family(mapping):
    times = stats.weibull_min(1.7, 0, 50).rvs(30, random_state=3)
    data = {"status": times < 70, "resamples": 0}
    found, expected = (fit(np.minimum(times, 70), d, **data) for d in (mapping, "weibull"))
    assert found.loglik == close(expected.loglik, 1e-9)
    assert (found["a"].estimate, found["a"].se) == close(
        (expected["shape"].estimate, expected["shape"].se), 1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize(("first", "rate"), [("a", 0.3), ("1", 1), ("0", 0)])
def test_a_piecewise_constant_hazard_keeps_all_its_pieces(first, rate):
    d = frozen(typed("a b t", hazard=f"{first} if x <= t; b otherwise"), (0.3, 2, 1.5))
    assert d.cumulative_hazard([1, 4]) == close([rate, 1.5 * rate + 5], 1e-7)


def test_the_cumulative_hazard_has_the_derivative_of_a_moving_jump():
    family = load_family(typed("a b t", hazard="a if x <= t; b otherwise"))[0]
    slope = family.logsf.diff(family.parameter("t").symbol)
    found = evaluate(slope, {"a": 0.3, "b": 2, "t": 1.5, "x": np.array([1.0, 4])})
    assert found == pytest.approx([0, 2 - 0.3], abs=1e-7)


def test_a_discrete_hazard_gives_the_product_of_its_complements():
    mapping = {"parameters": {"c": [0.1, 0.9]}, "discrete": True, "hazard": "1 - c/(x + 1)"}
    k = np.arange(6)
    assert frozen(mapping, [0.6]).sf(k) == close(0.6 ** (k + 1) / special.factorial(k + 1), 1e-9)


@pytest.mark.parametrize(
    ("quantile", "support"),
    [
        ("s*((a + 1)*p^a - a*p^(a + 1))", (0, 3)),
        ("s*(1 - p)^(-1/a)", (3, math.inf)),
        ("a + s*Phi_inverse(p)", (-math.inf, math.inf)),
        ("s*(-log(p))^(-1/a)", (0, math.inf)),
        ("a + s*(-log(1 - p))^0.2", (2, math.inf)),
    ],
)
def test_the_support_is_the_range_of_the_quantile_function(quantile, support):
    assert frozen(typed("a s", quantile=quantile), (2, 3)).support() == support


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"hazard": "a*(x - 1)"}, "not a hazard.*below 0"),
        ({"hazard": "a*exp(-x)"}, "not a hazard.*not 1"),
        ({"hazard": "a/x"}, "not a hazard"),
        ({"quantile": "a*(1 - p)"}, "not a quantile function.*does not increase"),
        ({"quantile": "a*log(p)", "support": "positive"}, "outside the support"),
        ({"cdf": "1 - exp(-a*x)", "hazard": "2*a"}, "stated hazard"),
        ({"pdf": "a*(1 - x^2)^-1", "support": [-1, 1]}, "not a density"),
    ],
)
def test_a_formula_that_defines_no_distribution_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        load_family(typed("a", **keys))


@pytest.mark.slow
@pytest.mark.parametrize("case", ["bounded GPD", "GEV bounded below", "hazard", "Tukey lambda"])
def test_the_checks_of_describe_pass(case):
    d = frozen(*CASES[case][:2])
    assert [c for c in describe(d._family, d.parameters).checks if not c.passed] == []


def test_a_pole_at_an_endpoint_that_the_formula_implies_is_noted():
    # The generalized Pareto density is infinite at its upper endpoint for k < -1 (Smith 1985).
    times = stats.genpareto(0.2).ppf(np.linspace(0.01, 0.99, 40))

    def is_noted(distribution, **options):
        notes = lifebayes.fit(times, distribution, resamples=0, **options).fits[0].notes
        return any("the likelihood is unbounded" in note for note in notes)

    assert is_noted(GPD)
    assert not is_noted(GPD, fix={"k": 0.2})
    assert not is_noted({"parameters": {"b": "positive"}, "sf": "max(1 - x/b, 0)^3"})
