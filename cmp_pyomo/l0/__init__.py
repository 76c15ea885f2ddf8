"""Minimise f(x) + λ ‖x‖₀ by descent on the support, for one objective or several.

The four algorithms are those of Cong, Ding, Mordukhovich, Nguyen and Zhao. They find local
minimisers. For the best support, or for constraints, use `Problem.sparsify`.
"""

from cmp_pyomo.l0.algorithms import algorithm1, algorithm2, algorithm3, algorithm4
from cmp_pyomo.l0.descent import Descent
from cmp_pyomo.l0.functions import Function, least_squares, quadratic
from cmp_pyomo.l0.optimality import is_local_minimizer, is_locally_pareto
from cmp_pyomo.l0.scalarizations import Gerstewitz, WeightedSum

__all__ = [
    "Descent",
    "Function",
    "Gerstewitz",
    "WeightedSum",
    "algorithm1",
    "algorithm2",
    "algorithm3",
    "algorithm4",
    "is_local_minimizer",
    "is_locally_pareto",
    "least_squares",
    "quadratic",
]
