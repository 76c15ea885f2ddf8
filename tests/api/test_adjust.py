"""`adjust`: the fewest Params or fixed variables to change, each by as little as possible."""

import pickle

import pyomo.environ as pyo
import pytest
from pyomo.core.expr.visitor import ExpressionReplacementVisitor
from pyomo.gdp import Disjunction

import cmp_pyomo as cmp
from cmp_pyomo.solvers.factory import Choice

HOURS = range(6)
LIMITS = {
    "limit": (lambda m, t: m.p[t] <= m.cap, 50),
    "constant": (lambda m, t: m.p[t] - 2 * m.cap + 4 <= 0, 27),
    "range": (lambda m, t: (-m.cap, m.p[t], m.cap + 5), 45),
    "equality": (lambda m, t: m.p[t] == m.cap, 50),
    "named": (lambda m, t: m.p[t] <= m.twice, 25),
    "binary": (lambda m, t: m.p[t] <= m.cap * m.on[t], 50),
}
NONCONVEX = {
    "variable": (lambda m, t: m.p[t] <= m.cap * m.share[t], 100),
    "divisor": (lambda m, t: m.p[t] / m.cap <= 2, 25),
    "function": (lambda m, t: m.p[t] <= m.cap**2 / 8 * m.on[t], 20),
}


def plant(rule=LIMITS["limit"][0], **cap):
    """Each hour needs 50, and `cap` is too small for that."""
    m = pyo.ConcreteModel()
    m.cap = pyo.Param(**{"initialize": 10, "mutable": True, **cap})
    m.need = pyo.Param(HOURS, initialize=50, mutable=True)
    m.price = pyo.Param(initialize=3, mutable=True)
    m.twice = pyo.Expression(expr=2 * m.cap)
    m.p, m.share = pyo.Var(HOURS, bounds=(0, None)), pyo.Var(HOURS, bounds=(0, 0.5))
    m.on = pyo.Var(HOURS, within=pyo.Binary)
    m.limit = pyo.Constraint(HOURS, rule=rule)
    m.demand = pyo.Constraint(HOURS, rule=lambda m, t: m.p[t] >= m.need[t])
    m.cost = pyo.Objective(expr=m.price * sum(m.p.values()))
    return m


def adjusted(model, target=None, **terms):
    problem = cmp.Problem(model)
    problem.adjust(model if target is None else target, **terms)
    return problem


def changes(result):
    return {c.name: (c.was, pytest.approx(c.now, abs=1e-6)) for c in result.changes.itertuples()}


def state(model):
    rows = [str(row.expr) for row in model.component_data_objects(pyo.Constraint)]
    params = [(p.name, p.extract_values_sparse()) for p in model.component_objects(pyo.Param)]
    fixed = [(v.name, v.fixed, v.bounds) for v in model.component_data_objects(pyo.Var)]
    return rows, params, fixed, str(model.twice.expr), list(model.component_map())


@pytest.mark.parametrize("use", [*LIMITS, *NONCONVEX])
def test_one_number_is_named_whatever_its_use(use):
    rule, right = {**LIMITS, **NONCONVEX}[use]
    m = plant(rule)
    before = state(m)
    result = adjusted(m).repair()
    assert (result.status, result.count, changes(result)) == ("optimal", 1, {"cap": (10, right)})
    assert result.objective == pytest.approx(900) and "cap" not in result.x
    assert list(result.stages["proved"]) == [True, use in LIMITS, use in LIMITS]
    assert f"`cap`: 10 → {right}" in str(result) and state(m) == before
    result.apply()
    assert cmp.Problem(m).evaluate().status == "feasible"


@pytest.mark.parametrize("method", ["mip", "search"])
@pytest.mark.parametrize("use", ["limit", "binary"])
def test_other_methods_find_it_too(use, method):
    m = plant(LIMITS[use][0])
    result = adjusted(m, [m.cap, m.need], max_excess=100).repair(method)
    assert changes(result) == {"cap": (10, 50)}


