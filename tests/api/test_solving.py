"""The options of solve and repair, and what a Result promises."""

import os
import pickle
import signal

import highspy
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import cmp_pyomo as cmp
from cmp_pyomo.solvers import factory
from tests.builders import maximize, minimize, model_with, rows


@pytest.fixture
def plain_install(monkeypatch):
    for name in ("gurobi", "scip", "ipopt"):
        monkeypatch.setattr(factory.find(name), "missing", classmethod(lambda _: "not installed"))


def either_or(**terms):
    """x <= 1 or x >= 2: two repairs that are equally good."""
    m = model_with(x=(0, 3))
    m.low = pyo.Param(initialize=1, mutable=True)
    problem = cmp.Problem(m)
    problem.soften(rows(m, m.x <= m.low, m.x >= 2), **terms)
    return m, problem


@pytest.mark.parametrize("method", ["auto", "mip", "search"])
@pytest.mark.parametrize(("x", "given_up"), [(0, "soft[1]"), (3, "soft[0]")])
def test_among_equal_answers_the_starts_choice_is_kept(method, x, given_up):
    m, problem = either_or()
    first = problem.repair(method, start={"x": x})
    m.low = 0.5  # The old point may now break both rows, but the old choice is still as good.
    for result in (first, problem.repair(method, start=first), problem.solve(method, start=first)):
        assert result.violations["name"].tolist() == [given_up]


@pytest.mark.parametrize("start", [[99], {"x": -5}, pd.Series({"x": 1.5})])
def test_a_start_may_be_infeasible(start):
    assert either_or()[1].solve(start=start).count == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time_limt": 1}, "Did you mean 'time_limit'"),
        ({"method": "direct_dc", "epsilom": 1}, "Did you mean 'epsilon'"),
        ({"method": "serch"}, "Did you mean 'search'"),
        ({"solver": "higgs"}, "Did you mean 'highs'"),
        ({"time_limit": -1}, "time_limit is -1"),
        ({"tolerance": 0}, "above 0"),
        ({"seed": 1.5}, "whole number"),
        ({"workers": 0}, "at least 1"),
        ({"executor": 4}, "Executor"),
        ({"start": [1, 2]}, "start does not fit"),
        ({"start": {"y": 1}}, "Did you mean 'x'"),
        ({"solver_options": {"no_such": 1}}, "no_such"),
    ],
)
def test_bad_options(options, message):
    m, problem = either_or()
    with pytest.raises(cmp.InputError, match=message):
        problem.solve(**options)
    assert m.x.value is None


def test_refusals_name_a_way_out():
    with pytest.raises(cmp.UnsupportedError, match=r'budget of `soft`.*"auto"'):
        either_or(at_most=1)[1].solve("direct_dc")
    with pytest.raises(cmp.UnsupportedError, match=r"ranked family.*solve"):
        either_or(penalty=1)[1].repair()


def unbounded_excess():
    m = model_with(x=(None, None))
    problem = cmp.Problem(m)
    problem.soften(rows(m, m.x <= 1, m.x >= 2, m.x >= 3, m.x <= 0, m.x >= 4))
    return m, problem


def test_m_is_never_guessed(plain_install):
    _, problem = unbounded_excess()
    with pytest.raises(cmp.UnsupportedError, match=r"`soft\[0\]`: `x` has no upper bound"):
        problem.solve("mip")
    result = problem.solve()
    assert (result.count, result.status) == (2, "optimal")


@pytest.mark.parametrize("source", ["suffix", "hard rows"])
def test_where_m_comes_from(plain_install, source):
    m, problem = unbounded_excess()
    if source == "suffix":
        m.BigM = pyo.Suffix()
        m.BigM[m.soft] = 50
    else:
        m.y = pyo.Var(bounds=(-9, 9))
        m.tie = pyo.Constraint(expr=m.x == 2 * m.y)
    result = problem.solve("mip")
    assert (result.count, result.status) == (2, "optimal")


def test_fifteen_quadratic_conditions_are_proved_on_a_plain_install(plain_install):
    """With an orthonormal design, the best subset keeps each target whose square beats λ."""
    rng = np.random.default_rng(0)
    design, target = np.linalg.qr(rng.normal(size=(15, 15)))[0], rng.normal(size=15) * 3
    squares = design, design @ target
    problem = cmp.Problem.from_arrays(np.zeros((0, 15)), None, None, least_squares=squares)
    problem.sparsify(problem.variables, penalty=1)
    result = problem.solve()
    assert (result.objective, result.status) == (
        pytest.approx(np.minimum(target**2, 1).sum()),
        "optimal",
    )


def test_a_row_is_not_widened_by_the_tolerance():
    problem = cmp.Problem.from_arrays([[1e-7]], 5e-7, None, c=[1], bounds=(0, 10))
    assert problem.solve().objective == pytest.approx(5)


def test_a_point_that_beats_the_exact_bound_moves_it():
    problem = cmp.Problem.from_arrays([[1], [1]], [1 + 5e-7, None], [None, 1], c=[1], bounds=(0, 2))
    problem.soften(problem.rows, penalty=10)
    result = problem.solve(start=[1.0])
    assert (result.count, result.objective, result.bound, result.status) == (0, 1, 1, "optimal")


def test_a_repair_shares_the_least_excess_by_the_objective():
    """Both orders must be short. One unit is missing in all, and goes to the dearer order."""
    m = model_with(a=(0, 9.9), b=(0, 9.9))
    m.supply = pyo.Constraint(expr=m.a + m.b <= 19)
    minimize(m, 2 * m.a + m.b)
    problem = cmp.Problem(m)
    problem.soften(rows(m, m.a >= 10, m.b >= 10))
    result = problem.repair()
    assert result.x.tolist() == pytest.approx([9.1, 9.9])
    assert result.stages["value"].tolist() == pytest.approx([2, 1, 28.1])


