"""What generators share: naming new parameters, and working with a pair of log tails.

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

Pair = tuple[Expr, Expr]  # the logs of a probability and of its complement


def _log_add_derivative(node: Expr, d: Callable[[Expr], Expr]) -> Expr:
    """It holds where both terms underflow. A term whose share is 0 adds 0, however steep it is."""
    a, b = node.args
    both = EXPIT(a - b) * d(a) + EXPIT(b - a) * d(b)
    return if_negative(a - b + 750, d(b), if_negative(b - a + 750, d(a), both))


log_add = Function("log_add", np.logaddexp, _log_add_derivative)  # log(exp(a) + exp(b))


def _free_name(name: str, taken: Collection[str]) -> str:
    lowered = {word.lower() for word in taken}
    stem = re.sub(r"_\d+$", "", name)
    candidates = (name if k == 1 else f"{stem}_{k}" for k in count(1))
    return next(word for word in candidates if word.lower() not in lowered)


def new(base: Family, name: str, **domain: Any) -> Parameter:
    return Parameter(_free_name(name, base.names), **domain)


def apart(base: Family, other: Family) -> Family:
    """The baseline, with no name that the other family has."""
    taken, names = list(other.names), {}
    for name in base.names:
        names[name] = _free_name(name, [*taken, *(set(base.names) - {name})])
        taken.append(names[name])
    return base.renamed(names)


def joined(first: Family, second: Family) -> Family:
    """The first family, with the parameters and the lines of both. The second's lines come last."""
    shift = len(first.definition)
    lines = [re.sub(r"G(\d+)\(", lambda m: f"G{int(m[1]) + shift}(", t) for t in second.definition]
    return replace(
        first,
        name=f"{first.name}, {second.name}",
        parameters=(*first.parameters, *second.parameters),
        definition=(*first.definition, *lines),
        defective=first.defective or second.defective,
        has_components=first.has_components or second.has_components,
        mirrors=(*first.mirrors, *second.mirrors),
    )


def generated(
    generator: str,
    base: Family,
    added: Sequence[Parameter],
    text: str,
    logpdf: Expr,
    tails: Pair,
    quantile: Expr | None = None,
    **changes: Any,
) -> Family:
    """A family with the baseline's support and traits, unless `changes` says otherwise.

    In `text`, G is the baseline's last line. A discrete law takes its masses from the tails.
    """
    fields: dict[str, Any] = {
        "name": f"{generator}({base.name})",
        "parameters": (*base.parameters, *added),
        "definition": (*base.definition, text.replace("G(", f"G{len(base.definition)}(")),
        "mean": None,
        "absolute_accuracy_only": False,
        "limits": {},
    }
    fields |= {
        "logpdf": logpdf,
        "logcdf_fast": tails[0],
        "logsf_fast": tails[1],
        "quantile": quantile,
    }
    return replace(base, **fields | changes).with_masses()


def quantile_at(base: Family, level: Pair) -> Expr | None:
    return base.quantile and base.quantile.substitute({LOG_P: level[0], LOG_Q: level[1]})


def require(generator: str, base: Family, *, positive: bool = False, proper: bool = False) -> None:
    """Refuse a discrete baseline and, if asked, one with negative values or a cured share."""
    if base.support.discrete or (positive and base.support.outer_bounds[0] < 0):
        raise InputError(
            f"{generator} needs a continuous law{' of positive values' * positive}, and "
            f"{base.name} lives on {base.support}. Apply {generator} first, or to another family."
        )
    if proper and base.defective:
        raise InputError(
            f"{generator} needs a law under which every unit fails, unlike {base.name}. "
            f"Apply {generator} first."
        )
