"""The registry of classical (non-Bayesian) estimators.

Each estimator has one `Estimator` record. The command-line help, `lifebayes list`, table labels,
the applicability check and the conformance test all read these records. To add an estimator, write
its criterion and add a record to `ESTIMATORS`. Its other spellings go in `lifebayes.names`.

The help must appear quickly, so this module does not import NumPy. A record therefore names its
function as "module:function", within the package `lifebayes`, and imports it when it is needed.
"""

from __future__ import annotations

from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from collections.abc import Callable

    from lifebayes.distributions.model import Model
    from lifebayes.expr.objective import Objective
    from lifebayes.optimize.newton import OptimizeResult
    from lifebayes.optimize.reparameterize import ThresholdPolicy
    from lifebayes.optimize.search import SearchPolicy
    from lifebayes.samples.sample import SampleBatch

    # A criterion builds the smooth objective function that the estimator maximises.
    Criterion = Callable[[Model, SampleBatch], Objective]
    # A solver computes the estimates itself, starting from those of the `WARM_START` estimator.
    Solver = Callable[[Model, SampleBatch, OptimizeResult, SearchPolicy], OptimizeResult]

# "spacings" admits units censored only at failure times or at the end of the test.
DataRequirement = Literal["any", "right_censored", "spacings", "complete"]


@dataclass(frozen=True, kw_only=True)
class Estimator:
    """Everything that the program knows about one classical estimator.

    Attributes:
        name: The spelling in `--method`, in configs and in the output.
        title: The name in words.
        criterion: The objective function, if Newton's method can maximise it.
        solver: The algorithm for an estimator that has no smooth criterion.
        data: The most general kind of sample to which the estimator applies.
        threshold_policy: How close to the data an estimated endpoint of the support may come.
        is_likelihood: Whether the criterion is a likelihood, or the product of spacings that
            approximates one. Unlike a distance, such a criterion can be unbounded.
        needs_continuous: Whether the estimator is undefined for a discrete distribution.
        needs_quantiles: Whether it compares times instead of probabilities. It then needs finite
            quantiles and moments, and expands grouped failures into individual ones.
        matched_moments: For a method of moments, the kind of moments in words.
        relative_cost: Roughly how many likelihood searches one fit costs. A job uses this to decide
            whether compiling will pay.
    """

    name: str
    title: str
    criterion: str | None = None
    solver: str | None = None
    data: DataRequirement = "complete"
    threshold_policy: ThresholdPolicy = "strict"
    is_likelihood: bool = False
    needs_continuous: bool = False
    needs_quantiles: bool = False
    matched_moments: str | None = None
    relative_cost: int = 1

    @property
    def label(self) -> str:
        """The abbreviation that heads the estimator's column in a journal table."""
        return self.name.upper()

    def load_criterion(self) -> Criterion:
        criterion: Criterion = _load(self.criterion)
        return criterion

    def load_solver(self) -> Solver:
        solver: Solver = _load(self.solver)
        return solver


def _load(path: str | None) -> Any:
    assert path is not None, "an estimator has either a criterion or a solver"
    module, name = path.split(":")
    return getattr(import_module(f"lifebayes.{module}"), name)


_HOMOTOPY_COST = 100  # Several runs take a few Newton steps at each of a dozen widths.

_RECORDS = (
    Estimator(
        name="mle",
        title="maximum likelihood",
        criterion="samples.sample:log_likelihood",
        data="any",
        threshold_policy="inclusive",
        is_likelihood=True,
    ),
    Estimator(
        name="mps",
        title="maximum product of spacings",
        criterion="estimators.criteria:product_of_spacings",
        data="spacings",
        is_likelihood=True,
    ),
    Estimator(
        name="ade",
        title="Anderson-Darling",
        criterion="estimators.criteria:anderson_darling",
    ),
    Estimator(
        name="rtade",
        title="right-tail Anderson-Darling",
        criterion="estimators.criteria:right_tail_anderson_darling",
        threshold_policy="free",
    ),
    Estimator(
        name="ltade",
        title="left-tail Anderson-Darling",
        criterion="estimators.criteria:left_tail_anderson_darling",
        threshold_policy="free",
    ),
    Estimator(
        name="cvm",
        title="Cramer-von Mises",
        criterion="estimators.criteria:cramer_von_mises",
        threshold_policy="free",
    ),
    Estimator(
        name="lse",
        title="least squares",
        criterion="estimators.criteria:least_squares",
        threshold_policy="free",
    ),
    Estimator(
        name="wlse",
        title="weighted least squares",
        criterion="estimators.criteria:weighted_least_squares",
        threshold_policy="free",
    ),
    Estimator(
        name="pce",
        title="percentiles",
        criterion="estimators.rank_regression:percentiles",
        threshold_policy="free",
        needs_continuous=True,
        needs_quantiles=True,
    ),
    Estimator(
        name="rrx",
        title="rank regression on X",
        criterion="estimators.rank_regression:time_on_rank",
        data="right_censored",
        threshold_policy="free",
        needs_continuous=True,
        needs_quantiles=True,
    ),
    Estimator(
        name="rry",
        title="rank regression on Y",
        criterion="estimators.rank_regression:rank_on_time",
        data="right_censored",
        threshold_policy="free",
        needs_continuous=True,
        needs_quantiles=True,
    ),
    Estimator(
        name="msade",
        title="minimum spacing absolute distance",
        solver="estimators.smoothing_homotopy:minimize_spacing_distance",
        relative_cost=_HOMOTOPY_COST,
        needs_continuous=True,
    ),
    Estimator(
        name="msalde",
        title="minimum spacing absolute log distance",
        solver="estimators.smoothing_homotopy:minimize_spacing_log_distance",
        relative_cost=_HOMOTOPY_COST,
        needs_continuous=True,
    ),
    Estimator(
        name="kse",
        title="minimum Kolmogorov distance",
        solver="estimators.smoothing_homotopy:minimize_kolmogorov_distance",
        relative_cost=_HOMOTOPY_COST,
    ),
    Estimator(
        name="mom",
        title="method of moments",
        solver="estimators.moments:match_raw_moments",
        needs_quantiles=True,
        matched_moments="moments",
    ),
    Estimator(
        name="lmom",
        title="L-moments",
        solver="estimators.moments:match_l_moments",
        needs_quantiles=True,
        matched_moments="L-moments",
    ),
    Estimator(
        name="pwm",
        title="probability-weighted moments",
        solver="estimators.moments:match_probability_weighted_moments",
        needs_quantiles=True,
        matched_moments="probability-weighted moments",
    ),
)
ESTIMATORS: dict[str, Estimator] = {record.name: record for record in _RECORDS}

# The estimator from which every solver starts. Its criterion is smooth and bounded.
WARM_START = "cvm"
