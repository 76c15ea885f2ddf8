"""Searches and frontiers on processes, on an Executor, and on a local Dask cluster."""

import multiprocessing
import os
import signal
import subprocess
import sys
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from importlib.util import find_spec

import pytest

import cmp_pyomo as cmp
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.settings import Settings
from cmp_pyomo.engines import registry
from cmp_pyomo.engines.tableau import fit, subtrees
from cmp_pyomo.engines.tableau.proof import TableauTree
from cmp_pyomo.parallel.pool import Pool
from tests.support import skip_or_fail


@pytest.fixture(autouse=True)
def _on_the_general_search(monkeypatch):
    """The compiled one would be done before a worker is called. test_tableau.py has its workers."""
    monkeypatch.setattr(fit, "_MOST_VARIABLES", 0)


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
    def __init__(self):
        self.jobs = 0

    def submit(self, *_):
        future, self.jobs = Future(), self.jobs + 1
        future.set_exception(OSError(f"out of memory in job {self.jobs}"))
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
    assert len(result.warnings) == 1 and "out of memory" in result.warnings[0]
    assert [
        r.base_objective for r in problem.frontier(counts=range(4), executor=Broken())
    ] == frontier


def test_a_frontier_on_processes(problem, frontier):
    found = problem.frontier(counts=range(4), workers=2)
    assert ([r.base_objective for r in found], found[-1].warnings) == (frontier, [])


BUSY_PARENT = """
import os, threading, time
from cmp_pyomo.core.clock import Clock
from cmp_pyomo.core.settings import Settings
from cmp_pyomo.parallel.pool import Pool

def busy(_):
    print(os.getpid(), flush=True)
    time.sleep(600)

def start():
    with Pool(None, Settings(workers=2)) as pool:
        pool.wait([pool.submit(busy)], Clock.start(120))

def start_in_a_thread():
    (thread := threading.Thread(target=start)).start()
    thread.join()
"""


@pytest.mark.skipif(os.name != "posix", reason="It sends POSIX signals")
@pytest.mark.parametrize(
    ("name", "call"),
    [("SIGTERM", "start()"), ("SIGKILL", "start_in_a_thread()")],
    ids=["SIGTERM", "SIGKILL"],
)
def test_no_process_outlives_a_run_that_is_killed(name, call):
    """The worker and the trackers all hold the run's output, so it ends when the last has."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", BUSY_PARENT + call], **pipes) as run:
        worker = int(run.stdout.readline())
        run.send_signal(getattr(signal, name))
        try:
            run.communicate(timeout=60)
        except subprocess.TimeoutExpired:
            os.kill(worker, signal.SIGKILL)
            raise
    assert run.returncode == -getattr(signal, name)


def packed():
    """The most items is 3, as 3 + 5 + 7 <= 22 < 3 + 5 + 7 + 9. HiGHS needs its threads for it."""
    import highspy

    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 3)
    highs.setOptionValue("presolve", "off")
    take = [highs.addBinary() for _ in range(8)]
    highs.addConstr(sum((3 + 2 * k) * item for k, item in enumerate(take)) <= 22)
    highs.maximize(sum(take))
    return highs.getObjectiveValue()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="It forks")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_worker_can_use_highs_after_its_parent_has():
    with ThreadPoolExecutor(1) as fresh:  # HiGHS has a scheduler for each thread.
        assert fresh.submit(solved_here_and_in_a_fork).result() == pytest.approx((3, 3))


def solved_here_and_in_a_fork():
    here, context = packed(), multiprocessing.get_context("fork")
    with ProcessPoolExecutor(1, context, initializer=signal.alarm, initargs=(60,)) as forked:
        return here, forked.submit(packed).result()


def test_pyomos_interfaces_never_run_in_a_thread_beside_the_solve():
    class Disguised:
        submit = Recording().submit

    with Pool(None, Settings("pyomo:highs", executor=Disguised())) as pool:
        pool.wait([job := pool.submit(repr)], Clock())
    assert job.result is None and "deadlocks in threads" in next(iter(pool.failures))


@contextmanager
def local_client(**shape):
    if not find_spec("distributed"):
        skip_or_fail("Dask is not installed")
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    cluster = LocalCluster(threads_per_worker=1, **{**local, **shape})
    with Client(cluster) as made:
        yield made
    with suppress(TimeoutError):  # On a busy machine Dask tires of waiting for its own workers.
        cluster.close()


@pytest.fixture
def client():
    with local_client(n_workers=2) as made:
        yield made


def test_a_cluster_of_threads_is_refused_for_pyomos_interfaces(problem):
    inside = {
        "host": None,
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    refused = pytest.raises(cmp.UnsupportedError, match="deadlocks in threads")
    with local_client(n_workers=0, processes=False, **inside) as threads, refused:
        problem.solve("search", "pyomo:highs", executor=threads, time_limit=3)


def test_a_timed_run_waits_for_no_worker_and_uses_one_that_comes():
    with local_client(n_workers=0, processes=False, protocol="tcp") as empty:
        settings = Settings(executor=empty, time_limit=600)
        with Pool("shared", settings) as pool:
            pool.wait([pool.submit(len)], Clock())
        assert ["has no workers" in warning for warning in pool.failures] == [True]
        with Pool("shared", settings) as pool:
            job = pool.submit(len)
            empty.cluster.scale(1)
            empty.wait_for_workers(1)
            pool.wait([job], Clock())
        assert (job.result, pool.failures) == (len("shared"), {})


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


def test_a_cluster_explores_subtrees(client, problem, optimum, monkeypatch):
    monkeypatch.setattr(fit, "_MOST_VARIABLES", 300)
    monkeypatch.setattr(registry, "ENGINES", (TableauTree,))
    for name in ("_SLICE", "_REMOTE_LOAN"):
        monkeypatch.setattr(subtrees, name, 3e-4)
    result = problem.solve(executor=client)
    assert (result.status, result.objective, result.warnings) == ("optimal", optimum, [])
    assert jobs_run(client) > 0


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
