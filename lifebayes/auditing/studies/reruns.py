"""Ways in which a paper may have run another study than it describes. Each is run, and compared."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any

import numpy as np

from lifebayes.auditing.cells import Finding, PrintedCell
from lifebayes.auditing.simulations import Draws, Simulation
from lifebayes.auditing.studies.cell_map import CellMap, Estimator, Result
from lifebayes.auditing.studies.explanations import PARAMETERS, RECIPROCAL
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
    "is taken on a scale without ends, such as the log.",
)
FLIPPED = Finding("linex_sign_flipped", "The LINEX loss has the opposite sign of its constant.")
PRIOR_SCALE = Finding(
    "prior_rate_for_scale", "A prior's rate is taken as a scale, or its scale as a rate."
)

# From the other study's replicates, and those of the stated one, to what the paper averaged.
View = Callable[[Draws, Draws], Draws]


@dataclass(frozen=True)
class Rerun:
    """`keys` change the config, for `methods`. `labels` rename its targets and its intervals."""

    finding: Finding
    methods: Sequence[str]
    keys: Mapping[str, Any]
    labels: Mapping[str, str] = field(default_factory=dict)
    views: Sequence[View] = (lambda other, _: other,)


def flipped_linex(design: Design) -> Iterator[Rerun]:
    def flipped(name: str) -> str:
        if not name.startswith(("linex(", "wlinex(")):
            return name
        choice = parse(name)
        return str(replace(choice, positional=(-choice.positional[0], *choice.positional[1:])))  # type: ignore[operator]

    names = [loss.name for loss in design.losses]
    if (losses := list(map(flipped, names))) != names:
        yield Rerun(FLIPPED, BAYES, {"losses": losses})


def _by_scale(priors: Any) -> Any:
    if isinstance(priors, Mapping):
        return {name: _by_scale(prior) for name, prior in priors.items()}
    names = {
        "gamma": ("shape", "rate"),
        "exponential": ("rate",),
        "inverse_gamma": ("shape", "scale"),
    }
    with suppress(InputError):
        if (choice := parse(priors)).name in names:
            *first, last = choice.numbers(names[choice.name])
            return label(choice.name, [*first, 1 / last]) if last != 1 else priors
    return priors


def _views(name: str) -> list[View]:
    """A study at the reciprocal: as it is, with its estimates turned back, or the stated truth."""

    def of(view: View) -> View:
        return lambda other, own: view(other, own) if own.range.name == name else other

    return [
        of(lambda other, _: other.inverted()),
        of(lambda other, own: replace(other, truth=own.truth)),
        of(lambda other, _: other),
    ]


def local_search(design: Design) -> Iterator[Rerun]:
    if design.config["start"] != "truth":
        yield Rerun(LOCAL, [*CLASSICAL, "lindley", "lindley_diagonal"], {"start": "truth"})


def other_studies(design: Design) -> Iterator[Rerun]:
    model, config = design.cells[0].scenario.model, design.config
    if len(model.free) > 1:
        yield Rerun(DIAGONAL, ["lindley"], {"methods": ["lindley_diagonal"]})
    if "wald" in design.intervals:
        yield Rerun(PLAIN_WALD, INTERVALS["wald"], {}, {"wald": "wald_plain"})
    yield from local_search(design)
    if (priors := _by_scale(config["priors"])) != config["priors"]:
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
    claims: CellMap, rerun: Rerun, methods: Sequence[str]
) -> tuple[Simulation, dict[Estimator, Estimator]]:
    """The other study, for these methods alone, and what each estimator has become in it."""
    design, simulation = claims.design, claims.simulation
    keys = {"methods": list(methods), **rerun.keys}
    kinds = dict.fromkeys(rerun.labels.get(kind, kind) for kind in design.intervals)
    keys["intervals"] = [kind for kind in kinds if set(INTERVALS[kind]) & set(keys["methods"])]
    replicates = min(design.replicates, max(2 * simulation.count, 1000))
    other = simulation.varied(**keys, replicates=replicates)
    own = [estimator for estimator in design.estimators if estimator[0] in methods]
    if len(own) != len(other.design.estimators) or len(design.cells) != len(other.design.cells):
        raise InputError("the other study has another shape")
    return other, dict(zip(own, other.design.estimators, strict=True))


def _is_same(other: Draws, own: Draws) -> bool:
    first = own.estimates[: len(other.estimates)]
    return other.truth == own.truth and np.allclose(other.estimates, first, 1e-5, 0, equal_nan=True)


def _try(claims: CellMap, rerun: Rerun) -> None:
    """The setting with most open cells comes first. The rest are run only if it gives hope."""
    open_ = {cell: own for cell, own in claims.open().items() if own.method in rerun.methods}
    if not open_:
        return
    methods = [m for m in claims.design.methods if any(own.method == m for own in open_.values())]
    other, estimators = _varied(claims, rerun, methods)
    results = {cell: own for cell, own in claims.results.items() if own.method in methods}

    def seen(own: Result, view: View) -> Draws:
        series = EstimatorKey(*estimators[own.estimator], rerun.labels.get(own.target, own.target))
        return view(other.draws(claims.setting(own), series), claims.draws(own))

    def values(
        cells: Mapping[PrintedCell, Result], view: View, kept: bool
    ) -> dict[PrintedCell, Value]:
        found = {}
        for cell, own in cells.items():
            draws = seen(own, view)
            own = own._replace(interval=rerun.labels.get(own.interval, own.interval))
            found[cell] = kept_value(draws, own) if kept else draws.value(own.measure, own.interval)
        return found

    ((first, _),) = Counter(map(claims.setting, open_.values())).most_common(1)
    probes = {cell: own for cell, own in open_.items() if claims.setting(own) == first}
    for view in rerun.views:
        if all(
            own.interval not in rerun.labels and _is_same(seen(own, view), claims.draws(own))
            for own in probes.values()
        ):
            continue  # a change that changes nothing is no cause
        for kept in (False, True):
            hits = [v.admits(c.printed) for c, v in values(probes, view, kept).items() if c.open]
            if sum(hits) >= max(1, len(hits) / 4):
                other.run(map(claims.setting, results.values()))
                claims.propose(rerun.finding, values(results, view, kept))


def try_reruns(claims: CellMap, reruns: Iterator[Rerun]) -> None:
    for rerun in reruns:
        with suppress(InputError):  # no such study exists
            _try(claims, rerun)
