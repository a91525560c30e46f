"""One process that is stuck must not stop the rest."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from postgres_server import PostgresServer
from support import computed, contents, execute, succeeds, wait_for

import mimodb
from mimodb.worker.deadline import EXIT_CODE
from mimodb.worker.machine import is_alive

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::mimodb.MimodbWarning")]

SMALL = {"demod": ["mmse", "zf"], "snr": [0, 5], "samples": 50_000}
STALLING = """
import os, signal, sys
import mimodb
from mimodb.store import models as m
from mimodb.store.points import lock_points

with mimodb.open(sys.argv[1])._store.writing(exclusive=sys.argv[2] == "enqueue") as connection:
    lock_points(connection, range(9))
    connection.exec_driver_sql("UPDATE tasks SET priority = 0 WHERE block = 0")
    with connection.connection.cursor().copy("COPY tallies FROM STDIN"):
        os.kill(os.getpid(), signal.SIGSTOP)
"""
HANGING = """
import ctypes, os
import mimodb

@mimodb.demodulator
def hanging(y, h, noise_var, constellation):
    if len(y) > 1000:
        open(f"hangs-{os.getpid()}", "w").close()
        while True:
            ctypes.PyDLL(None).sleep(1000)  # compiled code that holds the GIL
    return mimodb.demodulate("mmse", y, h, noise_var)
"""


def stalled(spawn, target, role):
    Path("stalling.py").write_text(STALLING)
    process = spawn(target, role, module="stalling")
    wait_for(lambda: process.status() == "stopped")
    return process


@pytest.mark.parametrize("role", ["worker", "enqueue"])
def test_others_go_on_past_a_client_that_is_suspended_in_mid_statement(new_target, spawn, role):
    with mimodb.open(target := new_target("postgres")) as db:
        db.enqueue(**SMALL)
    stalled(spawn, target, role)
    succeeds(spawn("--db", target, "run", "--lease", 2))
    assert contents(target) == computed(new_target("sqlite"), **SMALL)


def test_sigterm_ends_a_run_that_waits_for_the_database(any_db, target, spawn):
    any_db.upgrade()
    run = spawn("--db", target, "run", "--watch", "--lease", 3600)
    wait_for(lambda: len(any_db.status("workers")))
    any_db._store.stall_limit = 3600
    with any_db._store.writing() as connection:
        connection.exec_driver_sql("UPDATE workers SET processes = 0")
        time.sleep(3)
        run.terminate()
        errors = run.communicate(timeout=60)[1]
    assert run.returncode == 143 and "does not answer" in errors and "Traceback" not in errors


def test_sigterm_ends_a_run_whose_server_has_fallen_silent(spawn):
    with PostgresServer() as server, mimodb.open(url := server.create("silent")) as db:
        db.upgrade()
        run = spawn("--db", f"{url}?application_name=run", "run", "--watch")
        wait_for(lambda: len(db.status("workers")))
        backend = int(db.sql("SELECT pid FROM pg_stat_activity WHERE application_name = 'run'").pid[0])
        os.kill(backend, signal.SIGSTOP)
        try:
            time.sleep(1)
            run.terminate()
            assert "Traceback" not in run.communicate(timeout=60)[1] and run.returncode == 143
        finally:
            os.kill(backend, signal.SIGCONT)


def test_more_orphans_than_a_statement_has_parameters(any_db):
    any_db.enqueue(demod="zf", snr=[0, 1], samples=35_000 * 25_000)
    execute(any_db, "UPDATE tasks SET state = 'running', worker_id = 'gone', attempts = 9")
    if any_db._store.is_sqlite:  # as stock SQLite has it
        with any_db._store.reading() as connection:
            connection.connection.driver_connection.setlimit(9, 32_766)
    assert any_db.run(1).failed == 70_000 == any_db.retry() == any_db.cancel(demod="zf")


@pytest.fixture
def hanging(db):
    Path("hanging.py").write_text(HANGING)
    db.enqueue(demod=["hanging", "mmse"], snr=0, samples=1, plugin="hanging.py")
    return lambda: [int(path.name[6:]) for path in Path().glob("hangs-*")]


@pytest.fixture(params=["local", "dask"])
def where(request):
    if request.param == "local":
        return ["--workers", 2]
    cluster = request.getfixturevalue("dask_cluster")
    cluster.add_worker(2)
    cluster.wait()
    return ["--dask", cluster.address]


def test_a_hanging_plugin_is_named_holds_nothing_else_and_ends_when_cancelled(db, cli, spawn, hanging, where):
    run = spawn("run", "--plugin", "hanging.py", *where)
    wait_for(lambda: hanging() and db.status().done[0] == 1)
    (job,) = cli.json("status --show jobs")
    assert (job["demodulator"], job["blocks"]) == ("hanging", 1) and job["age_seconds"] > 0
    assert "hanging" in cli("status").stdout
    cli("cancel --demod hanging")
    succeeds(run)
    assert wait_for(lambda: not any(map(is_alive, hanging())), 20)


def test_a_block_has_a_time_limit(db, spawn, hanging, where):
    run = spawn("run", "--plugin", "hanging.py", "--block-timeout", 1.5, *where)
    assert "longer than the --block-timeout of 1.5 s" in run.communicate(timeout=240)[1] and run.returncode == 1
    assert db.status()[["done", "failed"]].iloc[0].tolist() == [1, 1]
    assert hanging() and not any(map(is_alive, hanging()))


def test_compiling_does_not_count_against_the_limit():
    script = (
        "import numba, time\nfrom numba.core.compiler_lock import global_compiler_lock\n"
        "from mimodb.worker.deadline import deadline\n"
        "with deadline(0.5):\n    with global_compiler_lock, global_compiler_lock:\n        time.sleep(1)\n"
        "    print('compiled', flush=True)\n    time.sleep(60)\n"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.stdout, done.returncode) == ("compiled\n", EXIT_CODE)


def test_a_plugin_that_holds_the_gil_dies_with_its_run(spawn, hanging):
    run = spawn("run", "--plugin", "hanging.py", stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    wait_for(hanging)
    time.sleep(0.2)
    run.kill()
    assert wait_for(lambda: not any(map(is_alive, hanging())), 20)


@pytest.mark.parametrize("seconds", [0.1, 4], ids=["while its process starts", "later"])
def test_a_plugin_that_hangs_on_its_probe_can_still_be_queued(db, monkeypatch, seconds):
    Path("hanging.py").write_text(HANGING.replace("> 1000", "> 0"))
    monkeypatch.setattr("mimodb.worker.identity.PROBE_SECONDS", seconds)
    with pytest.warns(mimodb.MimodbWarning, match=f"did not return within {seconds} s"):
        assert db.enqueue(demod="hanging", snr=[0, 1], samples=1, plugin="hanging.py").new == 2


def test_a_killed_dask_scheduler_ends_the_run_with_a_sentence(db, spawn, dask_cluster):
    dask_cluster.add_worker()
    db.enqueue(demod="map", snr="0:1:9", samples=10**7)
    dask_cluster.wait()
    run = spawn("run", "--dask", dask_cluster.address)
    wait_for(lambda: db.status().done[0])
    dask_cluster.scheduler.kill()
    errors = run.communicate(timeout=120)[1]
    assert run.returncode == 2 and "Dask" in errors and "Traceback" not in errors, errors
    assert db.status()[["running", "failed"]].iloc[0].tolist() == [0, 0]
