"""The DC dispatch as rows. The columns are the units, flows, angles, the case's z and the costs."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Matrix, Vector, scale_rows, selector
from cmp_pyomo.core.labels import Labels
from cmp_pyomo.core.spec import Objective, Rows, Variables
from cmp_pyomo.core.terms import Quadratic
from cmp_pyomo.instances.grid.network import Network
from cmp_pyomo.instances.grid.outages import distribution_factors, islands, references

INTACT = -1
"""The outage of a row that holds with all lines in service."""


@dataclass(frozen=True, eq=False)
class DcFlow:
    variables: Variables
    rows: Rows
    objective: Objective
    line: Indices
    """The first rows are the ratings. This is the line of each, and `outage` the line lost."""
    outage: Indices
    demand: Vector
    further_references: Indices
    """The columns of the angles that are fixed beyond the first of their island."""


def dc_flow(network: Network, load_scale: float, outages: Indices) -> DcFlow:
    lines, units = network.lines, network.units
    user, buses = network.user, len(network.buses)
    sizes = len(units.names), len(lines.names), buses, len(user.z_lower), len(units.costs.segments)
    power, flow, angle, z, cost = (
        selector(columns, sum(sizes))
        for columns in np.split(np.arange(sum(sizes)), np.cumsum(sizes[:-1]))
    )
    rows, line, outage = _ratings(network, outages, flow)
    demand, incidence = load_scale * network.load + network.losses, network.incidence
    balance = units.injection @ power - incidence.T @ flow
    rows += _rows(balance, demand, demand, _named("balance", network.buses))
    difference, offset = incidence @ angle, -lines.susceptance * lines.shift
    law = flow - scale_rows(sp.csr_array(difference), lines.susceptance)
    rows += _rows(law, offset, offset, _named("kirchhoff", lines.names))
    # Where a line carries nothing, no bound on its flow can stand for its angle limits.
    idle = np.flatnonzero(lines.susceptance == 0)
    names = _named("angle_limit", [lines.names[k] for k in idle])
    rows += _rows(difference[idle], lines.angles[0][idle], lines.angles[1][idle], names)
    if units.costs.segments:
        rows += _segments(network, power, cost)
    of_user = sp.vstack([angle, power[: units.generators], z], format="csr")
    names = _named("user", range(1, len(user.lower) + 1))
    rows += _rows(user.rows @ of_user, user.lower, user.upper, names)
    fixed, further = _fixed_angles(network)
    variables, objective = _variables(network, fixed), _objective(network, of_user)
    return DcFlow(variables, rows, objective, line, outage, demand, sum(sizes[:2]) + further)


def _fixed_angles(network: Network) -> tuple[Vector, Indices]:
    """Each bus's angle, or NaN where it is free; and the reference buses after an island's first.

    Angles are measured from one bus of each island, unless the case's own rows or costs use them.
    """
    every_line = np.ones(len(network.lines.names), dtype=bool)
    first = references(network, every_line)
    fixed = np.where(network.is_reference, network.angle, np.nan)
    if not network.user.uses_any_of(len(network.buses)):
        fixed -= network.angle[first][islands(network, every_line)]
        fixed[first] = 0.0
    return fixed, np.setdiff1d(np.flatnonzero(network.is_reference), first)


def _ratings(network: Network, outages: Indices, flow: Matrix) -> tuple[Rows, Indices, Indices]:
    lines = network.lines
    rated = np.flatnonzero(np.isfinite(lines.rating))
    line = np.tile(rated, 1 + len(outages))
    outage = np.repeat(np.append(INTACT, outages), len(rated))
    factor = np.zeros(len(line))
    if len(outages):
        factor[len(rated) :] = distribution_factors(network, outages)[rated].T.ravel()
    line, outage, factor = (part[line != outage] for part in (line, outage, factor))
    names = [
        f"line[{lines.names[i]}]" + ("" if k == INTACT else f".without[{lines.names[k]}]")
        for i, k in zip(line.tolist(), outage.tolist(), strict=True)
    ]
    matrix = flow[line] + scale_rows(flow[outage], factor)
    return _rows(matrix, -lines.rating[line], lines.rating[line], names), line, outage


def _segments(network: Network, power: Matrix, cost: Matrix) -> Rows:
    segments = network.units.costs.segments
    counts = [len(own) for own in segments.values()]
    intercept, slope = np.vstack(list(segments.values())).T
    unit, position = np.repeat(list(segments), counts), np.repeat(np.arange(len(counts)), counts)
    keys = [f"{_key(network, u)},{k + 1}" for u, own in segments.items() for k in range(len(own))]
    matrix = cost[position] - scale_rows(power[unit], slope)
    return _rows(matrix, intercept, np.full(len(unit), np.inf), _named("segment", keys))


def _variables(network: Network, angles: Vector) -> Variables:
    lines, units, user = network.lines, network.units, network.user
    carrying = lines.susceptance != 0
    reach = np.where(carrying, np.array(lines.angles) - lines.shift, 0.0) * lines.susceptance
    least, most = (np.where(np.isnan(angles), end, angles) for end in (-np.inf, np.inf))
    free = np.full(len(units.costs.segments), np.inf)
    lower = np.concatenate([units.lower, reach.min(axis=0), least, user.z_lower, -free])
    upper = np.concatenate([units.upper, reach.max(axis=0), most, user.z_upper, free])
    names = [*units.names, *_named("flow", lines.names), *_named("angle", network.buses)]
    names += _named("z", range(1, len(user.z_lower) + 1))
    names += _named("cost", (_key(network, unit) for unit in units.costs.segments))
    return Variables(lower, upper, np.zeros(len(names), dtype=bool), Labels.named(names))


def _objective(network: Network, of_user: Matrix) -> Objective:
    """`of_user` takes the columns to those of the case's own cost."""
    costs, user, width = network.units.costs, network.user, of_user.shape[1]
    constant, slope, curvature = np.pad(
        costs.polynomial, [(0, width - len(costs.polynomial)), (0, 0)]
    ).T
    linear = slope + of_user.T @ user.linear
    linear[width - len(costs.segments) :] = 1.0
    hessian = sp.csr_array(sp.diags_array(2 * curvature) + of_user.T @ user.hessian @ of_user)
    curved = np.flatnonzero(hessian.diagonal())
    terms = (Quadratic(curved, hessian[curved][:, curved]),) if len(curved) else ()
    return Objective(linear, float(constant.sum()) + user.constant, terms)


def _key(network: Network, unit: int) -> str:
    return network.units.names[unit].partition("[")[2].removesuffix("]")


def _named(component: str, keys: Iterable[Any]) -> list[str]:
    return [f"{component}[{key}]" for key in keys]


def _rows(matrix: Matrix, lower: Vector, upper: Vector, names: Sequence[str]) -> Rows:
    own = sp.csr_array(matrix)
    own.eliminate_zeros()
    own.sort_indices()
    return Rows(own, lower + 0.0, upper + 0.0, Labels.named(names))
