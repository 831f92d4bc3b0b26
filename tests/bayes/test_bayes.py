"""Bayes estimates against reference/*.json, conjugate theory and SciPy's quadrature."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats
from support import TESTS, close, fit, reference

import lifebayes

KEVLAR = "data/jabarali2024/kevlar_373_epoxy.csv"
RECORDS = "data/alessa2023/insulating_fluid_34kv_lower_records.csv"
LADDER = ["qlf", "wlf", "self", "plf", "miilf"]
IRE_PRIOR = {"theta": "exponential(5.5)", "lambda": "inverse_rayleigh(2.08)"}
TIMES = np.array([0.3, 1.1, 0.7, 2.9, 1.6, 0.2, 0.9, 4.1])


def assert_decision(found, expected, rel):
    assert (found.estimate, found.risk) == close((expected["estimate"], expected["risk"]), rel), (
        found
    )


@pytest.mark.parametrize(
    ("method", "key", "rel"),
    [
        ("lindley_diagonal", "paper_lindley_diagonal", 1e-6),
        ("lindley", "full_lindley", 1e-6),
        ("tk", "tierney_kadane", 1e-5),
        ("exact", "exact", 1e-5),
    ],
)
def test_kevlar(method, key, rel):
    losses = {"self": "self", "plf": "plf", "linex(-1)": "linex;m=-1", "linex(1)": "linex;m=1"}
    found = fit(
        KEVLAR, "qted", method=method, loss=list(losses), target=["theta", "lambda", "mttf"]
    )
    expected = reference("jabarali2024")["bayes"][key]
    for target in ("theta", "lambda"):
        for loss, name in losses.items():
            assert_decision(found[target, loss], expected[target][name], rel)
    assert found["mean", "self"].estimate == close(expected["mttf_posterior_mean"], rel)
    assert found["mean", "linex(-1)"].status == "undefined"  # E[exp(c/theta)] is infinite


@pytest.mark.parametrize("data", ["simulated_n50", "feeders_standin", "feeders_standin_no_mle"])
@pytest.mark.parametrize(
    ("method", "key"), [("tk", "tierney_kadane"), ("exact", "exact_posterior")]
)
def test_the_ire(data, method, key):
    found = fit(f"data/ateeq2022/{data}.csv", "ire", method=method, prior=IRE_PRIOR, loss=LADDER)
    for target, expected in reference("ateeq2022")[data][key].items():
        for loss in LADDER:
            if expected[loss]["risk"] >= 0:
                assert_decision(found[target, loss], expected[loss], 1e-5)
            else:
                assert found[target, loss].status == "invalid"


def test_a_negative_variance_is_invalid_and_points_to_exact():
    assert reference("ateeq2022")["simulated_n50"]["lindley"]["lambda"]["self"]["risk"] < 0
    found = fit("data/ateeq2022/simulated_n50.csv", "ire", method="lindley", prior=IRE_PRIOR)[
        "lambda"
    ]
    assert (found.status, found.estimate) == ("invalid", None)
    assert "exact" in found.message


@pytest.mark.parametrize(
    ("kind", "prior"), [("extended_jeffreys",) * 2, ("conjugate", "root_inverse_gamma")]
)
def test_the_power_rayleigh_with_alpha_known(kind, prior):
    values = reference("mudasir2024")["bayes_dataset1_alpha_at_mle"]
    for arguments, expected in values[kind].items():
        found = fit(
            "data/mudasir2024/carbon_fibres_20mm.csv",
            "prd",
            fix={"alpha": values["alpha"]},
            method="exact",
            prior={"theta": f"{prior}({arguments.replace(';', ',')})"},
            loss=["self", "plf", "entropy"],
        )
        for estimate, name in zip(found.estimates, ("self", "plf", "elf"), strict=True):
            assert_decision(
                estimate, {k: expected[f"{name}_{k}"] for k in ("estimate", "risk")}, 1e-6
            )


def elicited(values):
    judgements = "times=[0.027, 0.241], reliabilities=[0.78, 0.36]"
    return {"rho,sigma": f"discrete_gamma(values={values}, {judgements})"}


def test_the_discrete_gamma_prior():
    rows = reference("alessa2023")["elicitation"][1:]
    expected = reference("alessa2023")["bayes_records"]["correct_U_row1_dropped"]
    losses = {"self": "self", "linex(-2)": "linex;delta=-2", "wlinex(2, 5)": "wlinex;c=5;delta=2"}
    targets = {"rho": "rho", "sigma": "sigma", "reliability(0.4)": "R_at_0_4"}
    prior = elicited([row["sigma"] for row in rows])
    found = fit(
        RECORDS,
        "iw",
        records="lower",
        method="exact",
        prior=prior,
        loss=losses.keys(),
        target=targets.keys(),
    )
    assert found.diagnostics["shapes"] == close([row["phi"] for row in rows])
    assert found.diagnostics["rates"] == close([row["Theta"] for row in rows])
    assert found.diagnostics["posterior_weights"] == close(expected["weights"][-9:])
    for target, name in targets.items():
        for loss, key in losses.items():
            assert_decision(found[target, loss], expected[name][key], 1e-6)


def test_an_elicitation_without_a_solution():
    with pytest.raises(lifebayes.InputError, match=r"no gamma prior .* sigma = 0\.5"):
        fit(RECORDS, "iw", records="lower", method="exact", prior=elicited([0.5, 0.7]))


LOSS_FUNCTIONS = {
    "self": lambda t, d: (t - d) ** 2,
    "wlf": lambda t, d: (t - d) ** 2 / t,
    "qlf": lambda t, d: (1 - d / t) ** 2,
    "plf": lambda t, d: (t - d) ** 2 / d,
    "miilf": lambda t, d: (t / d - 1) ** 2,
    "entropy": lambda t, d: d / t - np.log(d / t) - 1,
    "general_entropy(-1.5)": lambda t, d: (t / d) ** 1.5 + 1.5 * np.log(d / t) - 1,
    "linex(2)": lambda t, d: np.exp(2 * (d - t)) - 2 * (d - t) - 1,
    "wlinex(-1, 3)": lambda t, d: np.exp(-3 * t) * (np.exp(t - d) + d - t - 1),
}


@pytest.mark.parametrize("loss", LOSS_FUNCTIONS)
def test_an_estimate_minimises_its_expected_loss(loss):
    rate = np.linspace(1e-4, 6, 20_001)
    mass = stats.gamma.pdf(rate, 2 + len(TIMES), scale=1 / (1 + TIMES.sum()))
    best = optimize.minimize_scalar(
        lambda d: LOSS_FUNCTIONS[loss](rate, d) @ mass / mass.sum(),
        bounds=(0.1, 2),
        options={"xatol": 1e-9},
    )
    found = fit(TIMES, "exponential", method="exact", prior={"rate": "gamma(2, 1)"}, loss=loss)
    assert_decision(found["rate"], {"estimate": best.x, "risk": best.fun}, 1e-6)


PRIOR_DENSITIES = {
    "flat": lambda t: 1.0,
    "uniform(0.2, 0.7)": lambda t: 0.2 < t < 0.7,
    "normal(0.1, 0.5)": stats.norm(0.1, 0.5).pdf,
    "inverse_gamma(3, 2)": stats.invgamma(3, scale=2).pdf,
    "lognormal(0, 0.5)": stats.lognorm(0.5).pdf,
    "extended_jeffreys(1)": lambda t: t**-2,
}


@pytest.mark.parametrize("prior", PRIOR_DENSITIES)
def test_priors_under_every_kind_of_censoring(prior):
    data = {"left": [1, 2, 0, 0.5, 3], "right": [1, None, 0.4, 1.5, 3], "count": [2, 1, 1, 3, 1]}

    def moment(k):
        def integrand(r):
            likelihood = (
                r**3
                * np.exp(-7 * r)
                * -np.expm1(-0.4 * r)
                * (np.exp(-0.5 * r) - np.exp(-1.5 * r)) ** 3
            )
            return r**k * likelihood * PRIOR_DENSITIES[prior](r)

        return integrate.quad(integrand, 0, 10, points=[0.2, 0.7], epsabs=0)[0]

    found = fit(data, "exponential", method="exact", prior={"rate": prior})
    assert found["rate"].estimate == close(moment(1) / moment(0))


def test_credible_intervals():
    posterior = stats.gamma(2 + len(TIMES), scale=1 / (1 + TIMES.sum()))
    found = fit(
        TIMES,
        "exponential",
        method="exact",
        prior={"rate": "gamma(2, 1)"},
        interval=["credible", "hpd"],
    )
    equal, shortest = found["rate"].intervals.values()
    assert (equal.lower, equal.upper) == close(posterior.interval(0.95))
    assert posterior.cdf(shortest.upper) - posterior.cdf(shortest.lower) == close(0.95, 1e-4)
    assert posterior.pdf(shortest.lower) == close(posterior.pdf(shortest.upper), 2e-3)


def test_two_parameter_intervals_against_the_normal_model():
    """Under the prior 1/sigma, the posterior of mu is Student's t."""
    logs = np.log(TIMES)
    found = fit(TIMES, "lognormal", method="exact", prior={"sigma": "extended_jeffreys(0.5)"})["mu"]
    expected = stats.t.interval(0.95, len(logs) - 1, logs.mean(), stats.sem(logs))
    assert (found.lower, found.upper) == pytest.approx(expected, abs=1e-4)


