"""The conformance suite of the engines. Each runs alone, on every kind of problem that it takes."""

import itertools
import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import cmp_pyomo as cmp
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.settings import Settings
from cmp_pyomo.engines import shape, small_conflicts
from cmp_pyomo.engines.integer.pricing import engine as pricing
from cmp_pyomo.engines.interface import Refusal, Turn
from cmp_pyomo.engines.relaxation import prove_box_bound
from cmp_pyomo.engines.table import ENGINES
from cmp_pyomo.engines.team import Round, run_round
from cmp_pyomo.methods import Run, StageRun
from tests import sparse_portfolios
from tests.oracle import draw
from tests.scenario_models import recourse, same_left_sides, with_a_point
from tests.support import need

SEEDS, TURNS, TURN_WORK = range(3), 12, 0.004


def from_oracle(seed, **how):
    """The first problem from this seed on that has a point, and its first goal by enumeration."""
    for attempt in itertools.count(100 * seed):
        drawn = draw(attempt, families=1, conditions=5, **how)
        if (optimum := drawn.optimum()) is not None and math.isfinite(optimum[0]):
            return drawn.problem(), optimum[0]
    raise AssertionError


def lone_rows_under_squares(seed):
    drawn = draw(seed, kinds=["priced"], families=1, conditions=5, shape="quadratic")
    rows = [[row] for row in range(min(5, len(drawn.A)))]
    group = replace(drawn.groups[0], conditions=rows, weights=[1.0] * 5, caps=[math.inf] * 5)
    drawn = replace(
        drawn, A=drawn.A[:5], lower=drawn.lower[:5], upper=drawn.upper[:5], groups=[group]
    )
    return drawn.problem(), drawn.optimum()[0]


def best_subset(seed):
    rng = np.random.default_rng(seed)
    B, d = rng.normal(size=(12, 6)), rng.normal(size=12)
    problem = cmp.Problem.from_arrays(np.zeros((0, 6)), None, None, least_squares=(B, d))
    problem.sparsify(problem.variables, at_most=2)
    pairs = itertools.combinations(range(6), 2)
    return problem, min(np.linalg.lstsq(B[:, pair], d)[1][0] for pair in pairs)


def sparse_portfolio(seed):
    cases = map(sparse_portfolios.draw, itertools.count(100 * seed))
    case = next(each for each in cases if len(each.A) and each.optimum() < math.inf)
    return case.problem(), case.optimum()


def clauses(seed):
    """Weighted clauses of two literals, over five binaries."""
    rng = np.random.default_rng(seed)
    A = rng.permuted(np.tile([1, 1, 0, 0, 0], (20, 1)), axis=1) * rng.choice([-1, 1], (20, 5))
    lower, weights = 1 + A.clip(max=0).sum(axis=1), rng.integers(1, 5, 20)
    problem = cmp.Problem.from_arrays(A, lower, None, bounds=(0, 1), integer=[True] * 5)
    problem.soften(problem.rows, weights=weights)
    return problem, min(weights @ (A @ x < lower) for x in itertools.product((0, 1), repeat=5))


def teams(seed):
    """Two blocks of four binaries, with no two neighbours set, under soft rows that link them."""
    rng = np.random.default_rng(seed)
    apart = np.kron(np.eye(2), np.eye(3, 4) + np.eye(3, 4, 1))
    cover, cost = np.tile(np.eye(4), 2), rng.integers(1, 5, 8)
    ends = [-np.inf] * 6 + [1] * 4, [1] * 6 + [np.inf] * 4
    problem = cmp.Problem.from_arrays(
        np.vstack([apart, cover]), *ends, c=cost, bounds=(0, 1), integer=[True] * 8
    )
    problem.soften(problem.rows[6:], penalty=3.5)
    points = [x for x in itertools.product((0, 1), repeat=8) if (apart @ x <= 1).all()]
    return problem, min(cost @ x + 3.5 * (cover @ x < 1).sum() for x in points)


def wishes(seed):
    """Each of six shifts is wanted, and some pairs of them exclude each other."""
    rng = np.random.default_rng(seed)
    A = np.vstack([-np.eye(6), rng.permuted(np.tile([1, 1, 0, 0, 0, 0], (8, 1)), axis=1)])
    upper, weights = np.repeat([-1, 1], [6, 8]), rng.integers(1, 5, 14)
    problem = cmp.Problem.from_arrays(A, None, upper, bounds=(0, 1), integer=[True] * 6)
    problem.soften(problem.rows, weights=weights)
    return problem, min(weights @ (A @ x > upper) for x in itertools.product((0, 1), repeat=6))


