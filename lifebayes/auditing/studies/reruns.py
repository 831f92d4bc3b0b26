"""Explanations in which a paper ran a different study from the one that it describes.

Each variant of the study is simulated and compared with the printed table.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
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

# A variant is run in full only if, for some method, it gives this proportion of the unexplained
# cells of one design point. It will have to give nearly all of them to be accepted.
_MIN_PILOT_HITS = 0.75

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


def reverse_linex_sign(name: str) -> str:
    """Return the name of a LINEX loss with the opposite constant. Other losses are unchanged."""
    if not name.startswith(("linex(", "wlinex(")):
        return name
    choice = parse(name)
    return str(replace(choice, positional=(-choice.positional[0], *choice.positional[1:])))  # type: ignore[operator]


def flipped_linex(design: Design) -> Iterator[Rerun]:
    """Yield the variant in which every LINEX constant has the opposite sign, if there is one."""
    names = [loss.name for loss in design.losses]
    if (losses := list(map(reverse_linex_sign, names))) != names:
        yield Rerun(FLIPPED, BAYES, {"losses": losses})


def exchange_rate_and_scale(priors: Any) -> Any:
    """Return a config's priors with each rate read as a scale, and each scale as a rate."""
    if isinstance(priors, Mapping):
        return {name: exchange_rate_and_scale(prior) for name, prior in priors.items()}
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
        return lambda other, stated: view(other, stated) if stated.range.name == name else other

    return [
        of(lambda other, _: other.inverted()),
        of(lambda other, stated: replace(other, truth=stated.truth)),
        of(lambda other, _: other),
    ]


def _local_search(design: Design) -> Iterator[Rerun]:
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
    yield from _local_search(design)
    if (priors := exchange_rate_and_scale(config["priors"])) != config["priors"]:
        yield Rerun(PRIOR_SCALE, BAYES, {"priors": priors})
    truths = [scenario.values for scenario in dict.fromkeys(c.scenario for c in design.cells)]
    for name in (p.name for p in design.family.parameters if p.domain == "positive"):
        if (others := [truth | {name: 1 / truth[name]} for truth in truths]) != truths:
            yield Rerun(RECIPROCAL, design.methods, {"parameters": others}, views=_views(name))
    for a, b in combinations(design.family.names, 2):
        if (others := [truth | {a: truth[b], b: truth[a]} for truth in truths]) != truths:
            both = {a: b, b: a} if {a, b} <= set(design.targets) else {}
            yield Rerun(PARAMETERS, design.methods, {"parameters": others}, both)


def _varied(
    cell_map: CellMap, rerun: Rerun, methods: Sequence[str]
) -> tuple[Simulation, dict[Estimator, Estimator]]:
    """Return the variant's simulation for these methods, and the matching of the estimators."""
    design, simulation = cell_map.design, cell_map.simulation
    keys = {"methods": list(methods), **rerun.keys}
    kinds = dict.fromkeys(rerun.labels.get(kind, kind) for kind in design.intervals)
    keys["intervals"] = [k for k in kinds if any(m in INTERVALS[k] for m in keys["methods"])]
    replicates = min(design.replicates, max(2 * simulation.count, _MIN_REPLICATES))
    other = simulation.varied(**keys, replicates=replicates)
    stated = [estimator for estimator in design.estimators if estimator[0] in methods]
    if len(stated) != len(other.design.estimators) or len(design.cells) != len(other.design.cells):
        raise InputError("the other study has another shape")
    return other, dict(zip(stated, other.design.estimators, strict=True))


def _is_same(other: EstimatorReplicates, stated: EstimatorReplicates) -> bool:
    """Return whether a variant gave the same estimates as the stated study."""
    first = stated.estimates[: len(other.estimates)]
    return other.truth == stated.truth and np.allclose(
        other.estimates, first, 1e-5, 0, equal_nan=True
    )


def _try_rerun(cell_map: CellMap, rerun: Rerun, tried: int) -> None:
    """Test one variant of the study, allowing for `tried` causes in all.

    The design point with the most unexplained cells is run first, as a pilot. The others are run
    only if the pilot is promising, and a few further cells do not refute the variant.
    """
    unexplained = {
        cell: result
        for cell, result in cell_map.unexplained_results().items()
        if result.method in rerun.methods
    }
    if not unexplained:
        return
    methods = [
        m
        for m in cell_map.design.methods
        if any(result.method == m for result in unexplained.values())
    ]
    other, estimators = _varied(cell_map, rerun, methods)
    results = {
        cell: result for cell, result in cell_map.results.items() if result.method in methods
    }

    def as_reported(result: Result, view: View) -> EstimatorReplicates:
        series = EstimatorKey(
            *estimators[result.estimator], rerun.labels.get(result.target, result.target)
        )
        return view(other.draws(cell_map.setting(result), series), cell_map.draws(result))

    def value_of(view: View, kept: bool, cell: PrintedCell) -> Value:
        result = results[cell]
        draws = as_reported(result, view)
        result = result._replace(interval=rerun.labels.get(result.interval, result.interval))
        return kept_value(draws, result) if kept else draws.value(result.measure, result.interval)

    ((first, _),) = Counter(map(cell_map.setting, unexplained.values())).most_common(1)
    pilot_cells = {
        cell: result for cell, result in unexplained.items() if cell_map.setting(result) == first
    }
    for view in rerun.views:
        if all(
            result.interval not in rerun.labels
            and _is_same(as_reported(result, view), cell_map.draws(result))
            for result in pilot_cells.values()
        ):
            continue  # a variant that changes no estimate explains nothing
        for kept in (False, True):
            implied = partial(value_of, view, kept)
            hits = defaultdict(list)
            for cell in pilot_cells:
                if cell.unexplained:
                    hits[results[cell].method].append(implied(cell).admits(cell.printed))
            if not any(np.mean(of_method) >= _MIN_PILOT_HITS for of_method in hits.values()):
                continue
            if rerun.finding is PLAIN_WALD:
                other.run(map(cell_map.setting, results.values()))
                affected = {c: implied(c) for c in results if results[c].interval == "wald"}
                cell_map.try_usual_practice(rerun.finding, affected)
            elif cell_map.may_hold(rerun.finding, results, implied):
                other.run(map(cell_map.setting, results.values()))
                cell_map.try_values(rerun.finding, {c: implied(c) for c in results}, tried=tried)


def try_reruns(cell_map: CellMap, reruns: Iterator[Rerun]) -> None:
    """Test each variant of the study, skipping those that are not valid designs."""
    variants = list(reruns)
    # Each view of a variant is tried with the invalid replicates dropped, and with them kept.
    tried = OTHER_KIND_DIVISOR * 2 * sum(len(variant.views) for variant in variants)
    for variant in variants:
        with suppress(InputError):
            _try_rerun(cell_map, variant, tried)
