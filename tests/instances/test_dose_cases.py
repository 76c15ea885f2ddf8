"""Dose cases: the readers, what they refuse, the metrics and the phantom."""

import sys

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.io import savemat

import cmp_pyomo as cmp
from cmp_pyomo.instances import DoseCase, phantom, read_case
from cmp_pyomo.instances.dose.metrics import Histogram, hot_spot_warnings, structure_table
from cmp_pyomo.instances.dose.prescription import Prescription
from tests.support import skip_or_fail

try:
    import h5py
except ImportError:
    h5py = None


def cell(rows):
    held = np.empty((len(rows), len(rows[0])), dtype=object)
    for i, row in enumerate(rows):
        for j, value in enumerate(row):
            held[i, j] = value
    return held


def write_hdf(group, name, value):
    """One value as MATLAB's -v7.3 lays it out. A list of dicts is a struct array."""

    def reference(member):
        store = group.file.require_group("#refs#")
        return write_hdf(store, f"r{next(write_hdf.serial)}", member).ref

    if isinstance(value, dict) or (isinstance(value, list) and isinstance(value[0], dict)):
        node, kind = group.create_group(name), "struct"
        for field in value if isinstance(value, dict) else value[0]:
            if isinstance(value, dict):
                write_hdf(node, field, value[field])
            else:
                members = [[reference(member[field])] for member in value]
                node.create_dataset(field, data=members, dtype=h5py.ref_dtype)
    elif sp.issparse(value):
        node, kind = group.create_group(name), "double"
        node["data"], node["ir"] = value.data, value.indices.astype("u8")
        node["jc"] = value.indptr.astype("u8")
        node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
    elif isinstance(value, str):
        codes = np.array([[ord(c)] for c in value], dtype="u2")
        node, kind = group.create_dataset(name, data=codes), "char"
    elif np.asarray(value).dtype == object:
        members = [[reference(member) for member in column] for column in value.T]
        node, kind = group.create_dataset(name, data=members, dtype=h5py.ref_dtype), "cell"
    elif not np.size(value):
        node, kind = group.create_dataset(name, data=np.zeros(2, dtype="u8")), "double"
        node.attrs["MATLAB_empty"] = np.uint8(1)
    else:
        node, kind = group.create_dataset(name, data=np.atleast_2d(value).T * 1.0), "double"
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


write_hdf.serial = iter(range(10**6))


