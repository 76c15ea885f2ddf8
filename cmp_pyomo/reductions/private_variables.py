"""Variables that serve one condition only, and can rest when that condition is dropped.

The flows of one scenario in a network design are such: a lost scenario need send nothing. Some
optimal point then has them at rest, so M need only cover the excess there. That M is usually far
smaller than any bound on the excess, and finite where there is none.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from cmp_pyomo.core.arrays import Indices, Mask, Vector, largest_by_group
from cmp_pyomo.core.spec import HARD, Spec
from cmp_pyomo.reductions.excess_bounds import interval_bounds, largest_activity


@dataclass(frozen=True, eq=False)
class PrivateVariables:
    owner: Indices
    """The condition that each variable serves alone, or HARD."""
    rest: Vector
    """The value nearest to zero within each variable's bounds."""

    @classmethod
    def of(cls, spec: Spec) -> "PrivateVariables":
        """Continuous variables with no cost that rows link form a block. A block is private if
        its soft rows are all of one uncapped condition, and its hard rows hold while it rests,
        whatever the other variables are."""
        own, rows, conditions = spec.variables, spec.rows, spec.conditions
        rest, m = np.clip(0.0, own.lower, own.upper), len(rows)
        idle = ~own.integer & (spec.objective.linear == 0) & (own.lower < own.upper)
        for term in (*spec.objective.terms, *rows.curves.values()):
            idle[term.columns] = False
        owner = np.full(len(own), HARD)
        if not idle.any() or not len(conditions):
            return cls(owner, rest)
        links = rows.matrix[:, np.flatnonzero(idle)]
        graph = sp.block_array([[None, links], [links.T, None]], format="csr")
        count, block = connected_components(graph, directed=False)
        resting = np.where(idle, rest, own.lower), np.where(idle, rest, own.upper)
        safe = largest_activity(rows.matrix, *resting) <= rows.upper
        safe &= -largest_activity(-rows.matrix, *resting) >= rows.lower
        soft = spec.soft_rows
        of_soft = conditions.of_row[soft]
        safe[soft] = np.isinf(conditions.cap[of_soft])
        safe[list(rows.curves)] = False
        last = largest_by_group(of_soft.astype(float), block[soft], count, HARD)
        first = -largest_by_group(-of_soft.astype(float), block[soft], count, -np.inf)
        is_private = (first == last) & (np.bincount(block[:m], ~safe, count) == 0)
        owner[idle] = np.where(is_private, last, HARD)[block[m:]]
        return cls(owner, rest)

    def lowered(self, spec: Spec, bounds: Vector) -> Vector:
        """`bounds`, each at most its side's excess with the private variables at rest."""
        private, own = self.owner != HARD, spec.variables
        if not private.any():
            return bounds
        lower, upper = (np.where(private, self.rest, end) for end in (own.lower, own.upper))
        resting = replace(spec, variables=replace(own, lower=lower, upper=upper))
        return np.minimum(bounds, np.maximum(interval_bounds(resting), 0.0))

    def at_rest(self, x: Vector, violated: Mask) -> Vector:
        """A point as good as `x` that meets those bounds."""
        return np.where(np.append(violated, False)[self.owner], self.rest, x)
