"""Malik and Ahmad (2019): the transmuted alpha power inverse Rayleigh (TAPIR) distribution.

With u = exp(-lambda/x^2) and F = (alpha^u - 1)/(alpha - 1), its CDF is (1 + beta) F - beta F^2.
"""

from lifebayes.papers.malik2019 import data_sets, simulations, supplements
from lifebayes.papers.malik2019.summary import CITATION, COMMANDS, TITLES, summarize
from lifebayes.papers.paper import Paper

__all__ = ["CITATION", "COMMANDS", "TITLES", "reproduce", "summarize"]


def reproduce(paper: Paper) -> None:
    simulations.reproduce(paper)
    data_sets.reproduce(paper)
    supplements.add_tables(paper)
    paper.conventions.append(
        'The paper\'s "RD" is the inverse Rayleigh, and "TRD" is its transmuted form. Table 2 fits '
        "the glass fibres and Table 3 the guinea pigs, the reverse of what the text says. We "
        "inferred both facts from the printed likelihoods."
    )
