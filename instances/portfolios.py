"""Portfolios: weights that sum to 1, with few assets or few scenarios under a floor."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cmp_pyomo.api.frontier import Frontier
from cmp_pyomo.api.problem import Problem
from cmp_pyomo.api.request import Request
from cmp_pyomo.api.result import Result
from cmp_pyomo.core.checks import declared_options
from cmp_pyomo.core.constants import TOLERANCE
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.families import Family, stated_terms
from cmp_pyomo.core.findings import TABLES, table
from cmp_pyomo.core.holdout import held_out, score
from cmp_pyomo.core.labels import unique
from cmp_pyomo.core.outcome import Outcome
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.instances import portfolio_views as views
from cmp_pyomo.instances.asset_costs import read_costs
from cmp_pyomo.instances.portfolio_aims import aim_of, objective_of
from cmp_pyomo.instances.portfolio_risk import Sample
from cmp_pyomo.instances.returns import read_returns, row_names
from cmp_pyomo.instances.sector_limits import Sectors, read_limits
from cmp_pyomo.instances.weight_limits import WeightLimits, a_return, floor_doubts, share
from cmp_pyomo.io.tables.options import TableOptions
from cmp_pyomo.methods.frontier import trace_frontier
from cmp_pyomo.report.presentation import Presentation

USUAL_LEVEL = 0.05
"""The tail of VaR and CVaR, unless `at_most` gives another."""
_KEYWORDS = (
    *("asset_costs", "at_most", "from_", "holdout", "index", "limits", "max_assets", "max_short"),
    *("max_weight", "min_position", "min_return", "minimise", "missing"),
)
_ASSETS = "assets"
_MOST_SIZES, _SIZES_WORK = 12, 1.5
"""`with_fewer_assets` tries so many sizes, with this much work if it has no time limit."""


class Portfolio(Problem):
    """An array problem whose variables are the weights, with the families `floor` and `assets`."""

    returns: pd.DataFrame
    """The scenarios that the portfolio is fitted to."""
    holdout: pd.DataFrame
    """The later ones, on which it is only scored."""
    floor: float | None
    index: pd.Series | None
    """The index's returns in both, if a column was named for it."""
    _aim: str
    _level: float
    _sectors: Sectors | None
    _failure: str
    _notes: list[str]

    def frontier(
        self,
        family: Family | str | None = None,
        counts: Iterable[float | str] | None = None,
        method: str = "auto",
        solver: str = "auto",
        **options: Any,
    ) -> Frontier:
        """The best portfolio for each count of `family`, which by default is the first."""
        family = next(iter(self.families), None) if family is None else family
        frontier = super().frontier(family, counts, method, solver, **options)
        found = [result for result in frontier if result.x is not None]
        if found and frontier.family == _ASSETS:
            paths = [self._samples(result.x) for result in found]
            frontier.presentation = views.of_frontier(found, paths, self._aim)
        return frontier

    def with_fewer_assets(self, result: Result, solver: str = "auto", **options: Any) -> Result:
        """`result`, with the best portfolios found of fewer assets in its report.

        It is a brief search, with the options of `solve`. `frontier` goes further.
        """
        names = [family.name for family in self.families]
        if result.x is None or _ASSETS not in names or (held := views.count_held(result)) < 2:
            return result
        request, spec = Request.of("auto", solver, options), self.spec()
        clock = request.clock.share(at_most=np.inf if request.clock.is_timed else _SIZES_WORK)
        counts = np.unique(np.linspace(1, held - 1, _MOST_SIZES).round()).tolist()
        points = trace_frontier(request.plan, spec, names.index(_ASSETS), counts, clock)
        fewer = [self._result(*point) for point in points if point[1].tally is not None]
        section = views.by_size([*fewer, result], self._aim)
        sections = [*result.presentation.sections]
        sections.insert(1, section)
        return replace(result, presentation=replace(result.presentation, sections=sections))

    def _result(self, spec: Spec, outcome: Outcome) -> Result:
        result = Result.of(spec, outcome)
        result = replace(result, warnings=[*self._notes, *result.warnings])
        if result.x is None:
            words = self._failure if result.status == "infeasible" else ""
            return replace(result, presentation=Presentation(views.TITLE, words))
        samples = self._samples(result.x, result.options.get("tolerance", TOLERANCE))
        later, lines = samples.get("holdout"), []
        extra = {"risk": samples["fitted"].figures(), "holdout": later and later.figures()}
        if later is not None and self.floor is not None:
            lines = [score("floor", np.ones(len(self.holdout)), later.under)]
            extra["holdout"] = later.figures() | dict(zip(TABLES["holdout"], *lines, strict=True))
        sectors = None if self._sectors is None else self._sectors.table(result.x.to_numpy())
        return replace(
            result,
            holdout=table("holdout", lines),
            extra=extra if sectors is None else {**extra, "sectors": sectors},
            presentation=views.presented(result, samples, self._aim, sectors),
        )

    def _samples(self, weights: Any, tolerance: float = TOLERANCE) -> dict[str, Sample]:
        size = len(self.returns)
        parts = {
            "fitted": (self.returns, slice(size)),
            "holdout": (self.holdout, slice(size, None)),
        }
        return {
            name: Sample(
                rows @ weights,
                None if self.index is None else self.index.iloc[own],
                self.floor,
                tolerance,
                self._level,
            )
            for name, (rows, own) in parts.items()
            if len(rows)
        }


