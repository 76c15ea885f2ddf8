"""Scenarios with variables of their own: the blocks, each cut, and the answers, by enumeration."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import cmp_pyomo as cmp
from benchmarks import sets
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.settings import Settings
from cmp_pyomo.core.spec import HARD
from cmp_pyomo.engines.scenarios import engine, scenarios
from cmp_pyomo.engines.scenarios.master import Master
from cmp_pyomo.engines.schedule import Schedule
from cmp_pyomo.methods import Run, StageRun
from cmp_pyomo.reductions.private_variables import PrivateVariables
from cmp_pyomo.reductions.scenario_blocks import ScenarioBlocks
from tests.parallel.test_workers import jobs_run, local_client
from tests.scenario_models import BOX, recourse, solved


def bounded(drawn):
    """Its problem, with y >= 0 and the flows >= 0 as bounds, and binaries where y <= 1."""
    problem = drawn.problem()
    variables = problem.spec().variables
    variables.lower[:], variables.upper[:3] = 0.0, drawn.upper[-4:-1]
    return problem


def alone(spec):
    run = Run(spec, Settings(), Clock.start(work=20.0))
    own = StageRun(run, run.stage(0), run.clock)
    Schedule(own.board, own.tools, [engine.Decomposition]).run(run.clock, patient=True)
    return run


@pytest.mark.parametrize("seed", range(15))
def test_alone_it_proves_what_enumeration_finds(seed, monkeypatch):
    monkeypatch.setattr(engine, "NEARBY_DELAY", 1)
    drawn, optimum = solved(recourse, seed)
    run = alone((bounded(drawn) if seed % 4 < 3 else drawn.problem()).spec())
    if optimum is None:
        assert run.verdict == "infeasible"
    else:
        assert run.is_proved(0) and run.best.values[0] == pytest.approx(optimum[0], abs=1e-5)
        drawn.recount(run.best.x)


def within_reach(drawn, y):
    """Every set of dropped scenarios with which `y` has a point."""
    (group,), fixed = drawn.groups, np.arange(len(drawn.c)) < 3

    def has_point(dropped):
        room = np.zeros(len(drawn.A))
        for rows, cap, gone in zip(group.conditions, group.caps, dropped, strict=True):
            room[rows] = cap if gone else 0
        at = np.pad(y, (0, len(fixed) - 3))
        box = Bounds(at, np.where(fixed, at, BOX))
        rows = LinearConstraint(drawn.A, drawn.lower - room, drawn.upper + room)
        return milp(0 * drawn.c, constraints=rows, bounds=box).status == 0

    each = np.eye(len(group.weights), dtype=bool)
    if not has_point(each.any(axis=0)):
        return []
    lost = np.array([not has_point(~only) for only in each])
    sets_ = map(np.array, itertools.product([False, True], repeat=len(lost)))
    return [z for z in sets_ if (z >= lost).all() and drawn.goals(z, 0.0)]


def test_no_row_cuts_off_a_feasible_choice(monkeypatch):
    added, add, checked = [], Master.add, 0
    monkeypatch.setattr(Master, "add", lambda self, cuts: added.append(cuts) or add(self, cuts))
    for seed in (0, 3, 6, 9, 12, 15, 1, 10):
        drawn = recourse(seed)
        added.clear()
        alone(bounded(drawn).spec())
        for y in itertools.product(np.unique([0, drawn.upper[-2] // 2, drawn.upper[-2]]), repeat=3):
            for z, cuts in itertools.product(within_reach(drawn, np.array(y)), added):
                assert (cuts.matrix @ np.append(y, z) >= cuts.lower - 1e-9).all(), (seed, y, z)
                checked += len(cuts.lower)
    assert checked > 1000


def test_blocks_are_found_with_or_without_a_cost_on_the_shared_variables():
    spec = recourse(2, scenarios=9).problem().spec()
    for own in (spec, spec.without_objective()):
        private = PrivateVariables.of(own)
        assert private.owner.tolist() == [HARD] * 3 + np.repeat(np.arange(9), 4).tolist()
        assert len(ScenarioBlocks.of(own, private).templates) == 1
    spec = recourse(4, scenarios=9).problem().spec()
    assert len(ScenarioBlocks.of(spec, PrivateVariables.of(spec)).templates) == 9


@pytest.mark.parametrize("change", ["cost", "integer"])
def test_flows_with_a_cost_or_in_whole_numbers_stay_in_the_master(change):
    drawn = recourse(3)
    if change == "cost":
        drawn.c[3::4] = 0.3
    else:
        drawn.integer[3::4] = True
    assert (PrivateVariables.of(drawn.problem().spec()).owner[3::4] == HARD).all()
    result = bounded(drawn).solve()
    assert result.status == "optimal"
    assert result.stages["value"].tolist() == pytest.approx(drawn.optimum(), abs=1e-5)


def test_a_master_that_only_the_scenarios_bound():
    """Sell y, which each scenario must make, x_s >= y, within its capacity 1 + s."""
    count = 20
    A = np.block([[-np.ones((count, 1)), np.eye(count)], [np.zeros((count, 1)), np.eye(count)]])
    ends = np.repeat([0, -np.inf], count), np.append(np.full(count, np.inf), 1 + np.arange(count))
    problem = cmp.Problem.from_arrays(A, *ends, c=-np.eye(1 + count)[0], bounds=(0, None))
    problem.soften(problem.rows[count:], at_most=3)
    run = alone(problem.spec())
    assert run.is_proved(0) and run.best.x[0] == pytest.approx(4)


@pytest.fixture
def network(data):
    path = data / "scenarios/network/r05-7-64.ndp.gz"
    return sets.read(path), sets.known_values(data)[path]


def test_a_network_is_proved(network):
    model, optimum = network
    result = model.problem().solve()
    assert (result.status, model.value(result.x)) == ("optimal", optimum)
    assert result.engines["name"].tolist() == ["relaxation", "decomposition"]


def test_scenarios_are_solved_on_an_executor_and_on_dask(network, monkeypatch):
    monkeypatch.setattr(scenarios, "WORTH_SENDING", 0.0)
    (model, optimum), sent = network, []

    class Counting(ThreadPoolExecutor):
        def submit(self, *arguments):
            sent.append(arguments[3].__name__)
            return super().submit(*arguments)

    with Counting(2) as threads, local_client(n_workers=1) as client:
        results = [model.problem().solve(executor=each) for each in (threads, client)]
        assert jobs_run(client) and set(sent) == {"answer_on_worker"}
    for result in results:
        assert (result.status, model.value(result.x), result.warnings) == ("optimal", optimum, [])
