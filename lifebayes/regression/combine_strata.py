"""Label estimates with their strata and conditions, and combine separate fits into one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from lifebayes.call_syntax import format_condition
from lifebayes.inference.goodness_of_fit import information_criteria
from lifebayes.inference.results import Fit, Supremum
from lifebayes.regression.coefficient_map import suffix
from lifebayes.regression.estimands import Estimand
from lifebayes.regression.predictors import Condition
from lifebayes.regression.specification import RegressionSpec
from lifebayes.status import Status

# These limits keep the notes of a fit to hundreds of groups readable.
_MAX_STRATA_NAMED = 3
_MAX_MESSAGES = 6

# Below this size a float holds every whole number exactly.
_MAX_EXACT_INTEGER = 1e15


def as_json(condition: Condition) -> dict[str, Any] | None:
    """Return a condition for the output: whole numbers as integers, and None if it is empty."""
    numbers = {
        k: v for k, v in condition.items() if not isinstance(v, str) and abs(v) < _MAX_EXACT_INTEGER
    }
    return {**condition, **{k: int(v) for k, v in numbers.items() if v % 1 == 0}} or None


def with_conditions(fit: Fit, estimands: Sequence[Estimand]) -> Fit:
    """Split the name of each estimate, such as `scale[A]`, into a short name and a condition."""
    by_name = {estimand.target.name: estimand for estimand in estimands}
    estimates = []
    for estimate in fit.estimates:
        estimand = by_name.get(estimate.target)
        if estimand is not None:
            estimate = replace(estimate, target=estimand.name, at=as_json(estimand.at))
        estimates.append(estimate)
    return replace(fit, estimates=estimates)


def merge_messages(texts: Sequence[tuple[Condition, str | None]], count: int) -> list[str]:
    """Merge the (stratum, message) pairs of `count` strata, so that each message appears once.

    A message is prefixed with the strata that it concerns, unless it concerns all of them.
    """
    strata_by_text: dict[str, list[str]] = {}
    for stratum, text in texts:
        if text:
            strata_by_text.setdefault(text, []).append(format_condition(stratum))
    lines = []
    for text, strata in strata_by_text.items():
        names = "; ".join(strata[:_MAX_STRATA_NAMED])
        if len(strata) > _MAX_STRATA_NAMED:
            names += f" and {len(strata) - _MAX_STRATA_NAMED:,} more"
        lines.append(text if len(strata) == count > 1 else f"{names}: {text}")
    omitted = len(lines) - _MAX_MESSAGES
    if omitted <= 1:
        return lines
    return [*lines[:_MAX_MESSAGES], f"{omitted:,} more like these are in --format json."]


def notes_with_convergence(fit: Fit) -> list[str]:
    """Return the notes of a fit whose diagnostics will be dropped when it is combined with others.

    The note that describes MCMC chains is extended by their R-hat and effective sample size.
    """
    diagnostics = fit.diagnostics
    r_hat, ess = diagnostics.get("r_hat"), diagnostics.get("ess")
    if not (r_hat and ess):
        return fit.notes
    convergence = f"R-hat is {r_hat:.3f}, and the effective sample size is {ess:.0f}."
    return [
        f"{note} {convergence}" if note.startswith(diagnostics["sampler"]) else note
        for note in fit.notes
    ]


def _combined_supremum(spec: RegressionSpec, fits: Sequence[Fit]) -> Supremum | None:
    """If some stratum has only a supremum, return the sum of the suprema and the maxima."""
    if not any(fit.supremum for fit in fits):
        return None
    logliks = [fit.supremum.loglik if fit.supremum else fit.loglik for fit in fits]
    if None in logliks:
        return Supremum()
    total = sum(filter(None, logliks))
    return Supremum(total, information_criteria(total, spec.n_free, spec.model_frame.data.n))


def _block_diagonal(fits: Sequence[Fit]) -> list[list[float]] | None:
    """Return the covariance of the parameters of independent fits, stratum by stratum."""
    blocks = [fit.covariance for fit in fits if fit.covariance is not None]
    if len(blocks) < len(fits):
        return None
    size, rows = sum(map(len, blocks)), list[list[float]]()
    for block in blocks:
        before, after = [0.0] * len(rows), [0.0] * (size - len(rows) - len(block))
        rows += [[*before, *row, *after] for row in block]
    return rows


def _bayes_criteria(fits: Sequence[Fit]) -> dict[str, float | None] | None:
    """Add up DIC and WAIC over strata whose posteriors are independent."""
    each = [fit.criteria or {} for fit in fits]
    by_name = {name: [criteria.get(name) for criteria in each] for name in each[0]}
    return {k: None if None in v else sum(filter(None, v)) for k, v in by_name.items()} or None


def combine_fits(spec: RegressionSpec, fits: Sequence[Fit]) -> Fit:
    """Combine one fit for each stratum into a single fit.

    The log-likelihoods are added, the status is the worst of the statuses, and a shared parameter
    is reported once.
    """
    fits = [replace(fit, notes=notes_with_convergence(fit)) for fit in fits]
    pairs = list(zip(spec.coefficient_map.strata, fits, strict=True))
    share = spec.coefficient_map.model_formula.share

    def gathered(key: str) -> list[str]:
        return merge_messages(
            [(s, text) for s, fit in pairs for text in getattr(fit, key)], len(fits)
        )

    def named(name: str, stratum: Condition) -> str:
        return name if name.partition(":")[0] in share else name + suffix(stratum)

    estimates = [
        replace(e, at=None if e.target in share else as_json({**s, **(e.at or {})}))
        for k, (s, fit) in enumerate(pairs)
        for e in fit.estimates
        if not (k and e.target in share)
    ]
    logliks, priors = [fit.loglik for fit in fits], [(s, fit.prior) for s, fit in pairs]
    return replace(
        fits[0],
        status=max(Status[fit.status.upper()] for fit in fits).word,
        message=" ".join(merge_messages([(s, fit.message) for s, fit in pairs], len(fits))) or None,
        parameters={named(n, s): value for s, fit in pairs for n, value in fit.parameters.items()},
        prior="; ".join(merge_messages(priors, len(fits))) or None,
        loglik=None if None in logliks else sum(filter(None, logliks)),
        gof=None,
        chi_square=None,
        supremum=_combined_supremum(spec, fits),
        local_maximum=None,
        spurious_maximum=None,
        covariance=_block_diagonal(fits),
        estimates=estimates,
        tests=[replace(t, name=t.name + suffix(s)) for s, fit in pairs for t in fit.tests],
        diagnostics={},
        criteria=_bayes_criteria(fits) if fits[0].prior else fits[0].criteria,
        draws=None,  # Each stratum has chains of its own.
        notes=gathered("notes"),
        warnings=gathered("warnings"),
    )