@pytest.mark.parametrize("use", ["limit", "binary"])
def test_a_price_on_changes_is_weighed_against_rows(use):
    m = plant(LIMITS[use][0])
    for penalty, objective in ((100, 900 + 100), (400, 6 * 200)):
        problem = adjusted(m, m.cap, penalty=penalty, max_excess=100)
        problem.soften(m.demand, penalty=200)
        result = problem.solve()
        assert (result.status, result.objective) == ("optimal", pytest.approx(objective))
        assert list(result.changes["name"]) == ["cap"] * (penalty == 100)


def test_a_guessed_bound_proves_nothing():
    m = plant(LIMITS["binary"][0])
    result = adjusted(m, m.cap, penalty=100).solve()
    assert (result.status, result.objective) == ("feasible", pytest.approx(1000))
    assert "max_excess" in result.warnings[0]


@pytest.mark.parametrize("use", ["limit", "binary"])
def test_a_cap_a_domain_or_a_priority_moves_the_blame(use):
    six = {f"need[{t}]": (50, 10) for t in HOURS}
    m = plant(LIMITS[use][0])
    assert changes(adjusted(m, weights=lambda *t: 1 if t else 7).repair()) == six
    assert adjusted(m, m.cap, max_excess=39).repair().status == "infeasible"
    problem = adjusted(m, m.cap, priority=2)
    problem.adjust(m.need, priority=1, group_by=lambda t: t % 2)
    result = problem.repair()
    assert (result.count, changes(result)) == (2, six)
    assert changes(adjusted(plant(LIMITS[use][0], within=pyo.RangeSet(0, 20))).repair()) == six


def test_a_whole_param_stays_whole():
    m = plant(lambda m, t: m.p[t] <= 3 * m.cap, within=pyo.PositiveIntegers)
    result = adjusted(m).repair()
    result.apply()
    assert repr(m.cap.value) == "17"


def test_a_tiny_param_is_counted_when_it_changes():
    m = plant(lambda m, t: m.p[t] <= 1e8 * m.cap, initialize=1e-7)
    assert adjusted(m).repair().changes["now"].tolist() == [pytest.approx(5e-7, rel=1e-6, abs=0)]


def test_a_param_in_a_bound():
    m = plant(lambda m, t: pyo.Constraint.Skip)
    m.p.setub(m.cap)
    assert changes(adjusted(m).repair()) == {"cap": (10, 50)}
    problem = adjusted(m, m.cap, priority=1, max_excess=5)
    problem.soften(m.p, priority=0)
    result = problem.repair()
    assert not changes(result) and [r["limit"] for r in result.extra["repairs"]] == [10] * 6


@pytest.mark.parametrize(
    "rule",
    [lambda m, t: m.p[t] <= 100 * m.on[0], lambda m, t: m.p[t] <= 200 * m.share[t] * m.on[0]],
)
def test_a_unit_that_is_fixed_off(rule):
    m = plant(rule)
    m.on.fix(0)
    with pytest.warns(UserWarning, match=r"`on\[0\]` is fixed.*adjust"):
        cmp.Problem(m).soften(m.on)
    result = adjusted(m, m.on).repair()
    assert changes(result) == {"on[0]": (0, 1)} and (m.on[0].fixed, m.on[0].value) == (True, 0)
    assert result.stages["proved"].all()
    result.apply()
    assert (m.on[0].fixed, m.on[0].value) == (True, 1)


def test_changes_and_rows_together_in_every_output(tmp_path):
    m = plant()
    m.stock = pyo.Var(bounds=(0, 1))
    m.store = pyo.Constraint(expr=m.stock + m.p[0] >= 60 + m.price)
    problem = adjusted(m, m.cap, priority=0, max_excess=40)
    problem.soften([m.store, m.demand], priority=0)
    result = problem.repair(write_relaxed=tmp_path / "mended.lp")
    assert str(result).startswith("Change `cap`: 10 → 50, and give up 1 soft condition.")
    assert [(r["name"], r["limit"], r["new_limit"]) for r in result.extra["repairs"]] == [
        ("store", 63, 51)
    ]
    assert result.to_dict()["changes"] == [{"name": "cap", "was": 10, "now": 50, "family": "cap"}]
    assert "To change" in result.report()
    mended = cmp.read(tmp_path / "mended.lp")
    assert "cap" not in mended.variables.names and mended.solve().objective == pytest.approx(900)
    for stored in (cmp.read_result(result.to_json()), pickle.loads(pickle.dumps(result))):
        assert stored.changes.equals(result.changes) and str(stored) == str(result)
        assert changes(problem.evaluate(stored)) == changes(problem.repair(start=stored))
        with pytest.raises(cmp.CmpError, match=r"apply\(model\)"):
            stored.apply()
    stored.apply(m)
    assert m.cap.value == 50


