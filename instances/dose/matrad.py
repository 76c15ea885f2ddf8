"""matRad's workspace, and pyRadPlan's export of one."""

from typing import Any

import numpy as np

from cmp_pyomo.core.arrays import Indices, Vector
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.core.labels import unique
from cmp_pyomo.instances.dose import matfile
from cmp_pyomo.instances.dose.case import DoseCase, with_coordinates
from cmp_pyomo.instances.dose.matfile import Node, at, numbers
from cmp_pyomo.io.files import PathLike

_AXES = ("y", "x", "z")
"""The order of a cube's axes. Linear indices run fastest along the first."""
_NAME, _VOXELS = 1, 3
"""Columns of `cst`."""
_EFFECT_MATRICES = ("mAlphaDose", "mSqrtBetaDose", "alphaDose", "sqrtBetaDose")
_MODEL_NAMES = (
    *(("bioModel",), ("bioModel", "model"), ("bioParam", "model")),
    *(("propOpt", "bioOptimization"), ("propOpt", "quantityOpt")),
)
"""Where matRad's versions keep the model in `pln`, or the quantity that is optimised."""
_PHYSICAL = ("", "none", "physicaldose", "physical_dose")


def read_matrad(path: PathLike) -> DoseCase:
    with matfile.opened(path, ("dij", "cst", "pln", "stf")) as file:
        dij, cst, dose = file.get("dij"), file.get("cst"), at(file, "dij", "physicalDose")
        if dij is None or cst is None or dose is None:
            raise InputError(
                f"{path} has no {'cst' if dose else 'dij.physicalDose'}. In matRad, calculate "
                "the dose influence, and then save dij, cst, pln and stf to one file."
            )
        matrix = matfile.matrix(dose)
        fractions = numbers(at(file, "pln", "numOfFractions"))
        grid = dij.get("doseGrid") or dij
        spacing = np.concatenate([numbers(at(grid, "resolution", axis)) for axis in _AXES])
        case = DoseCase(
            matrix,
            _structures(cst, dij, matrix.shape[0]),
            voxel_cc=float(spacing.prod()) / 1000 if len(spacing) == len(_AXES) else None,
            fractions=fractions[0] if len(fractions) else 1,
            biological_model=_has_biological_model(dij, file.get("pln")),
            **_columns(dij, file.get("stf"), matrix.shape[1]),
        )
        places = _beam_coordinates(dij, file.get("stf"), matrix.shape[1])
        return with_coordinates(case, {"voxel_mm": _voxel_centres(grid), **places})


def _has_biological_model(dij: Node, pln: Node | None) -> bool:
    """pyRadPlan writes a matrix that it lacks as the number 0."""
    named = (node.value() for path in _MODEL_NAMES if (node := at(pln, *path)) and node.is_text)
    return (
        any(name.lower() not in _PHYSICAL for name in named)
        or any(own not in (0, 1) for own in numbers(dij.get("RBE")).tolist())
        or any(matfile.matrix(node).nnz for name in _EFFECT_MATRICES if (node := dij.get(name)))
    )


def _structures(cst: Node, dij: Node, voxels: int) -> dict[str, Any]:
    cells, count = cst.entries(), cst.shape[0]
    if len(cells) <= _VOXELS * count:
        raise InputError("cst is not matRad's table of structures. Save it again from matRad.")
    names = unique([str(cell.value()).strip() for cell in cells[_NAME * count :][:count]])
    contours = map(numbers, cells[_VOXELS * count :][:count])
    source = _ct_voxels(dij, voxels)
    size = voxels if source is None else source[1]
    found = {
        name: matfile.zero_based(name, own, size) for name, own in zip(names, contours, strict=True)
    }
    if source is None:
        return found
    return {name: np.isin(source[0], own.astype(np.int64)) for name, own in found.items()}


