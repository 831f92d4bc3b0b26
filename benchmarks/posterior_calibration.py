"""Simulation-based calibration of exact, mcmc and importance on ordinary and hard posteriors.

python benchmarks/posterior_calibration.py [DATA SETS FOR EACH MODEL]

Each line gives the least p-value among the parameters, for the hypothesis that the true value is
uniform over the posterior's deciles. The models are those of tests/bayes/calibration_models.py.
"""

import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "bayes"))

from calibration_models import MODELS, calibrate


def main(count):
    for seed, (name, case) in enumerate(MODELS.items()):
        for method in ("exact", "mcmc", "importance"):
            start = time.process_time()
            p_values, missing = calibrate(case, method, count, seed)
            print(
                f"{name} by {method}: least p-value {min(p_values.values()):.3f}, "
                f"{missing} of {count} without a result, {time.process_time() - start:.1f} s",
                flush=True,
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 300)
