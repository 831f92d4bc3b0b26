"""Studies of larger families, and of bootstrap intervals, beside one Nelder-Mead search in R."""

import sys

import numpy as np
from studies import IRE, with_r
from timing import needs_r, report, simulate

from lifebayes.io.config import load_config
from lifebayes.simulation.replicates import draw

ROUNDS = 5  # in alternation. Each side counts at its best, since a shared machine is noisy.
WEIBULL = {"shape": 1.5, "scale": 1}
# By the name of its peer in peers.R: the study, and how many of its samples R fits.
STUDIES = {
    "exponentiated": (
        {
            "distribution": "exponentiated(weibull)",
            "parameters": WEIBULL | {"a": 2},
            "sample_sizes": [100],
            "methods": ["mle", "mps", "ade", "cvm"],
            "replicates": 4000,
        },
        150,
    ),
    "kumaraswamy": (
        {
            "distribution": "kumaraswamy(weibull)",
            "parameters": WEIBULL | {"a": 2, "b": 0.5},
            "sample_sizes": [100],
            "methods": ["mle"],
            "replicates": 1000,
        },
        150,
    ),
    "bootstrap": (
        {
            "distribution": "weibull",
            "parameters": WEIBULL,
            "sample_sizes": [50],
            "methods": ["mle"],
            "intervals": ["bootstrap"],
            "resamples": 199,
            "replicates": 3000,
        },
        20,
    ),
    "maxlik": (IRE, 4),
}


def main(peers):
    for peer in peers:
        config, count = STUDIES[peer]
        design = load_config(config).design
        samples = [x for cell in design.cells for x in draw(design, cell, range(count)).events.time]
        rounds = [
            (with_r(peer, samples, len(config["parameters"]))[0], simulate(config).cpu)
            for _ in range(ROUNDS)
        ]
        theirs, ours = np.min(rounds, axis=0) / (count, config["replicates"])
        report(
            f"{config['distribution']} against R ({peer})",
            f"{theirs / ours:.3g}x ({1e3 * ours:.3g} ms against {1e3 * theirs:.3g} ms)",
        )


if __name__ == "__main__" and needs_r("Hard studies against R"):
    main(sys.argv[1:] or STUDIES)
