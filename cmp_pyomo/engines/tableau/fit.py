"""Which stages the tableau kernel takes, and how soon."""

import numpy as np

from cmp_pyomo.core.goals import Stage
from cmp_pyomo.engines.interface import Refusal
from cmp_pyomo.engines.shape import Shape

_MOST_VARIABLES, _MOST_ENTRIES, _MOST_BUDGETS = 300, 2e6, 32
_ALWAYS_DENSE, _FILLED = 60, 0.1
"""With more variables than the first, dense rows pay only if this share of them is filled."""
_SMALL, _MIDDLING = 40, 100
_LONG_DELAY, _GLANCE = 0.3, 0.02
"""With few conditions the other engines may be done before Numba has loaded, so they get this long
first. So they do on a pure count, which has provers of its own."""


def refusal(stage: Stage, shape: Shape) -> Refusal | None:
    spec, entries = stage.spec, shape.rows * shape.variables
    if spec.has_integers or spec.rows.curves or spec.objective.terms:
        return Refusal("it is not a continuous, linear problem")
    if shape.has_few_conditions:
        return Refusal("it is too small to repay compiled code")
    is_sparse = shape.variables > _ALWAYS_DENSE and shape.nonzeros < _FILLED * entries
    if is_sparse or not 0 < shape.variables <= _MOST_VARIABLES or entries > _MOST_ENTRIES:
        return Refusal("its rows are too many or too sparse to hold densely")
    if len(stage.budgets) > _MOST_BUDGETS:
        return Refusal("it has too many budgets")
    variables = spec.variables
    if stage.counts_only and (np.isinf(variables.lower) & np.isinf(variables.upper)).any():
        return Refusal("a count over free variables has no big M")
    return None


def kernel_delay(stage: Stage, shape: Shape) -> float:
    if stage.counts_only or shape.open_conditions < _SMALL:
        return _LONG_DELAY
    return _GLANCE if shape.open_conditions < _MIDDLING else 0.0
