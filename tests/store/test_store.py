import shutil
import sqlite3
import time
from collections import namedtuple
from contextlib import closing
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from support import computed, contents, execute

import mimodb
from mimodb.chain.link import Link
from mimodb.spec.curves import Curve, Point
from mimodb.spec.records import Block, Origin
from mimodb.store import connection, schema
from mimodb.store.models import Base
from mimodb.store.queue import Queue, WorkerInfo

SMALL = {"demod": ["mmse", "ml"], "snr": [0, 5], "samples": 50_000}


def test_migrations_match_the_models(any_db):
    any_db.upgrade()
    with any_db._store.reading() as session:
        assert compare_metadata(MigrationContext.configure(session), Base.metadata) == []
    scripts = ScriptDirectory.from_config(schema.alembic_config())
    assert tuple(script.revision for script in scripts.walk_revisions())[::-1] == schema.REVISIONS


def test_a_key_ignores_file_names_and_nothing_else():
    def key(channel="file:a.npy@0123456789abcdef", seed=1, snr_db=0.0):
        return Point(Curve("capacity", Link(4, 4, "4qam", 8, channel=channel), "zf", "1.1", seed, "", ""), snr_db).key

    assert key() == key("file:b.mat@0123456789abcdef")
    assert len({key(), key("file:a.npy@0123456789abcde0"), key("rayleigh"), key(seed=0), key(snr_db=1e-6)}) == 5


def worker(db, name, lease=60):
    return Queue(db._store, WorkerInfo(name, "host", name, 0), lease)


def test_only_the_leases_holder_commits(any_db):
    any_db.enqueue(demod="mmse", snr=0, samples=1)
    first, second, origin = worker(any_db, "first", lease=0.01), worker(any_db, "second"), Origin("host", "cpu", "1")
    (task,) = first.claim(lambda _: True)
    assert second.claim(lambda _: True) == []
    time.sleep(0.05)
    second.heartbeat(lambda _: True)
    assert second.claim(lambda _: True) == [task]
    assert first.commit([(task, Block(b"late", 1))], origin)[0] == 0
    assert [second.commit([(task, Block(b"held", 1))], origin)[0] for _ in range(2)] == [1, 0]
    assert [bytes(data) for data in any_db.sql("SELECT data FROM tallies").data] == [b"held"]


def test_priorities_order_the_queue(any_db):
    for snr, priority in [(0, 0), (1, -1), (2, 5), (3, 0), (3, 9)]:
        any_db.enqueue(snr=snr, priority=priority, demod="zf", samples=1)
    execute(any_db, "UPDATE tasks SET cost = 10")  # so that each is claimed alone
    queue = worker(any_db, "only")
    assert [queue.claim(lambda _: True)[0].point.snr_db for _ in range(4)] == [3, 2, 0, 1]
    assert any_db.status("workers").host.tolist() == ["host"] and any_db.status().running[0] == 4


@pytest.mark.parametrize(
    "statement",
    [
        "DELETE FROM tasks",
        "WITH gone AS (DELETE FROM tasks RETURNING id) SELECT * FROM gone",
        "SELECT 1; COMMIT; DELETE FROM tasks",
        "EXPLAIN SELECT 1; COMMIT; DELETE FROM tasks",
        "EXPLAIN ANALYZE DELETE FROM tasks",
        "DROP VIEW capacity_results",
        "SELECT nextval('tasks_id_seq')",
        "ATTACH 'other.sqlite' AS other",
        "VACUUM INTO 'other.sqlite'",
        "PRAGMA user_version = 5",
    ],
)
def test_sql_is_read_only(any_db, statement):
    any_db.enqueue(**SMALL)
    with pytest.raises(mimodb.MimodbError, match="read-only"):
        any_db.sql(statement)
    assert any_db.status().queued[0] == 8 and not Path("other.sqlite").exists()


def test_a_newer_database_is_refused_unchanged(any_db):
    any_db.enqueue(**SMALL)
    with any_db._store.writing() as session:
        session.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    for action in (any_db.status, any_db.upgrade, any_db.run, lambda: any_db.enqueue(demod="zf", snr=0)):
        with pytest.raises(mimodb.MimodbError, match="newer mimodb"):
            action()
    with any_db._store.reading() as session:
        assert session.exec_driver_sql("SELECT count(*) FROM tasks").scalar() == 8


