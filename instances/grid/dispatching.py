"""DC economic dispatch in which a line's normal rating is soft and its emergency rating hard."""

import os
import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cmp_pyomo.api.frontier import Frontier
from cmp_pyomo.api.problem import Problem
from cmp_pyomo.api.request import Request
from cmp_pyomo.api.result import Result
from cmp_pyomo.core.arrays import Indices
from cmp_pyomo.core.checks import flag, number, one_of, one_or_several
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.families import stated_terms
from cmp_pyomo.core.outcome import Outcome
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.frontends.array_source import ArraySource
from cmp_pyomo.instances.grid import advice, views
from cmp_pyomo.instances.grid.dc_flow import DcFlow, dc_flow
from cmp_pyomo.instances.grid.network import DC_MODELS, Network, read_network
from cmp_pyomo.instances.grid.outages import chosen_outages
from cmp_pyomo.methods.repairs.reasons import Savings
from cmp_pyomo.solvers.factory import Choice

_SAVINGS_WORK = 5.0
"""Without a time limit, the solves that find what each overload saves stop here."""
_BEFORE_SAVINGS = 0.9
"""The share of a time limit that the dispatch itself gets."""
_MOST_SCALE = 1e6


class Dispatch(Problem):
    """An array problem whose first family is `overloads`. docs/dispatch.md names its parts."""

    _network: Network
    _flow: DcFlow
    _notes: list[str]

    def frontier(self, *arguments: Any, **options: Any) -> Frontier:
        started = time.perf_counter()
        frontier = super().frontier(*arguments, **options)
        if frontier[0].status == "infeasible":
            limit = options.get("time_limit")
            left = limit and max(0.0, limit - (time.perf_counter() - started))
            frontier[0] = self._advised(
                frontier[0], options.get("solver", "auto"), Clock.start(left)
            )
        frontier.presentation = views.frontier_presentation(frontier)
        return frontier

    def _run(self, request: Request, repair: bool) -> Result:
        clock, settings = request.clock, request.settings
        result = super()._run(replace(request, clock=clock.share(_BEFORE_SAVINGS)), repair)
        if result.status == "infeasible":
            return self._advised(result, settings.solver, clock)
        origin = result._origin
        if origin is None or not result.count:
            return result
        if not clock.is_timed:
            clock = clock.share(at_most=_SAVINGS_WORK)
        with clock.catching_interrupts():
            spec, outcome = origin
            choice = Choice(settings.solver, settings.solver_options)
            return self._described(spec, outcome, choice, clock)

    def _advised(self, result: Result, solver: str, clock: Clock) -> Result:
        """An infeasible `result`, with the limit that is in the way."""
        if result.presentation.headline != advice.UNEXPLAINED or result._origin is None:
            return result
        headline = advice.obstacle(result._origin[0], self._flow, solver, clock)
        return replace(result, presentation=views.failure(headline))

    def _result(self, spec: Spec, outcome: Outcome) -> Result:
        return self._described(spec, outcome, Choice(), Clock.start(work=0.0))

    def _described(self, spec: Spec, outcome: Outcome, choice: Choice, clock: Clock) -> Result:
        """What each overload saves is worked out for as long as `clock` allows."""
        result, tally = Result.of(spec, outcome), outcome.tally
        result = replace(result, warnings=[*self._notes, *result.warnings])
        if result.status == "infeasible":
            headline = advice.shortage(self._network, self._flow.demand) or advice.UNEXPLAINED
            return replace(result, presentation=views.failure(headline))
        if tally is None:
            return replace(result, presentation=views.failure())
        saved, owner = Savings(spec, tally, choice, clock), spec.conditions.of_row
        overloads = views.overloads(self._network, self._flow, tally, lambda i: saved(owner[i]))
        return replace(
            result,
            extra={"overloads": overloads},
            presentation=views.presented(result, self._network, self._flow, tally, overloads),
        )


def dispatch(
    case: Any,
    *,
    load_scale: float = 1.0,
    emergency: float | None = None,
    outages: bool = False,
    outage: str | Iterable[str] = (),
    dc_model: str = "matpower",
    penalty: float | None = None,
    at_most: float | str | None = None,
) -> Dispatch:
    """The cheapest DC dispatch of a MATPOWER case, with few lines above their normal rating.

    `case` is a .m file, also gzipped, or a mapping of its matrices. No line passes `emergency`
    times its rating A or, without that, its rating C. `outages` adds each single-line outage that
    islands nothing, and `outage` just those named, such as "4-5"; each line under each outage is
    then a condition. `dc_model` is "matpower", or "powermodels" for PGLib's published costs.
    """
    if not isinstance(case, str | os.PathLike | Mapping):
        raise InputError(
            f"case is a {type(case).__name__}. Give a MATPOWER file, or a mapping of its matrices."
        )
    scale = number("load_scale", load_scale, least=0, below=_MOST_SCALE)
    factor = None if emergency is None else number("emergency", emergency, least=1, infinite=True)
    notes: list[str] = []
    network = read_network(case, one_of("dc_model", dc_model, DC_MODELS), notes)
    lost = _outages(network, flag("outages", outages), outage)
    flow, lines = dc_flow(network, scale, lost), network.lines
    problem = Dispatch(ArraySource(flow.variables, flow.rows, flow.objective))
    problem._network, problem._flow, problem._notes = network, flow, notes
    if outages and not len(lost):
        problem._notes.append("The loss of any line would split the grid, so no outage was added.")
    if not len(flow.line):
        problem._notes.append("No line has a rating, so none can be overloaded.")
        return problem
    rating = lines.rating[flow.line]
    room = lines.rating_c[flow.line] - rating if factor is None else (factor - 1) * rating
    if factor is None and at_most != 0 and not (room > 0).any():
        problem._notes.append(
            "No line's rating C is above its rating A, so none may be overloaded. "
            "Allow it with --emergency, such as 1.3."
        )
    elif (room < 0).any():
        problem._notes.append(
            f"Rating C is below rating A on line {lines.names[flow.line[room.argmin()]]}. "
            "Wherever that is so, rating A is the hard limit."
        )
    problem.soften(
        problem.rows[: len(flow.line)],
        max_excess=np.maximum(room, 0.0),
        name="overloads",
        **stated_terms(penalty, at_most),
    )
    return problem


def _outages(network: Network, every: bool, named: str | Iterable[str]) -> Indices:
    names = one_or_several(named)
    if every and names:
        raise InputError("--outages takes all the outages, and --outage some. Give one of the two.")
    return chosen_outages(network, None if every else names)
