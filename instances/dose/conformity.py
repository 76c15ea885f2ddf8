"""Keeping the high dose on the targets: a normal-tissue objective, and the warning without it."""

from collections.abc import Sequence

import numpy as np

from cmp_pyomo.core.arrays import Indices, Vector
from cmp_pyomo.core.words import counted
from cmp_pyomo.instances.dose.case import DoseCase
from cmp_pyomo.instances.dose.metrics import COVERAGE, paddick
from cmp_pyomo.instances.dose.prescription import Prescription, stacked

_NEAR, _FAR, _FALL_OFF_MM = 0.95, 0.6, 20.0
"""The level falls exponentially, between these shares of a target's dose, over this distance."""
_FLAT = 0.8
"""The level where the distances are not known."""
_WEIGHT = 0.2
"""Of a voxel's squared overdose, against the squared error of as much target."""
_FEWEST_ROWS, _ROWS_A_BEAMLET = 4000, 3
"""Tissue with more rows than both of these is sampled. Fewer would leave beamlets unwatched."""
_POOR = 0.6
"""A conformity index below this gets a warning, if dose outside the targets is the cause."""
_WARNING = "The conformity is poor"


def normal_tissue(
    case: DoseCase, prescription: Prescription, notes: list[str]
) -> tuple[Indices, Vector, Vector]:
    """The rows outside the targets that beams reach, with each one's level in Gy and its weight."""
    aimed = stacked(prescription.targets)[0]
    open_field = case.dose(np.ones(case.beamlets))
    rows = np.setdiff1d(np.flatnonzero(open_field), aimed)
    if case.voxel_mm is None:
        notes.append(
            "The case has no voxel coordinates, so --conform charges all tissue outside the "
            f"targets above {_FLAT:.0%} of the lowest prescription. With voxel_mm, that level "
            "would fall with the distance."
        )
        levels = np.full(len(rows), _FLAT * min(prescription.doses.values()))
    else:
        levels = _levels(case.voxel_mm, prescription, rows)
    weights = _WEIGHT * case.row_weight[rows] / case.row_weight[aimed].mean()
    most = max(_FEWEST_ROWS, _ROWS_A_BEAMLET * case.beamlets)
    kept, chance = _sample(weights * open_field[rows] / levels, most)
    return rows[kept], levels[kept], weights[kept] / chance


def _levels(places: Vector, prescription: Prescription, rows: Indices) -> Vector:
    """Near several targets, the highest of their levels."""
    from scipy.spatial import KDTree

    levels = np.zeros(len(rows))
    for claim in prescription.targets:
        tree = KDTree(places[claim.rows])
        distance = tree.query(places[rows], distance_upper_bound=5 * _FALL_OFF_MM)[0]
        share = _FAR + (_NEAR - _FAR) * np.exp(-distance / _FALL_OFF_MM)
        levels = np.maximum(levels, share * claim.dose)
    return levels


def _sample(importance: Vector, most: int) -> tuple[Indices, Vector]:
    """About `most` places, each drawn with a chance in proportion to its importance."""
    if len(importance) <= most:
        return np.arange(len(importance)), np.ones(len(importance))
    chance = np.minimum(1.0, most * importance / importance.sum())
    kept = np.flatnonzero(np.random.default_rng(0).random(len(chance)) < chance)
    return kept, chance[kept]


def conformity_warnings(
    case: DoseCase, prescription: Prescription, dose: Vector, conform: bool
) -> list[str]:
    """Several targets count as one, at the lowest of their doses."""
    aimed, level = stacked(prescription.targets)[0], COVERAGE * min(prescription.doses.values())
    volume, treated = case.row_weight, dose >= level
    inside = volume[aimed] @ treated[aimed]
    outside = float(volume @ treated - inside)
    index = paddick(case, aimed, dose, level)
    if index >= _POOR or outside <= (1 - _POOR) / _POOR * inside:
        return []
    spilt, target = (
        f"{case.voxel_cc * own:,.0f} cc" if case.voxel_cc else counted(round(own), "voxel")
        for own in (outside, volume[aimed].sum())
    )
    remedy = (
        "That is despite --conform. Ease the goals, or add an --overdose term for that tissue."
        if conform
        else "Add --conform to keep the high dose on the target."
    )
    return [
        f"{_WARNING}, at {index:.2f}: {spilt} outside a target volume of {target} "
        f"will get {level:.4g} Gy or more. {remedy}"
    ]


def warn_once_of_conformity(plans: Sequence[list[str]]) -> None:
    """Give the warnings of a frontier's plans one wording, so that it is shown once."""
    poor = [(own, k) for own in plans for k, words in enumerate(own) if words.startswith(_WARNING)]
    for own, k in poor:
        remedy = own[k].partition(" or more. ")[2]
        own[k] = f"{_WARNING} in {len(poor)} of {counted(len(plans), 'plan')}. {remedy}"
