"""Bounds on the life of a group without failures, with the shape that the other groups give."""

import math
from dataclasses import replace

from lifebayes.inference.classical import with_intervals
from lifebayes.inference.one_sided import without_failures
from lifebayes.inference.results import Fit
from lifebayes.regression.combine_strata import as_json
from lifebayes.regression.many_groups import MANY
from lifebayes.regression.specification import RegressionSpec
from lifebayes.status import Status


def with_borrowed_bounds(inquiry: RegressionSpec, others: Fit, blank: Fit) -> Fit:
    """Weibayes, in which the prior of the one shared parameter is the law behind its Wald interval.

    `blank` holds the targets of the strata without failures, and `others` is the fit of the rest.
    """
    shared = [e for e in others.estimates if e.target in inquiry.plan.share and e.se]
    if inquiry.plan.formulas or len(shared) != 1 or len(inquiry.outlasting) > MANY:
        return blank
    name, value, se = shared[0].target, shared[0].estimate, shared[0].se
    if not (value and se and inquiry.structure.family.parameter(name).domain == "positive"):
        return blank
    prior, estimates = {name: f"lognormal({math.log(value)!r}, {se / value!r})"}, blank.estimates
    for (stratum, _), one in zip(inquiry.strata, inquiry.alone, strict=True):
        if stratum in inquiry.outlasting:
            request = replace(one, priors=prior).request
            empty = request.blank("mle", Status.NO_MAXIMUM, None, bayes=False)
            found = {e.target: e.intervals for e in without_failures(request, empty).estimates}
            estimates = [
                with_intervals(e, found[e.target])
                if e.at == as_json(stratum) and found.get(e.target)
                else e
                for e in estimates
            ]
    note = (
        "The weibayes bounds are one-sided. They average over what the failures elsewhere say of "
        f"the {name}."
    )
    return replace(blank, estimates=estimates, notes=[note] * any(e.intervals for e in estimates))
