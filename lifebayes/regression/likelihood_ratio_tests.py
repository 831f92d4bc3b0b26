"""Likelihood-ratio tests: of each term, of the groups, and of a model's form."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from lifebayes.errors import InputError
from lifebayes.inference.batch import BatchFit, SearchCache
from lifebayes.inference.results import Fit, RatioTest
from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.numerics.ufuncs import scipy_special
from lifebayes.optimize.newton import maximize
from lifebayes.optimize.starts import starts
from lifebayes.optimize.unbounded import may_be_unbounded
from lifebayes.regression import conditions, estimability, many_groups
from lifebayes.regression.model_frame import ModelFrame, distinct
from lifebayes.regression.predictors import Condition
from lifebayes.regression.specification import RegressionSpec
from lifebayes.regression.terms import term_label
from lifebayes.samples.sample import log_likelihood
from lifebayes.status import Status

_SMALL = 2000  # observations, up to which a smaller model is searched from several starts
_CELL = "\0condition"


def _test(name: str, larger: float | None, smaller: float | None, df: int) -> RatioTest:
    if larger is None or smaller is None or not smaller < larger + 1e-6 * (1 + abs(larger)):
        return RatioTest(name, None, df, None, "one of the two models has no estimate")
    statistic = max(2 * (larger - smaller), 0.0)
    return RatioTest(name, statistic, df, float(scipy_special("chdtrc", df, np.array(statistic))))


@ignore_fp_errors
def _without(batch: BatchFit, names: list[str]) -> float | None:
    """The greatest log-likelihood with these coefficients at 0, as their coordinates then are."""
    model, mle = batch.internal_result("mle")
    likelihood, held = log_likelihood(model, batch.sample), np.isin(model.names, names)
    kept, hessian = np.flatnonzero(~held), mle.hessian[..., 0]
    pull = hessian[kept][:, held] @ mle.point[held]
    points = mle.point[kept] + np.linalg.lstsq(hessian[np.ix_(kept, kept)], pull)[0]
    if batch.sample.n_obs <= _SMALL:
        points = np.c_[points, starts(model, batch.sample, 4)[kept, 0]]

    def jet(point: Array, rows: Array) -> list[Array]:
        whole = np.zeros((len(held), len(rows)))
        whole[kept] = point
        value, gradient, curve = likelihood(whole, rows)
        return [value, gradient[kept], curve[np.ix_(kept, kept)]]

    bounds = model.bounds and (model.bounds[0][kept], model.bounds[1][kept])
    ends = maximize(jet, points, np.zeros(points.shape[1], np.intp), bounds, tolerance=1e-3)
    # A likelihood that levels off on the way to a limiting family has its supremum there.
    usable = ends.converged | ((ends.status == Status.NO_MAXIMUM) & (not may_be_unbounded(model)))
    return float(ends.value[usable].max()) if usable.any() else None


def of_terms(inquiry: RegressionSpec) -> Iterator[RatioTest]:
    """Each term is dropped in turn, but for one that an interaction holds."""
    structure, batch = inquiry.structure, inquiry.request.batch
    top = float(batch.optimum("mle").value[0])
    for name, predictor in structure.predictors.items():
        terms = predictor.formula.terms
        columns = [predictor.columns[k] for k in structure.columns_of(name)]
        for term in (t for t in terms if not any(set(t) < set(other) for other in terms)):
            own = {
                c.name
                for stratum in structure.strata
                for c, column in zip(structure.of(name, stratum), columns, strict=True)
                if column.term == term and c.name not in inquiry.fixed
            }
            if own:
                yield _test(f"{name}:{term_label(term)}", top, _without(batch, list(own)), len(own))
    # The coordinate of an acceleration is its log.
    for name in (p for p in batch.model.names if p in structure.factors):
        yield _test(f"{name} = 1", top, _without(batch, [name]), 1)


def _peak(inquiry: RegressionSpec) -> float | None:
    if inquiry.plan.formulas and estimability.collinear(inquiry):
        return None
    mle = inquiry.request_for([]).batch.optimum("mle")
    return float(mle.value[0]) if mle.converged[0] else None


def greatest(inquiry: RegressionSpec) -> float | None:
    """The log-likelihood at the MLE, by the quickest way."""
    plan = inquiry.plan
    if inquiry.is_crowd:
        pooled, samples = inquiry.pooled.request_for([]).batch, inquiry.samples
        stacked = [sample for _, sample in many_groups.stacks(samples)]
        if not inquiry.is_apart:
            found = many_groups.sharing(pooled, stacked, plan.share)
            return found and found[0]
        optima = [BatchFit(SearchCache(pooled.model, s), s).optimum("mle") for s in stacked]
        regular = all(one.converged.all() for one in optima)
        return float(sum(one.value.sum() for one in optima)) if regular else None
    values = list(map(_peak, inquiry.alone if inquiry.is_apart else [inquiry]))
    return None if None in values else sum(filter(None, values))


def of_groups(
    whole: RegressionSpec, lacking: Sequence[Condition], top: float
) -> Iterator[RatioTest]:
    """Whether the groups differ at all, and whether each parameter is common to them.

    `top` leaves out the strata that are `lacking` an estimate. Where that is for want of failures,
    their log-likelihood rises to 0, so they still take part in the first test.
    """
    unfailed = whole.outlasting
    compared = whole.without([stratum for stratum in lacking if stratum not in unfailed])
    inquiry = whole.without(lacking)
    structure, share = whole.structure, whole.plan.share
    names = [name for name in structure.family.names if name not in inquiry.fixed]
    own = [name for name in names if name not in share]
    pairs = {}
    # Pooling would bring back the failures of a mode that `top` leaves out.
    if own and whole.plan.by and (compared is whole or not whole.plan.modes):
        pairs["groups differ"] = compared, compared.pooled
    for name in names if len(names) > 1 and len(inquiry.strata) > 1 else ():
        if name in share or len(own) > 1 or not pairs:
            pairs[f"common {name}"] = inquiry, inquiry.sharing(sorted({*share} ^ {name}))
    for label, (fitted, other) in pairs.items():
        try:
            df, value = fitted.free - other.free, greatest(other)
        except InputError:  # a value is held in one group alone, or the model is too large
            continue
        if df:
            yield _test(label, top, value, df) if df > 0 else _test(label, value, top, -df)


def of_form(inquiry: RegressionSpec, top: float) -> Iterator[RatioTest]:
    """Against a value of its own for each tested condition; then that against all parameters."""
    plan, sheet, structure = inquiry.plan, inquiry.sheet, inquiry.structure
    cells = None if plan.changes else distinct(structure.frame, conditions.FEW)
    if plan.dividers or not cells or inquiry.fixed.keys() - set(inquiry.family.names):
        return
    if not set(structure.predictors) <= set(inquiry.family.names) or len(cells) < 2:
        return
    codes = np.zeros(len(sheet.failed))
    for k, (_, rows) in enumerate(cells):
        codes[rows] = k
    rest = [n for n in inquiry.family.names if n not in (*structure.predictors, *inquiry.fixed)]
    free = replace(
        inquiry,
        plan=replace(plan, formulas=(), by=_CELL),
        sheet=ModelFrame(sheet.data, {_CELL: codes}),
    )
    loose, each = free.sharing(rest), free.sharing(())
    if (value := greatest(loose)) is not None and loose.free > inquiry.free:
        yield _test("lack of fit", value, top, loose.free - inquiry.free)
    if rest and value is not None and (most := greatest(each)) is not None:
        yield _test(f"common {' and '.join(rest)}", most, value, each.free - loose.free)


def with_caution(inquiry: RegressionSpec, fit: Fit) -> Fit:
    """A stratum with r failures adds about 2/r too much to a statistic. Over many small strata
    that outgrows the statistic's own spread, and a shared estimate stays biased (Neyman and Scott).
    """
    failures = np.array([sheet.failures for _, sheet in inquiry.strata if sheet.failures])
    excess = (2 / failures).sum() / np.sqrt(2 * max(len(failures) - 1, 1))
    if excess < 0.5 or not fit.tests:
        return fit
    text = "With so few failures in each group or mode, the tests' p-values are too small"
    text += ", and what they share is estimated with a bias." if inquiry.plan.share else "."
    if excess < 1.5:
        return replace(fit, notes=[*fit.notes, text])
    return replace(fit, warnings=[*fit.warnings, text])
