"""Explanations in which a paper ran a different study from the one that it describes.

Each variant of the study is simulated and compared with the printed table.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any

import numpy as np

from lifebayes.auditing.cells import Finding, PrintedCell
from lifebayes.auditing.simulations import EstimatorReplicates, Simulation
from lifebayes.auditing.studies.cell_map import CellMap, Estimator, Result
from lifebayes.auditing.studies.explanations import OTHER_KIND_DIVISOR, PARAMETERS, RECIPROCAL
from lifebayes.auditing.studies.failed_replicates import kept_value
from lifebayes.auditing.values import Value
from lifebayes.call_syntax import label, parse
from lifebayes.errors import InputError
from lifebayes.inference.methods import BAYES, CLASSICAL, INTERVALS
from lifebayes.simulation.design import Design, EstimatorKey

LOCAL = Finding(
    "local_maximum",
    "The cell is an average over local optima, from a search that starts at the true values. The "
    "criterion often has a better one.",
    inferred="the starting point",
)
DIAGONAL = Finding(
    "diagonal_lindley",
    "The estimate is Lindley's approximation without its cross terms, as if the MLEs were "
    "uncorrelated.",
)
PLAIN_WALD = Finding(
    "plain_wald_interval",
    "The interval is the estimate plus and minus z standard errors, which is wald_plain. Our wald "
    "is computed on an unbounded scale, such as the log, and transformed back.",
    cause="convention",
)
FLIPPED = Finding("linex_sign_flipped", "The LINEX loss has the opposite sign of its constant.")
PRIOR_SCALE = Finding(
    "prior_rate_for_scale", "A prior's rate is taken as a scale, or its scale as a rate."
)

# A variant runs twice the paper's replicates, and at least this many, to limit the audit's cost.
_MIN_REPLICATES = 1000

# A variant is run in full only if it explains this proportion of the cells of one design point.
_MIN_PILOT_HITS = 0.25

# Takes the replicates of the variant and of the stated study, and returns what the paper averaged.
View = Callable[[EstimatorReplicates, EstimatorReplicates], EstimatorReplicates]


@dataclass(frozen=True)
class Rerun:
    """A variant of a study, and the finding that reports it.

    `keys` replace those of the config, and `methods` are the methods affected. `labels` maps the
    printed names of estimands and intervals to their names in the variant. Each of `views` is tried
    in turn.
    """

    finding: Finding
    methods: Sequence[str]
    keys: Mapping[str, Any]
    labels: Mapping[str, str] = field(default_factory=dict)
    views: Sequence[View] = (lambda other, _: other,)


def flipped_linex(design: Design) -> Iterator[Rerun]:
    """Yield the variant in which every LINEX constant has the opposite sign, if there is one."""

    def flipped(name: str) -> str:
        if not name.startswith(("linex(", "wlinex(")):
            return name
        choice = parse(name)
        return str(replace(choice, positional=(-choice.positional[0], *choice.positional[1:])))  # type: ignore[operator]

    names = [loss.name for loss in design.losses]
    if (losses := list(map(flipped, names))) != names:
        yield Rerun(FLIPPED, BAYES, {"losses": losses})


def _exchange_rate_and_scale(priors: Any) -> Any:
    """Return a config's priors with each rate read as a scale, and each scale as a rate."""
    if isinstance(priors, Mapping):
        return {name: _exchange_rate_and_scale(prior) for name, prior in priors.items()}
    names = {
        "gamma": ("shape", "rate"),
        "exponential": ("rate",),
        "inverse_gamma": ("shape", "scale"),
    }
    with suppress(InputError):
        choice = parse(priors)
        if choice.name in names:
            *first, last = choice.numbers(names[choice.name])
            return label(choice.name, [*first, 1 / last]) if last != 1 else priors
    return priors


def _views(name: str) -> list[View]:
    """Return three ways to report a study whose data were drawn with a parameter's reciprocal.

    The estimates may be inverted again, be compared with the stated true value, or be reported as
    they are.
    """

    def of(view: View) -> View:
        return lambda other, own: view(other, own) if own.range.name == name else other

    return [
        of(lambda other, _: other.inverted()),
        of(lambda other, own: replace(other, truth=own.truth)),
        of(lambda other, _: other),
    ]


def local_search(design: Design) -> Iterator[Rerun]:
    """Yield the variant in which every optimisation starts at the true values."""
    if design.config["start"] != "truth":
        yield Rerun(LOCAL, [*CLASSICAL, "lindley", "lindley_diagonal"], {"start": "truth"})


