"""An `LpProblem` of PuLP 3, whose objects are told apart by their identity."""

import warnings
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any

import numpy as np
import pulp
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Matrix, Vector
from cmp_pyomo.core.collector import collector_paused
from cmp_pyomo.core.source import Members, Reading
from cmp_pyomo.frontends.library_logic import Constructs
from cmp_pyomo.frontends.library_names import by_name
from cmp_pyomo.frontends.library_reading import Listing, ends_of, objective_of, reading_of
from cmp_pyomo.frontends.library_source import LibrarySource

_SENSES = {pulp.LpConstraintLE: "<", pulp.LpConstraintEQ: "=", pulp.LpConstraintGE: ">"}


class PulpSource(LibrarySource):
    library = "PuLP"

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        self._unused: dict[int, Any] = {}
        """Variables from targets that are in no row, so that PuLP does not know them."""

    def listing(self, variables: bool) -> Listing:
        if not variables:
            named = [*self._constraints().items(), *((name, own) for name, _, own in self._sets())]
            labels = by_name([name for name, _ in named], "row")
            return self.identified([member for _, member in named], labels, variables)
        model, sets = self.model, chain.from_iterable(own for *_, own in self._sets())
        # PuLP's solvers leave their stand-in for an empty objective in the model.
        known = {id(v): v for v in chain(model.variables(), sets) if v is not model.dummyVar}
        own = list((known | self._unused).values())
        return self.identified(own, by_name([v.name for v in own], "x"), variables)

    def members(self, target: Any) -> Members:
        """A container may hold unused variables, but a target of only such is a mistake."""
        named = [part for part, *_ in self._parts(target, ()) if isinstance(part, pulp.LpVariable)]
        if named:
            ids = -np.fromiter(map(id, named), np.int64)
            known = self._listing_with(ids).find(ids) >= 0
            if known.any():
                self._unused.update((id(named[k]), named[k]) for k in np.flatnonzero(~known))
        return super().members(target)

    def ids_of(self, target: Any) -> int | None:
        if isinstance(target, pulp.LpVariable):
            return -id(target)
        if isinstance(target, pulp.LpConstraintVar):
            return id(target.constraint)
        is_set = isinstance(target, dict) and any(target is own for *_, own in self._sets())
        return id(target) if is_set or isinstance(target, pulp.LpConstraint) else None

    @collector_paused()
    def read(self, families: Sequence[Members]) -> Reading:
        model = self.model
        rows, columns = self.listing(variables=False), self.listing(variables=True)
        sets, others = self._sets(), Constructs(len(rows))
        linear = rows.objects[: len(rows) - len(sets)]
        for row, (_, order, weights) in enumerate(sets, len(linear)):
            places = columns.find(self._numbers(weights))
            others.add_sos(row, order, places.tolist(), weights.values())
        ends = ends_of([_SENSES[r.sense] for r in linear], [0.0 - r.constant for r in linear])
        own = columns.objects
        lower = [-np.inf if v.lowBound is None else v.lowBound for v in own]
        upper = [np.inf if v.upBound is None else v.upBound for v in own]
        integer = np.array([v.cat != pulp.LpContinuous for v in own], dtype=bool)
        stated = {} if model.objective is None else model.objective
        cost, constant = self._matrix([stated], columns).toarray(), getattr(stated, "constant", 0)
        objective = objective_of(cost[0], constant, model.sense == pulp.LpMaximize)
        matrix = self._matrix(linear, columns)
        reading = reading_of(rows, columns, matrix, ends, (lower, upper), integer, objective)
        return others.added_to(reading)

    def values(self, reading: Reading) -> Vector:
        return np.array([variable.varValue for variable in reading.objects], dtype=float)

    def load(self, reading: Reading, x: Vector) -> None:
        for variable, value in zip(reading.objects, x.tolist(), strict=True):
            variable.varValue = value

    def fix(self, reading: Reading, columns: Indices, values: Vector) -> None:
        for j, value in zip(columns, values.tolist(), strict=True):
            reading.objects[j].bounds(value, value)

    def _sets(self) -> list[tuple[str, int, Any]]:
        """Each SOS's name and order, and its weights by variable."""
        kinds = enumerate(self._kinds_of_sets(), 1)
        return [(f"sos{k}[{key}]", k, own) for k, kind in kinds for key, own in kind.items()]

    def _kinds_of_sets(self) -> tuple[Any, Any]:
        return self.model.sos1, self.model.sos2

    def _constraints(self) -> dict[str, Any]:
        # PuLP 3.3 warns that this mapping will go. Nothing else has the names of unnamed rows.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            return dict(self.model.constraints.items())

    def _numbers(self, variables: Iterable[Any]) -> Indices:
        return -np.fromiter(map(id, variables), np.int64)

    def _matrix(self, lines: Sequence[Any], columns: Listing) -> Matrix:
        values = [list(line.values()) for line in lines]
        data = np.fromiter(chain.from_iterable(values), float)
        row = np.repeat(np.arange(len(lines)), [len(own) for own in values])
        column = columns.find(self._numbers(chain.from_iterable(line.keys() for line in lines)))
        real, shape = column >= 0, (len(lines), len(columns))  # The stand-in is fixed at 0.
        return sp.csr_array((data[real], (row[real], column[real])), shape=shape)
