"""The part of a case that is in service, checked, in MW and degrees."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Mask, Matrix, Vector, selector
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.labels import unique
from cmp_pyomo.instances.grid.costs import Costs, read_costs
from cmp_pyomo.instances.grid.matpower.case import read_tables
from cmp_pyomo.instances.grid.matpower.constants import DCLINE, OUTPUTS
from cmp_pyomo.instances.grid.matpower.table import LARGEST, Table
from cmp_pyomo.instances.grid.user_terms import UserTerms, read_user_terms

DC_MODELS = ("matpower", "powermodels")
_COLUMNS = {
    "bus": (OUTPUTS["idx_bus"], "BUS_I BUS_TYPE PD GS"),
    "gen": (OUTPUTS["idx_gen"], "GEN_BUS GEN_STATUS PMAX PMIN"),
    "branch": (
        OUTPUTS["idx_brch"],
        "F_BUS T_BUS BR_R BR_X RATE_A RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX",
    ),
    "dcline": (DCLINE, "F_BUS T_BUS BR_STATUS PMIN PMAX LOSS0 LOSS1"),
}
"""For each matrix, the numbers of its columns, and the names of those that are read."""
_OPTIONAL = ("ANGMIN", "ANGMAX")
_MAY_BE_INFINITE = ("PMAX", "PMIN", "RATE_A", "RATE_C", *_OPTIONAL)
_REFERENCE, _ISOLATED = 3, 4
_FULL_TURN = 360.0


@dataclass(frozen=True, eq=False)
class Lines:
    names: list[str]
    """Such as "4-5", with "#2" after a parallel line."""
    start: Indices
    end: Indices
    susceptance: Vector
    """In MW for each degree."""
    shift: Vector
    rating: Vector
    """Infinite where there is no limit, as `rating_c` is."""
    rating_c: Vector
    angles: tuple[Vector, Vector]


@dataclass(frozen=True, eq=False)
class Units:
    """The generators, and then the DC lines: all whose power is chosen freely."""

    names: list[str]
    generators: int
    injection: Matrix
    """What one MW of each brings to each bus."""
    lower: Vector
    upper: Vector
    costs: Costs


@dataclass(frozen=True, eq=False)
class Network:
    buses: Indices
    """Their numbers in the case. All else refers to a bus by its position here."""
    is_reference: Mask
    angle: Vector
    """That of each reference bus, in degrees, and 0 at the others."""
    load: Vector
    losses: Vector
    """The shunts' draw, and the fixed losses of DC lines."""
    lines: Lines
    units: Units
    user: UserTerms

    @property
    def incidence(self) -> Matrix:
        """For each line, 1 at its first bus and −1 at its second."""
        count = len(self.buses)
        return sp.csr_array(selector(self.lines.start, count) - selector(self.lines.end, count))


def read_network(case: Any, dc_model: str, notes: list[str]) -> Network:
    """From a case file, or from a mapping of MATPOWER's matrices, as PYPOWER has."""
    tables = read_tables(case, notes)
    base = tables["baseMVA"].values
    valid = base.size == 1 and 0 < base.item() < LARGEST
    tables["baseMVA"].refuse(np.array([not valid]), "give one positive number.")
    buses, own = _Buses(tables["bus"]), _columns(tables["bus"])
    units, losses, running = _units(tables, buses)
    lines = _lines(tables["branch"], buses, base.item(), dc_model)
    on, is_reference = buses.on, own["BUS_TYPE"] == _REFERENCE
    angle = _reference_angles(tables["bus"], is_reference & (dc_model == "matpower"))
    user = read_user_terms(tables, on, running, base.item())
    load, losses = own["PD"][on], own["GS"][on] + losses
    return Network(buses.numbers[on], is_reference[on], angle[on], load, losses, lines, units, user)


def _reference_angles(table: Table, given: Mask) -> Vector:
    """PowerModels holds every reference bus at 0, so for it none is `given`."""
    column = OUTPUTS["idx_bus"]["VA"] - 1
    if column >= table.values.shape[1]:
        return np.zeros(len(table))
    angle = np.where(given, table.values[:, column], 0.0)
    table.refuse(~(np.abs(angle) < LARGEST), "VA is {}. Give an angle in degrees.", angle)
    return angle


def _columns(table: Table) -> dict[str, Vector]:
    found, width = {}, table.values.shape[1]
    numbers, names = _COLUMNS[table.name]
    for name in names.split():
        k = numbers[name] - 1
        if k >= width:
            cause = f"it has {width} columns, and {name} is column {k + 1}. Give them all."
            table.refuse(np.full(len(table), name not in _OPTIONAL), cause)
        found[name] = column = table.values[:, k] if k < width else np.zeros(len(table))
        limitless = name in _MAY_BE_INFINITE
        bad = np.isnan(column) if limitless else ~(np.abs(column) < LARGEST)
        table.refuse(bad, f"{name} is {{}}. Give a number below {LARGEST:g}.", column)
        found[name] = np.where(np.abs(column) < LARGEST, column, np.copysign(np.inf, column))
    return found


