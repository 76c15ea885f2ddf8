"""Proton plans with few spots or few energy layers, which are quicker to deliver."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.api.frontier import Frontier
from cmp_pyomo.api.pareto import Pareto
from cmp_pyomo.api.pareto_sweep import Sweep
from cmp_pyomo.api.problem import Problem
from cmp_pyomo.api.result import Result
from cmp_pyomo.core.arrays import Indices, Vector
from cmp_pyomo.core.checks import number, one_of
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.families import Family, stated_terms
from cmp_pyomo.core.labels import Labels
from cmp_pyomo.core.outcome import Outcome
from cmp_pyomo.core.spec import Objective, Rows, Spec, Variables
from cmp_pyomo.core.terms import LeastSquares, SquaredHinge
from cmp_pyomo.core.words import counted
from cmp_pyomo.frontends.array_source import ArraySource
from cmp_pyomo.instances.dose.case import DoseCase, case_warnings
from cmp_pyomo.instances.dose.conformity import warn_once_of_conformity
from cmp_pyomo.instances.dose.metrics import HOT, hot_spot_warnings
from cmp_pyomo.instances.dose.phantoms import phantom
from cmp_pyomo.instances.dose.plan_views import write_weights
from cmp_pyomo.instances.dose.prescription import Claim, Prescription, stacked
from cmp_pyomo.instances.dose.readers import PHANTOM, read_case
from cmp_pyomo.instances.dose.terms import Levels, PlanTerm, Weights, plan_terms, with_terms
from cmp_pyomo.instances.dose.views import NOTICE, compared_histograms, with_dose
from cmp_pyomo.io.files import PathLike
from cmp_pyomo.l0.functions import Structured
from cmp_pyomo.report.charts import Chart, Curve
from cmp_pyomo.report.presentation import Presentation, Section

SPOT_SECONDS, LAYER_SECONDS = 0.005, 2.0
"""Round figures, for want of the machine's own."""
_TITLE = "Proton plan"
_ERROR, _OVERDOSE, _SECONDS = "target_error", "overdose", "delivery_seconds"
_SWEPT = (0.1, 0.3, 1.0, 3.0, 10.0)
"""The multiples of `overdose_weight` that `pareto` tries by default."""
_MOST_HISTOGRAMS = 5
_REMEDY = "To hold it down, use --spare, a larger --overdose-weight, or --max-weight."


def proton(
    case: DoseCase | PathLike,
    target: Mapping[str, float] | Iterable[str],
    *,
    spare: Mapping[str, float] | Iterable[str] | None = None,
    count: str = "spots",
    penalty: float | None = None,
    at_most: float | str | None = None,
    overdose_weight: float = 1.0,
    max_weight: float | None = None,
    spot_seconds: float = SPOT_SECONDS,
    layer_seconds: float = LAYER_SECONDS,
    fractions: int | None = None,
    overdose: Levels = None,
    underdose: Levels = None,
    mean: Weights = None,
    conform: bool = False,
) -> "Proton":
    """Minimise Σ_target (dose − prescription)² + overdose_weight · Σ_spared ((dose − limit)⁺)².

    `target` and `spare` map names to Gy. `count` is "spots" or "layers": each one in use costs
    `penalty`, or `at_most` limits their number. The two `seconds` give the delivery time.
    `overdose`, `underdose`, `mean` and `conform` add those terms to the objective, as in `imrt`.
    """
    if isinstance(case, str) and case == PHANTOM and not Path(case).exists():
        case = phantom(beamlets=400, beams=2, layers=8)
    case = read_case(case, fractions=fractions)
    seconds = (
        number("spot_seconds", spot_seconds, least=0),
        number("layer_seconds", layer_seconds, least=0),
    )
    weight = number("overdose_weight", overdose_weight, least=0)
    most = np.inf if max_weight is None else number("max_weight", max_weight, above=0)
    prescription, notes = Prescription.of(case, target, spare), list[str]()
    added = plan_terms(case, prescription, notes, overdose, underdose, mean, conform)
    problem = Proton(case, prescription, weight, most, seconds, added, notes)
    by_layer, layer = one_of("count", count, ("spots", "layers")) == "layers", _layers(case)
    if by_layer and layer is None:
        raise InputError(
            "The case does not say which energy layer each spot is in. "
            "Give it energy_layer or energy_MeV, or use --count spots."
        )
    group_by = layer.tolist().__getitem__ if by_layer and layer is not None else None
    terms = stated_terms(penalty, at_most)
    problem.sparsify(problem.variables, group_by=group_by, name=count, **terms)
    return problem


