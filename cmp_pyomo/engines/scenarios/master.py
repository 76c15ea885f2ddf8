"""The master's LP: its own rows, and those cuts that have lately been of use."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Indices, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.convex import Coefficients, Convex
from cmp_pyomo.core.duality import Multipliers, lower_bound
from cmp_pyomo.core.status import Status
from cmp_pyomo.core.verdicts import checked_ray
from cmp_pyomo.engines.scenarios.cuts import Inequalities
from cmp_pyomo.solvers.factory import Choice
from cmp_pyomo.solvers.program import Program
from cmp_pyomo.solvers.solution import Solution

_SPARE_ROWS, _IDLE_SOLVES = 60, 30
"""Once it has grown by so many cuts, it drops those that had no dual in so many solves."""
_LOOSE = 1e-9
"""Duals that prove less than the value by this share are refined."""


class Proof(NamedTuple):
    bound: float
    reduced_costs: Vector | None = None
    """What a unit away from the bound that it presses on adds to `bound`, for each variable."""


class Master:
    def __init__(self, program: Program, z: Indices, choice: Choice) -> None:
        """Its columns are the `shared` variables, then the `z`, then any steps of staircases."""
        assert program.integer is not None
        self.integer, self.shared, self.first_step = program.integer, int(z[0]), int(z[-1]) + 1
        program = replace(program, integer=None)
        self._solver, self._own_rows = choice.create(program.needs), len(program.row_lower)
        self._solver.load(program)
        self._idle = np.zeros(self._own_rows, dtype=np.int64)
        self._most_rows = self._own_rows + _SPARE_ROWS
        self._coefficients: Coefficients | None = None

    @property
    def program(self) -> Program:
        return self._solver.program

    def restrict(self, lower: Vector, upper: Vector) -> None:
        changed = np.flatnonzero((lower != self.program.lower) | (upper != self.program.upper))
        self._solver.set_bounds(changed, lower[changed], upper[changed])

    def add(self, cuts: Inequalities) -> None:
        self._solver.add_rows(cuts.matrix, cuts.lower, np.full(len(cuts.lower), np.inf))
        self._idle, self._coefficients = np.pad(self._idle, (0, len(cuts.lower))), None

    def solve(self, clock: Clock) -> Solution:
        """Nothing in it is checked: `proof` does that."""
        clock.charge(work.MASTER_SOLVE)
        found = self._solver.solve(clock, checked=False)
        duals = found.ray if found.duals is None else found.duals
        self._idle += 1
        if duals is not None:
            self._idle[duals != 0] = 0
        return found

    def proof(self, found: Solution, clock: Clock) -> Proof:
        """What arithmetic makes of the last solve."""
        p = self.program
        self._coefficients = self._coefficients or Coefficients(p.matrix)
        ends = p.lower, p.upper, p.row_lower, p.row_upper
        problem = Convex(self._coefficients, p.cost, *ends, p.offset)
        clock.charge(work.CHECK(p.matrix.nnz))
        if found.status is Status.INFEASIBLE and found.ray is not None:
            if checked_ray(problem, found.ray, clock) is not None:
                return Proof(math.inf)
        elif found.x is not None and found.duals is not None:
            bound = lower_bound(problem, Multipliers(found.duals, found.x))
            if found.objective - bound.value <= _LOOSE * max(abs(found.objective), 1.0):
                return Proof(bound.value, bound.lagrangian.slope)
        checked = self._solver.solve(clock)
        return Proof(math.inf if checked.status is Status.INFEASIBLE else checked.bound)

    def tidy(self) -> None:
        """Between two nodes. The pool can make a dropped cut again."""
        if len(self._idle) <= self._most_rows:
            return
        p, stays = self.program, self._idle < _IDLE_SOLVES
        stays[: self._own_rows] = True
        rows = np.flatnonzero(stays)
        lower, upper = p.row_lower[rows], p.row_upper[rows]
        self._solver.load(replace(p, matrix=p.matrix[rows], row_lower=lower, row_upper=upper))
        self._idle, self._coefficients = self._idle[rows], None
        self._most_rows = len(rows) + max(_SPARE_ROWS, len(rows) // 2)
