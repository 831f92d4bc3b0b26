"""A family of lifetime distributions, written once, as formulas."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

from lifebayes.call_syntax import canonical
from lifebayes.distributions.parameter import Parameter
from lifebayes.distributions.support import POSITIVE, Support, X
from lifebayes.errors import InputError, unknown_name_error
from lifebayes.expr import functions as fn
from lifebayes.expr.graph import Expr, Operand, symbol, wrap
from lifebayes.expr.special_functions import log_ratio
from lifebayes.formula.compile import expression
from lifebayes.formula.lexer import plain_name

__all__ = ["LOG_P", "LOG_Q", "Family", "X"]

# A quantile is a function of both, so that it is right for p near 0 and for p near 1.
LOG_P = symbol("log p", sign=-1, wide=True)
LOG_Q = symbol("log (1 - p)", sign=-1, wide=True)


@dataclass(frozen=True)
class Mirror:
    """Two components that can change places. They are in order where `order` is not negative."""

    pairs: tuple[tuple[str, str], ...]
    weight: str | None  # becomes 1 - weight
    order: Expr


@dataclass(frozen=True, eq=False)
class Family:
    """`log_f` and `log_s` are the logs of P(X <= x) and P(X > x), and `logpdf` that of the density,
    or of the mass for a discrete law. They are formulas in `x` that hold inside the support.

    If the family is `rough` they are right to an absolute 1e-16, which is all that a likelihood
    needs; `logcdf` and `logsf` keep their relative precision beside zero as well.
    """

    name: str
    parameters: tuple[Parameter, ...]
    definition: tuple[str, ...]  # the CDF as text: line k may call the earlier ones, as G1(x), ...
    logpdf: Expr
    logcdf_fast: Expr
    logsf_fast: Expr
    quantile: Expr | None = None
    mean: Expr | None = None
    absolute_accuracy_only: bool = False
    custom: bool = False  # holds a user's formula, which some parameter values may break
    limits: Mapping[str, str] = field(default_factory=dict)  # "lambda to 0": the limiting family
    support: Support = POSITIVE
    defective: bool = False  # a share never fails
    has_components: bool = False  # has components, one of which may collapse onto an observation
    mirrors: tuple[Mirror, ...] = ()

    @property
    def x(self) -> Expr:
        return self.support.x

    def at(self, formula: Expr, x: Operand) -> Expr:
        """One of the family's formulas at another argument."""
        return formula.substitute({self.x: fn.positive(wrap(x)) if self.x is X else x})

    def _continued(self, *, fixed_ends: bool) -> Family:
        guard, never = partial(self.support.guard, fixed_ends=fixed_ends), -math.inf
        return replace(
            self,
            logpdf=guard(self.logpdf, never, never),
            logcdf_fast=guard(self.logcdf_fast, never, 0),
            logsf_fast=guard(self.logsf_fast, 0, never),
        )

    @cached_property
    def with_support_checks(self) -> Family:
        """With formulas that hold on both sides of an end that is a parameter."""
        return self._continued(fixed_ends=False) if self.support.depends_on_parameters else self

    @cached_property
    def on_real_line(self) -> Family:
        """With formulas that hold on the whole line."""
        return self._continued(fixed_ends=True)

    def log_mass(self, lower: Operand, upper: Operand) -> Expr:
        """log P(lower < X <= upper), from whichever tail is nearer."""
        f_low, f_high = (self.at(self.logcdf_fast, end) for end in (lower, upper))
        s_low, s_high = (self.at(self.logsf_fast, end) for end in (lower, upper))
        from_left = f_high + fn.log1mexp(f_high - f_low)
        return fn.if_negative(f_high - s_low, from_left, s_low + fn.log1mexp(s_low - s_high))

    def with_masses(self) -> Family:
        """A discrete law's `logpdf` is the step of its CDF. A continuous law stays as it is."""
        if not self.support.discrete:
            return self
        x, (low, high) = self.x, self.support.outer_bounds
        mass = self.log_mass(x - 1, x)
        if high < math.inf:
            mass = fn.if_negative(high - 0.5 - x, self.at(self.logsf_fast, x - 1), mass)
        if low > -math.inf:
            mass = fn.if_negative(x - 0.5 - low, self.logcdf_fast, mass)
        return replace(self, logpdf=mass, quantile=None)

    @cached_property
    def logcdf(self) -> Expr:
        return (
            _sharpened(self.logcdf_fast, self.logsf_fast)
            if self.absolute_accuracy_only
            else self.logcdf_fast
        )

    @cached_property
    def logsf(self) -> Expr:
        return (
            _sharpened(self.logsf_fast, self.logcdf_fast)
            if self.absolute_accuracy_only
            else self.logsf_fast
        )

    @property
    def logit(self) -> Expr:
        return self.logcdf_fast - self.logsf_fast

    @property
    def log_hazard(self) -> Expr:
        if self.support.discrete:  # P(X = x | X >= x)
            return -fn.softplus(self.logsf_fast - self.logpdf)
        return log_ratio(self.logpdf, self.logsf_fast)

    @property
    def log_cumulative_hazard(self) -> Expr:
        return fn.log_minus_log(self.logsf, self.logcdf)

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @property
    def cdf_text(self) -> list[str]:
        """The CDF for a reader, outermost line first."""
        heads = [*(f"G{k}" for k in range(1, len(self.definition))), "F"]
        return [f"{head}(x) = {line}" for head, line in zip(heads, self.definition, strict=True)][
            ::-1
        ]

    def parameter(self, name: str) -> Parameter:
        for parameter in self.parameters:
            if canonical(parameter.name) == canonical(plain_name(str(name))):
                return parameter
        raise unknown_name_error(f"parameter of {self.name}", name, self.names)

    def checked(self, values: Mapping[str, object], *, complete: bool = False) -> dict[str, float]:
        """A user's parameter values, under their declared names and in their declared order."""
        found = {p.name: p.checked(v) for key, v in values.items() if (p := self.parameter(key))}
        if len(found) < len(values):
            raise InputError(f"a parameter of {self.name} is given twice. Give each one once.")
        missing = [name for name in self.names if name not in found]
        if complete and missing:
            raise InputError(f"{self.name} needs a value for {', '.join(missing)}. Add it.")
        return {name: found[name] for name in self.names if name in found}

    def rewritten(self, change: Callable[[Expr], Expr]) -> Family:
        """With a change made to every formula."""
        return replace(
            self,
            logpdf=change(self.logpdf),
            logcdf_fast=change(self.logcdf_fast),
            logsf_fast=change(self.logsf_fast),
            quantile=self.quantile and change(self.quantile),
            mean=self.mean and change(self.mean),
            support=self.support.mapped(change),
            mirrors=tuple(replace(m, order=change(m.order)) for m in self.mirrors),
        )

    def renamed(self, names: Mapping[str, str]) -> Family:
        def name(old: str) -> str:
            return names.get(old, old)

        parameters = tuple(replace(p, name=name(p.name)) for p in self.parameters)
        new = {a.symbol: b.symbol for a, b in zip(self.parameters, parameters, strict=True)}
        word = re.compile(r"\b[A-Za-z]\w*\b(?!\s*\()")
        family = self.rewritten(lambda formula: formula.substitute(new))
        return replace(
            family,
            parameters=parameters,
            definition=tuple(word.sub(lambda m: name(m[0]), text) for text in self.definition),
            mirrors=tuple(
                Mirror(
                    tuple((name(a), name(b)) for a, b in m.pairs),
                    m.weight and name(m.weight),
                    m.order,
                )
                for m in family.mirrors
            ),
        )


