"""Regroup the sums and products of a tape, so that they need fewer multiplications.

A tape is a formula written as a list of calls, and a slot is one of its intermediate values.

Symbolic differentiation gives sums of long products that have most of their factors in common. Two
greedy rules shorten them:

- A factor that several terms of a sum share is taken out, as in Horner's scheme: ab + ac becomes
  a(b + c).
- A pair of factors that several products share is multiplied only once.

Only the work that is repeated for each observation is regrouped.
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from lifebayes.expr.sums import row_dots
from lifebayes.expr.tape import Slot, Tape

_SUMS = (np.add, np.subtract)


class _Term(NamedTuple):
    """A product of slots, with the sign 1 or -1."""

    sign: int
    factors: tuple[int, ...]


class _Factoring:
    """A plan for the regrouped arithmetic, as a graph whose nodes are identified by numbers.

    A number below the length of the tape is an existing slot. A higher one is a new sum or product.
    `wanted` holds the slots whose values the caller needs.

    Attributes:
        sums: The terms of each new sum, as pairs of a sign and a node.
        products: The factors of each new product.
    """

    def __init__(self, tape: Tape, slots: Mapping[int, Slot], wanted: Collection[int]) -> None:
        self._tape, self._slots = tape, slots
        self._n_readers = Counter([*wanted, *(arg for slot in slots.values() for arg in slot.args)])
        self._nodes: dict[object, int] = {}
        self.sums: dict[int, Sequence[tuple[int, int]]] = {}
        self.products: dict[int, list[int]] = {}

    def operation(self, number: int) -> Any:
        """The call of a slot that is evaluated for each observation, and otherwise None."""
        slot = self._slots.get(number)
        return slot.call if slot and slot.per_observation else None

    def term(self, number: int) -> _Term:
        """A slot as a product of slots that are not products themselves."""
        if self.operation(number) is not np.multiply:
            return _Term(1, (number,))
        sign, factors = 1, list[int]()
        for arg in self._slots[number].args:
            inner = _Term(-1, ()) if self._tape.constants.get(arg) == -1 else self.term(arg)
            sign *= inner.sign
            factors += inner.factors
        return _Term(sign, tuple(factors))

    def terms(self, number: int) -> list[_Term]:
        """The terms of a slot. A partial sum that is also read elsewhere stays a single term."""
        terms: list[_Term] = []
        while self.operation(number) in _SUMS and (not terms or self._n_readers[number] == 1):
            operation, (number, last) = self.operation(number), self._slots[number].args
            sign, factors = self.term(last)
            terms.append(_Term(-sign if operation is np.subtract else sign, factors))
        return [self.term(number), *reversed(terms)]

    def _node(self, key: object) -> int:
        """Return the number of the new node with this key. Equal keys get the same number."""
        return self._nodes.setdefault(key, len(self._tape.slots) + len(self._nodes))

    def product(self, factors: Sequence[int]) -> int:
        """The node for a product."""
        if len(factors) == 1:
            return factors[0]
        node = self._node(("product", *sorted(factors)))
        self.products.setdefault(node, sorted(factors))
        return node

    def sum(self, terms: Sequence[_Term]) -> int:
        """The node for a sum, with the factors that its terms share taken out."""
        terms = self._with_common_factors_out(list(terms))
        signed_nodes = [(term.sign, self.product(term.factors)) for term in terms]
        if len(terms) == 1 and terms[0].sign > 0:
            return signed_nodes[0][1]
        node = self._node(("sum", *signed_nodes))
        self.sums[node] = signed_nodes
        return node

    def _with_common_factors_out(self, terms: list[_Term]) -> list[_Term]:
        """Repeatedly take the most frequent factor out of the terms that contain it."""
        while len(terms) > 1:
            counts = Counter(factor for term in terms for factor in dict.fromkeys(term.factors))
            ((most_frequent, count),) = counts.most_common(1)
            if count < 2:
                break
            sharing = [term for term in terms if most_frequent in term.factors]
            common = Counter(sharing[0].factors)
            for term in sharing[1:]:
                common &= Counter(term.factors)
            rest = [tuple((Counter(term.factors) - common).elements()) for term in sharing]
            if not all(rest):  # In a + ab, taking out the factor saves nothing.
                term_without_cofactor = sharing[rest.index(())]
                terms.remove(term_without_cofactor)
                return [term_without_cofactor, *self._with_common_factors_out(terms)]
            sign = sharing[0].sign
            remaining_sum = self.sum(
                [_Term(sign * t.sign, r) for t, r in zip(sharing, rest, strict=True)]
            )
            position = terms.index(sharing[0])
            terms = [term for term in terms if most_frequent not in term.factors]
            terms.insert(position, _Term(sign, (*common.elements(), remaining_sum)))
        return terms

    def share_pairs(self) -> None:
        """Multiply only once each pair of factors that occurs in several products.

        In each pass, a product's most frequent pair is replaced by one node. To need few passes,
        this is done at once for all pairs that are at least half as frequent as the most frequent.
        """
        while True:
            pairs = {
                node: list(dict.fromkeys(itertools.combinations(factors, 2)))
                for node, factors in self.products.items()
            }
            counts = Counter(itertools.chain.from_iterable(pairs.values()))
            long_products = [node for node, factors in self.products.items() if len(factors) > 2]
            best = {node: max(pairs[node], key=counts.__getitem__) for node in long_products}
            highest = max(map(counts.__getitem__, best.values()), default=0)
            if highest < 2:
                return
            for node, pair in best.items():
                if counts[pair] >= max(2, highest / 2):
                    factors = list(self.products[node])
                    for factor in pair:
                        factors.remove(factor)
                    self.products[node] = sorted([*factors, self.product(pair)])


class _Writer:
    """Writes the planned nodes as slots, each after those that it reads."""

    def __init__(self, tape: Tape, plan: _Factoring) -> None:
        self._tape, self._plan = tape, plan
        self._numbers = itertools.count(-1, -1)  # for the partial sums and products
        self._slot_of: dict[int, int] = {}
        self.slots: dict[int, Slot] = {}

    def _is_per_observation(self, number: int) -> bool:
        return (self.slots[number] if number < 0 else self._tape.slots[number]).per_observation

    def _call(self, call: Any, *args: int) -> int:
        number = next(self._numbers)
        self.slots[number] = Slot(call, args, any(map(self._is_per_observation, args)), varies=True)
        return number

    def product(self, factors: Sequence[int]) -> int:
        """Multiply nodes, beginning with those that all the observations of a row share."""
        ordered = sorted(map(self.write, factors), key=self._is_per_observation)
        return reduce(partial(self._call, np.multiply), ordered)

    def _sum(self, signed_nodes: Sequence[tuple[int, int]]) -> int:
        """Add signed nodes, beginning with those that all the observations of a row share.

        While all the terms so far are negative, their sum is held with the opposite sign. A later
        positive term then needs only a subtraction, and no negation.
        """
        terms = [(sign, self.write(node)) for sign, node in signed_nodes]
        (result_sign, result), *rest = sorted(
            terms, key=lambda term: self._is_per_observation(term[1])
        )
        for sign, term in rest:
            if result_sign < 0 < sign:
                result_sign, result = 1, self._call(np.subtract, term, result)
            else:
                result = self._call(np.add if sign == result_sign else np.subtract, result, term)
        return result if result_sign > 0 else self._call(np.negative, result)

    def write(self, node: int) -> int:
        """The number of the slot that holds a node."""
        if node < len(self._tape.slots):
            return node
        if node not in self._slot_of:
            if node in self._plan.sums:
                self._slot_of[node] = self._sum(self._plan.sums[node])
            else:
                self._slot_of[node] = self.product(self._plan.products[node])
        return self._slot_of[node]


def factored(tape: Tape, slots: dict[int, Slot], wanted: Collection[int]) -> dict[int, Slot]:
    """Return slots that compute the `wanted` ones as `slots` do, but with fewer multiplications.

    Both `slots` and the result are in an order of evaluation. New slots have negative numbers, and
    slots that are no longer needed are left out.
    """
    plan, needed = _Factoring(tape, slots, wanted), set(wanted)
    node_of: dict[int, int] = {}
    for number, slot in reversed(slots.items()):
        if number not in needed:
            continue
        args = slot.args
        if plan.operation(number) in (*_SUMS, np.multiply):
            terms = plan.terms(number)
            node_of[number] = plan.sum(terms)
            args = tuple(factor for term in terms for factor in term.factors)
        elif slot.call is row_dots:  # This is the sum of a product over the observations of a row.
            first, second = map(plan.term, args)
            if first.sign == second.sign:
                args = first.factors + second.factors
                node_of[number] = plan.product(args)
        needed.update(args)
    plan.share_pairs()

    writer = _Writer(tape, plan)
    for number, slot in slots.items():
        if number not in node_of:
            call, args = slot.call, slot.args
        elif slot.call is row_dots:
            *rest, last = plan.products[node_of[number]]
            call, args = row_dots, (writer.product(rest), writer.write(last))
        else:
            # The slot keeps its number, and becomes the identity function of the new node.
            call, args = np.asarray, (writer.write(node_of[number]),)
        if number in needed:
            writer.slots[number] = slot._replace(call=call, args=args)
    return writer.slots
