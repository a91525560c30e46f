"""Real processes under real faults. Each run must end with the tallies of an undisturbed single worker."""

import random
import resource
import signal
import sqlite3
import threading
import time
from unittest.mock import Mock

import numpy as np
import pytest
from postgres_server import PostgresServer
from support import EXAMPLE_PLUGIN, computed, contents, in_ci_only_on, succeeds, wait_for

import mimodb
from mimodb.store.failures import Unavailable
from mimodb.store.reconnect import reconnecting
from mimodb.worker.machine import is_alive

pytestmark = pytest.mark.slow

STUDY = {"demod": ["map", "ml", "mmse"], "snr": "0:1:15", "samples": 250_000}
BLOCKS = 3 * 16 * 10


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return computed(tmp_path_factory.mktemp("reference") / "reference.sqlite", **STUDY)


def enqueue_study(db):
    """Overstating the tasks' cost makes for small batches, and so for many moments at which a fault can strike."""
    db.enqueue(**STUDY)
    with db._store.writing() as connection:
        connection.exec_driver_sql("UPDATE tasks SET cost = 8 * cost")


@pytest.fixture
def queued(any_db, target, monkeypatch):
    monkeypatch.setenv("MIMODB_DB", target)
    enqueue_study(any_db)
    return any_db


def in_mid_run(db, done=0):
    totals = wait_for(lambda: (row := db.status().iloc[0]).done > done and [row])[0]
    assert totals.done < BLOCKS
    return totals.done


@pytest.mark.parametrize("kills", [4, pytest.param(20, marks=pytest.mark.study)])
@in_ci_only_on("postgres")
def test_repeated_sigkills(queued, target, spawn, undisturbed, kills):
    rng, run = random.Random(0), None
    for kill in range(kills):
        run = run or spawn("run", "--workers", 1)
        children = wait_for(run.children)
        deadline = time.monotonic() + rng.uniform(0, 2)  # or sooner, so that work is left for every kill
        while time.monotonic() < deadline and queued.status().done[0] < BLOCKS * (kill + 1) / (1.5 * kills):
            time.sleep(0.02)
        assert run.poll() is None
        if kill % 2:
            run.kill()
            run.wait()
            wait_for(lambda children=children: not any(is_alive(child.pid) for child in children), 20)
            run = None
        else:
            children[0].kill()
            wait_for(lambda children=children: not children[0].is_running())
    succeeds(run or spawn("run"))
    assert contents(target) == undisturbed


def test_a_killed_run_leaves_no_orphan_even_in_a_long_kernel(db, spawn):
    db.enqueue(tx=8, rx=8, modulation="16qam", demod="maxlog", snr=[0, 1], samples=10_000)
    run = spawn("run", "--workers", 2)
    wait_for(lambda: len(run.children()) == 2 and min(child.cpu_times().user for child in run.children()) > 2)
    children = run.children()
    run.kill()
    assert wait_for(lambda: not any(is_alive(child.pid) for child in children), 20)


@in_ci_only_on("sqlite")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_hands_the_work_back(queued, target, spawn, undisturbed, number):
    run = spawn("run", "--workers", 1, "--lease", 3600)
    done = in_mid_run(queued)
    run.send_signal(number)
    assert "Traceback" not in run.communicate()[1] and run.returncode == 128 + number
    totals = queued.status().iloc[0]
    assert (totals.running, totals.workers, totals.done + totals.queued) == (0, 0, BLOCKS) and totals.done >= done
    assert queued.sql("SELECT sum(samples) AS n FROM capacity_results").n[0] == 25_000 * totals.done
    assert queued.run(2).blocks == totals.queued and contents(target) == undisturbed


@in_ci_only_on("postgres")
def test_a_worker_paused_past_its_lease(queued, target, spawn, undisturbed):
    paused = spawn("run", "--workers", 1, "--lease", 1)
    in_mid_run(queued)
    paused.suspend()
    while queued._store.is_sqlite and holds_the_write_lock(target):  # that would stop everyone, by SQLite's nature
        paused.resume()
        time.sleep(0.05)
        paused.suspend()
    assert queued.status().running[0] > 0
    succeeds(spawn("run"))
    paused.resume()
    succeeds(paused)
    assert contents(target) == undisturbed


def holds_the_write_lock(path):
    connection = sqlite3.connect(path, timeout=0.2)
    try:
        connection.execute("BEGIN IMMEDIATE")
    except sqlite3.OperationalError:
        return True
    finally:
        connection.close()
    return False


