"""The design of a simulation study: its cells, its estimators and its targets (estimands).

A cell is one combination of true parameter values, sampling scheme and sample size. A design is
built from plain data, so that every worker can rebuild it from the same JSON text. Building it also
refuses any combination of method, scheme and interval that has no meaning.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from lifebayes.call_syntax import canonical
from lifebayes.distributions.checks import check_identifiable
from lifebayes.distributions.endpoints import density_jumps_at, estimated_endpoints
from lifebayes.distributions.family import Family
from lifebayes.distributions.prediction import PredictionTarget, split_forecasts
from lifebayes.errors import InputError, KeyedError, at_key
from lifebayes.inference import methods, prediction
from lifebayes.inference.applicability import check_applicable
from lifebayes.inference.intervals import FROM_LIKELIHOOD
from lifebayes.options import InferenceOptions
from lifebayes.samples.order_statistics import why_no_prediction
from lifebayes.samples.parse_scheme import scheme
from lifebayes.samples.schemes import Scheme
from lifebayes.simulation.resource_check import check_grid
from lifebayes.simulation.sampling_plans import SamplingPlan, sampling_plans, size_label
from lifebayes.simulation.scenarios import Scenario, scenarios

if TYPE_CHECKING:
    from lifebayes.bayes.losses.catalogue import Loss

T = TypeVar("T")

# The bootstrap of each replicate. With B + 1 = 200, the 2.5% point is exactly the fifth value.
DEFAULT_RESAMPLES = 199

# The config keys that do not affect any replicate. Checkpoints stay valid when they change.
_PRESENTATION_KEYS = ("title", "tables", "plots", "until", "$schema")

# The config keys that `ModelFormula` reads.
_REGRESSION_KEYS = ("model", "by", "modes", "share", "at", "change_time", "step")

# The extra measures, which concern no target: the distances of the fitted CDF from the true one,
# summaries of the life test itself, and the criteria by which censoring plans are compared.
CDF_DISTANCES = ("d_abs", "d_max")
TEST_SUMMARIES = ("duration", "failures")
OPTIMALITY_CRITERIA = ("a_optimality", "d_optimality")
EXTRAS = (*CDF_DISTANCES, *TEST_SUMMARIES, *OPTIMALITY_CRITERIA)
# The config keys under which a measure may be named, at any depth.
_KEYS_WITH_MEASURES = ("measures", "measure", "brackets", "tables", "blocks", "where", "until")


class EstimatorKey(NamedTuple):
    """One estimator of one target. `prior` and `loss` are empty for a classical method."""

    method: str
    prior: str
    loss: str
    target: str


@dataclass(frozen=True, eq=False)
class DesignPoint:
    """One cell of a design. `sampling` is the scheme as the config spells it."""

    scenario: Scenario
    sampling: str
    n: int
    scheme: Scheme
    sizes: tuple[int, ...] = ()  # With several samples, the size of each. Their sum is n.

    @property
    def size_label(self) -> int | str:
        """The sample size as the config gave it: one number, or a list such as "(10, 20)"."""
        return size_label(self.sizes or (self.n,))


@dataclass(frozen=True, eq=False)
class Design:
    """A checked study. `config` holds its keys, and `text` is their JSON for `from_text`."""

    text: str
    config: Mapping[str, Any]
    cells: Sequence[DesignPoint]
    methods: Sequence[str]
    intervals: Sequence[str]
    options: InferenceOptions
    size_warnings: Sequence[str] = ()

    @property
    def family(self) -> Family:
        return self.cells[0].scenario.population.family

    @property
    def replicates(self) -> int:
        return int(self.config["replicates"])

    @property
    def level(self) -> float:
        """The two-sided level at which the intervals are computed."""
        return self.options.two_sided_level

    @property
    def resamples(self) -> int:
        """The number of bootstrap resamples for each replicate."""
        return self.options.resamples or DEFAULT_RESAMPLES

    @cached_property
    def has_bayes_method(self) -> bool:
        return any(method in methods.BAYES for method in self.methods)

    @cached_property
    def losses(self) -> list[Loss]:
        from lifebayes.bayes.losses.catalogue import loss

        return list({one.name: one for one in _each(self.config, "losses", loss)}.values())

    @cached_property
    def targets(self) -> list[str]:
        return [target.name for target in self.cells[0].scenario.targets]

    @cached_property
    def estimators(self) -> list[tuple[str, str, str]]:
        """Each (method, prior, loss). A Bayes method has one for every prior and loss."""
        estimators: list[tuple[str, str, str]] = []
        for method in self.methods:
            if method in methods.BAYES:
                priors = self.cells[0].scenario.priors
                estimators += [(method, p, loss.name) for p in priors for loss in self.losses]
            else:
                estimators.append((method, "", ""))
        return estimators

    @cached_property
    def estimator_keys(self) -> list[EstimatorKey]:
        """Every estimator of every target, with the estimators varying fastest."""
        return [EstimatorKey(*one, target) for target in self.targets for one in self.estimators]

    @cached_property
    def predictions(self) -> dict[str, PredictionTarget]:
        """The targets that are predictions of a future lifetime, by name."""
        return {t.name: t.prediction for t in self.cells[0].scenario.targets if t.prediction}

    def interval_methods(self, method: str, target: str = "") -> list[str]:
        """The study's interval methods that apply to this estimation method (and target)."""
        applicable = prediction.INTERVALS if target in self.predictions else self.intervals
        return [k for k in self.intervals if method in methods.INTERVALS[k] and k in applicable]

    @property
    def possible_extras(self) -> tuple[str, ...]:
        """The extra measures that have a meaning in this design."""
        possible: tuple[str, ...] = ()
        if not self.cells[0].sizes:  # Several samples have no single CDF.
            possible += CDF_DISTANCES
        if not any(cell.scheme.records for cell in self.cells):  # Records come from no life test.
            possible += TEST_SUMMARIES
        if "mle" in self.methods:
            possible += OPTIMALITY_CRITERIA
        return possible

    @cached_property
    def extras(self) -> list[str]:
        """The extra measures to compute: those requested, and those that are useful and cheap."""
        wanted = set(self.config["measures"])
        compared = len(self.methods) > 1 and not self.has_bayes_method
        # An audit sets this internal key, since it reads only the measures that were printed.
        compared &= not self.config.get("requested_measures_only")
        if compared or wanted & set(CDF_DISTANCES):  # One computation gives both.
            wanted.update(CDF_DISTANCES)
        if not all(cell.scheme.complete for cell in self.cells):
            wanted.update(TEST_SUMMARIES)
        return [name for name in self.possible_extras if name in wanted]

    def is_bootstrapped(self, method: str) -> bool:
        """Whether some interval of a classical method needs the bootstrap."""
        return any(kind not in FROM_LIKELIHOOD for kind in self.interval_methods(method))

    def extras_of(self, key: EstimatorKey) -> list[str]:
        """The extra measures that are stored under this key.

        Since they concern no target, an estimator's CDF distances go with its first target, as do
        the optimality criteria of the MLE. The summaries of the test go with the first key of all.
        """
        if key.target != self.targets[0]:
            return []
        stored: tuple[str, ...] = CDF_DISTANCES
        if key.method == "mle":
            stored += OPTIMALITY_CRITERIA
        if key == self.estimator_keys[0]:
            stored += TEST_SUMMARIES
        return [name for name in self.extras if name in stored]

    @property
    def warnings(self) -> list[str]:
        return [
            *self.size_warnings,
            *self._bayes_warnings,
            *self._interval_warnings,
            *self._range_warnings,
        ]

    @property
    def _range_warnings(self) -> list[str]:
        """Warn of a range that excludes a true value."""
        names = dict.fromkeys(
            name
            for cell in self.cells
            for name, (low, high) in cell.scenario.model.ranges.items()
            if cell.scenario.model.family is cell.scenario.population.family
            and not low <= cell.scenario.values[name] <= high
        )
        return [
            f"the range of {name} excludes its true value, which no estimate can reach."
            for name in names
        ]

    @property
    def _interval_warnings(self) -> list[str]:
        """Warn of the intervals that do not hold if the MLE of an endpoint is an observation."""
        model = self.cells[0].scenario.model
        endpoints = estimated_endpoints(model.family, model.fixed)
        jumps = [end for end, _ in endpoints if density_jumps_at(model.family, end, model.fixed)]
        if "mle" not in self.methods or not jumps:
            return []
        opening = f"mle estimates an endpoint of {model.family.name} by an observation, so"
        found = []
        asymptotic = ("wald", "wald_plain", "bootstrap_t", "bca")
        if kinds := [k for k in self.intervals if k in asymptotic]:
            found.append(f"{opening} it has no {' or '.join(kinds)} intervals. Use profile.")
        if kinds := [k for k in self.intervals if k in ("bootstrap", "resampling")]:
            found.append(
                f"{opening} every refit falls on one side of it. The {' and '.join(kinds)} "
                "interval of that endpoint is therefore withheld. Use profile."
            )
        return found

    @property
    def _has_other_losses(self) -> bool:
        """Whether the config lists a loss besides the default, under any of its names."""
        if self.config["losses"] == ["self"]:
            return False
        return [loss.name for loss in self.losses] != ["self"]

    @property
    def _bayes_warnings(self) -> list[str]:
        scenario = self.cells[0].scenario
        if not self.has_bayes_method:
            if self.config["priors"] or self._has_other_losses:
                return ["priors and losses have no effect without a Bayes method."]
            return []
        each = (
            methods.sign_warnings(prior, scenario.targets, self.losses)
            for prior in scenario.priors.values()
        )
        return list(dict.fromkeys(text for texts in each for text in texts))


