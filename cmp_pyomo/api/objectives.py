"""Several objectives on one Problem, and the declarations of a scalarisation of them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cmp_pyomo.api.declarations import Declarations
from cmp_pyomo.api.points import as_point, with_choices
from cmp_pyomo.api.problem_like import ProblemLike
from cmp_pyomo.api.result import Result
from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.errors import InputError, UnsupportedError
from cmp_pyomo.core.labels import unique
from cmp_pyomo.core.outcome import Outcome
from cmp_pyomo.core.source import Reading
from cmp_pyomo.core.spec import Objective, Spec, Variables
from cmp_pyomo.frontends.library_source import LibrarySource
from cmp_pyomo.l0.functions import Structured, as_function, quadratic
from cmp_pyomo.l0.scalarizations import Gerstewitz, Scalarization, WeightedSum
from cmp_pyomo.l0.scalarized import extended, scalarized


@dataclass(frozen=True, eq=False)
class Several:
    """A Problem as it stands now, with the named objectives in place of its own."""

    problem: ProblemLike
    names: list[str]
    spec: Spec
    reading: Reading

    @classmethod
    def read(cls, problem: ProblemLike, objectives: Any, assume_convex: bool = False) -> "Several":
        named = _named(problem, objectives)
        with _without_objectives(problem._declared.pyomo_model):
            spec, reading = problem._declared.read(assume_convex)
        if len(spec.data_rows):
            raise UnsupportedError(
                "Several objectives do not go with adjust. Repair first, apply the changes, and "
                "remove that family."
            )
        hidden = 0, len(spec.logic.hidden)
        stated = (_objective(problem, given, reading) for given in named.values())
        own = tuple(replace(each, linear=np.pad(each.linear, hidden)) for each in stated)
        return cls(problem, list(named), replace(spec, objectives=own), reading)

    def values(self, x: Vector) -> Vector:
        """Each objective, as a quantity to minimise."""
        own = x[: len(self.spec.variables)]
        return np.array([objective.value(own) for objective in self.spec.objectives])

    def point(self, given: Any, single: Spec, scalarization: Scalarization) -> Vector:
        """A user's point, as one of the scalarised Spec."""
        own = as_point(self.spec, self.problem._given(self.spec, given), "the point")
        return extended(self.spec, single, scalarization, with_choices(self.spec, own))

    def result(self, single: Spec, outcome: Outcome) -> Result:
        """Without the scalarisation's own variables, and with each objective's value."""
        tally, n, old = outcome.tally, len(self.spec.variables), single.variables
        own = Variables(old.lower[:n], old.upper[:n], old.integer[:n], old.labels.take(range(n)))
        trimmed = replace(outcome, tally=tally and replace(tally, x=tally.x[:n]))
        result = self.problem._result(replace(single, variables=own), trimmed)
        figures = None
        if tally is not None:
            signed = self.values(tally.x) * [o.sign for o in self.spec.objectives] + 0.0
            figures = dict(zip(self.names, signed.tolist(), strict=True))
        return replace(result, extra={**result.extra, "objectives": figures})


class Scalarizing(Declarations):
    """It is also its own source: that of its origin, with the added variables kept from it."""

    def __init__(self, origin: ProblemLike, objectives: Any, scalarization: Any) -> None:
        if not isinstance(scalarization, WeightedSum | Gerstewitz):
            scalarization = WeightedSum(scalarization)
        self._origin, self._objectives, self.scalarization = origin, objectives, scalarization
        self._inner = inner = origin._declared
        self.families, self.members = inner.families, inner.source.members
        self._last_number, self._ever_named = inner._last_number, inner._ever_named
        self.source: Any = self
        self.data = inner.data

    @property
    def library(self) -> LibrarySource | None:
        return self._inner.library

    def matching(self, patterns: Iterable[str], *, variables: bool, data: bool = False) -> Any:
        return self._inner.matching(patterns, variables=variables, data=data)

    def read(self, assume_convex: bool = False) -> tuple[Spec, Reading]:
        self.several = Several.read(self._origin, self._objectives, assume_convex)
        self.single = scalarized(self.several.spec, self.scalarization)
        return self.single, self.several.reading

    def values(self, reading: Reading) -> Vector:
        x = with_choices(self.several.spec, self._inner.source.values(reading))
        return extended(self.several.spec, self.single, self.scalarization, x)

    def load(self, reading: Reading, x: Vector) -> None:
        self._inner.source.load(reading, x[: len(reading.variables)])


def _named(problem: ProblemLike, given: Any) -> dict[str, Any]:
    if given is None and problem._declared.pyomo_model is not None:
        found = _pyomo_objectives(problem._declared.pyomo_model, None)
        active = [objective for objective in found if objective.active]
        given = active if len(active) > 1 else found
    elif hasattr(given, "is_indexed") and given.is_indexed():
        given = list(given.values())
    if isinstance(given, Sequence) and not isinstance(given, str):
        names = [o.name if hasattr(o, "parent_block") else f"f{k}" for k, o in enumerate(given, 1)]
        given = dict(zip(unique(names), given, strict=True))
    if not isinstance(given, Mapping) or len(given) < 2:
        raise InputError(
            "There are not several objectives. Pass objectives=, a list or a mapping by name of "
            "two or more: Pyomo Objectives or expressions, l0.quadratic or l0.least_squares."
        )
    return {str(name): objective for name, objective in given.items()}


def _objective(problem: ProblemLike, given: Any, reading: Reading) -> Objective:
    if hasattr(given, "is_expression_type") and problem._declared.pyomo_model is not None:
        from cmp_pyomo.l0.expressions import objective_of

        return objective_of(given, reading.objects)
    if isinstance(given, np.ndarray | list) and not any(map(callable, given)):
        given = quadratic(c=given)
    if not isinstance(given, Structured):
        raise InputError(
            f"A solver cannot take a {type(given).__name__} as an objective. Give an expression "
            "of the Pyomo model, a cost vector, l0.quadratic(...) or l0.least_squares(...)."
        )
    as_function(given, len(reading.variables))
    return given.objective


def _pyomo_objectives(model: Any, active: bool | None) -> list[Any]:
    import pyomo.environ as pyo

    blocks = model.block_data_objects(active=True)
    own = (b.component_data_objects(pyo.Objective, active, descend_into=False) for b in blocks)
    return list({id(objective): objective for found in own for objective in found}.values())


@contextmanager
def _without_objectives(model: Any) -> Iterator[None]:
    """The reader takes one active objective at most, so they rest while it reads."""
    active = [] if model is None else _pyomo_objectives(model, True)
    try:
        for objective in active:
            objective.deactivate()
        yield
    finally:
        for objective in active:
            objective.activate()
