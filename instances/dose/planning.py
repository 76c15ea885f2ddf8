"""IMRT planning, the paper's (17): the targets' squared error, and a count of hot voxels."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cmp_pyomo.api.declarations import Declarations
from cmp_pyomo.api.points import as_start
from cmp_pyomo.api.problem import Problem
from cmp_pyomo.api.request import Request
from cmp_pyomo.api.result import Result
from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.checks import one_or_several
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.labels import Labels
from cmp_pyomo.core.outcome import Outcome
from cmp_pyomo.core.source import Reading, Source
from cmp_pyomo.core.spec import Objective, Rows, Spec, Variables
from cmp_pyomo.core.terms import LeastSquares
from cmp_pyomo.frontends.array_source import ArraySource
from cmp_pyomo.instances.dose.case import DoseCase, case_warnings
from cmp_pyomo.instances.dose.concessions import solve_with_goals
from cmp_pyomo.instances.dose.goal_rows import voxel_labels, with_goals
from cmp_pyomo.instances.dose.goals import Goal, parse_goal
from cmp_pyomo.instances.dose.plan_views import as_plan, with_comparison, write_weights
from cmp_pyomo.instances.dose.prescription import Prescription, doses_by_name, stacked
from cmp_pyomo.instances.dose.protocol import read_protocol
from cmp_pyomo.instances.dose.readers import read_case
from cmp_pyomo.instances.dose.terms import Levels, PlanTerm, Weights, plan_terms, with_terms
from cmp_pyomo.io.files import PathLike

_SIDE = "(?:l|r|lt|rt|left|right)?"
_PAPER_LIMITS = {
    "(?:spinal)?cord": 45.0,
    "brainstem": 50.0,
    f"{_SIDE}parotids?(?:gland)?{_SIDE}": 28.0,
}
"""In Gy, by a structure's name without its case and punctuation."""


def imrt(
    case: DoseCase | PathLike,
    target: Mapping[str, float] | Iterable[str],
    *,
    spare: Mapping[str, float] | Iterable[str] | None = None,
    goal: Iterable[str] | None = None,
    protocol: PathLike | None = None,
    penalty: float | None = None,
    at_most: float | str | None = None,
    min_weight: Any = 0.0,
    max_weight: Any = None,
    fractions: int | None = None,
    voxel_cc: float | None = None,
    overdose: Levels = None,
    underdose: Levels = None,
    mean: Weights = None,
    conform: bool = False,
    smooth: float | None = None,
) -> "Imrt":
    """Bring each `target` to its dose, with few voxels of the `spare` organs over their limits.

    Both map names to Gy. A voxel over its limit costs `penalty`, by default 1, or `at_most`
    limits their number. The goals of the `protocol` file and then of `goal` are met exactly if
    they can be. With no organ and no goal, the paper's limits apply to the organs that it names.
    `overdose`, `underdose`, `mean`, `conform` and `smooth` add those terms to the objective.
    """
    case = read_case(case, fractions=fractions, voxel_cc=voxel_cc)
    doses, notes = Prescription.of(case, target).doses, list[str]()
    case, goals = (case, []) if protocol is None else read_protocol(protocol, case, doses, notes)
    goals += [parse_goal(text, case, doses) for text in one_or_several(goal)]
    limits = doses_by_name(case, "spare", spare)
    if not (limits or goals or overdose or mean):
        limits = _paper_limits(case, doses, notes)
    bounds = _bounds(case, min_weight, max_weight)
    goals = list({each.text: each for each in goals}.values())
    prescription = Prescription.of(case, doses, limits)
    terms = plan_terms(case, prescription, notes, overdose, underdose, mean, conform, smooth)
    problem = Imrt(case, prescription, goals, bounds, notes, terms)
    if len(problem.rows):
        price = 1.0 if penalty is None and at_most is None else penalty
        problem.soften(problem.rows, penalty=price, at_most=at_most, name="spared")
    elif at_most is not None:
        raise InputError("at_most counts spared voxels, and none is spared. Add --spare NAME=GY.")
    return problem


