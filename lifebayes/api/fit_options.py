"""From the words given to `fit` to what is estimated, and how surely."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral, Real
from typing import Any

from lifebayes.bayes.losses.catalogue import Loss, loss
from lifebayes.bayes.priors.prior import OTHERS, Prior, joint_prior
from lifebayes.call_syntax import as_list, canonical, is_open, split
from lifebayes.distributions.catalogue import SCREENED
from lifebayes.distributions.family import Family
from lifebayes.distributions.model import Model
from lifebayes.distributions.prediction import PREDICTION_TARGETS
from lifebayes.distributions.resolve import is_file_name
from lifebayes.distributions.targets import Target, targets
from lifebayes.errors import InputError, KeyedError, excerpt, in_file, unknown_name_error
from lifebayes.inference.bootstrap import MAX_RESAMPLES
from lifebayes.inference.comparison import why_not_applicable
from lifebayes.inference.methods import interval_name, method_name
from lifebayes.inference.one_sided import SIDES
from lifebayes.inference.specification import FitSpec, Progress, silent
from lifebayes.io.families import load_family

USUAL = ("weibull", "lognormal", "gamma", "loglogistic", "exponential")  # without --dist

Choices = str | Sequence[str] | None
Settings = Mapping[str, Any] | str | Sequence[str] | None  # by parameter, or as "name=value"


def listed(given: Any) -> list[Any]:
    """One choice, a comma list of them, or a sequence of either."""
    cut = (split(i) if isinstance(i, str) and not is_file_name(i) else [i] for i in as_list(given))
    return [piece for pieces in cut for piece in pieces]


def settings(option: str, given: Settings, example: str) -> dict[str, Any]:
    if given is None or isinstance(given, Mapping):
        return {str(name): value for name, value in (given or {}).items()}
    found: dict[str, Any] = {}
    for text in as_list(given):
        name, equals, value = str(text).partition("=")
        if canonical(str(text)) == "flat" and option == "--prior":
            continue
        if canonical(str(text)) == "jeffreys" and option == "--prior":
            name, equals, value = OTHERS, "=", "jeffreys"
        if not equals or is_open(name):
            raise InputError(f"{option} {excerpt(text)} names no parameter. Write {example}.")
        if canonical(name) in map(canonical, found):
            raise InputError(f"{option} sets {name.strip()} twice. Keep one.")
        found[name.strip()] = value.strip()
    return found


def _is_all(given: Any) -> bool:
    return isinstance(given, str) and canonical(given) == "all"


def _families(given: Sequence[Any]) -> list[tuple[Family, dict[str, float]]]:
    names = [name for item in given for name in (SCREENED if _is_all(item) else [item])]
    loaded = map(load_family, names)
    return list({(family, *values.items()): (family, values) for family, values in loaded}.values())


def _has(family: Family, key: object) -> bool:
    """Whether a key names its parameters, or a coefficient such as scale:kv or scale[A]."""
    names = str(key).replace("[", ":").partition(":")[0].split(",")
    return set(map(canonical, names)) <= set(map(canonical, family.names))


@dataclass(frozen=True)
class ModelOptions:
    """What to estimate. In a screening, the families that do not suit the data are left out."""

    families: list[tuple[Family, dict[str, float]]]
    fix: Mapping[str, Any]
    priors: Mapping[str, Any]
    targets: list[str]
    methods: list[str]
    losses: list[Loss]
    screening: bool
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
    ) -> "ModelOptions":
        methods = list(dict.fromkeys(map(method_name, listed(method) or ["mle"])))
        named, wanted, asked = listed(dist), listed(target), listed(losses)
        # A predictive law often has no mean, so its median is given too.
        predicts = any(canonical(str(t).partition("(")[0]) in PREDICTION_TARGETS for t in wanted)
        usual = ["self", "absolute"] if predicts else ["self"]
        distinct = list({found.name: found for found in map(loss, asked or usual)}.values())
        priors = settings("--prior", prior, "--prior 'theta=gamma(2, 1)'")
        fixed = settings("--fix", fix, "--fix sigma=1.5")
        families, screening = _families(named or USUAL), any(map(_is_all, named))
        return cls(
            families, fixed, priors, wanted, methods, distinct, screening, bool(priors or asked)
        )

    def concerning(self, family: Family) -> "ModelOptions":
        """A name is for the families that have it. One that none has is an error for each."""

        def concerns(key: object) -> bool:
            return _has(family, key) or not any(_has(other, key) for other, _ in self.families)

        fix, priors = (
            {k: own[k] for k in filter(concerns, own)} for own in (self.fix, self.priors)
        )
        return replace(self, fix=fix, priors=priors, targets=list(filter(concerns, self.targets)))

    def models(self) -> Iterator[tuple[Model, Prior, list[Target]]]:
        """For one sample."""
        for family, values in self.families:
            own = self.concerning(family)
            with in_file("--fix"):
                fixed = values | family.checked(own.fix)
            model = Model.of(family, fixed)
            try:
                prior = joint_prior(model, own.priors)
            except KeyedError as error:
                name = str(error.keys[0]).replace(OTHERS, "jeffreys")
                raise InputError(f"--prior {name}: {error.cause}") from None
            with in_file("--target"):
                wanted = targets(model, own.targets)
            yield model, prior, wanted

    def check(self, requests: Sequence[FitSpec], faults: Iterable[InputError], source: str) -> None:
        """Stop if a family that was named does not suit the data, or if no method does."""
        for fault in () if requests and self.screening else faults:
            raise fault
        if all(
            reasons := [why_not_applicable(r, method) for r in requests for method in self.methods]
        ):
            raise InputError(f"{source}: {reasons[0]}")


@dataclass(frozen=True)
class IntervalOptions:
    """The intervals and the bootstrap's size. With a one-sided `bound`, `level` is of both ends."""

    intervals: list[str]
    level: float
    bound: str | None
    resamples: int | None
    seed: int

    @classmethod
    def of(
        cls, interval: Choices, level: Any, bound: Any, resamples: Any, seed: Any
    ) -> "IntervalOptions":
        if not (isinstance(level, Real) and 0 < float(level) < 1):
            raise InputError(
                f"--level must lie between 0 and 1, not {excerpt(level)}. Write 0.95 for 95%."
            )
        if not (isinstance(seed, Integral) and int(seed) >= 0):
            raise InputError(f"--seed must be a whole number from 0 up, not {excerpt(seed)}.")
        allowed = isinstance(resamples, Integral) and 19 <= int(resamples) <= MAX_RESAMPLES
        if not (allowed or resamples in (None, 0)):
            raise InputError(
                f"--resamples must be 0, or 19 to {MAX_RESAMPLES:,}, not {excerpt(resamples)}."
            )
        intervals = list(dict.fromkeys(map(interval_name, listed(interval))))
        side = None if bound is None else canonical(str(bound))
        if side not in (None, *SIDES):
            raise unknown_name_error("--bound", bound, SIDES)
        if side and (float(level) <= 0.5 or "hpd" in intervals):
            raise InputError("--bound needs a --level above 0.5, and an interval other than hpd.")
        both = 2 * float(level) - 1 if side else float(level)
        return cls(intervals, both, side, resamples, int(seed))

    def asking(self, losses: Sequence[Loss], progress: Progress | None) -> Callable[..., FitSpec]:
        """What makes a request of data, a model, a prior and targets."""
        return partial(FitSpec, losses=losses, progress=progress or silent, **vars(self))
