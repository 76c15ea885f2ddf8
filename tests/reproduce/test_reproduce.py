"""The papers' experiments, against enumeration, hand calculations and the papers' own figures."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import cmp_pyomo as cmp
from cmp_pyomo.instances.dose.prescription import Prescription
from cmp_pyomo.reproduce.dose_shares import shares
from cmp_pyomo.solvers.factory import find
from tests.support import need

TINY = "--instances", 1, "--scenarios", 6


def enumerated(size, seed, penalty):
    """The portfolio's optimum, from one LP for each set of scenarios to keep."""
    returns, costs = cmp.instances.random_returns(200, seed=seed)
    values = []
    for lost in range(size + 1):
        for kept in combinations(range(size), size - lost):
            rows = -returns.to_numpy()[list(kept)]
            found = linprog(costs, rows, np.full(len(rows), -1.1), np.ones((1, 20)), [1])
            values.append(found.fun + penalty * lost if found.success else np.inf)
    return min(values)


def one_beamlet():
    """A weight y gives two target voxels y and 2y, and two healthy ones y and y/10."""
    return cmp.instances.DoseCase([[1], [2], [1], [0.1]], {"T": [0, 1], "O": [2, 3]})


def test_the_portfolio_methods_against_enumeration(tmp_path):
    need("ipopt")
    options = {"instances": 2, "scenarios": [5, 6], "penalty": 3, "seed": 4, "time_limit": 60}
    done = cmp.reproduce.portfolio(out=tmp_path, **options)
    solves = pd.read_csv(tmp_path / "solves.csv")
    assert done.complete and len(solves) == 24
    for (size, k), own in solves.groupby(["scenarios", "instance"]):
        best, found = enumerated(size, 4 + k, 3), own.set_index("method")
        assert found["objective"][["plain_mip", "mip", "auto"]].tolist() == pytest.approx(
            [best] * 3
        )
        above = 100 * (found["objective"] / best - 1)
        assert found["above_best"].tolist() == pytest.approx(above.tolist(), abs=1e-4)
        assert (above > -1e-4).all()
    assert np.allclose(solves["objective"], solves["base_objective"] + 3 * solves["count"])
    exact = done.tables["summary"].query("method == 'plain_mip'")
    assert exact["at_best"].tolist() == exact["proved"].tolist() == [2, 2]
    assert "own data is not at hand" in done.summary()
    assert set(done.figures) == {"objectives", "times"}
    assert all(path.read_bytes().startswith(b"\x89PNG") for path in done.figures.values())
    assert (tmp_path / "report.html").read_text("utf-8").count("data:image/png") == 2


def test_a_missing_solver_is_named_in_the_table(cli, tmp_path, monkeypatch):
    for name in ("ipopt", "scip", "gurobi"):
        monkeypatch.setattr(find(name), "missing", classmethod(lambda _: "it is not installed"))
    done = cli("reproduce", "portfolio", *TINY, "--out", tmp_path)
    solves = pd.read_csv(tmp_path / "solves.csv").set_index("method")
    assert done.code == 0 and "1 unavailable" in done.out and "ipopt" in done.err
    assert solves["status"]["mpcc"] == "unavailable" and "ipopt" in solves["note"]["mpcc"]
    assert solves["objective"].drop("mpcc").notna().all()
    alone = cli("reproduce", "portfolio", *TINY, "--method", "mpcc", "--out", tmp_path)
    assert alone.code == 1 and not list(tmp_path.glob("*.png"))


def test_the_shares_by_hand():
    case = cmp.instances.DoseCase(np.eye(8), {"T": [0, 1, 2], "A": [2, 3, 4, 5], "B": [6, 7]})
    prescription = Prescription.of(case, {"T": 50}, {"A": 10, "B": 0})
    # Voxel 2 counts for the target. Of the five others, 4, 5 and 7 are over; 7 has the limit 0.
    found = shares(prescription, np.array([45, 50, 35, 10 + 1e-7, 10.5, 15, 0, 1]))
    healthy = {"over": 60, "far_over": 40, "mean_excess": 27.5, "worst_excess": 50}
    assert found == pytest.approx({**healthy, "under": 200 / 3, "mean_shortfall": 20})


def test_the_plans_of_one_beamlet_by_hand(tmp_path):
    """The error (y − 10)² + (2y − 10)² is least at y = 6, where it is 20. At y = 5 it is 25."""
    need("scip", "ipopt")
    terms = {"target": {"T": 10}, "spare": {"O": 5}, "time_limit": 60}
    done = cmp.reproduce.imrt({"=$x^$": one_beamlet()}, out=tmp_path, **terms)
    compared = done.tables["comparison"].set_index("method")
    assert list(compared.index) == ["qp", "one_sided_qp", "direct_dc", "auto"]
    wanted = {"over": 50, "mean_excess": 20, "under": 50, "mean_shortfall": 40, "objective": 21}
    assert compared.loc["auto", list(wanted)].to_dict() == pytest.approx(wanted, rel=1e-5)
    limited = done.tables["limited"].set_index("method")["objective"]
    assert limited.to_dict() == pytest.approx({"plain_mip": 21, "mip": 21, "mpcc": 21}, rel=1e-4)

    sweeps = dict(list(done.tables["sweeps"].groupby("parameter")))
    alpha, hinge = sweeps["alpha"]["value"], sweeps["hinge_penalty"]["value"]
    weights = {
        "alpha": (30 * alpha + 5.5 * (1 - alpha)) / (5 * alpha + 1.01 * (1 - alpha)),
        "hinge_penalty": (30 + 5 * hinge) / (5 + hinge),
    }
    for name, y in weights.items():
        assert np.allclose(sweeps[name]["mean_excess"], 100 * (y / 5 - 1), atol=1e-3)
        assert sweeps[name]["far_over"].tolist() == (50 * (y > 5.5)).tolist()
    # From a start under the limit, a slope of 1/ε above the error's own 10 holds y at 5.
    assert sweeps["epsilon"]["over"].tolist() == [0, 0, 0, 50, 50]
    curves = done.tables["histograms"].query("structure == 'O' and 1 < Gy < 4.9")
    assert sorted(set(curves["epsilon"])) == [1e-6, 1e-4, 0.01, 1, 10]
    assert set(curves["volume"]) == {50}
    assert set(done.figures) == {"histograms", "comparison", "sweeps"}
    assert "'=$x^$" in (tmp_path / "comparison.csv").read_text("utf-8")
    assert "not at hand" in done.summary() and "not a medical device" in done.summary()


