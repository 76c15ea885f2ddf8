"""A conflict and its witnesses in the solution format of the MIP Competition 2027.

That format knows single rows and bounds, and takes whatever it is not told of as kept. The bounds
of a variable that stays integer always hold there, and need no witness.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from cmp_pyomo.conflicts.iis.oracle import Oracle
from cmp_pyomo.conflicts.iis.points import Point, Points
from cmp_pyomo.conflicts.iis.search import Iis
from cmp_pyomo.conflicts.iis.subsystem import ABSENT, ALWAYS, Subsystem
from cmp_pyomo.conflicts.iis.thinning import Thinning
from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.spec import Variables
from cmp_pyomo.solvers.factory import Choice

_TOLERANCE = 1e-5
"""The format's own, which is absolute."""
_WORK = 20.0
"""For settling which sides of the fixings are needed, and for clearer witnesses."""
_CLEAR = 1e-3
"""By how much a new witness must break its element, if the old one does so too narrowly."""


def certificate(iis: Iis, rows: list[str], variables: Variables) -> tuple[dict[str, Any], int]:
    """The document, and how many of the kept elements that need a witness have none that passes.

    `rows` and `variables` are all those of the model.
    """
    part = iis.whole.keeping(iis.members | iis.whole.integer_bounds)
    own, m, n = part.system.variables, len(part.rows), len(part.columns)
    implied = np.append(np.zeros(m, dtype=bool), np.tile(own.integer, 2))
    clock = Clock.start(work=_WORK)
    kept, points = _with_one_side_each(part, implied, list(iis.witnesses.values()), clock)
    names, row_names = own.labels.names(), part.system.rows.labels.names()

    entries: dict[str, Any] = {"rows": {name: _relaxed() for name in rows}, "columns": {}}
    for j, name in enumerate(variables.labels.names()):
        exists = variables.lower[j] > -np.inf, variables.upper[j] < np.inf, variables.integer[j]
        keys = zip(("lower_bound", "upper_bound", "integrality"), exists, strict=True)
        entries["columns"][name] = {key: _relaxed() for key, is_there in keys if is_there}
    for name in own.labels.take(np.flatnonzero(own.integer)).names():
        entries["columns"][name] = {"integrality": {"action": "keep"}}

    def entry(element: int) -> dict[str, Any]:
        side, j = divmod(element - m, max(1, n))
        holder = entries["rows"] if element < m else entries["columns"][names[j]]
        key = row_names[element] if element < m else ("lower_bound", "upper_bound")[side]
        found: dict[str, Any] = holder.setdefault(key, _relaxed())
        return found

    for element in np.flatnonzero(kept & ~implied).tolist():
        entry(element)["action"] = "keep"
    for x in (_clear(part, kept | implied, point.over(part), clock) for point in points):
        broken = np.flatnonzero((kept | implied) & (part.excess(x) > _TOLERANCE)).tolist()
        if broken and not implied[broken].any() and len({id(entry(k)) for k in broken}) == 1:
            entry(broken[0])["certificate"] = {names[j]: x[j] for j in np.flatnonzero(x).tolist()}
    counted = np.flatnonzero(kept & ~implied & (part.owner != ALWAYS)).tolist()
    entries["columns"] = {name: column for name, column in entries["columns"].items() if column}
    return entries, sum("certificate" not in entry(element) for element in counted)


def _relaxed() -> dict[str, Any]:
    return {"action": "relax"}


def _clear(part: Subsystem, held: Mask, x: Vector, clock: Clock) -> Vector:
    """The witness `x`, or another if it breaks its element by less than the format can see."""
    excess, m, n = np.where(held, part.excess(x), -np.inf), len(part.rows), len(x)
    if not 0 < excess.max() <= _TOLERANCE or clock.expired:
        return x
    worst, system, owner = int(excess.argmax()), part.system, np.where(held, ALWAYS, ABSENT)
    field, k = ("rows", worst) if worst < m else ("variables", (worst - m) % n)
    old, value = getattr(system, field), (system.rows.values(x) if worst < m else x)[k]
    lower, upper = old.lower.copy(), old.upper.copy()
    beyond = (upper[k] + _CLEAR, np.inf) if value > upper[k] else (-np.inf, lower[k] - _CLEAR)
    lower[k], upper[k] = beyond
    if worst >= m:
        owner[[m + k, m + n + k]] = ALWAYS
    changed: dict[str, Any] = {field: replace(old, lower=lower, upper=upper)}
    reversed_ = replace(part, system=replace(system, **changed), owner=owner, count=0)
    answer = Oracle(reversed_, Choice(), clock).test(reversed_.members, clock)
    return answer.x if answer.holds and answer.x is not None else x


def _with_one_side_each(
    part: Subsystem, implied: Mask, witnesses: list[Point], clock: Clock
) -> tuple[Mask, list[Point]]:
    """The elements to keep. A fixing is two bounds, of which a conflict seldom needs both."""
    m, present = len(part.rows), part.owner != ABSENT
    lower, upper = part.owner[m:].reshape(2, -1)
    is_fixing = (lower == upper) & (lower >= 0)
    is_fixing &= np.bincount(part.owner.clip(-1) + 1, minlength=1)[lower.clip(-1) + 1] == 2
    sides = np.flatnonzero(np.append(np.zeros(m, dtype=bool), np.tile(is_fixing, 2)) & ~implied)
    if not len(sides):
        return present, witnesses
    owner = np.where(present, ALWAYS, ABSENT)
    owner[sides] = np.arange(len(sides))
    split = replace(part, owner=owner, count=len(sides))
    thinning = Thinning(Points(split), split.members, Choice())
    for point in witnesses:
        thinning.points.add(split, point.over(part), clock)
    thinning.run(np.arange(len(sides)), clock)
    return split.holding(thinning.members), [*witnesses, *thinning.witnesses.values()]
