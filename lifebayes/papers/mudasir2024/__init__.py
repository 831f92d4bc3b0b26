"""Classical and Bayesian estimation of the power Rayleigh."""

import lifebayes
from lifebayes.papers.mudasir2024 import data_sets, simulations
from lifebayes.papers.paper import Paper

CITATION = (
    "Mudasir, Bhat, Ahmad, Rehman, Jawa, Sayed-Ahmed and Tolba (2024). A dual approach to "
    "parameter estimation: classical vs. Bayesian methods in power Rayleigh modelling. "
    "doi:10.2298/TSCI2406877M"
)
TITLES = {
    "1": r"Six estimators at $\alpha$ = 1.25, $\theta$ = 0.25",
    "2": r"Six estimators at $\alpha$ = 0.75, $\theta$ = 0.75",
    "3": r"Six estimators at $\alpha$ = 1.75, $\theta$ = 1.25",
    "4": r"Bayes estimates of $\theta$, with posterior risks",
    "5": "Goodness of fit, carbon fibres",
    "6": "Goodness of fit, turbochargers",
    "7": "Maximum likelihood estimates",
    "8": "Six estimators, carbon fibres",
    "9": "Six estimators, turbochargers",
}


def reproduce(paper: Paper) -> None:
    simulations.reproduce(paper)
    data_sets.reproduce(paper)
    designs = [paper.config(f"table{k}").design.cells[0].scenario.values for k in (1, 2, 3)]
    curves = [lifebayes.distribution("power_rayleigh", **values) for values in designs]
    title = "The power Rayleigh at the simulated parameters"
    paper.draw_curves("curves", title, curves)
