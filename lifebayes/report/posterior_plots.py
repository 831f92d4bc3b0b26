"""The panels of a Bayes fit: marginal posteriors, MCMC traces and autocorrelations."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from lifebayes.inference.posterior_summaries import Marginal, autocorrelations, marginals
from lifebayes.inference.results import Fit
from lifebayes.inference.specification import FitSpec
from lifebayes.numerics.arrays import Array
from lifebayes.report.distribution_titles import distribution_title
from lifebayes.report.labels import journal_label, parameter_symbol
from lifebayes.report.plots import COLOURS, GREY, Panel, label_axes

_CHAINS_DRAWN = 4  # more would hide one another
_MAX_LAG = 40


def _draw_marginal(marginal: Marginal, name: str, title: str, level: float, ax: Any) -> None:
    """Draw a marginal posterior density, found by differencing its quantiles, and its prior."""
    levels, quantiles, tail = marginal.levels, marginal.quantiles, (1 - level) / 2
    x, density = (quantiles[1:] + quantiles[:-1]) / 2, np.diff(levels) / np.diff(quantiles)
    ax.plot(x, density, color=COLOURS[6], linewidth=1.5, label="Posterior")
    central = (levels[1:] > tail) & (levels[:-1] < 1 - tail)
    interval = f"Central {100 * level:g}% credible interval"
    ax.fill_between(x, density, where=central, label=interval, color=GREY, alpha=0.2, linewidth=0)
    height = density[np.isfinite(density)].max(initial=1e-300)
    if marginal.prior:
        prior_x, prior, proper = marginal.prior
        prior = prior if proper else prior * height / 3
        text = "Prior" if proper else "Prior, at an arbitrary height"
        ax.plot(prior_x, prior, color=COLOURS[4], linestyle="--" if proper else ":", label=text)
        # A prior that is far more concentrated is cut off, so that the posterior stays visible.
        height = max(height, min(np.nanmax(prior), 1.5 * height))
    ax.set_ylim(0, 1.08 * height)
    label_axes(ax, title, name, "Density")


def _draw_trace(draws: Array, name: str, ax: Any) -> None:
    """Draw the trace plot of one parameter. `draws` has the shape (chains, length)."""
    shown = draws[:_CHAINS_DRAWN]
    for colour, chain in zip(COLOURS, shown, strict=False):
        ax.plot(chain, color=colour, linewidth=0.4, alpha=0.7)
    title = "Trace" if len(shown) == len(draws) else f"Trace, {len(shown)} of {len(draws)} chains"
    label_axes(ax, title, "Draw after burn-in", name)


def _draw_autocorrelation(draws: Array, name: str, ax: Any) -> None:
    """Draw the autocorrelation function of one parameter's draws (chains, length)."""
    correlations = autocorrelations(draws, min(_MAX_LAG, draws.shape[1] // 2))
    ax.vlines(np.arange(len(correlations)), 0, correlations, color=COLOURS[6], linewidth=1.5)
    ax.axhline(0, color=GREY, linewidth=0.6)
    label_axes(ax, "Autocorrelation", "Lag", name)


def _marginal_panels(fits: Sequence[Fit], specs: Sequence[FitSpec]) -> list[Panel]:
    """Return a panel for each target of the first model that has a posterior."""
    bayes_specs = {id(spec): spec for fit, spec in zip(fits, specs, strict=True) if fit.prior}
    for spec in bayes_specs.values():
        title = f"Posterior, {distribution_title(spec.model.family.name)}"
        drawers: list[Panel] = [
            partial(_draw_marginal, marginal, journal_label("target", name), title, spec.level)
            for name, marginal in marginals(spec).items()
        ]
        if drawers:
            return drawers
    return []


def _chain_panels(fits: Sequence[Fit], draw: Callable[[Array, str, Any], None]) -> list[Panel]:
    """Return a panel for each parameter of the first fit that has MCMC draws."""
    draws: dict[str, Array] = next((fit.draws for fit in fits if fit.draws), {})
    return [partial(draw, values, parameter_symbol(name)) for name, values in draws.items()]


def posterior_panels(
    fits: Sequence[Fit], specs: Sequence[FitSpec], kinds: Sequence[str] = ("posterior", "trace")
) -> list[Panel]:
    """Return the panels of these kinds, which are `posterior`, `trace` and `acf`.

    A kind that no fit can give has no panels. The chains are shown even if they did not converge,
    since their traces may show why.
    """
    builders: dict[str, Callable[[], list[Panel]]] = {
        "posterior": partial(_marginal_panels, fits, specs),
        "trace": partial(_chain_panels, fits, _draw_trace),
        "acf": partial(_chain_panels, fits, _draw_autocorrelation),
    }
    return [panel for kind in kinds for panel in builders[kind]()]
