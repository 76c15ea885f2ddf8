"""Rows with the same left side, and M from the budget, each held to enumeration."""

import itertools
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

import cmp_pyomo as cmp
from benchmarks import lot_sizing, sets
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.goals import stage_of
from cmp_pyomo.engines import shape
from cmp_pyomo.engines.mip import stairs
from cmp_pyomo.reductions import same_sides
from cmp_pyomo.reductions.budget_bounds import budget_bounds
from cmp_pyomo.reductions.excess_bounds import plain_bounds
from cmp_pyomo.reductions.same_sides import OpenLevels, SameSides
from cmp_pyomo.reductions.staircase import Staircase
from tests.scenario_models import BOX, different_rows, same_left_sides, solved

SEEDS = range(12)


@pytest.fixture
def _as_if_large(monkeypatch):
    monkeypatch.setattr(shape, "FEW_CONDITIONS", 0)
    monkeypatch.setattr(shape, "LEVELS", 2)
    monkeypatch.setattr(same_sides, "WORTH_REDUCING", 1)
    monkeypatch.setattr(stairs, "FIRST_LENGTH", 1)


def first_stage(problem):
    return stage_of(problem.spec(), 0, ())


def least(program, relaxed=False):
    rows = LinearConstraint(program.matrix, program.row_lower, program.row_upper)
    box, integer = Bounds(program.lower, program.upper), program.integer & (not relaxed)
    found = milp(program.cost, constraints=rows, bounds=box, integrality=integer)
    return found.fun if found.status == 0 else None


def near(optimum):
    return None if optimum is None else pytest.approx(optimum[0], abs=1e-5)


def test_rows_are_grouped_up_to_scale_and_sign_and_by_nothing_less():
    A = [[1, 2, 0], [-0.1, -0.2, 0], [3, 6, 0], [1, 2 + 1e-13, 0], [1, 2, 1e-14], [1, 2, 0]]
    lower, upper = [4, -np.inf, 9, 4, 4, -np.inf], [np.inf, -0.5, np.inf, np.inf, np.inf, 7]
    problem = cmp.Problem.from_arrays(A, lower, upper)
    problem.soften(problem.rows, at_most=1)
    same = SameSides.of(problem.spec())
    assert same.side[same.is_shared].tolist() == [1, 0, 2]
    assert same.level[same.is_shared] == pytest.approx([-2.5, -2, -1.5])


@pytest.mark.usefixtures("_as_if_large")
def test_the_reduction_keeps_every_point_and_what_it_violates():
    removed = 0
    for seed in range(40):
        stage = first_stage(same_left_sides(seed, scenarios=9).problem())
        smaller = OpenLevels().apply(stage)
        removed += len(stage.spec.rows) - len(smaller.spec.rows)
        for x in np.random.default_rng(seed).uniform(-BOX, BOX, (60, 3)):
            verdicts = []
            for spec in (stage.spec, smaller.spec):
                excess, hard = spec.signed_excess(x), spec.rows.take(spec.hard_rows)
                holds = (hard.lower <= hard.values(x)) & (hard.values(x) <= hard.upper)
                fits = stage.within_budgets(excess > 0) and (excess <= spec.conditions.cap).all()
                verdicts.append((excess > 0).tolist() if holds.all() and fits else None)
            assert verdicts[0] == verdicts[1], seed
    assert removed > 100


@pytest.mark.parametrize("seed", SEEDS)
def test_the_arrays_and_the_rule_are_one_exact_formulation(seed):
    drawn, optimum = solved(same_left_sides, seed)
    problem = drawn.problem()
    stage = first_stage(problem)
    same = SameSides.of(stage.spec)
    bounds = budget_bounds(stage, plain_bounds(stage), same, Clock())
    program, _ = Staircase.of(stage, same, bounds).program(stage, bounds)
    assert least(program) == near(optimum)
    if optimum is not None:
        model = problem.formulate("mip", strengthen=True, stage=0)
        for relaxed in (False, True):
            if relaxed:
                pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
            pyo.SolverFactory("highs").solve(model)
            assert pyo.value(model.cmp.objective) == near([least(program, relaxed)])


@pytest.mark.usefixtures("_as_if_large")
@pytest.mark.parametrize("seed", SEEDS)
def test_auto_proves_what_enumeration_finds(seed):
    drawn, optimum = solved(same_left_sides, seed)
    result = drawn.problem().solve()
    assert result.status == ("infeasible" if optimum is None else "optimal")
    if optimum is not None:
        assert result.stages["value"].tolist() == pytest.approx(optimum, abs=1e-5)