def test_a_repair_lowers_every_row_of_a_group():
    m = model_with(a=(0, 1), b=(0, 9))
    minimize(m, m.a + m.b)
    problem = cmp.Problem(m)
    problem.soften(rows(m, m.a >= 10, m.b >= 5), group_by=lambda _: 0)
    assert problem.repair().x.tolist() == pytest.approx([1, 5])


def test_evaluate_reports_a_breach_and_changes_nothing():
    m, problem = either_or(at_most=1)
    result = problem.evaluate({"x": 1.5})
    assert (result.status, result.count, m.x.value) == ("unknown", 2, None)
    assert "over its budget" in result.warnings[0]
    with pytest.raises(cmp.InputError, match="`x` has no finite value"):
        problem.evaluate()


def test_load_solutions_can_be_turned_off():
    m, problem = either_or()
    assert problem.solve(load_solutions=False).count == 1
    assert m.x.value is None


def test_a_result_survives_json_and_pickle(tmp_path):
    m = model_with(x=(0, 10))
    maximize(m, m.x)
    m.c = pyo.Constraint(["né", "b"], [1, 2], rule=lambda m, _, k: m.x <= k)
    problem = cmp.Problem(m)
    problem.soften(m.c, penalty=0.1, group_by=lambda name, k: (name, k % 2), at_most=4)
    result = problem.solve()
    result.to_json(tmp_path / "result.json")
    for copy in (cmp.read_result(tmp_path / "result.json"), pickle.loads(pickle.dumps(result))):
        assert (copy.objective, copy.to_dict()) == (9.6, result.to_dict())
        pd.testing.assert_series_equal(copy.x, result.x)
        for name in ("violations", "families", "stages", "history"):
            pd.testing.assert_frame_equal(getattr(copy, name), getattr(result, name))


def hard_portfolio():
    return cmp.instances.random_portfolio(120, seed=3, penalty=2)


def test_a_seed_gives_one_answer():
    first, second = (hard_portfolio().solve("search", seed=7) for _ in range(2))
    assert first.x.equals(second.x)
    assert first.history["surrogate"].equals(second.history["surrogate"])


@pytest.mark.parametrize("how", ["callback", "signal"])
@pytest.mark.parametrize("method", ["auto", "mip"])
def test_an_interrupted_run_returns_its_best_point(method, how):
    def stop(line):
        if line.iteration == 2 and how == "signal":
            os.kill(os.getpid(), signal.SIGINT)
        return line.iteration == 2 and how == "callback"

    result = hard_portfolio().solve(method, time_limit=1000, callback=stop)
    assert (result.stop_reason, result.status) == ("interrupted", "feasible")
    assert result.objective == result.history["surrogate"].min()
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_time_limit_is_the_reason_for_stopping():
    result = cmp.instances.random_portfolio(400, penalty=2).solve(time_limit=0.2)
    assert result.stop_reason == "time_limit"
    assert result.bound < result.objective


@pytest.mark.parametrize("terms", [{"penalty": 2}, {"at_most": 5}])
def test_the_units_of_rows_do_not_decide_the_answer(terms):
    returns, costs = cmp.instances.random_returns(50, seed=5)
    values = []
    for method, factor in [("mip", np.ones(50)), ("search", 10.0 ** (np.arange(50) % 7 - 2))]:
        problem = cmp.Problem.from_arrays(
            returns.to_numpy() * factor[:, None], 1.1 * factor, None, c=costs, bounds=(0, 1)
        )
        problem.soften(problem.rows, **terms)
        problem.add_rows(np.ones(20), 1, 1)
        values.append(problem.solve(method).objective)
    assert values[1] == pytest.approx(values[0])


def test_the_search_drops_a_row_that_holds_when_it_is_the_cause():
    """One supply limit starves 40 orders. l1 shorts every order, and none of them is to blame."""
    orders = np.eye(40)
    problem = cmp.Problem.from_arrays(
        np.vstack([orders, orders]), [1] * 40 + [None] * 40, [None] * 80, bounds=(0, None)
    )
    problem.soften(problem.rows[:40], priority=0)
    problem.soften(problem.add_rows(np.ones(40), None, 1), priority=0, weights=3)
    assert problem.solve("search").stages["value"][0] == 3


@pytest.mark.parametrize("method", ["auto", "mip", "search"])
def test_the_units_of_the_objective_do_not_decide_the_answer(method):
    returns, costs = cmp.instances.random_returns(30, seed=2)
    usual, tiny = (
        cmp.instances.portfolio(returns, 1.1, asset_costs=costs * unit, penalty=2 * unit)
        for unit in (1, 1e-9)
    )
    assert 1e9 * tiny.solve(method).objective == pytest.approx(usual.solve("mip").objective)


def test_a_formulation_too_large_for_the_time_limit_is_not_built():
    result = cmp.instances.random_portfolio(20_000, penalty=0.01).solve("mpcc", time_limit=1.5)
    assert result.stop_reason == "time_limit"
    assert "to build" in result.warnings[0]


def test_an_invalid_iteration_count_does_not_end_the_run(monkeypatch):
    """After a failed solve, highspy returns a warning with whatever was in memory."""
    junk = highspy.HighsStatus.kWarning, 2**30
    monkeypatch.setattr(highspy.Highs, "getInfoValue", lambda *_: junk)
    result = cmp.instances.random_portfolio(20, penalty=5).solve("search")
    assert result.stop_reason in ("converged", "proved")
