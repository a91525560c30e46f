"""Databases and machines as computing centres have them."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import tracemalloc
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch
from urllib.parse import quote

import numpy as np
import pytest
from postgres_server import PASSWORD, PostgresServer, free_port
from support import ROOT, as_reader, computed, contents, succeeds, wait_for

import mimodb
from mimodb.store.failures import Unavailable, user_error_for
from mimodb.store.location import Location
from mimodb.worker.machine import available_cores

pytestmark = pytest.mark.filterwarnings("ignore::mimodb.MimodbWarning")
SMALL = {"demod": ["mmse", "ml"], "snr": "0:1:9", "samples": 1}
PGBOUNCER = shutil.which("pgbouncer", path=f"{os.environ['PATH']}:/usr/sbin")
LATE_READER = """
import os
from pathlib import Path
from unittest.mock import patch
from mimodb.store import engines

os.setuid(65534)
with patch.object(engines, "is_frozen", side_effect=[False, True]):  # the log is gone after the first look
    connection = engines.connect_sqlite(Path("results.sqlite"), False)
assert connection.execute("SELECT count(*) FROM points").fetchone() == (1,)
"""
ON_OLD_SQLITE = f"""
import os, sys
sys.setdlopenflags(os.RTLD_LAZY)  # this Python may refer to functions of a later SQLite, which it never calls here
import sqlite3, mimodb
from sqlalchemy import Engine, event
from mimodb.store.engines import OLDEST_SQLITE

assert sqlite3.sqlite_version_info[:2] == OLDEST_SQLITE
event.listen(Engine, "connect", lambda driver, _: driver.setlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER, 999))
with mimodb.open() as db:
    db.enqueue(**{SMALL})
    assert db.run(1).blocks == 20 and len(db.rank(4)) == 2

@mimodb.demodulator
def failing(y, h, noise_var, constellation):
    raise ValueError

with mimodb.open("released.sqlite") as db:
    db.upgrade(), db.merge("mimodb.sqlite"), db.compare(4, demod="zf", precision=1, workers=1), db.report()
    db.enqueue(demod="failing", snr=0, samples=1)
    assert db.run(1).failed == 1 and db.retry(demod="failing") == 1
    db.enqueue(demod="mmse", tx=1, snr="0:0.1:9.9", seed=range(100, 112), samples=1, name="many")
    assert db.cancel(study="many") == 1200 and len(db.delete(study="many")) and len(db.list())
"""
READER = """
import sys, mimodb
db = mimodb.open("link.sqlite")
for _ in sys.stdin:
    print(mimodb.store.control.status(db._existing())["totals"][0]["points"], flush=True)
