"""`Family`: a parametric family of distributions, held as differentiable expressions."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, SupportsIndex

from lifebayes.call_syntax import canonical
from lifebayes.distributions.parameter import Parameter
from lifebayes.distributions.support import POSITIVE, Support, X
from lifebayes.errors import InputError, unknown_name_error
from lifebayes.expr import functions as fn
from lifebayes.expr.graph import Expr, Operand, symbol, wrap
from lifebayes.expr.special_functions import log_density_over_tail
from lifebayes.formula.compile import expression
from lifebayes.formula.lexer import plain_name

__all__ = ["LOG_P", "LOG_Q", "Family", "X"]

# A quantile function is written in both log p and log(1 - p), so that it is accurate in both tails.
LOG_P = symbol("log p", sign=-1, per_observation=True)
LOG_Q = symbol("log (1 - p)", sign=-1, per_observation=True)
# A log probability below minus this number is taken as the logarithm of exactly 0.
_LOG_OF_ZERO_THRESHOLD = 1e300


@dataclass(frozen=True)
class LabelSwap:
    """A symmetry of a family with two like components, which causes label switching.

    The distribution stays the same if the parameters in each of the `pairs` are exchanged and the
    mixing `weight`, if there is one, becomes 1 - weight. The components are in their conventional
    order where `order` is not negative.
    """

    pairs: tuple[tuple[str, str], ...]
    weight: str | None
    order: Expr


@dataclass(frozen=True, eq=False)
class Family:
    """A parametric family. Its formulas are expressions in `x` and the parameters' symbols.

    `logpdf` is the log density, or the log mass of a discrete distribution. `logcdf_fast` and
    `logsf_fast` are log P(X <= x) and log P(X > x). All three hold only inside the support.

    If `absolute_accuracy_only` is set, the two fast forms have an absolute error of about 1e-16,
    which is enough for a likelihood. The properties `logcdf` and `logsf` always keep their relative
    accuracy near zero as well.
    """

    name: str
    parameters: tuple[Parameter, ...]
    # The CDF as text. The last line is F(x), and a line may call the earlier ones as G1(x), G2(x).
    definition: tuple[str, ...]
    logpdf: Expr
    logcdf_fast: Expr
    logsf_fast: Expr
    quantile: Expr | None = None  # in LOG_P and LOG_Q; None if there is no closed form
    mean: Expr | None = None  # None if there is no closed form
    absolute_accuracy_only: bool = False
    custom: bool = False  # contains a user's formula, which may be invalid at some parameter values
    # The known limiting families, as in {"shape to infinity": "exponential"}.
    limits: Mapping[str, str] = field(default_factory=dict)
    support: Support = POSITIVE
    defective: bool = False  # at some parameter values, a proportion of the units never fails
    has_components: bool = False  # a mixture or a series system, whose likelihood may be unbounded
    label_swaps: tuple[LabelSwap, ...] = ()
    # Expressions in x at whose zeros a user's formula changes from one piece to another, as that of
    # max(1 + k x, 0) does at the zero of 1 + k x. The density may have a jump or a pole there.
    switches: tuple[Expr, ...] = ()

    def pickled_as(self, build: Callable[..., Family], *arguments: object) -> Family:
        """Record that `build(*arguments)` gives this family, and return the family.

        Expressions cannot be pickled, so a family is pickled as that call. The record is not a
        field, because a modified copy made by `dataclasses.replace` must not inherit it.
        """
        vars(self)["_construction"] = build, arguments
        return self

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        return vars(self).get("_construction") or super().__reduce_ex__(protocol)

    @property
    def x(self) -> Expr:
        return self.support.x

    def at(self, formula: Expr, x: Operand) -> Expr:
        """Substitute a number or an expression for x in one of the family's formulas."""
        return formula.substitute({self.x: fn.positive(wrap(x)) if self.x is X else x})

    def switches_at(self, x: Expr) -> tuple[Expr, ...]:
        """The `switches` after a change of variable."""
        return tuple(self.at(switch, x) for switch in self.switches)

    @cached_property
    def _constant_beyond_implied_endpoints(self) -> Family:
        """The family with log tails that are constants wherever the CDF is exactly 0 or 1.

        A piecewise formula such as max(1 + k x, 0)^(-1/k) can end inside its declared support. Its
        values are right beyond that endpoint, but the chain rule multiplies 0 by infinity there,
        and gives NaN for derivatives that are really 0.
        """
        if not self.switches:
            return self
        cdf_is_zero = self.logcdf_fast + _LOG_OF_ZERO_THRESHOLD
        sf_is_zero = self.logsf_fast + _LOG_OF_ZERO_THRESHOLD

        def guard(inside: Expr, below: float, above: float) -> Expr:
            return fn.if_negative(sf_is_zero, above, fn.if_negative(cdf_is_zero, below, inside))

        return replace(
            self,
            logcdf_fast=guard(self.logcdf_fast, -math.inf, 0),
            logsf_fast=guard(self.logsf_fast, 0, -math.inf),
        )

    def _extended(self, *, fixed_ends: bool) -> Family:
        guard, log_zero = partial(self.support.guard, fixed_ends=fixed_ends), -math.inf
        tails = self._constant_beyond_implied_endpoints
        return replace(
            self,
            logpdf=guard(self.logpdf, log_zero, log_zero),
            logcdf_fast=guard(tails.logcdf_fast, log_zero, 0),
            logsf_fast=guard(tails.logsf_fast, 0, log_zero),
        )

    @cached_property
    def with_support_checks(self) -> Family:
        """The family with formulas that also hold beyond an endpoint that depends on parameters."""
        if self.support.depends_on_parameters:
            return self._extended(fixed_ends=False)
        return self._constant_beyond_implied_endpoints

    @cached_property
    def on_real_line(self) -> Family:
        """The family with formulas that hold for every real x."""
        return self._extended(fixed_ends=True)

    def log_mass(self, lower: Operand, upper: Operand) -> Expr:
        """log P(lower < X <= upper), as a difference in whichever tail is smaller."""
        f_low, f_high = (self.at(self.logcdf_fast, end) for end in (lower, upper))
        s_low, s_high = (self.at(self.logsf_fast, end) for end in (lower, upper))
        from_left = f_high + fn.log1mexp(f_high - f_low)
        return fn.if_negative(f_high - s_low, from_left, s_low + fn.log1mexp(s_low - s_high))

    def with_masses(self) -> Family:
        """Derive a discrete family's `logpdf` from its CDF. A continuous family is unchanged."""
        if not self.support.discrete:
            return self
        x, (low, high) = self.x, self.support.outer_bounds
        tails = self._constant_beyond_implied_endpoints
        mass = tails.log_mass(x - 1, x)
        if high < math.inf:
            mass = fn.if_negative(high - 0.5 - x, self.at(tails.logsf_fast, x - 1), mass)
        if low > -math.inf:
            mass = fn.if_negative(x - 0.5 - low, tails.logcdf_fast, mass)
        return replace(self, logpdf=mass, quantile=None)

    @cached_property
    def has_masses_from_cdf(self) -> bool:
        """Whether the family is discrete, with masses that are differences of its CDF."""
        return self.support.discrete and self.with_masses().logpdf is self.logpdf

    @property
    def has_smooth_integrals(self) -> bool:
        """Whether an expectation may be differentiated under the integral sign.

        That needs a continuous distribution with a fixed range, and no jump that can move.
        """
        is_irregular = self.support.discrete or self.support.depends_on_parameters
        return not (is_irregular or self.defective or self.switches)

    @cached_property
    def logcdf(self) -> Expr:
        if self.absolute_accuracy_only:
            return _from_smaller_tail(self.logcdf_fast, self.logsf_fast)
        return self.logcdf_fast

    @cached_property
    def logsf(self) -> Expr:
        if self.absolute_accuracy_only:
            return _from_smaller_tail(self.logsf_fast, self.logcdf_fast)
        return self.logsf_fast

    @property
    def logit(self) -> Expr:
        """The log odds of failure by x, log(F/S)."""
        return self.logcdf_fast - self.logsf_fast

    @property
    def log_hazard(self) -> Expr:
        if self.support.discrete:  # P(X = x | X >= x)
            return -fn.softplus(self.logsf_fast - self.logpdf)
        return log_density_over_tail(self.logpdf, self.logsf_fast)

    @property
    def log_cumulative_hazard(self) -> Expr:
        return fn.log_minus_log(self.logsf, self.logcdf)

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @property
    def cdf_text(self) -> list[str]:
        """The lines that define the CDF, for display, with F(x) first."""
        heads = [*(f"G{k}" for k in range(1, len(self.definition))), "F"]
        lines = [f"{head}(x) = {line}" for head, line in zip(heads, self.definition, strict=True)]
        return lines[::-1]

    def parameter(self, name: str) -> Parameter:
        """Look up a parameter by name. The name may be in Greek letters, and in any case."""
        for parameter in self.parameters:
            if canonical(parameter.name) == canonical(plain_name(str(name))):
                return parameter
        raise unknown_name_error(f"parameter of {self.name}", name, self.names)

    def checked(self, values: Mapping[str, object], *, complete: bool = False) -> dict[str, float]:
        """Validate a user's parameter values, and return them in their declared names and order.

        With `complete`, every parameter must have a value.
        """
        numbers = {}
        for key, value in values.items():
            parameter = self.parameter(key)
            numbers[parameter.name] = parameter.checked(value)
        if len(numbers) < len(values):
            raise InputError(f"a parameter of {self.name} is given twice. Give each one once.")
        missing = [name for name in self.names if name not in numbers]
        if complete and missing:
            raise InputError(f"{self.name} needs a value for {', '.join(missing)}. Add it.")
        return {name: numbers[name] for name in self.names if name in numbers}

    def rewritten(self, change: Callable[[Expr], Expr]) -> Family:
        """Return the family with `change` applied to every one of its expressions."""
        return replace(
            self,
            logpdf=change(self.logpdf),
            logcdf_fast=change(self.logcdf_fast),
            logsf_fast=change(self.logsf_fast),
            quantile=change(self.quantile) if self.quantile else None,
            mean=change(self.mean) if self.mean else None,
            support=self.support.mapped(change),
            label_swaps=tuple(replace(m, order=change(m.order)) for m in self.label_swaps),
            switches=tuple(map(change, self.switches)),
        )

    def renamed(self, names: Mapping[str, str]) -> Family:
        """Return the family with parameters renamed, in its expressions and in its text."""

        def name(old: str) -> str:
            return names.get(old, old)

        parameters = tuple(replace(p, name=name(p.name)) for p in self.parameters)
        new = {a.symbol: b.symbol for a, b in zip(self.parameters, parameters, strict=True)}
        word = re.compile(r"\b[A-Za-z]\w*\b(?!\s*\()")  # a name that is not a function call
        family = self.rewritten(lambda formula: formula.substitute(new))
        return replace(
            family,
            parameters=parameters,
            definition=tuple(word.sub(lambda m: name(m[0]), text) for text in self.definition),
            label_swaps=tuple(
                LabelSwap(
                    tuple((name(a), name(b)) for a, b in m.pairs),
                    name(m.weight) if m.weight else None,
                    m.order,
                )
                for m in family.label_swaps
            ),
        )


