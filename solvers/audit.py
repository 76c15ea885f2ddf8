"""What follows when a solver's answer does not pass its check: other units, and other solvers.

A solver's tolerances are absolute, so in awkward units it calls a poor point optimal, a feasible
problem infeasible, or an unbounded one solved. Each further answer is checked on the original
numbers as the first was, and the first that passes is returned.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Vector, selector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.convex import Convex
from cmp_pyomo.core.errors import SolverError
from cmp_pyomo.core.status import Status
from cmp_pyomo.core.terms import LeastSquares
from cmp_pyomo.core.verdicts import checked_ray, descends_for_ever, is_feasible, recession_cone
from cmp_pyomo.solvers.active_set import ActiveSet
from cmp_pyomo.solvers.clarabel import Clarabel
from cmp_pyomo.solvers.highs import Highs
from cmp_pyomo.solvers.plugin import Solver
from cmp_pyomo.solvers.program import Program, measured_from, without_objective
from cmp_pyomo.solvers.solution import Solution, verified
from cmp_pyomo.solvers.units import Units


def _strict_highs() -> Solver:
    solver = Highs()
    solver.prefer(primal_feasibility_tolerance=1e-10, dual_feasibility_tolerance=1e-10)
    return solver


class Audit:
    """Settles the continuous, convex Program of `solver`, as far as any solver here can."""

    def __init__(self, solver: Solver, problem: Convex, clock: Clock, gap: float) -> None:
        self._solver, self._clock, self._gap = solver, clock, gap
        self._program, self._problem = solver.program, problem
        self._point: Vector | None = None
        """The best feasible point so far."""
        self._last: Vector | None = None
        """The latest point, feasible or not."""
        self._last_is_feasible = False
        self._bound = -math.inf

    def settle(self, first: Solution) -> Solution:
        """`first` is the solver's own answer, less the claims that failed their check."""
        self._note(first)
        for found in self._answers(first):
            if found.status in (Status.INFEASIBLE, Status.UNBOUNDED):
                return found
            self._note(found)
            if found.status is Status.OPTIMAL and self._last_is_feasible:
                return found
            if self._clock.out_of_time:
                break
        x = self._last if self._point is None else self._point
        status = Status.FAILED if x is None else Status.INACCURATE
        status = Status.STOPPED if self._clock.out_of_time else status
        value = math.nan if x is None else self._program.value(x)
        return Solution(status, x, value, self._bound, first.duals, message=first.message)

    @cached_property
    def has_descent(self) -> bool:
        """Whether the objective falls along a direction that no row, bound or curvature stops."""
        problem = self._problem
        lower, upper = (np.where(np.isinf(e), e, 0.0) for e in (problem.lower, problem.upper))
        if not (problem.cost * (lower < upper)).any():
            return False
        cone = Program(problem.cost, lower, upper, *recession_cone(problem))
        for units in (Units.balancing(cone), Units.of_rows(cone)):
            scaled = units.applied(cone)
            boxed = replace(scaled, lower=lower.clip(-1.0), upper=upper.clip(max=1.0))
            ray = self._run(_strict_highs(), boxed).x
            if ray is not None and descends_for_ever(problem, ray * units.columns, self._clock):
                return True
        return False

    def _answers(self, first: Solution) -> Iterator[Solution]:
        """Checked answers, the likeliest first."""
        doubted = first
        for attempt in self._attempts():
            if doubted.status is Status.INFEASIBLE_OR_UNBOUNDED and (
                endless := self._if_unbounded()
            ):
                yield endless
            doubted = verified(self._problem, attempt(), self._clock)
            yield doubted
        if self._bound == -math.inf and (endless := self._if_unbounded()):
            yield endless
        if self._point is None:
            yield from self._by_least_excess()

    def _attempts(self) -> Iterator[Callable[[], Solution]]:
        program = self._program
        if program.curves:
            if not isinstance(self._solver, Clarabel):
                yield partial(self._run, Clarabel(), program)
            yield partial(self._in_units, Clarabel(), program)
            for _ in range(2):
                if self._last is not None:
                    yield partial(self._about, self._last)
            return
        if program.terms:
            if not isinstance(self._solver, ActiveSet):
                yield self._by_active_set
            if not isinstance(self._solver, Clarabel):
                yield partial(self._run, Clarabel(), program)
            yield partial(self._in_units, Clarabel(), program)
        else:
            if not isinstance(self._solver, Highs):
                yield partial(self._run, Highs(), program)
            yield partial(self._in_units, _strict_highs(), program)
            yield partial(self._run, _strict_highs(), program)
            yield self._by_active_set
            yield partial(self._in_units, Clarabel(), program)
        if self._point is not None:
            yield self._by_active_set

    def _note(self, found: Solution) -> None:
        self._bound = max(self._bound, found.bound)
        if found.x is None or not np.isfinite(found.x).all():
            return
        self._last, value = found.x, self._program.value
        self._last_is_feasible = is_feasible(self._problem, found.x)
        if self._last_is_feasible and (self._point is None or value(found.x) < value(self._point)):
            self._point = found.x

    def _if_unbounded(self) -> Solution | None:
        if not self.has_descent:
            return None
        costless = without_objective(self._program)
        for solve in (self._run, self._in_units):
            if self._point is None:
                found = solve(Clarabel() if costless.curves else _strict_highs(), costless)
                if found.status is Status.INFEASIBLE:
                    found = verified(self._problem, found, self._clock)
                    if found.status is Status.INFEASIBLE:
                        return found
                self._note(Solution(found.status, found.x))
        return None if self._point is None else Solution(Status.UNBOUNDED, self._point, -math.inf)

    def _by_least_excess(self) -> Iterator[Solution]:
        """The duals of the least total excess over the rows are a ray, unless that is zero."""
        program = without_objective(self._program)
        (m, n), units = program.matrix.shape, Units.balancing(program)
        for each in (units, Units.of_rows(program)):
            scaled, slacks = each.applied(program), selector(np.arange(m), m)
            elastic = replace(
                scaled,
                cost=np.concatenate([np.zeros(n), np.ones(2 * m)]),
                lower=np.pad(scaled.lower, (0, 2 * m)),
                upper=np.pad(scaled.upper, (0, 2 * m), constant_values=np.inf),
                matrix=sp.hstack([scaled.matrix, slacks, -slacks], format="csr"),
                integer=None,
            )
            found = self._run(Clarabel() if program.curves else _strict_highs(), elastic)
            if found.x is not None and found.duals is not None:
                x = found.x[:n] * each.columns
                ray = checked_ray(self._problem, found.duals / each.rows, self._clock, x)
                yield (
                    Solution(Status.FAILED, x)
                    if ray is None
                    else Solution(Status.INFEASIBLE, ray=ray)
                )

    def _by_active_set(self) -> Solution:
        return self._in_units(ActiveSet(), self._program, self._point)

    def _about(self, origin: Vector) -> Solution:
        """A quadratic row far from the origin is a small difference of huge terms."""
        found = self._in_units(Clarabel(), measured_from(self._program, origin))
        return found if found.x is None else replace(found, x=origin + found.x)

    def _in_units(self, solver: Solver, program: Program, start: Vector | None = None) -> Solution:
        units = Units.balancing(program)
        start = None if start is None else start / units.columns
        return units.restored(self._run(solver, units.applied(program), start))

    def _run(self, solver: Solver, program: Program, start: Vector | None = None) -> Solution:
        """An unchecked answer. `optimize` skips the audit, which would audit itself."""
        m, n = program.matrix.shape
        has_squares = any(isinstance(term, LeastSquares) for term in program.terms)
        if has_squares and not solver._takes_squares:
            program = Program.of_spec(program.as_spec())
        try:
            solver.load(program)
            found = solver.optimize(self._clock, start, self._gap)
        except SolverError as error:
            return Solution(Status.FAILED, message=str(error))
        x = None if found.x is None else found.x[:n]
        duals, ray = (None if each is None else each[:m] for each in (found.duals, found.ray))
        return replace(found, x=x, duals=duals, ray=ray)