"""


def test_a_reader_who_cannot_write_the_folder_sees_new_results():
    Path("shared").mkdir(), Path("link.sqlite").symlink_to("shared/results.sqlite")
    with mimodb.open("shared/results.sqlite") as db:
        db.enqueue(demod="zf", snr=0)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "preexec_fn": as_reader}
    with subprocess.Popen([sys.executable, "-c", READER], **pipes) as reader:

        def seen():
            Path("shared").chmod(0o555)
            print(file=reader.stdin, flush=True)
            answer = reader.stdout.readline()
            Path("shared").chmod(0o755)
            return int(answer)

        assert seen() == 1
        with mimodb.open("shared/results.sqlite") as db:
            db.enqueue(demod="zf", snr=1)
            assert seen() == 2  # while it is only in the log
            db.enqueue(demod="zf", snr=2)
        assert seen() == 3


@pytest.mark.parametrize("command", [["rank", "--rate", 4], ["sql", "SELECT 1"], ["db", "upgrade"], ["cancel"]])
def test_a_reader_who_cannot_write_the_file_leaves_nothing_beside_it(spawn, command):
    computed("mimodb.sqlite", demod="zf", snr=[0, 10], samples=1)
    Path("mimodb.sqlite").chmod(0o444)
    errors = spawn(*command, preexec_fn=as_reader).communicate()[1]
    assert ("write-protected" in errors) == (command == ["cancel"]) and "Traceback" not in errors
    assert not list(Path().glob("*-wal")) + list(Path().glob("*-shm"))


@pytest.mark.skipif(os.geteuid() != 0, reason="needs two users")
def test_a_reader_that_opens_the_file_just_as_its_owner_closes_it_leaves_no_log():
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o1777)
        computed(f"{folder}/results.sqlite", demod="zf", snr=0, samples=1)
        subprocess.run([sys.executable, "-c", LATE_READER], cwd=folder, check=True)
        assert [path.name for path in Path(folder).iterdir()] == ["results.sqlite"]


def test_log_files_that_another_program_left_are_mended_or_named(spawn):
    computed("mimodb.sqlite", demod="zf", snr=0, samples=1)
    Path("mimodb.sqlite").chmod(0o444)
    read = "import sqlite3; sqlite3.connect('mimodb.sqlite').execute('SELECT * FROM points')"
    subprocess.run([sys.executable, "-c", read], preexec_fn=as_reader, check=True)
    Path("mimodb.sqlite").chmod(0o644)
    assert Path("mimodb.sqlite-shm").exists()
    succeeds(spawn("cancel", preexec_fn=as_reader))
    with patch("os.access", lambda path, _: "-shm" not in str(path)):
        Path("mimodb.sqlite-shm").touch()
        refusal = SimpleNamespace(orig=SimpleNamespace(sqlite_errorname="SQLITE_READONLY"))
        assert "mimodb.sqlite-shm. Ask them" in str(user_error_for(refusal, Location.of(None), True))


@pytest.mark.slow
@pytest.mark.skipif(not os.environ.get("OLDEST_SQLITE"), reason="needs the folder of an old SQLite library")
def test_the_oldest_sqlite(spawn):
    env = os.environ | {"LD_LIBRARY_PATH": os.environ["OLDEST_SQLITE"]}
    shutil.copy(ROOT / "tests/releases/1.0/results.sqlite", "released.sqlite")
    Path("old.py").write_text(ON_OLD_SQLITE)
    succeeds(spawn(module="old", env=env))
    assert contents("mimodb.sqlite") == computed("new.sqlite", **SMALL)


def test_an_older_sqlite_is_refused_with_the_version_that_is_needed(cli):
    with patch("sqlite3.sqlite_version_info", (3, 7, 17)):
        assert "needs SQLite 3.26 or later" in cli("status", code=2).output


@pytest.mark.slow
@pytest.mark.skipif(not PGBOUNCER, reason="needs pgbouncer")
def test_pgbouncer_in_transaction_mode(postgres, spawn, new_target):
    direct, port = postgres.create("pooled"), free_port()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)
        Path(folder, "users").write_text(f'"postgres" "{PASSWORD}"\n')
        Path(folder, "ini").write_text(
            f"[databases]\npooled = host=127.0.0.1 port={postgres.port}\n[pgbouncer]\nlisten_addr = 127.0.0.1\n"
            f"listen_port = {port}\nunix_socket_dir =\nauth_type = plain\nauth_file = {folder}/users\n"
            "pool_mode = transaction\ndefault_pool_size = 2\nserver_round_robin = 1\n"
        )
        url = direct.replace(str(postgres.port), str(port))
        with subprocess.Popen([PGBOUNCER, "-q", f"{folder}/ini"], user=postgres.user) as pooler:
            try:
                wait_for(lambda: is_listening(port))
                with mimodb.open(url) as db:
                    db.enqueue(**SMALL)
                    for run in [spawn("--db", url, "run", "--workers", 1) for _ in range(2)]:
                        assert "trying again" not in succeeds(run)
                    assert all(len(db.sql("EXPLAIN SELECT 1")) and len(db.rank(4)) == 2 for _ in range(8))
                assert contents(url) == computed(new_target("sqlite"), **SMALL)
            finally:
                pooler.kill()


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def test_lists_of_hosts_and_socket_folders(postgres):
    with mimodb.open(postgres.create("listed")) as db:
        db.enqueue(demod="zf", snr=0)
    login, port, closed = f"postgresql://postgres:{PASSWORD}@", postgres.port, free_port()
    for place in [
        f"127.0.0.1:{closed},127.0.0.1:{port}/listed",
        f"[::1]:{closed},localhost:{port}/listed?connect_timeout=5",
        f"{quote(str(postgres.folder), safe='')}:{port}/listed",
        f"/listed?host={postgres.folder}&port={port}",
        f"/listed?host=127.0.0.1,127.0.0.1&port={closed},{port}",
    ]:
        with mimodb.open(login + place) as db:
            assert db.status().points[0] == 1 and PASSWORD not in repr(db)


def test_a_dead_connection_would_show_within_a_minute(new_target):
    names = socket.TCP_KEEPIDLE, socket.TCP_KEEPINTVL, socket.TCP_KEEPCNT, socket.TCP_USER_TIMEOUT
    with mimodb.open(new_target("postgres")) as db, db._store.reading() as connection:
        descriptor = os.dup(connection.connection.driver_connection.fileno())
        with socket.socket(fileno=descriptor) as link:
            idle, interval, count, unanswered_ms = (link.getsockopt(socket.IPPROTO_TCP, name) for name in names)
    assert idle + interval * count <= 60 and 0 < unanswered_ms <= 60_000


def test_only_what_may_pass_is_tried_again(postgres):
    url = postgres.create("failing")
    for target, statement, may_pass in [
        (url, "SELECT pg_terminate_backend(pg_backend_pid())", True),
        (url.replace(str(postgres.port), str(free_port())), "SELECT 1", True),
        (url.replace(PASSWORD, "wrong"), "SELECT 1", False),
        (url, f"SELECT {', '.join(['1'] * 2000)}", False),
    ]:
        with pytest.raises(mimodb.MimodbError) as caught, mimodb.open(target) as db, db._store.reading() as connection:
            connection.exec_driver_sql(statement)
        assert isinstance(caught.value, Unavailable) == may_pass, caught.value


@pytest.mark.slow
def test_a_server_that_is_read_only_for_a_while(spawn, new_target):
    with PostgresServer() as server, mimodb.open(url := server.create("failover")) as db:
        db.enqueue(**SMALL)
        server.execute("ALTER DATABASE failover SET default_transaction_read_only = on")
        run = spawn("--db", url, "run")
        assert "read-only for now" in run.stderr.readline()
        server.execute("ALTER DATABASE failover RESET default_transaction_read_only")
        succeeds(run)
        assert contents(url) == computed(new_target("sqlite"), **SMALL)


def test_databases_that_are_not_in_utf8(postgres):
    @mimodb.demodulator
    def failing(y, h, noise_var, constellation):
        raise ValueError("σ² ≥ 0")

    for encoding in ("SQL_ASCII", "LATIN1"):
        with mimodb.open(postgres.create(encoding.lower(), encoding)) as db:
            db.enqueue(demod=["zf", "failing"], snr=[0, 20], samples=1, name="Übung")
            assert db.run(1).failed == 2 and len(db.rank(4, study="Übung")) == 1
            if encoding == "LATIN1":
                with pytest.raises(mimodb.MimodbError, match="cannot hold that name"):
                    db.enqueue(demod="zf", snr=0, name="中文")


def test_file_names_that_are_not_utf8(any_db):
    name = os.fsdecode(b"b\xfcro")
    np.save(f"{name}.npy", np.ones((3, 4, 4)))
    Path(f"{name}.toml").write_text('demod = "zf"\nsnr = 0')
    Path(f"{name}.py").write_text("import mimodb\n@mimodb.demodulator\ndef mine(y, h, v, c): return y.view(float)")
    assert any_db.enqueue(f"{name}.toml").study == r"b\xfcro"
    any_db.enqueue(demod="mine", snr=0, channel=f"file:{name}.npy", plugin=f"{name}.py")
    assert any_db.list(channel=f"file:{name}.npy").channel[0].startswith(r"file:b\xfcro.npy@")


def test_absurd_files_are_refused_at_once(db):
    Path("deep.toml").write_text("demod = " + "[" * 100_000)
    with pytest.raises(mimodb.MimodbError, match="nested too deeply"):
        db.enqueue("deep.toml")
    with pytest.raises(mimodb.MimodbError, match="up to 1000 characters"):
        db.enqueue(demod="softic:start=" * 500 + "zf", snr=0)
    link = {"snr": 0, "tx": 1, "modulation": "bpsk"}
    for head, line in [("", 1), ("bit,llr\n1,2\n", 3)]:
        Path("wide.csv").write_text(head + "1," * 30_000_000)
        tracemalloc.start()
        with pytest.raises(mimodb.MimodbError, match=f"line {line}: a line has at most 1,048,576"):
            db.import_llrs("wide.csv", "wide", **link)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 30_000_000


@pytest.mark.parametrize(
    ("groups", "files", "slurm", "cores"),
    [
        ("0::/job/step", {"job/step/cpu.max": "max 100000", "job/cpu.max": "250000 100000"}, None, 3),
        ("0::/", {"cpu.max": "max 100000"}, "5", 5),
        ("3:memory:/\n2:cpu,x:/a", {"cpu,x/a/cpu.cfs_quota_us": "2", "cpu,x/a/cpu.cfs_period_us": "1"}, "5", 2),
        ("2:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, "", 64),
    ],
)
def test_cores_follow_slurm_and_control_groups(tmp_path, monkeypatch, groups, files, slurm, cores):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64))
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", slurm or "")
    for name, text in {"proc/self/cgroup": groups, **{f"sys/fs/cgroup/{name}": files[name] for name in files}}.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    assert available_cores(tmp_path) == cores