def test_several_files_and_the_papers_limits(cli, tmp_path):
    for name, share in (("a", 0.5), ("b", 0.25)):
        matrix, structures = [[1], [share]], {"PTV": [0], "Left parotid": [1]}
        cmp.instances.DoseCase(matrix, structures).save(tmp_path / f"{name}.npz")
    cases, out = sorted(tmp_path.glob("*.npz")), tmp_path / "out"
    done = cli("reproduce", "imrt", *cases, "--target", "PTV=70", "--method", "auto", "--out", out)
    compared = pd.read_csv(out / "comparison.csv")
    assert done.code == 0 and compared["case"].tolist() == ["a", "b"]
    assert compared["worst_excess"].tolist() == pytest.approx([25, 0], abs=1e-3)  # 35 Gy for 28.
    assert (out / "comparison-2.png").exists()


def test_a_method_with_no_point_of_its_own_shows_none(tmp_path):
    need("ipopt")
    case, terms = cmp.instances.phantom(), {"target": "PTV=70", "spare": "Body=30"}
    done = cmp.reproduce.imrt(case, method="mpcc", time_limit=0.3, out=tmp_path, **terms)
    (line,) = done.tables["limited"].to_dict("records")
    assert (line["status"], line["stop_reason"]) == ("no point", "time_limit")
    assert np.isnan(line["objective"]) and np.isnan(line["over"])


def test_the_l0_examples(cli, tmp_path):
    done = cli("reproduce", "l0", "--out", tmp_path)
    assert done.code == 0 and "13/13" in done.err
    minimizers = pd.read_csv(tmp_path / "minimizers.csv").fillna(0).groupby("example")
    found = {name: sorted(own[["x", "y", "value"]].values.tolist()) for name, own in minimizers}
    assert np.allclose(found[4.1], [[0, -1, 1.25], [0, 0, 0.5], [0.5, -1, 2], [0.5, 0, 1.25]])
    assert np.allclose(found[9.1], [[0, 0, 3], [1, 0, 3], [2, 1, 3]])
    assert np.allclose(found[9.2], [[0, 0, 2.5], [0, 1, 2.5], [0.5, 0, 3.25], [0.5, 1, 3.25]])
    assert np.allclose(found[9.3], [[0, 0, 4], [1 / 3, 0, 34 / 9]])
    runs = pd.read_csv(tmp_path / "runs.csv").fillna(0).set_index("run")
    ends = {5: (1, 0), 6: (2, 1), 7: (1, 0), 8: (0, 0), 10: (0.5, 1), 11: (0.5, 1), 13: (1 / 3, 0)}
    assert np.allclose(runs.loc[list(ends), ["x", "y"]], list(ends.values()), atol=1e-3)
    path = pd.read_csv(tmp_path / "paths.csv").query("run == 5")[["x", "y", "value"]]
    assert np.allclose(path.head(3), [[-3, 2, 40], [-1.8, 0.6, 14.72], [-1.12, 0, 7.4944]])
    kinds = "surface", "paths", "descent"
    drawn = {path.stem for path in tmp_path.glob("*.png")}
    assert drawn == {f"{kind}-{example}" for kind in kinds for example in found}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["portfolio", "--method", "direct"], "Did you mean 'direct_dc'"),
        (["portfolio", "--epsilon", 1], "below 1"),
        (["portfolio", "--instances", 0], "at least 1"),
        (["portfolio", "--time-limit", 0], "above 0"),
        (["portfolio", "--seed", -1], "at least 0"),
        (["portfolio", "--mip-solver", "clarabel"], "solves no MIP"),
        (["l0", "--workers", 0], "at least 1"),
        (["imrt", "nowhere.npz"], "no file nowhere.npz"),
        (["imrt", "--spare", "Liver=30"], "In phantom: The case has no structure 'Liver'"),
        (["imrt", "--spare", "Body=30", "--target", "Body=30"], "both a target and spared"),
        (["figure3"], "No such command"),
    ],
)
def test_bad_input_makes_no_folder(cli, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    done = cli("reproduce", *arguments)
    assert (done.code, done.out) == (2, "") and message in done.err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["portfolio", "imrt", "l0"])
def test_every_flag_is_a_keyword(name):
    from inspect import signature

    from cmp_pyomo.cli.commands.reproduce import command

    flags = {parameter.name for parameter in command.commands[name].params}
    assert flags == set(signature(getattr(cmp.reproduce, name)).parameters)