def _each(config: Mapping[str, Any], key: str, read: Callable[[Any], T]) -> list[T]:
    """Read each item of a config's list, and attribute any error to that item."""
    found = []
    for index, item in enumerate(config[key]):
        with at_key(key, index):
            found.append(read(item))
    return found


def _why_not_applicable(method: str, design: Design, cell: DesignPoint) -> str | None:
    """The reason why a method cannot be used in a cell, or None if it can."""
    model = cell.scenario.model
    if method in methods.BAYES:  # A prior can make up for a lack of identifiability.
        return check_applicable(
            method,
            model,
            cell.scheme,
            priors=list(cell.scenario.priors.values()),
            losses=design.losses,
            predictions=list(design.predictions.values()),
        )
    if reason := check_identifiable(model):
        return f"{method} has no single estimate, since {reason}. List one under known."
    if len(model.free) > cell.scheme.n_cdf_values:
        return (
            f"{method} has no single estimate, since {cell.sampling} cannot identify "
            f"{len(model.free)} parameters. Each needs an inspection: add one, or list a "
            "parameter under known."
        )
    return check_applicable(method, model, cell.scheme)


def _check_predictions(design: Design) -> None:
    for forecast in design.predictions.values():
        for cell in design.cells:
            cell_scheme = cell.scheme
            if reason := why_no_prediction(
                forecast, bool(cell_scheme.records), cell_scheme.max_running
            ):
                raise KeyedError(("targets",), f"under {cell.sampling} at n = {cell.n}, {reason}")
    for kind in design.intervals:
        if len(design.predictions) == len(design.targets) and kind not in prediction.INTERVALS:
            applicable = ", ".join(prediction.INTERVALS)
            cause = f"{kind} does not apply to a prediction. Use {applicable}."
            raise KeyedError(("intervals",), cause)


