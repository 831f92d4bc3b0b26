"""Messages that explain a missing or irregular classical estimate, and say what to try instead.

`explain` looks up the message for the `Reason` that `diagnosis` found. The other public functions
give the notes that qualify an estimate. Each describes a single fit.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from lifebayes.distributions.catalogue import wider_form_advice
from lifebayes.distributions.checks import check_identifiable
from lifebayes.distributions.endpoints import (
    density_may_be_unbounded,
    estimated_endpoints,
)
from lifebayes.distributions.functionals import cure_fraction
from lifebayes.distributions.implied_endpoints import has_pole_at_implied_endpoint
from lifebayes.distributions.model import Model
from lifebayes.distributions.ranges import range_text
from lifebayes.errors import pluralize
from lifebayes.estimators.registry import ESTIMATORS
from lifebayes.expr.tape import evaluate
from lifebayes.inference.batch import BatchFit
from lifebayes.inference.diagnosis import (
    Diagnosis,
    concentration_at_failures,
    is_scale_family,
    natural_unit,
    why_not_a_cdf,
)
from lifebayes.inference.divergence import bound_text
from lifebayes.inference.limiting_distributions import in_words, spelling_for_dist
from lifebayes.inference.results import LocalMaximum, Supremum
from lifebayes.inference.specification import FitSpec
from lifebayes.optimize.convergence import weakest_direction
from lifebayes.optimize.nonsmooth import nonsmooth_parameters
from lifebayes.optimize.spurious import mixing_weights
from lifebayes.optimize.tolerances import TOLERANCES
from lifebayes.optimize.unbounded import find_singularity, may_be_unbounded
from lifebayes.samples.data_scale import EARLIEST
from lifebayes.status import Reason

BAYES_REMEDY = "a Bayes method with a proper prior (--method exact --prior ...)"


@dataclass(frozen=True)
class Case:
    """What a message describes: one fit, its diagnosis, and what it has in place of a maximum."""

    spec: FitSpec
    method: str
    diagnosis: Diagnosis
    supremum: Supremum | None = None
    local_maximum: LocalMaximum | None = None

    @property
    def trend(self) -> str:
        if self.method == "mle":
            return "the likelihood keeps rising"
        return f"the {self.method} criterion keeps improving"


def _on_bound(case: Case) -> str:
    model, values = case.spec.model, case.spec.fitted(case.method)
    intervals = "profile or bootstrap" if case.method == "mle" else "bootstrap"
    edges = [p.name for p in model.restricted if values[p.name] in (p.low, p.high)]
    if edges:
        text = " and ".join(f"{name} = {values[name]:g}" for name in edges)
        caution = ""
        if any(name in model.ranges for name in edges):
            caution = " It depends on the range that was given."
        return (
            f"The optimum is on the edge {text}.{caution} Standard errors and Wald intervals are "
            f"not valid there; --interval {intervals} gives bounds."
        )
    return (
        "The support ends at an observation, where the likelihood jumps to 0. Standard errors and "
        "Wald intervals are not valid there; --interval profile gives bounds."
    )


def _at_cusp(case: Case) -> str:
    name = nonsmooth_parameters(case.spec.model)[0]
    return (
        f"The likelihood has its maximum at a non-differentiable point, with {name} on an "
        "observation, and may be constant from there to the next. Standard errors, Wald and "
        "profile intervals are not valid there; --interval bootstrap gives bounds."
    )


def _not_converged(case: Case) -> str:
    batch, advice = case.spec.batch, "Try a simpler family"
    if wider := wider_form_advice(batch.model.family):
        return f"The search did not converge from any start. {wider}"
    if not np.abs(batch.optimum(case.method).point).max() < TOLERANCES.overflow_log:
        remedy = "another time unit" if is_scale_family(batch) else "a simpler family"
        advice = f"The optimum may lie beyond the range of a double: try {remedy}"
    return f"The search did not converge from any start. {advice}, or hold a parameter with --fix."


def _overflow(case: Case) -> str:
    return (
        "In this time unit a parameter's estimate lies beyond the range of a double. "
        f"Divide the times by {natural_unit(case.spec.batch):g}, and fit again."
    )


def _diverged(case: Case) -> str:
    directions = zip(case.spec.model.restricted, case.diagnosis.directions[:, 0], strict=True)
    paths = " and ".join(f"{p.name} goes to {bound_text(p, s > 0)}" for p, s in directions if s)
    opening = f"No estimate exists: {case.trend} as {paths}."
    limit = case.supremum.limit if case.supremum else None
    if limit:
        opening += f" The limit is the {in_words(limit)}."
    if wider := wider_form_advice(case.spec.model.family, limit):
        return f"{opening} {wider}"
    spelling = spelling_for_dist(limit) if limit else None
    if spelling:
        return (
            f"{opening} Try --dist {spelling}, bound a parameter with --range, or use "
            f"{BAYES_REMEDY}."
        )
    return (
        f"{opening} Try a simpler family, bound a parameter with --range, hold one with --fix, or "
        f"use {BAYES_REMEDY}."
    )


def _flat_ridge(case: Case) -> str:
    model, result = case.spec.batch.internal_result(case.method)
    direction = np.abs(weakest_direction(result.hessian)[1][:, 0])
    names = [
        n for n, part in zip(model.names, direction, strict=True) if part > TOLERANCES.equal_point
    ]
    return (
        f"No single estimate exists: many values of {' and '.join(names)} fit these data "
        f"equally well. Try a simpler family, hold one with --fix, or use {BAYES_REMEDY}."
    )


def _not_identifiable(case: Case) -> str:
    return f"No single estimate exists: {check_identifiable(case.spec.model)}. Hold one with --fix."


def _singular_density(case: Case) -> str:
    batch = case.spec.batch
    times = next(term for term in batch.sample.terms if term.kind == "pdf").time[0]
    time = times[concentration_at_failures(batch, case.method).argmax()]
    local = "" if case.local_maximum else ", and no regular local maximum was found"
    return (
        f"No estimate exists: {case.trend} as the density concentrates on the time "
        f"{time:g}{local}. Try a simpler family, bound a parameter with --range, or hold one with "
        "--fix."
    )


def _singular_endpoint(case: Case) -> str:
    found = next(one for one in case.diagnosis.singularities if one.reached[0])
    endpoint = found.endpoint or "the endpoint of the support"
    failure = "first" if found.side > 0 else "last"
    return (
        f"No estimate exists: {case.trend} as {endpoint} nears the {failure} failure, "
        f"{found.observation[0]:g}, and has no interior maximum. Use --method mps, which "
        "stays bounded there."
    )


def _spurious_maximum(case: Case) -> str:
    return (
        "No estimate exists: every maximum that was found is spurious, with a narrow component on "
        "a few times that may be close by chance. Try a single component, or bound the components' "
        "spreads with --range."
    )


def _redundant_component(case: Case) -> str:
    return (
        "No single estimate exists: the mixture fits these data no better than one of its "
        "components, so many values of its parameters fit equally well. Try a simpler family."
    )


def _uninformative_data(case: Case) -> str:
    return (
        f"No estimate exists: {case.spec.data.lack_of_information()}. So {case.trend} without "
        f"reaching a maximum. Add data, hold a parameter with --fix, or use {BAYES_REMEDY}."
    )


def _too_few_times(case: Case) -> str:
    times = pluralize(case.spec.data.sample.n_obs, "different time")
    return (
        f"No single estimate exists: {case.method} cannot determine {len(case.spec.model.free)} "
        f"parameters from {times}. Add data, or hold a parameter with --fix."
    )


def _not_a_cdf(case: Case) -> str:
    violation = why_not_a_cdf(case.spec.batch, case.method)
    return f"At the optimum the formula is no CDF: {violation}. Narrow the parameters' domains."


def _no_root(case: Case) -> str:
    model, moments = case.spec.model, ESTIMATORS[case.method].matched_moments
    within = " within the ranges" if model.ranges else ""
    return (
        f"No estimate exists: no {model.family.name} distribution was found{within} whose first "
        f"{len(model.free)} {moments} equal the sample's. The sample lies beyond what the family "
        f"can give, or its {moments} are infinite there. Use mle, or another family."
    )


def _outside_ranges(case: Case) -> str:
    ranges = ", ".join(f"{name} in {range_text(r)}" for name, r in case.spec.model.ranges.items())
    return f"No distribution with {ranges} can have given these data. Widen --range."


_MESSAGES: dict[Reason, Callable[[Case], str]] = {
    Reason.ON_BOUND: _on_bound,
    Reason.AT_CUSP: _at_cusp,
    Reason.NOT_CONVERGED: _not_converged,
    Reason.OVERFLOW: _overflow,
    Reason.DIVERGED: _diverged,
    Reason.ROUNDING_ERROR: _diverged,
    Reason.POINT_MASS: _diverged,
    Reason.FLAT_RIDGE: _flat_ridge,
    Reason.NOT_IDENTIFIABLE: _not_identifiable,
    Reason.SINGULAR_DENSITY: _singular_density,
    Reason.SINGULAR_ENDPOINT: _singular_endpoint,
    Reason.SPURIOUS_MAXIMUM: _spurious_maximum,
    Reason.REDUNDANT_COMPONENT: _redundant_component,
    Reason.UNINFORMATIVE_DATA: _uninformative_data,
    Reason.TOO_FEW_TIMES: _too_few_times,
    Reason.NOT_A_CDF: _not_a_cdf,
    Reason.NO_ROOT: _no_root,
    Reason.OUTSIDE_RANGES: _outside_ranges,
}


def explain(case: Case) -> str | None:
    """Return the message for a fit's reason. An interior maximum needs none."""
    reason = Reason(case.diagnosis.reason[0])
    return None if reason == Reason.INTERIOR_MAXIMUM else _MESSAGES[reason](case)


