"""Numbers for audit.csv: enough digits to check a verdict, and none that a processor decides."""

import math

from lifebayes.auditing.verdicts import Judgement
from lifebayes.report.table import Number

_EXACT, _FEWEST = 6, 3  # significant digits


def _figure(value: float, digits: int) -> Number:
    return Number("" if math.isnan(value) else f"{value + 0.0:.{digits}g}")


def _reaching(value: float, unit: float) -> int:
    """The significant digits of a value down to a tenth of `unit`."""
    if not (0 < abs(value) < math.inf and 0 < unit < math.inf):
        return 0
    return math.floor(math.log10(abs(value))) - math.floor(math.log10(unit) + 1e-6) + 2


def figures(judgement: Judgement) -> tuple[Number, Number, Number]:
    """The computed value, its Monte Carlo error, and the value as published."""
    computed, printed = judgement.cell.computed, judgement.cell.printed

    def figure(value: float) -> Number:
        as_printed = min(_reaching(value, printed.beside(value).unit), 10)
        if computed.simulated and value == computed.value:
            return _figure(value, max(_FEWEST, min(_reaching(value, computed.mcse), _EXACT)))
        return _figure(value, max(_FEWEST if computed.simulated else _EXACT, as_printed))

    mcse = 0.0 if computed.mcse < 1e-9 * abs(computed.value) else computed.mcse  # rounding alone
    return figure(computed.value), _figure(mcse, 2), figure(judgement.as_published)
