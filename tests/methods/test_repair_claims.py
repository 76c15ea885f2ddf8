"""A repair claims only what it has proved, and following its advice mends the model."""

from dataclasses import replace

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import cmp_pyomo as cmp
from cmp_pyomo.core.status import Status
from cmp_pyomo.solvers import factory
from cmp_pyomo.steppers.lowered import LoweredStepper
from tests.support import need


def stage(result, name):
    return result.stages.set_index("name").loc[name]


def knapsack(unit):
    random = np.random.default_rng(5)
    A = random.integers(1, 1000, (3, 25))
    c, room = -(A.mean(0) + 500 * random.random(25)).round(), A.sum(1) // 2
    rows, exact = LinearConstraint(A, ub=room), {"mip_rel_gap": 0}
    best = milp(c, constraints=rows, bounds=Bounds(0, 1), integrality=np.ones(25), options=exact)
    problem = cmp.Problem.from_arrays(A, None, room, c=c * unit, bounds=(0, 1), integer=[True] * 25)
    problem.soften(problem.rows)
    return problem, best.fun * unit


@pytest.mark.parametrize("unit", [1, 1e-10])
def test_a_solvers_own_gap_is_no_proof(unit):
    problem, best = knapsack(unit)
    last = stage(problem.repair(solver="highs", solver_options={"mip_rel_gap": 0.2}), "objective")
    assert not last["bound"] > best + 1e-6 * abs(best)
    assert not last["proved"] or last["value"] == pytest.approx(best, rel=1e-6, abs=0)


def test_the_bound_of_a_finished_solve_is_reported():
    problem, best = knapsack(1)
    last = stage(problem.repair(), "objective")
    assert [last["value"], last["bound"], last["proved"]] == pytest.approx([best, best, True])


def at_odds(unit=1.0, sense="minimize"):
    """x >= 5 must go, since x <= 2. The least excess is 3, and then x + y is least at 2 + 1."""
    c = unit * np.ones(2) * (1 if sense == "minimize" else -1)
    problem = cmp.Problem.from_arrays(
        np.eye(2), [5, 1], None, c=c, bounds=[(0, 2), (0, 9)], sense=sense
    )
    problem.soften(problem.rows)
    return problem


@pytest.mark.parametrize(("unit", "sense"), [(1, "minimize"), (1e-8, "maximize")])
def test_an_optimal_status_with_a_distant_bound_is_no_proof(monkeypatch, unit, sense):
    solve = LoweredStepper.solve

    def loosely(self, *arguments):
        found = solve(self, *arguments)
        if self.spec.objective.is_constant:
            return found
        return replace(found, status=Status.OPTIMAL, bound=found.objective / 2)

    monkeypatch.setattr(LoweredStepper, "solve", loosely)
    result, signed = at_odds(unit, sense).repair(), unit if sense == "minimize" else -unit
    assert (result.status, result.stages["proved"].tolist()) == ("optimal", [True, True, False])
    assert result.stages["bound"].tolist() == pytest.approx([1, 3, 1.5 * signed], abs=0, rel=1e-6)
    words = "Proved: the count, and for this choice the excess. Not proved: the objective."
    stored = cmp.Result.from_dict(result.to_dict())
    own_words = replace(result, presentation=replace(result.presentation, headline="A plan."))
    for text in (str(result), result._repr_html_(), str(stored), str(own_words)):
        assert words in text and "proved optimal" not in text


@pytest.mark.parametrize(
    ("proved", "words"),
    [
        ((1, 1, 1), "That is proved optimal: the count, and for this choice the excess and the"),
        ((1, 0, 0), "Proved: the count. Not proved: the excess and the objective."),
        ((0, 1, 1), "Proved: for this choice the excess and the objective. Not proved: the count."),
        ((0, 0, 0), "is then 3. A better answer may exist."),
    ],
)
def test_the_sentence_follows_the_stages(proved, words):
    result = at_odds().repair()
    assert words in str(replace(result, stages=result.stages.assign(proved=np.bool_(proved))))


def product_model():
    model = pyo.ConcreteModel()
    model.p, model.q = pyo.Var(bounds=(0, 2)), pyo.Var(bounds=(0, 2))
    model.product = pyo.Constraint(expr=model.p * model.q == -3)
    problem = cmp.Problem(model)
    problem.soften(model.product)
    return model, problem


