"""CP-SAT: the plugin, its scaling to whole numbers, and the engine that `auto` runs."""

import itertools
import math
import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pyomo.environ as pyo
import pytest

import cmp_pyomo as cmp
from benchmarks import sets
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.goals import stage_of
from cmp_pyomo.reductions.literals import literal_program
from cmp_pyomo.solvers import Status, create
from cmp_pyomo.solvers.conformance.helpers import small_program
from cmp_pyomo.solvers.cpsat import binding
from cmp_pyomo.solvers.cpsat.grains import NoGrainError, grains
from cmp_pyomo.solvers.cpsat.plugin import CpSat
from cmp_pyomo.testing import check_solver
from tests.support import SHARED, need, skip_or_fail

INF = math.inf


@pytest.fixture(autouse=True)
def _installed():
    need("cpsat")


def in_a_new_process(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_conformance():
    report = check_solver("cpsat")
    assert {report[check] for check in ("MIP", "indicators", "deadline in a MIP")} == {"passed"}


@pytest.mark.parametrize("order", [1, -1])
def test_it_loads_beside_highspy_in_either_order(order):
    """Both wheels hold a copy of HiGHS."""
    modules = ", ".join(["highspy", "ortools.sat.python.cp_model"][::order])
    code = f"""import {modules}, cmp_pyomo as cmp
p = cmp.Problem.from_arrays([[2], [2]], [5, None], [None, 3], c=[1], bounds=(0, 9), integer=[True])
p.soften(p.rows, penalty=9)
print(*(p.solve("mip", solver).objective for solver in ("highs", "cpsat")))"""
    assert in_a_new_process(code) == ["9.0", "9.0"]


def test_a_model_that_is_settled_at_once_loads_no_ortools():
    code = """import sys, cmp_pyomo as cmp
p = cmp.Problem.from_arrays([[1, 1]] * 2, [2, None], [None, 1], bounds=(0, 1), integer=[True] * 2)
p.soften(p.rows)
print(p.repair().status, "ortools" in sys.modules)"""
    assert in_a_new_process(code) == ["optimal", "False"]


@pytest.mark.parametrize(
    ("numbers", "grain"),
    [
        ([6, -9, 0, INF], 3),
        ([0.1 + 0.2, 1.25], 0.05),
        ([1 / 3, 1 / 4], 1 / 12),
        ([2 * math.pi, 3 * math.pi], math.pi),
        ([3e-20, 5e-20], 1e-20),
        ([0], 0),
    ],
)
def test_grains(numbers, grain):
    groups = np.array([0, *[1] * len(numbers)])
    assert grains(np.array([7.5, *numbers]), groups, 2) == pytest.approx(
        [7.5, grain], rel=1e-12, abs=0
    )
    with pytest.raises(NoGrainError):
        grains(np.array([1, math.e, *numbers]), np.zeros(len(numbers) + 2, dtype=int), 1)


def drawn(seed, cap=None, **terms):
    """Decimal and fractional rows in groups of two, and the figures at each of the 216 points."""
    rng = np.random.default_rng(seed)
    A = rng.integers(-30, 31, (9, 3)) / rng.choice([1, 10, 12, 100], (9, 1))
    middle, width = np.einsum("ij,ij->i", A, rng.integers(-2, 4, (9, 3))), rng.random(9).round(2)
    lower = np.where(rng.random(9) < 0.6, middle - width * rng.integers(0, 2, 9), -INF)
    upper = np.where(rng.random(9) < 0.6, middle, INF)
    upper[np.isinf(lower)] = middle[np.isinf(lower)]
    lower[8], cost = -INF, rng.integers(-200, 200, 3) / 100
    problem = cmp.Problem.from_arrays(A, lower, upper, c=cost, bounds=(-2, 3), integer=[True] * 3)
    problem.soften(problem.rows[:8], group_by=np.arange(8) // 2, max_excess=cap, **terms)
    points = np.array(list(itertools.product(range(-2, 4), repeat=3)))
    excess = np.maximum(np.maximum(lower - points @ A.T, points @ A.T - upper), 0)
    is_feasible = (excess[:, 8] < 1e-9) & (excess.max(axis=1) < (cap or INF) + 1e-9)
    counts = (excess[:, :8].reshape(-1, 4, 2) > 1e-9).any(axis=2).sum(axis=1)
    return problem, (points @ cost)[is_feasible], counts[is_feasible]


@pytest.mark.parametrize("method", ["auto", "mip"])
@pytest.mark.parametrize("seed", range(12))
def test_it_agrees_with_enumeration(seed, method):
    budget, cap = (None, 2)[seed % 2], (None, None, 7 * math.pi)[seed % 3]
    problem, costs, counts = drawn(seed, cap, penalty=1.7, at_most=budget)
    best = (costs + 1.7 * counts)[counts <= (budget or INF)].min(initial=INF)
    result = problem.solve(method, "cpsat")
    assert result.status == ("optimal" if best < INF else "infeasible")
    assert best == INF or (result.objective, result.solver) == (pytest.approx(best), "cpsat")


@pytest.mark.parametrize("seed", range(8))
def test_a_repair_proves_all_of_its_goals(seed):
    problem, _, counts = drawn(seed)
    result = problem.repair(solver="cpsat", explain=True)
    assert result.count == counts.min()
    assert result.engines.set_index("name").loc["cpsat", "bounds"] > 0
    assert result.stages["proved"].all() and not result.warnings


def test_an_excess_that_cannot_be_scaled_goes_to_another_solver():
    problem = cmp.Problem.from_arrays([[1]], [math.pi], None, c=[1], bounds=(0, 3), integer=[True])
    problem.soften(problem.rows)
    result = problem.repair(solver="cpsat")
    assert (result.x.iloc[0], result.solver) == (3, "cpsat+highs") and result.stages["proved"].all()


@pytest.mark.parametrize("bounds", [(0, 1e12), (0, INF), (-INF, INF)])
def test_it_needs_no_m(bounds, monkeypatch):
    """x <= 2 and x <= 3 outvote x >= 1e10."""
    sent, model_of = [], binding.model_of
    monkeypatch.setattr(binding, "model_of", lambda p, *rest: sent.append(p) or model_of(p, *rest))
    ends = [None, None, 1e10], [2, 3, None]
    problem = cmp.Problem.from_arrays([[1]] * 3, *ends, bounds=bounds, integer=[True])
    problem.soften(problem.rows)
    result = problem.solve("mip", "cpsat")
    assert (result.status, result.count) == ("optimal", 1)
    assert len(sent[0].indicators) == 3 and abs(sent[0].matrix).max() == 1


def two_variables(row, domain=pyo.Integers, bounds=(0, 9), cost=1):
    m = pyo.ConcreteModel()
    m.crew = pyo.Var(domain=pyo.Integers, bounds=bounds)
    m.hours = pyo.Var(domain=domain, bounds=bounds)
    m.rule = pyo.Constraint(expr=row(m.crew, m.hours))
    m.cost = pyo.Objective(expr=m.crew + cost * m.hours)
    problem = cmp.Problem(m)
    problem.soften(m.rule)
    return problem


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (two_variables(lambda x, y: x + y >= 3, pyo.Reals), "`hours` is continuous"),
        (two_variables(lambda x, y: x + math.pi * y >= 3), "coefficients of `rule` whole"),
        (two_variables(lambda x, y: x + y >= 3, cost=2**0.5), "coefficients of the objective"),
        (two_variables(lambda x, y: x * x + y <= 3), "`rule` is not linear"),
        (two_variables(lambda x, y: x == y, bounds=(0, None)), "`crew` lacks a bound"),
        (two_variables(lambda x, y: 1e9 * x + y >= 3, bounds=(0, 1e12)), "`rule` could overflow"),
    ],
)
def test_the_rest_is_refused_by_name(problem, words):
    with pytest.raises(cmp.UnsupportedError, match=f'{words}.*solver="auto"'):
        problem.repair(solver="cpsat")


