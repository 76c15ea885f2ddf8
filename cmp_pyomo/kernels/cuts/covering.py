"""The dual simplex method on the covering LP. `state.Covering` describes its tableau."""

from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.kernels.cuts.loops import (
    add_multiple,
    dual_ratios,
    fast,
    fill,
    inlined,
    least,
    squared_norm,
)
from cmp_pyomo.kernels.cuts.state import (
    ABSENT,
    BASIC,
    BASICS,
    COLUMNS,
    LANES,
    OBJECTIVE,
    OPERATIONS,
    ROWS,
    Covering,
    Cuts,
    System,
)

_SATISFIED = 1e-7
"""A row that falls short by less holds."""
_NEGLIGIBLE = 1e-12
_FIXED = 1e100
"""The reduced cost of a fixed item, which keeps it out of the basis."""
_STEADY = 1e-5
"""A basis is rebuilt with pivots of this size at least."""


@fast
def start(system: System, lp: Covering, was_basic: Mask) -> None:
    """Rebuild the basis whose items are `was_basic`, and whose rows are marked as tight."""
    m, counts, columns = len(lp.cost), lp.counts, 0
    lp.progress[OBJECTIVE] = 0.0
    for i in range(m):
        is_fixed = lp.floor[i] + lp.floor[m + i] > 0.0
        z = 0.0 if was_basic[i] else lp.floor[i]
        lp.value[i], lp.value[m + i] = z, 1.0 - z
        lp.progress[OBJECTIVE] += z * lp.cost[i]
        lp.column[i] = ABSENT if is_fixed and not was_basic[i] else columns
        if lp.column[i] != ABSENT:
            lp.owner[columns], lp.dual[columns] = i, lp.cost[i]
            columns += 1
    counts[BASICS], counts[COLUMNS] = 0, (columns + LANES - 1) // LANES * LANES
    for c in range(columns, counts[COLUMNS]):
        lp.owner[c], lp.dual[c] = ABSENT, _FIXED
    slope = lp.slopes[0]
    for k in range(len(system.room) + counts[ROWS]):
        if lp.is_tight[k]:
            lp.is_tight[k] = False
            _write_slope(system, lp, 2 * m + k, slope)
            best, size = -1, _STEADY
            for c in range(columns):
                if abs(slope[c]) > size and lp.owner[c] < m and was_basic[lp.owner[c]]:
                    best, size = c, abs(slope[c])
            if best >= 0:
                _pivot(lp, 2 * m + k, slope, best, _shortfall(system, lp, 2 * m + k))
    for c in range(columns):
        i = lp.owner[c]
        if i >= m:
            lp.dual[c] = max(lp.dual[c], 0.0)
        elif lp.floor[i] == 1.0 or (lp.dual[c] < -_SATISFIED and lp.floor[m + i] == 0.0):
            _move_to_one(lp, c)
        if i < m and lp.floor[i] + lp.floor[m + i] > 0.0:
            lp.dual[c] = _FIXED


@fast
def optimise(system: System, lp: Covering, cutoff: float, most_operations: int) -> bool:
    """Pivot until every row holds, or the objective passes `cutoff`; else return False.

    In any case it leaves multipliers that are worth about the objective.
    """
    m, width = len(lp.cost), lp.counts[COLUMNS]
    while lp.progress[OBJECTIVE] < cutoff and lp.counts[OPERATIONS] < most_operations:
        listed = _list_violated(system, lp)
        if listed == 0:
            _note_multipliers(system, lp)
            return True
        best, steepest = 0, -1.0
        for k in range(listed):
            _write_slope(system, lp, lp.shortlist[k], lp.slopes[k])
            steepness = lp.shortfall[k] ** 2 / (squared_norm(lp.slopes[k], width) + _NEGLIGIBLE)
            if steepness > steepest:
                best, steepest = k, steepness
        row, slope, shortfall = lp.shortlist[best], lp.slopes[best], lp.shortfall[best]
        dual_ratios(lp.keys, lp.dual, slope, 1.0, width)
        c = least(lp.key_bits, width)
        # A step that would pass the cutoff is cut short just beyond it, and needs no pivot.
        enough = (cutoff - lp.progress[OBJECTIVE]) / shortfall * 1.001 + _SATISFIED
        if lp.keys[c] > enough:
            add_multiple(lp.dual, -enough, slope, width)
            lp.progress[OBJECTIVE] += enough * shortfall
            _note_multipliers(system, lp)
            if row >= 2 * m:
                lp.multipliers[row - 2 * m] = enough
            return True
        lp.dual[c] = max(lp.dual[c], 0.0)
        _pivot(lp, row, slope, c, shortfall)
        if row < 2 * m and lp.floor[row % m] + lp.floor[m + row % m] > 0.0:
            lp.dual[c] = _FIXED
    _note_multipliers(system, lp)
    return bool(lp.progress[OBJECTIVE] >= cutoff)


@fast
def _note_multipliers(system: System, lp: Covering) -> None:
    first = 2 * len(lp.cost)
    fill(lp.multipliers, 0.0, len(system.room) + lp.counts[ROWS])
    for c in range(lp.counts[COLUMNS]):
        if lp.owner[c] >= first:
            lp.multipliers[lp.owner[c] - first] = lp.dual[c]


@inlined
def activity(cut: Cuts, value: Vector) -> float:
    total = 0.0
    for place in range(cut[0]):
        total += value[cut[place + 1]]
    return total


