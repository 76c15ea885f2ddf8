"""The swap search and the perspective tree, each alone and held to enumeration."""

import itertools
import math
from functools import cache

import numpy as np
import pytest

import cmp_pyomo as cmp
from benchmarks import sets
from benchmarks.sets import portfolios
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.settings import Settings
from cmp_pyomo.engines import shape
from cmp_pyomo.engines.interface import Turn
from cmp_pyomo.engines.supports.estimates import Estimates
from cmp_pyomo.engines.supports.fits import Fits
from cmp_pyomo.engines.supports.proof import PerspectiveTree
from cmp_pyomo.engines.supports.search import SwapSearch
from cmp_pyomo.kernels.perspective.diagonal import Diagonal
from cmp_pyomo.methods import Run, StageRun
from tests.sparse_portfolios import draw

SEEDS = [*range(50), 109, 156]
"""In the last two, reduced costs decide a node's last group; and the optimum is x = 0."""


@cache
def drawn(seed):
    case = draw(seed)
    return case.problem().spec(), case.optimum()


def first_stage(spec):
    run = Run(spec, Settings(), Clock.start(work=60.0))
    return StageRun(run, run.stage(0), run.clock)


def alone(engine, spec, work, enough=-math.inf):
    """The board after the engine has had so much work, or has reached a value."""
    own = first_stage(spec)
    working, clock = engine(own.stage, own.board, own.tools), own.clock.share(at_most=work)
    while not (clock.expired or own.board.is_settled or own.board.value <= enough):
        if working.advance(clock.share(at_most=0.002)) is Turn.DONE:
            break
    return own.board


def near(value):
    return pytest.approx(value, rel=3e-6, abs=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_tree_finds_and_proves_the_optimum(seed):
    spec, optimum = drawn(seed)
    if first_stage(spec).board.shape.sparse_qp is None:
        assert not first_stage(spec).stage.open.any()
        return
    board = alone(PerspectiveTree, spec, 1.0)
    if optimum == math.inf:
        assert board.standings.verdict == "infeasible"
    else:
        assert (board.value, board.bound) == (near(optimum), near(optimum))


@pytest.mark.parametrize("seed", SEEDS)
def test_the_search_finds_the_optimum(seed):
    spec, optimum = drawn(seed)
    if first_stage(spec).board.shape.sparse_qp is not None:
        work, enough = (0.02, -math.inf) if optimum == math.inf else (1.0, optimum + 1e-6)
        assert alone(SwapSearch, spec, work, enough).value == near(optimum)


def test_the_tree_proves_nothing_false_from_a_poor_point():
    """Twelve variables give a deep tree, in which reduced costs decide groups."""
    for seed in range(6):
        rng = np.random.default_rng(seed)
        B = rng.normal(size=(20, 12)) + rng.normal(size=(20, 1))
        unit, square = 10.0 ** rng.integers(-4, 5), B.T @ B
        problem = cmp.Problem.from_arrays(np.ones((1, 12)), 1, 1, Q=2 * unit * square)
        problem.sparsify(problem.variables, at_most=4)
        subsets = map(list, itertools.combinations(range(12), 4))
        optimum = unit / max(np.linalg.inv(square[s][:, s]).sum() for s in subsets)
        board = alone(PerspectiveTree, problem.spec(), 1.0)
        assert board.is_settled
        assert optimum * (1 - 2e-6) <= board.bound <= optimum * (1 + 1e-12)


@pytest.mark.parametrize("width", [1, 2])
def test_an_estimate_is_exact_while_no_bound_is_met(width):
    """For groups, that holds for the exit. An entry is only ever underrated."""
    rng = np.random.default_rng(width)
    fit = rng.normal(size=(30, 12)), rng.normal(size=30)
    problem = cmp.Problem.from_arrays(np.ones((1, 12)), 1, 1, least_squares=fit)
    problem.sparsify(problem.variables, at_most=3, group_by=np.arange(12) // width)
    fits = Fits(first_stage(problem.spec()).board.shape.sparse_qp.dense, Clock())

    def least(groups):
        B = fit[0][:, np.isin(np.arange(12) // width, groups)]
        rest = B[:, 1:] - B[:, :1], fit[1] - B[:, 0]  # The first weight is 1 less the others.
        return np.linalg.lstsq(*rest)[1][0]

    support = fits.fit(np.arange(12 // width) < 3, np.zeros(13))
    table = support.value + Estimates(fits).of(support, np.arange(3))
    assert table[1, -1] == pytest.approx(least([0, 2]), rel=1e-4)
    for new in range(3, 12 // width):
        assert least([0, 2, new]) * 0.9999 <= table[1, new]
        assert table[1, new] == pytest.approx(least([0, 2, new]), rel=1e-4 if width == 1 else 1e-2)


def test_the_diagonal_is_nearly_the_largest_that_leaves_convexity():
    """With a correlation of 0.6, (1 - d)(1 - e) >= 0.36. The most of d + e is then 0.8."""
    matrix = np.array([[4.0, 1.2, 0], [1.2, 1.0, 0], [0, 0, 0]])
    diagonal = Diagonal(matrix)
    list(diagonal.improve(np.array([0.25, 1.0, 1.0])))
    assert 0.77 < diagonal.value @ [0.25, 1, 1] < 0.8
    assert np.linalg.eigvalsh(matrix - np.diag(diagonal.value)).min() >= 0
    assert not Diagonal(np.ones((3, 3))).value.any()


@pytest.mark.parametrize("name", ["indtrack6", "pard200_a"])
def test_the_published_values_are_reached(data, name):
    path = data / "sparse" / f"{name}.txt.gz"
    case, known = portfolios.read(path), sets.known_values(data)[path]
    board = alone(SwapSearch, case.problem().spec(), 2.0, known * (1 + 1e-6))
    assert case.value(board.best.x[: len(case.most)]) == pytest.approx(known, rel=1e-4)


def test_the_default_method_proves_a_portfolio_on_a_plain_install(data):
    """The value is Gurobi's, on the big-M model."""
    result = portfolios.read(data / "sparse" / "port2.txt.gz").problem().solve(solver="highs")
    assert (result.status, result.objective) == ("optimal", near(1.8363672))


def test_a_wide_fit_with_no_relaxation_still_shows_that_its_rows_conflict(monkeypatch):
    monkeypatch.setattr(shape, "TREE_COLUMNS", 20)
    rng = np.random.default_rng(0)
    fit = rng.normal(size=(10, 40)), rng.normal(size=10)
    problem = cmp.Problem.from_arrays(np.ones((1, 40)), 1, 1, least_squares=fit, bounds=(0, 0.02))
    problem.sparsify(problem.variables, at_most=30)
    assert first_stage(problem.spec()).board.shape.is_wide_fit
    assert problem.solve().status == "infeasible"
