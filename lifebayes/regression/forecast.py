"""Forecasts of the number of failures by group and by failure mode, and with covariates."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lifebayes.distributions.failure_counts import UnitsInService
from lifebayes.inference import forecast
from lifebayes.inference.forecast import FailureCount
from lifebayes.inference.methods import BAYES
from lifebayes.inference.results import Fit
from lifebayes.regression.combine_strata import as_json
from lifebayes.regression.predictors import Condition
from lifebayes.regression.specification import RegressionSpec
from lifebayes.status import Status


def _units_of_group(spec: RegressionSpec, modes: Sequence[Condition]) -> UnitsInService | None:
    """Return the running units of the group that has these strata, or None if it has none."""
    units, formula, coefficient_map = spec.in_service, spec.model_formula, spec.coefficient_map
    assert units is not None
    if formula.by is not None:
        units = units.take(np.flatnonzero(units.frame[formula.by] == modes[0][formula.by]))
    if not len(units.data.left):
        return None
    columns = None
    if formula.covariates and not formula.steps:
        columns = coefficient_map.columns_at(units.only(formula.covariates))
    distributions = [coefficient_map.distribution(mode, coefficient_map.symbols) for mode in modes]
    return UnitsInService.of(distributions, units.data.left, units.data.count, columns)


def _strata_by_group(spec: RegressionSpec) -> list[list[Condition]]:
    """Return the strata of each group, which are its failure modes."""
    groups: dict[object, list[Condition]] = {}
    for stratum in spec.coefficient_map.strata:
        groups.setdefault(stratum.get(spec.model_formula.by or ""), []).append(stratum)
    return list(groups.values())


def _counts(
    spec: RegressionSpec, horizons: Sequence[float], with_total: bool
) -> list[FailureCount]:
    """Return the counts for each mode of each group, for each group, and for all groups."""
    counts, all_groups = [], []
    for modes in _strata_by_group(spec):
        units = _units_of_group(spec, modes)
        if units is None:
            continue
        all_groups.append(units)
        group = {
            name: level for name, level in modes[0].items() if name != spec.model_formula.modes
        }
        for horizon in horizons:
            if spec.model_formula.modes:
                counts += [
                    FailureCount([units], horizon, k, as_json(mode)) for k, mode in enumerate(modes)
                ]
            counts.append(FailureCount([units], horizon, None, as_json(group)))
    if with_total and spec.model_formula.by:
        counts += [FailureCount(all_groups, horizon) for horizon in horizons]
    return counts


def _add_counts(fit: Fit, spec: RegressionSpec, counts: Sequence[FailureCount]) -> Fit:
    if not counts:
        return fit
    start = None if fit.method in BAYES else fit.parameters
    return forecast.add_counts(fit, spec.request_for([], start=start), counts)


def with_forecasts(fit: Fit, spec: RegressionSpec, horizons: Sequence[float]) -> Fit:
    """Return the fit with the forecasts of each failure mode, each group and all the units.

    A group in which some distribution has no estimate gets no forecast, and then there is no total.
    """
    assert spec.in_service is not None
    forecast.check_units_in_service(spec.in_service.data, horizons[0])

    def is_estimated(stratum: Condition) -> bool:
        if fit.method in BAYES:
            return fit.has_estimate
        return all(c.name in fit.parameters for c in spec.coefficient_map.in_stratum(stratum))

    groups = _strata_by_group(spec)
    estimated = [modes for modes in groups if all(map(is_estimated, modes))]
    is_complete = len(estimated) == len(groups)
    has_total = is_complete and not (spec.has_many_groups and spec.is_separable)
    # Groups that share nothing are forecast one by one, unless their total is wanted too.
    blocks = (
        [[modes] for modes in estimated] if spec.is_separable and not has_total else [estimated]
    )
    for block in filter(None, blocks):
        omitted = [stratum for modes in groups if modes not in block for stratum in modes]
        part = spec.without(omitted)
        fit = _add_counts(fit, part, _counts(part, horizons, has_total))

    if not has_total:
        reason = "A group or mode has no estimate, so there is no forecast for all the units."
        if is_complete:
            reason = "With so many groups there is no joint model. Add up the groups' forecasts."
        blanks = [
            forecast.without_forecast(FailureCount([], t), Status.UNDEFINED, reason)
            for t in horizons
        ]
        fit = replace(fit, estimates=[*fit.estimates, *blanks])
    if not estimated:
        return fit
    failures = [model_frame.failures for _, model_frame in spec.strata]
    fewest = min(failures) if spec.is_separable else sum(failures)
    return forecast.with_assumptions(
        fit, spec.model_frame.data, spec.in_service.data, horizons, fewest
    )
