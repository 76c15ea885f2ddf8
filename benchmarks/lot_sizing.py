"""Lot sizing with setups under a joint chance constraint: as a user writes it, and by hand."""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

import cmp_pyomo as cmp

RISK = 0.05


@dataclass(frozen=True)
class Data:
    due: np.ndarray
    """The demand up to each period, with a line for each scenario."""
    setup: np.ndarray
    unit: np.ndarray
    capacity: float


def draw(periods: int = 20, scenarios: int = 500, seed: int = 0) -> Data:
    rng = np.random.default_rng(seed)
    demand = rng.gamma(6.0, rng.uniform(3, 10, periods), (scenarios, periods))
    setup, unit = rng.uniform(200, 600, periods), rng.uniform(1, 3, periods)
    return Data(demand.cumsum(axis=1), setup, unit, 5 * float(demand.mean()))


def plant(data: Data) -> pyo.ConcreteModel:
    """Setups, production, and a cost of 1 for each unit of expected stock."""
    model, mean = pyo.ConcreteModel(), data.due.mean(axis=0)
    model.T, model.S = pyo.RangeSet(0, len(mean) - 1), pyo.RangeSet(0, len(data.due) - 1)
    model.make = pyo.Var(model.T, within=pyo.NonNegativeReals)
    model.runs = pyo.Var(model.T, within=pyo.Binary)
    model.made = pyo.Expression(model.T, rule=lambda m, t: sum(m.make[u] for u in range(t + 1)))
    model.limit = pyo.Constraint(model.T, rule=lambda m, t: m.make[t] <= data.capacity * m.runs[t])
    model.cost = pyo.Objective(
        expr=sum(
            data.setup[t] * model.runs[t] + data.unit[t] * model.make[t] + model.made[t] - mean[t]
            for t in model.T
        )
    )
    return model


def problem(data: Data) -> cmp.Problem:
    model = plant(data)
    model.served = pyo.Constraint(
        model.S, model.T, rule=lambda m, s, t: m.made[t] >= data.due[s, t]
    )
    softened = cmp.Problem(model)
    softened.soften(model.served, group_by=lambda s, t: s, at_most=f"{RISK:.0%}")
    return softened


def by_hand(data: Data) -> pyo.ConcreteModel:
    """The specialist's model: each period's largest demands, as a staircase."""
    model, allowed = plant(data), int(RISK * len(data.due) + 1e-9)
    model.lost = pyo.Var(model.S, within=pyo.Binary)
    model.step = pyo.Var(model.T, range(allowed), bounds=(0, 1))
    model.rows = pyo.ConstraintList()
    model.rows.add(sum(model.lost.values()) <= allowed)
    for t in model.T:
        order = np.argsort(-data.due[:, t])[: allowed + 1].tolist()
        levels = data.due[order, t]
        saved = sum((levels[q] - levels[q + 1]) * model.step[t, q] for q in range(allowed))
        model.rows.add(model.made[t] + saved >= levels[0])
        for q in range(allowed):
            model.rows.add(model.step[t, q] <= model.lost[order[q]])
            if q:
                model.rows.add(model.step[t, q] <= model.step[t, q - 1])
    return model
