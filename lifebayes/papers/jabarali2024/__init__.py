"""Jabarali et al. (2024): Lindley's approximation for the quadratic transmuted exponential.

That distribution (QTED) has the reliability e (1 - lambda + lambda e), with e = exp(-theta x).
"""

from lifebayes.papers.jabarali2024 import kevlar, simulations, supplements
from lifebayes.papers.procedure import Paper


def reproduce(paper: Paper) -> None:
    simulations.reproduce(paper)
    kevlar.reproduce(paper)
    supplements.add_tables(paper)
