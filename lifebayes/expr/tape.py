"""Evaluate expressions by translating them to a tape, which is a linear list of NumPy calls.

No source text is generated or executed, so a user's formula cannot run arbitrary code.
"""

import math
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from lifebayes.expr import jit
from lifebayes.expr.graph import Expr
from lifebayes.expr.sums import TOTAL, row_dots, row_sums
from lifebayes.numerics.arrays import Array, Numbers, ignore_fp_errors

# A job that uses compiled code also uses it for a formula that is evaluated at this many points at
# once, for which NumPy would take about as long as it takes to translate the formula.
_MIN_POINTS_TO_COMPILE = 20_000
# An iterative function, such as the incomplete gamma function, takes SciPy some hundred times as
# long as an elementary one takes NumPy, and is usually evaluated repeatedly.
_MIN_POINTS_TO_COMPILE_ITERATIVE = 1000


class Slot(NamedTuple):
    """One intermediate value: an input, a constant, or a call on earlier slots."""

    call: Callable[..., Any] | None
    args: tuple[int, ...]
    per_observation: bool
    varies: bool  # depends on a free symbol


# A call, its arguments, the slot that it fills, and the slots that are not needed after it.
Step = tuple[Callable[..., Any], tuple[int, ...], int, tuple[int, ...]]


class Tape:
    """The intermediate values (slots) of some expressions, in an order of evaluation.

    `outputs` lists the slot of each expression, `inputs` maps a symbol's name to its slot, and
    `constants` maps a slot to its number. The `free` symbols are those that an optimiser varies.
    The operands of sums and products are grouped so that work on the data alone, or on the
    parameters alone, gets slots of its own and need not be repeated. `per_observation` names the
    inputs that vary along a row, if those are not the ones that their symbols declare.
    """

    def __init__(
        self,
        outputs: Sequence[Expr],
        free: Iterable[Expr] = (),
        per_observation: Container[str] | None = None,
    ) -> None:
        self._free, self._per_observation = frozenset(free), per_observation
        self.slots: list[Slot] = []
        self.inputs: dict[str, int] = {}
        self.constants: dict[int, Any] = {}
        self._known: dict[object, int] = {}
        self._arguments: dict[int, Expr] = {}  # those of the functions of one argument, by slot
        self.outputs = [self._slot_of(output) for output in outputs]

    def opposite(self, argument: int) -> int | None:
        """The slot, if there is one, that holds the negative of a function's only argument."""
        return self._known.get(-self._arguments[argument])

    def steps(self, wanted: Iterable[int], keep: Iterable[int]) -> list[Step]:
        """The calls that fill the wanted slots. Values not in `keep` are freed once used."""
        order = sorted(wanted, reverse=True)
        temporary, steps = set(order).difference(keep), []
        for index in order:
            call, args, _, _ = self.slots[index]
            if call:
                last_used = tuple(temporary.intersection(args))
                steps.append((call, args, index, last_used))
                temporary.difference_update(last_used)
        return steps[::-1]

    def _add(self, key: object, slot: Slot) -> int:
        """The index of the slot with this key, which is appended if it is new."""
        index = self._known.setdefault(key, len(self.slots))
        if index == len(self.slots):
            self.slots.append(slot)
        return index

    def _constant(self, value: float) -> int:
        index = self._add(value, Slot(None, (), per_observation=False, varies=False))
        self.constants[index] = np.float64(value)
        return index

    def _call(self, call: Callable[..., Any], *args: int, reduces: bool = False) -> int:
        per_observation = varies = False
        for arg in args:
            per_observation, varies = (
                per_observation | self.slots[arg].per_observation,
                varies | self.slots[arg].varies,
            )
        return self._add((call, args), Slot(call, args, per_observation and not reduces, varies))

    def _cost(self, node: Expr) -> tuple[bool, bool]:
        """A sort key: whether a node is per-observation, and whether it has a free symbol."""
        return node.per_observation, node in self._free or not node.symbols.isdisjoint(self._free)

    def _slot_of(self, node: Expr) -> int:
        if node not in self._known:
            self._known[node] = self._translate(node)
        return self._known[node]

    def _translate(self, node: Expr) -> int:
        if node.kind == "constant":
            return self._constant(node.value)
        if node.kind == "symbol":
            per_observation, varies = self._cost(node)
            if self._per_observation is not None:
                per_observation = node.name in self._per_observation
            self.inputs[node.name] = self._add(node.name, Slot(None, (), per_observation, varies))
            return self.inputs[node.name]
        if node.function is TOTAL:
            return self._total(node.args[0])
        if function := node.function:
            args = list(map(self._slot_of, node.args))
            if len(args) == 1:
                self._arguments[args[0]] = node.args[0]
            if function.from_complement and function.complement:
                complement = function.complement(*node.args)
                if complement in self._known:
                    return self._call(function.from_complement, self._known[complement], *args)
            return self._call(function.evaluate, *args, reduces=function.reduces)
        return self._sum(node) if node.kind == "sum" else self._term(node, 1.0)

    def _sum(self, node: Expr) -> int:
        result = self._constant(node.value) if node.value else None
        for term, weight in sorted(node.parts, key=lambda p: (self._cost(p[0]), p[1] < 0)):
            if result is None:
                result = self._term(term, weight)
            else:
                call = np.add if weight > 0 else np.subtract
                result = self._call(call, result, self._term(term, abs(weight)))
        assert result is not None
        return result

    def _factors(self, node: Expr) -> list[int]:
        """A slot for each factor, repeated for a power, the cheapest first."""
        slots = []
        for base, power in sorted(node.factors()[1], key=lambda part: self._cost(part[0])):
            slot = self._slot_of(base)
            slots += [slot if power > 0 else self._call(np.reciprocal, slot)] * int(abs(power))
        return slots

    def _product(self, slots: Sequence[int]) -> int:
        result = slots[0]
        for slot in slots[1:]:
            result = self._call(np.multiply, *sorted((result, slot)))
        return result

    def _term(self, node: Expr, weight: float) -> int:
        """The slot of weight * node. The factors that all observations share are combined first."""
        if weight == 1 and node.kind != "product":
            return self._slot_of(node)
        slots = ([self._constant(weight)] if weight != 1 else []) + self._factors(node)
        groups: tuple[list[int], ...] = [], []
        for slot in slots:
            groups[self.slots[slot].per_observation].append(slot)
        return self._product([self._product(group) for group in groups if group])

    def _total(self, term: Expr) -> int:
        *rest, last = self._factors(term)
        if not rest:
            return self._call(row_sums, last, reduces=True)
        return self._call(row_dots, self._product(rest), last, reduces=True)


