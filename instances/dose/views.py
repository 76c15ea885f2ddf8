"""A plan as planners look at it: the table of structures, and the dose-volume histograms."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from cmp_pyomo.api.result import Result
from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.instances.dose.case import DoseCase
from cmp_pyomo.instances.dose.metrics import histogram_table, hot_spot_warnings, structure_table
from cmp_pyomo.instances.dose.prescription import Prescription
from cmp_pyomo.report.charts import Chart, Curve, Mark
from cmp_pyomo.report.presentation import Section

NOTICE = "This is research software, not a medical device. Do not use it to treat a patient."
HISTOGRAM = "dvh"
"""The name of the dose-volume histogram among a Result's charts."""
_AXES = "dose (Gy)", "volume (%)"
_DOSES = ["name", "prescribed", "mean", "min", "max", "D2", "D5", "D50", "D95", "D98"]


def with_dose(
    result: Result,
    case: DoseCase,
    prescription: Prescription,
    dose: Vector,
    marks: Sequence[tuple[str, float, float]] = (),
) -> Result:
    """`result` with its `structures`, their sections, the hot spots' warnings and the notice.

    `marks` are points for the histogram: a structure, a dose and a percentage of its volume.
    """
    highest = max(prescription.doses.values())
    table = structure_table(case, dose, prescription.doses, prescription.limits)
    shares = histogram_table(case, dose, highest)
    colour = {name: k for k, name in enumerate(shares)}
    curves = [Curve(k, shares.index, shares[k].round(3), colour=colour[k]) for k in shares]
    levels = {**prescription.doses, **prescription.limits}
    points = [Mark(x=level, colour=colour[name]) for name, level in levels.items()]
    points += [Mark(x=x, y=y, colour=colour[name]) for name, x, y in marks]
    chart = Chart(HISTOGRAM, "Dose-volume histogram", *_AXES, curves, points)
    old = result.presentation
    shown = replace(
        old,
        figures={**old.figures, "hottest voxel (Gy)": round(float(dose.max()), 2)},
        sections=[*old.sections, Section("Dose (Gy)", [chart, *_tables(table)])],
        lists_violations=False,
        notice=NOTICE,
    )
    warnings = [*result.warnings, *hot_spot_warnings(table, highest)]
    extra = {**result.extra, "structures": table}
    return replace(result, presentation=shown, warnings=warnings, extra=extra)


def _tables(table: pd.DataFrame) -> list[pd.DataFrame]:
    targets = table[table["role"] == "target"][["name", "homogeneity", "conformity"]]
    spared = table[table["role"] == "spared"][["name", "voxels", "over", "worst_excess"]]
    parts = [
        table[_DOSES].round(2).rename(columns={"name": "structure"}),
        targets.round(3).rename(columns={"name": "target"}),
        spared.round(2).rename(columns={"name": "spared", "worst_excess": "worst excess"}),
    ]
    return [part for part in parts if len(part)]


def compared_histograms(results: Mapping[str, Result]) -> list[Chart]:
    """For each structure, a chart with one curve for each of the named plans."""
    curves: dict[str, list[Curve]] = {}
    for k, (label, result) in enumerate(results.items()):
        for chart in result.presentation.charts:
            for curve in chart.curves if chart.name == HISTOGRAM else ():
                curves.setdefault(curve.label, []).append(replace(curve, label=label, colour=k))
    return [Chart(f"{HISTOGRAM} {name}", name, *_AXES, own) for name, own in curves.items()]
