"""Measure the coverage of the 95% prediction intervals of `forecast(t)`.

Run as `python benchmarks/forecast_coverage.py [FLEETS] [INTERVAL]`. The fleets are simulated with
SciPy. Units enter service evenly over 1,000 days, and the forecast is for the next 365. Each
fleet's interval is compared with many futures of that fleet, which reduces the Monte Carlo error.
"""

import sys
from collections import defaultdict

import numpy as np
from scipy import stats

import lifebayes

HORIZON, LONGEST_SERVICE, N_FUTURES = 365, 1000, 200

# For each design: the number of units, the fitted family, and the distribution of each mode.
DESIGNS = {
    "Weibull, 1,200 units": (1200, "weibull", [stats.weibull_min(1.5, scale=3000)]),
    "Weibull, 400 units": (400, "weibull", [stats.weibull_min(2.5, scale=2000)]),
    "Weibull, 300 units": (300, "weibull", [stats.weibull_min(1.5, scale=5000)]),
    "Weibull, 60 units": (60, "weibull", [stats.weibull_min(3, scale=700)]),
    "Lognormal, 1,000 units": (1000, "lognormal", [stats.lognorm(1.5, scale=7000)]),
    "Two Weibull modes, 1,000 units": (
        1000,
        "weibull",
        [stats.weibull_min(0.9, scale=20_000), stats.weibull_min(2.3, scale=2400)],
    ),
}


def one_fleet(rng, n_units, family, modes, interval):
    """Yield (mode, failures so far, share of futures below the interval, share above it)."""
    age = rng.uniform(0, LONGEST_SERVICE, n_units)
    lives = np.array([mode.rvs(n_units, random_state=rng) for mode in modes])
    failed = lives.min(0) <= age
    data = {"time": np.minimum(lives.min(0), age), "status": failed.astype(int)}
    options = {"resamples": 0 if interval == "wald" else 199, "interval": interval}
    if len(modes) > 1:
        data["mode"] = np.where(failed, np.array(["A", "B"])[lives.argmin(0)], "")
        options["modes"] = "mode"
    targets = [f"forecast({HORIZON})", "shape" if family == "weibull" else "sigma"]
    (fit,) = lifebayes.fit(data, family, target=targets, **options).fits

    running = age[~failed]
    uniforms = rng.random((len(modes), N_FUTURES, len(running)))
    futures = np.array([m.isf(u * m.sf(running)) for m, u in zip(modes, uniforms, strict=True)])
    fails = futures.min(0) <= running + HORIZON
    for estimate in fit.estimates:
        if not estimate.target.startswith("forecast"):
            continue
        mode, counted, so_far = (estimate.at or {}).get("mode", ""), fails, failed
        if mode:
            counted = fails & (futures.argmin(0) == "AB".index(mode))
            so_far = data["mode"] == mode
        if estimate.lower is None:
            yield mode, so_far.sum(), np.nan, np.nan
        else:
            counts = counted.sum(1)
            below, above = counts < estimate.lower, counts > estimate.upper
            yield mode, so_far.sum(), below.mean(), above.mean()


def main(n_fleets: int, interval: str) -> None:
    print("| Fleet | Failures so far | Coverage (MCSE) | Below | Above | No interval |")
    print("|---|--:|--:|--:|--:|--:|")
    for seed, (name, design) in enumerate(DESIGNS.items()):
        rng, by_mode = np.random.default_rng(seed), defaultdict(list)
        for _ in range(n_fleets):
            for mode, *outcome in one_fleet(rng, *design, interval):
                by_mode[mode].append(outcome)
        for mode, outcomes in by_mode.items():
            failures, below, above = np.array(outcomes).T
            covered = (1 - below - above)[~np.isnan(below)]
            print(
                f"| {name}{mode and ', mode ' + mode} | {failures.mean():.0f} "
                f"| {100 * covered.mean():.1f} ({100 * stats.sem(covered):.1f}) "
                f"| {100 * np.nanmean(below):.1f} | {100 * np.nanmean(above):.1f} "
                f"| {np.isnan(below).sum()} |",
                flush=True,
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 300, sys.argv[2] if sys.argv[2:] else "wald")
