"""The search for violated cuts, among the vertices of the alternative polyhedron.

The dual simplex method finds a vertex with little weight on the literals that have large values.
A tabu search then walks from vertex to vertex, by the sum of the values themselves.
"""

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.kernels.cuts.checks import is_conflict
from cmp_pyomo.kernels.cuts.loops import (
    NEVER,
    PIVOT,
    add_multiple,
    draw,
    dual_ratios,
    fast,
    fill,
    inlined,
    least,
    scale,
    squared_norm,
)
from cmp_pyomo.kernels.cuts.state import (
    LANES,
    OPERATIONS,
    ROWS,
    Covering,
    System,
    Vertices,
)

_VIOLATED = 0.98
"""A cut whose values add up to less is worth adding."""
_ZERO = 1e-11
"""A multiplier below this share of the largest is zero."""
_REVERSED = 0.3
"""The reverse of a row takes part while its literal is below this."""
_LENGTH_COST = 0.05
"""Added for each literal that is not fixed, since a short cut is a strong one."""
_LEAST_COST, _COST_NOISE, _STEP_NOISE = 1e-4, 2.0, 0.05
"""Noise on the first LP's costs and on each step's changes makes every walk a different one."""
_STEPS = 10
"""A walk takes this many steps, and one more for each row."""
_TABU = 4.0
"""The steps for which a column that has left may not come back."""
_LIFT = 1e-7
"""The share of the largest multiplier that is added to each in a ratio test, against ties at 0."""
_PIVOTS = 12
"""The dual simplex method gives up after so many pivots for each row."""


@fast
def separate(system: System, at: Vertices, lp: Covering, most_rows: int) -> None:
    """Add the violated cuts of one walk to the LP, until that has `most_rows`."""
    width = _set_up(system, at, lp)
    if not _find_vertex(at, lp, width):
        return
    _record(system, at, lp)
    for step in range(_STEPS + len(at.basic)):
        if lp.counts[ROWS] >= most_rows or not _walk(at, lp, width, step):
            return
        _record(system, at, lp)


@fast
def _set_up(system: System, at: Vertices, lp: Covering) -> int:
    """Start from the artificial basis, with the inequalities that may be in a violated cut."""
    d, m, tableau = len(at.basic), len(lp.cost), at.tableau
    width, noise = d, at.noise[draw(at.seed) :]
    for k in range(len(system.literal)):
        literal = system.literal[k]
        if lp.value[literal] < (_REVERSED if m <= literal < 2 * m else _VIOLATED):
            is_settled = literal == 2 * m or lp.floor[(literal + m) % (2 * m)] == 1.0
            cost = 0.0 if is_settled else max(lp.value[literal], 0.0) + _LENGTH_COST
            at.source[width], at.cost[width], at.barred[width] = k, cost, 0.0
            tableau[d, width] = (cost + _LEAST_COST) * (1.0 + _COST_NOISE * noise[width])
            width += 1
    used, width = width, (width + LANES - 1) // LANES * LANES
    for r in range(d):
        row = tableau[r]
        fill(row, 0.0, d)
        for j in range(d, used):
            row[j] = system.rows[at.source[j], r]
        for j in range(used, width):
            row[j] = 0.0
        row[r], at.basic[r], at.barred[r], tableau[d, r] = 1.0, r, NEVER, 0.0
    for j in range(used, width):
        at.barred[j], tableau[d, j] = NEVER, 0.0
    lp.counts[OPERATIONS] += 4 * d * width
    return width


@fast
def _find_vertex(at: Vertices, lp: Covering, width: int) -> bool:
    """The multipliers are column d − 1, since the right side is the last unit vector."""
    d, tableau = len(at.basic), at.tableau
    for _ in range(_PIVOTS * d):
        leaving, steepest, zero = -1, 0.0, _ZERO * _largest_multiplier(at)
        for r in range(d):
            y = tableau[r, d - 1]
            if y < -zero or (y > zero and at.basic[r] < d):
                steepness = y * y / squared_norm(tableau[r], d)
                if steepness > steepest:
                    leaving, steepest = r, steepness
        if leaving < 0:
            break
        if not _replace(at, lp, leaving, 1.0 if tableau[leaving, d - 1] > 0 else -1.0, width):
            return False
    else:
        return False
    for r in range(d):
        if at.basic[r] < d and not _replace(at, lp, r, 1.0, width):
            _replace(at, lp, r, -1.0, width)
    return True


@inlined
def _replace(at: Vertices, lp: Covering, r: int, sign: float, width: int) -> bool:
    d = len(at.basic)
    dual_ratios(at.keys, at.tableau[d], at.tableau[r], sign, width)
    fill(at.keys, NEVER, d)
    entering = least(at.key_bits, width)
    if not at.keys[entering] < NEVER:
        return False
    _pivot(at, lp, r, entering, d + 1, width, 0.0)
    return True


