"""A linear stage as the dense, scaled rows that the kernel takes. layout.py names the arrays.

Every scale is a power of two, so the rows are still exactly the user's.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cmp_pyomo.core.arrays import Indices, Vector
from cmp_pyomo.core.goals import Stage
from cmp_pyomo.kernels.tableau.layout import BLOCK, DECIDED, FAR, LANES, NEAR

_WIDENING = 1e-7
"""An implied end is moved out by this share of its terms: past rounding, and past any vertex."""
_ROUNDS = 3
"""Of implying bounds, and of balancing."""


@dataclass(frozen=True, eq=False)
class Form:
    arrays: dict[str, Any]
    units: Vector
    """The user's variables are these times the kernel's."""
    goal_unit: float
    """The goal, less its constant, is this times the kernel's."""
    goal_row_unit: float
    """The first general row is the objective over this, with no limit yet."""
    room: float
    """No point within the budgets has more `weight` violated."""
    conditions: int
    has_groups: bool
    hard_rows: int

    def point(self, activity: Vector) -> Vector:
        return np.asarray(activity[: len(self.units)] * self.units)


class _Rows(NamedTuple):
    matrix: Vector
    low: Vector
    high: Vector


def form_of(stage: Stage) -> Form | None:
    """None if the limits are too far apart in size."""
    spec, n = stage.spec, len(stage.spec.variables)
    rows, limit, condition = _rows_of(stage)
    lower, upper = _implied_bounds(rows, spec.variables.lower, spec.variables.upper)
    least, most = _ranges(rows.matrix, lower, upper)
    low = np.concatenate([lower, np.maximum(rows.low, least)])
    high = np.concatenate([upper, np.minimum(rows.high, most)])
    given_low = np.concatenate([spec.variables.lower, rows.low])
    given_high = np.concatenate([spec.variables.upper, rows.high])
    # A hard row rests on the end that is nearer to zero, and a free variable on zero.
    kink = np.where(np.abs(given_low) <= np.abs(given_high), given_low, given_high)
    kink[:n] = np.clip(0.0, lower, upper)
    kink = np.where(np.isfinite(kink), kink, 0.0)
    if (low > high).any():
        return None
    kink = np.clip(kink, low, high)
    soft = np.arange(len(kink) - len(limit), len(kink))
    kink[soft] = limit
    low = np.minimum(low, kink)
    is_open = high[soft] > limit
    high = np.maximum(high, kink)

    units, sizes = _scales(rows.matrix, kink[n:], lower, upper)
    divisor = np.concatenate([units, sizes])
    low, kink, high = low / divisor, kink / divisor, high / divisor
    if max(low.max(), -high.min(), np.abs(kink[soft]).max(initial=0.0)) > NEAR:
        return None
    low, high = np.maximum(low, -FAR), np.minimum(high, FAR)
    kink = np.where(np.abs(kink) > NEAR, np.clip(0.0, low, high), kink)
    general = rows.matrix * units / sizes[:, None]
    cost = spec.objective.linear * units
    goal_unit = float(_power_of_two(max(np.abs(cost).max(), stage.price.max(initial=0.0))))

    width = n + -n % LANES
    count = width + len(general) + -len(general) % BLOCK
    own = np.concatenate([np.arange(n), width + np.arange(len(general))])

    def padded(values: Any, at: Indices = own, fill: float = 0.0) -> Vector:
        result = np.full(count, fill)
        result[at] = values
        return result

    matrix = np.eye(count, width)
    matrix[width : width + len(general), :n] = general
    soft, owner = own[soft], _owners(stage, condition)
    head, tail = np.arange(count), np.arange(count) + 1
    head[soft], tail[soft] = (
        soft[:1] + np.searchsorted(owner, owner, s) for s in ("left", "right")
    )
    draws = np.reshape([padded(b.weight[condition], soft) for b in stage.budgets], (-1, count))
    room = np.array([budget.room for budget in stage.budgets])
    # Each budget counts by the share of its room that is used, and the heaviest condition as 1.
    per_room = np.divide(1.0, room, out=np.zeros(len(room)), where=room > 0)
    per_room /= (per_room @ draws).max() or 1.0
    price, weight = padded(stage.price[condition] / goal_unit, soft), per_room @ draws
    stake = price / (price.max() or 1.0) + weight
    is_open = (np.bincount(owner, is_open) > 0)[owner]
    heads = np.unique(head[soft[is_open]])
    scale = 1 / _lengths(matrix, matrix[own[low == high]])
    arrays = {
        "matrix": matrix,
        "columns": matrix.T,
        "cost": np.append(cost / goal_unit, np.zeros(width - n)),
        "low": padded(low),
        "kink": padded(kink),
        "high": padded(high),
        "scale": scale,
        "price": price,
        "weight": weight,
        "priority": scale * np.sqrt(stake),
        "heads": padded(heads, np.arange(len(heads))),
        "share": padded(np.where(is_open, 0.0, DECIDED), soft, DECIDED),
        "head": head,
        "tail": tail,
        "draw": draws,
        "room": room,
    }
    counts = len(heads), bool((tail - head > 1).any()), len(general) - len(soft) - 1
    return Form(arrays, units, goal_unit, float(sizes[0]), float(per_room @ room), *counts)


