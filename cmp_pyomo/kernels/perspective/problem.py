"""A convex QP whose nonzeros are counted, as dense arrays in the user's own units.

    minimise    ½ xᵀ square x + cost @ x + offset + price @ on
    subject to  rows @ x = s,  lower <= (x, s) <= upper,  draws @ on <= room,
                |x_j| <= threshold_j unless its group is on,  x_j = 0 or |x_j| >= minimum_j

Its solvers put the rows into the objective, as an augmented Lagrangian. What is left is a QP on
a box, which has a point whatever is switched off, and whose active set is never degenerate.
"""

from typing import NamedTuple

import numpy as np

from cmp_pyomo.core.arrays import Indices, Vector

STIFFNESS = 1e5
"""A row's penalty, beside the objective's curvature. One update of its multiplier gains about so
large a factor in accuracy, and the factorisations lose as much."""
RIDGE = 1e-14
"""The share of its diagonal that is added to a matrix, so that a singular one has a factor."""


class SparseQp(NamedTuple):
    square: Vector
    cost: Vector
    offset: float
    rows: Vector
    lower: Vector
    """Of the variables, and then of the rows. No end lies between zero and a minimum."""
    upper: Vector
    threshold: Vector
    """Infinite for a variable that is not counted, and zero where it would be below a minimum."""
    minimum: Vector
    group: Indices
    """The last group holds the variables about which there is nothing to decide. It is free."""
    price: Vector
    draws: Vector
    """For each budget, what each group takes from it."""
    room: Vector


class Augmented(NamedTuple):
    """The objective, plus ½ Σ penalty · (rows @ x − s)², as a function of (x, s)."""

    hessian: Vector
    penalty: Vector
    sizes: Vector
    """A positive curvature for each entry of (x, s), which stands for its units."""

    @classmethod
    def of(cls, qp: SparseQp) -> "Augmented":
        m, n = qp.rows.shape
        sizes = _curvatures(qp)
        softness = qp.rows**2 / sizes
        # The median, so that one riskless asset does not make the row soft for all the others.
        stiff = np.array([1 / np.median(row[row > 0]) if row.any() else 1.0 for row in softness])
        with_slacks = np.hstack([qp.rows, -np.eye(m)])
        hessian = with_slacks.T @ (STIFFNESS * stiff[:, None] * with_slacks)
        hessian[:n, :n] += qp.square
        return cls(hessian, STIFFNESS * stiff, np.concatenate([sizes, stiff]))

    @property
    def ridge(self) -> Vector:
        return np.asarray(RIDGE * (self.hessian.diagonal() + self.sizes))


def _curvatures(qp: SparseQp) -> Vector:
    """The diagonal, or what the linear cost and the price amount to over a variable's range."""
    n = len(qp.cost)
    width = (qp.upper - qp.lower)[:n]
    width = np.where(width > 0, width, np.inf)
    sizes = np.maximum(qp.square.diagonal(), (np.abs(qp.cost) + qp.price[qp.group] / width) / width)
    return np.where(sizes > 0, sizes, np.median(sizes[sizes > 0]) if sizes.any() else 1.0)