def _from_smaller_tail(log_p: Expr, log_q: Expr) -> Expr:
    """log p with full relative accuracy, taken from q = 1 - p where q is the smaller."""
    return fn.if_negative(log_p - log_q, log_p, fn.log1mexp(-log_q))


def symbols_of(parameters: Sequence[Parameter]) -> dict[str, Expr]:
    return {parameter.name: parameter.symbol for parameter in parameters}


def cdf_formula(key: str, text: str) -> str:
    """The CDF's text, from that of the CDF, the survival function or the cumulative hazard."""
    return {"cdf": text, "sf": f"1 - ({text})", "cumulative_hazard": f"1 - exp(-({text}))"}[key]


def quantile_formula(text: str, parameters: Sequence[Parameter]) -> Expr:
    """Compile a quantile function that is written in p, to an expression in LOG_P and LOG_Q."""
    return expression(text, symbols_of(parameters) | {"p": fn.probability(LOG_P, LOG_Q)})


def from_formula(
    name: str,
    parameters: Sequence[Parameter],
    key: str,
    text: str,
    support: Support = POSITIVE,
    rewrite: Callable[[Expr], Expr] = lambda formula: formula,
) -> Family:
    """Derive a family from a formula. `key` is "cdf", "sf" or "cumulative_hazard".

    `rewrite` may replace the compiled formula by an equivalent one.
    """
    x = support.x
    given = rewrite(expression(text, symbols_of(parameters) | {"x": x}))
    if key == "cdf":
        logcdf, logsf, logpdf = fn.log(given), fn.log(1 - given), fn.log(given.diff(x))
    else:
        survival = given if key == "sf" else fn.exp(-given)
        logcdf, logsf, logpdf = fn.log(1 - survival), fn.log(survival), fn.log(-survival.diff(x))
    may_cancel = not (logcdf.sign < 0 and logsf.sign < 0)  # a sum of mixed signs can cancel
    definition = (cdf_formula(key, text),)
    return Family(
        name,
        tuple(parameters),
        definition,
        logpdf,
        logcdf,
        logsf,
        absolute_accuracy_only=may_cancel,
        support=support,
    ).with_masses()
