"""A quadratic objective as one Gram matrix, with its squared hinges kept as rows."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Matrix, Vector, scale_rows
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.spec import Objective
from cmp_pyomo.core.terms import LeastSquares, Quadratic, SquaredHinge
from cmp_pyomo.core.work import DENSE_ENTRY, SPARSE_ENTRY
from cmp_pyomo.kernels.interior import dense
from cmp_pyomo.kernels.interior.gram import DenseGram, FactoredGram, Gram
from cmp_pyomo.kernels.interior.shape import check_memory


@dataclass(frozen=True, eq=False)
class Expanded:
    """½ xᵀ G x + cost @ x + offset + ½ Σ curvature · ((hinges @ x − limit)⁺)²."""

    gram: Gram
    cost: Vector
    offset: float
    hinges: Matrix
    limit: Vector
    curvature: Vector


_KNOWN: WeakKeyDictionary[Objective, dict[bool, Expanded]] = WeakKeyDictionary()
"""Every stepper and search on one objective shares its matrix, for as long as it lives."""


def expanded(objective: Objective, clock: Clock, matrix_free: bool = False) -> Expanded:
    known, n = _KNOWN.setdefault(objective, {}), len(objective.linear)
    if matrix_free not in known:
        known[matrix_free] = _expand(objective, matrix_free)
    # The same charge with and without the stored copy, so that a seed gives one answer.
    gram = known[matrix_free].gram
    clock.charge(
        4 * SPARSE_ENTRY * gram.rows.nnz if isinstance(gram, FactoredGram) else DENSE_ENTRY * n * n
    )
    return known[matrix_free]


def _expand(objective: Objective, matrix_free: bool) -> Expanded:
    n = len(objective.linear)
    cost, offset, quadratic = objective.linear.copy(), objective.constant, sp.csr_array((n, n))
    hinges, limits, curvatures = [sp.csr_array((0, n))], [np.zeros(0)], [np.zeros(0)]
    roots = []
    for term in objective.terms:
        if isinstance(term, Quadratic):
            quadratic = quadratic + term.spread(n)
            continue
        assert isinstance(term, LeastSquares)
        matrix = term.spread(n)
        if isinstance(term, SquaredHinge):
            live = np.flatnonzero(term.weight > 0)
            hinges.append(matrix[live])
            limits.append(term.target[live])
            curvatures.append(2 * term.weight[live])
        else:
            roots.append(scale_rows(matrix.astype(float, copy=False), np.sqrt(2.0 * term.weight)))
            cost -= matrix.T @ (2 * term.weight * term.target)
            offset += dense.dot(term.weight, term.target**2)
    rows = roots[0] if len(roots) == 1 else sp.vstack([hinges[0], *roots], format="csr")
    gram = FactoredGram(rows, quadratic) if matrix_free else _multiplied_out(rows, quadratic)
    stacked = sp.vstack(hinges, format="csr", dtype=float)
    return Expanded(gram, cost, offset, stacked, np.concatenate(limits), np.concatenate(curvatures))


def _multiplied_out(rows: Matrix, quadratic: Matrix) -> DenseGram:
    check_memory(rows.shape[1])
    upper, entries = np.zeros(quadratic.shape), sp.triu(quadratic, format="coo")
    upper[entries.row, entries.col] = entries.data
    dense.add_gram(upper, rows, np.ones(rows.shape[0]), Clock())
    return DenseGram(upper)