def test_apply_writes_all_or_nothing():
    m = plant()
    result = adjusted(m, m.need).repair()
    m.need[5] = 7
    before = state(m)
    with pytest.raises(cmp.CmpError, match=r"`need\[5\]` is 7"):
        result.apply()
    assert state(m) == before


def test_an_interrupt_while_reading_leaves_the_model_as_it_was(monkeypatch):
    m, walk, calls = plant(LIMITS["named"][0]), ExpressionReplacementVisitor.walk_expression, []
    m.sparse_default = pyo.Param(range(9), default=1, mutable=True)
    before = state(m)

    def interrupted(self, expression):
        calls.append(state(m))
        if len(calls) == 9:
            raise KeyboardInterrupt
        return walk(self, expression)

    monkeypatch.setattr(ExpressionReplacementVisitor, "walk_expression", interrupted)
    with pytest.raises(KeyboardInterrupt):
        adjusted(m).repair()
    assert [*calls, state(m)] == [before] * 10


def test_a_nonconvex_use_is_solved_or_refused_by_its_row(monkeypatch):
    m = plant(NONCONVEX["variable"][0])
    m.cost.deactivate()
    offers = Choice.offers
    monkeypatch.setattr(Choice, "offers", lambda self, n: "NLP" not in n.kind and offers(self, n))
    assert changes(adjusted(m, m.cap).repair()) == {"cap": (10, 100)}
    with pytest.raises(cmp.CmpError, match=r"`limit\[0\]` is nonconvex once `cap`"):
        adjusted(m, m.cap, penalty=1).solve()


@pytest.mark.parametrize(
    ("target", "message"),
    [
        (lambda m: m.frozen, "immutable.*mutable=True"),
        (lambda m: [m.cap, m.frozen[0]], "immutable.*mutable=True"),
        (lambda m: m.p, "not fixed.*soften"),
        (lambda m: m.limit, "neither.*soften"),
        (lambda m: "cap", "is a str"),
        (lambda m: plant().cap, "another model"),
    ],
)
def test_a_bad_target_gets_its_remedy(target, message):
    m = plant()
    m.frozen = pyo.Param(HOURS, initialize=4)
    problem = cmp.Problem(m)
    with pytest.raises(cmp.CmpError, match=message):
        problem.adjust(target(m))
    assert not problem.families
    with pytest.raises(cmp.CmpError, match="adjust"):
        problem.soften(m.cap)


def test_harden_and_exclude_take_data():
    m = plant()
    problem = adjusted(m, exclude=m.price)
    problem.harden([m.cap, m.limit])
    assert list(problem.repair().families[["size", "count"]].iloc[0]) == [6, 6]


def test_data_that_no_row_has_are_told_of():
    m = plant(lambda m, t: m.p[t] <= pyo.value(m.cap))
    result = adjusted(m, m.cap).repair()
    assert result.status == "infeasible" and "value(param)" in result.warnings[0]


def test_a_fixed_column_of_a_matrix():
    problem = cmp.Problem.from_arrays(
        [[1, -9]], None, 0, bounds=[(18, 20), (1, 1)], names=["x", "n"]
    )
    problem.adjust(problem.select("*", data=True))
    assert changes(problem.repair()) == {"n": (1, 2)}