def _check_extras(design: Design) -> None:
    impossible = sorted(set(design.config["measures"]) - set(design.extras))
    if not impossible:
        return
    if impossible[0] in OPTIMALITY_CRITERIA:
        cause = f"{impossible[0]} comes from the covariance of the MLE. Add mle to methods."
        raise KeyedError(("measures",), cause)
    if impossible[0] in TEST_SUMMARIES:
        reason = "records come from no test"
    else:
        reason = "the samples have different distributions"
    raise KeyedError(("measures",), f"{reason}, so they have no {impossible[0]}.")


def _check_methods(design: Design) -> None:
    for index, method in enumerate(map(methods.method_name, design.config["methods"])):
        for cell in design.cells:
            if reason := _why_not_applicable(method, design, cell):
                raise KeyedError(("methods", index), reason)


def _check_intervals(design: Design) -> None:
    for kind in design.intervals:
        if not any(method in methods.INTERVALS[kind] for method in design.methods):
            applicable = " or ".join(methods.INTERVALS[kind])
            raise KeyedError(
                ("intervals",), f"{kind} intervals come from {applicable}. Add the method."
            )
        if kind == "resampling" and any(
            cell.scheme.ranked or not cell.scheme.complete for cell in design.cells
        ):
            cause = "resampling needs complete samples, drawn at random. Use bootstrap."
            raise KeyedError(("intervals",), cause)