def covering(seed, scenarios=40, **terms):
    """Three customers whose demands are met at a cost of 1, 2 and 3."""
    demand = np.random.default_rng(seed).lognormal(size=(scenarios, 3))
    A = np.tile(np.eye(3), (scenarios, 1))
    problem = cmp.Problem.from_arrays(A, demand.ravel(), None, c=[1, 2, 3], bounds=(0, None))
    problem.soften(problem.rows, group_by=lambda row: row // 3, **terms)
    return problem, demand


def by_levels(demand, value):
    """Each customer is served up to one of the demands, or not at all."""
    levels = np.array(list(itertools.product(*np.vstack([demand, np.zeros(3)]).T)))
    lost = (demand[None] > levels[:, None]).any(axis=2).sum(axis=1)
    return value(levels @ [1, 2, 3], lost).min()


@pytest.mark.parametrize("seed", range(6))
def test_flights_that_start_too_short_still_end_at_the_optimum(seed, monkeypatch):
    monkeypatch.setattr(stairs, "FIRST_LENGTH", 1 + seed % 2)
    monkeypatch.setattr(stairs, "PRICED_OUT", (1e-4, 1.0, 1.0)[seed % 3])
    for terms, value in (
        ({"at_most": 14}, lambda cost, lost: cost[lost <= 14]),
        ({"penalty": 0.6}, lambda cost, lost: cost + 0.6 * lost),
    ):
        problem, demand = covering(seed, 30, **terms)
        result = problem.solve()
        assert result.engines["name"].tolist() == ["relaxation", "staircase"]
        assert (result.status, result.objective) == ("optimal", near([by_levels(demand, value)]))


def test_the_search_works_on_the_open_rows_and_reports_the_users_own():
    problem, demand = covering(0, at_most=3)
    result = problem.solve("search")
    assert result.objective == near([by_levels(demand, lambda cost, lost: cost[lost <= 3])])
    short = np.flatnonzero(demand > result.x.to_numpy() + 1e-6)
    assert result.violations["index"].tolist() == short.tolist()


@pytest.mark.parametrize("seed", range(8))
def test_m_from_the_budget_is_above_every_excess_within_the_budget(seed):
    drawn = different_rows(seed)
    stage = first_stage(drawn.problem())
    open_above = replace(stage.spec.variables, upper=np.full(3, np.inf if seed % 2 else BOX))
    stage = replace(stage, spec=replace(stage.spec, variables=open_above))
    plain = plain_bounds(stage)
    bounds = budget_bounds(stage, plain, SameSides.of(stage.spec), Clock())
    assert seed % 2 or bounds.sum() < 0.9 * plain.sum()
    box, (group,) = np.column_stack([open_above.lower, open_above.upper]), drawn.groups
    for dropped in itertools.product([False, True], repeat=len(group.weights)):
        spare = group.at_most - np.dot(group.weights, dropped)
        if spare < 0 or any(w <= spare for w, d in zip(group.weights, dropped) if not d):  # noqa: B905
            continue
        room = np.zeros(len(drawn.A))
        for rows, cap in itertools.compress(
            zip(group.conditions, group.caps, strict=True), dropped
        ):
            room[rows] = cap
        held = np.isfinite(room)
        for i in np.flatnonzero(room)[:2]:
            found = linprog(-drawn.A[i], drawn.A[held], (drawn.upper + room)[held], bounds=box)
            most = {0: -(found.fun or 0), 2: -np.inf, 3: np.inf}[found.status]
            assert most - drawn.upper[i] <= bounds[i] + 1e-7


@pytest.mark.parametrize("seed", range(4))
def test_the_mip_with_m_from_the_budget_is_exact(seed):
    drawn, optimum = solved(different_rows, seed)
    result = drawn.problem().solve("mip")
    assert (result.status, result.objective) == ("optimal", near(optimum))


def test_m_from_the_budget_by_hand():
    """With one to drop, x + y <= 1 or 2x + y <= 1 holds, so x + 3y is at most 3; and so on."""
    problem = cmp.Problem.from_arrays([[1, 1], [2, 1], [1, 3]], None, [1, 1, 1], bounds=(0, 5))
    problem.soften(problem.rows, at_most=1)
    model = problem.formulate("mip", strengthen=True)
    assert [model.cmp.M[j] for j in model.cmp.SIDES] == pytest.approx([0, 1, 2], abs=1e-9)


def test_the_exported_file_is_small_and_exact(tmp_path, cli):
    problem, demand = covering(1, at_most=3)
    problem.export(tmp_path / "strong.lp", strengthen=True)
    problem.export(tmp_path / "plain.lp")
    strong, plain = cmp.read(tmp_path / "strong.lp"), cmp.read(tmp_path / "plain.lp")
    assert len(plain.rows) == 121 and len(strong.rows) == 3 + 3 * (1 + 3 + 2) + 1
    assert strong.solve().objective == near([by_levels(demand, lambda c, lost: c[lost <= 3])])
    (tmp_path / "m.lp").write_text("min\n x\nst\n a: x >= 1\n b: x >= 2\n c: x >= 4\nend\n")
    cli("export", tmp_path / "m.lp", "--at-most", 1, "--strengthen", "-o", tmp_path / "out.lp")
    assert "staircase" in (tmp_path / "out.lp").read_text()
    assert cmp.read(tmp_path / "out.lp").solve().objective == pytest.approx(2)
    with pytest.raises(cmp.InputError, match="strengthen"):
        problem.formulate("mpcc", strengthen=True)


def test_lot_sizing_in_pyomo_equals_the_staircase_by_hand():
    data = lot_sizing.draw(periods=6, scenarios=40)
    problem = lot_sizing.problem(data)
    result, by_hand = problem.solve(), lot_sizing.by_hand(data)
    copy = problem.formulate("mip", strengthen=True)
    for model in (by_hand, copy):
        pyo.SolverFactory("highs").solve(model)
    assert (result.status, result.objective) == ("optimal", pytest.approx(pyo.value(by_hand.cost)))
    assert pyo.value(copy.cmp.objective) == pytest.approx(result.objective)


def test_a_transport_file_is_proved(data):
    path = data / "scenarios/transport/indtrans40-100-1000a.gz"
    model = sets.read(path)
    result = model.problem().solve()
    assert result.status == "optimal"
    assert model.value(result.x) == pytest.approx(sets.known_values(data)[path])
