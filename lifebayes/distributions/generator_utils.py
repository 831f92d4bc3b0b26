"""Helpers for writing generators: they name new parameters and assemble the resulting family.

New parameters come after the baseline's. A name that is taken gets the suffix _2, then _3.
"""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from lifebayes.distributions.family import LOG_P, LOG_Q, Family
from lifebayes.distributions.parameter import Parameter
from lifebayes.errors import InputError
from lifebayes.expr.functions import EXPIT, if_negative
from lifebayes.expr.graph import Expr, Function

LogTails = tuple[Expr, Expr]  # log p and log(1 - p)
_LOG_UNDERFLOW = 750  # exp(-750) is exactly 0 in double precision


def _log_add_derivative(node: Expr, d: Callable[[Expr], Expr]) -> Expr:
    """The derivative of log(exp(a) + exp(b)), valid even where both exponentials underflow.

    A term whose weight is 0 contributes nothing, even if its own derivative is infinite.
    """
    a, b = node.args
    both = EXPIT(a - b) * d(a) + EXPIT(b - a) * d(b)
    return if_negative(
        a - b + _LOG_UNDERFLOW, d(b), if_negative(b - a + _LOG_UNDERFLOW, d(a), both)
    )


log_add = Function("log_add", np.logaddexp, _log_add_derivative)  # log(exp(a) + exp(b))


def _free_name(name: str, taken: Collection[str]) -> str:
    lowered = {word.lower() for word in taken}
    stem = re.sub(r"_\d+$", "", name)
    candidates = (name if k == 1 else f"{stem}_{k}" for k in count(1))
    return next(word for word in candidates if word.lower() not in lowered)


def new_parameter(base: Family, name: str, **domain: Any) -> Parameter:
    """A parameter to add to the baseline, renamed if the baseline already uses the name."""
    return Parameter(_free_name(name, base.names), **domain)


def with_distinct_names(base: Family, other: Family) -> Family:
    """Rename those parameters of `base` whose names the other family uses."""
    taken, names = list(other.names), {}
    for name in base.names:
        names[name] = _free_name(name, [*taken, *(set(base.names) - {name})])
        taken.append(names[name])
    return base.renamed(names)


def combine_families(first: Family, second: Family) -> Family:
    """The first family, extended by the parameters and the definition lines of the second.

    It serves as the baseline of a generator that takes two families.
    """
    shift = len(first.definition)
    lines = [re.sub(r"G(\d+)\(", lambda m: f"G{int(m[1]) + shift}(", t) for t in second.definition]
    return replace(
        first,
        name=f"{first.name}, {second.name}",
        parameters=(*first.parameters, *second.parameters),
        definition=(*first.definition, *lines),
        defective=first.defective or second.defective,
        has_components=first.has_components or second.has_components,
        label_swaps=(*first.label_swaps, *second.label_swaps),
        switches=(*first.switches, *second.switches),
    )


def generated(
    generator: str,
    base: Family,
    added: Sequence[Parameter],
    text: str,
    logpdf: Expr,
    tails: LogTails,
    quantile: Expr | None = None,
    **changes: Any,
) -> Family:
    """Assemble the family that a generator makes from `base` and the `added` parameters.

    `text` is its CDF, in which G is the baseline's CDF. `tails` holds its log CDF and log survival
    function, from which a discrete family also takes its masses. The support and the other fields
    are the baseline's, unless `changes` overrides them.
    """
    fields: dict[str, Any] = {
        "name": f"{generator}({base.name})",
        "parameters": (*base.parameters, *added),
        "definition": (*base.definition, text.replace("G(", f"G{len(base.definition)}(")),
        "mean": None,
        "absolute_accuracy_only": False,
        "limits": {},
        "logpdf": logpdf,
        "logcdf_fast": tails[0],
        "logsf_fast": tails[1],
        "quantile": quantile,
    }
    return replace(base, **fields | changes).with_masses()


def quantile_at(base: Family, level: LogTails) -> Expr | None:
    """The baseline's quantile at the probability `level`, or None if it has no closed form."""
    if base.quantile is None:
        return None
    return base.quantile.substitute({LOG_P: level[0], LOG_Q: level[1]})


def require_continuous(
    generator: str, base: Family, *, positive: bool = False, proper: bool = False
) -> None:
    """Refuse a discrete baseline and, if asked, one that can be negative or is defective."""
    if base.support.discrete or (positive and base.support.outer_bounds[0] < 0):
        values = " of positive values" if positive else ""
        raise InputError(
            f"{generator} needs a continuous distribution{values}, and the support of {base.name} "
            f"is {base.support}. Apply {generator} first, or to another family."
        )
    if proper and base.defective:
        raise InputError(
            f"{generator} needs a distribution under which every unit fails, unlike {base.name}. "
            f"Apply {generator} first."
        )
