"""How often the reader warns of run-outs and detection limits, when it should and when not.

Each sample is a plain list of Weibull times. It is rounded to some significant digits or to a whole
number, since rounding is what produces ties in sound data.
"""

from itertools import product

import numpy as np

from lifebayes.io.data import ReadOptions, from_columns

SAMPLES = 60  # for each combination of size, shape and rounding
SIZES, SHAPES = (10, 30, 100), (0.8, 1.5, 4)
ROUNDINGS = {
    "3 digits": lambda times: np.array([float(f"{time:.3g}") for time in 1000 * times]),
    "2 digits": lambda times: np.array([float(f"{time:.2g}") for time in 1000 * times]),
    "whole, scale 20": lambda times: np.ceil(20 * times),
}


def warns(times, word):
    return any(word in text for text in from_columns({"time": times}, ReadOptions()).warnings)


def main():
    rng = np.random.default_rng(1)
    print("rounding         needless  run-outs found  detection limit found  (30% at the limit)")
    for name, rounded in ROUNDINGS.items():
        outcomes = []
        for n, shape, _ in product(SIZES, SHAPES, range(SAMPLES)):
            times = rounded(rng.weibull(shape, n))
            low, high = np.sort(times)[[round(0.3 * n) - 1, round(0.7 * n)]]
            outcomes.append(
                (
                    warns(times, ""),
                    warns(np.minimum(times, high), "run-outs"),
                    warns(np.maximum(times, low), "detection limit"),
                )
            )
        needless, run_outs, limits = np.mean(outcomes, axis=0)
        print(f"{name:16} {needless:8.1%} {run_outs:15.1%} {limits:22.1%}")


if __name__ == "__main__":
    main()