def _sharpened(log_p: Expr, log_q: Expr) -> Expr:
    return fn.if_negative(log_p - log_q, log_p, fn.log1mexp(-log_q))


def symbols_of(parameters: Sequence[Parameter]) -> dict[str, Expr]:
    return {parameter.name: parameter.symbol for parameter in parameters}


def cdf_formula(key: str, text: str) -> str:
    """The CDF's text, from that of the CDF, the survival function or the cumulative hazard."""
    return {"cdf": text, "sf": f"1 - ({text})", "cumulative_hazard": f"1 - exp(-({text}))"}[key]


def quantile_formula(text: str, parameters: Sequence[Parameter]) -> Expr:
    return expression(text, symbols_of(parameters) | {"p": fn.probability(LOG_P, LOG_Q)})


def from_formula(
    name: str, parameters: Sequence[Parameter], key: str, text: str, support: Support = POSITIVE
) -> Family:
    """Derive a family from its `cdf`, `sf` or `cumulative_hazard`."""
    x = support.x
    given = expression(text, symbols_of(parameters) | {"x": x})
    if key == "cdf":
        log_f, log_s, logpdf = fn.log(given), fn.log(1 - given), fn.log(given.diff(x))
    else:
        survival = given if key == "sf" else fn.exp(-given)
        log_f, log_s, logpdf = fn.log(1 - survival), fn.log(survival), fn.log(-survival.diff(x))
    rough = not (log_f.sign < 0 and log_s.sign < 0)  # a sum of mixed signs can cancel
    definition = (cdf_formula(key, text),)
    return Family(
        name,
        tuple(parameters),
        definition,
        logpdf,
        log_f,
        log_s,
        absolute_accuracy_only=rough,
        support=support,
    ).with_masses()
