"""Every exported file is read back by a reader that is not ours."""

import json
import math
import re
import subprocess

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

import cmp_pyomo as cmp
from cmp_pyomo.io.model_files.names import ColumnNames, legal
from tests.small_models import (
    FORMULATIONS,
    disc,
    enumerated,
    exponential,
    parabola,
    random_problem,
    solved,
    workshop,
)
from tests.support import need


def by_highs(path):
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    values = zip(highs.getLp().col_names_, highs.getSolution().col_value, strict=True)
    return highs.getObjectiveValue(), dict(values)


def by_gurobi(path):
    need("gurobi")
    import gurobipy

    model = gurobipy.read(str(path), gurobipy.Env(params={"OutputFlag": 0}))
    model.optimize()
    return model.ObjVal, {v.VarName: v.X for v in model.getVars()}


def by_scip(path):
    need("scip")
    import pyscipopt

    model = pyscipopt.Model()
    model.hideOutput()
    model.setParam("numerics/feastol", 1e-8)
    model.readProblem(str(path))
    model.optimize()
    assert model.getStatus() == "optimal"
    return model.getObjVal(), {v.name: model.getVal(v) for v in model.getVars()}


READERS = [
    *((end, reader) for end in ("lp", "mps") for reader in (by_highs, by_gurobi, by_scip)),
    ("nl", by_scip),
]


@pytest.mark.parametrize(("end", "reader"), READERS)
@pytest.mark.parametrize("sense", ["minimize", "maximize"])
@pytest.mark.parametrize("name", ["mip", "mpcc"])
def test_exact_files_solve_to_the_enumerated_optimum(tmp_path, name, sense, end, reader):
    problem, best = random_problem(2, sense=sense), 2.0 * (sense == "minimize") - 1
    best *= enumerated(2)
    form = {"complementarity": "disjunctive"} if name == "mpcc" else {}
    problem.export(tmp_path / f"m.{end}", name, **form)
    value, values = reader(tmp_path / f"m.{end}")
    assert value == pytest.approx(best, abs=1e-5)
    assert problem.evaluate(values).objective == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize(("end", "reader"), READERS)
@pytest.mark.parametrize("sense", ["minimize", "maximize"])
@pytest.mark.parametrize("name", FORMULATIONS[2:])
def test_convex_files_solve_as_their_instances_do(tmp_path, name, sense, end, reader):
    problem = random_problem(5, one_sided=True, quadratic=True, sense=sense)
    parameters = {"qp": {"alpha": 0.5}, "one_sided_qp": {"hinge_penalty": 2}}.get(name)
    parameters = parameters or {"at": [2, -2, 1]}
    problem.export(tmp_path / f"m.{end}", name, **parameters)
    value, values = reader(tmp_path / f"m.{end}")
    instance = problem.formulate(name, **parameters)
    assert value == pytest.approx(solved(instance), abs=1e-5)
    assert problem.evaluate(values).x.to_numpy() == pytest.approx(
        problem.evaluate(instance).x.to_numpy(), abs=2e-3
    )


@pytest.mark.parametrize("end", ["lp", "mps"])
def test_cbc_and_glpsol_read_a_minimisation(tmp_path, end):
    need("cbc", "glpk")
    path, out = tmp_path / f"m.{end}", tmp_path / "out.txt"
    workshop(penalty=200).export(path)
    subprocess.run(["cbc", path, "solve", "solution", out], check=True, capture_output=True)
    assert "Optimal - objective value 410.0" in out.read_text()
    assert "make(shelves)" in out.read_text()
    kind = "--lp" if end == "lp" else "--freemps"
    subprocess.run(["glpsol", kind, path, "-o", out], check=True, capture_output=True)
    assert "= 410 (MINimum)" in out.read_text()


