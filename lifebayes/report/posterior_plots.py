"""The panels of a Bayes fit: prior against posterior, and the traces of chains."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from lifebayes.inference.posterior_summaries import Marginal, marginals, traces
from lifebayes.inference.results import Fit
from lifebayes.inference.specification import FitSpec
from lifebayes.numerics.arrays import Array
from lifebayes.report.plots import COLOURS, GREY, label

Panel = Callable[[Any], None]  # draws on a pair of axes

_CHAINS = 4


def _density(marginal: Marginal, name: str, level: float, ax: Any) -> None:
    levels, quantiles, tail = marginal.levels, marginal.quantiles, (1 - level) / 2
    x, density = (quantiles[1:] + quantiles[:-1]) / 2, np.diff(levels) / np.diff(quantiles)
    ax.plot(x, density, color=COLOURS[6], linewidth=1.5, label="posterior")
    central = (levels[1:] > tail) & (levels[:-1] < 1 - tail)
    ax.fill_between(x, density, where=central, color=GREY, alpha=0.2, linewidth=0)
    top = density[np.isfinite(density)].max(initial=1e-300)
    if marginal.prior:
        at, prior, proper = marginal.prior
        prior = prior if proper else prior * top / 3
        text = "prior" if proper else "prior, at an arbitrary height"
        ax.plot(at, prior, color=COLOURS[4], linestyle="--" if proper else ":", label=text)
        top = max(top, min(np.nanmax(prior), 1.5 * top))
    ax.set_ylim(0, 1.08 * top)
    title = f"Posterior, central {100 * level:g}% shaded"
    label(ax, title + ", and prior" * bool(marginal.prior), name)


def _trace(draws: Array, name: str, ax: Any) -> None:
    for colour, chain in zip(COLOURS, draws[:_CHAINS], strict=False):
        ax.plot(chain, color=colour, linewidth=0.4, alpha=0.7)
    label(ax, f"Trace of {_CHAINS} of the {len(draws)} chains", "step after warm-up", name)


def posterior_panels(fits: Sequence[Fit], requests: Sequence[FitSpec]) -> list[Panel]:
    """Of the first model that has a posterior. Chains are shown even if they did not converge."""
    for request in {id(r): r for fit, r in zip(fits, requests, strict=True) if fit.prior}.values():
        family = request.model.family.name
        own = {fit.method: fit for fit, r in zip(fits, requests, strict=True) if r is request}
        found: list[Panel] = [
            partial(_density, marginal, f"{name} of {family}", request.level)
            for name, marginal in marginals(request).items()
        ]
        if "mcmc" in own and own["mcmc"].diagnostics.get("r_hat"):
            found += [partial(_trace, draws, name) for name, draws in traces(request).items()]
        if found:
            return found
    return []
