"""Piecewise Chebyshev interpolation of a costly function of a few parameters, such as a mean.

A Bayes study needs such a function at millions of posterior draws or quadrature nodes, and one
integral costs as much as hundreds of closed forms. The function is smooth, however, so it is
interpolated instead.

The space of the coordinates is divided into fixed cubic cells. A cell gets a tensor-product
interpolant when enough of one call's points lie in it, and the interpolant is kept for later calls.
It is accepted only if its highest coefficients show that it is accurate; otherwise the cell is
halved along every axis. Points in no accepted cell, such as those near a pole, are computed
directly. Which way a point is computed depends on the call alone and never on earlier calls, so a
study gives the same numbers on any number of workers.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from lifebayes.expr.graph import Expr, Function, combine
from lifebayes.numerics.arrays import Array, chunks, ignore_fp_errors, remember_recent

Orders = tuple[int, ...]  # the order of a derivative in each coordinate
# The exact function, or one of its derivatives, at points of shape (coordinates, m).
ExactFunction = Callable[[Orders, Array], Array]

# The nodes along each axis of a cell, by the number of coordinates. With more coordinates than
# these, one cell would cost more than the points that it serves.
_NODES_PER_AXIS = {1: 16, 2: 14, 3: 11, 4: 8}
MAX_COORDINATES = max(_NODES_PER_AXIS)
_TRIAL_NODES = 4  # on each axis, to learn cheaply whether the function is finite in a cell
# The first width that is tried, by the number of coordinates. A wider cell is seldom accurate.
_WIDEST_CELL, _NARROWEST_CELL = {1: 8.0, 2: 4.0, 3: 2.0, 4: 1.0}, 0.125
# The corner of the first cell. Parameters near 1, the commonest in studies, lie well inside a cell.
_ORIGIN = -2.7
# The limit on an interpolant's coefficients of the highest degree, which bound its error. It is the
# accuracy of the quadrature itself, and far below any Monte Carlo error. Where a logarithm is steep
# the quadrature is less accurate, and the limit grows with the square of the slope.
_TOLERANCE = 1e-7
_MIN_POINTS = 32  # A smaller call, such as that for one estimate, is always computed directly.
# A cell is interpolated if this many calls like the present one would repay the cost of its nodes.
# A large call is a set of draws, of which a study has many. See also `calls_will_recur`.
_EXPECTED_CALLS, _EXPECTED_RECURRING_CALLS, _LARGE_CALL = 1, 30, 10_000
_STENCIL_POINTS = 6  # A finite difference multiplies the cost of a point by this, for each axis.
_MAX_CELLS = 4096  # that are kept, which bounds the memory
_MAX_COORDINATE = 1000.0  # Beyond this a parameter has overflowed.
_MAX_PRODUCTS = 60_000  # the size of the largest temporary array, which should fit in the cache

_will_recur = ContextVar("calls will recur", default=False)


@contextmanager
def calls_will_recur(is_true: bool) -> Iterator[None]:
    """Declare that even a small call in this context is one of many at similar points.

    That holds for the quadrature grids of a study, whose outer nodes are sparse and costly.
    """
    token = _will_recur.set(is_true)
    try:
        yield
    finally:
        _will_recur.reset(token)


def _group_by_cell(cells: Array) -> Iterator[Array]:
    """Given the integer cell (coordinates, m) of each point, yield the points of each cell."""
    offsets = cells - cells.min(1, keepdims=True)
    extents = offsets.max(1) + 1
    labels = offsets[0]
    for offset, extent in zip(offsets[1:], extents[1:], strict=True):
        labels = labels * extent + offset
    # NumPy sorts short integers in linear time.
    labels = labels.astype(np.min_scalar_type(int(labels.max())))
    order = np.argsort(labels, kind="stable")
    yield from np.split(order, np.flatnonzero(np.diff(labels.take(order))) + 1)


def _trimmed(coefficients: Array, negligible: float) -> Array:
    """Drop the highest degrees along each axis, while all their coefficients are negligible."""
    degrees = np.argwhere(np.abs(coefficients) > negligible).max(0, initial=0)
    return coefficients[tuple(slice(degree + 1) for degree in degrees)].copy()


def _chebyshev_basis(x: Array, size: int) -> Array:
    """The first `size` Chebyshev polynomials (size, m) at x. This is faster than `chebvander`."""
    basis, twice = np.empty((size, len(x))), 2 * x
    basis[0], basis[1:2] = 1, x
    for degree in range(2, size):
        np.multiply(twice, basis[degree - 1], out=basis[degree])
        basis[degree] -= basis[degree - 2]
    return basis


def _evaluate_series(coefficients: Array, points: Array) -> Array:
    """Evaluate a tensor-product Chebyshev series at points (coordinates, m) in [-1, 1]."""
    result = np.empty(points.shape[1])
    for part in chunks(len(result), _MAX_PRODUCTS // max(coefficients[0].size, len(coefficients))):
        first, *others = map(_chebyshev_basis, points[:, part], coefficients.shape)
        partial_sums = np.tensordot(coefficients, first, (0, 0))
        for basis in others:
            partial_sums = np.einsum("i...m,im->...m", partial_sums, basis)
        result[part] = partial_sums
    return result


class InterpolatedPrimitive(Function):
    """The primitive of an `InterpolatedFunction`, which is cheap at many nearby points."""


class InterpolatedFunction:
    """A function of unconstrained coordinates that is interpolated wherever it is much used.

    If `is_logarithm`, the tolerance is absolute. Otherwise it is relative to the cell's largest
    value. `primitive` is the function as a primitive of the expression graph.
    """

    def __init__(self, name: str, exact: ExactFunction, size: int, *, is_logarithm: bool) -> None:
        self._name, self._exact, self._is_logarithm = name, exact, is_logarithm
        self._size, self._nodes = size, _NODES_PER_AXIS.get(size, 0)
        self._coefficients = lru_cache(maxsize=_MAX_CELLS)(self._interpolate)
        self._derivative = cache(self._new_primitive)
        self.primitive = self._derivative((0,) * size)

    def _new_primitive(self, orders: Orders) -> Function:
        @remember_recent
        def evaluate(*coordinates: Array) -> Array:
            points = np.array(np.broadcast_arrays(*coordinates))
            return self._values(orders, points.reshape(self._size, -1)).reshape(points.shape[1:])

        def chain_rule(node: Expr, d: Callable[[Expr], Expr]) -> Expr:
            terms = []
            for axis, coordinate in enumerate(node.args):
                higher = (*orders[:axis], orders[axis] + 1, *orders[axis + 1 :])
                terms.append((self._derivative(higher)(*node.args) * d(coordinate), 1))
            return combine(terms)

        return InterpolatedPrimitive(f"{self._name}{orders}", evaluate, chain_rule, numerical=True)

    def _on_grid(self, width: float, cell: tuple[int, ...], nodes: Array) -> Array:
        """The exact function on the product grid of these nodes. The cell runs from -1 to 1."""
        axes = (_ORIGIN + (k + (nodes + 1) / 2) * width for k in cell)
        grid = np.array(np.meshgrid(*axes, indexing="ij"))
        values = self._exact((0,) * self._size, grid.reshape(self._size, -1))
        return values.reshape(grid.shape[1:])

    def _interpolate(self, width: float, cell: tuple[int, ...]) -> Array | None:
        """The Chebyshev coefficients of a cell, or None if they are not accurate.

        A few nodes on each axis, including the corners, are computed first. A function that is
        infinite at all of those, or undefined at all, gives that constant. If it is finite at only
        some, the cell is rejected at once.
        """
        nodes = chebyshev.chebpts2(self._nodes)
        values = self._on_grid(width, cell, np.linspace(-1, 1, _TRIAL_NODES))
        if np.isnan(values).all() or (
            np.isinf(values.flat[0]) and (values == values.flat[0]).all()
        ):
            return np.full((1,) * self._size, values.flat[0])
        if not np.isfinite(values).all():
            return None
        coefficients = values = self._on_grid(width, cell, nodes)
        transform = np.linalg.inv(chebyshev.chebvander(nodes, self._nodes - 1))
        for _ in cell:  # Each product transforms the first axis and moves it to the end.
            coefficients = np.tensordot(coefficients, transform, (0, 1))
        # The last two degrees are both examined, because an even function has no odd terms.
        highest = [np.abs(coefficients.take([-2, -1], axis)) for axis in range(self._size)]
        error = np.max([part.max() for part in highest])
        slope = np.ptp(values) / width
        scale = max(1.0, slope) ** 2 if self._is_logarithm else np.abs(values).max()
        if np.isfinite(values).all() and error <= _TOLERANCE * scale:
            return _trimmed(coefficients, _TOLERANCE * scale / 100)
        return None

    def _accurate_cells(
        self, points: Array, min_points: float, max_cells: float
    ) -> Iterator[tuple[Array, Array, Array, float]]:
        """Find the accurate cells that hold at least `min_points` of the points.

        At most `max_cells` are tried, the widest and the fullest first. Yield each one's rows,
        their positions in [-1, 1], its coefficients and its width.
        """
        rows = np.flatnonzero((np.abs(points) < _MAX_COORDINATE).all(0))
        width, n_tried = _WIDEST_CELL[self._size], 0
        while len(rows) >= min_points and width >= _NARROWEST_CELL:
            position = (points.take(rows, 1) - _ORIGIN) / width
            cells, unresolved = np.floor(position).astype(np.intp), [rows[:0]]
            for members in sorted(_group_by_cell(cells), key=len, reverse=True):
                if len(members) < min_points or n_tried >= max_cells:
                    break
                cell, n_tried = cells[:, members[0]], n_tried + 1
                coefficients = self._coefficients(width, tuple(cell.tolist()))
                if coefficients is None:
                    unresolved.append(rows[members])
                else:
                    within_cell = 2 * (position.take(members, 1) - cell[:, None]) - 1
                    yield rows[members], within_cell, coefficients, width
            rows, width = np.concatenate(unresolved), width / 2

    @ignore_fp_errors
    def _values(self, orders: Orders, points: Array) -> Array:
        """The function or a derivative at points (coordinates, m)."""
        if not _MIN_POINTS <= points.shape[1] <= _LARGE_CALL:
            return self._interpolated_or_exact(orders, points)
        # Points that differed only in the scale parameter are equal here, and are computed once.
        order = np.lexsort(points)
        is_new = np.r_[True, (np.diff(points[:, order]) != 0).any(0)]
        result = np.empty(len(order))
        result[order] = self._interpolated_or_exact(orders, points[:, order[is_new]])[
            is_new.cumsum() - 1
        ]
        return result

    def _interpolated_or_exact(self, orders: Orders, points: Array) -> Array:
        result = np.full(points.shape[1], np.nan)
        remaining: Array = np.asarray(~np.isnan(points).any(0))
        if self._nodes and len(result) >= _MIN_POINTS:
            cost_per_point = _STENCIL_POINTS ** np.count_nonzero(orders)
            recurs = _will_recur.get() or len(result) > _LARGE_CALL
            calls = _EXPECTED_RECURRING_CALLS if recurs else _EXPECTED_CALLS
            cell_cost = self._nodes**self._size / cost_per_point  # in points computed directly
            # Unless more calls are certain, the cells may cost no more than this call without them.
            max_cells = np.inf if _will_recur.get() else len(result) / cell_cost
            cells = self._accurate_cells(points, cell_cost / calls, max_cells)
            for rows, within_cell, series, width in cells:
                for axis, order in enumerate(orders):
                    series = chebyshev.chebder(series, order, 2 / width, axis)
                result[rows], remaining[rows] = _evaluate_series(series, within_cell), False
        if remaining.any():
            result[remaining] = self._exact(orders, points[:, remaining])
        return result
