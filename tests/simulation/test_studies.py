"""Studies against exact sampling theory."""

import csv
import math

import numpy as np
import pytest
from scipy import optimize, stats
from support import CHEN, assert_within_error, close, fit, pick, reference

import lifebayes
from lifebayes.inference.batch import BatchFit, SearchCache, bayes
from lifebayes.io.config import load_config
from lifebayes.optimize.search import SearchPolicy
from lifebayes.samples.sample import RightCensoredData
from lifebayes.samples.schemes import rate_for_censored_proportion
from lifebayes.simulation.replicates import draw, run_block
from lifebayes.simulation.streams import RStream

EXPONENTIAL = {
    "distribution": "exponential",
    "parameters": {"rate": 2},
    "sample_sizes": [12],
    "replicates": 8000,
}
WEIBULL = {
    "distribution": "weibull",
    "parameters": {"shape": 2, "scale": 1},
    "sample_sizes": [15],
    "replicates": 700,
}


def simulate(config, **keys):
    return lifebayes.simulate(config, **{"jobs": 1} | keys)


@pytest.mark.parametrize("table", [1, 2])
@pytest.mark.slow
def test_inverse_weibull_records_meet_their_exact_mses(table):
    result, scores = simulate(f"configs/alessa2023/table{table}.yaml"), []
    for entry in reference("alessa2023")["exact_mse_tables_1_2"]:
        cell = dict(pair.split("=") for pair in f"{entry['row']};{entry['column']}".split(";"))
        if (cell["target"] == "rho") == (table == 1) and entry["mc_se_5000"]:
            loss = {"linex": "linex({delta})", "wlinex": "wlinex({delta}, 2)", "self": "self"}
            labels = {
                "true_rho": float(cell["rho"]),
                "true_sigma": float(cell["sigma"]),
                "n": int(cell["k"]),
            }
            row = pick(
                result, **labels, loss=loss.get(cell.get("loss"), "").format(**cell), measure="mse"
            )
            scores.append((row["value"] - entry["mse"]) / entry["mc_se_5000"])
    assert len(scores) > 100
    assert np.abs(scores).max() < 4 and np.mean(np.square(scores)) < 2


@pytest.mark.slow
def test_the_r_stream():
    assert RStream(0).read(0, 3) == close(
        [0.8966972, 0.2655087, 0.3721239], 1e-6
    )  # set.seed(0); runif(3)
    result = simulate("configs/mudasir2024/table1_replay.yaml")
    for key, expected in reference("mudasir2024")["replay"].items():
        method, n = (part.split("=")[1] for part in key.split(";"))
        labels = {"method": {"cvme": "cvm", "mpse": "mps"}.get(method, method), "n": int(n)}
        for measure in ("mean", "mse"):
            row = pick(result, **labels, target="alpha", measure=measure)
            assert row["value"] == close(expected[f"target=alpha;stat={measure}"])


@pytest.mark.parametrize(
    ("sampling", "failures"),
    [
        ("complete", 12),
        ("upper_records", 12),
        ("type2(8)", 8),
        ("type2(0.75)", 9),
        ("hybrid(8, 1000)", 8),
        ("progressive(2, 0, 1, 0, 0, 0, 0, 1)", 8),
        *(
            (f"progressive(failures=8, removals={pattern})", 8)
            for pattern in ("first", "last", "even")
        ),
    ],
)
def test_schemes_with_a_fixed_number_of_failures(sampling, failures):
    """The time on test T is gamma(r). The MLE is r/T, and the flat posterior's mean (r + 1)/T."""
    result = simulate(
        EXPONENTIAL, sampling=sampling, methods=["mle", "exact"], intervals=["credible", "wald"]
    )
    r = failures
    assert_within_error(pick(result, method="mle", measure="mean"), 2 * r / (r - 1))
    assert_within_error(
        pick(result, method="mle", measure="mse"), 4 * (r + 2) / ((r - 1) * (r - 2))
    )
    assert_within_error(pick(result, method="exact", measure="mean"), 2 * (r + 1) / (r - 1))
    ends = {
        "mle": r * np.exp(np.array([-1, 1]) * 1.959964 / math.sqrt(r)),
        "exact": stats.gamma.interval(0.95, r + 1),
    }
    for method, (low, high) in ends.items():
        assert_within_error(
            pick(result, method=method, measure="coverage"),
            stats.gamma.cdf(high, r) - stats.gamma.cdf(low, r),
        )
        assert_within_error(
            pick(result, method=method, measure="width"), (high - low) * 2 / (r - 1)
        )


