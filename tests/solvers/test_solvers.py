"""The plugins: the conformance suite, and what each may and may not claim."""

import math
import shutil
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import cmp_pyomo as cmp
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.solvers import Program, Status, ipopt
from cmp_pyomo.solvers.factory import find
from cmp_pyomo.solvers.highs import Highs
from cmp_pyomo.testing import check_solver
from tests.small_models import (
    disc,
    enumerated,
    exponential,
    large_limit,
    one_row,
    parabola,
    random_problem,
)
from tests.support import need

PLUGINS = ("highs", "clarabel", "gurobi", "scip", "ipopt")
ALWAYS = ("LP", "infeasible", "unbounded", "re-solve", "start", "deadline", "bad option")


@pytest.mark.parametrize("name", [*PLUGINS, "cbc", "glpk"])
def test_conformance(name):
    need(name)
    report = check_solver(name)
    assert {report[check] for check in ALWAYS} == {"passed"}
    assert (report["MIP"] == "passed") == (name not in ("clarabel", "ipopt"))
    assert (report["duals"] == "passed") == (name != "scip")


def test_the_ipopt_executable_stands_in_for_cyipopt(monkeypatch):
    if not shutil.which("ipopt"):
        pytest.skip("there is no ipopt executable on the PATH")
    monkeypatch.setattr(ipopt, "find_spec", lambda _: None)
    assert check_solver("ipopt")["NLP"] == "passed"
    assert exponential(5).solve("mpcc", "ipopt").objective == pytest.approx(math.log(2), abs=1e-5)
    assert large_limit().solve("direct_dc", "ipopt", start=[0]).count == 0


@pytest.mark.parametrize(
    ("check", "fault"),
    [
        ("duals", lambda s: s if s.duals is None else replace(s, duals=-s.duals)),
        ("LP", lambda s: replace(s, objective=s.objective - 1)),
        ("ray", lambda s: replace(s, ray=None)),
        ("deadline in a MIP", lambda s: replace(s, status=Status.OPTIMAL)),
    ],
)
def test_the_suite_finds_a_planted_fault(check, fault):
    class Faulty(Highs):
        def optimize(self, clock, start, gap):
            return fault(super().optimize(clock, start, gap))

    with pytest.raises(AssertionError, match=f"\n  {check}: "):
        check_solver(Faulty)


@pytest.mark.parametrize("name", ["clarabel", "ipopt", "gurobi", "scip"])
def test_no_false_verdict_at_any_scale(name):
    """Boxed, feasible LPs whose limits and costs run up to 1e9."""
    need(name)
    rng = np.random.default_rng(0)
    for _ in range(25):
        size, price = 10.0 ** rng.integers(0, 10), 10.0 ** rng.integers(0, 8)
        A, c = rng.normal(size=(6, 3)), price * rng.normal(size=3)
        upper = size * (A @ rng.uniform(1, 2, 3) + rng.uniform(0.1, 1, 6))
        problem = cmp.Problem.from_arrays(A, None, upper, c=c, bounds=(size, 2 * size))
        found = problem.stepper(name).solve(cmp.solvers.Step(np.zeros(0), np.zeros(0)))
        assert found.status not in (Status.INFEASIBLE, Status.UNBOUNDED)
        if found.status is Status.OPTIMAL:
            best = size * linprog(c, A, upper / size, bounds=(1, 2)).fun
            assert found.objective == pytest.approx(best, abs=1e-6 * size * price)


@pytest.mark.parametrize("solver", ["highs", "gurobi", "scip", "cbc", "glpk", "pyomo:highs"])
@pytest.mark.parametrize("method", ["mip", "mpcc"])
def test_exact_methods_agree_on_every_mip_solver(method, solver):
    need(solver)
    result = random_problem(0).solve(method, solver)
    assert result.status == "optimal" and solver in result.solver
    assert result.objective == pytest.approx(enumerated(0), abs=1e-5)


@pytest.mark.parametrize("solver", [*PLUGINS[1:], "pyomo:highs"])
@pytest.mark.parametrize(
    ("method", "options"), [("qp", {"alpha": 0.5}), ("one_sided_qp", {"hinge_penalty": 2})]
)
def test_convex_methods_agree_with_their_models(method, options, solver):
    need(solver)
    problem = random_problem(5, one_sided=True, quadratic=True)
    instance = problem.formulate(method, **options)
    pyo.SolverFactory("highs").solve(instance)
    surrogate = problem.solve(method, solver, **options).history["surrogate"].iloc[-1]
    assert surrogate == pytest.approx(pyo.value(instance.cmp.objective), abs=1e-5)