KINDS = {
    "priced": lambda seed: from_oracle(seed, kinds=["priced"], shape="linear"),
    "budgeted": lambda seed: from_oracle(seed, kinds=["budgeted"], shape="linear"),
    "count": lambda seed: from_oracle(seed, kinds=["ranked"], shape="open"),
    "integer": lambda seed: from_oracle(seed, kinds=["priced"], shape="integer"),
    "integer count": lambda seed: from_oracle(seed, kinds=["ranked"], shape="integer"),
    "dense quadratic": lone_rows_under_squares,
    "best subset": best_subset,
    "sparse portfolio": sparse_portfolio,
    "same left sides": lambda seed: with_a_point(same_left_sides, seed),
    "recourse": lambda seed: with_a_point(recourse, seed),
    "clauses": clauses,
    "wishes": wishes,
    "teams": teams,
}
"""Each gives a small problem, and the least value of its first goal by enumeration."""


@cache
def drawn(kind, seed):
    problem, optimum = KINDS[kind](seed)
    return problem.spec(), optimum


@pytest.fixture(autouse=True)
def _as_if_large(monkeypatch):
    """What enumeration can solve is too small for most engines to bother with."""
    monkeypatch.setattr(shape, "FEW_CONDITIONS", 0)
    monkeypatch.setattr(shape, "FEW_INTEGERS", 0)
    monkeypatch.setattr(pricing, "SMALLEST_MODEL", 0)
    monkeypatch.setattr(pricing, "SMALLEST_BLOCK", 4)
    monkeypatch.setattr(small_conflicts, "_MANY", 0)
    monkeypatch.setattr(shape, "LEVELS", 2)
    monkeypatch.setattr(shape, "suits_condensed", lambda spec: bool(spec.objective.terms))


def alone(engine, spec, seed=0):
    """The run after some short turns of `engine`, or None if it refuses."""
    run = Run(spec, Settings(seed=seed), Clock.start(work=5.0))
    own = StageRun(run, run.stage(0), run.clock)
    if isinstance(fit := engine.suits(own.stage, own.board.shape, run.choice), Refusal):
        return None
    assert set(fit.replaces) <= {other.name for other in ENGINES}
    if fit.needs_point:
        own.polish(own.stage.droppable)
    prove_box_bound(own.board)
    with own.tools.on_exit, run.ledger.crediting(engine.name, {}):
        working, turn = engine(own.stage, own.board, own.tools), Turn.WORKING
        for _ in range(TURNS):
            if turn is not Turn.DONE and not own.board.is_settled:
                length = math.inf if turn is Turn.WAITING else TURN_WORK
                turn = working.advance(run.clock.share(at_most=length))
                assert isinstance(turn, Turn)
    return run


def story(run):
    return [line[2:5] for line in run.history], run.bounds, run.clock.meter.work


@pytest.mark.parametrize("engine", ENGINES, ids=lambda engine: engine.name)
def test_an_engine_conforms(engine):
    """Over many short turns its points recount, its bounds hold, and its seed repeats."""
    need(*{engine.name} & {"cpsat"})
    taken = reached = 0
    for kind, seed in itertools.product(KINDS, SEEDS):
        spec, optimum = drawn(kind, seed)
        if (run := alone(engine, spec)) is None:
            continue
        slack, where = 1e-6 * max(1.0, abs(optimum)), (kind, seed)
        assert run.verdict is None, where
        assert run.bounds[0] <= optimum + slack, where
        if run.best is not None:
            assert run.recount(run.best.x).breach is None, where
            assert run.best.values[0] >= optimum - 10 * slack, where
        if seed == 0:
            assert story(alone(engine, spec)) == story(run), where
        taken += 1
        has_point = run.best is not None and run.best.values[0] <= optimum + slack
        reached += has_point or run.bounds[0] >= optimum - slack
    assert taken, "No kind of problem here suits this engine. Add one."
    assert reached >= taken / 2


@pytest.mark.parametrize("engine", ENGINES, ids=lambda engine: engine.name)
def test_a_worker_can_run_any_engine(engine):
    need(*{engine.name} & {"cpsat"})
    for kind in KINDS:
        spec, optimum = drawn(kind, 1)
        start = np.zeros(len(spec.variables)) if kind == "teams" else None
        report = run_round(spec, Round([engine], Settings(), 0, False, start, math.inf, 0.1))
        assert report.bound <= optimum + 1e-6 * max(1.0, abs(optimum))
        if engine.name in [line.name for line in report.engines]:
            return
    pytest.fail("It never ran.")
