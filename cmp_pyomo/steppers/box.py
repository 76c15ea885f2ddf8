"""Steps of a problem that only counts nonzeros: each is a Loss on a box."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Indices, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.convex import Coefficients, Convex
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.core.status import Status
from cmp_pyomo.core.step import Step, StepResult
from cmp_pyomo.core.verdicts import checked_optimum
from cmp_pyomo.kernels.box.loss import Loss, loss_of
from cmp_pyomo.kernels.box.newton import MOST_FREE, minimize, wants_to_move

_BEYOND_PROOF = 60
_SPARSE_COLUMN = 10
"""With more nonzeros a column than this, a sparse factorisation fills in like a dense one."""


def suits_box(spec: Spec) -> bool:
    """Whether the variables are continuous, and every row asks one of them to be zero."""
    rows = spec.rows
    return (
        bool(spec.families)
        and all(family.sparse for family in spec.families)
        and not (len(spec.hard_rows) or spec.has_integers or rows.curves)
        and not (rows.lower.any() or rows.upper.any())
        and bool((np.diff(rows.matrix.indptr) == 1).all() and (rows.matrix.data == 1).all())
        and np.count_nonzero(np.bincount(rows.matrix.indices)) == len(rows)
        and spec.objective.is_piecewise_quadratic
    )


def is_large_box(spec: Spec) -> bool:
    """Whether it `suits_box`, with more conditions than a proof is likely to handle."""
    return len(spec.conditions) > _BEYOND_PROOF and suits_box(spec)


@dataclass(frozen=True, eq=False)
class Box:
    """The columns of a Spec that `suits_box`."""

    spec: Spec

    @cached_property
    def owner(self) -> Indices:
        """Each column's condition. The uncounted ones share a number past the last."""
        owner = np.full(len(self.spec.variables), len(self.spec.conditions))
        owner[self.spec.rows.matrix.indices] = self.spec.conditions.of_row
        return owner

    def bounds(self, cap: Vector) -> tuple[Vector, Vector]:
        """The variables' bounds, with each condition's excess within `cap`."""
        reach, variables = np.append(cap, np.inf)[self.owner], self.spec.variables
        return np.maximum(variables.lower, 0.0 - reach), np.minimum(variables.upper, reach)

    def total(self, by_column: Vector) -> Vector:
        """The sum over each condition's columns."""
        return np.bincount(self.owner, by_column, len(self.spec.conditions) + 1)[:-1].astype(float)


class BoxStepper:
    """A step with a kink inside the box, or with no convergence, comes back as FAILED."""

    def __init__(self, spec: Spec) -> None:
        self.spec, self._box = spec, Box(spec)
        self._loss: Loss | None = None
        self._z = np.zeros(len(spec.variables))

    @cached_property
    def _coefficients(self) -> Coefficients:
        return Coefficients(sp.csr_array((0, len(self._z))), self.spec.objective.terms)

    def solve(
        self, step: Step, clock: Clock | None = None, start: Vector | None = None
    ) -> StepResult:
        clock, box = clock or Clock(), self._box
        lower, upper = box.bounds(step.cap)
        if (lower > upper).any():
            own = self.spec.variables.lower <= self.spec.variables.upper
            return StepResult(
                Status.INFEASIBLE, pressure=box.total(np.where(lower > upper, own, 0.0))
            )
        weight = np.append(step.weight, 0.0)[box.owner] * (lower < upper)
        grouped = np.bincount(box.owner)[box.owner] > 1
        kinked = (weight > 0) & (grouped | ((lower < 0) & (upper > 0)))
        held_off = (lower == upper) & (lower != 0) & (np.append(step.weight, 0.0)[box.owner] > 0)
        if step.factor <= 0 or kinked.any() or held_off.any():
            return StepResult(Status.FAILED)
        tilt = weight * np.where(upper > 0, 1.0, -1.0)
        tilt += 0.0 if step.linear is None else step.linear
        loss = self._loss = self._loss or loss_of(self.spec.objective, clock)
        parts = lower, upper, tilt, step.weight, step.dropped, [step.factor]
        scale, key = loss.scale, np.concatenate(parts).tobytes()
        if (known := loss.relaxed.get(key)) is not None and known.x is not None:
            self._z = known.x / scale
            return replace(known, x=known.x.copy())
        guess = self._z if start is None else np.nan_to_num(start) / scale
        if np.array_equal(box.total(np.abs(loss.latest)) > 0, step.dropped):
            guess = loss.latest
        ends = lower / scale, upper / scale
        fit = minimize(loss, *ends, guess, clock, tilt=tilt * scale / step.factor)
        if not fit.converged and not clock.out_of_time and not self._is_beyond_reach(fit.z):
            return StepResult(Status.FAILED)
        self._z, x = fit.z, np.clip(fit.z * scale, lower, upper)
        x = np.where(fit.z == ends[0], lower, np.where(fit.z == ends[1], upper, x))
        value = step.factor * self.spec.objective.value(x) + float(tilt @ x)
        if not fit.converged:
            return StepResult(Status.STOPPED, x, value)
        duals = self._duals(step, fit.gradient, tilt)
        if not step.checked:
            return StepResult(Status.OPTIMAL, x, value, pressure=duals)
        objective, none = self.spec.objective, np.zeros(0)
        cost, offset = step.factor * objective.linear + tilt, step.factor * objective.constant
        problem = Convex(self._coefficients, cost, lower, upper, none, none, offset, step.factor)
        clock.charge(work.CHECK(sum(each.matrix.size for each in self._coefficients.squares)))
        bound, is_attained = checked_optimum(problem, x, none, value, clock)
        status = Status.OPTIMAL if is_attained else Status.INACCURATE
        result = StepResult(status, x, value, bound, duals)
        if not loss.relaxed:
            loss.relaxed[key] = replace(result, x=x.copy())
        return result

    def _is_beyond_reach(self, z: Vector) -> bool:
        """Whether the support is too large for any solver. A search can do without such a step."""
        terms = self.spec.objective.terms
        entries = sum(term.matrix.nnz for term in terms if hasattr(term, "matrix"))
        return bool(2 * np.count_nonzero(z) > MOST_FREE and entries > _SPARSE_COLUMN * len(z))

    def _duals(self, step: Step, gradient: Vector, tilt: Vector) -> Vector:
        """The slope of all but the excess's own cost, where the user's bounds let it act."""
        assert self._loss is not None
        variables, scale = self.spec.variables, self._loss.scale
        charged = tilt if step.linear is None else tilt - step.linear
        slope = gradient - charged * scale / step.factor
        acts = wants_to_move(self._z, slope, variables.lower / scale, variables.upper / scale)
        return self._box.total(np.abs(slope) * acts * step.factor / scale) * ~step.dropped
