"""Warn that the draws which a study's user has set are too few for its posteriors."""

import numpy as np

from lifebayes.bayes.methods import estimate
from lifebayes.bayes.posterior.draws import MIN_ESS
from lifebayes.bayes.posterior.mcmc import MAX_R_HAT
from lifebayes.bayes.sampler_settings import SamplerSettings
from lifebayes.inference.batch import BatchFit
from lifebayes.simulation.design import Design
from lifebayes.simulation.replicates import cell_search_cache, draw

# The diagnostics are not stored for every replicate. They are computed again for this many
# replicates, in each of up to this many cells that are spread over the design.
_REPLICATES, _CELLS = 12, 4


def _diagnostics(design: Design, method: str) -> list[dict[str, np.ndarray]]:
    """Run the sampler on the first replicates of some cells, under each prior."""
    chosen = np.unique(np.linspace(0, len(design.cells) - 1, _CELLS).round().astype(int))
    rows, found = range(min(_REPLICATES, design.replicates)), []
    for cell in (design.cells[k] for k in chosen):
        batch = BatchFit(cell_search_cache(design, cell), draw(design, cell, rows))
        for prior in cell.scenario.priors.values():
            posterior = batch.posterior(prior, np.random.default_rng(0))
            found.append(estimate(posterior, method, [], []).diagnostics)
    return found


def short_chain_warnings(design: Design) -> list[str]:
    """Return a warning for each sampler whose settings miss the limits on its diagnostics."""
    warnings = []
    for method in design.methods:
        if not SamplerSettings.of(method).given:
            continue
        found = _diagnostics(design, method)
        ess, converged = (
            np.concatenate([one[key] for one in found]) for key in ("ess", "converged")
        )
        sampled = ~np.isnan(ess)
        if converged[sampled].all():
            continue
        needs, has = (
            f"an effective size of {MIN_ESS}",
            f"a median effective size of {np.median(ess[sampled]):.0f}",
        )
        if "r_hat" in found[0]:
            r_hat = np.concatenate([one["r_hat"] for one in found])[sampled]
            needs += f" and R-hat below {MAX_R_HAT}"
            has += f" and R-hat up to {r_hat.max():.3f}"
        warnings.append(
            f"{method} has too few draws in {(sampled & ~converged).sum()} of the {sampled.sum()} "
            f"replicates that were checked: it needs {needs}, and has {has}. The estimates are "
            "used all the same, so their Monte Carlo error adds to the MSE, and the intervals may "
            "be too short. Increase draws."
        )
    return warnings