def _ct_voxels(dij: Node, voxels: int) -> tuple[Indices, int] | None:
    """The nearest CT voxel to each dose voxel (-1 outside), and how many the CT has.

    None if the two grids are one.
    """
    ct, dose = ([numbers(at(dij, g, axis)) for axis in _AXES] for g in ("ctGrid", "doseGrid"))
    if not all(map(len, ct + dose)):
        ct_shape, dose_shape = (numbers(at(dij, g, "dimensions")) for g in ("ctGrid", "doseGrid"))
        if np.array_equal(ct_shape, dose_shape):
            return None
        raise InputError("dij's grids differ, and lack x, y or z. Save dij again from matRad.")
    if np.prod([len(axis) for axis in dose]) != voxels:
        raise InputError(
            f"dij.physicalDose has {voxels} rows, which does not fit dij.doseGrid. "
            "Calculate the dose influence again."
        )
    if all(map(np.array_equal, ct, dose)):
        return None
    y, x, z = np.ix_(*map(_nearest, ct, dose))
    linear = np.where((y < 0) | (x < 0) | (z < 0), -1, y + len(ct[0]) * (x + len(ct[1]) * z))
    return linear.ravel(order="F"), int(np.prod([len(axis) for axis in ct]))


def _nearest(centres: Vector, points: Vector) -> Indices:
    """The voxel that holds each point, or -1. A tie goes up, as in MATLAB's interp3."""
    order = np.argsort(centres)
    rising = centres[order]
    if len(rising) == 1:
        return np.zeros(len(points), dtype=np.int64)
    faces = (rising[1:] + rising[:-1]) / 2
    inside = (points >= 2 * rising[0] - faces[0]) & (points <= 2 * rising[-1] - faces[-1])
    return np.where(inside, order[np.searchsorted(faces, points, side="right")], -1)


def _voxel_centres(grid: Node) -> Vector:
    y, x, z = np.meshgrid(*(numbers(grid.get(axis)) for axis in _AXES), indexing="ij")
    return np.column_stack([own.ravel(order="F") for own in (x, y, z)])


def _numbering(dij: Node, count: int) -> list[Indices]:
    """Each column's beam, ray and bixel, from 0, if dij has them."""
    numbering = [numbers(dij.get(name)) for name in ("beamNum", "rayNum", "bixelNum")]
    if any(len(own) != count for own in numbering) or not count:
        return []
    # matRad counts from 1, and pyRadPlan's export from 0.
    base = min(1, *(own.min() for own in numbering))
    return [(own - base).astype(np.int64) for own in numbering]


def _of_rays(stf: Node, field: str) -> list[list[Vector]]:
    rays = [own.entries() if (own := each.get("ray")) else () for each in stf.entries()]
    return [[numbers(each.get(field)) for each in own] for own in rays]


def _beam_coordinates(dij: Node, stf: Node | None, count: int) -> dict[str, Any]:
    """A ray's position is in the beam's eye view, whose y runs along the beam."""
    if stf is None or not (numbering := _numbering(dij, count)):
        return {}
    (beam, ray, _), places, fields = numbering, _of_rays(stf, "rayPos_bev"), stf.entries()
    try:
        return {
            "beamlet_xz_mm": [places[b][r][::2] for b, r in zip(beam, ray, strict=True)],
            "gantry_deg": [numbers(fields[b].get("gantryAngle")) for b in np.unique(beam)],
        }
    except IndexError:
        return {}


def _columns(dij: Node, stf: Node | None, count: int) -> dict[str, Any]:
    """Each column's beam and, for particles, its energy and its layer."""
    if not (numbering := _numbering(dij, count)):
        return {}
    beam, ray, bixel = numbering
    mode = at(stf, "radiationMode")
    if stf is None or mode is None or mode.value() == "photons":
        return {"beam": beam}
    energies = _of_rays(stf, "energy")
    try:
        energy = np.array([energies[b][r][k] for b, r, k in zip(beam, ray, bixel, strict=True)])
    except IndexError:
        raise InputError("stf does not fit dij. Save both from the same plan.") from None
    layer = np.unique(np.column_stack([beam, energy]), axis=0, return_inverse=True)[1]
    return {"beam": beam, "energy_MeV": energy, "energy_layer": layer}
