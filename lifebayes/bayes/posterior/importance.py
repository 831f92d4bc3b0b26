"""Importance sampling from an adapted mixture proposal, with random or quasi-random points.

The method `importance` uses random draws, and checks their effective sample size. The method
`exact` uses scrambled Sobol points for a posterior that a product grid cannot integrate, such as
one with several modes or a change point. The error is then estimated from independent scramblings.
"""

from functools import lru_cache

import numpy as np

from lifebayes.bayes.posterior.base import ExpectationRequest, ExpectationResult, Nodes, Posterior
from lifebayes.bayes.posterior.draws import MIN_ESS, quantiles_of_draws, summarise
from lifebayes.bayes.posterior.logsumexp import weighted_terms
from lifebayes.bayes.posterior.mixture_proposal import (
    DEGREES_OF_FREEDOM,
    StudentMixture,
    adapted_proposal,
    effective_size,
    log_importance_weights,
    normalised,
)
from lifebayes.bayes.sampler_settings import SamplerSettings
from lifebayes.expr.objective import Objective
from lifebayes.numerics.arrays import Array, chunks, ignore_fp_errors
from lifebayes.status import Status

# The number of draws in a single fit and in a study.
_SINGLE_FIT_DRAWS, _STUDY_DRAWS = 64_000, 2000
# The arguments of `adapted_proposal` for a single fit and for a simulation study. A study first
# tries `_QUICK_ADAPTATION`, which is enough for a nearly normal posterior.
THOROUGH_ADAPTATION = {"n_extra": 6, "rounds": 6, "count": 4000}
STUDY_ADAPTATION = {"n_extra": 4, "rounds": 4, "count": 1000}
_QUICK_ADAPTATION = {"n_extra": 0, "rounds": 1, "count": 300}
# Weights with a smaller effective size than this share of the draws may hide a missed region.
_MIN_EFFICIENCY = 0.05
_GOOD_EFFICIENCY = 0.5  # Below this share, the quick proposal is replaced.
_MAX_DRAWS = 60_000  # The number of draws held at once, which bounds the memory.
_CACHED_DRAWS = 4000  # This many are weighted at once, so that they fit the CPU cache.

_SCRAMBLINGS = 8
# The successive numbers of Sobol points in each scrambling, for a single fit and for a study.
_SINGLE_FIT_POINTS, _STUDY_POINTS = (2**14, 2**17), (2**10, 2**13)
_MAX_WORK = 200_000_000  # The larger set is used only if points times observations stay below this.
# Each pair is (goal, tolerance). More points are used if a standard error exceeds the goal, and a
# result is rejected if one exceeds the tolerance. The error of an expectation is measured in
# posterior standard deviations, and that of the normalising constant relative to its value.
_SINGLE_FIT_TOLERANCES, _STUDY_TOLERANCES = (3e-4, 3e-3), (5e-3, 1e-2)
# A grid's expectation is replaced if it differs by this many posterior standard deviations. The
# grid is better in the far tails, so only a difference that shows a missed mode counts.
_MISSED_MASS = 0.02