@pytest.mark.parametrize("solver", ["gurobi", "scip"])
def test_indicators_stand_in_for_a_missing_m(solver):
    need(solver)
    A, upper = np.ones((21, 1)), np.arange(21.0)
    problem = cmp.Problem.from_arrays(np.vstack([A, -A]), None, np.concatenate([upper, -upper - 1]))
    problem.soften(problem.rows)
    result = problem.solve("mip", solver)  # x = k keeps 21 − k rows of one kind, k of the other.
    assert (result.status, result.count) == ("optimal", 21)


@pytest.mark.parametrize("solver", [*PLUGINS, "cbc", "glpk"])
@pytest.mark.parametrize("method", ["auto", "direct_dc", "penalty_dc", "mpcc", "l1"])
def test_case_3_solver_slack_is_no_violation(method, solver):
    need(solver)
    if (method, solver) == ("mpcc", "clarabel"):
        with pytest.raises(cmp.UnsupportedError, match="highs"):
            large_limit().solve(method, solver)
        return
    result = large_limit().solve(method, solver, start=[0])
    assert (result.count, result.x.iloc[0]) == (0, pytest.approx(2e6, rel=1e-6))


NONLINEAR_CASES = [
    ("14", parabola, 1, 1, ("highs", "clarabel", "gurobi", "scip", "ipopt")),
    ("14", parabola, 5, 4, ("highs", "clarabel", "gurobi", "scip", "ipopt")),
    ("28", disc, 5, -math.sqrt(2), ("clarabel", "gurobi", "scip", "ipopt")),
    ("28", disc, 2, -2, ("clarabel", "gurobi", "scip", "ipopt")),
    ("29", exponential, 5, math.log(2), ("scip", "ipopt")),
    ("29", exponential, 1, 2, ("scip", "ipopt")),
]
CASES = [
    pytest.param(make, penalty, best, solver, id=f"case {case}-{penalty}-{solver}")
    for case, make, penalty, best, solvers in NONLINEAR_CASES
    for solver in ("auto", *solvers)
]


@pytest.mark.parametrize(("make", "penalty", "best", "solver"), CASES)
def test_curved_cases_are_solved_exactly(make, penalty, best, solver):
    need(*(["scip"] * (make is exponential) if solver == "auto" else [solver]))
    # Unless it can prove its answer, a search uses up all of its work or time.
    runs = [("auto", {}), ("search", {"time_limit": 1})][: 2 if solver == "auto" else 1]
    if solver == "auto" or "MIQP" in find(solver).classes:
        runs += [("mip", {}), ("mpcc", {"complementarity": "disjunctive"})]
    for method, options in runs:
        result = make(penalty).solve(method, solver, **options)
        assert result.objective == pytest.approx(best, abs=1e-5), method


@pytest.mark.parametrize(("make", "penalty", "best", "solver"), CASES)
def test_local_methods_stop_at_one_of_the_two_local_minima(make, penalty, best, solver):
    need(*(["scip"] * (make is exponential) if solver == "auto" else [solver]))
    kept, dropped = {
        parabola: (4, penalty),
        disc: (-math.sqrt(2), penalty - 4),
        exponential: (math.log(2), 3 - penalty),
    }[make]
    for method in ("direct_dc", "penalty_dc", *["mpcc"] * (solver == "ipopt")):
        result = make(penalty).solve(method, solver, polish=True)
        assert result.objective == pytest.approx(dropped if result.count else kept, abs=1e-5)
        assert result.status != "optimal" or result.objective == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize("method", ["auto", "search", "direct_dc", "penalty_dc", "mpcc"])
def test_a_norm_and_a_logarithm(method):
    need("ipopt")
    row = lambda x, y: pyo.sqrt(x**2 + y**2) <= 1  # noqa: E731
    problem = one_row([(0.01, 2)] * 2, lambda x, y: -pyo.log(x) - pyo.log(y), row, penalty=9)
    result = problem.solve(method, "ipopt", start=[0.5, 0.2])
    assert (result.status, result.bound) == ("feasible", None)
    assert result.objective == pytest.approx(math.log(2), abs=1e-5)


def test_convexity_is_claimed_only_when_the_user_vouches_for_it():
    need("ipopt")
    assert exponential(5).solve(solver="ipopt").status == "feasible"
    assert exponential(5).solve(solver="ipopt", assume_convex=True).status == "optimal"