@inlined
def _walk(at: Vertices, lp: Covering, width: int, step: int) -> bool:
    """Go to the neighbouring vertex with the least sum of costs, if there is one."""
    d, tableau = len(at.basic), at.tableau
    lift = _LIFT * _largest_multiplier(at)
    fill(at.steepest, PIVOT * _LIFT / lift, width)
    fill(at.relief, -NEVER, width)
    for r in range(d):
        if at.basic[r] >= d:
            inverse = 1.0 / (max(tableau[r, d - 1], 0.0) + lift)
            _ratio_tests(at.steepest, at.relief, tableau[r], inverse, at.cost[at.basic[r]], width)
    _score(at, at.noise[draw(at.seed) :], float(step), width)
    entering = least(at.key_bits, width)
    if not at.keys[entering] < NEVER:
        return False
    leaving, steepest = -1, 0.0
    for r in range(d):
        rate = tableau[r, entering] / (max(tableau[r, d - 1], 0.0) + lift)
        if rate > steepest and at.basic[r] >= d and tableau[r, entering] > PIVOT:
            leaving, steepest = r, rate
    if leaving < 0:
        at.barred[entering] = NEVER
        return True
    _pivot(at, lp, leaving, entering, d, width, step + _TABU)
    lp.counts[OPERATIONS] += d * width
    return True


@fast
def _ratio_tests(
    steepest: Vector, relief: Vector, row: Vector, inverse: float, cost: float, width: int
) -> None:
    """Of all columns at once: `relief` becomes the cost of the row that each would push out."""
    for j in range(width):
        rate, before, relieved = row[j] * inverse, steepest[j], relief[j]
        steepest[j] = rate if rate > before else before
        relief[j] = cost if rate > before else relieved


@inlined
def _score(at: Vertices, noise: Vector, step: float, width: int) -> None:
    keys, cost, relief, barred = at.keys, at.cost, at.relief, at.barred
    for j in range(width):
        change = cost[j] - relief[j] + _STEP_NOISE * noise[j] + 2.0  # A key may not be negative.
        keys[j] = change if barred[j] <= step else NEVER


@inlined
def _pivot(
    at: Vertices, lp: Covering, r: int, entering: int, rows: int, width: int, barred_until: float
) -> None:
    tableau = at.tableau
    scale(tableau[r], 1.0 / tableau[r, entering], width)
    for other in range(rows):
        if other != r and tableau[other, entering] != 0.0:
            add_multiple(tableau[other], -tableau[other, entering], tableau[r], width)
    if at.basic[r] >= len(at.basic):
        at.barred[at.basic[r]] = barred_until
    at.basic[r], at.barred[entering] = entering, NEVER
    lp.counts[OPERATIONS] += (rows + 6) * width


@inlined
def _largest_multiplier(at: Vertices) -> float:
    d, largest = len(at.basic), 0.0
    for r in range(d):
        largest = max(largest, abs(at.tableau[r, d - 1]))
    return largest


@fast
def _record(system: System, at: Vertices, lp: Covering) -> None:
    """Add the cut of this vertex to the LP, if it is violated and new, and passes its check."""
    d, hard, count = len(at.basic), 2 * len(lp.cost), lp.counts[ROWS]
    cut, zero = lp.cuts[count], _ZERO * _largest_multiplier(at)
    length, total, code = 0, 0.0, 1
    for r in range(d):
        y = at.tableau[r, d - 1]
        at.y[r] = y if y > zero and at.basic[r] >= d else 0.0
        at.support[r] = at.source[at.basic[r]]
        literal = system.literal[at.support[r]]
        if at.y[r] > 0.0 and literal != hard and not at.marked[literal]:
            at.marked[literal], length = True, length + 1
            cut[length] = literal
            total, code = total + lp.value[literal], code + lp.literal_hashes[literal]
    cut[0] = length
    for place in range(length):
        at.marked[cut[place + 1]] = False
    if total < _VIOLATED and not is_known(lp, code) and _passes_check(system, at):
        lp.hashes[count], lp.is_tight[len(system.room) + count] = code, False
        lp.counts[ROWS] += 1


@inlined
def is_known(lp: Covering, code: int) -> bool:
    hashes, matches = lp.hashes, 0
    for k in range(lp.counts[ROWS]):
        matches += hashes[k] == code
    return matches > 0


@fast
def _passes_check(system: System, at: Vertices) -> bool:
    """With up to two steps of iterative refinement."""
    d = len(at.basic)
    for _ in range(3):
        if is_conflict(system.rows, at.support, at.y, at.residual, at.terms):
            return True
        for r in range(d):
            if at.y[r] > 0.0:
                for j in range(d - 1):
                    at.y[r] -= at.tableau[r, j] * at.residual[j]
    return False
