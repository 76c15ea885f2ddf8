"""No false verdict reaches a user, whatever the units and whatever a solver says."""

import math
from dataclasses import replace
from subprocess import TimeoutExpired

import numpy as np
import pytest
import scipy.sparse as sp

import cmp_pyomo as cmp
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.goals import stage_of
from cmp_pyomo.core.terms import Quadratic
from cmp_pyomo.reductions.excess_bounds import excess_bounds
from cmp_pyomo.solvers import Program, Solution, Solver, Status, create
from cmp_pyomo.solvers.pyomo_backend import PyomoBackend
from cmp_pyomo.solvers.units import Units
from tests.builders import minimize, model_with
from tests.oracle import draw
from tests.support import need

INF = math.inf


def program(cost, lower, upper, rows, row_lower, row_upper, **rest):
    parts = cost, lower, upper, rows, row_lower, row_upper
    return Program(*(np.array(part, dtype=float) for part in parts), **rest)


def corner():
    """Minimise −3x − 2y with x + y <= 4 and x + 3y <= 7, for x in [0, 3] and y >= 0: −11."""
    return program([-3, -2], [0, 0], [3, INF], [[1, 1], [1, 3]], [-INF, -INF], [4, 7])


def solved(solver, given, clock=None):
    solver.load(given)
    return solver.solve(clock)


def saying(solution):
    """A solver with this answer to everything that has a cost, and the origin to the rest."""

    class Stubborn(Solver):
        name, classes = "stubborn", frozenset({"LP"})

        def optimize(self, clock, start, gap):
            if self.program.cost.any():
                return solution
            return Solution(Status.OPTIMAL, np.zeros(2), 0.0, 0.0)

    return Stubborn()


def test_a_true_optimum_is_upheld_with_no_other_solver(monkeypatch):
    monkeypatch.setattr("cmp_pyomo.solvers.audit.Audit", None)
    true = Solution(Status.OPTIMAL, np.array([3.0, 1.0]), -11.0, -11.0, np.array([-2.0, 0.0]))
    found = solved(saying(true), corner())
    assert (found.status, found.bound) == (Status.OPTIMAL, -11)


FALSE_ANSWERS = [
    *(
        Solution(Status.OPTIMAL, np.array([3.0, 0.0]), -9.0, -9.0, duals)
        for duals in (
            None,
            np.zeros(2),
            np.array([-2.0, 0]),
            np.array([-3.0, -1]),
            np.full(2, np.nan),
        )
    ),
    *(Solution(Status.INFEASIBLE, ray=ray) for ray in (None, np.zeros(2), np.array([1.0, -1]))),
    Solution(Status.UNBOUNDED, np.zeros(2)),
    Solution(Status.INFEASIBLE_OR_UNBOUNDED),
]


@pytest.mark.parametrize("false", FALSE_ANSWERS)
def test_a_false_answer_is_mended_on_another_solver(false):
    found = solved(saying(false), corner())
    assert found.status is Status.OPTIMAL
    assert [*found.x, found.bound] == pytest.approx([3, 1, -11])


@pytest.mark.parametrize("false", FALSE_ANSWERS)
def test_a_false_answer_that_nothing_mends_is_not_claimed(false, monkeypatch):
    monkeypatch.setattr("cmp_pyomo.solvers.audit.Audit._run", lambda *_: Solution(Status.FAILED))
    found = solved(saying(false), corner())
    assert found.status in (Status.INACCURATE, Status.FAILED)
    assert found.bound <= -11


def test_a_stopped_lp_has_no_bound_on_the_solvers_word():
    assert solved(saying(Solution(Status.STOPPED, bound=0.0)), corner()).bound == -INF


@pytest.mark.parametrize("checked", [True, False])
@pytest.mark.parametrize("status", [Status.UNBOUNDED, Status.INFEASIBLE_OR_UNBOUNDED])
def test_unbounded_needs_a_ray(status, checked):
    solver = saying(Solution(status))
    endless = replace(corner(), lower=np.full(2, -INF), cost=np.ones(2))
    solver.load(endless)
    assert solver.solve(checked=checked).status is Status.UNBOUNDED
    solver.load(replace(endless, terms=(Quadratic(np.arange(2), sp.csr_array(np.eye(2))),)))
    found = solver.solve(checked=checked)
    assert found.status is Status.OPTIMAL
    assert found.bound == (pytest.approx(-1) if checked else -INF)


def test_balancing_finds_the_units_that_a_program_was_written_in():
    columns, rows = 2.0 ** np.array([20, -25]), 2.0 ** np.array([-18, 22])
    plain = replace(corner(), matrix=sp.csr_array(corner().matrix))
    awkward = Units(columns, rows, 2.0**-20).applied(plain)
    balanced = Units.balancing(awkward).applied(awkward)
    numbers = np.abs([*balanced.matrix.data, *balanced.cost, *balanced.row_upper])
    assert ((numbers > 1 / 8) & (numbers < 8)).all()


