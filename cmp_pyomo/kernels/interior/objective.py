"""A quadratic objective as one dense matrix, with its squared hinges kept as rows."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Matrix, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.spec import Objective
from cmp_pyomo.core.terms import LeastSquares, Quadratic, SquaredHinge
from cmp_pyomo.core.work import DENSE_ENTRY
from cmp_pyomo.kernels.interior import dense
from cmp_pyomo.kernels.interior.shape import check_memory


@dataclass(frozen=True, eq=False)
class Expanded:
    """½ xᵀ G x + cost @ x + offset + ½ Σ curvature · ((hinges @ x − limit)⁺)²."""

    gram: dense.Triangle
    cost: Vector
    offset: float
    hinges: Matrix
    limit: Vector
    curvature: Vector


_KNOWN: WeakKeyDictionary[Objective, Expanded] = WeakKeyDictionary()
"""Every stepper and search on one objective shares its matrix, for as long as it lives."""


def expanded(objective: Objective, clock: Clock) -> Expanded:
    if objective not in _KNOWN:
        _KNOWN[objective] = _expand(objective)
    # The same charge with and without the stored copy, so that a seed gives one answer.
    clock.charge(DENSE_ENTRY * _KNOWN[objective].gram.size)
    return _KNOWN[objective]


def _expand(objective: Objective) -> Expanded:
    n = len(objective.linear)
    check_memory(n)
    gram, cost, offset = np.zeros((n, n)), objective.linear.copy(), objective.constant
    hinges, limits, curvatures = [sp.csr_array((0, n))], [np.zeros(0)], [np.zeros(0)]
    for term in objective.terms:
        if isinstance(term, Quadratic):
            entries = sp.triu(term.spread(n), format="coo")
            gram[entries.row, entries.col] += entries.data
            continue
        assert isinstance(term, LeastSquares)
        matrix = term.spread(n)
        if isinstance(term, SquaredHinge):
            live = np.flatnonzero(term.weight > 0)
            hinges.append(matrix[live])
            limits.append(term.target[live])
            curvatures.append(2 * term.weight[live])
        else:
            dense.add_gram(gram, matrix.astype(float, copy=False), 2.0 * term.weight, Clock())
            cost -= matrix.T @ (2 * term.weight * term.target)
            offset += dense.dot(term.weight, term.target**2)
    stacked = sp.vstack(hinges, format="csr", dtype=float)
    return Expanded(gram, cost, offset, stacked, np.concatenate(limits), np.concatenate(curvatures))
