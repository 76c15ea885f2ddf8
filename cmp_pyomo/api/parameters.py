"""The parameters of `formulate`, `export` and `data`, and the stage that they choose."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cmp_pyomo.api.request import Request
from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.checks import flag, number, one_of, one_or_several, whole_number
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.constants import LARGEST_COEFFICIENT
from cmp_pyomo.core.errors import InputError, UnsupportedError, unknown_name
from cmp_pyomo.core.findings import Findings
from cmp_pyomo.core.goals import Stage, goals_of, stage_of
from cmp_pyomo.core.spec import Spec
from cmp_pyomo.models.complementarity import FORMS
from cmp_pyomo.reductions.budget_bounds import strong_bounds
from cmp_pyomo.reductions.excess_bounds import excess_bounds, plain_bounds
from cmp_pyomo.reductions.linear_logic import switched_sides, with_big_m
from cmp_pyomo.reductions.private_variables import PrivateVariables

OWN = {
    "mip": ("big_m", "strengthen"),
    "mpcc": ("complementarity", "mpec_bound", "big_m"),
    "penalty_dc": ("gamma", "at"),
    "direct_dc": ("epsilon", "at"),
    "qp": ("alpha",),
    "one_sided_qp": ("hinge_penalty",),
}
"""Each formulation's parameters, beside the SHARED ones."""
SHARED = ("stage", "reached")
_RANGES: dict[str, dict[str, Any]] = {
    "big_m": {"least": 0},
    "mpec_bound": {"least": 0},
    "gamma": {"above": 0},
    "alpha": {"above": 0, "below": 1},
    "hinge_penalty": {"above": 0},
    "epsilon": {"above": 0},
}
_BOUNDING_WORK = 5.0
"""The work allowed for deriving M. It is not a time, so that a file is the same on any machine."""


@dataclass(frozen=True)
class Parameters:
    """Checked values. One that was not given is absent from `given`."""

    name: str
    given: Mapping[str, Any]

    @classmethod
    def of(cls, name: str, parameters: Mapping[str, Any]) -> "Parameters":
        known = [*SHARED, *OWN[one_of("formulation", name, OWN)]]
        given = {key: value for key, value in parameters.items() if value is not None}
        for key, value in given.items():
            if key not in known:
                raise unknown_name(f"parameter of {name}:", key, known)
            if key in _RANGES and not (key == "epsilon" and value == "auto"):
                given[key] = number(key, value, **_RANGES[key])
        flag("strengthen", given.get("strengthen", False))
        form = one_of("complementarity", given.get("complementarity", "native"), FORMS)
        if "mpec_bound" in given and form != "smooth":
            raise InputError('mpec_bound relaxes the smooth form. Add complementarity="smooth".')
        return cls(name, given)

    def stage(self, spec: Spec) -> Stage:
        """The goal to formulate. The goals before it become budgets."""
        position = _position(spec, self.given.get("stage"))
        reached = _reached(spec, position, self.given.get("reached"))
        return stage_of(self._without_switches(spec), position, reached)

    def _without_switches(self, spec: Spec) -> Spec:
        """A formulation is algebraic, so logic needs an M: a proved one, or the user's own."""
        if not spec.has_switches:
            return spec
        sides, big_m = switched_sides(spec)
        big_m = np.minimum(big_m, self.given.get("big_m", np.inf))
        for j in np.flatnonzero(big_m >= LARGEST_COEFFICIENT)[:1]:
            own = "Vouch for one with big_m=..., or use" if "big_m" in OWN[self.name] else "Use"
            cause = "it is not linear" if sides.is_curved[j] else "a variable in it has no bound"
            raise UnsupportedError(
                f"A formulation needs a big M for `{spec.rows.labels[sides.row[j]].name}`, and "
                f"none is proved: {cause}. {own} solve or repair, which need none."
            )
        return with_big_m(spec, sides, big_m)

    def big_m(self, stage: Stage) -> Vector:
        """A bound on each side: the user's own, lowered to whatever can be proved."""
        spec = stage.spec
        if "big_m" in self.given:
            own = dict.fromkeys(spec.soft_rows.tolist(), self.given["big_m"])
            stage = replace(stage, spec=replace(spec, rows=replace(spec.rows, big_m=own)))
        clock = Clock.start(work=_BOUNDING_WORK)
        if not self.is_strengthened:
            return excess_bounds(stage, clock)
        bounds = PrivateVariables.of(stage.spec).lowered(stage.spec, plain_bounds(stage))
        return strong_bounds(stage, bounds, clock)

    @property
    def is_strengthened(self) -> bool:
        return bool(self.given.get("strengthen"))


def open_goals(spec: Spec) -> list[int]:
    """The goals in which there is something to minimise."""
    goals = goals_of(spec)
    idle = len(goals) > 1 and spec.objective.is_constant and not goals[-1].price.any()
    return list(range(len(goals) - idle))


def _position(spec: Spec, stage: Any) -> int:
    names = [goal.name for goal in goals_of(spec)]
    choices = ", ".join(f"{k} ({name})" for k, name in enumerate(names))
    if stage is None:
        if len(open_goals(spec)) > 1:
            raise InputError(
                "A formulation minimises one sum, and this problem has several goals in order. "
                f"Choose one with stage=: {choices}. Or give every family a penalty."
            )
        return 0
    if isinstance(stage, str):
        return names.index(one_of("stage", stage, names))
    if whole_number("stage", stage) >= len(names):
        raise InputError(f"There is no stage {stage}. Choose from: {choices}.")
    return int(stage)


def _reached(spec: Spec, position: int, given: Any) -> list[float]:
    """The values of the goals before `position`: those given, or those of a solve."""
    if not position:
        return []
    if given is None:
        request = Request.of("auto", "auto", {})
        outcome = request.plan.run(spec.without_objective(), request.clock)
        if outcome.tally is None:
            raise InputError(
                f"The goals before stage {position} have no value: their solve ended "
                f"{outcome.status}. Formulate stage 0, or give their values as reached=[...]."
            )
        for goal in outcome.stages[:position]:
            if not goal.proved:
                warnings.warn(
                    f"The goal `{goal.name}` is held at {goal.value:g}, which is not proved "
                    "least. Give another value as reached=[...].",
                    stacklevel=2,
                )
        return list(outcome.tally.values[:position])
    if isinstance(given, Findings):
        given = given.stages["value"]
    values = one_or_several(given)
    if len(values) < position:
        raise InputError(
            f"reached has {len(values)} values. Give one for each of the {position} earlier goals."
        )
    return [number("reached", value, least=0) for value in values[:position]]
