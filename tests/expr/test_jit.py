"""Compiled code against the NumPy tape, which is itself tested against mpmath and SciPy."""

import math
import subprocess
import sys
from functools import partial

import mpmath
import numpy as np
import pytest

import lifebayes
from lifebayes.distributions.generator_utils import log_add
from lifebayes.distributions.model import Model
from lifebayes.distributions.resolve import resolve
from lifebayes.estimators.criteria import build_objective
from lifebayes.expr import functions as fn
from lifebayes.expr import jit
from lifebayes.expr.graph import combine, symbol
from lifebayes.expr.jit import row_kernels as native_rows
from lifebayes.expr.jit.tracing import call_compiled
from lifebayes.expr.objective import Objective
from lifebayes.expr.special_functions import LAMBERT_W
from lifebayes.expr.stages import evaluate_compiled
from lifebayes.expr.sums import total
from lifebayes.samples.sample import LikelihoodTerm, RightCensoredData, SampleBatch, log_likelihood

X, U = symbol("x", per_observation=True), symbol("u")
Z = X * U
SIZES = np.r_[0, 5e-324, 1e-310, 10.0 ** np.arange(-300, 309, 7.3), 1, 709.7, 709.8, 745, np.inf]
RANDOM = np.random.default_rng(0).normal(size=3000) * np.repeat([0.3, 3, 100], 1000)
ARGUMENTS = np.r_[SIZES, -SIZES, RANDOM, np.nan]
FUNCTIONS = {
    **{f.name: f(Z) for f in (fn.EXP, fn.EXPM1, fn.LOG, fn.LOG1P, fn.INV_EXPM1, fn.SOFTPLUS)},
    **{f.name: f(Z) for f in (fn.EXPIT, fn.ASINH, fn.SECH, fn.SIN, fn.COS, fn.ATAN, fn.ASIN)},
    **{f"log_exprel{k}": fn.log_exprel_derivative(k)(Z) for k in range(3)},
    "log1mexp": fn.log1mexp(fn.EXP(Z)),
    "bernoulli": fn.log1mexp(fn.EXP(Z)).diff(U) / X,
    "log_mix": fn.log_mix(2, Z, 3, 2 * Z),
    "log_add": log_add(Z, 2 * Z),
    "if_negative": fn.if_negative(Z, fn.absolute(Z), 3),
}
EXPONENTIALS = {
    "exp": (fn.EXP, mpmath.exp),
    "expm1": (fn.EXPM1, mpmath.expm1),
    "inv_expm1": (fn.INV_EXPM1, lambda x: 1 / mpmath.expm1(x)),
    "expit": (fn.EXPIT, lambda x: 1 / (1 + mpmath.exp(-x))),
    "softplus": (fn.SOFTPLUS, lambda x: mpmath.log1p(mpmath.exp(x))),
}


@pytest.fixture
def loops(monkeypatch):
    """The calls of machine code."""
    calls, run = [], native_rows.RowKernel.__call__

    def record(*args):
        calls.append(run(*args))
        return calls[-1]

    monkeypatch.setattr(native_rows.RowKernel, "__call__", record)
    return calls


def both_ways(call):
    with jit.jit_if_worthwhile(math.inf):
        compiled = call()
    return compiled, call()


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_primitive_agrees_over_the_whole_range_of_doubles(name, loops):
    objective = Objective(
        total(FUNCTIONS[name], X), (U,), {"x": ARGUMENTS[:, None]}, len(ARGUMENTS)
    )
    compiled, tape = both_ways(lambda: objective.value(np.ones((1, len(ARGUMENTS)))))
    assert loops
    cancels = "exprel" in name or name in ("log1mexp", "bernoulli", "log_mix", "log_add")
    np.testing.assert_allclose(compiled, tape, rtol=1e-12 if cancels else 1e-15, atol=1e-307)


@pytest.mark.parametrize("name", EXPONENTIALS)
def test_the_exponential_functions_of_x_and_minus_x_share_one_exp_and_agree_with_mpmath(name):
    x = np.r_[RANDOM[::25], 1e-300, -1e-300, 40, -40, 700, -700]
    outputs = [f(sign * X) for f, _ in EXPONENTIALS.values() for sign in (1, -1)]
    first = 2 * list(EXPONENTIALS).index(name)
    with jit.jit_if_worthwhile(math.inf):
        values = evaluate_compiled(outputs, {"x": x}, x.shape)[first : first + 2]
    for sign, ours in zip((1, -1), values, strict=True):
        exact = [float(EXPONENTIALS[name][1](mpmath.mpf(sign * t))) for t in x]
        np.testing.assert_allclose(ours, exact, rtol=1e-15)


