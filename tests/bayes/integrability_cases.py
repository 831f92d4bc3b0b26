"""Posterior expectations that are known from theory to be finite or infinite.

A case is one target under one loss. The estimate needs E t under `self`, E t^2 under `plf`, E 1/t
under `wlf`, E t^-q under `general_entropy(q)`, E exp(-c t) under `linex(c)`, and E log t under
`squared_log`. The comment above each group gives the argument. Every sample has n = 20 values, and
the positive ones have the sum S = 30.
"""

from typing import NamedTuple

import numpy as np

GAMMA = "gamma(2, 1)"
NEGATIVE_POWERS = "wlf qlf k_loss general_entropy(0.5)"
CAUCHY = {
    "parameters": {"m": "real", "s": "positive"},
    "support": "real",
    "cdf": "1/2 + atan((x - m)/s)/pi",
}
BURR = {"parameters": {"c": "positive", "k": "positive"}, "cdf": "1 - (1 + x^c)^(-k)"}
POWER = {"parameters": {"a": "positive", "s": "positive"}, "support": [0, "s"], "cdf": "(x/s)^a"}


class Group(NamedTuple):
    """The losses, separated by spaces, whose estimates of a target are finite and infinite."""

    dist: object
    prior: object
    target: str
    finite: str = ""
    infinite: str = ""
    data: str = "positive"
    fix: object = None

    @property
    def options(self):
        """The keywords of `lifebayes.fit`. A prior without a name serves every parameter."""
        prior = {"*": self.prior} if isinstance(self.prior, str) else self.prior
        losses = f"{self.finite} {self.infinite}".split()
        return {"prior": prior, "target": self.target, "loss": losses, "fix": self.fix}


def sample(kind, seed):
    rng = np.random.default_rng(seed)
    x = rng.gamma(3, size=20)
    x *= 30 / x.sum()
    return {
        "positive": x,
        "unit": x / (1.5 + x),
        "counts": rng.poisson(4, 20),
        "far": 40 + x / 2,
        "four failures": {"time": x, "status": x <= np.sort(x)[3]},
        "one failure": {"time": x, "status": x == x.min()},
    }[kind]


def with_shape(prior):
    return {"shape": prior, "*": GAMMA}


