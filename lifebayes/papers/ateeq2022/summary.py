"""The texts that introduce the paper, and the commands that correspond to its sections."""

from lifebayes.auditing.verdicts import counts, judge
from lifebayes.papers.ateeq2022.simulations import EXCHANGED_VARIANCES, MISSING_EXP
from lifebayes.papers.paper import Paper, PaperSummary, TableSummary, count_explained_by

CITATION = (
    "Ateeq, Altaf and Aslam (2022). Modeling and Bayesian analysis of time between the breakdown "
    "of electric feeders."
)
TITLES = {
    "1": r"Estimates of $\theta$, with their risks",
    "2": r"Estimates of $\lambda$, with their risks",
    "3": "Summary of the feeder data (our values are from the inferred data)",
    "4": "Estimates from the feeder data, with their risks (our values are from the inferred data)",
    "5": "Mean and standard deviation of the inferred data, and at the estimates of Table 4",
}

_SIMULATE = "lifebayes simulate configs/ateeq2022"
_PRIOR = "--prior 'theta=exponential(5.5)' --prior 'lambda=inverse_rayleigh(2.08)'"
_FIT = "lifebayes fit data/ateeq2022/simulated_n50.csv --dist ire"
_FIT_INFERRED = "lifebayes fit data/ateeq2022/feeders_inferred.csv --dist ire"

# Each entry has a place in the paper, what is computed there, and our command for it.
COMMANDS = (
    (
        "Section 2, eqs 1-4, Figures 1-2",
        "Density, CDF, reliability, hazard and cumulative hazard",
        "lifebayes describe ire theta=1.5 lambda=4.5 --plot ire.png",
    ),
    ("Section 3, eqs 5-9", "The MLE and its intervals", f"{_FIT} --interval wald_plain"),
    ("Section 4, eqs 10-13", "The exact posterior", f"{_FIT} {_PRIOR} --method exact"),
    (
        "Section 4.1, eqs 14-21",
        "Lindley's approximation under five losses, beside the exact values. It is invalid for "
        "this sample",
        f"{_FIT} {_PRIOR} --method lindley --method exact --loss self --loss wlf --loss qlf "
        "--loss plf --loss miilf",
    ),
    (
        "Section 4.2, eqs 22-23",
        "Tierney and Kadane's approximation",
        f"{_FIT} {_PRIOR} --method tk",
    ),
    ("Section 5, Table 1", "Estimates of theta", f"{_SIMULATE}/table1.yaml"),
    ("Section 5, Table 2", "Estimates of lambda", f"{_SIMULATE}/table2.yaml"),
    (
        "Section 6, Tables 3-5, Figure 3",
        "The exact posterior on the feeder data that we inferred from Tables 3 and 4",
        f"{_FIT_INFERRED} {_PRIOR} --method exact --target mean --plot feeders.png",
    ),
    (
        "Section 6, Figure 4",
        "The IRE and its competitors on the inferred data",
        f"{_FIT_INFERRED} --dist exponential --dist rayleigh --dist inverse_rayleigh --dist eir "
        "--dist apeir --resamples 0 --plot competitors.png",
    ),
)


def summarize(paper: Paper) -> PaperSummary:
    simulated = paper.sheet.where(table=(1, 2), method=("mle", "lindley"))
    agreeing = count_explained_by(simulated, MISSING_EXP.name, EXCHANGED_VARIANCES.name)
    uncheckable = counts(map(judge, simulated))["uncheckable"]
    mean = paper.sheet.one(table=5, method="mle", stat="mean")
    simulation = TableSummary(
        "The MLE and Lindley columns come from a likelihood that lacks an exponential, at other "
        "parameters than those stated, and the cause of the Tierney-Kadane columns is only "
        "suspected.",
        "We drew 1,000 samples of each size at theta = 0.6 and lambda = 1, maximised the "
        "likelihood without the exponential in its last term, and applied Lindley's formula with "
        "the two variances exchanged. The MLE's risk in this grid is the inverse observed "
        "information.",
    )
    return PaperSummary(
        [
            "None of the paper's tables of estimates for the inverse Rayleigh-exponential "
            "distribution (IRE) is reproduced by the methods that it states, and the few single "
            "cells that agree with those methods do so by coincidence.",
            "A likelihood that lacks an exponential, samples from (theta, lambda) = (0.6, 1) "
            "instead of (1.5, 4.5), and a Lindley formula with two variances exchanged agree with "
            f"{agreeing} of the "
            f"{len(simulated.cells)} MLE and Lindley cells of Tables 1 and 2, although "
            f"{uncheckable} of those have too few digits or too much Monte Carlo error to count as "
            "reproduced.",
            "The feeder data are unpublished, so we inferred them from Tables 3 and 4, and "
            "similar errors then give most of the other cells of Table 4.",
            "On the inferred data the correct likelihood has no maximum, and the proposed "
            "distribution fits no better than the simpler inverse Rayleigh.",
        ],
        {
            "1": simulation,
            "2": simulation,
            "3": TableSummary(
                "The data are unpublished and we inferred them from these cells, so their "
                "agreement is not evidence."
            ),
            "4": TableSummary(
                "On the inferred data most Bayes cells follow from a likelihood that lacks an "
                "exponential, and three MLE cells were used to infer those data.",
                "We applied the faulty likelihood and the paper's altered Lindley and "
                "Tierney-Kadane formulas to the inferred data, the latter with a = 1.5 and b = 3.",
            ),
            "5": TableSummary(
                "The moments contradict Table 4: its printed MLE implies a mean of "
                f"{mean.computed.value:.2f} days, against the printed {mean.printed.text}."
            ),
        },
    )
