"""The first-order methods of `condensed`, against SciPy, Clarabel and the dense method."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from threadpoolctl import threadpool_limits

import cmp_pyomo as cmp
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.terms import Quadratic, SquaredHinge
from cmp_pyomo.instances import imrt, phantom
from cmp_pyomo.kernels.interior import dense, products, shape
from cmp_pyomo.kernels.interior.options import Options
from cmp_pyomo.solvers import Status, Step
from cmp_pyomo.solvers.factory import Choice
from cmp_pyomo.steppers import table
from cmp_pyomo.steppers.condensed import CondensedStepper
from tests.steppers.test_tight_goals import covered, least_maximum, organs


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr(shape, "SLOW_COLUMNS", 1)
    monkeypatch.setattr(table, "MOST_COLUMNS", 0)


@pytest.mark.parametrize("width", [50, 70_000])
def test_compiled_products_match_scipy(monkeypatch, width):
    monkeypatch.setattr(products, "_WORTH_COMPILING", 0)
    monkeypatch.setattr(products, "_WORTH_PARTS", 0)
    monkeypatch.setattr(products, "threads", lambda: 3)
    rng = np.random.default_rng(0)
    matrix = sp.random_array((90, width), density=3 / width, rng=rng, format="csr")
    rows, x, y = np.arange(5, 90, 2), rng.normal(size=width), rng.normal(size=43)
    part, expected = products.Products(matrix, Clock()).on_rows(rows), matrix[rows]
    assert np.allclose(part.times(x), expected @ x, atol=1e-5)
    assert np.allclose(part.transposed_times(y), expected.T @ y, atol=1e-5)
    assert np.allclose(part.normal_times(x), expected.T @ (expected @ x), atol=1e-5)


def test_a_gram_product_on_the_columns_that_nearby_rows_share(monkeypatch):
    monkeypatch.setattr(dense, "_HEIGHT", 7)
    rng = np.random.default_rng(0)
    rows = rng.random((60, 60)) * (abs(np.subtract.outer(range(60), range(60))) < 4)
    rows[10], rows[20], rows[30] = 1.0, np.eye(60)[55], 0.0
    weight, out = rng.random(60), np.zeros((60, 60))
    dense.add_gram(out, sp.csr_array(rows), weight, Clock())
    assert np.allclose(out, np.triu(rows.T * weight @ rows))


@pytest.mark.parametrize("seed", range(8))
def test_random_steps_are_feasible_and_near_clarabels(seed):
    """Mixed units, rows of both signs, an equation, caps, groups, and every kind of term."""
    rng = np.random.default_rng(seed)
    units, m, n = 10 ** rng.uniform(-2, 2, 12), 60, 12
    A, inside = rng.normal(size=(m, n)) / units, units * rng.random(n)
    lower, upper = A @ inside - rng.choice([1, np.inf], m), A @ inside + rng.uniform(0.1, 2, m)
    if seed % 2:
        lower[0] = upper[0] = A[0] @ inside
    fit = rng.normal(size=(2 * n, n)) / units, 5 * rng.normal(size=2 * n)
    problem = cmp.Problem.from_arrays(A, lower, upper, least_squares=fit, bounds=(0, 3 * units))
    problem.soften(problem.rows[20:30], penalty=1, group_by=lambda i: i % 3, name="groups")
    problem.soften(problem.rows[30:], penalty=1, name="lone")
    spec = problem.spec()
    more = (
        SquaredHinge(np.arange(n), sp.csr_array(A[:9]), lower[:9].clip(-1), rng.random(9)),
        Quadratic(np.arange(n), sp.csr_array(np.diag(units**-2))),
    )
    spec = spec.with_objective(replace(spec.objective, terms=(*spec.objective.terms, *more)))
    count = len(spec.conditions)
    step = Step(rng.choice([0, 0.5, 5], count), rng.choice([0, 1, np.inf], count), 0.5)
    found = CondensedStepper(spec, Options(matrix_free=True)).solve(step)
    expected = table.make_stepper(spec, Choice("clarabel")).solve(step)
    assert found.status is Status.INACCURATE and found.bound == -np.inf
    assert found.objective == pytest.approx(expected.objective, rel=2e-3)
    beyond = np.maximum(A @ found.x - upper, lower - A @ found.x)
    assert beyond[:20].max() <= 1e-6 * max(1, abs(upper[:20]).max())


def test_a_plan_with_no_memory_for_dense_matrices(monkeypatch, as_if_large):
    case = phantom(1200, 70)
    given = {"spare": ["SpinalCord=30", "Body=60"], "goal": "LeftParotid:V20Gy<=30%"}
    expected = imrt(case, "PTV=70", **given).solve()
    monkeypatch.setattr(shape, "_memory", lambda: 100)
    found = imrt(case, "PTV=70", **given).solve()
    assert (found.status, found.solver) == ("feasible", "condensed")
    assert found.objective <= 1.05 * expected.objective
    assert np.mean(case.dose(found)[case.rows("LeftParotid")] >= 20) <= 0.3


@pytest.mark.parametrize("memory", [2**33, 100], ids=["dense", "matrix-free"])
def test_the_least_miss_without_a_polish_is_near_the_linear_programs(
    monkeypatch, as_if_large, memory
):
    monkeypatch.setattr(shape, "_memory", lambda: memory)
    case, rows, limits = covered(0)
    goals = ["PTV:Dmin>=68", "Body:Dmax<=80", "SpinalCord:Dmax<=5"]
    found = imrt(case, "PTV=70", goal=goals).solve().extra["goals"]
    assert found["met"].tolist() == [True, True, False]
    least = least_maximum(*organs(case, "SpinalCord"), rows, limits)
    assert least <= found["achieved"][2] <= 1.03 * least


@pytest.mark.parametrize(
    ("n", "lower", "expected"), [(4000, None, False), (12_000, None, True), (12_000, 1, False)]
)
def test_dense_matrices_are_given_up_where_they_do_not_pay(monkeypatch, n, lower, expected):
    monkeypatch.setattr(shape, "_memory", lambda: 2**40)
    rows = sp.eye_array(n, format="csr")
    problem = cmp.Problem.from_arrays(rows, lower, 1, least_squares=(rows, np.ones(n)))
    assert shape.is_matrix_free(problem.spec()) is expected


def test_a_solve_keeps_blas_to_one_thread_and_gives_the_rest_back():
    def threads():
        return {library["num_threads"] for library in dense._libraries()[0].info()}

    seen = []
    problem = cmp.instances.proton(phantom(400, 40, layers=2), "PTV=60", at_most=3)
    threads()
    with threadpool_limits(2, "blas"):
        given = threads()
        problem.solve("search", time_limit=30, callback=lambda _: seen.append(threads()) or True)
        assert threads() == given
    assert seen and all(each == {1} for each in seen)
