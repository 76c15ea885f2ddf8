"""Repairs of integer models: they end, say their count early, and survive a large M."""

import itertools
import logging
import math

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import cmp_pyomo as cmp
from benchmarks.roster import roster, softened
from cmp_pyomo.conflicts.propagation import Propagation
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.methods.repairs import later_goals
from cmp_pyomo.solvers.highs import Highs

INF = math.inf


@pytest.fixture
def mips(monkeypatch):
    """The gap and the number of columns of each MIP that HiGHS is given."""
    calls, optimize = [], Highs.optimize

    def noted(self, clock, start, gap):
        if self.program.has_integers:
            calls.append((gap, len(self.program.cost)))
        return optimize(self, clock, start, gap)

    monkeypatch.setattr(Highs, "optimize", noted)
    return calls


def knapsack(items):
    rng = np.random.default_rng(1)
    A = rng.integers(1, 1000, (5, items))
    room, cost = A.sum(axis=1) // 2, -(A.mean(axis=0) + 500 * rng.random(items)).round()
    problem = cmp.Problem.from_arrays(A, None, room, c=cost, bounds=(0, 1), integer=[True] * items)
    problem.soften(problem.rows)
    return problem, milp(cost, constraints=LinearConstraint(A, ub=room), bounds=Bounds(0, 1)).fun


def test_the_later_goals_stop_at_rel_gap(mips):
    problem, relaxed = knapsack(80)
    result = problem.repair(solver="highs", rel_gap=0.05)
    assert result.stages["proved"].all() and result.objective <= 0.95 * relaxed
    assert min(gap for gap, _ in mips) > 0.01


def test_a_hard_objective_gets_a_bounded_share_and_says_so(monkeypatch):
    monkeypatch.setitem(later_goals._INTEGER_WORK, "objective", 0.1)
    problem, relaxed = knapsack(150)
    result = problem.repair(solver="highs")
    assert (result.status, result.stages["proved"].tolist()) == ("optimal", [True, True, False])
    assert relaxed <= result.stages["bound"].iloc[-1] + 1e-6 and result.objective < 0.98 * relaxed
    assert "time_limit or rel_gap" in result.warnings[0]


def short_of_staff(whole=True):
    """x + y >= 30 must go. The excess is least at (9, 9), and then z is best at 7."""
    rows, ends = [[1, 1, 0], [0, 0, 1]], ([30, None], [None, 7])
    problem = cmp.Problem.from_arrays(rows, *ends, c=[1, 1, -1], bounds=(0, 9), integer=[whole] * 3)
    problem.soften(problem.rows)
    return problem


@pytest.mark.parametrize("whole", [True, False])
@pytest.mark.parametrize(("goal", "proved"), [("count", 1), ("excess", 2), ("objective", 3)])
def test_stop_after(goal, proved, whole):
    result = short_of_staff(whole).repair(stop_after=goal, alternatives=1)
    assert (result.status, result.count, result.warnings) == ("optimal", 1, [])
    assert result.stages["proved"].tolist() == [True] * proved + [False] * (3 - proved)
    assert result.stages["value"].tolist()[:proved] == pytest.approx([1, 12, 11][:proved])
    assert ("Not proved" in str(result)) == (proved < 3)


def test_stop_after_as_a_flag_and_misspelt(cli):
    path = cmp.instances.example("planning.lp")
    stages = cli("repair", path, "--stop-after", "count", "--json", "-").json["stages"]
    assert [stage["proved"] for stage in stages] == [True, False, False]
    with pytest.raises(cmp.InputError, match="Did you mean 'count'"):
        short_of_staff().repair(stop_after="counts")


def test_the_count_is_shown_before_the_later_goals(monkeypatch, capsys, caplog):
    seen, lower_excess = [], later_goals.LaterGoals.lower_excess

    def noted(self):
        seen.extend([capsys.readouterr().err, caplog.text])
        return lower_excess(self)

    monkeypatch.setattr(later_goals.LaterGoals, "lower_excess", noted)
    with caplog.at_level(logging.INFO, "cmp_pyomo"):
        short_of_staff().repair(progress=True)
    assert ["the count is 1, proved least" in text for text in seen] == [True, True]


