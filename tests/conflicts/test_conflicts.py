"""`conflict`: its members against enumeration and an independent checker, and how it is shown."""

import itertools
import json
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest

import cmp_pyomo as cmp
from benchmarks.certificate_check import checked
from benchmarks.conflict_check import Checker, is_feasible, loaded
from cmp_pyomo.conflicts.iis import linear
from cmp_pyomo.conflicts.iis.subsystem import Answer
from cmp_pyomo.core.components import split_name
from cmp_pyomo.core.errors import InputError, UnsupportedError
from cmp_pyomo.io.model_files.writer import write_model_file

PLANNING = cmp.instances.example("planning.lp")


def named(conflict):
    return sorted(zip(conflict.members["name"], conflict.members["kind"], strict=True))


def commitment(demand=50, units=("gas",), hours=24):
    m = pyo.ConcreteModel()
    m.units, m.hours = pyo.Set(initialize=units), pyo.RangeSet(hours)
    m.cap = pyo.Param(initialize=100, mutable=True)
    m.on = pyo.Var(m.units, within=pyo.NonNegativeIntegers)
    m.p = pyo.Var(m.units, m.hours, bounds=(0, None))
    m.limit = pyo.Constraint(m.units, m.hours, rule=lambda m, g, t: m.p[g, t] <= m.cap * m.on[g])
    m.demand = pyo.Constraint(m.hours, rule=lambda m, t: sum(m.p[:, t]) >= demand)
    return m


def ramping():
    """Five units rise by at most 1 an hour from 0, so they cannot make 100 in hour 12."""
    m = pyo.ConcreteModel()
    m.units, m.hours = pyo.Set(initialize=[f"<b>{g}" for g in "abcde"]), pyo.RangeSet(20)
    m.rate, m.p = pyo.Param(initialize=1, mutable=True), pyo.Var(m.units, m.hours)
    m.ramp_up = pyo.Constraint(
        m.hours, m.units, rule=lambda m, t, g: m.p[g, t] - (m.p[g, t - 1] if t > 1 else 0) <= m.rate
    )
    m.peak = pyo.Constraint(expr=sum(m.p[:, 12]) >= 100)
    return m


def random_problem(seed):
    """By the seed: binaries, general integers, a mixture, or an LP. Some columns are fixed."""
    rng, n = np.random.default_rng(seed), 5
    A = rng.integers(-3, 4, (14, n)) * (rng.random((14, n)) < 0.6)
    upper = rng.integers(-2, 4, 14).astype(float)
    lower = np.where(rng.random(14) < 0.15, upper - rng.integers(0, 2, 14), -np.inf)
    integer = np.arange(n) < (n, n, 2, 0)[seed % 4]
    low, high = np.zeros(n), np.full(n, 3.0 if seed % 4 else 1.0)
    low[-1] = high[-1] if seed % 3 == 0 else 0
    names = {"rows": [f"r{i}" for i in range(14)], "variables": [f"x{j}" for j in range(n)]}
    return cmp.Problem.from_arrays(
        A, lower, upper, bounds=(low, high), integer=integer, names=names
    )


@pytest.mark.parametrize("seed", range(16))
def test_members_certificate_and_file_pass_an_independent_check(seed, tmp_path):
    problem, model = random_problem(seed), tmp_path / "model.mps"
    write_model_file(problem.spec(), model)
    conflict = problem.conflict()
    assert (conflict is None) == is_feasible(loaded(model))
    if conflict is None:
        return
    assert conflict.irreducible and not Checker(model).faults(conflict.members)
    conflict.write_certificate(tmp_path / "c.json")
    assert not checked(model, tmp_path / "c.json")[1]
    conflict.write(tmp_path / "c.lp")
    assert is_feasible(loaded(tmp_path / "c.lp")) is False
    relaxation = loaded(tmp_path / "c.lp")
    relaxation.setOptionValue("solve_relaxation", True)
    assert is_feasible(relaxation) == conflict.integer


