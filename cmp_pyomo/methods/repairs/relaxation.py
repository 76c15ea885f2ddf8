"""One warm LP that tells whether a choice of conditions can be a repair, and if not, why not.

It is the linear relaxation with a slack for each side of a soft row, and for each way that a datum
can move. Its multipliers name a conflict, and bound how far each member would have to give way.
A row that is curved in a dropped datum is left out, so a conflict holds for any use of the data.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core import work
from cmp_pyomo.core.arrays import Mask, Vector, largest_by_group, selector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.data import Data, with_constants
from cmp_pyomo.core.misses import Misses
from cmp_pyomo.core.scaling import row_sizes
from cmp_pyomo.core.status import Status
from cmp_pyomo.solvers.factory import Choice
from cmp_pyomo.solvers.program import Program
from cmp_pyomo.solvers.solution import Solution

_SLACK = 1e-7
"""The excess that solvers themselves forgive."""
_CANCELLED = 1e-10
"""A sum this small, beside its terms, is rounding."""
_CAUTION = 0.5
"""For a datum in a curved term the multipliers give only an estimate, which is lowered by this."""
_UNLIKELY = 1e6
"""The estimate for such a datum where it has no effect at the point."""


@dataclass(frozen=True, eq=False)
class Verdict:
    """Neither part is given if the solver could not tell."""

    x: Vector | None = None
    """A point at which the kept conditions hold in the relaxation."""
    needs: Vector | None = None
    """A conflict: each member's least miss if it alone gives way, and infinity for the others."""


