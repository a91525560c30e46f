"""Workers and databases of different releases."""

import os
import shutil
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import pytest
from alembic import command
from support import ROOT, computed, contents, execute, succeeds, wait_for

import mimodb
from mimodb.store import schema
from mimodb.worker.machine import process_space


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ("links SET channel = 'tdl:profile=c' WHERE tx = 2", "the channel tdl:profile=c"),
        ("links SET channel = 'rice:k=1,angle=3' WHERE tx = 2", "the channel rice"),
        ("links SET modulation = '4096qam' WHERE tx = 2", "the modulation 4096qam"),
        ("curves SET kind = 'later' WHERE demodulator = 'zf'", "the kind later"),
        ("curves SET code = 'later:k=8' WHERE demodulator = 'zf'", "the code later:k=8"),
        ("curves SET demodulator = 'later' WHERE demodulator = 'zf'", "that demodulator"),
    ],
)
def test_what_a_worker_does_not_know_is_left_to_others(db, cli, change, reason):
    db.enqueue(demod="zf", tx=2, snr=0, samples=1), db.enqueue(demod="mmse", snr=0, samples=1)
    execute(db, f"UPDATE {change}")
    if "kind" in change:  # as if another worker had left its estimates stale
        execute(db, "UPDATE points SET revision = 1 WHERE id = 1")
    assert f"does not know {reason}" in cli("run").stderr
    assert db.status()[["done", "queued", "failed"]].iloc[0].tolist() == [1, 1, 0]


def other_release(folder, file, old, new):
    shutil.copytree(ROOT / "mimodb", Path(folder, "mimodb"), ignore=shutil.ignore_patterns("kernels-*"))
    path = Path(folder, "mimodb", file)
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    return {"env": os.environ | {"PYTHONPATH": str(Path(folder).resolve())}}


@pytest.mark.slow
def test_dask_workers_of_other_releases_leave_tasks_to_those_who_can(db, spawn, dask_cluster):
    ask = {"demod": "gaussian-bound", "channel": "rice:k=1", "snr": "0:1:9", "samples": 10**5}
    db.enqueue(**ask)
    dask_cluster.add_worker(**other_release("older", "version.py", "JOB_FORMAT", "UNKNOWN"))
    dask_cluster.add_worker(**other_release("smaller", "phy/channel.py", "Kronecker, Rice,", "Kronecker,"))
    dask_cluster.wait()
    errors = succeeds(spawn("run", "--dask", dask_cluster.address))
    assert "does not know the channel rice" in errors and "lacks this release" in errors
    assert db.status()[["done", "queued", "failed"]].iloc[0].tolist() == [0, 40, 0]
    dask_cluster.add_worker()
    dask_cluster.wait()
    succeeds(spawn("run", "--dask", dask_cluster.address))
    assert contents("mimodb.sqlite") == computed("local.sqlite", **ask)


@pytest.mark.slow
def test_a_worker_stops_when_the_schema_changes(any_db, target, spawn):
    any_db.enqueue(demod="map", snr="0:1:9", samples=10**8)
    run = spawn("--db", target, "run", "--workers", 1)
    wait_for(lambda: any_db.status().done[0])
    with any_db._store.writing(exclusive="schema") as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
        before = connection.exec_driver_sql("SELECT count(*) FROM tallies").scalar()
    assert "has changed to 9999" in run.communicate(timeout=60)[1] and run.returncode == 2
    with any_db._store.reading() as connection:
        assert connection.exec_driver_sql("SELECT count(*) FROM tallies").scalar() == before


@pytest.fixture
def first_release(any_db, target):
    """The frozen database, on either kind of server."""
    frozen = shutil.copy(ROOT / "tests/releases/1.0/results.sqlite", "frozen.sqlite")
    if any_db._store.is_sqlite:
        shutil.copy(frozen, target)
        return any_db
    with any_db._store.writing(exclusive="schema") as connection, closing(sqlite3.connect(frozen)) as source:
        command.upgrade(schema.alembic_config(connection), "0001")
        for table in ("assets", "links", "curves", "points", "origins", "tallies", "study_points", "tasks"):
            with connection.connection.cursor().copy(f"COPY {table} FROM STDIN") as copy:
                for row in source.execute(f"SELECT * FROM {table}"):
                    copy.write_row(row)
    return any_db


@pytest.mark.filterwarnings("ignore::mimodb.MimodbWarning")
def test_merge_reads_an_older_database_unchanged_and_upgrade_waits_for_its_workers(first_release, target):
    raw = first_release._store.is_sqlite and Path(target).read_bytes()
    with mimodb.open("copy.sqlite") as copy:
        copy.merge(target)
    assert schema.stored_revision(first_release._store) == "0001" and (not raw or Path(target).read_bytes() == raw)
    for space, pid, seconds, is_alive in [
        ("elsewhere", 1, 600, True),
        (process_space(), os.getpid(), -600, True),  # suspended past its lease
        (process_space(), 2**22 + 1, 600, False),
    ]:
        with first_release._store.writing(exclusive="schema") as connection:
            connection.exec_driver_sql("DELETE FROM workers")
            values = f"'w', 'node7', '{space}', {pid}, 1, {time.time() + seconds}, 0, 0"
            connection.exec_driver_sql(f"INSERT INTO workers VALUES ({values})")
        if is_alive:
            with pytest.raises(mimodb.MimodbError, match=r"workers are running.*node7"):
                first_release.upgrade()
    assert not list(Path().glob("*.backup"))
    first_release.upgrade()
    assert contents(target) == contents("copy.sqlite")
