"""Simulation studies whose criteria are hard to maximise, for the tests and the benchmarks."""

import math

import numpy as np

from lifebayes.estimators.criteria import build_objective
from lifebayes.expr import jit
from lifebayes.inference.batch import BatchFit
from lifebayes.io.config import load_config
from lifebayes.simulation.replicates import cell_search_cache, draw

WEIBULL = {"shape": 1.5, "scale": 1}
# The family, its true values, n, the method, and the number of samples.
STUDIES = [
    ("kumaraswamy(weibull)", WEIBULL | {"a": 2, "b": 0.5}, 100, "mle", 300),
    ("kumaraswamy(weibull)", WEIBULL | {"a": 0.7, "b": 2}, 30, "mle", 150),
    ("kumaraswamy(lomax)", {"shape": 2, "scale": 1, "a": 2, "b": 1.5}, 40, "mle", 100),
    ("exponentiated(weibull)", WEIBULL | {"a": 2}, 20, "mle", 300),
    ("exponentiated(weibull)", WEIBULL | {"a": 2}, 20, "mps", 150),
    ("exponentiated(weibull)", WEIBULL | {"a": 0.5}, 25, "cvm", 150),
    ("burr12", {"c": 2, "k": 3, "scale": 1}, 40, "mle", 300),
    ("marshall_olkin(weibull)", WEIBULL | {"tilt": 3}, 25, "mle", 200),
    ("alpha_power(weibull)", WEIBULL | {"alpha": 3}, 25, "ade", 150),
    ("transmuted(weibull)", WEIBULL | {"beta": 0.5}, 30, "mle", 200),
    ("transmuted(exponentiated(weibull))", WEIBULL | {"a": 2, "beta": -0.4}, 40, "mle", 100),
    ("kumaraswamy(weibull)", WEIBULL | {"a": 2, "b": 0.2}, 300, "mle", 100),
    ("alpha_power(weibull)", WEIBULL | {"alpha": 3}, 300, "mle", 150),
    ("transmuted(weibull)", WEIBULL | {"beta": 0.5}, 700, "mle", 100),
]


def samples(study, count, seed=1):
    """Return the study's model, its search cache, and its first `count` samples."""
    family, truth, n, method, _ = study
    config = {"distribution": family, "parameters": truth, "sample_sizes": [n], "seed": seed}
    design = load_config(config | {"methods": [method], "replicates": count}).design
    cell = design.cells[0]
    return cell.scenario.model, cell_search_cache(design, cell), draw(design, cell, range(count))


def optima(study, count, seed=1):
    """Return the optima of the first samples, and each sample's first time to identify it."""
    _, searches, sample = samples(study, count, seed)
    best = BatchFit(searches, sample).optimum(study[3])
    return {
        "first": sample.events.time[:, 0].tolist(),
        "found": best.converged.tolist(),
        "value": best.value.tolist(),
        "point": best.point.T.tolist(),
    }


TIE = 1e-6  # Two values of a criterion that differ by less count as equal.


def verdicts(study, old, new, seed=1):
    """Compare two sets of optima sample by sample, allowing for the old rounding error."""
    model, _, sample = samples(study, len(old["value"]), seed)
    with np.errstate(all="ignore"):
        objective = build_objective(study[3], model, sample)
        noise = 10 * objective.rounding(np.array(old["point"]).T, np.arange(sample.n_replicates))
    assert np.allclose(old["first"], new["first"], rtol=1e-12, atol=0), "the samples differ"
    for had, has, before, after, error in zip(
        old["found"], new["found"], old["value"], new["value"], noise, strict=True
    ):
        if had and has and after >= before - TIE:
            yield "same maximum" if after <= before + TIE else "higher maximum"
        elif not (had or has):
            yield "no maximum in either"
        elif had and error > TIE and after >= before - error:
            yield "old maximum was rounding noise"
        elif had:
            yield "divergence exceeds old maximum" if after > before + TIE else "LOST"
        else:
            yield (
                "new maximum"
                if after >= before - max(TIE, error)
                else "maximum below old divergence"
            )


def differences_from_fit(study, count, seed):
    """Yield the samples on which a study and a single fit differ."""
    model, _, sample = samples(study, count, seed)
    with jit.jit_if_worthwhile(math.inf):
        batch = optima(study, count, seed)
    for row, (found, value) in enumerate(zip(batch["found"], batch["value"], strict=True)):
        one = sample.take(np.array([row]))
        own = BatchFit.of(model, one).optimum(study[3])
        if own.converged[0] != found or (found and abs(own.value[0] - value) > TIE):
            yield row


def log1mexp(z):
    return np.where(z < 0.7, np.log(-np.expm1(-z)), np.log1p(-np.exp(-z)))


def kumaraswamy_weibull(x, shape, scale, a, b):
    """The log density, written independently of lifebayes."""
    log_z = shape * np.log(x / scale)  # z can underflow, and so can exp(-z)
    z = np.exp(log_z)
    log_g = np.where(log_z < -40, log_z, log1mexp(z))
    log_rest = np.where(z > 40 + np.log1p(a), np.log(a) - z, log1mexp(-a * log_g))
    return np.log(a * b * shape / x) + log_z - z + (a - 1) * log_g + (b - 1) * log_rest
