"""Newton's method with an active set, for a Loss on a box.

Each iteration factorises the Hessian on the variables that are off their bounds, and on a few
that want to leave theirs. So its cost follows the support, and not the number of columns.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from cmp_pyomo.core.arrays import Indices, Mask, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.work import CALL, ENTRY, FLOP
from cmp_pyomo.kernels.box.loss import Loss

EXACT = 1e-13
"""An iteration that promises less than this share of the value has met rounding."""
_RIDGE = 1e-12
"""Added to a unit diagonal. It damps the step along dependent columns, and not the answer."""
_FLAT = 1e-13
"""A slope this small beside the point is rounding."""
_NOISE, _MOST_NOISE = 1e-15, 1e-11
"""What rounding alone promises at a perfect fit, as a share of ‖z‖². The second, a share of the
value at zero, keeps a point that runs off to infinity from looking converged."""
_MOST_ITERATIONS = 300
MOST_FREE = 2500
"""A larger support is not factorised: each iteration would take a second."""
_FEWEST_ENTERING = 64
_LINE_STEPS = 20


class Fit(NamedTuple):
    z: Vector
    value: float
    gradient: Vector
    active: Mask
    """The hinges that are over their limits."""
    converged: bool


def cholesky(block: Vector) -> Vector:
    """The lower factor of `block`, with the least ridge that rounding allows. It is changed."""
    ridge = _RIDGE
    while True:
        block.flat[:: len(block) + 1] += ridge
        factor, failed = dpotrf(block.T, lower=True)
        if not failed or ridge > 1:
            return np.asarray(factor)
        ridge *= 100


def minimize(
    loss: Loss,
    lower: Vector,
    upper: Vector,
    start: Vector,
    clock: Clock,
    precision: float = EXACT,
    tilt: Vector | None = None,
) -> Fit:
    """The least of f(z) + tilt @ z. The point is in the box even if it has not converged."""
    z, settled = np.clip(start, lower, upper), False
    for iteration in range(_MOST_ITERATIONS + 1):
        value, gradient, overshoot = loss.at(z)
        if tilt is not None:
            value, gradient = value + float(tilt @ z), gradient + tilt
        active = overshoot > 0
        free, is_all = _working_set(z, gradient, lower, upper)
        k = len(free)
        clock.charge(loss.work_at(k) + 25 * CALL)
        if settled or not k:
            return Fit(z, value, gradient, active, True)
        if iteration == _MOST_ITERATIONS or k > MOST_FREE or clock.out_of_time:
            break
        factor = cholesky(loss.block(free, active))
        goal, blocked = _walk(factor, z[free], gradient[free], lower[free], upper[free])
        clock.charge(FLOP * k * k * (k / 3 + active.sum()) + ENTRY * k * k * (3 + blocked / 2))
        clock.charge(CALL * (25 + 15 * blocked + (100 if len(active) else 0)))
        move = goal - z[free]
        slope = float(gradient[free] @ move)
        # Few columns enter at a time, so a small gain says little until all have had their turn.
        enough = precision * abs(value) * (1.0 if is_all else k / len(z))
        settled = -slope <= enough + min(_NOISE * float(z @ z), _MOST_NOISE * abs(loss.constant))
        length = 1.0
        if len(active) and slope < 0:
            curvature = float(np.sum((move @ factor) ** 2))
            length = _length(slope, curvature, overshoot, move @ loss.hinge_columns[free])
        z = z.copy()
        z[free] = goal if length == 1 else z[free] + length * move
    return Fit(z, value, gradient, active, False)


def wants_to_move(z: Vector, gradient: Vector, lower: Vector, upper: Vector) -> Mask:
    noise = _FLAT * float(np.abs(z).max(initial=0.0))
    return np.asarray(((gradient < -noise) & (z < upper)) | ((gradient > noise) & (z > lower)))


def _working_set(z: Vector, gradient: Vector, lower: Vector, upper: Vector) -> tuple[Indices, bool]:
    """The columns to move, and whether none was left waiting. Zero is treated as a bound."""
    inside = (z > lower) & (z < upper) & (z != 0)
    entering = np.flatnonzero(wants_to_move(z, gradient, lower, upper) & ~inside)
    room = max(_FEWEST_ENTERING, int(np.count_nonzero(inside)) // 3)
    is_all = len(entering) <= room
    if not is_all:
        entering = entering[np.argpartition(-np.abs(gradient[entering]), room)[:room]]
    inside[entering] = True
    return np.flatnonzero(inside), is_all


def _walk(
    factor: Vector, z: Vector, gradient: Vector, lower: Vector, upper: Vector
) -> tuple[Vector, int]:
    """Head for the model's minimiser; at each bound met, hold that variable and aim again.

    Holding one takes a rank-one term off the inverse Hessian. `terms` keeps those.
    """
    goal = z - dpotrs(factor, gradient, lower=True)[0]
    held = np.zeros(len(z), dtype=bool)
    terms, count = np.empty((min(len(z), _FEWEST_ENTERING), len(z))), 0
    while True:
        ends = np.minimum(np.maximum(goal, lower), upper)
        outside = np.flatnonzero(ends != goal)
        if not len(outside):
            return goal, count
        reach = (ends[outside] - z[outside]) / (goal[outside] - z[outside])
        first = reach.min()
        tied = outside[reach == first]
        i = tied[np.argmax(np.abs(ends[tied] - goal[tied]))]
        z = np.minimum(np.maximum(z + first * (goal - z), lower), upper)
        z[i], held[i] = ends[i], True
        unit = np.zeros(len(z))
        unit[i] = 1.0
        column = dpotrs(factor, unit, lower=True)[0] - terms[:count, i] @ terms[:count]
        if not column[i] > 0:  # Cancellation. The next iteration factorises afresh.
            return z, count
        if count == len(terms):
            terms = np.concatenate([terms, terms])
        terms[count], count = column / math.sqrt(column[i]), count + 1
        goal = np.where(held, z, goal - column * ((goal[i] - z[i]) / column[i]))


def _length(slope: float, curvature: float, overshoot: Vector, change: Vector) -> float:
    """The best step in (0, 1], where hinges that the model left out or in may switch."""
    switching = (overshoot > 0) != (overshoot + change > 0)
    over, change = overshoot[switching], change[switching]

    def derivative(length: float) -> float:
        moved = over + length * change
        return slope + length * curvature + float(change @ (moved.clip(0) - moved * (over > 0)))

    if not len(over) or derivative(1.0) <= -0.1 * slope:
        return 1.0
    low, high = 0.0, 1.0
    for _ in range(_LINE_STEPS):
        middle = (low + high) / 2
        low, high = (middle, high) if derivative(middle) < 0 else (low, middle)
        if low > 0.9 * high:
            break
    return low or high
