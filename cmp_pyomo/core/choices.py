"""The binaries of a Spec's logic, set to suit the user's variables."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Mask, Vector, selector
from cmp_pyomo.core.constants import HUGE
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.core.switches import ON, Switches


class Chooser:
    """A choice is one binary, or several of which exactly one is 1."""

    def __init__(self, spec: Spec, tolerance: float) -> None:
        n, choices, self._tolerance = len(spec.variables), spec.logic.choices, tolerance
        self._switches = Switches.of(spec.rows.curves, n)
        self._rows = spec.rows.take(self._switches.rows).switched_on()
        self._count, self._choice_of = len(choices), np.full(n, len(choices))
        """A column that is in no choice has the number after the last."""
        for k, columns in enumerate(choices):
            self._choice_of[columns] = k
        self._is_hidden = np.isin(np.arange(n), spec.logic.hidden)
        self._is_lone = self._is_hidden & (np.bincount(self._choice_of)[self._choice_of] == 1)

    def filled(self, x: Vector, unset: Mask) -> Vector:
        """`x`, with each choice that has `unset` binaries at the option of the least excess.

        A disjunction of the user's in which no disjunct holds is left with none selected.
        """
        unset = unset & (self._choice_of < self._count)
        x = np.where(unset, 1.0, x)  # So that the rows of inner choices apply meanwhile.
        for free in self._in_order(unset):
            x[free] = 0.0
            chosen, holds = self._best(x, free & ~self._spread(x > ON))
            x[chosen & (holds | self._is_hidden)] = 1.0
        return x

    def mended(self, x: Vector, violated: Mask) -> Vector:
        """`x` itself, unless another hidden option lets a construct with `violated` rows hold."""
        switches = self._switches
        free = self._is_hidden & self._spread(violated[switches.rows] @ abs(switches.matrix) > 0)
        if not free.any():
            return x
        chosen, holds = self._best(np.where(free, 0.0, x), free)
        return np.where(holds, chosen, x) if holds.any() else x

    def _spread(self, columns: Mask) -> Mask:
        """All the columns of the choices that have one of these."""
        return np.asarray(np.bincount(self._choice_of, columns)[self._choice_of] > 0)

    def _in_order(self, columns: Mask) -> Iterator[Mask]:
        """In batches. A choice waits for the earlier ones that have a part in its rows."""
        member = selector(self._choice_of, self._count + 1)
        switches = abs(self._switches.matrix) @ member
        waits_for = sp.tril(switches.T @ (switches + abs(self._rows.matrix) @ member), -1).tocsr()
        while columns.any():
            is_waiting = (waits_for @ (columns @ member) > 0)[self._choice_of]
            yield columns & ~is_waiting
            columns = columns & is_waiting

    def _best(self, x: Vector, free: Mask) -> tuple[Mask, Mask]:
        """Which of the `free` columns to raise from 0, and those whose choice's rows then hold.

        No row may belong to two of their choices.
        """
        columns, rows = np.flatnonzero(free), self._rows
        values = np.nan_to_num(rows.values(x), nan=HUGE)
        nearest = np.clip(values, rows.lower, rows.upper)
        excess = np.abs(values - nearest)
        broken = excess > self._tolerance * np.maximum(1.0, np.abs(nearest))
        entries, switch = self._switches.matrix[:, columns].tocoo(), self._switches.values(x)
        change = 1.0 * (switch[entries.row] + entries.data < ON) - (switch < ON)[entries.row]
        choice_of_row = np.full(len(switch), self._count)
        choice_of_row[entries.row] = self._choice_of[columns[entries.col]]
        # After each column as an option come the lone binaries again, left at 0.
        options = np.append(columns, columns[self._is_lone[columns]])
        choice = self._choice_of[options]

        def by_option(cost: Vector) -> Vector:
            at_zero = np.bincount(choice_of_row, cost * (switch < ON), self._count + 1)[choice]
            changes = np.bincount(entries.col, change * cost[entries.row], len(options))
            return np.asarray(at_zero + changes)

        fails = by_option(broken.astype(float)) > 0
        order = np.lexsort((by_option(excess), fails, choice))
        best = order[np.unique(choice[order], return_index=True)[1]]
        chosen = np.isin(np.arange(len(x)), options[best[best < len(columns)]])
        return chosen, free & np.isin(self._choice_of, choice[best[~fails[best]]])
