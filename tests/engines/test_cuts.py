"""Branch and cut on conflicts, alone, against enumeration and exact arithmetic.

`python -m tests.engines.test_cuts COUNT [FIRST_SEED]` compares that many random problems.
"""

import itertools
import math
import sys
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import cmp_pyomo as cmp
from benchmarks import suites
from cmp_pyomo.conflicts.cover import Cover
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.goals import stage_of
from cmp_pyomo.core.settings import Settings
from cmp_pyomo.core.status import Status
from cmp_pyomo.core.step import StepResult
from cmp_pyomo.engines import registry, shape
from cmp_pyomo.engines.cuts import dense, engine
from cmp_pyomo.engines.cuts.engine import BranchAndCut
from cmp_pyomo.engines.cuts.oracle import Oracle
from cmp_pyomo.engines.interface import Turn
from cmp_pyomo.kernels.cuts import state
from cmp_pyomo.methods import Run, StageRun
from tests import exact, oracle

INF = np.inf


def isolate(patch, relaxation):
    """No other engine runs, and the given relaxation takes even the smallest problem."""
    patch.setattr(registry, "ENGINES", (BranchAndCut,))
    patch.setattr(shape, "FEW_CONDITIONS", 0)
    patch.setattr(engine, "_KERNEL_DELAY", 0.0)
    patch.setattr(engine, "_SMALL_COUNT", -1 if relaxation == "kernel" else math.inf)
    if relaxation == "kernel":
        assert dense.KERNEL.module


@pytest.fixture(params=["solver", "kernel"])
def relaxation(request, monkeypatch):
    isolate(monkeypatch, request.param)
    solved, solve = [], dense.DenseRelaxation.solve
    monkeypatch.setattr(dense.DenseRelaxation, "solve", lambda *a: solved.append(a) or solve(*a))
    yield request.param
    assert bool(solved) == (request.param == "kernel")


@pytest.fixture
def on_solver(monkeypatch):
    isolate(monkeypatch, "solver")


def all_soft(A, lower, upper, **parts):
    problem = cmp.Problem.from_arrays(A, lower, upper, **parts)
    problem.soften(problem.rows)
    return problem


def degenerate(seed):
    """Small whole numbers, so that many rows meet at a point; some rows are repeated or scaled."""
    rng = np.random.default_rng(seed)
    m, n = rng.integers(8, 14), rng.integers(1, 4)
    A, upper = rng.integers(-2, 3, (m, n)) * 1.0, rng.integers(-2, 1, m) * 1.0
    for i, k in rng.integers(0, m, (4, 2)):
        factor = rng.choice([1, 1, 1, 3, -1])
        A[i], upper[i] = factor * A[k], factor * upper[k]
    lower = upper - rng.choice([INF, INF, INF, INF, 0, 1], m)
    group = np.arange(m) if rng.random() < 0.7 else rng.integers(0, m, m)
    group[1 : rng.integers(1, 3)] = -1
    reach = np.full(n, rng.choice([2, 1e6, INF]))
    return exact.Drawn(A, lower, upper, -reach, reach, np.zeros(n), group)


def misleading(seed):
    """Wide ranges, nearly parallel rows and awkward units, with only the count as the goal."""
    drawn = exact.draw(seed)
    only = {"c": 0 * drawn.c, "price": None, "budget": None, "squares": None, "is_sparse": False}
    return replace(drawn, **only)


def against_exact(drawn, seed):
    """Its status, once every claim has stood up to rational arithmetic."""
    result = drawn.problem().solve(seed=seed, time_limit=20)
    assert exact.contradictions(drawn, result) == [], seed
    return result.status


def against_enumeration(seed, kind):
    """Weights, groups, caps, budgets, equalities and ranges, over several families and goals."""
    drawn = oracle.draw(seed, conditions=7, shape=kind)
    drawn = replace(drawn, c=0 * drawn.c)
    result, optimum = drawn.problem().solve(seed=seed, time_limit=20), drawn.optimum()
    if optimum is None:
        assert result.status == "infeasible", seed
        return
    assert result.status == "optimal", seed
    assert drawn.goals(drawn.recount(result.x.to_numpy()), 0.0) == pytest.approx(optimum), seed


