"""Logic as users meet it: names, values, files, other methods, and models with no bounds."""

import pickle
from itertools import permutations, product

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction

import cmp_pyomo as cmp
from cmp_pyomo.core.recount import Recount
from cmp_pyomo.solvers import factory
from tests.support import need

METHODS = ["auto", "search", "mip", "direct_dc", "penalty_dc", "mpcc", "l1", "qp", "one_sided_qp"]
# By hand: x alone gains 4, and y alone 5. With `on`, z = 3 and w = 2 gain 5; without it, w gains 4.
EVERYTHING = """Maximize
 obj: x + y - z + 4 w
Subject To
 cap: x <= 4
 more: y <= 5
 want: x + y >= 7
 most: w <= 2
 off: on = 0 -> w <= 1
 link: z - on >= 0
Bounds
 3 <= z <= {top}
 {free}
Binaries
 on
Semi-continuous
 z
SOS
 either: S1:: x:1 y:2
End
"""


@pytest.fixture
def everything(tmp_path):
    def read(bounded=True):
        text = EVERYTHING.format(top=9 if bounded else "inf", free="" if bounded else "x free")
        (tmp_path / "all.lp").write_text(text)
        return cmp.read(tmp_path / "all.lp")

    return read


def jobs(hours, due):
    """Jobs on one machine, with no bound on when they start."""
    m, numbers = pyo.ConcreteModel(), range(len(hours))
    m.start = pyo.Var(numbers, bounds=(0, None))
    m.order = Disjunction(
        [(a, b) for a in numbers for b in range(a)],
        rule=lambda m, *pair: [m.start[a] + hours[a] <= m.start[b] for a, b in permutations(pair)],
    )
    m.due = pyo.Constraint(numbers, rule=lambda m, j: m.start[j] + hours[j] <= due[j])
    return m


def curve(form="SOS2"):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 3)), pyo.Var()
    shape = {"pw_pts": [0, 1, 2, 3], "f_rule": [0, 2, 1, 4], "pw_constr_type": "EQ"}
    m.f = pyo.Piecewise(m.y, m.x, pw_repn=form, **shape)
    m.want = pyo.Constraint(expr=m.y >= 9)
    return m


def soft(model, target, **terms):
    problem = cmp.Problem(model)
    problem.soften(target, **terms)
    return problem


@pytest.mark.parametrize("horizon", [None, 1e9])
def test_the_fewest_late_jobs_with_no_useful_bounds(horizon):
    hours, due = [4, 5, 2, 6, 3, 7], [6, 8, 9, 12, 13, 20]
    ends = ((order, np.cumsum([hours[j] for j in order])) for order in permutations(range(6)))
    fewest = min(int((end > [due[j] for j in order]).sum()) for order, end in ends)
    m = jobs(hours, due)
    m.start.setub(horizon)
    result = soft(m, m.due).repair(solver="highs", stop_after="count")
    assert (result.status, result.count) == ("optimal", fewest)
    for (a, b), disjunction in m.order.items():
        first = a if disjunction.disjuncts[0].indicator_var.value else b
        assert m.start[first].value + hours[first] <= m.start[a + b - first].value + 1e-6


def test_the_least_excess_is_over_all_the_segments_of_a_piecewise():
    m = curve()
    result = soft(m, m.want).repair(solver="highs")
    assert (result.count, m.x.value, m.y.value) == (1, pytest.approx(3), pytest.approx(4))
    assert list(result.x.index) == [v.name for v in m.component_data_objects(pyo.Var)]


@pytest.mark.parametrize("form", ["SOS2", "CC"])
def test_a_piecewise_is_one_condition_under_its_own_name(form):
    m = curve(form)
    problem = soft(m, m, exclude=m.want)
    result = problem.repair(solver="highs")
    assert (result.count, list(result.families["size"])) == (1, [1])
    assert set(result.violations["name"]) == {"f"}
    assert [member.name for member in problem.select("*")] == ["want", "f"]
    instance = problem.formulate("mip", big_m=100)
    pyo.SolverFactory("appsi_highs").solve(instance)
    assert pyo.value(instance.cmp.objective) == pytest.approx(1)


