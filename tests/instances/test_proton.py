"""Proton plans with few spots or layers."""

import numpy as np
import pytest

import cmp_pyomo as cmp
from cmp_pyomo import l0
from cmp_pyomo.instances import DoseCase, phantom
from cmp_pyomo.instances.protons import proton

DOSES = ["--target", "T=10", "--spare", "O=2"]


@pytest.fixture
def tiny():
    """Each spot covers one target voxel. The first also gives the organ as much."""
    matrix = 1e-3 * np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 0, 0]])
    return DoseCase(matrix, {"T": [0, 1, 2], "O": [3]}, beam=[1, 1, 1], energy_layer=[7, 7, 8])


def test_a_frontier_by_hand(tiny, cli, tmp_path):
    """The first spot is best at 6 Gy, where it costs 4² + 4²."""
    tiny.save(tmp_path / "c.npz")
    times = ["--spot-seconds", 0.5, "--layer-seconds", 3]
    done = cli(
        "proton", tmp_path / "c.npz", *DOSES, *times, "--json", "-", "--report", tmp_path / "r.html"
    )
    points = done.json["frontier"]
    assert [point["objective"] for point in points] == pytest.approx([300, 200, 100, 32])
    last = points[-1]
    assert list(last["x"].values()) == pytest.approx([6000, 10000, 10000])
    assert [last[k] for k in ("target_error", "overdose", "delivery_seconds")] == pytest.approx(
        [16, 16, 4.5]
    )
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "Dose-volume histograms" in page and "not a medical device" in page


@pytest.mark.parametrize(
    ("keywords", "objective", "count"),
    [
        ({"count": "layers", "at_most": 1}, 132, 1),
        ({"penalty": 80}, 260, 2),
        ({"overdose_weight": 3, "at_most": 3}, 36 + 3 * 4, 3),
        ({"max_weight": 5000, "at_most": 1}, 225, 1),
    ],
)
def test_plans_by_hand(tiny, keywords, objective, count):
    result = proton(tiny, {"T": 10}, spare={"O": 2}, **keywords).solve()
    assert (result.objective, result.count) == pytest.approx((objective, count))
    assert "dvh" in result.charts


def test_the_phantom_has_layers(cli):
    limits = ["--count", "layers", "--at-most", 3]
    assert (
        cli("proton", "phantom", "--target", "PTV=60", *limits, "--json", "-").json["layers"] == 3
    )


def test_two_beams_share_no_layer(tiny):
    result = proton(tiny.replace(beam=[1, 2, 2]), {"T": 10}, count="layers", at_most=3).solve()
    assert result.count == result.extra["layers"] == 3
    assert result.extra["delivery_seconds"] == pytest.approx(3 * 0.005 + 2)


def test_the_pareto_front_by_hand(tiny, cli, tmp_path):
    """With the weight w, the first spot overdoses by 8 / (1 + w) and underdoses by the rest."""
    tiny.save(tmp_path / "c.npz")
    done = cli(
        "proton",
        tmp_path / "c.npz",
        *DOSES,
        "--pareto",
        "--json",
        "-",
        "--report",
        tmp_path / "r.html",
    )
    full = [point for point in done.json["frontier"] if point["count"] == 3]
    over = 8 / (1 + np.array([0.1, 0.3, 1, 3, 10]))
    assert [point["overdose"] for point in full] == pytest.approx(over**2)
    assert [point["target_error"] for point in full] == pytest.approx((8 - over) ** 2)


def test_the_larger_of_error_and_overdose(tiny):
    problem = proton(tiny, {"T": 10}, spare={"O": 2})
    front = problem.pareto(scalarization=l0.Gerstewitz(), counts=[3])
    assert front[0].extra["objectives"] == pytest.approx(
        {"target_error": 16, "overdose": 16}, rel=1e-4
    )


def test_a_phantom_plan_is_recounted_on_the_matrix():
    case = phantom(800, 120, beams=2, layers=4)
    result = proton(case, ["PTV=60"], spare=["SpinalCord=20"], at_most=15).solve("search")
    dose = case.matrix @ result.x.to_numpy()
    cord = np.setdiff1d(case.rows("SpinalCord"), case.rows("PTV"))
    expected = np.sum((dose[case.rows("PTV")] - 60) ** 2) + np.sum((dose[cord] - 20).clip(0) ** 2)
    assert result.objective == pytest.approx(expected)
    assert np.count_nonzero(result.x) == result.count == 15 and result.x.min() == 0


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"count": "layers"}, "energy layer"),
        ({"overdose_weight": -1}, "at least 0"),
        ({"spot_seconds": np.nan}, "spot_seconds"),
        ({"spare": ["Brain=3"]}, "no structure"),
    ],
)
def test_bad_input_is_named(tiny, keywords, words):
    with pytest.raises(cmp.InputError, match=words):
        proton(tiny.replace(energy_layer=None), {"T": 10}, **keywords)


@pytest.mark.parametrize(
    ("count", "at_most", "known"), [("spots", 50, 46679), ("layers", 10, 12900)]
)
def test_tg119_reaches_its_known_values(data, count, at_most, known):
    case, spare = data / "dose" / "tg119_proton_small.npz", {"Core": 10, "BODY": 30}
    problem = proton(case, {"OuterTarget": 50}, spare=spare, count=count, at_most=at_most)
    assert problem.solve("search").objective <= known
