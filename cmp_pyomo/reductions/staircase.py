"""The strengthened MIP as arrays. models/staircase.py states it, and a test holds the two equal.

    before   a·x <= u_q + M_q z_q  for each level u_1 <= u_2 <= ... of one left side
    after    a·x <= u_1 + Σ_q (u_(q+1) − u_q) w_q,   w_q <= w_(q−1),   w_q <= z_q

The level after the last is the most that a·x can be. Other rows keep their big M. This is the
extended formulation of Luedtke, Ahmed and Nemhauser (2010).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Mask, Vector, selector, widen
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.reductions.big_m import big_m_program
from cmp_pyomo.reductions.same_sides import SameSides
from cmp_pyomo.solvers.program import Program


@dataclass(frozen=True, eq=False)
class Staircase:
    """One chain of steps for each left side that several conditions share."""

    leaders: Indices
    """The tightest side of each chain, which alone is written."""
    alone: Indices
    """The sides that keep a big M."""
    chain: Indices
    """For each step, in the order of the chains and then of the levels."""
    side: Indices
    """The side that each step passes."""
    room: Vector
    """How far the leader can rise from the foot of each step, in the leader's units."""

    @classmethod
    def of(cls, stage: Stage, same: SameSides, bounds: Vector) -> "Staircase":
        """`bounds` has an M for each side. A left side that nothing bounds gets no chain."""
        highest = same.highest(stage.spec, stage.budgets, bounds) if len(bounds) else bounds
        has_chain = same.is_shared[same.first] & np.isfinite(highest)
        is_in_chain, room = has_chain[same.group], highest[same.group] - same.level
        steps = np.flatnonzero(is_in_chain & (room > 0))
        group = same.group[steps]
        return cls(
            same.side[same.first[has_chain]],
            np.sort(same.side[~is_in_chain]),
            (np.cumsum(has_chain) - 1)[group],
            same.side[steps],
            room[steps] * same.scale[same.first[group]],
        )

    @cached_property
    def rank(self) -> Indices:
        """The number of steps below each one in its chain."""
        return np.arange(len(self.chain)) - np.searchsorted(self.chain, self.chain)

    @cached_property
    def heights(self) -> Vector:
        above = np.where(self.rank > 0, self.room, 0.0)
        return np.asarray(self.room - np.append(above[1:], 0.0))

    @cached_property
    def lengths(self) -> Indices:
        return np.bincount(self.chain, minlength=len(self.leaders))

    def used_bounds(self, bounds: Vector) -> Vector:
        """The M of each side that is written, and 0 for the others."""
        used, is_first = np.zeros(len(bounds)), self.rank == 0
        used[self.alone], used[self.side[is_first]] = bounds[self.alone], self.room[is_first]
        return used

    def shortened(self, lengths: Indices) -> "Staircase":
        """A restriction, in which each chain ends after at most so many steps."""
        kept, is_next = self.rank < lengths[self.chain], self.rank == lengths[self.chain]
        lost = np.bincount(self.chain[is_next], self.room[is_next], len(lengths))
        room = self.room - lost[self.chain]
        return replace(self, chain=self.chain[kept], side=self.side[kept], room=room[kept])

    def climbed(self, violated: Mask) -> Mask:
        """The steps w that can be 1, given for each step whether its condition is violated."""
        held = np.cumsum(~violated)
        return np.asarray(held == (held - ~violated)[np.arange(len(held)) - self.rank])

    def program(self, stage: Stage, bounds: Vector) -> tuple[Program, Indices]:
        """The Program, and its columns z. The leaders follow the hard rows; the w come last."""
        written = np.concatenate([self.leaders, self.alone])
        bounds = bounds.copy()
        bounds[self.leaders] = 0.0
        base, z = big_m_program(stage, bounds, written)
        (m, n), count = base.matrix.shape, len(self.side)
        w, width = n + np.arange(count), n + count
        first = m - len(written) - sum(budget.weight.any() for budget in stage.budgets)
        rises = sp.csr_array((self.heights, (first + self.chain, w)), shape=(m, width))
        later = w[self.rank > 0]
        blocks = [
            widen(base.matrix, width) - rises,
            selector(w, width) - selector(z[stage.spec.sides.condition[self.side]], width),
            selector(later, width) - selector(later - 1, width),
        ]
        links = count + len(later)
        assert base.integer is not None
        program = replace(
            base,
            cost=np.pad(base.cost, (0, count)),
            lower=np.pad(base.lower, (0, count)),
            upper=np.pad(base.upper, (0, count), constant_values=1.0),
            matrix=sp.vstack(blocks, format="csr"),
            row_lower=np.pad(base.row_lower, (0, links), constant_values=-np.inf),
            row_upper=np.pad(base.row_upper, (0, links)),
            integer=np.pad(base.integer, (0, count)),
        )
        return program, z
