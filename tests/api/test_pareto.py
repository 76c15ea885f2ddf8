"""Several objectives on one Problem."""

import json

import numpy as np
import pyomo.environ as pyo
import pytest

import cmp_pyomo as cmp
from cmp_pyomo import l0
from tests.support import need


def example_9_2():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(-5, 5)), pyo.Var(bounds=(-5, 5))
    model.f1 = pyo.Objective(expr=(model.x - 1) ** 2 + model.y**2)
    model.f2 = pyo.Objective(expr=model.x**2 + (model.y - 2) ** 2)
    return model, cmp.Problem(model)


@pytest.mark.parametrize("method", ["auto", "search", "mip"])
@pytest.mark.parametrize("mean", [[1, 1], l0.Gerstewitz([[1, 1]], [0])])
def test_the_global_optimum_of_example_9_2(method, mean):
    model, problem = example_9_2()
    problem.sparsify([model.x, model.y], penalty=1)
    assert problem.scalarize(mean).solve(method).objective == pytest.approx(2.5)
    model.least = pyo.Constraint(expr=model.x >= 1)
    result = problem.scalarize(mean).solve(method)
    assert result.objective == pytest.approx(3.5)
    assert model.f1.active and model.f2.active
    assert result.extra["objectives"] == pytest.approx({"f1": model.f1(), "f2": model.f2()})


@pytest.mark.parametrize("method", ["search", "mip"])
def test_the_maximum_of_example_9_3(method):
    problem = cmp.Problem.from_arrays(np.zeros((0, 1)), None, None, bounds=(-5, 5))
    problem.sparsify(problem.variables, penalty=1)
    objectives = [l0.least_squares([[1]], [2]), l0.quadratic([[2]], [2], 2)]
    single = problem.scalarize(l0.Gerstewitz(), objectives)
    result = single.solve(method)
    assert result.objective == pytest.approx(34 / 9, abs=1e-5)
    assert result.x.to_dict() == pytest.approx({"x[0]": 1 / 3}, abs=1e-5)
    assert single.evaluate().objective == pytest.approx(34 / 9, abs=1e-5)
    assert single.evaluate([3]).objective == pytest.approx(18)
    assert single.solve(method, start=result).objective == pytest.approx(34 / 9, abs=1e-5)
    assert single.frontier().table["base_objective"].tolist() == pytest.approx(
        [4, 25 / 9], abs=1e-5
    )


def test_nonlinear_objectives_under_a_maximum():
    need("ipopt")
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(-3, 3))
    objectives = [pyo.exp(model.x) + model.x**2, pyo.exp(1 - model.x) + (1 - model.x) ** 2]
    result = cmp.Problem(model).scalarize(l0.Gerstewitz(), objectives).solve(assume_convex=True)
    assert result.objective == pytest.approx(np.exp(0.5) + 0.25, abs=1e-5)


@pytest.mark.parametrize("scalarization", ["weighted_sum", "gerstewitz"])
def test_the_front_of_example_9_2(scalarization):
    model, problem = example_9_2()
    problem.sparsify([model.x, model.y])
    front = problem.pareto(scalarization=scalarization, points=5)
    table = front.table
    assert model.x.value is None
    assert set(table["count"]) == {0, 1, 2} and len(table) >= 7
    values = table[["count", "f1", "f2"]].to_numpy(dtype=float)
    assert ((values[:, None] <= values).all(axis=2).sum(axis=0) == 1).all()
    for result, (count, f1, f2) in zip(front, values, strict=True):
        x, y = result.x
        assert (f1, f2) == pytest.approx(((x - 1) ** 2 + y**2, x**2 + (y - 2) ** 2))
        if count == 2:  # The segment between the two centres.
            assert np.sqrt(f1) + np.sqrt(f2) == pytest.approx(np.sqrt(5), abs=1e-3)
    assert len(front.plot().lines) == 3
    assert "f2" in front.summary() and "non-dominated" in front.report()
    assert "<th>f2</th>" in front._repr_html_()
    assert json.loads(front.to_json())["frontier"][0]["objectives"] == {"f1": 1, "f2": 4}


def test_references_reach_a_point_that_no_weights_do():
    """One of three plans, and the middle one lies behind the line between the others."""
    model = pyo.ConcreteModel()
    model.pick = pyo.Var(range(3), within=pyo.Binary)
    model.one = pyo.Constraint(expr=sum(model.pick.values()) == 1)
    model.cost = pyo.Objective(expr=6 * model.pick[1] + 10 * model.pick[2])
    model.gain = pyo.Objective(expr=4 * model.pick[1] + 10 * model.pick[2], sense=pyo.maximize)
    problem = cmp.Problem(model)

    def found(**sweep):
        return problem.pareto(**sweep).table[["cost", "gain"]].to_numpy().tolist()

    assert found() == [[0, 0], [10, 10]]
    assert found(scalarization="gerstewitz") == [[0, 0], [6, 4], [10, 10]]
    assert found(references=[(5, 5)]) == [[6, 4]]
    assert found(weights=[(1, 2)]) == [[10, 10]]


def test_soft_rows_are_an_axis():
    problem = cmp.Problem.from_arrays([[1, 1], [1, 1]], [2, 4], None, bounds=(0, 9))
    problem.soften(problem.rows)
    table = problem.pareto({"a": [1, 0], "b": [0, 1]}, counts=[0, 1]).table
    assert (table["a"] + table["b"]).tolist() == pytest.approx((4 - 2 * table["count"]).tolist())
    assert set(table["count"]) == {0, 1}


def test_a_problem_without_a_point_says_so():
    model, problem = example_9_2()
    model.never = pyo.Constraint(expr=model.x >= 6)
    assert [result.status for result in problem.pareto()] == ["infeasible"]


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"weights": [(1, -1)]}, "negative"),
        ({"weights": [(1, 1, 1)]}, "3 weights"),
        ({"weights": [(1, 1)], "references": [(0, 0)]}, "only one"),
        ({"scalarization": "gerstwitz"}, "gerstewitz"),
        ({"objectives": [np.ones(2)]}, "not several"),
        ({"objectives": [(sum, sum), (sum, sum)]}, "cannot take"),
        ({"scalarization": l0.Gerstewitz.of_convex_set(max, np.sign)}, "polyhedral"),
    ],
)
def test_bad_input_is_named(keywords, words):
    model, problem = example_9_2()
    with pytest.raises(cmp.InputError, match=words):
        problem.pareto(**keywords)
    assert model.f1.active