def test_regrouped_arithmetic_gives_the_same_polynomials():
    rng = np.random.default_rng(5)
    atoms = [fn.SIN(Z), fn.COS(Z), Z + 1, U, X, 1 / (2 + Z**2)]
    for _ in range(8):
        products = [math.prod(atoms[k] for k in rng.integers(6, size=5)) for _ in range(4)]
        weights = rng.choice([-2, -1, 1, 3], 4).tolist()
        term = fn.SIN(combine(zip(products, weights, strict=True), -1))
        objective = Objective(total(term, X), (U,), {"x": rng.random((3, 40))}, 3)
        compiled, tape = both_ways(partial(objective, rng.random((1, 3)), np.arange(3)))
        for ours, expected in zip(compiled, tape, strict=True):
            np.testing.assert_allclose(ours, expected, rtol=1e-10)


def _case(name, n):
    model, rng = Model.of(resolve(name)[0]), np.random.default_rng(n)
    times = np.sort(rng.weibull(1.5, (5, n)), axis=1)
    return model, times, rng.uniform(-0.8, 0.8, (len(model.free), 12)), rng.integers(5, size=12)


@pytest.mark.parametrize(
    ("name", "method", "n"),
    [
        ("kumaraswamy(weibull)", "mle", 1),
        ("exponentiated(weibull)", "mps", 17),
        ("alpha_power(weibull)", "ade", 8),
        ("transmuted(lomax)", "cvm", 103),
        ("weibull", "mle", 40_000),
        ("gamma", "ade", 21),
        ("lognormal", "mps", 30),
        ("beta_g(exponential)", "cvm", 13),
    ],
)
def test_a_criterion_and_its_derivatives_agree(name, method, n, loops):
    model, times, points, rows = _case(name, n)
    objective = build_objective(method, model, RightCensoredData(times).sample())
    compiled, tape = both_ways(lambda: objective(points, rows))
    assert loops
    for ours, expected in zip(compiled, tape, strict=True):
        np.testing.assert_allclose(ours, expected, rtol=1e-8, atol=1e-8)
    with jit.jit_if_worthwhile(math.inf):
        alone = objective(points[:, 7:8], rows[7:8])
    assert all((a[..., 0] == b[..., 7]).all() for a, b in zip(alone, compiled, strict=True))


@pytest.mark.parametrize(("name", "method"), [("kumaraswamy(weibull)", "mps"), ("gamma", "ade")])
def test_fused_loops_give_the_same_bits(name, method, monkeypatch):
    model, times, _, _ = _case(name, 45)
    rng = np.random.default_rng(1)
    points, rows = rng.normal(0, 2.5, (len(model.free), 301)), rng.integers(5, size=301)
    objective = build_objective(method, model, RightCensoredData(times).sample())
    results = []
    for fuse in (False, True):
        monkeypatch.setattr(native_rows, "_is_worth_fusing", lambda *counts, fuse=fuse: fuse)
        with jit.jit_if_worthwhile(math.inf):
            results.append(objective(points, rows)[2])
    np.testing.assert_array_equal(*results)


def test_the_spacings_of_a_typed_family_are_accurate_far_into_the_lower_tail(loops):
    cdf = "(2^(1 - exp(-theta*x)) - 1)"
    model = Model.of(resolve({"cdf": cdf, "parameters": {"theta": "positive"}})[0])
    assert model.family.absolute_accuracy_only
    times = np.array([[1e-14, 3e-14, 1e-7, 1e-3, 2e-3, 0.5, 4]])
    objective = build_objective("mps", model, RightCensoredData(times).sample())
    with mpmath.workdps(50):
        levels = [0, *(2 ** (1 - mpmath.exp(-mpmath.mpf(t))) - 1 for t in times[0]), 1]
        expected = float(sum(map(mpmath.log, np.diff(levels))))
    for value in both_ways(lambda: objective.value(np.zeros((1, 1)))):
        assert value[0] == pytest.approx(expected, rel=1e-13)
    assert loops


def test_terms_of_different_widths_and_shared_rows(loops):
    model, times, points, rows = _case("exponentiated(weibull)", 30)
    terms = (
        LikelihoodTerm("pdf", times[:, :19]),
        LikelihoodTerm("sf", times[:1, 19:], np.arange(55.0).reshape(5, 11)),
    )
    compiled, tape = both_ways(lambda: log_likelihood(model, SampleBatch(5, terms))(points, rows))
    assert loops
    np.testing.assert_allclose(compiled[2], tape[2], rtol=1e-10)


def test_held_parameters_and_a_sum_of_logs(loops):
    model, times, points, rows = _case("transmuted(exponential)", 300)
    times[0, -1], points[1, :3], rows[:3] = 5000, 1, 0  # a density that underflows
    whole = log_likelihood(model, RightCensoredData(times).sample())
    compiled, tape = both_ways(lambda: whole.select(rows, [points[0]]).value(points[1:]))
    assert len(loops) == 2 and np.isfinite(tape).all()
    np.testing.assert_allclose(compiled, tape, rtol=1e-13)


