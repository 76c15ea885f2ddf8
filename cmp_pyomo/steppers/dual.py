"""A stepper for tall linear problems, which solves the step's dual.

With m rows over n variables and m much larger than n, the dual has a basis of size n and not
m. A weight becomes a bound on a dual variable, which the dual simplex method re-solves in a
few long steps. With every side written g_j·x <= h_j, and x measured from its bounds:

    minimise h·y  subject to  Gᵀy >= −cost,  0 <= y_j <= weight_j (no limit on a hard side)

The point x is the vector of that LP's duals.
"""

import math

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Mask, Matrix, Vector, scale_rows, selector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.constants import TOLERANCE
from cmp_pyomo.core.scaling import largest_entries, objective_unit, power_of_two
from cmp_pyomo.core.spec import Spec, Variables
from cmp_pyomo.core.status import Status
from cmp_pyomo.core.step import Step, StepResult
from cmp_pyomo.solvers.highs import Highs
from cmp_pyomo.solvers.program import Program
from cmp_pyomo.solvers.solution import Solution
from cmp_pyomo.steppers.check import StepCheck

_TALL = 1.5
"""From this many rows for each variable, the dual is the quicker form."""
_FAR_BOUND = 1e6
"""A variable is not measured from a bound beyond this, which would cost it its last digits."""


def suits_dual(spec: Spec) -> bool:
    """Whether `spec` is a tall LP of lone, uncapped soft rows."""
    linear = not (spec.has_integers or spec.objective.terms or spec.rows.curves)
    lone = len(spec.soft_rows) == len(spec.conditions) and np.isinf(spec.conditions.cap).all()
    ordered = all((each.lower <= each.upper).all() for each in (spec.rows, spec.variables))
    return bool(linear and lone and ordered and len(spec.rows) >= _TALL * len(spec.variables) > 0)


def _measured_from_bounds(variables: Variables) -> tuple[Vector, Mask, Mask]:
    """An origin, and the variables that can only rise from it, and only fall."""
    rises = np.abs(variables.lower) < _FAR_BOUND
    falls = ~rises & (np.abs(variables.upper) < _FAR_BOUND)
    return np.select([rises, falls], [variables.lower, variables.upper], 0.0), rises, falls


def _one_sided(spec: Spec, rises: Mask, falls: Mask) -> tuple[Matrix, Vector, Indices, Vector]:
    """G and h: the soft sides, then those of the hard rows and of the remaining bounds.

    With them come each side's row, or a number past the last for a bound, and its sign.
    """
    variables, rows, sides, hard = spec.variables, spec.rows, spec.sides, spec.hard_rows
    n = len(variables)
    matrix = sp.vstack([rows.matrix[hard], selector(np.arange(n), n)], format="csr")
    lower = np.concatenate([rows.lower[hard], np.where(rises, -np.inf, variables.lower)])
    upper = np.concatenate([rows.upper[hard], np.where(falls, np.inf, variables.upper)])
    below, above = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
    slopes = sp.vstack([sides.slopes(rows.matrix), -matrix[below], matrix[above]], format="csr")
    limits = np.concatenate([sides.sign * sides.limit, -lower[below], upper[above]])
    source = np.concatenate([hard, np.full(n, len(rows))])
    signs = np.concatenate([sides.sign, -np.ones(len(below)), np.ones(len(above))])
    return slopes, limits, np.concatenate([sides.row, source[below], source[above]]), signs