def test_a_row_of_a_named_disjunct_is_soft_by_itself():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(3, 4))
    m.low, m.high = Disjunct(), Disjunct()
    m.low.limit, m.high.limit = pyo.Constraint(expr=m.x <= 1), pyo.Constraint(expr=m.x >= 5)
    m.mode = Disjunction(expr=[m.low, m.high])
    (line,) = soft(m, [m.low, m.high], weights=[2, 1]).repair().extra["repairs"]
    assert (line["name"], line["limit"], line["new_limit"]) == ("high.limit", 5, 4)
    m.high.deactivate()
    (line,) = soft(m, m.low.limit).repair().extra["repairs"]
    assert (line["name"], line["expression"], line["new_limit"]) == ("low.limit", "x", 3)


def test_booleans_are_read_and_loaded_and_the_model_keeps_its_structure():
    m = pyo.ConcreteModel()
    m.a, m.b, m.c = (pyo.BooleanVar() for _ in range(3))
    m.one = pyo.LogicalConstraint(expr=m.a.implies(m.b & ~m.c))
    m.two = pyo.LogicalConstraint(expr=m.c)
    m.a.fix(True)
    before = [component.name for component in m.component_objects()]
    result = soft(m, m.two).repair()
    assert list(result.violations["name"]) == ["two"]
    assert m.b.value is True and m.c.value is False
    assert [component.name for component in m.component_objects()] == before
    assert m.b.get_associated_binary() is None


def test_what_cannot_be_read_is_refused_by_name(tmp_path):
    m = pyo.ConcreteModel()
    m.a, m.n = pyo.BooleanVar([1, 2]), pyo.Var(within=pyo.Binary)
    m.enough = pyo.LogicalConstraint(expr=pyo.atleast(m.n, m.a))
    with pytest.raises(cmp.UnsupportedError, match=r"`enough` has the part `n`"):
        cmp.Problem(m).solve()
    m.enough.deactivate()
    m.few = pyo.Constraint(expr=pyo.count_if(m.a) <= 1)
    with pytest.raises(cmp.UnsupportedError, match=r"`few` uses count_if"):
        cmp.Problem(m).solve()
    m.few.deactivate()
    m.case = Disjunct()
    m.case.cost = pyo.Objective(expr=m.n)
    with pytest.raises(cmp.UnsupportedError, match=r"`case.cost` is an objective within"):
        cmp.Problem(m).solve()
    (tmp_path / "m.lp").write_text("Minimize\n x\nSubject To\n c: y = 1 -> x >= 1\nEnd\n")
    with pytest.raises(cmp.InputError, match=r"`c` depends on whether `y` is 0 or 1"):
        cmp.read(tmp_path / "m.lp").solve()


@pytest.mark.parametrize("bounded", [True, False])
@pytest.mark.parametrize("suffix", [".lp", ".mps"])
@pytest.mark.parametrize("name", ["want", "either"])
def test_logic_survives_the_relaxed_file(everything, bounded, suffix, name, tmp_path):
    problem, path = everything(bounded), tmp_path / f"relaxed{suffix}"
    problem.soften(problem.rows[name])
    result = problem.repair(solver="highs", write_relaxed=path)
    best = {"want": 10, "either": 12}[name]  # With `either` given up, x may be 2.
    assert (result.objective, list(result.violations["name"])) == (pytest.approx(best), [name])
    assert cmp.read(path).solve(solver="highs").objective == pytest.approx(best)
    assert ("->" in path.read_text() or "INDICATORS" in path.read_text()) != bounded


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
@pytest.mark.parametrize("solver", ["scip", "gurobi"])
def test_other_solvers_read_our_indicators_and_quadratic_rows(solver, suffix, tmp_path):
    need(solver)
    m = pyo.ConcreteModel()
    m.x, m.s = pyo.Var([0, 1]), pyo.Var(range(4))
    m.disc = pyo.Constraint(expr=m.x[0] ** 2 + m.x[0] * m.x[1] + m.x[1] ** 2 <= 3)
    m.near = pyo.SOSConstraint(var=m.s, sos=2)
    m.most = pyo.Constraint(range(4), rule=lambda m, j: m.s[j] <= (5, 1, 2, 6)[j])
    m.gain = pyo.Objective(expr=sum(m.x.values()) + sum(m.s.values()), sense=pyo.maximize)
    path = tmp_path / f"m{suffix}"
    assert cmp.Problem(m).repair(write_relaxed=path).objective == pytest.approx(10, rel=1e-4)
    if solver == "scip":
        model = pytest.importorskip("pyscipopt").Model()
        model.hideOutput()
        model.readProblem(str(path))
    else:
        model = pytest.importorskip("gurobipy").read(str(path))
    model.optimize()
    value = model.getObjVal() if solver == "scip" else model.ObjVal
    assert value == pytest.approx(10, rel=1e-4)
    assert cmp.read(path).solve().objective == pytest.approx(10, rel=1e-4)


