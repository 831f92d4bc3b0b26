"""The Weibull MLE on right-censored rows, beside SciPy, lifelines and SurPyval."""

import importlib.util
import sys
import time

import numpy as np
from timing import report, run


def fitter(name):
    """Imported here, so that only the fit is timed."""
    if name == "lifebayes":
        from lifebayes import fit

        return lambda t, failed: fit(t, "weibull", status=failed).fits[0].parameters["shape"]
    if name == "scipy":
        from scipy.stats import CensoredData, weibull_min

        return lambda t, failed: weibull_min.fit(CensoredData.right_censored(t, ~failed), floc=0)[0]
    if name == "lifelines":
        from lifelines import WeibullFitter

        return lambda t, failed: WeibullFitter().fit(t, failed).rho_
    from surpyval import Weibull

    return lambda t, failed: Weibull.fit(t, (~failed).astype(int)).beta


def measure(name, rows):
    rng, fit = np.random.default_rng(0), fitter(name)
    lives, limits = 1000 * rng.weibull(1.7, rows), rng.uniform(1, 2000, rows)
    began = time.process_time()
    shape = fit(np.minimum(lives, limits), lives <= limits)
    print(time.process_time() - began, shape)


def timed(name, rows):
    done = run(sys.executable, __file__, name, rows)
    return *map(float, done.output.split()[-2:]), done.megabytes


def main():
    ours = {rows: timed("lifebayes", rows) for rows in (250_000, 1_000_000, 4_000_000)}
    for rows, (seconds, _, megabytes) in ours.items():
        report(f"MLE on {rows:,} censored rows", f"{seconds:.2f} s, {megabytes:.0f} MB")
    seconds, shape, _ = ours[1_000_000]
    for name in ("scipy", "lifelines", "surpyval"):
        if importlib.util.find_spec(name) is None:
            report(f"  a million rows against {name}", "skipped: install the extra bench")
        else:
            theirs, other, _ = timed(name, 1_000_000)
            report(
                f"  a million rows against {name}",
                f"{theirs / seconds:.1f}x; the shapes differ by {abs(other / shape - 1):.0e}",
            )


if __name__ == "__main__":
    if sys.argv[1:]:  # Each fit runs in a process of its own, so that its memory can be measured.
        measure(sys.argv[1], int(sys.argv[2]))
    else:
        main()
