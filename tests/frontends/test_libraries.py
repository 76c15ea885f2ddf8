"""All that a Problem offers, on a model of each of gurobipy, PuLP, linopy and highspy."""

import pickle
import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest

import cmp_pyomo as cmp
from tests.library_models import LIBRARIES, REPAIR, highs_model, in_pyomo
from tests.support import library

approx = pytest.approx
pytestmark = pytest.mark.filterwarnings("ignore:.*PuLP 4.0")


@pytest.fixture(params=LIBRARIES)
def build(request):
    return LIBRARIES[request.param]


@pytest.fixture
def own(build):
    return build()


def softened(own, **terms):
    problem = cmp.Problem(own.model)
    problem.soften(own.soft, **terms)
    return problem


@pytest.mark.parametrize("build", [in_pyomo, *LIBRARIES.values()])
def test_five_libraries_give_the_same_repair(own, tmp_path):
    own.write(str(before := tmp_path / "before.lp"))
    problem = softened(own)
    result = problem.repair()
    (line,) = result.violations.to_dict("records")
    assert (result.status, line["name"], line["excess"]) == ("optimal", own.short, approx(8 / 3))
    assert result.x.to_dict() == approx(dict(zip(own.names, REPAIR, strict=True)))
    assert result.base_objective == approx(56 / 3)
    assert own.loaded() == approx(REPAIR) and problem.model is own.model
    own.write(str(after := tmp_path / "after.lp"))
    assert after.read_text() == before.read_text()


def test_the_reasons_and_the_files_have_the_users_names(own, tmp_path):
    problem = softened(own)
    result = problem.repair(explain=True, write_relaxed=tmp_path / "relaxed.lp")
    assert own.short in str(result.explain()) and "hours" in str(result.explain())
    assert own.short in result.report() and own.short in str(cmp.read_result(result.to_json()))
    relaxed = highs_model()
    relaxed.readModel(str(tmp_path / "relaxed.lp"))
    relaxed.run()
    assert relaxed.getObjectiveValue() == approx(56 / 3)
    assert pickle.loads(pickle.dumps(problem.spec())).rows.labels.names()[2] == own.short


def test_a_price_in_a_solve_an_export_and_a_formulation(own, tmp_path):
    # Giving up both demands and the balance allows a = 9 and n = 1: 28 less three prices of 1.5.
    # With the crew too, a = 10 and b = 1/2; and a >= 4 holds in both, so 31 − 4.5 is best.
    problem = softened(own, penalty=1.5)
    assert problem.solve().objective == approx(26.5)
    names = problem.export(tmp_path / "mip.lp")
    assert sorted(names.values()) == sorted(own.names)
    outside = highs_model()
    outside.readModel(str(tmp_path / "mip.lp"))
    outside.run()
    values = dict(zip(outside.allVariableNames(), outside.allVariableValues(), strict=True))
    assert problem.evaluate(values).objective == approx(26.5)
    formulated = problem.formulate("mip")
    pyo.SolverFactory("highs").solve(formulated)
    assert problem.evaluate(formulated).objective == approx(26.5)


def test_a_frontier_and_several_objectives(own):
    # Without the crew too, b = 3 and a = 5. Without the balance instead, a = 9 and n = 1.
    problem = softened(own)
    assert [p.base_objective for p in problem.frontier(counts=[1, 2])] == approx([56 / 3, 28])
    only_b = problem.scalarize([0.001, 1], objectives=[[-1, 0, 0], [0, -1, 0]])
    only_b.harden("crew")
    assert only_b.solve().x[own.names[1]] == approx(7 / 3) == own.loaded()[1]


def test_points_come_from_the_model_or_by_name_or_by_object(own):
    problem = softened(own)
    with pytest.raises(cmp.InputError, match="no finite value in the model"):
        problem.evaluate()
    first = problem.repair()
    assert problem.evaluate().x.tolist() == approx(REPAIR)
    assert problem.repair(start=first).count == 1
    point = {problem.variables[:2]: [1, 5], "n": 0}
    assert problem.evaluate(point).count == 3
    if isinstance(own.make, dict):
        assert problem.evaluate({own.make["a"]: 1, own.make["b"]: 5, "n": 0}).count == 3
    problem.solve(start=point, load_solutions=False)
    assert own.loaded() == approx(REPAIR)


def test_patterns_and_the_model_itself_are_targets(own):
    for target, exclude in (
        (own.model, own.hours),
        ("*", "hours"),
        (["demand*", "crew", "bal?nce"], None),
    ):
        problem = cmp.Problem(own.model)
        problem.soften(target, exclude=exclude)
        assert len(problem.spec().conditions) == 4
    assert problem.rows.names[0] == "hours" and problem.variables.names == list(own.names)
    with pytest.raises(cmp.InputError, match="Did you mean 'hours'"):
        problem.harden("huors")


def test_terms_go_by_the_users_index(own):
    problem = cmp.Problem(own.model)
    problem.soften(own.demand, weights={"a": 1, "b": 7}, max_excess=lambda p: {"a": 2, "b": 3}[p])
    conditions = problem.spec().conditions
    assert (conditions.weight.tolist(), conditions.cap.tolist()) == ([1, 7], [2, 3])


