"""Saying what is soft: targets, weights, groups, and the errors for bad input."""

import math

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import cmp_pyomo as cmp
from tests.builders import maximize, minimize, model_with, rows


@pytest.fixture
def m():
    """At x = 0, every `need[region, month]` is short by its month."""
    m = model_with(x=(0, 10))
    m.need = pyo.Constraint(["north", "south"], [1, 2], rule=lambda m, _, month: m.x >= month)
    m.x = 0
    return m


def violated(problem):
    return problem.evaluate().violations["name"].tolist()


@pytest.mark.parametrize(
    ("target", "names"),
    [
        (lambda m: m.need["north", 2], ["need[north,2]"]),
        (lambda m: m.need[:, 1], ["need[north,1]", "need[south,1]"]),
        (lambda m: [m.need["south", :], m.need["south", 1]], ["need[south,1]", "need[south,2]"]),
        (lambda m: (m.need[r, 2] for r in ["north", "south"]), ["need[north,2]", "need[south,2]"]),
    ],
)
def test_targets(m, target, names):
    problem = cmp.Problem(m)
    problem.soften(target(m))
    assert violated(problem) == violated(problem) == names
    assert all(m.find_component(name) is not None for name in names)


def test_exclude_harden_and_remove(m):
    problem = cmp.Problem(m)
    family = problem.soften(m.need, exclude=m.need[:, 1], penalty=1)
    assert violated(problem) == ["need[north,2]", "need[south,2]"]
    problem.harden(m.need["north", 2])
    problem.soften(m.need["north", :], penalty=3)
    assert problem.evaluate().objective == 1 + 3 + 3
    problem.remove(family)
    assert problem.evaluate().objective == 3 + 3
    problem.harden(m)
    assert problem.families == ()


def test_new_members_count(m):
    m.more = pyo.ConstraintList()
    m.more.add(m.x <= -1)
    problem = cmp.Problem(m)
    problem.soften(m.more)
    m.more.add(m.x <= -2)
    assert problem.solve().count == 2


WEIGHTS = {("north", 1): 1, ("north", 2): 2, ("south", 1): 4, ("south", 2): 8}


@pytest.mark.parametrize(
    "weights",
    [
        WEIGHTS,
        pd.Series(WEIGHTS),
        lambda region, month: WEIGHTS[region, month],
        [1, 2, 4, 8],
        "param",
    ],
)
def test_weights_by_index(m, weights):
    m.weights = pyo.Param(list(WEIGHTS), initialize=WEIGHTS)
    problem = cmp.Problem(m)
    problem.soften(m.need, penalty=10, weights=m.weights if isinstance(weights, str) else weights)
    m.x = 1
    assert problem.evaluate().objective == 10 * (2 + 8)


@pytest.mark.parametrize(
    ("terms", "objective"),
    [
        ({"weights": np.array([1, 2, 4, 8]), "max_excess": [9] * 4}, 2 + 4 + 8),
        ({"weights": [1, 10, 100], "group_by": ["a", "b", "c", "b"]}, 10 + 100),
    ],
)
def test_hardening_keeps_tables_that_go_by_position(m, terms, objective):
    problem = cmp.Problem(m)
    problem.soften(m.need, penalty=1, **terms)
    problem.harden(m.need["north", 1])
    assert problem.evaluate().objective == objective


def test_an_index_starts_with_the_enclosing_blocks():
    m = model_with(x=(0, 0))
    m.site = pyo.Block(["a", "b"])
    for block in m.site.values():
        rows(block, m.x >= 1, m.x >= 2)
    problem = cmp.Problem(m)
    problem.soften(m.site, penalty=1, group_by=lambda site, _: site, weights={"a": 1, "b": 5})
    result = problem.solve()
    assert (result.objective, result.count) == (6, 2)
    assert result.violations["index"].tolist() == [("a", 0), ("a", 1), ("b", 0), ("b", 1)]
    assert result.families.iloc[0].tolist()[2:5] == [2, 2, 6.0]


def test_soft_bounds_include_the_domain_but_not_integrality():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(within=pyo.NonNegativeIntegers)
    m.on = pyo.Var(within=pyo.Binary)
    rows(m, m.x + m.on <= -1.5, name="hard")
    problem = cmp.Problem(m)
    problem.soften([m.x, m.on])
    result = problem.repair()
    assert (m.x.value, m.on.value, result.count) == (-2, 0, 1)
    assert result.violations[["name", "side", "limit"]].to_numpy().tolist() == [["x", "lower", 0]]
    assert m.x.domain is pyo.NonNegativeIntegers


