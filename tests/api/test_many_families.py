"""A family for each row: what is declared, and how often the model is looked at."""

import numpy as np
import pyomo.environ as pyo
import pytest

import cmp_pyomo as cmp
from cmp_pyomo.frontends.array_source import ArraySource


def test_each_family_is_looked_up_once_when_declared_and_once_for_a_solve(monkeypatch):
    """With x <= 989, the rows x >= 990 to x >= 999 must go."""
    looked_up, members = [], ArraySource.members
    monkeypatch.setattr(ArraySource, "members", lambda *both: looked_up.append(1) or members(*both))
    problem = cmp.Problem.from_arrays(np.ones((1000, 1)), np.arange(1000), None, bounds=(0, 989))
    names = [problem.soften(problem.rows[i], penalty=1, at_most=1).name for i in range(1000)]
    assert names == ["row", *(f"row#{k}" for k in range(2, 1001))]
    assert len(looked_up) == 1000
    result = problem.evaluate([989])
    assert result.families["count"].tolist() == [0] * 990 + [1] * 10
    assert len(looked_up) == 2000


def test_an_overlap_is_of_the_families_as_they_stand():
    model = pyo.ConcreteModel()
    model.x, model.rows = pyo.Var(), pyo.ConstraintList()
    first, second = model.rows.add(model.x >= 1), model.rows.add(model.x >= 2)
    problem = cmp.Problem(model)
    problem.soften(model.rows, penalty=1, name="all")
    with pytest.raises(cmp.InputError, match=r"`rows\[2\]` is in two families, `all` and `own`"):
        problem.soften(second, penalty=2, name="own")
    problem.harden(first)
    problem.soften(first, penalty=2)
    problem.soften(model.rows.add(model.x >= 3), penalty=3, name="late")
    with pytest.raises(cmp.InputError, match=r"`rows\[3\]` is in two families, `all` and `late`"):
        problem.solve()
