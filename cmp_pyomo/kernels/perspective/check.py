"""The bound that any point and any multipliers give at a node, from the problem's own numbers.

As in core/duality.py, the rows and the budgets go into a Lagrangian, and R is replaced by its
tangent at the point. What is left falls apart by group, and each group takes the cheaper of off and
on. The best such bound is that of the perspective relaxation, but nothing here needs the point to
solve it, and nothing here uses its factor or fast math.
"""

import math

from cmp_pyomo.core.duality import VANISHING
from cmp_pyomo.kernels.compiled import INNER, jit
from cmp_pyomo.kernels.perspective.problem import SparseQp
from cmp_pyomo.kernels.perspective.state import OFF, ON, Node, Reading, Split


@jit(**INNER)
def _least(curvature: float, slope: float, error: float, lower: float, upper: float) -> float:
    """The least of ½ curvature x² + slope x − error |x| on an interval, which may be empty."""
    if lower > upper:
        return math.inf
    least = 0.0 if lower <= 0 <= upper else math.inf
    for sign in (1.0, -1.0):
        near, far = (lower, upper) if sign > 0 else (-upper, -lower)
        if far > 0:
            own, near = sign * slope - error, max(near, 0.0)
            x = near if own >= 0 else min(max(-own / curvature, near), far)
            least = min(least, x * (curvature * x / 2 + own) if x < math.inf else -math.inf)
    return least


@jit(forceinline=True, **INNER)
def _least_beyond(
    curvature: float, slope: float, error: float, lower: float, upper: float, size: float
) -> float:
    """The same, where |x| >= size."""
    if size == 0:
        return float(_least(curvature, slope, error, lower, upper))
    above = _least(curvature, slope, error, max(lower, size), upper)
    return float(min(above, _least(curvature, slope, error, lower, min(upper, -size))))


@jit(forceinline=True, **INNER)
def _least_allowed(
    curvature: float, slope: float, error: float, lower: float, upper: float, minimum: float
) -> float:
    """The same, where x = 0 or |x| >= minimum."""
    if lower == upper == 0:
        return 0.0
    least = _least_beyond(curvature, slope, error, lower, upper, minimum)
    return float(min(least, 0.0) if lower <= 0 <= upper else least)


@jit(forceinline=True, **INNER)
def _pressed(node: Node, n: int, i: int, dual: float) -> tuple[float, float]:
    """A row's multiplier and the end that it presses on. Both are zero if there is no such end."""
    end = node.lower[n + i] if dual > 0 else node.upper[n + i]
    return (dual, end) if abs(end) < math.inf else (0.0, 0.0)


@jit(**INNER)
def checked_bound(qp: SparseQp, split: Split, node: Node, reading: Reading) -> float:
    """No point of the node is better. It also leaves the slopes and the margins in `reading`."""
    n, x, slope = len(qp.cost), node.point, reading.slope
    for j in range(n):
        slope[j] = -split.diagonal[j] * x[j]
    reach = 0.0
    for k in range(n):
        if x[k] != 0:
            own, line = x[k], qp.square[k]
            reach += abs(own) * split.lengths[k]
            for j in range(n):
                slope[j] += own * line[j]
    bound, magnitude = qp.offset, abs(qp.offset) + reach**2
    terms = reading.terms
    for j in range(n):
        bound -= x[j] * slope[j] / 2
        slope[j] += qp.cost[j]
        terms[j] = abs(qp.cost[j]) + split.lengths[j] * reach
    for i in range(len(qp.rows)):
        (dual, end), line, activity = _pressed(node, n, i, node.duals[i]), qp.rows[i], 0.0
        for j in range(n):
            slope[j] -= dual * line[j]
            terms[j] += abs(dual * line[j])
            activity += line[j] * x[j]
        bound, magnitude = bound + dual * end, magnitude + abs(dual * end)
        if split.stiffening[i]:
            bound -= split.stiffening[i] * (activity - node.lower[n + i]) ** 2 / 2
    for b in range(len(qp.room)):
        bound -= node.charges[b] * qp.room[b]
        magnitude += 2 * node.charges[b] * qp.room[b]

    for g in range(len(qp.price)):
        first, last = split.starts[g], split.starts[g + 1]
        off, on = 0.0, qp.price[g]
        for b in range(len(qp.room)):
            on += node.charges[b] * qp.draws[b, g]
        for k in range(first, last):
            j = split.members[k]
            lower, upper, limit = node.lower[j], node.upper[j], qp.threshold[j]
            own = split.diagonal[j], slope[j], VANISHING * terms[j]
            if node.state[g] != ON:
                off += _least_allowed(*own, max(lower, -limit), min(upper, limit), qp.minimum[j])
            if node.state[g] == OFF:
                continue
            if last - first == 1 and limit < math.inf:  # Within its threshold it is better off.
                on += _least_beyond(*own, lower, upper, max(qp.minimum[j], limit))
            else:
                on += _least_allowed(*own, lower, upper, qp.minimum[j])
        off, on = math.inf if node.state[g] == ON else off, math.inf if node.state[g] == OFF else on
        if min(off, on) == math.inf:
            return math.inf
        reading.margin[g] = on - off
        bound, magnitude = bound + min(off, on), magnitude + abs(min(off, on))
    bound -= VANISHING * magnitude
    return float(bound) if bound < math.inf else -math.inf  # An overflow proves nothing.


@jit(**INNER)
def is_empty(qp: SparseQp, split: Split, node: Node, reading: Reading) -> bool:
    """Whether the rows' residuals at the point are a Farkas ray."""
    n, slope, terms, total = len(qp.cost), reading.slope, reading.terms, 0.0
    for j in range(n):
        slope[j] = terms[j] = 0.0
    for i in range(len(qp.rows)):
        line, residual = qp.rows[i], node.point[n + i]
        for j in range(n):
            residual -= line[j] * node.point[j]
        dual, end = _pressed(node, n, i, split.penalty[i] * residual)
        total += dual * end - VANISHING * abs(dual * end)
        for j in range(n):
            slope[j] -= dual * line[j]
            terms[j] += abs(dual * line[j])
    for j in range(n):
        total += _least(0.0, slope[j], VANISHING * terms[j], node.lower[j], node.upper[j])
    return total > 0
