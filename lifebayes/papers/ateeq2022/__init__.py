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
    simulated = paper.sheet.where(table=(1, 2), method=("mle", "lindley"))
    from_data = {cell: one for cell, one in mle_and_lindley.items() if cell["table"] == "4"}
    check_explanations(mle_and_lindley, paper.sheet.groups("table"))
    checks.record_mismatches(mle_and_lindley)
    checks.record_suspected(from_data)
    checks.check_order(paper.sheet)
    feeder_analysis.reproduce(paper)
    figures.draw(paper)

    findings = simulations.MISSING_EXP.name, simulations.EXCHANGED_VARIANCES.name
    paper.facts |= {
        "simulated_cells": len(simulated.cells),
        "simulated_cells_agreeing": count_explained_by(simulated, *findings),
        "simulated_cells_uncheckable": counts(map(judge, simulated))["uncheckable"],
        "feeder_cells": len(from_data),
        "feeder_cells_agreeing": sum(one.admits(cell.printed) for cell, one in from_data.items()),
    }
