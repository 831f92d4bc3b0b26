"""Parameters that depend on columns. R's values are from survival::survreg on insulation.csv."""

import csv
import json

import numpy as np
import pytest
from scipy import optimize, stats
from support import TESTS, close, fit

import lifebayes
from lifebayes.regression.terms import read_formula

SHEET = TESTS / "regression" / "insulation.csv"
ROWS = list(csv.DictReader(SHEET.read_text().splitlines()))
TABLE = {k: np.array([r[k] for r in ROWS], str if k == "lot" else float) for k in ROWS[0]}
TIME, FAILED, KELVIN = TABLE["time"], TABLE["status"] == 1, TABLE["temp"] + 273.15
FULL = "life ~ arrhenius(temp) + log(kv) + lot"
HEAT = {name: TABLE[name] for name in ("time", "status", "temp")}

# log L, coefficients, their standard errors, B10 at (80, 25, A) with its error, the test of lot
SURVREG = {
    "weibull": (
        -272.017239048,
        [-6.938077, 0.6150386, -1.212252, 0.7153807, 0.1804183],
        [1.62669, 0.0542228, 0.35419, 0.20114, 0.191632],
        (3772.248, 1470.337, 12.661655),
    ),
    "lognormal": (
        -273.852051910,
        [-5.898158, 0.6284575, -1.641545, 0.5192591, 0.06762965],
        [1.95879, 0.0587832, 0.378558, 0.228833, 0.220384],
        (5869.331, 2357.828, 5.798268),
    ),
    "loglogistic": (
        -270.659486329,
        [-7.018478, 0.6416221, -1.438236, 0.6193286, 0.08058796],
        [1.80936, 0.0520253, 0.340963, 0.195867, 0.189608],
        (6250.755, 2198.134, 9.899303),
    ),
}


def greatest(loglik, start):
    found = optimize.minimize(lambda p: -loglik(p), start, method="BFGS", options={"gtol": 1e-8})
    return -found.fun


@pytest.mark.parametrize("dist", SURVREG)
def test_a_regression_agrees_with_survreg(dist):
    loglik, coefficients, errors, (b10, its_error, of_lot) = SURVREG[dist]
    with pytest.warns(UserWarning, match="extrapolation"):
        found = fit(SHEET, dist, model=FULL, at="temp=80,kv=25,lot=A")
    own = [e for e in found.estimates if ":" in e.target]
    assert found.loglik == pytest.approx(loglik, abs=1e-7)
    assert [e.estimate for e in own] == close(coefficients, 1e-5)
    assert [e.se for e in own] == close(errors, 1e-4)
    life = found.at(temp=80, kv=25, lot="A")["quantile(0.1)"]
    assert (life.estimate, life.se) == close((b10, its_error), 1e-4)
    assert (found.tests[2].df, found.tests[2].statistic) == (2, close(of_lot, 1e-5))
    assert found["activation_energy"].estimate == close(coefficients[1], 1e-5)


@pytest.mark.slow
def test_intervals_distributions_on_the_real_line_and_eyring_agree_with_survreg():
    left = np.floor(TIME / 100) * 100
    ranges = {"left": left, "right": np.where(FAILED, left + 100, np.inf)}
    ranges |= {"temp": TABLE["temp"], "lot": TABLE["lot"]}
    assert fit(ranges, "weibull", model="scale ~ arrhenius(temp)*lot").loglik == close(
        -81.746683307
    )
    normal = fit(SHEET, "normal", model="mu ~ arrhenius(temp) + kv", ignore_column="lot")
    assert normal.loglik == close(-303.042790074)
    assert fit(HEAT, "weibull", model="scale ~ eyring(temp)").loglik == close(-281.227806355)


