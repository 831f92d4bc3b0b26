"""The texts that introduce the paper, and the commands that correspond to its sections."""

from lifebayes.auditing.verdicts import REPRODUCED, judge
from lifebayes.papers.jabarali2024.kevlar import KEVLAR
from lifebayes.papers.jabarali2024.risks import FROM_ESTIMATES
from lifebayes.papers.jabarali2024.simulations import FITTED_START, FIXED_POINT
from lifebayes.papers.paper import Paper, PaperSummary, TableSummary, count_explained_by

CITATION = (
    "Jabarali, Aniyan and Gnanasegaran (2024). Lindley's approximation in Bayesian parameter "
    "estimation for the quadratic transmuted exponential model. Aligarh Journal of Statistics 44, "
    "127-142."
)
TITLES = {
    "2": "Mean MLEs, with their MSEs",
    "3": "Bayes estimates under SELF, with posterior risks",
    "4": "Bayes estimates under PLF, with posterior risks",
    "5": "Bayes estimates under LINEX with m = -1, with posterior risks",
    "6": "Bayes estimates under LINEX with m = 1, with posterior risks",
    "8": "Summary of the Kevlar data",
    "9": "Fits to the Kevlar data",
    "10": "Bayes estimates from the Kevlar data, with posterior risks",
    "text": "Mean time to failure",
}

_FIT = f"lifebayes fit data/jabarali2024/{KEVLAR}.csv --dist qted"
_LOSSES = "--loss self --loss plf --loss 'linex(-1)' --loss 'linex(1)'"
_SIMULATED = ("The MLE", "SELF", "PLF", "LINEX with m = -1", "LINEX with m = 1")

# Each entry has a place in the paper, what is computed there, and our command for it.
COMMANDS = (
    (
        "Section 1.1, eqs 1.1-1.6",
        "Density, CDF, reliability, hazard and mean time to failure",
        "lifebayes describe qted theta=0.5 lambda=-0.9",
    ),
    (
        "Sections 2.1 and 3.2, eqs 2.1-2.2 and 3.3-3.4, Table 1",
        "The exact posterior under the three losses",
        f"{_FIT} --method exact {_LOSSES}",
    ),
    ("Section 2.2, eq. 2.3", "Lindley's approximation in full", f"{_FIT} --method lindley"),
    ("Section 3.1, eqs 3.1-3.2", "The MLE", _FIT),
    (
        "Sections 3.3-3.5, eqs 3.5-3.12, Table 10",
        "Lindley's approximation without the cross terms, as the paper has it",
        f"{_FIT} --method mle --method lindley_diagonal {_LOSSES}",
    ),
    *(
        (f"Section 4, Table {k}", what, f"lifebayes simulate configs/jabarali2024/table{k}.yaml")
        for k, what in enumerate(_SIMULATED, 2)
    ),
    (
        "Section 5, Tables 7-9",
        "The summary of the Kevlar data, and three fits",
        f"{_FIT} --dist exponential --dist ged --resamples 0",
    ),
    (
        "Section 5, Figures 1-2",
        "Reliability, hazard and mean at the LINEX estimates",
        "lifebayes describe qted theta=0.7366 lambda=-0.784 --plot kevlar.png",
    ),
)


def summarize(paper: Paper) -> PaperSummary:
    bayes_cells = paper.sheet.where(table=(3, 4, 5, 6))
    following = count_explained_by(bayes_cells, FIXED_POINT.name, FROM_ESTIMATES.name)
    reproduced = sum(judge(cell).verdict in REPRODUCED for cell in bayes_cells)
    variance = paper.sheet.one(table=10, target="lambda", loss="self", stat="risk")
    mttf = paper.sheet.one(table="text")
    # The evidence rule decides whether the fitted start is shown, or is only suspected.
    if count_explained_by(paper.sheet.where(table=2), FITTED_START.name):
        start = "the true values at lambda = 1, and from (0.8 theta, 0.6) at lambda = 0.5"
        at_one_half = "they are mostly local maxima from a start that we picked from about 300"
    else:
        start = "the true values at lambda = 1"
        at_one_half = "we only suspect local maxima, from a start that we picked from about 300"
    bayes = TableSummary(
        "The estimates are Lindley's formula at Table 2's mean MLE instead of at each sample's "
        "own, but a cell is not counted as reproduced if we could not reproduce that mean, which "
        "is mostly at lambda = 0.5.",
        "We applied Lindley's formula without cross terms to 1,000 samples, always about the "
        "printed mean MLE of Table 2, and formed each risk from the printed estimates.",
    )
    return PaperSummary(
        [
            "The summary of the Kevlar data and the maximum likelihood fits to them reproduce.",
            "The simulated MLEs of Table 2 nearly all reproduce for a negative lambda, at "
            "lambda = 1 most are local instead of global maxima, and at lambda = 0.5 "
            f"{at_one_half}.",
            f"Tables 3 to 6 are not averages of Bayes estimators: {following} of their "
            f"{len(bayes_cells.cells)} cells follow from a simplified Lindley formula at the "
            f"printed means of Table 2, but only {reproduced} count as reproduced, because we "
            "could not reproduce all of those means.",
            "On the Kevlar data that formula gives lambda a posterior variance of "
            f"{variance.printed.value:.4f}, against the exact {variance.computed.value:.4f}.",
        ],
        {
            "2": TableSummary(
                "Nearly all cells with a negative lambda reproduce, most with lambda = 1 are "
                f"local maxima, and at lambda = 0.5 {at_one_half}.",
                f"We kept the local maximum that a search reaches from {start}, instead of the "
                "global maximum.",
            ),
            "3": bayes,
            "4": bayes,
            "5": bayes,
            "6": bayes,
            "8": TableSummary(
                "The summary reproduces, apart from rounding and another accepted definition of "
                "the skewness.",
                "We used the divisor n - 1 in the standard deviation of the skewness.",
            ),
            "9": TableSummary(
                "The fits reproduce, but the KS p-values take the estimated parameters as known.",
                "We took the parameters as known in the p-values, and formed the BIC from the "
                "rounded log-likelihood.",
            ),
            "10": TableSummary(
                "The MLEs reproduce, and the Bayes cells are Lindley's formula without its cross "
                "terms, although the two MLEs are correlated.",
                "We set the covariance of the MLEs to zero in Lindley's formula, and formed each "
                "risk from the printed estimates.",
            ),
            "text": TableSummary(
                f"The printed {mttf.printed.text} is the mean at Table 10's LINEX estimates, and "
                f"the exact posterior mean is {mttf.computed.value:.4f}.",
                "We took the mean of the distribution at the printed LINEX estimates for m = -1.",
            ),
        },
    )