def _log_weights(objective: Objective, proposal: StudentMixture, points: Array) -> Array:
    parts = chunks(points.shape[1], _CACHED_DRAWS // len(points))
    return np.hstack([log_importance_weights(objective, proposal, points[:, k]) for k in parts])


@ignore_fp_errors
def importance(
    posterior: Posterior, request: ExpectationRequest, settings: SamplerSettings | None = None
) -> ExpectationResult:
    """Compute the requested expectations and quantiles by self-normalised importance sampling.

    If the effective sample size is too small, the result has the status `failed`, unless the user
    set the number of draws. It is then kept, and the diagnostic `converged` is false.
    """
    result, size = ExpectationResult.blank(request), posterior.sample.n_replicates
    chosen = settings.draws if settings else None
    count = chosen or (_SINGLE_FIT_DRAWS if posterior.single_fit else _STUDY_DRAWS)
    diagnostics, rng = result.diagnostics, posterior.generator
    diagnostics.update(
        ess=np.full(size, np.nan), converged=np.zeros(size, bool), n_draws=np.full(size, count)
    )
    pending = request.proper & np.isfinite(posterior.modes.best.value)
    adaptations = (
        [THOROUGH_ADAPTATION] if posterior.single_fit else [_QUICK_ADAPTATION, STUDY_ADAPTATION]
    )
    for adaptation in adaptations:
        is_last = adaptation is adaptations[-1]
        eligible = np.flatnonzero(pending & (is_last | posterior.is_regular))
        for part in chunks(len(eligible), _MAX_DRAWS // max(count, adaptation["count"])):
            rows = eligible[part]
            objective = posterior.log_integrand(posterior.sample).select(rows)
            proposal = adapted_proposal(
                objective, posterior.local_modes.take(rows), rng, **adaptation
            )
            points = proposal.draw(count, rng)
            logs = _log_weights(objective, proposal, points)
            diagnostics["ess"][rows] = ess = effective_size(np.exp(normalised(logs)))
            converged = (ess >= MIN_ESS) & (ess >= _MIN_EFFICIENCY * count) & (logs.max(1) > -1e299)
            diagnostics["converged"][rows] = converged
            kept = converged | bool(chosen) if is_last else ess >= _GOOD_EFFICIENCY * count
            pending[rows[kept]] = False
            if kept.any():
                draws = points[kept].transpose(2, 0, 1)
                summarise(posterior, request, result, rows[kept], draws, logs[kept])
    return result


@lru_cache(maxsize=2)
def _sobol_points(size: int, count: int) -> tuple[Array, Array]:
    """Return uniform numbers (1, m) and standard t vectors (1, m, size), scrambling by scrambling.

    The seeds are fixed, so that `exact` is deterministic.
    """
    from scipy import special
    from scipy.stats import qmc

    uniforms = np.vstack(
        [qmc.Sobol(size + 2, seed=seed).random(count) for seed in range(_SCRAMBLINGS)]
    ).clip(1e-12, 1 - 1e-12)
    # The chi-square quantiles are slow to compute, and so are interpolated in the normal score.
    scores, knots = special.ndtri(uniforms[:, 1:]), np.linspace(-7.1, 7.1, 20_001)
    chi_squares = special.chdtri(DEGREES_OF_FREEDOM, special.ndtr(knots))
    divisors = np.exp(np.interp(scores[:, 0], knots, np.log(chi_squares / DEGREES_OF_FREEDOM) / 2))
    return uniforms[None, :, 0], (scores[:, 1:] / divisors[:, None])[None]


def _error_and_spread(terms: Array, weights: Array) -> tuple[float, float]:
    """Return the standard error of the sum of weighted terms, and the spread of the function.

    The spread is the posterior standard deviation of the function, or its mean absolute value if
    that is less.
    """
    by_scrambling = [a.reshape(_SCRAMBLINGS, -1).sum(1) for a in (terms, weights)]
    error = np.std(by_scrambling[0] / by_scrambling[1], ddof=1) / np.sqrt(_SCRAMBLINGS)
    relevant = weights > 0
    deviations = terms[relevant] - weights[relevant] * terms.sum()
    sd, size = np.sqrt((deviations**2 / weights[relevant]).sum()), np.abs(terms).sum()
    # The last term allows for rounding error in a function that is constant.
    return float(error), float(min(sd, size) + 1e-12 * size + 1e-300)


def quasi_monte_carlo(
    posterior: Posterior, request: ExpectationRequest, result: ExpectationResult, row: int
) -> None:
    """Integrate one replicate's posterior, and store in `result` what passes the error check.

    It stores the log normalising constant, the expectation of each wanted function in the form
    mantissa * exp(shift), and the quantiles of each of `request.links`. It also passes the weighted
    points to `request.on_nodes`; `ExpectationRequest` describes both. An expectation that a grid
    has already given is more precise, and is kept if the two agree.
    """
    rows, single_fit = np.array([row]), posterior.single_fit
    model = posterior.model.take(rows)
    objective = posterior.log_integrand(posterior.sample).select(rows)
    adaptation = THOROUGH_ADAPTATION if single_fit else STUDY_ADAPTATION
    modes, rng = posterior.local_modes.take(rows), np.random.default_rng(0)
    proposal = adapted_proposal(objective, modes, rng, **adaptation)
    goal, tolerance = _SINGLE_FIT_TOLERANCES if single_fit else _STUDY_TOLERANCES
    needed = np.flatnonzero(request.wanted[:, row]).tolist()
    functions = [request.functions[k] for k in needed]
    fewer, more = _SINGLE_FIT_POINTS if single_fit else _STUDY_POINTS
    for count in (fewer, more):
        draws = proposal.transform(*_sobol_points(len(model.free), count))
        unnormalised, points = _log_weights(objective, proposal, draws), draws.transpose(2, 0, 1)
        logs = normalised(unnormalised)
        weights = np.exp(logs)
        means = [
            (terms.sum(), shift[0], *_error_and_spread(terms[0], weights[0]))
            for terms, shift in weighted_terms(model, functions, points, logs, weights)
        ]
        mass_error = weights.reshape(_SCRAMBLINGS, -1).sum(1).std(ddof=1) * np.sqrt(_SCRAMBLINGS)
        precise = mass_error < goal and all(error < goal * spread for *_, error, spread in means)
        if precise or more * _SCRAMBLINGS * objective.width > _MAX_WORK:
            break
    if not (mass_error < tolerance and unnormalised.max() > -1e299):
        return
    result.log_evidence[row] = unnormalised.max() - logs.max() - np.log(logs.size)
    for k, (mean, shift, error, spread) in zip(needed, means, strict=True):
        on_grid = result.mantissa[k, row] * np.exp(result.shift[k, row] - shift)
        if (
            result.status[k, row] == Status.OK
            and abs(on_grid - mean) < _MISSED_MASS * spread + 5 * error
        ):
            continue
        result.status[k, row] = Status.FAILED
        if error < tolerance * spread:
            result.put(k, rows, mean, shift)
    for k, link in enumerate(request.links):
        values = np.broadcast_to(model.evaluate(link, points), logs.shape)
        result.quantiles[k, rows] = quantiles_of_draws(values, weights, request.probabilities)
    if request.on_nodes:
        request.on_nodes(Nodes.of(rows, model, points, logs).thinned())