@pytest.mark.parametrize(("penalty", "best"), [(1, 1), (5, 4)])
@pytest.mark.parametrize("form", [None, "disjunctive", "smooth"])
@pytest.mark.parametrize(("end", "reader"), [r for r in READERS if r[1] is not by_highs])
def test_case_14_the_complementarity_is_never_lost(tmp_path, penalty, best, form, end, reader):
    if (form, end) == (None, "nl"):
        form = "disjunctive"
    parabola(penalty).export(tmp_path / f"m.{end}", "mpcc", complementarity=form)
    assert reader(tmp_path / f"m.{end}")[0] == pytest.approx(best, abs=1e-5)


def test_the_native_mpcc_is_in_its_nl_file(tmp_path):
    workshop(penalty=200).export(tmp_path / "m.nl", "mpcc")
    text, columns = (tmp_path / "m.nl").read_text(), (tmp_path / "m.col").read_text().split()
    ends, bounds = (text.split(f"\n{part}\n")[1].splitlines() for part in "rb")
    pairs = [line.split() for line in ends[: len((tmp_path / "m.row").read_text().split()) - 1]]
    partners = [(int(p[1]), int(p[2]) - 1) for p in pairs if p[0] == "5"]
    assert [columns[j] for _, j in partners] == [
        f"cmp.xi(order({p}))" for p in ("chairs", "tables", "shelves")
    ]
    for finite, j in partners:  # The flag must say which of the partner's bounds are finite.
        assert finite == {"0": 3, "2": 1}[bounds[j].split()[0]]


NAMES = [
    *("a b", "a_b", "a-b", "a_b_2", "größe", "北", "南", "2nd", "e1", "E", "inflow", "nancy"),
    *("free", "End", "st", "bounds", "cmp.z(row(0))", "ONE_VAR_CONSTANT", "x[1]", "x(1)", "RHS"),
    *("y" * 300, "y" * 301, "line\nbreak", "a:b", ".5", "$c", "*d", "MARKER", "max", "nlobjvar"),
]


@pytest.mark.parametrize(("end", "reader"), READERS)
def test_awkward_names_come_back(tmp_path, end, reader):
    n = len(NAMES)
    wanted, names = np.arange(1.0, n + 1), {"rows": NAMES, "variables": NAMES}
    problem = cmp.Problem.from_arrays(
        np.eye(n), wanted, None, c=np.ones(n), bounds=(0, 99), names=names
    )
    problem.soften(problem.rows[::2], penalty=50)
    back = problem.export(tmp_path / f"m.{end}")
    values = reader(tmp_path / f"m.{end}")[1]
    assert [values[name] for name in back] == pytest.approx(wanted)
    assert list(back.values()) == NAMES
    assert problem.evaluate(values).x.to_numpy() == pytest.approx(wanted)


def test_no_name_in_a_file_is_another_variables_own():
    rng = np.random.default_rng(0)
    for _ in range(200):
        names = list({"".join(rng.choice(list("a _2[(e"), rng.integers(1, 4))) for _ in range(30)})
        columns = ColumnNames(names)
        assert len(columns.to_user) == len(names)
        for written, own in columns.to_user.items():
            assert legal(written) == written and (written == own or written not in names)


@pytest.mark.parametrize(("end", "reader"), READERS)
def test_case_19_names_that_collide(tmp_path, end, reader):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(["a b", "a_b"], bounds=(0, 1))
    m.apart = pyo.Constraint(expr=m.x["a b"] - m.x["a_b"] >= 1)
    problem = cmp.Problem(m)
    problem.soften(m.apart)
    problem.export(tmp_path / f"m.{end}", formulation="mip")
    value, values = reader(tmp_path / f"m.{end}")
    assert (value, problem.evaluate(values).count) == (0, 0)
    assert problem.solve(start=values).count == 0


@pytest.mark.parametrize(("end", "reader"), [r for r in READERS if r[1] is not by_highs])
def test_quadratic_rows_are_written(tmp_path, end, reader):
    disc(5).export(tmp_path / f"m.{end}")
    assert reader(tmp_path / f"m.{end}")[0] == pytest.approx(-math.sqrt(2), abs=1e-5)


