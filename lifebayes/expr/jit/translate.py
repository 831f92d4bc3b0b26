"""Translate the slots of a tape into steps, whose calls are vector functions.

The docstring of the package defines tape, slot, step, vector function and rare branch.

Most calls of a tape have a vector version of their own. The others are rewritten to save work:

- The exponential functions of x and of -x share one evaluation of exp. So do a sine and a cosine,
  the two tails of a distribution, and all the derivatives of log gamma or of an incomplete gamma or
  beta function.
- A sum of logarithms is computed from the arguments of the logarithms.
- A rare branch becomes steps that run only where they are needed.
"""

from __future__ import annotations

import operator
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cache, lru_cache, reduce
from typing import Any
from weakref import WeakSet

import numpy as np

from lifebayes.expr import functions as fn
from lifebayes.expr import special_functions
from lifebayes.expr.graph import Expr
from lifebayes.expr.jit import elementary, incomplete, reductions, special
from lifebayes.expr.jit.factoring import factored
from lifebayes.expr.jit.incomplete import FactorDerivative
from lifebayes.expr.jit.jets import partials_up_to
from lifebayes.expr.jit.steps import ResultOf, Step, missing_branch, rare_branch
from lifebayes.expr.lazy_branch import DeferredFormula
from lifebayes.expr.special_functions import TailDerivative
from lifebayes.expr.sums import INCREMENT, row_dots, row_sums
from lifebayes.expr.tape import Slot, Tape
from lifebayes.numerics.special import expit, inv_expm1, log1mexp, log_mix, softplus

_MAX_ORDER = 2  # Higher derivatives of the special functions are left to NumPy.

_PRIMITIVES: dict[Any, Any] = {
    **elementary.PRIMITIVES,
    row_sums: reductions.Sum,
    row_dots: reductions.Sum,
    INCREMENT.evaluate: reductions.Increment,
    special_functions.NDTRI_EXP.evaluate: special.normal_quantile_of_log,
}
# The calls whose value is their first argument.
_IDENTITIES = {np.asarray, fn.PAIRED.evaluate, fn.USUALLY_NEGATIVE.evaluate}
_FROM_EXP, _FROM_EXPM1 = {np.exp, expit, softplus}, {np.expm1, inv_expm1}
_LOG_NDTR = special_functions.LOG_NDTR.evaluate
# The calls that are one of several results of a vector function, with that function and position.
_JOINT_RESULTS: dict[Any, tuple[Any, int]] = {
    np.sin: (elementary.sine_and_cosine, 0),
    np.cos: (elementary.sine_and_cosine, 1),
    **{
        special_functions.log_gamma_derivative(order).evaluate: (special.log_gamma, order)
        for order in range(_MAX_ORDER + 1)
    },
}
_REWRITTEN = {*_IDENTITIES, *_FROM_EXP, *_FROM_EXPM1, _LOG_NDTR, *_JOINT_RESULTS}
# The sums that need few logarithms, keyed by the call that gives their terms.
_LOG_SUMS: dict[Any, Any] = {
    np.log: reductions.SumOfLogs,
    np.log1p: reductions.SumOfLog1ps,
    log_mix: reductions.SumOfLogMixtures,
    log1mexp: reductions.SumOfLog1mexps,
}
# For each incomplete function: what computes both its tails, and whether it is the upper one.
_TAILS: dict[str, tuple[Callable[[int], tuple[Expr, Expr]], bool]] = {
    "log_gamma_p": (incomplete.log_gamma_tails, False),
    "log_gamma_q": (incomplete.log_gamma_tails, True),
    "log_beta_p": (incomplete.log_beta_tails, False),
    "log_beta_q": (incomplete.log_beta_tails, True),
}
# The formulas of the rare branches that some row has needed in this process.
_needed_branches: WeakSet[Expr] = WeakSet()
# A row is flagged with 1 if it must go to NumPy, and with a number from this one on if it needs a
# rare branch that has not been translated yet.
_FIRST_BRANCH_FLAG = 2


def can_compile(call: Any) -> bool:
    """Whether a call of a tape has a vector version."""
    if isinstance(call, TailDerivative):
        return sum(call.orders) <= _MAX_ORDER
    return (
        isinstance(call, DeferredFormula | FactorDerivative)
        or call in _PRIMITIVES
        or call in _REWRITTEN
    )


