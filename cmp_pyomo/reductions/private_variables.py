"""Variables that serve one condition only, such as the flows of one scenario in a network design.

With the rows that hold them, they are that condition's block. A block can often rest when its
condition is dropped: a lost scenario need send nothing. Some optimal point then has it at rest, so
M need only cover the excess there. That M is usually far smaller than any bound on the excess, and
finite where there is none.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from cmp_pyomo.core.arrays import Indices, Mask, Matrix, Vector, largest_activity, largest_by_group
from cmp_pyomo.core.spec import HARD, Spec
from cmp_pyomo.reductions.excess_bounds import interval_bounds

_ROUNDS = 4
"""How often the blocks are looked for, with fewer variables each time."""


@dataclass(frozen=True, eq=False)
class PrivateVariables:
    owner: Indices
    """The condition that each variable serves alone, or HARD."""
    row_owner: Indices
    """The condition whose private variables are in each row, or HARD."""
    can_rest: Mask
    """The private variables whose rows allow them to rest, whatever the shared ones are."""
    rest: Vector
    """The value nearest to zero within each variable's bounds."""

    @classmethod
    def of(cls, spec: Spec) -> "PrivateVariables":
        """Continuous variables with no cost that rows link form a component. It is private if
        its soft rows are all of one condition. It can rest if that has no cap, and if its hard
        rows then hold."""
        own, rows, conditions = spec.variables, spec.rows, spec.conditions
        rest, m = np.clip(0.0, own.lower, own.upper), len(rows)
        idle = ~own.integer & (spec.objective.linear == 0) & (own.lower < own.upper)
        for term in (*spec.objective.terms, *rows.curves.values()):
            idle[term.columns] = False
        if rows.curves:
            idle[rows.matrix[list(rows.curves)].indices] = False
        if not idle.any() or not len(conditions):
            return cls(np.full(len(own), HARD), np.full(m, HARD), np.zeros_like(idle), rest)
        component, served = _components(spec, idle)
        owner = np.where(idle, served[component[m:]], HARD)
        is_private = owner != HARD
        has_private = np.bincount(component[m:], is_private, len(served)) > 0
        row_owner = np.where(has_private, served, HARD)[component[:m]]
        if not is_private.any():
            return cls(owner, row_owner, is_private, rest)
        resting = np.where(is_private, rest, own.lower), np.where(is_private, rest, own.upper)
        safe = largest_activity(rows.matrix, *resting) <= rows.upper
        safe &= -largest_activity(-rows.matrix, *resting) >= rows.lower
        safe[spec.soft_rows] = np.isinf(conditions.cap[conditions.of_row[spec.soft_rows]])
        is_safe = np.bincount(component[:m], ~safe, len(served)) == 0
        return cls(owner, row_owner, is_private & is_safe[component[m:]], rest)

    def lowered(self, spec: Spec, bounds: Vector) -> Vector:
        """`bounds`, each at most its side's excess with the private variables at rest."""
        private, own = self.can_rest, spec.variables
        if not private.any():
            return bounds
        lower, upper = (np.where(private, self.rest, end) for end in (own.lower, own.upper))
        resting = replace(spec, variables=replace(own, lower=lower, upper=upper))
        return np.minimum(bounds, np.maximum(interval_bounds(resting), 0.0))

    def at_rest(self, x: Vector, violated: Mask) -> Vector:
        """A point as good as `x` that meets those bounds."""
        return np.where(self.can_rest & np.append(violated, False)[self.owner], self.rest, x)


def _components(spec: Spec, idle: Mask) -> tuple[Indices, Indices]:
    """The component of each row and then of each variable; the one condition of each, or HARD.

    Shared variables with no cost would join all the scenarios. They are in a row of each, so
    a component of several conditions loses the columns that are in as many rows, or its fullest.
    """
    matrix, soft, m = spec.rows.matrix, spec.soft_rows, len(spec.rows)
    of_soft, idle = spec.conditions.of_row[soft].astype(float), idle.copy()
    lengths = np.bincount(matrix.indices, minlength=len(idle)).astype(float)
    for attempt in range(_ROUNDS):
        count, component = connected_components(_graph(matrix, idle), connection="weak")
        last = largest_by_group(of_soft, component[soft], count, HARD)
        first = -largest_by_group(-of_soft, component[soft], count, -np.inf)
        is_mixed = idle & (first < last)[component[m:]]
        longest = largest_by_group(lengths * is_mixed, component[m:], count)
        enough = np.minimum(last - first + 1, longest / 2 if attempt else longest)
        idle &= ~(is_mixed & (lengths >= enough[component[m:]]))
        if not (idle & is_mixed).any():
            break
    return component, np.where(first == last, last, HARD).astype(np.int64)


def _graph(matrix: Matrix, columns: Mask) -> Matrix:
    """The rows and then the variables, with an edge from a row to each of these `columns` in it."""
    (m, n), is_edge = matrix.shape, columns[matrix.indices]
    starts = np.concatenate([[0], np.cumsum(is_edge)])[matrix.indptr]
    ends = m + matrix.indices[is_edge]
    parts = np.ones(len(ends)), ends, np.pad(starts, (0, n), mode="edge")
    return sp.csr_array(parts, shape=(m + n, m + n))
