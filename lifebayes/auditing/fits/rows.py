"""One printed row of a table of fits, and the points at which it may have been computed.

A paper's numbers may come from the global optimum, a local optimum, a point where the optimiser
stopped early, or the rounded estimates. Each such candidate gives a set of statistics with which
the printed cells are compared.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lifebayes.auditing.cells import Explanation, Finding, PrintedCell
from lifebayes.auditing.fits.fitted import NEAR_OPTIMUM, FittedModel, Point
from lifebayes.auditing.fits.parameterizations import (
    Parameterization,
    all_parameterizations,
    rarer_forms,
    sign_changes,
    single_changes,
)
from lifebayes.auditing.fits.quantities import CRITERIA, LIKELIHOODS, Formula, Statistics, formula
from lifebayes.auditing.values import Value
from lifebayes.distributions.targets import Target
from lifebayes.expr.tape import evaluate
from lifebayes.numerics.arrays import Array, ignore_fp_errors

_SIDES = np.array([-1, 1])
# We assume that an ordinary optimiser stops within this many standard errors of the optimum.
_STOPPING_DISTANCE = 0.01

# A log-likelihood must exceed ours by more than this to count as higher, and not as rounding.
_LOGLIK_ROUNDING = 1e-6

# The relative step of the central differences that give a reparameterisation's Jacobian.
_JACOBIAN_STEP = 1e-6

LOCAL = Finding(
    "local_maximum",
    "The row's estimates are a local optimum. Other parameter values fit at least as well.",
)
THRESHOLD_AT_ZERO = Finding(
    "threshold_at_zero",
    "The row is the optimum among thresholds that are not negative, a restriction that most "
    "reliability software makes. Without it a negative threshold fits better.",
    cause="convention",
)
STOPPED_SHORT = Finding(
    "stopped_short",
    "The number is correct at a point within a twentieth of a standard error of the optimum. An "
    "optimiser's stopping rule can leave such a difference.",
    cause="convention",
)
ROUNDED = Finding(
    "from_rounded_numbers",
    "The number is computed from the rounded numbers in its own row.",
    cause="convention",
    inputs="the row's estimates, log-likelihood or KS statistic",
)
OWN_POINT = Finding(
    "belongs_to_printed_estimates",
    "The number is right for the printed estimates, but they are not the optimum.",
    inputs="the row's estimates",
)
OWN_STATISTIC = Finding(
    "follows_from_its_row",
    "The number follows from the log-likelihood in its row, which we could not reproduce.",
    inputs="the row's log-likelihood",
)
LIMIT = Finding(
    "at_the_limit",
    "No maximum exists. The number is that of the limit which the fit approaches.",
    cause="convention",
)


@dataclass(frozen=True)
class CandidateStatistics:
    """The statistics at one point from which a row may have been computed.

    `finding` says what the point is, and is None for the optimum. `centre` holds the statistics at
    the point. If the point is only known approximately, `edges` holds the statistics at the two
    ends of its range along each axis. `inputs` are the printed cells that define the point.
    """

    finding: Finding | None
    centre: Statistics
    edges: Sequence[Sequence[Statistics]] = ()
    inputs: Sequence[PrintedCell] = ()

    def value(self, statistic: Formula) -> Value:
        """Evaluate a formula at the point, with a tolerance that sums the effect of each axis."""
        centre = statistic(self.centre)
        gaps = ([abs(statistic(edge) - centre) for edge in pair] for pair in self.edges)
        return Value(
            centre, input_error=sum(max(filter(math.isfinite, two), default=0) for two in gaps)
        )


@dataclass(frozen=True)
class Origin:
    """The optimum that a row's printed estimates represent.

    `optimum` may be a local one, and `parameterization` is that of the printed numbers. `finding`
    reports either departure. `point` is the nearest point to the optimum that rounds to the printed
    estimates.
    """

    finding: Finding | None
    optimum: Point
    parameterization: Parameterization
    point: Point

    def finding_for(self, quantity: str) -> Finding | None:
        """Return the finding if the parameterisation changes this estimate or standard error."""
        name = quantity.removeprefix("se(").removesuffix(")")
        written = self.parameterization.write(self.optimum)
        return self.finding if written.get(name) != self.optimum.get(name) else None


@dataclass(eq=False)
class FitRow:
    """The printed cells of one fitted model, keyed by quantity.

    A paper's own module may supply further optima, each with its finding, and further candidate
    statistics. `candidates` is filled by `build_candidates`.
    """

    name: str
    fitted: FittedModel
    cells: dict[str, PrintedCell]
    other_optima: Sequence[tuple[Finding, Point]] = ()
    other_candidates: Sequence[CandidateStatistics] = ()
    candidates: list[CandidateStatistics] = field(default_factory=list)
    targets: Sequence[Target] = ()  # functions of the parameters that the row prints
    symbols: Mapping[str, str] = field(default_factory=dict)  # our name for each of the paper's

    @property
    def estimates(self) -> dict[str, PrintedCell]:
        return {name: self.cells[name] for name in self.fitted.model.names if name in self.cells}

    @property
    def printed(self) -> Point | None:
        """The printed estimates as a point, or None unless all of them are printed."""
        values = {name: cell.printed.value for name, cell in self.estimates.items()}
        return values if values and len(values) == len(self.fitted.model.free) else None

    @cached_property
    def best(self) -> Point | None:
        """The best optimum: ours, or a higher one that is reached from the printed estimates."""
        fitted, ours = self.fitted, self.fitted.best
        if ours and self.printed and fitted.method == "mle":
            higher = fitted.loglik(self.printed) > fitted.loglik(ours) + _LOGLIK_ROUNDING
            return fitted.local_optimum(self.printed) if higher else ours
        return ours

    @property
    def is_unrelated_to_data(self) -> bool:
        """Whether the estimates and the KS statistic are all unexplained.

        Such a row has no known link to the data, so it is no evidence on any convention.
        """
        cells = [
            cell for name, cell in self.cells.items() if name in self.estimates or name == "ks"
        ]
        return len(cells) > 1 and "ks" in self.cells and all(cell.unexplained for cell in cells)

    @ignore_fp_errors
    def errors(
        self, point: Point, parameterization: Parameterization, covariance: Array
    ) -> dict[str, float]:
        """Return the standard errors in a parameterisation, by the delta method."""
        fitted = self.fitted
        sizes = _JACOBIAN_STEP * (np.abs(fitted.column(point)[:, 0]) + 1e-30)
        slopes = [
            np.subtract(
                *(fitted.column(parameterization.write(fitted.moved(point, s))) for s in (h, -h))
            )
            for h in np.diag(sizes)
        ]
        jacobian = np.hstack(slopes) / (2 * sizes)
        errors = np.sqrt(np.diag(jacobian @ covariance @ jacobian.T))
        return {
            f"se({name})": float(se) for name, se in zip(fitted.model.names, errors, strict=True)
        }

    def statistics(
        self, point: Point, parameterization: Parameterization | None = None
    ) -> dict[str, float]:
        """Return everything that the row may print, computed at one point."""
        fitted, parameterization = self.fitted, parameterization or Parameterization()
        statistics = fitted.statistics(point) | dict(parameterization.write(point))
        if self.targets and fitted.allows(point):
            values = {k: np.array([v]) for k, v in {**fitted.model.fixed, **point}.items()}
            statistics |= {t.name: evaluate(t.value, values).item() for t in self.targets}
        if fitted.method == "mle" and any(name.startswith("se(") for name in self.cells):
            statistics |= self.errors(point, parameterization, fitted.covariance(point))
        return statistics

    def _rounds_to_estimates(self, optimum: Point, parameterization: Parameterization) -> bool:
        written = parameterization.write(optimum)
        return all(Value(written[name]).matches(c.printed) for name, c in self.estimates.items())

    def _nearest(self, optimum: Point, parameterization: Parameterization) -> Point | None:
        """Return a point near an optimum that the printed estimates represent, or None.

        We try the optimum itself, then the nearest point that rounds to the printed estimates, and
        then the printed estimates exactly.
        """
        written, cells = parameterization.write(optimum), self.estimates
        if self._rounds_to_estimates(optimum, parameterization):
            return optimum
        if not self.printed:
            return None
        for half_width in (0.5, 0):
            ends = {
                k: c.printed.value + half_width * c.printed.unit * _SIDES for k, c in cells.items()
            }
            point = parameterization.read({k: float(np.clip(written[k], *ends[k])) for k in cells})
            if self.fitted.distance(optimum, point) <= NEAR_OPTIMUM:
                return point
        return None

    def _optima_to_try(self) -> Iterator[tuple[Finding | None, Point, Parameterization]]:
        """Yield each (finding, optimum, parameterisation) to try, the most plausible first."""
        model = self.fitted.model
        parameterizations = (
            list(all_parameterizations(model))
            if self.printed or len(self.estimates) > 1
            else [Parameterization()]
        )
        identity = parameterizations[0]
        if self.best is not None:
            # Another form that gives every digit is more plausible than ours that only comes near.
            if self.printed and not self._has_one_digit_estimate:
                for form in single_changes(model):
                    if self._rounds_to_estimates(self.best, form):
                        yield form.finding, self.best, form
            yield None, self.best, identity
        yield from ((finding, optimum, identity) for finding, optimum in self.other_optima)
        if self.best is not None:
            yield from (
                (parameterization.finding, self.best, parameterization)
                for parameterization in parameterizations[1:]
            )
        if not self.printed:
            return
        if 0 in self.printed.values() and (restricted := self.fitted.with_threshold_at_zero()):
            yield THRESHOLD_AT_ZERO, restricted, identity
        for parameterization in sign_changes(model):
            optimum = self.fitted.local_optimum(parameterization.read(self.printed))
            if optimum:
                yield LOCAL, optimum, parameterization
        if self.best is None:
            return
        # There are many rarer forms, so one estimate near its value is not enough to show one.
        for form in rarer_forms(model, self.best, self.printed.values()):
            gives_every_digit = len(self.printed) > 1 and self._rounds_to_estimates(self.best, form)
            if gives_every_digit or self._prints_the_maximum:
                yield form.finding, self.best, form

    @property
    def _prints_the_maximum(self) -> bool:
        """Whether the row's log-likelihood, or one of its criteria, is that of the optimum."""
        if self.best is None:
            return False
        return self._gives_printed_likelihood(CandidateStatistics(None, self.statistics(self.best)))

    @property
    def _has_one_digit_estimate(self) -> bool:
        """Whether an estimate has a single digit, and so would fit almost any explanation."""
        numbers = [cell.printed for cell in self.estimates.values()]
        return any(0 < abs(number.value) < 10 * number.unit for number in numbers)

    @cached_property
    def origin(self) -> Origin | None:
        """The optimum that the printed estimates represent, or None if none is found."""
        for finding, optimum, parameterization in self._optima_to_try():
            if finding and self._has_one_digit_estimate:
                break
            if (point := self._nearest(optimum, parameterization)) is not None:
                return Origin(finding, optimum, parameterization, point)
        return None

    def around(
        self,
        finding: Finding,
        point: Point,
        parameterization: Parameterization,
        steps: Array,
        inputs: Sequence[PrintedCell] = (),
    ) -> CandidateStatistics:
        """Return the statistics at a point, and on either side of it by each row of `steps`."""

        def at(step: Array) -> Statistics:
            return self.statistics(self.fitted.moved(point, step), parameterization)

        return CandidateStatistics(
            finding, at(0 * steps[0]), [(at(step), at(-step)) for step in steps], inputs
        )

    def _at_printed_estimates(self, parameterization: Parameterization) -> CandidateStatistics:
        """Return the statistics at the printed estimates, as read in one parameterisation."""
        printed, estimates = self.printed, self.estimates
        assert printed is not None

        def at(point: Point) -> Statistics:
            return self.statistics(parameterization.read(point), parameterization)

        edges = [
            [at({**printed, name: printed[name] + side * cell.printed.unit}) for side in (1, -1)]
            for name, cell in estimates.items()
        ]
        return CandidateStatistics(OWN_POINT, at(printed), edges, list(estimates.values()))

    def _gives_printed_likelihood(self, candidate: CandidateStatistics) -> bool:
        """Whether a candidate gives the row's log-likelihood or an information criterion."""
        return any(
            candidate.value(formula(name)).matches(cell.printed)
            for name, cell in self.cells.items()
            if name in (*LIKELIHOODS, *CRITERIA)
        )

    @cached_property
    @ignore_fp_errors
    def printed_parameterization(self) -> Parameterization | None:
        """The first parameterisation in which the printed estimates give the row's log-likelihood.

        It is None if there is none, or if the row prints no log-likelihood or criterion.
        """
        for form in single_changes(self.fitted.model):
            if self._gives_printed_likelihood(self._at_printed_estimates(form)):
                return form
        return None

    @property
    def printed_loglik(self) -> float:
        """The log-likelihood that the row prints or that its first criterion implies, or NaN."""
        penalty_only = self.fitted.sizes | {"loglik": 0.0}
        for name in (*LIKELIHOODS, *CRITERIA):
            if name in self.cells:
                multiple = self.cells[name].printed.value - formula(name)(penalty_only)
                return multiple / LIKELIHOODS.get(name, -2)
        return math.nan

    @cached_property
    @ignore_fp_errors
    def only_estimates_disagree(self) -> bool:
        """Whether the row's log-likelihood is the maximum, but its estimates do not give it."""
        if self.origin or not (self.best and self.printed):
            return False
        return self._prints_the_maximum and not self.printed_parameterization

    @ignore_fp_errors
    def _at_points(self) -> Iterator[CandidateStatistics]:
        """Yield the candidates other than the best optimum that are defined by a point."""
        fitted, origin, inputs = self.fitted, self.origin, list(self.estimates.values())
        units = np.array(
            [self.cells[n].printed.unit if n in self.cells else np.inf for n in fitted.model.names]
        )
        if origin and origin.finding:
            yield CandidateStatistics(
                origin.finding, self.statistics(origin.optimum, origin.parameterization)
            )
        if origin and len(units):
            other = None if origin.optimum == self.best else origin.finding
            if self.printed:
                point = origin.parameterization.read(self.printed)
                no_steps = np.zeros((1, len(units)))
                yield self.around(
                    other or ROUNDED, point, origin.parameterization, no_steps, inputs
                )
            steps = _STOPPING_DISTANCE * fitted.axes(origin.optimum)
            if origin.parameterization.finding is None:  # no further than the rounding allows
                steps /= np.maximum(1, np.abs(steps / units).max(1, keepdims=True))
            yield self.around(
                other or STOPPED_SHORT, origin.point, origin.parameterization, steps, inputs
            )
        elif self.printed:
            yield self._at_printed_estimates(self.printed_parameterization or Parameterization())
        if fitted.limit:
            yield CandidateStatistics(LIMIT, fitted.statistics(fitted.limit))

    def build_candidates(self) -> None:
        """Fill `candidates`. The first is the best optimum, which gives the correct values."""
        sizes = self.fitted.sizes
        best = self.statistics(self.best) if self.best is not None else sizes | {"loglik": math.nan}
        at_points = [CandidateStatistics(None, best), *self.other_candidates, *self._at_points()]
        self.candidates = at_points + candidates_from_printed(self.cells, sizes)

    def explain(
        self, cell: PrintedCell, statistic: Formula, finding: Finding | None = None
    ) -> Explanation | None:
        """Return the explanation that a formula gives for a cell, at this row's candidates."""
        return explanation_from(self.candidates, cell, statistic, finding)

    def implied_point(self, start: Point, cells: Mapping[str, PrintedCell]) -> Point | None:
        """Return a point at which all these cells, or all but one, are correct; or else None.

        The point is found by nonlinear least squares from `start`, with each residual in units of
        its cell's last digit. There must be at least two more cells than parameters, so that
        success is evidence.
        """
        from scipy.optimize import least_squares

        axes = self.fitted.axes(start)
        for left_out in (None, *cells):
            used = {name: cell for name, cell in cells.items() if name != left_out}
            if len(used) < len(start) + 2:
                break

            def gaps(at: Array, used: Mapping[str, PrintedCell] = used) -> Array:
                statistics = self.statistics(self.fitted.moved(start, at @ axes))
                residuals = [
                    (formula(k)(statistics) - c.printed.value) / c.printed.unit
                    for k, c in used.items()
                ]
                return np.nan_to_num(residuals, nan=1e9, posinf=1e9, neginf=-1e9)

            at = least_squares(gaps, np.zeros(len(start)), x_scale="jac", max_nfev=25).x
            # After a near miss, minimising sixth powers approximates the minimax solution.
            if 1 < np.abs(gaps(at)).max() < 10:
                at = least_squares(lambda at: np.power(gaps(at), 3), at, max_nfev=60).x
            if np.abs(gaps(at)).max() <= 1:
                return self.fitted.moved(start, at @ axes)
        return None


