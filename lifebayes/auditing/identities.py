"""Bounds and identities that hold between the cells of a table, whatever the data.

The performance measures of one estimator come from the same samples, so they constrain each other.
Bayes estimates under different losses do so only if they come from one data set, and only an exact
posterior must keep them in order. Every check allows each printed number an error of one unit in
its last digit, so rounding alone never causes a violation.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence

from lifebayes.auditing.cells import Finding, PrintedCell, record_violation
from lifebayes.call_syntax import parse

Cells = Mapping[str, PrintedCell]
Formula = Callable[..., float]

RANGE = Finding(
    "out_of_range",
    "The value lies outside the range of its measure. Errors are not negative, proportions do not "
    "exceed 1, and no estimate is further from the truth than the limits of its own range.",
)
MEASURES = Finding(
    "measures_conflict",
    "The measures of one estimator conflict. Bias is the mean minus the true value, MRE is MAE "
    "divided by the true value, RMSE is the square root of MSE, and MAE lies between the absolute "
    "bias and RMSE.",
)
ORDER = Finding(
    "estimates_out_of_order",
    "For any exact posterior of a positive quantity, QLF ≤ WLF ≤ SELF ≤ PLF ≤ MIILF. A LINEX "
    "estimate is at most the mean for a positive delta and at least the mean otherwise; a "
    "weighted one is at most the mean if c and c + delta are both positive (Jensen). For a "
    "probability, each is no further from the mean than (c + delta/2)/4 (Hoeffding).",
)
RISKS = Finding(
    "risk_contradicts_estimates",
    "A posterior risk is determined by the estimates beside it: SELF - WLF under WLF, "
    "2 (PLF - SELF) under PLF, and delta (SELF - LINEX) under LINEX. For a single sample it is "
    "also PLF^2 - SELF^2 under SELF, 1 - QLF/WLF under QLF, and 1 - SELF/MIILF under MIILF.",
)

# The Bayes estimates of a positive quantity increase in this order. The entropy loss gives the
# same estimate as WLF.
_ORDER_OF_LOSSES = ("qlf", "wlf", "entropy", "self", "plf", "miilf")


def range_over_rounding(formula: Formula, cells: Sequence[PrintedCell]) -> tuple[float, float]:
    """Return the range of a formula in printed numbers, as each varies within its rounding.

    The formula must be monotone in each argument on either side of zero. The range is unbounded if
    the formula is undefined at one of the points.
    """
    candidates = []
    for cell in cells:
        points = [cell.printed.low, cell.printed.value, cell.printed.high]
        if cell.printed.low < 0 < cell.printed.high:
            points.append(0.0)
        candidates.append(points)
    try:
        values = [formula(*point) for point in itertools.product(*candidates)]
    except (ArithmeticError, ValueError):
        return -math.inf, math.inf
    return min(values), max(values)


def check_at_least(
    finding: Finding, cell: PrintedCell, formula: Formula, *of: PrintedCell, firm: bool = True
) -> None:
    """Record a violation if `cell` is less than `formula` of the printed cells `of`."""
    if cell.printed.high < range_over_rounding(formula, of)[0]:
        implied = formula(*(one.printed.value for one in of))
        record_violation(finding, [cell], of, firm=firm, implied=implied, bound="at least")


def check_equal(
    finding: Finding, cell: PrintedCell, formula: Formula, *of: PrintedCell, firm: bool = True
) -> None:
    """Record a violation if `cell` differs from `formula` of the printed cells `of`."""
    least, greatest = range_over_rounding(formula, of)
    if cell.printed.high < least or cell.printed.low > greatest:
        implied = formula(*(one.printed.value for one in of))
        record_violation(finding, [cell], of, firm=firm, implied=implied)


def check_within(cell: PrintedCell, low: float, high: float, finding: Finding = RANGE) -> None:
    """Record a violation if `cell` lies outside [low, high]. Rounding never adds a minus sign."""
    if cell.printed.high < low or cell.printed.value < 0 <= low:
        record_violation(finding, [cell], implied=low, bound="at least")
    elif cell.printed.low > high:
        record_violation(finding, [cell], implied=high, bound="at most")


def check_range(cell: PrintedCell, measure: str, truth: float, ends: tuple[float, float]) -> None:
    """Check a performance measure of an estimator whose estimates lie in the interval `ends`."""
    low, high = (end - truth for end in ends)
    largest_error = max(-low, high)
    ranges = {"mean": ends, "bias": (low, high), "mse": (0, largest_error * largest_error)}
    ranges |= dict.fromkeys(("mae", "rmse", "empirical_se", "abs_bias"), (0, largest_error))
    ranges |= dict.fromkeys(("mre", "width", "variance", "posterior_risk"), (0, math.inf))
    ranges |= dict.fromkeys(("coverage", "failed", "boundary"), (0, 1))
    if measure in ranges:
        check_within(cell, *ranges[measure])


def check_measures(cells: Cells, truth: float) -> None:
    """Check the performance measures of one estimator, given by name, against each other."""
    # Each rule has the check, the measure checked, a formula, and the measure that it takes.
    rules: list[tuple[Callable[..., None], str, Callable[[float], float], str]] = [
        (check_equal, "bias", lambda mean: mean - truth, "mean"),
        (check_equal, "mre", lambda mae: mae / abs(truth), "mae"),
        (check_equal, "mse", lambda rmse: rmse**2, "rmse"),
        (check_at_least, "mse", lambda mae: mae**2, "mae"),
        (check_at_least, "rmse", abs, "mae"),
        (check_at_least, "mse", lambda bias: bias**2, "bias"),
        (check_at_least, "mse", lambda mean: (mean - truth) ** 2, "mean"),
        *((check_at_least, name, abs, "bias") for name in ("mae", "rmse")),
        *(
            (check_at_least, name, lambda mean: abs(mean - truth), "mean")
            for name in ("mae", "rmse")
        ),
    ]
    for check, name, formula, source in rules:
        if name in cells and source in cells:
            check(MEASURES, cells[name], formula, cells[source])


def _linex_constants(loss: str) -> tuple[float, float] | None:
    """Return delta and c of a LINEX loss, where c is 0 unless it is weighted, or else None."""
    if loss.startswith("linex("):
        (delta,) = parse(loss).numbers(["delta"])
        return delta, 0.0
    if loss.startswith("wlinex("):
        delta, c = parse(loss).numbers(["delta", "c"])
        return delta, c
    return None


def check_order(
    estimates: Cells, *, exact: bool, positive: bool = True, probability: bool = False
) -> None:
    """Check the order of the Bayes estimates of one quantity from one data set, given by loss.

    `exact` says that the posterior is not approximated. `positive` and `probability` describe the
    quantity that is estimated.
    """
    if positive:
        increasing = [estimates[loss] for loss in _ORDER_OF_LOSSES if loss in estimates]
        for lower, upper in itertools.combinations(increasing, 2):
            if lower.printed.low > upper.printed.high:
                limit = upper.printed.value
                record_violation(ORDER, [lower, upper], firm=exact, implied=limit, bound="at most")
    if "self" not in estimates:
        return
    mean = estimates["self"]
    for loss, cell in estimates.items():
        constants = _linex_constants(loss)
        if constants is None:
            continue
        delta, c = constants
        hoeffding_bound = abs(c + delta / 2) / 4 if probability else math.inf
        greatest = mean.printed.value + (0 if min(c, c + delta) >= 0 else hoeffding_bound)
        least = mean.printed.value - (0 if max(c, c + delta) <= 0 else hoeffding_bound)
        rounding = cell.printed.unit + mean.printed.unit
        if cell.printed.value > greatest + rounding:
            record_violation(ORDER, [cell], [mean], firm=exact, implied=greatest, bound="at most")
        elif cell.printed.value < least - rounding:
            record_violation(ORDER, [cell], [mean], firm=exact, implied=least, bound="at least")


def _risk_formula(loss: str) -> tuple[Formula, tuple[str, ...]] | None:
    """Return the posterior risk as a formula in Bayes estimates, and the losses of those."""
    constants = _linex_constants(loss)
    if constants is not None and loss.startswith("linex"):
        delta = constants[0]
        return lambda mean, linex: delta * (mean - linex), ("self", loss)
    formulas: dict[str, tuple[Formula, tuple[str, ...]]] = {
        "wlf": (lambda mean, wlf: mean - wlf, ("self", "wlf")),
        "plf": (lambda mean, plf: 2 * (plf - mean), ("self", "plf")),
        "self": (lambda mean, plf: plf**2 - mean**2, ("self", "plf")),
        "qlf": (lambda wlf, qlf: 1 - qlf / wlf, ("wlf", "qlf")),
        "miilf": (lambda mean, miilf: 1 - mean / miilf, ("self", "miilf")),
    }
    return formulas.get(loss)


def risk_formulas(
    estimates: Cells, risks: Cells
) -> Iterator[tuple[PrintedCell, Formula, list[PrintedCell]]]:
    """Yield each printed risk that follows from printed estimates, its formula, and their cells.

    Both `estimates` and `risks` are indexed by loss.
    """
    for loss, cell in risks.items():
        rule = _risk_formula(loss)
        if rule is None:
            continue
        formula, losses = rule
        if set(losses) <= set(estimates):
            yield cell, formula, [estimates[name] for name in losses]
