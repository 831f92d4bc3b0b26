"""The paper's Figures 3 and 4, which draw the printed and the Bayes estimates over the data."""

import lifebayes
from lifebayes.papers import figures
from lifebayes.papers.ateeq2022 import feeder_analysis
from lifebayes.papers.ateeq2022.feeder_analysis import INFERRED_LABEL, MODELS
from lifebayes.papers.ateeq2022.feeders import INFERRED
from lifebayes.papers.procedure import Paper, fit


def draw(paper: Paper) -> None:
    times = paper.data(INFERRED)
    ire = {"IRE at the posterior mean": feeder_analysis.posterior_mean_fit(paper, times)}
    printed = feeder_analysis.printed_fit(paper, "mle")
    both = ire if printed is None else ire | {"IRE at the printed MLE": printed}
    figures.against_data(
        paper,
        3,
        f"The IRE and {INFERRED_LABEL}",
        (figures.empirical_cdf, "(a)", times, both),
        (figures.histogram, "(b)", times, both),
    )
    competitors = {
        label: lifebayes.distribution(family, **fit(times, family).parameters)
        for label, family in MODELS.items()
        if family != "ire"
    }
    caption = (
        f"The IRE and its competitors on {INFERRED_LABEL}. The IRE has no MLE here: its "
        "likelihood rises towards the IR curve"
    )
    figures.against_data(paper, 4, caption, (figures.histogram, "", times, ire | competitors))
