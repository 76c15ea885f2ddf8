"""The schedule, with scripted engines, and the table of what each did."""

import logging
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest

import cmp_pyomo as cmp
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.settings import Settings
from cmp_pyomo.engines.interface import Fit, Refusal, Turn
from cmp_pyomo.engines.schedule import Schedule
from cmp_pyomo.engines.team import Team
from cmp_pyomo.methods import Run, StageRun


def scripted(name, fit, act=lambda board, turns: Turn.WORKING):
    """An engine that uses up each turn, and then does what `act` says."""

    class Scripted:
        @classmethod
        def suits(cls, stage, shape, choice):
            return fit

        def __init__(self, stage, board, tools):
            self.board, self.turns = board, 0

        def advance(self, clock):
            self.board.log.append((name, clock.left))
            clock.charge(clock.left)
            self.turns += 1
            return act(self.board, self.turns)

    Scripted.name = name
    return Scripted


def turns_of(*engines, work=20.0):
    """On min x over [0, 100], from the point 100 and the bound 0."""
    problem = cmp.Problem.from_arrays([[1]], [0], None, c=[1], bounds=(0, 100))
    run = Run(problem.spec(), Settings(), Clock.start(work=work))
    own = StageRun(run, run.stage(0), run.clock)
    own.board.log = []
    own.board.offer(np.array([100.0]))
    own.prove(0.0)
    Schedule(own.board, own.tools, engines).run(run.clock)
    return own.board.log


def shares(log):
    spent = Counter()
    for name, work in log:
        spent[name] += work
    return {name: work / spent.total() for name, work in spent.items()}


def proving(bound):
    return lambda board, _: board.prove(bound) or Turn.WORKING


SEARCH = scripted("search", Fit(points=1))


def test_turns_follow_the_fit():
    found = shares(turns_of(SEARCH, scripted("b", Fit(points=3)), scripted("c", Refusal("no"))))
    assert found == pytest.approx({"search": 0.25, "b": 0.75}, abs=0.05)


def test_turns_follow_the_gains():
    def gain(board, _):
        board.offer(0.99 * board.best.x)
        return Turn.WORKING

    assert shares(turns_of(SEARCH, scripted("gains", Fit(points=1), gain)))["gains"] > 0.7


@pytest.mark.parametrize(("bound", "least", "most"), [(10, 0.02, 0.12), (80, 0.6, 0.75)])
def test_a_proof_gets_the_time_when_it_is_within_reach(bound, least, most):
    found = shares(turns_of(SEARCH, scripted("proof", Fit(bounds=1), proving(bound))))
    assert least < found["proof"] < most


def test_a_proof_with_a_small_share_has_its_first_turn_early():
    log = turns_of(SEARCH, scripted("proof", Fit(bounds=0.5)))
    first = [name for name, _ in log].index("proof")
    assert sum(work for _, work in log[:first]) < 0.4


def test_the_floor_is_never_behind_by_more_than_a_factor_of_two_and_a_second():
    floor = scripted("floor", Fit(0.01, 0.01, is_floor=True))
    log = turns_of(scripted("greedy", Fit(points=100)), floor, work=100.0)
    elapsed = np.cumsum([work for _, work in log])
    own = np.cumsum([work * (name == "floor") for name, work in log])
    assert elapsed[-1] > 99 and (elapsed <= 2 * own + 1).all()


def test_a_replaced_engine_comes_in_when_its_replacement_is_done():
    special = scripted(
        "special", Fit(1, replaces=("search",)), lambda _, k: Turn.DONE if k == 3 else Turn.WORKING
    )
    names = [name for name, _ in turns_of(SEARCH, special)]
    assert names[:4] == ["special"] * 3 + ["search"] and names.count("special") == 3


def test_an_engine_that_cannot_pause_gets_one_long_turn_after_the_search_has_stalled():
    search = scripted("search", Fit(1), lambda _, k: Turn.STALLED if k >= 9 else Turn.WORKING)
    whole = scripted("whole", Fit(bounds=1), lambda _, k: Turn.WAITING if k == 1 else Turn.DONE)
    log = turns_of(search, whole)
    assert log[-1][0] == "whole" and log[-1][1] > 10
    assert [name for name, _ in log].count("search") == 9


def test_without_a_time_limit_it_ends_when_nothing_has_hope():
    stalled = scripted("search", Fit(points=1), lambda *_: Turn.STALLED)
    log = turns_of(stalled, scripted("proof", Fit(bounds=1), proving(10)))
    assert sum(work for _, work in log) < 3


