"""Table 5 and the bootstrap row of Table 4: two kinds of bootstrap of the MLE from records.

The MLE from lower records has a closed form, so the resamples are refitted here directly. Every
draw is an inversion of uniform numbers, which keeps the results the same in all NumPy versions.
"""

import math
from collections.abc import Callable

import numpy as np

from lifebayes.auditing import identities
from lifebayes.auditing.cells import Finding
from lifebayes.auditing.values import Value
from lifebayes.numerics.arrays import Array
from lifebayes.papers.procedure import Paper
from lifebayes.report.table import Table, decimals, plain_headings

RECORDS = "insulating_fluid_34kv_lower_records"
MISSION_TIME = 0.4  # The paper does not state the t of R(t). It is inferred from Table 4.
TARGETS = {"rho": "rho", "sigma": "sigma", "R": f"reliability({MISSION_TIME})"}

# The paper gives no number of resamples, so we assume 1,000. Repeating that bootstrap 40 times
# shows how much its limits vary by chance.
_RESAMPLES, _RUNS = 1000, 40
_SEED = 1

UNIDENTIFIED = Finding(
    "bootstrap_not_identified",
    "The paper describes a parametric bootstrap in one place and resampling in another, and gives "
    f"no number of resamples. We compare with a parametric bootstrap of {_RESAMPLES:,} resamples, "
    "and show both kinds in a further table.",
    cause="error",
)
LENGTH = Finding(
    "length_contradicts_limits",
    "The length of the interval is not its upper limit minus its lower limit.",
    cause="misprint",
)


def record_mles(records: Array) -> dict[str, Array]:
    """Return the MLE of each target for each row of decreasing records, of shape (samples, k).

    A row whose records are all equal has no MLE, and gives NaN.
    """
    k, last = records.shape[1], records[:, -1]
    spread = np.log(records / last[:, None]).sum(axis=1)
    sigma = k / np.where(spread > 0, spread, np.nan)
    rho = k * last**sigma
    return {"rho": rho, "sigma": sigma, "R": -np.expm1(-rho * MISSION_TIME**-sigma)}


def _uniforms(count: int, k: int) -> Array:
    return np.random.default_rng(_SEED).random((count, k))


def parametric_bootstrap(records: Array, count: int) -> dict[str, Array]:
    """Refit `count` new sequences of records from the fitted distribution.

    The values of rho y^-sigma at successive lower records are sums of standard exponentials.
    """
    mle = record_mles(records[None])
    sums = np.cumsum(-np.log1p(-_uniforms(count, len(records))), axis=1)
    return record_mles((sums / mle["rho"]) ** (-1 / mle["sigma"]))


def resampling_bootstrap(records: Array, count: int) -> dict[str, Array]:
    """Refit `count` resamples of the records, drawn with replacement and put back in order."""
    positions = (_uniforms(count, len(records)) * len(records)).astype(int)
    return record_mles(records[np.sort(positions, axis=1)])


def percentile_limits(estimates: Array, level: float) -> Array:
    """Return the lower and the upper limit along the last axis, without the missing estimates."""
    return np.nanquantile(estimates, [(1 - level) / 2, (1 + level) / 2], axis=-1)


def _over_runs(estimates: Array, statistic: Callable[[Array], Array]) -> Value:
    """Return a statistic of all the resamples, with its spread over runs of the assumed size.

    `statistic` maps an array of shape (runs, resamples) to one value for each run.
    """
    spread = float(statistic(estimates.reshape(_RUNS, _RESAMPLES)).std(ddof=1))
    return Value(float(statistic(estimates[None])[0]), spread / math.sqrt(_RUNS), spread)


def _interval(estimates: Array, level: float) -> dict[str, Value]:
    return {
        "lower": _over_runs(estimates, lambda runs: percentile_limits(runs, level)[0]),
        "upper": _over_runs(estimates, lambda runs: percentile_limits(runs, level)[1]),
        "length": _over_runs(estimates, lambda runs: np.ptp(percentile_limits(runs, level), 0)),
    }


def _table_of_both_kinds(estimates: dict[str, dict[str, Array]]) -> Table:
    rows = []
    for target in TARGETS:
        for kind, of_kind in estimates.items():
            intervals = [_interval(of_kind[target], level) for level in (0.9, 0.95)]
            numbers = [decimals(one.value, 3) for each in intervals for one in each.values()]
            rows.append([target, kind, *numbers])
    columns = [(level, name) for level in ("90%", "95%") for name in ("lower", "upper", "length")]
    note = f"Each kind has {_RUNS * _RESAMPLES:,} resamples. R is the reliability at t = 0.4."
    headings = [*plain_headings("target", "bootstrap"), *columns]
    return Table("Percentile intervals from both kinds of bootstrap", headings, rows, 2, [note])


def reproduce(paper: Paper) -> None:
    records = paper.data(RECORDS)
    parametric = parametric_bootstrap(records, _RUNS * _RESAMPLES)
    for group in paper.sheet.where(table=5).groups("target", "level"):
        cells, level = group.by("stat"), int(group["level"]) / 100
        for name, value in _interval(parametric[group["target"]], level).items():
            cells[name].computed, cells[name].remark = value, UNIDENTIFIED
        limits = cells["lower"], cells["upper"]
        identities.check_equal(LENGTH, cells["length"], lambda lower, upper: upper - lower, *limits)
    for cell in paper.sheet.where(table=4, method="bootstrap", stat="estimate"):
        cell.computed = _over_runs(parametric[cell["target"]], lambda runs: runs.mean(axis=1))
        cell.remark = UNIDENTIFIED
    resampled = resampling_bootstrap(records, _RUNS * _RESAMPLES)
    paper.tables["table5_both_kinds"] = _table_of_both_kinds(
        {"parametric": parametric, "resampled records": resampled}
    )
