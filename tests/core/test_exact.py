"""No status and no bound is contradicted by exact arithmetic."""

import math
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import cmp_pyomo as cmp
from tests.exact import Drawn, contradictions, draw, outcome
from tests.exact.oracle import Objective, first_vertex, minimise

INF = math.inf


@pytest.mark.parametrize("first", range(0, 150, 30))
def test_no_claim_is_contradicted(first):
    claims = 0
    for seed in range(first, first + 30):
        drawn = draw(seed)
        result = outcome(drawn, seed)
        assert contradictions(drawn, result) == [], f"seed {seed}"
        claims += result.status in ("optimal", "infeasible", "unbounded")
    assert claims >= 15  # To claim nothing would pass too.


def test_a_groups_large_row_does_not_open_its_small_one():
    """Without the first condition, y >= 1 and 0.003 y <= 0.002 conflict, so x cannot grow."""
    A = [[1, 0], [0, 1], [7e6, 0], [0, 3e-3]]
    problem = cmp.Problem.from_arrays(A, [-INF, 1, 0, -INF], [5, INF, INF, 2e-3], c=[-1, 0])
    problem.soften(problem.rows[[0, 2, 3]], group_by={0: 0, 2: 1, 3: 1}, at_most=1)
    result = problem.solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(-5))


@pytest.mark.parametrize("seed", [4882, 9392, 9636, 12622, 14920])
def test_rows_of_unlike_sizes_and_rows_parallel_to_the_last_digit(seed):
    drawn = draw(seed)
    assert contradictions(drawn, outcome(drawn, seed)) == []


def test_the_oracle_projects_onto_two_sides():
    """(x − 2)² + (y − 2)² with x + y <= 1 and x <= 0 is least at (0, 1)."""
    objective = Objective([-4, -4], [[2, 0], [0, 2]], Fraction(8))
    vertex = minimise(objective, [([1, 1], 1), ([1, 0], 0)], first_vertex(objective))
    assert (vertex.x, objective.value(vertex.x)) == ([0, 1], 5)


@pytest.mark.parametrize(
    ("status", "x", "value", "bound", "words"),
    [
        ("optimal", 5.0, 9.0, 9.0, "and 8 is possible"),
        ("feasible", 8.0, 8.0, 8.001, "the bound is 8.001"),
        ("feasible", 5.0, 5.0, 0.0, "the point's is 9"),
        ("feasible", 11.0, 11.0, 0.0, "the point is infeasible"),
        ("infeasible", None, None, None, "it is feasible"),
        ("unbounded", None, None, None, "it is not unbounded"),
        ("optimal", 8.0, 8.0, 8.0, None),
    ],
)
def test_the_comparison_notices_a_false_claim(status, x, value, bound, words):
    """Minimise x in [0, 10], and pay 4 for each of x >= 8 and x >= 5: 8, at x = 8 or x = 0."""
    parts = [[1], [1]], [8, 5], [INF, INF], [0], [10], [1]
    drawn = Drawn(*(np.array(part, dtype=float) for part in parts), np.arange(2), price=4.0)
    point = None if x is None else pd.Series([x])
    claimed = SimpleNamespace(status=status, x=point, stages={"value": [value], "bound": [bound]})
    found = contradictions(drawn, claimed)
    assert found == [] if words is None else any(words in each for each in found)
