"""IMRT planning: the model, the goals, their order and the command."""

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat
from scipy.optimize import linprog, nnls

import cmp_pyomo as cmp
from cmp_pyomo.instances import DoseCase, imrt, phantom
from cmp_pyomo.instances.dose.goals import parse_goal
from cmp_pyomo.kernels.interior import minimise, shape

LADDER = DoseCase(
    [[1.0], [1.0], [0.2], [0.4], [0.6], [0.8]],
    {"PTV": [0, 1], "Organ": [2, 3, 4, 5]},
    row_weight=[1, 1, 4, 3, 2, 1],
    voxel_cc=0.5,
)
"""One beamlet. The organ's voxels hold 40, 30, 20 and 10% of it, from the coldest up."""
SMALL = phantom(700, 40)


def weight(result):
    return result.x.iloc[0]


@pytest.mark.parametrize("penalty", [1, 500, 1e4])
def test_priced_count_by_hand(penalty):
    # Keeping the 0.4, 0.6 and 0.8 voxels under 15 Gy costs 312.5, 1250 and 1953.125.
    result = imrt(LADDER, "PTV=50", spare="Organ=15", penalty=penalty).solve()
    costs = [1953.125, 1250 + penalty, 312.5 + 2 * penalty, 3 * penalty]
    assert result.objective == pytest.approx(min(costs))
    assert result.count == np.argmin(costs)


@pytest.mark.parametrize(
    ("goal", "x"),
    [
        ("Organ:Dmax<=16", 20),
        ("Organ:Dmean<=16", 40),
        ("Organ:V12Gy<=10%", 20),
        ("Organ:V12Gy<=29%", 20),
        ("Organ:V12Gy<=30%", 30),
        ("Organ:V12Gy<=1.5cc", 30),
        ("Organ:D30%<=12", 20),
        ("Organ:D31%<=12", 30),
        ("Organ:D0.03cc<=12", 15),
        ("Organ:D60%>=24", 60),
        ("Organ:D61%>=24", 120),
        ("Organ:V24Gy>=60%", 60),
        ("Organ:Dmin>=12", 60),
        ("Organ:Dmax>=48", 60),
        ("PTV:Dmax<=90%", 45),
        ("organ: d50 ≤ 1200 cGy", 30),
    ],
)
def test_each_goal_is_met_exactly_by_volume(goal, x):
    result = imrt(LADDER, "PTV=50", goal=goal).solve()
    assert weight(result) == pytest.approx(x, rel=1e-5)
    (line,) = result.extra["goals"].itertuples()
    assert line.met
    assert line.achieved >= line.asked if ">" in goal else line.achieved <= line.asked


@pytest.mark.parametrize(
    ("goals", "x", "achieved", "met"),
    [
        (["Organ:Dmax<=16", "PTV:Dmin>=45"], 20, [16, 20], [True, False]),
        (["PTV:Dmin>=45", "Organ:Dmax<=16"], 45, [45, 36], [True, False]),
        (["PTV:Dmin>=25", "Organ:V12Gy<=10%"], 30, [30, 30], [True, False]),
        (
            ["PTV:D95%>=40", "Organ:Dmean<=10", "PTV:Dmax<=41", "Organ:Dmin>=9"],
            40,
            [40, 16, 40, 8],
            [True, False, True, False],
        ),
    ],
)
def test_goals_in_conflict_give_way_in_order(goals, x, achieved, met):
    result = imrt(LADDER, "PTV=50", goal=goals).solve()
    assert weight(result) == pytest.approx(x, rel=1e-4)
    assert result.extra["goals"]["achieved"].tolist() == pytest.approx(achieved, rel=1e-4)
    assert result.extra["goals"]["met"].tolist() == met
    assert (result.status, result.bound) == ("feasible", None)
    assert any(goals[1] in warning and "missed by" in warning for warning in result.warnings)


def test_a_conflict_on_the_tall_road_matches_the_linear_program():
    case = phantom(1500, 80)
    result = imrt(
        case, "PTV=70", goal=["PTV:Dmin>=68", "Body:Dmax<=80", "SpinalCord:Dmax<=5"]
    ).solve()
    ptv, body, cord = (
        case.influence(case.rows(n)).toarray() for n in ("PTV", "Body", "SpinalCord")
    )
    moved = np.r_[np.zeros(len(ptv) + len(body)), -np.ones(len(cord))]
    least = linprog(
        np.eye(case.beamlets + 1)[-1],
        np.c_[np.vstack([-ptv, body, cord]), moved],
        np.r_[np.full(len(ptv), -68), np.full(len(body), 80), np.zeros(len(cord))],
    ).fun
    assert result.extra["goals"]["met"].tolist() == [True, True, False]
    assert result.extra["goals"]["achieved"][2] == pytest.approx(least, rel=1e-3)


def test_bounds_targets_and_further_rows():
    case = DoseCase(np.eye(3), {"A": [0], "B": [1, 2]}, fractions=2)
    problem = imrt(case, {"A": 70, "B": 56}, max_weight=30, min_weight=[0, 0, 29])
    problem.add_rows([0, 1, 0], None, 20)
    assert problem.solve().x.tolist() == pytest.approx([30, 20, 29], abs=1e-5)