@pytest.mark.parametrize(
    ("sampling", "expected"),
    [
        ("type1(0.5)", 12 * (1 - math.exp(-1))),
        ("hybrid(8, 0.5)", stats.binom.sf(np.arange(8), 12, 1 - math.exp(-1)).sum()),
        ("random(1)", 12 * 2 / 3),
        ("random(share=0.25)", 9),
    ],
)
def test_schemes_with_a_random_number_of_failures(sampling, expected):
    design = load_config(EXPONENTIAL, sampling=sampling).design
    events = draw(design, design.cells[0], range(4000)).events
    failures, on_test = events.counts[0].sum(1), (events.time * sum(events.counts)).sum(1)
    assert failures.mean() == pytest.approx(expected, abs=4 * stats.sem(failures))
    assert (2 * on_test).mean() == pytest.approx(
        expected, abs=4 * stats.sem(2 * on_test)
    )  # Wald's identity
    assert run_block(design, design.cells[0], range(4000)).estimate[0] == close(failures / on_test)


@pytest.mark.parametrize("share", [0.01, 0.3, 0.95])
def test_a_share_censored_of_lives_with_a_threshold(share):
    """A unit fails under watch with chance exp(-10 c) 2/(2 + c), at a censoring rate of c."""
    study = {"distribution": "shifted(exponential)", "parameters": {"rate": 2, "threshold": 10}}
    design = load_config(study, sample_sizes=[5], sampling=f"random(share={share})").design
    rate = rate_for_censored_proportion(design.cells[0].scenario.population, share)
    assert math.exp(-10 * rate) * 2 / (2 + rate) == close(1 - share)


def test_spacings_under_type2_censoring():
    design = load_config(EXPONENTIAL, sampling="type2(8)", methods=["mps"]).design
    time = draw(design, design.cells[0], range(1)).events.time[0]

    def cost(rate):  # the nine spacings, and S at the last failure for each of four survivors
        return -np.log(np.diff(np.r_[0, 1 - np.exp(-rate * time), 1])).sum() + 4 * rate * time[-1]

    best = optimize.minimize_scalar(cost, bounds=(0.1, 20), options={"xatol": 1e-10}).x
    assert run_block(design, design.cells[0], range(20)).estimate[0, 0] == close(best)


def test_failed_replicates_are_counted_and_marked():
    result = simulate(EXPONENTIAL, sampling="type1(0.05)", replicates=2000)
    failed, mean = pick(result, measure="failed"), pick(result, measure="mean")
    assert_within_error(failed, math.exp(-12 * 2 * 0.05))  # no unit fails
    assert mean["used"] == round(2000 * (1 - failed["value"]))
    assert f"{mean['value']:.4g}*" in repr(result)


def test_bootstrap_coverage():
    """The percentile interval covers when the pivot T lies between r^2 over its own quantiles."""
    result = simulate(EXPONENTIAL, intervals=["bootstrap"], replicates=1000, resamples=199)
    low, high = 144 / stats.gamma.isf([0.025, 0.975], 12)
    assert_within_error(
        pick(result, measure="coverage"), stats.gamma.cdf(high, 12) - stats.gamma.cdf(low, 12)
    )