def test_the_checker_sees_a_wrong_witness_and_a_feasible_set(tmp_path):
    cmp.read(PLANNING).conflict().write_certificate(path := tmp_path / "c.json")
    document = json.loads(path.read_text())
    assert checked(PLANNING, path)[1] == []
    document["rows"]["order_tables"]["certificate"] = {"tables_north": 1e4}
    path.write_text(json.dumps(document))
    assert checked(PLANNING, path)[1] == ["the witness of order_tables is wrong"]
    document["rows"]["order_tables"] = {"action": "relax"}
    path.write_text(json.dumps(document))
    assert "it is not infeasible" in checked(PLANNING, path)[1]


@pytest.mark.parametrize("seed", range(6))
def test_weighted_rows_in_binaries_agree_with_enumeration(seed):
    rng = np.random.default_rng(seed)
    A, points = (
        rng.uniform(-2, 2, (6, 7)).round(1),
        np.array([*itertools.product((0, 1), repeat=7)]),
    )
    upper = np.quantile(points @ A.T, 0.4, axis=0) + 0.05
    meets = points @ A.T <= upper + 1e-9
    conflict = cmp.Problem.from_arrays(A, None, upper, bounds=(0, 1), integer=range(7)).conflict()
    assert (conflict is None) == meets.all(axis=1).any()
    if conflict is not None:
        rows = [int(name[4]) for name in conflict.members["name"]]
        assert not meets[:, rows].all(axis=1).any()
        assert all(meets[:, np.delete(rows, k)].all(axis=1).any() for k in range(len(rows)))


def test_the_smaller_of_two_conflicts_is_found():
    m = ramping()
    m.y = pyo.Var(bounds=(0, 1))
    m.typo = pyo.Constraint(expr=m.y >= 1.001)
    assert named(cmp.Problem(m).conflict()) == [("typo", "row"), ("y", "bound")]


def test_a_feasible_model_has_none(cli, tmp_path):
    assert cmp.Problem(commitment()).conflict() is None
    (tmp_path / "m.lp").write_text("min\n x\nst\n a: x >= 1\nend\n")
    done = cli("conflict", tmp_path / "m.lp", "--write", tmp_path / "c.lp")
    assert done.code == 0 and "is feasible" in done.out and "not written" in done.err
    assert cli("conflict", tmp_path / "m.lp", "--json", "-").json["finding"] == "no_conflict"


@pytest.mark.parametrize("demand", [50, 150])
def test_a_fixing_is_named_even_where_one_unit_would_not_do(demand):
    m = commitment(demand)
    m.on.fix(0)
    conflict = cmp.Problem(m).conflict()
    assert list(conflict.members["kind"]) == ["fixed", "row", "row"] and not conflict.integer
    assert conflict.members["params"].tolist() == ["", "cap = 100", ""]
    assert conflict.witnesses.loc[0, "on[gas]"] >= np.ceil(demand / 100) and m.on["gas"].fixed


def test_explain_speaks_of_the_model_as_it_was_solved():
    m = commitment(hours=1)
    m.on.fix(0)
    problem = cmp.Problem(m)
    problem.soften(m.limit)
    result = problem.repair()
    assert result.extra["repairs"][0]["params"] == {"cap": 100, "on[gas]": 0}
    m.on.unfix()
    m.cap = 7
    (conflict,) = result.explain()
    assert named(conflict) == [
        ("demand[1]", "hard"),
        ("limit[gas,1]", "given up"),
        ("on[gas]", "fixed"),
    ]
    assert "100 on[gas]" in str(conflict) and "cap = 100" in str(conflict)
    assert len(pickle.loads(pickle.dumps(result)).explain()[0].members) == 2