def test_upgrade_backs_a_file_up_first_and_runs_later_migrations(db, monkeypatch):
    db.enqueue(**SMALL)
    config = schema.alembic_config()
    scripts = shutil.copytree(config.get_main_option("script_location"), "package/_migrations")
    Path(scripts, "versions", "later.py").write_text(
        f"from alembic import op\nrevision, down_revision = 'later', '{schema.REVISIONS[-1]}'\n"
        "def upgrade():\n    op.execute('DELETE FROM tasks')\n"
    )
    with monkeypatch.context() as later_release:
        later_release.setattr(schema, "MIGRATIONS", Path(scripts).resolve())
        for module, revisions in dict.fromkeys((schema, connection), (*schema.REVISIONS, "later")).items():
            later_release.setattr(module, "REVISIONS", revisions)
        with pytest.raises(mimodb.MimodbError, match="db upgrade"):
            db.status()
        backup = db.upgrade()
        assert db.status().queued[0] == 0 and db.upgrade() != backup
    with mimodb.open(backup) as before:
        assert before.status().queued[0] == 8


def test_a_truncated_file_gives_a_clear_error(cli):
    computed("mimodb.sqlite", **SMALL)
    whole = Path("mimodb.sqlite").read_bytes()
    for size in (50, 4096, len(whole) // 2, len(whole) - 4096, len(whole) - 100):
        Path("mimodb.sqlite").write_bytes(whole[:size])
        for line in ("rank", "run", "status"):
            assert "truncated" in cli(line, code=2).stderr


def test_a_network_file_system_gets_a_warning(db, monkeypatch):
    mount = namedtuple("Mount", "mountpoint fstype")
    monkeypatch.setattr("psutil.disk_partitions", lambda all: [mount("/", "ext4"), mount(str(Path.cwd()), "nfs4")])
    with pytest.warns(mimodb.MimodbWarning, match="nfs4.*PostgreSQL.*dask.*merge"):
        db.enqueue(**SMALL)


@pytest.mark.parametrize("kinds", [("sqlite", "postgres"), ("postgres", "sqlite"), ("sqlite", "sqlite")])
def test_merge_counts_each_block_once(new_target, kinds):
    source, target = map(new_target, kinds)
    outage = {"kind": "outage", "demod": "mmse", "snr": 5, "rate": 4, "blocks": 1000}
    wider = SMALL | {"snr": [5, 10], "samples": 75_000}
    before = computed(source, wider | {"name": "theirs"}, outage)
    computed(target, SMALL)
    with mimodb.open(source) as db:
        db.enqueue(demod="zf", snr=0, samples=1)
    raw = kinds[0] == "sqlite" and Path(source).read_bytes()
    with mimodb.open(target) as db:
        assert vars(db.merge(source)) == {"copied": 9, "shared": 4, "queued": 1}
        assert vars(db.merge(source)) == {"copied": 0, "shared": 13, "queued": 0}
        assert db.run(1).blocks == 1 and len(db.rank(6, study="theirs")) == 2
    assert contents(target) == computed(
        new_target("sqlite"), SMALL, wider, outage, {"demod": "zf", "snr": 0, "samples": 1}
    )
    assert contents(source) == before and (not raw or Path(source).read_bytes() == raw)


def test_sqlite_is_in_wal_mode(db):
    db.enqueue(**SMALL)
    with closing(sqlite3.connect("mimodb.sqlite")) as plain:
        assert plain.execute("PRAGMA journal_mode").fetchone() == ("wal",)


def test_a_point_with_very_many_blocks_is_streamed(new_target, monkeypatch):
    expected = computed(new_target("sqlite"), demod="mmse", snr=0, samples=200_000)
    monkeypatch.setattr("mimodb.worker.summaries._MOST_BLOCKS_SENT", 4)
    monkeypatch.setattr("mimodb.store.estimates._PAGE", 3)
    assert computed(new_target("sqlite"), demod="mmse", snr=0, samples=200_000) == expected
