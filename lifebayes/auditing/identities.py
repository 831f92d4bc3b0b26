"""What holds between the cells of any table, whatever the data.

The measures of one estimator come from the same samples. Estimates under different losses do so
only in a fit to one data set, and only an exact posterior must keep them in order. Every printed
number may be a unit off, so a breach is never the work of rounding.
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
    "The value lies outside the range of its measure. Errors are not negative, shares do not "
    "exceed 1, and no estimate is further from the truth than the ends of its own range.",
)
MEASURES = Finding(
    "measures_conflict",
    "The measures of one estimator conflict. Bias is the mean less the truth, MRE is MAE over the "
    "truth, RMSE is the root of MSE, and MAE lies between the size of the bias and RMSE.",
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
    "A posterior risk is fixed by the estimates beside it: SELF - WLF under WLF, 2 (PLF - SELF) "
    "under PLF, and delta (SELF - LINEX) under LINEX. For a single sample also PLF^2 - SELF^2 "
    "under SELF, 1 - QLF/WLF under QLF, and 1 - SELF/MIILF under MIILF.",
)

_LADDER = ("qlf", "wlf", "entropy", "self", "plf", "miilf")  # entropy gives the WLF estimate


def span(formula: Formula, cells: Sequence[PrintedCell]) -> tuple[float, float]:
    """The least and greatest value of a formula in printed numbers, over their rounding."""
    ends = [
        [low, cell.printed.value, high] + [0.0] * (low < 0 < high)
        for cell in cells
        for low, high in [(cell.printed.low, cell.printed.high)]
    ]
    try:
        values = [formula(*corner) for corner in itertools.product(*ends)]
    except (ArithmeticError, ValueError):
        return -math.inf, math.inf
    return min(values), max(values)


def at_least(
    finding: Finding, cell: PrintedCell, formula: Formula, *of: PrintedCell, firm: bool = True
) -> None:
    if cell.printed.high < span(formula, of)[0]:
        record_violation(finding, [cell], of, firm=firm)


def equal(
    finding: Finding, cell: PrintedCell, formula: Formula, *of: PrintedCell, firm: bool = True
) -> None:
    least, most = span(formula, of)
    if cell.printed.high < least or cell.printed.low > most:
        record_violation(finding, [cell], of, firm=firm)


def within(cell: PrintedCell, low: float, high: float, finding: Finding = RANGE) -> None:
    """A minus sign is no work of rounding."""
    if cell.printed.high < low or cell.printed.low > high or cell.printed.value < 0 <= low:
        record_violation(finding, [cell])


def check_range(cell: PrintedCell, measure: str, truth: float, ends: tuple[float, float]) -> None:
    """For an estimator whose estimates lie within `ends`."""
    low, high = (end - truth for end in ends)
    far = max(-low, high)
    ranges = {"mean": ends, "bias": (low, high), "mse": (0, far * far)}
    ranges |= dict.fromkeys(("mae", "rmse", "empirical_se", "abs_bias"), (0, far))
    ranges |= dict.fromkeys(("mre", "width", "variance", "posterior_risk"), (0, math.inf))
    ranges |= dict.fromkeys(("coverage", "failed", "boundary"), (0, 1))
    if measure in ranges:
        within(cell, *ranges[measure])


def check_measures(cells: Cells, truth: float) -> None:
    """The measures of one estimator, by name."""
    rules: list[tuple[Callable[..., None], str, Callable[[float], float], str]] = [
        (equal, "bias", lambda mean: mean - truth, "mean"),
        (equal, "mre", lambda mae: mae / abs(truth), "mae"),
        (equal, "mse", lambda rmse: rmse**2, "rmse"),
        (at_least, "mse", lambda mae: mae**2, "mae"),
        (at_least, "rmse", abs, "mae"),
        (at_least, "mse", lambda bias: bias**2, "bias"),
        (at_least, "mse", lambda mean: (mean - truth) ** 2, "mean"),
        *((at_least, name, abs, "bias") for name in ("mae", "rmse")),
        *((at_least, name, lambda mean: abs(mean - truth), "mean") for name in ("mae", "rmse")),
    ]
    for rule, name, formula, source in rules:
        if name in cells and source in cells:
            rule(MEASURES, cells[name], formula, cells[source])


def _tilt(loss: str) -> tuple[float, float] | None:
    """The delta and c of a LINEX loss."""
    if not loss.startswith(("linex(", "wlinex(")):
        return None
    choice = parse(loss)
    delta, *c = choice.numbers(["delta", "c"][: 1 + (choice.name == "wlinex")])
    return delta, sum(c)


def check_order(
    estimates: Cells, *, exact: bool, positive: bool = True, probability: bool = False
) -> None:
    """The Bayes estimates of one target from one data set, by loss."""
    ladder = [estimates[loss] for loss in _LADDER if loss in estimates and positive]
    for lower, upper in itertools.combinations(ladder, 2):
        if lower.printed.low > upper.printed.high:
            record_violation(ORDER, [lower, upper], firm=exact)
    for loss, cell in estimates.items():
        if (mean := estimates.get("self")) and (tilt := _tilt(loss)):
            delta, c = tilt
            reach = abs(c + delta / 2) / 4 if probability else math.inf
            above = 0 if min(c, c + delta) >= 0 else reach
            below = 0 if max(c, c + delta) <= 0 else reach
            gap = cell.printed.value - mean.printed.value
            doubt = cell.printed.unit + mean.printed.unit
            if not -below - doubt <= gap <= above + doubt:
                record_violation(ORDER, [cell], [mean], firm=exact)


def _risk_formula(loss: str) -> tuple[Formula, tuple[str, ...]] | None:
    if loss.startswith("linex") and (tilt := _tilt(loss)):
        return lambda mean, own: tilt[0] * (mean - own), ("self", loss)
    formulas: dict[str, tuple[Formula, tuple[str, ...]]] = {
        "wlf": (lambda mean, own: mean - own, ("self", "wlf")),
        "plf": (lambda mean, own: 2 * (own - mean), ("self", "plf")),
        "self": (lambda mean, plf: plf**2 - mean**2, ("self", "plf")),
        "qlf": (lambda wlf, own: 1 - own / wlf, ("wlf", "qlf")),
        "miilf": (lambda mean, own: 1 - mean / own, ("self", "miilf")),
    }
    return formulas.get(loss)


def risk_formulas(
    estimates: Cells, risks: Cells
) -> Iterator[tuple[PrintedCell, Formula, list[PrintedCell]]]:
    """Each posterior risk that follows from the estimates beside it: how, and from which."""
    for loss, cell in risks.items():
        if (found := _risk_formula(loss)) and set(found[1]) <= set(estimates):
            yield cell, found[0], [estimates[name] for name in found[1]]
