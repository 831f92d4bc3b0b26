"""Table 5, and the bootstrap's row of Table 4."""

import math
from collections.abc import Callable

import numpy as np

from lifebayes.auditing import identities
from lifebayes.auditing.cells import Finding
from lifebayes.auditing.values import Value
from lifebayes.inference.bootstrap import refit
from lifebayes.inference.bootstrap_intervals import percentile
from lifebayes.numerics.arrays import Array
from lifebayes.papers.paper import Paper, fits
from lifebayes.report.table import Table, decimals, plain_headings

RECORDS = "insulating_fluid_34kv_lower_records"
TARGETS = {"rho": "rho", "sigma": "sigma", "R": "reliability(0.4)"}

_RESAMPLES, _RUNS = 1000, 40  # the paper gives no number; the runs show what chance does at 1000
_KINDS = {"bootstrap": "parametric", "resampling": "resampled records"}

UNIDENTIFIED = Finding(
    "bootstrap_not_identified",
    "The paper describes a parametric bootstrap in one place and resampling in another, and gives "
    f"no number of resamples. We compare with a parametric one of {_RESAMPLES}, and show both.",
)
LENGTH = Finding("length_contradicts_limits", "The length is not the upper less the lower limit.")


def resampled(records: Array, kind: str, count: int) -> Array:
    """The MLE of each target (targets, count) in a bootstrap of either kind."""
    (request,) = fits(records, "iw", records="lower", target=list(TARGETS.values()))._requests
    return refit(request, "mle", kind, count, [kind]).intervals.values()


def _over_runs(values: Array, statistic: Callable[[Array], Array]) -> Value:
    """A statistic of all the resamples, with its spread over runs of the paper's assumed size."""
    spread = float(statistic(values.reshape(_RUNS, _RESAMPLES)).std(ddof=1))
    return Value(float(statistic(values[None])[0]), spread / math.sqrt(_RUNS), spread)


def _limits(values: Array, level: float) -> dict[str, Value]:
    return {
        "lower": _over_runs(values, lambda runs: percentile(runs, level)[0]),
        "upper": _over_runs(values, lambda runs: percentile(runs, level)[1]),
        "length": _over_runs(values, lambda runs: np.ptp(percentile(runs, level), axis=0)),
    }


def reproduce(paper: Paper) -> None:
    records = paper.data(RECORDS)
    draws = {
        kind: dict(zip(TARGETS, resampled(records, kind, _RUNS * _RESAMPLES), strict=True))
        for kind in _KINDS
    }
    for group in paper.sheet.where(table=5).groups("target", "level"):
        cells, level = group.by("stat"), int(group["level"]) / 100
        for name, value in _limits(draws["bootstrap"][group["target"]], level).items():
            cells[name].computed, cells[name].remark = value, UNIDENTIFIED
        identities.equal(
            LENGTH, cells["length"], lambda a, b: b - a, cells["lower"], cells["upper"]
        )
    for cell in paper.sheet.where(table=4, method="bootstrap", stat="estimate"):
        cell.computed = _over_runs(draws["bootstrap"][cell["target"]], lambda runs: runs.mean(1))
        cell.remark = UNIDENTIFIED
    rows = [
        [target, _KINDS[kind]]
        + [
            decimals(v.value, 3)
            for level in (0.9, 0.95)
            for v in _limits(draws[kind][target], level).values()
        ]
        for target in TARGETS
        for kind in _KINDS
    ]
    columns = [(level, name) for level in ("90%", "95%") for name in ("lower", "upper", "length")]
    note = f"{_RUNS * _RESAMPLES:,} resamples; R is the reliability at t = 0.4."
    headings = [*plain_headings("target", "bootstrap"), *columns]
    title = "Percentile intervals from both kinds of bootstrap"
    paper.tables["table5_both_kinds"] = Table(title, headings, rows, 2, [note])
