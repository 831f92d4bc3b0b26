"""The designs of the benchmark suite, which are of the kinds that papers on new distributions use.

Each has a peer of the same name in suite.R, which runs one replicate of the same design.
"""

from typing import NamedTuple


class SuiteDesign(NamedTuple):
    title: str
    config: dict


def positive(*names):
    return dict.fromkeys(names, "positive")


POWER_MODIFIED_LINDLEY = {
    "parameters": positive("alpha", "theta"),
    "cdf": "1 - (1 + theta*x^alpha/(1 + theta)*exp(-theta*x^alpha))*exp(-theta*x^alpha)",
}
MODIFIED_CHEN = {
    "parameters": positive("alpha", "beta", "lambda"),
    "cdf": "1 - exp(alpha*(1 - exp(x^beta*exp(lambda*x))))",
}
ALPHA_POWER_KUMARASWAMY = {
    "parameters": positive("alpha", "a", "b", "beta"),
    "support": [0, 1],
    "cdf": "(alpha^K - 1)/(alpha - 1), where K = 1 - (1 - G^a)^b "
    "and G = 1 - (1 + beta*x)*(1 - x)^beta",
}
SINE_WEIBULL = {
    "parameters": positive("shape", "rate"),
    "cdf": "sin(pi/2*(1 - exp(-rate*x^shape)))",
}
WEIBULL = {"shape": 1.5, "scale": 1}
FOUR_METHODS = ["mle", "mps", "ade", "cvm"]
SIX_METHODS = [*FOUR_METHODS, "lse", "wlse"]


def study(distribution, parameters, sample_sizes, methods, replicates, **other_keys):
    return {
        "distribution": distribution,
        "parameters": parameters,
        "sample_sizes": sample_sizes,
        "methods": methods,
        "replicates": replicates,
        **other_keys,
    }


DESIGNS = {
    "typed_two": SuiteDesign(
        "Typed, two parameters (power modified Lindley); six methods",
        study(POWER_MODIFIED_LINDLEY, {"alpha": 1.5, "theta": 0.5}, [25, 100], SIX_METHODS, 5000),
    ),
    "typed_sine": SuiteDesign(
        "Typed, two parameters (sine Weibull); four methods",
        study(SINE_WEIBULL, {"shape": 1.5, "rate": 0.5}, [25, 100], FOUR_METHODS, 5000),
    ),
    "typed_three": SuiteDesign(
        "Typed, three parameters (modified Chen); four methods",
        study(MODIFIED_CHEN, {"alpha": 0.2, "beta": 0.5, "lambda": 0.1}, [50], FOUR_METHODS, 1000),
    ),
    "other_estimators": SuiteDesign(
        "The same family; `pce`, `kse`, `msade` and `msalde`",
        study(
            MODIFIED_CHEN,
            {"alpha": 0.2, "beta": 0.5, "lambda": 0.1},
            [50],
            ["pce", "kse", "msade", "msalde"],
            500,
        ),
    ),
    "typed_four": SuiteDesign(
        "Typed, four parameters, on (0, 1); six methods",
        study(
            ALPHA_POWER_KUMARASWAMY,
            {"alpha": 2, "a": 1.5, "b": 0.8, "beta": 2},
            [50],
            SIX_METHODS,
            500,
        ),
    ),
    "gamma": SuiteDesign(
        "`gamma`; four methods",
        study("gamma", {"shape": 2.5, "rate": 1.5}, [100], FOUR_METHODS, 10_000),
    ),
    "beta": SuiteDesign(
        "`beta`; four methods", study("beta", {"a": 2, "b": 3.5}, [100], FOUR_METHODS, 5000)
    ),
    "lognormal": SuiteDesign(
        "`lognormal`; four methods",
        study("lognormal", {"mu": 0.5, "sigma": 0.8}, [100], FOUR_METHODS, 10_000),
    ),
    "exponentiated": SuiteDesign(
        "`exponentiated(weibull)`; four methods",
        study("exponentiated(weibull)", WEIBULL | {"a": 2}, [100], FOUR_METHODS, 4000),
    ),
    "beta_generated": SuiteDesign(
        "`beta_g(exponential)`; four methods",
        study("beta_g(exponential)", {"rate": 2, "a": 0.8, "b": 1.5}, [80], FOUR_METHODS, 500),
    ),
    "kumaraswamy": SuiteDesign(
        "`kumaraswamy(weibull)`; `mle`",
        study("kumaraswamy(weibull)", WEIBULL | {"a": 2, "b": 0.5}, [100], ["mle"], 1000),
    ),
    "discrete": SuiteDesign(
        "`discretized(weibull)`; `mle` with Wald intervals",
        study(
            "discretized(weibull)",
            {"shape": 1.5, "scale": 5},
            [25, 50, 100],
            ["mle"],
            10_000,
            intervals=["wald"],
        ),
    ),
    "progressive": SuiteDesign(
        "`chen` under progressive censoring; `mle` with Wald intervals, and `mps`",
        study(
            "chen",
            {"lambda": 0.5, "beta": 0.8},
            [40, 80],
            ["mle", "mps"],
            10_000,
            sampling="progressive(failures=0.5, removals=even)",
            intervals=["wald"],
        ),
    ),
    "entropy": SuiteDesign(
        "Entropy and mean residual life of a typed family; `mle`",
        study(
            POWER_MODIFIED_LINDLEY,
            {"alpha": 1.5, "theta": 0.5},
            [25, 100],
            ["mle"],
            5000,
            targets=["entropy", "mean_residual_life(1)"],
        ),
    ),
    "stress_strength": SuiteDesign(
        "Stress-strength reliability of a typed family; `mle`",
        study(
            POWER_MODIFIED_LINDLEY,
            {"alpha[X]": 1.5, "theta[X]": 0.5, "alpha[Y]": 2, "theta[Y]": 1.5},
            [[30, 40]],
            ["mle"],
            5000,
            by="group",
            targets=["exceeds(X, Y)"],
        ),
    ),
    "mcmc": SuiteDesign(
        "Typed family under type II censoring; `mcmc` with two losses and credible intervals",
        study(
            POWER_MODIFIED_LINDLEY,
            {"alpha": 1.5, "theta": 0.5},
            [50],
            ["mcmc"],
            1000,
            sampling="type2(40)",
            priors={"alpha": "gamma(2, 1)", "theta": "gamma(2, 2)"},
            losses=["self", "linex(0.5)"],
            intervals=["credible"],
        ),
    ),
    "bootstrap": SuiteDesign(
        "`weibull`; `mle` with bootstrap intervals from 199 resamples",
        study("weibull", WEIBULL, [50], ["mle"], 3000, intervals=["bootstrap"], resamples=199),
    ),
}
