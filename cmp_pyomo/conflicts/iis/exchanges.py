"""A local search over irreducible conflicts: put other members in, and thin the old ones out.

A new member can stand in for an old one only if the old one's witness breaks it. So the members
that break the most witnesses are put in, and the witnesses that they spare need no new test.
"""

import numpy as np

from cmp_pyomo.conflicts.iis.points import as_mask
from cmp_pyomo.conflicts.iis.thinning import Thinning
from cmp_pyomo.core.arrays import Indices
from cmp_pyomo.core.clock import Clock

_WORK, _MOST_WORK = 0.4, 2.0
"""What the search may take since it last found a smaller conflict, and in all."""
_PATIENCE = 25
"""The search ends after so many rounds in a row that find nothing smaller."""
_AFRESH = 4
"""Every so many rounds start from all the members, which may lead somewhere else entirely."""


def smaller(best: Thinning, order: Indices, rng: np.random.Generator, clock: Clock) -> Thinning:
    """`best` has a witness for each of its members in `order`, and so has the result."""
    scope, whole = best.points.scope, clock.working(_MOST_WORK)
    order, clock, idle = order[scope.members[order]], whole.working(_WORK), 0
    while idle < _PATIENCE and not clock.expired and len(best.witnesses) > 1:
        idle, size = idle + 1, len(best.witnesses)
        inside, outside = order[best.members[order]], order[~best.members[order]]
        if not len(outside):
            break
        if idle % _AFRESH == 1:
            ranks = np.arange(len(order)) + rng.uniform(0, len(order), len(order))
            trial, length = order[np.argsort(ranks)], max(1, len(outside) // 4)
        else:
            broken = sum(
                as_mask(point.breaks, scope.count) * 1 for point in best.witnesses.values()
            )
            merit = np.asarray(broken)[outside] * rng.exponential(size=len(outside))
            added = outside[np.argsort(-merit)[: rng.integers(1, 2 + size // 4)]]
            trial, length = np.append(rng.permutation(inside), added), 1
        members = scope.integer_bounds.copy()
        members[trial] = True
        other = Thinning(best.points, members, best.choice)
        if other.run(trial, clock, length, enough=size) and len(other.witnesses) <= size:
            best = other
        if len(best.witnesses) < size:
            clock, idle = whole.working(_WORK), 0
    return best