def run(steps: Sequence[Step], values: dict[int, Any]) -> None:
    """Carry out the steps on `values`, which maps slots to arrays and is updated in place."""
    for call, args, index, last_used in steps:
        if len(args) == 2:  # For small arrays, building a list would cost as much as the call.
            values[index] = call(values[args[0]], values[args[1]])
        else:
            values[index] = call(*[values[arg] for arg in args])
        for arg in last_used:
            del values[arg]


@lru_cache(maxsize=1024)
def tape_and_steps(outputs: tuple[Expr, ...]) -> tuple[Tape, list[Step]]:
    tape = Tape(outputs)
    return tape, tape.steps(range(len(tape.slots)), tape.outputs)


@lru_cache(maxsize=256)
def has_iterative_function(*formulas: Expr) -> bool:
    """Whether some formula has a costly function, such as the incomplete gamma function."""
    nodes = (node for formula in formulas for node in formula.walk())
    return any(node.function and node.function.iterative for node in nodes)


def _is_worth_compiling(outputs: Sequence[Expr], n_points: int) -> bool:
    if n_points >= _MIN_POINTS_TO_COMPILE:
        return True
    return n_points >= _MIN_POINTS_TO_COMPILE_ITERATIVE and has_iterative_function(*outputs)


_common_shape = lru_cache(maxsize=1024)(np.broadcast_shapes)


def _read_only_view(array: Array, shape: tuple[int, ...]) -> Array:
    """Broadcast a result. It is made read-only because it may be one of the inputs.

    An array that already has the shape bypasses np.broadcast_to, whose overhead is large.
    """
    if np.shape(array) != shape or not shape:
        return np.broadcast_to(array, shape)
    view = array.view()
    view.flags.writeable = False
    return view


@ignore_fp_errors
def evaluate_all(outputs: Sequence[Expr], inputs: Mapping[str, Numbers]) -> list[Array]:
    """Evaluate expressions that contain no sum over observations.

    `inputs` maps the names of symbols to values. The results are read-only, and have the shape to
    which all the inputs broadcast.
    """
    shape = _common_shape(*map(np.shape, inputs.values()))
    if _is_worth_compiling(outputs, math.prod(shape)) and jit.is_enabled():
        from lifebayes.expr.stages import evaluate_compiled

        return [_read_only_view(a, shape) for a in evaluate_compiled(outputs, inputs, shape)]
    tape, steps = tape_and_steps(tuple(outputs))
    values = {slot: np.asarray(inputs[name], dtype=float) for name, slot in tape.inputs.items()}
    values |= tape.constants
    run(steps, values)
    return [_read_only_view(values[slot], shape) for slot in tape.outputs]


def evaluate(output: Expr, inputs: Mapping[str, Numbers]) -> Array:
    """Evaluate one expression, as `evaluate_all` does."""
    return evaluate_all([output], inputs)[0]
