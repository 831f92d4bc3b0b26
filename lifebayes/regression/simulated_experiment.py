"""Simulate an experiment with several groups, stress levels or competing risks."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from lifebayes.call_syntax import format_condition, parse
from lifebayes.distributions.family import Family
from lifebayes.distributions.joint import JointFamily, in_series
from lifebayes.errors import InputError, KeyedError, at_key, unknown_name_error
from lifebayes.expr.tape import evaluate_all
from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.regression.coefficient_map import CoefficientMap
from lifebayes.regression.model_formula import ModelFormula, grid
from lifebayes.regression.predictors import Condition, Level, as_level, frame_of
from lifebayes.samples.joint_censoring import joint_progressive
from lifebayes.samples.parse_scheme import JOINT_PROGRESSIVE, censoring_scheme, scheme
from lifebayes.samples.sample import RightCensoredData, SampleBatch
from lifebayes.samples.schemes import Population, Scheme

# Each condition adds its own terms to the likelihood, so a larger design would be very slow.
MAX_CONDITIONS = 60


def _read_conditions(given: Any) -> list[dict[str, Any]]:
    """Read a config's `conditions`: a mapping of lists is a grid, and mappings may be listed."""
    found = [row for item in (given if isinstance(given, list) else [given]) for row in grid(item)]
    if not 0 < len(found) <= MAX_CONDITIONS:
        raise InputError(f"give 1 to {MAX_CONDITIONS} conditions.")
    return found


def _named_in(parameters: Sequence[str], position: int) -> list[Level]:
    """Return the groups (`position` 0) or modes (`position` -1) in names like `scale[A/wear]`."""
    suffixes = (re.search(r"\[([^\[\]]+)\]$", name) for name in parameters)
    return list(dict.fromkeys(as_level(m[1].split("/")[position]) for m in suffixes if m))


