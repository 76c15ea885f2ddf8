"""A plan as planners look at it: the table of structures, and the dose-volume histograms."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from cmp_pyomo.api.result import Result
from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.instances.dose.case import DoseCase
from cmp_pyomo.instances.dose.conformity import conformity_warnings
from cmp_pyomo.instances.dose.goals import Goal
from cmp_pyomo.instances.dose.maps import map_sections
from cmp_pyomo.instances.dose.metrics import histogram_table, structure_table
from cmp_pyomo.instances.dose.prescription import Prescription
from cmp_pyomo.instances.dose.terms import CONFORM, PlanTerm, term_table
from cmp_pyomo.report.charts import Chart, Curve, Mark
from cmp_pyomo.report.presentation import Section

NOTICE = "This is research software, not a medical device. Do not use it to treat a patient."
HISTOGRAM = "dvh"
"""The name of the dose-volume histogram among a Result's charts."""
_AXES = "dose (Gy)", "volume (%)"
_DOSES = ["name", "prescribed", "max", "mean", "min", "D2", "D5", "D50", "D95", "D98"]


def with_dose(
    result: Result,
    case: DoseCase,
    prescription: Prescription,
    dose: Vector,
    goals: Sequence[Goal] = (),
    terms: Sequence[PlanTerm] = (),
) -> Result:
    """`result` with its `structures` and `terms`, their sections, and the notice."""
    assert result.x is not None
    values = term_table(terms, result.x.to_numpy())
    table = structure_table(case, dose, prescription.doses, prescription.limits)
    chart = _histogram(case, prescription, dose, goals)
    sections = [Section("Dose (Gy)", [chart, *_tables(table)])]
    sections += map_sections(case, prescription, result.x.to_numpy(), dose)
    if terms:
        listed = values.round({"value": 2}).dropna(axis="columns", how="all")
        sections.append(Section("Objective terms", [listed]))
    old = result.presentation
    shown = replace(
        old,
        figures={**old.figures, "hottest voxel (Gy)": round(float(dose.max()), 2)},
        sections=[*old.sections, *sections],
        lists_violations=False,
        notice=NOTICE,
    )
    poor = conformity_warnings(case, prescription, dose, any(t.kind == CONFORM for t in terms))
    extra = {**result.extra, "structures": table, "terms": values}
    return replace(result, presentation=shown, warnings=[*result.warnings, *poor], extra=extra)


def _histogram(
    case: DoseCase, prescription: Prescription, dose: Vector, goals: Sequence[Goal]
) -> Chart:
    shares = histogram_table(case, dose, prescription.highest)
    end, colour = shares.index[-1], {name: k for k, name in enumerate(shares)}
    curves = [Curve(k, shares.index, shares[k].round(3), colour=colour[k]) for k in shares]
    levels = {**prescription.doses, **prescription.limits}
    rules = [Mark(x=x, colour=colour[name]) for name, x in levels.items() if x <= end]
    triangles = [
        Mark("", goal.dose, 100 * goal.volume / goal.whole, colour[goal.structure], goal.sign < 0)
        for goal in goals
        if goal.kind != "mean" and goal.volume <= goal.whole and goal.dose <= end
    ]
    caption = "A vertical line is a prescription or a limit."
    if triangles:
        caption += " A curve meets a goal if it passes below its ▼, or above its ▲."
    if dose.max() > end:
        caption += f" The axis ends at {end:.4g} Gy, and the hottest voxel is beyond it."
    title, marks = "Dose-volume histogram", [*rules, *triangles]
    return Chart(HISTOGRAM, title, *_AXES, curves, marks, caption, from_zero=True)


def _tables(table: pd.DataFrame) -> list[pd.DataFrame]:
    targets = table[table["role"] == "target"][["name", "homogeneity", "conformity"]]
    spared = table[table["role"] == "spared"][["name", "voxels", "over", "worst_excess"]]
    parts = [
        table[_DOSES].round(2).rename(columns={"name": "structure", "prescribed": "aim or limit"}),
        targets.round(3).rename(columns={"name": "target"}),
        spared.round(2).rename(columns={"name": "spared", "worst_excess": "worst excess"}),
    ]
    return [part for part in parts if len(part)]


def compared_histograms(results: Mapping[str, Result]) -> list[Chart]:
    """For each structure, a chart with one curve for each of the named plans."""
    curves: dict[str, list[Curve]] = {}
    marks: dict[str, list[Mark]] = {}
    for k, (label, result) in enumerate(results.items()):
        style = "dashed" if k % 2 else "line"  # So that a plan does not hide one just like it.
        for chart in result.presentation.charts:
            for curve in chart.curves if chart.name == HISTOGRAM else ():
                own = replace(curve, label=label, style=style, colour=k)
                curves.setdefault(curve.label, []).append(own)
                theirs = [replace(m, colour=None) for m in chart.marks if m.colour == curve.colour]
                marks.setdefault(curve.label, theirs)
    return [
        Chart(f"{HISTOGRAM} {name}", name, *_AXES, own, marks[name], from_zero=True)
        for name, own in curves.items()
    ]
