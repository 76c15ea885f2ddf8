"""Three chance-constrained sets, each written plainly: rows for every scenario, and a budget."""

import json
import re

import numpy as np
import scipy.sparse as sp

from benchmarks.sets.model import HARD, Model

NETWORK_RISK, KNAPSACK_RISK = 0.1, 0.05
"""The files do not say. The first gives the authors' optima; the second is our choice."""


def read_network(text: str) -> Model:
    """Open arcs at least cost, so that the demands of nearly all scenarios can be routed."""
    header, *lines = [list(map(float, line.split())) for line in text.strip().splitlines()]
    nodes, arcs, goods, scenarios = map(int, header)
    tail, head, _, capacity, price = np.array(lines[:arcs]).T[:5]
    origin, destination = np.array(lines[arcs : arcs + goods]).T
    drawn = np.array([line for line in lines[arcs + goods :] if line])
    node = np.arange(1, nodes + 1)
    inflow = sp.csr_array((node[:, None] == head) * 1.0 - (node[:, None] == tail))
    # A scenario has a flow for each arc and good, and a balance for each good off its origin.
    good, at = np.nonzero(node != origin[:, None])
    balances = sp.csr_array(sp.kron(inflow, sp.eye_array(goods)))[at * goods + good]
    flows = sp.vstack([sp.kron(sp.eye_array(arcs), np.ones((1, goods))), balances])
    opened = sp.vstack([sp.diags_array(-capacity), sp.csr_array((len(good), arcs))])
    parts = [sp.vstack([opened] * scenarios), sp.kron(sp.eye_array(scenarios), flows, "csr")]
    matrix = sp.hstack(parts, format="csr")
    matrix.eliminate_zeros()
    arrives = np.concatenate([np.zeros(arcs, dtype=bool), node[at] == destination[good]])
    lower = np.tile(np.concatenate([np.full(arcs, -np.inf), np.zeros(len(good))]), (scenarios, 1))
    lower[:, arrives] = drawn[:, 1:]
    is_arc = np.arange(matrix.shape[1]) < arcs
    return Model(
        matrix,
        lower.ravel(),
        np.tile(np.where(arrives, np.inf, 0.0), scenarios),
        np.where(arrives, np.arange(scenarios)[:, None], HARD).ravel(),
        drawn[:, 0] / drawn[:, 0].sum(),
        np.pad(price, (0, len(is_arc) - arcs)),
        np.where(is_arc, 1.0, np.inf),
        is_arc,
        NETWORK_RISK,
        big_m=lower.ravel(),  # A lost scenario can send nothing.
    )


def read_transport(text: str) -> Model:
    """Ship at least cost, so that all customers are served in nearly all scenarios."""
    numbers = np.array(re.sub(r"[][,]", " ", text).split()[1:], dtype=float)
    risk, (plants, customers, scenarios) = numbers[0], numbers[1:4].astype(int)
    rest, demand = np.split(numbers[4:], [-scenarios * customers])
    rest, cost = np.split(rest, [-plants * customers])
    chance, capacity = np.split(rest, [-plants])
    chance = chance if len(chance) else np.ones(scenarios)
    shipped = sp.kron(sp.eye_array(plants), np.ones((1, customers)), "csr")
    delivered = sp.hstack([sp.eye_array(customers)] * plants, format="csr")
    return Model(
        sp.vstack([shipped, *[delivered] * scenarios], format="csr"),
        np.concatenate([np.full(plants, -np.inf), demand]),
        np.concatenate([capacity, np.full(len(demand), np.inf)]),
        np.concatenate([np.full(plants, HARD), np.arange(len(demand)) // customers]),
        chance / chance.sum(),
        cost,
        np.full(len(cost), np.inf),
        np.zeros(len(cost), dtype=bool),
        risk,
    )


def read_knapsack(text: str) -> Model:
    """Fractions of items for the most profit, within the capacities in nearly all scenarios."""
    lists, decoder = [], json.JSONDecoder()
    while text := text.lstrip():
        found, end = decoder.raw_decode(text)
        lists.append(np.array(found, dtype=float))
        text = text[end:]
    profit, weights, capacity = lists
    scenarios, matrix = len(weights), sp.csr_array(weights.reshape(-1, len(profit)))
    rows = matrix.shape[0]
    return Model(
        matrix,
        np.full(rows, -np.inf),
        np.resize(capacity, rows),
        np.arange(rows) // (rows // scenarios),
        np.ones(scenarios),
        -profit,
        np.ones(len(profit)),
        np.zeros(len(profit), dtype=bool),
        int(KNAPSACK_RISK * scenarios + 1e-9),
    )
