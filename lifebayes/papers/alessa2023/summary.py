"""The texts that introduce the paper, and the commands that correspond to its sections."""

from lifebayes.auditing.verdicts import counts, judge
from lifebayes.errors import pluralize
from lifebayes.papers.alessa2023.bootstrap import RECORDS
from lifebayes.papers.paper import Paper, PaperSummary, TableSummary

CITATION = (
    "AL-Essa, Al-Duais, Aydi, AL-Rezami and ALdosari (2023). Statistical inference based on lower "
    "record values for the inverse Weibull distribution under the modified loss function. "
    "Alexandria Engineering Journal."
)
TITLES = {
    "1": r"MSE of $\rho$",
    "2": "MSE of the reliability at t = 4",
    "3": "The elicited prior and the posterior weights",
    "4": "Estimates from the records of the insulating fluid, with their errors",
    "5": "Percentile bootstrap intervals",
    "text": "The MLE from the complete sample",
}

_FIT = f"lifebayes fit data/alessa2023/{RECORDS}.csv --dist iw --records lower"
_LOSSES = "--loss self --loss 'linex(2)' --loss 'wlinex(2, 5)' --target 'reliability(0.4)'"

# Each entry has a place in the paper, what is computed there, and our command for it.
COMMANDS = (
    (
        "Section 1, eqs 1-3",
        "Density, CDF and reliability",
        "lifebayes describe iw rho=0.5 sigma=1.5",
    ),
    (
        "Eq. 5",
        "The distribution of the k-th lower record, with shape = k, rate = rho and power = sigma",
        "lifebayes describe 'power(inverse(gamma))' shape=3 rate=0.5 power=1.5",
    ),
    ("Section 2, eqs 6-12", "The MLE from records", f"{_FIT} --target 'reliability(0.4)'"),
    (
        "Sections 3-4.1, eqs 13-27",
        "Bayes estimates with sigma known, under the three losses",
        f"{_FIT} --fix sigma=0.6 --method exact --prior 'rho=gamma(1, 2)' {_LOSSES}",
    ),
    (
        "Section 4.2, eqs 28-42, Tables 3-4",
        "A discrete prior on sigma, elicited from two reliabilities",
        f"{_FIT} --method exact --prior 'rho,sigma=discrete_gamma(values=[0.57, 0.64, 0.71, 0.78, "
        "0.85, 0.92, 0.99, 1.06, 1.13], times=[0.027, 0.241], reliabilities=[0.78, 0.36])' "
        + _LOSSES,
    ),
    (
        "Section 5, Algorithm A, Table 5",
        "Percentile intervals from resampled records, and from a parametric bootstrap",
        f"{_FIT} --interval resampling --interval bootstrap --level 0.9",
    ),
    ("Section 6, Table 1", "MSE of rho", "lifebayes simulate configs/alessa2023/table1.yaml"),
    ("Section 6, Table 2", "MSE of R(4)", "lifebayes simulate configs/alessa2023/table2.yaml"),
    (
        "Section 7",
        "The records among the 19 reciprocals",
        "lifebayes fit data/alessa2023/insulating_fluid_34kv_reciprocal.csv --dist iw "
        "--records lower",
    ),
    (
        "Eqs 5 and 43, Algorithm A",
        "As tables: equation5, equation43 and algorithm_a",
        "lifebayes reproduce alessa2023",
    ),
)


def _summarize_simulation(paper: Paper, table: int) -> TableSummary:
    verdicts = counts(map(judge, paper.sheet.where(table=table)))
    exceptions = []
    if verdicts["differs"]:
        exceptions.append(f"{pluralize(verdicts['differs'], 'cell')} that we could not reproduce")
    if verdicts["uncheckable"]:
        cells = pluralize(verdicts["uncheckable"], "cell")
        exceptions.append(f"{cells} with too much Monte Carlo error to be checked")
    reason = (
        "The MLE, squared-error and LINEX columns reproduce, and the weighted LINEX columns are "
        "those of c = 3 instead of the stated c = 2"
    )
    if exceptions:
        reason += f", apart from {' and '.join(exceptions)}"
    return TableSummary(
        f"{reason}.", "We ran the stated simulation with c = 3 in the weighted LINEX loss."
    )


def summarize(paper: Paper) -> PaperSummary:
    first_weight = paper.sheet.one(table=3, j=1, quantity="g")
    prose = paper.sheet.where(table="text").by("target")
    sigma_limits = paper.sheet.where(table=5, target="sigma", level=95).by("stat")
    lower = sigma_limits["lower"]
    return PaperSummary(
        [
            "The simulations of Tables 1 and 2 largely reproduce, provided that the weighted LINEX "
            "loss has c = 3 instead of the stated c = 2.",
            "The Bayes analysis of the real data in Tables 3 and 4 is reproduced only with a sign "
            "error in the posterior weights, exchanged columns, and a factorial in the wrong place "
            "in a series.",
            "Correcting the sign changes the posterior probability of sigma = 0.5 from "
            f"{first_weight.printed.value:.3f} to {first_weight.computed.value:.3f}.",
            "We could not reproduce the bootstrap, nor the MLE that the text gives for the "
            "complete sample.",
        ],
        {
            "1": _summarize_simulation(paper, 1),
            "2": _summarize_simulation(paper, 2),
            "3": TableSummary(
                "A sign error in the likelihood's factor U carries into every posterior weight, "
                "the first of the ten gamma priors does not exist, and the other cells that are "
                "not reproduced are inputs.",
                "We took U as the product of y^(sigma - 1), and fitted the mean of the first prior "
                "to the ten printed weights.",
            ),
            "4": TableSummary(
                "The columns of rho and sigma are exchanged, the Bayes estimates inherit Table 3's "
                "weights, four reliabilities come from a faulty series, and the bootstrap row does "
                "not reproduce.",
                "We used Table 3's published weights with t = 0.4 and c = 5, exchanged rho and "
                "sigma, put i! for i in the LINEX series, and measured errors from the two "
                "numbers in the text.",
            ),
            "5": TableSummary(
                "No bootstrap that we tried gives the whole table: the lower 95% limit of sigma by "
                f"the parametric bootstrap is {lower.computed.value:.2f}, against the printed "
                f"{lower.printed.text}."
            ),
            "text": TableSummary(
                f"The MLE from the complete sample is rho = {prose['rho'].computed.value:.4f} and "
                f"sigma = {prose['sigma'].computed.value:.4f}, against the printed "
                f"{prose['rho'].printed.text} and {prose['sigma'].printed.text}."
            ),
        },
    )