class DualStepper:
    """A step that the dual cannot express or settle comes back as FAILED."""

    def __init__(self, spec: Spec, solver: Highs) -> None:
        self.spec, self._solver, self._check = spec, solver, StepCheck(spec)
        self._origin, rises, falls = _measured_from_bounds(spec.variables)
        slopes, limits, self._source, signs = _one_sided(spec, rises, falls)
        limits -= slopes @ self._origin
        free = spec.variables.lower < spec.variables.upper
        slopes.data *= free[slopes.indices]
        slopes.eliminate_zeros()
        # HiGHS's own scaling would be undone and checked at every solve, which doubles its time.
        soft = len(spec.sides)
        first = scale_rows(slopes[:soft], 1 / largest_entries(slopes[:soft]))
        self._columns = power_of_two(largest_entries(sp.csr_array(first.T)))
        slopes.data /= self._columns[slopes.indices]
        sizes = power_of_two(largest_entries(slopes))
        self._sizes, self._unit = sizes[:soft], objective_unit(spec.objective)
        self._to_duals = -signs / sizes
        self._factor: float | None = 0.0
        """The factor that the rows' ends stand for; None while they hold a linear term too."""
        self._constant = 0.0
        self._room = np.where(falls | ~free, -np.inf, 0.0), np.where(rises | ~free, np.inf, 0.0)
        solver.prefer(dual_feasibility_tolerance=1e-9, simplex_scale_strategy=0)
        bounds = np.zeros(len(limits)), np.full(len(limits), np.inf)
        transposed = sp.csr_array(scale_rows(slopes, 1 / sizes).T)
        solver.load(Program(limits / sizes, *bounds, transposed, *self._room))

    def solve(
        self, step: Step, clock: Clock | None = None, start: Vector | None = None
    ) -> StepResult:
        spec, solver, clock = self.spec, self._solver, clock or Clock()
        hard = step.cap == 0
        if np.count_nonzero(hard) + np.count_nonzero(step.cap == np.inf) < len(hard):
            return StepResult(Status.FAILED)
        unit = self._unit if step.factor else 1.0
        if step.factor != self._factor or step.linear is not None:
            self._set_cost(step, unit)
        owner = spec.sides.condition
        limit = np.where(hard, np.inf, step.weight)[owner] * (self._sizes / unit)
        changed = (limit != solver.program.upper[: len(owner)]).nonzero()[0]
        if len(changed):
            solver.set_bounds(changed, np.zeros(len(changed)), limit[changed])

        # Its verdicts are checked below, on the step itself, and not on its dual.
        solution = (
            Solution(Status.STOPPED) if clock.out_of_time else solver.optimize(clock, None, 0.0)
        )
        if solution.status is Status.STOPPED:
            return StepResult(Status.STOPPED)
        if (
            solution.status is Status.UNBOUNDED
            and (ray := solver._unbounded_direction()) is not None
        ):
            return self._checked(step, Status.INFEASIBLE, None, math.nan, ray, clock)
        if solution.status is not Status.OPTIMAL:
            return StepResult(Status.FAILED)
        assert solution.x is not None and solution.duals is not None
        value = self._constant - unit * solution.objective
        x = self._origin + solution.duals / self._columns
        if np.abs(solution.duals).max() > _FAR_BOUND and self._breaks(x, hard):
            return StepResult(Status.FAILED)
        return self._checked(step, Status.OPTIMAL, x, value, unit * solution.x, clock)

    def _set_cost(self, step: Step, unit: float) -> None:
        objective = self.spec.objective
        cost = step.factor * objective.linear + (0.0 if step.linear is None else step.linear)
        ends = (room - cost / (unit * self._columns) for room in self._room)
        self._solver.set_row_bounds(np.arange(len(cost)), *ends)
        self._factor = step.factor if step.linear is None else None
        self._constant = float(cost @ self._origin) + step.factor * objective.constant

    def _breaks(self, x: Vector, hard: Mask) -> bool:
        """A point that far out may have lost the digits that the hard conditions need."""
        return bool((self.spec.signed_excess(x)[hard] > TOLERANCE).any())

    def _checked(
        self, step: Step, status: Status, x: Vector | None, value: float, y: Vector, clock: Clock
    ) -> StepResult:
        owner, count = self.spec.sides.condition, len(self.spec.rows)
        sizes = np.bincount(owner, np.abs(y[: len(owner)]) / self._sizes, len(step.cap))
        result = StepResult(status, x, value, pressure=sizes.astype(float, copy=False))
        if not step.checked:
            return result
        duals = np.bincount(self._source, y * self._to_duals, count + 1)[:count].astype(float)
        return self._check(step, result, duals, clock)
