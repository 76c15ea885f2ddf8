"""Why no dispatch exists: each kind of limit is lifted in turn, to see which is in the way."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from cmp_pyomo.api.problem import Problem
from cmp_pyomo.core.arrays import Mask, Vector
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.spec import HARD, Spec
from cmp_pyomo.instances.grid.dc_flow import INTACT, DcFlow
from cmp_pyomo.instances.grid.network import Network
from cmp_pyomo.instances.grid.outages import islands

UNEXPLAINED = "No dispatch meets all the hard limits. --explain shows some that conflict."
_ROWS_AT_ONCE = 500


@dataclass(frozen=True, eq=False)
class _Limit:
    """A kind of limit: its rows, and the variables whose bounds it sets."""

    name: str
    remedy: str
    rows: Mask
    bounds: Mask


def shortage(network: Network, demand: Vector) -> str | None:
    """If the grid, or one of its islands, has a load that its generators cannot give."""
    units = network.units
    least, most = (float(ends[: units.generators].sum()) for ends in (units.lower, units.upper))
    if not least <= demand.sum() <= most:
        return (
            f"No dispatch exists: the load is {demand.sum():,.1f} MW, and the generators give from "
            f"{least:,.1f} to {most:,.1f} MW. Change --load-scale."
        )
    island, brings = islands(network), units.injection.tocoo()
    ends = np.sort(brings.data * np.array([units.lower, units.upper])[:, brings.col], axis=0)
    load = np.bincount(island, demand)
    low, high = (np.bincount(island[brings.row], own, len(load)) for own in ends)
    for k in np.flatnonzero((load < low) | (load > high))[:1]:
        return (
            f"No dispatch exists: the island of bus {network.buses[island == k][0]} has a load of "
            f"{load[k]:,.1f} MW, and can be given from {low[k]:,.1f} to {high[k]:,.1f} MW. "
            "Check the status of its lines and generators."
        )
    return None


def obstacle(spec: Spec, flow: DcFlow, solver: str, clock: Clock) -> str:
    """The limits whose lifting gives a dispatch. Each LP ignores the budgets."""
    limits = _limits(spec, flow)

    @cache
    def holds_without(*lifted: _Limit) -> bool | None:
        return _is_feasible(spec, flow, lifted, solver, clock)

    budgeted = any(family.budget is not None for family in spec.families)
    if budgeted and holds_without():
        return "No dispatch has so few lines overloaded. Raise --at-most."
    if not holds_without(*limits) or (budgeted and holds_without() is None):
        return UNEXPLAINED
    more = " That may need a larger --at-most too." if budgeted else ""
    if alone := [limit for limit in limits if holds_without(limit)]:
        return _sentence(alone, "or") + more
    needed = list(limits)
    for limit in limits:
        if holds_without(*(other for other in needed if other is not limit)):
            needed.remove(limit)
    return _sentence(needed, "and") + more if needed and not clock.expired else UNEXPLAINED


def _sentence(limits: Sequence[_Limit], joint: str) -> str:
    names = " and ".join(limit.name for limit in limits)
    remedies = f", {joint} ".join(limit.remedy for limit in limits)
    return f"No dispatch keeps to {names}. {remedies[0].upper()}{remedies[1:]}."


def _limits(spec: Spec, flow: DcFlow) -> list[_Limit]:
    """Those that the problem has."""
    rows = np.array([name.partition("[")[0] for name in spec.rows.labels.names()])
    columns = np.array([name.partition("[")[0] for name in spec.variables.labels.names()])
    bounded = np.isfinite(spec.variables.lower) | np.isfinite(spec.variables.upper)
    no_rows, no_bounds = np.zeros(len(rows), dtype=bool), np.zeros(len(columns), dtype=bool)
    position, hard = np.arange(len(rows)), spec.conditions.of_row == HARD
    rating, capped = position < len(flow.line), np.isfinite(_room(spec))
    tied = no_bounds.copy()
    tied[flow.further_references] = True
    limits = [
        _Limit("the emergency ratings", "raise --emergency", rating & ~hard & capped, no_bounds),
        _Limit(
            "the angle limits",
            "widen ANGMIN and ANGMAX in mpc.branch",
            rows == "angle_limit",
            bounded & (columns == "flow"),
        ),
        _Limit("the angles of its reference buses", "keep one in each island", no_rows, tied),
        _Limit(
            "the case's own rows in mpc.A",
            "widen mpc.l and mpc.u",
            (rows == "user") & (position < len(flow.rows)),
            no_bounds,
        ),
        _Limit(
            "the rows that were added or hardened",
            "relax those rows",
            (rating & hard) | ((position >= len(flow.rows)) & capped),
            no_bounds,
        ),
    ]
    return [limit for limit in limits if limit.rows.any() or limit.bounds.any()]


def _room(spec: Spec) -> Vector:
    """How far each row may pass its ends."""
    of_row = spec.conditions.of_row
    room = np.zeros(len(of_row))
    room[of_row != HARD] = spec.conditions.cap[of_row[of_row != HARD]]
    return room


def _is_feasible(
    spec: Spec, flow: DcFlow, lifted: Sequence[_Limit], solver: str, clock: Clock
) -> bool | None:
    """The ratings under an outage are many, so each joins the LP only once a point breaks it."""
    room, slack = _room(spec), np.zeros(len(spec.variables))
    for limit in lifted:
        room[limit.rows], slack[limit.bounds] = np.inf, np.inf
    matrix, lower, upper = spec.rows.matrix, spec.rows.lower - room, spec.rows.upper + room
    bounds = spec.variables.lower - slack, spec.variables.upper + slack
    held = np.isfinite(room)
    held[: len(flow.outage)] &= flow.outage == INTACT
    while not clock.expired:
        problem = Problem.from_arrays(matrix[held], lower[held], upper[held], bounds=bounds)
        limit_left = clock.seconds_left if clock.is_timed else None
        result = problem.solve(solver=solver, time_limit=limit_left)
        if result.x is None:
            return False if result.status == "infeasible" else None
        values = matrix @ result.x.to_numpy()
        excess = np.where(held, 0.0, np.maximum(lower - values, values - upper))
        worst = np.argsort(-excess)[: min(_ROWS_AT_ONCE, np.count_nonzero(excess > 0))]
        if not len(worst):
            return True
        held[worst] = True
    return None
