"""The tolerances that decide whether a point is a maximum and, if it is not, why.

Distances are in the coordinates of the search, which are mostly logarithms of parameters. Values
and curvatures are in units of the criterion, which is usually a log-likelihood. Constants that
affect only the speed or the thoroughness of the search stand beside the code that uses them.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tolerances:
    """The record of tolerances. `TOLERANCES` is the one instance."""

    # Comparing two runs

    # Values that differ by less count as equal. A converged run is far more accurate than this.
    equal_value: float = 1e-7
    # Converged runs that are closer than this have found the same maximum.
    equal_point: float = 1e-3
    # A gain, or a curvature relative to the largest, that cannot be told from rounding error.
    negligible_gain: float = 1e-11

    # Divergence

    # A run that has moved this far without converging diverges. In a logarithm, 6 is a factor of
    # 400.
    divergence_distance: float = 6.0
    # An estimated endpoint is remote if its gap from the data exceeds exp(5), about 150, times
    # their spread. The ridge narrows as the gap grows, so a diverging run stalls early.
    remote_log_gap: float = 5.0
    # A single coordinate is said to diverge if it has moved this far, or about the furthest of all.
    least_drift: float = 3.0
    # A diverging run stops within this much of the maximum of the family that is its limit.
    same_supremum: float = 0.05

    # Flatness

    # With less curvature than this, a maximum is tested for being a ridge of equal values. On such
    # a ridge, the error in the position of the point can produce a curvature almost this large.
    suspect_curvature: float = 1e-2
    # With less curvature than this, a maximum is compared with its own rounding error.
    flat_curvature: float = 1e-3
    # With less curvature than this, the criterion is constant along that direction.
    no_curvature: float = 1e-6
    # The distance from which the test for a ridge restarts. From further away, a run may leave a
    # curved ridge for good.
    short_restart: float = 0.1

    # Rounding error

    # The error in a value is taken to be this multiple of its estimated typical size.
    rounding_factor: float = 10.0
    # A value with a larger error is not used at all. The estimate of the error is of first order,
    # and can be far too small beyond this.
    max_rounding_error: float = 1e-2
    # A diverging run that ends with a larger error goes back to a more precise iterate. This is far
    # below the limit above, because the run's end may serve as a start for other samples.
    noticeable_rounding_error: float = 1e-4
    # Beyond exp(200) the cube of a parameter nears the range of a double, so that terms of the
    # Hessian can be lost.
    extreme_log: float = 200.0
    # There, an entry of the Hessian must agree with a second difference to this relative error.
    hessian_error: float = 1e-3
    # Beyond exp(100), overflow in a power of a parameter may have stopped the search.
    overflow_log: float = 100.0

    # Degenerate distributions

    # A density has concentrated on an observation if `unbounded.density_concentration` exceeds
    # this, which is five times its value for a constant density.
    max_concentration: float = 2.5
    # The stricter limit for stating, beside a regular maximum, that the likelihood is unbounded.
    singular_concentration: float = 1e3
    # An endpoint has reached an observation if their gap is below this fraction of the spread.
    closed_gap: float = 1e-6
    # A distribution is a point mass if its central range is below this fraction of its location.
    point_mass_width: float = 1e-4
    # With one free parameter the fixed ones may make it narrow, so only rounding level counts then.
    point_mass_width_one_parameter: float = 1e-11
    # Two adjacent classes hold all the probability if the rest have less than this.
    negligible_mass: float = 1e-4
    # A component of a mixture is redundant if removing it changes the criterion by less than this.
    redundant_component: float = 1e-6
    # A narrow component is not put down to chance if it adds more than this multiple of log n to
    # the log-likelihood. That is twice the BIC penalty for a location, a scale and a weight.
    chance_gain_per_log_n: float = 3.0


TOLERANCES = Tolerances()
