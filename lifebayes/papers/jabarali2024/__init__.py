"""Jabarali et al. (2024): Lindley's approximation for the quadratic transmuted exponential.

That distribution (QTED) has the reliability e (1 - lambda + lambda e), with e = exp(-theta x).
"""

from lifebayes.papers.jabarali2024 import kevlar, simulations, supplements
from lifebayes.papers.jabarali2024.summary import CITATION, COMMANDS, TITLES, summarize
from lifebayes.papers.paper import Paper

__all__ = ["CITATION", "COMMANDS", "TITLES", "reproduce", "summarize"]


def reproduce(paper: Paper) -> None:
    simulations.reproduce(paper)
    kevlar.reproduce(paper)
    supplements.add_tables(paper)
    paper.conventions.append(
        "Our correct Bayes values come from the exact posterior under the flat prior, and our "
        "correct MLE is the global maximum of the likelihood."
    )
