"""An IMRT Result in a planner's words: its goals, a comparison of plans, and the weights' file."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cmp_pyomo.api.result import Result
from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.instances.dose.case import DoseCase
from cmp_pyomo.instances.dose.goals import Goal
from cmp_pyomo.instances.dose.prescription import Prescription
from cmp_pyomo.instances.dose.views import NOTICE, compared_histograms, with_dose
from cmp_pyomo.io.files import PathLike, plain_suffix, replacing
from cmp_pyomo.io.table_writer import write_csv, write_workbook
from cmp_pyomo.report.presentation import Presentation, Section

_TITLE = "IMRT plan"
_GOAL_COLUMNS = {
    "goal": str,
    "structure": str,
    "asked": float,
    "achieved": float,
    "unit": str,
    "met": bool,
}


def as_plan(
    result: Result, case: DoseCase, prescription: Prescription, goals: Sequence[Goal]
) -> Result:
    """`result` with `structures` and `goals`, and with their sections and warnings."""
    if result.x is None:
        shown = Presentation(_TITLE, notice=NOTICE)
        return replace(result, presentation=shown, extra={"structures": None, "goals": None})
    dose = case.dose(result)
    table = _goal_table(case, goals, dose)
    figures: dict[str, float | str | None] = {"target error (Gy²)": result.base_objective}
    sentences = []
    if goals:
        figures["goals met"] = f"{table['met'].sum()} of {len(goals)}"
        sentences.append(f"Goals met: {figures['goals met']}.")
    for family in result.families.query("name == 'spared'").to_dict("records"):
        figures["voxels over"] = family["count"]
        sentences.append(
            f"Spared voxels over their limit: {family['count']:,} of {family['size']:,}."
        )
    sentences.append(
        f"The objective is {result.objective:.8g}, "
        f"with a target error of {result.base_objective:.8g}."
    )
    listed = table.drop(columns="structure").round(3)
    sections = [Section("Goals", [listed.assign(met=np.where(table["met"], "yes", "NO"))])]
    missed = [
        f"The goal {line.goal} is missed by {abs(line.achieved - line.asked):.4g} {line.unit}: "
        f"the plan has {line.achieved:.6g} {line.unit}."
        for line in table[~table["met"]].itertuples()
    ]
    result = replace(
        result,
        presentation=Presentation(_TITLE, " ".join(sentences), figures, sections if goals else ()),
        warnings=[*result.warnings, *missed],
        extra={"goals": table},
    )
    marks = [(g.structure, g.dose, 100 * g.volume / g.whole) for g in goals if g.kind != "mean"]
    return with_dose(result, case, prescription, dose, [m for m in marks if m[2] <= 100])


def _goal_table(case: DoseCase, goals: Sequence[Goal], dose: Vector) -> pd.DataFrame:
    lines = []
    for goal in goals:
        achieved = goal.achieved(case, dose)
        asked, shown = float(f"{goal.asked / goal.per_unit:.12g}"), achieved / goal.per_unit
        if met := goal.is_met(achieved):  # Rounding in the change of unit must not contradict it.
            shown = min(shown, asked) if goal.sign > 0 else max(shown, asked)
        lines.append((goal.text, goal.structure, asked, shown, goal.unit, met))
    return pd.DataFrame(lines, columns=list(_GOAL_COLUMNS)).astype(_GOAL_COLUMNS)


def with_comparison(results: Mapping[str, Result]) -> Result:
    if not isinstance(results, Mapping) or not results:
        raise InputError('compare takes Results by name, such as {"auto": plan, "qp": other}.')
    table = pd.DataFrame(
        {"plan": name, "objective": r.objective, **r.presentation.figures, "seconds": r.seconds}
        for name, r in results.items()
    )
    first = next(iter(results.values()))
    section = Section("Comparison", [table.round(2), *compared_histograms(results)])
    shown = replace(first.presentation, sections=[*first.presentation.sections, section])
    return replace(first, presentation=shown, extra={**first.extra, "comparison": table})


def write_weights(case: DoseCase, result: Result, path: PathLike) -> None:
    if result.x is None:
        raise InputError("This result has no plan, so it has no weights. See its status.")
    weights, kind = result.x.to_numpy(), plain_suffix(path)
    if kind not in (".npy", ".mat"):
        beam = {} if case.beam is None else {"beam": case.beam}
        table = {"beamlet": np.arange(len(weights)), **beam, "weight": weights}
        if kind == ".xlsx":
            write_workbook({"weights": pd.DataFrame(table)}, path)
        else:
            write_csv(pd.DataFrame(table), path)
        return
    from scipy.io import savemat

    with replacing(path) as draft, open(draft, "wb") as file:
        if kind == ".npy":
            np.save(file, weights)
        else:
            savemat(file, {"w": weights[:, None]})