def test_a_variable_fixed_outside_its_bounds():
    m = model_with(x=(0, 1))
    m.x.fix(3, skip_validation=True)
    problem = cmp.Problem(m)
    assert problem.solve().status == "infeasible"
    with pytest.warns(UserWarning, match="adjust"):
        problem.soften(m.x)
    assert problem.solve().violations["excess"].tolist() == [2]


def test_a_threshold_keeps_the_bounds_hard():
    m = model_with(x=(0, 4), y=(0, 9))
    maximize(m, m.x + m.y)
    problem = cmp.Problem(m)
    problem.sparsify([m.x, m.y], threshold=1, penalty=5)
    assert problem.solve().x.to_dict() == {"x": 1, "y": 9}


def test_small_values_snap_to_zero_unless_that_breaks_a_hard_row():
    problem = cmp.Problem.from_arrays([[1e7, 0]], 1, None)
    problem.sparsify(problem.variables)
    result = problem.evaluate([5e-7, 5e-7])
    assert (result.x.tolist(), result.count, result.status) == ([5e-7, 0], 1, "feasible")


@pytest.mark.parametrize(("x", "count"), [(1000.0009, 0), (1000.0011, 1), (-9e-7, 0), (-2e-6, 1)])
def test_the_tolerance_is_relative_to_the_end_that_is_passed(x, count):
    problem = cmp.Problem.from_arrays([[1]], 0, 1000)
    problem.soften(problem.rows)
    assert problem.evaluate([x]).count == count


def test_equal_priorities_add_their_weighted_counts():
    m = model_with(x=(0, 10))
    problem = cmp.Problem(m)
    problem.soften(rows(m, m.x <= 1, m.x <= 2), priority=3)
    problem.soften(rows(m, m.x >= 5, name="heavy"), priority=3, weights=2.5)
    assert problem.solve().stages["value"][0] == 2


def test_no_family_is_a_plain_solve(m):
    minimize(m, m.x)
    for result in (cmp.Problem(m).solve(), cmp.Problem(m).repair()):
        assert (result.status, result.objective, result.count) == ("optimal", 2, 0)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"penalty": -1}, "penalty of `need` is -1.*at least 0"),
        ({"penalty": math.nan}, "penalty of `need` is nan"),
        ({"penalty": math.inf}, "finite"),
        ({"penalty": "5"}, "Give a number"),
        ({"penalty": 1, "priority": 1}, "one of the two"),
        ({"at_most": 0.05}, '"5%"'),
        ({"at_most": "five"}, "share"),
        ({"at_most": "120%"}, "100%"),
        ({"at_most": -1}, "at least 0"),
        ({"weights": {("north", 1): 1}}, r"no entry for `need\[north,2\]`"),
        ({"weights": [1, 2]}, "2 entries, and 4"),
        ({"weights": lambda index: 1}, "separate arguments"),
        ({"weights": lambda *_: math.nan}, r"need\[north,1\]` is nan"),
        ({"max_excess": -2}, "max_excess is -2"),
        ({"group_by": 3}, "function"),
        ({"group_by": lambda *index: list(index)}, "tuple"),
        ({"group_by": lambda r, _: r, "weights": {"north": 1}}, "the group 'south'"),
    ],
)
def test_bad_terms(m, terms, message):
    problem = cmp.Problem(m)
    with pytest.raises(cmp.InputError, match=message):
        problem.soften(m.need, **terms)
    assert problem.families == ()


def test_bad_targets(m):
    m.goal, m.none = pyo.Objective(expr=m.x), pyo.Constraint([])
    problem = cmp.Problem(m)
    for target, message in [
        (m.clone().need, "another model"),
        (m.none, "`none` is empty"),
        ([], "empty"),
        (m.goal, "`goal` is a ScalarObjective"),
        ("need", "Name a Constraint"),
    ]:
        with pytest.raises(cmp.InputError, match=message):
            problem.soften(target)
    with pytest.raises(cmp.InputError, match="takes variables"):
        problem.sparsify(m.need)
    problem.soften(m.need["north", :])
    with pytest.raises(cmp.InputError, match=r"`need\[north,1\]` is in two families"):
        problem.soften(m.need, penalty=1)
    with pytest.raises(cmp.InputError, match="sole family"):
        problem.soften(m.need["south", :], penalty=1)
    assert len(problem.families) == 1


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda m: rows(m, m.p * m.x <= 1), r"`x` in `soft\[0\]` is nan"),
        (lambda m: rows(m, m.x <= m.p), r"`soft\[0\]`"),
        (lambda m: rows(m, m.x + m.p <= 1), r"`soft\[0\]`"),
        (lambda m: rows(m, m.x >= m.huge), r"`soft\[0\]`"),
        (lambda m: rows(m, 1e16 * m.x <= 1), "below 1e"),
        (lambda m: rows(m, m.unset * m.x <= 1), r"Cannot read `soft\[0\]`"),
        (lambda m: rows(m, m.x + model_with(z=(0, 1)).z <= 1), "`z` belongs to another model"),
        (lambda m: minimize(m, m.huge * m.x), "coefficient of `x` is inf"),
        (lambda m: minimize(m, -(m.x**2)), "nonconvex"),
        (lambda m: maximize(m, m.x**2), "concave, for maximising"),
        (
            lambda m: m.add_component("two", pyo.Objective([0, 1], rule={0: m.x, 1: m.x})),
            "Deactivate all but",
        ),
    ],
)
def test_bad_models(m, spoil, message):
    m.p, m.huge = (
        pyo.Param(initialize=v, mutable=True, within=pyo.Any) for v in (math.nan, math.inf)
    )
    m.unset = pyo.Param(mutable=True)
    spoil(m)
    with pytest.raises(cmp.InputError, match=message):
        cmp.Problem(m).solve()
    assert m.x.value == 0


