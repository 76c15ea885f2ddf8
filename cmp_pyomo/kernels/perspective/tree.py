"""Depth first over the groups, off or on, and then over the variables below their minimums."""

import math

import numpy as np

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.kernels.compiled import INNER, OUTER, jit
from cmp_pyomo.kernels.perspective.check import checked_bound, is_empty
from cmp_pyomo.kernels.perspective.problem import Augmented, SparseQp
from cmp_pyomo.kernels.perspective.relaxation import read_shares, relax, update_charges
from cmp_pyomo.kernels.perspective.state import (
    DEPTH,
    FINISHED,
    LONGEST,
    NODES,
    OFF,
    OFFERED,
    ON,
    OPEN,
    OPERATIONS,
    PAUSED,
    POINT,
    Node,
    Split,
    Workspace,
    root_line,
)

_ROUNDS = 6
"""A node is solved at most so often, with better multipliers each time."""
_PROMISING = 0.4
"""It is solved again if that promises to close this share of its gap."""
_CLOSED, _HAS_POINT, _UNDECIDED = range(3)


@jit(forceinline=True, **INNER)
def _node(qp: SparseQp, line: Vector) -> Node:
    size = len(qp.lower)
    states = 1 + 3 * size
    duals = states + len(qp.price)
    charges = duals + len(qp.rows)
    return Node(
        line[1 : 1 + size],
        line[1 + size : 1 + 2 * size],
        line[1 + 2 * size : states],
        line[states:duals],
        line[duals:charges],
        line[charges:],
    )


@jit(forceinline=True, **INNER)
def _decide(qp: SparseQp, split: Split, node: Node, g: int, state: float) -> None:
    node.state[g], first, last = state, split.starts[g], split.starts[g + 1]
    for k in range(first, last):
        j = split.members[k]
        limit, least = qp.threshold[j], max(qp.threshold[j], qp.minimum[j])
        if state == OFF:
            node.lower[j], node.upper[j] = max(node.lower[j], -limit), min(node.upper[j], limit)
        elif last - first == 1 and node.lower[j] >= -limit:
            node.lower[j] = max(node.lower[j], least)
        elif last - first == 1 and node.upper[j] <= limit:
            node.upper[j] = min(node.upper[j], -least)


@jit(**INNER)
def _propagate(qp: SparseQp, split: Split, node: Node) -> bool:
    """Switch off what no longer fits a budget. Returns whether the node can still have a point."""
    for b in range(len(qp.room)):
        left = qp.room[b]
        for g in range(len(qp.price)):
            left -= qp.draws[b, g] * (node.state[g] == ON)
        if left < 0:
            return False
        for g in range(len(qp.price)):
            if node.state[g] == OPEN and qp.draws[b, g] > left:
                _decide(qp, split, node, g, OFF)
        if left == 0:
            node.charges[b] = 0.0
    crossed = 0
    for j in range(len(qp.cost)):
        crossed += node.lower[j] > node.upper[j]
    return crossed == 0


@jit(**INNER)
def _value(qp: SparseQp, split: Split, node: Node, space: Workspace) -> float:
    """About the goal at the node's point, or infinity if it breaks a minimum or a budget."""
    x, share = node.point, space.reading.share
    for b in range(len(qp.room)):
        left = qp.room[b]
        for g in range(len(share)):
            left -= qp.draws[b, g] * (share[g] > 0 or node.state[g] == ON)
        if left < 0:
            return math.inf
    if _too_small(qp, node) >= 0:
        return math.inf
    value = qp.offset
    for g in range(len(share)):
        value += qp.price[g] * (share[g] > 0 or node.state[g] == ON)
    for j in range(len(qp.cost)):
        value += x[j] * (space.reading.slope[j] + qp.cost[j] + split.diagonal[j] * x[j]) / 2
    for i in range(len(qp.rows)):
        activity = 0.0
        for j in range(len(qp.cost)):
            activity += qp.rows[i, j] * x[j]
        value += node.duals[i] * (x[len(qp.cost) + i] - activity / 2)
    return float(value)


@jit(forceinline=True, **INNER)
def _too_small(qp: SparseQp, node: Node) -> int:
    """The variable that lies deepest between zero and its minimum, or -1."""
    best, chosen = 0.0, -1
    for j in range(len(qp.cost)):
        size = abs(node.point[j])
        if 0 < size < qp.minimum[j]:
            depth = qp.square[j, j] * size * (qp.minimum[j] - size)
            if chosen < 0 or depth > best:
                best, chosen = depth, j
    return chosen


@jit(forceinline=True, **INNER)
def _partly_on(node: Node, space: Workspace) -> int:
    """The open group that is most nearly on, or -1 if each is wholly off or on."""
    best, chosen = 0.0, -1
    for g in range(len(node.state)):
        share = space.reading.share[g]
        if node.state[g] == OPEN and best < share < 1:
            best, chosen = share, g
    return chosen


