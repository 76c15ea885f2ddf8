"""The search and the tree on the tableau kernel, against exact arithmetic and a MIP solver."""

import math
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import cmp_pyomo as cmp
from cmp_pyomo.engines import registry, shape
from cmp_pyomo.engines.tableau import fit, subtrees
from cmp_pyomo.engines.tableau.passes import Passes
from cmp_pyomo.engines.tableau.proof import TableauTree
from cmp_pyomo.engines.tableau.search import TableauSearch
from cmp_pyomo.kernels.tableau.workspace import TABLEAU, Workspace
from cmp_pyomo.methods import driver
from tests import exact, oracle


@pytest.fixture(autouse=True)
def _compiled():
    assert TABLEAU.module


def run_only(monkeypatch, *engines):
    """On problems of any size, with no help from another engine."""
    monkeypatch.setattr(registry, "ENGINES", engines)
    monkeypatch.setattr(shape, "FEW_CONDITIONS", 0)
    monkeypatch.setattr(fit, "_LONG_DELAY", 0.0)


def is_proved_by_the_tree(result):
    engines = result.engines.set_index("name")
    return result.status == "optimal" and engines["bounds"].get(TableauTree.name, 0) > 0


def degenerate(seed):
    """Rows of small whole numbers, of which many meet in one point and some are stated twice."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(2, 5), rng.integers(6, 11)
    A = rng.integers(-2, 3, (m, n)).astype(float)
    upper = A @ rng.integers(-1, 2, n) - (rng.random(m) < 0.4)
    lower = np.where(rng.random(m) < 0.2, upper - rng.integers(0, 2, m), -np.inf)
    rows = np.append(np.arange(m), rng.integers(0, m, 3))
    group = np.arange(m + 3) if seed % 3 else rng.integers(0, m, m + 3)
    high = np.where(rng.random(n) < 0.2, np.inf, 3.0)
    terms = (
        {"price": float(rng.integers(1, 4))} if seed % 2 else {"budget": int(rng.integers(1, 5))}
    )
    cost = rng.integers(-2, 3, n).astype(float)
    return exact.Drawn(A[rows], lower[rows], upper[rows], -high, high, cost, group, **terms)


def linear(seed):
    return replace(exact.draw(seed), squares=None)


@pytest.mark.parametrize(("draw", "least_proved"), [(degenerate, 15), (linear, 5)])
def test_exact_arithmetic_refutes_no_claim(monkeypatch, draw, least_proved):
    run_only(monkeypatch, TableauTree)
    proved = 0
    for seed in range(50):
        drawn = draw(seed)
        result = drawn.problem().solve(seed=seed)
        assert exact.contradictions(drawn, result) == [], seed
        proved += is_proved_by_the_tree(result)
    assert proved >= least_proved


@pytest.mark.parametrize("kinds", [["priced"], ["budgeted"], ["priced", "budgeted"]], ids="+".join)
def test_weights_caps_groups_and_several_families(monkeypatch, kinds):
    run_only(monkeypatch, TableauSearch, TableauTree)
    proved = 0
    for seed in range(12):
        drawn = oracle.draw(seed, kinds=kinds, families=2, shape="linear")
        optimum, result = drawn.optimum(), drawn.problem().solve()
        if optimum is None:
            assert result.x is None, seed
        elif math.isfinite(optimum[-1]):
            assert result.status == "optimal", seed
            assert drawn.sign * result.objective == pytest.approx(optimum[-1], abs=1e-5), seed
            proved += is_proved_by_the_tree(result)
    assert proved >= 3


def scenarios(seed, count, rows_each=1, **terms):
    """A portfolio of 6 assets, and its optimum from the big-M model."""
    rng, n = np.random.default_rng(seed), 6
    returns, cost = rng.uniform(0.8, 1.5, (count * rows_each, n)), rng.uniform(5, 60, n)
    group = np.repeat(np.arange(count), rows_each)
    problem = cmp.Problem.from_arrays(returns, 1.05, None, c=cost, bounds=(0, None))
    problem.soften(problem.rows, group_by=group, **terms)
    problem.add_rows(np.ones(n), 1, 1)
    is_weight = np.arange(n + count) < n
    rows = [
        LinearConstraint(np.hstack([returns, 0.25 * np.eye(count)[group]]), 1.05),
        LinearConstraint(1.0 * is_weight, 1, 1),
        LinearConstraint(1.0 * ~is_weight, 0, terms.get("at_most", count)),
    ]
    prices = np.append(cost, np.full(count, terms.get("penalty", 0.0)))
    how = {"integrality": ~is_weight, "bounds": Bounds(0, 1), "options": {"mip_rel_gap": 0}}
    return problem, milp(prices, constraints=rows, **how).fun


@pytest.mark.parametrize("rows_each", [1, 2])
@pytest.mark.parametrize("terms", [{"penalty": 2}, {"at_most": 7}], ids=["priced", "budgeted"])
def test_the_optimum_is_a_mip_solvers(monkeypatch, terms, rows_each):
    problem, optimum = scenarios(rows_each, 40, rows_each, **terms)
    run_only(monkeypatch, TableauTree)
    proved = problem.solve()
    assert is_proved_by_the_tree(proved)
    assert proved.objective == pytest.approx(optimum, rel=2e-6)
    assert proved.bound_history["bound"].max() <= optimum + 1e-5
    run_only(monkeypatch, TableauSearch)
    assert problem.solve().objective == pytest.approx(optimum, rel=2e-6)


def test_a_sloppy_simplex_closes_no_node(monkeypatch):
    """The tracked bound is only a guide: what is claimed comes from the rows."""
    problem, optimum = scenarios(0, 30, penalty=2)
    run = Workspace.run

    def with_false_bounds(space, *arguments):
        for level in range(space.stacked):
            space.node[:] = space.stack[level]
            space.bound += 100.0
            space.stack[level] = space.node
        return run(space, *arguments)

    monkeypatch.setattr(Workspace, "run", with_false_bounds)
    run_only(monkeypatch, TableauTree)
    result = problem.solve()
    assert result.bound <= optimum + 1e-5
    assert result.objective == pytest.approx(optimum, rel=2e-6)


class Unreliable(ThreadPoolExecutor):
    """It loses the jobs that `fate` says, or never answers them."""

    def __init__(self, fate):
        super().__init__(2)
        self.fate, self.jobs = fate, 0

    def submit(self, *arguments):
        self.jobs += 1
        if self.fate == "loses some" and self.jobs % 2:
            return super().submit(*arguments)
        future = Future()
        if self.fate != "hangs":
            future.set_exception(OSError("the worker is gone"))
        return future


@pytest.fixture(scope="module")
def larger():
    return scenarios(5, 60, penalty=1.5)


@pytest.mark.parametrize("fate", ["threads", "loses some", "loses all", "hangs"])
def test_no_subtree_is_lost_with_its_worker(monkeypatch, larger, fate):
    """With no search, the optimum is found only if the subtree that holds it is explored."""
    problem, optimum = larger
    run_only(monkeypatch, TableauTree)
    for name in ("_SLICE", "_SHARED_SLICE", "_THREAD_LOAN", "_REMOTE_LOAN"):
        monkeypatch.setattr(subtrees, name, 2e-5)
    if fate == "threads":
        result, again = problem.solve(workers=3), problem.solve(workers=3)
        assert result.bound_history["bound"].equals(again.bound_history["bound"])
    else:
        with Unreliable(fate) as executor:
            result = problem.solve(executor=executor, time_limit=100 if fate == "hangs" else None)
        assert executor.jobs >= 2
    assert is_proved_by_the_tree(result)
    assert result.objective == pytest.approx(optimum, rel=2e-6)


def test_workers_close_their_nodes_under_a_budget(monkeypatch):
    """The objective is negative, so the row that holds it under the target starts above that."""
    rng = np.random.default_rng(0)
    weights, profit = rng.uniform(1, 9, (60, 12)), rng.uniform(1, 9, 12)
    problem = cmp.Problem.from_arrays(weights, None, 25, c=-profit, bounds=(0, 1))
    problem.soften(problem.rows, at_most=9)
    run_only(monkeypatch, TableauTree)
    alone = problem.solve()
    for name in ("_SLICE", "_THREAD_LOAN"):
        monkeypatch.setattr(subtrees, name, 2e-5)
    shared = problem.solve(workers=2)
    assert is_proved_by_the_tree(alone) and is_proved_by_the_tree(shared)
    assert shared.objective == pytest.approx(alone.objective)


def test_passes_foresee_a_tree_that_grows_steadily():
    passes, spent = Passes(0.0, 0.0), []
    while (target := passes.next_target(12.0, math.inf)) < 12.0:
        spent.append(1e-6 * 3**target)
        passes.finish(target, spent[-1], int(10 * 3**target))
    assert passes.expected(12.0) == pytest.approx(1e-6 * 3**12)
    assert sum(spent) < 0.1 * passes.expected(12.0)


def test_a_run_with_no_limit_goes_on_to_a_proof_that_is_near(monkeypatch, data):
    """The proof takes about twice the work that this run is allowed."""
    monkeypatch.setattr(driver, "_LEAST_WORK", 0.25)
    folder = data / "portfolio"
    problem = cmp.instances.portfolio(
        folder / "m200_01.csv", 1.1, asset_costs=folder / "costs_01.csv", penalty=2
    )
    result = problem.solve()
    assert is_proved_by_the_tree(result)
    assert result.objective == pytest.approx(59.178726)


def test_the_progress_line_and_the_report_show_the_bound(monkeypatch, capsys, larger, tmp_path):
    problem, optimum = larger
    run_only(monkeypatch, TableauSearch, TableauTree)
    seen = []
    result = problem.solve(progress=True, callback=seen.append)
    lines = capsys.readouterr().err.splitlines()
    gaps = [float(line.split("gap ")[1].rstrip("%")) for line in lines]
    assert gaps == sorted(gaps, reverse=True)
    assert len(lines) > len(seen) == len(result.history)
    assert gaps[-1] == 0
    bounds = cmp.read_result(result.to_json()).bound_history["bound"]
    assert bounds.is_monotonic_increasing
    assert bounds.iloc[-1] == pytest.approx(optimum, rel=2e-6)
    result.report(tmp_path / "page.html")
    assert "The bound closing" in (tmp_path / "page.html").read_text("utf-8")
