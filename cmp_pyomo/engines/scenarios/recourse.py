"""The LP of one scenario at given shared variables: it gives the scenario's own values, or a cut.

    minimise t >= 0   subject to the block's rows, with each inequality that holds y widened by t

Each is widened in proportion to its coefficients of y, which makes the cut deep in the space of y:
on a network it is a metric inequality. Without such rows, the soft ones are widened.

Multipliers π that prove it infeasible at t = 0 give (Tᵀπ)·y >= h_s, where h_s is linear in the
limits. So one solve gives a cut for every scenario of the template (Luedtke, 2014).
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Indices, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.convex import Coefficients, Convex
from cmp_pyomo.core.duality import VANISHING
from cmp_pyomo.core.scaling import largest_entries
from cmp_pyomo.core.status import Status
from cmp_pyomo.core.verdicts import checked_ray
from cmp_pyomo.reductions.scenario_blocks import Template
from cmp_pyomo.solvers.factory import Choice
from cmp_pyomo.solvers.program import Program

MARGIN = 1e-11
"""The share of its terms that is taken off a level. A knapsack cover would turn a level that
rounding has left just above zero into a whole unit."""
_NOISE = 1e-11
"""A multiplier this small, beside the largest, is rounding."""


class Cut(NamedTuple):
    """slope @ y >= levels[k] unless conditions[k] is dropped, and slope @ y >= floor always."""

    slope: Vector
    conditions: Indices
    levels: Vector
    floor: float


class Recourse:
    """One warm LP, for all the scenarios of a template."""

    def __init__(self, template: Template, choice: Choice, tolerance: float) -> None:
        self._template, self._tolerance = template, tolerance
        own, (m, n) = template.own, template.own.shape
        self._rows, self._block = np.arange(m), Coefficients(own)
        self._columns = np.flatnonzero(template.varies[m:])
        side = np.where(np.isinf(template.lower[0, :m]), -1.0, 1.0)
        lower, upper = template.lower[0], template.upper[0]
        is_link = (np.diff(template.shared.indptr) > 0) & (np.isinf(lower) != np.isinf(upper))[:m]
        reach = is_link * largest_entries(template.shared)
        self._widening = side * (
            reach if is_link.any() else template.is_soft * largest_entries(own)
        )
        program = Program(
            np.append(np.zeros(n), 1.0),
            np.append(lower[m:], 0.0),
            np.append(upper[m:], np.inf),
            sp.hstack([own, sp.csr_array(self._widening[:, None])], format="csr"),
            lower[:m],
            upper[:m],
        )
        self._solver = choice.create(program.needs)
        self._solver.load(program)

    def solve(
        self, y: Vector, lines: Indices, clock: Clock, dropped: bool = False
    ) -> Vector | Cut | None:
        """Values that serve all the scenarios on these `lines` at once; or, for one, a cut.

        A `dropped` scenario need only stay within its cap. None says that there is neither.
        """
        template, solver, m = self._template, self._solver, len(self._rows)
        lower, upper = template.lower[lines].max(axis=0), template.upper[lines].min(axis=0)
        if dropped:
            room = np.where(template.is_soft, template.caps[lines].min(), 0.0)
            lower[:m], upper[:m] = lower[:m] - room, upper[:m] + room
        used = template.shared @ y
        ends = lower[:m] - used, upper[:m] - used
        solver.set_row_bounds(self._rows, *ends)
        if len(self._columns):
            solver.set_bounds(self._columns, lower[m + self._columns], upper[m + self._columns])
        clock.charge(work.SCENARIO_SOLVE(lines=len(lower)))
        found = solver.solve(clock, checked=False)
        if found.status is Status.OPTIMAL and found.x is not None:
            limits = np.abs(np.where(self._widening > 0, lower[:m], upper[:m]))
            excess = found.x[-1] * np.abs(self._widening)
            if (excess <= self._tolerance / 2 * np.maximum(limits, 1.0)).all():
                return found.x[:-1]
        if len(lines) > 1:
            return None
        if found.status is Status.INFEASIBLE and found.ray is None:
            found = solver.solve(clock)  # A checked solve finds a ray where the solver gave none.
        rough = found.ray if found.status is Status.INFEASIBLE else found.duals
        if rough is None:
            return None
        rough = np.where(np.abs(rough) > _NOISE * np.abs(rough).max(), rough, 0.0)
        block = Convex(self._block, np.zeros(len(lower) - m), lower[m:], upper[m:], *ends)
        proof = checked_ray(block, rough, clock)
        return None if proof is None else self._cut(proof, clock)

    def _cut(self, duals: Vector, clock: Clock) -> Cut:
        """It holds for any multipliers: a limit that is absent makes the level −inf."""
        template = self._template
        duals = duals / (float(np.abs(duals) @ np.abs(self._widening)) or np.abs(duals).max())
        slope = -(self._block.transposed @ duals)
        slope[np.abs(slope) <= VANISHING * (self._block.sizes @ np.abs(duals))] = 0.0
        weights = np.concatenate([duals, slope])
        levels = np.zeros(len(template.conditions))
        for ends, pressed in ((template.lower, weights > 0), (template.upper, weights < 0)):
            same, varied = pressed & ~template.varies, pressed & template.varies
            for terms in (ends[:1, same] * weights[same], ends[:, varied] * weights[varied]):
                levels += terms.sum(axis=1) - MARGIN * np.abs(terms).sum(axis=1)
        relief = float(np.abs(duals[template.is_soft]).sum())
        floor = float((levels - relief * template.caps if relief else levels).max())
        clock.charge(work.SCENARIO_CUT(template.own.nnz))
        return Cut(duals @ template.shared, template.conditions, levels, floor)
