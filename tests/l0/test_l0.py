"""The second paper's algorithms, scalarisations and tests of optimality."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import nnls

from cmp_pyomo import InputError, l0

EXAMPLE_4_1 = l0.quadratic([[2, 0], [0, 0.5]], [-1, 0.5], 0.5)
EXAMPLE_9_2 = [l0.least_squares(np.eye(2), [1, 0]), l0.least_squares(np.eye(2), [0, 2])]
EXAMPLE_9_3 = [l0.quadratic([[2]], [-4], 4), l0.quadratic([[2]], [2], 2)]


@pytest.fixture(params=["quadratic", "callables", "pyomo"])
def example_9_1(request):
    """The objective, and the keywords that it needs."""
    if request.param == "quadratic":
        return l0.quadratic([[2, -2], [-2, 4]], [-2, 0], 3), {}

    def f(v):
        return v[0] ** 2 + 2 * v[1] ** 2 - 2 * v[0] - 2 * v[0] * v[1] + 3

    if request.param == "callables":
        return (f, lambda v: [2 * v[0] - 2 - 2 * v[1], 4 * v[1] - 2 * v[0]]), {}
    model = pyo.ConcreteModel()
    model.v = pyo.Var([0, 1])
    request.node.model = model
    return f(model.v), {"variables": model.v}


def test_example_4_1_has_a_local_minimiser_on_each_support():
    ends = {
        (0, 0): (0, 0, 0.5),
        (1, 0): (0.5, 0, 1.25),
        (0, 1): (0, -1, 1.25),
        (3, 3): (0.5, -1, 2),
    }
    for start, expected in ends.items():
        run = l0.algorithm1(EXAMPLE_4_1, start)
        assert [*run.x, run.objective] == pytest.approx(expected, abs=1e-6)
        assert l0.is_local_minimizer(EXAMPLE_4_1, expected[:2])
    for point in [(0.4, 0), (0.5, 1), (0, 1e-3)]:
        assert not l0.is_local_minimizer(EXAMPLE_4_1, point)


@pytest.mark.parametrize(
    ("start", "step", "end"),
    [((-3, 2), 0.1, (1, 0)), ((3, 0), 0.1, (1, 0)), ((0, 2), 0.1, (0, 0)), ((-3, 2), 0.05, (2, 1))],
)
def test_example_9_1_by_algorithm_1(example_9_1, start, step, end):
    f, keywords = example_9_1
    run = l0.algorithm1(f, start, step=step, **keywords)
    assert run.x == pytest.approx(end, abs=1e-6)
    assert run.objective == pytest.approx(3)
    assert run.stop_reason == "converged" and tuple(run.iterates[0]) == start


def test_example_9_1_by_algorithm_2(example_9_1):
    f, keywords = example_9_1
    run = l0.algorithm2(f, (0, 2), step=0.1, **keywords)
    assert run.minimizers == pytest.approx(np.array([(0, 0), (1, 0), (2, 1)]), abs=1e-6)
    assert run.objective == pytest.approx(3)


def test_example_9_2():
    mean = l0.Gerstewitz([[1, 1]], [0])
    assert mean([1, 4]) == 2.5
    runs = (
        l0.algorithm4(EXAMPLE_9_2, mean, (3, 2), step=0.1),
        l0.algorithm3(EXAMPLE_9_2, [1, 1], (3, 2), step=0.1),
    )
    for run in runs:
        assert [*run.x, run.base_objective, run.objective] == pytest.approx(
            [0.5, 1, 1.25, 3.25], abs=1e-5
        )
    for start in [(0, 0), (0, 2)]:
        assert l0.algorithm4(EXAMPLE_9_2, mean, start, step=0.1).objective == pytest.approx(2.5)


@pytest.mark.parametrize(
    "step", [{"step": 0.1, "shrink": True}, {"step": lambda k: 0.1 / (k + 1) ** 0.5}]
)
def test_example_9_3(step):
    run = l0.algorithm4(EXAMPLE_9_3, l0.Gerstewitz(), [3], max_iterations=2000, **step)
    assert run.x == pytest.approx([1 / 3], abs=1e-3)
    assert [run.base_objective, run.objective] == pytest.approx([25 / 9, 34 / 9], abs=3e-3)


def drawn(seed):
    rng = np.random.default_rng(seed)
    B, d = rng.normal(size=(12, 5)), rng.normal(size=12)
    return B, d, rng.normal(size=5) * (rng.permutation(5) > 0)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("step", [None, "line_search"])
@pytest.mark.parametrize("bounds", [None, (0, None)])
def test_algorithm_1_never_rises_and_keeps_its_rate(seed, step, bounds):
    B, d, start = drawn(seed)
    f = l0.least_squares(B, d)
    assert f.lipschitz == pytest.approx(2 * np.linalg.norm(B, 2) ** 2)
    run = l0.algorithm1(f, start, step=step, bounds=bounds, penalty=0.3)
    assert (np.diff(run.values) <= 1e-10).all()
    assert (np.diff((run.iterates != 0).astype(int), axis=0) <= 0).all()
    assert l0.is_local_minimizer(f, run.x, bounds=bounds)
    support, best = run.x != 0, np.zeros(5)
    best[support] = np.linalg.lstsq(B[:, support], d)[0]
    assert run.x == pytest.approx(best, abs=1e-6)
    first = int(np.argmax(((run.iterates != 0) == support).all(axis=1)))
    allowed = np.sum((run.iterates[first] - best) ** 2) / (2 * np.cumsum(run.steps[first:]))
    assert (run.base_values[first + 1 :] - f(best) <= allowed + 1e-10).all()


@pytest.mark.parametrize("seed", range(5))
def test_algorithm_2_ends_at_the_nonnegative_least_squares_fit(seed):
    B, d, _ = drawn(seed)
    f = l0.least_squares(B, d)
    run = l0.algorithm2(f, np.zeros(5), bounds=(0, None), penalty=0.2)
    assert run.minimizers[-1] == pytest.approx(nnls(B, d)[0], abs=1e-6)
    assert all(l0.is_local_minimizer(f, x, bounds=(0, None)) for x in run.minimizers)
    least = min(f(x) + 0.2 * np.count_nonzero(x) for x in run.minimizers)
    assert run.objective == pytest.approx(least)


def test_an_escape_within_the_zero_tolerance_ends_the_run():
    run = l0.algorithm2(l0.least_squares([[1]], [1e-3]), [0], zero_tolerance=0.01)
    assert run.stop_reason == "no_escape" and run.minimizers.tolist() == [[0]]


@pytest.mark.parametrize("seed", range(4))
def test_algorithm_4_keeps_the_subgradient_bound(seed):
    """The larger of the l1 distances to a and to b is least halfway between them."""
    a, b, start = np.random.default_rng(seed).uniform(2, 5, (3, 3))
    fs = [(lambda x, p=p: np.abs(x - p).sum(), lambda x, p=p: np.sign(x - p)) for p in (a, b)]
    run = l0.algorithm4(fs, l0.Gerstewitz(), start, step=0.02, tolerance=0, max_iterations=400)
    errors = np.minimum.accumulate(run.base_values[:-1]) - np.abs(a - b).sum() / 2
    distance = np.sum((start - (a + b) / 2) ** 2)
    allowed = (distance + 3 * np.cumsum(run.steps**2)) / (2 * np.cumsum(run.steps))
    assert (errors >= -1e-12).all() and (errors <= allowed).all()
    assert run.objective == run.values.min()


def test_a_nonlinear_expression_is_searched_inside_its_domain():
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    model.cost = pyo.Objective(expr=pyo.log(model.x) - model.x**2 / 8, sense=pyo.maximize)
    assert l0.algorithm1(model.cost, [50], variables=[model.x]).x == pytest.approx([2])


def test_a_callable_is_searched_inside_its_domain():
    f = (lambda x: x[0] ** 2 - 8 * math.log(x[0]), lambda x: 2 * x - 8 / x)
    assert l0.algorithm1(f, [50]).x == pytest.approx([2])


def test_l_of_a_large_problem():
    B = np.random.default_rng(0).normal(size=(30, 300))
    assert l0.least_squares(B, np.ones(30)).lipschitz == pytest.approx(
        2 * np.linalg.norm(B, 2) ** 2
    )


@pytest.mark.parametrize("seed", range(5))
def test_gerstewitz_functions_translate_and_have_subgradients(seed):
    rng = np.random.default_rng(seed)
    B, b, k = rng.uniform(size=(4, 3)), rng.normal(size=4), rng.uniform(0.2, 2, 3)
    polyhedral = l0.Gerstewitz(B, b, direction=k)
    bisected = l0.Gerstewitz.of_convex_set(
        lambda y: (B @ y - b).max(), lambda y: B[np.argmax(B @ y - b)], direction=k
    )
    smooth = l0.Gerstewitz.of_convex_set(lambda y: np.exp(y).sum() - 1, np.exp)
    for y, z in rng.normal(size=(10, 2, 3)):
        assert (B @ (y - polyhedral(y) * k) - b).max() == pytest.approx(0, abs=1e-12)
        assert polyhedral(y + 2 * k) == pytest.approx(polyhedral(y) + 2)
        assert bisected(y) == pytest.approx(polyhedral(y))
        assert smooth(y) == pytest.approx(np.log(np.exp(y).sum()))
        for phi in (polyhedral, bisected, smooth):
            assert phi(z) >= phi(y) + phi.subgradient(y) @ (z - y) - 1e-9


def test_with_another_direction_the_count_stays_inside():
    """max(f1 + 1, (f2 + 1)/2) is least where 2(x − 2)² + 2 = (x + 1)² + 2."""
    run = l0.algorithm4(EXAMPLE_9_3, l0.Gerstewitz(direction=[1, 2]), [3], max_iterations=2000)
    assert run.x == pytest.approx([5 - 18**0.5], abs=2e-3)


def test_local_pareto_points_of_example_9_2():
    for point in [(0.5, 1), (0.25, 1.5), (0, 0), (0.3, 0), (1, 0), (0, 2), (0, 0.5)]:
        assert l0.is_locally_pareto(EXAMPLE_9_2, point)
    for point in [(1, 1), (1.5, 0), (0, -0.1), (0, 2.1)]:
        assert not l0.is_locally_pareto(EXAMPLE_9_2, point, weak=True)
    assert l0.is_locally_pareto(EXAMPLE_9_2, (1.5, 0), bounds=([1.5, -1], 2))
    assert not l0.is_locally_pareto(EXAMPLE_9_2, (0.5, 1), bounds=(1, 2))


def test_a_weakly_pareto_point_is_told_from_a_pareto_point():
    fs = [l0.least_squares([[1, 0]], [1]), l0.least_squares(np.eye(2), [3, 2])]
    assert l0.is_locally_pareto(fs, (1, 5), weak=True)
    assert not l0.is_locally_pareto(fs, (1, 5))
    assert l0.is_locally_pareto(fs, (1, 2))


SQUARE = (lambda x: x @ x, lambda x: 2 * x)
BALL = l0.Gerstewitz.of_convex_set(lambda y: y @ y - 4, lambda y: 2 * y)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: l0.algorithm1(EXAMPLE_4_1, (1, 1), step=0.6), "too long.*under 0.5"),
        (lambda: l0.algorithm2(SQUARE, (1, 1), step=0.9), "too long.*at least 2"),
        (lambda: l0.algorithm3(EXAMPLE_9_2, (1, 1), (1, 1), step=2), "too long"),
        (lambda: l0.algorithm4(EXAMPLE_9_2, l0.Gerstewitz(), (1, 1), step=2), "too long"),
        (lambda: l0.algorithm1(SQUARE, (1, 1), step=-1), "above 0"),
        (lambda: l0.algorithm1(SQUARE, (1, np.nan)), "NaN"),
        (lambda: l0.algorithm1((lambda x: np.nan, lambda x: x), [1]), "value is NaN"),
        (lambda: l0.algorithm1((lambda x: 0, lambda x: x * np.inf), [1]), "gradient is NaN"),
        (lambda: l0.algorithm1(EXAMPLE_4_1, (1, 1, 1)), "2 variables"),
        (lambda: l0.algorithm1(lambda x: x, [1]), "value, gradient"),
        (lambda: l0.algorithm1(SQUARE, [1], bounds=(2, 1)), "lower <= upper"),
        (lambda: l0.algorithm3(EXAMPLE_9_2, (1, -1), (1, 1)), "negative"),
        (lambda: l0.algorithm3(EXAMPLE_9_2, (0, 0), (1, 1)), "all zero"),
        (lambda: l0.algorithm3(EXAMPLE_9_2, (1, 1, 1), (1, 1)), "3 weights"),
        (lambda: l0.quadratic([[1, 0], [0, -1]]), "not convex"),
        (lambda: l0.Gerstewitz([[1, -1]], [0]), "A must hold every point below"),
        (lambda: l0.Gerstewitz(direction=[1, 0]), "positive"),
        (lambda: BALL([0.5, 0]), "A must hold every point below"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(InputError, match=words):
        call()
