"""`sparsify(minimum=)`: a variable is zero, or at least so large."""

import numpy as np
import pyomo.environ as pyo
import pytest

import cmp_pyomo as cmp
from cmp_pyomo.core.errors import CmpError, InputError, UnsupportedError


def blend(**terms):
    """The cheap x0 stops at 8, so 2 more are needed. With a minimum of 3 it is 7 + 2 · 3 = 13."""
    problem = cmp.Problem.from_arrays([[1, 1, 1]], 10, 10, c=[1, 2, 4], bounds=(0, 8))
    problem.sparsify(problem.variables, **{"at_most": 2, "minimum": 3, **terms})
    return problem


@pytest.mark.parametrize("solver", ["highs", "auto"])
def test_a_minimum_is_hard(solver):
    result = blend().solve(solver=solver)
    assert (result.status, result.count) == ("optimal", 2)
    assert result.x.tolist() == pytest.approx([7, 3, 0])


@pytest.mark.parametrize("method", cmp.methods.names())
def test_every_method_honours_it_or_says_why_not(method):
    try:
        result = blend(at_most=None, penalty=0.5).solve(method, time_limit=5)
    except UnsupportedError:
        assert method not in ("auto", "search", "mip")
        return
    assert result.x is None or all(v == 0 or v >= 3 - 1e-6 for v in result.x.round(9))
    assert result.bound is None or result.bound <= 14 + 1e-6


def test_it_holds_on_either_side_of_zero_with_no_bounds():
    """The nearest values to 0.9, -0.8 and -0.2 among 0 and sizes from 1 are 1, -1 and 0."""
    fit = np.eye(3), [0.9, -0.8, -0.2]
    problem = cmp.Problem.from_arrays(np.zeros((0, 3)), None, None, least_squares=fit)
    problem.sparsify(problem.variables, penalty=0, minimum=1)
    result = problem.solve()
    assert result.status == "optimal"
    assert result.x.tolist() == pytest.approx([1, -1, 0], abs=1e-6)


def test_a_point_is_recounted_against_it():
    assert blend().evaluate([7, 3, 0]).status == "feasible"
    short = blend().evaluate([8, 2, 0])
    assert short.status == "unknown"
    assert "minimum(x[1])" in short.warnings[0]


def test_each_variable_of_a_pyomo_model_has_its_own():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(["a", "b", "c"], bounds=(0, 8))
    model.total = pyo.Constraint(expr=sum(model.x.values()) == 10)
    model.cost = pyo.Objective(expr=model.x["a"] + 2 * model.x["b"] + 4 * model.x["c"])
    problem = cmp.Problem(model)
    problem.sparsify(model.x, at_most=2, minimum={"a": 0, "b": 9, "c": 2.5})
    assert problem.solve().objective == pytest.approx(7.5 + 4 * 2.5)
    assert [model.x[k].value for k in "abc"] == pytest.approx([7.5, 0, 2.5])
    problem.harden(model.x["b"])
    assert problem.solve().objective == pytest.approx(8 + 2 * 2)


def test_minimums_that_leave_no_point_are_proved_to():
    assert blend(minimum=6).solve().status == "infeasible"


@pytest.mark.parametrize("minimum", [-1, float("nan"), float("inf"), [1, 2], "large"])
def test_a_bad_minimum_is_refused(minimum):
    with pytest.raises(InputError, match="minimum"):
        blend(minimum=minimum)


@pytest.mark.parametrize("formulation", ["mip", "direct_dc"])
def test_an_export_holds_it_or_is_refused(tmp_path, formulation):
    path = tmp_path / "blend.lp"
    try:
        blend().export(path, formulation)
    except CmpError:
        assert not path.exists()
        return
    assert cmp.read(path).solve().objective >= 13 - 1e-6


def test_the_flags(tmp_path, cli):
    path = tmp_path / "blend.lp"
    bounds = "bounds\n a <= 8\n b <= 8\n c <= 8\nend\n"
    path.write_text("min\n obj: a + 2 b + 4 c\nst\n total: a + b + c = 10\n" + bounds)
    flags = "--at-most", "2", "--minimum", "3"
    answer = cli("solve", path, "--sparse", "*", *flags, "--json", "-").json
    assert answer["objective"] == pytest.approx(13)
    assert "--sparse" in cli("solve", path, *flags).err
    assert "matches no variable" in cli("solve", path, "--sparse", "z*", *flags).err
    assert "every row hard" in cli("solve", path, "--sparse", "*", "--soft", "total", *flags).err
