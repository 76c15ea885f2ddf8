"""Searches and frontiers on processes, on an Executor, and on a local Dask cluster."""

import os
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from importlib.util import find_spec

import pytest

import cmp_pyomo as cmp
from tests.support import skip_or_fail


@pytest.fixture(scope="module")
def problem():
    return cmp.instances.random_portfolio(60, seed=1, penalty=2)


@pytest.fixture(scope="module")
def optimum(problem):
    result = problem.solve("mip")
    assert result.status == "optimal"
    return pytest.approx(result.objective)


@pytest.fixture(scope="module")
def frontier(problem):
    return pytest.approx(
        [r.base_objective for r in problem.frontier(counts=range(4), method="mip")]
    )


class Recording(ThreadPoolExecutor):
    """Notes the jobs that it runs, and whether each came with the Spec."""

    def __init__(self):
        super().__init__(1)
        self.with_spec, self.futures = [], []

    def submit(self, function, token, payload, *arguments):
        self.with_spec.append(payload is not None)
        self.futures.append(super().submit(function, token, payload, *arguments))
        return self.futures[-1]


class Broken:
    def submit(self, *_):
        future = Future()
        future.set_exception(OSError("out of memory"))
        return future


def test_processes_give_one_answer_for_a_seed(problem, optimum):
    first, second = (problem.solve("search", workers=2, seed=4) for _ in range(2))
    assert (first.objective, first.warnings) == (optimum, [])
    assert first.x.equals(second.x)


def test_a_worker_is_sent_the_spec_once(problem, optimum):
    with Recording() as executor:
        assert problem.solve("search", executor=executor, time_limit=3).objective == optimum
    assert executor.with_spec[0] and len(executor.with_spec) > 1 and not any(executor.with_spec[1:])
    assert problem.evaluate(executor.futures[0].result().x).status == "feasible"


def test_a_failed_worker_costs_only_its_share(problem, optimum, frontier):
    result = problem.solve("search", executor=Broken(), workers=2)
    assert result.objective == optimum
    assert "out of memory" in result.warnings[0]
    assert [
        r.base_objective for r in problem.frontier(counts=range(4), executor=Broken())
    ] == frontier


def test_a_frontier_on_processes(problem, frontier):
    found = problem.frontier(counts=range(4), workers=2)
    assert ([r.base_objective for r in found], found[-1].warnings) == (frontier, [])


@pytest.fixture
def client():
    if not find_spec("distributed"):
        skip_or_fail("Dask is not installed")
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, **local)
    with Client(cluster) as made:
        yield made
    with suppress(TimeoutError):  # On a busy machine Dask tires of waiting for its own workers.
        cluster.close()


def jobs_run(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_the_command_on_a_cluster(client, cli, problem, frontier, tmp_path):
    returns, costs = cmp.instances.random_returns(60, seed=1)
    returns.to_csv(tmp_path / "returns.csv", index=False)
    costs.to_csv(tmp_path / "costs.csv")
    done = cli(
        *("portfolio", tmp_path / "returns.csv", "--asset-costs", tmp_path / "costs.csv"),
        *("--floor", 1.1, "--frontier", "--at-most", 3, "--json", "-"),
        *("--scheduler", client.scheduler.address),
    )
    assert [point["base_objective"] for point in done.json["frontier"]] == frontier
    assert jobs_run(client) == 2


def test_a_cluster_that_loses_a_worker_halfway(client, problem, optimum):
    victim, submit, calls = min(client.run(os.getpid).values()), client.submit, []

    def submit_and_then_kill(*arguments, **options):
        calls.append(submit(*arguments, **options))
        if len(calls) == 2:
            os.kill(victim, 9)
        return calls[-1]

    client.submit = submit_and_then_kill
    assert problem.solve("search", executor=client).objective == optimum
    assert len(calls) >= 2 and victim not in client.run(os.getpid, on_error="ignore").values()
