"""Check whether the search misses optima.

    python optima.py [OUTPUT OF hard_samples.py [SEED]]

The optima of a study are compared with that earlier output, and with those of `fit` on the same
samples. Where no maximum is found, SciPy is tried on an independently written likelihood.
"""

import json
import math
import sys
from collections import Counter
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from timing import report

from lifebayes.expr import jit

sys.path.append(str(Path(__file__).parent.parent / "tests" / "optimize"))
from multimodal_studies import (
    STUDIES,
    TIE,
    differences_from_fit,
    kumaraswamy_weibull,
    optima,
    samples,
    verdicts,
)


def compare_with_earlier(file, seed):
    lines = Path(file).read_text()
    counts = Counter()
    for study, line in zip(STUDIES, lines.splitlines(), strict=True):
        with jit.jit_if_worthwhile(math.inf):
            new = optima(study, study[-1], seed)
        counts.update(verdicts(study, json.loads(line), new, seed))
    for verdict, count in counts.most_common():
        report(f"Compared with the earlier optima, of {counts.total()}: {verdict}", count)


def burr12(x, c, k, scale):
    z = (x / scale) ** c
    return np.log(c * k * z / x) - (k + 1) * np.log1p(z)


def compare_with_scipy(study, logpdf, count, seed):
    """For the first samples without a maximum, yield whether SciPy reaches a higher value."""
    ours, times = optima(study, 200, seed), samples(study, 200, seed)[2].events.time
    truth, rng = np.log(list(study[1].values())), np.random.default_rng(seed)
    for row in np.flatnonzero(~np.array(ours["found"]))[:count]:

        def cost(u, x=times[row]):
            return np.nan_to_num(-logpdf(x, *np.exp(u)).sum(), nan=1e10, posinf=1e10, neginf=1e10)

        starts = truth + rng.normal(size=(8, len(truth))) * np.linspace(0, 1.5, 8)[:, None]
        runs = [minimize(cost, u, method="Nelder-Mead", bounds=[(-9, 9)] * len(u)) for u in starts]
        yield -min(run.fun for run in runs) > ours["value"][row] + TIE


def main(file=None, seed=1):
    np.seterr(all="ignore")
    if file:
        compare_with_earlier(file, int(seed))
    for study in (STUDIES[0], STUDIES[3], STUDIES[6], *STUDIES[11:]):
        differing = list(differences_from_fit(study, 100, int(seed)))
        report(
            f"{study[0]}, n = {study[2]}: simulate and fit differ on", f"{len(differing)} of 100"
        )
    for study, logpdf in ((STUDIES[0], kumaraswamy_weibull), (STUDIES[6], burr12)):
        passed = list(compare_with_scipy(study, logpdf, 30, int(seed)))
        report(
            f"{study[0]} without a maximum: SciPy does better in", f"{sum(passed)} of {len(passed)}"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
