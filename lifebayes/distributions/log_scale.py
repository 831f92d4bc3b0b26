"""Work with the logarithm of a coefficient such as the c in c x^d.

A change of time unit multiplies c by a power d of the conversion factor, so c can overflow or
underflow although c x^d is moderate. Writing the product as exp(log c + d log x) avoids that.
"""

import math
import re
from collections.abc import Collection
from dataclasses import replace
from functools import lru_cache

from lifebayes.distributions.family import Family
from lifebayes.distributions.parameter import real
from lifebayes.expr.functions import EXP, exp, log
from lifebayes.expr.graph import Expr, combine, multiply


def _absorb_coefficients(product: Expr, coefficients: Collection[Expr]) -> Expr | None:
    """Rewrite c exp(z) as exp(log c + z), or return None if the product has no such factors.

    z must depend on x and on a parameter, but not on c.
    """
    powers = [
        (f, k)
        for f, k in product.parts
        if f.function is EXP and f.per_observation and len(f.symbols) > 1
    ]
    absorbed = [(f, k) for f, k in product.parts if f in coefficients]
    absorbed = [(c, k) for c, k in absorbed if not any(f.depends_on(c) for f, _ in powers)]
    if not (powers and absorbed):
        return None
    rest = multiply(part for part in product.parts if part not in (*powers, *absorbed))
    return rest * exp(combine((log(f), k) for f, k in (*powers, *absorbed)))


@lru_cache(maxsize=256)
def with_coefficients_in_exponents(family: Family) -> Family:
    """Return the same family, with each coefficient of a power moved into the exponent."""
    positive = {p.symbol: p.symbol for p in family.parameters if p.domain == "positive"}

    def changes(formula: Expr, among: Collection[Expr]) -> dict[Expr, Expr]:
        products = (node for node in formula.walk() if node.kind == "product")
        rewritten = {node: _absorb_coefficients(node, among) for node in products}
        return {node: new for node, new in rewritten.items() if new is not None}

    coefficients = {
        f for node in changes(family.logit, positive) for f in node.args if f in positive
    }

    def merge(formula: Expr) -> Expr:
        while pending := changes(formula, coefficients):
            formula = formula.substitute(positive | pending)
        return formula

    return (
        family.rewritten(merge).pickled_as(with_coefficients_in_exponents, family)
        if coefficients
        else family
    )


@lru_cache(maxsize=64)
def with_log_parameters(family: Family, names: tuple[str, ...]) -> Family:
    """Reparameterise the family, replacing each named positive parameter c by a real log_c."""
    logs = {name: real(f"log_{name}") for name in names}
    values = {family.parameter(name).symbol: exp(new.symbol) for name, new in logs.items()}
    word = re.compile(rf"\b({'|'.join(names)})\b(?!\s*\()")
    return replace(
        with_coefficients_in_exponents(family).rewritten(
            lambda formula: formula.substitute(values)
        ),
        parameters=tuple(logs.get(p.name, p) for p in family.parameters),
        definition=tuple(word.sub(r"exp(log_\1)", line) for line in family.definition),
        label_swaps=(),
    ).pickled_as(with_log_parameters, family, names)


def format_from_log(log_value: float) -> str:
    """Format exp(log_value) in scientific notation, even beyond the range of a double."""
    exponent = math.floor(log_value / math.log(10))
    return f"{math.exp(log_value - exponent * math.log(10)):.4g}e{exponent:+d}"
