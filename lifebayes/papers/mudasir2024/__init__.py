"""Mudasir et al. (2024): classical and Bayesian estimation of the power Rayleigh distribution.

That distribution (PRD) has the CDF 1 - exp(-y^(2 alpha) / (2 theta^2)), so it is a Weibull.
"""

from lifebayes.papers.mudasir2024 import data_sets, simulations
from lifebayes.papers.procedure import Paper


def reproduce(paper: Paper) -> None:
    simulations.reproduce(paper)
    data_sets.reproduce(paper)
