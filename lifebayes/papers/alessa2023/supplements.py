"""Tables for eq. 5, eq. 43 and Algorithm A, for which the paper prints no numbers."""

import numpy as np

import lifebayes
from lifebayes.distributions.frozen import Distribution
from lifebayes.numerics.arrays import Array
from lifebayes.papers.alessa2023.bootstrap import (
    RECORDS,
    TARGETS,
    percentile_limits,
    resampling_bootstrap,
)
from lifebayes.papers.procedure import Paper
from lifebayes.report.table import Number, Table, decimals, plain_headings, significant

_RESAMPLES = 10_000


def record_distribution(k: int, rho: float, sigma: float) -> Distribution:
    """Return the distribution of the k-th lower record (eq. 5), whose -sigma power is a gamma."""
    return lifebayes.distribution("power(inverse(gamma))", shape=k, rate=rho, power=sigma)


def plotting_positions(k: int) -> Array:
    """Return the empirical reliability of eq. 43 at each of k values, from the smallest up."""
    return (k - np.arange(1, k + 1) + 0.625) / (k + 0.25)


def _equation5() -> Table:
    rows = []
    for k in range(3, 8):
        record = record_distribution(k, rho=0.5, sigma=1.5)
        values = record.pdf(0.25), record.mean(), record.std(), record.median()
        rows.append([Number(k), *map(significant, values)])
    headings = plain_headings("k", "density at 0.25", "mean", "sd", "median")
    return Table("Eq. 5: the k-th lower record at rho = 0.5 and sigma = 1.5", headings, rows)


def _equation43(records: Array) -> Table:
    pairs = zip(np.sort(records), plotting_positions(len(records)), strict=True)
    rows = [
        [Number(i), significant(record), decimals(reliability, 3)]
        for i, (record, reliability) in enumerate(pairs, 1)
    ]
    return Table("Eq. 43: the reliability at each record", plain_headings("i", "record", "R"), rows)


def _algorithm_a(records: Array) -> Table:
    estimates, rows = resampling_bootstrap(records, _RESAMPLES), []
    for name, values in estimates.items():
        limits = [*percentile_limits(values, 0.9), *percentile_limits(values, 0.95)]
        rows.append(
            [TARGETS[name], *(decimals(one, 3) for one in [float(np.nanmean(values)), *limits])]
        )
    columns = [(level, end) for level in ("90%", "95%") for end in ("lower", "upper")]
    note = (
        f"We drew {_RESAMPLES:,} resamples of the seven records, and sorted each. "
        f"{np.isnan(estimates['sigma']).sum()} of them had no estimate. The mean is the "
        "algorithm's stage 3, and the limits are its stage 5."
    )
    return Table("Algorithm A", [*plain_headings("target", "mean"), *columns], rows, notes=[note])


def add_tables(paper: Paper) -> None:
    records = paper.data(RECORDS)
    paper.tables["equation5"] = _equation5()
    paper.tables["equation43"] = _equation43(records)
    paper.tables["algorithm_a"] = _algorithm_a(records)