def test_resampling_intervals_against_scipys_bootstrap():
    """The MLE of an exponential mean is the sample mean, and the interval is the percentile one."""
    keys = {"targets": ["mean"], "intervals": ["resampling"], "replicates": 1500, "resamples": 399}
    result = simulate(EXPONENTIAL, **keys)
    rng = np.random.default_rng(3)
    samples = rng.exponential(0.5, (1500, 12))
    options = {"axis": 1, "n_resamples": 399, "method": "percentile", "random_state": rng}
    low, high = stats.bootstrap((samples,), np.mean, **options).confidence_interval
    for measure, values in {"coverage": (low < 0.5) & (high > 0.5), "width": high - low}.items():
        row = pick(result, measure=measure)
        error = math.hypot(row["mcse"], stats.sem(values))
        assert row["used"] == 1500
        assert row["value"] == pytest.approx(values.mean(), abs=3 * error)


def test_resampling_draws_from_the_replicates_own_times():
    """With two times, each one alone is a quarter of the resamples, so they are the limits."""
    keys = {"sample_sizes": [2], "targets": ["mean"], "intervals": ["resampling"]}
    design = load_config(EXPONENTIAL, **keys).design
    times = draw(design, design.cells[0], range(30)).events.time
    assert close(times) == run_block(design, design.cells[0], range(30)).bounds[0, 0].T


@pytest.mark.parametrize(("method", "size"), [("exact", 1000), ("mcmc", 250)])
@pytest.mark.slow
def test_credible_intervals_cover_when_the_truth_is_drawn_from_the_prior(method, size):
    rng = np.random.default_rng(5)
    truth = {"shape": rng.gamma(8, 1 / 4, size), "scale": rng.gamma(6, 1 / 3, size)}
    times = truth["scale"][:, None] * rng.exponential(size=(size, 10)) ** (
        1 / truth["shape"][:, None]
    )
    design = load_config(
        WEIBULL, methods=[method], priors={"shape": "gamma(8, 4)", "scale": "gamma(6, 3)"}
    ).design
    scenario, sample = design.cells[0].scenario, RightCensoredData(np.sort(times)).sample()
    searches = SearchCache(scenario.model, sample, policy=SearchPolicy.for_sample(sample))
    problem = BatchFit(searches, sample).posterior(*scenario.priors.values(), rng)
    found, _ = bayes(problem, method, scenario.targets, design.losses, ["credible", "hpd"], 0.8)
    for (name, _), estimates in found.items():
        for low, high in estimates.intervals.values():
            covered = (low < truth[name]) & (truth[name] < high)
            assert covered.mean() == pytest.approx(0.8, abs=3.5 * math.sqrt(0.16 / size))


@pytest.mark.parametrize(
    ("config", "keys"),
    [
        (
            "configs/jabarali2024/table3.yaml",
            {"parameters": {"theta": 1.5, "lambda": 0.5}, "sample_sizes": [50]},
        ),
        ("configs/ateeq2022/table1.yaml", {"sample_sizes": [50]}),
        (
            WEIBULL,
            {"priors": {"shape": "gamma(2, 1)", "scale": "gamma(2, 1)"}, "losses": ["linex(-0.5)"]},
        ),
    ],
)
@pytest.mark.slow
def test_a_batch_gives_what_single_fits_give(config, keys):
    """A study searches from fewer starts and integrates on leaner grids than `fit` does."""
    loaded = load_config(config, **keys, methods=["mle", "exact"])
    design, cell = loaded.design, loaded.design.cells[0]
    priors = loaded.resolved["priors"] if loaded.resolved["priors"] != "flat" else None
    block = run_block(design, cell, range(12))
    for row, times in enumerate(draw(design, cell, range(12)).events.time):
        options = {"prior": priors, "loss": loaded.resolved["losses"]}
        alone = {m: fit(times, design.family.name, method=m, **options) for m in design.methods}
        expected = [
            alone[s.method][s.target, s.loss or None].estimate for s in design.estimator_keys
        ]
        assert block.estimate[:, row] == pytest.approx(expected, rel=1e-4, abs=1e-4)


@pytest.mark.slow
def test_results_are_identical_for_any_number_of_jobs():
    keys = {"methods": ["mle", "cvm", "tk"], "sample_sizes": [10, 20], "replicates": 1100}
    assert simulate(WEIBULL, **keys).summary == simulate(WEIBULL, **keys, jobs=2).summary


