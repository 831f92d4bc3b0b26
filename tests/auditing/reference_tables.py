"""Correct tables, computed as an author would: with NumPy, SciPy and SymPy, not lifebayes.

A study gives its config, draws samples (replicates, n), and estimates from them. An estimator is a
(method, loss); it returns each target's estimates, its posterior risks if it has any, and which
replicates are valid.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special, stats

Array = Any


class Estimates(NamedTuple):
    value: Array
    risk: Array = None
    valid: Array = True


Estimator = Callable[[Array], dict[str, Estimates]]


@dataclass(frozen=True)
class Study:
    config: dict[str, Any]
    draw: Callable[[np.random.Generator, tuple[int, int]], Array]
    estimators: dict[tuple[str, str], Estimator]
    truths: dict[str, float]


def _plain(**values: Array) -> dict[str, Estimates]:
    return {name: Estimates(value) for name, value in values.items()}


def _gamma_posterior(name: str, loss: str, shape: Array, rate: Array) -> dict[str, Estimates]:
    mean = shape / rate
    if loss == "self":
        return {name: Estimates(mean, mean / rate)}
    if loss == "wlf":
        return {name: Estimates((shape - 1) / rate, 1 / rate)}
    delta = float(loss[6:-1])
    estimate = shape / delta * np.log1p(delta / rate)
    return {name: Estimates(estimate, delta * (mean - estimate))}


def _conjugate(name: str, total: Callable[[Array], Array], losses: list[str]) -> dict[Any, Any]:
    """The MLE n/T, and the Bayes estimates under a gamma(2, 2) prior."""

    def bayes(loss: str, x: Array) -> dict[str, Estimates]:
        return _gamma_posterior(name, loss, x.shape[1] + 2, total(x) + 2)

    own = {("exact", loss): partial(bayes, loss) for loss in losses}
    return {("mle", ""): lambda x: _plain(**{name: x.shape[1] / total(x)}), **own}


def weibull_mle(x: Array) -> tuple[Array, Array]:
    logs = np.log(x)
    shape = 1.28 / logs.std(1)
    for _ in range(12):  # Newton's method on the profile score, in the log of the shape
        weights = special.softmax(shape[:, None] * logs, axis=1)
        mean = (weights * logs).sum(1)
        variance = (weights * logs**2).sum(1) - mean**2
        shape *= np.exp((1 / shape + logs.mean(1) - mean) / (1 / shape + shape * variance))
    return shape, (x ** shape[:, None]).mean(1) ** (1 / shape)


def _weibull(x: Array) -> dict[str, Estimates]:
    shape, scale = weibull_mle(x)
    return _plain(shape=shape, scale=scale, **{"reliability(1)": np.exp(-(scale**-shape))})


def _gamma(x: Array) -> dict[str, Estimates]:
    gap = np.log(x.mean(1)) - np.log(x).mean(1)
    shape = 0.5 / gap
    for _ in range(8):
        score = np.log(shape) - special.digamma(shape) - gap
        shape *= np.exp(-score / (1 - shape * special.polygamma(1, shape)))
    return _plain(shape=shape, rate=shape / x.mean(1))


def _qted(x: Array) -> dict[str, Estimates]:
    """The global maximum: a profile over theta, in which the likelihood is concave in lambda."""

    def profile(theta: Array) -> tuple[Array, Array]:
        u = 2 * np.exp(-theta[:, None] * x) - 1
        own = np.zeros(len(x))
        for _ in range(7):
            ratio = u / (1 + own[:, None] * u)
            own = np.clip(own + ratio.sum(1) / (ratio**2).sum(1), -1, 1 - 1e-9)
        return x.shape[1] * np.log(theta) - theta * x.sum(1) + np.log1p(own[:, None] * u).sum(
            1
        ), own

    theta = 1 / x.mean(1)
    for reach, count in ((0.8, 17), (0.06, 7), (0.012, 5)):
        grid = theta * np.exp(np.linspace(-reach, reach, count))[:, None]
        theta = grid[np.argmax([profile(row)[0] for row in grid], 0), np.arange(len(x))]
    return _plain(theta=theta, **{"lambda": profile(theta)[1]})


@cache
def _weibull_derivatives() -> Callable[..., Any]:
    import sympy

    x, *p = sympy.symbols("x k s", positive=True)
    log_f = sympy.log(p[0] / p[1]) + (p[0] - 1) * sympy.log(x / p[1]) - (x / p[1]) ** p[0]
    each = [log_f.diff(*own) for order in (2, 3) for own in itertools.product(p, repeat=order)]
    return sympy.lambdify([x, *p], each, cse=True)  # type: ignore[no-any-return]


def weibull_lindley(loss: str, x: Array, *, diagonal: bool = False) -> dict[str, Estimates]:
    """Under gamma(2, 3) priors, which pull hard enough to make many replicates invalid."""
    mle = np.array(weibull_mle(x))
    sums = np.array([own.sum(1) for own in _weibull_derivatives()(x, *mle[..., None])])
    second, third = sums[:4].reshape(2, 2, -1), sums[4:].reshape(2, 2, 2, -1)
    s = np.linalg.inv(-(second * np.eye(2)[..., None] if diagonal else second).T).T
    step = np.einsum("ijr,jr->ir", s, 1 / mle - 3 + np.einsum("jklr,klr->jr", third, s) / 2)
    found = {}
    for i, name in enumerate(("shape", "scale")):
        estimate, risk = mle[i] + step[i], s[i, i] - step[i] ** 2
        mean = estimate
        if loss != "self":
            delta = float(loss[6:-1])
            with np.errstate(invalid="ignore"):
                estimate = mle[i] - np.log(1 - delta * step[i] + delta**2 * s[i, i] / 2) / delta
            risk = delta * (mean - estimate)
        found[name] = Estimates(estimate, risk, (estimate > 0) & (risk >= 0) & (mean > 0))
    return found


def _study(
    dist: str, truths: dict[str, float], sizes: list[int], draw: Any, estimators: Any, **keys: Any
) -> Study:
    config = {
        "distribution": dist,
        "parameters": {name: value for name, value in truths.items() if "(" not in name},
        "sample_sizes": sizes,
        "replicates": 1000,
        "methods": list(dict.fromkeys(method for method, _ in estimators)),
        "losses": [loss for _, loss in estimators if loss] or ["self"],
    }
    return Study(config | keys, draw, estimators, truths)


_LOSSES = ["self", "wlf", "linex(1)", "linex(-1)"]
_MLE = "mle", ""

STUDIES = {
    "exponential": _study(
        "exponential",
        {"rate": 1.5},
        [10, 25, 60],
        lambda rng, size: rng.exponential(1 / 1.5, size),
        _conjugate("rate", lambda x: x.sum(1), _LOSSES),
        priors={"rate": "gamma(2, 2)"},
    ),
    "weibull": _study(
        "weibull",
        {"shape": 1.5, "scale": 2.5, "reliability(1)": np.exp(-(2.5**-1.5))},
        [10, 20, 50, 100],
        lambda rng, size: 2.5 * rng.weibull(1.5, size),
        {_MLE: _weibull},
        targets=["shape", "scale", "reliability(1)"],
    ),
    "gamma": _study(
        "gamma",
        {"shape": 2, "rate": 3},
        [15, 30, 80],
        lambda rng, size: rng.gamma(2, 1 / 3, size),
        {_MLE: _gamma},
    ),
    "lognormal": _study(
        "lognormal",
        {"mu": -0.5, "sigma": 0.8},
        [8, 20, 50],
        lambda rng, size: rng.lognormal(-0.5, 0.8, size),
        {_MLE: lambda x: _plain(mu=np.log(x).mean(1), sigma=np.log(x).std(1))},
    ),
    "records": _study(
        "inverse_weibull",
        {"rho": 0.5, "sigma": 1.5},
        [4, 6, 9],
        lambda rng, size: (rng.exponential(size=size).cumsum(1) / 0.5) ** (-1 / 1.5),
        _conjugate("rho", lambda x: x[:, -1] ** -1.5, _LOSSES[:3]),
        priors={"rho": "gamma(2, 2)"},
        known=["sigma"],
        sampling="lower_records",
    ),
    "qted": _study(
        "qted",
        {"theta": 1.5, "lambda": -0.5},
        [150],
        lambda rng, size: -np.log(1.5 - np.sqrt(0.25 + 2 * rng.random(size))) / 1.5,
        {_MLE: _qted},
    ),
    "lindley": _study(
        "weibull",
        {"shape": 1.5, "scale": 1.2},
        [15, 30, 60],
        lambda rng, size: 1.2 * rng.weibull(1.5, size),
        {("lindley", s): partial(weibull_lindley, s) for s in ("self", "linex(1)", "linex(-1)")},
        priors={"shape": "gamma(2, 3)", "scale": "gamma(2, 3)"},
    ),
}


def table(
    study: Study, seed: int, *, shared: bool = True, keep: bool = False, replicates: int = 1000
) -> Iterator[dict[str, Any]]:
    """Yield each cell of a study's table, with its `value` and its standard error `se`.

    Estimators have the same samples if `shared`. Invalid replicates are averaged if `keep`.
    """
    rng = np.random.default_rng([seed, shared, keep])
    for n in study.config["sample_sizes"]:
        x = study.draw(rng, (replicates, n))
        for (method, loss), estimator in study.estimators.items():
            x = x if shared else study.draw(rng, (replicates, n))
            for target, own in estimator(x).items():
                used = np.isfinite(own.value) & (keep | own.valid)
                error = own.value[used] - study.truths[target]
                measures = {"mean": own.value[used], "bias": error, "mse": error**2}
                measures |= {} if own.risk is None else {"posterior_risk": own.risk[used]}
                for measure, values in measures.items():
                    labels = {"n": n, "method": method, "loss": loss, "target": target}
                    se = values.std() / np.sqrt(1000 * used.mean())
                    yield labels | {"measure": measure, "value": values.mean(), "se": se}


# SciPy's distribution at the parameters, under the names that lifebayes gives them.
DISTRIBUTIONS: dict[str, tuple[tuple[str, ...], Callable[..., Any]]] = {
    "exponential": (("rate",), lambda rate: stats.expon(scale=1 / rate)),
    "weibull": (("shape", "scale"), lambda k, s: stats.weibull_min(k, scale=s)),
    "gamma": (("shape", "rate"), lambda k, rate: stats.gamma(k, scale=1 / rate)),
    "lognormal": (("mu", "sigma"), lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu))),
    "loglogistic": (("shape", "scale"), lambda k, s: stats.fisk(k, scale=s)),
}


def fit_row(name: str, x: Array, point: Array = None) -> dict[str, float]:
    """By Nelder and Mead's search to R's tolerance, unless the point is given."""
    names, distribution = DISTRIBUTIONS[name]
    n, k, ranks = len(x), len(names), np.arange(1, len(x) + 1)

    def cost(at: Array) -> float:
        return float(np.nan_to_num(-distribution(*at).logpdf(x).sum(), nan=np.inf))

    if point is None:
        options = {"xatol": np.inf, "fatol": 1e-8 * cost(np.ones(k))}
        point = optimize.minimize(cost, np.ones(k), method="Nelder-Mead", options=options).x
    steps, minus_2_loglik, u = (
        1e-3 * np.eye(k),
        2 * cost(point),
        distribution(*point).cdf(np.sort(x)),
    )
    hessian = [
        [
            cost(point + a + b) - cost(point + a - b) - cost(point - a + b) + cost(point - a - b)
            for a in steps
        ]
        for b in steps
    ]
    errors = np.sqrt(np.diag(np.linalg.inv(np.array(hessian) / 4e-6)))
    test = stats.kstest(x, distribution(*point).cdf)
    return {
        **dict(zip(names, point, strict=True)),
        **{f"se({own})": error for own, error in zip(names, errors, strict=True)},
        "-2loglik": minus_2_loglik,
        "aic": minus_2_loglik + 2 * k,
        "bic": minus_2_loglik + k * np.log(n),
        "ks": test.statistic,
        "p_value": test.pvalue,
        "ad": -n - np.mean((2 * ranks - 1) * (np.log(u) + np.log1p(-u[::-1]))),
        "cvm": stats.cramervonmises(x, distribution(*point).cdf).statistic,
    }


def fit_table(seed: int) -> tuple[Array, list[dict[str, Any]]]:
    """A sample, and its table of fits in long format."""
    rng = np.random.default_rng(seed)
    x = rng.gamma(rng.uniform(1, 4), rng.uniform(0.5, 3), rng.integers(20, 120))
    return x, [
        {"distribution": name, "quantity": quantity, "value": value, "se": 0}
        for name in DISTRIBUTIONS
        for quantity, value in fit_row(name, x).items()
    ]
