"""A step of compiled code, and what the scheduler needs to know about each vector function.

A step is to compiled code what a slot is to a tape: one call on the results of earlier steps.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from lifebayes.expr.jit import elementary, reductions, special
from lifebayes.expr.jit.codegen import Vector
from lifebayes.expr.jit.incomplete import Factor
from lifebayes.numerics.special import TINY


class ResultOf(NamedTuple):
    """A call that picks one of the results of its argument."""

    position: int


def n_results(call: Any) -> int:
    """The number of results of a vector function."""
    if isinstance(call, Factor):
        return len(call.partials)
    if call is special.log_gamma:
        return 3
    pairs = elementary.exp_and_expm1, elementary.sine_and_cosine, special.log_normal_tails
    return 2 if call in pairs else 1


def rare_branch(test: Vector, usual: Vector, rare: Vector) -> Vector:
    """An `if_negative` whose last argument is computed only where it is needed."""
    return elementary.if_negative(test, usual, rare)


def missing_branch(test: Vector, reason: Vector) -> Vector:
    """Stand in for a rare branch that is not compiled, and flag the rows that need it."""
    test.code.leave_to_numpy(_is_not_negative(test), reason)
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
    rare_branch: RareArguments(2, _is_not_negative),
}
# The calls that take only a few machine instructions.
CHEAP = {
    *elementary.ARITHMETIC.values(),
    elementary.identity,
    elementary.expm1_of_opposite,
    elementary.minimum,
    elementary.positive_part,
    reductions.Sum,
    reductions.Increment,
    rare_branch,
}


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
        """The arguments that are needed only where the condition in `RARE_ARGUMENTS` holds."""
        return self.args[len(self.usual_args) :]

    @property
    def is_scan(self) -> bool:
        """Whether the call is a `reductions.Scan`, such as a sum, which is given as a class."""
        return isinstance(self.call, type)
