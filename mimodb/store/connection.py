"""Transactions, and keeping one stalled client from holding the others up."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Literal

from sqlalchemy import Connection, text
from sqlalchemy.exc import DBAPIError, OperationalError

from mimodb.errors import MimodbError
from mimodb.store.engines import is_frozen, postgres_engine, sqlite_engine
from mimodb.store.failures import READ_ONLY, Unavailable, code_of, explained
from mimodb.store.location import Location

_PACKAGE = Path(__file__).parent.parent
MIGRATIONS = _PACKAGE / "_migrations" if (_PACKAGE / "_migrations").exists() else _PACKAGE.parent / "migrations"
# The revisions, oldest first, are taken from the names of the files, so that reading commands need not import Alembic.
REVISIONS = tuple(sorted(path.name[:4] for path in (MIGRATIONS / "versions").glob("[0-9][0-9][0-9][0-9]_*.py")))
_LOCK_PATIENCE = 600.0
_TURN_LOCK, _WRITER_LOCK = 0x6D696D6F, 0x6D696D70  # advisory; every writer shares the second, which marks it as one
_END_STALLED_WRITERS = text(f"""
    SELECT pg_terminate_backend(pid) FROM pg_locks JOIN pg_stat_activity USING (pid)
    WHERE locktype = 'advisory' AND classid = 0 AND objid = {_WRITER_LOCK} AND granted AND datname = current_database()
      AND wait_event_type = 'Client' AND state_change < clock_timestamp() - :seconds * interval '1 second'
""")


class Store:
    def __init__(self, location: Location, read_only: bool = False) -> None:
        self.location, self.is_sqlite = location, location.path is not None
        self._read_only = read_only
        self.has_answered = False  # whether the server is known to exist, so that an outage is worth waiting out
        self.stall_limit = 60.0  # seconds for which a writer may keep PostgreSQL waiting, and its locks
        self._busy_since: dict[int, float] = {}  # by thread
        if location.path:
            self._engine = sqlite_engine(location.path, read_only)
        else:
            assert location.url is not None
            self._engine = postgres_engine(location.url)

    def close(self) -> None:
        self._engine.dispose()

    def seconds_busy(self) -> float:
        """For how long the calling thread has been in its transaction, or 0."""
        now = time.monotonic()
        return now - self._busy_since.get(threading.get_ident(), now)

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        """One consistent snapshot."""
        path = self.location.path
        before = path.stat().st_mtime_ns if path and is_frozen(path, self._read_only) else None
        with self._connection() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN")
                _when_unlocked(connection, "PRAGMA schema_version", patience=30)  # which takes the snapshot
            else:
                connection.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
            yield connection
        if path and before not in (None, path.stat().st_mtime_ns):
            raise Unavailable(f"{path} changed while it was read by a user who may not write it or its folder")

    @contextmanager
    def writing(self, exclusive: bool | Literal["schema"] = False) -> Iterator[Connection]:
        """All or nothing. `exclusive` writers, such as enqueue and merge, take turns on PostgreSQL too.

        Only one that has the "schema" to itself may find that to be other than this release's.
        """
        with self._connection() as connection, self._watching_for_stalls():
            if self.is_sqlite:
                _when_unlocked(connection, "PRAGMA journal_mode = WAL")
                _when_unlocked(connection, "BEGIN IMMEDIATE")
            if exclusive != "schema":
                self._enter(connection, exclusive)
            elif not self.is_sqlite:
                connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_WRITER_LOCK})")
            yield connection
            connection.commit()

    def _enter(self, connection: Connection, takes_turns: bool) -> None:
        columns = ["version_num"]
        if not self.is_sqlite:
            columns += [
                f"set_config('idle_in_transaction_session_timeout', '{int(self.stall_limit * 1000)}', true)",
                f"pg_advisory_xact_lock_shared({_WRITER_LOCK})",
                *([f"pg_advisory_xact_lock({_TURN_LOCK})"] if takes_turns else []),
            ]
        revision = connection.exec_driver_sql(f"SELECT {', '.join(columns)} FROM alembic_version").scalar()
        if revision != REVISIONS[-1]:
            raise MimodbError(f"the schema of {self.location} has changed to {revision} meanwhile; upgrade mimodb")

    def end_stalled_writers(self) -> None:
        """PostgreSQL has no time limit for a client that stops in mid-statement, so the others end its session."""
        if not self.is_sqlite:
            with suppress(MimodbError), self._connection() as connection:
                connection.execute(_END_STALLED_WRITERS, {"seconds": self.stall_limit})

    @contextmanager
    def _watching_for_stalls(self) -> Iterator[None]:
        """A write that takes long may be waiting for a stalled one."""
        over = threading.Event()

        def watch() -> None:
            while not over.wait(min(self.stall_limit / 2, 5)):
                self.end_stalled_writers()

        if not self.is_sqlite:
            threading.Thread(target=watch, daemon=True).start()
        try:
            yield
        finally:
            over.set()

    def maintain(self, *statements: str) -> None:
        """Run statements that no transaction may enclose."""
        with self._connection() as connection:
            if not self.is_sqlite:
                connection.execution_options(isolation_level="AUTOCOMMIT")
            for statement in statements:
                _when_unlocked(connection, statement, patience=30)

    @contextmanager
    def _connection(self) -> Iterator[Connection]:
        connection, self._busy_since[threading.get_ident()] = None, time.monotonic()
        try:
            with self._engine.connect() as connection:
                self.has_answered = True
                yield connection
        except DBAPIError as error:
            self.has_answered |= "the database system is" in str(error.orig)  # starting up, or shutting down
            if code_of(error) == READ_ONLY:
                self._engine.dispose()  # the next connection may find the new primary
            raise explained(error, self.location, connection is not None) from None
        finally:
            self._busy_since.pop(threading.get_ident(), None)


def _when_unlocked(connection: Connection, statement: str, patience: float = _LOCK_PATIENCE) -> None:
    deadline = time.monotonic() + patience
    while True:
        try:
            connection.exec_driver_sql(statement).close()
            return
        except OperationalError as error:
            if "BUSY" not in code_of(error) or time.monotonic() > deadline:
                raise
            time.sleep(0.02)