def arguments_read(slot: Slot) -> tuple[int, ...]:
    """The arguments that the vector version of a call reads."""
    if isinstance(slot.call, TailDerivative):  # It does not use the value of the other tail.
        return slot.args[-len(slot.call.orders) - 1 :]
    if slot.call in _IDENTITIES:
        return slot.args[:1]
    return slot.args[:2] if slot.call is fn.BERNOULLI.evaluate else slot.args


def slots_needed(tape: Tape, members: Collection[int], wanted: Iterable[int]) -> set[int]:
    """Return the wanted slots and those that they read, directly or through the `members`."""
    needed = set(wanted)
    for i in sorted(members, reverse=True):
        if i in needed:
            needed.update(arguments_read(tape.slots[i]))
    return needed


class Translation:
    """The steps that compute the `wanted` slots of a tape.

    `members` are the slots that may be computed, and any other slot that is read is an input. A
    rare branch can take long to build, so it is translated only after some row has needed it.
    Until then, the steps flag the rows that need it (see `request_branches`).

    Attributes:
        steps: The distinct steps, in an order of evaluation.
        step_of: The number of the step for each slot.
        constants: The value of each input step that is a constant.
        missing_branches: The flag for the formula of each rare branch that is not translated.
    """

    def __init__(self, tape: Tape, members: Collection[int], wanted: Sequence[int]) -> None:
        self.missing_branches: dict[Expr, int] = {}
        self.steps: list[Step] = []
        self.constants: dict[int, float] = {}
        self._numbers: dict[object, int] = {}
        arithmetic = _arithmetic(tape, frozenset(members), tuple(wanted))
        inputs = {
            i: self._add(("slot", i), Step(None, (), tape.slots[i].per_observation))
            for i in arithmetic.inputs
        }
        self.step_of = _TapeTranslator(self, arithmetic, inputs).step_of

    def request_branches(self, flags: Collection[float]) -> bool:
        """Have later translations include the branches with these flags. Say if there are any."""
        formulas = [formula for formula, flag in self.missing_branches.items() if flag in flags]
        _needed_branches.update(formulas)
        return bool(formulas)

    def _add(self, key: object, step: Step) -> int:
        number = self._numbers.setdefault(key, len(self.steps))
        if number == len(self.steps):
            self.steps.append(step)
        return number

    def call(self, call: Any, args: Iterable[int], per_observation: bool) -> int:
        """The number of the step with this content, which is added if it is new."""
        step = Step(call, tuple(args), per_observation)
        return self._add(step, step)

    def constant(self, value: float) -> int:
        """The number of the input step that holds this constant."""
        number = self._add(value, Step(None, (), per_observation=False))
        self.constants[number] = value
        return number


def _calls_by_argument(
    tape: Tape, slots: Iterable[Slot]
) -> tuple[dict[int, int], dict[int, set[tuple[Any, int]]]]:
    """Find the exponential functions and normal CDFs whose arguments are equal or opposite.

    The first mapping gives, for each argument x, whichever of x and -x occurs first. The second
    gives, for that representative, the pairs (call, argument) of all the calls on either.
    """
    representative: dict[int, int] = {}
    calls_on: dict[int, set[tuple[Any, int]]] = {}
    for slot in slots:
        if slot.call in _FROM_EXP or slot.call in _FROM_EXPM1 or slot.call is _LOG_NDTR:
            (x,) = slot.args
            if x not in representative:
                opposite = tape.opposite(x)
                representative[x] = opposite if opposite in calls_on else x
            calls_on.setdefault(representative[x], set()).add((slot.call, x))
    return representative, calls_on


class _Arithmetic:
    """The regrouped calls that compute the `wanted` slots of a tape from its `members`.

    Attributes:
        inputs: The slots that are read but not computed, other than the `constants`.
        slots: The calls, in an order of evaluation (see `factoring`).
        n_readers: The number of times that each slot is read.
        tail_order: The highest order of a derivative of an incomplete gamma or beta function.
        representative, calls_on: The results of `_calls_by_argument`.
    """

    def __init__(self, tape: Tape, members: frozenset[int], wanted: tuple[int, ...]) -> None:
        needed = slots_needed(tape, members, wanted)
        self.inputs = sorted(needed.difference(members, tape.constants))
        self.constants = {i: tape.constants[i] for i in sorted(needed) if i in tape.constants}
        calls = sorted(needed & members)
        slots = {i: tape.slots[i]._replace(args=arguments_read(tape.slots[i])) for i in calls}
        self.slots = slots = factored(tape, slots, wanted)
        self.n_readers = Counter([*wanted, *(arg for slot in slots.values() for arg in slot.args)])
        tails = [slot.call for slot in slots.values() if isinstance(slot.call, TailDerivative)]
        self.tail_order = max((sum(call.orders) for call in tails), default=0)
        self.representative, self.calls_on = _calls_by_argument(tape, slots.values())


