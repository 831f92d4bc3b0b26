"""The paper's prior: ten values of sigma, each with a gamma prior on rho."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lifebayes.inference.results import Fit
from lifebayes.numerics.arrays import Array
from lifebayes.papers.procedure import fit

SIGMAS = np.round(0.5 + 0.07 * np.arange(10), 2)


@dataclass(frozen=True)
class MixturePrior:
    """A mixture prior together with the records that update it.

    Component j has sigma = SIGMAS[j] with a probability proportional to `weights[j]`, and a gamma
    prior on rho with `shapes[j]` and `rates[j]`. The paper calls these tau, phi and Theta. The
    arrays may be shorter than SIGMAS.
    """

    records: Array
    shapes: Array
    rates: Array
    weights: Array

    def posterior(self, **options: object) -> Fit:
        """Return the exact Bayes fit, with further options for `lifebayes.fit`."""
        arguments = {
            "shapes": self.shapes,
            "rates": self.rates,
            "weights": self.weights,
            "values": SIGMAS[: len(self.shapes)],
        }
        text = ", ".join(f"{name}={values.tolist()}" for name, values in arguments.items())
        prior = {"rho,sigma": f"discrete_gamma({text})"}
        return fit(self.records, "iw", records="lower", method="exact", prior=prior, **options)

    @cached_property
    def posterior_weights(self) -> Array:
        """The posterior probability of each value of sigma, which the paper calls g."""
        return np.array(self.posterior(target="sigma").diagnostics["posterior_weights"])
