"""Lindley's approximation for the quadratic transmuted exponential."""

from lifebayes.papers.jabarali2024 import kevlar, simulations
from lifebayes.papers.paper import Paper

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


def reproduce(paper: Paper) -> None:
    simulations.reproduce(paper)
    kevlar.reproduce(paper)
    paper.conventions.append(
        "The computed Bayes values come from the exact posterior under the flat prior, and the "
        "computed MLE is the global maximum."
    )
