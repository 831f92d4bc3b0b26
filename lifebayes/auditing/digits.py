"""The number of digits in audit.csv: enough to check a verdict, and the same on any processor."""

import math

from lifebayes.auditing.verdicts import Judgement
from lifebayes.report.table import Number

# Significant digits. An exact value gets more if the paper prints more, but never so many that
# the optimiser's tolerance or the processor's rounding would show.
_SIMULATED_DIGITS, _EXACT_DIGITS, _MAX_DIGITS = 3, 6, 10
# A Monte Carlo error below this proportion of the value is only rounding error, and is shown as 0.
_NEGLIGIBLE_MCSE = 1e-9


def _formatted(value: float, digits: int) -> Number:
    return Number("" if math.isnan(value) else f"{value + 0.0:.{digits}g}")


def _digits_to_resolve(value: float, unit: float) -> int:
    """Return the number of significant digits that show `value` to a tenth of `unit`."""
    if not (0 < abs(value) < math.inf and 0 < unit < math.inf):
        return 0
    # The 1e-6 keeps a unit such as 0.001 from being rounded down to the next power of ten.
    return math.floor(math.log10(abs(value))) - math.floor(math.log10(unit) + 1e-6) + 2


def csv_numbers(judgement: Judgement) -> tuple[Number, Number, Number]:
    """Format the computed value, its Monte Carlo error, and the value as published."""
    computed, printed = judgement.cell.computed, judgement.cell.printed

    def formatted(value: float) -> Number:
        if computed.simulated and value == computed.value:
            needed = min(_digits_to_resolve(value, computed.mcse), _EXACT_DIGITS)
        else:
            needed = min(
                _digits_to_resolve(value, printed.with_exponent_of(value).unit), _MAX_DIGITS
            )
        fewest = _SIMULATED_DIGITS if computed.simulated else _EXACT_DIGITS
        return _formatted(value, max(fewest, needed))

    mcse = 0.0 if computed.mcse < _NEGLIGIBLE_MCSE * abs(computed.value) else computed.mcse
    if math.isnan(computed.reported):
        mcse = math.nan
    return formatted(computed.reported), _formatted(mcse, 2), formatted(judgement.as_published)


def csv_range(judgement: Judgement) -> list[Number]:
    """Format the ends of the range of ordinary procedures, which are empty if there is none."""
    ends = judgement.cell.computed.ordinary_range(judgement.cell.printed)
    return [_formatted(end, _SIMULATED_DIGITS) for end in ends]
