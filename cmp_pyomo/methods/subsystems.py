"""Parts of a system of rows and bounds, and whether they can hold.

A member is a row, or one bound of a variable. With m rows and n variables, row i is member i,
the lower bound of variable j is m + j, and its upper bound m + n + j. Integrality and a binary's
0 and 1 are no members: they always hold.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cmp_pyomo.core.arrays import Indices, Mask, Vector, scale_rows
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.scaling import power_of_two, row_sizes
from cmp_pyomo.core.spec import Rows, Variables
from cmp_pyomo.solvers.factory import Choice
from cmp_pyomo.solvers.plugin import Solution, Solver, Status
from cmp_pyomo.solvers.program import Program

_ANY_POINT = 1e9
"""The gap at which a MIP stops at its first point."""
_MIP_WORK = 2.0
"""The work, or the seconds, that any one MIP may take."""
_WHOLE = 1e-9
"""A relaxation's point this near to whole numbers saves the MIP."""
_NOISE = 1e-12
"""An entry of a ray this small, beside the terms that it is summed from, is rounding."""


@dataclass(frozen=True, eq=False)
class System:
    variables: Variables
    rows: Rows

    @cached_property
    def binary(self) -> Mask:
        own = self.variables
        return own.integer & (own.lower >= 0) & (own.upper <= 1)

    @cached_property
    def bounds(self) -> Mask:
        """Which of the 2n bounds are members."""
        own, binary = self.variables, self.binary
        lower = own.lower > np.where(binary, 0.0, -np.inf)
        return np.concatenate([lower, own.upper < np.where(binary, 1.0, np.inf)])

    def columns_of(self, rows: Indices) -> Indices:
        curves = self.rows.curves
        curved = [curves[i].columns for i in rows.tolist() if i in curves] if curves else []
        return np.unique(np.concatenate([self.rows.matrix[rows].indices, *curved]).astype(np.int64))

    def bounds_of(self, columns: Indices) -> Indices:
        both = np.concatenate([columns, len(self.variables) + columns])
        return np.asarray(len(self.rows) + both[self.bounds[both]])


@dataclass(frozen=True, eq=False)
class Verdict:
    holds: bool | None
    """None where the solver could not tell."""
    x: Vector | None = None
    """Over the Probe's `columns`. If `holds` is None, it may be fractional."""
    named: Mask | None = None
    """The members that a Farkas ray names."""


class Probe:
    """Tests subsets of some sorted `members`. The linear relaxation is re-solved warm."""

    def __init__(
        self, system: System, members: Indices, choice: Choice, pull: Vector | None = None
    ) -> None:
        """`pull` is a cost for each variable, which draws the points found to a known one."""
        m, n, variables = len(system.rows), len(system.variables), system.variables
        self.members, self._choice = members, choice
        chosen, bounds = members[members < m], members[members >= m] - m
        rows = system.rows.take(chosen)
        # A curve refers to its variables by their positions, so then all of them stay.
        columns = np.arange(n) if rows.curves else np.union1d(rows.matrix.indices, bounds % n)
        self.columns: Indices = columns.astype(np.int64)
        self._count = len(chosen)
        self._at = np.searchsorted(columns, bounds % n) + len(columns) * (bounds >= n)
        self._ends = np.concatenate([variables.lower, variables.upper])[bounds]
        binary = system.binary[columns]
        factor = 1 / np.minimum(power_of_two(row_sizes(rows)), 1.0)
        self._whole = Program(
            np.zeros(len(columns)) if pull is None else pull[columns],
            np.where(binary, 0.0, -np.inf),
            np.where(binary, 1.0, np.inf),
            scale_rows(rows.matrix[:, columns], factor),
            rows.lower * factor,
            rows.upper * factor,
            integer=variables.integer[columns],
            curves=rows.curves,
        )
        self._relaxation: Solver | None = None
        self._exact: Solver | None = None

    def test(self, clock: Clock, active: Mask | None = None) -> Verdict:
        active = np.ones(len(self.members), dtype=bool) if active is None else active
        program = self._program(active)
        if program.curves:
            return _verdict(self._solve_exactly(program, clock))
        solution = self._relax(replace(program, integer=None), clock)
        if solution.status is Status.INFEASIBLE:
            return Verdict(False, named=None if solution.ray is None else self._named(solution.ray))
        if solution.x is None or not program.has_integers:
            return _verdict(solution)
        values = solution.x[program.integer]
        if np.abs(values - np.round(values)).max() <= _WHOLE:
            return _verdict(solution)
        verdict = _verdict(self._solve_exactly(program, clock))
        return Verdict(None, solution.x) if verdict.holds is None else verdict

    def _program(self, active: Mask) -> Program:
        whole, rows, bounds = self._whole, active[: self._count], active[self._count :]
        ends = np.concatenate([whole.lower, whole.upper])
        ends[self._at[bounds]] = self._ends[bounds]
        lower, upper = np.split(ends, 2)
        return replace(
            whole,
            lower=lower,
            upper=upper,
            row_lower=np.where(rows, whole.row_lower, -np.inf),
            row_upper=np.where(rows, whole.row_upper, np.inf),
            curves={i: curve for i, curve in whole.curves.items() if rows[i]},
        )

    def _relax(self, program: Program, clock: Clock) -> Solution:
        solver = self._relaxation
        if solver is None:
            solver = self._relaxation = self._choice.create(program.needs)
            solver.load(program)
        old = solver.program
        j = np.flatnonzero((old.lower != program.lower) | (old.upper != program.upper))
        if len(j):
            solver.set_bounds(j, program.lower[j], program.upper[j])
        lower, upper = program.row_lower, program.row_upper
        i = np.flatnonzero((old.row_lower != lower) | (old.row_upper != upper))
        if len(i):
            solver.set_row_bounds(i, lower[i], upper[i])
        return solver.solve(clock)

    def _solve_exactly(self, program: Program, clock: Clock) -> Solution:
        if self._exact is None:
            self._exact = self._choice.create(self._whole.needs)
        self._exact.load(program)
        return self._exact.solve(clock.share(at_most=_MIP_WORK), gap=_ANY_POINT)

    def _named(self, ray: Vector) -> Mask:
        matrix = self._whole.matrix
        used = np.abs(ray @ matrix) > _NOISE * (np.abs(ray) @ abs(matrix))
        return np.concatenate([ray != 0, np.tile(used, 2)[self._at]])


def _verdict(solution: Solution) -> Verdict:
    if solution.status is Status.INFEASIBLE:
        return Verdict(False)
    sure = solution.x is not None and solution.status not in (Status.INACCURATE, Status.FAILED)
    return Verdict(True if sure else None, solution.x)