@inlined
def _shortfall(system: System, lp: Covering, row: int) -> float:
    k, budgets = row - 2 * len(lp.cost), len(system.room)
    if k >= budgets:
        return float(1.0 - activity(lp.cuts[k - budgets], lp.value))
    spent = 0.0
    for i in range(len(lp.cost)):
        spent += system.draws[k, i] * lp.value[i]
    return float(spent - system.room[k])


@inlined
def _list_violated(system: System, lp: Covering) -> int:
    """Put the rows that fall furthest short on the shortlist, and count them."""
    m, budgets, listed = len(lp.cost), len(system.room), 0
    value, floor, cuts, is_tight = lp.value, lp.floor, lp.cuts, lp.is_tight
    for k in range(lp.counts[BASICS]):
        for literal in (lp.basics[k], m + lp.basics[k]):
            if floor[literal] - value[literal] > _SATISFIED:
                listed = _enlist(lp, listed, literal, floor[literal] - value[literal])
    for k in range(budgets):
        if not is_tight[k] and _shortfall(system, lp, 2 * m + k) > _SATISFIED:
            listed = _enlist(lp, listed, 2 * m + k, _shortfall(system, lp, 2 * m + k))
    for k in range(lp.counts[ROWS]):
        if not is_tight[budgets + k]:
            shortfall = 1.0 - activity(cuts[k], value)
            if shortfall > _SATISFIED:
                listed = _enlist(lp, listed, 2 * m + budgets + k, shortfall)
    lp.counts[OPERATIONS] += 4 * lp.counts[ROWS] * cuts.shape[1]
    return listed


@inlined
def _enlist(lp: Covering, listed: int, row: int, shortfall: float) -> int:
    place = listed
    if listed == len(lp.shortlist):
        place -= 1
        if shortfall <= lp.shortfall[place]:
            return listed
    while place > 0 and lp.shortfall[place - 1] < shortfall:
        lp.shortlist[place], lp.shortfall[place] = lp.shortlist[place - 1], lp.shortfall[place - 1]
        place -= 1
    lp.shortlist[place], lp.shortfall[place] = row, shortfall
    return min(listed + 1, len(lp.shortlist))


@inlined
def _write_slope(system: System, lp: Covering, row: int, slope: Vector) -> None:
    """How the slack of `row` moves with the slack of each column."""
    m, budgets = len(lp.cost), len(system.room)
    fill(slope, 0.0, lp.counts[COLUMNS])
    if row < 2 * m:
        _add_literal(lp, row, 1.0, slope)
    elif row < 2 * m + budgets:
        for i in range(m):
            if system.draws[row - 2 * m, i] != 0.0:
                _add_literal(lp, i, -system.draws[row - 2 * m, i], slope)
    else:
        cut = lp.cuts[row - 2 * m - budgets]
        for place in range(cut[0]):
            _add_literal(lp, int(cut[place + 1]), 1.0, slope)


@inlined
def _add_literal(lp: Covering, literal: int, factor: float, slope: Vector) -> None:
    m = len(lp.cost)
    item = literal if literal < m else literal - m
    c = lp.column[item]
    if c == BASIC:
        add_multiple(
            slope, factor if literal < m else -factor, lp.tableau[item], lp.counts[COLUMNS]
        )
        lp.counts[OPERATIONS] += lp.counts[COLUMNS]
    elif c != ABSENT:
        slope[c] += factor if lp.owner[c] == literal else -factor


@fast
def _pivot(lp: Covering, row: int, slope: Vector, c: int, shortfall: float) -> None:
    """Make `row` tight, in place of the owner of column `c`."""
    m, counts, width, leaving = len(lp.cost), lp.counts, lp.counts[COLUMNS], lp.owner[c]
    tableau, value, basics = lp.tableau, lp.value, lp.basics
    if leaving < 2 * m:
        item = leaving % m
        fill(tableau[item], 0.0, width)
        tableau[item, c] = 1.0 if leaving < m else -1.0
        lp.column[item], basics[counts[BASICS]] = BASIC, item
        counts[BASICS] += 1
    else:
        lp.is_tight[leaving - 2 * m] = False
    inverse = 1.0 / slope[c]
    slope[c] -= 1.0  # So that the update leaves the factor itself in column c.
    place = 0
    for k in range(counts[BASICS]):
        item = basics[k]
        factor = tableau[item, c] * inverse
        if abs(factor) > _NEGLIGIBLE:
            add_multiple(tableau[item], -factor, slope, width)
            value[item] += factor * shortfall
            value[m + item] = 1.0 - value[item]
        if item == row or item + m == row:
            place = k
    step = lp.dual[c] * inverse
    add_multiple(lp.dual, -step, slope, width)
    lp.progress[OBJECTIVE] += step * shortfall
    lp.owner[c] = row
    if row < 2 * m:
        counts[BASICS] -= 1
        basics[place], lp.column[row % m] = basics[counts[BASICS]], c
        value[row], value[(row + m) % (2 * m)] = lp.floor[row], 1.0 - lp.floor[row]
    else:
        lp.is_tight[row - 2 * m] = True
    counts[OPERATIONS] += (counts[BASICS] + 8) * width


@fast
def _move_to_one(lp: Covering, c: int) -> None:
    """Column `c` belongs to an item at 0."""
    m, item = len(lp.cost), lp.owner[c]
    for k in range(lp.counts[BASICS]):
        other = lp.basics[k]
        lp.value[other] += lp.tableau[other, c]
        lp.value[m + other] = 1.0 - lp.value[other]
        lp.tableau[other, c] = -lp.tableau[other, c]
    lp.progress[OBJECTIVE] += lp.dual[c]
    lp.value[item], lp.value[m + item] = 1.0, 0.0
    lp.owner[c], lp.dual[c] = m + item, -lp.dual[c]
