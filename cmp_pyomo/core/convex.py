"""A convex problem as plain arrays: what the checks in `duality` and `rays` work on."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Matrix, Vector, scale_rows
from cmp_pyomo.core.dense import column_squares, full_view
from cmp_pyomo.core.terms import LeastSquares, Quadratic, SquaredHinge, Term

_SMALL, _FILL, _MOST_DENSE = 10_000, 4, 4_000_000
"""A matrix is held dense up to the first size, or if a quarter full, up to the last."""
_MOST_QR = 4e9
"""The operations that may go into making a tall sum of squares a square one."""


class Squares(NamedTuple):
    """½ ‖root · (matrix @ x − target)‖², of the positive entries only if it is `hinged`."""

    matrix: Any
    transposed: Any
    target: Vector
    root: Vector
    hinged: bool
    lengths: Vector
    """The 2-norm of each column of root · matrix."""

    def residual(self, x: Vector) -> Vector:
        residual: Vector = self.root * (self.matrix @ x - self.target)
        return np.maximum(residual, 0.0) if self.hinged else residual


class Coefficients:
    """The matrix and the curved parts, which stay the same from one solve to the next.

    `terms` are convex quadratics and sums of squares. `curves` are quadratics that are convex
    where their row has an upper end, and concave where it has a lower one.
    """

    def __init__(
        self, matrix: Matrix, terms: Iterable[Term] = (), curves: Mapping[int, Term] | None = None
    ) -> None:
        self.matrix, terms, width = matrix, tuple(terms), matrix.shape[1]
        self.quadratics = [term for term in terms if isinstance(term, Quadratic)]
        self.squares = [_squares(term, width) for term in terms if isinstance(term, LeastSquares)]
        self.curves = {i: c for i, c in (curves or {}).items() if isinstance(c, Quadratic)}
        self.is_curved = bool(terms or self.curves)
        assert len(self.quadratics) + len(self.squares) == len(terms)
        assert len(self.curves) == len(curves or {})

    @cached_property
    def transposed(self) -> Any:
        return _quickest(self.matrix).T

    @cached_property
    def sizes(self) -> Any:
        """The transposed matrix, without its signs."""
        return abs(self.transposed) if (self.matrix.data < 0).any() else self.transposed

    def row_values(self, x: Vector) -> Vector:
        values: Vector = self.matrix @ x
        for row, curve in self.curves.items():
            values[row] += curve.value(x)
        return values

    def curved_value(self, x: Vector) -> float:
        squares = sum(float(np.sum(each.residual(x) ** 2)) for each in self.squares)
        return squares / 2 + sum(term.value(x) for term in self.quadratics)


class Elastic(NamedTuple):
    """The rows of a group may all pass their ends by s, at weight · s, for 0 <= s <= cap."""

    group: Indices
    """Of each row. Hard rows belong to a group whose cap is 0."""
    weight: Vector
    cap: Vector


@dataclass(eq=False, slots=True)
class Convex:
    """Minimise cost @ x + offset + factor · Σ terms, within the bounds and the rows' ends."""

    coefficients: Coefficients
    cost: Vector
    lower: Vector
    upper: Vector
    row_lower: Vector
    row_upper: Vector
    offset: float = 0.0
    factor: float = 1.0
    elastic: Elastic | None = None

    def value(self, x: Vector) -> float:
        """The objective, without what the elastic rows cost."""
        value = float(self.cost @ x) + self.offset
        if self.factor and self.coefficients.is_curved:
            value += self.factor * self.coefficients.curved_value(x)
        return value

    def without_objective(self) -> "Convex":
        elastic = self.elastic and self.elastic._replace(weight=np.zeros(len(self.elastic.cap)))
        ends = self.lower, self.upper, self.row_lower, self.row_upper
        return Convex(self.coefficients, np.zeros(len(self.cost)), *ends, 0.0, 0.0, elastic)


_PREPARED: WeakKeyDictionary[LeastSquares, Squares] = WeakKeyDictionary()


def _squares(term: LeastSquares, width: int) -> Squares:
    known = _PREPARED.get(term)
    if known is not None and len(known.lengths) == width:
        return known
    matrix, target, root = term.spread(width), term.target, np.sqrt(2.0 * term.weight)
    hinged, (m, n) = isinstance(term, SquaredHinge), matrix.shape
    is_full = m * n <= max(_SMALL, _FILL * matrix.nnz)
    if not hinged and m > 2 * n and is_full and m * n * n <= _MOST_QR:
        # QR changes each column by no more than its rounding, however ill-conditioned they are.
        whole = np.column_stack([scale_rows(matrix, root).toarray(), root * target])
        triangle = np.asarray(np.linalg.qr(whole, mode="r"))
        matrix, target, root = sp.csr_array(triangle[:, :n]), triangle[:, n], np.ones(n + 1)
    held, lengths = _quickest(matrix), np.sqrt(column_squares(matrix, root**2))
    _PREPARED[term] = prepared = Squares(held, held.T, target, root, hinged, lengths)
    return prepared


def _quickest(matrix: Matrix) -> Any:
    if (full := full_view(matrix)) is not None:
        return full
    size = matrix.shape[0] * matrix.shape[1]
    return matrix.toarray() if size <= min(max(_SMALL, _FILL * matrix.nnz), _MOST_DENSE) else matrix