def test_select_takes_brackets_literally():
    m = model_with(x=(0, 1))
    m.site = pyo.Block([1, 2])
    for block in m.site.values():
        rows(block, m.x >= 1, m.x >= 2, name="c")
    problem = cmp.Problem(m)
    counts = {"site": 4, "site[1]": 2, "site[?].c": 4, "*.c[0]": 2, "site[12]": 0, "c": 0}
    assert {pattern: len(problem.select(pattern)) for pattern in counts} == counts


class TestArrays:
    def test_rows_are_indexed_as_numpy_does_or_by_name(self):
        problem = cmp.Problem.from_arrays(np.eye(3), 1, None, names={"rows": ["a", "b", "c"]})
        picks = [problem.rows[1:], problem.rows[[False, True, True]], problem.rows[["b", "c"]]]
        assert [pick.names for pick in picks] == [["b", "c"]] * 3
        assert problem.variables[-1].names == ["x[2]"]

    def test_the_quadratic_is_halved_and_least_squares_is_not(self):
        problem = cmp.Problem.from_arrays(
            np.zeros((0, 2)),
            None,
            None,
            c=[1, 0],
            Q=[[2, 2], [0, 4]],
            least_squares=([[1, 1]], [1]),
        )
        assert problem.evaluate([1, 2]).objective == 1 + (2 + 4 + 16) / 2 + 4

    def test_least_squares_with_one_nonzero(self):
        # Alone, the first column leaves 4 + 1 and the second 9 + 1.
        squares = np.array([[1, 0], [0, 1], [0, 0]]), [3, 2, 1]
        problem = cmp.Problem.from_arrays(np.zeros((0, 2)), None, None, least_squares=squares)
        problem.sparsify(problem.variables, at_most=1)
        result = problem.solve()
        assert (result.objective, result.status) == (pytest.approx(5), "optimal")

    @pytest.mark.parametrize("bounds", [([0, 1], [2, 3]), [(0, 2), (1, 3)]])
    def test_bounds(self, bounds):
        problem = cmp.Problem.from_arrays([[1, 1]], None, 9, c=[1, -1], bounds=bounds)
        assert problem.solve().x.tolist() == [0, 3]

    def test_rows_can_be_added_and_the_data_is_copied(self):
        matrix = np.array([[1.0]])
        problem = cmp.Problem.from_arrays(matrix, 2, None, c=[1], integer=[True])
        matrix[0, 0] = 0
        problem.soften(problem.add_rows([1], 2.5, None, names="extra"), penalty=5)
        assert problem.solve().objective == 3

    @pytest.mark.parametrize(
        ("given", "message"),
        [
            ({"A": [[1, math.nan]]}, r"`x\[1\]` in `row\[0\]` is nan"),
            ({"A": [1, 2]}, "two dimensions"),
            ({"lower": [1, 2]}, "lower does not fit"),
            ({"lower": math.inf}, r"limits of `row\[0\]`"),
            ({"c": [1, math.inf]}, "finite"),
            ({"Q": np.eye(3)}, "2 columns"),
            ({"sense": "max"}, "'maximize'"),
            ({"names": ["a", "a"]}, "name of its own"),
            ({"integer": [5]}, "positions"),
        ],
    )
    def test_bad_arrays(self, given, message):
        with pytest.raises(cmp.InputError, match=message):
            cmp.Problem.from_arrays(**{"A": [[1, 2]], "lower": 0, "upper": None, **given})

    def test_another_problems_rows(self):
        one, other = (cmp.Problem.from_arrays([[1]], 0, 1) for _ in range(2))
        with pytest.raises(cmp.InputError, match="not a part of this problem"):
            one.soften(other.rows)
