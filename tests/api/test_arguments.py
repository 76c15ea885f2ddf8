"""Arguments as users really pass them: each works, or is refused with its cause."""

import io

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import cmp_pyomo as cmp
from cmp_pyomo import instances

PLANNING = instances.example("planning.lp")


def ladder(**terms):
    """Minimise x on [0, 10], with soft x >= 2, 4 and 6."""
    problem = cmp.Problem.from_arrays([[1]] * 3, [2, 4, 6], None, c=[1], bounds=(0, 10))
    problem.soften(problem.rows, **terms)
    return problem


@pytest.mark.parametrize("kind", [list, tuple, np.array, pd.Series, pd.Index])
def test_names_select_in_any_container(kind):
    assert ladder().rows[kind(["row[2]", "row[0]"])].names == ["row[2]", "row[0]"]
    assert len(ladder().select(kind(["row[2]", "row[0]"]))) == 2


def test_a_position_out_of_range():
    with pytest.raises(cmp.InputError, match="Cannot select from 3 members"):
        ladder().rows[7]
    assert [len(row) for row in ladder().rows] == [1, 1, 1]


def test_arrays_in_other_forms():
    problem = cmp.Problem.from_arrays(
        np.eye(3),
        None,
        np.array([None, 5, None]),
        c=[1, 1, 1],
        bounds=((0, 1), (0, None), (None, 2)),
        sense=pyo.maximize,
    )
    assert problem.solve().objective == 8
    with pytest.raises(cmp.InputError, match="bounds does not fit"):
        cmp.Problem.from_arrays([[1, 1]], 0, 1, bounds=[np.zeros(2), np.ones((2, 2))])


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"weights": {3, 1, 2}}, "set, which has no order"),
        ({"group_by": pd.Series(["a", np.nan, np.nan])}, r"nan for `row\[1\]`"),
        ({"group_by": pd.Series([1, pd.NA, 2], dtype="Int64")}, r"<NA> for `row\[1\]`"),
    ],
)
def test_entries_that_would_be_misread(terms, message):
    with pytest.raises(cmp.InputError, match=message):
        ladder(**terms)


def test_what_is_no_path():
    result = ladder().solve()
    for call in (cmp.read, cmp.read_result, ladder().export, result.to_json, result.to_excel):
        with pytest.raises(cmp.InputError, match="A StringIO is not a file's name"):
            call(io.StringIO())


def test_a_branch_in_an_expression():
    model = pyo.ConcreteModel()
    model.x, model.on = pyo.Var(bounds=(0, 9)), pyo.Param(initialize=1, mutable=True)
    model.row = pyo.Constraint(expr=pyo.sin(pyo.Expr_if(model.on >= 1, model.x, 0)) <= 0)
    problem = cmp.Problem(model)
    problem.soften(model.row)
    assert problem.evaluate([1]).violations["excess"].tolist() == pytest.approx([np.sin(1)])
    model.other = pyo.Constraint(expr=pyo.Expr_if(model.x >= 1, model.x, 0) <= 3)
    with pytest.raises(cmp.UnsupportedError, match="branches on a variable"):
        problem.solve()


def test_a_scalarised_problem_follows_its_origin():
    problem = ladder(penalty=1)
    both = problem.scalarize([1, 1], [[1.0], [3.0]])
    problem.harden(problem.rows)
    problem.soften(problem.rows[2], penalty=1)
    assert both.families == problem.families
    assert both.solve().objective == pytest.approx(2 * 4 + 1)


@pytest.mark.parametrize(
    "make",
    [
        lambda: instances.regression(instances.example("prices.csv"), "Gold"),
        lambda: instances.proton(instances.phantom(300, 10), "PTV=60"),
        lambda: instances.imrt(instances.phantom(300, 10), "PTV=60"),
        lambda: instances.dispatch(instances.example("grid.m")),
        lambda: instances.random_portfolio(5),
    ],
)
def test_every_application_takes_a_further_family(make):
    problem = make()
    problem.soften(problem.add_rows(np.ones(len(problem.variables)), None, 1), priority=1)
    assert len(problem.spec().families) == 2


def test_a_stored_frontier_opens_and_serves_as_a_start(tmp_path):
    problem = ladder(at_most=3, name="steps")
    problem.sparsify(problem.variables, penalty=0)
    front = problem.frontier("steps")
    front.to_json(path := tmp_path / "[1] front.json")
    stored = cmp.read_result(str(path))
    assert stored.family == "steps" and stored.table["base_objective"].tolist() == [6, 4, 2, 0]
    assert ladder(at_most=1, name="steps").evaluate(stored).base_objective == 4
    assert ladder(penalty=3, name="steps").evaluate(stored).base_objective == 6
    pareto = ladder().pareto({"low": [1.0], "high": [-1.0]}, points=2)
    assert cmp.read_result(pareto.to_json()).table.equals(pareto.table)


def test_a_frontier_as_a_start_on_the_command_line(cli, tmp_path):
    cli("solve", PLANNING, "--frontier", "--json", path := tmp_path / "front.json")
    assert cli("solve", PLANNING, "--start", path, "--json", "-").json["count"] == 1


@pytest.mark.parametrize(
    "line",
    [
        "solve --option executor=1",
        "solve --option self=1",
        "solve --frontier --option family=1",
        "repair --option explain=true",
        "export -o out.lp --option path=1",
    ],
)
def test_an_option_that_names_a_flag(cli, line, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = cli(*line.split(), PLANNING)
    assert done.code == 2 and "not a method's option" in done.err


def test_everything_may_be_hard(cli):
    done = cli("repair", PLANNING, "--hard", "*")
    assert done.code == 1 and "leaves nothing soft" in done.err and "The conflict" in done.out