# A tape is translated again when a rare branch is added, and criteria share the tapes of branches.
_arithmetic = lru_cache(maxsize=256)(_Arithmetic)


class _TapeTranslator:
    """Adds to a translation the steps for the arithmetic of one tape, given those of its `inputs`.

    `step_of` maps the slots to their steps. In a rare branch that is evaluated `in_loop`, every
    step is a per-observation one, even if all the observations of a row share its value.
    """

    def __init__(
        self,
        translation: Translation,
        arithmetic: _Arithmetic,
        inputs: Mapping[int, int],
        *,
        in_loop: bool = False,
    ) -> None:
        self._translation, self._arithmetic, self._in_loop = translation, arithmetic, in_loop
        self._tail_steps: dict[tuple[object, ...], list[int]] = {}
        self.step_of = {i: translation.constant(c) for i, c in arithmetic.constants.items()}
        self.step_of |= inputs
        for i, slot in arithmetic.slots.items():
            self._per_observation = slot.per_observation or in_loop
            self.step_of[i] = self._translated(slot)

    def _call(self, call: Any, *args: int) -> int:
        """Add a step that belongs to the slot which is being translated."""
        return self._translation.call(call, args, self._per_observation)

    def _translated(self, slot: Slot) -> int:
        """Add the steps for one slot, and return the number of the one that has its value."""
        call, args = slot.call, [self.step_of[arg] for arg in slot.args]
        if call in _IDENTITIES:
            return args[0]
        if isinstance(call, DeferredFormula):
            zero = self._translation.constant(0.0)
            return self._call(rare_branch, args[0], zero, self._branch(call, args[0], args[1:]))
        if isinstance(call, TailDerivative):
            return self._incomplete_function(call, args)
        if isinstance(call, FactorDerivative):
            derivatives = self._call(call.factor, *args)
            return self._call(ResultOf(call.factor.partials.index(call.by)), derivatives)
        if call in _FROM_EXP or call in _FROM_EXPM1:
            return self._exponential_function(call, slot.args[0])
        if call is _LOG_NDTR:
            x = self._arithmetic.representative[slot.args[0]]
            tails = self._call(special.log_normal_tails, self.step_of[x])
            return self._call(ResultOf(0 if x == slot.args[0] else 1), tails)
        if call in _JOINT_RESULTS:
            function, position = _JOINT_RESULTS[call]
            return self._call(ResultOf(position), self._call(function, *args))
        inner = self._arithmetic.slots.get(slot.args[0])
        inner_call = inner.call if inner else None
        if call is fn.IF_NEGATIVE.evaluate:
            otherwise = self._translation.steps[args[2]]
            is_branch = otherwise.call is rare_branch and otherwise.args[0] == args[0]
            if is_branch and otherwise.per_observation == self._per_observation:
                # The two selections have the same test, so one is enough.
                return self._call(rare_branch, *args[:2], otherwise.args[2])
            if inner_call is fn.USUALLY_NEGATIVE.evaluate:
                return self._call(rare_branch, *args)
        if call is row_sums and self._arithmetic.n_readers[slot.args[0]] == 1:
            return self._sum(inner_call, args[0])
        return self._call(_PRIMITIVES[call], *args)

    def _sum(self, call: Any, term: int) -> int:
        """The sum of a step that nothing else reads, and that stands for this call of the tape."""
        steps = self._translation.steps
        if call is softplus:
            positive_part, logarithm = steps[term].args
            first = self._call(reductions.Sum, positive_part)
            return self._call(operator.add, first, self._sum(np.log1p, logarithm))
        if call in _LOG_SUMS:
            return self._call(_LOG_SUMS[call], *steps[term].args)
        return self._call(reductions.Sum, term)

    def _exponentials(self, x: int) -> tuple[int, int]:
        """The steps for exp(x) and expm1(x), which share one call if both are needed."""
        calls = {pair for pair in self._arithmetic.calls_on[x] if pair[0] is not _LOG_NDTR}
        needs_exp = any(call in _FROM_EXP or argument != x for call, argument in calls)
        needs_expm1 = any(call in _FROM_EXPM1 for call, _ in calls)
        step = self.step_of[x]
        if needs_exp and needs_expm1:
            both = self._call(elementary.exp_and_expm1, step)
            return self._call(ResultOf(0), both), self._call(ResultOf(1), both)
        return self._call(elementary.exp, step), self._call(elementary.expm1, step)

    def _exponential_function(self, call: Any, argument: int) -> int:
        """One of the exponential functions, from the exponentials of its representative argument.

        Steps that turn out not to be needed cost nothing, since they are never scheduled.
        """
        x = self._arithmetic.representative[argument]
        exp, expm1 = self._exponentials(x)
        inverse = self._call(elementary.reciprocal, exp)
        smaller = self._call(elementary.minimum, exp, inverse)  # exp(-|x|)
        if argument != x:
            exp, inverse, expm1 = (
                inverse,
                exp,
                self._call(elementary.expm1_of_opposite, expm1, inverse),
            )
        if call is inv_expm1:
            return self._call(elementary.reciprocal, expm1)
        if call is expit:
            one = self._translation.constant(1.0)
            return self._call(elementary.reciprocal, self._call(operator.add, one, inverse))
        if call is softplus:
            positive_part = self._call(elementary.positive_part, self.step_of[argument])
            return self._call(operator.add, positive_part, self._call(elementary.log1p, smaller))
        return exp if call is np.exp else expm1

    def _inlined(self, tape: Tape, inputs: Mapping[str, int], *, in_loop: bool) -> list[int]:
        """The steps for the outputs of another tape, given the steps of its inputs by name."""
        calls = frozenset(i for i, slot in enumerate(tape.slots) if slot.call)
        arithmetic = _arithmetic(tape, calls, tuple(tape.outputs))
        steps = {slot: inputs[name] for name, slot in tape.inputs.items()}
        other = _TapeTranslator(self._translation, arithmetic, steps, in_loop=in_loop)
        return [other.step_of[slot] for slot in tape.outputs]

    def _incomplete_function(self, call: TailDerivative, args: Sequence[int]) -> int:
        """One of the derivatives of a tail, all of which are translated together."""
        (tails, is_upper), n_shapes = _TAILS[call.name], len(call.orders)
        order = self._arithmetic.tail_order
        partials = partials_up_to(order, n_shapes)
        if (key := (tails, *args)) not in self._tail_steps:
            symbols = (*incomplete.SHAPES[:n_shapes], incomplete.LIMIT)
            inputs = {s.name: arg for s, arg in zip(symbols, args, strict=True)}
            steps = self._translation.steps
            varying = frozenset(name for name, k in inputs.items() if steps[k].per_observation)
            tape = _tape_of_tails(tails, n_shapes, order, varying)
            self._tail_steps[key] = self._inlined(tape, inputs, in_loop=self._in_loop)
        by = tuple(shape for shape, times in enumerate(call.orders) for _ in range(times))
        return self._tail_steps[key][is_upper * len(partials) + partials.index(by)]

    def _branch(self, formula: DeferredFormula, test: int, symbols: Sequence[int]) -> int:
        """The step that gives the value of a deferred formula where `test` is not negative."""
        flag, missing = 1, self._translation.missing_branches
        if formula.formula in _needed_branches:
            tape = _tape_of_branch(formula.derivative())
            if all(can_compile(slot.call) for slot in tape.slots if slot.call):
                inputs = {s.name: step for s, step in zip(formula.symbols, symbols, strict=True)}
                return self._inlined(tape, inputs, in_loop=self._per_observation)[0]
        else:
            flag = missing.setdefault(formula.formula, _FIRST_BRANCH_FLAG + len(missing))
        return self._call(missing_branch, test, self._translation.constant(float(flag)))


@lru_cache(maxsize=256)
def _tape_of_branch(formula: Expr) -> Tape:
    return Tape([formula])


@cache
def _tape_of_tails(
    tails: Callable[[int], tuple[Expr, Expr]], n_shapes: int, order: int, varying: frozenset[str]
) -> Tape:
    """The derivatives of the lower tail and then of the upper. `varying` inputs change in a row."""
    outputs = [
        reduce(Expr.diff, (incomplete.SHAPES[k] for k in by), tail)
        for tail in tails(order)
        for by in partials_up_to(order, n_shapes)
    ]
    return Tape(outputs, per_observation=varying)
