"""Build a family from a user's formulas, stabilise its tails, and check that it is valid."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

from lifebayes.call_syntax import number_text
from lifebayes.distributions import checks, implicit_cdf
from lifebayes.distributions.breakpoints import switches_of
from lifebayes.distributions.density import IntegratedDensity, check_not_negative, from_log_hazard
from lifebayes.distributions.family import (
    Family,
    cdf_formula,
    from_formula,
    quantile_formula,
    symbols_of,
)
from lifebayes.distributions.implied_endpoints import with_implied_support
from lifebayes.distributions.parameter import Parameter
from lifebayes.distributions.stable_tails import TailStabilizer
from lifebayes.distributions.support import REAL, Support
from lifebayes.errors import InputError, at_key
from lifebayes.expr.functions import IF_NEGATIVE, LOG, exp
from lifebayes.expr.graph import ZERO, Expr
from lifebayes.formula.compile import expression
from lifebayes.formula.stabilize import with_collected_exponentials
from lifebayes.numerics.arrays import ignore_fp_errors

DEFINING = ("cdf", "sf", "cumulative_hazard")
DENSITIES = ("pdf", "pmf")
# Any one formula defines a distribution. Of several, the first in this order does.
FORMULA_KEYS = (*DEFINING, *DENSITIES, "hazard", "quantile")
_EXAMPLES = {False: "[0, 1], [scale, inf] or real", True: "[1, inf] or [0, 10]"}
# The usual simplification of log(x + 1e-300) has the term 1e300 x, which overflows at x = 2e8.
_UNSIMPLIFIED_LOG = replace(LOG, name="unsimplified_log", build=None)


def _shift_zero_count(support: Support, formula: Expr) -> Expr:
    """Evaluate a discrete formula at 1e-300 in place of 0, where x^a has derivatives in a.

    The conditions of a piecewise formula still see the exact x.
    """
    if support.discrete and support.low is ZERO:
        x = support.x
        tests = (node.args[0] for node in formula.walk() if node.function is IF_NEGATIVE)
        plain = {test: test for test in tests if test.kind == "sum" and x in test.args}
        return formula.substitute(plain | {x: x + 1e-300, LOG(x): _UNSIMPLIFIED_LOG(x + 1e-300)})
    return formula


def _check_trials(
    family: Family, check: Callable[[dict[str, float]], str | None], message: str
) -> None:
    """Run a check at every trial value, and raise `message` with the first problem filled in."""
    for values in checks.trial_values(family):
        problem = check(values)
        if problem:
            detail = f"with {checks.format_parameter_values(values)}, {problem}"
            raise InputError(message.replace("<problem>", detail))


def _remedy(support: Support) -> str:
    return (
        "Correct the formula, or narrow the parameters' domains. If it holds on another range, "
        f"give that under the key support, as in support: {_EXAMPLES[support.discrete]}."
    )


@dataclass(frozen=True)
class UserFormulas:
    """The formulas of one user-defined distribution, as canonical text."""

    name: str
    parameters: list[Parameter]
    texts: Mapping[str, str]  # by key, with the one that defines the distribution first
    low: str = ""  # the text of the lower endpoint, used if that depends on the parameters

    def formula(self, key: str, support: Support) -> Expr:
        symbols = symbols_of(self.parameters) | {"x": support.x}
        return _shift_zero_count(support, expression(self.texts[key], symbols))

    @ignore_fp_errors
    def family(self, support: Support) -> Family:
        """Build the family from the first formula, and check the others against it."""
        key, *others = self.texts
        build = {
            **dict.fromkeys(DEFINING, self._by_cdf),
            **dict.fromkeys(DENSITIES, self._by_density),
            "hazard": self._by_hazard,
            "quantile": self._by_quantile,
        }[key]
        with at_key(key):
            family = build(key, support)
        for other in others:
            with at_key(other):
                check = self._with_quantile if other == "quantile" else self._check_density
                family = check(other, family)
        if key != "quantile":  # The range of a quantile function has been examined already.
            family = with_implied_support(family)
        return replace(family, custom=True)

    def _provisional(self, support: Support, definition: str, formula: Expr = ZERO) -> Family:
        """A family that has its parameters, support and breakpoints, but no formulas yet."""
        return Family(
            self.name,
            tuple(self.parameters),
            (definition,),
            logpdf=ZERO,
            logcdf_fast=ZERO,
            logsf_fast=ZERO,
            support=support,
            switches=switches_of(formula, support.x),
        )

    def _accumulated(self, text: str, support: Support) -> str:
        """The text of the integral or sum of a formula from the lower endpoint to x."""
        is_number = support.low.kind == "constant"
        low = number_text(support.low.value) if is_number else self.low
        return f"{'summation' if support.discrete else 'integral'}({text}, {low})"

    def quantile_support(self) -> Support:
        """The range of the quantile function, which is the support unless the user states one."""
        quantile = quantile_formula(self.texts["quantile"], self.parameters)
        return implicit_cdf.implied_support(self._provisional(REAL, ""), quantile)

    def _by_cdf(self, key: str, support: Support) -> Family:
        rewrite = TailStabilizer(self._provisional(support, "")).with_weighted_averages
        given = rewrite(self.formula(key, support))
        cdf = given if key == "cdf" else 1 - (given if key == "sf" else exp(-given))
        plain = from_formula(self.name, self.parameters, key, self.texts[key], support, rewrite)
        plain = replace(plain, switches=switches_of(given, support.x))
        stabilizer = TailStabilizer(plain.rewritten(partial(_shift_zero_count, support)))
        family, cdf = stabilizer.stabilized_family(cdf), stabilizer.stable(cdf)
        family = family.rewritten(with_collected_exponentials)
        _check_trials(
            family,
            lambda values: checks.check_cdf(family, values, cdf),
            f"this is not a distribution on {support}: its CDF must rise from 0 to 1, "
            f"but <problem>. {_remedy(support)}",
        )
        return self._check_first_mass(family, cdf)

    def _check_first_mass(self, family: Family, formula: Expr) -> Family:
        if family.support.discrete:
            _check_trials(
                family,
                lambda values: checks.check_first_mass(family.support, values, formula),
                "<problem>. Start the support one later; or, if the formula is for P(X >= x), "
                "write x + 1 for x.",
            )
        return family

    def _by_density(self, key: str, support: Support) -> Family:
        """Build the family from its density alone, with a CDF by numerical integration."""
        pdf = self.formula(key, support)
        plain = self._provisional(support, self._accumulated(self.texts[key], support), pdf)
        integrated = IntegratedDensity(
            replace(plain, logpdf=TailStabilizer(plain).log_density(pdf))
        )
        kind, verb = ("mass function", "sum") if support.discrete else ("density", "integrate")
        _check_trials(
            plain,
            partial(integrated.check_total_mass, pdf),
            f"this is not a {kind} on {support}: it must {verb} to 1, "
            f"but <problem>. {_remedy(support)}",
        )
        return self._check_first_mass(integrated.family, pdf)

    def _by_hazard(self, key: str, support: Support) -> Family:
        """Build the family from its hazard alone, by numerical integration."""
        hazard, text = self.formula(key, support), self.texts[key]
        terms = f"-log(1 - ({text}))" if support.discrete else text
        definition = cdf_formula("cumulative_hazard", self._accumulated(terms, support))
        plain = self._provisional(support, definition, hazard)
        refusal = f"this is not a hazard on {support}"
        _check_trials(
            plain,
            partial(check_not_negative, support, hazard),
            f"{refusal}: <problem>. {_remedy(support)}",
        )
        family = from_log_hazard(plain, TailStabilizer(plain).log_density(hazard))
        _check_trials(
            family,
            partial(checks.check_cdf, family),
            f"{refusal}: the CDF that it gives must rise from 0 to 1, but <problem>. "
            f"{_remedy(support)}",
        )
        return family

    def _by_quantile(self, key: str, support: Support) -> Family:
        """Build the family from its quantile function alone, by numerical inversion."""
        if support.discrete:
            raise InputError("a discrete distribution needs its cdf, sf, pmf or hazard. Give one.")
        quantile = quantile_formula(self.texts[key], self.parameters)
        in_x = re.sub(r"\bp\b", "x", self.texts[key])
        plain = self._provisional(support, f"inverse_of({in_x})")
        _check_trials(
            plain,
            partial(implicit_cdf.check_increasing, plain, quantile),
            "this is not a quantile function: <problem>. "
            "Correct the formula or the support, or narrow the parameters' domains.",
        )
        return implicit_cdf.from_quantile(plain, quantile)

    def _check_density(self, key: str, family: Family) -> Family:
        """Check a density or a hazard that is stated beside the defining formula."""
        pdf = TailStabilizer(family).stable(self.formula(key, family.support))
        stated = "density"
        if key == "hazard":
            stated = "hazard, times the survival function,"
            pdf = pdf * exp(family.logpdf - family.log_hazard)
        derivative = "step" if family.support.discrete else "derivative"
        _check_trials(
            family,
            lambda values: checks.check_density(family, values, pdf),
            f"the stated {stated} is not the {derivative} of the CDF: <problem>. "
            "Correct it, or leave it out to have it derived from the CDF.",
        )
        return family

    def _with_quantile(self, key: str, family: Family) -> Family:
        if family.support.discrete:
            raise InputError(
                "the quantiles of a discrete distribution are always found numerically. "
                "Remove this key."
            )
        quantile = quantile_formula(self.texts[key], self.parameters)
        _check_trials(
            family,
            lambda values: checks.check_quantile(family, values, quantile),
            "the stated quantile does not invert the CDF: <problem>. "
            "Correct it, or leave it out to have the CDF inverted numerically.",
        )
        return replace(family, quantile=quantile)
