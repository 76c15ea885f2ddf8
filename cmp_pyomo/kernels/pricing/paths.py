"""The cheapest path of one block that keeps within its resources.

Multipliers on the resources leave a plain shortest path. A few subgradient steps move them, and
each step's costs-to-go bound what any partial path can still achieve. A beam search then keeps the
partial paths with the lowest bounds, layer by layer.
"""

import numpy as np

from cmp_pyomo.core.arrays import Indices, Vector
from cmp_pyomo.kernels.compiled import INNER, OUTER, jit
from cmp_pyomo.kernels.pricing.state import TRIALS, Graphs, Scratch, Small

_SLACK = 1e-7
"""Forgives rounding in a resource's sum."""
_FIRST_GAP = 0.02
"""With no path to beat, a step aims at this share of the costs' size above the bound."""
_LABEL, _CANDIDATE = 60, 8
"""What keeping a label and weighing a candidate cost, in visits to an edge."""


@jit(**OUTER)
def relax(
    g: Graphs, s: Scratch, block: int, cost: Vector, cutoff: float, best: Small
) -> tuple[float, bool, int]:
    """The subgradient steps. A path below `cutoff` that they come across is written to `best`.

    Returns its cost or else `cutoff`, whether `beam` may find a cheaper one, and the operations.
    `cost` and `best` are the block's own, and choices count from its first.
    """
    root, first = g.block_nodes[block], g.layer_choices[g.block_layers[block]]
    nodes, count = g.block_nodes[block + 1] - root, g.block_resources[block]
    edges = _live_edges(g.node_edges[root : root + nodes], g.head, g.choice, cost, s)
    usage, ends, trial, slopes = g.usage, g.ends[block], s.trial, s.slopes
    for r in range(count):
        trial[r] = g.multipliers[block, r]
    bound, pace, operations = -np.inf, 1.0, 2 * edges
    for k in range(TRIALS):
        charged, onward, offset = s.charged[k], s.onward[k], 0.0
        for c in range(len(cost)):
            total = cost[c]
            for r in range(count):
                total += trial[r] * usage[first + c, r]
            charged[c] = total
        _sweep_back(s.live, edges, charged, onward[:nodes])
        operations += edges + len(cost) * count // 2
        for r in range(count):
            slopes[r] = 0.0
            if trial[r] != 0:
                offset -= trial[r] * ends[1 if trial[r] > 0 else 0, r]
        s.offsets[k] = offset
        if onward[0] + offset > bound:
            bound = onward[0] + offset
            for r in range(count):
                g.multipliers[block, r] = trial[r]
        else:
            pace /= 2
        if bound >= cutoff:
            return cutoff, False, operations
        node, value, size = 0, 0.0, 0.0
        for layer in range(len(best)):
            edge = g.node_edges[root + node]
            while charged[g.choice[edge]] + onward[g.head[edge]] > onward[node]:
                edge += 1
            node, choice = g.head[edge], g.choice[edge]
            s.path[layer] = choice
            value += cost[choice]
            size += abs(cost[choice])
            for r in range(count):
                slopes[r] += usage[first + choice, r]
        fits, norm = True, 0.0
        for r in range(count):
            over, under = slopes[r] - ends[1, r], slopes[r] - ends[0, r]
            fits = fits and over <= _SLACK and under >= -_SLACK
            is_upper = trial[r] > 0 or (trial[r] == 0 and over > 0)
            slopes[r] = over if is_upper else under if trial[r] < 0 or under < 0 else 0.0
            norm += slopes[r] ** 2
        if fits and value < cutoff:
            cutoff = value
            for layer in range(len(best)):
                best[layer] = s.path[layer]
        if norm <= _SLACK:
            return cutoff, False, operations
        aim = min(cutoff, bound + _FIRST_GAP * (size + abs(bound)) + _SLACK)
        step = pace * (aim - onward[0] - offset) / norm
        for r in range(count):
            moved = trial[r] + step * slopes[r]
            trial[r] = 0.0 if moved * trial[r] < 0 else moved
    return cutoff, True, operations


@jit(**INNER)
def _live_edges(starts: Indices, head: Small, choice: Small, cost: Vector, s: Scratch) -> int:
    """List the edges that can be reached from the root by choices of finite cost."""
    live, is_reached, count = s.live, s.is_reached, 0
    for node in range(len(starts)):
        is_reached[node] = node == 0
    for node in range(len(starts) - 1):
        if is_reached[node]:
            for edge in range(starts[node], starts[node + 1]):
                if cost[choice[edge]] < np.inf:
                    live[0, count], live[1, count], live[2, count] = node, head[edge], choice[edge]
                    is_reached[head[edge]] = True
                    count += 1
    return count


