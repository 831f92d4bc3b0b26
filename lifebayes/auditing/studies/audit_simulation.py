"""Audit a simulation table.

The study is repeated with more replicates, and each printed cell is compared with its result. If
more cells disagree than chance allows, the usual explanations are tested. Finally the bounds and
identities between the measures are checked.
"""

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
from lifebayes.auditing.studies.case_order import correct_case_order
from lifebayes.auditing.studies.cell_map import CellMap, Result
from lifebayes.auditing.studies.failed_replicates import try_invalid_replicate_rules
from lifebayes.auditing.values import Value
from lifebayes.auditing.verdicts import judge
from lifebayes.bayes.bayes_rule import APPROXIMATIONS
from lifebayes.inference.specification import Progress
from lifebayes.io.config import Config
from lifebayes.simulation.design import design_of
from lifebayes.simulation.measures import label_columns, label_texts
from lifebayes.simulation.workers import Workers

# We run this many times the paper's replicates. Our own Monte Carlo error then widens the
# comparison by only 12%, since sqrt(1 + 1/4) = 1.12.
_REPLICATE_FACTOR = 4
# The fewest replicates that we run, so that the tails of the estimates can be judged.
_MIN_REPLICATES = 2000
# The audit keeps every estimate in memory. This limits their number over the whole study.
_MAX_STORED_ESTIMATES = 40_000_000

# The first meaning of an ambiguous heading is kept if it fits this proportion of the cells that
# the best one fits, so that a chance miss or two cannot change the choice.
_NEARLY_BEST = 0.9


def attach_values(simulation: Simulation, results: Mapping[PrintedCell, Result]) -> CellMap:
    """Run the design points that the cells need, and give each cell its computed value."""
    cell_map = CellMap(simulation, dict(results))
    simulation.run(map(cell_map.setting, results.values()))
    for done, (cell, result) in enumerate(results.items()):
        simulation.progress("comparing the cells", done, len(results))
        cell_map.assign(cell, result)
    return cell_map


def check_identities(cell_map: CellMap) -> None:
    """Check each estimator's measures against their bounds and against each other.

    A cell that has been explained as some other quantity takes no part.
    """
    user_losses = {loss.name for loss in cell_map.design.losses if loss.formula}  # may be negative
    for cells in cell_map.groups("truth", "sampling", "n", "estimator", "target", "interval"):
        result = cell_map.results[cells[0]]
        draws = cell_map.draws(result)
        exact = result.method not in APPROXIMATIONS  # an approximation can give anything
        ends = (draws.range.low, draws.range.high) if exact else (-math.inf, math.inf)
        measure_of = {
            cell: cell_map.results[cell].measure
            for cell in cells
            if cell.unexplained or not cell.missed
        }
        for cell, measure in measure_of.items():
            if (exact and result.series.loss not in user_losses) or measure != "posterior_risk":
                identities.check_range(cell, measure, draws.truth, ends)
        identities.check_measures(
            {measure: cell for cell, measure in measure_of.items()}, draws.truth
        )


def _try_explanations(cell_map: CellMap) -> None:
    """Test the explanations, the cheapest first, while more cells disagree than chance allows."""
    try_invalid_replicate_rules(cell_map)
    steps = (
        explanations.try_other_measures,
        lambda cell_map: reruns.try_reruns(cell_map, reruns.flipped_linex(cell_map.design)),
        explanations.try_exchanges,
        explanations.try_reciprocals,
        explanations.try_size_shifts,
        explanations.try_row_shifts,
        lambda cell_map: reruns.try_reruns(cell_map, reruns.other_studies(cell_map.design)),
    )
    for done, step in enumerate(steps):
        if misses([c for c in cell_map.results if c.unexplained or not c.missed]).beyond_chance:
            cell_map.simulation.progress("testing explanations", done, len(steps))
            step(cell_map)


