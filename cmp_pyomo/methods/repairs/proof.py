"""Whether the bound of a repair's later solve proves the value that the recount found."""

import math

import numpy as np

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.constants import LEAST_GAP
from cmp_pyomo.core.scaling import objective_unit
from cmp_pyomo.core.spec import Objective

ROUNDING = 1e-12
"""The share of its terms that a value, or a bound that is summed from multipliers, can lose."""


def meets(value: float, bound: float, rel_gap: float, rounding: float) -> bool:
    """Within `rel_gap` of the value's own size, so that the user's units decide nothing."""
    return value - bound <= max(rel_gap, LEAST_GAP) * abs(value) + rounding


def rounding_in(objective: Objective, x: Vector) -> float:
    """What rounding may leave in the objective at `x`, where its terms cancel."""
    curved = (abs(term.value(at)) for term in objective.terms for at in (x, np.zeros(len(x))))
    linear = float(np.abs(objective.linear) @ np.abs(x)) + abs(objective.constant)
    return ROUNDING * (objective_unit(objective) + linear + sum(filter(math.isfinite, curved)))
