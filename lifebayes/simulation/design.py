"""What a study runs: its cells (truth, scheme, sample size) and its series (estimator, target).

A design is built from plain data, so that any worker can rebuild it from the same JSON text.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, TypeVar

from lifebayes.bayes.losses.catalogue import Loss, loss
from lifebayes.call_syntax import canonical, parse
from lifebayes.distributions.checks import check_identifiable
from lifebayes.distributions.endpoints import density_jumps_at, estimated_endpoints
from lifebayes.distributions.family import Family
from lifebayes.distributions.prediction import PredictionTarget
from lifebayes.errors import InputError, KeyedError, at_key
from lifebayes.inference import methods, prediction
from lifebayes.options import InferenceOptions
from lifebayes.regression.model_formula import ModelFormula
from lifebayes.samples.order_statistics import why_no_prediction
from lifebayes.samples.parse_scheme import scheme
from lifebayes.samples.schemes import Scheme
from lifebayes.simulation.regression_scenarios import several_scenarios
from lifebayes.simulation.resource_check import check_grid
from lifebayes.simulation.scenarios import Scenario, scenarios

T = TypeVar("T")

DEFAULT_RESAMPLES = 199

# The keys that change no block of replicates.
_OUTSIDE = ("title", "tables", "plots", "until", "$schema")

# Measures that concern no target: of a fitted CDF, and of the test itself.
OF_THE_FIT, OF_THE_TEST = ("d_abs", "d_max"), ("duration", "failures")
EXTRAS = (*OF_THE_FIT, *OF_THE_TEST)
_NAMING = ("measures", "measure", "brackets", "tables", "blocks", "where", "until")


class EstimatorKey(NamedTuple):
    """`prior` and `loss` are empty for a classical method."""

    method: str
    prior: str
    loss: str
    target: str


@dataclass(frozen=True, eq=False)
class DesignPoint:
    scenario: Scenario
    sampling: str
    n: int
    scheme: Scheme
    sizes: tuple[int, ...] = ()  # of the conditions, where there are several; n is their sum

    @property
    def size(self) -> int | str:
        """As the config gives it."""
        if len(set(self.sizes)) > 1:
            return f"({', '.join(map(str, self.sizes))})"
        return self.sizes[0] if self.sizes else self.n


@dataclass(frozen=True, eq=False)
class Design:
    text: str
    config: Mapping[str, Any]
    cells: Sequence[DesignPoint]
    methods: Sequence[str]
    losses: Sequence[Loss]
    intervals: Sequence[str]
    options: InferenceOptions

    @property
    def family(self) -> Family:
        return self.cells[0].scenario.population.family

    @property
    def replicates(self) -> int:
        return int(self.config["replicates"])

    @property
    def level(self) -> float:
        """Of both ends. A one-sided bound is an end of a shorter interval."""
        return self.options.two_sided_level

    @property
    def resamples(self) -> int:
        return self.options.resamples or DEFAULT_RESAMPLES

    @cached_property
    def targets(self) -> list[str]:
        return [target.name for target in self.cells[0].scenario.targets]

    @cached_property
    def estimators(self) -> list[tuple[str, str, str]]:
        bayes = [(prior, s.name) for prior in self.cells[0].scenario.priors for s in self.losses]
        return [
            (method, *choice)
            for method in self.methods
            for choice in (bayes if method in methods.BAYES else [("", "")])
        ]

    @cached_property
    def series(self) -> list[EstimatorKey]:
        return [EstimatorKey(*one, target) for target in self.targets for one in self.estimators]

    @cached_property
    def forecasts(self) -> dict[str, PredictionTarget]:
        return {t.name: t.forecast for t in self.cells[0].scenario.targets if t.forecast}

    def kinds(self, method: str, target: str = "") -> list[str]:
        """The intervals that a method gives in this study, for some target or for this one."""
        able = prediction.INTERVALS if target in self.forecasts else self.intervals
        return [k for k in self.intervals if method in methods.INTERVALS[k] and k in able]

    @property
    def possible_extras(self) -> tuple[str, ...]:
        """Records come from no test, and several samples have no single CDF."""
        records, several = any(c.scheme.records for c in self.cells), self.cells[0].sizes
        return OF_THE_FIT * (not several) + OF_THE_TEST * (not records)

    @cached_property
    def extras(self) -> list[str]:
        """Those that are asked for, and those that cost little where they are of use."""
        wanted = set(self.config["measures"])
        compared = len(self.methods) > 1 and not set(self.methods) & set(methods.BAYES)
        if compared or wanted & set(OF_THE_FIT):  # the two come together
            wanted.update(OF_THE_FIT)
        if not all(cell.scheme.complete for cell in self.cells):
            wanted.update(OF_THE_TEST)
        return [name for name in self.possible_extras if name in wanted]

    def extras_of(self, series: EstimatorKey) -> list[str]:
        """Those of a fit go with its first target, and those of the test with the first series."""
        if series.target != self.targets[0]:
            return []
        return [name for name in self.extras if name in OF_THE_FIT or series == self.series[0]]

    @property
    def warnings(self) -> list[str]:
        return self._bayes_warnings + self._interval_warnings

    @property
    def _interval_warnings(self) -> list[str]:
        kinds = [k for k in self.intervals if k in ("wald", "wald_plain", "bootstrap_t", "bca")]
        model = self.cells[0].scenario.model
        ends = (
            estimated_endpoints(model.family, model.fixed)
            if kinds and "mle" in self.methods
            else []
        )
        if not any(density_jumps_at(model.family, end, model.fixed) for end, _ in ends):
            return []
        return [
            f"mle puts an end of {model.family.name} on an observation, so it has no "
            f"{' or '.join(kinds)} intervals. Use profile or bootstrap."
        ]

    @property
    def _bayes_warnings(self) -> list[str]:
        scenario = self.cells[0].scenario
        if not set(self.methods) & set(methods.BAYES):
            unused = self.config["priors"] or [s.name for s in self.losses] != ["self"]
            return ["priors and losses have no effect without a Bayes method."] * bool(unused)
        each = (
            methods.sign_warnings(prior, scenario.targets, self.losses)
            for prior in scenario.priors.values()
        )
        return list(dict.fromkeys(text for texts in each for text in texts))


def _each(config: Mapping[str, Any], key: str, read: Callable[[Any], T]) -> list[T]:
    found = []
    for index, item in enumerate(config[key]):
        with at_key(key, index):
            found.append(read(item))
    return found


def _objection(method: str, cell: DesignPoint, losses: Sequence[Loss]) -> str | None:
    model = cell.scenario.model
    if method in methods.BAYES:
        priors = cell.scenario.priors.values()
        return next(
            filter(None, (methods.model_objection(method, model, p, losses) for p in priors)), None
        )
    if fault := check_identifiable(model):
        return f"{method} has no single estimate, since {fault}. List one under known."
    own = cell.scheme
    if len(model.free) > own.shares:
        return (
            f"{method} has no single estimate, since {cell.sampling} cannot settle "
            f"{len(model.free)} parameters. Each needs an inspection: add one, or list a "
            "parameter under known."
        )
    return methods.family_objection(method, model.family) or methods.data_objection(
        method, complete=own.complete, has_spacings=own.has_spacings, has_ranks=own.right_censored
    )


def _check_forecasts(design: Design) -> None:
    for forecast in design.forecasts.values():
        for method in design.methods:
            if reason := prediction.method_objection(method, forecast, design.losses):
                raise KeyedError(("methods",), reason)
        for cell in design.cells:
            own = cell.scheme
            if reason := why_no_prediction(forecast, bool(own.records), own.running):
                raise KeyedError(("targets",), f"under {cell.sampling} at n = {cell.n}, {reason}")
    for kind in design.intervals:
        if len(design.forecasts) == len(design.targets) and kind not in prediction.INTERVALS:
            able = ", ".join(prediction.INTERVALS)
            raise KeyedError(("intervals",), f"{kind} does not apply to a prediction. Use {able}.")


def _check(design: Design) -> None:
    _check_forecasts(design)
    for name in sorted(set(design.config["measures"]) - set(design.extras)):
        why = "records come from no test" if name in OF_THE_TEST else "the samples differ in law"
        raise KeyedError(("measures",), f"{why}, so they have no {name}.")
    for index, text in enumerate(design.config["methods"]):
        for cell in design.cells:
            if reason := _objection(methods.method_name(text), cell, design.losses):
                raise KeyedError(("methods", index), reason)
    for kind in design.intervals:
        if not set(methods.INTERVALS[kind]) & set(design.methods):
            able = " or ".join(methods.INTERVALS[kind])
            raise KeyedError(("intervals",), f"{kind} intervals come from {able}. Add the method.")
        if kind == "resampling" and any(
            c.scheme.ranked or not c.scheme.complete for c in design.cells
        ):
            cause = "resampling needs complete samples, drawn at random. Use bootstrap."
            raise KeyedError(("intervals",), cause)
    r_stream = design.config["random_stream"] != "numpy"
    if r_stream and design.config["seed"] >= 2**31:
        raise KeyedError(("seed",), "R's seeds lie below 2^31. Choose a smaller one.")


def _cell(truth: Scenario, sampling: str, sizes: tuple[int, ...]) -> DesignPoint:
    if truth.trial is None:
        return DesignPoint(truth, sampling, sizes[0], scheme(sampling, sizes[0], truth.population))
    whole = truth.trial.scheme(sampling, sizes, truth.population)
    return DesignPoint(truth, sampling, sum(sizes), whole, sizes)


@lru_cache(maxsize=8)
def from_text(text: str) -> Design:
    config = json.loads(text)
    samplings = dict.fromkeys(_each(config, "sampling", lambda word: str(parse(word))))
    sizes = dict.fromkeys(tuple(n) if isinstance(n, list) else (n,) for n in config["sample_sizes"])
    if not (plan := ModelFormula.of(config)) and config["conditions"]:
        raise KeyedError(("conditions",), "nothing depends on them. Give a model, by or modes.")
    truths = several_scenarios(config, plan) if plan else scenarios(config)
    if not truths[0].model.free:
        raise KeyedError(("known",), "every parameter is known, so none is estimated. Free one.")
    with at_key("sample_sizes"):
        check_grid(len(truths) * len(samplings) * len(sizes), max(map(sum, sizes)))
        count = len(truths[0].trial.conditions) if truths[0].trial else 1
        if any(len(size) not in (1, count) for size in sizes):
            raise InputError(f"a list of sizes needs one for each of the {count} conditions.")
        sizes = dict.fromkeys(size * (count // len(size)) for size in sizes)
    with at_key("sampling"):
        cells = [
            _cell(truth, sampling, size)
            for truth in truths
            for sampling in samplings
            for size in sizes
        ]
    intervals = list(dict.fromkeys(_each(config, "intervals", methods.interval_name)))
    options = {key: config[key] for key in ("level", "bound", "resamples", "seed")}
    design = Design(
        text,
        config,
        cells,
        list(dict.fromkeys(_each(config, "methods", methods.method_name))),
        list({s.name: s for s in _each(config, "losses", loss)}.values()),
        intervals,
        InferenceOptions.checked(**options, intervals=intervals),
    )
    _check(design)
    return design


def _named_extras(keys: object) -> set[str]:
    """Those that `measures`, a table or `until` names."""
    if isinstance(keys, Mapping | list):
        inner = [keys.get(key) for key in _NAMING] if isinstance(keys, Mapping) else keys
        return set().union(*map(_named_extras, inner))
    return {canonical(str(keys))} & set(EXTRAS)


def design_of(config: Mapping[str, Any]) -> Design:
    """The design of a config whose keys have been checked and given their defaults."""
    inside = {key: value for key, value in config.items() if key not in _OUTSIDE}
    try:
        text = json.dumps(inside | {"measures": sorted(_named_extras(config))})
    except (TypeError, ValueError) as error:
        raise InputError(
            f"a config holds only text, numbers, lists and mappings ({error})."
        ) from None
    return from_text(text)
