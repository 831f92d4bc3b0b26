"""The sentences and table rows on a fit that has no maximum, but a supremum or a local maximum."""

from collections.abc import Sequence

from lifebayes.inference.results import Fit
from lifebayes.report.table import Number, decimals, significant

_MARK = "†"  # in the ranking, after a value that is a supremum and not a maximum
_EXACT_ENOUGH = 1e-3  # A supremum that was extrapolated by less is given like any log-likelihood.


def supremum_sentences(fit: Fit) -> list[str]:
    """Return what exists in place of the estimate: the supremum, limits and a local maximum."""
    sentences, supremum = [], fit.supremum
    if supremum and supremum.loglik is not None:
        criteria, value = supremum.criteria or {}, str(decimals(supremum.loglik, 4))
        if (supremum.error or 0) > _EXACT_ENOUGH:
            value = f"about {decimals(supremum.loglik, 2)}, by extrapolation"
        sentences.append(
            f"The supremum of log L is {value} (AIC "
            f"{decimals(criteria['aic'], 2)}, AICc {decimals(criteria['aicc'], 2)}, BIC "
            f"{decimals(criteria['bic'], 2)}, HQIC {decimals(criteria['hqic'], 2)})."
        )
    if supremum and supremum.estimates:
        limits = ", ".join(f"{e.target} = {significant(e.estimate, 4)}" for e in supremum.estimates)
        sentences.append(f"These targets have a limit: {limits}.")
    if local := fit.local_maximum:
        free = (name for name in local.parameters if name not in fit.fixed)
        values = ", ".join(f"{name} = {significant(local.parameters[name], 5)}" for name in free)
        sentences.append(
            f"The best interior local maximum has log L {decimals(local.loglik, 4)}, at {values}."
        )
    return sentences


def _supremum_aicc(fit: Fit) -> float | None:
    return fit.supremum.criteria["aicc"] if fit.supremum and fit.supremum.criteria else None


def _best_with_estimate(fit: Fit, mles: Sequence[Fit]) -> tuple[Fit, float] | None:
    """Return the first-ranked fit and its AICc, if `fit` is comparable with it."""
    for best in mles:
        aicc = (best.criteria or {}).get("aicc")
        if best.rank == 1 and aicc is not None and best.discrete == fit.discrete:
            return best, aicc
    return None


def with_suprema_in_order(mles: Sequence[Fit]) -> list[Fit]:
    """Return the fits in the order of their AICc, counting a supremum as if it were a maximum."""

    def aicc(fit: Fit) -> float:
        value = _supremum_aicc(fit)
        if fit.rank and fit.criteria:
            value = fit.criteria["aicc"]
        elif any(other.rank and other.discrete != fit.discrete for other in mles):
            value = None
        return float("inf") if value is None else value

    return sorted(mles, key=aicc)


def supremum_row(fit: Fit, mles: Sequence[Fit]) -> list[str] | None:
    """Return the ranking's row for a fit that has a supremum and no estimate, or else None."""
    if not fit.supremum or fit.supremum.loglik is None:
        return None
    aicc, best = _supremum_aicc(fit), _best_with_estimate(fit, mles)
    delta = aicc - best[1] if aicc is not None and best else None
    values = [fit.supremum.loglik, aicc, delta]
    marked = [Number("-" if value is None else f"{decimals(value, 2)}{_MARK}") for value in values]
    return [fit.distribution, *marked, Number("-"), fit.status]


def supremum_notes(mles: Sequence[Fit]) -> list[str]:
    """Explain the marked rows of the ranking, and name those that beat its first model."""
    if not any(fit.supremum and fit.supremum.loglik is not None for fit in mles):
        return []
    notes = [
        f"{_MARK} The MLE does not exist, so this is the supremum of the likelihood. Such a model "
        "has no rank or weight."
    ]
    better, best_name = [], ""
    for fit in with_suprema_in_order(mles):
        aicc, best = _supremum_aicc(fit), _best_with_estimate(fit, mles)
        if aicc is not None and best and aicc < best[1]:
            better.append(f"{fit.distribution} (by {best[1] - aicc:.2f})")
            best_name = best[0].distribution
    if better:
        notes.append(
            f"{best_name} is only the best model that has an estimate. In AICc it is beaten by the "
            f"supremum of {' and of '.join(better)}."
        )
    return notes
