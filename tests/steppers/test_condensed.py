"""The condensed stepper against Clarabel, and the smoothed search against enumeration."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
import scipy.sparse as sp

import cmp_pyomo as cmp
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.terms import SquaredHinge
from cmp_pyomo.kernels.interior import dense, shape
from cmp_pyomo.solvers import Status, Step
from cmp_pyomo.solvers.factory import Choice
from cmp_pyomo.steppers.table import make_stepper


def random_spec(rng):
    """Every kind of row, bound, condition and term, in mixed units, round a feasible point."""
    m, n = int(rng.integers(20, 80)), int(rng.integers(2, 12))
    units, sizes = 10 ** rng.uniform(-2, 2, n), 10 ** rng.uniform(-1, 1, m)
    A = sizes[:, None] * rng.normal(size=(m, n)) * (rng.random((m, n)) < 0.6) / units
    inside = units * rng.normal(size=n)
    middle = A @ inside + np.where(np.arange(m) < 5, 0.0, sizes * rng.normal(size=m))
    lower, upper = middle + np.array([[-1], [1]]) * sizes * rng.choice([0, 1, np.inf], (2, m))
    bounds = inside + np.array([[-1], [1]]) * units * rng.choice([0, 2, np.inf, np.inf], (2, n))
    fit = rng.normal(size=(2 * n, n)) / units, rng.normal(size=2 * n)
    problem = cmp.Problem.from_arrays(
        A, lower, upper, c=rng.normal(size=n) / units, least_squares=fit, bounds=tuple(bounds)
    )
    problem.soften(problem.rows[5:14], penalty=1, group_by=lambda i: i % 3, name="groups")
    problem.soften(problem.rows[14:], penalty=1, name="lone")
    problem.sparsify(problem.variables, penalty=1)
    spec = problem.spec()
    hinge = SquaredHinge(np.arange(2), sp.csr_array(A[:9, :2]), middle[:9], rng.random(9))
    return spec.with_objective(replace(spec.objective, terms=(*spec.objective.terms, hinge)))


@pytest.mark.parametrize("seed", range(25))
def test_random_steps_agree_with_clarabel(seed):
    rng = np.random.default_rng(seed)
    spec = random_spec(rng)
    ours, theirs = (make_stepper(spec, Choice(name)) for name in ("condensed", "clarabel"))
    count = len(spec.conditions)
    for hard in (0.0, 0.03, 0.03, 0.2, 0.0):
        cap = rng.choice([0, 30, np.inf], count, p=[hard, 0.1, 0.9 - hard])
        step = Step(rng.choice([0, 0.1, 5], count), cap, rng.choice([0, 0.5, 1, 1]))
        found, expected = ours.solve(step), theirs.solve(step)
        assert found.status is expected.status
        if expected.status is Status.OPTIMAL:
            assert found.objective == pytest.approx(expected.objective, rel=1e-6, abs=1e-6)
            assert found.bound <= expected.objective + 1e-7 * max(1, abs(expected.objective))
        else:  # The conditions that the ray names are in conflict on their own.
            named = Step(0 * step.weight, np.where(found.pressure > 0, cap, np.inf))
            assert theirs.solve(named).status is Status.INFEASIBLE


@pytest.mark.parametrize("seed", range(20))
def test_rows_that_join_on_the_way_agree_with_clarabel(seed):
    rng = np.random.default_rng(seed)
    m, n = 4000, int(rng.integers(3, 30))
    units = 10 ** rng.uniform(-2, 2, n)
    A = rng.normal(0.5 * (seed % 2), size=(m, n)) * (rng.random((m, n)) < 0.5) / units
    if seed % 3 == 0:  # No row stops the first variable from falling.
        A[:, 0] = np.abs(A[:, 0])
    upper = A @ (units * rng.normal(size=n)) + rng.uniform(-0.02 * (seed % 4 == 3), 5, m)
    fit = rng.normal(size=(2, n)) * (np.arange(n) > 0) / units, 30 * rng.normal(size=2)
    problem = cmp.Problem.from_arrays(
        A, None, upper, c=rng.normal(size=n) / units, least_squares=fit
    )
    step = Step(np.zeros(0), np.zeros(0), float(seed % 5 > 0), rng.normal(size=n) / units)
    found, expected = (problem.stepper(name).solve(step) for name in ("condensed", "clarabel"))
    assert found.status is expected.status
    if expected.status is Status.OPTIMAL:
        assert found.objective == pytest.approx(expected.objective, rel=1e-6, abs=1e-6)
        assert (A @ found.x - upper).max() <= 1e-6


def test_it_passes_the_conformance_suite():
    cmp.testing.check_solver("condensed")


def test_pressure_of_a_row_that_became_a_bound():
    problem = cmp.Problem.from_arrays([[2.0]], None, 2, least_squares=([[1.0]], [4.0]))
    problem.soften(problem.rows, penalty=1)
    found = problem.stepper("condensed").solve(Step(np.zeros(1), np.zeros(1)))
    # (x − 4)² with 2x <= 2 + r is (r/2 − 3)², whose slope at r = 0 is −3.
    assert (found.x[0], found.objective, found.pressure[0]) == pytest.approx((1, 9, 3))


def test_small_case_agrees_with_clarabel(data):
    problem = cmp.instances.imrt(data / "dose/tg119_small.npz", "OuterTarget=50", spare="Core=10")
    step = Step.elastic(problem.spec(), np.ones(160))
    found, expected = (problem.stepper(name).solve(step) for name in ("condensed", "clarabel"))
    assert found.objective == pytest.approx(expected.objective, rel=1e-6)


@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_both_gram_products_match_numpy(kind):
    rng = np.random.default_rng(0)
    matrix = sp.random_array((300, 150), density=0.02, rng=rng, format="csr")
    weight = rng.random(300)
    expected = np.triu(matrix.toarray().T * weight @ matrix.toarray())
    blocked, compiled = np.zeros((2, 150, 150), dtype=kind)
    dense.add_gram(blocked, matrix, weight, Clock())
    dense._add_sparse(compiled, matrix, weight)
    assert blocked == pytest.approx(expected, abs=1e-6)
    assert compiled == pytest.approx(expected, abs=1e-6)


def test_the_factor_by_tiles_matches_numpy():
    root = np.random.default_rng(0).normal(size=(900, 700))
    upper = np.triu(root.T @ root)
    assert dense._factorise_by_tiles(upper)
    assert np.allclose(upper, np.linalg.cholesky(root.T @ root).T)
    assert not dense._factorise_by_tiles(-np.eye(300))


def tall(seed=0, wrong=4, **terms):
    """A fit of 8 variables under 3,000 rows, of which a few cut far into it."""
    rng = np.random.default_rng(seed)
    A, best = rng.normal(size=(3000, 8)), rng.normal(size=8)
    upper = A @ best + rng.uniform(15, 30, 3000)
    upper[:wrong] = A[:wrong] @ best - rng.uniform(1, 5, wrong)
    problem = cmp.Problem.from_arrays(A, None, upper, least_squares=(np.eye(8), best))
    problem.soften(problem.rows, **terms)
    return problem


def test_auto_picks_it_by_shape():
    assert tall(penalty=1).solve("l1").solver == "condensed"
    n = 8000
    chain = sp.eye_array(n) - sp.eye_array(n, k=1)
    banded = cmp.Problem.from_arrays(sp.vstack([chain, -chain]), None, 1, Q=sp.eye_array(n))
    assert not shape.suits_condensed(banded.spec())


def scattered(m, n, each):
    return sp.random_array((m, n), density=each / n, format="csr", random_state=0)


def band(m, n, each):
    columns = (np.arange(m) * (n - each) // m)[:, None] + np.arange(each)
    starts = each * np.arange(m + 1)
    return sp.csr_array((np.ones(m * each), columns.ravel(), starts), shape=(m, n))


@pytest.mark.parametrize(
    ("make", "suits"),
    [
        pytest.param(lambda: scattered(600, 1500, 100), True, id="wide and dense"),
        pytest.param(lambda: scattered(9000, 4000, 12), True, id="short rows that fill in"),
        pytest.param(lambda: scattered(600, 9000, 100), False, id="far fewer rows"),
        pytest.param(lambda: band(3000, 4000, 40), False, id="a band"),
        pytest.param(
            lambda: sp.vstack([band(3000, 4000, 40), np.ones((1, 4000))]), False, id="a full row"
        ),
        pytest.param(
            lambda: sp.hstack([band(4000, 3000, 4), scattered(4000, 100, 5)]),
            False,
            id="shared columns",
        ),
        pytest.param(
            lambda: sp.hstack([sp.eye_array(12_000)] * 2), False, id="rows that share nothing"
        ),
    ],
)
def test_it_is_picked_where_a_sparse_factor_would_fill_in(make, suits):
    A = make()
    problem = cmp.Problem.from_arrays(A, None, 1, Q=sp.eye_array(A.shape[1]))
    assert shape.suits_condensed(problem.spec()) is suits


def test_more_variables_than_rows_agree_with_clarabel():
    rng, A = np.random.default_rng(0), scattered(450, 600, 60)
    fit = A[:400], rng.uniform(1, 3, 400)
    problem = cmp.Problem.from_arrays(A[400:], None, 1, least_squares=fit, bounds=(0, None))
    problem.soften(problem.rows, penalty=0.5)
    own, peer = problem.solve("l1"), problem.solve("l1", "clarabel")
    assert own.solver == "condensed"
    assert own.base_objective == pytest.approx(peer.base_objective, rel=1e-5)


@pytest.mark.parametrize("terms", [{"penalty": 0.7}, {"at_most": 2}], ids=str)
@pytest.mark.parametrize("seed", range(3))
def test_the_road_finds_the_enumerated_optimum(seed, terms):
    problem = tall(seed, 5, **terms)
    spec, stepper = problem.spec(), problem.stepper("clarabel")
    values = []
    for count in range(terms.get("at_most", 5) + 1):
        for dropped in combinations(range(5), count):
            kept = np.isin(np.arange(3000), np.setdiff1d(range(5), dropped))
            value = stepper.solve(Step.restricted(spec, kept)).objective
            values.append(value + terms.get("penalty", 0) * count)
    result = problem.solve("search")
    assert result.objective == pytest.approx(min(values), rel=1e-6)
    assert result.status == "local"


def test_dense_matrices_that_are_asked_for_are_refused_before_memory_runs_out(monkeypatch):
    monkeypatch.setattr(shape, "_memory", lambda: 2**20)
    problem = cmp.instances.imrt("phantom", "PTV=70")
    with pytest.raises(cmp.UnsupportedError, match=r"210 variables need .* at most 161"):
        problem.solve(solver="condensed", solver_options={"matrix_free": False})


@pytest.mark.parametrize("solver", ["auto", "clarabel"])
def test_with_no_memory_for_dense_matrices_the_answer_is_the_same(monkeypatch, solver):
    expected = tall(penalty=0.7).solve().objective
    monkeypatch.setattr(shape, "_memory", lambda: 100)
    assert tall(penalty=0.7).solve("search", solver).objective == pytest.approx(expected)


def test_options_are_checked():
    with pytest.raises(cmp.InputError, match="its options are tolerance, max_iterations, "):
        tall(penalty=1).solve(solver="condensed", solver_options={"threads": 2})
