"""Likelihood-ratio tests for each term, for homogeneity of the groups, and for lack of fit."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import scipy

from lifebayes.errors import InputError
from lifebayes.inference.batch import BatchFit
from lifebayes.inference.results import Fit, RatioTest
from lifebayes.numerics.arrays import ignore_fp_errors
from lifebayes.optimize.newton import hold_coordinates, maximize
from lifebayes.optimize.starts import starts
from lifebayes.optimize.unbounded import may_be_unbounded
from lifebayes.regression import conditions, estimability, many_groups
from lifebayes.regression.model_frame import ModelFrame, distinct_conditions
from lifebayes.regression.predictors import Condition
from lifebayes.regression.specification import RegressionSpec
from lifebayes.regression.terms import term_label
from lifebayes.samples.sample import log_likelihood
from lifebayes.status import Status

# With up to this many observations, a reduced model is optimised from several starting values. In
# larger samples the likelihood is nearly quadratic, and each further start is costly.
_MAX_MULTISTART_SIZE = 2000
_N_EXTRA_STARTS = 4

# A test statistic is printed to four digits, so a reduced model needs no tighter convergence.
_REDUCED_TOLERANCE = 1e-3

# A reduced model may exceed the full model's log-likelihood by this relative rounding error.
_LOGLIK_ROUNDING = 1e-6

# The small-sample bias of a statistic, in its standard deviations, from which the fit gets a
# note and from which it gets a warning.
_NOTE_BIAS, _WARNING_BIAS = 0.5, 1.5

# The name of a temporary grouping column. No heading in a user's file can equal it.
_CELL = "\0condition"


def _test(name: str, larger: float | None, smaller: float | None, df: int) -> RatioTest:
    """Return the test of two nested models, given their maximised log-likelihoods."""
    if (
        larger is None
        or smaller is None
        or not smaller < larger + _LOGLIK_ROUNDING * (1 + abs(larger))
    ):
        return RatioTest(name, None, df, None, "one of the two models has no estimate")
    statistic = max(2 * (larger - smaller), 0.0)
    return RatioTest(name, statistic, df, float(scipy.special.chdtrc(df, statistic)))


@ignore_fp_errors
def _reduced_loglik(batch: BatchFit, names: list[str]) -> float | None:
    """Return the maximised log-likelihood with the named coordinates held at 0, or None.

    The first starting value is the constrained maximum of the quadratic approximation at the MLE.
    """
    model, mle = batch.internal_result("mle")
    held = np.isin(model.names, names)
    free, hessian = ~held, mle.hessian[..., 0]
    shift = np.linalg.lstsq(hessian[free][:, free], hessian[free][:, held] @ mle.point[held])[0]
    points = mle.point.copy()
    points[free] += shift
    if batch.sample.n_obs <= _MAX_MULTISTART_SIZE:
        points = np.c_[points, starts(model, batch.sample, _N_EXTRA_STARTS)[:, 0]]
    points[held] = 0

    reduced = hold_coordinates(log_likelihood(model, batch.sample), np.flatnonzero(held).tolist())
    rows = np.zeros(points.shape[1], np.intp)
    results = maximize(reduced, points, rows, model.bounds, tolerance=_REDUCED_TOLERANCE)
    usable = results.converged
    if not may_be_unbounded(model):
        # A run that diverges towards a limiting distribution has then reached the supremum.
        usable = usable | (results.status == Status.NO_MAXIMUM)
    return float(results.value[usable].max()) if usable.any() else None


def term_tests(spec: RegressionSpec) -> Iterator[RatioTest]:
    """Test each term by dropping it, as R's `drop1` does, and test each acceleration factor.

    A term that is contained in an interaction is not tested.
    """
    coefficient_map, batch = spec.coefficient_map, spec.request.batch
    loglik = float(batch.optimum("mle").value[0])
    for name, predictor in coefficient_map.predictors.items():
        terms = predictor.formula.terms
        columns = [predictor.columns[k] for k in coefficient_map.columns_of(name)]
        for term in terms:
            if any(set(term) < set(other) for other in terms):
                continue
            own = {
                c.name
                for stratum in coefficient_map.strata
                for c, column in zip(
                    coefficient_map.coefficients_of(name, stratum), columns, strict=True
                )
                if column.term == term and c.name not in spec.fixed
            }
            if own:
                yield _test(
                    f"{name}:{term_label(term)}",
                    loglik,
                    _reduced_loglik(batch, list(own)),
                    len(own),
                )
    # The coordinate of an acceleration factor is its log, so holding it at 0 tests a factor of 1.
    for name in (p for p in batch.model.names if p in coefficient_map.factors):
        yield _test(f"{name} = 1", loglik, _reduced_loglik(batch, [name]), 1)


def _joint_loglik(spec: RegressionSpec) -> float | None:
    """Return the maximised log-likelihood of a joint fit, or None if it has no maximum."""
    if spec.model_formula.formulas and estimability.collinear(spec):
        return None
    mle = spec.request_for([]).batch.optimum("mle")
    return float(mle.value[0]) if mle.converged[0] else None


def max_loglik(spec: RegressionSpec) -> float | None:
    """Return the maximised log-likelihood of a model, or None if it has no maximum."""
    model_formula = spec.model_formula
    if spec.has_many_groups:
        pooled, samples = spec.pooled.request_for([]).batch, spec.samples
        stacked = [sample for _, sample in many_groups.stack_samples(samples)]
        if not spec.is_separable:
            found = many_groups.profile_shared(pooled, stacked, model_formula.share)
            return None if found is None else found[0]
        optima = [BatchFit.of(pooled.model, s).optimum("mle") for s in stacked]
        regular = all(one.converged.all() for one in optima)
        return float(sum(one.value.sum() for one in optima)) if regular else None
    values = list(map(_joint_loglik, spec.per_stratum if spec.is_separable else [spec]))
    return None if None in values else sum(filter(None, values))


def homogeneity_tests(
    whole: RegressionSpec, without_estimate: Sequence[Condition], loglik: float
) -> Iterator[RatioTest]:
    """Test whether the groups differ at all, and whether each parameter is common to them.

    `loglik` is the maximised log-likelihood of the strata other than those `without_estimate`. A
    stratum without failures has a log-likelihood with the supremum 0, so it can still take part in
    the first test.
    """
    zero_failure = whole.strata_without_failures
    compared = whole.without(
        [stratum for stratum in without_estimate if stratum not in zero_failure]
    )
    spec = whole.without(without_estimate)
    coefficient_map, share = whole.coefficient_map, whole.model_formula.share
    names = [name for name in coefficient_map.family.names if name not in spec.fixed]
    own = [name for name in names if name not in share]
    pairs = {}
    # Pooling would bring back the failures of a mode that `loglik` leaves out.
    if own and whole.model_formula.by and (compared is whole or not whole.model_formula.modes):
        pairs["groups differ"] = compared, compared.pooled
    if len(names) > 1 and len(spec.strata) > 1:
        for name in names:
            # A test of the only unshared parameter would repeat the first test.
            if name in share or len(own) > 1 or not pairs:
                # The other model shares this parameter if the fitted one does not, and vice versa.
                pairs[f"common {name}"] = spec, spec.sharing(sorted({*share} ^ {name}))
    for label, (fitted, other) in pairs.items():
        try:
            df, value = fitted.n_free - other.n_free, max_loglik(other)
        except InputError:  # a value is held in one group alone, or the model is too large
            continue
        if df > 0:
            yield _test(label, loglik, value, df)
        elif df < 0:
            yield _test(label, value, loglik, -df)


def lack_of_fit_tests(spec: RegressionSpec, loglik: float) -> Iterator[RatioTest]:
    """Test the regression against a model with separate values at each tested condition.

    In that model only the parameters with a formula differ between conditions. A second test
    compares it with the saturated model, in which all parameters differ.
    """
    if spec.model_formula.changes or spec.model_formula.strata_columns:
        return
    # The other models have no counterpart of a fixed coefficient or of an acceleration factor.
    modelled_or_fixed = {*spec.coefficient_map.predictors, *spec.fixed}
    if not modelled_or_fixed <= set(spec.family.names):
        return
    cells = distinct_conditions(spec.coefficient_map.frame, conditions.MAX_CELLS)
    if cells is None or len(cells) < 2:
        return

    cell_of_row = np.zeros(len(spec.model_frame.failed))
    for k, (_, rows) in enumerate(cells):
        cell_of_row[rows] = k
    by_cell = replace(
        spec,
        model_formula=replace(spec.model_formula, formulas=(), by=_CELL),
        model_frame=ModelFrame(spec.model_frame.data, {_CELL: cell_of_row}),
    )
    common = [name for name in spec.family.names if name not in modelled_or_fixed]
    cell_model, saturated = by_cell.sharing(common), by_cell.sharing(())

    cell_loglik = max_loglik(cell_model)
    if cell_loglik is None:
        return
    if cell_model.n_free > spec.n_free:
        yield _test("lack of fit", cell_loglik, loglik, cell_model.n_free - spec.n_free)
    saturated_loglik = max_loglik(saturated) if common else None
    if saturated_loglik is not None:
        df = saturated.n_free - cell_model.n_free
        yield _test(f"common {' and '.join(common)}", saturated_loglik, cell_loglik, df)


def with_small_sample_caution(spec: RegressionSpec, fit: Fit) -> Fit:
    """Add a note or a warning if the strata have too few failures for the chi-square limit.

    A stratum with r failures inflates a statistic by about 2/r. Over many small strata the total
    outgrows the statistic's standard deviation, and the estimate of a shared parameter stays
    biased. This is the incidental parameter problem of Neyman and Scott.
    """
    failures = np.array(
        [model_frame.failures for _, model_frame in spec.strata if model_frame.failures]
    )
    bias = (2 / failures).sum() / np.sqrt(2 * max(len(failures) - 1, 1))
    if bias < _NOTE_BIAS or not fit.tests:
        return fit
    text = "With so few failures in each group or mode, the tests' p-values are too small"
    text += (
        ", and the shared parameters are estimated with a bias."
        if spec.model_formula.share
        else "."
    )
    if bias < _WARNING_BIAS:
        return replace(fit, notes=[*fit.notes, text])
    return replace(fit, warnings=[*fit.warnings, text])
