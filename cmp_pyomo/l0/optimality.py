"""Whether a point is a local minimiser, or locally Pareto, once the count is added.

The limiting subdifferential of ‖·‖₀ at x is {v : v_i = 0 wherever x_i ≠ 0}. It absorbs the
gradient off the support, so both tests concern the support alone, whatever the penalty.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.core.checks import finite_array, flag, number
from cmp_pyomo.l0.descent import ZERO_TOLERANCE, Domain
from cmp_pyomo.l0.functions import Function, as_function, as_functions

_SURE_WEIGHT = 1e-3
"""Weights of at least this are positive beyond doubt."""
_NO_WORSE, _BETTER = 1e-12, 1e-4
"""A point dominates if it loses under the first share and gains over the second. Beside a
unique minimiser, a loss of e in one objective buys about √e in another."""
_SEARCH_TOLERANCE, _SEARCH_ITERATIONS = 1e-15, 200
"""For the search for such a point, which must be finer than the loss that it forgives."""


def is_local_minimizer(
    f: Any,
    x: Any,
    *,
    bounds: Any = None,
    zero_tolerance: float = ZERO_TOLERANCE,
    tolerance: float = 1e-6,
    variables: Any = None,
) -> bool:
    """Whether 0 ∈ ∇f(x) + ∂‖x‖₀ + N(x), with N the box's normal cone, for smooth convex f."""
    point, domain = _checked(x, bounds, zero_tolerance)
    function, tolerance = as_function(f, len(point), variables), number("tolerance", tolerance)
    if not _is_inside(point, domain):
        return False
    slope = domain.slope(point, function.gradient(point))
    return bool(np.linalg.norm(slope[point != 0]) <= tolerance)


def is_locally_pareto(
    objectives: Any,
    x: Any,
    *,
    weak: bool = False,
    bounds: Any = None,
    zero_tolerance: float = ZERO_TOLERANCE,
    tolerance: float = 1e-6,
    variables: Any = None,
) -> bool:
    """Whether no point nearby is as good in every f_i + ‖·‖₀ and better in one.

    With `weak`, whether none is better in all. The objectives must be smooth and convex.
    """
    point, domain = _checked(x, bounds, zero_tolerance)
    functions = as_functions(objectives, len(point), variables)
    tolerance, weak, support = number("tolerance", tolerance), flag("weak", weak), point != 0
    if not _is_inside(point, domain) or not support.any():
        return _is_inside(point, domain)
    gradients = np.array([f.gradient(point)[support] for f in functions])
    floor, ceiling = (blocked[support] for blocked in domain.blocked(point))
    if _least_slope(gradients, floor, ceiling, 0.0) > tolerance:
        return False
    if weak or _least_slope(gradients, floor, ceiling, _SURE_WEIGHT) <= tolerance:
        return True
    return not _is_dominated(functions, point, domain)


def undominated(values: Vector, tolerance: float) -> Mask:
    """The rows that no other is as good as, in every column; of equal rows, the first."""
    slack = tolerance * np.maximum(np.abs(values), np.ptp(values, axis=0))
    kept = np.ones(len(values), dtype=bool)
    for k in reversed(range(len(values))):
        kept[k] = False
        kept[k] = not (values[kept] <= values[k] + slack[k]).all(axis=1).any()
    return kept


def _checked(x: Any, bounds: Any, zero_tolerance: float) -> tuple[Vector, Domain]:
    point = finite_array("x", x)
    domain = Domain.of(len(point), bounds, zero_tolerance)
    near = np.abs(domain.project(point) - point) <= domain.zero_tolerance
    return np.where(near, domain.project(point), point), domain


def _is_inside(x: Vector, domain: Domain) -> bool:
    return bool(((x >= domain.lower) & (x <= domain.upper)).all())


def _least_slope(gradients: Vector, floor: Mask, ceiling: Mask, least: float) -> float:
    """The shortest projected gradient of a weighted sum, over weights of about `least` or more."""
    from scipy.optimize import nnls

    count, size = gradients.shape
    gradients = gradients + least * gradients.sum(axis=0)
    unit = float(np.abs(gradients).max()) or 1.0
    normals = np.eye(size)
    columns = np.hstack([gradients.T / unit, -normals[:, floor], normals[:, ceiling]])
    total = np.arange(columns.shape[1]) < count
    # The sum of the weights is only drawn to 1, but scaling them up afterwards is exact.
    solved = nnls(np.vstack([columns, total]), np.append(np.zeros(size), 1.0))[0]
    return unit * float(np.linalg.norm(columns @ solved) / solved[:count].sum())


def _is_dominated(functions: Sequence[Function], x: Vector, domain: Domain) -> bool:
    """Benson's test: minimise the sum on the support, and let no objective get worse."""
    from scipy.optimize import Bounds, minimize

    values = np.array([f(x) for f in functions])
    sizes = np.maximum(1.0, np.abs(values))

    def gains(y: Vector) -> Vector:
        return np.asarray((values - [f.trial(y) for f in functions]) / sizes)

    def slopes(y: Vector) -> Vector:
        return np.asarray(-np.array([f.gradient(y) for f in functions]) / sizes[:, None])

    met: list[Vector] = []
    found = minimize(
        lambda y: -gains(y).sum(),
        x,
        jac=lambda y: -slopes(y).sum(axis=0),
        method="SLSQP",
        bounds=Bounds(np.where(x != 0, domain.lower, 0.0), np.where(x != 0, domain.upper, 0.0)),
        constraints={"type": "ineq", "fun": gains, "jac": slopes},
        options={"ftol": _SEARCH_TOLERANCE, "maxiter": _SEARCH_ITERATIONS},
        callback=lambda y: met.append(gains(y)),
    )
    return any(g.min() >= -_NO_WORSE and g.max() > _BETTER for g in (*met, gains(found.x)))