def in_other_units(drawn, seed):
    """The same problem, with each variable or each row multiplied by up to 1e7."""
    rng, (m, n) = np.random.default_rng(seed), drawn.A.shape
    columns = 10.0 ** rng.integers(-7, 8, n) if seed % 3 else np.ones(n)
    rows = np.ones(m) if seed % 3 else np.full(m, 1e7)
    groups = [replace(g, caps=[cap * rows[0] for cap in g.caps]) for g in drawn.groups]
    return replace(
        drawn,
        A=rows[:, None] * drawn.A / columns,
        lower=rows * drawn.lower,
        upper=rows * drawn.upper,
        c=drawn.c / columns,
        Q=None if drawn.Q is None else drawn.Q / np.outer(columns, columns),
        box=drawn.box * columns,
        groups=groups,
    )


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize(
    ("solver", "shape"), [("auto", "quadratic"), ("highs", "quadratic"), ("clarabel", "open")]
)
def test_units_change_no_verdict(solver, shape, seed):
    drawn = draw(seed, kinds=["priced"], conditions=4, shape=shape)
    optimum, result = drawn.optimum(), in_other_units(drawn, seed).problem().solve(solver=solver)
    if optimum is None:
        assert result.status == "infeasible"
    elif optimum[0] == -INF:
        assert result.status == "unbounded"
    else:
        assert result.status == "optimal"
        assert drawn.sign * result.objective == pytest.approx(optimum[0], rel=2e-6, abs=2e-6)


@pytest.mark.parametrize("solver", ["highs", "pyomo:highs"])
def test_rows_of_large_numbers_hide_no_ray(solver):
    """With every row dropped nothing holds x back, yet HiGHS stops at duals of 1e-8."""
    A = [[3e7, -3e7], [0, 0], [3e-4, -1e-4], [-1e-3, 2e-3], [-1e7, 2e7], [-3e7, -1e7], [-3e7, -1e7]]
    lower = [3e7, 4, -INF, 1e-3, -INF, -3e7, -INF]
    upper = [3e7, 4, 3e-4, INF, -1e7, INF, -3e7]
    problem = cmp.Problem.from_arrays(np.array(A), lower, upper, c=[-1, 0])
    problem.soften(problem.rows, penalty=0)
    assert problem.solve(solver=solver).status == "unbounded"


def test_m_is_a_bound_on_a_row_of_tiny_numbers():
    """On x + y <= 10 with x, y >= 0, the row 1e-9 (x + 2y) reaches 2e-8."""
    A = np.array([[1e-9, 2e-9], [1, 1]])
    problem = cmp.Problem.from_arrays(A, None, [0, 10], bounds=(0, INF))
    problem.soften(problem.rows[0], penalty=1)
    stage = stage_of(problem.stepper().spec, 0, ())
    assert excess_bounds(stage, Clock()) / 2e-8 == pytest.approx([1])


@pytest.mark.parametrize(
    ("method", "options"), [("mip", {}), ("mpcc", {"complementarity": "disjunctive"})]
)
def test_an_m_beyond_any_solver_is_left_to_the_tree(method, options, monkeypatch):
    monkeypatch.setattr("cmp_pyomo.reductions.excess_bounds._one_pass", lambda _, m, *__: m)
    A = np.array([[1e7], [1e7], [1e7]])
    problem = cmp.Problem.from_arrays(
        A, [-INF, 2e7, 3e7], [1e7, INF, INF], c=[1], bounds=(-1e9, 1e9)
    )
    problem.soften(problem.rows, at_most=1)
    result = problem.solve(method, **options)
    assert (result.status, result.objective) == ("optimal", pytest.approx(3))


def test_a_bound_that_an_exact_point_refutes_proves_nothing(monkeypatch):
    def boastful(run, _):
        run.prove(0, 5.0)
        run.offer(np.array([2.0]))

    monkeypatch.setattr("cmp_pyomo.methods.registry._REGISTERED", {})
    cmp.methods.register("boastful", boastful)
    problem = cmp.Problem.from_arrays(np.ones((1, 1)), [1], None, c=[1])
    result = problem.solve("boastful")
    assert (result.status, result.bound) == ("feasible", None)
    assert "refutes" in result.warnings[0]


def test_glpk_out_of_time_is_not_infeasible():
    """Pyomo says "infeasible" whenever glpsol stops short of its first feasible point."""
    need("glpk")
    given = program([1, 1], [0, 0], [9, 9], [[1, 2], [2, 1]], [3, 3], [INF, INF])
    solver = create("glpk", {"tmlim": 0})
    solver.load(given)
    assert solver.optimize(Clock(), None, 0.0).status is Status.STOPPED


def test_highs_gives_each_solve_the_users_time_limit_afresh():
    solver = create("highs", {"time_limit": 1000.0})
    solved(solver, corner())
    solver.solve()
    assert solver._highs.getOptionValue("time_limit")[1] > 1000
    solver.solve(Clock.start(100))
    assert solver._highs.getOptionValue("time_limit")[1] < 1000


def test_pyomos_highs_refuses_an_unknown_option():
    with pytest.raises(cmp.InputError, match="wrong=1"):
        create("pyomo:highs", {"wrong": 1})


def test_a_pyomo_solver_with_no_timelimit_keyword_is_given_none(monkeypatch):
    """Pyomo's cyipopt needs a library that no wheel brings, so only its keywords are checked."""
    backend, given = PyomoBackend("cyipopt", {}, False), {}

    def solve(model, **keywords):
        given.update(backend._solver.CONFIG(keywords, preserve_implicit=True).options)
        raise TimeoutExpired("cyipopt", 1)

    monkeypatch.setattr(backend._solver, "solve", solve)
    model = model_with(x=(0, 1))
    minimize(model, model.x)
    assert backend.solve(model, [model.x], [], Clock.start(100)).status is Status.STOPPED
    assert 0 < given["max_cpu_time"] <= 100
