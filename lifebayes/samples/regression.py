"""The likelihood of one sample with covariates, by the chain rule.

A row sees the coefficients only through a few linear predictors. Derivatives in those are taken
row by row, and matrix products carry them to the coefficients, however many there are.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from lifebayes.distributions.model import Model
from lifebayes.expr.graph import ZERO, Expr
from lifebayes.expr.objective import BLOCK, Objective
from lifebayes.expr.tape import evaluate_all
from lifebayes.numerics.arrays import Array, Numbers, chunks, ignore_fp_errors


@dataclass(frozen=True)
class _LinearPredictor:
    """offset + point[places] . design, for each row."""

    symbol: Expr
    places: list[int]
    design: Array
    offset: Array


@dataclass(frozen=True)
class RowLikelihood:
    """A weighted sum over rows of one function of the predictors and the data."""

    function: Expr
    predictors: Sequence[_LinearPredictor]
    data: Mapping[str, Array]
    weight: Array | None
    fixed: Mapping[str, float]

    @classmethod
    def of(
        cls,
        model: Model,
        function: Expr,
        predictors: Mapping[Expr, Expr],
        data: Mapping[str, Array],
        weight: Array | None,
    ) -> RowLikelihood | None:
        """None unless the predictors are linear in the model's coordinates."""
        function, free, found = model.in_unconstrained(function), model.coordinates, []
        linear = {symbol: model.in_unconstrained(formula) for symbol, formula in predictors.items()}
        linear |= {u: u for u in free if function.depends_on(u)}
        origin: dict[str, Numbers] = {**data, **model.fixed, **{u.name: 0.0 for u in free}}
        for symbol, formula in linear.items():
            places = [k for k, u in enumerate(free) if formula.depends_on(u)]
            slopes = [formula.diff(free[k]) for k in places]
            if any(slope.depends_on(u) for slope in slopes for u in free):
                return None
            offset, *design = evaluate_all([formula, *slopes], origin)
            found.append(
                _LinearPredictor(symbol, places, np.reshape(design, (-1, len(offset))), offset)
            )
        read = {s.name for s in function.symbols}
        return cls(
            function, found, {k: a for k, a in data.items() if k in read}, weight, model.fixed
        )

    def add_to(self, jet: list[Array], point: Array) -> None:
        each = self.predictors
        pairs = list(itertools.combinations_with_replacement(each, 2))
        outputs = [self.function, *(self.function.diff(p.symbol) for p in each)]
        outputs += [self.function.diff(p.symbol).diff(q.symbol) for p, q in pairs]
        outputs = outputs[: (1, 1 + len(each), None)[len(jet) - 1]]
        for rows in chunks(len(each[0].offset), BLOCK // point.shape[1]):
            inputs: dict[str, Numbers] = {name: a[rows] for name, a in self.data.items()}
            for p in each:
                own = point[p.places].T
                inputs[p.symbol.name] = (
                    own @ p.design[:, rows] + p.offset[rows] if p.symbol.wide else own
                )
            found = evaluate_all(outputs, {**inputs, **self.fixed})
            value, *rest = found if self.weight is None else (a * self.weight[rows] for a in found)
            jet[0] += value.sum(1)
            for p, slope in zip(each, rest, strict=False):
                jet[1][p.places] += p.design[:, rows] @ np.ascontiguousarray(slope).T
            for (p, q), curve in zip(pairs, rest[len(each) :], strict=False):
                block = (curve[:, None] * q.design[:, rows]) @ p.design[:, rows].T
                jet[2][np.ix_(p.places, q.places)] += block.T
                if p is not q:
                    jet[2][np.ix_(q.places, p.places)] += block.transpose(1, 2, 0)


@dataclass(frozen=True)
class Regression(Objective):
    """Its `expression` is the sum of `sums` and of `extra`, which reads no data."""

    sums: Sequence[RowLikelihood] = ()
    extra: Expr = ZERO

    @ignore_fp_errors
    def __call__(self, point: Array, rows: Array, order: int = 2) -> list[Array]:
        if order > 2 or not len(rows):
            return super().__call__(point, rows, order)
        jet = [np.zeros((len(point),) * k + (len(rows),)) for k in range(order + 1)]
        if self.extra is not ZERO:
            jet = Objective(self.extra, self.free, self.inputs, self.size)(point, rows, order)
        for one in self.sums:
            one.add_to(jet, point)
        return jet

    def _like(self, plain: Objective, extra: Expr) -> Regression:
        own = plain.expression, plain.free, plain.inputs, plain.size, plain.source
        return Regression(*own, sums=self.sums, extra=extra)

    def plus(self, term: Expr, **inputs: Numbers) -> Objective:
        return self._like(super().plus(term, **inputs), self.extra + term)

    def select(self, rows: Array, hold: Sequence[Array] = ()) -> Objective:
        plain = super().select(rows, hold)
        return plain if len(hold) else self._like(plain, self.extra)
