"""Tests of linear rows: the LP relaxation, re-solved warm; then roundings; then a MIP."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cmp_pyomo.conflicts.iis.subsystem import Answer, Subsystem
from cmp_pyomo.conflicts.subsystems import ANY_POINT, move_ends
from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.status import Status
from cmp_pyomo.solvers.factory import Choice
from cmp_pyomo.solvers.highs import Highs
from cmp_pyomo.solvers.plugin import Solution, Solver
from cmp_pyomo.solvers.program import Program
from cmp_pyomo.solvers.units import with_rows_scaled_up

_WHOLE = 1e-9
"""A value this near to a whole number is that number."""
_QUICK_WORK = 1.5
"""For a MIP with no heuristics and few cuts, before one with the solver's own settings."""
_NOISE = 1e-12
"""An entry of a ray this small, beside the terms that it is summed from, is rounding."""


class LinearTests:
    def __init__(self, part: Subsystem, choice: Choice) -> None:
        rows, own = part.system.rows, part.system.variables
        self._part, self._choice, self._integer = part, choice, own.integer
        self._whole = with_rows_scaled_up(
            Program(np.zeros(len(own)), own.lower, own.upper, rows.matrix, rows.lower, rows.upper)
        )
        self._warm: dict[str, Solver] = {}
        self._last: Vector | None = None
        """The latest point with whole numbers."""

    def relaxed(self, members: Mask, clock: Clock) -> Answer:
        """With no integrality. Its "infeasible" rests on a ray that arithmetic has checked."""
        program = self._program(members)
        found = self._solve("relaxation", program, clock)
        if found.status is Status.OPTIMAL and self._meets(members, found.x):
            return Answer(True, found.x)
        found = self._solve("relaxation", program, clock, checked=True)
        if found.status is not Status.INFEASIBLE:
            return Answer(True if found.status is Status.OPTIMAL else None, found.x)
        core = members if found.ray is None else members & self._named(program, found.ray)
        if (core == members).all():
            return Answer(False, core=None if found.ray is None else core)
        again = self._solve("relaxation", self._program(core), clock, checked=True)
        return Answer(False, core=core if again.status is Status.INFEASIBLE else None)

    def test(self, members: Mask, clock: Clock) -> Answer:
        answer = self.relaxed(members, clock)
        if answer.holds is False or not self._integer.any():
            return answer
        for guess in self._guesses(answer.x):
            if (x := self._completed(members, guess, clock)) is not None:
                self._last = x
                return Answer(True, x)
        return self._exactly(members, clock)

    def _guesses(self, x: Vector | None) -> Iterator[Vector]:
        """One test differs little from the last, so its integers often serve again."""
        if x is not None:
            yield x
        if self._last is not None:
            yield self._last
        if x is not None:
            yield np.where(self._integer, np.ceil(x - _WHOLE), x)

    def _completed(self, members: Mask, guess: Vector, clock: Clock) -> Vector | None:
        """`guess` with its integers rounded, and other continuous values if it needs them."""
        x = np.where(self._integer, np.round(guess), guess) + 0.0
        if self._meets(members, x):
            return x
        if self._integer.all():
            return None
        program = self._program(members)
        lower = np.where(self._integer, np.maximum(x, program.lower), program.lower)
        upper = np.where(self._integer, np.minimum(x, program.upper), program.upper)
        found = self._solve("completion", replace(program, lower=lower, upper=upper), clock).x
        found = None if found is None else np.where(self._integer, x, found)
        return found if self._meets(members, found) else None

    def _exactly(self, members: Mask, clock: Clock) -> Answer:
        whole = self._program(members)
        rows = np.flatnonzero(self._part.holding(members)[: len(whole.row_lower)])
        kept = whole.matrix[rows], whole.row_lower[rows], whole.row_upper[rows]
        program = Program(whole.cost, whole.lower, whole.upper, *kept, integer=self._integer)
        guided, quick = replace(program, cost=_guide(program)), self._choice.create(program.needs)
        if isinstance(quick, Highs):
            quick.keep_short()
            quick.prefer(mip_allow_cut_separation_at_nodes=False, mip_detect_symmetry=False)
        quick.load(guided)
        found = quick.solve(clock.working(_QUICK_WORK), gap=ANY_POINT)
        if found.status is not Status.INFEASIBLE and found.x is None and not clock.expired:
            thorough = self._choice.create(program.needs)
            thorough.load(program)
            found = thorough.solve(clock, gap=ANY_POINT)
        if found.status is Status.INFEASIBLE:
            return Answer(False)
        if found.x is None or found.status in (Status.INACCURATE, Status.FAILED):
            return Answer(None)
        x = self._completed(members, found.x, clock)
        self._last = np.where(self._integer, np.round(found.x), found.x) if x is None else x
        return Answer(True, self._last)

    def _meets(self, members: Mask, x: Vector | None) -> bool:
        part = self._part
        if x is None:
            return False
        return not (part.holding(members) & (part.excess(x) > part.allowance(x))).any()

    def _program(self, members: Mask) -> Program:
        whole, held = self._whole, self._part.holding(members)
        (lower, upper), rows = self._part.bounds(held), held[: len(whole.row_lower)]
        row_lower = np.where(rows, whole.row_lower, -np.inf)
        row_upper = np.where(rows, whole.row_upper, np.inf)
        return replace(whole, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper)

    def _solve(self, use: str, program: Program, clock: Clock, checked: bool = False) -> Solution:
        """Each `use` has a solver of its own, so that it keeps its basis."""
        if use not in self._warm:
            self._warm[use] = self._choice.create(program.needs)
            self._warm[use].load(program)
        move_ends(self._warm[use], program)
        clock.charge(2 * work.CONFLICT_SCAN(program.matrix.nnz, len(self._part.owner)))
        return self._warm[use].solve(clock, checked=checked)

    def _named(self, program: Program, ray: Vector) -> Mask:
        """The rows with a multiplier, and the bounds that the sum of those rows presses on."""
        slopes = ray @ program.matrix
        slopes[abs(slopes) <= _NOISE * (abs(ray) @ abs(program.matrix))] = 0.0

        def margin(sign: float) -> float:
            ends = np.where(sign * ray > 0, program.row_lower, program.row_upper)[ray != 0]
            bounds = np.where(sign * slopes > 0, program.upper, program.lower)[slopes != 0]
            terms = np.append(ray[ray != 0] * ends, -slopes[slopes != 0] * bounds)
            return float(sign * terms[np.isfinite(terms)].sum() - np.isinf(terms).sum() * 1e30)

        slopes *= max((1.0, -1.0), key=margin)
        return self._part.owners(np.concatenate([ray != 0, slopes < 0, slopes > 0]))


def _guide(program: Program) -> Vector:
    """Costs that lead into the longest inequality, often a budget. They guide the branching."""
    ways = np.isfinite(program.row_upper) * 1.0 - np.isfinite(program.row_lower)
    if not ways.any():
        return program.cost
    row = int(np.argmax(np.diff(program.matrix.indptr) * abs(ways)))
    cost = ways[row] * program.matrix[[row]].toarray()[0]
    return np.where(np.isfinite(np.where(cost > 0, program.lower, program.upper)), cost, 0.0)
