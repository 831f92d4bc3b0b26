"""Translate the slots of a tape into steps, whose calls are vector functions.

Most calls of a tape have a vector version of their own. Three kinds need more:

- All the derivatives of an incomplete gamma or beta function come from one evaluation.
- A sum of logarithms is computed from the arguments of the logarithms.
- The rare branch of a `where_lazy` becomes steps of its own, which run only where they are needed.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lifebayes.expr import functions as fn
from lifebayes.expr import special_functions
from lifebayes.expr.jit import elementary, reductions, special
from lifebayes.expr.jit.codegen import Vector
from lifebayes.expr.jit.jets import Jet, partials_up_to
from lifebayes.expr.lazy_branch import DeferredFormula
from lifebayes.expr.special_functions import TailDerivative
from lifebayes.expr.sums import INCREMENT, row_dots, row_sums
from lifebayes.expr.tape import Slot, Tape
from lifebayes.numerics.special import TINY, log1mexp, log_mix

_MAX_ORDER = 2  # Higher derivatives of the special functions are left to NumPy.

_PRIMITIVES: dict[Any, Any] = {
    **elementary.PRIMITIVES,
    row_sums: reductions.Sum,
    row_dots: reductions.Sum,
    INCREMENT.evaluate: reductions.Increment,
    special_functions.LOG_NDTR.evaluate: special.log_ndtr,
    **{
        special_functions.log_gamma_derivative(k).evaluate: partial(special.log_gamma, k)
        for k in range(_MAX_ORDER + 1)
    },
}
# The sums that need few logarithms, keyed by the call that gives their terms.
_LOG_SUMS: dict[Any, Any] = {
    np.log: reductions.SumOfLogs,
    log_mix: reductions.SumOfLogMixtures,
    log1mexp: reductions.SumOfLog1mexps,
}
# For each incomplete function: what computes both its tails, and whether it is the upper one.
_TAILS: dict[str, tuple[Callable[..., tuple[Jet, Jet]], bool]] = {
    "log_gamma_p": (special.log_gamma_tails, False),
    "log_gamma_q": (special.log_gamma_tails, True),
    "log_beta_p": (special.log_beta_tails, False),
    "log_beta_q": (special.log_beta_tails, True),
}


def can_compile(call: Any) -> bool:
    """Whether a call of a tape has a vector version."""
    if isinstance(call, TailDerivative):
        return sum(call.orders) <= _MAX_ORDER
    return isinstance(call, DeferredFormula) or call in _PRIMITIVES


def arguments_read(slot: Slot) -> tuple[int, ...]:
    """The arguments that the vector version of a call reads."""
    if isinstance(slot.call, TailDerivative):  # It does not use the value of the other tail.
        return slot.args[-len(slot.call.orders) - 1 :]
    return slot.args[:2] if slot.call is fn.BERNOULLI.evaluate else slot.args


def slots_needed(tape: Tape, members: Collection[int], wanted: Iterable[int]) -> set[int]:
    """The wanted slots and all that they read, followed back as far as the `members` reach."""
    needed = set(wanted)
    for i in sorted(members, reverse=True):
        if i in needed:
            needed.update(arguments_read(tape.slots[i]))
    return needed


class BothTails(NamedTuple):
    """A call with many results: the derivatives up to `order` of the lower and the upper tail."""

    tails: Callable[..., tuple[Jet, Jet]]
    n_shapes: int
    order: int

    @property
    def results(self) -> list[tuple[bool, tuple[int, ...]]]:
        """For each result, whether it is of the upper tail, and which derivative it is."""
        partials = partials_up_to(self.order, self.n_shapes)
        return [(is_upper, by) for is_upper in (False, True) for by in partials]

    def __call__(self, *args: Vector) -> list[Vector]:
        tails = self.tails(self.order, *args)
        return [tails[is_upper][by] for is_upper, by in self.results]


class ResultOf(NamedTuple):
    """A call that picks one of the results of its argument."""

    position: int


def deferred_value(test: Vector, branch: Vector) -> Vector:
    """The value of a rare branch, which is 0 where it is not needed."""
    return (test < 0).where(0, branch)


def _left_to_numpy(test: Vector) -> Vector:
    """Stands for a rare branch that has not been translated, or cannot be."""
    test.code.leave_to_numpy(_is_not_negative(test))
    return test


def _is_tiny(x: Vector) -> Vector:
    return x < TINY


def _is_not_negative(x: Vector) -> Vector:
    return ~(x < 0)


class RareArguments(NamedTuple):
    """The arguments from position `start` on matter only where `condition(first argument)`."""

    start: int
    condition: Callable[[Vector], Vector]


RARE_ARGUMENTS: dict[Any, RareArguments] = {
    elementary.log1mexp: RareArguments(2, _is_tiny),
    reductions.SumOfLog1mexps: RareArguments(2, _is_tiny),
    elementary.log_mix: RareArguments(1, _is_tiny),
    reductions.SumOfLogMixtures: RareArguments(1, _is_tiny),
    deferred_value: RareArguments(1, _is_not_negative),
}
# The calls that take only a few machine instructions.
CHEAP = {*elementary.ARITHMETIC.values(), reductions.Sum, reductions.Increment, deferred_value}


class Step(NamedTuple):
    """A vector function and the numbers of the steps that it reads. An input has no function."""

    call: Any
    args: tuple[int, ...]
    per_observation: bool

    @property
    def usual_args(self) -> tuple[int, ...]:
        """The arguments that are needed for every observation."""
        rare = RARE_ARGUMENTS.get(self.call)
        return self.args[: rare.start] if rare else self.args

    @property
    def rare_args(self) -> tuple[int, ...]:
        return self.args[len(self.usual_args) :]

    @property
    def is_scan(self) -> bool:
        return isinstance(self.call, type)


class Translation:
    """The steps that compute the `wanted` slots of a tape from the slots that are not `members`.

    A rare branch is translated only `with_branches`, since building it can take long. Otherwise a
    row that needs one is left to NumPy.

    Attributes:
        steps: The distinct steps, in an order of evaluation.
        step_of: The number of the step for each slot.
        constants: The value of each input step that is a constant.
        has_branches: Whether the tape has a rare branch.
    """

    def __init__(
        self, tape: Tape, members: Collection[int], wanted: Sequence[int], *, with_branches: bool
    ) -> None:
        self._with_branches, self.has_branches = with_branches, False
        self.steps: list[Step] = []
        self.constants: dict[int, float] = {}
        self._numbers: dict[object, int] = {}
        needed = slots_needed(tape, members, wanted)
        inputs = {
            i: self._add(("slot", i), Step(None, (), tape.slots[i].per_observation))
            for i in sorted(needed.difference(members, tape.constants))
        }
        self.step_of = self._translate(tape, needed, wanted, inputs)

    def _add(self, key: object, step: Step) -> int:
        number = self._numbers.setdefault(key, len(self.steps))
        if number == len(self.steps):
            self.steps.append(step)
        return number

    def _call(self, call: Any, args: Iterable[int], per_observation: bool) -> int:
        step = Step(call, tuple(args), per_observation)
        return self._add(step, step)

    def constant(self, value: float) -> int:
        number = self._add(value, Step(None, (), per_observation=False))
        self.constants[number] = value
        return number

    def _translate(
        self,
        tape: Tape,
        needed: set[int],
        wanted: Sequence[int],
        inputs: Mapping[int, int],
        in_loop: bool = False,
    ) -> dict[int, int]:
        """Add the steps for the `needed` slots. All are per-observation steps if `in_loop`."""
        slots = {i: tape.slots[i] for i in sorted(needed.difference(inputs, tape.constants))}
        step_of = {i: self.constant(tape.constants[i]) for i in needed.intersection(tape.constants)}
        step_of |= inputs
        n_readers = Counter([*wanted, *(arg for slot in slots.values() for arg in slot.args)])
        tail_calls = [slot.call for slot in slots.values() if isinstance(slot.call, TailDerivative)]
        order = max((sum(call.orders) for call in tail_calls), default=0)
        for i, slot in slots.items():
            call, args = slot.call, [step_of[arg] for arg in arguments_read(slot)]
            per_observation = slot.per_observation or in_loop
            term = slots.get(slot.args[0]) if call is row_sums else None
            if isinstance(call, DeferredFormula):
                branch = self._branch(call, args[0], args[1:], per_observation)
                step_of[i] = self._call(deferred_value, (args[0], branch), per_observation)
            elif isinstance(call, TailDerivative):
                step_of[i] = self._tail(call, order, args, per_observation)
            elif term and term.call in _LOG_SUMS and n_readers[slot.args[0]] == 1:
                step_of[i] = self._call(_LOG_SUMS[term.call], self.steps[args[0]].args, False)
            else:
                step_of[i] = self._call(_PRIMITIVES[call], args, per_observation)
        return step_of

    def _tail(
        self, call: TailDerivative, order: int, args: Sequence[int], per_observation: bool
    ) -> int:
        tails, is_upper = _TAILS[call.name]
        both = BothTails(tails, len(call.orders), order)
        by = tuple(shape for shape, times in enumerate(call.orders) for _ in range(times))
        pick = ResultOf(both.results.index((is_upper, by)))
        return self._call(pick, [self._call(both, args, per_observation)], per_observation)

    def _branch(
        self, formula: DeferredFormula, test: int, symbols: Sequence[int], per_observation: bool
    ) -> int:
        """The step that gives the value of a rare branch where `test` is not negative."""
        self.has_branches = True
        if self._with_branches:
            tape = Tape([formula.derivative()])
            calls = [i for i, slot in enumerate(tape.slots) if slot.call]
            if all(can_compile(tape.slots[i].call) for i in calls):
                by_name = dict(zip((s.name for s in formula.symbols), symbols, strict=True))
                inputs = {slot: by_name[name] for name, slot in tape.inputs.items()}
                needed = slots_needed(tape, calls, tape.outputs)
                step_of = self._translate(tape, needed, tape.outputs, inputs, per_observation)
                return step_of[tape.outputs[0]]
        return self._call(_left_to_numpy, [test], per_observation)