def test_export_has_a_proved_m_or_says_that_there_is_none(everything, tmp_path):
    problem, path = everything(), tmp_path / "mip.lp"
    problem.soften(problem.rows["want"], penalty=2)
    assert set(problem.export(path).values()) == {"x", "y", "z", "w", "on"}
    outside = cmp.read(path).solve()
    assert outside.objective == pytest.approx(8)
    assert problem.evaluate(outside.x).objective == pytest.approx(8)
    problem = everything(bounded=False)
    problem.soften(problem.rows["want"], penalty=2)
    with pytest.raises(cmp.UnsupportedError, match=r"big M for `z`.*big_m="):
        problem.export(path)
    problem.export(path, big_m=100)
    assert cmp.read(path).solve().objective == pytest.approx(8)


def test_a_transformation_in_place_is_refused_and_changes_nothing():
    m = curve()
    soft(m, m.want)
    with pytest.raises(cmp.UnsupportedError, match="cannot be formulated in place"):
        pyo.TransformationFactory("cmp.mip").apply_to(m, soft=m.want, penalty=1)
    assert m.want.active and m.component("cmp") is None


def test_a_semi_continuous_variable_stays_so_when_its_nonzeros_are_counted(everything):
    problem = everything()
    problem.soften(problem.rows["want"], penalty=0)
    problem.sparsify(problem.variables["z"], penalty=0.5)
    result = problem.solve()
    assert (result.objective, result.x["z"]) == (pytest.approx(9.5), pytest.approx(3))


def test_curved_models_need_no_solver_for_integers(monkeypatch, tmp_path):
    for name in ("gurobi", "scip", "ipopt"):
        monkeypatch.delitem(factory._PLUGINS, name)
    monkeypatch.setitem(factory._PREFERRED, "MILP", ("highs",))
    (tmp_path / "m.lp").write_text(
        "Minimize\n obj: - 4 x - 2 y + [ 2 x^2 + 2 y^2 ] / 2\nSubject To\n"
        " disc: [ x^2 + y^2 ] <= 16\n far: x + y >= 9\n"
        "Bounds\n x >= 3\n y >= 2.5\nSemi-continuous\n x y\nEnd\n"
    )
    problem = cmp.read(tmp_path / "m.lp")
    problem.soften(problem.rows["far"], penalty=1)
    result = problem.solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(-2, abs=1e-5))
    assert result.x.to_dict() == pytest.approx({"x": 3, "y": 0}, abs=1e-5)


def test_a_curved_row_in_a_disjunct():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1])
    discs = [(m.x[0] - centre) ** 2 + m.x[1] ** 2 <= 1 for centre in (0, 5)]
    m.inside = Disjunction(expr=discs)
    m.cost = pyo.Objective(expr=(m.x[0] - 3) ** 2)
    result = cmp.Problem(m).solve()
    assert (result.status, m.x[0].value) == ("optimal", pytest.approx(4, abs=1e-3))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("bounded", [True, False])
def test_each_method_keeps_the_logic_or_refuses(everything, method, bounded):
    problem = everything(bounded)
    problem.soften(problem.rows["want"], penalty=2)
    try:
        result = problem.solve(method)
    except cmp.UnsupportedError:
        assert method not in ("auto", "search", "mip")
        return
    assert result.objective == pytest.approx(8) and result.x["x"] == pytest.approx(0, abs=1e-6)


