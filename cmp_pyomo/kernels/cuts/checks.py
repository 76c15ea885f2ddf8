"""The checks of a conflict and of a node's bound, in plain arithmetic on the original numbers.

They follow `core.duality`, and use nothing from a tableau but the multipliers that they are given.
"""

from cmp_pyomo.core.arrays import Indices, Vector
from cmp_pyomo.core.duality import VANISHING
from cmp_pyomo.kernels.compiled import jit
from cmp_pyomo.kernels.cuts.state import Cuts, System

strict = jit(_nrt=False, no_cfunc_wrapper=True)

_CLEAR = 1e-11
"""The share of its terms by which the sum of the limits must be negative."""


@strict
def is_conflict(rows: Vector, support: Indices, y: Vector, sums: Vector, terms: Vector) -> bool:
    """Whether y times the inequalities in `support` says 0 < 0. It leaves the sums in `sums`."""
    d = rows.shape[1]
    for j in range(d):
        sums[j] = terms[j] = 0.0
    for r in range(len(y)):
        if y[r] > 0.0:
            row, weight = rows[support[r]], y[r]
            for j in range(d):
                sums[j] += weight * row[j]
                terms[j] += abs(weight * row[j])
    for j in range(d - 1):
        if not abs(sums[j]) <= VANISHING * terms[j]:
            return False
    return bool(sums[d - 1] > _CLEAR * terms[d - 1])


@strict
def node_bound(
    system: System, cuts: Cuts, multipliers: Vector, floor: Vector, reduced: Vector
) -> float:
    """What the `multipliers` of the budgets and the `cuts` prove. It fills in `reduced`."""
    m, budgets = len(system.price), len(system.room)
    total = terms = 0.0
    for i in range(m):
        reduced[i] = system.price[i]
    for b in range(budgets):
        y = multipliers[b]
        if y > 0.0:
            total -= y * system.room[b]
            terms += y * abs(system.room[b])
            for i in range(m):
                reduced[i] += y * system.draws[b, i]
                terms += y * system.draws[b, i]
    for k in range(len(cuts)):
        y = multipliers[budgets + k]
        if y > 0.0:
            total += y
            terms += 2 * y * (1 + cuts[k, 0])
            for place in range(1, cuts[k, 0] + 1):
                literal = int(cuts[k, place])
                if literal < m:
                    reduced[literal] -= y
                else:
                    reduced[literal - m] += y
                    total -= y
    for i in range(m):
        if floor[i] == 1.0 or (reduced[i] < 0.0 and floor[m + i] == 0.0):
            total += reduced[i]
            terms += system.price[i]
    return total - VANISHING * terms
