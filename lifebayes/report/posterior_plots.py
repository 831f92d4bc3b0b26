"""The panels of a Bayes fit: each marginal posterior with its prior, and MCMC trace plots."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from lifebayes.inference.posterior_summaries import Marginal, marginals, traces
from lifebayes.inference.results import Fit
from lifebayes.inference.specification import FitSpec
from lifebayes.numerics.arrays import Array
from lifebayes.report.plots import COLOURS, GREY, label_axes

Panel = Callable[[Any], None]  # a function that draws one panel on the given axes

_CHAINS_DRAWN = 4  # more would hide one another


def _draw_marginal(marginal: Marginal, name: str, level: float, ax: Any) -> None:
    """Draw a marginal posterior density, found by differencing its quantiles, and its prior."""
    levels, quantiles, tail = marginal.levels, marginal.quantiles, (1 - level) / 2
    x, density = (quantiles[1:] + quantiles[:-1]) / 2, np.diff(levels) / np.diff(quantiles)
    ax.plot(x, density, color=COLOURS[6], linewidth=1.5, label="posterior")
    central = (levels[1:] > tail) & (levels[:-1] < 1 - tail)
    ax.fill_between(x, density, where=central, color=GREY, alpha=0.2, linewidth=0)
    height = density[np.isfinite(density)].max(initial=1e-300)
    if marginal.prior:
        prior_x, prior, proper = marginal.prior
        prior = prior if proper else prior * height / 3
        text = "prior" if proper else "prior, at an arbitrary height"
        ax.plot(prior_x, prior, color=COLOURS[4], linestyle="--" if proper else ":", label=text)
        # A prior that is far more concentrated is cut off, so that the posterior stays visible.
        height = max(height, min(np.nanmax(prior), 1.5 * height))
    ax.set_ylim(0, 1.08 * height)
    title = f"Posterior, central {100 * level:g}% shaded"
    label_axes(ax, f"{title}, and prior" if marginal.prior else title, name)


def _draw_trace(draws: Array, name: str, ax: Any) -> None:
    """Draw the trace plot of one parameter. `draws` has the shape (chains, steps)."""
    for colour, chain in zip(COLOURS, draws[:_CHAINS_DRAWN], strict=False):
        ax.plot(chain, color=colour, linewidth=0.4, alpha=0.7)
    label_axes(
        ax, f"Trace of {_CHAINS_DRAWN} of the {len(draws)} chains", "step after warm-up", name
    )


def posterior_panels(fits: Sequence[Fit], specs: Sequence[FitSpec]) -> list[Panel]:
    """Return the panels for the first model that has a posterior.

    The chains are shown even if they did not converge, since their traces may show why.
    """
    pairs = list(zip(fits, specs, strict=True))
    bayes_specs = {id(spec): spec for fit, spec in pairs if fit.prior}
    for spec in bayes_specs.values():
        family = spec.model.family.name
        by_method = {fit.method: fit for fit, fit_spec in pairs if fit_spec is spec}
        found: list[Panel] = [
            partial(_draw_marginal, marginal, f"{name} of {family}", spec.level)
            for name, marginal in marginals(spec).items()
        ]
        if "mcmc" in by_method and by_method["mcmc"].diagnostics.get("r_hat"):
            found += [partial(_draw_trace, draws, name) for name, draws in traces(spec).items()]
        if found:
            return found
    return []
