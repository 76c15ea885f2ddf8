"""An `LpProblem` of PuLP 4, whose objects are made afresh at each call and so have no identity."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pulp

from cmp_pyomo.core.arrays import Indices
from cmp_pyomo.core.source import Members
from cmp_pyomo.frontends.library_names import by_name
from cmp_pyomo.frontends.library_reading import Listing
from cmp_pyomo.frontends.library_source import LibrarySource
from cmp_pyomo.frontends.pulp_source import PulpSource

_STAND_IN = "__dummy"
"""The variable that PuLP's solvers leave behind for an empty objective."""


class Pulp4Source(PulpSource):
    """A variable is known by its position, and a constraint by its name."""

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        self._row_numbers: dict[str, int] = {}
        self._owner: int | None = None

    def listing(self, variables: bool) -> Listing:
        if variables:
            own = [v for v in self.model.variables() if v.name != _STAND_IN]
            return Listing(self._numbers(own), by_name([v.name for v in own], "x"), own)
        named = [(row.name, row) for row in self.model.constraints()]
        named += [(name, weights) for name, _, weights in self._sets()]
        names = [name for name, _ in named]
        numbers = np.array([self._row_number(name) for name in names], dtype=np.int64)
        return Listing(numbers, by_name(names, "row"), [member for _, member in named])

    def members(self, target: Any) -> Members:
        return LibrarySource.members(self, target)  # This model lists its unused variables too.

    def ids_of(self, target: Any) -> int | None:
        if isinstance(target, pulp.LpVariable):
            self._check_owner(target, [target])
            return -1 - int(target.id)
        # The comparison that the user added stays an expression, and is given the row's name.
        is_row = isinstance(target, pulp.LpConstraint | pulp.LpAffineExpression)
        if not is_row or not target.name:
            return None
        self._check_owner(target, list(target.keys())[:1])
        return self._row_number(target.name)

    def _check_owner(self, target: Any, variables: Sequence[Any]) -> None:
        if self._owner is None:
            self._owner = next((v._var.model_identity() for v in self.model.variables()), None)
        if any(v._var.model_identity() != self._owner for v in variables):
            raise self.stranger(target)

    def _row_number(self, name: str) -> int:
        return self._row_numbers.setdefault(name, len(self._row_numbers))

    def _numbers(self, variables: Iterable[Any]) -> Indices:
        return -1 - np.fromiter((v.id for v in variables), np.int64)

    def _kinds_of_sets(self) -> tuple[Any, Any]:
        first, second = self.model._sos_dicts_for_xpress() if self.model.has_sos() else ({}, {})
        return first, second
