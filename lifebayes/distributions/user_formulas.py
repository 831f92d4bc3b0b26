"""Build a family from a user's formulas, stabilise its tails, and check that it is valid."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

from lifebayes.call_syntax import number_text
from lifebayes.distributions import checks
from lifebayes.distributions.density import IntegratedDensity
from lifebayes.distributions.family import Family, from_formula, quantile_formula, symbols_of
from lifebayes.distributions.parameter import Parameter
from lifebayes.distributions.stable_tails import TailStabilizer
from lifebayes.distributions.support import Support
from lifebayes.errors import InputError, at_key
from lifebayes.expr.functions import IF_NEGATIVE, exp
from lifebayes.expr.graph import ZERO, Expr
from lifebayes.formula.compile import expression
from lifebayes.numerics.arrays import ignore_fp_errors

DEFINING = ("cdf", "sf", "cumulative_hazard")
DENSITIES = ("pdf", "pmf")
_EXAMPLES = {False: "[0, 1], [scale, inf] or real", True: "[1, inf] or [0, 10]"}


def _shift_zero_count(support: Support, formula: Expr) -> Expr:
    """Evaluate a discrete formula at 1e-300 in place of 0, where x^a has derivatives in a.

    The conditions of a piecewise formula still see the exact x.
    """
    if support.discrete and support.low is ZERO:
        x = support.x
        tests = (node.args[0] for node in formula.walk() if node.function is IF_NEGATIVE)
        plain = {test: test for test in tests if test.kind == "sum" and x in test.args}
        return formula.substitute(plain | {x: x + 1e-300})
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
        key = next(iter(self.texts))
        with at_key(key):
            family = (self._by_cdf if key in DEFINING else self._by_density)(key, support)
        for other in [*self.texts][1:]:
            with at_key(other):
                check = self._with_quantile if other == "quantile" else self._check_density
                family = check(other, family)
        return replace(family, custom=True)

    def _by_cdf(self, key: str, support: Support) -> Family:
        given = self.formula(key, support)
        cdf = given if key == "cdf" else 1 - (given if key == "sf" else exp(-given))
        plain = from_formula(self.name, self.parameters, key, self.texts[key], support)
        stabilizer = TailStabilizer(plain.rewritten(partial(_shift_zero_count, support)))
        family, cdf = stabilizer.stabilized_family(cdf), stabilizer.stable(cdf)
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
        low = (
            self.low if support.low.symbols or support.low.name else number_text(support.low.value)
        )
        line = f"{'summation' if support.discrete else 'integral'}({self.texts[key]}, {low})"
        # Only the parameters and the support of this provisional family are used.
        plain = Family(self.name, tuple(self.parameters), (line,), pdf, pdf, pdf, support=support)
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

    def _check_density(self, key: str, family: Family) -> Family:
        pdf = TailStabilizer(family).stable(self.formula(key, family.support))
        derivative = "step" if family.support.discrete else "derivative"
        _check_trials(
            family,
            lambda values: checks.check_density(family, values, pdf),
            f"the stated density is not the {derivative} of the CDF: <problem>. "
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
