"""The diagnosis of a classical fit: its status, the reason for it, and where it diverged.

The search returns the best run of each sample, with a first reason from `optimize.convergence`.
`diagnose` replaces that reason by the most specific one that applies. The messages of a fit, its
supremum, and the counts and medians of a simulation study all read this one result.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lifebayes.distributions.checks import check_cdf, check_identifiable
from lifebayes.distributions.endpoints import estimated_endpoints
from lifebayes.distributions.model import Model
from lifebayes.distributions.targets import Target
from lifebayes.estimators.criteria import build_objective
from lifebayes.estimators.registry import ESTIMATORS, WARM_START
from lifebayes.inference import divergence
from lifebayes.inference.batch import BatchFit
from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.numerics.linear import covariance
from lifebayes.optimize.convergence import is_flat_along
from lifebayes.optimize.spurious import mixing_weights, with_weight
from lifebayes.optimize.starts import has_scale
from lifebayes.optimize.tolerances import TOLERANCES
from lifebayes.optimize.unbounded import density_concentration, may_be_unbounded
from lifebayes.samples.data_scale import CENTRE
from lifebayes.samples.observations import Observations
from lifebayes.status import Reason, Status

_ONLY_ROW = np.zeros(1, np.intp)


@dataclass(frozen=True)
class Diagnosis:
    """The outcome of one estimator in each replicate of a batch. The arrays are read-only.

    Attributes:
        reason: The `Reason` of each replicate.
        directions: The direction (d, replicates) in which each parameter diverged: 1, -1 or 0.
        code: One integer for each replicate, by which a study counts the kinds of divergence. It is
            0 without a divergence. A positive code encodes the directions and any limiting family.
            A negative one says why the parameters have no single limit: there is no failure
            (NO_FAILURE), an endpoint reached the first or last failure (ON_FIRST, ON_LAST), an
            endpoint in a regression was not followed (UNFOLLOWED), or a component of a mixture is
            redundant (MERGED).
        singularities: The endpoints at which some replicate's likelihood was unbounded.
    """

    reason: Array
    directions: Array
    code: Array
    singularities: tuple[divergence.ThresholdSingularity, ...] = ()

    def __post_init__(self) -> None:
        for array in (self.reason, self.directions, self.code):
            array.flags.writeable = False

    @property
    def status(self) -> Array:
        return np.array([Reason(reason).status for reason in self.reason], dtype=np.int8)

    def has_limit(self, model: Model, target: Target) -> Array:
        """Whether the target has a well-defined limit in each diverging replicate.

        A mixture with a redundant component has a limiting distribution, but its parameters have no
        limit. Where an endpoint tends to an observation and the density there to infinity, the
        endpoint has a limit. So has any parameter whose change makes that density grow faster, such
        as the shape of weibull3, which tends to 0. The other targets have a limit only if there is
        no such parameter, which `ThresholdSingularity.uncoupled` records.
        """
        known = self.code > 0
        if target.name not in model.names:
            known |= self.code == divergence.MERGED
        for one in self.singularities:
            determined = self.directions[[name == target.name for name in model.names]].any(0)
            determined |= one.uncoupled | (target.name == one.endpoint)
            known |= determined & one.reached & (self.code != divergence.NO_FAILURE)
        return known


def _has_no_failures(batch: BatchFit, rows: Array) -> Array:
    """Whether a replicate has no failures, while more than one parameter is free."""
    sample = batch.sample.take(rows)
    failures = sum((term.weights > 0).sum(1) for term in sample.terms if term.kind != "sf")
    return np.broadcast_to((failures == 0) & (len(batch.model.free) > 1), len(rows))


def _has_redundant_component(batch: BatchFit, method: str, rows: Array) -> Array:
    """Whether a mixture fits equally well with a weight of 0 or 1.

    It is then a matter of chance whether the search let a weight vanish or made two components
    equal.
    """
    model, result = batch.internal_result(method)
    redundant = np.zeros(len(rows), dtype=bool)
    weights = [name for name in mixing_weights(batch.model.family) if name in model.names]
    if not weights:
        return redundant
    smooth_method = method if ESTIMATORS[method].criterion else WARM_START
    objective, point = build_objective(smooth_method, model, batch.sample), result.point[:, rows]
    attained = objective.value(point, rows)
    for name in weights:
        for end in (0.0, 1.0):
            change = objective.value(with_weight(model, point, name, end), rows) - attained
            redundant |= np.abs(change) < TOLERANCES.redundant_component
    return redundant


def _is_clearly_identified(batch: BatchFit, method: str) -> bool:
    """Whether the Hessian is so far from singular that no test of identifiability is needed."""
    result = batch.internal_result(method)[1]
    variances, curvatures = covariance(result.hessian).diagonal(), -result.hessian.diagonal()
    least = TOLERANCES.suspect_curvature**2
    well_conditioned = (curvatures > least) & (variances * curvatures < 1 / least)
    return bool(result.status[0] == Status.OK and well_conditioned.all())


def _is_on_ridge(batch: BatchFit, method: str) -> bool:
    """Whether the criterion is constant on both sides of the best point, as on a ridge.

    Along a divergence it is constant on one side only.
    """
    model, result = batch.internal_result(method)
    far = TOLERANCES.divergence_distance
    drift = np.abs(result.point - batch.searches.origin(model)).max()
    if not (np.isfinite(result.hessian).all() and drift < 2 * far):
        return False
    # Far from the origin, a diverging run also looks flat over a short distance.
    distances = (far / 2, TOLERANCES.short_restart) if drift < far else (far / 2,)
    objective = build_objective(method, model, batch.sample)
    return bool(is_flat_along(objective, result, _ONLY_ROW, model.bounds, *distances).all())


def concentration_at_failures(batch: BatchFit, method: str) -> Array:
    """Return how strongly a single fit's density has concentrated on each failure time."""
    model, result = batch.internal_result(method)
    return density_concentration(model, batch.sample, result.point, _ONLY_ROW)[0]