def test_qp_is_the_papers_weighted_least_squares():
    alpha, spared = 0.9, np.setdiff1d(SMALL.rows("SpinalCord"), SMALL.rows("PTV"))
    ptv, cord = (SMALL.influence(rows).toarray() for rows in (SMALL.rows("PTV"), spared))
    a, b = np.sqrt([alpha, 1 - alpha])
    x, _ = nnls(np.vstack([a * ptv, b * cord]), np.r_[[a * 70] * len(ptv), [b * 20] * len(cord)])
    result = imrt(SMALL, "PTV=70", spare="SpinalCord=20").solve("qp", "condensed", alpha=alpha)
    assert result.base_objective == pytest.approx(np.sum((ptv @ x - 70) ** 2), rel=1e-4)


@pytest.mark.parametrize("slow", [False, True])
def test_search_beats_the_papers_methods(monkeypatch, slow):
    for module in (shape, minimise):
        monkeypatch.setattr(module, "SLOW_COLUMNS", 1 if slow else 10**6)
    problem = imrt("phantom", "PTV=70", spare=["SpinalCord=30", "LeftParotid=20", "Body=60"])
    result = problem.solve()
    assert (result.status, result.solver) == ("local", "condensed")
    dose = problem.case.dose(result)
    limits = np.full(len(dose), 60.0)
    limits[problem.case.rows("SpinalCord")], limits[problem.case.rows("LeftParotid")] = 30, 20
    limits[problem.case.rows("PTV")] = np.inf
    assert result.count == np.sum(dose > limits * (1 + 1e-6))
    assert result.objective < problem.solve("direct_dc", epsilon=1).objective
    assert result.count < min(problem.solve(m).count for m in ("qp", "one_sided_qp"))


def test_the_pyomo_stepper_and_the_export(tmp_path):
    problem = imrt(SMALL, "PTV=70", spare="SpinalCord=20")
    expected = problem.solve("l1", "condensed")
    found = problem.solve("l1", "pyomo:highs")
    assert found.base_objective == pytest.approx(expected.base_objective, rel=1e-3)
    problem.export(tmp_path / "step.lp", "direct_dc", at=expected)
    assert len(cmp.read(tmp_path / "step.lp").variables) > SMALL.beamlets


@pytest.mark.parametrize(
    ("arguments", "reference"),
    [
        (["--spare", "Core=10", "--spare", "BODY=30"], 293),
        (["--goal", "Core:V10Gy<=10%", "--goal", "BODY:Dmax<=55"], 13892),
    ],
)
def test_tg119_reaches_its_reference(data, cli, arguments, reference):
    path = data / "dose/tg119_small.npz"
    plan = cli("imrt", path, "--target", "OuterTarget=50", *arguments, "--json", "-").json
    assert plan["objective"] <= reference
    case = cmp.instances.read_case(path)
    dose = case.dose(list(plan["x"].values()))
    if plan["goals"]:
        assert np.mean(dose[case.rows("Core")] >= 10) <= 0.1
        assert dose[case.rows("BODY")].max() <= 55


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Organ:V10Gy", "not understood"),
        ("Cord:Dmax<=45", "Choose from: PTV, Organ"),
        ("Organ:D120%<=45", "more than all of Organ"),
        ("Organ:D9cc<=45", "which has 5 cc"),
        ("Organ:Dmax<=45cc", "cannot be in cc"),
        ("Organ:V10Gy<=0.3", "may be a share"),
        ("Organ:Dmax<=4,500 cGy", "ambiguous"),
    ],
)
def test_bad_goals(text, message):
    with pytest.raises(cmp.InputError, match=message):
        parse_goal(text, LADDER, {"PTV": 50})


def test_cc_needs_a_voxel_volume():
    with pytest.raises(cmp.InputError, match="--voxel-cc"):
        imrt(LADDER.replace(voxel_cc=None), "PTV=50", goal="Organ:D1cc<=3")


def test_a_hot_spot_is_named_with_its_remedy():
    case = DoseCase([[1.0], [40.0]], {"PTV": [0], "Body": [0, 1]})
    poor, warning = imrt(case, "PTV=50", spare="Body=30").solve().warnings
    assert "at 0.50: 1 voxel outside" in poor
    assert "Body gets 2000.0 Gy" in warning and "Body:Dmax<=60" in warning
    capped = imrt(case, "PTV=50", spare="Body=30", goal="Body:Dmax<=60").solve()
    assert not any("hottest" in words for words in capped.warnings)


def test_the_command(cli, tmp_path):
    SMALL.save(case := tmp_path / "case.npz")
    assert "SpinalCord" in cli("imrt", case, "--list").out
    assert "Give one as NAME=GY, from: PTV" in cli("imrt", case).err
    files = {name: tmp_path / f"plan.{name}" for name in ("json", "html", "mat", "csv")}
    outputs = ["--json", files["json"], "--report", files["html"], "--weights", files["mat"]]
    done = cli("imrt", case, "--target", "PTV=70", "--compare", "qp,one_sided_qp", *outputs)
    assert done.code == 0
    assert "SpinalCord=45, LeftParotid=28, RightParotid=28" in done.err
    assert (
        "not a medical device" in done.out and "not a medical device" in files["html"].read_text()
    )
    result = cmp.read_result(files["json"])
    assert loadmat(files["mat"])["w"].ravel().tolist() == result.x.tolist()
    assert [c.label for c in result.charts["dvh PTV"].curves] == ["auto", "qp", "one_sided_qp"]
    body = next(line for line in result.extra["structures"] if line["name"] == "Body")
    assert body["max"] == pytest.approx(SMALL.dose(result).max())
    imrt(case, "PTV=70").write_weights(result, files["csv"])
    assert pd.read_csv(files["csv"])["weight"].tolist() == pytest.approx(result.x.tolist())
    assert cli("imrt", case, "--target", "PTV=70", "--weights", case).code == 2
