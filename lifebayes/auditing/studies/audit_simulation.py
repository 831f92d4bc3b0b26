"""Judge a simulation table: run its study, seek causes for the misses, and check its identities."""

import math
from collections.abc import Mapping, Sequence
from functools import partial

from lifebayes.auditing import identities
from lifebayes.auditing.cells import PrintedCell
from lifebayes.auditing.multiplicity import misses
from lifebayes.auditing.parse.study_table import PrintedEntry
from lifebayes.auditing.result import AuditOutcome
from lifebayes.auditing.simulations import Simulation
from lifebayes.auditing.studies import explanations, reruns
from lifebayes.auditing.studies.cell_map import CellMap, Result
from lifebayes.auditing.studies.failed_replicates import read_invalid
from lifebayes.auditing.values import Value
from lifebayes.auditing.verdicts import judge
from lifebayes.bayes.bayes_rule import APPROXIMATIONS
from lifebayes.inference.specification import Progress
from lifebayes.io.config import Config
from lifebayes.report.pivot import texts
from lifebayes.simulation.design import design_of
from lifebayes.simulation.measures import label_columns
from lifebayes.simulation.workers import Workers

FACTOR = 4  # times the paper's replicates, so that our own error widens the test by only 12%
_FEWEST = 2000  # replicates
_HELD = 40_000_000  # estimates of all series together


def attach_values(simulation: Simulation, results: Mapping[PrintedCell, Result]) -> CellMap:
    """Give each cell the value of its result."""
    claims = CellMap(simulation, dict(results))
    simulation.run(map(claims.setting, results.values()))
    for cell, result in results.items():
        cell.computed = claims.value(result)
    return claims


def check_identities(claims: CellMap) -> None:
    """Between the measures of each estimator. A cell that is shown to be another has no part."""
    typed = {loss.name for loss in claims.design.losses if loss.formula}  # these may be negative
    for cells in claims.groups("truth", "sampling", "n", "estimator", "target", "interval"):
        result = claims.results[cells[0]]
        draws = claims.draws(result)
        exact = result.method not in APPROXIMATIONS  # an approximation can give anything
        ends = (draws.range.low, draws.range.high) if exact else (-math.inf, math.inf)
        own = {cell: claims.results[cell].measure for cell in cells if cell.open or not cell.missed}
        for cell, measure in own.items():
            if (exact and result.series.loss not in typed) or measure != "posterior_risk":
                identities.check_range(cell, measure, draws.truth, ends)
        identities.check_measures({measure: cell for cell, measure in own.items()}, draws.truth)


def seek_causes(claims: CellMap) -> None:
    """The cheap readings come first. Misses that chance would give need no cause."""
    read_invalid(claims)
    steps = (
        explanations.other_measures,
        lambda claims: reruns.try_reruns(claims, reruns.flipped_linex(claims.design)),
        explanations.exchanges,
        explanations.reciprocals,
        explanations.other_sizes,
        explanations.shifts,
        lambda claims: reruns.try_reruns(claims, reruns.other_studies(claims.design)),
    )
    for step in steps:
        if misses([c for c in claims.results if c.open or not c.missed]).beyond_chance:
            step(claims)


def _choose_scales(claims: CellMap, entries: Mapping[PrintedCell, PrintedEntry]) -> list[str]:
    """`x 1000` may say what was done or what is left to do, and in a title not of which measure."""
    groups: dict[tuple[int, tuple[str, ...]], dict[PrintedCell, list[Value]]] = {}
    for cell, entry in entries.items():
        if entry.power and "coverage" not in entry.senses:
            values = [claims.value(Result.of(entry.row, sense)) for sense in entry.senses]
            groups.setdefault((entry.power, entry.senses), {})[cell] = values
    notes = []
    for (power, senses), own in groups.items():
        factor = max((10.0**-power, 10.0**power, 1.0), key=partial(_merit, own))
        for cell in own:
            cell.printed = cell.printed.times(factor)
        notes += [f"The printed {senses[0]} is taken in units of {factor:g}."] * (factor != 1)
    return notes


def _merit(values: Mapping[PrintedCell, Sequence[Value]], factor: float) -> float:
    """How near a factor brings the printed numbers to the computed ones, in ratio."""
    gaps = (
        [
            abs(math.log(abs(factor * c.printed.value / v.value)))
            for v in own
            if 0 < abs(v.value) < math.inf
        ]
        for c, own in values.items()
        if c.printed.value
    )
    return -sum(min(own, default=0) for own in gaps)


def _choose_senses(claims: CellMap, entries: Mapping[PrintedCell, PrintedEntry]) -> list[str]:
    """A name with several senses is taken in the one that most of its cells fit."""
    notes = []
    for senses in dict.fromkeys(entry.senses for entry in entries.values() if entry.senses[1:]):
        own = {cell: entry.row for cell, entry in entries.items() if entry.senses == senses}
        fits = [
            sum(claims.value(Result.of(row, sense)).admits(c.printed) for c, row in own.items())
            for sense in senses
        ]
        # A later sense must win by more than a chance miss or two.
        sense = next(s for s, fit in zip(senses, fits, strict=True) if fit >= 0.9 * max(fits))
        for cell, row in own.items():
            claims.results[cell] = Result.of(row, sense)
            cell.computed = claims.value(claims.results[cell])
        if "coverage" not in senses:
            notes.append(f"A heading may mean {' or '.join(senses)}. It is taken as {sense}.")
    return notes


def audit_simulation(
    config: Config,
    entries: Sequence[PrintedEntry],
    notes: Sequence[str],
    workers: Workers,
    progress: Progress,
) -> AuditOutcome:
    design, count = config.design, config.design.replicates
    most = max(_HELD // (len(design.cells) * len(design.series)), _FEWEST)
    replicates = min(max(FACTOR * count, _FEWEST), most)
    printed = [entry.row.measure for entry in entries]
    larger = design_of(config.resolved | {"replicates": replicates, "measures": printed})
    typed = {
        PrintedCell(texts(entry.row), entry.printed, place=entry.place): entry for entry in entries
    }
    claims = attach_values(
        Simulation(larger, count, workers, progress),
        {cell: Result.of(entry.row, entry.senses[0]) for cell, entry in typed.items()},
    )
    notes = [f"We ran {replicates:,} replicates.", *notes, *_choose_scales(claims, typed)]
    notes += _choose_senses(claims, typed)
    seek_causes(claims)
    explanations.signs(claims)
    check_identities(claims)
    shown, names = [], [name for own in label_columns(design) for name in own]
    for cell, entry in typed.items():
        measure = claims.results[cell].measure.removesuffix("_percent")
        cell.labels = {**cell.labels, "measure": measure}
        own = {name: cell[name] for name in names} | {"printed": cell.printed.text}
        shown.append(entry.typed or own)
    title = config.resolved["title"] or f"A simulation of {design.family.name}"
    return AuditOutcome(title, [judge(cell) for cell in typed], shown, notes)
