"""The paper's Figures 1 to 4."""

import lifebayes
from lifebayes.papers import figures
from lifebayes.papers.ateeq2022 import feeder_analysis
from lifebayes.papers.ateeq2022.feeder_analysis import INFERRED_LABEL, MODELS
from lifebayes.papers.ateeq2022.feeders import INFERRED
from lifebayes.papers.paper import Paper, fit
from lifebayes.report.distribution_plots import CURVES


def _draw_shapes(paper: Paper) -> None:
    points = (1.5, 4.5), (0.2, 2), (1, 2), (6, 3)
    shapes = [lifebayes.distribution("ire", theta=theta, lambda_=rate) for theta, rate in points]
    caption = "The IRE at the stated parameters of the simulation, and at three pairs of our choice"
    paper.draw_curves("curves", caption, shapes, *CURVES)
    figures.curves(paper, 1, caption, shapes, "pdf", "cdf")
    figures.curves(paper, 2, caption, shapes, "sf", "hazard", "cumulative_hazard")


def _draw_fits(paper: Paper) -> None:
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


def draw(paper: Paper) -> None:
    _draw_shapes(paper)
    _draw_fits(paper)
