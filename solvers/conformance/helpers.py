"""How a check writes down its problem, and what it expects of the answer."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.status import Status
from cmp_pyomo.core.terms import Quadratic
from cmp_pyomo.solvers.plugin import Solution
from cmp_pyomo.solvers.program import Program

VALUE, POINT = 1e-6, 2e-3
"""The accuracy asked of an objective, and of a point: a curved objective is flat at its minimum."""


def small_program(cost: Any, bounds: Any, rows: Any, ends: Any, **rest: Any) -> Program:
    matrix = sp.csr_array(np.array(rows, dtype=float).reshape(len(ends), len(cost)))
    pairs = (np.array(pair, dtype=float).reshape(-1, 2).T for pair in (bounds, ends))
    lower, upper, row_lower, row_upper = (end for pair in pairs for end in pair)
    return Program(np.array(cost, dtype=float), lower, upper, matrix, row_lower, row_upper, **rest)


def square(matrix: Any) -> Quadratic:
    return Quadratic(np.arange(len(matrix)), sp.csr_array(np.array(matrix, dtype=float)))


def require(holds: Any, complaint: str) -> None:
    if not holds:
        raise AssertionError(complaint)


def ended(solution: Solution, status: Status) -> Solution:
    found = f"{solution.status.value} {solution.message}".strip()
    require(solution.status is status, f"the status is {found}, not {status.value}")
    return solution


def close(what: str, found: Any, expected: Any, within: float) -> None:
    same = found is not None and np.shape(found) == np.shape(expected)
    require(
        same and np.allclose(found, expected, within, within), f"{what} is {found}, not {expected}"
    )


def solved(solution: Solution, x: Any, objective: float) -> Solution:
    ended(solution, Status.OPTIMAL)
    close("x", solution.x, x, POINT)
    close("the objective", solution.objective, objective, VALUE)
    close("the bound", solution.bound, objective, VALUE)
    return solution