class _WithGoals(Declarations):
    """The goals follow the problem's own rows and families in every Spec."""

    def __init__(self, source: Source, case: DoseCase, goals: Sequence[Goal]) -> None:
        super().__init__(source)
        self._case, self._goals = case, goals

    def read(self, assume_convex: bool = False) -> tuple[Spec, Reading]:
        spec, reading = super().read(assume_convex)
        return with_goals(spec, self._case, self._goals), reading


class Imrt(Problem):
    """What `imrt` returns. `rows` are the spared voxels, and `variables` the beamlets' weights."""

    def __init__(
        self,
        case: DoseCase,
        prescription: Prescription,
        goals: Sequence[Goal],
        bounds: tuple[Vector, Vector],
        notes: Sequence[str],
        terms: Sequence[PlanTerm] = (),
    ) -> None:
        self.case, self._prescription, self._goals, self._notes = case, prescription, goals, notes
        self._terms = terms
        n, (aimed, doses) = case.beamlets, stacked(prescription.targets)
        error = LeastSquares(np.arange(n), case.influence(aimed), doses, np.ones(len(aimed)))
        spared, limits = stacked(prescription.spared)
        labels = sum((voxel_labels(c.name, c.rows) for c in prescription.spared), Labels([]))
        source = ArraySource(
            Variables(*bounds, np.zeros(n, dtype=bool), Labels.numbered("beamlet", n)),
            Rows(case.influence(spared), np.full(len(spared), -np.inf), limits, labels),
            with_terms(Objective(np.zeros(n), terms=(error,)), terms),
        )
        super().__init__(source)
        self._declared = _WithGoals(source, case, goals)

    def compare(self, results: Mapping[str, Result]) -> Result:
        """The first of these named plans, with a table and histograms of them all."""
        return with_comparison(results)

    def write_weights(self, result: Result, path: PathLike) -> None:
        """The beamlets' weights as .csv, .xlsx, .npy, or as the column `w` in a .mat."""
        write_weights(self.case, result, path)

    def _run(self, request: Request, repair: bool) -> Result:
        base, reading = Declarations.read(self._declared, request.settings.assume_convex)
        start = request.settings.start
        if start is not None:
            whole = with_goals(base, self.case, self._goals)
            start = as_start(whole, self._given(whole, start))
        with request.watched() as plan:
            spec, outcome = solve_with_goals(
                plan, base, self.case, self._goals, request.clock, start, repair
            )
        if outcome.tally is not None and request.settings.load_solutions:
            self._declared.source.load(reading, outcome.tally.x)
        return self._result(spec, outcome)

    def _result(self, spec: Spec, outcome: Outcome) -> Result:
        notes = (*case_warnings(self.case), *self._notes, *outcome.warnings)
        result = Result.of(spec, replace(outcome, warnings=notes))
        return as_plan(result, self.case, self._prescription, self._goals, self._terms)


def _paper_limits(case: DoseCase, doses: Mapping[str, float], notes: list[str]) -> dict[str, float]:
    limits = {
        name: limit
        for name, rows in case.structures.items()
        for pattern, limit in _PAPER_LIMITS.items()
        if len(rows)
        and name not in doses
        and re.fullmatch(pattern, re.sub(r"[\W_]", "", name.lower()))
    }
    taken = ", ".join(f"{name}={limit:g}" for name, limit in limits.items())
    notes.append(
        f"No organ and no goal was given, so the paper's limits were taken, in Gy: {taken}."
        if limits
        else "Nothing is spared: the case has none of the paper's organs. Give --spare or --goal."
    )
    return limits


def _bounds(case: DoseCase, least: Any, most: Any) -> tuple[Vector, Vector]:
    try:
        lower, upper = (
            np.array(
                np.broadcast_to(
                    np.asarray(absent if given is None else given, float), case.beamlets
                )
            )
            for given, absent in ((least, 0.0), (most, np.inf))
        )
    except (TypeError, ValueError):
        raise InputError(
            f"min_weight or max_weight does not fit. Give one number, or {case.beamlets} of them."
        ) from None
    for j in np.flatnonzero(~((lower >= 0) & (lower <= upper) & (lower < np.inf)))[:1]:
        raise InputError(
            f"Beamlet {j} has min_weight {lower[j]:g} and max_weight {upper[j]:g}. "
            "Give 0 <= min_weight <= max_weight."
        )
    return lower, upper
