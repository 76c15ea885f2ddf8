"""A dose case from a file or a folder: the toolkit's .npz, matRad's .mat, or CORT."""

import re
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from cmp_pyomo.core.errors import InputError
from cmp_pyomo.instances.dose import matfile
from cmp_pyomo.instances.dose.case import (
    COLUMN_FIELDS,
    COORDINATES,
    STRUCTURE_PREFIX,
    DoseCase,
    with_coordinates,
)
from cmp_pyomo.instances.dose.matrad import read_matrad
from cmp_pyomo.instances.dose.phantoms import phantom
from cmp_pyomo.io.files import PathLike

PHANTOM = "phantom"
"""This word stands for the synthetic case, where no file has that name."""
_CSR = ("data", "indices", "indptr", "shape")
_CORT_BEAM = re.compile(r"Gantry(-?[\d.]+)_Couch(-?[\d.]+)_D\.mat", re.IGNORECASE)
_CORT_STRUCTURE = re.compile(r"([^.].*)_VOILIST\.mat", re.IGNORECASE)


def read_case(
    case: DoseCase | PathLike, *, fractions: int | None = None, voxel_cc: float | None = None
) -> DoseCase:
    """The case in a .npz, a matRad or pyRadPlan .mat, or a CORT folder.

    `fractions` and `voxel_cc` take the place of the file's own, which CORT does not have.
    """
    found = case if isinstance(case, DoseCase) else _read(case)
    changes = {"fractions": fractions, "voxel_cc": voxel_cc}
    changes = {name: value for name, value in changes.items() if value is not None}
    return found.replace(**changes) if changes else found


def _read(source: Any) -> DoseCase:
    try:
        path = Path(source)
    except TypeError:
        raise InputError(
            "The case is neither a path nor a DoseCase. For a matrix, give "
            "cmp.instances.DoseCase(matrix, structures)."
        ) from None
    try:
        if path.is_dir():
            return _read_cort(path)
        with open(path, "rb") as file:
            magic = file.read(6)
    except FileNotFoundError:
        if source == PHANTOM:
            return phantom()
        raise InputError(f"There is no file {path}. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the file.") from None
    if magic.startswith(b"PK"):
        return _read_npz(path)
    if _CORT_BEAM.fullmatch(path.name) or _CORT_STRUCTURE.fullmatch(path.name):
        raise InputError(f"{path} is one part of a CORT case. Give its folder.")
    if magic == b"MATLAB" or path.suffix.lower() == ".mat":
        return read_matrad(path)
    raise InputError(f"{path} is not a dose case. Give a .npz, a matRad .mat or a CORT folder.")


def _read_npz(path: Path) -> DoseCase:
    optional = ("row_weight", "voxel_cc", "fractions", "biological_model", *COLUMN_FIELDS)
    wanted = (*_CSR, *optional, "grid_spacing_mm")
    try:
        with open(path, "rb") as raw, np.load(raw, allow_pickle=False) as file:
            held = {k: file[k] for k in file.files if k in wanted or k.startswith(STRUCTURE_PREFIX)}
            coordinates = _coordinates(file)
        for name in [name for name in _CSR if name not in held][:1]:
            raise InputError(f"{path} has no array `{name}`. Write it with DoseCase.save.")
        shape = tuple(int(size) for size in held["shape"])
        matrix = sp.csr_array((held["data"], held["indices"], held["indptr"]), shape=shape)
        held["biological_model"] = bool(held.get("biological_model", False))
        if "grid_spacing_mm" in held:
            held.setdefault("voxel_cc", held["grid_spacing_mm"].prod() / 1000)
    except InputError:
        raise
    except (ValueError, TypeError, EOFError, OSError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"{path} is damaged, or holds more than plain arrays ({error}). "
            "Write it again with DoseCase.save."
        ) from None
    structures = {
        name.removeprefix(STRUCTURE_PREFIX): rows
        for name, rows in held.items()
        if name.startswith(STRUCTURE_PREFIX)
    }
    case = DoseCase(matrix, structures, **{k: held[k] for k in optional if k in held})
    return with_coordinates(case, coordinates)


def _coordinates(file: Any) -> dict[str, Any]:
    found = {}
    for name in COORDINATES:
        with suppress(KeyError, ValueError):
            found[name] = file[name]
    if "voxel_mm" not in found:
        with suppress(KeyError, ValueError, TypeError):
            found["voxel_mm"] = file["voxel_ijk"] * file["grid_spacing_mm"]
    return found


def _read_cort(folder: Path) -> DoseCase:
    """The beams stand side by side, by couch angle and then by gantry angle."""
    files = sorted(folder.iterdir())
    beams = {(float(m[2]), float(m[1])): f for f in files if (m := _CORT_BEAM.fullmatch(f.name))}
    contours = {m[1]: f for f in files if (m := _CORT_STRUCTURE.fullmatch(f.name))}
    if not beams or not contours:
        lacking = "<Name>_VOILIST.mat" if beams else "Gantry<g>_Couch<c>_D.mat"
        raise InputError(f"{folder} has no {lacking}. Give a CORT folder, or a case's file.")
    parts = [_variable(beams[angles], "D", matfile.matrix) for angles in sorted(beams)]
    voxels = parts[0].shape[0]
    if any(part.shape[0] != voxels for part in parts):
        raise InputError(f"The beams in {folder} are on different grids. Keep one case in it.")
    structures = {
        name: matfile.zero_based(name, _variable(file, "v", matfile.numbers), voxels)
        for name, file in contours.items()
    }
    beam = np.repeat(np.arange(len(parts)), [part.shape[1] for part in parts])
    return DoseCase(sp.hstack(parts, format="csc"), structures, beam=beam)


def _variable(path: Path, name: str, convert: Any) -> Any:
    with matfile.opened(path, [name]) as file:
        if (node := file.get(name)) is None:
            raise InputError(f"{path} has no variable {name}. Get the file again.")
        return convert(node)
