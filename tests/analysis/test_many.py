"""Many problems at once, on a local pool and on a real Dask cluster."""

import os
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest
from distributed import Client, LocalCluster

import pyomo_sched
from pyomo_sched import Job, Problem, ProblemError, solve, solve_many
from pyomo_sched.analysis._workers import connect
from samples import crowd

GOOD = [crowd(6, seed=seed) for seed in range(4)]
# Its worker exits as soon as it calls the curve.
FATAL = Problem([Job("a", 1, curve=os._exit)], objective="curve")
BAD = Problem([Job("a", 1)])


def assert_only_their_own_rows_are_lost(executor):
    first, dead, bad, *rest = solve_many([GOOD[0], FATAL, BAD, *GOOD[1:]], executor, seed=3)
    assert [result.schedule for result in (first, *rest)] == [solve(problem, seed=3).schedule for problem in GOOD]
    assert (dead.status, bad.status) == ("unknown", "unknown")
    assert "worker died" in dead.reason and "no objective" in bad.reason


def test_the_local_pool():
    assert_only_their_own_rows_are_lost(None)


def test_any_executor():
    with ThreadPoolExecutor(2) as executor:
        assert [result.objective for result in solve_many(iter(GOOD), executor)] == [solve(p).objective for p in GOOD]
    with pytest.raises(ProblemError, match="Did you mean 'time_limit'"):
        solve_many(GOOD, timelimit=1)


def test_a_dask_cluster():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options, scheduler_kwargs={"allowed_failures": 0}, silence_logs=50) as cluster:
        with connect(cluster.scheduler_address) as client:
            assert_only_their_own_rows_are_lost(client)
        with Client(cluster) as client:
            client.wait_for_workers(2)
            client.run(exec, "import pyomo_sched; pyomo_sched.__version__ = '0.0'", {})
            with pytest.raises(
                ProblemError, match=f"has pyomo_sched 0.0. Install pyomo_sched {pyomo_sched.__version__}"
            ):
                solve_many(GOOD, client)
            client.run(exec, "import sys; sys.modules['pyomo_sched'] = None", {})
            with pytest.raises(ProblemError, match="does not have pyomo_sched"):
                solve_many(GOOD, client)


def test_an_unreachable_scheduler():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(ProblemError, match="No Dask scheduler answers"):
            connect(f"tcp://127.0.0.1:{unused.getsockname()[1]}")


def test_an_adaptive_cluster_that_starts_with_no_workers():
    options = {"n_workers": 0, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options, silence_logs=50) as cluster, Client(cluster) as client:
        cluster.adapt(minimum=0, maximum=1)
        assert [result.status for result in solve_many(GOOD, client)] == ["optimal"] * len(GOOD)
