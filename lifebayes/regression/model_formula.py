"""What a user says of several samples, on the command line, in Python or in a config."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from lifebayes.call_syntax import as_list, canonical
from lifebayes.distributions.acceleration import time_scale
from lifebayes.distributions.family import Family
from lifebayes.errors import InputError, at_key, excerpt, unknown_name_error
from lifebayes.formula.lexer import plain_name
from lifebayes.regression.predictors import Frame, as_level, frame_of
from lifebayes.regression.terms import ParameterFormula, cut, read_formula

ACCELERATION = "acceleration"
MOST_STEPS = 20
MOST_PLACES = 1000

Typed = Mapping[str, Any]  # a condition whose values are not yet checked


def _words(given: Any) -> list[str]:
    return [word.strip() for item in as_list(given) for word in str(item).split(",")]


def condition(given: Any) -> dict[str, Any]:
    """From a mapping, or from `temp=40,kv=20`. A comma within a name or a value is kept."""
    if isinstance(given, Mapping):
        return {str(name): value for name, value in given.items()}
    pairs: list[list[str]] = []
    for piece in cut(str(given), ",")[::2]:
        name, equals, value = piece.rpartition("=")
        if equals:
            pairs.append([name.strip().strip('`"'), value.strip()])
        elif pairs:
            pairs[-1][1] += f", {value}"
        else:  # a value without a name
            break
    found = {pair[0]: pair[1] for pair in pairs}
    if not found or len(found) < len(pairs):
        raise InputError(f"cannot read {excerpt(given)}. Name each column once: 'temp=40,kv=20'.")
    return found


def grid(given: Any) -> list[dict[str, Any]]:
    """The conditions in one that may have lists for values."""
    axes = condition(given)
    lists = list(map(as_list, axes.values()))
    if not 0 < math.prod(map(len, lists)) <= MOST_PLACES:
        raise InputError(f"the lists must make 1 to {MOST_PLACES:,} conditions.")
    return [dict(zip(axes, point, strict=True)) for point in itertools.product(*lists)]


def _time(given: Any) -> float:
    if isinstance(time := as_level(given), float) and time >= 0:
        return time
    raise InputError(f"{excerpt(given)} is no time. Give a number from 0 up.")


def _step(given: Any) -> tuple[float, Typed]:
    if isinstance(given, Mapping) and len(given) == 1:  # as YAML reads `0: temp=100`
        ((time, rest),) = given.items()
        return _time(time), condition(rest)
    time, colon, rest = str(given).partition(":")
    if not colon:
        raise InputError(f"cannot read {excerpt(given)}. Give its start and stress: '0: temp=85'.")
    return _time(time), condition(rest)


def _rising(times: Sequence[float]) -> tuple[float, ...]:
    if len(times) > MOST_STEPS or any(a >= b for a, b in itertools.pairwise([0, *times])):
        raise InputError(f"the times of change must rise from above 0; give up to {MOST_STEPS}.")
    return tuple(times)


def _life(family: Family) -> str:
    """The parameter that sets the length of life. Without one, time itself is accelerated."""
    usual = (name for name in ("scale", "mu", "rate") if name in family.names)
    return time_scale(family) or next(usual, ACCELERATION)


@dataclass(frozen=True)
class ModelFormula:
    """The stress changes at each of `changes`: to the next of `steps`, or by an unknown factor."""

    formulas: tuple[ParameterFormula, ...] = ()
    by: str | None = None
    share: tuple[str, ...] = ()
    modes: str | None = None
    at: tuple[Typed, ...] = ()
    changes: tuple[float, ...] = ()
    steps: tuple[Typed, ...] = ()

    @classmethod
    def of(cls, given: Mapping[str, Any], headings: Collection[str] = ()) -> ModelFormula:
        with at_key("model"):
            model = given.get("model")
            texts = (
                [f"{k} ~ {v}" for k, v in model.items()] if isinstance(model, Mapping) else model
            )
            formulas = tuple(read_formula(text, headings) for text in as_list(texts))
        with at_key("at"):
            at = tuple(place for item in as_list(given.get("at")) for place in grid(item))
        with at_key("change_time"):
            changes = _rising(list(map(_time, _words(given.get("change_time")))))
        with at_key("step"):
            steps = list(map(_step, as_list(given.get("step"))))
            if steps and (changes or steps[0][0] or not formulas):
                raise InputError(
                    "steps begin at time 0, need a model in their stress, and take no other time "
                    "of change. Write '0: temp=85', '200: temp=125' and 'scale ~ arrhenius(temp)'."
                )
            changes = changes or _rising([time for time, _ in steps[1:]])
        by, modes = (None if given.get(k) is None else str(given[k]) for k in ("by", "modes"))
        share = tuple(_words(given.get("share")))
        plan = cls(formulas, by, share, modes, at, changes, tuple(one for _, one in steps))
        plan._check()
        return plan

    def _check(self) -> None:
        with at_key("share"):
            if self.share and not self.dividers:
                raise InputError("there are no groups to share it. Name their column with by.")
        with at_key("at"):
            if self.at and not (self.formulas or self.dividers):
                raise InputError("nothing depends on a column. Give a model, or groups with by.")
        with at_key("modes" if self.modes in (self.by, *self.covariates) else "by"):
            if len({*self.dividers, *self.covariates}) < len(self.dividers) + len(self.covariates):
                raise InputError("its column has another role as well. Give it only one.")
        with at_key("step"):
            if any(set(step) != set(self.covariates) for step in self.steps):
                raise InputError(f"each step needs a value for just {', '.join(self.covariates)}.")

    def __bool__(self) -> bool:
        return bool(self.formulas or self.dividers or self.changes)

    def description(self) -> str:
        columns, times = {"by": self.by, "modes": self.modes}, [f"{t:g}" for t in self.changes]
        parts = [*map(str, self.formulas), *(f"{k} {name}" for k, name in columns.items() if name)]
        parts += [f"{' and '.join(self.share)} shared"] * bool(self.share)
        parts += [f"stress changed at {', '.join(times)}"] * bool(times)
        return "; ".join(parts)

    @property
    def dividers(self) -> list[str]:
        """The columns whose values have their own coefficients."""
        return [name for name in (self.by, self.modes) if name is not None]

    @property
    def covariates(self) -> list[str]:
        return list(dict.fromkeys(v.column for f in self.formulas for v in f.variables))

    @property
    def columns(self) -> list[str]:
        """What the data must hold."""
        return [*([] if self.steps else self.covariates), *self.dividers]

    @property
    def step_frame(self) -> Frame:
        return frame_of([{name: as_level(s[name]) for name in self.covariates} for s in self.steps])

    def suited(self, family: Family, rivals: Sequence[Family] = ()) -> ModelFormula:
        """With the family's own names. `life` is the parameter that stretches time; so is a
        rival's name for its own, and a rival's other names stand for the other parameters."""

        def own(name: str, among: Family) -> list[str]:
            return [n for n in among.names if canonical(n) == canonical(plain_name(name))]

        def meant(name: str) -> list[str]:
            if found := own(name, family):
                return found
            if canonical(name).startswith(ACCELERATION):
                return [canonical(name)]
            owner = next((rival for rival in rivals if own(name, rival)), None)
            if owner is None and canonical(name) != "life":
                raise unknown_name_error(
                    f"parameter of {family.name}", name, [*family.names, "life"]
                )
            scale = _life(family)
            if owner is None or own(name, owner) == [_life(owner)]:
                return [scale]
            return [other for other in family.names if other != scale]

        with at_key("model"):
            named = [f for f in self.formulas if own(f.parameter, family)]
            formulas = {own(f.parameter, family)[0]: f for f in named}
            if len({canonical(f.parameter) for f in self.formulas}) < len(self.formulas):
                raise InputError("a parameter has two models. Join their terms with +.")
            for f in self.formulas:
                if not (named and any(own(f.parameter, rival) for rival in rivals)):
                    formulas = dict.fromkeys(meant(f.parameter), f) | formulas
        with at_key("share"):
            share = tuple(name for word in self.share for name in meant(word))
        renamed = tuple(replace(f, parameter=name) for name, f in formulas.items())
        return replace(self, formulas=renamed, share=share)
