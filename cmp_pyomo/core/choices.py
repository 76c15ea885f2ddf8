"""The binaries of a Spec's logic, set to suit the user's variables."""

import numpy as np

from cmp_pyomo.core.arrays import Indices, Mask, Vector
from cmp_pyomo.core.constants import HUGE
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.core.switches import ON, Switches


class Chooser:
    """A choice is one binary, or several of which exactly one is 1."""

    def __init__(self, spec: Spec, tolerance: float) -> None:
        self._logic, self._tolerance = spec.logic, tolerance
        self._switches = switches = Switches.of(spec.rows.curves, len(spec.variables))
        self._rows = spec.rows.take(switches.rows).switched_on()
        self._by_column = switches.matrix.tocsc()
        self._choice_of = np.full(len(spec.variables), -1)
        for k, columns in enumerate(spec.logic.choices):
            self._choice_of[columns] = k

    def filled(self, x: Vector, unset: Mask) -> Vector:
        """`x`, with each choice that has `unset` binaries at the option of the least excess.

        A disjunction of the user's in which no disjunct holds is left with none selected.
        """
        x = np.where(unset & (self._choice_of >= 0), 1.0, x)  # So that inner rows apply meanwhile.
        for k in np.unique(self._choice_of[unset & (self._choice_of >= 0)]).tolist():
            columns = self._logic.choices[k]
            free, is_hidden = columns[unset[columns]], columns[0] in self._logic.hidden
            x[free] = 0.0
            if not x[columns].any():
                values, holds = self._best(x, free, is_hidden and len(columns) == 1)
                x[free] = values * (holds or is_hidden)
        return x

    def mended(self, x: Vector, violated: Mask) -> Vector:
        """`x` itself, unless another hidden option lets a construct with `violated` rows hold."""
        binaries = self._switches.matrix[np.flatnonzero(violated[self._switches.rows])].indices
        mended = x.copy()
        for k in np.unique(self._choice_of[binaries]).tolist():
            if k >= 0 and (columns := self._logic.choices[k])[0] in self._logic.hidden:
                mended[columns] = 0.0
                values, holds = self._best(mended, columns, len(columns) == 1)
                mended[columns] = values if holds else x[columns]
        return x if np.array_equal(mended, x) else mended

    def _best(self, x: Vector, columns: Indices, may_be_none: bool) -> tuple[Vector, bool]:
        """Values for the `columns`, which are 0 in `x`; and whether their rows then hold."""
        entries = self._by_column[:, columns].tocoo()
        places, local = np.unique(entries.row, return_inverse=True)
        rows, switches = self._rows.take(places), self._switches
        values = np.nan_to_num(rows.values(x), nan=HUGE)
        nearest = np.clip(values, rows.lower, rows.upper)
        excess = np.abs(values - nearest)
        broken = excess > self._tolerance * np.maximum(1.0, np.abs(nearest))
        switch = switches.constant[places] + switches.matrix[places] @ x
        change = 1.0 * (switch[local] + entries.data < ON) - (switch[local] < ON)

        def by_option(cost: Vector) -> Vector:
            """The last option is that no binary is 1."""
            changes = np.bincount(entries.col, change * cost[local], len(columns) + may_be_none)
            return np.asarray(cost @ (switch < ON) + changes)

        fails = by_option(broken.astype(float)) > 0
        best = np.lexsort((by_option(excess), fails))[0]
        return np.asarray(np.arange(len(columns)) == best, dtype=float), not fails[best]