@jit(**INNER)
def _sweep_back(live: Small, edges: int, cost: Vector, onward: Vector) -> None:
    for node in range(len(onward)):
        onward[node] = np.inf
    onward[len(onward) - 1] = 0.0
    tails, heads, choices = live[0], live[1], live[2]
    for k in range(edges - 1, -1, -1):
        # Unsigned, so that Numba leaves out its test for an index that counts from the end.
        tail = np.uint32(tails[k])
        way = cost[np.uint32(choices[k])] + onward[np.uint32(heads[k])]
        onward[tail] = min(onward[tail], way)


@jit(**OUTER)
def beam(
    g: Graphs, s: Scratch, block: int, cost: Vector, cutoff: float, best: Small, width: int
) -> tuple[float, int]:
    """Go on from `relax`, with `width` labels in each layer. A label is a partial path."""
    root, first = g.block_nodes[block], g.layer_choices[g.block_layers[block]]
    count, ends, usage, remaining = g.block_resources[block], g.ends[block], g.usage, g.remaining
    sums, marks, charged, onward, seen = s.sums, s.marks, s.charged, s.onward, s.seen
    estimates, candidates, used = s.estimates, s.candidates, 1 + TRIALS
    for k in range(used + count):
        sums[0, 0, k] = s.offsets[k - 1] if 0 < k < used else 0.0
    marks[0, 0, 0] = marks[0, 0, 1] = 0
    labels, operations, places = 1, 0, 8
    while places < 4 * width:
        places *= 2
    for layer in range(len(best)):
        old, new, size = layer & 1, 1 - (layer & 1), np.int64(0)
        for label in range(labels):
            node = root + marks[old, label, 0]
            for edge in range(g.node_edges[node], g.node_edges[node + 1]):
                choice, head, estimate = np.uint32(g.choice[edge]), np.uint32(g.head[edge]), -np.inf
                for k in range(TRIALS):
                    way = sums[old, label, 1 + k] + charged[k, choice] + onward[k, head]
                    estimate = max(estimate, way)
                estimates[size], candidates[size] = estimate, edge << 16 | label
                size += estimate < cutoff
                operations += _CANDIDATE
        for place in range(size // 2 - 1, -1, -1):
            _sift(estimates, candidates, place, size)
        for place in range(places):
            seen[place] = 0
        labels = 0
        while size and labels < width:
            edge, label, size = candidates[0] >> 16, candidates[0] & 0xFFFF, size - 1
            estimates[0], candidates[0] = estimates[size], candidates[size]
            _sift(estimates, candidates, np.int64(0), size)
            operations += _LABEL
            choice, head = np.uint32(g.choice[edge]), np.uint32(g.head[edge])
            signature = marks[old, label, 1] + g.signature[first + choice]
            key = (signature + np.int64(head) + 1) * 0x2545F4914F6CDD1D
            place = (key >> 40) & (places - 1)
            while seen[place] != 0 and seen[place] != key:
                place = (place + 1) & (places - 1)
            fits = seen[place] == 0  # Else a cheaper path has reached the same state.
            for r in range(count if fits else 0):
                total = sums[old, label, used + r] + usage[first + choice, r]
                sums[new, labels, used + r] = total
                fits &= total + remaining[0, root + head, r] <= ends[1, r] + _SLACK
                fits &= total + remaining[1, root + head, r] >= ends[0, r] - _SLACK
            if fits:
                seen[place] = key
                sums[new, labels, 0] = sums[old, label, 0] + cost[choice]
                for k in range(TRIALS):
                    sums[new, labels, 1 + k] = sums[old, label, 1 + k] + charged[k, choice]
                marks[new, labels, 0], marks[new, labels, 1] = head, signature
                s.history[layer, labels, 0], s.history[layer, labels, 1] = label, choice
                labels += 1
    winner = -1
    for label in range(labels):
        if sums[len(best) & 1, label, 0] < cutoff:
            cutoff, winner = sums[len(best) & 1, label, 0], label
    for layer in range(len(best) - 1 if winner >= 0 else -1, -1, -1):
        winner, best[layer] = s.history[layer, winner, 0], s.history[layer, winner, 1]
    return cutoff, operations


@jit(forceinline=True, **INNER)
def _sift(keys: Vector, items: Indices, place: int, size: int) -> None:
    """Move an entry of a heap down to its place."""
    key, item = keys[place], items[place]
    while 2 * place + 1 < size:
        child = 2 * place + 1
        child += (child + 1 < size) & (keys[min(child + 1, size - 1)] < keys[child])
        if keys[child] >= key:
            break
        keys[place], items[place], place = keys[child], items[child], child
    keys[place], items[place] = key, item