@pytest.mark.parametrize("low", [-800, -30, 3])
def test_a_sum_of_log1mexp_keeps_its_digits_from_overflow_to_underflow(low, loops):
    x = np.linspace(low, 6, 37)[None]
    objective = Objective(total(fn.log1mexp(fn.EXP(Z)), X), (U,), {"x": x}, 1)
    compiled, tape = both_ways(lambda: objective.value(np.ones((1, 1))))
    assert loops
    np.testing.assert_allclose(compiled, tape, rtol=1e-13)


def test_a_function_that_only_scipy_has_is_evaluated_before_the_compiled_sum(loops):
    objective = Objective(total(LAMBERT_W(Z), X), (U,), {"x": np.arange(20.0)[None]}, 1)
    compiled, tape = both_ways(lambda: objective.value(np.ones((1, 1))))
    assert loops
    np.testing.assert_allclose(compiled, tape, rtol=1e-14)


def values_above_vectors(matrix):
    values, vectors = jit.eigh(matrix)
    return np.concatenate([values, *vectors])


def eigh(matrix):
    result = call_compiled(values_above_vectors, matrix)
    return result[: len(matrix)], result[len(matrix) :].reshape(matrix.shape)


def every_traced_operation(a, b, *, power):
    larger = np.maximum(a, b)
    larger -= np.minimum(a, 0.5) * power
    masks = [(a < b).all(0), (a >= b).any(0) & ~(a[0] == b[0]), (a <= 1).any(0) | (b[1] > 0)]
    ratio = jit.replace_columns(a * 1, masks[0], lambda x, y: -x / y, a, b)
    extremes = [np.abs(a).max(0), np.where(a > 0, a, 2).sum(0), b.min(0)]
    return np.concatenate([larger, ratio, np.stack(masks), np.stack(extremes)])


@pytest.mark.parametrize("count", [1, 7, 500])
def test_a_traced_function_gives_the_same_bits_as_numpy(count):
    special = [np.nan, np.inf, -np.inf, 0, 1, 0.5, -2.25, 1e-300, 3.1]
    a, b = np.random.default_rng(count).choice(special, size=(2, 3, count))
    with np.errstate(all="ignore"):
        expected = every_traced_operation(a, b, power=3)
    np.testing.assert_array_equal(call_compiled(every_traced_operation, a, b, power=3), expected)


@pytest.mark.parametrize("size", [1, 2, 3, 5])
def test_eigenvectors_agree_with_lapack_whatever_their_neighbours(size):
    rng = np.random.default_rng(size)
    half = rng.normal(size=(size, size, 203)) * 10 ** rng.uniform(-6, 6, (size, 1, 203))
    matrix = (half + half.transpose(1, 0, 2)) * np.r_[0, 1e-200, 1e200, np.ones(200)]
    values, vectors = eigh(matrix)
    scale = np.abs(matrix).max((0, 1)) + 1e-300
    expected = np.linalg.eigvalsh(matrix.T).T
    assert (np.abs(np.sort(values, axis=0) - expected) / scale).max() < 1e-14
    rebuilt = np.einsum("ikm,km,jkm->ijm", vectors, values, vectors)
    assert (np.abs(rebuilt - matrix) / scale).max() < 1e-14
    assert (eigh(matrix[..., 13:14])[1] == vectors[..., 13:14]).all()


@pytest.mark.slow
def test_a_compiled_study_is_the_same_for_any_jobs(loops):
    config = {
        "distribution": "exponentiated(weibull)",
        "parameters": {"shape": 1.5, "scale": 1, "a": 2},
        "sample_sizes": [20],
        "replicates": 600,
    }
    one, two = (lifebayes.simulate(config, jobs=jobs) for jobs in (1, 2))
    assert loops and one.summary == two.summary


@pytest.mark.slow
def test_wide_and_narrow_vectors_give_the_same_bits():
    code = """
import sys, llvmlite.binding as llvm, numpy as np
class Features(dict):  # the code is still compiled for this processor
    flatten = llvm.get_host_cpu_features().flatten
llvm.get_host_cpu_features = lambda: Features(avx512f=sys.argv[1] == "8")
import lifebayes
from lifebayes.expr.jit.codegen import LANES
truth = {"shape": 1.5, "scale": 1, "a": 2}
study = {"distribution": "exponentiated(weibull)", "parameters": truth, "sample_sizes": [141]}
print(LANES, lifebayes.simulate(study | {"methods": ["mle", "mps"], "replicates": 30}).summary)
"""
    four, eight = (
        subprocess.check_output([sys.executable, "-c", code, lanes], text=True) for lanes in "48"
    )
    assert (four[0], eight[0]) == ("4", "8") and four[1:] == eight[1:]


@pytest.mark.slow
def test_a_small_fit_does_not_load_llvm():
    code = "import sys, lifebayes; lifebayes.fit([1, 2, 4, 7, 9], 'weibull'); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "numpy" in loaded and "llvmlite" not in loaded