@pytest.mark.parametrize("big", [1e6, 1e8, 1e10])
@pytest.mark.parametrize("seed", range(4))
def test_a_large_m_of_the_users_own(seed, big):
    """Plants with x <= M y. Nothing limits an open one, so it is best to open just one, or none."""
    rng = np.random.default_rng(seed)
    unit, fixed = rng.integers(1, 6, 4), rng.integers(5, 30, 4)
    rows = np.vstack([np.hstack([np.eye(4), -big * np.eye(4)]), [[1] * 4 + [0] * 4] * 2])
    problem = cmp.Problem.from_arrays(
        rows,
        [None] * 4 + [1, 3],
        [0] * 4 + [None] * 2,
        c=[*unit, *fixed],
        bounds=(0, [INF] * 4 + [1] * 4),
        integer=np.arange(8) >= 4,
    )
    problem.soften(problem.rows[4:], penalty=20)
    result = problem.solve(solver="highs")
    assert result.objective == pytest.approx(min(40, *(fixed + unit + 20), *(fixed + 3 * unit)))
    assert any("smallest M" in warning for warning in result.warnings) == (big > 1e7)


@pytest.mark.parametrize("seed", range(20))
def test_propagation_finds_only_true_conflicts(seed):
    rng = np.random.default_rng(seed)
    A = (
        rng.integers(-3, 4, (14, 4))
        * (rng.random((14, 4)) < 0.4)
        / rng.choice([1, 1, 2.5], (14, 1))
    )
    lower = rng.integers(-4, 3, 14) + rng.choice([0, 0.5], 14)
    upper = lower + rng.choice([0, 1, INF], 14)
    problem = cmp.Problem.from_arrays(A, lower, upper, bounds=(-1, 2), integer=[True] * 4)
    problem.soften(problem.rows)
    values = np.array(list(itertools.product(range(-1, 3), repeat=4))) @ A.T
    holds = (values >= lower - 1e-9) & (values <= upper + 1e-9)
    found = list(Propagation(problem.spec(), 1e-6).conflicts(np.ones(14, dtype=bool), Clock()))
    assert found and not any(holds[:, members].all(axis=1).any() for members in found)


def test_a_roster_is_proved_from_its_small_conflicts_and_mended_near_its_start(mips):
    model = roster(wards=3, weeks=1)
    problem = softened(model)
    first = problem.repair(solver="highs", stop_after="count")
    assert first.engines.set_index("name").loc["small conflicts", "points"] == 1
    peer = problem.repair("mip", "highs", stop_after="count")
    assert (first.status, peer.status, first.count) == ("optimal", "optimal", peer.count)
    model.need[0, 3, "early"], model.need[2, 5, "late"] = 3, 4
    mips.clear()
    second = problem.repair(solver="highs", start=first, stop_after="count")
    assert second.status == "optimal"
    assert set(second.violations["name"]) == set(first.violations["name"])
    assert max(columns for _, columns in mips) < len(first.x)


@pytest.mark.parametrize("seed", range(12))
def test_small_conflicts_agree_with_enumeration_under_priorities_groups_and_caps(seed):
    rng = np.random.default_rng(seed)
    A = rng.choice([-1, 1, 2], (48, 6)) * (rng.random((48, 6)) < 0.25)
    upper, weights = rng.integers(-1, 3, 48), rng.choice([1, 1.5, 2], 24)
    problem = cmp.Problem.from_arrays(A, None, upper, bounds=(0, 2), integer=[True] * 6)
    cap = (None, 3)[seed % 2]
    problem.soften(problem.rows[:24], priority=1, weights=weights, max_excess=cap)
    problem.soften(problem.rows[24:], priority=0, group_by=np.arange(24) // 2)
    excess = np.array(list(itertools.product(range(3), repeat=6))) @ A.T - upper
    fails = excess[(excess[:, :24] <= (cap or INF)).all(axis=1)] > 0
    counts = fails[:, :24] @ weights, fails[:, 24:].reshape(-1, 12, 2).any(axis=2).sum(axis=1)
    result = problem.repair(solver="highs", stop_after="count")
    assert "small conflicts" in list(result.engines["name"]) and result.status == "optimal"
    assert tuple(result.stages["value"][:2]) == min(zip(*counts, strict=True))