def test_bounds_soften_and_variables_sparsify(own):
    problem = cmp.Problem(own.model)
    problem.soften(own.soft, penalty=0)
    problem.sparsify(own.make, at_most=1)
    assert problem.solve().objective == approx(30) and own.loaded() == approx([10, 0, 0])
    problem.soften("make*", penalty=1)  # Past its bound, a = 11.
    assert problem.solve().objective == approx(32) and own.loaded() == approx([11, 0, 0])


def test_a_conflict(own):
    problem = cmp.Problem(own.model)
    found = problem.conflict(hard=[own.demand, own.others, own.make, "n"])
    assert found.members["name"].tolist() == ["hours"]
    assert "demand" in str(problem.conflict(by="component", hard=own.hours))


def test_a_fixed_variable_is_adjusted_and_the_change_applied(own):
    problem = cmp.Problem(own.model)
    with pytest.raises(cmp.InputError, match="bounds are equal"):
        problem.adjust(own.make)
    source = problem._declared.source
    source.fix(source.read([]), np.array([2]), np.array([3.0]))  # n = 3, and a >= 4 needs n <= 1.
    problem.soften(own.demand, exclude="demand?a*", priority=1)
    problem.adjust("n", priority=0)
    result = problem.repair()
    assert result.changes[["name", "was", "now"]].values.tolist() == [["n", 3, 1]]
    assert problem.repair().count == 2
    result.apply()
    plain = cmp.Problem(own.model).spec().variables
    assert (plain.lower.tolist(), plain.upper.tolist()) == ([0, 0, 1], [10, 10, 1])
    source.fix(source.read([]), np.array([2]), np.array([2.0]))
    with pytest.raises(cmp.InputError, match="fixed at 3"):
        result.apply()


def test_parts_of_another_model_are_refused(own, build):
    problem, other = cmp.Problem(own.model), build()
    for target in (other.hours, other.demand, other.make):
        with pytest.raises(cmp.InputError, match="another model"):
            problem.soften(target)
    with pytest.raises(cmp.InputError, match="is a float"):
        problem.soften([own.hours, 1.5])
    assert problem.families == ()


@pytest.mark.parametrize("name", LIBRARIES)
def test_the_command_takes_a_python_file(name, cli, tmp_path):
    short = LIBRARIES[name]().short
    code = f"from tests.library_models import *\nprob = in_{name}().model\n"
    (path := tmp_path / "model.py").write_text(code)
    flags = "--hard", "hours", "--weights", "crew=2", "--priority", "balance=1"
    found = cli("repair", path, *flags, "--json", "-").json
    assert [line["name"] for line in found["violations"]] == [short]


def test_no_library_is_imported_unasked_and_no_solver_spoils_the_json(tmp_path):
    (path := tmp_path / "model.py").write_text(
        "import highspy\nh = highspy.Highs()\nx = h.addVariable(0, 1)\n"
        "h.addConstr(x >= 2)\nh.run()\n"
    )
    code = (
        f"import sys, cmp_pyomo\ncmp_pyomo.read({str(path)!r}).spec()\n"
        "print({'pulp', 'linopy', 'xarray'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout == "set()\n" and "HiGHS" in done.stderr


def test_a_network_names_the_bus_and_the_hours():
    network = library("pypsa").Network()
    network.set_snapshots(library("pandas").date_range("2011-01-01", periods=4, freq="h"))
    network.add("Bus", ["Bremen", "Hamburg", "Kiel"])
    ends = {"bus0": ["Bremen", "Hamburg", "Kiel"], "bus1": ["Hamburg", "Kiel", "Bremen"]}
    network.add("Line", ["1", "2", "3"], **ends, x=0.1, s_nom=100)
    network.add("Generator", "gas", bus="Bremen", p_nom=150, marginal_cost=50)
    network.add("Generator", "wind", bus="Kiel", p_nom=60, marginal_cost=1)
    network.add("Load", "town", bus="Kiel", p_set=30)
    network.add("Load", "port", bus="Hamburg", p_set=[0, 40_000, 50_000, 0])
    with pytest.raises(cmp.InputError, match="create_model"):
        cmp.Problem(network)

    problem = cmp.Problem(network.optimize.create_model())
    problem.soften("Bus-nodal_balance")
    result = problem.repair()

    places = [name.removeprefix("Bus-nodal_balance")[1:-1] for name in result.violations["name"]]
    assert sorted(sorted(place.split(", ")) for place in places) == [
        ["2011-01-01 01:00", "Hamburg"],
        ["2011-01-01 02:00", "Hamburg"],
    ]
    # Kiel exports 30 at most, and line 1 takes two thirds of Bremen's export and a third of that.
    assert sorted(result.violations["excess"]) == approx([40_000 - 165, 50_000 - 165])
    network.optimize.assign_solution()
    assert network.generators_t.p["gas"].tolist() == approx([0, 135, 135, 0])