def test_postgres_restarts_in_mid_run(spawn, undisturbed):
    with PostgresServer() as server, mimodb.open(url := server.create("restarted")) as db:
        enqueue_study(db)
        runs = [spawn("--db", url, "run", "--workers", 1) for _ in range(2)]
        in_mid_run(db)
        server.stop()
        time.sleep(1.5)
        server.start()
        assert "trying again" in "".join(map(succeeds, runs))
        assert contents(url) == undisturbed


def test_postgres_restarts_between_the_rounds_of_a_comparison():
    question = {"rate": 4, "demod": "mmse", "precision": 0.03, "workers": 1}
    with PostgresServer() as server, mimodb.open(server.create("restarted")) as db, mimodb.open() as local:
        restart = threading.Timer(1.5, server.start)

        def stop_once(_):
            if restart.ident is None:
                server.stop()
                restart.start()

        with pytest.warns(mimodb.MimodbWarning, match="trying again"):
            answer = db.compare(**question, interim=stop_once)
        restart.join()
        assert answer.snr_db[0] == local.compare(**question).snr_db[0]


def test_an_outage_that_lasts_too_long_is_given_up_only_once():
    attempts = Mock(side_effect=Unavailable("gone"))
    with pytest.raises(mimodb.MimodbError, match="gone") as caught:
        reconnecting(lambda: reconnecting(attempts, patience=0))
    assert attempts.call_count == 2 and not isinstance(caught.value, Unavailable)


def test_a_dask_worker_is_killed_in_mid_run(db, spawn, dask_cluster, undisturbed):
    address, (doomed, _) = dask_cluster.address, [dask_cluster.add_worker(threads) for threads in (1, 2)]
    enqueue_study(db)
    dask_cluster.wait()
    run = spawn("run", "--dask", address)
    in_mid_run(db)
    doomed.kill()
    succeeds(run)
    assert contents("mimodb.sqlite") == undisturbed

    np.save("h.npy", np.random.default_rng(0).normal(size=(50, 4, 4)))
    own = {"demod": "numpy-mmse", "channel": "file:h.npy", "snr": 0, "samples": 1, "plugin": EXAMPLE_PLUGIN}
    with pytest.warns(mimodb.MimodbWarning), mimodb.open("own.sqlite") as other:
        other.enqueue(**own)
        other.run(dask=address)
        assert contents("own.sqlite") == computed("local.sqlite", **own)


@in_ci_only_on("sqlite")
def test_eight_commands_race_to_create_the_database(target, spawn):
    racers = [spawn("--db", target, "enqueue", "--demod", "mmse", "--snr", f"0,{snr}") for snr in range(1, 9)]
    for racer in racers:
        succeeds(racer)
    with mimodb.open(target) as db:
        assert db.run(1).blocks == 9 * 4
    assert contents(target) == computed("alone.sqlite", demod="mmse", snr="0:1:8")


@in_ci_only_on("postgres")
def test_eight_workers_while_a_report_is_built(queued, target, spawn, undisturbed):
    runs = [spawn("run", "--workers", 1) for _ in range(8)]
    wait_for(lambda: queued.status().running[0])
    assert "<main>" in queued.report().read_text()
    for run in runs:
        succeeds(run)
    assert contents(target) == undisturbed


def test_a_write_that_fails_for_lack_of_space(db, spawn, undisturbed):
    enqueue_study(db)
    db.close()
    run = spawn("run", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 20, 1 << 20)))
    errors = run.communicate()[1]
    assert run.returncode == 2 and "out of space" in errors and "Traceback" not in errors
    succeeds(spawn("run"))
    assert contents("mimodb.sqlite") == undisturbed


def test_watch_waits_for_new_work(target, spawn):
    run = spawn("--db", target, "run", "--watch", "--workers", 1)
    with mimodb.open(target) as db:
        for snr in (0, 1):
            db.enqueue(demod="mmse", snr=snr, samples=1)
            wait_for(lambda snr=snr: len(db.sql("SELECT * FROM capacity_results")) == snr + 1)
    assert run.poll() is None


@in_ci_only_on("sqlite")
def test_deleting_beside_a_running_worker(queued, target, spawn, undisturbed):
    run = spawn("run", "--workers", 2, "--watch")
    for _ in range(3):
        wait_for(lambda: queued.list(demod="map").budget.max() > 0)
        queued.delete(demod=["map", "ml"])
        enqueue_study(queued)
    queued.run(1)
    run.terminate()
    assert "Traceback" not in run.communicate()[1] and run.returncode == 143
    assert contents(target) == undisturbed