def test_hidden_binaries_stay_hidden_from_starts_callbacks_and_frontiers(everything):
    problem, seen = everything(), []
    problem.soften(problem.rows[["want", "either"]])
    first = problem.solve(callback=lambda line: seen.append(len(line.x)))
    assert set(seen) == {len(first.x)} == {5}
    for start in (first, first.x.to_numpy()):
        assert problem.solve(start=start).objective == pytest.approx(14)
    assert problem.evaluate().objective == pytest.approx(14)
    assert [point.base_objective for point in problem.frontier()] == pytest.approx([14])
    assert pickle.loads(pickle.dumps(problem.spec())).has_switches
    both = problem.scalarize(cmp.l0.Gerstewitz(), [-np.eye(5)[0], -np.eye(5)[1]])
    assert both.evaluate(both.solve()).objective == pytest.approx(-4)


def listed(conflict):
    return sorted(zip(conflict.members["name"], conflict.members["kind"], strict=True))


def test_a_disjunction_is_one_member_of_a_conflict_and_of_its_file(tmp_path):
    m = jobs([4, 5], [6, 6])
    result = soft(m, m.order).repair(solver="highs")
    stated = "[start[1] + 5 <= start[0]] or [start[0] + 4 <= start[1]]"
    assert [line["expression"] for line in result.extra["repairs"]] == [stated]
    assert listed(result.explain()[0]) == [
        ("due[0]", "hard"),
        ("due[1]", "hard"),
        ("order[1,0]", "given up"),
        ("start[0]", "bound"),
        ("start[1]", "bound"),
    ]
    conflict = cmp.Problem(m).conflict()
    assert conflict.irreducible and stated in set(conflict.members["expression"])
    conflict.write(tmp_path / "conflict.lp")
    assert cmp.read(tmp_path / "conflict.lp").solve().status == "infeasible"
    with pytest.raises(cmp.UnsupportedError, match="has logic"):
        conflict.write_certificate(tmp_path / "conflict.json")


def test_a_piecewise_is_one_member_with_its_own_variables():
    problem = cmp.Problem(curve())
    conflict = problem.conflict()
    assert listed(conflict) == [("f", "row"), ("want", "row")]
    assert "choice" not in conflict.report() + "".join(conflict.witnesses.columns)
    assert listed(problem.conflict(hard="f")) == [("want", "row")]


def test_a_conflict_shows_when_an_indicator_applies(everything):
    problem = everything()
    problem.add_rows([[0, 0, 0, 1, 0], [0, 0, 0, 0, -1]], [2, 0], None, names=["big", "never"])
    problem.soften(problem.rows[["off", "want"]])
    members = problem.repair().explain()["off"].members.set_index("name")["expression"]
    assert members.to_dict() == {"off": "if on = 0, then w <= 1", "big": "w", "never": "- on"}


def test_a_soft_construct_is_not_counted_for_a_poor_choice_of_its_binaries(everything):
    problem = everything()
    problem.soften([problem.rows[["want", "either"]], problem.variables["z"]])
    spec = problem.spec()
    for hidden in product((0, 1), repeat=len(spec.logic.hidden)):
        tally = Recount(spec, 1e-6)(np.array([0, 5, 3, 2, 1, *hidden], dtype=float))
        assert [spec.condition_name(c) for c in np.flatnonzero(tally.violated)] == ["want"]


def test_thousands_of_constructs_stay_sparse(tmp_path):
    count, lines = 2000, ["Maximize", " x0", "Subject To", " c: x0 <= 1", "SOS"]
    lines += [f" s{k}: S2:: x{k}:1 y{k}:2 z{k}:3 w{k}:4" for k in range(count)]
    (tmp_path / "many.lp").write_text("\n".join([*lines, "End"]))
    problem = cmp.read(tmp_path / "many.lp")
    problem.soften(problem.select("s*"))
    x = np.zeros(4 * count)
    x[1::4], x[2::4], x[3::40] = 1, 1, 1
    assert problem.evaluate(x).count == count // 10
    assert problem.spec().rows.matrix.nnz < 10 * count
