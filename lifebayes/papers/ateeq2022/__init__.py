"""Ateeq, Altaf and Aslam (2022): the inverse Rayleigh-exponential (IRE) and electric feeders.

The IRE has the CDF exp(-theta / (exp(lambda x) - 1)^2). The paper compares the MLE with Bayes
estimates under five losses, by Lindley's and by Tierney and Kadane's approximations.
"""

from lifebayes.auditing.evidence import check_explanations
from lifebayes.auditing.verdicts import counts, judge
from lifebayes.papers.ateeq2022 import checks, feeder_analysis, feeders, figures, simulations
from lifebayes.papers.procedure import Paper, count_explained_by


def reproduce(paper: Paper) -> None:
    # Tables 1, 2 and 4 have one and the same procedure for their MLE and Lindley cells, so the
    # evidence for it is tested on all of them together.
    mle_and_lindley = simulations.reproduce(paper) | feeders.reproduce(paper)
    check_explanations(mle_and_lindley, paper.sheet.groups("table"))
    checks.record_mismatches(mle_and_lindley)
    checks.check_order(paper.sheet)
    feeder_analysis.reproduce(paper)
    figures.draw(paper)

    simulated = paper.sheet.where(table=(1, 2), method=("mle", "lindley"))
    findings = simulations.MISSING_EXP.name, simulations.EXCHANGED_VARIANCES.name
    paper.facts |= {
        "simulated_cells": len(simulated.cells),
        "simulated_cells_agreeing": count_explained_by(simulated, *findings),
        "simulated_cells_uncheckable": counts(map(judge, simulated))["uncheckable"],
    }
