"""The family that a user's formulas define, checked and with its tails mended."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

from lifebayes.call_syntax import number_text
from lifebayes.distributions import checks
from lifebayes.distributions.density import Integrated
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


def _beside_zero(support: Support, formula: Expr) -> Expr:
    """A count of 0 is taken as 1e-300, where x^a has derivatives in a; but not in a condition."""
    if support.discrete and support.low is ZERO:
        x = support.x
        tests = (node.args[0] for node in formula.walk() if node.function is IF_NEGATIVE)
        plain = {test: test for test in tests if test.kind == "sum" and x in test.args}
        return formula.substitute(plain | {x: x + 1e-300})
    return formula


def _require(family: Family, fault: Callable[[dict[str, float]], str | None], message: str) -> None:
    for values in checks.trial_values(family):
        if found := fault(values):
            raise InputError(message.replace("...", f"with {checks.spelled(values)}, {found}"))


def _remedy(support: Support) -> str:
    return (
        "Correct the formula, or narrow the parameters' domains. If it holds on another range, "
        f"give that under the key support, as in support: {_EXAMPLES[support.discrete]}."
    )


@dataclass(frozen=True)
class Formulas:
    """The formulas of one mapping, each as it was read."""

    name: str
    parameters: list[Parameter]
    texts: Mapping[str, str]  # under its key, the defining one first
    low: str = ""  # the lower end of the support, if it is no number

    def formula(self, key: str, support: Support) -> Expr:
        symbols = symbols_of(self.parameters) | {"x": support.x}
        return _beside_zero(support, expression(self.texts[key], symbols))

    @ignore_fp_errors
    def family(self, support: Support) -> Family:
        key = next(iter(self.texts))
        with at_key(key):
            family = (self._by_cdf if key in DEFINING else self._by_density)(key, support)
        for other in [*self.texts][1:]:
            with at_key(other):
                check = self._with_quantile if other == "quantile" else self._with_density
                family = check(other, family)
        return replace(family, custom=True)

    def _by_cdf(self, key: str, support: Support) -> Family:
        given = self.formula(key, support)
        cdf = given if key == "cdf" else 1 - (given if key == "sf" else exp(-given))
        plain = from_formula(self.name, self.parameters, key, self.texts[key], support)
        stabilizer = TailStabilizer(plain.rewritten(partial(_beside_zero, support)))
        family, cdf = stabilizer.stabilized_family(cdf), stabilizer.stable(cdf)
        _require(
            family,
            lambda values: checks.check_cdf(family, values, cdf),
            f"this is no distribution on {support}: its CDF must rise from 0 to 1, but .... "
            + _remedy(support),
        )
        return self._starting_at_its_end(family, cdf)

    def _starting_at_its_end(self, family: Family, formula: Expr) -> Family:
        if family.support.discrete:
            _require(
                family,
                lambda values: checks.start_fault(family.support, values, formula),
                ".... Start the support one later; or, if the formula is for P(X >= x), "
                "write x + 1 for x.",
            )
        return family

    def _by_density(self, key: str, support: Support) -> Family:
        pdf = self.formula(key, support)
        low = (
            self.low if support.low.symbols or support.low.name else number_text(support.low.value)
        )
        line = f"{'summation' if support.discrete else 'integral'}({self.texts[key]}, {low})"
        plain = Family(self.name, tuple(self.parameters), (line,), pdf, pdf, pdf, support=support)
        integrated = Integrated(replace(plain, logpdf=TailStabilizer(plain).log_density(pdf)))
        kind, verb = ("mass function", "sum") if support.discrete else ("density", "integrate")
        _require(
            plain,
            partial(integrated.fault, pdf),
            f"this is no {kind} on {support}: it must {verb} to 1, but .... {_remedy(support)}",
        )
        return self._starting_at_its_end(integrated.family, pdf)

    def _with_density(self, key: str, family: Family) -> Family:
        pdf = TailStabilizer(family).stable(self.formula(key, family.support))
        derivative = "step" if family.support.discrete else "derivative"
        _require(
            family,
            lambda values: checks.density_fault(family, values, pdf),
            f"the stated density is not the {derivative} of the CDF: .... "
            "Correct it, or leave it out and it is derived.",
        )
        return family

    def _with_quantile(self, key: str, family: Family) -> Family:
        if family.support.discrete:
            raise InputError("a discrete law's quantiles are found by counting. Leave this out.")
        quantile = quantile_formula(self.texts[key], self.parameters)
        _require(
            family,
            lambda values: checks.quantile_fault(family, values, quantile),
            "the stated quantile does not invert the CDF: .... "
            "Correct it, or leave it out and it is found numerically.",
        )
        return replace(family, quantile=quantile)