def _is_singular(batch: BatchFit, method: str) -> bool:
    """Whether a single fit's likelihood grows because its density concentrates on a failure."""
    model = batch.model
    # With two parameters and a fixed support, that takes a sample that `lack_of_information` names.
    is_flexible = may_be_unbounded(model) or (len(model.free) > 2 and not batch.sample.strata)
    if model.family.support.discrete or not (is_flexible and ESTIMATORS[method].is_likelihood):
        return False
    return bool(concentration_at_failures(batch, method).max() > TOLERANCES.max_concentration)


def is_scale_family(batch: BatchFit) -> bool:
    """Whether a change of the time unit can be absorbed by the free parameters.

    The test evaluates the CDF at the data. It borrows the parameterisation that mps uses, in which
    every observation lies strictly inside the support, so that the CDF is never 0 or 1 there.
    """
    return has_scale(batch.searches.search("mps").model, batch.sample)


def natural_unit(batch: BatchFit) -> float:
    """Return a round number of the size of a single sample's times."""
    return float(f"{abs(batch.sample.data_scale[CENTRE.name][0]) or 1:.2g}")


def _overflows(batch: BatchFit, method: str, data: Observations) -> bool:
    """Whether the search reached extreme values, and succeeds on rescaled times."""
    is_extreme = np.abs(batch.optimum(method).point).max() > TOLERANCES.overflow_log
    if batch.model.ranges or not is_extreme or not is_scale_family(batch):
        return False
    rescaled = data.in_unit(natural_unit(batch))
    return bool(BatchFit.of(batch.model, rescaled.sample).optimum(method).converged[0])


def why_not_a_cdf(batch: BatchFit, method: str) -> str | None:
    """Return how a user's formula fails to be a CDF at a single fit's optimum, if it does."""
    if not batch.model.family.custom:
        return None
    values = {name: float(value[0]) for name, value in batch.values(method).items()}
    return check_cdf(batch.model.family, values)


def _reasons_of_single_fit(
    batch: BatchFit, method: str, data: Observations, found: Reason
) -> Iterator[Reason]:
    """Yield the reasons that apply to a single fit, the most fundamental first.

    `found` is the reason from the rules for a batch. The rules here cost too much for every
    replicate of a study, or were checked once when the study was designed.
    """
    model = batch.model
    if not _is_clearly_identified(batch, method) and check_identifiable(model):
        yield Reason.NOT_IDENTIFIABLE
    if found.status.has_estimate:
        # A distance depends only on the CDF at the distinct times. Each determines one parameter.
        too_few = not ESTIMATORS[method].is_likelihood and data.sample.n_obs < len(model.free)
        if too_few and found.status == Status.OK:
            yield Reason.TOO_FEW_TIMES
        if why_not_a_cdf(batch, method):
            yield Reason.NOT_A_CDF
    elif found.status != Status.UNDEFINED:
        if data.lack_of_information():
            yield Reason.UNINFORMATIVE_DATA
        if _overflows(batch, method, data):
            yield Reason.OVERFLOW
    if found in (Reason.SINGULAR_ENDPOINT, Reason.SPURIOUS_MAXIMUM, Reason.REDUNDANT_COMPONENT):
        yield found
    if found.status == Status.NO_MAXIMUM:
        if _is_singular(batch, method):
            yield Reason.SINGULAR_DENSITY
        if _is_on_ridge(batch, method):
            yield Reason.FLAT_RIDGE
        # A point that only seemed to be a maximum lies on the path of a divergence.
        yield Reason.POINT_MASS if found == Reason.POINT_MASS else Reason.DIVERGED
    yield found


@ignore_fp_errors
def diagnose(batch: BatchFit, method: str, data: Observations | None = None) -> Diagnosis:
    """Return the status of each replicate with its reason, and the direction of any divergence.

    For a single fit, give its `data`. The costlier rules are then applied too.
    """
    model, result = batch.model, batch.optimum(method)
    reason, code = result.reason.copy(), np.zeros(batch.sample.n_replicates, np.int64)
    directions, singularities = np.zeros(result.point.shape, int), []
    rows = np.flatnonzero(result.status == Status.NO_MAXIMUM)
    if len(rows):  # A later rule here overrides an earlier one.
        directions[:, rows] = divergence.divergence_directions(batch, method, rows)
        code[rows] = divergence.divergence_codes(batch, method, rows, directions[:, rows])
        redundant = rows[_has_redundant_component(batch, method, rows)]
        reason[redundant], code[redundant] = Reason.REDUNDANT_COMPONENT, divergence.MERGED
        singularities = list(divergence.threshold_singularities(batch, method))
        for one in singularities:
            directions[:, one.reached] = one.directions[:, one.reached]
            reason[one.reached] = Reason.SINGULAR_ENDPOINT
            code[one.reached] = divergence.ON_FIRST if one.side > 0 else divergence.ON_LAST
        if batch.sample.strata and estimated_endpoints(model.family, model.fixed):
            # With several samples the search cannot move an endpoint right up to an observation, so
            # it cannot tell whether the likelihood is unbounded there.
            code[rows] = divergence.UNFOLLOWED
        empty = rows[_has_no_failures(batch, rows)]
        reason[empty], code[empty] = Reason.UNINFORMATIVE_DATA, divergence.NO_FAILURE
    if data is not None:
        reason[0] = next(_reasons_of_single_fit(batch, method, data, Reason(reason[0])))
    return Diagnosis(reason, directions, code, tuple(singularities))
