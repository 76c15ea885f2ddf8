"""The pictures of a plan: the dose on three planes, and each beam's fluence."""

import numpy as np

from cmp_pyomo.core.arrays import Indices, Vector
from cmp_pyomo.instances.dose.case import DoseCase
from cmp_pyomo.instances.dose.fluence import Beam, beams, spacing
from cmp_pyomo.instances.dose.metrics import COVERAGE, HOT
from cmp_pyomo.instances.dose.prescription import Prescription
from cmp_pyomo.instances.dose.slices import Slice, slices
from cmp_pyomo.report.chart_data import Image, Region
from cmp_pyomo.report.charts import Chart
from cmp_pyomo.report.presentation import Section

_AXES = "x (mm)", "y (mm)", "z (mm)"
_FRONT_TO_BACK = 1
"""This axis runs down an axial slice, as on a CT."""
_ISODOSES = 0.5, 0.8, 1.1
"""Shares of the highest prescription. Each target also has a line at its coverage."""
_MOST_CELLS = 100
"""Along one side of a fluence map."""


def map_sections(
    case: DoseCase, prescription: Prescription, weights: Vector, dose: Vector
) -> list[Section]:
    """None where the case has no coordinates."""
    target = max(prescription.targets, key=lambda claim: claim.dose).name
    sections = []
    if planes := slices(case, target):
        words = f"Planes through {target}. Thick lines are contours, and thin ones isodose lines."
        if any(plane.is_interpolated for plane in planes):
            words += (
                " The case holds only a sample of some tissue. Between its voxels, the dose and"
                " the contours are interpolated."
            )
        charts = [_dose_map(case, prescription, plane, dose) for plane in planes]
        sections.append(Section("Dose slices", [words, *charts], terminal=False))
    if (places := case.beamlet_xz_mm) is not None:
        words = "The weights as each beam sees them, in the case's own units."
        if case.energy_layer is not None or case.energy_MeV is not None:
            words += " The energy layers are summed."
        charts = [_fluence_map(beam, places, weights) for beam in beams(case)]
        sections.append(Section("Fluence", [words, *charts], terminal=False))
    return sections


def _dose_map(case: DoseCase, prescription: Prescription, plane: Slice, dose: Vector) -> Chart:
    highest = prescription.highest
    levels = [share * highest for share in _ISODOSES]
    levels += [COVERAGE * own for own in prescription.doses.values()]
    drawn = [(name, rows) for name, rows in case.structures.items() if len(rows)]
    by_volume = sorted(enumerate(drawn), key=lambda own: case.row_weight[own[1][1]].sum())
    regions = [
        Region(name, mask, colour)  # In its colour in the histogram.
        for colour, (name, rows) in by_volume
        if (mask := plane.mask(rows)).any()
    ]
    is_flipped = plane.up == _FRONT_TO_BACK
    extent = (*_ends(plane.x), *_ends(plane.y))
    image = Image(plane.dose(dose), extent, "Gy", HOT * highest, levels, regions, is_flipped)
    title = f"{plane.name.capitalize()}, at {'xyz'[plane.cut]} = {plane.at:.4g} mm"
    return Chart(plane.name, title, _AXES[plane.across], _AXES[plane.up], (), image=image)


def _fluence_map(beam: Beam, places: Vector, weights: Vector) -> Chart:
    (i, x), (j, z) = (_cells(own) for own in places[beam.columns].T)
    values, used = np.zeros((len(z), len(x))), np.zeros((len(z), len(x)), dtype=bool)
    np.add.at(values, (j, i), weights[beam.columns])
    used[j, i] = True
    image = Image(np.where(used, values, np.nan), (*_ends(x), *_ends(z)), "weight")
    angle = "" if beam.gantry_deg is None else f", gantry {beam.gantry_deg:.4g}°"
    name, title = f"fluence {beam.number}", f"Beam {beam.number}{angle}"
    return Chart(name, title, _AXES[0], _AXES[2], (), image=image)


def _cells(positions: Vector) -> tuple[Indices, Vector]:
    """Each position's cell, and the cells' centres."""
    step = max(spacing(positions), np.ptp(positions) / _MOST_CELLS) or 1.0
    cell = np.round((positions - positions.min()) / step).astype(np.int64)
    return cell, positions.min() + step * np.arange(cell.max() + 1)


def _ends(centres: Vector) -> tuple[float, float]:
    half = (centres[1] - centres[0]) / 2 if len(centres) > 1 else 0.5
    return float(centres[0] - half), float(centres[-1] + half)