def _rows_of(stage: Stage) -> tuple[_Rows, Vector, Indices]:
    """The objective, the hard rows and the open sides; and the sides' limits and conditions."""
    spec, sides = stage.spec, stage.spec.sides
    dense = spec.rows.matrix.toarray().astype(float)
    chosen = np.flatnonzero(stage.open[sides.condition])
    chosen = chosen[np.argsort(sides.condition[chosen], kind="stable")]
    sign, condition = sides.sign[chosen], sides.condition[chosen]
    limit = sign * sides.limit[chosen]
    reach = np.append(np.where(stage.droppable, spec.conditions.cap, 0.0), 0.0)
    reach = reach[spec.conditions.of_row]
    hard = np.flatnonzero(~np.append(stage.open, False)[spec.conditions.of_row] & (reach < np.inf))
    matrix = np.vstack(
        [spec.objective.linear, dense[hard], sign[:, None] * dense[sides.row[chosen]]]
    )
    low = [[-np.inf], spec.rows.lower[hard] - reach[hard], np.full(len(limit), -np.inf)]
    high = [[np.inf], spec.rows.upper[hard] + reach[hard], limit + spec.conditions.cap[condition]]
    return _Rows(matrix, np.concatenate(low), np.concatenate(high)), limit, condition


def _owners(stage: Stage, condition: Indices) -> Indices:
    """A rising number for each side's condition.

    The two sides of a lone row cannot both be violated, so each is a condition of its own.
    """
    spec = stage.spec
    ordered = spec.rows.lower[spec.first_row] <= spec.rows.upper[spec.first_row]
    lone = ordered & (np.bincount(spec.conditions.of_row[spec.soft_rows]) == 1)
    return np.cumsum((np.diff(condition, prepend=-1) != 0) | lone[condition])


def _largest_terms(matrix: Vector, lower: Vector, upper: Vector) -> Vector:
    return np.asarray(matrix * np.where(matrix > 0, upper, np.where(matrix < 0, lower, 0.0)))


def _ranges(matrix: Vector, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    """What each row can be on a box."""
    down, up = (_largest_terms(sign * matrix, lower, upper) for sign in (-1, 1))
    down, up = ((terms + _WIDENING * np.abs(terms)).sum(axis=1) for terms in (down, up))
    return -down, up


def _implied_bounds(rows: _Rows, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    """Ends for the variables that lack them, from what the other terms of a hard row leave."""
    ends = np.concatenate([rows.high, -rows.low])
    matrix, ends = np.vstack([rows.matrix, -rows.matrix])[ends < np.inf], ends[ends < np.inf, None]
    for _ in range(_ROUNDS):
        if np.isfinite(upper - lower).all():
            break
        terms = _largest_terms(-matrix, lower, upper)
        endless = np.isinf(terms)
        terms[endless] = 0.0
        sizes = np.abs(ends) + np.abs(terms).sum(axis=1, keepdims=True)
        left = ends + terms.sum(axis=1, keepdims=True) - terms + _WIDENING * sizes
        left[endless.sum(axis=1, keepdims=True) > endless] = np.inf
        reach = left / np.where(matrix == 0, 1.0, matrix)
        lower = np.where(np.isinf(lower), reach.max(0, where=matrix < 0, initial=-np.inf), lower)
        upper = np.where(np.isinf(upper), reach.min(0, where=matrix > 0, initial=np.inf), upper)
    return lower, upper


def _scales(matrix: Vector, limits: Vector, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    """Units for the variables and the rows, in which entries and limits are near to 1."""

    def root_mean_square(values: Vector, axis: int) -> Vector:
        count = np.maximum(np.count_nonzero(values, axis=axis), 1)
        return _power_of_two(np.sqrt((values**2).sum(axis=axis) / count))

    units, sizes = np.ones(matrix.shape[1]), root_mean_square(matrix, 1)
    for _ in range(_ROUNDS):
        units = 1 / root_mean_square(matrix / sizes[:, None], 0)
        sizes = root_mean_square(matrix * units, 1)
    known = np.abs(limits / sizes)
    if not known.any():
        known = np.abs(np.concatenate([lower / units, upper / units]))
    known = known[(known > 0) & (known < np.inf)]
    typical = _power_of_two(np.median(known) if len(known) else 1.0)
    return units * typical, sizes * typical


def _power_of_two(values: Any) -> Vector:
    return np.asarray(2.0 ** np.round(np.log2(np.where(values > 0, values, 1.0))))


def _lengths(matrix: Vector, equalities: Vector) -> Vector:
    """The length of each row, without the part that the equalities hold fixed."""
    whole = np.linalg.norm(matrix, axis=1)
    if len(equalities):
        matrix = matrix - matrix @ np.linalg.pinv(equalities) @ equalities
    return np.where(whole > 0, np.maximum(np.linalg.norm(matrix, axis=1), 1e-3 * whole), 1.0)