def _check_priors_and_losses(design: Design) -> None:
    """Build the priors and losses that the config gives, so that a mistake in them shows now."""
    if design.config["priors"]:
        _ = [cell.scenario.priors for cell in design.cells]
    if design.config["losses"] != ["self"]:
        _ = design.losses


def _check(design: Design) -> None:
    _check_priors_and_losses(design)
    _check_predictions(design)
    _check_extras(design)
    _check_methods(design)
    _check_intervals(design)
    if design.config["random_stream"] != "numpy" and design.config["seed"] >= 2**31:
        raise KeyedError(("seed",), "R's seeds lie below 2^31. Choose a smaller one.")


def _cell(scenario: Scenario, plan: SamplingPlan) -> DesignPoint:
    sampling, n = plan.sampling, sum(plan.sizes)
    with at_key(*plan.keys):
        if scenario.experiment is None:
            return DesignPoint(scenario, sampling, n, scheme(sampling, n, scenario.population))
        combined = scenario.experiment.scheme(sampling, plan.sizes, scenario.population)
    return DesignPoint(scenario, sampling, n, combined, plan.sizes)


def _scenarios_of(config: Mapping[str, Any]) -> list[Scenario]:
    """The scenarios of a study of one sample, or of one with groups, covariates or modes."""
    if any(config.get(key) not in (None, []) for key in _REGRESSION_KEYS):
        from lifebayes.regression.model_formula import ModelFormula
        from lifebayes.simulation.regression_scenarios import regression_scenarios

        if formula := ModelFormula.of(config):
            return regression_scenarios(config, formula)
    if config["conditions"]:
        raise KeyedError(("conditions",), "nothing depends on them. Give a model, by or modes.")
    return scenarios(config)


@lru_cache(maxsize=8)
def from_text(text: str) -> Design:
    """Build and check the design of a config in JSON. A worker does so once for all its tasks."""
    config = json.loads(text)
    with at_key("targets"):
        if split_forecasts(config["targets"])[1]:
            raise InputError(
                "forecast is a target of `lifebayes fit`. To study predictions, use "
                "next_failure(k) or future(r, n)."
            )
    all_scenarios = _scenarios_of(config)
    if not all_scenarios[0].model.free:
        raise KeyedError(("known",), "every parameter is known, so none is estimated. Free one.")
    experiment = all_scenarios[0].experiment
    plans, size_warnings = sampling_plans(config, experiment.samplings if experiment else [None])
    with at_key("sample_sizes"):
        check_grid(len(all_scenarios) * len(plans), max(sum(plan.sizes) for plan in plans))
    cells = [_cell(scenario, plan) for scenario in all_scenarios for plan in plans]
    intervals = list(dict.fromkeys(_each(config, "intervals", methods.interval_name)))
    options = {key: config[key] for key in ("level", "bound", "resamples", "seed")}
    design = Design(
        text,
        config,
        cells,
        list(dict.fromkeys(_each(config, "methods", methods.method_name))),
        intervals,
        InferenceOptions.checked(**options, intervals=intervals),
        size_warnings,
    )
    _check(design)
    return design


def named_measures(keys: object) -> set[str]:
    """The words that a config gives where a measure may stand: in `measures`, tables or `until`."""
    if isinstance(keys, Mapping | list):
        inner = (
            [keys.get(key) for key in _KEYS_WITH_MEASURES] if isinstance(keys, Mapping) else keys
        )
        return set().union(*map(named_measures, inner))
    return {canonical(str(keys))}


def design_of(config: Mapping[str, Any]) -> Design:
    """The design of a config whose keys have been checked and given their defaults."""
    relevant = {key: value for key, value in config.items() if key not in _PRESENTATION_KEYS}
    try:
        text = json.dumps(relevant | {"measures": sorted(named_measures(config) & set(EXTRAS))})
    except (TypeError, ValueError) as error:
        raise InputError(
            f"a config holds only text, numbers, lists and mappings ({error})."
        ) from None
    return from_text(text)