def test_a_limit_inside_a_disjunction():
    m = plant(lambda m, t: pyo.Constraint.Skip)
    within = [pyo.inequality(-m.cap, m.p[t], m.cap) for t in HOURS]
    m.either = Disjunction(HOURS, rule=lambda m, t: [[within[t]], [m.p[t] >= 90]])
    m.p.setub(80)
    result = adjusted(m, [m.cap, m.need]).repair()
    assert changes(result) == {"cap": (10, 50)} and result.objective == pytest.approx(900)
    m.scaled = Disjunction(expr=[[m.price * m.p[0] <= 1], [m.p[0] >= 5]])
    with pytest.raises(cmp.CmpError, match="`scaled` has adjusted data"):
        adjusted(m).repair()


def test_the_flag(cli, tmp_path):
    path = tmp_path / "plant.py"
    path.write_text("from tests.api.test_adjust import plant\nmodel = plant()\nmodel.on.fix(0)\n")
    assert cli("repair", path, "--adjust", "*").out.startswith("Change `cap`: 10 → 50.")
    for flags in (["--hard", "cap"], ["--weights", "cap=7"], ["--priority", "c?p=1"]):
        assert cli("repair", path, "--adjust", "*", *flags).out.startswith("Change 6 values.")
    both = cli("repair", path, "--adjust", "*", "--soft", "limit", "--soft-bounds", "--json", "-")
    assert changes(cmp.read_result(both.out)) == {"cap": (10, 50)}
    assert "nearest names are cap" in cli("repair", path, "--adjust", "cab").err


@pytest.mark.parametrize("use", ["limit", "binary"])
def test_a_change_is_explained_on_the_rows_as_the_user_has_them(use):
    (conflict,) = adjusted(plant(LIMITS[use][0])).repair().explain()
    assert conflict.name == "cap" and conflict.irreducible
    assert sorted(name.split("[")[0] for name in conflict.members["name"]) == ["demand", "limit"]


def test_a_number_that_only_whole_values_show_to_be_wrong():
    """Crates of 6 cannot make up 49. Taking 1 off is the least change, and 50 misses it least."""
    m = plant(lambda m, t: pyo.Constraint.Skip)
    m.crates = pyo.Var(within=pyo.NonNegativeIntegers)
    m.packed = pyo.Constraint(expr=6 * m.crates == m.need[0] + m.cap - 11)
    result = adjusted(m).repair(alternatives=3)
    found = [changes(each) for each in (result, *result.alternatives)]
    assert found == [{"need[0]": (50, 49)}, {"cap": (10, 9)}] and result.status == "optimal"


def test_data_that_do_not_change_leave_the_rows_and_the_cost_convex():
    m = plant(lambda m, t: m.p[t] <= m.cap * m.on[t] * (m.price - 2))
    m.cost.expr = m.price * sum(p**2 for p in m.p.values())
    m.on.fix(1)
    m.on.domain = pyo.UnitInterval
    result = adjusted(m).repair(start={"cap": 50})
    assert changes(result) == {"cap": (10, 50)} and result.stages["proved"].all()
    assert result.objective == pytest.approx(3 * 6 * 50**2)


def test_two_typos_in_nonconvex_terms_and_one_beyond_a_pole():
    m = plant(NONCONVEX["variable"][0])
    m.efficiency, m.output = pyo.Param(initialize=-3, mutable=True), pyo.Var(bounds=(1, 10))
    m.fuel = pyo.Constraint(expr=m.output / m.efficiency >= 4)
    result = adjusted(m).repair()
    assert result.status == "optimal" and list(changes(result)) == ["cap", "efficiency"]
    result.apply()
    assert cmp.Problem(m).evaluate().status == "feasible"


def test_a_param_that_multiplies_hundreds_of_binaries():
    """Each of 80 people has three shifts at most, and needs 24 hours."""
    m, people = pyo.ConcreteModel(), range(80)
    m.length, m.work = (
        pyo.Param(initialize=0.8, mutable=True),
        pyo.Var(people, range(3), within=pyo.Binary),
    )
    m.hours = pyo.Constraint(people, rule=lambda m, p: m.length * sum(m.work[p, :]) >= 24)
    assert changes(adjusted(m).repair()) == {"length": (0.8, 8)}