def save_v73(path, variables):
    if h5py is None:
        skip_or_fail("h5py is not installed")
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            write_hdf(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def workspace(tumour=(2, 18)):
    """A CT of 4 × 6 × 1 voxels of 1 mm (y, x, z), under a dose grid of 2 × 4 × 1 of 2 mm."""

    def grid(step, y, x):
        return {"resolution": {"x": step, "y": step, "z": 5}, "y": y, "x": x, "z": [0]}

    dij = {
        "ctGrid": grid(1, np.arange(4), np.arange(6)),
        "doseGrid": grid(2, [0.8, 2.8], [0.2, 2.2, 4.2, 6.2]),
        "physicalDose": cell([[sp.csc_array(np.arange(24.0).reshape(8, 3))]]),
        "beamNum": [1, 1, 2],
        "rayNum": [1, 2, 1],
        "bixelNum": [1, 2, 1],
    }
    cst = cell(
        [
            [0, "Tumör", "TARGET", cell([[np.array(tumour)]])],
            [1, "Body", "OAR", cell([[np.arange(1, 25)]])],
            [2, "Undrawn", "OAR", cell([[np.zeros(0)]])],
        ]
    )
    stf = [
        {"radiationMode": "protons", "ray": [{"energy": [90]}, {"energy": [90, 120]}]},
        {"radiationMode": "protons", "ray": [{"energy": [90]}]},
    ]
    return {"dij": dij, "cst": cst, "pln": {"numOfFractions": 30}, "stf": stf}


@pytest.mark.parametrize("save", [savemat, save_v73])
def test_matrad_maps_the_ct_grid_to_the_dose_grid(tmp_path, save):
    save(tmp_path / "case.mat", workspace())
    case = read_case(tmp_path / "case.mat")
    # The dose voxels lie in CT rows 1 and 3 and columns 0, 2 and 4; the last column is outside.
    # CT voxel 2 is (1, 0), which is dose voxel 0, and 18 is (1, 4), which is dose voxel 4.
    assert {name: rows.tolist() for name, rows in case.structures.items()} == {
        "Tumör": [0, 4],
        "Body": [0, 1, 2, 3, 4, 5],
        "Undrawn": [],
    }
    assert case.voxel_cc == pytest.approx(0.02)
    assert case.dose([1, 0, 1])[1] == 30 * (3 + 5)
    assert case.beam.tolist() == [0, 0, 1]
    assert case.energy_MeV.tolist() == [90, 120, 90]
    assert case.energy_layer.tolist() == [0, 1, 2]


@pytest.mark.parametrize("save", [savemat, save_v73])
@pytest.mark.parametrize(
    ("part", "field", "value", "expected"),
    [
        ("dij", "mAlphaDose", cell([[sp.csc_array(np.ones((8, 3)))]]), True),
        ("dij", "alphaDose", 0, False),
        ("dij", "RBE", 1.1, True),
        ("pln", "bioModel", "LEM", True),
        ("pln", "bioModel", "none", False),
        ("pln", "bioParam", {"model": "MCN"}, True),
        ("pln", "propOpt", {"bioOptimization": "const_RBExD"}, True),
        ("pln", "propOpt", {"quantityOpt": "physicalDose"}, False),
    ],
)
def test_a_biological_model_is_noticed(part, field, value, expected, tmp_path, save):
    variables = workspace()
    variables[part][field] = value
    save(tmp_path / "case.mat", variables)
    assert read_case(tmp_path / "case.mat", fractions=2).biological_model is expected


@pytest.mark.parametrize("command", ["imrt", "proton"])
def test_a_plan_says_that_only_physical_dose_is_planned(command, cli, tmp_path):
    savemat(tmp_path / "case.mat", workspace() | {"pln": {"bioModel": "LEM"}})
    read_case(tmp_path / "case.mat").save(case := tmp_path / "case.npz")
    page = tmp_path / "plan.html"
    flags = "--target", "Tumör=48", "--spare", "Body=20", "--penalty", 1, "--report", page
    assert "only physical dose" in cli(command, case, *flags).err
    assert "only physical dose" in page.read_text("utf-8")


@pytest.mark.parametrize("save", [savemat, save_v73])
def test_matrad_faults_are_named(tmp_path, save):
    path = tmp_path / "case.mat"
    save(path, workspace(tumour=(2, 25)))
    with pytest.raises(cmp.InputError, match="Tumör has an index out of range: 25"):
        read_case(path)
    save(path, {"dij": workspace()["dij"]})
    with pytest.raises(cmp.InputError, match="has no cst"):
        read_case(path)
    path.write_bytes(path.read_bytes()[:700])
    with pytest.raises(cmp.InputError, match="damaged"):
        read_case(path)


@pytest.mark.parametrize(
    ("name", "target", "shape", "fractions", "beams"),
    [
        ("photons_testData", "Target", (2000, 10), 30, 2),
        ("protons_testData", "Target", (2000, 14), 30, 2),
        ("tg119_pyradplan_export", "OuterTarget", (85833, 234), 1, 3),
    ],
)
def test_real_matrad_files(data, name, target, shape, fractions, beams):
    case = read_case(data / "dose/formats/matrad" / f"{name}.mat")
    assert (case.matrix.shape, case.fractions) == (shape, fractions)
    assert set(case.beam) == set(range(beams))
    assert (case.energy_MeV is not None) == name.startswith("protons")
    # The beams aim at the target, so a wrong order of the axes would leave a part of it cold.
    dose = case.dose(np.ones(case.beamlets))
    assert dose[case.rows(target)].min() > 0.4 * dose.max()


def test_real_cort_folder(data):
    case = read_case(data / "dose/formats/cort", voxel_cc=0.027)
    assert case.matrix.shape == (184 * 184 * 90, 2)
    assert case.listing().values.tolist() == [["rectumEx", 2, 0.054], ["tumorEx", 1, 0.027]]


def test_cort_orders_beams_by_angle(tmp_path):
    for angle in (120, 20):
        savemat(tmp_path / f"Gantry{angle}_Couch0_D.mat", {"D": sp.csc_array([[0.0], [angle]])})
    with pytest.raises(cmp.InputError, match="VOILIST"):
        read_case(tmp_path)
    savemat(tmp_path / "PTV_68_VOILIST.mat", {"v": np.array([[2]], dtype="u1")})
    case = read_case(tmp_path)
    assert case.influence(case.rows("ptv_68")).toarray().tolist() == [[20, 120]]


def test_npz_round_trip(tmp_path):
    case = phantom(600, 60, beams=2, layers=3).replace(fractions=5)
    case.save(tmp_path / "case")
    again = read_case(tmp_path / "case")
    assert (again.matrix != case.matrix).nnz == 0
    assert again.listing().equals(case.listing())
    assert again.fractions == 5
    assert np.array_equal(again.energy_layer, case.energy_layer)


def test_npz_is_never_unpickled_or_trusted(tmp_path):
    path = tmp_path / "case.npz"
    parts = {"data": [1.0], "indices": [0], "indptr": [0, 1], "shape": [1, 1], "structure_A": [0]}
    for change, message in [
        ({"structure_A": np.array([{}])}, "more than plain arrays"),
        ({"indices": [7]}, "out of range"),
        ({"indptr": [0]}, "damaged"),
    ]:
        np.savez(path, **{**parts, **change})
        with pytest.raises(cmp.InputError, match=message):
            read_case(path)


@pytest.mark.parametrize(
    ("matrix", "rows", "message"),
    [
        ([[1, 0], [0, -2]], [0], "negative entry, -2, at row 1 and column 1"),
        ([[1, np.nan], [0, 1]], [0], "NaN entry"),
        ([[1, 0], [0, 1]], [2], "PTV has an index out of range: row 2"),
        ([[1, 0], [0, 1]], [-1], "PTV has an index out of range"),
        ([[1, 0], [0, 1]], [0.5], "PTV is not a list of rows"),
        ([[1, 0], [0, 1]], [], "PTV is empty"),
        ([[1, 0], [0, 0]], [1], "No beamlet reaches the target PTV"),
    ],
)
def test_bad_cases_are_refused_by_name(matrix, rows, message):
    with pytest.raises(cmp.InputError, match=message):
        Prescription.of(DoseCase(sp.csr_array(matrix), {"PTV": rows}), "PTV=1")


def test_each_voxel_counts_once():
    case = DoseCase(np.eye(5), {"Low": [0, 1], "High": [1], "Body": range(5), "Cord": [0, 2]})
    plan = Prescription.of(case, ["low=50", "High = 70 Gy"], {"Body": 60, "Cord": 45})
    claims = {c.name: (c.dose, c.rows.tolist()) for c in plan.targets + plan.spared}
    assert claims == {"Low": (50, [0]), "High": (70, [1]), "Body": (60, [3, 4]), "Cord": (45, [2])}
    with pytest.raises(cmp.InputError, match="Choose from: Low, High, Body, Cord"):
        Prescription.of(case, "PTV=70")


def test_metrics_by_hand():
    structures = {"PTV": [0, 1, 2, 3], "Rest": [4, 5]}
    case = DoseCase(np.eye(6), structures, row_weight=[1, 4, 14, 1, 2, 6], voxel_cc=0.5)
    dose = np.array([65.0, 52, 50, 40, 48, 10])
    table = structure_table(case, dose, {"PTV": 50}, {"Rest": 10}).set_index("name")
    # From the hottest voxel down, the target's volume reaches 5, 25, 95 and 100%.
    expected = {"D2": 65, "D5": 65, "D50": 50, "D95": 50, "D98": 40, "mean": 1013 / 20}
    expected |= {"homogeneity": 0.5, "conformity": 19**2 / (20 * 21), "V_prescribed": 95}
    assert table.loc["PTV", list(expected)].to_dict() == pytest.approx(expected)
    assert table.loc["Rest", ["over", "worst_excess", "volume_cc"]].tolist() == [1, 38, 4]
    assert Histogram(case, "Rest", dose).volume_at([10, 10.1, 49]).tolist() == [8, 2, 0]
    (warning,) = hot_spot_warnings(table.reset_index(), 50)
    assert "65.0 Gy" in warning and "PTV:Dmax<=60" in warning


def test_phantom_is_seeded_and_of_the_size_asked():
    case = phantom(5000, 300, seed=3)
    assert case.matrix.shape == pytest.approx((5000, 300), rel=0.15)
    assert all(len(rows) for rows in case.structures.values())
    assert (case.matrix != phantom(5000, 300, seed=3).matrix).nnz == 0
    assert (case.matrix != phantom(5000, 300, seed=4).matrix).nnz > 0
    protons = phantom(beams=2, layers=4)
    assert len(set(protons.energy_layer)) == len(set(protons.energy_MeV)) == 8


def test_version_7_3_without_h5py(tmp_path, monkeypatch):
    save_v73(path := tmp_path / "case.mat", {})
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(cmp.UnsupportedError, match="pip install h5py"):
        read_case(path)


def test_one_file_of_a_cort_case(tmp_path):
    savemat(path := tmp_path / "Gantry0_Couch0_D.mat", {"D": np.ones((2, 2))})
    with pytest.raises(cmp.InputError, match="Give its folder"):
        read_case(path)
