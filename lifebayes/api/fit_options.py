"""Parse and check the keywords of `lifebayes.fit` that choose the models and the intervals."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from lifebayes.api.argument_types import Choices, Settings
from lifebayes.bayes.losses.catalogue import Loss, loss
from lifebayes.bayes.priors.prior import OTHERS, Prior, joint_prior
from lifebayes.bayes.priors.reciprocal import is_reciprocal
from lifebayes.call_syntax import as_list, canonical, has_unclosed_bracket, split_choices
from lifebayes.distributions.catalogue import DISTINCT_FAMILIES
from lifebayes.distributions.family import Family
from lifebayes.distributions.model import Model
from lifebayes.distributions.prediction import PREDICTION_TARGETS, split_forecasts
from lifebayes.distributions.ranges import checked_ranges
from lifebayes.distributions.resolve import is_file_name
from lifebayes.distributions.targets import Target, targets
from lifebayes.errors import InputError, KeyedError, excerpt, in_file
from lifebayes.inference.comparison import why_not_applicable
from lifebayes.inference.methods import interval_name, method_name
from lifebayes.inference.specification import FitSpec
from lifebayes.io.families import load_family
from lifebayes.options import InferenceOptions
from lifebayes.progress import Progress, silent

# The families that are compared when none is named.
DEFAULT_FAMILIES = ("weibull", "lognormal", "gamma", "loglogistic", "exponential")


def choice_list(given: Any) -> list[Any]:
    """Flatten `Choices` into a list. The name of an existing file is not split at its commas."""
    choices: list[Any] = []
    for item in as_list(given):
        if isinstance(item, str) and not (is_file_name(item) and os.path.isfile(item)):
            choices += split_choices(item)
        else:
            choices.append(item)
    return choices


def by_parameter(option: str, given: Settings, example: str) -> dict[str, Any]:
    """Turn `Settings` into a dict keyed by parameter. `option` and `example` are for messages."""
    if given is None or isinstance(given, Mapping):
        return {str(name): value for name, value in (given or {}).items()}
    values: dict[str, Any] = {}
    for text in map(str, as_list(given)):
        name, equals, value = text.partition("=")
        if option == "--prior" and canonical(text) == "flat":
            continue
        if option == "--prior" and canonical(text) == "jeffreys":
            # Jeffreys's prior is joint: it covers every parameter that has no prior of its own.
            name, equals, value = OTHERS, "=", "jeffreys"
        if option == "--prior" and is_reciprocal(text):
            name, equals, value = OTHERS, "=", text
        if not equals or has_unclosed_bracket(name):
            raise InputError(f"{option} {excerpt(text)} names no parameter. Write {example}.")
        if canonical(name) in map(canonical, values):
            raise InputError(f"{option} sets {name.strip()} twice. Keep one.")
        values[name.strip()] = value.strip()
    return values


def target_name(target: object) -> str:
    """Return a target's name without its arguments, such as `quantile` for `quantile(0.1)`."""
    return canonical(str(target).partition("(")[0])


def _is_all(given: Any) -> bool:
    return isinstance(given, str) and canonical(given) == "all"


def _load_families(given: Sequence[Any]) -> list[tuple[Family, dict[str, float]]]:
    """Load each distinct family, with the parameter values that were written in its name."""
    distinct = {}
    for item in given:
        for name in DISTINCT_FAMILIES if _is_all(item) else [item]:
            family, values = load_family(name)
            distinct[family, *values.items()] = family, values
    return list(distinct.values())


def _names_parameters_of(family: Family, key: object) -> bool:
    """Say whether a key names the family's parameters, or a coefficient such as `scale:kv`."""
    names = str(key).replace("[", ":").partition(":")[0].split(",")
    return set(map(canonical, names)) <= set(map(canonical, family.names))


