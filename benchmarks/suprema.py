"""Check suprema and bounded optima against closed forms and SciPy, on fresh samples.

python suprema.py [SAMPLES FOR EACH CASE [FIRST SEED]]
"""

import sys
from pathlib import Path

import numpy as np
from timing import report

sys.path.append(str(Path(__file__).parent.parent / "tests" / "inference"))
from independent_optima import BOUNDED, DIVERGING, is_bounded_optimum, supremum_error


def main(count=20, first_seed=1000):
    seeds, errors, named = range(first_seed, first_seed + count), [], 0
    for number, case in enumerate(DIVERGING):
        for seed in seeds:
            if found := supremum_error(*case, seed):
                errors.append(found[1])
                named += found[0].limit is not None
                if not abs(found[1]) < 1e-3:
                    report(f"Case {number}, seed {seed}: error of the supremum", f"{found[1]:.4f}")
    report("Fits without a maximum", len(errors))
    report("... with a named limit", named)
    for tolerance in (1e-3, 0.05):
        report(
            f"... with the supremum right to {tolerance}", int((np.abs(errors) < tolerance).sum())
        )
    report("... without a supremum", int(np.isnan(errors).sum()))
    passed = [is_bounded_optimum(case, seed) for case in BOUNDED for seed in seeds]
    report("Bounded optima that L-BFGS-B confirms", f"{sum(passed)} of {len(passed)}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
