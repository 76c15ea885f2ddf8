"""An experiment's folder and workers: nothing is lost, and nothing of the user's is touched."""

import json
import os
import signal
from dataclasses import dataclass

import pytest

import cmp_pyomo as cmp
from cmp_pyomo.methods import dca
from cmp_pyomo.reproduce.tasks import run_tasks
from tests.support import skip_or_fail

TIMES = ["seconds", "cpu_seconds"]
QUICK = {"instances": 2, "scenarios": 12, "method": ["penalty_dc", "direct_dc"]}
FLAGS = "--instances", 2, "--scenarios", 12, "--method", "penalty_dc", "--method", "direct_dc"


@pytest.fixture(autouse=True)
def _no_pictures(monkeypatch):
    """Drawing takes longer than these solves."""
    monkeypatch.setattr("cmp_pyomo.reproduce.portfolio_views._objectives", lambda *_: "")
    monkeypatch.setattr("cmp_pyomo.reproduce.portfolio_views._times", lambda *_: "")


def solves(out, **changes):
    return cmp.reproduce.portfolio(out=out, **{**QUICK, **changes}).tables["solves"]


def on_third_solve(monkeypatch, act):
    calls, descend = [], dca.descend

    def watched(run, *arguments):
        calls.extend([1] * (len(run.spec.variables) > 1))  # The warm-up has one variable.
        if len(calls) == 3:
            act()
        descend(run, *arguments)

    monkeypatch.setattr(dca, "descend", watched)
    return calls


def test_workers_change_nothing(tmp_path):
    methods = [*QUICK["method"], "auto"]
    alone, spread = (solves(tmp_path / str(n), method=methods, workers=n) for n in (1, 2))
    assert alone.drop(columns=TIMES).equals(spread.drop(columns=TIMES))
    assert alone["objective"].notna().all()


def test_a_cluster_changes_nothing(tmp_path):
    try:
        from distributed import LocalCluster
    except ImportError:
        skip_or_fail("Dask is not installed")
    local = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster:
        spread = solves(tmp_path / "cluster", scheduler=cluster.scheduler_address)
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) == 4
    with LocalCluster(n_workers=0, **local) as empty:
        done = cmp.reproduce.portfolio(
            out=tmp_path / "empty", scheduler=empty.scheduler_address, **QUICK
        )
    assert done.warnings == ["No worker could be reached, so this process did the rest."]
    assert done.tables["solves"].drop(columns=TIMES).equals(spread.drop(columns=TIMES))


@dataclass(frozen=True)
class Doubling:
    value: int

    def run(self, shared):
        if self.value == 0:
            os._exit(1)
        return {"status": "done", "value": shared * self.value}


def test_a_crash_costs_only_its_own_task():
    found = {}
    run_tasks([Doubling(k) for k in range(4)], 2, 2, None, found.__setitem__)
    assert found.pop(Doubling(0))["status"] == "failed"
    assert {task.value: own["value"] for task, own in found.items()} == {1: 2, 2: 4, 3: 6}


def test_ctrl_c_keeps_the_finished_solves(cli, tmp_path, monkeypatch):
    calls = on_third_solve(monkeypatch, lambda: signal.raise_signal(signal.SIGINT))
    done = cli("reproduce", "portfolio", *FLAGS, "--out", tmp_path)
    assert done.code == 1 and "Interrupted after 2 of 4" in done.err and "1 not run" in done.out
    assert "Interrupted" in (tmp_path / "summary.txt").read_text("utf-8")
    resumed = cli("reproduce", "portfolio", *FLAGS, "--out", tmp_path)
    assert resumed.code == 0 and "not run" not in resumed.out and len(calls) == 5
    assert "earlier run there, with their times: 2." in resumed.out


def test_a_method_that_raises_is_shown_and_tried_again(tmp_path, monkeypatch):
    calls = on_third_solve(monkeypatch, lambda: 1 / 0)
    done = cmp.reproduce.portfolio(out=tmp_path, **QUICK)
    assert done.tables["solves"]["status"].tolist().count("failed") == 1
    assert done.complete and "instance 2, 12 scenarios, penalty_dc): ZeroDiv" in done.warnings[0]
    assert solves(tmp_path)["objective"].notna().all() and len(calls) == 5


@pytest.mark.parametrize(
    ("changes", "again"),
    [
        ({}, 0),
        ({"time_limit": 9}, 0),
        ({"instances": 3}, 2),
        ({"fresh": True}, 4),
        ({"seed": 1}, 4),
        ({"penalty": 1}, 4),
        ({"epsilon": 0.5}, 4),
        ({"scenarios": 13}, 4),
    ],
)
def test_only_the_same_solve_is_reused(tmp_path, monkeypatch, changes, again):
    solves(tmp_path)
    calls = on_third_solve(monkeypatch, lambda: None)
    solves(tmp_path, **changes)
    assert len(calls) == again


def test_a_damaged_solve_is_done_again(tmp_path):
    first = solves(tmp_path)
    for path, text in zip((tmp_path / "solves").iterdir(), ["", "[1]", "{}"], strict=False):
        path.write_text(text)
    assert solves(tmp_path).drop(columns=TIMES).equals(first.drop(columns=TIMES))


def test_a_folder_of_other_things_is_refused(tmp_path):
    (tmp_path / "summary.csv").write_text("mine")
    for out in (tmp_path, tmp_path / "summary.csv"):
        with pytest.raises(cmp.InputError, match="--out"):
            solves(out)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"summary.csv": "mine"}
    solves(tmp_path / "new" / "deep")
    with pytest.raises(cmp.InputError, match="not from an earlier `reproduce l0`"):
        cmp.reproduce.l0(out=tmp_path / "new" / "deep")


def test_files_added_later_stay(tmp_path):
    out, outside = tmp_path / "out", tmp_path / "notes.txt"
    solves(out)
    for path in (outside, out / "notes.txt", out / "summary.csv"):
        path.write_text("mine")
    listed = json.loads((out / "reproduce.json").read_text())
    listed["files"] = [name for name in listed["files"] if name != "summary.csv"] + ["../notes.txt"]
    (out / "reproduce.json").write_text(json.dumps(listed))
    with pytest.raises(cmp.InputError, match="would be overwritten"):
        solves(out)
    (out / "summary.csv").rename(out / "moved.csv")
    solves(out)
    assert {path.read_text() for path in (outside, out / "notes.txt", out / "moved.csv")} == {
        "mine"
    }