def test_the_stand_in_for_a_bound_proves_nothing():
    """x = y and x + y >= 1e11 has points, but none within 2³² of the origin."""
    solver, ends = create("cpsat"), [(0, 0), (1e11, INF)]
    whole = np.ones(2, dtype=bool)
    solver.load(small_program([0, 0], [(0, INF)] * 2, [[1, -1], [1, 1]], ends, integer=whole))
    assert solver.solve().status is Status.FAILED


def test_costs_that_have_no_grain_get_a_bound_just_below():
    solver, whole = create("cpsat"), np.ones(2, dtype=bool)
    solver.load(small_program([math.e, -1], [(-3, 3)] * 2, [[1, -1]], [(1, 4)], integer=whole))
    found = solver.solve()
    assert found.x.tolist() == [-2, -3] and found.bound == pytest.approx(3 - 2 * math.e, abs=1e-9)


def test_options(capfd):
    problem = drawn(0, penalty=1)[0]
    options = {"num_workers": 2, "search_branching": "FIXED_SEARCH", "subsolvers": ["core"]}
    result = problem.solve(solver="cpsat", solver_options={**options, "use_lns": False})
    assert result.status == "optimal" and not capfd.readouterr().out
    for wrong in ({"wrong": 1}, {"num_workers": "many"}, {"num_workers": -1}):
        with pytest.raises(cmp.InputError, match=next(iter(wrong))):
            problem.solve(solver="cpsat", solver_options=wrong)


def market_split():
    shares = np.random.default_rng(0).integers(0, 100, (6, 50))
    half = shares.sum(axis=1) // 2
    problem = cmp.Problem.from_arrays(shares, half, half, bounds=(0, 1), integer=[True] * 50)
    problem.soften(problem.rows)
    return problem


def test_ctrl_c_returns_the_best_point():
    def interrupt(_):
        if timer.ident is None:
            timer.start()

    timer = threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGINT))
    result = market_split().solve(solver="cpsat", callback=interrupt, time_limit=60)
    assert (result.status, result.stop_reason) == ("feasible", "interrupted")
    assert not [thread for thread in threading.enumerate() if "CP-SAT" in thread.name]


def test_a_work_limit_stops_it_at_the_same_point_every_time():
    ends = set()
    for _ in range(2):
        solver, clock = create("cpsat"), Clock.start(work=0.15)
        solver.load(literal_program(stage_of(market_split().spec(), 0, ())))
        found = solver.solve(clock)
        assert found.status is Status.STOPPED
        ends.add((tuple(found.x), found.bound, clock.meter.work))
    assert len(ends) == 1


def clauses(name):
    path = SHARED / "maxsat" / f"{name}.wcnf.gz"
    if not path.exists():
        skip_or_fail(f"{path} is absent")
    return sets.read(path).problem(), sets.known_values(SHARED)[path]


def test_auto_proves_with_it_what_the_mip_cannot_and_repeats():
    problem, published = clauses("c1355_F176gat-1278gat_1")
    first, second = problem.solve(), problem.solve()
    assert (first.status, first.objective) == ("optimal", published)
    assert first.engines.set_index("name").loc["cpsat", "bounds"] > 0
    assert first.x.equals(second.x)


def test_a_plain_install_does_without_it(monkeypatch):
    monkeypatch.setattr(CpSat, "module", "no_such_module")
    assert "cpsat" not in list(market_split().solve(time_limit=1.5).engines["name"])
    with pytest.raises(cmp.SolverError, match="pip install ortools"):
        market_split().solve(solver="cpsat")