def test_degenerate_and_repeated_rows_are_proved(relaxation):
    statuses = {against_exact(degenerate(seed), seed) for seed in range(12)}
    assert "optimal" in statuses and statuses <= {"optimal", "infeasible"}


def test_misleading_numbers_give_no_false_claim(relaxation):
    assert [against_exact(misleading(seed), seed) for seed in range(15)].count("optimal") >= 10


@pytest.mark.parametrize("kind", ["linear", "open"])
def test_every_kind_of_condition_gives_the_optimum(relaxation, kind):
    for seed in range(5):
        against_enumeration(seed, kind)


def test_integer_models_give_the_optimum(on_solver):
    for seed in range(3):
        against_enumeration(seed, "integer")


def half_planes(seed, m):
    """Weighted random half-planes, and the least weight broken: a best point is at a crossing."""
    rng = np.random.default_rng(seed)
    A, b, weights = rng.normal(size=(m, 2)), rng.normal(size=m) - 0.3, 0.5 + rng.random(m)
    weights = np.round(2 * weights) if seed % 2 else weights
    pairs = np.array(list(itertools.combinations(range(m), 2)))
    crossings = np.linalg.solve(A[pairs], b[pairs][:, :, None])[:, :, 0]
    problem = cmp.Problem.from_arrays(A, None, b, bounds=(None, None))
    problem.soften(problem.rows, weights=weights)
    return problem, ((crossings @ A.T > b + 1e-9) @ weights).min()


@pytest.mark.parametrize("seed", range(2))
def test_a_tree_of_many_nodes_ends_at_the_optimum(relaxation, seed):
    problem, least = half_planes(seed, 90 if relaxation == "kernel" else 24)
    result = problem.solve(time_limit=60)
    assert result.status == "optimal"
    assert result.stages["value"][0] == pytest.approx(least)


def test_a_seed_repeats_on_the_kernel(monkeypatch):
    isolate(monkeypatch, "kernel")
    first, second = (half_planes(3, 60)[0].solve(seed=5) for _ in range(2))
    assert first.x.equals(second.x) and first.status == second.status


def test_separate_odd_cycles_are_rounded_up_one_by_one(on_solver):
    """x = 0, x = 1 and x = 2 lose two rows, and their LP only 1.5. Branching would take 2**12."""
    A = sp.kron(sp.eye(12), np.ones((3, 1)))
    ends = np.tile([0.0, 1.0, 2.0], 12)
    result = all_soft(A, ends, ends).solve(time_limit=60)
    assert (result.status, result.count) == ("optimal", 24)


def test_a_conflict_that_only_integrality_makes_is_found(on_solver):
    """2 x = 1 has no whole solution, for each of three variables."""
    result = all_soft(2 * np.eye(3), 1, 1, bounds=(0, 5), integer=True).solve(time_limit=60)
    assert (result.status, result.count) == ("optimal", 3)


def test_a_wrong_demand_is_proved_beside_the_mip():
    """Ten units, each on or off, in three hours. One demand is ten times too large."""
    hours, units = sp.eye(3), sp.eye(30)
    A = sp.block_array([[sp.kron(hours, np.ones((1, 10))), None], [units, -10 * units]])
    lower, upper = np.r_[35, 450, 55, np.full(30, -INF)], np.r_[35, 450, 55, np.zeros(30)]
    is_switch = np.arange(60) >= 30
    parts = {"bounds": (0, np.where(is_switch, 1, INF)), "integer": is_switch}
    result = all_soft(A, lower, upper, **parts).solve(time_limit=60)
    assert (result.status, result.count) == ("optimal", 1)
    assert result.engines.set_index("name").loc[BranchAndCut.name, "bounds"] == 1


