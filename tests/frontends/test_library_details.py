"""What is peculiar to each of gurobipy, PuLP, linopy and highspy."""

import highspy
import numpy as np
import pandas as pd
import pytest

import cmp_pyomo as cmp
from tests.library_models import (
    gurobi_model,
    highs_model,
    in_gurobipy,
    in_linopy,
    in_pulp,
    pulp_variable,
)
from tests.support import library

approx = pytest.approx
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def test_gurobi_beyond_its_licence_is_solved_on_highs():
    m, limit = gurobi_model(), np.ones(2100)
    limit[7] = 5
    x = m.addMVar(len(limit), ub=2, obj=1, name="x")
    problem = cmp.Problem(m)
    problem.soften(m.addConstr(x >= limit, "cover"))
    result = problem.repair()
    (line,) = result.violations.to_dict("records")
    assert (line["name"], line["component"], line["index"]) == ("cover[7]", "cover", 7)
    assert (result.status, result.solver, result.base_objective) == ("optimal", "highs", 2101)
    assert x.Start[7] == 2


def test_a_gurobi_range_is_one_row_with_no_slack_variable():
    m = gurobi_model()
    x = m.addVar(ub=1, name="x")
    m.addRange(x, 3, 5, "band")
    m.update()
    problem = cmp.Problem(m)
    problem.soften("band")
    result = problem.repair()
    (line,) = result.violations.to_dict("records")
    assert (line["limit"], line["value"], result.x.to_dict()) == (3, 1, {"x": 1})
    problem.remove("band")
    problem.soften(m.getVars())
    assert problem.repair().x.to_dict() == {"x": 3}


def test_a_gurobi_model_is_read_afresh_and_equal_names_are_told_apart():
    m = gurobi_model()
    x = m.addVar(ub=1, name="x")
    rows = [m.addConstr(x >= k, "wish") for k in (0, 2, 3)]
    problem = cmp.Problem(m)
    problem.soften("wish", exclude=rows[2])
    assert problem.solve().status == "infeasible"
    m.remove(rows[0])
    rows[2].RHS = 1
    assert problem.solve().violations["limit"].tolist() == [2]
    assert problem.rows.names == ["wish", "wish#2"]
    m.remove(rows[2])
    with pytest.raises(cmp.InputError, match="was removed"):
        problem.solve()
    m.dispose()
    with pytest.raises(cmp.InputError, match="disposed"):
        problem.solve()


def test_gurobis_own_solution_is_evaluated():
    own = in_gurobipy()
    own.demand["b"].RHS = 0
    own.model.optimize()
    assert cmp.Problem(own.model).evaluate().objective == approx(own.model.ObjVal)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda m, x: m.addGenConstrNorm(x["a"], [x["b"]], 2, "length"), "`length`.* NORM"),
        (lambda m, x: m.addGenConstrNL(x["a"], x["b"] ** 3, "cube"), "`cube`"),
        (lambda m, x: m.setObjectiveN(x["a"], 1), "2 objectives"),
        (lambda m, x: m.setPWLObj(x["b"], [0, 1, 2], [0, 2, 3]), r"`make\[b\]`"),
        (lambda m, x: m.setAttr("NumScenarios", 2), "2 scenarios"),
    ],
)
def test_what_gurobi_has_beyond_us_is_refused_by_name(change, words):
    own = in_gurobipy()
    change(own.model, own.make)
    with pytest.raises(cmp.UnsupportedError, match=words):
        cmp.Problem(own.model).solve()


def test_nonlinear_gurobi_expressions_are_never_dropped():
    own, exp = in_gurobipy(), library("gurobipy").nlfunc.exp
    own.model.addConstr(own.make["a"] == exp(own.make["b"]), "growth")
    if hasattr(own.model, "setNLObj"):
        own.model.setObjective(exp(own.make["a"]))
    words = "`growth`, the objective" if hasattr(own.model, "setNLObj") else "`growth`"
    with pytest.raises(cmp.UnsupportedError, match=words):
        cmp.Problem(own.model).solve()


def bowl_in_gurobipy():
    m = gurobi_model()
    _, x, y = m.addVars(3, ub=9).values()
    m.setObjective(x * x + x * y + 2 * y * y - 4 * x - 9 * y + 5)
    return m, 5


def bowl_in_linopy():
    m = library("linopy").Model()
    _, x, y = (m.add_variables(0, 9) for _ in range(3))
    m.add_objective(x * x + x * y + 2 * y * y - 4 * x - 9 * y)
    return m, 0


def bowl_in_highspy():
    m = highs_model()
    _, x, y = m.addVariables(3, ub=9)
    m.setObjective(5 - 4 * x - 9 * y)
    triangle = [0, 0, 2], [1, 2, 2], [2.0, 1.0, 4.0]
    m.passHessian(3, 3, highspy.HessianFormat.kTriangular, *map(np.array, triangle))
    return m, 5


@pytest.mark.parametrize("build", [bowl_in_gurobipy, bowl_in_linopy, bowl_in_highspy])
def test_a_quadratic_objective_and_no_rows(build):
    model, constant = build()
    result = cmp.Problem(model).solve()  # 2x + y = 4 and x + 4y = 9.
    assert result.x.tolist()[1:] == approx([1, 2], abs=1e-5)
    assert result.objective == approx(constant - 11)