def _has_pole_within_ranges(model: Model) -> bool:
    """Whether the density can be infinite at an estimated endpoint, for parameters in their ranges.

    Each range is represented by its edges, unless one of them is an end of the parameter's domain.
    """
    endpoints = [end for end, _ in estimated_endpoints(model.family, model.fixed)]
    edges = []
    for name, limits in model.ranges.items():
        p = model.family.parameter(name)
        if not any(end.depends_on(p.symbol) for end in endpoints):
            edges.append([{name: e} if p.contains(np.asarray(e)) else {} for e in limits])
    corners = ({k: v for edge in corner for k, v in edge.items()} for corner in product(*edges))
    return any(
        density_may_be_unbounded(model.family, {**model.fixed, **corner}) for corner in corners
    )


def local_maximum(batch: BatchFit) -> tuple[list[str], list[str]]:
    """Return the notes and the warnings that apply if the MLE is only a local maximum.

    With a threshold parameter or in a mixture that is always so and well known, so it is only a
    note.
    """
    model, result = batch.internal_result("mle")
    # A fixed value, a range or a censored time may keep an implied endpoint away from the failures.
    is_complete = all(term.kind == "pdf" for term in batch.sample.terms)
    is_unrestricted = is_complete and not (model.fixed or model.ranges)
    has_implied_pole = is_unrestricted and has_pole_at_implied_endpoint(model)
    if not may_be_unbounded(model):
        return [], []
    if has_implied_pole or _has_pole_within_ranges(model):
        if not any(term.kind == "pdf" for term in batch.sample.terms):
            return [], []
        note = (
            "This is only a local maximum: the likelihood is unbounded as the endpoint of "
            "the support nears the data. --method mps is the usual check."
        )
        return [note], []
    if mixing_weights(model.family):
        note = (
            "This is the highest local maximum found that is not spurious. A mixture's likelihood "
            "can have many, and it is unbounded if a component can concentrate on one failure time."
        )
        return [note], []
    time = find_singularity(model, batch.sample, result.point)
    if time is not None:
        warning = (
            "This is only a local maximum: the likelihood is unbounded, since the density can "
            f"concentrate on the time {time:g}. It is the highest regular maximum found."
        )
        return [], [warning]
    if model.family.has_components:
        note = (
            "This is the highest local maximum found. With several components the likelihood can "
            "have many, and it is unbounded if a component can concentrate on one failure time."
        )
        return [note], []
    return [], []


