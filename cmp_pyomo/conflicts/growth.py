"""A small infeasible part of a system, or a point at which all of it holds.

The part is grown outwards from the rows that a known point breaks, so the work depends on the size
of the conflict more than on the model's. `conflicts.iis` can then make it irreducible.
"""

from dataclasses import dataclass

import numpy as np

from cmp_pyomo.conflicts.subsystems import Probe, System
from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Indices, Mask, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.constants import HUGE
from cmp_pyomo.core.scaling import row_sizes
from cmp_pyomo.solvers.factory import Choice

_FIRST_BATCH = 16
"""The rows that may join a part at once, until it is larger than this."""
_FARTHEST = 30
"""Rows that are more shared variables away than this all count as equally far."""
_TIGHT = 1e-7
"""The solvers' own slack on a row, relative to its value."""
_ROUNDING = 1e-11
"""A smaller relative excess than this does not make a row join."""


@dataclass(frozen=True, eq=False)
class Found:
    holds: bool | None
    """Whether the whole system can hold. None if that was not settled."""
    members: Indices
    x: Vector | None = None
    """A point at which it holds."""


def find_conflict(system: System, x: Vector, choice: Choice, clock: Clock) -> Found:
    """An infeasible part of `system`, looked for around what the point `x` breaks."""
    rows, own = system.rows, system.variables
    sizes = row_sizes(rows)

    def excess_at(point: Vector) -> Vector:
        clock.charge(work.CONFLICT_SCAN(rows.matrix.nnz, len(rows)))
        values = np.nan_to_num(rows.values(point), nan=HUGE)
        excess = np.maximum(rows.lower - values, values - rows.upper)
        return np.asarray(excess / np.maximum(np.minimum(sizes, 1.0), np.abs(values)))

    excess, inside = excess_at(x), np.zeros(len(rows), dtype=bool)
    suspects = excess > _ROUNDING
    distance = distances(system, suspects)
    tight = np.flatnonzero(excess >= -_TIGHT)
    tight = tight[np.argsort(distance[tight], kind="stable")]
    pull = (x == own.lower) * 1.0 - (x == own.upper)
    fractional = own.integer & (x != np.round(x))
    astray = np.flatnonzero((x < own.lower) | (x > own.upper) | fractional)
    while not clock.expired:
        batch = max(_FIRST_BATCH, int(inside.sum()))
        broken = np.flatnonzero((excess > _ROUNDING) & ~inside)
        inside[broken[np.argsort(-excess[broken], kind="stable")[:batch]]] = True
        if batch > _FIRST_BATCH:  # Along a chain of rows, each point would break just one more.
            inside[tight[~inside[tight]][: batch // 2]] = True
        chosen = np.flatnonzero(inside)
        bounds = system.bounds_of(np.union1d(system.columns_of(chosen), astray))
        probe = Probe(system, np.concatenate([chosen, bounds]), suspects, choice)
        verdict = probe.test(clock, pull=pull)
        if verdict.holds is False:
            return Found(False, probe.members)
        if verdict.x is None:
            if inside.all():
                break
            inside[:] = True
            continue
        point = x.copy()
        point[probe.columns] = verdict.x
        excess = excess_at(point)
        if not (excess[~inside] > _ROUNDING).any():
            return Found(verdict.holds, chosen[:0], x=point if verdict.holds else None)
    return Found(None, tight[:0])


def distances(system: System, seeds: Mask) -> Indices:
    """For each row, through how many shared variables it is joined to one of the `seeds`."""
    pattern, reached = abs(system.rows.matrix), seeds
    distance = np.where(seeds, 0, _FARTHEST)
    for hops in range(1, _FARTHEST):
        new = (pattern @ (reached @ pattern > 0) > 0) & ~reached
        if not new.any():
            break
        distance[new], reached = hops, reached | new
    return distance