def test_a_fixed_factor_is_a_datum_and_a_fixing_can_cross_a_bound():
    m = pyo.ConcreteModel()
    m.x, m.share = pyo.Var(), pyo.Var(bounds=(0, 1))
    m.share.fix(0)
    m.some = pyo.Constraint(expr=m.share * m.x >= 1)
    assert cmp.Problem(m).conflict().members["params"].tolist() == ["share = 0"]
    m.share.fix(2, skip_validation=True)
    assert named(cmp.Problem(m).conflict()) == [("share", "bound"), ("share", "fixed")]


def test_integrality_is_blamed_only_where_it_is_the_cause():
    def sentence(lower, upper):
        problem = cmp.Problem.from_arrays([[1], [1]], [lower, None], [None, upper], integer=[True])
        assert str(problem.solve().explain()[0]) == str(problem.conflict()).replace("row ", "hard")
        return problem.conflict().sentence()

    assert "whole numbers" in sentence(1.2, 1.8) and "whole numbers" not in sentence(3, 2)


def test_hard_rows_hold_and_are_not_listed(tmp_path):
    m = ramping()
    problem = cmp.Problem(m)
    for hard in (m.ramp_up, "ramp*", [m.ramp_up[:, "<b>a"], "ramp_up"]):
        conflict = problem.conflict(hard=hard)
        assert named(conflict) == [("peak", "row")] and "what is hard" in conflict.sentence()
    conflict.write(tmp_path / "c.mps")
    assert is_feasible(loaded(tmp_path / "c.mps")) is False
    assert "What is hard cannot hold" in problem.conflict(hard=m).sentence()
    with pytest.raises(InputError, match="matches no constraint"):
        problem.conflict(hard="rampp")
    with pytest.raises(InputError, match="component"):
        problem.conflict(by="components")


def test_components_as_members():
    m = commitment(units=("gas", "coal"))
    m.on.fix(0)
    conflict = cmp.Problem(m).conflict(by="component")
    assert named(conflict) == [("demand", "row"), ("limit", "row"), ("on", "fixed")]
    assert conflict.irreducible and "48 rows" in str(conflict)


def test_an_sos_is_one_member(tmp_path):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2, 3], bounds=(0, 5))
    m.one = pyo.SOSConstraint(var=m.x, sos=1)
    m.need = pyo.Constraint([1, 3], rule=lambda m, k: m.x[k] >= 1)
    conflict = cmp.Problem(m).conflict()
    assert named(conflict) == [("need[1]", "row"), ("need[3]", "row"), ("one", "row")]
    assert conflict.irreducible and set(conflict.witnesses) <= {"x[1]", "x[2]", "x[3]"}
    conflict.write(tmp_path / "c.lp")
    assert cmp.read(tmp_path / "c.lp").solve().status == "infeasible"
    with pytest.raises(UnsupportedError, match="has logic"):
        conflict.write_certificate(tmp_path / "c.json")


def test_a_narrow_conflict_gets_witnesses_that_the_format_can_see(tmp_path):
    (model := tmp_path / "m.lp").write_text(
        "min\n x\nst\n a: x >= 1.000005\nbounds\n x <= 1\nend\n"
    )
    cmp.read(model).conflict().write_certificate(tmp_path / "c.json")
    assert checked(model, tmp_path / "c.json") == (2, [])


def test_cut_short_it_gives_an_infeasible_set(tmp_path):
    """Seven pigeons do not fit in six holes."""
    A = np.vstack([np.kron(np.eye(7), np.ones(6)), np.kron(np.ones(7), np.eye(6)), np.eye(42)])
    ends = [1] * 7 + [None] * 48, [None] * 7 + [1] * 48
    problem = cmp.Problem.from_arrays(A, *ends, bounds=(0, 1), integer=range(42))
    conflict = problem.conflict(time_limit=0)
    assert len(conflict.members) >= 13 and not conflict.irreducible
    assert {f"row[{i}]" for i in range(13)} <= set(conflict.members["name"])
    assert len(problem.conflict().members) == 13


