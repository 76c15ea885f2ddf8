"""An IMRT Result in a planner's words: its goals, a comparison of plans, and the weights' file."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cmp_pyomo.api.result import Result
from cmp_pyomo.core.arrays import Vector
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.instances.dose.case import DoseCase
from cmp_pyomo.instances.dose.fluence import beams
from cmp_pyomo.instances.dose.goals import Goal
from cmp_pyomo.instances.dose.metrics import hot_spot_warnings
from cmp_pyomo.instances.dose.prescription import Prescription, stacked
from cmp_pyomo.instances.dose.terms import PlanTerm
from cmp_pyomo.instances.dose.views import NOTICE, compared_histograms, with_dose
from cmp_pyomo.io.files import PathLike, plain_suffix, replacing
from cmp_pyomo.io.tables.writer import write_csv, write_workbook
from cmp_pyomo.report.presentation import Presentation, Section

_TITLE = "IMRT plan"
_LIKE_CENTIGRAY = 10
"""A limit of more than this many prescriptions was most likely meant in cGy."""
_GOAL_COLUMNS = {
    "goal": str,
    "structure": str,
    "asked": float,
    "achieved": float,
    "unit": str,
    "met": bool,
}


def as_plan(
    result: Result,
    case: DoseCase,
    prescription: Prescription,
    goals: Sequence[Goal],
    terms: Sequence[PlanTerm],
) -> Result:
    """`result` with `structures` and `goals`, and with their sections and warnings."""
    if result.x is None:
        shown = Presentation(_TITLE, notice=NOTICE)
        return replace(
            result, presentation=shown, extra={"structures": None, "goals": None, "terms": None}
        )
    dose = case.dose(result)
    table = _goal_table(case, goals, dose)
    error = result.base_objective
    if terms:
        aimed, doses = stacked(prescription.targets)
        error = float(np.sum((dose[aimed] - doses) ** 2))
    figures: dict[str, float | str | None] = {"target error (Gy²)": error}
    sentences = []
    if goals:
        figures["goals met"] = f"{table['met'].sum()} of {len(goals)}"
        sentences.append(f"Goals met: {figures['goals met']}.")
    for family in result.families.query("name == 'spared'").to_dict("records"):
        figures["voxels over"] = family["count"]
        sentences.append(
            f"Spared voxels over their limit: {family['count']:,} of {family['size']:,}."
        )
    sentences.append(f"The target error is {error:,.2f} Gy².")
    if result.objective != error:
        added = "other terms" if terms else "penalties"
        sentences.append(f"With the {added} the objective is {result.objective:,.2f}.")
    listed = table[["goal", "met", "asked", "achieved", "unit"]].round(3)
    sections = [Section("Goals", [listed.assign(met=np.where(table["met"], "yes", "NO"))])]
    missed = [
        f"The goal {line.goal} is missed by {abs(line.achieved - line.asked):.4g} {line.unit}: "
        f"the plan has {line.achieved:.6g} {line.unit}."
        for line in table[~table["met"]].itertuples()
    ]
    shown = Presentation(_TITLE, " ".join(sentences), figures, sections if goals else ())
    shown = replace(shown, allowed=table["goal"][table["met"]].tolist())
    result = replace(result, presentation=shown, extra={"goals": table})
    result = with_dose(result, case, prescription, dose, goals, terms)
    hot = hot_spot_warnings(result.extra["structures"], prescription.highest)
    doubts = _doubts(case, prescription, goals)
    return replace(result, warnings=[*result.warnings, *doubts, *missed, *hot])


def _doubts(case: DoseCase, prescription: Prescription, goals: Sequence[Goal]) -> list[str]:
    """Limits that are likely to do nothing, though the planner meant them to."""
    highest = prescription.highest
    levels = {f"The goal {goal.text}": goal.dose for goal in goals}
    levels |= {f"The limit of {name}": dose for name, dose in prescription.limits.items()}
    doubts = [
        f"{what} is at {dose:g} Gy, {dose / highest:.0f} times the prescription. "
        f"If that is in cGy, write {dose:g}cGy."
        for what, dose in levels.items()
        if dose > _LIKE_CENTIGRAY * highest
    ]
    return doubts + [
        f"No voxel of {claim.name} counts as spared: all {len(case.rows(claim.name)):,} lie in a "
        "target, or in an organ with a limit as low. A goal would apply to its whole contour."
        for claim in prescription.spared
        if not len(claim.rows)
    ]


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
    plans = results.values() if isinstance(results, Mapping) else ()
    if not plans or not all(isinstance(plan, Result) for plan in plans):
        raise InputError('compare takes Results by name, such as {"auto": plan, "qp": other}.')
    table = pd.DataFrame(
        {
            "plan": name,
            "status": r.status,
            "objective": r.objective,
            **r.presentation.figures,
            "seconds": r.seconds,
        }
        for name, r in results.items()
    )
    first = next(iter(results.values()))
    section = Section("Comparison", [table.round(2), *compared_histograms(results)])
    shown = replace(first.presentation, sections=[*first.presentation.sections, section])
    failed = [
        f"{name} gave no plan to compare: it ended {r.status} ({r.stop_reason})."
        for name, r in results.items()
        if r.x is None and r is not first
    ]
    extra = {**first.extra, "comparison": table}
    return replace(first, presentation=shown, warnings=[*first.warnings, *failed], extra=extra)


def _beamlet_table(case: DoseCase) -> dict[str, Vector]:
    """Where each beamlet is, as far as the case says."""
    known = {}
    if case.gantry_deg is not None:
        known["gantry_deg"] = np.zeros(case.beamlets)
        for beam in beams(case):
            known["gantry_deg"][beam.columns] = beam.gantry_deg
    if case.beamlet_xz_mm is not None:
        known["x_mm"], known["z_mm"] = case.beamlet_xz_mm.T
    if case.energy_MeV is not None:
        known["energy_MeV"] = case.energy_MeV
    return {name: values.round(4) + 0.0 for name, values in known.items()}


def write_weights(case: DoseCase, result: Result, path: PathLike) -> None:
    if result.x is None:
        raise InputError("This result has no plan, so it has no weights. See its status.")
    weights, kind = result.x.to_numpy(), plain_suffix(path)
    beam, places = {} if case.beam is None else {"beam": case.beam}, _beamlet_table(case)
    if kind not in (".npy", ".mat"):
        table = {"beamlet": np.arange(len(weights)), **beam, "weight": weights, **places}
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
            savemat(file, {"w": weights, **beam, **places}, oned_as="column")
