"""`optimal` is relative to the goal's own size, whatever the user's units."""

import itertools

import numpy as np
import pytest

import cmp_pyomo as cmp


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e6])
@pytest.mark.parametrize(("bound", "status"), [(0.93, "local"), (1 - 1e-7, "optimal")])
def test_a_gap_is_judged_against_the_value(unit, bound, status, monkeypatch):
    """min x, with x >= 1 at a penalty of 5. A bound 7% short proves nothing in any units."""

    def offering(run, _):
        cmp.methods.solve_by_stages(
            run, lambda own: (run.offer(np.ones(1)), own.prove(bound * unit))
        )

    monkeypatch.setattr("cmp_pyomo.methods.registry._REGISTERED", {})
    cmp.methods.register("offering", offering)
    problem = cmp.Problem.from_arrays([[1]], [1], None, c=[unit], bounds=(0, 9))
    problem.soften(problem.rows, penalty=5 * unit)
    assert problem.solve("offering").status == status


@pytest.mark.parametrize("method", ["auto", "mip"])
def test_a_tiny_tracking_error_is_the_least(method):
    rng = np.random.default_rng(0)
    returns = 1e-4 * rng.normal(size=(20, 7))
    index = returns.mean(axis=1)

    def least(pair):
        spread, miss = returns[:, pair[0]] - returns[:, pair[1]], index - returns[:, pair[1]]
        return np.sum((np.clip(spread @ miss / (spread @ spread), 0, 1) * spread - miss) ** 2)

    problem = cmp.Problem.from_arrays(
        np.ones((1, 7)), 1, 1, least_squares=(returns, index), bounds=(0, 1)
    )
    problem.sparsify(problem.variables, at_most=2)
    result, expected = problem.solve(method), min(map(least, itertools.combinations(range(7), 2)))
    assert result.status == "optimal"
    assert result.objective / expected == pytest.approx(1, rel=1e-5)


@pytest.mark.parametrize("solver", ["auto", "clarabel"])
@pytest.mark.parametrize("objective", [{"c": [1, 2]}, {"Q": np.eye(2)}])
def test_an_optimum_of_zero_is_proved(solver, objective):
    problem = cmp.Problem.from_arrays([[1, 1]], None, [3], bounds=(0, 9), **objective)
    problem.soften(problem.rows, penalty=1)
    result = problem.solve(solver=solver)
    assert (result.status, result.objective) == ("optimal", 0)
