"""Malik and Ahmad (2019): the transmuted alpha power inverse Rayleigh (TAPIR) distribution.

With u = exp(-lambda/x^2) and F = (alpha^u - 1)/(alpha - 1), its CDF is (1 + beta) F - beta F^2.
"""

from lifebayes.papers.malik2019 import data_sets, simulations, supplements
from lifebayes.papers.procedure import Paper


def reproduce(paper: Paper) -> None:
    simulations.reproduce(paper)
    data_sets.reproduce(paper)
    supplements.add_tables(paper)
