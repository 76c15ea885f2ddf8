"""The DC dispatch as rows. The columns are the units, the flows, the angles and the costs."""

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
from cmp_pyomo.instances.grid.outages import distribution_factors, references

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


def dc_flow(network: Network, load_scale: float, outages: Indices) -> DcFlow:
    lines, units = network.lines, network.units
    sizes = len(units.names), len(lines.names), len(network.buses), len(units.costs.segments)
    power, flow, angle, cost = (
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
    return DcFlow(_variables(network), rows, _objective(network, sum(sizes)), line, outage)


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


def _variables(network: Network) -> Variables:
    lines, units = network.lines, network.units
    carrying = lines.susceptance != 0
    reach = np.where(carrying, np.array(lines.angles) - lines.shift, 0.0) * lines.susceptance
    swing = np.full(len(network.buses), np.inf)
    swing[references(network, np.ones(len(carrying), dtype=bool))] = 0.0
    free = np.full(len(units.costs.segments), np.inf)
    lower = np.concatenate([units.lower, reach.min(axis=0), 0.0 - swing, -free])
    upper = np.concatenate([units.upper, reach.max(axis=0), swing, free])
    names = [*units.names, *_named("flow", lines.names), *_named("angle", network.buses)]
    names += _named("cost", (_key(network, unit) for unit in units.costs.segments))
    return Variables(lower, upper, np.zeros(len(names), dtype=bool), Labels.named(names))


def _objective(network: Network, width: int) -> Objective:
    costs = network.units.costs
    constant, slope, curvature = costs.polynomial.T
    linear = np.pad(slope, (0, width - len(slope)))
    linear[width - len(costs.segments) :] = 1.0
    curved = np.flatnonzero(curvature)
    terms: tuple[Quadratic, ...] = ()
    if len(curved):
        terms = (Quadratic(curved, sp.diags_array(2 * curvature[curved], format="csr")),)
    return Objective(linear, float(constant.sum()), terms)


def _key(network: Network, unit: int) -> str:
    return network.units.names[unit].partition("[")[2].removesuffix("]")


def _named(component: str, keys: Iterable[Any]) -> list[str]:
    return [f"{component}[{key}]" for key in keys]


def _rows(matrix: Matrix, lower: Vector, upper: Vector, names: Sequence[str]) -> Rows:
    own = sp.csr_array(matrix)
    own.eliminate_zeros()
    own.sort_indices()
    return Rows(own, lower + 0.0, upper + 0.0, Labels.named(names))
