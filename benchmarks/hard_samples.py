"""The optimum of each sample of some hard studies, as JSON. Version 1.0 can run this file too."""

import json
import sys

from lifebayes.inference.batch import BatchFit
from lifebayes.io.config import load_config
from lifebayes.simulation.replicates import _estimator, draw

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
    """The model, the cell's estimator, and its first samples."""
    family, truth, n, method, _ = study
    config = {"distribution": family, "parameters": truth, "sample_sizes": [n], "seed": seed}
    design = load_config(config | {"methods": [method], "replicates": count}).design
    cell = design.cells[0]
    return cell.scenario.model, _estimator(design, cell), draw(design, cell, range(count))


def optima(study, count, seed=1):
    _, estimator, sample = samples(study, count, seed)
    best = BatchFit(estimator, sample).optimum(study[3])
    return {
        "first": sample.events.time[:, 0].tolist(),
        "found": best.converged.tolist(),
        "value": best.value.tolist(),
        "point": best.point.T.tolist(),
    }


if __name__ == "__main__":
    for study in STUDIES:
        print(json.dumps(optima(study, study[-1], *map(int, sys.argv[1:]))), flush=True)
