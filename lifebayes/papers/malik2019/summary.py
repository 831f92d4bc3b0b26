"""The texts that introduce the paper, and the commands that correspond to its sections."""

from lifebayes.papers.malik2019.as_published import MODELS
from lifebayes.papers.malik2019.data_sets import DATA
from lifebayes.papers.malik2019.simulations import models_with_least_aic
from lifebayes.papers.paper import Paper, PaperSummary, TableSummary

CITATION = (
    "Malik and Ahmad (2019). Transmuted alpha power inverse Rayleigh distribution: properties and "
    "application. doi:10.3329/jsr.v11i2.38844"
)
TITLES = {
    "1": "Fits to one simulated sample of each size",
    "2": "Fits to the glass fibres",
    "3": "Fits to the guinea pigs",
}

_ALL = " ".join(f"--dist {dist}" for dist in MODELS.values()) + " --resamples 0"

# Each entry has a place in the paper, what is computed there, and our command for it.
COMMANDS = (
    (
        "Sections 1-3.3, eqs 1-11, Figures 1-2",
        "Density, CDF, reliability, hazard and mean residual life",
        "lifebayes describe tapir alpha=3 lambda=3 beta=0.3 --plot tapir.png",
    ),
    (
        "Sections 3.4-7, eqs 12-22",
        "As tables: mixture (eq. 14), and properties for the rest. In Python, the methods "
        "mean_waiting_time, moment, incomplete_moment, mgf, cf, renyi_entropy and order_statistic",
        "lifebayes reproduce malik2019",
    ),
    (
        "Section 8, eq. 23",
        "The MLE",
        "lifebayes fit data/malik2019/guinea_pigs.csv --dist tapir --resamples 0",
    ),
    (
        "Section 9, Table 1",
        "The paper's samples are unpublished, so this is the MLE over many",
        "lifebayes simulate configs/malik2019/table1.yaml",
    ),
    *(
        (
            f"Section 10, Table {table}, Figure 3",
            f"Four models, on the {name.replace('_', ' ')}",
            f"lifebayes fit data/malik2019/{name}.csv {_ALL} --plot {name}.png",
        )
        for table, name in DATA.items()
    ),
)


def summarize(paper: Paper) -> PaperSummary:
    first_aic = paper.sheet.one(table=1, n=25, model="tapird", stat="aic")
    winners = models_with_least_aic(paper.sheet.where(table=1))
    wins = winners.count("tapird") or "none"
    fibres = paper.sheet.one(table=2, model="tapird", stat="negloglik")
    return PaperSummary(
        [
            "The fits to the guinea pigs in Table 3 reproduce, apart from misprints and one AICc.",
            "Three of the four fits to the glass fibres in Table 2 are not the global maxima of "
            "their likelihoods, although the proposed distribution is still the best of the four "
            "at the global maxima.",
            "Table 1 cannot be recomputed, because its random samples are unpublished.",
            "Many of its information criteria contradict its own log-likelihoods, by which the "
            f"proposed distribution has the least AIC in {wins} of the {len(winners)} samples.",
        ],
        {
            "1": TableSummary(
                "The samples are unpublished and the cells contradict one another: the first "
                f"printed log-likelihood gives an AIC of {first_aic.computed.value:.2f}, not "
                f"{first_aic.printed.value:.2f}.",
            ),
            "2": TableSummary(
                "Only the inverse Rayleigh's row (RD) is a global maximum: the negative "
                "log-likelihood of the proposed distribution (TAPIRD) is "
                f"{fibres.computed.value:.2f} at its maximum, against the printed "
                f"{fibres.printed.text}.",
                "We held alpha at its printed digits times a power of ten, took the TRD's local "
                "maximum at beta = -1 (printed without its sign), and formed every AICc with "
                "n = 72.",
            ),
            "3": TableSummary(
                "All four fits are the maxima, but five estimates are misprinted and the inverse "
                "Rayleigh's AICc counts two parameters instead of one.",
                "We exchanged the TRD's two estimates and counted two parameters in the RD's AICc. "
                "The TAPIRD's beta is shown with the sign that the printed value lacks, and the "
                "APIRD's estimates without their misprints.",
            ),
        },
    )