class Relaxation:
    def __init__(self, misses: Misses, choice: Choice) -> None:
        spec = self._spec = misses.spec
        data, sides, own = Data.of(spec), spec.sides, spec.variables
        self._misses, self._data, (m, n) = misses, data, spec.rows.matrix.shape
        self._origin = data.unchanged(np.zeros(n))
        flat = with_constants(spec, self._origin) if len(data) else spec
        datum = np.full(m, -1)
        datum[data.own_rows] = np.arange(len(data))
        self._datum = datum[sides.row]
        """The datum of each side, or -1."""
        moves = self._datum >= 0
        columns = data.columns[self._datum[moves]]
        self._moves = selector(np.flatnonzero(moves), len(sides)).T @ selector(columns, n)
        self._moves = sp.csr_array(self._moves.T @ sp.diags_array(sides.sign))
        present = (datum < 0) & ~np.isin(np.arange(m), list(flat.rows.curves))
        slacks = selector(sides.row, m).T @ sp.diags_array(-sides.sign)
        self._slacks = sp.csr_array(
            sp.diags_array(1.0 * present) @ (slacks + spec.rows.matrix @ self._moves)
        )
        self._curved = np.array([i for i in data.curves if present[i]], dtype=np.int64)
        ends = np.abs([flat.rows.lower, flat.rows.upper])[:, self._curved]
        limits = np.where(np.isfinite(ends), ends, 0.0).max(axis=0)
        curved_sizes = np.where(limits > 0, limits, row_sizes(flat.rows)[self._curved])
        self._sizes = np.concatenate([misses.sizes, curved_sizes, curved_sizes])
        self._unit = float(np.median(self._sizes))
        self._room = np.pad(
            spec.conditions.cap[sides.condition], (0, 2 * len(self._curved)), constant_values=np.inf
        )
        end = np.where(sides.sign[moves] > 0, own.upper[columns], own.lower[columns])
        at = np.flatnonzero(moves)
        self._room[at] = np.minimum(self._room[at], sides.sign[at] * (end - sides.limit[at]))
        self._forgiven = _SLACK * np.minimum(1.0, self._sizes)
        either = selector(self._curved, m).T
        self.program = Program(
            np.zeros(n + len(self._sizes)),
            np.append(flat.variables.lower, np.zeros(len(self._sizes))),
            np.append(flat.variables.upper, self._room),
            sp.hstack([flat.rows.matrix, self._slacks, either, -either], format="csr"),
            np.where(present, flat.rows.lower, -np.inf),
            np.where(present, flat.rows.upper, np.inf),
        )
        self._solver = choice.create(self.program.needs)
        self._is_loaded = False

    @property
    def is_sound(self) -> bool:
        """No slack mends a row whose ends are crossed, or a datum that is outside its domain."""
        program = self.program
        return bool((self._room >= 0).all() and (program.row_lower <= program.row_upper).all())

    def test(self, dropped: Mask, clock: Clock) -> Verdict:
        """Whether the other conditions can hold."""
        kept = ~self._opened(dropped)
        found = self._solve(kept, self._room, clock, checked=True)
        if found.status is Status.INFEASIBLE:
            return Verdict(needs=np.full(len(dropped), np.inf))
        if found.status is not Status.OPTIMAL or found.x is None:
            return Verdict()
        x, slack = self._split(found.x)
        if (slack <= self._forgiven)[kept].all():
            return Verdict(x)
        if found.duals is None or not found.bound > 0:
            return Verdict()
        return Verdict(needs=self._needs(found.duals / found.bound, x, dropped))

    def least_miss(self, dropped: Mask, clock: Clock) -> tuple[Vector, float] | None:
        """The relaxation's point and total miss, where only these conditions give way."""
        opened, count = self._opened(dropped), len(self._datum)
        priced = opened & (np.arange(len(opened)) < count)
        found = self._solve(priced, np.where(opened, self._room, 0.0), clock, checked=False)
        if found.status is not Status.OPTIMAL or found.x is None:
            return None
        return self._split(found.x)[0], found.objective / self._unit

    def _opened(self, dropped: Mask) -> Mask:
        """The slacks of the dropped conditions, and of the rows that are curved in their data."""
        curved = (self._data.in_curves @ dropped[self._data.conditions] > 0)[self._curved]
        return np.concatenate([dropped[self._spec.sides.condition], curved, curved])

    def _solve(self, priced: Mask, room: Vector, clock: Clock, checked: bool) -> Solution:
        solver, n = self._solver, len(self._origin)
        if not self._is_loaded:
            solver.load(self.program)
            self._is_loaded = True
        cost = priced * self._unit / self._sizes
        if len(k := np.flatnonzero(solver.program.cost[n:] != cost)):
            solver.set_costs(n + k, cost[k])
        if len(k := np.flatnonzero(solver.program.upper[n:] != room)):
            solver.set_bounds(n + k, np.zeros(len(k)), room[k])
        clock.charge(work.CONFLICT_SCAN(self.program.matrix.nnz, len(self.program.cost)))
        return solver.solve(clock, checked=checked)

    def _split(self, found: Vector) -> tuple[Vector, Vector]:
        x, slack = np.split(found, [len(self._origin)])
        return x + self._moves @ slack[: len(self._datum)], slack

    def _needs(self, duals: Vector, x: Vector, dropped: Mask) -> Vector:
        """The `duals` are scaled so that every repair has Σ gain · slack >= 1."""
        data, sides = self._data, self._spec.sides
        gain = duals @ self._slacks
        gain[abs(gain) <= _CANCELLED * (abs(duals) @ abs(self._slacks))] = 0.0
        gain = gain * self._misses.sizes
        if len(self._curved):
            # A last entry stands for the sides that are no datum's.
            is_curved = np.append(abs(duals) @ data.in_curves > 0, False)[self._datum]
            slopes = np.append(data.slopes(data.unchanged(x), duals), 0.0)[self._datum]
            estimate = (gain + sides.sign * slopes * self._misses.sizes) / _CAUTION
            estimate[np.append(self._misses.outliers, False)[self._datum]] = _UNLIKELY
            gain = np.where(is_curved, np.fmax(estimate, 1 / _UNLIKELY), gain)
        gain[self._room[: len(gain)] == 0] = 0.0
        best = largest_by_group(gain, sides.condition, len(dropped)) * ~dropped
        return np.asarray(np.divide(1.0, best, out=np.full(len(best), np.inf), where=best > 0))