def spurious_alternative(maximum: LocalMaximum, *, is_higher: bool) -> str:
    """Return the note on a spurious maximum. `is_higher` says that it exceeds an estimate."""
    values = ", ".join(f"{name} = {value:.4g}" for name, value in maximum.parameters.items())
    return (
        f"A {'higher' if is_higher else 'local'} maximum (log L {maximum.loglik:.4f}, at {values}) "
        "was set aside as spurious: one of its components is narrow and covers only a few times, "
        "which may be close by chance. To choose the least spread yourself, use --range."
    )


def irregular(method: str) -> str:
    """Return the note for an interior maximum at which the Fisher information is infinite."""
    remedy = "--method mps --interval bootstrap" if method == "mle" else "--interval bootstrap"
    return (
        "The density rises so steeply from the estimated endpoint of the support that the Fisher "
        "information is infinite (for weibull3, a shape up to 2). So standard errors and Wald "
        f"intervals do not hold; try {remedy}."
    )


def implied_cure(spec: FitSpec, method: str) -> str | None:
    """Return a note if some units never fail under a fit that has no cure fraction parameter."""
    family = spec.model.family
    if spec.data.strata or any(name.startswith("cured") for name in family.names):
        return None
    fraction = float(cure_fraction(family, spec.fitted(method)))
    if not fraction > 0:
        return None
    return f"Under this fit {100 * fraction:.3g}% of the units never fail, so the mean is infinite."


def negative_threshold(spec: FitSpec, method: str) -> str | None:
    """Return a note if positive lifetimes were given a support that begins before time 0."""
    family, values = spec.model.family, spec.fitted(method)
    lower = [end for end, side in estimated_endpoints(family, spec.model.fixed) if side > 0]
    if not lower or spec.data.strata or spec.data.sample.data_scale[EARLIEST.name][0] <= 0:
        return None
    threshold, name = float(evaluate(lower[0], values)), lower[0].name
    if not -np.inf < threshold < 0:
        return None
    before_zero = np.exp(evaluate(family.on_real_line.logcdf_fast, {**values, "x": 0.0}))
    remedy = f" To rule that out, add --range '{name}=[0, inf]'." if name else ""
    return (
        f"The threshold is negative ({threshold:.4g}), so the model allows failures before time 0, "
        f"with probability {before_zero:.2g}.{remedy}"
    )
