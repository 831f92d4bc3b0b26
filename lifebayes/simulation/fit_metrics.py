"""What a study records of each replicate besides its estimates. Each result is an array (R)."""

from collections.abc import Mapping

import numpy as np

from lifebayes.distributions.family import Family
from lifebayes.distributions.model import Model
from lifebayes.distributions.prediction import PredictionTarget
from lifebayes.expr.functions import exp
from lifebayes.expr.objective import evaluate_per_observation
from lifebayes.inference.batch import BatchFit, Estimates
from lifebayes.numerics.arrays import Array
from lifebayes.samples.order_statistics import ConditionalOrderStatistic, Values, end_of_test
from lifebayes.samples.sample import SampleBatch
from lifebayes.samples.schemes import Population
from lifebayes.simulation.design import OPTIMALITY_CRITERIA


def outcome(
    forecast: PredictionTarget, population: Population, sample: SampleBatch, uniforms: Array
) -> Array:
    """The lifetime that is being predicted, drawn from its true distribution given the sample."""
    conditional = ConditionalOrderStatistic.of(forecast, population.family, sample)
    return conditional.quantile(population.values, np.log(uniforms / (1 - uniforms)))[:, 0]


def length_of_test(sample: SampleBatch) -> dict[str, Array]:
    """When the life test ended, and how many units had failed by then, observed or not."""
    terms = sample.events.sample().terms if sample.events else sample.terms
    failures = sum(
        (t.weights.sum(1) for t in terms if t.kind != "sf"), np.zeros(sample.n_replicates)
    )
    return {"duration": end_of_test(sample)[0], "failures": failures}


def optimality_criteria(batch: BatchFit) -> dict[str, Array]:
    """The trace and the determinant of the MLE's covariance matrix, or NaN where it has none.

    The matrix is the inverse of the observed information for the free parameters, on their own
    scale. The delta method carries it over from the coordinates in which the search ran.
    """
    model, mle = batch.internal_result("mle")
    jacobian = np.array([model.derivatives(p.symbol, mle.point, 1)[1] for p in batch.model.free])
    covariance = np.einsum("iar,abr,jbr->rij", jacobian, batch.covariance, jacobian)
    criteria = np.trace(covariance, axis1=1, axis2=2), np.linalg.det(covariance)
    return dict(zip(OPTIMALITY_CRITERIA, np.where(batch.regular, criteria, np.nan), strict=True))


def _cdf(family: Family, values: Values, times: Array, size: int) -> Array:
    return evaluate_per_observation(
        exp(family.on_real_line.logcdf_fast), {**values, "x": times}, size
    )


class TrueCdf:
    """The true CDF at the observed failure times or, if there are none, at the inspection times."""

    def __init__(self, population: Population, sample: SampleBatch) -> None:
        if exact := [term for term in sample.terms if term.kind == "pdf"]:
            times, weights = exact[0].time, exact[0].weights
        else:
            n_rows = max(len(term.time) for term in sample.terms)
            times = np.sort(
                np.hstack([t.time.repeat(n_rows // len(t.time), 0) for t in sample.terms])
            )
            weights = (np.diff(times, prepend=-np.inf) > 0).astype(float)  # Each time counts once.
        self._times, self._weights, self._size = times, weights, sample.n_replicates
        self._cdf = _cdf(population.family, population.values, times, sample.n_replicates)

    def distances(self, model: Model, estimates: Mapping[str, Estimates]) -> dict[str, Array]:
        """The mean and the maximum of |fitted F - true F|, from each parameter's estimates."""
        values: Values = {**model.fixed, **{n: one.value[:, None] for n, one in estimates.items()}}
        gaps = _cdf(model.family, values, self._times, self._size) - self._cdf
        gaps, weights = np.abs(gaps, out=gaps), self._weights
        if not weights.all():
            gaps = np.where(weights > 0, gaps, 0)
        total_weight = weights.sum(1)
        usable = np.all([one.usable for one in estimates.values()], axis=0) & (total_weight > 0)
        weighted_sum = np.einsum("...i,...i", gaps, weights)
        distances = {"d_abs": weighted_sum / total_weight, "d_max": gaps.max(1)}
        return {name: np.where(usable, value, np.nan) for name, value in distances.items()}
