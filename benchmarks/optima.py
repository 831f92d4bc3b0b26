"""Does the search lose optima? python optima.py [FOLDER THAT HOLDS VERSION 1.0 [SEED]]

It is set beside that version's, beside `fit` on the same samples, and, where it finds no maximum,
beside SciPy on a separately written likelihood.
"""

import json
import math
import sys
from collections import Counter

import numpy as np
from hard_samples import STUDIES, optima, samples
from scipy.optimize import minimize
from timing import HERE, report, run

from lifebayes.estimators.criteria import CRITERIA
from lifebayes.expr import jit
from lifebayes.inference.batch import BatchFit, SearchCache

TIE = 1e-6


def verdicts(study, old, new, seed=1):
    """What became of each sample. An old value counts only beyond its own rounding error."""
    model, _, sample = samples(study, len(old["value"]), seed)
    with np.errstate(all="ignore"):
        objective = CRITERIA[study[3]](model, sample)
        noise = 10 * objective.rounding(np.array(old["point"]).T, np.arange(sample.n_replicates))
    assert np.allclose(old["first"], new["first"], rtol=1e-12, atol=0), "the samples differ"
    for had, has, before, after, error in zip(
        old["found"], new["found"], old["value"], new["value"], noise, strict=True
    ):
        if had and has and after >= before - TIE:
            yield "same peak" if after <= before + TIE else "higher peak"
        elif not (had or has):
            yield "no maximum in either"
        elif had and error > TIE and after >= before - error:
            yield "old peak was rounding noise"
        elif had:
            yield "slide passes old peak" if after > before + TIE else "LOST"
        else:
            yield "new peak" if after >= before - max(TIE, error) else "peak below old slide"


def beside_release(folder, seed):
    lines = run(
        "env", f"PYTHONPATH={folder}", sys.executable, HERE / "hard_samples.py", seed
    ).output
    counts = Counter()
    for study, line in zip(STUDIES, lines.splitlines(), strict=True):
        with jit.jit_if_work_exceeds(math.inf):
            new = optima(study, study[-1], seed)
        counts.update(verdicts(study, json.loads(line), new, seed))
    for verdict, count in counts.most_common():
        report(f"Beside version 1.0, of {counts.total()}: {verdict}", count)


def beside_fit(study, count, seed):
    """The samples on which a study and a single fit differ."""
    model, _, sample = samples(study, count, seed)
    with jit.jit_if_work_exceeds(math.inf):
        batch = optima(study, count, seed)
    for row, (found, value) in enumerate(zip(batch["found"], batch["value"], strict=True)):
        one = sample.take(np.array([row]))
        own = BatchFit(SearchCache(model, one), one).optimum(study[3])
        if own.converged[0] != found or (found and abs(own.value[0] - value) > TIE):
            yield row


def log1mexp(z):
    return np.where(z < 0.7, np.log(-np.expm1(-z)), np.log1p(-np.exp(-z)))


def kumaraswamy_weibull(x, shape, scale, a, b):
    log_z = shape * np.log(x / scale)  # z can underflow, and so can exp(-z)
    z = np.exp(log_z)
    log_g = np.where(log_z < -40, log_z, log1mexp(z))
    log_rest = np.where(z > 40 + np.log1p(a), np.log(a) - z, log1mexp(-a * log_g))
    return np.log(a * b * shape / x) + log_z - z + (a - 1) * log_g + (b - 1) * log_rest


def burr12(x, c, k, scale):
    z = (x / scale) ** c
    return np.log(c * k * z / x) - (k + 1) * np.log1p(z)


def beside_scipy(study, logpdf, count, seed):
    """Of the first samples without a maximum, those where SciPy passes the end of our slide."""
    ours, times = optima(study, 200, seed), samples(study, 200, seed)[2].events.time
    truth, rng = np.log(list(study[1].values())), np.random.default_rng(seed)
    for row in np.flatnonzero(~np.array(ours["found"]))[:count]:

        def cost(u, x=times[row]):
            return np.nan_to_num(-logpdf(x, *np.exp(u)).sum(), nan=1e10, posinf=1e10, neginf=1e10)

        starts = truth + rng.normal(size=(8, len(truth))) * np.linspace(0, 1.5, 8)[:, None]
        ends = [minimize(cost, u, method="Nelder-Mead", bounds=[(-9, 9)] * len(u)) for u in starts]
        yield -min(end.fun for end in ends) > ours["value"][row] + TIE


def main(folder=None, seed=1):
    np.seterr(all="ignore")
    if folder:
        beside_release(folder, int(seed))
    for study in (STUDIES[0], STUDIES[3], STUDIES[6], *STUDIES[11:]):
        differing = list(beside_fit(study, 100, int(seed)))
        report(
            f"{study[0]}, n = {study[2]}: simulate and fit differ on", f"{len(differing)} of 100"
        )
    for study, logpdf in ((STUDIES[0], kumaraswamy_weibull), (STUDIES[6], burr12)):
        passed = list(beside_scipy(study, logpdf, 30, int(seed)))
        report(
            f"{study[0]} without a maximum: SciPy does better in", f"{sum(passed)} of {len(passed)}"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
