"""A dose case: what each beamlet gives each voxel, and which voxels make each structure."""

import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from cmp_pyomo.core.arrays import Indices, Matrix, Vector
from cmp_pyomo.core.checks import flag, number, whole_number
from cmp_pyomo.core.errors import InputError
from cmp_pyomo.io.files import PathLike, replacing
from cmp_pyomo.io.tables.cells import clean_name

STRUCTURE_PREFIX = "structure_"
"""In a .npz, the arrays of rows are named by this and the structure's name."""
COLUMN_FIELDS = ("beam", "energy_layer", "energy_MeV")
COORDINATES = ("voxel_mm", "beamlet_xz_mm", "gantry_deg")


class DoseCase:
    """`matrix` is voxels × beamlets, in Gy for a unit weight and one fraction.

    `structures` maps names to rows, counted from 0, or to masks; they may overlap. `row_weight`
    is the number of grid voxels that each row stands for, and `voxel_cc` the volume of one.
    `beam`, `energy_layer` and `energy_MeV` have an entry for each column. `biological_model` says
    that the case came with one, such as an RBE; plans of it then warn that it is not applied.
    `voxel_mm` has each row's x, y and z, `beamlet_xz_mm` each column's place in its beam, and
    `gantry_deg` an angle for each beam, in the order of their numbers.
    """

    def __init__(
        self,
        matrix: Any,
        structures: Mapping[str, Any],
        *,
        row_weight: Any = None,
        voxel_cc: float | None = None,
        fractions: int = 1,
        beam: Any = None,
        energy_layer: Any = None,
        energy_MeV: Any = None,
        biological_model: bool = False,
        voxel_mm: Any = None,
        beamlet_xz_mm: Any = None,
        gantry_deg: Any = None,
    ) -> None:
        self.matrix = _dose_matrix(matrix)
        voxels, beamlets = self.matrix.shape
        if not isinstance(structures, Mapping) or not structures:
            raise InputError("The case has no structures. Give a mapping from names to rows.")
        self.structures = {str(k): _rows(str(k), v, voxels) for k, v in structures.items()}
        weight = _each("row_weight", row_weight, voxels, "row")
        self.row_weight: Vector = np.ones(voxels) if weight is None else weight
        for row in np.flatnonzero(self.row_weight <= 0)[:1]:
            raise InputError(f"row_weight is not positive at row {row}. Give volumes above 0.")
        self.voxel_cc = None if voxel_cc is None else number("voxel_cc", voxel_cc, above=0)
        self.fractions = whole_number("fractions", fractions, least=1)
        self.beam = _numbering("beam", beam, beamlets)
        self.energy_layer = _numbering("energy_layer", energy_layer, beamlets)
        self.energy_MeV = _each("energy_MeV", energy_MeV, beamlets, "column")
        self.biological_model = flag("biological_model", biological_model)
        self.voxel_mm = _coordinates(self, "voxel_mm", voxel_mm)
        self.beamlet_xz_mm = _coordinates(self, "beamlet_xz_mm", beamlet_xz_mm)
        self.gantry_deg = _coordinates(self, "gantry_deg", gantry_deg)

    @property
    def beamlets(self) -> int:
        """The number of columns."""
        return int(self.matrix.shape[1])

    def __repr__(self) -> str:
        size = f"{self.matrix.shape[0]:,} voxels, {self.beamlets:,} beamlets"
        return f"DoseCase({size}, {', '.join(self.structures)})"

    def has(self, name: str) -> bool:
        """Whether some structure has this name, or one that looks like it."""
        return _folded(name) in map(_folded, self.structures)

    def find(self, name: str) -> str:
        """A structure's name as the case spells it. Names that look alike are not told apart."""
        if name in self.structures:
            return name
        alike = [own for own in self.structures if _folded(own) == _folded(str(name))]
        if len(alike) != 1:
            raise InputError(
                f"The case has no structure {name!r}. Choose from: {', '.join(self.structures)}."
            )
        return alike[0]

    def rows(self, name: str) -> Indices:
        """The whole contour of a structure, which must not be empty."""
        rows = self.structures[self.find(name)]
        if not len(rows):
            raise InputError(
                f"The structure {name} is empty: it has no voxel on the dose grid. "
                "Check its contour, or choose another."
            )
        return rows

    def influence(self, rows: Indices) -> Matrix:
        """The matrix that takes the weights to these rows' dose over the whole course."""
        part = self.matrix[rows].astype(float, copy=False)
        part.data *= self.fractions
        return part

    def dose(self, weights: Any) -> Vector:
        """Every row's dose over the whole course. `weights` is an array, or a Result."""
        x = _each("The plan", getattr(weights, "x", weights), self.beamlets, "column")
        if x is None:
            raise InputError("This result has no plan, so it has no dose. See its status.")
        return np.asarray(self.matrix @ (x * self.fractions))

    def listing(self) -> pd.DataFrame:
        """Each structure's rows and volume."""
        size = self.voxel_cc or np.nan
        lines = [(k, len(v), size * self.row_weight[v].sum()) for k, v in self.structures.items()]
        return pd.DataFrame(lines, columns=["name", "voxels", "volume_cc"])

    def replace(self, **changes: Any) -> "DoseCase":
        """A case with some of the constructor's arguments changed.

        Coordinates that no longer fit are dropped.
        """
        arguments = dict(vars(self))
        kept = {name: arguments.pop(name) for name in COORDINATES if name not in changes}
        return with_coordinates(DoseCase(**{**arguments, **changes}), kept)

    def save(self, path: PathLike) -> None:
        """Write the case as a .npz, which `read_case` reads."""
        arrays = {name: getattr(self.matrix, name) for name in ("data", "indices", "indptr")}
        arrays["shape"] = self.matrix.shape
        for name in ("row_weight", "voxel_cc", "fractions", *COLUMN_FIELDS, *COORDINATES):
            if getattr(self, name) is not None:
                arrays[name] = getattr(self, name)
        if self.biological_model:
            arrays["biological_model"] = True
        arrays.update({STRUCTURE_PREFIX + name: rows for name, rows in self.structures.items()})
        with replacing(path) as draft, open(draft, "wb") as file:
            np.savez_compressed(file, **arrays)