@dataclass(frozen=True, eq=False)
class SimulatedExperiment:
    """The design of a simulated experiment.

    Each of `conditions` is tested on its own units. The matching entry of `samplings` is its
    censoring scheme, or None for the study's scheme. `modes` lists the competing risks, and holds
    one empty condition if there are none.
    """

    model_formula: ModelFormula
    conditions: Sequence[Condition]
    samplings: Sequence[str | None]
    modes: Sequence[Condition]

    @classmethod
    def of(
        cls, model_formula: ModelFormula, given: Any, parameters: Sequence[str]
    ) -> SimulatedExperiment:
        """Read a config's `conditions`. Groups and modes may instead be named in `parameters`."""
        with at_key("conditions"):
            rows = _read_conditions(given or {})
            for row in rows:
                for name in set(row) - {*model_formula.columns, "sampling"}:
                    raise unknown_name_error("column of the model", name, model_formula.columns)
            if model_formula.by and not any(model_formula.by in row for row in rows):
                rows = [
                    {model_formula.by: g, **row} for g in _named_in(parameters, 0) for row in rows
                ]
            names = [name for name in model_formula.columns if name != model_formula.modes]
            modes = [
                as_level(row[model_formula.modes]) for row in rows if model_formula.modes in row
            ]
            modes = (
                list(dict.fromkeys(modes or _named_in(parameters, -1)))
                if model_formula.modes
                else []
            )
            if (
                not rows
                or (model_formula.modes and not modes)
                or any(set(names) - set(row) for row in rows)
            ):
                example = ", ".join(f"{name}: [...]" for name in model_formula.columns)
                raise InputError(f"say what is tested, as in {{{example}}}.")
        tests = {tuple(as_level(row[name]) for name in names): row.get("sampling") for row in rows}
        conditions = [dict(zip(names, values, strict=True)) for values in tests]
        return cls(
            model_formula,
            conditions,
            list(tests.values()),
            [{str(model_formula.modes): m} for m in modes] or [{}],
        )

    @cached_property
    def subsamples(self) -> list[tuple[Condition, Condition]]:
        """The (stratum, covariates) of each subsample: one for each condition and failure mode."""
        by = self.model_formula.by
        return [
            ({**({by: at[by]} if by else {}), **mode}, {k: v for k, v in at.items() if k != by})
            for at in self.conditions
            for mode in self.modes
        ]

    def coefficient_map(self, family: Family, held: Sequence[str]) -> CoefficientMap:
        """Return the model's coefficients. Parameters that are `held` at one value are shared."""
        model_formula = self.model_formula.for_family(family)
        frame = (
            model_formula.step_frame
            if model_formula.steps
            else frame_of([at for _, at in self.subsamples])
        )
        strata = list(
            {format_condition(stratum): stratum for stratum, _ in self.subsamples}.values()
        )
        return CoefficientMap(
            family,
            replace(model_formula, share=(*model_formula.share, *held)),
            frame,
            strata,
            1.0,
            1.0,
        )

    @ignore_fp_errors
    def at_truth(
        self, coefficient_map: CoefficientMap, values: Mapping[str, float]
    ) -> CoefficientMap:
        """Check the true values, and set the model's data scales from the true quantiles."""
        distributions = [
            Population(distribution, values)
            for distribution in coefficient_map.joint(self.subsamples).distributions
        ]
        for (stratum, at), distribution in zip(self.subsamples, distributions, strict=True):
            if problem := distribution.why_invalid():
                raise KeyedError(
                    ("parameters",), f"at {format_condition({**stratum, **at})}, {problem}"
                )
        lives = np.array(
            [
                distribution.lifetimes(np.array([0.01, 0.2, 0.5, 0.8]))
                for distribution in distributions
            ]
        )
        lives = lives[np.isfinite(lives)]
        return replace(
            coefficient_map, time=float(np.median(lives)), spread=float(lives.std()) or 1.0
        )

    def _joint_scheme(self, text: str, sizes: Sequence[int], family: Family) -> Scheme:
        """Return a scheme that puts the units of all conditions on one test."""
        if len(sizes) < 2 or any(self.samplings):
            raise InputError(
                f"{JOINT_PROGRESSIVE} needs two or more groups, none with a scheme of its own. "
                "For one sample, use progressive."
            )
        if family.support.discrete or family.defective:
            raise InputError(
                f"{JOINT_PROGRESSIVE} needs a continuous distribution under which every unit "
                "fails. Use another scheme, such as type1(time)."
            )
        censoring = censoring_scheme(parse(text), sum(sizes))
        assert censoring is not None
        return joint_progressive(censoring, sizes, len(self.modes))

    def scheme(self, text: str, sizes: Sequence[int], population: Population) -> Scheme:
        """Return the scheme of the whole experiment, in which each condition has one of `sizes`.

        The conditions are tested independently, except under joint censoring.
        """
        if parse(text).name == JOINT_PROGRESSIVE:
            return self._joint_scheme(text, sizes, population.family)
        joint, count = population.family, len(self.modes)
        assert isinstance(joint, JointFamily)
        each = [
            _competing_risks(
                own or text, n, joint.distributions[k * count : (k + 1) * count], population.values
            )
            for k, (own, n) in enumerate(zip(self.samplings, sizes, strict=True))
        ]
        boundaries = np.cumsum([one.n_uniforms for one in each])

        def draw(population: Population, u: Array) -> SampleBatch:
            pairs = zip(each, np.split(u, boundaries[:-1], axis=1), strict=True)
            drawn = [one.draw(population, np.ascontiguousarray(own)) for one, own in pairs]
            return SampleBatch.of_strata([part for sample in drawn for part in sample.strata])

        traits = ("complete", "has_spacings", "right_censored")
        return Scheme(
            int(boundaries[-1]),
            draw,
            **{trait: all(getattr(one, trait) for one in each) for trait in traits},
            ranked=any(one.ranked for one in each),
            records=each[0].records,
        )


def _competing_risks(
    text: str, n: int, distributions: Sequence[Family], truth: Mapping[str, Any]
) -> Scheme:
    """Return a scheme that draws n units under independent competing risks.

    The failure time is drawn from the series system. The mode is then drawn with probabilities
    proportional to the cause-specific hazards at that time. The sample has a stratum for each mode,
    in which the other modes censor.
    """
    system = in_series(distributions)
    whole = scheme(text, n, Population(system, truth))

    def draw(population: Population, u: Array) -> SampleBatch:
        sample = whole.draw(Population(system, population.values), u[:, : whole.n_uniforms])
        if len(distributions) == 1:
            return SampleBatch.of_strata([sample])
        assert sample.events is not None
        time, (failed, survived) = sample.events.time, sample.events.counts
        logs = evaluate_all(
            [distribution.log_hazard for distribution in distributions],
            {**population.values, "x": time},
        )
        cumulative = np.cumsum(np.exp(np.array(logs) - np.max(logs, axis=0)), axis=0)
        mode = (u[:, -time.shape[1] :] * cumulative[-1] > cumulative).sum(0)
        own = (failed * (mode == k) for k in range(len(distributions)))
        return SampleBatch.of_strata(
            [RightCensoredData(time, a, failed + survived - a).sample() for a in own]
        )

    if len(distributions) == 1:
        return replace(whole, draw=draw)
    if whole.records or whole.ranked or not whole.right_censored or system.support.discrete:
        raise InputError(f"modes need the exact time of each failure, which {text} does not give.")
    return Scheme(whole.n_uniforms + n + 2, draw, has_spacings=False)
