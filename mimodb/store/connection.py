"""Connections and transactions, with the database's failures put into words."""

import os
import sqlite3
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

from sqlalchemy import (
    ARRAY,
    BigInteger,
    ColumnElement,
    Connection,
    Double,
    Engine,
    QueuePool,
    any_,
    create_engine,
    func,
    insert,
    literal,
    literal_column,
    select,
)
from sqlalchemy.exc import DBAPIError, OperationalError

from mimodb.errors import MimodbError
from mimodb.store.location import Location

_LOCK_PATIENCE = 600.0
_ADVISORY_LOCK = 0x6D696D6F
_Item = TypeVar("_Item")


class Unavailable(MimodbError):
    """A failure that may pass: a lost connection, a deadlock, a lock held for too long."""


class Store:
    def __init__(self, location: Location, read_only: bool = False) -> None:
        self.location, self.is_sqlite = location, location.path is not None
        self.idle_limit = 0.0  # seconds after which PostgreSQL ends a stalled write, and frees its locks
        if path := location.path:
            self._engine = create_engine("sqlite://", creator=lambda: _connect(path, read_only), poolclass=QueuePool)
        else:
            self._engine = _postgres_engine(location)

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        """One consistent snapshot."""
        with self._connection() as connection:
            mode = "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY"
            connection.exec_driver_sql("BEGIN" if self.is_sqlite else mode)
            yield connection

    @contextmanager
    def writing(self, exclusive: bool = False) -> Iterator[Connection]:
        """All or nothing. `exclusive` writers, such as enqueue and merge, take turns on PostgreSQL too."""
        with self._connection() as connection:
            if self.is_sqlite:
                _when_unlocked(connection, "PRAGMA journal_mode = WAL")
                _when_unlocked(connection, "BEGIN IMMEDIATE")
            elif exclusive:
                connection.execute(select(func.pg_advisory_xact_lock(_ADVISORY_LOCK)))
            elif self.idle_limit:
                connection.exec_driver_sql(
                    f"SET LOCAL idle_in_transaction_session_timeout = {int(self.idle_limit * 1000)}"
                )
            yield connection
            connection.commit()

    def maintain(self, *statements: str) -> None:
        """Run statements that no transaction may enclose."""
        with self._connection() as connection:
            if not self.is_sqlite:
                connection.execution_options(isolation_level="AUTOCOMMIT")
            for statement in statements:
                connection.exec_driver_sql(statement)

    @contextmanager
    def _connection(self) -> Iterator[Connection]:
        try:
            with self._engine.connect() as connection:
                yield connection
        except DBAPIError as error:
            raise self._explained(error) from None

    def _explained(self, error: DBAPIError) -> MimodbError:
        cause, where = " ".join(str(error.orig).split()), self.location
        code = getattr(error.orig, "sqlite_errorname", None) or getattr(error.orig, "sqlstate", None) or ""
        if code.startswith(("SQLITE_FULL", "SQLITE_IOERR", "53100")):
            return MimodbError(
                f"cannot write to {where}: {cause}. The disk or your quota may be out of space; "
                "free some and run again. All that was committed is safe"
            )
        if code.startswith("SQLITE_CORRUPT"):
            return MimodbError(f"{where} is damaged or truncated ({cause}); restore it from a backup")
        if code == "SQLITE_NOTADB":
            return MimodbError(f"{where} is no mimodb database, or is damaged; give another path with --db")
        passing = not self.is_sqlite and (isinstance(error, OperationalError) or error.connection_invalidated)
        if passing or code.startswith(("SQLITE_BUSY", "25P03")):
            return Unavailable(f"cannot reach the database {where}: {cause}")
        return MimodbError(f"the database {where} refused: {cause}")


def _connect(path: Path, read_only: bool) -> sqlite3.Connection:
    options = "mode=ro" if read_only else "mode=rw"
    if not os.access(path.resolve().parent, os.W_OK) and not Path(f"{path}-wal").exists():
        options = "immutable=1"  # reading WAL mode otherwise needs a file beside the database
    uri = f"{path.resolve().as_uri()}?{options}"
    connection = sqlite3.connect(uri, uri=True, timeout=10, isolation_level=None, check_same_thread=False)
    connection.execute("PRAGMA foreign_keys = ON")
    connection.execute("PRAGMA synchronous = NORMAL")
    return connection


def _when_unlocked(connection: Connection, statement: str) -> None:
    deadline = time.monotonic() + _LOCK_PATIENCE
    while True:
        try:
            connection.exec_driver_sql(statement)
            return
        except OperationalError as error:
            if "BUSY" not in getattr(error.orig, "sqlite_errorname", "") or time.monotonic() > deadline:
                raise
            time.sleep(0.02)


def _postgres_engine(location: Location) -> Engine:
    assert location.url is not None
    defaults = {"connect_timeout": "10", "keepalives_idle": "30", "application_name": "mimodb"}
    try:
        return create_engine(location.url.update_query_dict(defaults | dict(location.url.query)), pool_pre_ping=True)
    except ImportError:
        raise MimodbError(
            "PostgreSQL needs psycopg; install mimodb with its extra: pip install '.[postgres]'"
        ) from None


def now(connection: Connection) -> ColumnElement[float]:
    """Seconds since 1970 on the database's clock."""
    on_sqlite = connection.dialect.name == "sqlite"
    clock = "((julianday('now') - 2440587.5) * 86400)" if on_sqlite else "date_part('epoch', clock_timestamp())"
    return literal_column(clock, Double)


def upsert(connection: Connection, model: Any) -> Any:
    """An INSERT that has the dialect's ON CONFLICT clauses."""
    from sqlalchemy.dialects import postgresql, sqlite

    return (sqlite if connection.dialect.name == "sqlite" else postgresql).insert(model)


def insert_new(connection: Connection, model: Any, rows: Iterable[dict[str, Any]]) -> None:
    """Insert the rows that are not there yet."""
    for chunk in chunks(rows):
        connection.execute(upsert(connection, model).on_conflict_do_nothing(), chunk)


def insert_many(connection: Connection, model: Any, rows: Sequence[Mapping[str, Any]]) -> None:
    """On PostgreSQL by COPY, which takes blobs several times faster than INSERT does."""
    if connection.dialect.name == "sqlite":
        connection.execute(insert(model), list(map(dict, rows)))
        return
    columns, driver_error = list(rows[0]), connection.dialect.loaded_dbapi.Error
    statement, cursor = (
        f"COPY {model.__tablename__} ({', '.join(columns)}) FROM STDIN (FORMAT BINARY)",
        connection.connection.cursor(),
    )
    kinds = [model.__table__.c[name].type.compile(connection.dialect).lower() for name in columns]
    try:
        with cursor.copy(statement) as copy:
            copy.set_types(kinds)
            for row in rows:
                copy.write_row([row[name] for name in columns])
    except driver_error as error:
        raise DBAPIError.instance(statement, None, error, driver_error, dialect=connection.dialect) from None


def among(connection: Connection, column: Any, ids: Iterable[int]) -> ColumnElement[bool]:
    """`column IN ids`. As one array it makes a statement that PostgreSQL need not parse and plan each time."""
    if connection.dialect.name == "sqlite":
        return column.in_(list(ids))
    return column == any_(literal(list(ids), ARRAY(BigInteger)))


def chunks(items: Iterable[_Item], size: int = 5000) -> Iterator[Sequence[_Item]]:
    """Pieces that fit into one statement's parameters."""
    iterator = iter(items)
    while chunk := list(islice(iterator, size)):
        yield chunk
