"""Ateeq, Altaf and Aslam (2022): the inverse Rayleigh-exponential (IRE) and electric feeders.

The IRE has the CDF exp(-theta / (exp(lambda x) - 1)^2). The paper compares the MLE with Bayes
estimates under five losses, by Lindley's and by Tierney and Kadane's approximations.
"""

from lifebayes.auditing.evidence import check_explanations
from lifebayes.papers.ateeq2022 import checks, feeder_analysis, feeders, figures, simulations
from lifebayes.papers.ateeq2022.summary import CITATION, COMMANDS, TITLES, summarize
from lifebayes.papers.paper import Paper

__all__ = ["CITATION", "COMMANDS", "TITLES", "reproduce", "summarize"]


def reproduce(paper: Paper) -> None:
    # Tables 1, 2 and 4 have one and the same procedure for their MLE and Lindley cells, so the
    # evidence for it is tested on all of them together.
    mle_and_lindley = simulations.reproduce(paper) | feeders.reproduce(paper)
    check_explanations(mle_and_lindley, paper.sheet.groups("table"))
    checks.record_mismatches(mle_and_lindley)
    checks.check_order(paper.sheet)
    feeder_analysis.reproduce(paper)
    figures.draw(paper)
