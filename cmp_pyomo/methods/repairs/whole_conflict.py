"""A conflict that the linear relaxation does not show: one of whole numbers, or of curved rows."""

import numpy as np

from cmp_pyomo.conflicts.growth import find_conflict
from cmp_pyomo.conflicts.iis.search import find_iis
from cmp_pyomo.conflicts.iis.subsystem import ABSENT, ALWAYS, Subsystem
from cmp_pyomo.conflicts.subsystems import System, system_keeping
from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.data import Data, with_constants
from cmp_pyomo.core.misses import Misses
from cmp_pyomo.core.spec import HARD
from cmp_pyomo.solvers.factory import Choice

_AFTER_OUTLIERS = 1e-3
"""Nothing bounds the misses here. The others are taken to need this, so outliers go first."""


def whole_conflict(
    misses: Misses, dropped: Mask, near: Vector, choice: Choice, clock: Clock
) -> Vector | None:
    """About 0 for each kept condition in it, and infinity elsewhere; None if none is found.

    A datum is a member if it stands in one of the conflict's rows.
    """
    spec = misses.spec
    data, flat, m = Data.of(spec), spec, len(spec.rows)
    if len(data):
        flat = with_constants(spec, data.unchanged(near), dropped[data.conditions])
    if clock.expired or Data.of(flat).curves:
        return None
    system = system_keeping(flat, ~dropped)
    rounded = np.where(spec.variables.integer, np.round(near), near)
    found = find_conflict(system, rounded, choice, clock)
    if found.holds is not False:
        return None
    owner = np.append(np.full(m, ABSENT), np.full(2 * len(spec.variables), ALWAYS))
    grown = found.members[found.members < m]
    owner[grown] = grown
    whole = Subsystem.of(system, owner)
    iis = find_iis(whole, choice, clock.share(0.5), seed=None, is_infeasible=True)
    if iis.holds is not False:
        return None
    rows = whole.rows[whole.holding(iis.members)[: len(whole.rows)]]
    uses = np.isin(data.columns, System(spec.variables, spec.rows).columns_of(rows))
    members = np.append(spec.conditions.of_row[rows], data.conditions[uses])
    needs = np.full(len(dropped), np.inf)
    needs[members[members != HARD]] = 0.0
    if misses.outliers[uses].any():
        needs[needs == 0] = _AFTER_OUTLIERS
        needs[data.conditions[uses & misses.outliers]] = 0.0
    return np.where(dropped, np.inf, needs)
