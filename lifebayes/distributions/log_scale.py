"""A coefficient such as the c of c x^d, which a change of unit can take beyond a double."""

import math
import re
from collections.abc import Collection
from dataclasses import replace
from functools import lru_cache

from lifebayes.distributions.family import Family
from lifebayes.distributions.parameter import real
from lifebayes.expr.functions import EXP, exp, log
from lifebayes.expr.graph import Expr, combine, multiply


def _with_logs(product: Expr, coefficients: Collection[Expr]) -> Expr | None:
    """c exp(z) as exp(log c + z), if z moves with x and with a parameter other than c."""
    powers = [
        (f, k) for f, k in product.parts if f.function is EXP and f.wide and len(f.symbols) > 1
    ]
    own = [(f, k) for f, k in product.parts if f in coefficients]
    own = [(c, k) for c, k in own if not any(f.depends_on(c) for f, _ in powers)]
    if not (powers and own):
        return None
    rest = multiply(part for part in product.parts if part not in (*powers, *own))
    return rest * exp(combine((log(f), k) for f, k in (*powers, *own)))


@lru_cache(maxsize=256)
def merged(family: Family) -> Family:
    """The same family, with each coefficient of a power inside that power's exponent."""
    positive = {p.symbol: p.symbol for p in family.parameters if p.domain == "positive"}

    def changes(formula: Expr, among: Collection[Expr]) -> dict[Expr, Expr]:
        products = (node for node in formula.walk() if node.kind == "product")
        return {node: new for node in products if (new := _with_logs(node, among))}

    found = {f for node in changes(family.logit, positive) for f in node.args if f in positive}

    def merge(formula: Expr) -> Expr:
        while pending := changes(formula, found):
            formula = formula.substitute(positive | pending)
        return formula

    return family.rewritten(merge) if found else family


@lru_cache(maxsize=64)
def in_logs(family: Family, names: tuple[str, ...]) -> Family:
    """The family with a real parameter log_c in the place of each positive parameter c."""
    logs = {name: real(f"log_{name}") for name in names}
    values = {family.parameter(name).symbol: exp(new.symbol) for name, new in logs.items()}
    word = re.compile(rf"\b({'|'.join(names)})\b(?!\s*\()")
    return replace(
        merged(family).rewritten(lambda formula: formula.substitute(values)),
        parameters=tuple(logs.get(p.name, p) for p in family.parameters),
        definition=tuple(word.sub(r"exp(log_\1)", line) for line in family.definition),
        mirrors=(),
    )


def from_log(log_value: float) -> str:
    """A positive number in decimal notation, however large or small."""
    exponent = math.floor(log_value / math.log(10))
    return f"{math.exp(log_value - exponent * math.log(10)):.4g}e{exponent:+d}"
