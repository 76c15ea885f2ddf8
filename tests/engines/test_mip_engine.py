"""The MIP from arrays: its formulation, its M, and a solve that goes on from turn to turn."""

import itertools
import threading

import numpy as np
import pytest
from scipy.optimize import linprog

import cmp_pyomo as cmp
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.goals import stage_of
from cmp_pyomo.core.settings import Settings
from cmp_pyomo.engines.interface import Turn
from cmp_pyomo.engines.mip.engine import Mip
from cmp_pyomo.methods import Run, StageRun
from cmp_pyomo.models.big_m import add_mip
from cmp_pyomo.models.from_spec import framed_model
from cmp_pyomo.reductions.big_m import big_m_program
from cmp_pyomo.reductions.excess_bounds import plain_bounds
from cmp_pyomo.reductions.private_variables import PrivateVariables
from cmp_pyomo.solvers.pyomo_plugin import ReadModel
from tests.builders import minimize, model_with, rows
from tests.oracle import draw

INF = np.inf


def residuals(program, x):
    """By how much each finite end of each row is passed."""
    values = program.as_spec().rows.values(x)
    passed = np.concatenate([program.row_lower - values, values - program.row_upper])
    return np.sort(passed[np.isfinite(passed)])


def curved():
    model = model_with(x=(-2, 2), y=(-3, 1))
    minimize(model, model.x**2 - model.y)
    problem = cmp.Problem(model)
    problem.soften(rows(model, model.x**2 + model.y <= 1, -(model.y**2) >= -2), penalty=3)
    return problem


@pytest.mark.parametrize("seed", [*range(12), "curved"])
def test_the_arrays_equal_the_rule(seed):
    problem = curved() if seed == "curved" else draw(seed).problem()
    stage = stage_of(problem.spec(), 0, ())
    bounds, model = plain_bounds(stage), framed_model(stage)
    add_mip(model, dict(enumerate(bounds.tolist())))
    rule, (arrays, _) = ReadModel(model).program, big_m_program(stage, bounds)
    for name in ("lower", "upper", "integer"):
        np.testing.assert_array_equal(getattr(arrays, name), getattr(rule, name))
    for x in np.random.default_rng(0).normal(size=(3, len(rule.cost))):
        assert arrays.value(x) == pytest.approx(rule.value(x))
        assert residuals(arrays, x) == pytest.approx(residuals(rule, x))


def knapsack(items=40, seed=0):
    rng = np.random.default_rng(seed)
    A = rng.integers(1, 1000, (5, items))
    c = -(A.mean(axis=0) + 500 * rng.random(items)).round()
    return cmp.Problem.from_arrays(
        A, None, A.sum(axis=1) // 2, c=c, bounds=(0, 1), integer=range(items)
    )


def in_turns(problem, length):
    run = Run(problem.spec(), Settings(), Clock.start(work=1e3))
    own, turns = StageRun(run, run.stage(0), run.clock), 1
    with own.tools.on_exit:
        engine = Mip(own.stage, own.board, own.tools)
        while engine.advance(run.clock.share(at_most=length)) is not Turn.DONE:
            turns += 1
    return run, turns


def test_the_tree_is_kept_between_turns():
    """Short turns take the same path as one long one, and hand over the incumbents on the way."""
    problem = knapsack(25)
    (whole, one), (cut, many) = in_turns(problem, 1e3), in_turns(problem, 1e-3)
    assert one == 1 and many > 10
    assert cut.is_proved(0) and len(cut.history) > 1
    assert [line[2:5] for line in cut.history] == [line[2:5] for line in whole.history]
    assert cut.clock.meter.work == pytest.approx(whole.clock.meter.work)


def test_an_error_in_the_callback_leaves_no_thread_waiting():
    def fail(_):
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        knapsack().solve("mip", callback=fail)
    for thread in [thread for thread in threading.enumerate() if thread.name == "HiGHS"]:
        thread.join(60)
        assert not thread.is_alive()


