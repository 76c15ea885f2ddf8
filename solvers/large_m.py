"""A MIP's point that holds only because an integer is not quite whole.

In x <= 1e8 y, a solver takes y = 1e-8 for 0 and still lets x be 1. Its bound is then valid but
weak, and its point is of no use. Branching on y gives the solver bounds that it cannot bend.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cmp_pyomo.core.arrays import Vector, largest_by_group
from cmp_pyomo.core.constants import TOLERANCE
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.core.status import Status
from cmp_pyomo.solvers.program import Program
from cmp_pyomo.solvers.solution import Solution

_LARGE = 1e7
"""One over the tolerance on integrality that the plugins ask for."""
_MOST_SOLVES = 64
"""The branching ends after so many, with the best true point and the least open bound."""


def with_whole_integers(
    program: Program, found: Solution, solve: Callable[[Program], Solution], gap: float
) -> Solution:
    """`found`, or what branching makes of it if rounding its integers would break a row."""
    if found.status is not Status.OPTIMAL or found.x is None or _worst(program, found.x) is None:
        return found
    best, bound, is_complete, solves = Solution(Status.INFEASIBLE), math.inf, True, 0
    nodes: list[tuple[Program, Solution | None, float]] = [(program, found, found.bound)]
    while nodes and solves < _MOST_SOLVES:
        node, answer, least = nodes.pop()
        if answer is None and not _is_pruned(least, best, gap):
            answer, solves = solve(node), solves + 1
            least = math.inf if answer.status is Status.INFEASIBLE else max(least, answer.bound)
            is_complete &= answer.status in (Status.OPTIMAL, Status.INFEASIBLE)
        x = None if answer is None or _is_pruned(least, best, gap) else answer.x
        column = None if x is None else _worst(node, x)
        if x is not None and column is not None:
            nodes += [(child, None, least) for child in _children(node, column, x[column])]
            continue
        bound = min(bound, least)
        if x is not None and (best.x is None or program.value(x) < best.objective):
            best = Solution(Status.OPTIMAL, x, program.value(x))
    bound = min([bound, *(least for *_, least in nodes)])
    if nodes or not is_complete:
        return replace(best, status=Status.STOPPED, bound=bound)
    return best if best.x is None else replace(best, bound=bound)


def _is_pruned(bound: float, best: Solution, gap: float) -> bool:
    return best.x is not None and bound >= best.objective - gap * abs(best.objective)


def _worst(program: Program, x: Vector) -> int | None:
    """The integer column whose rounding does most to break a linear row, if that breaks one."""
    error = np.where(np.asarray(program.integer), x - np.round(x), 0.0)
    if not error.any():
        return None
    values, shift = program.matrix @ (x - error), program.matrix @ error
    excess = np.maximum(program.row_lower - values, values - program.row_upper)
    excess[[*program.curves, *program.indicators]] = 0.0
    broken = np.minimum(excess, abs(shift)) > TOLERANCE * np.maximum(1.0, abs(values))
    blame = (broken @ abs(program.matrix)) * abs(error) * (program.lower < program.upper)
    return int(blame.argmax()) if blame.any() else None


def _children(program: Program, column: int, value: float) -> list[Program]:
    """The one that the solver leaned toward comes last, to be solved first: it has a point."""
    nearest = round(value)
    below = np.clip(math.floor(value), program.lower[column], program.upper[column] - 1)
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[column], upper[column] = below + 1, below
    children = [replace(program, upper=upper), replace(program, lower=lower)]
    return children if value > nearest else children[::-1]


def large_m_warning(spec: Spec) -> str | None:
    """For the first row in which an integer's tolerance outweighs a whole unit of another term."""
    entries, count = spec.rows.matrix.tocoo(), len(spec.rows)
    sizes, is_integer = abs(entries.data), spec.variables.integer[entries.col]
    least = -largest_by_group(-sizes[sizes > 0], entries.row[sizes > 0], count, -np.inf)
    for k in np.flatnonzero(is_integer & (sizes >= _LARGE * np.maximum(least[entries.row], 1)))[:1]:
        row, column = spec.rows.labels[entries.row[k]], spec.variables.labels[entries.col[k]]
        return (
            f"In `{row.name}`, the integer `{column.name}` has a coefficient of {sizes[k]:g}. "
            "With so large an M, a solver's tolerance can hide better points, even from a proof. "
            "Use the smallest M that is valid."
        )
    return None
