"""The log-likelihood of one sample with covariates, and its derivatives by the chain rule.

An observation depends on the regression coefficients only through a few linear predictors. So, as
in a generalised linear model, derivatives are taken with respect to the predictors, row by row, and
are then multiplied by the design matrix. The size of the formulas does not grow with the number of
coefficients.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from lifebayes.distributions.model import Model
from lifebayes.expr.graph import ZERO, Expr
from lifebayes.expr.objective import Objective
from lifebayes.expr.stages import CACHE_BLOCK_SIZE
from lifebayes.expr.tape import evaluate_all
from lifebayes.numerics.arrays import Array, Numbers, chunks, ignore_fp_errors


@dataclass(frozen=True)
class _LinearPredictor:
    """The predictor offset + coefficients[indices] @ design, which `symbol` stands for in a
    formula.

    `design` has shape (len(indices), rows), and `offset` has shape (rows,).
    """

    symbol: Expr
    indices: list[int]
    design: Array
    offset: Array


@dataclass(frozen=True)
class RowLikelihood:
    """A weighted sum over the rows of one function of the linear predictors and the data."""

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
        """Build the sum, or return None if a predictor is not linear in the free parameters."""
        function, free, found = model.in_unconstrained(function), model.coordinates, []
        linear = {symbol: model.in_unconstrained(formula) for symbol, formula in predictors.items()}
        linear |= {u: u for u in free if function.depends_on(u)}
        origin: dict[str, Numbers] = {**data, **model.fixed, **{u.name: 0.0 for u in free}}
        for symbol, formula in linear.items():
            indices = [k for k, u in enumerate(free) if formula.depends_on(u)]
            slopes = [formula.diff(free[k]) for k in indices]
            if any(derivative.depends_on(u) for derivative in slopes for u in free):
                return None
            offset, *design = evaluate_all([formula, *slopes], origin)
            found.append(
                _LinearPredictor(symbol, indices, np.reshape(design, (-1, len(offset))), offset)
            )
        needed = {s.name for s in function.symbols}
        return cls(
            function, found, {k: a for k, a in data.items() if k in needed}, weight, model.fixed
        )

    def add_to(self, derivatives: list[Array], point: Array) -> None:
        """Add this sum at `point` (parameters, m) to the arrays in `derivatives`.

        The list holds the value, and may go on to the gradient and the Hessian.
        """
        predictors = self.predictors
        pairs = list(itertools.combinations_with_replacement(predictors, 2))
        outputs = [self.function, *(self.function.diff(p.symbol) for p in predictors)]
        outputs += [self.function.diff(p.symbol).diff(q.symbol) for p, q in pairs]
        outputs = outputs[: (1, 1 + len(predictors), None)[len(derivatives) - 1]]
        for rows in chunks(len(predictors[0].offset), CACHE_BLOCK_SIZE // point.shape[1]):
            inputs: dict[str, Numbers] = {name: a[rows] for name, a in self.data.items()}
            for p in predictors:
                coefficients = point[p.indices].T
                inputs[p.symbol.name] = (
                    coefficients @ p.design[:, rows] + p.offset[rows]
                    if p.symbol.per_observation
                    else coefficients
                )
            found = evaluate_all(outputs, {**inputs, **self.fixed})
            value, *rest = found if self.weight is None else (a * self.weight[rows] for a in found)
            derivatives[0] += value.sum(1)
            for p, gradient in zip(predictors, rest, strict=False):
                derivatives[1][p.indices] += p.design[:, rows] @ np.ascontiguousarray(gradient).T
            for (p, q), hessian in zip(pairs, rest[len(predictors) :], strict=False):
                block = (hessian[:, None] * q.design[:, rows]) @ p.design[:, rows].T
                derivatives[2][np.ix_(p.indices, q.indices)] += block.T
                if p is not q:
                    derivatives[2][np.ix_(q.indices, p.indices)] += block.transpose(1, 2, 0)


@dataclass(frozen=True)
class RegressionObjective(Objective):
    """A log-likelihood whose value, gradient and Hessian are computed through design matrices.

    Its `expression` equals the total of `sums` and of `extra`, a term such as a log prior that does
    not depend on the data. Higher derivatives are taken from the expression itself.
    """

    sums: Sequence[RowLikelihood] = ()
    extra: Expr = ZERO

    @ignore_fp_errors
    def __call__(self, point: Array, rows: Array, order: int = 2) -> list[Array]:
        if order > 2 or not len(rows):
            return super().__call__(point, rows, order)
        derivatives = [np.zeros((len(point),) * k + (len(rows),)) for k in range(order + 1)]
        if self.extra is not ZERO:
            derivatives = Objective(self.extra, self.free, self.inputs, self.size)(
                point, rows, order
            )
        for row_sum in self.sums:
            row_sum.add_to(derivatives, point)
        return derivatives

    def _with_row_sums(self, plain: Objective, extra: Expr) -> RegressionObjective:
        own = plain.expression, plain.free, plain.inputs, plain.size, plain.source
        return RegressionObjective(*own, sums=self.sums, extra=extra)

    def plus(self, term: Expr, **inputs: Numbers) -> Objective:
        return self._with_row_sums(super().plus(term, **inputs), self.extra + term)

    def select(self, rows: Array, hold: Sequence[Array] = ()) -> Objective:
        plain = super().select(rows, hold)
        return plain if len(hold) else self._with_row_sums(plain, self.extra)
