"""The node from which every pass of the tree starts."""

from dataclasses import replace

import numpy as np

from cmp_pyomo.core import work
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.kernels.tableau.form import Form
from cmp_pyomo.kernels.tableau.layout import BLOCK, FAR, FIND_RANGES, FINISHED, START
from cmp_pyomo.kernels.tableau.workspace import Workspace

_SLICE = 0.01
"""The most work between two looks at the clock."""


class Root:
    def __init__(self, form: Form, by_budgets: bool) -> None:
        """With `by_budgets`, the tree's cost is the use of the budgets, and not the goal."""
        arrays = form.arrays
        if by_budgets:
            arrays = {**arrays, "cost": 0 * arrays["cost"], "price": arrays["weight"]}
        self.form = replace(form, arrays=arrays)
        self._space = space = Workspace(self.form, 1)
        self._is_ready = False
        space.floor[:], space.ceiling[:] = -np.inf, np.inf
        space.end = space.width + form.hard_rows + 1 + -(form.hard_rows + 1) % BLOCK
        space.run(START)
        self.node = space.node

    def prepare(self, clock: Clock) -> bool:
        """Find each row's big M over the hard rows. Gives whether `node` is ready."""
        while not (self._is_ready or clock.expired):
            status = FINISHED
            if self.form.hard_rows:
                status, spent = self._space.run(FIND_RANGES, min(clock.left, _SLICE))
                clock.charge(spent + work.TABLEAU_CALL)
            if status == FINISHED:
                self._charge_the_rows()
        return self._is_ready

    def _charge_the_rows(self) -> None:
        space, kink = self._space, self._space.kink
        space.low[:] = np.minimum(np.maximum(space.low, space.floor), kink)
        space.high[:] = np.maximum(np.minimum(space.high, space.ceiling), kink)
        undecided = space.share >= 0
        space.share[undecided] = (space.price / (space.tail - space.head))[undecided]
        is_charged = undecided & (kink < space.high) & (space.high < FAR)
        np.divide(space.share, space.high - kink, out=space.slope, where=is_charged)
        space.cost[:], space.end = self.form.arrays["cost"], space.rows
        space.cursor, space.probed_gap = 0, np.inf
        space.run(START)
        self._is_ready = True