def other_studies(design: Design) -> Iterator[Rerun]:
    """Yield the remaining variants that apply to a design."""
    model, config = design.cells[0].scenario.model, design.config
    if len(model.free) > 1:
        yield Rerun(DIAGONAL, ["lindley"], {"methods": ["lindley_diagonal"]})
    if "wald" in design.intervals:
        yield Rerun(PLAIN_WALD, INTERVALS["wald"], {}, {"wald": "wald_plain"})
    yield from local_search(design)
    if (priors := _exchange_rate_and_scale(config["priors"])) != config["priors"]:
        yield Rerun(PRIOR_SCALE, BAYES, {"priors": priors})
    truths = [scenario.values for scenario in dict.fromkeys(c.scenario for c in design.cells)]
    for name in (p.name for p in design.family.parameters if p.domain == "positive"):
        if (others := [own | {name: 1 / own[name]} for own in truths]) != truths:
            yield Rerun(RECIPROCAL, design.methods, {"parameters": others}, views=_views(name))
    for a, b in combinations(design.family.names, 2):
        if (others := [own | {a: own[b], b: own[a]} for own in truths]) != truths:
            both = {a: b, b: a} if {a, b} <= set(design.targets) else {}
            yield Rerun(PARAMETERS, design.methods, {"parameters": others}, both)


def _varied(
    cell_map: CellMap, rerun: Rerun, methods: Sequence[str]
) -> tuple[Simulation, dict[Estimator, Estimator]]:
    """Return the variant's simulation for these methods, and the matching of the estimators."""
    design, simulation = cell_map.design, cell_map.simulation
    keys = {"methods": list(methods), **rerun.keys}
    kinds = dict.fromkeys(rerun.labels.get(kind, kind) for kind in design.intervals)
    keys["intervals"] = [kind for kind in kinds if set(INTERVALS[kind]) & set(keys["methods"])]
    replicates = min(design.replicates, max(2 * simulation.count, _MIN_REPLICATES))
    other = simulation.varied(**keys, replicates=replicates)
    own = [estimator for estimator in design.estimators if estimator[0] in methods]
    if len(own) != len(other.design.estimators) or len(design.cells) != len(other.design.cells):
        raise InputError("the other study has another shape")
    return other, dict(zip(own, other.design.estimators, strict=True))


def _is_same(other: EstimatorReplicates, own: EstimatorReplicates) -> bool:
    """Return whether a variant gave the same estimates as the stated study."""
    first = own.estimates[: len(other.estimates)]
    return other.truth == own.truth and np.allclose(other.estimates, first, 1e-5, 0, equal_nan=True)


def _try_rerun(cell_map: CellMap, rerun: Rerun, tried: int) -> None:
    """Test one variant of the study, allowing for `tried` causes in all.

    The design point with the most unexplained cells is run first, as a pilot. The others are run
    only if the pilot is promising.
    """
    unexplained = {
        cell: own
        for cell, own in cell_map.unexplained_results().items()
        if own.method in rerun.methods
    }
    if not unexplained:
        return
    methods = [
        m for m in cell_map.design.methods if any(own.method == m for own in unexplained.values())
    ]
    other, estimators = _varied(cell_map, rerun, methods)
    results = {cell: own for cell, own in cell_map.results.items() if own.method in methods}

    def as_reported(own: Result, view: View) -> EstimatorReplicates:
        series = EstimatorKey(*estimators[own.estimator], rerun.labels.get(own.target, own.target))
        return view(other.draws(cell_map.setting(own), series), cell_map.draws(own))

    def values(
        cells: Mapping[PrintedCell, Result], view: View, kept: bool
    ) -> dict[PrintedCell, Value]:
        found = {}
        for cell, own in cells.items():
            draws = as_reported(own, view)
            own = own._replace(interval=rerun.labels.get(own.interval, own.interval))
            found[cell] = kept_value(draws, own) if kept else draws.value(own.measure, own.interval)
        return found

    ((first, _),) = Counter(map(cell_map.setting, unexplained.values())).most_common(1)
    pilot_cells = {cell: own for cell, own in unexplained.items() if cell_map.setting(own) == first}
    for view in rerun.views:
        if all(
            own.interval not in rerun.labels
            and _is_same(as_reported(own, view), cell_map.draws(own))
            for own in pilot_cells.values()
        ):
            continue  # a variant that changes no estimate explains nothing
        for kept in (False, True):
            hits = [
                v.admits(c.printed)
                for c, v in values(pilot_cells, view, kept).items()
                if c.unexplained
            ]
            if sum(hits) >= max(1, _MIN_PILOT_HITS * len(hits)):
                other.run(map(cell_map.setting, results.values()))
                implied = values(results, view, kept)
                if rerun.finding is PLAIN_WALD:
                    affected = {c: v for c, v in implied.items() if results[c].interval == "wald"}
                    cell_map.try_usual_practice(rerun.finding, affected)
                else:
                    cell_map.try_values(rerun.finding, implied, tried=tried)


def try_reruns(cell_map: CellMap, reruns: Iterator[Rerun]) -> None:
    """Test each variant of the study, skipping those that are not valid designs."""
    variants = list(reruns)
    # Each view of a variant is tried with the invalid replicates dropped, and with them kept.
    tried = OTHER_KIND_DIVISOR * 2 * sum(len(variant.views) for variant in variants)
    for variant in variants:
        with suppress(InputError):
            _try_rerun(cell_map, variant, tried)
