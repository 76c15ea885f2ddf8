"""The search for few nonzeros, and the solver under it, against SciPy and enumeration."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import lsq_linear

import cmp_pyomo as cmp
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.settings import Settings
from cmp_pyomo.core.spec import Objective
from cmp_pyomo.core.step import Step
from cmp_pyomo.core.terms import SquaredHinge
from cmp_pyomo.engines.interface import Refusal
from cmp_pyomo.engines.subsets import groups
from cmp_pyomo.engines.subsets.fits import Subsets
from cmp_pyomo.engines.subsets.groups import GroupWalk
from cmp_pyomo.engines.subsets.search import SubsetSearch
from cmp_pyomo.engines.subsets.tableau import Tableau
from cmp_pyomo.frontends.array_source import ArraySource
from cmp_pyomo.kernels.box import gram
from cmp_pyomo.kernels.box.newton import EXACT
from cmp_pyomo.methods.run import Run
from cmp_pyomo.methods.stage_run import StageRun
from cmp_pyomo.solvers.factory import Choice
from cmp_pyomo.steppers.box import BoxStepper
from cmp_pyomo.steppers.fallback import Fallback
from cmp_pyomo.steppers.table import whole_stepper

BOUNDS = [(-np.inf, np.inf), (0, np.inf), (-0.3, 0.5)]


class Drawn:
    """‖Bx − d‖² + ‖(Hx − limit)⁺‖², with correlated columns."""

    def __init__(self, seed, bounds, hinges, rows=14, n=8):
        rng = np.random.default_rng(seed)
        self.B = rng.normal(size=(rows, n)) + rng.normal(size=(rows, 1))
        self.d = self.B @ rng.normal(0.3, 0.6, n) + rng.normal(size=rows)
        self.H, self.limit = rng.normal(size=(hinges, n)), rng.normal(size=hinges)
        self.bounds, self.n = bounds, n

    def problem(self):
        plain = cmp.Problem.from_arrays(
            np.zeros((0, self.n)), None, None, least_squares=(self.B, self.d), bounds=self.bounds
        ).spec()
        ones = np.ones(len(self.limit))
        hinge = SquaredHinge(np.arange(self.n), sp.csr_array(self.H), self.limit, ones)
        terms = plain.objective.terms + ((hinge,) if len(ones) else ())
        objective = Objective(np.zeros(self.n), terms=terms)
        return cmp.Problem(ArraySource(plain.variables, plain.rows, objective))

    def least(self, columns):
        """A hinge is a square with a nonnegative slack."""
        m, k = len(self.limit), len(columns)
        A = np.block(
            [[self.B[:, columns], np.zeros((len(self.d), m))], [self.H[:, columns], np.eye(m)]]
        )
        if not A.size:
            return self.d @ self.d
        ends = [self.bounds[0]] * k + [0] * m, [self.bounds[1]] * k + [np.inf] * m
        return 2 * lsq_linear(A, np.append(self.d, self.limit), ends, "bvls", tol=1e-13).cost


def stage_run_of(problem):
    run = Run(problem.spec(), Settings(), Clock())
    stage_run = StageRun(run, run.stage(0), run.clock)
    stage_run.relax()
    return stage_run


@pytest.mark.parametrize("whole_gram", [True, False])
@pytest.mark.parametrize("rows", [4, 14])
@pytest.mark.parametrize("hinges", [0, 6])
@pytest.mark.parametrize("bounds", BOUNDS)
def test_restricted_problems_match_scipy(bounds, hinges, rows, whole_gram, monkeypatch):
    if not whole_gram:
        monkeypatch.setattr(gram, "MOST_DENSE", 0)
    drawn = Drawn(rows, bounds, hinges, rows)
    drawn.B[:, 1] = drawn.B[:, 0]
    problem = drawn.problem()
    problem.sparsify(problem.variables, penalty=1)
    stepper = BoxStepper(problem.spec())
    for kept in np.random.default_rng(0).random((12, 8)) < 0.35:
        result = stepper.solve(Step.restricted(stepper.spec, kept))
        assert result.objective == pytest.approx(drawn.least(np.flatnonzero(~kept)), abs=1e-8)
        assert not result.x[kept].any()


@pytest.mark.parametrize("bounds", BOUNDS)
def test_steps_match_the_general_stepper(bounds):
    problem = Drawn(1, bounds, 5).problem()
    problem.sparsify(problem.variables, penalty=1)
    spec, rng = problem.spec(), np.random.default_rng(2)
    general = whole_stepper(spec, Choice("clarabel"))
    own = Fallback(BoxStepper(spec), lambda: general)
    for weighted in (0, 1) * 4:
        cap = rng.choice([0, 0.2, np.inf], 8)
        step = Step(weighted * rng.uniform(0, 3, 8), cap, 0.7, rng.normal(size=8))
        ours, theirs = own.solve(step), general.solve(step)
        assert ours.objective == pytest.approx(theirs.objective, rel=1e-6)
        if not weighted and bounds[0] < 0:
            assert ours.pressure == pytest.approx(theirs.pressure, abs=1e-3)


def test_pivots_keep_the_tableau_true():
    drawn, rng = Drawn(0, BOUNDS[0], 10, 60, 30), np.random.default_rng(0)
    problem = drawn.problem()
    problem.sparsify(problem.variables, at_most=20)
    subsets = Subsets(stage_run_of(problem).board)
    tableau = Tableau(subsets, subsets.fit(np.arange(30) < 20, np.zeros(30)))
    for _ in range(2000):
        tableau.leave(rng.integers(20))
        assert tableau.enter(rng.choice(np.setdiff1d(np.arange(30), tableau.basic)))
        assert tableau.switch(rng.integers(10))
    A = np.vstack([drawn.B, drawn.H[tableau.active]])[:, tableau.basic]
    x, value = np.linalg.lstsq(A, np.append(drawn.d, drawn.limit[tableau.active]))[:2]
    assert (tableau.z * subsets.loss.scale)[tableau.basic] == pytest.approx(x, abs=1e-7)
    assert tableau.value == pytest.approx(value[0], rel=1e-7)


@pytest.mark.parametrize("hinges", [0, 10])
@pytest.mark.parametrize("bounds", BOUNDS)
def test_group_moves_stay_true_without_a_new_factorisation(bounds, hinges, monkeypatch):
    drawn, rng = Drawn(0, bounds, hinges, 40, 31), np.random.default_rng(0)
    problem = drawn.problem()
    problem.sparsify(problem.variables[1:], at_most=4, group_by=lambda j: (j - 1) // 3)
    subsets = Subsets(stage_run_of(problem).board)
    walk = GroupWalk(subsets, subsets.fit(np.arange(10) < 4, np.zeros(31), EXACT), rng)
    monkeypatch.setattr(groups, "Swept", None)
    moves = 0
    for _ in range(40):
        if walk.step(30 * walk.typical):
            on, moves = np.flatnonzero(walk.on), moves + 1
            columns = [0, *(j for j in range(1, 31) if (j - 1) // 3 in on)]
            assert len(on) <= 4 and walk.value == pytest.approx(drawn.least(columns), rel=1e-5)
    assert moves > 20


def test_the_first_point_is_a_refitted_choice_of_groups():
    drawn = Drawn(0, BOUNDS[1], 0, 60, 40)
    problem = drawn.problem()
    problem.sparsify(problem.variables, at_most=5, group_by=lambda j: j // 2)
    result = problem.solve(callback=lambda _: True)
    assert result.count and result.objective == pytest.approx(drawn.least(np.flatnonzero(result.x)))


TERMS = {
    "budget": {"at_most": 3},
    "price": {"penalty": 2.0},
    "both": {"penalty": 1.0, "at_most": 4},
    "weights": {"at_most": 4, "weights": lambda key: 1 + key % 3},
    "groups": {"at_most": 2, "group_by": lambda j: j // 2},
    "priced groups": {"penalty": 3.0, "group_by": lambda j: j // 2},
}


@pytest.mark.parametrize("kind", TERMS)
@pytest.mark.parametrize("hinges", [0, 5])
@pytest.mark.parametrize("bounds", BOUNDS)
def test_the_road_alone_finds_the_enumerated_optimum(bounds, hinges, kind):
    drawn, terms = Drawn(len(kind) + hinges, bounds, hinges), TERMS[kind]
    problem = drawn.problem()
    problem.sparsify(problem.variables[1:], **terms)
    key, weight = terms.get("group_by", int), terms.get("weights", lambda _: 1)
    keys, values = sorted({key(j) for j in range(1, 8)}), []
    for chosen in itertools.chain(*(itertools.combinations(keys, k) for k in range(8))):
        if (spent := sum(map(weight, chosen))) <= terms.get("at_most", np.inf):
            columns = [0, *(j for j in range(1, 8) if key(j) in chosen)]
            values.append(drawn.least(columns) + terms.get("penalty", 0) * spent)
    stage_run = stage_run_of(problem)
    search = SubsetSearch(stage_run.stage, stage_run.board, stage_run.tools)
    search.advance(stage_run.clock.share(at_most=0.06))
    assert stage_run.board.value == pytest.approx(min(values), rel=1e-7)


def test_planted_columns_are_found_among_many():
    rng = np.random.default_rng(0)
    B = rng.normal(size=(80, 1000)) * 10.0 ** rng.uniform(-3, 3, 1000)
    d = (B[:, :8] / B[:, :8].std(axis=0)).sum(axis=1) + 0.05 * rng.normal(size=80)
    problem = cmp.Problem.from_arrays(np.zeros((0, 1000)), None, None, least_squares=(B, d))
    problem.sparsify(problem.variables, at_most=8)
    first, again = problem.solve("search"), problem.solve("search")
    assert np.flatnonzero(first.x).tolist() == list(range(8))
    assert first.x.equals(again.x)


def test_a_variable_that_cannot_be_zero_spends_the_budget():
    drawn = Drawn(0, ([0.1, 0.1, *[-9] * 6], 9), 0)
    for at_most, status in [(1, "infeasible"), (3, "optimal")]:
        problem = drawn.problem()
        problem.sparsify(problem.variables, at_most=at_most)
        assert problem.solve().status == status


def test_an_unbounded_quadratic_is_left_to_the_general_solver():
    problem = cmp.Problem.from_arrays(np.zeros((0, 2)), None, None, Q=[[1, 0], [0, 0]], c=[1, 1])
    problem.sparsify(problem.variables, penalty=1)
    assert problem.solve().status == "unbounded"


@pytest.mark.parametrize("change", ["row", "threshold", "soft"])
def test_other_shapes_are_declined(change):
    problem = Drawn(0, BOUNDS[2], 0).problem()
    problem.sparsify(problem.variables, at_most=2, threshold=0.1 * (change == "threshold"))
    if change != "threshold":
        row = problem.add_rows(np.ones(8), 0.1, None)
    if change == "soft":
        problem.soften(row, penalty=1)
    own = stage_run_of(problem)
    assert isinstance(SubsetSearch.suits(own.stage, own.board.shape, own.tools.choice), Refusal)


def test_a_frontier_of_many_columns_uses_each_budget():
    """Every budget below the full support has a refitted point, and none is left unspent."""
    drawn = Drawn(2, BOUNDS[1], 20, 150, 70)
    problem = drawn.problem()
    problem.sparsify(problem.variables, at_most=20)
    frontier = problem.frontier(counts=[2, 8, 20])
    assert [result.count for result in frontier] == [2, 8, 20]
    for result in frontier:
        assert result.objective == pytest.approx(drawn.least(np.flatnonzero(result.x)))
