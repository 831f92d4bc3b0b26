"""Where each sample of a batch lies, as symbols that a formula can read. `Sample.extent` has
their values."""

from lifebayes.expr.graph import symbol

EARLIEST = symbol("data earliest")  # the first time by which some unit has surely failed
LATEST = symbol("data latest")  # the last time that some unit has surely reached
CENTRE = symbol("data centre")
SPREAD = symbol("data spread", sign=1)
SYMBOLS = (EARLIEST, LATEST, CENTRE, SPREAD)
