"""Make a user-defined family accurate far into both tails.

`formula.stabilize` supplies forms of the CDF and the survival function that are free of
cancellation. They are slower than the plain forms, so the log CDF, the log survival function and
the log density each take the simplest form that agrees with the accurate one at trial values.
"""

import math
from dataclasses import replace

import numpy as np

from lifebayes.distributions.checks import trial_values
from lifebayes.distributions.family import Family
from lifebayes.distributions.support import ENDPOINT_RESOLUTION
from lifebayes.expr.functions import LOG1P, if_negative, log, simplify_expm1
from lifebayes.expr.graph import Expr
from lifebayes.formula.endpoint_probe import PATH_DISTANCES, EndpointProbe
from lifebayes.formula.stabilize import Stabilizer
from lifebayes.numerics.arrays import Array
from lifebayes.numerics.special import TINY

# A form must be accurate down to probabilities of exp(-300), about 1e-130, whose squares are still
# representable.
_MIN_LOG_PROBABILITY = -300.0
_LOG_TOLERANCE = 1e-8  # on the log scale, and so a relative error of the probability or density
# Forms are not compared closer than this relative distance to a nonzero endpoint, because the
# rounding of x itself would dominate the difference.
_COMPARISON_RESOLUTION = 1e-6


def _probes(family: Family, trials: dict[str, Array]) -> list[EndpointProbe]:
    """A probe for each endpoint that x can approach, which a finite discrete one is not."""
    support, probes = family.support, []
    mapping = support.unconstrained_map(trials)
    for side, endpoint in ((-1, support.low), (1, support.high)):
        if math.isinf(endpoint.value) or not support.discrete:
            t = np.clip(side * PATH_DISTANCES, *mapping.resolvable_range(ENDPOINT_RESOLUTION))
            inputs = {**trials, "x": np.atleast_2d(mapping.x(t))}
            probes.append(EndpointProbe(support.x, endpoint, side, inputs))
    return probes


def _comparison_points(family: Family, trials: dict[str, Array]) -> dict[str, Array]:
    """The parameter values and x values at which two forms of an expression are compared.

    A small exponent magnifies an error in its base, so the trial values of each positive parameter
    are joined by their cubes, which are more extreme.
    """
    wider = {
        p.name: np.r_[trials[p.name], trials[p.name] ** (3 if p.domain == "positive" else 1)]
        for p in family.parameters
    }
    x = family.support.grid(wider)[..., ::4]
    if not family.support.discrete:
        mapping = family.support.unconstrained_map(wider)
        x = np.clip(
            x, *(mapping.x(np.asarray(t)) for t in mapping.resolvable_range(_COMPARISON_RESOLUTION))
        )
    return wider | {"x": x}


class TailStabilizer(Stabilizer):
    """A stabiliser for the formulas of one family."""

    def __init__(self, family: Family) -> None:
        self.family = family
        trials = trial_values(family)
        columns = {name: np.array([[one[name]] for one in trials]) for name in family.names}
        super().__init__(_probes(family, columns), _comparison_points(family, columns))

    def _simplest(self, accurate: Expr, required: Array, *forms: Expr) -> Expr:
        """Return the first of the `forms` that agrees with `accurate`, or else `accurate` itself.

        All are logarithms. A form may be NaN at the points where it is not `required`, but it may
        not give a wrong number.
        """
        expected = self.values(accurate)
        for form in forms:
            error = np.abs(self.values(form) - expected)
            fails = np.where(np.isnan(error), required, error > _LOG_TOLERANCE)
            if not (fails & (expected > _MIN_LOG_PROBABILITY)).any():
                return form
        return accurate

    def _exactly_zero(self, log_tail: Expr, log_other_tail: Expr) -> Expr:
        """Make a log tail -inf on a piece where the other tail is exactly 1, if it is NaN there."""
        if not (np.isnan(self.values(log_tail)) & (self.values(log_other_tail) == 0)).any():
            return log_tail
        where_undefined = if_negative(-log_other_tail - TINY, -math.inf, log_tail)
        return if_negative(log_tail - 1, log_tail, where_undefined)  # NaN fails this test.

    def log_density(self, pdf: Expr) -> Expr:
        """An accurate logarithm of a density that the user has stated."""
        return self._simplest(log(self.stable(pdf)), np.asarray(True), log(pdf))

    def stabilized_family(self, cdf: Expr) -> Family:
        """The family with accurate log tails and log density, given its plain CDF."""
        family, x = self.family, self.family.x
        stable_cdf, stable_sf = (
            self.stable(simplify_expm1(cdf)),
            self.stable(simplify_expm1(1 - cdf)),
        )
        logcdf = if_negative(stable_sf - 0.5, LOG1P(-stable_sf), log(stable_cdf))
        logsf = if_negative(stable_sf - 0.5, log(stable_sf), LOG1P(-stable_cdf))
        required = np.minimum(self.values(logcdf), self.values(logsf)) > _MIN_LOG_PROBABILITY
        cdf_forms = [*self.endpoint_forms(cdf), stable_cdf]
        sf_forms = [*self.endpoint_forms(1 - cdf), stable_sf]
        logcdf = self._simplest(logcdf, required, family.logcdf_fast, *map(log, cdf_forms))
        logsf = self._simplest(logsf, required, family.logsf_fast, *map(log, sf_forms))
        if family.switches:
            logcdf, logsf = self._exactly_zero(logcdf, logsf), self._exactly_zero(logsf, logcdf)
        changed = logcdf is not family.logcdf_fast or logsf is not family.logsf_fast
        family = replace(
            family,
            logcdf_fast=logcdf,
            logsf_fast=logsf,
            absolute_accuracy_only=family.absolute_accuracy_only or changed,
        )
        if family.support.discrete:
            return family.with_masses()
        densities = [*(f.diff(x) for f in cdf_forms), *(-s.diff(x) for s in sf_forms)]
        accurate = if_negative(stable_sf - 0.5, log(densities[-1]), log(stable_cdf.diff(x)))
        logpdf = self._simplest(accurate, required, family.logpdf, *map(log, densities))
        return replace(family, logpdf=logpdf)
