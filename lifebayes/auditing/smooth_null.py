"""The null hypothesis for a simulation table: smooth numbers that lie near the correct ones.

Numbers that come from no simulation at all still look plausible. They fall steadily with the sample
size, they are of about the right size, and similar estimators get similar numbers. Their agreements
with an explanation are therefore far from independent, and must not be counted cell by cell.

The model describes the logarithm of a printed error divided by the correct error, where an error is
the distance of a result from its limit: the bias, the MSE, or the mean minus the true value. Within
one series this log ratio is a straight line in log n, with a random level and a random slope. So a
series gives at most two pieces of evidence, however many sample sizes it has. The level and the
slope of each series are centred on those of the most similar series before it.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from lifebayes.auditing.cells import PrintedCell, SeriesPosition
from lifebayes.auditing.values import Value


class _Spread(NamedTuple):
    """The scales of the logistic distributions of a series' level and slope."""

    level: float
    slope: float


# Half of a logistic distribution lies within 1.1 scales of its centre. So in the first series of a
# kind of measure, half of the levels are within a factor of 1.7 of the correct one, and half of the
# powers of n are within 0.16 of the correct one. benchmarks/optim_calibration.py measures the rate
# of false explanations that these values give.
_FIRST_SERIES = _Spread(level=0.5, slope=0.15)
# The difference from the series of another target.
_OTHER_TARGET = _Spread(level=0.3, slope=0.05)
# The difference from the series of another estimator, scheme or scenario for the same target.
_SAME_TARGET = _Spread(level=0.1, slope=0.03)

# No real table follows the model exactly. So with this probability a level or a slope comes from a
# distribution that is ten times as wide, and no single surprise can decide the test.
_OUTLIER_PROBABILITY, _OUTLIER_WIDENING = 0.1, 10


class _LogRatio(NamedTuple):
    """A cell's printed log ratio, and the interval of log ratios that an explanation admits."""

    printed: float
    low: float
    high: float
    log_n: float

    @property
    def width(self) -> float:
        return self.high - self.low


def _log_ratio(cell: PrintedCell, position: SeriesPosition, value: Value) -> _LogRatio | None:
    """Return a cell's log ratios, or None if the explanation admits half or twice its error."""
    low, high = sorted(abs(end - position.limit) for end in value.admitted_interval(cell.printed))
    centre = abs(value.centre - position.limit)
    if not centre / 2 < low <= centre <= high < 2 * centre:
        return None
    # Where the optimiser matters, the least result is the one that smooth numbers resemble.
    correct = min(abs(one.centre - position.limit) for one in cell.computed.procedures)
    if not cell.computed.is_heavy_tailed:  # An error near zero is known only to its standard error.
        correct = max(correct, cell.computed.paper_mcse)
    printed = abs(cell.printed.value - position.limit)
    if not (printed > 0 and 0 < correct < math.inf):
        return None
    printed, low, high = (math.log(error / correct) for error in (printed, low, high))
    return _LogRatio(printed, low, high, math.log(position.n))


def _logistic_probability(low: float, high: float, centre: float, scale: float) -> float:
    """Return the probability of an interval under a logistic distribution with outliers."""

    def probability(scale: float) -> float:
        return (math.tanh((high - centre) / scale / 2) - math.tanh((low - centre) / scale / 2)) / 2

    as_outlier = probability(_OUTLIER_WIDENING * scale)
    return (1 - _OUTLIER_PROBABILITY) * probability(scale) + _OUTLIER_PROBABILITY * as_outlier


def _slope_evidence(
    anchor: _LogRatio, ratios: Sequence[_LogRatio], centre: float, scale: float
) -> tuple[float, float]:
    """Return the probability of an admitted slope, and the printed slope.

    The slope is measured from the anchor to the cell that determines it most precisely.
    """
    others = [ratio for ratio in ratios if ratio.log_n != anchor.log_n]
    if not others:
        return 1.0, centre
    other = min(others, key=lambda ratio: ratio.width / abs(ratio.log_n - anchor.log_n))
    low, high, printed = (
        (log_ratio - anchor.printed) / (other.log_n - anchor.log_n)
        for log_ratio in (other.low, other.high, other.printed)
    )
    return _logistic_probability(min(low, high), max(low, high), centre, scale), printed


def agreement_probabilities(values: Mapping[PrintedCell, Value]) -> list[float]:
    """Return the null probability that each level and slope agrees with an explanation.

    `values` are the explanation's values for the cells that it admits. Each probability is
    conditional on those before it, so their product is the probability that all agree.
    """
    series: dict[tuple[str, str, object], list[_LogRatio]] = defaultdict(list)
    for cell, value in values.items():
        position = cell.position
        if position and (ratio := _log_ratio(cell, position, value)):
            series[position.kind, position.target, position.series].append(ratio)

    probabilities = []
    # The level and slope of the latest series of each kind, and of each kind and target.
    latest: dict[tuple[str, ...], tuple[float, float]] = {}
    for (kind, target, _), ratios in series.items():
        if (kind, target) in latest:
            (level, slope), spread = latest[kind, target], _SAME_TARGET
        elif (kind,) in latest:
            (level, slope), spread = latest[(kind,)], _OTHER_TARGET
        else:
            (level, slope), spread = (0.0, 0.0), _FIRST_SERIES
        anchor = min(ratios, key=lambda ratio: ratio.width)
        of_slope, printed_slope = _slope_evidence(anchor, ratios, slope, spread.slope)
        of_level = _logistic_probability(anchor.low, anchor.high, level, spread.level)
        probabilities += [of_level, of_slope]
        latest[kind, target] = latest[(kind,)] = anchor.printed, printed_slope
    return probabilities
