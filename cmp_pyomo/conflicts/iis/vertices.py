"""Small conflicts of a linear relaxation, as vertices of its alternative polyhedron.

With every end written as a·x <= b, each vertex of {y >= 0 : yᵀA = 0, yᵀb = −1} is nonzero on one
irreducible conflict (Gleeson and Ryan). Minimising a sum of the y, with weights that rise where y
is small, leads to a vertex with few nonzeros.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.conflicts.iis.subsystem import Subsystem
from cmp_pyomo.core.arrays import Mask, scale_rows
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.scaling import row_sizes
from cmp_pyomo.core.status import Status
from cmp_pyomo.solvers.factory import Choice
from cmp_pyomo.solvers.program import Program

_REWEIGHTINGS = 4
_NEARLY_FREE = 1e-4
"""The weight of an end that does not count, beside one that does."""
_ZERO = 1e-13
"""A smaller multiplier, beside the largest, is rounding."""


def vertices(
    part: Subsystem, counted: Mask, choice: Choice, rng: np.random.Generator, clock: Clock
) -> Iterator[Mask]:
    """Sets of members that seem not to hold together, for as long as they are asked for."""
    rows, own, m, n = part.system.rows, part.system.variables, len(part.rows), len(part.columns)
    factor, unit = 1 / row_sizes(rows), sp.eye_array(n, format="csr")
    scaled = scale_rows(rows.matrix, factor)
    limit = np.concatenate([rows.upper * factor, -rows.lower * factor, -own.lower, own.upper])
    ends = np.flatnonzero(np.isfinite(limit))
    element = np.append(np.arange(m), np.arange(m + 2 * n))[ends]
    sides = sp.vstack([scaled, -scaled, -unit, unit], format="csr")[ends]
    matrix = sp.vstack([sides.T, sp.csr_array(limit[None, ends])], format="csr")
    weight = np.where(np.append(counted, [False] * 2)[part.owner[element]], 1.0, _NEARLY_FREE)
    target, every = np.append(np.zeros(n), -1.0), np.arange(len(ends))
    program = Program(weight, 0 * weight, np.inf * weight, matrix, target, target)
    solver, cost = choice.create(program.needs), weight
    solver.load(program)
    while not clock.expired:
        for _ in range(_REWEIGHTINGS):
            solver.set_costs(every, cost)
            found = solver.solve(clock, checked=False)
            if clock.out_of_time or found.status is not Status.OPTIMAL or found.x is None:
                return
            used = found.x > _ZERO * found.x.max()
            if not used.any():
                return
            yield part.owners(element[used])
            cost = weight / (found.x.clip(0) / np.median(found.x[used]) + 0.1)
        cost = np.sqrt(cost * weight) * rng.lognormal(0.0, 1.0, len(weight))
