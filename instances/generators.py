"""Seeded instances of the kinds on which the methods are measured."""

import numpy as np
import pandas as pd

from cmp_pyomo.api.problem import Problem
from cmp_pyomo.core.checks import whole_number
from cmp_pyomo.instances.portfolios import portfolio

FLOOR = 1.1


def random_returns(
    scenarios: int = 50, assets: int = 20, seed: int = 0
) -> tuple[pd.DataFrame, pd.Series]:
    """Gross returns uniform on [0.8, 1.5], and whole costs from 1 to 100."""
    rng = np.random.default_rng(whole_number("seed", seed))
    shape = whole_number("scenarios", scenarios, least=1), whole_number("assets", assets, least=1)
    names = pd.Index([f"asset{k + 1:02d}" for k in range(shape[1])])
    returns = pd.DataFrame(rng.uniform(0.8, 1.5, shape).round(6), columns=names)
    return returns, pd.Series(
        rng.integers(1, 101, shape[1]), index=names.rename("asset"), name="cost"
    )


def random_portfolio(
    scenarios: int = 50,
    assets: int = 20,
    seed: int = 0,
    *,
    penalty: float | None = None,
    at_most: float | str | None = None,
) -> Problem:
    """The paper's portfolio (16) on `random_returns`, with the floor 1.1."""
    returns, costs = random_returns(scenarios, assets, seed)
    return portfolio(returns, FLOOR, asset_costs=costs, penalty=penalty, at_most=at_most)