@jit(**INNER)
def _is_fractional(qp: SparseQp, node: Node, space: Workspace) -> bool:
    return bool(_partly_on(node, space) >= 0 or _too_small(qp, node) >= 0)


@jit(inline="always", **INNER)
def _settle(qp: SparseQp, split: Split, line: Vector, space: Workspace, cutoff: float) -> int:
    """Bound the node, and decide the groups whose other state would pass the cutoff."""
    node, stack, margin = _node(qp, line), space.stack, space.reading.margin
    if not _propagate(qp, split, node):
        return _CLOSED
    for _ in range(_ROUNDS):
        stack.counts[OPERATIONS] += relax(qp, split, node, space)
        bound = checked_bound(qp, split, node, space.reading)
        read_shares(qp, split, node, space)
        line[0] = max(line[0], bound)
        if line[0] >= cutoff:
            stack.closed[0] = min(stack.closed[0], line[0])
            return _CLOSED
        is_better = not stack.counts[OFFERED] and _value(qp, split, node, space) < cutoff
        gain = update_charges(qp, split, node, space)
        is_in_doubt = cutoff == math.inf or not _is_fractional(qp, node, space)
        if is_in_doubt and is_empty(qp, split, node, space.reading):
            return _CLOSED
        if is_better:
            return _HAS_POINT
        for g in range(len(margin)):
            if node.state[g] == OPEN and bound + abs(margin[g]) >= cutoff:
                stack.closed[0] = min(stack.closed[0], bound + abs(margin[g]))
                _decide(qp, split, node, g, OFF if margin[g] > 0 else ON)
        if not _propagate(qp, split, node):
            return _CLOSED
        is_enough = gain < _PROMISING * (cutoff - bound) or stack.counts[OPERATIONS] > LONGEST
        if is_enough and _is_fractional(qp, node, space):
            break
    return _UNDECIDED


@jit(**INNER)
def _branch(qp: SparseQp, split: Split, space: Workspace, depth: int) -> bool:
    """Make two children of the node on top, unless it has nothing left to decide."""
    lines, share = space.stack.lines, space.reading.share
    later, first = _node(qp, lines[depth - 1]), _node(qp, lines[depth])
    g, j = _partly_on(later, space), _too_small(qp, later)
    if g < 0 and j < 0:
        for other in range(len(share)):
            if later.state[other] == OPEN and (g < 0 or share[other] > share[g]):
                g = other
        if g < 0:
            return False
    for k in range(lines.shape[1]):
        lines[depth, k] = lines[depth - 1, k]
    if g >= 0:
        _decide(qp, split, first, g, ON)
        _decide(qp, split, later, g, OFF)
    elif later.point[j] > 0:
        first.lower[j], later.upper[j] = qp.minimum[j], 0.0
    else:
        first.upper[j], later.lower[j] = -qp.minimum[j], 0.0
    return True


@jit(**OUTER)
def explore(
    qp: SparseQp, split: Split, space: Workspace, cutoff: float, operations: int, branches: bool
) -> int:
    """Go on with the stack for so many `operations`. Without `branches`, only bound its top."""
    lines, counts, closed = space.stack
    counts[OPERATIONS] = 0
    while counts[DEPTH]:
        if counts[OPERATIONS] >= operations or counts[DEPTH] == len(lines):
            return PAUSED
        line = lines[counts[DEPTH] - 1]
        if line[0] >= cutoff:
            closed[0], outcome = min(closed[0], line[0]), _CLOSED
        else:
            outcome = _settle(qp, split, line, space, cutoff)
            counts[NODES] += 1
        counts[OFFERED] = outcome == _HAS_POINT
        if outcome == _HAS_POINT:
            return POINT
        if outcome == _CLOSED:
            counts[DEPTH] -= 1
        elif not branches:
            return PAUSED
        elif _is_outside(qp, _node(qp, line)):
            continue
        elif _branch(qp, split, space, counts[DEPTH]):
            counts[DEPTH] += 1
        else:
            closed[0] = min(closed[0], line[0])
            counts[DEPTH] -= 1
    return FINISHED


@jit(forceinline=True, **INNER)
def _is_outside(qp: SparseQp, node: Node) -> bool:
    """Whether the last decisions have cut off the node's point, so that it must be solved again."""
    outside = 0
    for j in range(len(qp.cost)):
        outside += node.point[j] < node.lower[j] or node.point[j] > node.upper[j]
    return outside > 0


def warm_up() -> None:
    one, ends = np.ones(1), np.ones(2)
    groups = np.zeros(1, dtype=np.int64), np.zeros(2), np.ones((1, 2)), one
    qp = SparseQp(np.ones((1, 1)), one, 0.0, np.ones((1, 1)), -ends, ends, one, one, *groups)
    space = Workspace.of(qp)
    space.stack.lines[0], space.stack.counts[DEPTH] = root_line(qp), 1
    explore(qp, Split.of(qp, Augmented.of(qp), np.zeros(1)), space, 1.0, 1, True)