def _choose_scales(cell_map: CellMap, entries: Mapping[PrintedCell, PrintedEntry]) -> list[str]:
    """Undo the scaling that a heading such as `MSE x 1000` announces, and return notes on it.

    Such a heading may mean that the numbers were multiplied, or that the reader must multiply them.
    In a title it may apply to only some measures. For each measure we choose the factor that brings
    the printed numbers closest to ours.
    """
    groups: dict[tuple[int, tuple[str, ...]], dict[PrintedCell, list[Value]]] = {}
    for cell, entry in entries.items():
        if entry.power and "coverage" not in entry.measures:
            values = [cell_map.value(Result.of(entry.row, measure)) for measure in entry.measures]
            groups.setdefault((entry.power, entry.measures), {})[cell] = values
    notes = []
    for (power, measures), candidates in groups.items():
        factor = max((10.0**-power, 10.0**power, 1.0), key=partial(_closeness, candidates))
        for cell in candidates:
            cell.printed = cell.printed.times(factor)
            cell_map.assign(cell, cell_map.results[cell])
        if factor != 1:
            notes.append(f"The printed {measures[0]} is taken in units of {factor:g}.")
    return notes


def _closeness(values: Mapping[PrintedCell, Sequence[Value]], factor: float) -> float:
    """Return minus the total absolute log ratio of the rescaled printed numbers to ours."""
    gaps = (
        [
            abs(math.log(abs(factor * c.printed.value / v.value)))
            for v in candidates
            if 0 < abs(v.value) < math.inf
        ]
        for c, candidates in values.items()
        if c.printed.value
    )
    return -sum(min(of_cell, default=0) for of_cell in gaps)


def _choose_measures(cell_map: CellMap, entries: Mapping[PrintedCell, PrintedEntry]) -> list[str]:
    """Give each ambiguous heading the meaning that fits most cells, and return notes on it."""
    notes = []
    for measures in dict.fromkeys(
        entry.measures for entry in entries.values() if entry.measures[1:]
    ):
        results = {
            cell: cell_map.results[cell]
            for cell, entry in entries.items()
            if entry.measures == measures
        }
        fits = [
            sum(
                cell_map.value_for(cell, result._replace(measure=measure)).admits(cell.printed)
                for cell, result in results.items()
            )
            for measure in measures
        ]

        measure = next(
            s for s, fit in zip(measures, fits, strict=True) if fit >= _NEARLY_BEST * max(fits)
        )
        for cell, result in results.items():
            cell_map.assign(cell, result._replace(measure=measure))
        if "coverage" not in measures:
            notes.append(f"A heading may mean {' or '.join(measures)}. It is taken as {measure}.")
    return notes


def audit_simulation(
    config: Config,
    entries: Sequence[PrintedEntry],
    notes: Sequence[str],
    workers: Workers,
    progress: Progress,
) -> AuditOutcome:
    """Audit the entries of a simulation table against the study that `config` describes.

    `notes` say how the table was read, and are passed on to the result.
    """
    design, count = config.design, config.design.replicates
    affordable = max(
        _MAX_STORED_ESTIMATES // (len(design.cells) * len(design.estimator_keys)), _MIN_REPLICATES
    )
    replicates = min(max(_REPLICATE_FACTOR * count, _MIN_REPLICATES), affordable)
    printed = [entry.row.measure for entry in entries]
    changes = {"replicates": replicates, "measures": printed, "requested_measures_only": True}
    larger = design_of(config.resolved | changes)
    entry_of = {
        PrintedCell(
            label_texts(entry.row), entry.printed, place=entry.place, symbol=entry.symbol
        ): entry
        for entry in entries
    }
    cell_map = attach_values(
        Simulation(larger, count, workers, progress),
        {cell: Result.of(entry.row, entry.measures[0]) for cell, entry in entry_of.items()},
    )
    notes = [f"We ran {replicates:,} replicates.", *notes, *_choose_scales(cell_map, entry_of)]
    reordered = correct_case_order(cell_map, entry_of)
    notes += [finding.text for finding in reordered]
    notes += _choose_measures(cell_map, entry_of)
    _try_explanations(cell_map)
    explanations.try_bias_signs(cell_map)
    check_identities(cell_map)
    shown, names = [], [name for group in label_columns(design) for name in group]
    for cell, entry in entry_of.items():
        measure = cell_map.results[cell].measure.removesuffix("_percent")
        cell.labels = {**cell.labels, "measure": measure}
        labels = {name: cell[name] for name in names} | {"printed": cell.printed.text}
        shown.append(entry.record or labels)
    title = config.resolved["title"] or f"A simulation of {design.family.name}"
    method = (
        f"We repeated the simulation study with {replicates:,} replicates, and allowed for the "
        f"Monte Carlo error of these and of the paper's {count:,}."
    )
    judgements = [judge(cell) for cell in entry_of]
    return AuditOutcome(title, method, judgements, shown, notes, conclusions=reordered)
