"""The single-line outages that island nothing, and where each one's flow goes."""

from collections.abc import Iterable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from cmp_pyomo.core.arrays import Indices, Mask, Vector
from cmp_pyomo.core.errors import InputError, UnsupportedError, unknown_name
from cmp_pyomo.instances.grid.network import Network

MOST_PAIRS = 3_000_000
"""Each line and outage is a named row, at about 1 kB."""
_NOISE = 1e-10
"""A distribution factor below this is rounding: it moves less than a watt."""


def islands(network: Network, joined: Mask | None = None) -> Indices:
    """The island of each bus, by the `joined` lines: by default, those that carry power."""
    joined = network.lines.susceptance != 0 if joined is None else joined
    ends, count = (network.lines.start[joined], network.lines.end[joined]), len(network.buses)
    graph = sp.coo_array((np.ones(len(ends[0])), ends), shape=(count, count))
    island: Indices = connected_components(graph, directed=False)[1]
    return island


def references(network: Network, joined: Mask | None = None) -> Indices:
    """One bus for each of the `islands`: its first reference bus, if it has one."""
    island = islands(network, joined)
    order = np.argsort(~network.is_reference, kind="stable")
    return order[np.unique(island[order], return_index=True)[1]]


def chosen_outages(network: Network, names: Iterable[str] | None = None) -> Indices:
    """The lines of these `names`, or all those whose loss islands nothing."""
    lines = network.lines
    carrying = lines.susceptance != 0
    parts = len(references(network))

    def is_safe(line: int) -> bool:
        return len(references(network, carrying & (np.arange(len(carrying)) != line))) == parts

    position = {name: k for k, name in enumerate(lines.names)}
    if names is None:
        # Each loop has a line that may go, so there are at least as many outages as loops.
        _check_size(network, int(carrying.sum()) - len(network.buses) + parts)
        chosen = [k for k in np.flatnonzero(carrying).tolist() if is_safe(k)]
    else:
        chosen = []
        for name in dict.fromkeys(names):
            if name not in position:
                raise unknown_name("line in service", name, position)
            if not is_safe(position[name]):
                raise InputError(f"The loss of line {name} would split the grid. Leave it out.")
            chosen.append(position[name])
    _check_size(network, len(chosen))
    return np.array(chosen, dtype=np.int64)


def _check_size(network: Network, outages: int) -> None:
    pairs = outages * int(np.isfinite(network.lines.rating).sum())
    if pairs > MOST_PAIRS:
        raise UnsupportedError(
            f"These outages make {pairs:,} or more pairs of a line and an outage, and at most "
            f"{MOST_PAIRS:,} are taken. Name the outages that matter, with --outage FROM-TO."
        )


def distribution_factors(network: Network, outages: Indices) -> Vector:
    """For each line and outage, the share of the lost line's flow that moves onto that line."""
    free = np.setdiff1d(np.arange(len(network.buses)), references(network))
    incidence = network.incidence[:, free]
    flows = sp.diags_array(network.lines.susceptance) @ incidence
    try:
        angles = splu(sp.csc_array(incidence.T @ flows)).solve(incidence[outages].toarray().T)
    except RuntimeError:
        raise InputError(
            "The reactances cancel, which leaves the flows undefined. Check the negative ones."
        ) from None
    transfer = flows @ angles
    elsewhere = 1 - transfer[outages, np.arange(len(outages))]
    for k in outages[~(np.abs(elsewhere) > _NOISE)][:1]:
        raise InputError(
            f"Without line {network.lines.names[k]} the flows are undefined. Check the reactances "
            "around it, or name the other outages with --outage."
        )
    factors = transfer / elsewhere
    return np.where(np.abs(factors) > _NOISE, factors, 0.0)
