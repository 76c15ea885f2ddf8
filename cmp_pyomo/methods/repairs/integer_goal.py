"""One of a repair's later goals, where it is a MIP and may be as hard as the user's own model.

The relaxation comes first, and then two small MIPs around its solution (RENS and RINS). They
often close the gap, and else leave a good point however soon the whole MIP has to stop.
"""

import math
from dataclasses import replace

import numpy as np

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.constants import LEAST_GAP
from cmp_pyomo.core.errors import UnsupportedError
from cmp_pyomo.core.scaling import objective_unit, power_of_two
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.core.status import Status
from cmp_pyomo.core.step import StepResult
from cmp_pyomo.reductions.trimming import Trimmed
from cmp_pyomo.solvers.factory import Choice
from cmp_pyomo.solvers.highs import Highs
from cmp_pyomo.solvers.plugin import Solution
from cmp_pyomo.solvers.program import Program
from cmp_pyomo.solvers.units import with_rows_scaled_up

_OF_GAP = 0.9
"""The solver is asked for a little more than `rel_gap`, so that rounding cannot reopen it."""
_SMALLEST_UNIT = 2.0**-20
"""A goal near zero is scaled up by no more than this, beside the size of its coefficients."""
_WHOLE = 1e-7
"""An integer variable this near to a value in the relaxation is fixed there."""
_SMALL_MIP, _LOOSE_GAP = 0.25, 1e-4
"""A small MIP gets this share of the clock. It proves nothing, so it may stop at this gap."""
_GOOD_START = 0.01
"""From a point within this share of the bound, HiGHS proves sooner without its heuristics."""


class IntegerGoal:
    """Minimises the objective of `spec`, with each condition's excess at most its `cap`."""

    def __init__(
        self, spec: Spec, cap: Vector, start: Vector | None, choice: Choice, rel_gap: float
    ) -> None:
        """`start` is feasible, if there is one."""
        reach = np.append(cap, 0.0)[spec.conditions.of_row]
        rows = replace(spec.rows, lower=spec.rows.lower - reach, upper=spec.rows.upper + reach)
        unit, size = (
            objective_unit(spec.objective),
            0.0 if start is None else abs(spec.objective.value(start)),
        )
        if 0 < size < unit:  # A solver's gap is absolute below 1.
            unit = max(float(power_of_two(np.array(size))), _SMALLEST_UNIT * unit)
        present = rows.take(np.flatnonzero(reach < np.inf))
        plain = Spec.plain(spec.variables, present, spec.objective.scaled(1 / unit))
        self._program = with_rows_scaled_up(Program.of_spec(plain))
        self._choice, self._unit, self._gap = choice, unit, _OF_GAP * max(rel_gap, LEAST_GAP)
        self._x, self._bound = start, -math.inf
        self._value = math.inf if start is None else plain.objective.value(start)

    def solve(self, clock: Clock, most_work: float) -> StepResult:
        """With no time limit, the MIPs get `most_work` in all."""
        program, status, relaxed = self._program, Status.OPTIMAL, Solution(Status.STOPPED)
        relaxation = replace(program, integer=None)
        if relaxation.needs.kind == "LP" and self._choice.offers(relaxation.needs):
            relaxed = self._run(relaxation, clock, self._gap)
        if relaxed.status is Status.INFEASIBLE and self._x is None:
            return StepResult(relaxed.status)
        if not clock.is_timed:
            clock = replace(clock, work_limit=clock.meter.work + most_work)
        if relaxed.status is Status.OPTIMAL and relaxed.x is not None:
            self._bound = relaxed.bound
            self._search_around(relaxed.x, clock)
        if not self._is_within(self._gap):
            found = self._run(program, clock, self._gap, self._x)
            status, self._bound = found.status, max(self._bound, found.bound)
            self._take(found)
        return StepResult(status, self._x, self._unit * self._value, self._unit * self._bound)

    def _search_around(self, relaxed: Vector, clock: Clock) -> None:
        for is_rins in (False, True):
            if self._is_within(self._gap if not is_rins else max(self._gap, _GOOD_START)):
                return
            if (centre := self._x if is_rins else relaxed) is None:
                return
            values = np.round(centre)
            fixed: Mask = (abs(relaxed - values) <= _WHOLE) & np.asarray(self._program.integer)
            lower = np.where(fixed, values, self._program.lower)
            upper = np.where(fixed, values, self._program.upper)
            small = Trimmed.of(replace(self._program, lower=lower, upper=upper))
            start, gap = centre[small.free] if is_rins else None, max(self._gap, _LOOSE_GAP)
            self._take(
                small.restored(self._run(small.program, clock.share(_SMALL_MIP), gap, start))
            )

    def _is_within(self, gap: float) -> bool:
        return self._value - self._bound <= gap * abs(self._value) < math.inf

    def _take(self, found: Solution) -> None:
        if found.x is not None and found.status is not Status.UNBOUNDED:
            value = self._program.value(found.x)
            if not value > self._value:
                self._x, self._value = found.x, value

    def _run(
        self, program: Program, clock: Clock, gap: float, start: Vector | None = None
    ) -> Solution:
        solver = self._choice.create(program.needs)
        if isinstance(solver, Highs) and program is self._program and self._is_within(_GOOD_START):
            solver.trust_start()
        solver.load(program)
        clock.charge(work.ARRAY_MIP(program.matrix.nnz))
        has_auxiliaries = start is not None and len(start) < len(program.cost)
        try:
            return solver.solve(clock, None if has_auxiliaries else start, gap)
        except UnsupportedError:  # A solver of whole numbers may find no grid for the excess.
            if (general := self._choice.general()) is self._choice:
                raise
            self._choice = general
            return self._run(program, clock, gap, start)
