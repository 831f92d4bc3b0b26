"""A printed row of one fit, and the points at which its numbers may have been computed."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lifebayes.auditing.cells import Explanation, Finding, PrintedCell
from lifebayes.auditing.fits.fitted import NEAR, FittedModel, Point
from lifebayes.auditing.fits.parameterizations import Parameterization, plain_spellings, spellings
from lifebayes.auditing.fits.quantities import LIKELIHOODS, Formula, Statistics, formula
from lifebayes.auditing.values import Value
from lifebayes.distributions.targets import Target
from lifebayes.expr.tape import evaluate
from lifebayes.numerics.arrays import Array, ignore_fp_errors

_SIDES = np.array([-1, 1])
_USUAL = 0.01  # standard errors, within which an ordinary optimiser stops

LOCAL = Finding(
    "local_maximum", "The row belongs to a local optimum. The criterion has a better or equal one."
)
STOPPED_SHORT = Finding(
    "stopped_short",
    "The number belongs to a point beside the optimum, within a twentieth of a standard error of "
    "it. An optimiser's stopping rule leaves this.",
)
ROUNDED = Finding(
    "from_rounded_numbers",
    "The number is computed from rounded ones of its own row.",
    inputs="the row's estimates, log-likelihood or KS statistic",
)
OWN_POINT = Finding(
    "belongs_to_printed_estimates",
    "The number is right for the printed estimates, but they are not the optimum.",
    inputs="the row's estimates",
)
OWN_STATISTIC = Finding(
    "follows_from_its_row",
    "The number follows from the log-likelihood in its row, but that is not recovered.",
    inputs="the row's log-likelihood",
)
LIMIT = Finding(
    "at_the_limit", "No maximum exists. The number is that of the limit which the fit approaches."
)


@dataclass(frozen=True)
class CandidateStatistics:
    """Statistics that a row may rest on. Each pair of `edges` lies along one axis."""

    finding: Finding | None
    centre: Statistics
    edges: Sequence[Sequence[Statistics]] = ()
    inputs: Sequence[PrintedCell] = ()

    def value(self, own: Formula) -> Value:
        centre = own(self.centre)
        gaps = ([abs(own(edge) - centre) for edge in pair] for pair in self.edges)
        return Value(centre, slack=sum(max(filter(math.isfinite, two), default=0) for two in gaps))


@dataclass(frozen=True)
class Origin:
    """A peak, how the paper writes it, and the point nearest to it that rounds as printed."""

    finding: Finding | None
    peak: Point
    spelling: Parameterization
    point: Point

    def respelling(self, quantity: str) -> Finding | None:
        """The finding, if it changes how this parameter or its standard error is written."""
        name = quantity.removeprefix("se(").removesuffix(")")
        written = self.spelling.write(self.peak)
        return self.finding if written.get(name) != self.peak.get(name) else None


@dataclass(eq=False)
class FitRow:
    """`cells` are by quantity. `peaks` and `more` are what else one paper may have computed."""

    name: str
    fitted: FittedModel
    cells: dict[str, PrintedCell]
    peaks: Sequence[tuple[Finding, Point]] = ()
    more: Sequence[CandidateStatistics] = ()
    bases: list[CandidateStatistics] = field(default_factory=list)
    targets: Sequence[Target] = ()  # functions of the parameters that the row prints

    @property
    def estimates(self) -> dict[str, PrintedCell]:
        return {name: self.cells[name] for name in self.fitted.model.names if name in self.cells}

    @property
    def printed(self) -> Point | None:
        """The estimates, if all are printed."""
        own = {name: cell.printed.value for name, cell in self.estimates.items()}
        return own if own and len(own) == len(self.fitted.model.free) else None

    @cached_property
    def best(self) -> Point | None:
        """Ours, unless a climb from the printed estimates ends higher."""
        fitted, ours = self.fitted, self.fitted.best
        if ours and self.printed and fitted.method == "mle":
            higher = fitted.loglik(self.printed) > fitted.loglik(ours) + 1e-6
            return fitted.climbed(self.printed) if higher else ours
        return ours

    @property
    def is_adrift(self) -> bool:
        """Whether its estimates and its KS distance all fail, at whatever point it is taken."""
        own = [cell for name, cell in self.cells.items() if name in self.estimates or name == "ks"]
        return len(own) > 1 and "ks" in self.cells and all(cell.open for cell in own)

    @ignore_fp_errors
    def errors(
        self, point: Point, spelling: Parameterization, covariance: Array
    ) -> dict[str, float]:
        """The standard errors of the parameters as they are written, by the delta method."""
        fitted = self.fitted
        sizes = 1e-6 * (np.abs(fitted.column(point)[:, 0]) + 1e-30)
        slopes = [
            np.subtract(*(fitted.column(spelling.write(fitted.moved(point, s))) for s in (h, -h)))
            for h in np.diag(sizes)
        ]
        jacobian = np.hstack(slopes) / (2 * sizes)
        errors = np.sqrt(np.diag(jacobian @ covariance @ jacobian.T))
        return {
            f"se({name})": float(se) for name, se in zip(fitted.model.names, errors, strict=True)
        }

    def statistics(
        self, point: Point, spelling: Parameterization | None = None
    ) -> dict[str, float]:
        fitted, spelling = self.fitted, spelling or Parameterization()
        found = fitted.statistics(point) | dict(spelling.write(point))
        if self.targets and fitted.allows(point):
            values = {k: np.array([v]) for k, v in {**fitted.model.fixed, **point}.items()}
            found |= {t.name: evaluate(t.value, values).item() for t in self.targets}
        if fitted.method == "mle" and any(name.startswith("se(") for name in self.cells):
            found |= self.errors(point, spelling, fitted.covariance(point))
        return found

    def _nearest(self, peak: Point, spelling: Parameterization) -> Point | None:
        """A point that is beside the peak, and that the printed estimates stand for."""
        written, cells = spelling.write(peak), self.estimates
        if all(Value(written[name]).matches(cell.printed) for name, cell in cells.items()):
            return peak
        for reach in (0.5, 0) if self.printed else ():
            ends = {k: c.printed.value + reach * c.printed.unit * _SIDES for k, c in cells.items()}
            point = spelling.read({k: float(np.clip(written[k], *ends[k])) for k in cells})
            if self.fitted.distance(peak, point) <= NEAR:
                return point
        return None

    def _peaks(self) -> Iterator[tuple[Finding | None, Point, Parameterization]]:
        model = self.fitted.model
        own = (
            list(spellings(model))
            if self.printed or len(self.estimates) > 1
            else [Parameterization()]
        )
        if self.best is not None:
            yield None, self.best, own[0]
        yield from ((finding, peak, own[0]) for finding, peak in self.peaks)
        if self.best is not None:
            yield from ((spelling.finding, self.best, spelling) for spelling in own[1:])
        for spelling in plain_spellings(model):
            if self.printed and (peak := self.fitted.climbed(spelling.read(self.printed))):
                yield LOCAL, peak, spelling

    @cached_property
    def origin(self) -> Origin | None:
        coarse = any(10 * c.printed.unit > abs(c.printed.value) for c in self.estimates.values())
        for finding, peak, spelling in self._peaks():
            if finding and coarse:  # so few digits would fit many a reading
                break
            if (point := self._nearest(peak, spelling)) is not None:
                return Origin(finding, peak, spelling, point)
        return None

    def around(
        self,
        finding: Finding,
        point: Point,
        spelling: Parameterization,
        steps: Array,
        inputs: Sequence[PrintedCell] = (),
    ) -> CandidateStatistics:
        def at(step: Array) -> Statistics:
            return self.statistics(self.fitted.moved(point, step), spelling)

        return CandidateStatistics(
            finding, at(0 * steps[0]), [(at(step), at(-step)) for step in steps], inputs
        )

    @ignore_fp_errors
    def _at_points(self) -> Iterator[CandidateStatistics]:
        fitted, origin, inputs = self.fitted, self.origin, list(self.estimates.values())
        units = np.array(
            [self.cells[n].printed.unit if n in self.cells else np.inf for n in fitted.model.names]
        )
        if origin and origin.finding:
            yield CandidateStatistics(origin.finding, self.statistics(origin.peak, origin.spelling))
        if origin and len(units):
            other = None if origin.peak == self.best else origin.finding
            if self.printed:
                point, still = origin.spelling.read(self.printed), np.zeros((1, len(units)))
                yield self.around(other or ROUNDED, point, origin.spelling, still, inputs)
            steps = _USUAL * fitted.axes(origin.peak)
            if origin.spelling.finding is None:  # no further than the rounding allows
                steps /= np.maximum(1, np.abs(steps / units).max(1, keepdims=True))
            yield self.around(other or STOPPED_SHORT, origin.point, origin.spelling, steps, inputs)
        elif self.printed:
            yield self.around(OWN_POINT, self.printed, Parameterization(), np.diag(units), inputs)
        if fitted.limit:
            yield CandidateStatistics(LIMIT, fitted.statistics(fitted.limit))

    def lay_bases(self) -> None:
        """The first is the optimum, which gives the computed values."""
        sizes = self.fitted.sizes
        best = self.statistics(self.best) if self.best is not None else sizes | {"loglik": math.nan}
        own = [CandidateStatistics(None, best), *self.more, *self._at_points()]
        self.bases = own + bases_in(self.cells, sizes)

    def reading(
        self, cell: PrintedCell, own: Formula, finding: Finding | None = None
    ) -> Explanation | None:
        return reading(self.bases, cell, own, finding)

    def implied(self, start: Point, cells: Mapping[str, PrintedCell]) -> Point | None:
        """The point at which all these cells hold, or all but one.

        The cells must outnumber the parameters by two, so that the attempt can fail.
        """
        from scipy.optimize import least_squares

        axes = self.fitted.axes(start)
        for left_out in (None, *cells):
            used = {name: cell for name, cell in cells.items() if name != left_out}
            if len(used) < len(start) + 2:
                break

            def gaps(at: Array, used: Mapping[str, PrintedCell] = used) -> Array:
                found = self.statistics(self.fitted.moved(start, at @ axes))
                own = [
                    (formula(k)(found) - c.printed.value) / c.printed.unit for k, c in used.items()
                ]
                return np.nan_to_num(own, nan=1e9, posinf=1e9, neginf=-1e9)

            at = least_squares(gaps, np.zeros(len(start)), x_scale="jac", max_nfev=25).x
            if 1 < np.abs(gaps(at)).max() < 10:  # cubes trade the small gaps for the largest
                at = least_squares(lambda at: np.power(gaps(at), 3), at, max_nfev=60).x
            if np.abs(gaps(at)).max() <= 1:
                return self.fitted.moved(start, at @ axes)
        return None


def bases_in(cells: Mapping[str, PrintedCell], sizes: Statistics) -> list[CandidateStatistics]:
    """The row's own printed log-likelihood and KS statistic, from which others may follow."""
    found = []
    for name, cell in cells.items():
        if name in LIKELIHOODS or name == "ks":
            key, factor = ("ks", 1) if name == "ks" else ("loglik", LIKELIHOODS[name])
            value, half = cell.printed.value, cell.printed.unit / 2
            centre, *edges = (
                {"loglik": math.nan, **sizes, key: own / factor}
                for own in (value, value - half, value + half)
            )
            found.append(CandidateStatistics(ROUNDED, centre, [edges], [cell]))
    return found


def reading(
    bases: Sequence[CandidateStatistics],
    cell: PrintedCell,
    own: Formula,
    finding: Finding | None = None,
) -> Explanation | None:
    """A formula on the first basis at which it gives the cell, or else on the first that it can."""
    found = []
    for basis in bases:
        cause = finding or basis.finding
        if basis.finding is ROUNDED and any(r.accepted for c in basis.inputs for r in c.readings):
            continue  # an input that is not what its heading says
        if cause and cell not in basis.inputs and math.isfinite((value := basis.value(own)).value):
            unfounded = cause is ROUNDED and any(one.open for one in basis.inputs)
            found.append(Explanation(OWN_STATISTIC if unfounded else cause, value, basis.inputs))
            if value.matches(cell.printed):
                return found[-1]
    return found[0] if found else None
