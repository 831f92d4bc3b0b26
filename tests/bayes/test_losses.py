"""Named and user-defined losses against SciPy, and against each other."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, stats
from support import close, fit, pick

import lifebayes
from lifebayes.bayes.losses.catalogue import loss

TIMES = np.array([0.3, 1.1, 0.7, 2.9, 1.6, 0.2, 0.9, 4.1])
POSTERIOR = stats.gamma(2 + len(TIMES), scale=1 / (1 + TIMES.sum()))
MLE = 1 / TIMES.mean()
GAMMAS = {"shape": "gamma(2, 1)", "scale": "gamma(2, 1)"}
STUDY = {
    "distribution": "exponential",
    "parameters": {"rate": 2},
    "sample_sizes": [10],
    "methods": ["exact"],
    "priors": {"rate": "gamma(2, 1)"},
    "replicates": 30,
}


def rate(text, method="exact", **options):
    return fit(TIMES, "exponential", method=method, prior="rate=gamma(2, 1)", loss=text, **options)


def balanced(function, weight):
    return lambda t, d: weight * function(MLE, d) + (1 - weight) * function(t, d)


FUNCTIONS = {
    "al_bayyati(1.5)": lambda t, d: t**1.5 * (d - t) ** 2,
    "al_bayyati(0)": lambda t, d: (d - t) ** 2,
    "k_loss": lambda t, d: (d - t) ** 2 / (d * t),
    "squared_log": lambda t, d: np.log(d / t) ** 2,
    "absolute": lambda t, d: abs(d - t),
    "composite_linex(2)": lambda t, d: 2 * np.cosh(2 * (d - t)) - 2,
    "balanced(self, 0.3)": balanced(lambda t, d: (d - t) ** 2, 0.3),
    "balanced(linex(2), weight=0.6)": balanced(
        lambda t, d: np.expm1(2 * (d - t)) - 2 * (d - t), 0.6
    ),
    "balanced(absolute, 0.1)": balanced(lambda t, d: abs(d - t), 0.1),
    "balanced(absolute, 0.6)": balanced(lambda t, d: abs(d - t), 0.6),
    "balanced(max(d - t, 3(t - d)), 0.2)": balanced(lambda t, d: max(d - t, 3 * (t - d)), 0.2),
    "(d - t)^2/sqrt(t)": lambda t, d: (d - t) ** 2 / t**0.5,
    "(d - t)^4": lambda t, d: (d - t) ** 4,
    "(sqrt(d) - sqrt(t))^2": lambda t, d: (d**0.5 - t**0.5) ** 2,
    "d/t - log(d)": lambda t, d: d / t - np.log(d),
    "d^2 - 2 d t": lambda t, d: d * d - 2 * d * t,
    "(d - t)^2/(t (1 + t))": lambda t, d: (d - t) ** 2 / (t * (1 + t)),
    "abs(d - t) exp(t)": lambda t, d: abs(d - t) * np.exp(t),
    "abs(d - exp(t))": lambda t, d: abs(d - np.exp(t)),
    "abs(d - t)^1.5/t": lambda t, d: abs(d - t) ** 1.5 / t,
    "|d - 2t|": lambda t, d: abs(d - 2 * t),
    "log(1 + (d - t)^2)": lambda t, d: np.log1p((d - t) ** 2),
    "1 - exp(-50 (d - t)^2)": lambda t, d: -np.expm1(-50 * (d - t) ** 2),
    "min((d - t)^2, 0.01)": lambda t, d: min((d - t) ** 2, 0.01),
    "1 + sign(abs(d - t) - 0.1)": lambda t, d: 1 + np.sign(abs(d - t) - 0.1),
}


@pytest.mark.parametrize("text", FUNCTIONS)
def test_an_estimate_minimises_its_expected_loss_by_scipy(text):
    def risk(d):
        cuts = np.sort([0, d / 2, abs(np.log(d)), d - 0.1, d, d + 0.1, 3, 12])
        nodes, weights = np.polynomial.legendre.leggauss(60)
        t = cuts[:-1, None] + np.diff(cuts)[:, None] * (nodes + 1) / 2
        losses = np.vectorize(FUNCTIONS[text])(t, d)
        return (losses * POSTERIOR.pdf(t) @ weights) @ np.diff(cuts) / 2

    best = optimize.minimize_scalar(risk, bounds=(0.3, 2.5), options={"xatol": 1e-9})
    found = rate(text)["rate"]
    assert (found.estimate, found.risk) == close((best.x, best.fun), 2e-5), found


FORMULAS = {
    "self": "(d - t)^2",
    "qlf": "(1 - d/t)^2",
    "plf": "(t - d)^2/d",
    "general_entropy(1.5)": "(d/t)^1.5 - 1.5 log(d/t) - 1",
    "linex(2)": "exp(2(d - t)) - 2(d - t) - 1",
    "composite_linex(1)": "2 cosh(d - t) - 2",
    "k_loss": "(d - t)^2/(d t)",
}


@pytest.mark.parametrize("method", ["exact", "lindley", "tk", "mcmc"])
def test_a_formula_equals_the_named_loss(method):
    x = np.random.default_rng(2).weibull(2, 60)
    losses, targets = [*FORMULAS, *FORMULAS.values()], ["shape", "reliability(1)"]
    found = fit(x, "weibull", method=method, prior=GAMMAS, loss=losses, target=targets)
    for target in targets:
        for name, text in FORMULAS.items():
            named, formula = found[target, name], found[target, loss(text).name]
            assert (formula.estimate, formula.risk) == close((named.estimate, named.risk), 1e-8), (
                name
            )


@pytest.mark.slow
@settings(max_examples=8)
@given(st.integers(-9, 9), st.sampled_from([0, -3, 1e4]))
def test_formula_losses_hold_in_any_unit_and_origin(power, origin):
    x = (TIMES + origin) * 10.0**power
    losses = ["self", "(d - t)^2", "absolute", "abs(d - t)"]
    found = fit(x, "normal", method="exact", prior="sigma=jeffreys", loss=losses, target="mu")
    sem = stats.sem(x)  # the posterior is Student's t with 7 degrees of freedom
    deviation = 2 * integrate.quad(lambda z: z * stats.t.pdf(z, 7), 0, np.inf)[0]
    for one, risk in zip(found.estimates, [1.4 * sem**2] * 2 + [deviation * sem] * 2, strict=True):
        assert one.estimate == pytest.approx(x.mean(), abs=1e-4 * sem)
        assert one.risk == close(risk, 2e-4)


def test_chains_give_the_median():
    found = rate("absolute", "mcmc")["rate"]
    assert found.estimate == pytest.approx(POSTERIOR.median(), abs=0.03 * POSTERIOR.std())


@pytest.mark.parametrize(
    ("text", "status", "cause"),
    [
        ("d t", "no_maximum", "no single minimum"),
        ("-(d - t)^2", "no_maximum", "no single minimum"),
        ("(d - t)^3", "no_maximum", "no single minimum"),
        ("t/d", "no_maximum", "no single minimum"),
        ("max(d - t, 0)", "no_maximum", "no single minimum"),
        ("(d - t)^2/t^12", "undefined", "infinite"),
        ("abs(d - t) exp(t^2)", "undefined", "infinite"),
        ("(d - t)^2 sqrt(1 - t)", "undefined", "no value"),
    ],
)
def test_a_loss_without_a_best_decision(text, status, cause):
    found = rate(text)["rate"]
    assert (found.status, found.estimate) == (status, None)
    assert cause in found.message


def test_an_approximation_serves_a_weight_that_is_a_sum():
    assert rate("(d - t)^2/(t (1 - t))", "tk", target="reliability(1)").status == "ok"


def test_a_median_exists_without_a_finite_risk():
    """The mean life has an inverse gamma posterior of shape 1."""
    options = {"method": "exact", "prior": "jeffreys", "loss": "absolute", "target": "mean"}
    found = fit([2.0], "exponential", **options)["mean"]
    assert (found.estimate, found.risk) == (close(2 / np.log(2)), None)
    assert "infinite" in found.message


def test_a_balanced_loss_needs_an_mle():
    found = rate("balanced(self, 0.5)", status=[0] * len(TIMES))["rate"]
    assert found.estimate is None and "MLE" in found.message


@pytest.mark.parametrize("text", ["absolute", "log(1 + (d - t)^2)", "balanced(absolute, 0.2)"])
def test_an_approximation_refuses_a_loss_that_needs_the_whole_posterior(text):
    with pytest.raises(lifebayes.InputError, match="exact or mcmc"):
        rate(text, "lindley")
    with pytest.raises(lifebayes.InputError, match="exact or mcmc"):
        lifebayes.simulate(STUDY | {"methods": ["exact", "tk"], "losses": [text]})


@pytest.mark.parametrize(
    "text", ["t^2", "(d - x)^2", "(d - t", "balanced(self)", "balanced(self, 1.5)", "linx(1)"]
)
def test_a_faulty_loss_is_refused(text):
    with pytest.raises(lifebayes.InputError):
        rate(text)


def test_formulas_pass_through_lists_and_tables(tmp_path):
    path = tmp_path / "study.yaml"
    path.write_text(
        "distribution: exponential\nparameters: {rate: 2}\nsample_sizes: [10]\nreplicates: 30\n"
        "methods: [exact]\npriors: jeffreys\n"
        "losses: [absolute, (d-t)^2/sqrt(t), max(d - t, t - d), balanced(linex(1), 0.5)]\n"
        "tables:\n  - where: {loss: [(d - t)^2 / sqrt(t), 'max(d-t,t-d)']}\n"
    )
    result = lifebayes.simulate(path, jobs=1)
    median, formula = (
        pick(result, loss=s, measure="mean") for s in ("absolute", "max(d - t, t - d)")
    )
    assert formula["value"] == close(median["value"], 1e-5)
    assert "(d - t)^2/sqrt(t)" in repr(result) and "absolute" not in repr(result)
    assert len(rate("self,max(d - t, 2(t - d)),(d - t)^2/sqrt(t)").estimates) == 3