@dataclass(frozen=True)
class ModelOptions:
    """What to estimate, in which families, and by which methods.

    `is_whole_catalogue` is true under `--dist all`. A family that cannot have produced the data
    is then left out, whereas a family that the user named would be an error.
    """

    families: list[tuple[Family, dict[str, float]]]
    fix: Mapping[str, Any]
    ranges: Mapping[str, Any]
    priors: Mapping[str, Any]
    targets: list[str]
    horizons: list[float]  # the t of each target forecast(t), which is not among `targets`
    methods: list[str]
    losses: list[Loss]
    is_whole_catalogue: bool
    has_bayes_options: bool

    @classmethod
    def of(
        cls,
        dist: Any,
        method: Choices,
        prior: Settings,
        losses: Choices,
        target: Choices,
        fix: Settings,
        ranges: Settings = None,
    ) -> "ModelOptions":
        """Parse the keywords of `lifebayes.fit`."""
        methods = list(dict.fromkeys(map(method_name, choice_list(method) or ["mle"])))
        family_names = choice_list(dist)
        target_names, horizons = split_forecasts(choice_list(target))
        loss_names = choice_list(losses)
        default_losses = ["self"]
        if any(target_name(text) in PREDICTION_TARGETS for text in target_names):
            # A predictive distribution often has no mean, so its median is given too.
            default_losses.append("absolute")
        distinct_losses = {one.name: one for one in map(loss, loss_names or default_losses)}
        priors = by_parameter("--prior", prior, "--prior 'theta=gamma(2, 1)'")
        fixed = by_parameter("--fix", fix, "--fix sigma=1.5")
        return cls(
            families=_load_families(family_names or DEFAULT_FAMILIES),
            fix=fixed,
            ranges=by_parameter("--range", ranges, "--range 'shape=[0.1, 20]'"),
            priors=priors,
            targets=target_names,
            horizons=horizons,
            methods=methods,
            losses=list(distinct_losses.values()),
            is_whole_catalogue=any(map(_is_all, family_names)),
            has_bayes_options=bool(priors or loss_names),
        )

    def for_family(self, family: Family) -> "ModelOptions":
        """Drop the fixed values, ranges, priors and targets that belong to other families.

        A name that no family has is kept, so that it is reported as an error later.
        """

        def applies(key: object) -> bool:
            if _names_parameters_of(family, key):
                return True
            return not any(_names_parameters_of(other, key) for other, _ in self.families)

        return replace(
            self,
            fix={key: value for key, value in self.fix.items() if applies(key)},
            ranges={key: value for key, value in self.ranges.items() if applies(key)},
            priors={key: value for key, value in self.priors.items() if applies(key)},
            targets=[target for target in self.targets if applies(target)],
        )

    def models(self) -> Iterator[tuple[Model, Prior, list[Target]]]:
        """Yield the model, the prior and the targets of each family, for a fit to one sample."""
        for family, values_in_name in self.families:
            options = self.for_family(family)
            with in_file("--fix"):
                fixed = values_in_name | family.checked(options.fix)
            try:
                model = Model.of(family, fixed, checked_ranges(family, fixed, options.ranges))
            except KeyedError as error:
                raise InputError(f"--range {error.keys[0]}: {error.cause}") from None
            try:
                prior = joint_prior(model, options.priors)
            except KeyedError as error:
                key = str(error.keys[0])
                name = options.priors.get(OTHERS, key) if key == OTHERS else key
                raise InputError(f"--prior {name}: {error.cause}") from None
            with in_file("--target"):
                model_targets = targets(model, options.targets)
            yield model, prior, model_targets

    def check(self, specs: Sequence[FitSpec], errors: Sequence[InputError], source: str) -> None:
        """Raise an error if a named family does not suit the data, or if no method does.

        `specs` are for the families that suit the data, and `errors` say why the others do not.
        """
        if errors and not (self.is_whole_catalogue and specs):
            raise errors[0]
        reasons = [why_not_applicable(spec, method) for spec in specs for method in self.methods]
        if all(reasons):
            raise InputError(f"{source}: {reasons[0]}")


@dataclass(frozen=True)
class IntervalOptions:
    """Which intervals to compute, and the size and seed of the bootstrap.

    `level` is always two-sided: a one-sided 95% bound is one end of a 90% interval.
    """

    intervals: list[str]
    level: float
    bound: str | None
    resamples: int | None
    seed: int
    warnings: list[str]

    @classmethod
    def of(
        cls, interval: Choices, level: Any, bound: Any, resamples: Any, seed: Any
    ) -> "IntervalOptions":
        """Parse the keywords of `lifebayes.fit`."""
        intervals = list(dict.fromkeys(map(interval_name, choice_list(interval))))
        try:
            checked = InferenceOptions.checked(
                level=level, bound=bound, resamples=resamples, seed=seed, intervals=intervals
            )
        except KeyedError as error:
            raise InputError(f"--{error.keys[0]} {error.cause}") from None
        return cls(
            intervals,
            checked.two_sided_level,
            checked.bound,
            checked.resamples,
            checked.seed,
            checked.warnings,
        )

    def spec_maker(
        self, losses: Sequence[Loss], progress: Progress | None
    ) -> Callable[..., FitSpec]:
        """Return a function of (data, model, prior, targets) that completes a `FitSpec`."""
        options = {name: value for name, value in vars(self).items() if name != "warnings"}
        return partial(
            FitSpec, losses=losses, progress=progress or silent, known_fits={}, **options
        )
