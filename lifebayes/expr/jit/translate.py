"""Translate the calls of a tape into vector instructions.

Most calls have a vector version of their own. Two kinds need more. All the derivatives of an
incomplete gamma or beta function come from one evaluation, and the rare branch of a `where_lazy`
is a separate function, which is not compiled until some observation needs it.
"""

import ctypes
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

from lifebayes.expr import special_functions
from lifebayes.expr.jit import elementary, special
from lifebayes.expr.jit.codegen import LANES, Code, StackVariable, Vector
from lifebayes.expr.jit.jets import Jet
from lifebayes.expr.lazy_branch import DeferredFormula
from lifebayes.expr.special_functions import TailDerivative
from lifebayes.expr.tape import Slot, Tape

_MAX_ORDER = 2  # Higher derivatives of the special functions are left to NumPy.

PRIMITIVES: dict[Any, Callable[..., Vector]] = {
    **elementary.PRIMITIVES,
    special_functions.LOG_NDTR.evaluate: special.log_ndtr,
    **{
        special_functions.log_gamma_derivative(k).evaluate: partial(special.log_gamma, k)
        for k in range(_MAX_ORDER + 1)
    },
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
    return isinstance(call, DeferredFormula) or call in PRIMITIVES


def compiled_arguments(slot: Slot) -> tuple[int, ...]:
    """The arguments of a call's vector version. An incomplete function needs no complement."""
    if isinstance(slot.call, TailDerivative):
        return slot.args[-len(slot.call.orders) - 1 :]
    return slot.args


class RareBranch:
    """The compiled function for a `DeferredFormula`, which all the loops that use it share.

    They call it through `address`, which is 0 until `compile` has been called and stays 0 if the
    formula has no vector version.
    """

    def __init__(self, formula: DeferredFormula) -> None:
        self._formula, self.address = formula, ctypes.c_void_p()
        self.is_pending = True

    def compile(self) -> None:
        """Compile a function whose %source holds a vector with 1 in the lanes that are needed,
        and then a vector for each symbol.

        It writes two vectors to %out: the value, and 1 in the lanes that must be left to NumPy.
        """
        tape = Tape([self._formula.derivative()])
        calls = [slot.call for slot in tape.slots if slot.call]
        if all(map(can_compile, calls)):
            code = Code()
            code.begin_row()
            values = {i: code.constant(value) for i, value in tape.constants.items()}
            code.select_lanes(_vector_at(code, "%source", 0).get() > 0)
            for k, symbol in enumerate(self._formula.symbols, 1):
                if symbol.name in tape.inputs:
                    values[tape.inputs[symbol.name]] = _vector_at(code, "%source", k).get()
            translator = Translator(calls)
            for i, slot in enumerate(tape.slots):
                if slot.call:
                    values[i] = translator(slot.call, [values[k] for k in compiled_arguments(slot)])
            _vector_at(code, "%out", 0).set(values[tape.outputs[0]])
            _vector_at(code, "%out", 1).set(code.left_to_numpy.get())
            # The machine code is valid only for as long as these objects exist.
            self._function, self._nested = code.compile(), list(rare_branches(calls))
            for branch in self._nested:
                if branch.is_pending:
                    branch.compile()
            self.address.value = ctypes.cast(self._function, ctypes.c_void_p).value
        self.is_pending = False

    def emit_call(self, test: Vector, *symbols: Vector) -> Vector:
        """Emit the code that calls the function if some lane needs it. The other lanes get 0."""
        code = test.code
        needed, result = code.needed(~(test < 0)), code.variable(code.constant(0))
        with code.if_any(needed):
            arguments, outputs = code.reserve(1 + len(symbols)), code.reserve(2)
            for k, vector in enumerate((needed.where(1, 0), *symbols)):
                _vector_at(code, arguments, k).set(vector)
            value, failed = (_vector_at(code, outputs, k) for k in range(2))
            value.set(code.constant(0))
            failed.set(code.constant(1))
            code.call_if_compiled(ctypes.addressof(self.address), arguments, outputs)
            code.leave_to_numpy(needed & (failed.get() > 0))
            result.set(needed.where(value.get(), 0))
        return result.get()


def _vector_at(code: Code, start: str, index: int) -> StackVariable:
    return StackVariable(code, code.address(start, index * LANES))


def _rare_branch(formula: DeferredFormula) -> RareBranch:
    """The one `RareBranch` of a formula. It is stored with the formula, and freed with it."""
    if formula.compiled is None:
        formula.compiled = RareBranch(formula)
    return formula.compiled


def rare_branches(calls: Iterable[Any]) -> Iterator[RareBranch]:
    return (_rare_branch(call) for call in calls if isinstance(call, DeferredFormula))


class Translator:
    """Emits some calls, which must follow one another in the body of one loop."""

    def __init__(self, calls: Iterable[Any]) -> None:
        orders = [sum(call.orders) for call in calls if isinstance(call, TailDerivative)]
        self._order = max(orders, default=0)
        self._tails: dict[tuple[object, ...], tuple[Jet, Jet]] = {}

    def __call__(self, call: Any, args: Sequence[Vector]) -> Vector:
        if isinstance(call, DeferredFormula):
            return _rare_branch(call).emit_call(*args)
        if not isinstance(call, TailDerivative):
            return PRIMITIVES[call](*args)
        both_tails, is_upper = _TAILS[call.name]
        if (key := (both_tails, *args)) not in self._tails:
            self._tails[key] = both_tails(self._order, *args)
        by = tuple(shape for shape, order in enumerate(call.orders) for _ in range(order))
        return self._tails[key][is_upper][by]