@pytest.mark.parametrize(("end", "reader"), READERS)
def test_fixed_variables_constant_rows_and_integers(tmp_path, end, reader):
    m = pyo.ConcreteModel()
    m.n, m.k, m.unused = pyo.Var(within=pyo.Integers), pyo.Var(initialize=3), pyo.Var()
    m.k.fix()
    m.box, m.true = pyo.Constraint(expr=(-7.5, m.n, 9)), pyo.Constraint(expr=m.k <= 4)
    m.never, m.wish = pyo.Constraint(expr=m.k <= 1), pyo.Constraint(expr=m.n + m.k >= 0.5)
    m.cost = pyo.Objective(expr=m.n + 100)
    problem = cmp.Problem(m)
    problem.soften([m.never, m.wish], penalty=10)
    problem.export(tmp_path / f"m.{end}")
    value, values = reader(tmp_path / f"m.{end}")
    assert value == problem.evaluate(values).objective == pytest.approx(108)


def test_a_format_that_cannot_hold_the_model_leaves_the_old_file(tmp_path):
    for end in ("lp", "mps"):
        (path := tmp_path / f"m.{end}").write_text("old")
        with pytest.raises(cmp.UnsupportedError, match=r"`wish` has others. Write \.nl"):
            exponential(5).export(path)
        with pytest.raises(cmp.UnsupportedError, match="cannot hold a complementarity"):
            parabola(5).export(path, "mpcc", complementarity="native")
        assert path.read_text() == "old"
    with pytest.raises(cmp.InputError, match=r"\.lp, \.mps or \.nl"):
        parabola(5).export(tmp_path / "m.txt")
    assert len(list(tmp_path.iterdir())) == 2
    exponential(5).export(tmp_path / "m.nl")
    assert by_scip(tmp_path / "m.nl")[0] == pytest.approx(math.log(2), abs=1e-5)


def test_a_misspelt_name_is_still_an_error():
    with pytest.raises(cmp.InputError, match=r"make\(chars\)"):
        workshop(penalty=1).evaluate({"make(chars)": 1, "make(tables)": 1, "make(shelves)": 1})


WORKSHOP = [*map(cmp.instances.example, ("workshop.py", "workshop.dat")), "--soft", "order"]


def test_the_command_writes_each_goal(cli, tmp_path):
    path = tmp_path / "m.lp"
    assert cli("export", *WORKSHOP, "--penalty", 200, "-o", path).code == 0
    assert by_highs(path)[0] == pytest.approx(410)
    first = cli("export", *WORKSHOP, "--formulation", "mpcc", "-o", path)
    assert "--stage 1" in first.err and by_highs(path)[0] == pytest.approx(1)
    assert not cli("export", *WORKSHOP, "--stage", 1, "-o", path).err
    assert by_highs(path)[0] == pytest.approx(210)


def test_the_command_takes_a_point_and_parameters(cli, tmp_path):
    point = {"make[chairs]": 30, "make[tables]": 10, "make[shelves]": 0}
    (at := tmp_path / "at.json").write_text(json.dumps(point))
    step = ["--formulation", "penalty_dc", "--option", "gamma=500", "--at", at]
    assert cli("export", *WORKSHOP, "--penalty", 200, *step, "-o", tmp_path / "m.mps").code == 0
    assert by_highs(tmp_path / "m.mps")[0] == pytest.approx(440)


def test_the_command_refuses_to_overwrite_its_model(cli, tmp_path):
    text = cmp.instances.example("planning.lp").read_text()
    (path := tmp_path / "plan.lp").write_text(text)
    refused = cli("export", path, "--penalty", 1, "-o", path)
    assert (refused.code, path.read_text()) == (2, text)
    unbounded = cli("export", path, "--penalty", 1, "-o", tmp_path / "m.lp")
    assert unbounded.code == 2 and re.search("Cannot bound.*big_m", unbounded.err, re.DOTALL)
