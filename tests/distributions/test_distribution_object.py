"""The mode, pickling and documentation of `Distribution`, and Bessel functions of a high order."""

import inspect
import math
import pickle
import subprocess
import sys

import mpmath as mp
import pytest
from scipy import stats
from support import close

import lifebayes
from lifebayes.distributions.description import describe
from lifebayes.distributions.frozen import Distribution
from lifebayes.expr.graph import symbol
from lifebayes.expr.tape import evaluate
from lifebayes.formula.compile import expression
from lifebayes.io.families import load_family

TRIANGULAR = {
    "parameters": {"c": [0, 1]},
    "support": [0, 1],
    "pdf": "2*x/c if x <= c; 2*(1 - x)/(1 - c) otherwise",
}
POISSON = {"parameters": {"c": "positive"}, "pmf": "e^(-c) c^x/x!"}
GPD = {"parameters": {"c": "real"}, "sf": "max(1 + c*x, 0)^(-1/c)"}


@pytest.mark.parametrize(
    ("dist", "expected"),  # The expected values are the textbook formulas.
    [
        ("weibull(2, 3e8)", 3e8 / math.sqrt(2)),
        ("weibull(0.5, 3)", 0),
        ("exponential(2)", 0),
        ("gamma(1.01, 2)", 0.005),
        ("lognormal(1, 4)", math.exp(-15)),
        ("gumbel(1000, 0.1)", 1000),
        ("pareto(2, 3)", 3),
        ("beta(3, 0.5)", 1),
        ("beta(3, 2)", 2 / 3),
        ("beta(1, 1)", math.nan),
        ("beta(0.5, 0.5)", math.nan),
        ("gompertz_signed(-1, 2)", 0),
    ],
)
def test_the_mode_of_a_catalogue_family(dist, expected):
    assert lifebayes.distribution(dist).mode() == pytest.approx(expected, 1e-9, 0, nan_ok=True)


@pytest.mark.parametrize(
    ("dist", "c", "expected"),
    [(TRIANGULAR, 0.3, 0.3), (GPD, -2, 0.5), (POISSON, 3, 2), (POISSON, 7000.5, 7000)],
)
def test_the_mode_at_a_kink_a_pole_and_an_integer(dist, c, expected):
    assert lifebayes.distribution(dist, c=c).mode() == close(expected, 1e-12)


def test_the_mode_of_a_mixture_is_its_higher_peak():
    values = {"mu": 0, "sigma": 1, "mu_2": 30, "sigma_2": 0.01, "weight": 0.9}
    assert lifebayes.distribution("mixture(normal, normal)", **values).mode() == close(30, 1e-9)


def test_the_inverse_gaussians_median_follows_the_time_unit():
    d = lifebayes.distribution("inverse_gaussian", mu=1.1242304665121694e-09, lambda_=1.445e-09)
    assert d.median() * 1e9 == close(stats.invgauss(1.1242304665121694 / 1.445, 0, 1.445).median())


def test_expectations_of_a_python_function():
    d, poisson = lifebayes.distribution("weibull(0.5, 1e6)"), lifebayes.distribution(POISSON, c=3)
    assert d.expect(math.log) == close(math.log(1e6) - 2 * float(mp.euler), 1e-8)
    assert d.expect(lambda x: 1, 1e6, 4e6) == close(math.exp(-1) - math.exp(-2), 1e-8)
    assert poisson.expect(lambda k: k * k, 2, 4) == close(
        stats.poisson(3).expect(lambda k: k * k, 2, 4)
    )
    assert poisson.expect() == close(3, 1e-9)
    assert math.isnan(lifebayes.distribution("lomax(0.9, 1)").expect())


def test_describe_states_where_it_examined_the_hazard():
    description = describe(load_family("exponential")[0], {"rate": 1})
    assert description.hazard_range == close((1e-6, 13.8), 0.02)
    assert "from x = 1.016e-06 to 13.8" in description.hazard_note


@pytest.mark.slow
def test_distributions_unpickle_in_another_process(tmp_path):
    (tmp_path / "d.yaml").write_text("parameters: {c: positive}\ncdf: 1 - exp(-x^c)")
    typed = lifebayes.distribution(f"transmuted({tmp_path}/d.yaml)", c=2, beta=0.5)
    (tmp_path / "d.yaml").unlink()
    originals = [
        typed,
        typed.order_statistic(2, 5),
        lifebayes.distribution("truncated(normal, 0, inf)", mu=1, sigma=2),
        lifebayes.distribution(POISSON, c=2),
    ]
    code = "import pickle, sys; print(*(float(d.cdf(1)) for d in pickle.load(sys.stdin.buffer)))"
    run = subprocess.run(
        [sys.executable, "-c", code], input=pickle.dumps(originals), capture_output=True, check=True
    )
    assert list(map(float, run.stdout.split())) == [d.cdf(1) for d in originals]
    assert pickle.loads(pickle.dumps(typed)) == typed


def test_every_public_method_documents_its_arguments_and_has_an_example():
    for name, method in inspect.getmembers(Distribution, inspect.isfunction):
        if not name.startswith("_"):
            assert ">>>" in method.__doc__, name
            for argument in list(inspect.signature(method).parameters)[1:]:
                assert f"{argument} : " in method.__doc__, (name, argument)


@pytest.mark.parametrize(("order", "z"), [(200, 1), (200, 1e-3), (2000, 100), (3, 1e-90)])
def test_bessel_functions_beyond_the_range_of_a_double(order, z):
    for name, function in (("bessel_i", mp.besseli), ("bessel_k", mp.besselk)):
        symbols = {"v": symbol("v", sign=1), "z": symbol("z", sign=1)}
        found = evaluate(expression(f"log({name}(v, z))", symbols), {"v": order, "z": z})
        assert found == close(float(mp.log(function(order, z))), 1e-11)
