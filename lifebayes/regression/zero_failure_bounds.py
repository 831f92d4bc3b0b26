"""Weibayes bounds for a group without failures, using the shape that the other groups give."""

import math
from dataclasses import replace

from lifebayes.inference.classical import with_intervals
from lifebayes.inference.one_sided import without_failures
from lifebayes.inference.results import Fit
from lifebayes.regression.combine_strata import as_json
from lifebayes.regression.many_groups import MANY_GROUPS
from lifebayes.regression.specification import RegressionSpec
from lifebayes.status import Status


def with_weibayes_bounds(spec: RegressionSpec, others: Fit, blank: Fit) -> Fit:
    """Add one-sided Weibayes bounds to the estimands of the strata without failures.

    `blank` lists those estimands, and `others` is the fit of the remaining strata. The bounds are
    averaged over a lognormal distribution for the shared parameter, the one that its log-Wald
    interval implies. `blank` is returned unchanged unless exactly one positive parameter is shared
    and there are no covariates.
    """
    shared = [e for e in others.estimates if e.target in spec.model_formula.share and e.se]
    if (
        spec.model_formula.formulas
        or len(shared) != 1
        or len(spec.strata_without_failures) > MANY_GROUPS
    ):
        return blank
    name, value, se = shared[0].target, shared[0].estimate, shared[0].se
    if not (value and se and spec.coefficient_map.family.parameter(name).domain == "positive"):
        return blank
    prior, estimates = {name: f"lognormal({math.log(value)!r}, {se / value!r})"}, blank.estimates
    for (stratum, _), one in zip(spec.strata, spec.per_stratum, strict=True):
        if stratum in spec.strata_without_failures:
            request = replace(one, priors=prior).request
            empty = request.blank("mle", Status.NO_MAXIMUM, None, bayes=False)
            found = {e.target: e.intervals for e in without_failures(request, empty).estimates}
            estimates = [
                with_intervals(e, found[e.target])
                if e.at == as_json(stratum) and found.get(e.target)
                else e
                for e in estimates
            ]
    notes = []
    if any(e.intervals for e in estimates):
        notes.append(
            f"The weibayes bounds are one-sided. They allow for the uncertainty in the {name}, "
            "which is estimated from the other groups."
        )
    return replace(blank, estimates=estimates, notes=notes)