def test_a_local_solver_proves_no_nonconvex_conflict(monkeypatch):
    need("ipopt")
    result = product_model()[1].evaluate({"p": 0, "q": 0})
    assert result.explain(solver="ipopt")[0].finding == "unknown"
    for name in ("scip", "gurobi"):
        monkeypatch.setattr(factory.find(name), "missing", classmethod(lambda _: "it is hidden"))
    assert result.explain()[0].finding == "unknown"


def test_a_global_solver_does():
    """The product is -3 at (1, -3) and at (-3, 1), so each lower bound is needed."""
    need("scip")
    conflict = product_model()[1].evaluate({"p": 0, "q": 0}).explain()[0]
    assert conflict.finding == "conflict"
    assert conflict.members[["name", "lower"]].to_numpy().tolist() == [
        ["product", -3],
        ["p", 0],
        ["q", 0],
    ]


def test_linear_rows_still_conflict_beside_a_nonconvex_one():
    need("ipopt")
    model, problem = product_model()
    model.product.set_value(model.p * model.q == 2)
    model.much = pyo.Constraint(expr=model.p >= 3)
    problem.remove("product")
    problem.soften(model.much)
    conflict = problem.evaluate({"p": 2, "q": 1}).explain(solver="ipopt")["much"]
    assert (conflict.finding, conflict.members["name"].tolist()) == ("conflict", ["much", "p"])


def moves(result):
    return [(m["side"], m["limit"], m["excess"], m["new_limit"]) for m in result.extra["repairs"]]


@pytest.mark.parametrize(
    ("cost", "held", "expected"),
    [
        (1, (0, 99), [("lower", 50, 20, 30)]),
        (-1, (0, 99), [("upper", 30, 20, 50)]),
        (1, (35, 35), [("lower", 50, 15, 35), ("upper", 30, 5, 35)]),
    ],
)
def test_crossed_bounds_move_by_their_whole_overlap(cost, held, expected):
    problem = cmp.Problem.from_arrays([[1]], *held, c=[cost], bounds=(50, 30))
    problem.soften(problem.variables)
    result = problem.repair()
    assert moves(result) == expected
    assert stage(result, "excess").tolist() == pytest.approx([20, 20, True])


@pytest.mark.parametrize("seed", range(30))
def test_the_advice_mends_the_model_and_the_file_makes_just_those_moves(seed, tmp_path):
    random, m, n = np.random.default_rng(seed), 5, 3
    A = random.integers(1, 4, (m, n)) * random.choice([-1, 1], (m, n))
    lower = random.integers(-8, 9, m + n) / random.choice([1, 2, 4], m + n)
    upper = lower + random.choice([-3, -0.5, 0, 0.25, 4, np.inf], m + n)
    integer, names = random.random(n) < seed % 2 / 2, [f"n{k}" for k in range(m + n)]
    problem = cmp.Problem.from_arrays(
        A,
        lower[:m],
        upper[:m],
        c=random.integers(-2, 3, n),
        bounds=list(zip(lower[m:], upper[m:], strict=True)),
        integer=integer,
        names={"rows": names[:m], "variables": names[m:]},
    )
    groups = {"group_by": np.arange(m + n) // 2} if seed % 3 == 0 else {}
    problem.soften([problem.rows, problem.variables], **groups)
    result = problem.repair(write_relaxed=tmp_path / "relaxed.mps")

    ends, total = {"lower": lower.copy(), "upper": upper.copy()}, 0.0
    whole = np.vstack([A, np.eye(n)])
    for move in result.extra["repairs"]:
        k = names.index(move["name"])
        assert move["limit"] == ends[move["side"]][k]
        assert move["excess"] == pytest.approx(abs(move["new_limit"] - move["limit"]), abs=1e-5)
        ends[move["side"]][k] = move["new_limit"]
        total += move["excess"] / np.abs(whole[k]).max()
    assert stage(result, "excess")["value"] == pytest.approx(total, abs=1e-5)
    values = whole @ result.x.to_numpy()
    assert (ends["lower"] <= ends["upper"]).all()
    assert (ends["lower"] - 1e-6 <= values).all() and (values <= ends["upper"] + 1e-6).all()

    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / "relaxed.mps"))
    lp = highs.getLp()
    assert [*lp.row_names_, *lp.col_names_] == names
    assert [*lp.row_lower_, *lp.col_lower_] == pytest.approx(ends["lower"], abs=1e-12)
    assert [*lp.row_upper_, *lp.col_upper_] == pytest.approx(ends["upper"], abs=1e-12)
