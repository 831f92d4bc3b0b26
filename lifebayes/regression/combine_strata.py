"""Say where each estimate belongs, and join the fits of separate strata into one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from lifebayes.call_syntax import format_condition
from lifebayes.inference.results import Fit
from lifebayes.regression.coefficient_map import suffix
from lifebayes.regression.estimands import Estimand
from lifebayes.regression.predictors import Condition
from lifebayes.regression.specification import RegressionSpec
from lifebayes.status import Status

_SHOWN = 3  # strata that a message names


def as_json(condition: Condition) -> dict[str, Any] | None:
    numbers = {k: v for k, v in condition.items() if not isinstance(v, str) and abs(v) < 1e15}
    return {**condition, **{k: int(v) for k, v in numbers.items() if v % 1 == 0}} or None


def located(fit: Fit, aims: Sequence[Estimand]) -> Fit:
    named = {aim.target.name: aim for aim in aims}
    estimates = [
        replace(e, target=aim.name, at=as_json(aim.at)) if (aim := named.get(e.target)) else e
        for e in fit.estimates
    ]
    return replace(fit, estimates=estimates)


def once_each(texts: Sequence[tuple[Condition, str | None]], count: int) -> list[str]:
    """Each text once, with the strata that it concerns unless it concerns all."""
    places: dict[str, list[str]] = {}
    for stratum, text in texts:
        if text:
            places.setdefault(text, []).append(format_condition(stratum))
    lines = []
    for text, own in places.items():
        names = "; ".join(own[:_SHOWN]) + f" and {len(own) - _SHOWN:,} more" * (len(own) > _SHOWN)
        lines.append(text if len(own) == count > 1 else f"{names}: {text}")
    more = [f"{len(lines) - 2 * _SHOWN:,} more like these are in --format json."]
    return lines if len(lines) <= 2 * _SHOWN + 1 else lines[: 2 * _SHOWN] + more


def joined(inquiry: RegressionSpec, fits: Sequence[Fit]) -> Fit:
    pairs = list(zip(inquiry.structure.strata, fits, strict=True))
    share = inquiry.structure.plan.share

    def gathered(key: str) -> list[str]:
        return once_each([(s, text) for s, fit in pairs for text in getattr(fit, key)], len(fits))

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
        message=" ".join(once_each([(s, fit.message) for s, fit in pairs], len(fits))) or None,
        parameters={named(n, s): value for s, fit in pairs for n, value in fit.parameters.items()},
        prior="; ".join(once_each(priors, len(fits))) or None,
        loglik=None if None in logliks else sum(filter(None, logliks)),
        gof=None,
        chi_square=None,
        estimates=estimates,
        tests=[replace(t, name=t.name + suffix(s)) for s, fit in pairs for t in fit.tests],
        diagnostics={},
        notes=gathered("notes"),
        warnings=gathered("warnings"),
    )
