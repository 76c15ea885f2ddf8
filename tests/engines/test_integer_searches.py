"""Each search for whole points, alone, against SciPy's MIP solver on a model written out here."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import cmp_pyomo as cmp
from benchmarks.sets.model import HARD, Builder, total
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.settings import Settings
from cmp_pyomo.engines import registry
from cmp_pyomo.engines.integer.first_point import FirstPoint
from cmp_pyomo.engines.integer.jumps import JUMPS, JumpSearch
from cmp_pyomo.engines.integer.nearness import Rankings
from cmp_pyomo.engines.integer.neighbourhoods import NeighbourhoodSearch
from cmp_pyomo.engines.integer.pricing.engine import BlockPricing
from cmp_pyomo.engines.integer.pricing.mixtures import PRICING
from cmp_pyomo.engines.integer.subproblems import Subproblems
from cmp_pyomo.methods import Run, StageRun, driver, stage_run
from cmp_pyomo.reductions.neighbourhood import SearchMip

BLOCKS = [BlockPricing]
SOLVER = [FirstPoint, NeighbourhoodSearch]


@cache
def ward(cover):
    """Eight people, 14 days, three shifts. `cover` is paid for through slacks, or hard."""
    rng, build = np.random.default_rng(1), Builder()
    x = build.variables(8, 14, 3)
    for own in x:
        build.row(total(own), 7, 8)
        build.row(total(own[:, 2]), upper=3)
        for day in range(14):
            build.row(total(own[day]), upper=1)
            build.row(total(own[day : day + 4]), upper=3)
        for day in range(13):
            build.row(total(np.append(own[day, 2], own[day + 1, :2])), upper=1)
        for day in rng.choice(14, 4, replace=False):
            build.row(total(own[day]), upper=0, price=rng.integers(1, 4))
            build.row(total(own[rng.integers(14), rng.integers(3)]), 1, price=rng.integers(1, 4))
    for day, shift in np.ndindex(14, 3):
        short = {} if cover == "hard" else total(build.variables(1, cost=20, most=2))
        build.row(total(x[:, day, shift]) | short, 2 if shift == 0 else 1)
    return build.model()


def workshop():
    """Lot sizes of six products, with setups that take time, and orders that may be refused."""
    rng, build = np.random.default_rng(2), Builder()
    on, made = build.variables(6, 11, cost=30), build.variables(6, 11, most=40)
    stock, sold = build.variables(6, 11, cost=1, most=99), build.variables(6, 11, most=20)
    for i, t in np.ndindex(on.shape):
        flow = {made[i, t]: 1, sold[i, t]: -1, stock[i, t]: -1} | total(stock[i, t - 1 : t])
        build.row(flow, 0, 0)
        build.row({made[i, t]: 1, on[i, t]: -40}, upper=0)
        build.row({sold[i, t]: 1}, rng.integers(5, 20), price=45)
    for t in range(11):
        build.row(total(made[:, t]) | total(on[:, t], 6), upper=200)
    model = build.model()
    return replace(model, integer=np.arange(len(model.cost)) < on.size)


def optimum(model):
    mip = model.plain_mip()
    rows, box = LinearConstraint(mip.matrix, mip.lower, mip.upper), Bounds(0, mip.most)
    return milp(mip.cost, constraints=rows, bounds=box, integrality=mip.integer).fun


@pytest.fixture
def solve(monkeypatch):
    """With these engines alone, for about so much work."""

    def run(problem, engines, work, **options):
        monkeypatch.setattr(registry, "ENGINES", engines)
        monkeypatch.setattr(driver, "_LEAST_WORK", work)
        monkeypatch.setattr(driver, "_MOST_WORK", work)
        monkeypatch.setattr(driver, "_INTEGER_EFFORT", 1.0)
        monkeypatch.setattr(stage_run, "make_local", lambda *_: None)
        return problem.solve(progress=False, **options)

    return run


@pytest.mark.parametrize("cover", ["paid", "hard"])
def test_pricing_finds_the_best_roster(solve, cover):
    model = ward(cover)
    result = solve(model.problem(), BLOCKS, 0.4)
    assert model.value(result.x) == result.objective == pytest.approx(optimum(model))


@pytest.mark.parametrize("engines", [BLOCKS, [JumpSearch]], ids=["pricing", "jumps"])
def test_a_budget_on_wishes_is_kept(solve, engines):
    """The cheapest roster of all would break it. Pricing also spends it well."""
    wishes = ward("paid")
    costs = wishes.cost + np.random.default_rng(0).integers(0, 4, len(wishes.cost))
    model = replace(wishes, cost=costs, budget=30.0)
    result, best = solve(model.problem(), engines, 0.4), optimum(model)
    assert optimum(replace(model, budget=1e3)) < best <= model.value(result.x) == result.objective
    assert engines != BLOCKS or result.objective <= 1.1 * best


@pytest.mark.parametrize("engines", [BLOCKS, SOLVER], ids=["pricing", "neighbourhoods"])
def test_ranked_families_are_taken_in_order(solve, engines):
    """All shifts can be covered, so the wishes end as if cover were hard."""
    model = ward("hard")
    wishes = model.group != HARD
    problem = cmp.Problem.from_arrays(
        model.matrix, model.lower, model.upper, bounds=(0, 1), integer=model.integer
    )
    problem.soften(problem.rows[-42:], priority=2, name="cover")
    problem.soften(problem.rows[np.flatnonzero(wishes)], priority=1, weights=model.weight)
    result = solve(problem, engines, 1.5)
    assert model.value(result.x) == pytest.approx(optimum(model), abs=1.001)


def test_neighbourhoods_improve_a_mixed_model(solve):
    model = workshop()
    result = solve(model.problem(), SOLVER, 1.5)
    assert model.value(result.x) == pytest.approx(optimum(model), rel=0.02)
    assert result.engines.set_index("name").points["neighbourhoods"] > 0


def test_crossing_two_points_keeps_the_better_half_of_each():
    """100 pairs of which one must be taken. Each point has the dearer one in two of them."""
    A = np.kron(np.eye(100), np.ones(2))
    problem = cmp.Problem.from_arrays(A, 1, 1, c=[1, 2] * 100, bounds=(0, 1), integer=[True] * 200)
    problem.soften(problem.rows[:1], penalty=9)
    run = Run(problem.spec(), Settings(), Clock.start(work=5.0))
    own, (best, rival) = StageRun(run, run.stage(0), run.clock), np.tile([1.0, 0], (2, 100))
    best[20:24], rival[150:154] = [0, 1, 0, 1], [0, 1, 0, 1]
    own.board.rivals.append(run.recount(rival))
    parts, x = Subproblems(own.board, own.tools), SearchMip.lifted(run.offer(best))
    rank = Rankings(own.board, run.rng).at_hand()["crossover"](x)
    free = rank >= np.sort(rank)[-8]
    assert np.flatnonzero(free).tolist() == [20, 21, 22, 23, 150, 151, 152, 153]
    assert parts.offer(parts.solve(x, free, run.clock).x, run.clock).values == (100,)


def test_jumps_satisfy_clauses_that_have_a_planted_solution(solve):
    rng, build = np.random.default_rng(0), Builder()
    x, planted = build.variables(150), rng.random(150) < 0.5
    for clause in range(600):
        members, signs = rng.choice(x, 3, replace=False), rng.choice([-1, 1], 3)
        signs[0] = 1 if planted[members[0]] else -1
        build.row(total(members, signs), 1 + signs.clip(max=0).sum(), price=clause % 3 or None)
    model = build.model()
    result = solve(model.problem(), [JumpSearch], 0.5)
    assert (result.status, model.value(result.x)) == ("optimal", 0)


def test_no_kernel_is_compiled_again_for_other_types(solve):
    """That would hold up a run, whatever its time limit."""
    solve(replace(ward("paid"), budget=40.0).problem(), [BlockPricing, JumpSearch], 0.4)
    pricing = PRICING.module
    for function in (pricing.relax, pricing.beam, pricing.sweep, JUMPS.module.walk):
        assert len(function.signatures) == 1


def test_workers_search_side_by_side_and_a_seed_repeats(solve):
    model, engines = ward("paid"), [JumpSearch, *SOLVER]
    with ThreadPoolExecutor(1) as executor:
        first, again = (solve(model.problem(), engines, 0.5, executor=executor) for _ in range(2))
    assert any(name.endswith("on workers") for name in first.engines.name)
    assert model.value(first.x) == first.objective
    assert np.array_equal(first.x, again.x)