GROUPS = [
    # The posterior of the rate is gamma(22, 31), and the mean is 1/rate.
    Group(
        "exponential",
        GAMMA,
        "rate",
        "general_entropy(15) linex(-29)",
        "general_entropy(22) linex(-32)",
    ),
    Group("exponential", GAMMA, "mean", "self linex(1)", "linex(-0.01)"),
    Group("exponential", GAMMA, "reliability(20)", "wlf", "qlf"),
    # The density is of order theta^41 at 0 and falls as exp(-31 theta). The mean is near 2/theta.
    Group(
        "lindley",
        GAMMA,
        "theta",
        "general_entropy(30) linex(-25)",
        "general_entropy(42) linex(-33)",
    ),
    Group("lindley", GAMMA, "mean", "plf wlf squared_log", "linex(-0.5)"),
    Group("lindley", GAMMA, "reliability(20)", "wlf", "qlf"),
    # For F = G^a, R is near a (1 - G) in the upper tail. So a negative power of R(t) is cancelled
    # by the likelihood, unless that power times the cumulative hazard at t exceeds the sample's.
    Group("ged", GAMMA, "reliability(1)", f"{NEGATIVE_POWERS} entropy squared_log"),
    Group("ged", GAMMA, "reliability(20)", "wlf", "qlf"),
    Group("ged", GAMMA, "hazard(1)", "self plf"),
    Group("ged", "flat", "reliability(2)", "entropy qlf"),
    Group("exponentiated_rayleigh", GAMMA, "reliability(1)", NEGATIVE_POWERS),
    Group("exponentiated_rayleigh", GAMMA, "reliability(15)", "self", "wlf"),
    Group("exponentiated(lindley)", GAMMA, "reliability(1)", NEGATIVE_POWERS),
    Group("topp_leone(exponential)", GAMMA, "reliability(1)", NEGATIVE_POWERS),
    Group("exponentiated(weibull)", GAMMA, "reliability(1)", "entropy"),
    Group("inverse_weibull", GAMMA, "reliability(1)", "wlf qlf"),
    # As the shape k falls to 0 the likelihood is of order k^20, the mean grows as gamma(1/k), and
    # the quantile at p as (-log(1 - p))^(1/k). A prior exp(-b/k) holds the latter if b is larger.
    Group("weibull", GAMMA, "mean", "wlf squared_log linex(1)", "self plf"),
    Group("weibull", GAMMA, "variance", "linex(1)", "self"),
    Group("weibull", GAMMA, "quantile(0.1)", "self plf", "wlf general_entropy(0.1)"),
    Group("weibull", GAMMA, "quantile(0.9)", "wlf", "self"),
    Group("weibull", GAMMA, "scale", "self qlf", "general_entropy(3) linex(-1.5)"),
    Group("weibull", GAMMA, "shape", "plf qlf linex(-1)", "general_entropy(25)"),
    Group("weibull", GAMMA, "reliability(1)", "wlf self"),
    Group("weibull", GAMMA, "reliability(9)", "self", "wlf"),
    Group("weibull", GAMMA, "hazard(9)", "linex(1)", "linex(-1)"),
    Group("weibull", with_shape("inverse_gamma(3, 1.2)"), "quantile(0.9)", "self", "plf"),
    Group("weibull", with_shape("inverse_gamma(3, 5)"), "mean", "wlf", "self"),
    Group("weibull", with_shape("uniform(0.3, 8)"), "mean", "self plf wlf"),
    Group("weibull", with_shape("uniform(0.3, 8)"), "variance", "self"),
    Group("weibull", with_shape("uniform(0.3, 8)"), "quantile(0.1)", "wlf qlf"),
    # Given the shape k and r failures, the likelihood falls as scale^(-r k). Under a flat prior the
    # j-th moment of the scale is finite if r k > j + 1, and has a simple pole there.
    Group("weibull", {"shape": GAMMA}, "shape", "", "self"),
    Group("weibull", {"shape": "uniform(0.5, 10)"}, "scale", "wlf", "self", "four failures"),
    Group(
        "weibull", {"shape": "uniform(0.45, 10)"}, "scale", "squared_log", "self", "four failures"
    ),
    Group("weibull", {"shape": "uniform(0.75, 10)"}, "scale", "self", "plf", "four failures"),
    Group("weibull", {"shape": "uniform(1.2, 10)"}, "scale", "self plf", "", "four failures"),
    Group("weibull", {"shape": "scaled_beta(3, 1, 0.5, 10)"}, "scale", "self", "", "four failures"),
    Group(
        "weibull",
        with_shape(GAMMA) | {"*": "extended_jeffreys(0.5)"},
        "scale",
        "squared_log",
        "self wlf",
    ),
    Group("weibull", "extended_jeffreys(0.5)", "shape", "self wlf"),
    Group("exponential", "extended_jeffreys(0.5)", "mean", "wlf", "self", "one failure"),
    Group("rayleigh", "extended_jeffreys(0.5)", "theta", "self", "plf", "one failure"),
    # The mean is infinite for a tail index of 1 or less, and has a simple pole at 1.
    Group("loglogistic", GAMMA, "mean", "wlf linex(1)", "self squared_log"),
    Group("loglogistic", with_shape("uniform(1, 10)"), "mean", "squared_log wlf", "self plf"),
    Group("loglogistic", with_shape("uniform(1.2, 10)"), "mean", "self plf"),
    Group("loglogistic", with_shape("scaled_beta(2, 1, 1, 10)"), "mean", "self", "plf"),
    Group("loglogistic", with_shape("uniform(1.5, 10)"), "variance", "", "self"),
    Group("loglogistic", with_shape("uniform(2, 10)"), "variance", "", "self"),
    Group("loglogistic", with_shape("uniform(2.5, 10)"), "variance", "self"),
    Group("lomax", GAMMA, "mean", "wlf", "self"),
    Group("lomax", with_shape("uniform(1, 20)"), "mean", "squared_log", "self"),
    Group("lomax", with_shape("uniform(1.5, 20)"), "mean", "self plf"),
    Group("inverse_weibull", GAMMA, "mean", "linex(1)", "self"),
    Group("pareto", with_shape("uniform(1, 9)"), "mean", "wlf", "self"),
    Group(
        "burr12", {"c": "uniform(1, 5)", "k": "uniform(0.5, 3)", "scale": GAMMA}, "mean", "", "self"
    ),
    Group("burr12", {"c": "uniform(2, 5)", "k": "uniform(1, 3)", "scale": GAMMA}, "mean", "self"),
    Group(BURR, GAMMA, "mean", "", "self"),
    Group(BURR, GAMMA, "reliability(1)", "wlf qlf"),
    # The likelihood tends to the exponential's as the shape and the scale grow together.
    Group("lomax", "flat", "shape", "", "self wlf"),
    Group("lomax", {"shape": GAMMA}, "shape", "self"),
    # The mean is exp(mu + sigma^2/2). A normal(0, s) prior holds exp(c sigma^2) if 2 c s^2 < 1.
    Group("lognormal", "flat", "mean", "squared_log wlf", "self"),
    Group("lognormal", "flat", "median", "squared_log linex(1)", "self wlf"),
    Group("lognormal", {"mu": "normal(0, 3)", "sigma": GAMMA}, "median", "self plf wlf"),
    Group("lognormal", {"mu": "normal(0, 3)", "sigma": GAMMA}, "mean", "wlf", "self"),
    Group("lognormal", {"mu": "normal(0, 3)", "sigma": "normal(0, 0.8)"}, "mean", "self", "plf"),
    Group("lognormal", {"mu": "normal(0, 3)", "sigma": "normal(0, 0.3)"}, "variance", "self"),
    Group("lognormal", {"mu": "normal(0, 3)", "sigma": "normal(0, 0.8)"}, "variance", "", "self"),
    # Under a flat prior on mu the integrand peaks at mu = sigma^2/n, and the condition becomes
    # (1 + 1/n) s^2 < 1, or s < 0.976.
    Group("lognormal", {"sigma": "normal(0, 0.96)"}, "mean", "self"),
    Group("lognormal", {"sigma": "normal(0, 0.985)"}, "mean", "", "self"),
    Group("lognormal", {"sigma": "normal(0, 1)"}, "mean", "", "self"),
    # Under flat priors mu is a Student t, and the density of sigma falls as sigma^-19.
    Group("normal", "flat", "mu", "self", "linex(0.1) linex(-0.1)"),
    Group(
        "normal",
        "flat",
        "sigma",
        "plf linex(1) general_entropy(-12)",
        "general_entropy(-18) linex(-1)",
    ),
    Group("normal", "flat", "cv", "", "self"),
    Group("logistic", "flat", "mu", "self", "linex(1)"),
    Group("gumbel", "flat", "sigma", "self qlf", "linex(-0.1)"),
    # A proper prior that lies far from the data still has every moment.
    Group(
        "normal",
        {"mu": "normal(0, 10)", "sigma": "extended_jeffreys(0.5)"},
        "mu",
        "self linex(0.1)",
        "",
        "far",
    ),
    Group(
        "normal",
        {"mu": "normal(0, 10)", "sigma": "extended_jeffreys(0.5)"},
        "sigma",
        "self wlf",
        "",
        "far",
    ),
    Group(CAUCHY, {"m": "normal(0, 5)"}, "m", "self linex(0.1)", "", "far", {"s": 1}),
    Group("logistic", {"mu": "normal(-20, 4)", "sigma": GAMMA}, "mu", "self", "", "far"),
    Group("weibull", {"shape": GAMMA, "scale": "lognormal(-8, 1)"}, "scale", "self wlf", "", "far"),
    Group(
        "gamma", {"shape": "gamma(50, 100)", "rate": "gamma(500, 1)"}, "mean", "self wlf", "", "far"
    ),
    # A vague gamma prior is proper, however slowly it falls.
    Group("gamma", "gamma(0.001, 0.001)", "shape", "self plf wlf"),
    Group("weibull", "gamma(0.0001, 0.0001)", "shape", "self qlf"),
    Group("lomax", "gamma(0.01, 0.01)", "shape", "self"),
    # As the shape falls to 0, the rate is gamma with a shape near the prior's 2.
    Group("gamma", GAMMA, "mean", "self wlf", "linex(-1)"),
    Group("gamma", "extended_jeffreys(0.5)", "mean", "wlf", "self"),
    # The mean of a discretised exponential is 1/expm1(rate), and the likelihood falls as
    # exp(-rate sum(x)). A low quantile is 0 with positive probability.
    Group(
        "discretized(exponential)",
        "gamma(4, 16)",
        "mean",
        "self wlf qlf squared_log",
        "linex(-1)",
        "counts",
    ),
    Group("discretized(exponential)", GAMMA, "variance", "self wlf", "", "counts"),
    Group("discretized(lindley)", GAMMA, "mean", "wlf squared_log", "", "counts"),
    Group("discretized(exponential)", GAMMA, "median", "", "wlf squared_log", "counts"),
    # R(t) is 0 where the upper endpoint is below t, and the hazard is 0 below the threshold.
    Group(POWER, {"a": GAMMA, "s": "uniform(0, 30)"}, "reliability(12)", "", "wlf squared_log"),
    Group(POWER, {"a": GAMMA, "s": "uniform(0, 30)"}, "reliability(0.5)", "wlf"),
    Group(
        "shifted(exponential)",
        {"rate": GAMMA, "threshold": "uniform(0, 50)"},
        "hazard(20)",
        "",
        "wlf",
        "far",
    ),
    # The likelihood falls exponentially in each parameter of these unit distributions.
    Group("beta", GAMMA, "mean", "self wlf qlf", "", "unit"),
    Group("beta", GAMMA, "reliability(0.5)", "entropy", "", "unit"),
    Group("beta", GAMMA, "a", "linex(-0.5)", "linex(-80)", "unit"),
    # As mu grows, the likelihood tends to a positive constant.
    Group("inverse_gaussian", {"lambda": GAMMA}, "lambda", "", "self"),
    Group(
        "inverse_gaussian", {"mu": "inverse_gamma(2, 2)", "lambda": GAMMA}, "mu", "self wlf", "plf"
    ),
    Group(
        "inverse_gaussian",
        {"mu": "inverse_gamma(1, 2)", "lambda": GAMMA},
        "mu",
        "squared_log",
        "self",
    ),
    Group("inverse_gaussian", GAMMA, "variance", "self"),
]
