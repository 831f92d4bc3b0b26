"""Turn weighted draws from a posterior into expectations and quantiles."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import compress

import numpy as np

from lifebayes.bayes.posterior.base import ExpectationRequest, ExpectationResult, Nodes, Posterior
from lifebayes.bayes.posterior.logsumexp import as_inputs, numerical_parts, weighted_terms
from lifebayes.bayes.posterior.mixture_proposal import effective_size, normalised
from lifebayes.bayes.posterior.surrogate import at_draws
from lifebayes.distributions.model import Model
from lifebayes.numerics.arrays import Array

MIN_ESS = 400  # the least effective sample size that Vehtari et al. (2021) recommend
# A mean is rejected if Kish's effective sample size of its terms is below this. A few draws then
# dominate it, and it has not converged however well the chains mix.
MIN_KISH_ESS = 50
_MIN_KISH_FRACTION = 0.05  # If the user asks for very few draws, the limit is this share of them.
N_BATCHES = 32  # The Monte Carlo error of an estimate is found from about this many batches.


def quantiles_of_draws(values: Array, weights: Array | None, probabilities: Array) -> Array:
    """Return the quantiles (R, probabilities) of values (R, m), equally weighted by default."""
    if weights is None:
        index = np.round(probabilities * (values.shape[1] - 1)).astype(np.intp)
        return np.sort(values, axis=1)[:, index]
    found = np.empty((len(values), len(probabilities)))
    for k, (own, weight) in enumerate(zip(values, weights, strict=True)):
        own, weight = own[weight > 0], weight[weight > 0]
        order = own.argsort()
        index = np.searchsorted(weight[order].cumsum(), probabilities)
        found[k] = own[order[np.minimum(index, len(own) - 1)]] if len(own) else np.nan
    return found


def _normalised_logs(points: Array, log_weights: Array | None) -> Array:
    if log_weights is None:
        return np.full(points.shape[1:], -np.log(points.shape[-1]))
    return normalised(log_weights)


def _store(
    model: Model,
    request: ExpectationRequest,
    result: ExpectationResult,
    rows: Array,
    points: Array,
    log_weights: Array | None,
    min_kish_ess: float,
    inputs: Mapping[str, Array],
) -> Array:
    """Store the means and quantiles of points (d, rows, m), and return their normalised logs."""
    equal, logs = log_weights is None, _normalised_logs(points, log_weights)
    weights, needed = np.exp(logs), np.flatnonzero(request.wanted.any(1)).tolist()
    means = weighted_terms(
        model, [request.functions[k] for k in needed], points, logs, weights, **inputs
    )
    for k, (terms, shift) in zip(needed, means, strict=True):
        # A function that is 0 at every draw has the mean 0, and no effective size.
        sizes = effective_size(np.abs(terms))
        accurate = (sizes > min_kish_ess) | ~terms.any(1)
        if "kish_ess" in result.diagnostics:
            result.diagnostics["kish_ess"][k, rows] = sizes
        result.put(k, rows[accurate], terms.sum(1)[accurate], shift[accurate])
    for k, link in enumerate(request.links):
        values = np.broadcast_to(model.evaluate(link, points, **inputs), logs.shape)
        result.quantiles[k, rows] = quantiles_of_draws(
            values, None if equal else weights, request.probabilities
        )
    return logs


def summarise(
    posterior: Posterior,
    request: ExpectationRequest,
    result: ExpectationResult,
    rows: Array,
    points: Array,
    log_weights: Array | None = None,
) -> None:
    """Store in `result` what the draws (d, rows, m) give. Without `log_weights` they count equally.

    For a single fit the draws are also cut into consecutive batches, whose results are stored in
    `result.batches` as if they were replicates.
    """
    model, count = posterior.model.take(rows), points.shape[-1]
    min_kish_ess = min(MIN_KISH_ESS, _MIN_KISH_FRACTION * count)
    # The integrals in the targets are computed once, for all the functions and quantiles.
    n_functions, formulas = len(request.functions), [*request.functions, *request.links]
    used = [*compress(request.functions, map(np.any, request.wanted)), *request.links]
    parts = dict.fromkeys(part for g in used for part in numerical_parts(g))
    values = {
        part: at_draws(model, part, points, _normalised_logs(points, log_weights)) for part in parts
    }
    formulas, inputs = as_inputs(formulas, values)
    request = replace(request, functions=formulas[:n_functions], links=formulas[n_functions:])
    logs = _store(model, request, result, rows, points, log_weights, min_kish_ess, inputs)
    if request.on_nodes:
        request.on_nodes(Nodes.of(rows, model, points, logs))
    if posterior.single_fit:
        # Batches of the square root of the number of draws are the usual choice for a short chain.
        n_batches = min(N_BATCHES, int(np.sqrt(count)))
        used = count - count % n_batches
        points = points[:, 0, :used].reshape(len(points), n_batches, -1)
        if log_weights is not None:
            log_weights = log_weights[0, :used].reshape(n_batches, -1)
        inputs = {name: a[0, :used].reshape(n_batches, -1) for name, a in inputs.items()}
        batches = ExpectationResult.blank(request.repeated(n_batches))
        _store(model, request, batches, np.arange(n_batches), points, log_weights, 0, inputs)
        result.batches[:] = [batches]