@pytest.mark.parametrize(
    ("name", "count"),
    [("energy/scigrid.lp.gz", 4), ("integer/uc_unit_off.mps.gz", 1), ("maxfs/iris-150.lp.gz", 18)],
)
def test_public_counts_are_proved(data, name, count):
    assert dense.KERNEL.module
    result = suites.all_soft(data / "infeasible" / name).solve(time_limit=120)
    assert (result.stages["value"][0], result.stages["bound"][0]) == (count, count)


def test_equal_rows_are_one_item_with_the_sum_of_their_prices():
    A, upper = [[1, 2], [1, 2], [2, 1], [1, 2], [1, 2]], [3, 3, 3, 4, 3]
    cover = Cover.of(stage_of(all_soft(A, None, upper).spec(), 0, ()))
    assert cover.item.tolist() == [0, 0, 1, 2, 0]
    assert cover.price.tolist() == [3, 1, 1]


def test_wrong_multipliers_give_a_weaker_bound_and_never_a_false_one():
    """Three items that conflict in pairs cost 1.5 in the LP; both checks work that out alike."""
    assert dense.KERNEL.module
    from cmp_pyomo.kernels.cuts.checks import node_bound

    cover = Cover.of(stage_of(all_soft(np.ones((3, 1)), [0, 1, 2], [0, 1, 2]).spec(), 0, ()))
    pairs, none = sp.csr_array(1 - np.eye(3)), np.zeros(3, dtype=bool)
    cuts = np.array([[2, 1, 2], [2, 0, 2], [2, 0, 1]], dtype=np.uint16)
    system = state.System(np.ones((1, 2)), np.zeros(1, int), cover.price, cover.draws, cover.room)
    for y, value in ([0.5] * 3, 1.5), ([1.0] * 3, 0.0), ([1.0, 0.5, 0.0], 1.0):
        compiled = node_bound(system, cuts, np.array(y), np.zeros(6), np.zeros(3))
        for bound in compiled, cover.bound(pairs, np.array(y), none, ~none)[0]:
            assert value - 1e-9 < bound <= value


@pytest.mark.parametrize(
    ("slope", "limit", "expected"),
    [(-1.0, -2.0, True), (-1.0, -1.0, False), (-1 - 1e-9, -2.0, False)],
)
def test_a_conflict_must_cancel_and_contradict(slope, limit, expected):
    """x <= 1 and slope · x <= limit, each taken once."""
    assert dense.KERNEL.module
    from cmp_pyomo.kernels.cuts.checks import is_conflict

    rows = np.array([[1.0, -1.0], [slope, -limit]])
    assert is_conflict(rows, np.arange(2), np.ones(2), np.zeros(2), np.zeros(2)) == expected


def compare(count, first=0):
    for name in ("solver", "kernel"):
        with pytest.MonkeyPatch.context() as patch:
            isolate(patch, name)
            statuses = []
            for seed in range(first, first + count):
                statuses += [against_exact(each(seed), seed) for each in (degenerate, misleading)]
                against_enumeration(seed, ("linear", "open", "wide", "integer")[seed % 4])
        print(name, {status: statuses.count(status) for status in set(statuses)}, flush=True)


if __name__ == "__main__":
    compare(*map(int, sys.argv[1:]))


def test_an_lp_that_never_ends_is_no_proof_in_sight(monkeypatch):
    def endless(_, kept, clock):
        clock.charge(clock.left)
        return StepResult(Status.STOPPED)

    monkeypatch.setattr(Oracle, "_step", endless)
    spec = all_soft(np.ones((20, 1)), [1] * 19 + [-INF], [INF] * 19 + [0]).spec()
    run = Run(spec, Settings(), Clock.start(work=100.0))
    own = StageRun(run, run.stage(0), run.clock)
    own.board.offer(np.array([1.0]))
    prover = BranchAndCut(own.stage, own.board, own.tools)
    turns = [prover.advance(run.clock.share(at_most=0.1)) for _ in range(3)]
    assert turns[0] is not Turn.STALLED and turns[2] is Turn.STALLED
