"""The perspective relaxation of one node, for fixed multipliers of the budgets.

A variable pays ½ d x², and its part p of its group's price once it passes its threshold τ. The
convex envelope of that runs straight from τ to the knee τ + √(2p / d), or to the minimum if that
is further, or to the bound if that is nearer. On the way, the variable is partly on.
"""

import math

from cmp_pyomo.kernels.compiled import INNER, jit
from cmp_pyomo.kernels.perspective.active_set import add_multiple, minimise
from cmp_pyomo.kernels.perspective.problem import SparseQp
from cmp_pyomo.kernels.perspective.state import ON, OPEN, Envelope, Node, Split, Workspace

_BOLDEST = 4.0
"""One update changes a budget's multiplier by at most this factor."""


@jit(**INNER)
def _set_envelope(qp: SparseQp, split: Split, node: Node, envelope: Envelope) -> int:
    """Also moves the point into the node's box. Returns the number of variables that can move."""
    live = 0
    for j in range(len(node.point)):
        lower, upper = node.lower[j], node.upper[j]
        node.point[j] = min(max(node.point[j], lower), upper)
        if lower == upper:
            continue
        envelope.live[live], live = j, live + 1
        price = start = knee = 0.0
        if j < len(qp.cost):
            g, knee = qp.group[j], qp.minimum[j]
            if node.state[g] == OPEN:
                price = qp.price[g]
                for b in range(len(qp.room)):
                    price += node.charges[b] * qp.draws[b, g]
                price /= split.starts[g + 1] - split.starts[g]
            if price > 0:
                start = qp.threshold[j]
                knee = max(knee, start + math.sqrt(2 * price / split.diagonal[j]))
        ends = envelope.ends[j]
        ends[0], ends[5] = lower, upper
        for side, sign, far in ((1, -1.0, -lower), (3, 1.0, upper)):
            own, slope = min(knee, far), 0.0
            if start < own < math.inf:
                slope = split.diagonal[j] * (own + start) / 2 + price / (own - start)
            envelope.slopes[j, side] = sign * slope
            ends[side + (sign < 0)] = min(max(sign * start, lower), upper)
            ends[side + (sign > 0)] = min(max(sign * knee, lower), upper)
    return live


@jit(inline="always", **INNER)
def relax(qp: SparseQp, split: Split, node: Node, space: Workspace) -> int:
    """Move the node's point to the minimiser, and update its duals. Returns the operations."""
    n, linear = len(qp.cost), space.active.linear
    live = _set_envelope(qp, split, node, space.envelope)
    for j in range(n):
        linear[j] = qp.cost[j]
    for i in range(len(qp.rows)):
        add_multiple(linear, -node.duals[i], qp.rows[i])
        linear[n + i] = node.duals[i]
    operations = minimise(split, space.envelope, space.active, live, node.point)
    for i in range(len(qp.rows)):
        line, residual = qp.rows[i], node.point[n + i]
        for j in range(n):
            residual -= line[j] * node.point[j]
        is_slack = node.lower[n + i] < node.point[n + i] < node.upper[n + i]
        node.duals[i] = 0.0 if is_slack else node.duals[i] + split.penalty[i] * residual
    return int(operations + 100 * live + n * (40 + 10 * len(qp.rows)))


@jit(**INNER)
def read_shares(qp: SparseQp, split: Split, node: Node, space: Workspace) -> None:
    """How far each open group is on."""
    share = space.reading.share
    for g in range(len(share)):
        share[g] = 0.0
    for j in range(len(qp.cost)):
        size, g = abs(node.point[j]), qp.group[j]
        if size > qp.threshold[j] and node.state[g] == OPEN:
            start = qp.threshold[j]
            knee = abs(space.envelope.ends[j, 4 if node.point[j] > 0 else 1])
            own = 1.0 if size >= knee or knee == math.inf else (size - start) / (knee - start)
            share[g] += own / (split.starts[g + 1] - split.starts[g])
            if own < 1:
                space.reading.worth[j] += own * knee**2 + (1 - own) * start**2 - size**2


@jit(**INNER)
def update_charges(qp: SparseQp, split: Split, node: Node, space: Workspace) -> float:
    """Move each budget's multiplier to where the shares would just fill it. Returns the gain that
    this promises. A share below 1 falls with the square root of the multiplier."""
    share, gain = space.reading.share, 0.0
    for b in range(len(qp.room)):
        room, partly, old = qp.room[b], 0.0, node.charges[b]
        for g in range(len(share)):
            if node.state[g] == ON or share[g] >= 1:
                room -= qp.draws[b, g]
            else:
                partly += qp.draws[b, g] * share[g]
        if old > 0:
            factor = (partly / room) ** 2 if room > 0 else _BOLDEST if partly > room else 1.0
            new = old * min(max(factor, 1 / _BOLDEST), _BOLDEST) if factor else 0.0
        else:
            new = _first_charge(qp, split, node, b) if partly > room else 0.0
        node.charges[b], gain = new, gain + (new - old) * (partly - room) / 2
    return gain


@jit(**INNER)
def _first_charge(qp: SparseQp, split: Split, node: Node, b: int) -> float:
    """What the point's curvature amounts to for each unit that it draws."""
    curved = drawn = 0.0
    for j in range(len(qp.cost)):
        g = qp.group[j]
        if abs(node.point[j]) > qp.threshold[j] and node.state[g] == OPEN and qp.draws[b, g]:
            curved += (split.diagonal[j] or split.lengths[j] ** 2) * node.point[j] ** 2 / 2
            drawn += qp.draws[b, g] / (split.starts[g + 1] - split.starts[g])
    return curved / drawn if drawn else 0.0