def portfolio(
    returns: Any,
    floor: float | str | None = None,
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
    minimise: str | None = None,
    index: str | None = None,
    min_return: float | str | None = None,
    min_position: float | str | None = None,
    max_short: float | str | None = None,
    limits: Any = None,
    **reading: Any,
) -> Portfolio:
    """Maximise the mean return, or minimise `asset_costs`, the "variance" or the "tracking" error.

    `returns` is a file, a DataFrame or an array, with a column for each asset, and `floor` is in
    its units. `prices` turns it into net simple returns. `from_` and `to` keep a range of dates,
    `missing` leaves out the "rows" or the "assets" with gaps, and `holdout` sets the latest rows
    aside for scoring, as a number or "P%". `penalty` and `at_most` speak of the scenarios under
    the floor or, without one, of the assets held. `limits` is a table of sectors, or
    {sector: (assets, min, max)}. `reading` takes the options of docs/tables.md.
    """
    options = declared_options(TableOptions, reading, "portfolio", _KEYWORDS)
    aim = aim_of(minimise, floor, index, asset_costs, cost_column)
    if floor is None and at_most is not None:
        if max_assets is not None or isinstance(at_most, str):
            raise InputError(
                "--at-most counts the scenarios under a floor. Give --floor, or limit the assets "
                "with --max-assets alone."
            )
        max_assets = at_most  # type: ignore[assignment]  # WeightLimits checks it.
    read = read_returns(
        returns, options, prices=prices, window=(from_, to), missing=missing, index=index
    )
    notes, size = list(read.notes), len(read.frame) - held_out(holdout, len(read.frame), unit="row")
    fitted, assets = read.frame.iloc[:size], len(read.frame.columns)
    values = fitted.to_numpy()
    level = None if floor is None else a_return("floor", floor, values)
    weights = WeightLimits.of(max_weight, max_short, min_position, max_assets, assets)
    objective: dict[str, Any]
    if aim == "cost":
        objective = {"c": read_costs(asset_costs, read, cost_column, options, notes)}
    else:
        objective = objective_of(aim, values, read.index)
    is_capped = any(given is not None for given in (max_weight, max_assets, min_position))
    scenarios = [] if level is None else [f"scenario[{name}]" for name in row_names(fitted.index)]
    problem = Portfolio.from_arrays(
        values[: len(scenarios)],
        level,
        None,
        bounds=(0.0 - weights.short, weights.cap if is_capped or weights.short else None),
        names={"rows": unique(scenarios), "variables": fitted.columns},
        **objective,
    )

    def count_assets() -> None:
        price = penalty if level is None else None
        if max_assets is not None or weights.position or level is None:
            problem.sparsify(
                problem.variables,
                penalty=0 if price is None and max_assets is None else price,
                at_most=max_assets,
                minimum=weights.position or None,
                name=_ASSETS,
            )

    # A frontier counts the first family.
    if assets_first := minimise is not None and max_assets is not None:
        count_assets()
    if level is not None:
        problem.soften(problem.rows, name="floor", **stated_terms(penalty, at_most))
        notes += floor_doubts(level, values, weights)
    if not assets_first:
        count_assets()
    problem.add_rows(np.ones(assets), 1, 1, names="budget")
    required = None if min_return is None else a_return("min_return", min_return, values)
    if required is not None:
        problem.add_rows(values.mean(axis=0), required, None, names="min_return")
    sectors = None
    if limits is not None:
        sectors = read_limits(limits, read, options, weights.short > 0, notes)
        names = [f"sector[{name}]" for name in sectors.names]
        problem.add_rows(sectors.members, sectors.lower, sectors.upper, names=names)
    problem.returns, problem.holdout = fitted, read.frame.iloc[size:]
    problem.floor, problem.index, problem._aim, problem._sectors = level, read.index, aim, sectors
    has_level = at_most is not None and level is not None
    problem._level = min(1.0, share("at_most", at_most, size)) if has_level else USUAL_LEVEL
    best = float(weights.extremes(values.mean(axis=0))[1])
    given = {"--limits": limits, "--min-return": min_return, "--min-position": min_position}
    further = [flag for flag, value in given.items() if value is not None]
    problem._failure, problem._notes = views.failure(level, required, best, further), notes
    return problem