def test_a_larger_study_keeps_the_draws_of_a_smaller(tmp_path):
    def estimates(folder, **keys):
        simulate(WEIBULL, out=tmp_path / folder, keep_replicates=True, **keys)
        with (tmp_path / folder / "replicates.csv").open() as file:
            rows = list(csv.DictReader(file))
        return {
            (r["n"], r["method"], r["target"], r["replicate"]): float(r["estimate"]) for r in rows
        }

    small = estimates("small")
    large = estimates("large", sample_sizes=[8, 15], methods=["mps", "mle"], replicates=1200)
    assert len(small) == 2 * 700
    assert small == {key: large[key] for key in small}


def test_measures_and_errors_are_those_of_the_replicates():
    design, result = load_config(WEIBULL).design, simulate(WEIBULL)
    errors = run_block(design, design.cells[0], range(700)).estimate[0] - 2
    for measure, values in {
        "bias": errors,
        "mae": abs(errors),
        "mre": abs(errors) / 2,
        "mse": errors**2,
    }.items():
        row = pick(result, target="shape", measure=measure)
        assert (row["value"], row["mcse"]) == close((values.mean(), stats.sem(values)), 1e-9)
    assert pick(result, target="shape", measure="empirical_se")["value"] == close(
        errors.std(ddof=1)
    )


def test_a_study_can_stop_at_a_monte_carlo_error():
    result = simulate(EXPONENTIAL, replicates=10**6, until={"measure": "mean", "mcse": 0.01})
    needed = (2 * 12 / 11) ** 2 / 10 / 0.01**2  # the variance of 12/T, over the wanted one
    row = pick(result, measure="mean")
    assert row["mcse"] <= 0.01 and needed / 1.1 < row["used"] < 2 * needed


def test_named_priors_and_ranks():
    priors = {
        "sharp": {"rate": "gamma(200, 100)"},
        "twin": {"rate": "gamma(200, 100)"},
        "wrong": {"rate": "gamma(200, 10)"},
    }
    result = simulate(EXPONENTIAL, methods=["mle", "exact"], priors=priors, replicates=500)
    assert result._tables["ranks"].rows[0][2:] == ["3", "1.5=", "1.5=", "4"]


def test_data_from_one_family_fitted_by_another():
    result = simulate(WEIBULL, fit="exponential", targets=["mean"], replicates=3000)
    assert_within_error(pick(result, measure="bias"), 0)  # the sample mean is unbiased
    assert_within_error(pick(result, measure="mse"), (1 - math.pi / 4) / 15)


def test_a_formula_gives_the_built_in_estimates_in_workers():
    formula = {
        "parameters": {"theta": "positive", "lambda": "positive"},
        "cdf": "exp(-theta/(exp(lambda*x) - 1)^2)",
    }
    keys = {"sample_sizes": [50], "replicates": 600, "methods": ["mle", "mps", "tk"], "jobs": 2}
    own, built_in = (
        simulate("configs/ateeq2022/table1.yaml", distribution=d, **keys) for d in (formula, "ire")
    )
    assert [row["value"] for row in own.summary] == close(
        [row["value"] for row in built_in.summary]
    )


@pytest.mark.parametrize(
    "sampling",
    ["lower_records", "type1(2)", "progressive(failures=0.6, removals=even)", "random(0.2)"],
)
def test_a_formula_under_every_scheme(sampling):
    """Laplace's approximation and quadrature are separate routes to one posterior mean."""
    keys = {"distribution": CHEN, "parameters": {"lambda": 0.5, "beta": 0.7}, "known": ["beta"]}
    keys |= {"methods": ["tk", "exact"], "priors": {"lambda": "gamma(4, 8)"}, "replicates": 200}
    result = simulate(WEIBULL, **keys, sampling=sampling)
    assert pick(result, method="tk", measure="mean")["value"] == close(
        pick(result, method="exact", measure="mean")["value"], 0.01
    )
