"""Give a typed formula the tails that its plain form loses to rounding or overflow.

Each sum or function that cancels at an end of the support gets a running error bound, and a second
form from `limits` for the values at which the bound asks for it.
"""

import math
from dataclasses import replace

import numpy as np

from lifebayes.distributions.checks import trial_values
from lifebayes.distributions.family import Family
from lifebayes.expr.functions import LOG1P, if_negative, log, tidy
from lifebayes.expr.graph import Expr
from lifebayes.expr.lazy_branch import where_lazy
from lifebayes.expr.tape import evaluate
from lifebayes.formula.endpoint_expansion import End, is_sound, is_unary, rounding
from lifebayes.formula.endpoint_probe import Approach
from lifebayes.numerics.arrays import Array

_DEPTH = 300.0  # of -log S and -log F, down to which a form must hold


class Mender:
    def __init__(self, family: Family) -> None:
        self.family, support = family, family.support
        trials = trial_values(family)
        columns = {name: np.array([[one[name]] for one in trials]) for name in family.names}
        # A small power magnifies an error in its base, so forms are compared on wider trials.
        wider = {
            p.name: np.r_[columns[p.name], columns[p.name] ** (3 if p.domain == "positive" else 1)]
            for p in family.parameters
        }
        # Nearer than this to an end that is not 0, x itself has too few digits to matter.
        line = support.line(wider)
        nearest = (line.x(np.asarray(t)) for t in line.reach(1e-6))
        grid = support.grid(wider)[..., ::4]
        self._inputs = wider | {"x": grid if support.discrete else np.clip(grid, *nearest)}
        self._ends = [
            End(Approach(support, side, columns), self.stable)
            for side, end in ((-1, support.low), (1, support.high))
            if math.isinf(end.value) or not support.discrete
        ]
        self._known: dict[Expr, Expr] = {}

    def _values(self, expression: Expr) -> Array:
        return evaluate(expression, self._inputs)

    def stable(self, node: Expr) -> Expr:
        """A form that keeps its relative precision out to both ends."""
        if not (node.wide and node.args):
            return node
        if node not in self._known:
            args = [self.stable(arg) for arg in node.args]
            plain = self._known[node] = node.rebuilt(args)
            if node.function and is_unary(node):
                self._known[node] = self._guarded(node, node.function(*args), plain)
            elif node.kind == plain.kind == "sum":
                self._known[node] = self._guarded(node, plain, plain)
        return self._known[node]

    def _guarded(self, node: Expr, last_step: Expr, plain: Expr) -> Expr:
        """`last_step` is the node on stable arguments, and `plain` is that once simplified."""
        forms = {end: end.split(node).whole for end in self._ends if end.cancels(last_step)}
        forms = {end: form for end, form in forms.items() if self._agrees(form, last_step)}
        if not forms:
            return plain
        lower, upper = (list(forms)[k] for k in (0, -1))
        side = lower.approach.nearness - upper.approach.nearness
        diverges = any(end.approach.trend(form) > 0 for end, form in forms.items())
        return where_lazy(
            is_sound(last_step, diverges), plain, if_negative(side, forms[lower], forms[upper])
        )

    def _agrees(self, form: Expr, plain: Expr) -> bool:
        """Whether a form is the same function, as far as the plain one can tell."""
        old, new, size = (self._values(e) for e in (plain, form, rounding(plain)))
        telling = (1e-9 * size < np.abs(old)) & (np.abs(old) < 1e-2 * size)
        wrong = np.abs(new - old) > 1e-6 * np.abs(old) + 1e-11 * (size + 0.1)
        return form is not plain and not (wrong & telling).any()

    def _simplest(self, right: Expr, within: Array, *forms: Expr) -> Expr:
        """The first form that is right. Beyond the depth it may give up, but must not mislead."""
        wanted = self._values(right)
        for form in forms:
            gap = np.abs(self._values(form) - wanted)
            if not (np.where(np.isnan(gap), within, gap > 1e-8) & (wanted > -_DEPTH)).any():
                return form
        return right

    def log_density(self, pdf: Expr) -> Expr:
        right = log(self.stable(pdf))
        return self._simplest(right, np.asarray(True), log(pdf))

    def mended(self, cdf: Expr) -> Family:
        """A form is replaced only where it fails, since the plain one is the fastest."""
        family = self.family
        lower, upper = self.stable(tidy(cdf)), self.stable(tidy(1 - cdf))
        log_f = if_negative(upper - 0.5, LOG1P(-upper), log(lower))
        log_s = if_negative(upper - 0.5, log(upper), LOG1P(-lower))
        within = (self._values(log_f) > -_DEPTH) & (self._values(log_s) > -_DEPTH)
        lowers, uppers = [*self._rests(cdf), lower], [*self._rests(1 - cdf), upper]
        log_f = self._simplest(log_f, within, family.logcdf_fast, *map(log, lowers))
        log_s = self._simplest(log_s, within, family.logsf_fast, *map(log, uppers))
        rough = (
            family.absolute_accuracy_only
            or log_f is not family.logcdf_fast
            or log_s is not family.logsf_fast
        )
        family = replace(family, logcdf_fast=log_f, logsf_fast=log_s, absolute_accuracy_only=rough)
        if family.support.discrete:
            return family.with_masses()
        slopes = [*(f.diff(family.x) for f in lowers), *(-s.diff(family.x) for s in uppers)]
        right = if_negative(upper - 0.5, log(slopes[-1]), log(lower.diff(family.x)))
        logpdf = self._simplest(right, within, family.logpdf, *map(log, slopes))
        return replace(family, logpdf=logpdf)

    def _rests(self, tail: Expr) -> list[Expr]:
        """The tail's form for the end at which it vanishes. It may serve everywhere, unguarded."""
        if self.stable(tail := tidy(tail)) is tail:
            return []
        return [
            end.split(tail).whole for end in self._ends if end.approach.trend(self.stable(tail)) < 0
        ]
