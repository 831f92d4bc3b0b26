"""Find the keys of a valid config that contradict each other, have no effect, or look mistyped."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from lifebayes.call_syntax import number_text, parse
from lifebayes.errors import KeyedError
from lifebayes.inference.intervals import FROM_LIKELIHOOD
from lifebayes.inference.methods import BAYES
from lifebayes.samples.parse_scheme import censoring_scheme
from lifebayes.simulation.design import DEFAULT_RESAMPLES, Design
from lifebayes.simulation.scenarios import family_at

# A relative Monte Carlo error from this size up is of no use, and was probably meant in percent.
_IMPLAUSIBLE_RELATIVE_MCSE = 0.5
_DEFAULT_LEVEL = 0.95
# A first argument of 1.0 may be meant as 100%, and one of 2.000 as two thousand.
_COUNT_WITH_POINT = re.compile(r"(?<=[(=])(1\.0+|[1-9]\d{0,2}\.000)(?=[,)])")


def contradictions(config: Mapping[str, Any], design: Design) -> Iterator[KeyedError]:
    """Yield an error for each value in a name like weibull(3, 5) that `parameters` overrides."""
    true_values = {pair for cell in design.cells for pair in cell.scenario.values.items()}
    for parameter, value in family_at(config, "distribution")[1].items():
        # In a study of several groups, the coefficients have names such as scale[A].
        used = {true for name, true in true_values if name.partition("[")[0] == parameter}
        if used and value not in used:
            yield KeyedError(
                ("parameters", parameter),
                f"distribution already sets {parameter} to {number_text(value)}, and that value "
                "would not be used. Give each true value in one place only.",
            )


def _keys_without_effect(config: Mapping[str, Any], design: Design) -> Iterator[str]:
    if not design.intervals:
        for name, default in (("level", _DEFAULT_LEVEL), ("bound", None)):
            if config[name] != default:
                yield f"{name} has no effect without intervals. Add them, as in intervals: [wald]."
    has_bootstrap = any(
        kind not in FROM_LIKELIHOOD
        for method in design.methods
        if method not in BAYES
        for kind in design.interval_methods(method)
    )
    if config["resamples"] not in (0, DEFAULT_RESAMPLES) and not has_bootstrap:
        yield (
            "resamples has no effect without a bootstrap interval. The number of simulated samples "
            "is set by replicates."
        )
    if design.cells[0].scenario.experiment is None:
        for name in ("share", "at"):
            if config[name]:
                yield f"{name} has no effect on one sample. Give a model, by or modes."


def _doubtful_counts(config: Mapping[str, Any], design: Design) -> Iterator[str]:
    """Warn of a scheme such as type2(1.0), which stops at the first failure and not at 100%."""
    texts = [*config["sampling"], *(text for row in config["designs"] for text in row["sampling"])]
    for text in texts:
        call = parse(text)
        cell = next((cell for cell in design.cells if cell.sampling == str(call)), None)
        if cell is None or cell.sizes or not (written := _COUNT_WITH_POINT.search(text)):
            continue
        censoring, count = censoring_scheme(call, cell.n), int(float(written[0]))
        if censoring and count in censoring.planned_failures and count < cell.n:
            yield (
                f"{text} stops at failure number {count}. Write a count without a point, and a "
                "proportion as a number below 1."
            )


def config_warnings(config: Mapping[str, Any], design: Design) -> list[str]:
    """Return warnings about keys that have no effect, and about values that look mistyped."""
    warnings = [
        *_keys_without_effect(config, design),
        *_doubtful_counts(config, design),
        *design.options.warnings,
    ]
    relative_mcse = (config["until"] or {}).get("relative_mcse") or 0
    if relative_mcse >= _IMPLAUSIBLE_RELATIVE_MCSE:
        warnings.append(
            f"relative_mcse is a fraction, so {relative_mcse:g} means {100 * relative_mcse:g}%. "
            f"For {relative_mcse:g}%, write {relative_mcse / 100:g}."
        )
    return warnings
