"""A portfolio's objective: its "mean" return, "cost", "variance" or "tracking" error."""

from typing import Any

import pandas as pd

from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.checks import one_of
from cmp_pyomo.core.errors import InputError


def aim_of(minimise: Any, floor: Any, index: Any, asset_costs: Any, cost_column: Any) -> str:
    if asset_costs is None and cost_column is not None:
        raise InputError("--cost-column is a column of the costs. Give --asset-costs too.")
    if minimise is None:
        if floor is None:
            raise InputError("Give --floor, or else --minimise variance or --minimise tracking.")
        return "mean" if asset_costs is None else "cost"
    if asset_costs is not None:
        raise InputError("--minimise and --asset-costs each set the objective. Give one of them.")
    aim = one_of("value of minimise", minimise, ("variance", "tracking"))
    if aim == "tracking" and index is None:
        raise InputError("--minimise tracking needs an index. Name its column with --index.")
    return aim


def objective_of(aim: str, values: Vector, index: pd.Series | None) -> dict[str, Any]:
    """The keywords of `from_arrays`."""
    rows, assets = values.shape
    if aim == "mean":
        return {"c": values.mean(axis=0), "sense": "maximize"}
    if aim == "tracking" and index is not None:
        return {"least_squares": (values / rows**0.5, index.to_numpy()[:rows] / rows**0.5)}
    if rows < 2:
        raise InputError("One row of returns has no variance. Give more rows.")
    centred = (values - values.mean(axis=0)) / (rows - 1) ** 0.5
    return {"Q": 2 * centred.T @ centred} if rows > assets else {"least_squares": (centred, 0.0)}