class Proton(Problem):
    """What `proton` returns. `variables` are the spots' weights, in the file's own units."""

    def __init__(
        self,
        case: DoseCase,
        prescription: Prescription,
        weight: float,
        most: float,
        seconds: tuple[float, float],
        terms: Sequence[PlanTerm] = (),
        notes: Sequence[str] = (),
    ) -> None:
        self._terms, self._notes = terms, notes
        self.case, self._prescription = case, prescription
        self._weight, self._seconds, n = weight, seconds, case.beamlets
        self._parts = {
            _ERROR: _squares(LeastSquares, case, prescription.targets),
            _OVERDOSE: _squares(SquaredHinge, case, prescription.spared),
        }
        squares = self._parts[_ERROR].terms + self._parts[_OVERDOSE].scaled(weight).terms
        bounds = np.zeros(n), np.full(n, most)
        variables = Variables(*bounds, np.zeros(n, dtype=bool), Labels.numbered("spot", n))
        rows = Rows(sp.csr_array((0, n)), np.zeros(0), np.zeros(0), Labels([]))
        objective = with_terms(Objective(np.zeros(n), terms=squares), terms)
        super().__init__(ArraySource(variables, rows, objective))

    def write_weights(self, result: Result, path: PathLike) -> None:
        """The spots' weights as .csv, .xlsx, .npy, or as the column `w` in a .mat."""
        write_weights(self.case, result, path)

    def frontier(
        self,
        family: Family | str | None = None,
        counts: Iterable[float | str] | None = None,
        method: str = "auto",
        solver: str = "auto",
        **options: Any,
    ) -> Frontier:
        """The best plan for each count, with its target error, overdose and delivery time."""
        frontier = super().frontier(family, counts, method, solver, **options)
        headline = f"The best plan for each count of {frontier.family}:"
        frontier.presentation = replace(frontier.presentation, headline=headline)
        return self._with_overview(frontier)

    def pareto(self, objectives: Any = None, **options: Any) -> Pareto:
        """The front of target error, overdose and count. `weights` are pairs for those two."""
        if objectives is None:
            if not self._parts[_OVERDOSE].terms:
                raise InputError(
                    "No voxel is spared, so there is no overdose. Add --spare NAME=GY."
                )
            first = f"{_ERROR}_and_terms" if self._terms else _ERROR
            objectives = {
                first: Structured(with_terms(self._parts[_ERROR], self._terms)),
                _OVERDOSE: Structured(self._parts[_OVERDOSE]),
            }
            if not options.keys() & {field.name for field in fields(Sweep)}:
                options["weights"] = [(1.0, (self._weight or 1.0) * each) for each in _SWEPT]
        front = super().pareto(objectives, **options)
        self._with_overview(front)
        return front

    def _with_overview(self, frontier: Frontier) -> Frontier:
        plans = [result for result in frontier if result.x is not None and result.count]
        if not plans:
            return frontier
        _warn_once(frontier)
        warn_once_of_conformity([result.warnings for result in frontier])
        figures = {name: [r.extra[name] for r in plans] for name in (_ERROR, _OVERDOSE, _SECONDS)}
        counts, error, overdose = [r.count for r in plans], figures[_ERROR], figures[_OVERDOSE]
        both = [Curve("target error", counts, error, "points")]
        both += [Curve("overdose", counts, overdose, "points")]
        total = np.add(error, self._weight * np.array(overdose))
        total += [r.extra["terms"]["value"].sum() for r in plans]
        timed = Curve("", figures[_SECONDS], total, "points")
        charts = [
            Chart("front", "Target error and overdose", frontier.family, "Gy²", both),
            Chart("delivery", "Plan quality and delivery time", "seconds", "objective", [timed]),
        ]
        shown = np.unique(np.linspace(0, len(plans) - 1, _MOST_HISTOGRAMS).round().astype(int))
        histograms = compared_histograms(
            {f"{counts[k]} {frontier.family}": plans[k] for k in shown}
        )
        sections = [
            Section("Delivery", [self._timing(), *charts]),
            Section("Dose-volume histograms", histograms, terminal=False),
        ]
        frontier.presentation = replace(frontier.presentation, sections=sections)
        return frontier

    def _result(self, spec: Spec, outcome: Outcome) -> Result:
        notes = (*case_warnings(self.case), *self._notes, *outcome.warnings)
        result = Result.of(spec, replace(outcome, warnings=notes))
        if outcome.tally is None:
            return replace(result, presentation=Presentation(_TITLE, notice=NOTICE))
        x = outcome.tally.x
        figures: dict[str, Any] = {name: part.value(x) for name, part in self._parts.items()}
        figures |= self._delivery(x)
        layers = "" if figures["layers"] is None else f" in {counted(figures['layers'], 'layer')}"
        headline = (
            f"{counted(figures['spots'], 'spot')}{layers}, about {figures[_SECONDS]:.1f} s to "
            f"deliver. The target error is {figures[_ERROR]:,.1f} Gy², "
            f"and the overdose {figures[_OVERDOSE]:,.1f} Gy²."
        )
        shown = {name: round(value, 1) for name, value in figures.items() if value is not None}
        own = Presentation(_TITLE, headline, shown, [Section("Delivery", [self._timing()])])
        result = replace(result, presentation=own, extra=figures)
        plan = with_dose(
            result, self.case, self._prescription, self.case.dose(x), terms=self._terms
        )
        hot = hot_spot_warnings(plan.extra["structures"], self._prescription.highest, _REMEDY)
        return replace(plan, warnings=[*plan.warnings, *hot])

    def _delivery(self, x: Vector) -> dict[str, Any]:
        """The first layer of each beam needs no switch."""
        used, layer, beam = np.flatnonzero(x), _layers(self.case), self.case.beam
        layers = None if layer is None else len(np.unique(layer[used]))
        beams = min(1, len(used)) if beam is None else len(np.unique(beam[used]))
        switches = 0 if layers is None else layers - beams
        seconds = len(used) * self._seconds[0] + switches * self._seconds[1]
        return {"spots": len(used), "layers": layers, _SECONDS: seconds}

    def _timing(self) -> str:
        spot, switch = self._seconds
        if _layers(self.case) is None:
            return f"The time is {spot:g} s a spot. The case has no layers to switch between."
        return f"The time is {spot:g} s a spot and {switch:g} s a switch of layer within a beam."


def _warn_once(frontier: Frontier) -> None:
    """Each plan has its own hot spots. Listed for all of them, they would bury the table."""
    hot = [result for result in frontier if any(_REMEDY in words for words in result.warnings)]
    for result in hot:
        result.warnings[:] = [words for words in result.warnings if _REMEDY not in words]
        result.warnings.append(
            f"The hottest voxel is above {HOT:.0%} of the prescription in {len(hot)} of "
            f"{counted(len(frontier), 'plan')}. {_REMEDY}"
        )


def _squares(kind: type[LeastSquares], case: DoseCase, claims: Iterable[Claim]) -> Objective:
    (rows, doses), n = stacked(claims), case.beamlets
    term = kind(np.arange(n), case.influence(rows), doses, np.ones(len(rows)))
    return Objective(np.zeros(n), terms=(term,) if len(rows) else ())


def _layers(case: DoseCase) -> Indices | None:
    """Each spot's layer. Two beams never share one, even if the file numbers theirs alike."""
    own = case.energy_MeV if case.energy_layer is None else case.energy_layer
    if own is None:
        return None
    keys = np.column_stack([np.zeros(len(own)) if case.beam is None else case.beam, own])
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel()
