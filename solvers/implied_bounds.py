"""Bounds on a Program's variables that its own rows imply. They give switched rows their M."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from cmp_pyomo.core.arrays import Mask, Matrix, Vector, largest_by_group
from cmp_pyomo.solvers.program import Program

_ROUNDS, _WORTH_A_ROUND = 25, 0.05
"""Propagation goes on while some bound moves by this share."""
_DISTANT = 1e6
_MARGIN = 1e-9
"""A propagated bound is widened by this share of the terms that it was summed from."""


def propagated(slopes: Matrix, limits: Vector, lower: Vector, upper: Vector) -> Vector:
    """The lower and the upper bounds, as two lines, narrowed by slopes @ x <= limits."""
    entries, n = slopes.tocoo(), len(lower)
    live = entries.data != 0
    row, size = entries.row[live], np.abs(entries.data[live])
    # With −lower and upper in one array, each entry reads one bound and narrows the opposite one.
    read = entries.col[live] + n * (entries.data[live] < 0)
    narrowed, ends = (read + n) % (2 * n), np.concatenate([-lower, upper])
    for _ in range(_ROUNDS):
        is_open = np.isinf(ends[read])
        terms = np.where(is_open, 0.0, size * ends[read])
        room = limits + np.bincount(row, terms + _MARGIN * np.abs(terms), len(limits))
        usable = np.bincount(row, is_open, len(limits))[row] == is_open
        new = ends.copy()
        np.minimum.at(new, narrowed[usable], ((room[row] - terms) / size)[usable])
        has_moved = new + _WORTH_A_ROUND * np.maximum(1.0, np.abs(new)) < ends
        ends = new
        if not has_moved.any() or (ends[:n] + ends[n:] < -1).any():
            break  # Crossed bounds would only grow further apart.
    return np.array([-ends[:n], ends[n:]])


def with_difference_bounds(program: Program, bounds: Vector) -> Vector:
    """`bounds`, made finite where unbounded variables meet only in differences, as start times do.

    With all else fixed, the rows x_i − x_j <= r form a network. If the cost cannot fall without
    end, some optimal point is a basic solution, in which each value is a sum of r along a path.
    So these bounds keep an optimal point, though not every feasible one.
    """
    # A bound such as 1e9 stands for none. It may be left out if the result lies within it.
    lower = np.where(bounds[0] < -_DISTANT, -np.inf, bounds[0])
    upper = np.where(bounds[1] > _DISTANT, np.inf, bounds[1])
    is_open, (m, n) = np.isinf(lower) | np.isinf(upper), program.matrix.shape
    if not is_open.any():
        return bounds
    extent = np.abs(np.nan_to_num([lower, upper], posinf=0.0, neginf=0.0)).max(axis=0)
    ends = np.abs([program.row_lower, program.row_upper])
    has_end, entries = np.isfinite(ends.min(axis=0)), program.matrix.tocoo()
    live = is_open[entries.col] & has_end[entries.row] & (entries.data != 0)
    row, column, data = entries.row[live], entries.col[live], entries.data[live]
    graph = sp.coo_array((np.ones(len(row)), (column, n + row)), shape=(n + m, n + m))
    count, component = connected_components(graph, directed=False)
    length, own = np.bincount(row, minlength=m)[row], component[:n]

    can_fall = np.isinf(np.where(program.cost > 0, lower, upper)) & (program.cost != 0)
    unfit = _is_curved(program) | can_fall
    unfit[column[(length > 2) | ((length == 2) & (np.bincount(row, data, m)[row] != 0))]] = True
    integer = np.zeros(n, dtype=bool) if program.integer is None else program.integer
    unfit |= ~integer & (np.bincount(own, integer, count)[own] > 0)

    others = abs(program.matrix) @ np.where(is_open, 0.0, extent)
    step = (np.where(np.isfinite(ends), ends, 0.0).max(axis=0) + others)[row] / np.abs(data)
    first = np.maximum(extent, largest_by_group(step * (length == 1), column, n))
    later = largest_by_group(step * (length == 2), column, n) + integer
    reach = largest_by_group(first, own, count) + np.bincount(own, later, count)
    reach = np.where((np.bincount(own, unfit, count) > 0) | (reach > _DISTANT), np.inf, reach)[own]
    return np.array([np.maximum(bounds[0], -reach), np.minimum(bounds[1], reach)])


def _is_curved(program: Program) -> Mask:
    curved = np.zeros(len(program.cost), dtype=bool)
    for term in (*program.terms, *program.curves.values()):
        curved[term.columns] = True
    curved[program.matrix[list(program.curves)].indices] = True
    return curved
