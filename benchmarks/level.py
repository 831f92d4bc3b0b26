"""How often the KS test rejects a true Weibull model at the 5% level, at n = 50."""

import numpy as np
from joblib import Parallel, delayed
from timing import report

import lifebayes

SAMPLES = 2000


def p_values(seed, censored):
    """Return the bootstrap and the naive KS p-value of one sample from the true model."""
    rng = np.random.default_rng(seed)
    lives, limits = rng.weibull(1.5, 50), rng.uniform(0.3, 2.5, 50) if censored else np.inf
    result = lifebayes.fit(
        np.minimum(lives, limits), "weibull", status=lives <= limits, resamples=99, seed=seed
    )
    return result.fits[0].gof["ks"].p_value, result.fits[0].gof["ks"].p_naive


def main():
    error = 100 * (0.05 * 0.95 / SAMPLES) ** 0.5
    for censored, words in enumerate(("complete", "censored")):
        found = np.array(
            Parallel(-1)(delayed(p_values)(k, censored) for k in range(SAMPLES)), float
        )
        ours, naive = 100 * (found <= 0.05).mean(0)
        report(
            f"True models rejected at 5%, of {SAMPLES:,} {words} samples",
            f"{ours:.1f}% (standard error {error:.1f})"
            + ("" if censored else f"; by p_naive {naive:.1f}%"),
        )


if __name__ == "__main__":
    main()