def with_coordinates(case: DoseCase, found: Mapping[str, Any]) -> DoseCase:
    """`case`, given those of a file's coordinates that fit it. A plan can do without the rest."""
    for name, values in found.items():
        with suppress(InputError):
            setattr(case, name, _coordinates(case, name, values))
    return case


def case_warnings(case: DoseCase) -> list[str]:
    """What every plan of the case must say."""
    if not case.biological_model:
        return []
    return [
        "The case has a biological model, but only physical dose is planned and shown: every dose "
        "is in Gy, not Gy(RBE). Give the prescription and the limits as physical dose."
    ]


def checked_sparse(matrix: Matrix) -> Matrix:
    """`matrix`, once its indices are known to be in range. SciPy's kernels do not check."""
    if matrix.format in ("csr", "csc"):
        try:
            matrix.check_format(full_check=True)
        except ValueError as error:
            raise InputError(
                f"The dose matrix has indices out of range ({error}). Export it again."
            ) from None
    return matrix


def _folded(name: str) -> str:
    return clean_name(unicodedata.normalize("NFKC", name)).casefold()


def _dose_matrix(given: Any) -> Matrix:
    try:
        source = given if sp.issparse(given) else np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        source = np.zeros(0)
    if source.ndim != 2 or not min(source.shape) or source.dtype.kind not in "fiub":
        raise InputError("The dose matrix is not a table of numbers. Give voxels × beamlets.")
    matrix = sp.csr_array(checked_sparse(source) if sp.issparse(source) else source)
    if matrix.dtype not in (np.float32, np.float64):
        matrix = matrix.astype(float)
    data = matrix.data
    if not (data.min(initial=0) >= 0 and data.max(initial=0) < np.inf):
        k = int(np.argmin((data >= 0) & (data < np.inf)))
        row = np.searchsorted(matrix.indptr, k, side="right") - 1
        fault = "negative" if data[k] < 0 else "NaN" if np.isnan(data[k]) else "infinite"
        raise InputError(
            f"The dose matrix has a {fault} entry, {data[k]:g}, at row {row} and column "
            f"{matrix.indices[k]} (from 0). Compute the dose again."
        )
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    return matrix


def _rows(name: str, given: Any, voxels: int) -> Indices:
    rows = np.ravel(given)
    if rows.dtype == bool and len(rows) == voxels:
        return np.flatnonzero(rows)
    if rows.dtype.kind not in "iuf" or (rows != np.floor(rows)).any():
        raise InputError(
            f"The structure {name} is not a list of rows. "
            f"Give whole numbers, or a mask of {voxels} flags."
        )
    for row in rows[(rows < 0) | (rows >= voxels)][:1]:
        raise InputError(
            f"The structure {name} has an index out of range: row {row:.0f}, where the dose "
            f"matrix has rows 0 to {voxels - 1}. Check that both are on the same grid."
        )
    return np.unique(rows.astype(np.int64))


def _each(name: str, given: Any, size: int, unit: str) -> Vector | None:
    if given is None:
        return None
    try:
        values = np.array(given, dtype=float).ravel()
    except (TypeError, ValueError):
        values = np.zeros(0)
    if len(values) != size or not np.isfinite(values).all():
        raise InputError(
            f"{name} does not fit the dose matrix. Give a finite number for each {unit}: {size}."
        )
    return values


def _coordinates(case: DoseCase, name: str, given: Any) -> Vector | None:
    if given is None:
        return None
    if name == "gantry_deg":
        return _each(name, given, 1 if case.beam is None else len(np.unique(case.beam)), "beam")
    voxels, beamlets = case.matrix.shape
    shape, unit = ((voxels, 3), "row") if name == "voxel_mm" else ((beamlets, 2), "column")
    with suppress(TypeError, ValueError):
        places = np.array(given, dtype=float)
        if places.shape == shape and np.isfinite(places).all():
            return places
    raise InputError(
        f"{name} does not fit the dose matrix. "
        f"Give {shape[1]} finite coordinates for each {unit}: {shape[0]} × {shape[1]}."
    )


def _numbering(name: str, given: Any, size: int) -> Indices | None:
    values = _each(name, given, size, "column")
    return None if values is None else values.astype(np.int64)
