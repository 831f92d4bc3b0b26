"""A simulated test of several samples: its conditions, its true law, and how it is drawn."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from lifebayes.call_syntax import format_condition
from lifebayes.distributions.family import Family
from lifebayes.distributions.joint import Joint, in_series
from lifebayes.errors import InputError, KeyedError, at_key, unknown_name_error
from lifebayes.expr.tape import evaluate_all
from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.regression.coefficient_map import CoefficientMap
from lifebayes.regression.model_formula import ModelFormula, grid
from lifebayes.regression.predictors import Condition, Level, as_level, frame_of
from lifebayes.samples.parse_scheme import scheme
from lifebayes.samples.sample import RightCensoredData, SampleBatch
from lifebayes.samples.schemes import Population, Scheme

MOST_CONDITIONS = 60


def _listed(given: Any) -> list[dict[str, Any]]:
    """Lists make a grid, and a list of mappings gives the conditions one by one."""
    found = [row for item in (given if isinstance(given, list) else [given]) for row in grid(item)]
    if not 0 < len(found) <= MOST_CONDITIONS:
        raise InputError(f"give 1 to {MOST_CONDITIONS} conditions.")
    return found


def _named_in(parameters: Sequence[str], place: int) -> list[Level]:
    """The groups or modes in names such as scale[A]."""
    tails = (re.search(r"\[([^\[\]]+)\]$", name) for name in parameters)
    return list(dict.fromkeys(as_level(m[1].split("/")[place]) for m in tails if m))


@dataclass(frozen=True, eq=False)
class SimulatedExperiment:
    """Each of `conditions` has its own units, and may have its own scheme among `samplings`."""

    plan: ModelFormula
    conditions: Sequence[Condition]
    samplings: Sequence[str | None]
    modes: Sequence[Condition]

    @classmethod
    def of(cls, plan: ModelFormula, given: Any, parameters: Sequence[str]) -> SimulatedExperiment:
        with at_key("conditions"):
            rows = _listed(given or {})
            for row in rows:
                for name in set(row) - {*plan.columns, "sampling"}:
                    raise unknown_name_error("column of the model", name, plan.columns)
            if plan.by and not any(plan.by in row for row in rows):
                rows = [{plan.by: g, **row} for g in _named_in(parameters, 0) for row in rows]
            names = [name for name in plan.columns if name != plan.modes]
            modes = [as_level(row[plan.modes]) for row in rows if plan.modes in row]
            modes = list(dict.fromkeys(modes or _named_in(parameters, -1))) if plan.modes else []
            if not rows or (plan.modes and not modes) or any(set(names) - set(row) for row in rows):
                example = ", ".join(f"{name}: [...]" for name in plan.columns)
                raise InputError(f"say what is tested, as in {{{example}}}.")
        tests = {tuple(as_level(row[name]) for name in names): row.get("sampling") for row in rows}
        conditions = [dict(zip(names, values, strict=True)) for values in tests]
        return cls(
            plan, conditions, list(tests.values()), [{str(plan.modes): m} for m in modes] or [{}]
        )

    @cached_property
    def parts(self) -> list[tuple[Condition, Condition]]:
        """The stratum and the covariates of each. A condition has a part for each mode."""
        by = self.plan.by
        return [
            ({**({by: at[by]} if by else {}), **mode}, {k: v for k, v in at.items() if k != by})
            for at in self.conditions
            for mode in self.modes
        ]

    def structure(self, family: Family, held: Sequence[str]) -> CoefficientMap:
        """Parameters that are `held` at one value are shared."""
        plan = self.plan.suited(family)
        frame = plan.step_frame if plan.steps else frame_of([at for _, at in self.parts])
        strata = list({format_condition(stratum): stratum for stratum, _ in self.parts}.values())
        return CoefficientMap(
            family, replace(plan, share=(*plan.share, *held)), frame, strata, 1.0, 1.0
        )

    @ignore_fp_errors
    def at_truth(self, structure: CoefficientMap, values: Mapping[str, float]) -> CoefficientMap:
        """With the typical lifetime and spread of these true values, which must be sound."""
        laws = [Population(law, values) for law in structure.joint(self.parts).distributions]
        for (stratum, at), law in zip(self.parts, laws, strict=True):
            if fault := law.fault():
                raise KeyedError(
                    ("parameters",), f"at {format_condition({**stratum, **at})}, {fault}"
                )
        lives = np.array([law.lifetimes(np.array([0.01, 0.2, 0.5, 0.8])) for law in laws])
        lives = lives[np.isfinite(lives)]
        return replace(structure, time=float(np.median(lives)), spread=float(lives.std()) or 1.0)

    def scheme(self, text: str, sizes: Sequence[int], population: Population) -> Scheme:
        """The conditions' own schemes, side by side."""
        joint, count = population.family, len(self.modes)
        assert isinstance(joint, Joint)
        each = [
            _competing(
                own or text, n, joint.distributions[k * count : (k + 1) * count], population.values
            )
            for k, (own, n) in enumerate(zip(self.samplings, sizes, strict=True))
        ]
        edges = np.cumsum([one.uniforms for one in each])

        def draw(population: Population, u: Array) -> SampleBatch:
            pairs = zip(each, np.split(u, edges[:-1], axis=1), strict=True)
            drawn = [one.draw(population, np.ascontiguousarray(own)) for one, own in pairs]
            return SampleBatch.of_strata([part for sample in drawn for part in sample.strata])

        traits = ("complete", "has_spacings", "right_censored")
        return Scheme(
            int(edges[-1]),
            draw,
            **{trait: all(getattr(one, trait) for one in each) for trait in traits},
            ranked=any(one.ranked for one in each),
            records=each[0].records,
        )


def _competing(text: str, n: int, laws: Sequence[Family], truth: Mapping[str, Any]) -> Scheme:
    """A part for each law. A unit fails at the system's time, in a mode drawn by its hazard."""
    system = in_series(laws)
    whole = scheme(text, n, Population(system, truth))

    def draw(population: Population, u: Array) -> SampleBatch:
        sample = whole.draw(Population(system, population.values), u[:, : whole.uniforms])
        if len(laws) == 1:
            return SampleBatch.of_strata([sample])
        assert sample.events is not None
        time, (failed, survived) = sample.events.time, sample.events.counts
        logs = evaluate_all([law.log_hazard for law in laws], {**population.values, "x": time})
        shares = np.cumsum(np.exp(np.array(logs) - np.max(logs, axis=0)), axis=0)
        mode = (u[:, -time.shape[1] :] * shares[-1] > shares).sum(0)
        own = (failed * (mode == k) for k in range(len(laws)))
        return SampleBatch.of_strata(
            [RightCensoredData(time, a, failed + survived - a).sample() for a in own]
        )

    if len(laws) == 1:
        return replace(whole, draw=draw)
    if whole.records or whole.ranked or not whole.right_censored or system.support.discrete:
        raise InputError(f"modes need the exact time of each failure, which {text} does not give.")
    return Scheme(whole.uniforms + n + 2, draw, has_spacings=False)