@pytest.mark.parametrize("method", ["auto", "search", "mip"])
def test_a_hard_mip_with_nothing_soft_gives_a_point(method):
    """A market split, which no solver proves within the limit."""
    rng = np.random.default_rng(1)
    shares = rng.integers(1, 100, (6, 50))
    A, half = np.hstack([shares, np.eye(6), -np.eye(6)]), shares @ rng.integers(2, size=50)
    binary = np.arange(62) < 50
    problem = cmp.Problem.from_arrays(
        A, half, half, c=~binary, bounds=(0, np.where(binary, 1, INF)), integer=binary
    )
    result = problem.solve(method, callback=lambda line: line.iteration > 0, time_limit=3)
    assert result.status == "feasible" and result.objective >= 0


def supply(demands, least_flow=0.0):
    """Two plants are opened or not. Each scenario has two flows, and a return flow without end."""
    count = len(demands)
    A = np.zeros((3 * count, 2 + 3 * count))
    for s in range(count):
        flows = 2 + 3 * s + np.arange(3)
        A[3 * s, [0, flows[0]]], A[3 * s + 1, [1, flows[1]]] = (-4, 1), (-7, 1)
        A[3 * s + 2, flows] = 1, 1, -1
    lower = np.column_stack([np.full(count, -INF), np.full(count, -INF), demands]).ravel()
    upper = np.tile([-least_flow, 0, INF], count)
    shared = np.arange(A.shape[1]) < 2
    given = {"c": np.pad([3.0, 5.0], (0, 3 * count)), "bounds": (0, np.where(shared, 1, INF))}
    problem = cmp.Problem.from_arrays(A, lower, upper, integer=shared, **given)
    problem.soften(problem.rows[2::3], at_most=1)
    return problem


def test_a_lost_scenario_needs_no_more_m_than_its_demand():
    problem = supply([3, 6, 10])
    stage = stage_of(problem.spec(), 0, ())
    assert np.isinf(plain_bounds(stage)).all()
    lowered = PrivateVariables.of(stage.spec).lowered(stage.spec, plain_bounds(stage))
    assert lowered.tolist() == [3, 6, 10]
    result = problem.solve(solver="highs")
    assert (result.status, result.objective) == ("optimal", 5)  # The larger plant serves 3 and 6.


def test_variables_that_a_hard_row_may_need_do_not_lower_m():
    stage = stage_of(supply([3, 6], least_flow=1.0).spec(), 0, ())
    private = PrivateVariables.of(stage.spec)
    assert not private.can_rest.any()
    assert np.isinf(private.lowered(stage.spec, plain_bounds(stage))).all()


@pytest.mark.parametrize("seed", range(30))
def test_resting_private_variables_loses_no_choice(seed):
    """Whatever set of rows can be kept can also be kept with the others within their M."""
    rng = np.random.default_rng(seed)
    A = rng.integers(-2, 3, (6, 7)) * (rng.random((6, 7)) < 0.25)
    limit, c = rng.integers(-2, 4, 6), rng.integers(-2, 3, 7) * (rng.random(7) < 0.3)
    box = np.column_stack([rng.choice([0, -3, 1], 7), np.full(7, 4)])
    problem = cmp.Problem.from_arrays(A, None, limit, c=c, bounds=box.tolist())
    problem.soften(problem.rows[:3], penalty=1)
    stage = stage_of(problem.spec(), 0, ())
    m = PrivateVariables.of(stage.spec).lowered(stage.spec, plain_bounds(stage))
    for dropped in itertools.product([0, 1], repeat=3):
        free, within = (
            linprog(c, A, limit + np.pad(room * np.array(dropped), (0, 3)), bounds=box)
            for room in (1e3, m)
        )
        assert (within.status, within.fun) == (free.status, pytest.approx(free.fun))
