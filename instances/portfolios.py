"""The portfolio (16): weights that sum to 1, and a floor on the return in each scenario."""

from typing import Any

import numpy as np
import pandas as pd

from cmp_pyomo.api.problem import Problem
from cmp_pyomo.core.checks import number
from cmp_pyomo.io.files import PathLike


def portfolio(
    returns: pd.DataFrame | PathLike,
    floor: float,
    *,
    asset_costs: Any = None,
    penalty: float | None = None,
    at_most: float | str | None = None,
) -> Problem:
    """Maximise the mean return, or minimise `asset_costs`, with few scenarios under `floor`."""
    table = returns if isinstance(returns, pd.DataFrame) else pd.read_csv(returns)
    costs = table.mean() if asset_costs is None else asset_costs
    if not isinstance(costs, pd.Series):
        costs = pd.read_csv(costs, index_col=0).iloc[:, 0]
    problem = Problem.from_arrays(
        table.to_numpy(dtype=float),
        number("floor", floor),
        None,
        c=costs[table.columns].to_numpy(dtype=float),
        bounds=(0, None),
        sense="maximize" if asset_costs is None else "minimize",
        names={
            "rows": [f"scenario[{k + 1}]" for k in range(len(table))],
            "variables": table.columns,
        },
    )
    problem.soften(problem.rows, penalty=penalty, at_most=at_most, name="floor")
    problem.add_rows(np.ones(table.shape[1]), 1, 1, names="budget")
    return problem
