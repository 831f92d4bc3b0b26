"""AL-Essa et al. (2023): the inverse Weibull from lower records, under a weighted LINEX loss.

The distribution has the CDF exp(-rho y^-sigma).
"""

from lifebayes.papers.alessa2023 import bootstrap, insulating_fluid, simulations, supplements
from lifebayes.papers.procedure import Paper


def reproduce(paper: Paper) -> None:
    simulations.reproduce(paper)
    bootstrap.reproduce(paper)  # before Table 4's errors, which use the bootstrap's estimates
    insulating_fluid.reproduce(paper)
    supplements.add_tables(paper)