def test_late_entry_and_a_model_for_the_shape_agree_with_scipy():
    entry, z = TIME * np.tile([0, 0.5], 24), (TABLE["kv"] - 40) / 10

    def loglik(p):
        distribution = stats.gamma(
            np.exp(p[0] + p[1] * z), scale=np.exp(p[2] + p[3] * (KELVIN - 423) / 30)
        )
        return (
            np.where(FAILED, distribution.logpdf(TIME), distribution.logsf(TIME))
            - distribution.logsf(entry)
        ).sum()

    data = HEAT | {"entry": entry, "kv": TABLE["kv"]}
    found = fit(data, "gamma", model=["shape ~ kv", "rate ~ temp"])
    assert found.loglik == close(greatest(loglik, [0, 0, 5, -1]), 1e-8)


def test_a_discrete_distribution_agrees_with_scipy():
    counts = np.floor(TIME / 50)

    def loglik(p):
        distribution = stats.geom(-np.expm1(-np.exp(p[0] + p[1] * (KELVIN - 423) / 30)), loc=-1)
        return np.where(FAILED, distribution.logpmf(counts), distribution.logsf(counts)).sum()

    found = fit(HEAT | {"time": counts}, "discretized(exponential)", model="rate ~ temp")
    assert found.loglik == close(greatest(loglik, [-2, 1]), 1e-8)


@pytest.mark.parametrize(("size", "unit"), [(1e-9, 1e6), (1e9, 1e-6)])
def test_the_sizes_of_columns_and_times_do_not_matter(size, unit):
    plain = fit(HEAT, "weibull", model="scale ~ arrhenius(temp)")
    data = {"time": TIME * unit, "status": TABLE["status"], "1/T [1/K]": size / KELVIN}
    found = fit(data, "weibull", model="scale ~ 1/T [1/K]")
    assert found.loglik == close(plain.loglik - FAILED.sum() * np.log(unit), 1e-9)
    assert found["scale:1/T [1/K]"].se * size == close(plain["activation_energy"].se * 11604.518)


@pytest.mark.filterwarnings("ignore:.*extrapolation")
def test_an_activation_energy_is_the_same_in_any_parameters():
    fits = [
        fit(HEAT, dist, model="life ~ arrhenius(temp)", at="temp=80")
        for dist in ("weibull", "power_rayleigh")
    ]
    energy = fits[0]["activation_energy"].estimate
    factor = np.exp(energy * 11604.518 * (1 / 353.15 - 1 / 393.15))
    for one in fits:
        assert one["activation_energy"].estimate == close(energy)
        assert one["acceleration_factor(temp=120)"].estimate == close(factor)


def test_a_profile_bound_lies_where_the_held_fit_has_fallen():
    model = "scale ~ arrhenius(temp)"
    found = fit(HEAT, "weibull", model=model, interval="profile", bound="lower")
    span = found["scale:arrhenius(temp)"]
    held = fit(HEAT, "weibull", model=model, fix=f"scale:arrhenius(temp)={span.lower}")
    assert span.upper is None
    assert 2 * (found.loglik - held.loglik) == close(stats.norm.ppf(0.95) ** 2, 1e-4)


@pytest.mark.parametrize("kind", ["bootstrap", "resampling"])
@pytest.mark.parametrize("terms", ["arrhenius(temp)", "arrhenius(temp) + log(kv)"])
def test_a_bootstrap_is_about_as_wide_as_wald(kind, terms):
    data = HEAT | {"kv": TABLE["kv"]} if "kv" in terms else HEAT
    found = fit(data, "lognormal", model=f"mu ~ {terms}", interval=["wald", kind], resamples=399)
    wald, drawn = found["activation_energy"].intervals.values()
    assert (drawn.lower, drawn.upper) == pytest.approx((wald.lower, wald.upper), abs=0.04)


def test_a_posterior_agrees_with_a_grid():
    a, b = np.meshgrid(np.linspace(-1.5, 1.5, 301), np.linspace(0.2, 1.1, 301))
    x = 11604.518 / KELVIN
    log_rate = -6 + a[..., None] - b[..., None] * (x - x.mean())
    logs = (FAILED * log_rate - np.exp(log_rate) * TIME).sum(-1) + stats.norm.logpdf(b, 0.7, 0.1)
    mean = np.average(b, weights=np.exp(logs - logs.max()))
    options = {"model": "rate ~ arrhenius(temp)", "prior": "rate:arrhenius(temp)=normal(-0.7, 0.1)"}
    exact, chain = lifebayes.fit(HEAT, "exponential", method="exact,mcmc", **options).fits
    assert exact["activation_energy"].estimate == close(mean, 1e-5)
    assert chain["activation_energy"].estimate == close(mean, 1e-2)


