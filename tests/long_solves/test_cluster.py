import json
import logging
import os
import signal
import ssl
import time
from argparse import Namespace
from contextlib import contextmanager

import psutil
import pytest
from distributed import Client, LocalCluster

import pyomo_decomp as decomp
from pyomo_decomp.blocks import attendance, worker_store
from pyomo_decomp.blocks.cluster import Cluster
from pyomo_decomp.cli.cluster import client_for
from pyomo_decomp.cli.main import main
from pyomo_decomp.core.clock import Clock
from tests.long_solves.cases import CASES, MAIN, plain
from tests.models import highs_optimum, lasdon, solve, two_blocks

pytestmark = pytest.mark.xdist_group("cluster")


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.parametrize("case", [*MAIN, "identical blocks", "branch-and-cut"])
def test_workers_give_the_same_history_as_threads(client, case):
    build, options = CASES[case]
    report = solve(build(), executor=client, **options)
    assert [(each.objective, each.bound) for each in report.history] == [
        (each.objective, each.bound) for each in plain(case).history
    ]
    assert report.traffic["blocks"] > 0 < report.traffic["rounds"]


def test_the_mixed_strategy_and_a_verdict_travel_too(client):
    assert solve(lasdon(), strategy="mixed", executor=client).objective == pytest.approx(110 / 3)
    m = two_blocks()
    m.own[1].set_value(m.x[1] >= 11)
    assert "Block 1 is infeasible" in solve(m, strategy="price", executor=client).message


def test_blocks_are_shipped_once_and_dropped_at_the_end(client):
    build, options = CASES["resource"]
    short, long = (solve(build(), executor=client, iteration_limit=limit, **options).traffic for limit in (2, 8))
    assert short["blocks"] == long["blocks"] and short["rounds"] < long["rounds"]
    client.run(worker_store.leave, "none")
    assert not any(client.run(lambda: len(worker_store._SOLVES)).values())


@pytest.mark.parametrize("case", MAIN)
def test_a_killed_worker_costs_nothing_but_time(client, case):
    build, options = CASES[case]
    client.wait_for_workers(2)

    def kill(record):
        if record.iteration == 2:
            busy = client.run(lambda: os.getpid() if worker_store._SOLVES else 0)
            os.kill(max(busy.values()), signal.SIGKILL)

    report = solve(build(), executor=client, callback=kill, **options)
    assert (report.status, report.objective) == ("optimal", pytest.approx(plain(case).objective, rel=2e-6))
    assert report.traffic["blocks"] > solve(build(), executor=client, iteration_limit=2, **options).traffic["blocks"]


@contextmanager
def pausing(client, how, count):
    """A callback that pauses so many workers after the second round."""
    client.wait_for_workers(2)
    victims = dict(sorted(client.run(os.getpid).items())[:count])

    def set_threshold(dask_worker, fraction):
        dask_worker.memory_manager.memory_pause_fraction = fraction

    def switch(is_paused):
        if how == "signal":
            for process in victims.values():
                os.kill(process, signal.SIGSTOP if is_paused else signal.SIGCONT)
            return
        client.run(set_threshold, fraction=1e-9 if is_paused else 0.8, workers=list(victims))
        while any((client.scheduler_info()["workers"][each]["status"] == "paused") != is_paused for each in victims):
            time.sleep(0.02)

    try:
        yield lambda record: switch(True) if record.iteration == 2 else None
    finally:
        switch(False)


@pytest.mark.parametrize("how", ["memory", "signal"])
def test_a_solve_goes_on_without_a_paused_worker(client, monkeypatch, how):
    monkeypatch.setattr(attendance, "TOLERATED_PAUSE", 1.0)
    build, options = CASES["resource"]
    with pausing(client, how, 1) as pause:
        report = solve(build(), executor=client, callback=pause, **options)
    assert (report.status, report.objective) == ("optimal", pytest.approx(highs_optimum(build()), rel=2e-6))


def test_a_solve_ends_when_every_worker_stays_paused(client, monkeypatch):
    monkeypatch.setattr("pyomo_decomp.blocks.cluster.LONGEST_STANDSTILL", 1.0)
    build, options = CASES["resource"]
    with pausing(client, "signal", 2) as pause:
        report = solve(build(), executor=client, callback=pause, **options)
        assert report.status == "unknown" and "every Dask worker has been paused" in report.message
        assert solve(build(), executor=client, time_limit=1.5, **options).status == "time_limit"


def test_a_worker_that_was_only_busy_gets_longer_next_time():
    def absent(first, second):
        beats = {"first": first, "second": second}
        roll.record({name: {"nthreads": 1, "status": "running", "last_seen": at} for name, at in beats.items()}, second)
        return roll.absent

    roll = attendance.Attendance()
    seen = [absent(*beats) for beats in ((0, 9), (0, 11), (20, 20), (20, 50), (20, 61))]
    assert seen == [set(), {"first"}, set(), set(), {"first"}]


def test_blocks_that_keep_losing_their_worker_end_the_solve(client, monkeypatch):
    cluster = Cluster(client, Clock())
    monkeypatch.setattr(cluster, "exchange", lambda _, payloads: dict.fromkeys(payloads))
    with pytest.raises(decomp.DecompError, match="run out of memory"):
        cluster.team([[]]).call("copy", {0: ()})


def test_the_command_takes_a_scheduler(client, tmp_path, capsys):
    m, path = CASES["columns"][0](), tmp_path / "model.lp"
    m.write(str(path))
    assert main(["solve", str(path), "--strategy", "price", "--json", "--scheduler", client.scheduler.address]) == 0
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(highs_optimum(m), rel=1e-6)
    assert main(["solve", str(path), "--workers", "0"]) == 2


def test_a_local_cluster_listens_on_loopback_and_asks_for_its_key():
    before = set(psutil.Process().net_connections())
    with client_for(Namespace(scheduler=None, workers=1)) as own:
        opened = [each for each in set(psutil.Process().net_connections()) - before if each.status == "LISTEN"]
        assert {each.laddr.ip for each in opened} == {"127.0.0.1"}
        assert all(address.startswith("tls://127.0.0.1:") for address in (own.scheduler.address, *own.nthreads()))
        assert own.cluster.security.get_listen_args("scheduler")["ssl_context"].verify_mode == ssl.CERT_REQUIRED
        assert solve(lasdon(), strategy="price", executor=own).objective == pytest.approx(110 / 3)


def test_an_executor_must_be_a_client():
    with pytest.raises(decomp.InputError, match=r"dask\.distributed\.Client"):
        solve(lasdon(), executor="tcp://127.0.0.1:1")
