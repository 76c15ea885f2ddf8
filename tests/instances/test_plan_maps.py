"""Dose slices, fluence maps, and the coordinates that they are drawn from."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.io import loadmat

import cmp_pyomo as cmp
from cmp_pyomo.instances import DoseCase, imrt, phantom, proton, read_case
from tests.instances.test_imrt import LADDER
from tests.report.test_report import AWKWARD, Parsed

PLACES = np.indices((15, 11, 7)).reshape(3, -1).T * (2.0, 3.0, 2.5) - (14, 9, 5)
RAMP = 40 + PLACES @ (0.5, 0.2, 0.1)
BOX = (np.abs(PLACES - (4, 3, 0)) <= (4, 3, 2.5)).all(axis=1)
"""The target: 5 × 3 × 3 voxels round (4, 3, 0)."""


def ramp_plan(kept=slice(None), places=PLACES, name="Body", **more):
    structures = {"PTV": BOX[kept], name: ~BOX[kept]}
    case = DoseCase(RAMP[kept, None], structures, voxel_mm=places[kept], **more)
    return imrt(case, "PTV=42").evaluate([1.0])


def ramp_on(image, across, up):
    (left, right, low, high), (height, width) = image.extent, image.values.shape
    x = left + (np.arange(width) + 0.5) * (right - left) / width
    y = low + (np.arange(height) + 0.5) * (high - low) / height
    slope, centre = (0.5, 0.2, 0.1), (4, 3, 0)
    return 42.6 + slope[across] * (x - centre[across]) + slope[up] * (y - centre[up])[:, None]


@pytest.mark.parametrize(
    ("name", "across", "up", "cells"),
    [("axial", 0, 1, 15), ("coronal", 0, 2, 15), ("sagittal", 1, 2, 9)],
)
def test_a_slice_shows_the_dose_where_it_is(name, across, up, cells):
    image = ramp_plan(np.random.default_rng(0).permutation(len(RAMP))).charts[name].image
    assert image.values == pytest.approx(ramp_on(image, across, up), abs=0.006)
    target = image.regions[0]
    assert (target.label, target.mask.sum()) == ("PTV", cells)
    assert image.values[target.mask].mean() == pytest.approx(42.6, abs=0.006)
    assert 0.95 * 42 in image.levels


def test_sampled_tissue_is_interpolated_and_the_target_keeps_its_outline():
    kept = BOX | (np.random.default_rng(0).random(len(BOX)) < 0.2)
    plan = ramp_plan(kept, row_weight=np.where(BOX, 1, 5)[kept])
    image = plan.charts["axial"].image
    assert image.regions[0].mask.sum() == 15 and np.isnan(image.values).mean() < 0.05
    assert np.nanmean(np.abs(image.values - ramp_on(image, 0, 1))) < 0.7
    assert "interpolated" in plan.report() and "interpolated" not in ramp_plan().report()


def test_scattered_points_get_a_picture_too():
    moved = PLACES + np.random.default_rng(0).uniform(-1, 1, PLACES.shape)
    image = ramp_plan(places=moved).charts["axial"].image
    assert np.isnan(image.values).mean() < 0.1
    assert np.nanmean(np.abs(image.values - ramp_on(image, 0, 1))) < 0.7


def test_a_flat_case_has_one_slice_and_one_without_coordinates_none():
    flat = ramp_plan(PLACES[:, 2] == 0).charts
    assert "axial" in flat and "coronal" not in flat
    assert "Dose slices" not in imrt(LADDER, "PTV=50").evaluate([50]).report()


def test_a_fluence_map_sums_the_layers():
    places = [[0, 0], [5, 0], [5, 4], [5, 4], [0, 0]]
    more = {"beam": [3, 3, 3, 3, 7], "gantry_deg": [90, 270], "energy_MeV": [80, 80, 80, 90, 80]}
    case = DoseCase(np.ones((1, 5)), {"PTV": [0]}, beamlet_xz_mm=places, **more)
    plan = proton(case, "PTV=50", at_most=5).evaluate([1, 2, 3, 4, 0])
    chart = plan.charts["fluence 3"]
    np.testing.assert_array_equal(chart.image.values, [[1, 2], [np.nan, 7]])
    assert chart.image.extent == (-2.5, 7.5, -2, 6) and chart.title == "Beam 3, gantry 90°"
    assert plan.plot("fluence 7", Figure().subplots()).images


def test_the_pictures_survive_json_and_names_stay_text():
    plan = ramp_plan(name=AWKWARD[0] + AWKWARD[2])
    page = plan.report()
    assert cmp.read_result(plan.to_json()).report() == page
    assert len(Parsed(page).all("script")) == 1


def test_voxels_that_a_met_goal_allows_are_no_violations():
    def listed(**more):
        plan = imrt(LADDER, "PTV=50", goal="Organ:V12Gy<=30%", **more).solve()
        assert plan.violations["name"].str.startswith("goal1").sum() == 2
        return cmp.read_result(plan.to_json()).report().partition('<details id="solver">')

    shown, _, folded = listed()
    assert "Violations" not in shown and "Engines" not in shown and "Engines" in folded
    shown = listed(spare="Organ=20")[0]
    assert "Organ[5]" in shown and "goal1[" not in shown


def test_coordinates_are_saved_and_those_that_do_not_fit_are_passed_over(tmp_path):
    case = phantom(400, 20)
    case.save(path := tmp_path / "case.npz")
    for name in ("voxel_mm", "beamlet_xz_mm", "gantry_deg"):
        np.testing.assert_array_equal(getattr(read_case(path), name), getattr(case, name))
    odd = {"voxel_mm": [3, 3, 2.5], "gantry_deg": np.array([None]), "beamlet_xz_mm": "none"}
    np.savez(path, **{**np.load(path), **odd})
    old = read_case(path)
    assert old.voxel_mm is None and old.gantry_deg is None and old.beamlet_xz_mm is None
    with pytest.raises(cmp.InputError, match="3 finite coordinates for each row"):
        case.replace(voxel_mm=[3, 3, 2.5])


def test_matrads_coordinates(data):
    path = data / "dose/formats/matrad/photons_testData.mat"
    case, stf = read_case(path), loadmat(path, simplify_cells=True)["stf"]
    rays = np.array([ray["rayPos_bev"] for beam in stf for ray in beam["ray"]])
    np.testing.assert_array_equal(case.beamlet_xz_mm, rays[:, [0, 2]])
    assert case.gantry_deg.tolist() == [beam["gantryAngle"] for beam in stf]
    # At a gantry angle of 0, a beamlet's dose lies about its own x and z.
    first = case.matrix[:, np.flatnonzero(case.beam == 0)].toarray()
    centres = (first.T @ case.voxel_mm / first.sum(axis=0)[:, None] - stf[0]["isoCenter"])[:, ::2]
    assert centres - centres.mean(axis=0) == pytest.approx(rays[: len(centres), ::2], abs=3)