def test_highs_by_column_and_without_names(tmp_path):
    m = highs_model()
    x = m.addVariables(["a", "b"], [1], ub=1, name_prefix="x")
    row = m.addConstr(3 <= x["a", 1] + 0.5 * x["b", 1] <= 4)
    m.run()  # It turns the matrix.
    problem = cmp.Problem(m)
    problem.soften(row)
    assert problem.repair().violations[["name", "excess"]].values.tolist() == [["row[0]", 1.5]]
    problem.remove("row")
    problem.soften("x", weights={("a", 1): 3, ("b", 1): 1})
    assert problem.repair().violations["index"].tolist() == [("b", 1)]
    problem.remove("x")
    problem.soften(x, weights={x["a", 1]: 1, x["b", 1]: 3})
    assert problem.repair().violations["index"].tolist() == [("a", 1)]
    m.addLinearObjective(objective := highspy.HighsLinearObjective())
    objective.coefficients = [1, 1]
    m.addLinearObjective(objective)
    with pytest.raises(cmp.UnsupportedError, match="addLinearObjective"):
        problem.solve()


def test_pulp_after_its_own_solve_with_unused_variables_and_no_objective(tmp_path):
    pulp = library("pulp")
    m = pulp.LpProblem()
    x = {a: {k: pulp_variable(m, f"x_{a}_{k}", 0, 4) for k in (1, 2)} for a in "ab"}
    m += x["a"][1] + x["b"][2] + 1 >= 4
    m.writeLP(str(tmp_path / "model.lp"))  # It leaves a stand-in for the objective behind.
    problem = cmp.Problem(m)
    problem.sparsify(x, weights=lambda letter, number: number)
    result = problem.solve()
    assert result.violations["name"].tolist() == ["x_a_1"]
    assert sorted(result.x.index) == ["x_a_1", "x_a_2", "x_b_1", "x_b_2"]
    assert x["a"][2].value() == 0 and problem.rows.names == ["_C1"]


def test_a_changed_right_side_and_a_constant_in_pulp():
    own = in_pulp()
    by_name = getattr(own.model, "get_constraint_by_name", lambda _: own.demand["b"])
    by_name("demand_b").changeRHS(0)
    own.model.objective += 100
    assert cmp.Problem(own.model).solve().objective == approx(100 + 56 / 3)


@pytest.mark.parametrize("frozen", [False, True])
def test_linopys_coordinates_masks_and_slices(frozen):
    linopy, xarray = library("linopy"), library("xarray")
    if frozen and not hasattr(linopy.Model, "freeze_constraints"):
        pytest.skip("this version of linopy has no frozen constraints")
    m = linopy.Model(freeze_constraints=True) if frozen else linopy.Model()
    hours = pd.date_range("2011-01-01", periods=3, freq="h", name="hour")
    buses = pd.Index(["Hamburg", "Kiel"], name="bus")
    load = xarray.DataArray([[1, 9], [8, np.inf], [7, 2]], [hours, buses])
    p = m.add_variables(0, 5, coords=[hours, buses], name="p", mask=load != 9)
    m.add_constraints(p <= load, name="cap")
    meet = m.add_constraints(p >= load.clip(max=99), name="meet", mask=np.isfinite(load))
    m.add_objective(p.sum())
    problem = cmp.Problem(m)
    problem.soften(meet, weights=load.transpose("hour", "bus"))
    result = problem.repair()
    names = ["meet[2011-01-01 01:00, Hamburg]", "meet[2011-01-01 02:00, Hamburg]"]
    assert sorted(result.violations["name"]) == names
    assert result.violations["weight"].sum() == 15
    assert set(result.violations["index"]) == {(hours[1], "Hamburg"), (hours[2], "Hamburg")}
    assert "2011-01-01 01:00:00" in result.to_json()
    np.testing.assert_allclose(p.solution, [[1, np.nan], [5, 0], [5, 2]])
    assert m.objective.value == approx(13)
    problem.remove("meet")
    problem.soften(meet.mutable().sel(bus="Hamburg") if frozen else meet.sel(bus="Hamburg"))
    problem.harden("meet[*02:00, *]")
    assert problem.solve().status == "infeasible"
    problem.remove("meet")
    problem.soften(m.constraints, group_by=lambda hour, bus: hour.date())
    assert problem.solve().count == 1


def test_linopy_after_its_own_solve_and_a_removal():
    own = in_linopy()
    problem = cmp.Problem(own.model)
    own.model.remove_constraints("demand")
    with pytest.raises(cmp.InputError, match="`demand` was removed"):
        problem.soften(own.demand)
    own.model.solve("highs", io_api="direct", output_flag=False)
    assert problem.evaluate().objective == approx(56 / 3)


def test_a_long_conflict_in_linopy_is_summed_up_by_dimension():
    m = library("linopy").Model()
    hours = pd.date_range("2011-01-01", periods=48, freq="h", name="hour")
    p = m.add_variables(coords=[hours], name="p")
    m.add_constraints(p >= 1, name="must_run")
    m.add_constraints(p.sum() <= 40, name="fuel")
    (line,) = (k for k in str(cmp.Problem(m).conflict()).splitlines() if "must_run" in k)
    assert "48" in line and "hour" in line
