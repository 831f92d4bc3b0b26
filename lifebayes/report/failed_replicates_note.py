"""The note under a study's table on the replicates that gave no estimate."""

from collections.abc import Sequence

from lifebayes.optimize.divergence import NO_LIMIT_REASONS
from lifebayes.report.table import percent
from lifebayes.simulation.design import DesignPoint, EstimatorKey
from lifebayes.simulation.measures import MEDIANS, Row
from lifebayes.simulation.results import Results
from lifebayes.status import Status

_PATHS = 3  # that are named for each method


def _paths(results: Results, cell: DesignPoint, series: EstimatorKey) -> str:
    slides, run = results.slides(cell, series), results.tally(cell).replicates
    parts = [f"{percent(count / run)} with {slide}" for slide, count in slides[:_PATHS]]
    if rest := sum(count for _, count in slides[_PATHS:]):
        parts.append(f"{percent(rest / run)} by other paths")
    return "; ".join(parts)


def losses_notes(results: Results, shown: Sequence[Row]) -> list[str]:
    """What the averages rest on, and where the rest went, in each method's worst cell."""
    design, worst = (
        results.design,
        dict[tuple[str, Status], tuple[float, DesignPoint, EstimatorKey]](),
    )
    for cell, series in dict.fromkeys((row.cell, row.series) for row in shown):
        counts = results.tally(cell).statuses[design.series.index(series)]
        first = Status.BOUNDARY if design.kinds(series.method) else Status.FAILED
        for status in (status for status in Status if status >= first and counts[status]):
            share, key = counts[status] / counts.sum(), (series.method, status)
            if share > worst.get(key, (0,))[0]:
                worst[key] = share, cell, series
    order = sorted(worst, key=lambda key: (design.methods.index(key[0]), key[1]))
    worst, notes = {key: worst[key] for key in order}, []
    if short := [row for row in shown if row.used < row.run]:
        causes = ", ".join(f"{m} {s.word} {percent(one[0])}" for (m, s), one in worst.items())
        notes.append(
            "* Rests on fewer replicates than were run; summary.csv has the count."
            + f" In the worst cell: {causes}." * bool(causes)
        )
    if bounded := [row for row in short if row.interval]:
        least = min(bounded, key=lambda row: row.used / row.run)
        notes.append(
            f"Coverage and width also leave out the replicates without an interval. For "
            f"{least.interval} they rest on as few as {percent(least.used / least.run)}."
        )
    slid = {
        method: paths
        for (method, status), (_, cell, series) in worst.items()
        if status == Status.NO_MAXIMUM and (paths := _paths(results, cell, series))
    }
    averages = [row for row in short if not (row.interval or row.measure in MEDIANS)]
    if slid and (points := [row.used / row.run for row in averages]):
        notes.append(
            f"Such an average covers only the samples that have an estimate, as few as "
            f"{percent(min(points))}, and these are no random share. Medians keep those that "
            f"went to a limit: summary.csv has them, and `measures: [{', '.join(MEDIANS)}]` "
            "gives them a table."
        )
    elif slid and any(row.measure in MEDIANS for row in shown):
        causes = " or ".join(
            c for c in NO_LIMIT_REASONS.values() if any(c in p for p in slid.values())
        )
        notes.append(
            "A median keeps a sample without a maximum, with each parameter at its limit."
            + f" With {causes}, a target may have no single limit, and is then left out."
            * bool(causes)
        )
    where = ", in its worst cell" * (len({row.cell for row in shown}) > 1)
    return notes + [
        f"Samples without a maximum for {m}{where}: {paths}." for m, paths in slid.items()
    ]