def test_three_parameters_against_a_product_rule():
    c, k, scale = np.meshgrid(
        *[0.5 + 2.5 * (np.polynomial.legendre.leggauss(40)[0] + 1) / 2] * 3, indexing="ij"
    )
    weights = np.einsum("i,j,k", *[np.polynomial.legendre.leggauss(40)[1]] * 3)
    mass = weights * np.exp(sum(stats.burr12.logpdf(x, c, k, scale=scale) for x in TIMES))
    found = fit(
        TIMES, "burr12", method="exact", prior=dict.fromkeys(("c", "k", "scale"), "uniform(0.5, 3)")
    )
    assert list(found.parameters.values()) == close(
        [np.average(p, weights=mass) for p in (c, k, scale)], 1e-5
    )


@pytest.mark.parametrize("file", ["interval_mixed", "truncated_late_entry"])
def test_every_method_approaches_exact_on_field_data(file):
    methods, prior = ["exact", "mcmc", "tk", "lindley"], {"sigma": "gamma(2, 2)"}
    exact, *others = lifebayes.fit(
        TESTS / "field" / f"{file}.csv", "lognormal", method=methods, prior=prior, fix={"mu": 4}
    ).fits
    for found, allowed in zip(others, (0.1, 0.3, 0.5), strict=True):
        for own, true in zip(found.estimates, exact.estimates, strict=True):
            assert own.error_vs_exact == own.estimate - true.estimate
            assert abs(own.error_vs_exact) < allowed * true.risk**0.5
    assert others[0].diagnostics["r_hat"] < 1.01 and others[0].diagnostics["ess"] > 400


