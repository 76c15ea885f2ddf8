"""The objective terms of `imrt` and `proton`, and the warning on conformity."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import cmp_pyomo as cmp
from cmp_pyomo.instances import DoseCase, imrt, phantom, proton
from cmp_pyomo.instances.dose import conformity
from cmp_pyomo.instances.dose.fluence import neighbours
from cmp_pyomo.instances.dose.prescription import Prescription
from cmp_pyomo.kernels.interior import shortlist
from cmp_pyomo.kernels.interior.path import Path

LINE = DoseCase(
    [[1.0], [1.0], [0.5], [0.1]],
    {"PTV": [0, 1], "Organ": [2, 3], "Body": [0, 1, 2, 3]},
    row_weight=[1, 1, 1, 3],
)
"""The target error is 2 (y − 50)². A quarter of the organ gets y / 2, and the rest y / 10."""
SMALL = phantom(2000, 150)


def conformity_of(result):
    return result.extra["structures"].set_index("name").loc["PTV", "conformity"]


@pytest.mark.parametrize(
    ("terms", "y", "value"),
    [
        # 2 (y − 50)² + 16 · 2 · ¼ (y / 2 − 15)² is least at y = 40.
        ({"overdose": "Organ=15:16"}, 40, 200),
        ({"overdose": {"organ": (15, 16)}}, 40, 200),
        ({"overdose": ["Organ=1500cGy:10", "Organ=15:6"]}, 40, 200),
        ({"overdose": "Body=15:16"}, 40, 200),  # The target's voxels are left out.
        ({"overdose": {"PTV": 40}}, 45, 50),
        ({"overdose": "Organ=15:0"}, 50, 0),
        ({"underdose": "PTV=58:3"}, 56, 24),
        ({"underdose": {"PTV": 45}}, 50, 0),
        # The organ's mean is y / 5.
        ({"mean": "Organ:10"}, 49, 196),
        ({"mean": {"Organ": 10}}, 49, 196),
        ({"mean": ["Organ"]}, 49.9, 19.96),
    ],
)
@pytest.mark.parametrize("plan", [imrt, lambda *case, **terms: proton(*case, at_most=1, **terms)])
def test_terms_by_hand(plan, terms, y, value):
    result = plan(LINE, "PTV=50", **terms).solve()
    assert result.x.iloc[0] == pytest.approx(y, rel=1e-5)
    assert result.extra["terms"]["value"].sum() == pytest.approx(value, rel=1e-3, abs=1e-4)
    assert result.objective == pytest.approx(2 * (y - 50) ** 2 + value, rel=1e-5, abs=1e-4)
    assert f"target error is {2 * (y - 50) ** 2:.1f}" in result.summary()


@pytest.mark.parametrize("unit", [1.0, 1e-3])
def test_smoothness_by_hand_in_any_units(unit):
    # The uniform weight is 50, so the doses minimise (a − 60)² + (b − 40)² + 2 W ((a − b) / 50)².
    case = DoseCase(unit * np.eye(2), {"A": [0], "B": [1]}, beamlet_xz_mm=[[0, 0], [5, 0]])
    result = imrt(case, {"A": 60, "B": 40}, smooth=625).solve()
    assert case.dose(result) == pytest.approx([55, 45], rel=1e-4)


def test_neighbours_share_an_edge_and_a_beam():
    places = np.array([[0, 0], [1, 0], [3, 0], [0, 1], [1, 1], [2, 0], [2, 1]]) * (10 / 3, 7) - 4
    beam = [0, 0, 0, 0, 0, 4, 4]
    case = DoseCase(np.ones((1, 7)), {"T": [0]}, beam=beam, beamlet_xz_mm=places.astype("f4"))
    assert sorted(zip(*neighbours(case), strict=True)) == [(0, 1), (0, 3), (1, 4), (3, 4), (5, 6)]


def test_beams_that_are_not_told_apart_cannot_be_smoothed():
    with pytest.raises(cmp.InputError, match="one beamlet at each position"):
        imrt(SMALL.replace(beam=None), "PTV=70", smooth=1)


def test_targets_that_overlap_or_fill_the_case_can_conform():
    structures = {"High": [0, 1], "Low": [0], "All": [0, 1, 2, 3]}
    case = LINE.replace(structures=structures, voxel_mm=np.eye(4, 3))
    assert imrt(case, {"High": 50, "Low": 40}, conform=True).solve().objective == pytest.approx(
        0, abs=1e-4
    )
    assert imrt(case, "All=50", conform=True).solve().extra["terms"]["value"].tolist() == [0]


def test_all_the_terms_together_agree_with_scipy():
    case = phantom(700, 40)
    matrix, ptv = case.matrix.toarray().astype(float), case.rows("PTV")
    cord, parotid = case.rows("SpinalCord"), case.rows("LeftParotid")
    first, second = neighbours(case)
    uniform = 70 / matrix[ptv].sum(axis=1).mean()

    def objective(y):
        dose = matrix @ y
        return len(ptv) * (
            np.mean((dose[ptv] - 70) ** 2)
            + 0.5 * np.mean(np.maximum(dose[np.setdiff1d(cord, ptv)] - 30, 0) ** 2)
            + 4 * np.mean(np.maximum(68 - dose[ptv], 0) ** 2)
            + 0.2 * np.mean(dose[parotid])
            + 3 * np.mean((y[first] - y[second]) ** 2) / uniform**2
        )

    n = case.beamlets
    expected = minimize(objective, np.full(n, uniform), bounds=[(0, None)] * n, tol=1e-12)
    terms = {"overdose": "SpinalCord=30:0.5", "underdose": "PTV=68:4", "mean": "LeftParotid:0.2"}
    result = imrt(case, "PTV=70", smooth=3, **terms).solve()
    assert result.objective == pytest.approx(expected.fun, rel=1e-4)
    assert result.objective == pytest.approx(objective(result.x.to_numpy()))


@pytest.mark.parametrize("coordinates", [True, False])
def test_conform_mends_what_the_warning_names(coordinates):
    case = SMALL if coordinates else SMALL.replace(voxel_mm=None)
    goal = "SpinalCord:Dmax<=45"
    plain, shaped = (imrt(case, "PTV=70", goal=goal, conform=on).solve() for on in (False, True))
    assert conformity_of(plain) < 0.6 and conformity_of(shaped) > conformity_of(plain) + 0.2
    dose, ptv = case.dose(plain), case.rows("PTV")
    spilt = np.sum(np.delete(dose, ptv) >= 66.5) * case.voxel_cc
    assert any(f"{spilt:,.0f} cc outside" in w and "Add --conform" in w for w in plain.warnings)
    assert not any("conformity" in words for words in shaped.warnings)
    assert any("no voxel coordinates" in words for words in shaped.warnings) != coordinates
    assert shaped.extra["goals"]["met"].all()


def test_a_sample_of_the_tissue_estimates_the_whole_term(monkeypatch):
    case = phantom(12000, 40)
    prescription, dose = Prescription.of(case, "PTV=70"), case.dose(np.ones(case.beamlets))
    dose *= 70 / dose[case.rows("PTV")].mean()
    sums = {}
    for most in (10**6, 3000):
        monkeypatch.setattr(conformity, "_FEWEST_ROWS", most)
        rows, levels, weights = conformity.normal_tissue(case, prescription, [])
        sums[len(rows)] = weights @ np.maximum(dose[rows] - levels, 0) ** 2
    assert min(sums) < max(sums) / 3
    assert sums[min(sums)] == pytest.approx(sums[max(sums)], rel=0.1)


def test_a_frontier_warns_of_conformity_once():
    case = DoseCase(np.ones((4, 2)) + np.eye(4, 2) / 50, {"PTV": [0, 1]}, row_weight=[1, 1, 9, 9])
    frontier = proton(case, "PTV=50").frontier(counts=[1, 2])
    said = {words for plan in frontier for words in plan.warnings if "--conform" in words}
    assert len(said) == 1 and "2 of 2 plans" in said.pop()


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"overdose": "Organ"}, "NAME=GY or NAME=GY:W"),
        ({"overdose": "Organ=15:much"}, "NAME=GY or NAME=GY:W"),
        ({"overdose": "Organ=15:-1"}, "overdose weight of Organ is -1"),
        ({"underdose": {"PTV": (1, 2, 3)}}, "a dose and a weight"),
        ({"underdose": "PTV=nan"}, "underdose level of PTV"),
        ({"mean": "Liver"}, "no structure 'Liver'"),
        ({"mean": "Organ=26"}, "takes no dose"),
        ({"conform": "no"}, "True or False"),
        ({"smooth": -1}, "smooth is -1"),
        ({"smooth": 1}, "beamlet_xz_mm"),
    ],
)
def test_bad_terms_are_refused(terms, message):
    with pytest.raises(cmp.InputError, match=message):
        imrt(LINE, "PTV=50", **terms)


def test_a_term_with_no_voxel_left_says_so():
    case = LINE.replace(structures={"PTV": [0, 1], "GTV": [0]})
    result = imrt(case, "PTV=50", overdose="GTV=20").solve()
    assert result.x.iloc[0] == pytest.approx(50)
    assert any("GTV does nothing" in words for words in result.warnings)


def test_the_front_of_a_proton_plan_keeps_the_terms():
    front = proton(LINE, "PTV=50", spare="Organ=40", mean="Organ:10").pareto(counts=[1])
    assert [plan.x.iloc[0] for plan in front if plan.count] == pytest.approx([49], rel=1e-4)


@pytest.mark.parametrize("command", [["imrt"], ["proton", "--at-most", "1"]])
def test_the_flags(command, tmp_path, cli):
    LINE.replace(beamlet_xz_mm=[[-5, 10]], gantry_deg=[90], beam=[2]).save(tmp_path / "case.npz")
    terms = ["--overdose", "Organ=15:16", "--underdose", "PTV=30", "--mean", "Organ:20"]
    weights = tmp_path / "w.csv"
    cli(*command, tmp_path / "case.npz", "--target", "PTV=50", *terms, "--weights", weights)
    line = {"beamlet": 0, "beam": 2, "weight": 39, "gantry_deg": 90, "x_mm": -5, "z_mm": 10}
    assert pd.read_csv(weights).iloc[0].to_dict() == pytest.approx(line, rel=1e-5)


def test_hinges_that_join_the_interior_method_late_change_nothing(monkeypatch):
    admitted, admit = [], Path._admit
    monkeypatch.setattr(Path, "_admit", lambda *given: admitted.append(1) or admit(*given))
    monkeypatch.setattr(shortlist, "_FEWEST_ROWS", 20)
    problem = imrt(phantom(900, 40), "PTV=70", goal="SpinalCord:Dmax<=45", conform=True)
    found, expected = (problem.solve(solver=name) for name in ("condensed", "clarabel"))
    assert admitted and found.status == "optimal"
    assert found.objective == pytest.approx(expected.objective, rel=1e-6)
