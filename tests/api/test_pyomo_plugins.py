"""`SolverFactory("cmp")`, the transformations, and models in .py files."""

import subprocess
import sys

import pyomo.environ as pyo
import pytest

import cmp_pyomo as cmp
import cmp_pyomo.plugins
from tests.small_models import FORMULATIONS, solved, text_of, workshop
from tests.support import ROOT


@pytest.fixture
def m():
    return workshop().model


def test_arguments_mark_the_soft_rows(m):
    with pyo.SolverFactory("cmp") as solver:
        results = solver.solve(m, soft=m.order, penalty=200, method="mip", timelimit=60)
    pyo.assert_optimal_termination(results)
    assert (results.problem.lower_bound, results.problem.upper_bound) == pytest.approx((410, 410))
    assert (pyo.value(m.cost), solver.result.count) == (pytest.approx(210), 1)
    assert "optimal" in str(results)


@pytest.mark.parametrize(
    ("marks", "arguments", "objective"),
    [
        ({"order": 200}, {}, 410),
        ({"order": 200, "order[shelves]": 95}, {}, 335),
        ({"order": 200, "order[chairs]": None, "order[tables]": False}, {}, 440),
        ({"order": {"at_most": 2}}, {}, 90),
        ({"order": True}, {}, 210),
        ({"order": True}, {"penalty": 100}, 290),
        ({"order": {"priority": 2}, "hours": {"priority": 1}}, {}, 330),
        ({"": 1000, "hours": 1}, {}, 331),
    ],
)
def test_a_suffix_marks_the_soft_rows(m, marks, arguments, objective):
    m.soft = pyo.Suffix(datatype=None)
    for name, mark in marks.items():
        m.soft[m.find_component(name) if name else m] = mark
    solver = pyo.SolverFactory("cmp")
    solver.solve(m, **arguments)
    assert solver.result.objective == pytest.approx(objective)


def test_a_suffix_marks_sparse_variables():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2], bounds=(-9, 9))
    m.cost = pyo.Objective(expr=(m.x[1] - 3) ** 2 + (m.x[2] - 1) ** 2)
    m.sparse = pyo.Suffix()
    m.sparse[m.x] = 4
    pyo.SolverFactory("cmp").solve(m)
    assert [m.x[1].value, m.x[2].value] == [pytest.approx(3, abs=1e-4), 0]


def test_results_follow_pyomos_conventions(m):
    solver = pyo.SolverFactory("cmp", options={"penalty": 100})
    results = solver.solve(m, soft=m.order, load_solutions=False)
    assert m.make["shelves"].value is None
    m.solutions.load_from(results)
    assert m.make["shelves"].value == pytest.approx(30)
    m.make["tables"].setlb(30)
    assert str(solver.solve(m, soft=m.order).solver.termination_condition) == "infeasible"


def test_bad_marks_are_named(m):
    solver = pyo.SolverFactory("cmp")
    with pytest.raises(cmp.InputError, match="Nothing in the model is marked"):
        solver.solve(m)
    m.soft = pyo.Suffix(datatype=None)
    for mark, words in ((-1, r"mark of `order` is -1"), ({"penalti": 1}, "'penalty'")):
        m.soft[m.order] = mark
        with pytest.raises(cmp.InputError, match=words):
            solver.solve(m)


@pytest.mark.parametrize("name", FORMULATIONS)
def test_transformations_match_formulate(m, name):
    own = {"complementarity": "disjunctive"} if name == "mpcc" else {}
    expected = solved(workshop(penalty=200).formulate(name, **own))
    transformation, before = pyo.TransformationFactory(f"cmp.{name}"), text_of(m)
    assert "targets" in transformation.CONFIG
    copy = transformation.create_using(m, targets=m.order, penalty=200, **own)
    assert text_of(m) == before
    m.soft = pyo.Suffix()
    m.soft[m.order] = 200
    transformation.apply_to(m, **own)
    assert [solved(copy), solved(m)] == pytest.approx([expected] * 2)


def test_a_refused_transformation_leaves_the_model_alone(m):
    before = text_of(m)
    with pytest.raises(cmp.UnsupportedError, match="budget"):
        pyo.TransformationFactory("cmp.direct_dc").apply_to(m, targets=[m.order, m.make], at_most=1)
    assert text_of(m) == before


def test_a_transformed_model_can_be_written_by_pyomo(m, tmp_path):
    pyo.TransformationFactory("cmp.mip").apply_to(m, targets=m.order, penalty=200)
    m.write(str(tmp_path / "m.mps"))
    assert cmp.read(tmp_path / "m.mps").solve().objective == pytest.approx(410)


def test_only_a_user_of_pyomo_pays_for_the_registration():
    script = """
import sys, cmp_pyomo as cmp
cmp.Problem.from_arrays([[1.0]], 0, 1)
assert "pyomo.environ" not in sys.modules
import pyomo.environ as pyo
cmp.Problem(pyo.ConcreteModel())
assert "cmp" in pyo.SolverFactory and "cmp.mpcc" in pyo.TransformationFactory
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=ROOT)


def test_the_command_solves_a_model_with_its_data(cli):
    files = map(cmp.instances.example, ("workshop.py", "workshop.dat"))
    done = cli("solve", *files, "--soft", "order", "--penalty", 200, "--json", "-")
    assert (done.json["objective"], done.json["x"]["make[shelves]"]) == pytest.approx((410, 30))


HEAD = "import pyomo.environ as pyo\nprint('chatter')\n"
BODY = "m = pyo.ConcreteModel(); m.x = pyo.Var(bounds=(0, 1)); m.c = pyo.Constraint(expr=m.x >= 2)"


@pytest.mark.parametrize(
    "text",
    [
        f"{HEAD}{BODY}\nif __name__ == '__main__':\n    raise SystemExit(3)\n",
        f"\ufeff{HEAD}def create_model():\r\n    {BODY}\r\n    return m\r\n",
        f"{HEAD}def pyomo_create_model(options, model_options):\n    {BODY}\n    return m\n",
    ],
)
def test_ways_to_define_a_model(cli, tmp_path, text):
    (path := tmp_path / "model.py").write_text(text, encoding="utf-8")
    assert cli("solve", path, "--json", "-").json["count"] == 1


@pytest.mark.parametrize(
    ("text", "data", "words"),
    [
        (f"{HEAD}1 / 0\n", None, "ZeroDivisionError in line 3"),
        ("def (", None, "SyntaxError"),
        (HEAD, None, "no Pyomo models"),
        (f"{HEAD}def create_model():\n    pass\n", None, "returns None"),
        (f"{HEAD}{BODY}\n", "param p := 1;", "concrete"),
        (None, "param available := ;;; nonsense", "data.dat"),
        (None, None, "data file"),
    ],
)
def test_a_broken_model_file_gets_one_message(cli, tmp_path, text, data, words):
    (path := tmp_path / "model.py").write_text(
        text or cmp.instances.example("workshop.py").read_text()
    )
    (tmp_path / "data.dat").write_text(data or "")
    done = cli("solve", path, *[tmp_path / "data.dat"] * bool(data))
    assert (done.code, done.out) == (2, "") and words in done.err and "Traceback" not in done.err


def test_a_data_file_as_windows_saves_it(tmp_path):
    text = cmp.instances.example("workshop.dat").read_text().replace("\n", "\r\n")
    (path := tmp_path / "my data.dat").write_bytes(text.encode("utf-8-sig"))
    assert cmp.read(cmp.instances.example("workshop.py"), path).model.available.value == 100