@pytest.mark.slow
def test_an_unconverged_chain_has_failed(monkeypatch):
    monkeypatch.setattr("lifebayes.bayes.posterior.mcmc.MIN_ESS", 10**9)
    found = fit(TIMES, "exponential", method="mcmc")
    assert (found.status, found["rate"].estimate) == ("failed", None)


@pytest.mark.parametrize(
    ("data", "dist", "options"),
    [
        ([2.0], "exponential", {"prior": {"rate": "extended_jeffreys(1)"}}),  # density 1/t near 0
        (TIMES, "exponential", {"loss": "linex(-12)"}),  # the posterior's rate is 11.8
        (TIMES, "lomax", {}),  # the likelihood levels off towards the exponential
    ],
)
def test_an_infinite_integral_is_undefined(data, dist, options):
    found = fit(data, dist, method="exact", **options)
    assert {(e.status, e.estimate) for e in found.estimates} == {("undefined", None)}


def test_a_loss_for_positive_quantities_warns():
    result = lifebayes.fit(KEVLAR, "qted", method="lindley", loss="plf")
    assert any("plf" in text and "lambda" in text for text in result.warnings)


@pytest.mark.slow
@given(st.integers(0, 10**6), st.integers(5, 40))
def test_the_losses_order_their_estimates(seed, n):
    x = np.random.default_rng(seed).weibull(2, n)
    prior = {"shape": "gamma(2, 1)", "scale": "gamma(4, 3)"}
    found = fit(x, "weibull", method="exact", prior=prior, loss=LADDER, target="shape")
    estimates = [estimate.estimate for estimate in found.estimates]
    assert estimates == sorted(set(estimates))  # by Cauchy and Schwarz
