"""Symbols for the location and the scale of a sample, for use in formulas.

The optimiser measures thresholds and locations in these terms, so that a fit does not depend on the
time unit. `SampleBatch.data_scale` holds their values in each replicate.
"""

from lifebayes.expr.graph import symbol

EARLIEST = symbol("data earliest")  # the first time by which some unit has surely failed
LATEST = symbol("data latest")  # the last time that some unit has surely reached
CENTRE = symbol("data centre")  # the median of the recorded times
SPREAD = symbol("data spread", sign=1)  # their interquartile range, or a positive substitute
SYMBOLS = (EARLIEST, LATEST, CENTRE, SPREAD)