def test_a_solver_that_cannot_tell_claims_nothing(monkeypatch):
    problem = cmp.Problem.from_arrays([[2]], 1, 1, integer=[True])
    monkeypatch.setattr(linear.LinearTests, "_exactly", lambda *_: Answer(None))
    conflict = problem.conflict()
    assert (conflict.finding, len(conflict.members), conflict.irreducible) == ("unknown", 1, False)
    with pytest.raises(InputError, match="not settled"):
        conflict.write("never.lp")


def test_a_long_conflict_is_rolled_up_with_its_members_beneath():
    conflict = cmp.Problem(ramping()).conflict()
    assert "ramp_up: 60 rows, hours 1 to 12, 5 units; rate = 1" in str(conflict)
    assert len(str(conflict).splitlines()) == 4 and conflict.summary(99).count("ramp_up[") == 60
    page = conflict.report()
    assert page.count("<details>") == 2 and page.count("<td>ramp_up[") == 60 and "<b>" not in page


def test_a_long_repair_is_rolled_up_and_survives_json():
    m = commitment(demand=150, hours=30)
    m.on.fix(1)
    problem = cmp.Problem(m)
    problem.soften(m.limit)
    result = problem.repair(stop_after="excess")
    line = "limit: 30 rows, units gas, hours 1 to 30; cap = 100, on[gas] = 1; missed by up to 50"
    assert line in str(result)
    again = cmp.read_result(result.to_json())
    assert str(again) == str(result) and again.report().count("<summary>limit: 30 rows") == 1


def test_blocks_roll_up_together_and_an_anonymous_set_has_no_name():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(31), bounds=(0, 20))
    m.step = pyo.Block(range(30))
    for k in range(30):
        m.step[k].rise = pyo.Constraint(expr=m.x[k + 1] >= m.x[k] + 0.67)
    assert "step[*].rise: 30 rows, index 0 to 29" in str(cmp.Problem(m).conflict())


def test_a_small_conflict_is_drawn():
    m = commitment(units=("<i>",), hours=1)
    m.on.fix(0)
    page = cmp.Problem(m).conflict().report()
    assert (page.count("<rect"), page.count("<line")) == (4, 3) and "<i>" not in page


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("unit[3].ramp[north,7]", ("unit[*].ramp", (3, "north", 7))),
        ("c_u_ramp_up(101_CT_1_13)_", ("ramp_up", ("101_CT_1", 13))),
        ("flow(2_5)", ("flow", (2, 5))),
        ("ramp_3_7", ("ramp", (3, 7))),
        ("R101", ("R", (101,))),
        ("BUDGET", ("BUDGET", ())),
    ],
)
def test_names_are_split_into_component_and_index(name, parts):
    assert split_name(name) == parts


def test_the_command_writes_all_its_files_and_spares_the_model(cli, tmp_path):
    files = {flag: tmp_path / name for flag, name in (("--write", "c.mps"), ("--report", "c.html"))}
    words = [word for pair in files.items() for word in pair]
    done = cli("conflict", PLANNING, "--hard", "hours*", "--json", "-", *words)
    names = {member["name"] for member in done.json["members"]}
    assert done.code == 0 and "order_tables" in names and not any("hours" in n for n in names)
    assert all(path.exists() for path in files.values())
    assert cli("conflict", files["--write"], "--write", files["--write"]).code == 2
    assert cli("conflict", PLANNING, "--write", tmp_path / "c.txt").code == 2


@pytest.mark.parametrize(("name", "gurobis"), [("aim-100-1_6-no-4", 48), ("flugpl_budget", 15)])
def test_public_models_get_no_larger_a_conflict_than_gurobis(name, gurobis, data, tmp_path):
    path = data / "infeasible" / "integer" / f"{name}.mps.gz"
    cmp.read(path).conflict().write_certificate(tmp_path / "c.json")
    size, faults = checked(path, tmp_path / "c.json")
    assert size <= gurobis and not faults
