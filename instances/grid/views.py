"""A dispatch as an operator reads it: the overloaded lines by their buses, and what they save."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cmp_pyomo.api.result import Result
from cmp_pyomo.core.arrays import finite_or_none
from cmp_pyomo.core.recount import Tally
from cmp_pyomo.core.words import counted
from cmp_pyomo.instances.grid.dc_flow import INTACT, DcFlow
from cmp_pyomo.instances.grid.network import Network
from cmp_pyomo.report.charts import Chart, Curve, Mark
from cmp_pyomo.report.presentation import Part, Presentation, Section

_TITLE = "Dispatch"
_MOST_BARS = 20
_MOST_NAMES = 6
"""The overloads that a line of the frontier's table spells out."""

Overload = dict[str, Any]


def overloads(
    network: Network, flow: DcFlow, tally: Tally, saved: Callable[[int], float | None]
) -> list[Overload]:
    """The highest loading first. `saved` gives what the overload in a row saves."""
    lines, count = network.lines, len(flow.line)
    loading = np.abs(tally.row_values[:count]) / lines.rating[flow.line]
    over = np.flatnonzero(tally.row_violated[:count])
    found = []
    for i in over[np.argsort(-loading[over].round(9), kind="stable")].tolist():
        line, outage, saves = flow.line[i], flow.outage[i], saved(i)
        found.append(
            {
                "line": lines.names[line],
                "from_bus": int(network.buses[lines.start[line]]),
                "to_bus": int(network.buses[lines.end[line]]),
                "outage": None if outage == INTACT else lines.names[outage],
                "flow": float(tally.row_values[i]),
                "rating": float(lines.rating[line]),
                "loading": float(loading[i]),
                "saves": finite_or_none(saves),
                "needed": None if saves is None else bool(saves == np.inf),
            }
        )
    return found


def presented(
    result: Result, network: Network, flow: DcFlow, tally: Tally, found: Sequence[Overload]
) -> Presentation:
    lines, units = network.lines, network.units
    worst = np.zeros(len(lines.names))
    np.maximum.at(worst, flow.line, np.abs(tally.row_values[: len(flow.line)]))
    loading = 100 * worst / lines.rating
    distinct = len({overload["line"] for overload in found})
    figures = {
        "cost": result.base_objective,
        "lines overloaded": distinct,
        "highest loading %": round(float(loading.max(initial=0.0)), 1),
    }
    top = np.argsort(-loading, kind="stable")[: min(_MOST_BARS, np.count_nonzero(loading))]
    bars = Curve("", [lines.names[k] for k in top], loading[top], "bars", colour=0)
    chart = Chart("loading", "The most loaded lines", "", "% of rating", [bars], [Mark(x=100)])
    output = {"MW": tally.x[: len(units.names)], "least": units.lower, "most": units.upper}
    sections = [Section("Overloaded lines", _overload_parts(found))] if found else []
    sections += [
        Section("Loading", [chart] if len(top) else [], terminal=False),
        Section("Generation", [pd.DataFrame({"unit": units.names, **output}).round(3)], False),
    ]
    headline = (
        f"{_overloaded(flow, len(found), distinct)} The cost is {result.base_objective:,.2f}."
    )
    others = result.count != len(found)  # Of families that the user has added.
    return Presentation(_TITLE, headline, figures, sections, lists_violations=others)


def failure(headline: str = "") -> Presentation:
    return Presentation(_TITLE, headline)


def frontier_presentation(points: Sequence[Result]) -> Presentation:
    lines, before = [], None
    for point in points:
        if point.base_objective is None:
            return points[0].presentation
        names = [_name(overload) for overload in point.extra["overloads"]]
        shown = ", ".join(names[:_MOST_NAMES]) + (", ..." if len(names) > _MOST_NAMES else "")
        saves = np.nan if before is None else before - point.base_objective
        lines.append((len(names), saves, shown or "none"))
        before = point.base_objective
    table = pd.DataFrame(lines, columns=["overloads", "saves", "lines"]).round(2)
    headline = "The least cost for each number of overloads."
    return Presentation(_TITLE, headline, sections=[Section("What each step saves", [table])])


def _overloaded(flow: DcFlow, pairs: int, distinct: int) -> str:
    rated, outages = int((flow.outage == INTACT).sum()), len(set(flow.outage.tolist()) - {INTACT})
    under = f", intact or under {counted(outages, 'outage')}" if outages else ""
    if not pairs:
        return f"No line is overloaded{under}."
    verb = "is" if distinct == 1 else "are"
    each = f": {pairs:,} of {len(flow.line):,} conditions" if outages else ""
    return f"{distinct:,} of {rated:,} lines {verb} overloaded{under}{each}."


def _name(overload: Overload) -> str:
    outage = overload["outage"]
    return str(overload["line"]) + ("" if outage is None else f" without {outage}")


def _overload_parts(found: Sequence[Overload]) -> list[Part]:
    table = pd.DataFrame(
        {
            "line": [_name(overload) for overload in found],
            "flow MW": [round(overload["flow"], 2) for overload in found],
            "rating MW": [overload["rating"] for overload in found],
            "loading %": [round(100 * overload["loading"], 2) for overload in found],
        }
    )
    if all(overload["needed"] is None for overload in found):
        return [table]
    saves = [
        "needed" if own["needed"] else "-" if own["saves"] is None else f"{own['saves']:,.2f}"
        for own in found
    ]
    note = "What a line saves is the rise in cost if it alone must return to its rating."
    if "needed" in saves:
        note += " Without one that is needed, no dispatch exists."
    return [table.assign(saves=saves), note]