def candidates_from_printed(
    cells: Mapping[str, PrintedCell], sizes: Statistics
) -> list[CandidateStatistics]:
    """Return a candidate for each printed log-likelihood or KS statistic in a row.

    Information criteria and p-values may have been computed from these rounded numbers.
    """
    candidates = []
    for name, cell in cells.items():
        if name in LIKELIHOODS or name == "ks":
            key, factor = ("ks", 1) if name == "ks" else ("loglik", LIKELIHOODS[name])
            value, half = cell.printed.value, cell.printed.unit / 2
            centre, *edges = (
                {"loglik": math.nan, **sizes, key: number / factor}
                for number in (value, value - half, value + half)
            )
            candidates.append(CandidateStatistics(ROUNDED, centre, [edges], [cell]))
    return candidates


def explanation_from(
    candidates: Sequence[CandidateStatistics],
    cell: PrintedCell,
    statistic: Formula,
    finding: Finding | None = None,
) -> Explanation | None:
    """Evaluate a formula at each candidate, and return the explanation that matches the cell.

    If none matches, return the first that could be evaluated, since a failure is evidence too.
    `finding` replaces the candidates' own findings.
    """
    explanations = []
    for candidate in candidates:
        reason = finding or candidate.finding
        input_is_mislabelled = any(e.accepted for c in candidate.inputs for e in c.explanations)
        if candidate.finding is ROUNDED and input_is_mislabelled:
            continue
        if not reason or cell in candidate.inputs:
            continue
        value = candidate.value(statistic)
        if math.isfinite(value.value):
            input_unexplained = reason is ROUNDED and any(
                one.unexplained for one in candidate.inputs
            )
            explanations.append(
                Explanation(OWN_STATISTIC if input_unexplained else reason, value, candidate.inputs)
            )
            if value.matches(cell.printed):
                return explanations[-1]
    return explanations[0] if explanations else None
