"""Parts of a system of rows and bounds, and whether they can hold.

Here a member is a row, or one bound of a variable. With m rows and n variables, row i is member i,
the lower bound of variable j is m + j, and its upper bound m + n + j. Integrality and a binary's
0 and 1 are no members: they always hold.
"""

from collections import deque
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Mask, Vector, selector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.spec import Rows, Spec, Variables, is_convex_row
from cmp_pyomo.core.status import Status
from cmp_pyomo.solvers.factory import AUTO, Choice, find
from cmp_pyomo.solvers.plugin import Solution, Solver
from cmp_pyomo.solvers.program import Program
from cmp_pyomo.solvers.units import with_rows_scaled_up

ANY_POINT = 1e9
"""The gap at which a MIP stops at its first point."""
_MIP_WORK = 2.0
"""The work, or the seconds, that any one MIP may take."""
_WHOLE = 1e-9
"""A relaxation's point this near to whole numbers saves the MIP."""
_SLACK = 1e-7
"""The excess that solvers themselves forgive."""
_EXCESS_COSTS = (1e4, 1e2, 1.0)
"""At a cost of 1, solvers overlook the small multipliers that an ill-conditioned conflict needs.

At the first they sometimes fail, so these are tried in turn.
"""
_NOISE = 1e-12
"""An excess this small, beside the limits that it is measured from, is rounding."""
_GLOBAL_SOLVERS = ("scip", "gurobi")
"""Any other solver's "infeasible", with a nonconvex row, speaks only of where it looked."""


@dataclass(frozen=True, eq=False)
class System:
    variables: Variables
    rows: Rows
    assume_convex: bool = False
    declared_binary: Mask | None = None
    """Where the bounds do not tell: an integer that is fixed at 0 need not be a binary."""

    @cached_property
    def binary(self) -> Mask:
        own = self.variables
        if self.declared_binary is not None:
            return self.declared_binary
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


def system_keeping(spec: Spec, kept: Mask) -> System:
    reach = np.append(np.where(kept, 0.0, spec.conditions.cap), 0.0)[spec.conditions.of_row]
    rows = replace(spec.rows, lower=spec.rows.lower - reach, upper=spec.rows.upper + reach)
    return System(spec.variables, rows, spec.assume_convex)


@dataclass(frozen=True, eq=False)
class Verdict:
    holds: bool | None
    """None where the solver could not tell."""
    x: Vector | None = None
    """Over the Probe's `columns`. If `holds` is None, it may be fractional."""


