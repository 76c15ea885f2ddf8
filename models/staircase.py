"""The strengthened MIP: (19), with a staircase for the sides that share a left side.

    before   t_j <= M_j z_c  for the sides j = 1, 2, ... of one left side, the tightest first
    after    t_1 <= Σ_j height_j w_j,   w_j <= w_(j−1),   w_j <= z_c,   0 <= w_j <= 1

height_j is the gap from side j to the next, or to the most that the left side can be.
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import pyomo.environ as pyo

from cmp_pyomo.models.big_m import add_mip


def add_staircase(
    block: Any, big_m: Mapping[Any, float], chains: Mapping[Any, Mapping[Any, float]]
) -> None:
    """`chains` gives the heights of the steps, in their order, for each tightest side.

    The sides in `big_m` are written as in (19). Any side in neither is implied by those.
    """
    add_mip(block, big_m, linked=big_m)
    below = {upper: lower for steps in chains.values() for lower, upper in pairwise(steps)}
    block.CHAINS = pyo.Set(initialize=list(chains), dimen=1)
    block.STEPS = pyo.Set(initialize=[j for steps in chains.values() for j in steps], dimen=1)
    block.w = pyo.Var(block.STEPS, bounds=(0, 1))
    block.staircase = pyo.Constraint(
        block.CHAINS,
        rule=lambda b, f: b.t[f] <= pyo.quicksum(h * b.w[j] for j, h in chains[f].items()),
    )
    block.step_link = pyo.Constraint(block.STEPS, rule=lambda b, j: b.w[j] <= b.z[b.condition[j]])
    block.step_order = pyo.Constraint(
        block.STEPS,
        rule=lambda b, j: b.w[j] <= b.w[below[j]] if j in below else pyo.Constraint.Skip,
    )
