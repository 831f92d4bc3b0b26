"""Studies beside R and SciPy: CPU time per replicate on one core, with our start-up included."""

import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from timing import HERE, needs_r, report, run, simulate

from lifebayes.io.config import load_config
from lifebayes.simulation.replicates import draw, run_block

POWER_RAYLEIGH = {
    "distribution": "power_rayleigh",
    "parameters": {"alpha": 1.25, "theta": 0.25},
    "sample_sizes": [25, 50, 75, 100, 150],
    "methods": ["mle", "mps", "ade", "cvm"],
    "replicates": 10_000,
}
IRE = {
    "distribution": "ire",
    "parameters": {"theta": 1.5, "lambda": 4.5},
    "sample_sizes": [50, 100, 200, 300, 500, 700, 1000, 1500],
    "methods": ["mle", "lindley", "tk"],
    "priors": {"theta": "exponential(5.5)", "lambda": "inverse_rayleigh(2.08)"},
    "losses": ["self", "wlf", "qlf", "plf", "miilf"],
    "replicates": 1000,
}
IRE_FORMULA = {
    "parameters": {"theta": "positive", "lambda": "positive"},
    "cdf": "exp(-theta/(exp(lambda*x) - 1)^2)",
}


def power_rayleigh_cost(p, x, method):
    h, odd = x ** (2 * p[0]) / (2 * p[1] ** 2), 2 * np.arange(len(x)) + 1
    if method == "mle":
        return -np.sum(np.log(2 * p[0] * h / x) - h)
    cdf = -np.expm1(-h)
    if method == "mps":
        return -np.log(np.diff(cdf, prepend=0, append=1)).sum()
    if method == "ade":
        return -np.mean(odd * (np.log(cdf) - h[::-1]))
    return np.sum((cdf - odd / (2 * len(x))) ** 2)


def ire_cost(p, x, method):
    w = 1 / np.expm1(p[1] * x)
    return -np.sum(np.log(2 * p[0] * p[1] * w * w * (1 + w)) - p[0] * w * w)


def ours(config, count):
    """The study's first samples of each size, and our estimates (samples, methods, parameters)."""
    design, samples, estimates = load_config(config).design, [], []
    shape = len(config["parameters"]), -1, count
    for cell in design.cells:
        samples += list(draw(design, cell, range(count)).events.time)
        estimates.append(run_block(design, cell, range(count)).estimate.reshape(shape).T)
    return samples, np.concatenate(estimates)


def with_r(peer, samples, parameters=2):
    """Fit the samples with a peer in peers.R. Returns its CPU seconds and its estimates."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "samples.csv")
        path.write_text("".join(",".join(map(repr, x.tolist())) + "\n" for x in samples))
        seconds, *lines = run("Rscript", HERE / "peers.R", peer, path).output.splitlines()
    return float(seconds), np.array([line.split() for line in lines], float).reshape(
        len(samples), -1, parameters
    )


def with_scipy(_, samples):
    began, methods = time.process_time(), POWER_RAYLEIGH["methods"]
    options = {"method": "Nelder-Mead", "options": {"xatol": 1e-6, "fatol": 1e-10}}
    found = [
        [minimize(power_rayleigh_cost, [1.25, 0.25], (x, m), **options).x for m in methods]
        for x in samples
    ]
    return time.process_time() - began, np.array(found)


def compare(title, config, cost, seconds, count, peer, fitter):
    """Report the speed ratio to a peer, and check that our optimum is at least as good."""
    samples, own = ours(config, count)
    peer_seconds, theirs = fitter(peer, samples)
    own, methods = own[:, : theirs.shape[1]], config["methods"][: theirs.shape[1]]
    worse = sum(
        not cost(a, x, method) <= cost(b, x, method) + 1e-9
        for x, mine, other in zip(samples, own, theirs, strict=True)
        for method, a, b in zip(methods, mine, other, strict=True)
    )
    each = seconds / config["replicates"], peer_seconds / count
    report(
        title, f"{each[1] / each[0]:.0f}x ({1e3 * each[0]:.3g} ms against {1e3 * each[1]:.3g} ms)"
    )
    gap = np.abs(theirs / own - 1)
    report(
        "  our optimum is worse in; estimates differ by",
        f"{worse} of {own[..., 0].size}; median {np.median(gap):.0e}, at most {gap.max():.0e}",
    )


def main():
    np.seterr(all="ignore")
    rayleigh = POWER_RAYLEIGH, power_rayleigh_cost, simulate(POWER_RAYLEIGH, times=3).cpu
    ire = simulate(IRE, times=3).cpu
    compare(
        "Power Rayleigh study against a scipy.optimize loop", *rayleigh, 40, "scipy", with_scipy
    )
    if needs_r("Studies against R"):
        compare("Power Rayleigh study against fitdistrplus", *rayleigh, 60, "fitdistrplus", with_r)
        compare("Power Rayleigh study against an optim loop", *rayleigh, 300, "optim", with_r)
        compare("ateeq2022's design against maxLik", IRE, ire_cost, ire, 10, "maxlik", with_r)
    formula = simulate(IRE | {"distribution": IRE_FORMULA}, times=3).cpu
    report(
        "That design from a user's formula, over the built-in",
        f"{formula / ire:.2f} times the time",
    )
    exact, tk = (simulate(IRE | {"methods": [method]}, times=2).cpu for method in ("exact", "tk"))
    report(
        "That design by exact, over tk",
        f"{exact / tk:.2f} times ({exact:.1f} s against {tk:.1f} s)",
    )


if __name__ == "__main__":
    main()
