"""Whenever a plan's run is cut short, no goal has been given up for a later one."""

import numpy as np
import pytest

from cmp_pyomo.core.clock import Clock
from cmp_pyomo.instances import imrt, phantom

CASE = phantom(1500, 80)
GOALS = ["Body:Dmax<=85", "PTV:D95%>=68", "PTV:D10%<=76", "SpinalCord:D10%<=3"]
"""The first three hold together, and the last is out of reach."""


def cut_short(monkeypatch, work, **options):
    """The plan of a run that is interrupted after so much work, on any machine."""

    def charge(clock, more):
        clock.meter.work += more
        clock.meter.interrupted |= clock.meter.work > work

    monkeypatch.setattr(Clock, "charge", charge)
    return imrt(CASE, "PTV=70", goal=GOALS).solve(**options)


@pytest.mark.parametrize("time_limit", [None, 1e4])
@pytest.mark.parametrize("work", [0.1, 0.2, 0.5])
def test_the_goals_that_can_hold_are_in_hand_early(monkeypatch, work, time_limit):
    result = cut_short(monkeypatch, work, time_limit=time_limit)
    dose = CASE.dose(result)
    target = dose[CASE.rows("PTV")]
    assert dose.max() <= 85 and np.mean(target >= 68) >= 0.95 and np.mean(target > 76) <= 0.1
    assert result.extra["goals"]["met"].tolist() == [True, True, True, False]
    assert result.stop_reason == "interrupted"
    assert any("with more time" in warning for warning in result.warnings)


def test_with_no_time_at_all_the_first_goal_still_holds(monkeypatch):
    result = cut_short(monkeypatch, 0.0)
    assert result.status == "feasible" and CASE.dose(result).max() <= 85


def test_a_start_that_meets_the_early_goals_keeps_them(monkeypatch):
    start = imrt(CASE, "PTV=70", goal=GOALS[:3]).solve(rel_gap=1.0).x.to_numpy()
    assert cut_short(monkeypatch, 0.0, start=start).extra["goals"]["met"][:3].all()