class Probe:
    """Tests subsets of some sorted `members`.

    The linear relaxation is re-solved warm. It minimises the excess of the `suspects`, the rows
    that a known point breaks, so it always has a point: solvers settle that far more reliably
    than bare feasibility.
    """

    def __init__(self, system: System, members: Indices, suspects: Mask, choice: Choice) -> None:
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
        whole = Program(
            np.zeros(len(columns)),
            np.where(binary, 0.0, -np.inf),
            np.where(binary, 1.0, np.inf),
            rows.matrix[:, columns],
            rows.lower,
            rows.upper,
            integer=variables.integer[columns],
            curves=rows.curves,
        )
        self._whole = with_rows_scaled_up(whole)
        self._suspects = np.flatnonzero(suspects[chosen])
        ends = np.abs([self._whole.row_lower, self._whole.row_upper])[:, self._suspects]
        self._forgiven = _SLACK + _NOISE * ends[np.isfinite(ends)].sum()
        self._costs = deque(_EXCESS_COSTS)
        self._relaxation: Solver | None = None
        self._exact: Solver | None = None
        self._assume_convex = system.assume_convex

    def test(self, clock: Clock, active: Mask | None = None, pull: Vector | None = None) -> Verdict:
        """`pull` is a cost for each variable, which draws the point found to a known one."""
        active = np.ones(len(self.members), dtype=bool) if active is None else active
        program = self._program(active)
        if pull is not None:
            program = replace(program, cost=pull[self.columns])
        if program.curves:
            return self._test_curved(program, active, clock)
        verdict = self._relax(program, clock)
        if verdict.x is None or not program.has_integers:
            return verdict
        values = verdict.x[program.integer]
        if np.abs(values - np.round(values)).max() <= _WHOLE:
            return verdict
        exact = _verdict(self._solve_exactly(program, clock))
        return Verdict(None, verdict.x) if exact.holds is None else exact

    def _test_curved(self, program: Program, active: Mask, clock: Clock) -> Verdict:
        """Nonconvex rows conflict only if a global solver says so, or the others do alone."""
        verdict = _verdict(self._solve_exactly(program, clock))
        lower, upper = program.row_lower, program.row_upper
        nonconvex = [
            i for i, curve in program.curves.items() if not is_convex_row(curve, lower[i], upper[i])
        ]
        is_global = self._exact is not None and self._exact.name in _GLOBAL_SOLVERS
        if verdict.holds or is_global or self._assume_convex or not nonconvex:
            return verdict
        if (solver := self._global_solver()) is not None:
            solver.load(program)
            verdict = _verdict(solver.solve(clock.share(at_most=_MIP_WORK), gap=ANY_POINT))
            if verdict.holds is not None:
                return verdict
        others = active.copy()
        others[nonconvex] = False
        return Verdict(False if self.test(clock, others).holds is False else None)

    def _global_solver(self) -> Solver | None:
        """If the choice is ours. The user's options are for the solver that `auto` picked."""
        needs = self._whole.needs
        for name in _GLOBAL_SOLVERS if self._choice.name == AUTO else ():
            if find(name).missing() is None and find(name).refusal(needs) is None:
                return replace(self._choice, name=name, options={}).create(needs)
        return None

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

    def _relax(self, program: Program, clock: Clock) -> Verdict:
        n = len(self.columns)
        for _ in _EXCESS_COSTS:
            solver = self._updated(program)
            solution = solver.solve(clock)
            if solution.status in (Status.OPTIMAL, Status.INFEASIBLE, Status.STOPPED):
                break
            self._relaxation = None
            self._costs.rotate(-1)
        if solution.status is Status.INFEASIBLE:
            return Verdict(False)
        if solution.status is not Status.OPTIMAL or solution.x is None:
            return Verdict(None)
        if solution.objective > self._costs[0] * self._forgiven:
            return Verdict(False if solution.bound > 0 else None)
        if program.cost.any():
            slacks = np.arange(n, len(solution.x))
            solver.set_bounds(slacks, np.zeros(len(slacks)), np.maximum(solution.x[n:], 0.0))
            solver.set_costs(np.arange(n), program.cost)
            nearer, self._relaxation = solver.solve(clock), None
            if nearer.status is Status.OPTIMAL and nearer.x is not None:
                return Verdict(True, nearer.x[:n])
        return Verdict(True, solution.x[:n])

    def _updated(self, program: Program) -> Solver:
        """The solver of the relaxation, which has two slacks for each suspect."""
        n, solver = len(self.columns), self._relaxation
        if solver is None:
            slack, ones = selector(self._suspects, self._count).T, np.ones(2 * len(self._suspects))
            elastic = Program(
                np.concatenate([np.zeros(n), self._costs[0] * ones]),
                np.concatenate([program.lower, 0 * ones]),
                np.concatenate([program.upper, np.inf * ones]),
                sp.hstack([program.matrix, slack, -slack], format="csr"),
                program.row_lower,
                program.row_upper,
            )
            solver = self._relaxation = self._choice.create(elastic.needs)
            solver.load(elastic)
        move_ends(solver, program)
        return solver

    def _solve_exactly(self, program: Program, clock: Clock) -> Solution:
        if self._exact is None:
            self._exact = self._choice.create(self._whole.needs)
        self._exact.load(program)
        return self._exact.solve(clock.share(at_most=_MIP_WORK), gap=ANY_POINT)


def move_ends(solver: Solver, program: Program) -> None:
    """Send the bounds and limits in which `program` differs. The solver may have more columns."""
    old, n = solver.program, len(program.cost)
    j = np.flatnonzero((old.lower[:n] != program.lower) | (old.upper[:n] != program.upper))
    if len(j):
        solver.set_bounds(j, program.lower[j], program.upper[j])
    lower, upper = program.row_lower, program.row_upper
    i = np.flatnonzero((old.row_lower != lower) | (old.row_upper != upper))
    if len(i):
        solver.set_row_bounds(i, lower[i], upper[i])


def _verdict(solution: Solution) -> Verdict:
    if solution.status is Status.INFEASIBLE:
        return Verdict(False)
    sure = solution.x is not None and solution.status not in (Status.INACCURATE, Status.FAILED)
    return Verdict(True if sure else None, solution.x)