@pytest.mark.parametrize("method", ["auto", "search", "direct_dc", "penalty_dc", "mpcc", "l1"])
def test_a_local_solvers_infeasible_is_not_a_proof(method):
    """x = −3 is feasible, but from x = 1 the row only gets worse in both directions."""
    need("ipopt")
    problem = one_row([(-4, 4)], lambda x: x**2, lambda x: x <= 3, penalty=1)
    x = problem.model.x[0]
    problem.model.well = pyo.Constraint(expr=x**3 - 3 * x <= -10)
    dropped = cmp.solvers.Step(np.zeros(1), np.full(1, np.inf))
    assert problem.stepper("ipopt").solve(dropped).status is Status.INFEASIBLE
    result = problem.solve(method, "ipopt")
    assert result.status in ("unknown", "feasible") and result.bound is None


def test_the_smooth_mpcc_holds_a_budget():
    need("ipopt")
    result = random_problem(1, at_most=3).solve("mpcc", "ipopt")
    assert result.count <= 3 and result.objective >= enumerated(1, 0, 3) - 1e-6
    assert result.options["complementarity"] == "smooth"


def test_options_reach_the_solver_and_leave_standard_output_alone(capfd):
    need("ipopt", "gurobi")
    assert disc(5).solve("l1", "ipopt", solver_options={"max_cpu_time": 10}).count == 0
    assert disc(5).solve("l1", "gurobi", solver_options={"timelimit": 10}).count == 0
    for solver in PLUGINS:
        need(solver)
        with pytest.raises(cmp.InputError, match="wrong=1"):
            parabola(5).solve("l1", solver, solver_options={"wrong": 1})
    assert not capfd.readouterr().out


def test_a_solver_that_cannot_serve_names_the_way_out(monkeypatch):
    with pytest.raises(cmp.UnsupportedError, match=r'quadratic rows.*solver="clarabel"'):
        disc(5).solve("direct_dc", "highs")
    monkeypatch.setattr(find("scip"), "module", "no_such_module")
    with pytest.raises(cmp.SolverError, match="pip install pyscipopt"):
        disc(5).solve("mip", "scip")


def test_gurobis_size_limit_is_put_in_plain_words():
    need("gurobi")
    if find("gurobi").limits() is None:
        pytest.skip("this Gurobi licence has no size limit")
    with pytest.raises(cmp.UnsupportedError, match=r'licence allows 2,000.*solver="highs"'):
        random_problem(0, m=3000, one_sided=True).solve("l1", "gurobi")


def test_the_solvers_command(cli, monkeypatch):
    monkeypatch.setattr(find("scip"), "module", "no_such_module")
    listed = {line["name"]: line for line in cli("solvers", "--json", "-").json["solvers"]}
    assert listed["highs"]["usable"] and listed["highs"]["classes"] == ["LP", "QP", "MILP"]
    assert not listed["scip"]["usable"]
    assert "install: pip install pyscipopt" in cli("solvers").out


@pytest.mark.parametrize("solver", ["ipopt", "scip"])
@pytest.mark.parametrize(
    ("row", "best"),
    [
        (lambda x, y: pyo.sqrt(x**2 + y**2) <= 1, -math.sqrt(2)),
        (lambda x, y: abs(x - 3) + abs(y - 3) >= 5, -1),
        (lambda x, y: 2**x + 2**y <= 4, -2),
        (lambda x, y: 1 / (3 - x) <= 0.5, -3),
    ],
)
def test_every_kind_of_function_from_a_start_at_zero(row, best, solver):
    need(solver)
    problem = one_row([(-2, 2)] * 2, lambda x, y: -x - y, row, penalty=50)
    result = problem.solve("direct_dc", solver, start=[0, 0])
    assert (result.objective, result.count) == (pytest.approx(best, abs=1e-5), 0)


@pytest.mark.parametrize("solver", ["gurobi", "scip"])
def test_a_work_limit_stops_a_mip_at_the_same_point_every_time(solver):
    need(solver)
    m, n = 120, 8
    matrix = np.hstack([np.random.default_rng(0).normal(size=(m, n)), -99 * np.eye(m)])
    binary = np.arange(n + m) >= n
    box = np.where(binary, 0.0, -5.0), np.where(binary, 1.0, 5.0)
    program = Program(1.0 * binary, *box, matrix, np.full(m, -np.inf), -np.ones(m), 0.0, binary)
    ends = set()
    for _ in range(2):
        plugin, clock = cmp.solvers.create(solver), Clock.start(work=0.1)
        plugin.load(program)
        found = plugin.solve(clock)
        assert found.status is Status.STOPPED and not clock.meter.interrupted
        ends.add((found.objective, found.bound))
    assert len(ends) == 1


def test_pyomos_interfaces_print_nothing(capfd):
    random_problem(0).solve("direct_dc", "pyomo:highs")
    assert not capfd.readouterr().out