def test_a_chain_on_many_rows_with_covariates():
    """With flat priors a linear model's slope has the least-squares estimate as its mean."""
    rng = np.random.default_rng(2)
    load = rng.uniform(1, 5, 600)
    logs = 3 - 0.4 * load + 0.5 * rng.normal(size=600)
    line, data = stats.linregress(load, logs), {"time": np.exp(logs), "load": load}
    slope = fit(data, "lognormal", model="mu ~ load", method="mcmc", prior="flat")["mu:load"]
    assert slope.estimate == pytest.approx(line.slope, abs=0.05 * line.stderr)
    assert slope.risk == close(line.stderr**2, 0.05)


@pytest.mark.parametrize(
    ("columns", "terms", "cause"),
    [
        ({"f": TABLE["temp"] * 1.8 + 32}, "temp + f", "temp and f are collinear"),
        ({"kv": 0 * TIME + 5}, "temp + kv", "kv does not vary"),
        ({"lot": np.where(FAILED, "a1", "b1")}, "temp + lot", "lot=b1 has no failures"),
        ({"status": 1.0 * (TABLE["temp"] == 180)}, "temp", "too few conditions"),
    ],
)
@pytest.mark.parametrize("dist", ["weibull", "lognormal"])
def test_a_missing_estimate_has_its_cause(columns, terms, cause, dist):
    found = fit(HEAT | columns, dist, model=f"life ~ {terms}")
    assert (found.status, found.has_estimate) == ("no_maximum", False)
    assert cause in found.message


@pytest.mark.parametrize(
    ("text", "read"),
    [
        ("a*b - a", "b + a:b"),
        ("(a + b):c + 0", "0 + a:c + b:c"),
        ("a + a^2 + 1/(t + 273.15)", "a + a^2 + 1/(t + 273.15)"),
        ("log(Load (kN)) + `x+y` + Heat-treated", "log(Load (kN)) + x+y + Heat-treated"),
    ],
)
def test_terms_are_read_as_in_r(text, read):
    assert str(read_formula(f"p ~ {text}", ["Heat-treated"])) == f"p ~ {read}"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"model": "scale ~ __import__('os').getcwd()"}, "unknown column"),
        ({"model": "scale ~ log(temp - 120)"}, "lines 2.*has no value where temp is 120"),
        ({"model": "scale ~ log(lot)"}, "needs numbers"),
        ({"model": "scale temp"}, "needs a parameter"),
        ({"model": "rate ~ temp"}, "unknown parameter"),
        ({"model": FULL, "at": "temp=80"}, "no value for kv"),
        ({"model": FULL, "at": "temp=80,kv=9,lot=D"}, "unknown value of lot"),
        ({"model": FULL, "prior": "scale=flat"}, "scale:intercept"),
        ({"share": "shape"}, "no groups"),
        ({"by": "lot", "target": "exceeds(A, Z)"}, "unknown value of lot"),
    ],
)
def test_bad_input_gets_its_cause(options, words):
    with pytest.raises(lifebayes.InputError, match=words):
        fit(SHEET, "weibull", **options)


@pytest.mark.slow
def test_the_command_writes_every_format(cli):
    words = ("fit", SHEET, "--dist", "weibull", "--model", FULL, "--at", "temp=80,kv=25,lot=B")
    (one,) = json.loads(cli(*words, "--format", "json")[1])["fits"]
    assert {"temp": 80, "kv": 25, "lot": "B"} in [e["at"] for e in one["estimates"]]
    for form in ("table", "csv", "markdown", "html"):
        status, out, _ = cli(*words, "--format", form)
        assert status == 0 and "temp=80, kv=25, lot=B" in out