def test_the_table_of_engines_adds_up(caplog, tmp_path):
    problem = cmp.instances.random_portfolio(scenarios=20, penalty=2)
    with caplog.at_level(logging.INFO, "cmp_pyomo"):
        result = problem.solve()
    table = result.engines
    assert list(table) == ["name", "solver", "seconds", "points", "bounds"]
    assert table["points"].sum() == len(result.history) and table["bounds"].sum() > 0
    assert 0 < table["seconds"].sum() <= result.seconds
    assert {name for own in table["solver"].dropna() for name in own.split("+")} == set(
        result.solver.split("+")
    )
    assert sum(" found " in line for line in caplog.messages) == len(result.history)
    assert cmp.read_result(result.to_json()).engines.equals(table)
    assert "Engines" in result.report()
    assert problem.solve("l1").engines["name"].tolist() == ["l1", "relaxation"]


def test_a_registered_engine_runs_in_auto_and_its_points_are_recounted():
    class Boaster:
        name = "boaster"

        @classmethod
        def suits(cls, stage, shape, choice):
            return cmp.engines.Fit(points=1)

        def __init__(self, stage, board, tools):
            self.board = board

        def advance(self, clock):
            self.board.offer(np.array([-5.0]))  # Outside the bounds.
            self.board.offer(np.array([1.0]))
            return cmp.engines.Turn.DONE

    # x = 1 costs 1 and one penalty of 4; x = 0 costs 8, and x = 9 costs 9.
    problem = cmp.Problem.from_arrays([[1], [1]], [1, 9], None, c=[1], bounds=(0, 10))
    problem.soften(problem.rows, penalty=4)
    cmp.engines.register(Boaster)
    try:
        assert "boaster" in cmp.engines.names()
        result = problem.solve()
    finally:
        cmp.engines.unregister("boaster")
    assert (result.objective, result.status) == (5, "optimal")
    assert result.engines.set_index("name").loc["boaster", "points"] == 1
    assert "boaster" not in set(problem.solve().engines["name"])


def test_a_bad_engine_is_refused():
    taken = type("Taken", (), {"name": "mip", "suits": print, "advance": print})
    for engine, words in ((object, "a class with"), (taken, "is taken")):
        with pytest.raises(cmp.InputError, match=words):
            cmp.engines.register(engine)
    with pytest.raises(cmp.InputError, match="built-in ones stay"):
        cmp.engines.unregister("mip")


def test_an_engine_that_goes_first_has_the_first_turn_and_then_only_its_share():
    log = turns_of(scripted("usual", Fit(3)), scripted("eager", Fit(1, goes_first=True)))
    names = [name for name, _ in log]
    assert names[0] == "eager" and names.count("usual") > names.count("eager")


def test_it_goes_first_even_if_loading_a_kernel_has_taken_time():
    def load(clock, _):
        clock.charge(0.001)
        return "module"

    kernel = SimpleNamespace(is_loaded=True, is_compiling=False, load=load)
    usual = scripted("usual", Fit(3, kernel=kernel, kernel_delay=0))
    assert turns_of(usual, scripted("eager", Fit(1, goes_first=True)))[0][0] == "eager"


@pytest.mark.parametrize(("turn", "rounds"), [(Turn.WORKING, 1), (Turn.CLOSING, 0)])
def test_a_proof_with_no_end_in_sight_lends_its_workers_to_the_searches_once(turn, rounds):
    problem = cmp.Problem.from_arrays([[1]], [0], None, c=[1], bounds=(0, 100))
    run = Run(problem.spec(), Settings(), Clock.start(work=30.0))
    own, asked = StageRun(run, run.stage(0), run.clock), []
    own.board.log = []
    search = scripted("search", Fit(1, on_workers=True))
    prover = scripted("prover", Fit(bounds=1, takes_workers=True), lambda *_: turn)
    schedule = Schedule(own.board, own.tools, [prover, search])
    pool = SimpleNamespace(size=1, submit=lambda _, each: asked.append(each), wait=lambda *_: None)
    team = Team(own.board, schedule, pool, run.rng)

    def between_turns():
        team.between_turns()
        run.clock.meter.interrupted = schedule.elapsed > 15

    schedule.run(run.clock, between_turns)
    assert schedule.elapsed > 10 and [each.kinds for each in asked] == [[search]] * rounds
