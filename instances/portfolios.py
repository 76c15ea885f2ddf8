"""The portfolio (16): weights that sum to 1, and a floor on the return in each scenario."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cmp_pyomo.api.problem import Problem
from cmp_pyomo.api.result import Result
from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.checks import declared_options, number, whole_number
from cmp_pyomo.core.constants import BUDGET_SLACK, TOLERANCE
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.families import stated_terms
from cmp_pyomo.core.findings import TABLES, table
from cmp_pyomo.core.holdout import held_out, score
from cmp_pyomo.core.labels import unique
from cmp_pyomo.core.outcome import Outcome
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.core.words import counted
from cmp_pyomo.instances.asset_costs import read_costs
from cmp_pyomo.instances.portfolio_risk import Sample, presented
from cmp_pyomo.instances.returns import read_returns, row_names
from cmp_pyomo.io.tables.options import TableOptions
from cmp_pyomo.report.presentation import Presentation

USUAL_LEVEL = 0.05
"""The tail of VaR and CVaR, unless `at_most` gives another."""
_KEYWORDS = ("asset_costs", "at_most", "from_", "holdout", "max_assets", "max_weight", "missing")


class Portfolio(Problem):
    """An array problem whose variables are the weights and whose first family is `floor`."""

    returns: pd.DataFrame
    """The scenarios that the portfolio is fitted to."""
    holdout: pd.DataFrame
    """The later ones, on which it is only scored."""
    floor: float
    _level: float
    _has_costs: bool
    _notes: list[str]

    def _result(self, spec: Spec, outcome: Outcome) -> Result:
        result = Result.of(spec, outcome)
        result = replace(result, warnings=[*self._notes, *result.warnings])
        if result.x is None:
            return replace(result, presentation=Presentation("Portfolio", self._failure(result)))
        tolerance = result.options.get("tolerance", TOLERANCE) * max(1.0, abs(self.floor))

        def scored(rows: pd.DataFrame) -> Sample:
            returns = rows @ result.x
            return Sample(returns, (self.floor - returns).to_numpy() > tolerance, self._level)

        fitted, later = scored(self.returns), scored(self.holdout) if len(self.holdout) else None
        lines = [score("floor", np.ones(len(self.holdout)), later.under)] if later else []
        figures = later and {**later.figures(), **dict(zip(TABLES["holdout"], *lines, strict=True))}
        return replace(
            result,
            holdout=table("holdout", lines),
            extra={"risk": fitted.figures(), "holdout": figures},
            presentation=presented(result, self.floor, fitted, later, self._has_costs),
        )

    def _failure(self, result: Result) -> str:
        if result.status != "infeasible":
            return ""
        return (
            f"No portfolio meets the floor of {self.floor:g} often enough within its limits. "
            "Lower the floor, or leave out --at-most to find the fewest scenarios under it."
        )


def portfolio(
    returns: Any,
    floor: float | str,
    *,
    asset_costs: Any = None,
    penalty: float | None = None,
    at_most: float | str | None = None,
    prices: bool | None = None,
    max_weight: float | str | None = None,
    max_assets: int | None = None,
    from_: Any = None,
    to: Any = None,
    missing: str | None = None,
    holdout: int | str | None = None,
    cost_column: str | None = None,
    **reading: Any,
) -> Portfolio:
    """Maximise the mean return, or minimise `asset_costs`, with few scenarios under `floor`.

    `returns` is a file, a DataFrame or an array, with a column for each asset, and `floor` is in
    its units. `prices` turns it into net simple returns. `from_` and `to` keep a range of dates,
    `missing` leaves out the "rows" or the "assets" with gaps, and `holdout` sets the latest rows
    aside for scoring, as a number or "P%". `reading` takes the options of docs/tables.md.
    """
    options = declared_options(TableOptions, reading, "portfolio", _KEYWORDS)
    read = read_returns(returns, options, prices=prices, window=(from_, to), missing=missing)
    notes, size = list(read.notes), len(read.frame) - held_out(holdout, len(read.frame), unit="row")
    fitted, assets = read.frame.iloc[:size], len(read.frame.columns)
    values = fitted.to_numpy()
    limit, cap = _floor(floor, values), _cap(max_weight, max_assets, assets)
    notes += _doubts(limit, values, cap)
    if asset_costs is None and cost_column is not None:
        raise InputError("--cost-column is a column of the costs. Give --asset-costs too.")
    objective = values.mean(axis=0)
    if asset_costs is not None:
        objective = read_costs(asset_costs, read, cost_column, options, notes)
    scenarios = unique([f"scenario[{name}]" for name in row_names(fitted.index)])
    problem = Portfolio.from_arrays(
        values,
        limit,
        None,
        c=objective,
        bounds=(0, None if max_weight is None and max_assets is None else cap),
        sense="maximize" if asset_costs is None else "minimize",
        names={"rows": scenarios, "variables": fitted.columns},
    )
    problem.soften(problem.rows, name="floor", **stated_terms(penalty, at_most))
    problem.add_rows(np.ones(assets), 1, 1, names="budget")
    if max_assets is not None:
        problem.sparsify(problem.variables, at_most=max_assets, name="assets")
    problem.returns, problem.holdout, problem.floor = fitted, read.frame.iloc[size:], limit
    problem._level = USUAL_LEVEL if at_most is None else min(1.0, _share("at_most", at_most, size))
    problem._has_costs, problem._notes = asset_costs is not None, notes
    return problem


def _share(name: str, given: Any, whole: float = 1.0) -> float:
    """A text such as "5%", or a number out of `whole`, as a fraction."""
    if not isinstance(given, str):
        return number(name, given) / whole
    try:
        return number(name, float(given.strip().removesuffix("%") + "e-2" * ("%" in given)))
    except ValueError:
        raise InputError(f'{name} is {given!r}. Give a number, or a share such as "5%".') from None


def _in_percent(values: Vector) -> bool:
    """As a fraction, no return is below −1."""
    return bool(values.min() < -1)


def _floor(floor: Any, values: Vector) -> float:
    limit = _share("floor", floor)
    if isinstance(floor, str) and "%" in floor and _in_percent(values):
        raise InputError(
            f"The floor {floor} is {limit:g}, but the returns reach {values.min():g} and so look "
            f"like percent. Give it in their units: --floor={100 * limit:g}."
        )
    return limit


def _cap(max_weight: Any, max_assets: Any, assets: int) -> float:
    cap = 1.0 if max_weight is None else _share("max_weight", max_weight)
    if not 0 < cap <= 1:
        raise InputError(f"max_weight is {max_weight}. Give a share of the whole, as 0.1 or 10%.")
    if max_assets is not None:
        assets = min(assets, whole_number("max_assets", max_assets, least=1))
    if cap * assets < 1 - BUDGET_SLACK:
        raise InputError(
            f"{counted(assets, 'asset')} of at most {cap:g} each cannot sum to 1. "
            f"Raise --max-weight to {np.ceil(1e4 / assets) / 1e4:g}, or allow more assets."
        )
    return cap


def _doubts(floor: float, values: Vector, cap: float) -> list[str]:
    """Signs that the floor is in other units than the table."""
    ordered = np.sort(values, axis=1)
    greedy = np.clip(1 - cap * np.arange(values.shape[1]), 0, cap)
    worst, best = (ordered @ greedy).min(), (ordered[:, ::-1] @ greedy).max()
    if floor <= worst or floor > best:
        return [
            f"Every portfolio {'meets' if floor <= worst else 'misses'} the floor of {floor:g} in "
            f"every scenario, so it is most likely in the wrong units: the returns run from "
            f"{values.min():.4g} to {values.max():.4g}. Give --floor in those units, or pass "
            "--prices if they are prices."
        ]
    if _in_percent(values) and 0 < abs(floor) < np.median(np.abs(values)) / 10:
        return [
            f"The returns look like percent, so the floor of {floor:g} means {floor:g}%. "
            f"For {100 * floor:g}%, give --floor={100 * floor:g}."
        ]
    return []
