"""Explained repairs: new limits, relaxed files, conflicts and alternatives."""

import pickle
from itertools import combinations

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import cmp_pyomo as cmp
from benchmarks.conflict_check import Checker, is_feasible, loaded
from benchmarks.roster import roster, softened
from cmp_pyomo.core.errors import InputError, UnsupportedError
from tests.support import need

PLANNING = cmp.instances.example("planning.lp")


def all_soft(path, **terms):
    problem = cmp.read(path)
    problem.soften(problem.rows, **terms)
    return problem


def given_up(result):
    return sorted(result.violations["name"])


def members(conflict):
    return sorted(zip(conflict.members["name"], conflict.members["kind"], strict=True))


def on_a_line(bounds, domain=pyo.Reals, **rules):
    """A model of one variable, with a constraint for each function of it."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=bounds, domain=domain)
    for name, rule in rules.items():
        model.add_component(name, pyo.Constraint(expr=rule(model.x)))
    return model, cmp.Problem(model)


def random_system(seed):
    rng = np.random.default_rng(seed)
    A = rng.integers(-3, 4, (8, 3)).astype(float)
    lower = rng.integers(-2, 7, 8).astype(float)
    upper = lower + rng.choice([0, 1, np.inf, np.inf], 8)
    integer = np.array([seed % 2, seed % 2, 0], dtype=bool)
    problem = cmp.Problem.from_arrays(A, lower, upper, bounds=(-2, 3), integer=integer)
    problem.soften(problem.rows)

    def holds(rows, low=-2, high=3):
        part = LinearConstraint(A[rows], lower[rows], upper[rows]) if len(rows) else ()
        # Far enough for any point of these small whole numbers, and it keeps the search finite.
        box = Bounds(np.maximum(low, -500), np.minimum(high, 500))
        return milp(np.zeros(3), constraints=part, bounds=box, integrality=integer).success

    return problem, holds


def test_a_repair_shows_the_expression_and_the_limit_that_would_hold(cli):
    # 300 hours, less 130 for the chairs, make 56⅔ tables.
    (line,) = cli("repair", PLANNING, "--hard", "hours*", "--json", "-").json["repairs"]
    assert line == {
        "name": "order_tables",
        "expression": "tables_north + tables_south",
        "side": "lower",
        "limit": 80,
        "excess": pytest.approx(70 / 3),
        "new_limit": 56.666666,
    }
    assert "tables_north + tables_south" in cli("repair", PLANNING).out


def test_a_feasible_model_says_so(cli, tmp_path):
    (tmp_path / "m.lp").write_text("min\n x\nst\n a: x >= 1\nend\n")
    done = cli("repair", tmp_path / "m.lp", "--explain", "--alternatives", 2)
    assert done.code == 0 and "feasible as it is" in done.out


def test_an_infeasible_hard_part_shows_its_conflict(cli, tmp_path):
    page, relaxed = tmp_path / "r.html", tmp_path / "r.lp"
    outputs = "--json", "-", "--report", page, "--write-relaxed", relaxed
    done = cli("repair", PLANNING, "--soft", "timber", *outputs)
    (conflict,) = done.json["explanation"]
    assert done.code == 1 and conflict["name"] is None and conflict["irreducible"]
    assert {line["kind"] for line in conflict["members"]} <= {"hard", "bound"}
    assert "order_tables" in page.read_text() and not relaxed.exists()
    assert "was not written" in done.err


def test_crossed_bounds_and_small_budgets_are_told_apart():
    model, problem = on_a_line((2, 1), a=lambda x: x >= 0)
    assert members(problem.solve().explain()[0]) == [("x", "bound")] * 2
    model, problem = on_a_line((0, 1), a=lambda x: x >= 2, b=lambda x: x >= 3)
    problem.soften(model, at_most=1)
    assert "budget" in str(problem.solve().explain())


@pytest.mark.parametrize("name", ["r.lp", "r.mps", "r.mps.gz"])
def test_the_relaxed_file_moves_just_the_violated_end(name, cli, tmp_path):
    cli("repair", PLANNING, "--hard", "hours*", "--write-relaxed", tmp_path / name)
    before, after = loaded(PLANNING), loaded(tmp_path / name)
    assert not is_feasible(before) and is_feasible(after)
    old, new = before.getLp(), after.getLp()
    for same in ("row_names_", "col_names_", "row_upper_", "col_lower_", "col_upper_", "col_cost_"):
        assert list(getattr(old, same)) == list(getattr(new, same))
    moved = zip(old.row_names_, old.row_lower_, new.row_lower_, strict=True)
    assert [(n, b) for n, a, b in moved if a != b] == [("order_tables", 56.666666)]


@pytest.mark.parametrize("name", ["r.lp", "r.mps"])
def test_the_relaxed_file_keeps_sense_integers_constant_and_odd_names(name, tmp_path):
    model = pyo.ConcreteModel()
    model.n = pyo.Var(["a b", "a_b"], domain=pyo.NonNegativeIntegers)
    model.y = pyo.Var(bounds=(0, 1))
    model.room = pyo.Constraint(expr=2 * model.n["a b"] + 4 * model.n["a_b"] <= 7)
    model.lots = pyo.Constraint(expr=model.y >= 3)
    model.same = pyo.Constraint(expr=model.n["a_b"] == 0.25)
    model.gain = pyo.Objective(expr=model.n["a b"] - model.y + 10, sense=pyo.maximize)
    problem = cmp.Problem(model)
    problem.soften([model.y, model.same])
    problem.repair(write_relaxed=tmp_path / name)
    highs = loaded(tmp_path / name)
    assert is_feasible(highs) and highs.getObjectiveValue() == pytest.approx(3 - 3 + 10)
    assert highs.getNumCol() == (4 if name == "r.lp" else 3)  # There the constant has a column.
    assert max(highs.getSolution().col_value) == pytest.approx(3)


def test_the_relaxed_file_keeps_a_quadratic_objective(tmp_path):
    problem = cmp.Problem.from_arrays(
        [[1, 0]], 5, None, c=[0, -4], Q=[[2, 1], [1, 2]], bounds=(0, 2)
    )
    problem.soften(problem.rows)
    problem.repair(write_relaxed=tmp_path / "r.mps")
    highs = loaded(tmp_path / "r.mps")
    assert is_feasible(highs) and highs.getObjectiveValue() == pytest.approx(3)  # At (2, 1).


def test_what_holds_only_within_the_tolerance_is_moved_if_it_must_be(tmp_path):
    problem = cmp.Problem.from_arrays([[1], [1]], [100.00008, 200], None, bounds=(0, 100))
    problem.soften(problem.rows)
    result = problem.evaluate([100.00004])
    with pytest.warns(UserWarning, match="within the tolerance"):
        result.write_relaxed(tmp_path / "r.mps")
    assert is_feasible(loaded(tmp_path / "r.mps"))
    assert members(result.explain()[0]) == [("row[1]", "given up"), ("x[0]", "bound")]


def test_the_relaxed_file_never_replaces_the_model(cli, tmp_path):
    path = tmp_path / "m.lp"
    path.write_bytes(PLANNING.read_bytes())
    assert cli("repair", path, "--write-relaxed", path).code == 2
    assert cli("repair", path, "--write-relaxed", tmp_path / "m.txt").code == 2
    assert path.read_bytes() == PLANNING.read_bytes()


@pytest.mark.parametrize("seed", range(12))
def test_each_conflict_is_infeasible_and_irreducible(seed):
    problem, holds = random_system(seed)
    result = problem.repair()

    def can_hold(lines):
        low, high = np.full(3, -np.inf), np.full(3, np.inf)
        for line in (line for line in lines if line.kind == "bound"):
            j = int(line.name[2])
            low[j], high[j] = max(low[j], line.lower), min(high[j], line.upper)
        return holds([int(line.name[4]) for line in lines if line.kind != "bound"], low, high)

    explanation = result.explain()
    assert [conflict.name for conflict in explanation] == given_up(result) != []
    for conflict in explanation:
        lines = list(conflict.members.itertuples())
        assert conflict.irreducible and not can_hold(lines)
        assert all(can_hold(lines[:k] + lines[k + 1 :]) for k in range(len(lines)))
        assert set(conflict.members["name"]) & set(given_up(result)) == {conflict.name}


@pytest.mark.parametrize("solver", ["auto", "gurobi", "scip"])
def test_a_conflict_that_only_whole_numbers_make(solver):
    need(*{solver} - {"auto"})
    model, problem = on_a_line((0, 5), pyo.Integers, a=lambda n: n >= 1.2, b=lambda n: n <= 1.8)
    problem.soften(model.a)
    conflict = problem.repair().explain(solver=solver)["a"]
    assert members(conflict) == [("a", "given up"), ("b", "hard")] and conflict.integer


def test_caps_and_groups_take_part():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 20))
    model.low = pyo.Constraint([1, 9], rule=lambda m, k: m.x <= k)
    model.high = pyo.Constraint(expr=model.x >= 30)
    problem = cmp.Problem(model)
    problem.soften(model.low, priority=0, group_by=lambda k: "both")
    problem.soften(model.high, priority=0, max_excess=25)
    conflict = problem.repair().explain()["low[both]"]
    assert members(conflict) == [("high", "cap"), ("low[1]", "given up")]
    assert conflict.members["lower"].max() == 5


def test_what_was_given_up_for_the_objective_shows_its_saving():
    model, problem = on_a_line((0, 10), a=lambda x: x <= 4)
    model.gain = pyo.Objective(expr=model.x, sense=pyo.maximize)
    problem.soften(model.a, penalty=3)
    (conflict,) = problem.solve().explain()
    assert (conflict.finding, conflict.saves) == ("no_conflict", pytest.approx(6))


def test_curved_rows_are_explained_and_written(tmp_path):
    model, problem = on_a_line((-5, 5), disc=lambda x: 2 * x**2 <= 2, far=lambda x: x >= 3)
    problem.soften(model.disc)
    result = problem.repair(explain=True)
    assert result.extra["repairs"][0]["expression"] == "2 x^2"
    assert result.extra["repairs"][0]["new_limit"] == pytest.approx(18)
    assert members(result.explain()[0]) == [("disc", "given up"), ("far", "hard")]
    result.write_relaxed(tmp_path / "r.lp")
    assert "disc: + 0 x + [ 2 x^2 ] <= 18" in (tmp_path / "r.lp").read_text()


def test_a_general_nonlinear_row_is_shown_in_the_users_names_but_not_written(tmp_path):
    need("ipopt")
    model, problem = on_a_line((1, 3), growth=lambda x: pyo.exp(x) <= 2)
    problem.soften(model.growth)
    (line,) = problem.repair().extra["repairs"]
    assert (line["expression"], line["new_limit"]) == ("exp(x)", pytest.approx(np.e))
    with pytest.raises(UnsupportedError, match="`growth` is nonlinear"):
        problem.repair(write_relaxed=tmp_path / "r.lp")


@pytest.mark.parametrize("seed", range(6))
def test_alternatives_are_all_the_minimal_repairs_of_two_sizes(seed):
    problem, holds = random_system(seed)
    minimal = []
    for size in range(9):
        if len({len(found) for found in minimal}) == 2:
            break
        for dropped in map(set, combinations(range(8), size)):
            is_new = not any(found <= dropped for found in minimal)
            minimal += [dropped] if is_new and holds(sorted(set(range(8)) - dropped)) else []
    result = problem.repair(alternatives=60)
    found = [sorted(r.violations["index"]) for r in (result, *result.alternatives)]
    assert sorted(found) == sorted(map(sorted, minimal))
    assert [len(rows) for rows in found] == sorted(map(len, found))
    for other in result.alternatives:
        assert (other.status == "optimal") == (other.count == result.count)


def test_everything_reaches_the_json_the_report_and_a_pickle(tmp_path):
    result = all_soft(PLANNING).repair(explain=True, alternatives=2)
    assert {given_up(r)[0] for r in (result, result.alternatives[0])} == {
        "order_tables",
        "hours_north",
    }
    assert [other.count for other in result.alternatives] == [1, 2]
    again = cmp.read_result(result.to_json())
    assert again.to_json() == result.to_json() and again.summary() == result.summary()
    assert all(words in again.report() for words in ("would hold at", "Conflicts", "Other repairs"))
    assert str(pickle.loads(pickle.dumps(result)).explain()) == str(result.explain())
    result.alternatives[1].write_relaxed(tmp_path / "other.mps")
    assert is_feasible(loaded(tmp_path / "other.mps"))
    with pytest.raises(InputError, match="read from JSON"):
        again.explain()
    assert str(all_soft(PLANNING).evaluate(again).explain()) == str(result.explain())


def test_no_time_gives_no_false_claim():
    (conflict,) = all_soft(PLANNING).repair().explain(time_limit=0)
    assert (conflict.finding, conflict.irreducible) == ("unknown", False)


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (["--weight", "order_*=5"], ["hours_north"]),
        (["--weight", "*=5", "--weight", "order_tables=1"], ["order_tables"]),
        (["--priority", "hours_*=1"], ["order_tables"]),
        (["--priority", "order_*=2", "--priority", "hours_north=1"], ["hours_south", "paint_shop"]),
    ],
)
def test_weights_and_priorities_by_pattern(flags, expected, cli):
    done = cli("repair", PLANNING, *flags, "--json", "-")
    assert sorted(line["name"] for line in done.json["violations"]) == expected


def test_patterns_reach_a_pyomo_model_and_its_bounds(cli, tmp_path):
    (tmp_path / "m.py").write_text(
        "import pyomo.environ as pyo\nmodel = pyo.ConcreteModel()\n"
        "model.x = pyo.Var(bounds=(0, 1))\n"
        "model.b = pyo.Block([1, 2], rule=lambda b, k: "
        "setattr(b, 'c', pyo.Constraint(expr=model.x >= 1 + k)))\n"
    )
    for flags, count in (([], 1), (["--weight", "x=3"], 2), (["--priority", "b=-1"], 2)):
        assert (
            cli("repair", tmp_path / "m.py", "--soft-bounds", *flags, "--json", "-").json["count"]
            == count
        )


@pytest.mark.parametrize(
    "flags",
    [
        ["--weight", "order*"],
        ["--weight", "order*=-1"],
        ["--priority", "nothing*=1"],
        ["--priority", "timber=1", "--hard", "timber"],
        ["--priority", "timber=1", "--at-most", "2"],
        ["--explain", "--frontier"],
        ["--alternatives", "-1"],
    ],
)
def test_bad_flags_are_refused(flags, cli):
    done = cli("repair", PLANNING, *flags)
    assert done.code == 2 and "Error" in done.err


def test_solve_explains_too(cli):
    done = cli("solve", PLANNING, "--explain", "--time-limit", 20, "--json", "-").json
    assert [c["name"] for c in done["explanation"]] == [v["name"] for v in done["violations"]]


def test_a_roster_is_explained_and_keeps_its_violations(tmp_path):
    model = roster(wards=1, weeks=1, seed=1)
    problem = softened(model)
    first = problem.repair(write_relaxed=tmp_path / "roster.mps")
    assert first.status == "optimal" and first.count
    assert is_feasible(loaded(tmp_path / "roster.mps"))
    checker = Checker(tmp_path / "roster.mps")
    for conflict in first.explain():
        assert checker.faults(conflict.members) == []
    model.need[0, 0, "late"] = 2
    second = problem.repair(start=cmp.read_result(first.to_json()), seed=5)
    assert problem.repair().count == first.count and given_up(second) == given_up(first)


def test_whole_rows_miss_by_the_least_that_whole_numbers_allow():
    # 8a + 12b is 28 or 32 at best, and 3c is 9 at most.
    problem = cmp.Problem.from_arrays(
        [[8, 12, 0], [0, 0, 3]], [30.5, 14], [31, None], bounds=(0, 3), integer=True
    )
    problem.soften(problem.rows)
    result = problem.repair()
    assert [line["new_limit"] for line in result.extra["repairs"]] == [32, 9]
    assert result.stages["proved"].all()


@pytest.mark.parametrize("name", ["bgdbg1", "forest6", "klein2", "mondou2", "reactor"])
def test_netlib(name, data, tmp_path):
    path = data / f"infeasible/netlib/{name}.mps.gz"
    result = all_soft(path).repair(write_relaxed=tmp_path / "r.mps")
    assert is_feasible(loaded(tmp_path / "r.mps"))
    checker = Checker(path)
    assert [checker.faults(conflict.members) for conflict in result.explain()] == [
        []
    ] * result.count