class _Buses:
    def __init__(self, table: Table) -> None:
        own = _columns(table)
        given, self.on = own["BUS_I"], own["BUS_TYPE"] != _ISOLATED
        table.refuse(given != np.round(given), "the bus number is {}. Give a whole one.", given)
        self._index = pd.Index(given)
        table.refuse(self._index.duplicated(), "bus {} is there twice. Renumber one.", given)
        self.numbers, self.count = given.astype(np.int64), int(self.on.sum())

    def find(self, table: Table, numbers: Vector) -> Indices:
        """The positions among those in service, and −1 for an isolated bus."""
        rows = self._index.get_indexer(numbers)
        table.refuse(rows < 0, "there is no bus {}. Add it, or mend the number.", numbers)
        positions: Indices = np.where(self.on, np.cumsum(self.on) - 1, -1)[rows]
        return positions

    def links(self, table: Table) -> tuple[Mask, Indices, Indices, list[str]]:
        """Which are in service; and of those, the ends and the names, which no status changes."""
        own = _columns(table)
        start, end = self.find(table, own["F_BUS"]), self.find(table, own["T_BUS"])
        on = (own["BR_STATUS"] > 0) & (start >= 0) & (end >= 0)
        table.refuse(on & (start == end), "both ends are at bus {}. Mend one.", own["F_BUS"])
        pairs = np.column_stack([own["F_BUS"], own["T_BUS"]]).astype(np.int64).tolist()
        names = unique([f"{first}-{second}" for first, second in pairs])
        return on, start[on], end[on], [names[k] for k in np.flatnonzero(on)]


def _lines(table: Table, buses: _Buses, base: float, dc_model: str) -> Lines:
    own, (on, start, end, names) = _columns(table), buses.links(table)
    r, x, shift = own["BR_R"], own["BR_X"], own["SHIFT"]
    with np.errstate(all="ignore"):
        if dc_model == "matpower":
            per_unit = 1 / (x * np.where(own["TAP"] == 0, 1.0, own["TAP"]))
        else:
            per_unit, shift = x / (r**2 + x**2), np.zeros(len(table))
        susceptance = np.radians(base * per_unit)
    cause = "the reactance is {}, which leaves the flow undefined. Give the line a small one."
    table.refuse(on & ~(np.abs(susceptance) < LARGEST), cause, x)
    ratings = []
    for name in ("RATE_A", "RATE_C"):
        table.refuse(on & (own[name] < 0), f"{name} is {{}}. Give 0 for no limit.", own[name])
        ratings.append(np.where(own[name] > 0, own[name], np.inf)[on])
    low, high = own["ANGMIN"], own["ANGMAX"]
    cause = "ANGMIN is {} and ANGMAX is {}. Give a range, or 0 and 0 for none."
    table.refuse(on & ((low > high) | (low == np.inf) | (high == -np.inf)), cause, low, high)
    free = (low == 0) & (high == 0)
    angles = (
        np.where(free | (low <= -_FULL_TURN), -np.inf, low)[on],
        np.where(free | (high >= _FULL_TURN), np.inf, high)[on],
    )
    return Lines(names, start, end, susceptance[on], shift[on], ratings[0], ratings[1], angles)


def _units(tables: Mapping[str, Table], buses: _Buses) -> tuple[Units, Vector, Mask]:
    """Also the fixed losses of the DC lines at each bus, and which generators are in service."""
    table = tables["gen"]
    own = _columns(table)
    at = buses.find(table, own["GEN_BUS"])
    on = (own["GEN_STATUS"] > 0) & (at >= 0)
    if not on.any():
        raise InputError(f"{table.place(0)}: no generator is in service. Set a GEN_STATUS to 1.")
    names = [f"gen[{k + 1}]" for k in np.flatnonzero(on)]
    injection, limits = selector(at[on], buses.count), _limits(table, on)
    costs, losses = read_costs(tables["gencost"], table, on), np.zeros(buses.count)
    if len(links := tables.get("dcline", Table("dcline", "", np.zeros((0, 0))))):
        own, (linked, start, end, pairs) = _columns(links), buses.links(links)
        arriving = sp.diags_array(1 - own["LOSS1"][linked]) @ selector(end, buses.count)
        injection = sp.vstack([injection, arriving - selector(start, buses.count)])
        names += [f"dcline[{pair}]" for pair in pairs]
        limits = np.hstack([limits, _limits(links, linked)])
        costs += read_costs(tables.get("dclinecost"), links, linked)
        np.add.at(losses, end, own["LOSS0"][linked])
    units = Units(names, int(on.sum()), sp.csr_array(injection.T), limits[0], limits[1], costs)
    return units, losses, on


def _limits(table: Table, on: Mask) -> Vector:
    own = _columns(table)
    low, high = own["PMIN"], own["PMAX"]
    bad = (low > high) | (low == np.inf) | (high == -np.inf)
    table.refuse(on & bad, "PMIN is {} and PMAX is {}. Give a range.", low, high)
    return np.array([low[on], high[on]])
