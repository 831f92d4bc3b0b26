"""A family of lifetime distributions, written once, as formulas."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from lifebayes.distributions.formula import expression
from lifebayes.distributions.parameter import Parameter
from lifebayes.errors import InputError, unknown
from lifebayes.notation import canonical
from lifebayes.numerics import functions as fn
from lifebayes.numerics.expr import Expr, symbol

X = symbol("x", sign=1, wide=True)
# A quantile is a function of both, so that it is right for p near 0 and for p near 1.
LOG_P = symbol("log p", sign=-1, wide=True)
LOG_Q = symbol("log (1 - p)", sign=-1, wide=True)


@dataclass(frozen=True, eq=False)
class Family:
    """`log_f` and `log_s` are the logs of the CDF and the survival function.

    If the family is `rough` they are right to an absolute 1e-16, which is all that a likelihood
    needs; `logcdf` and `logsf` keep their relative precision beside zero as well.
    """

    name: str
    parameters: tuple[Parameter, ...]
    definition: tuple[str, ...]  # the CDF as text: line k may call the earlier ones, as G1(x), ...
    logpdf: Expr
    log_f: Expr
    log_s: Expr
    quantile: Expr | None = None
    mean: Expr | None = None
    rough: bool = False
    custom: bool = False  # holds a user's formula, which some parameter values may break
    limits: Mapping[str, str] = field(default_factory=dict)  # "lambda to 0": the limiting family

    @cached_property
    def logcdf(self) -> Expr:
        return _sharpened(self.log_f, self.log_s) if self.rough else self.log_f

    @cached_property
    def logsf(self) -> Expr:
        return _sharpened(self.log_s, self.log_f) if self.rough else self.log_s

    @property
    def logit(self) -> Expr:
        return self.log_f - self.log_s

    @property
    def log_hazard(self) -> Expr:
        return self.logpdf - self.log_s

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
            if canonical(parameter.name) == canonical(str(name)):
                return parameter
        raise unknown(f"parameter of {self.name}", name, self.names)

    def checked(self, values: Mapping[str, object], *, complete: bool = False) -> dict[str, float]:
        """A user's parameter values, under their declared names and in their declared order."""
        found = {p.name: p.checked(v) for key, v in values.items() if (p := self.parameter(key))}
        if len(found) < len(values):
            raise InputError(f"a parameter of {self.name} is given twice. Give each one once.")
        missing = [name for name in self.names if name not in found]
        if complete and missing:
            raise InputError(f"{self.name} needs a value for {', '.join(missing)}. Add it.")
        return {name: found[name] for name in self.names if name in found}

    def renamed(self, names: Mapping[str, str]) -> Family:
        parameters = tuple(replace(p, name=names.get(p.name, p.name)) for p in self.parameters)
        new = {a.symbol: b.symbol for a, b in zip(self.parameters, parameters, strict=True)}
        word = re.compile(r"\b[A-Za-z]\w*\b(?!\s*\()")
        return replace(
            self,
            parameters=parameters,
            definition=tuple(word.sub(lambda m: names.get(m[0], m[0]), t) for t in self.definition),
            logpdf=self.logpdf.substitute(new),
            log_f=self.log_f.substitute(new),
            log_s=self.log_s.substitute(new),
            quantile=self.quantile and self.quantile.substitute(new),
            mean=self.mean and self.mean.substitute(new),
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


def from_formula(name: str, parameters: Sequence[Parameter], key: str, text: str) -> Family:
    """Derive a family from its `cdf`, `sf` or `cumulative_hazard`."""
    given = expression(text, symbols_of(parameters) | {"x": X})
    if key == "cdf":
        log_f, log_s, logpdf = fn.log(given), fn.log(1 - given), fn.log(given.diff(X))
    else:
        survival = given if key == "sf" else fn.exp(-given)
        log_f, log_s, logpdf = fn.log(1 - survival), fn.log(survival), fn.log(-survival.diff(X))
    rough = not (log_f.sign < 0 and log_s.sign < 0)  # a sum of mixed signs can cancel
    definition = (cdf_formula(key, text),)
    return Family(name, tuple(parameters), definition, logpdf, log_f, log_s, rough=rough)
