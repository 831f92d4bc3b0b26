"""Read and validate the options that describe a regression model.

They are `model`, `by`, `share`, `modes`, `at`, `change_time` and `step`, and are the same on the
command line, in Python and in a config.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from lifebayes.call_syntax import as_list, canonical
from lifebayes.distributions.acceleration import time_scale_parameter
from lifebayes.distributions.family import Family
from lifebayes.errors import InputError, at_key, excerpt, unknown_name_error
from lifebayes.formula.lexer import plain_name
from lifebayes.regression.predictors import Frame, as_level, frame_of
from lifebayes.regression.terms import ParameterFormula, read_formula, split_outside_brackets

ACCELERATION = "acceleration"
# These limits are far above any real design. They turn a mistyped option into a message instead of
# a very long computation.
MAX_STEPS = 20
MAX_GRID_SIZE = 1000

UncheckedCondition = Mapping[str, Any]  # a condition whose values are not yet checked


def _comma_separated(given: Any) -> list[str]:
    return [word.strip() for item in as_list(given) for word in str(item).split(",")]


def condition(given: Any) -> dict[str, Any]:
    """Read a condition from a mapping, or from text such as `temp=40,kv=20`.

    A piece without `=` continues the previous value, so a value may contain a comma.
    """
    if isinstance(given, Mapping):
        return {str(name): value for name, value in given.items()}
    pairs: list[list[str]] = []
    for piece in split_outside_brackets(str(given), ",")[::2]:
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
    """Expand a condition whose values may be lists into all their combinations."""
    axes = condition(given)
    lists = list(map(as_list, axes.values()))
    if not 0 < math.prod(map(len, lists)) <= MAX_GRID_SIZE:
        raise InputError(f"the lists must make 1 to {MAX_GRID_SIZE:,} conditions.")
    return [dict(zip(axes, point, strict=True)) for point in itertools.product(*lists)]


def _time(given: Any) -> float:
    time = as_level(given)
    if isinstance(time, float) and time >= 0:
        return time
    raise InputError(f"{excerpt(given)} is not a time. Give a number that is 0 or more.")


def _step(given: Any) -> tuple[float, UncheckedCondition]:
    """Read one step of a step-stress test, such as `200: temp=125`, as (start time, condition)."""
    if isinstance(given, Mapping) and len(given) == 1:  # as YAML reads `0: temp=100`
        ((time, rest),) = given.items()
        return _time(time), condition(rest)
    time, colon, rest = str(given).partition(":")
    if not colon:
        raise InputError(f"cannot read {excerpt(given)}. Give its start and stress: '0: temp=85'.")
    return _time(time), condition(rest)


def _increasing(times: Sequence[float]) -> tuple[float, ...]:
    if len(times) > MAX_STEPS or any(a >= b for a, b in itertools.pairwise([0, *times])):
        raise InputError(
            f"the change times must be positive and increasing. Give at most {MAX_STEPS}."
        )
    return tuple(times)


def _life_parameter(family: Family) -> str:
    """Return the parameter that `life` stands for: the time scale, or else `acceleration`."""
    usual = (name for name in ("scale", "mu", "rate") if name in family.names)
    return time_scale_parameter(family) or next(usual, ACCELERATION)


@dataclass(frozen=True)
class ModelFormula:
    """The description of a regression model, independent of the family and the data.

    - `formulas` has one formula for each parameter that depends on covariates.
    - `by` is the column of groups, and `modes` the column of failure modes (competing risks).
    - `share` names the parameters that are common to all strata.
    - `at` lists the conditions at which estimands are wanted.
    - `changes` lists the times at which the stress changes. `steps` gives the stress in each period
      if it is known; otherwise each change has an unknown acceleration factor.

    An instance is false if it describes a single sample.
    """

    formulas: tuple[ParameterFormula, ...] = ()
    by: str | None = None
    share: tuple[str, ...] = ()
    modes: str | None = None
    at: tuple[UncheckedCondition, ...] = ()
    changes: tuple[float, ...] = ()
    steps: tuple[UncheckedCondition, ...] = ()

    @classmethod
    def of(cls, given: Mapping[str, Any], headings: Collection[str] = ()) -> ModelFormula:
        """Read the options. `headings` lets a formula name columns that contain operators."""
        with at_key("model"):
            model = given.get("model")
            texts = (
                [f"{k} ~ {v}" for k, v in model.items()] if isinstance(model, Mapping) else model
            )
            formulas = tuple(read_formula(text, headings) for text in as_list(texts))
        with at_key("at"):
            at = tuple(
                at_condition for item in as_list(given.get("at")) for at_condition in grid(item)
            )
        with at_key("change_time"):
            changes = _increasing(list(map(_time, _comma_separated(given.get("change_time")))))
        with at_key("step"):
            steps = list(map(_step, as_list(given.get("step"))))
            if steps and (changes or steps[0][0] or not formulas):
                raise InputError(
                    "the first step must start at time 0, the stress needs a model, and no "
                    "separate change time may be given. Write, for example, the steps "
                    "'0: temp=85' and '200: temp=125' with the model 'scale ~ arrhenius(temp)'."
                )
            changes = changes or _increasing([time for time, _ in steps[1:]])
        by, modes = (None if given.get(k) is None else str(given[k]) for k in ("by", "modes"))
        share = tuple(_comma_separated(given.get("share")))
        model_formula = cls(formulas, by, share, modes, at, changes, tuple(one for _, one in steps))
        model_formula._check()
        return model_formula

    def _check(self) -> None:
        with at_key("share"):
            if self.share and not self.strata_columns:
                raise InputError("there are no groups to share it. Name their column with by.")
        with at_key("at"):
            if self.at and not (self.formulas or self.strata_columns):
                raise InputError("nothing depends on a column. Give a model, or groups with by.")
        with at_key("modes" if self.modes in (self.by, *self.covariates) else "by"):
            columns = [*self.strata_columns, *self.covariates]
            if len(set(columns)) < len(columns):
                raise InputError("its column has another role as well. Give it only one.")
        with at_key("step"):
            if any(set(step) != set(self.covariates) for step in self.steps):
                raise InputError(
                    f"each step must give {', '.join(self.covariates)} and nothing else."
                )

    def __bool__(self) -> bool:
        return bool(self.formulas or self.strata_columns or self.changes)

    def description(self) -> str:
        """Return the model in one line, for the heading of a fit."""
        columns, times = {"by": self.by, "modes": self.modes}, [f"{t:g}" for t in self.changes]
        parts = [*map(str, self.formulas), *(f"{k} {name}" for k, name in columns.items() if name)]
        if self.share:
            parts.append(f"{' and '.join(self.share)} shared")
        if times:
            parts.append(f"stress changed at {', '.join(times)}")
        return "; ".join(parts)

    @property
    def strata_columns(self) -> list[str]:
        """The columns that divide the data into strata."""
        return [name for name in (self.by, self.modes) if name is not None]

    @property
    def covariates(self) -> list[str]:
        return list(dict.fromkeys(v.column for f in self.formulas for v in f.variables))

    @property
    def columns(self) -> list[str]:
        """The columns that the data must have. In a step-stress test the steps give the stress."""
        return [*([] if self.steps else self.covariates), *self.strata_columns]

    @property
    def step_frame(self) -> Frame:
        """The covariates of a step-stress test, with one row for each step."""
        return frame_of([{name: as_level(s[name]) for name in self.covariates} for s in self.steps])

    def for_family(self, family: Family, other_families: Sequence[Family] = ()) -> ModelFormula:
        """Return the model with its parameters renamed to those of `family`.

        The name `life` stands for the parameter that rescales time. When several families are
        compared, a name may come from one of `other_families`. That family's time scale then stands
        for this family's, and any other of its parameters stands for all the remaining ones.
        """

        def matching(name: str, among: Family) -> list[str]:
            return [n for n in among.names if canonical(n) == canonical(plain_name(name))]

        def resolve(name: str) -> list[str]:
            if found := matching(name, family):
                return found
            if canonical(name).startswith(ACCELERATION):
                return [canonical(name)]
            owner = next((other for other in other_families if matching(name, other)), None)
            if owner is None and canonical(name) != "life":
                raise unknown_name_error(
                    f"parameter of {family.name}", name, [*family.names, "life"]
                )
            scale = _life_parameter(family)
            if owner is None or matching(name, owner) == [_life_parameter(owner)]:
                return [scale]
            return [other for other in family.names if other != scale]

        with at_key("model"):
            named = [f for f in self.formulas if matching(f.parameter, family)]
            formulas = {matching(f.parameter, family)[0]: f for f in named}
            if len({canonical(f.parameter) for f in self.formulas}) < len(self.formulas):
                raise InputError("a parameter has two models. Join their terms with +.")
            for f in self.formulas:
                # If this family has formulas under its own names, those of the others are ignored.
                names_other = any(matching(f.parameter, other) for other in other_families)
                if not (named and names_other):
                    formulas = dict.fromkeys(resolve(f.parameter), f) | formulas
        with at_key("share"):
            share = tuple(name for word in self.share for name in resolve(word))
        renamed = tuple(replace(f, parameter=name) for name, f in formulas.items())
        return replace(self, formulas=renamed, share=share)
