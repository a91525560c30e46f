"""Opening SQLite files and PostgreSQL servers, including write-protected files and servers behind a pooler.

The "log" of a SQLite file is its write-ahead log (WAL), a second file beside it.
"""

import logging
import os
import re
import sqlite3
import time
from contextlib import suppress
from functools import partial
from pathlib import Path, PurePath
from typing import Any

from sqlalchemy import URL, Engine, NullPool, QueuePool, create_engine, event
from sqlalchemy.exc import ArgumentError

from mimodb.errors import MimodbError

OLDEST_SQLITE = (3, 26)
_OPENING_ATTEMPTS = 25
_POSTGRES_DEFAULTS = {
    "application_name": "mimodb",
    "client_encoding": "utf8",  # This holds whatever the encoding of the database.
    "connect_timeout": "10",
    # A dead connection shows within a minute, whether it is idle or has data under way.
    "keepalives_idle": "30",
    "keepalives_interval": "10",
    "keepalives_count": "3",
    "tcp_user_timeout": "60000",
}
# SQLAlchemy's pool logs a traceback when it discards a broken connection, whose cause mimodb reports in any case.
logging.getLogger("sqlalchemy.pool").addHandler(logging.NullHandler())


def _may_create_log(path: Path, read_only: bool) -> bool:
    """Return whether this user may create the two files that SQLite's WAL mode keeps beside the database.

    A connection that cannot write leaves them behind, and the files of one user would lock the owner out.
    """
    if not path.exists():
        return True
    is_owner = not hasattr(os, "geteuid") or path.stat().st_uid == os.geteuid()
    return os.access(path.resolve().parent, os.W_OK) and os.access(path, os.W_OK) and (is_owner or not read_only)


def log_files(path: Path) -> list[Path]:
    """Return the paths of a SQLite database's write-ahead log and of that log's index."""
    return [Path(f"{path.resolve()}-{suffix}") for suffix in ("wal", "shm")]


def is_frozen(path: Path, read_only: bool = False) -> bool:
    """Return whether the file must be read as immutable, since it has no log and this user may not create one."""
    if _may_create_log(path, read_only):
        return False
    log, index = log_files(path)
    try:
        return not log.stat().st_size and not index.exists()
    except FileNotFoundError:
        return True


def sqlite_uri(path: PurePath) -> str:
    """Return the URI of an absolute path. SQLite wants the server of a Windows share in the path, not as a host."""
    return re.sub("^file://(?!/)", "file:////", path.as_uri())


def connect_sqlite(path: Path, read_only: bool) -> sqlite3.Connection:
    """Open an existing SQLite file, in a way that leaves nothing behind which its owner could not write.

    If the owner closes the file just as a reader opens it, SQLite creates an empty log for that reader. The reader then
    removes it, and both open the file again.
    """
    for _ in range(_OPENING_ATTEMPTS):
        try:
            connection = _open(path, read_only)
        except sqlite3.OperationalError:
            if _may_create_log(path, read_only):
                raise
        else:
            if not _has_readers_log(path, read_only):
                return connection
            connection.close()
        if not _may_create_log(path, read_only) and _has_readers_log(path, read_only):
            with suppress(OSError):
                log_files(path)[0].unlink()
        time.sleep(0.02)
    return _open(path, read_only)


def _has_readers_log(path: Path, read_only: bool) -> bool:
    """Return whether there is an empty write-ahead log that a read-only user created, this user or another."""
    log = log_files(path)[0]
    with suppress(FileNotFoundError):
        status = log.stat()
        if _may_create_log(path, read_only):
            return not status.st_size and not os.access(log, os.W_OK)
        is_this_users_log = hasattr(os, "geteuid") and status.st_uid == os.geteuid() != path.stat().st_uid
        return not status.st_size and is_this_users_log and not os.access(path, os.W_OK)
    return False


def _open(path: Path, read_only: bool) -> sqlite3.Connection:
    """Open a SQLite file once, in the mode that this user's permissions allow."""
    if os.access(path, os.W_OK):
        for file in log_files(path):
            with suppress(OSError):  # A reader may have left it write-protected, as the database then was.
                if not os.access(file, os.W_OK):
                    file.chmod(path.stat().st_mode)
    if _may_create_log(path, read_only):
        options = "mode=ro" if read_only else "mode=rw"
    else:
        options = "immutable=1" if is_frozen(path, read_only) else "mode=ro&readonly_shm=1"
    uri = f"{sqlite_uri(path.resolve())}?{options}"
    connection = sqlite3.connect(uri, uri=True, timeout=10, isolation_level=None, check_same_thread=False)
    try:
        connection.execute("PRAGMA foreign_keys = ON")
        connection.execute("PRAGMA synchronous = NORMAL")  # This reads the file, and so opens its log.
        connection.execute("PRAGMA busy_timeout = 2000")  # Callers go on waiting in Python, where signals get through.
    except sqlite3.Error:
        connection.close()
        raise
    return connection


def sqlite_engine(path: Path, read_only: bool) -> Engine:
    """Return an engine for a SQLite file. Raise `MimodbError` if this Python's SQLite is too old."""
    if sqlite3.sqlite_version_info < OLDEST_SQLITE:
        raise MimodbError(
            f"mimodb needs SQLite {'.'.join(map(str, OLDEST_SQLITE))} or later, and this Python has "
            f"{sqlite3.sqlite_version}; use another Python, such as conda-forge's, or a PostgreSQL database"
        )
    # An immutable connection never looks at the file again, so it serves one transaction only.
    pool = QueuePool if _may_create_log(path, read_only) else NullPool
    return create_engine("sqlite://", creator=partial(connect_sqlite, path, read_only), poolclass=pool)


def postgres_engine(url: URL) -> Engine:
    """Return an engine for a PostgreSQL database. Of several hosts, it takes by default the one that can write."""
    options: dict[str, Any] = _POSTGRES_DEFAULTS | dict(url.query)
    if not isinstance(hosts := options.get("host", ""), str) or "," in hosts:
        options.setdefault("target_session_attrs", "read-write")
    try:
        engine = create_engine(url.update_query_dict(options), pool_pre_ping=True)
    except ImportError:
        raise MimodbError(
            "PostgreSQL needs psycopg; install mimodb with its extra: pip install '.[postgres]'"
        ) from None
    except ArgumentError:
        raise MimodbError("the URL must give a numeric port for each of its hosts, or for none") from None
    event.listen(engine, "connect", _allow_for_a_pooler, insert=True)
    return engine


def _allow_for_a_pooler(driver: Any, _: object) -> None:
    """Turn prepared statements off if the connection goes through a pooler, such as pgbouncer.

    A pooler may change servers between transactions. It is recognised by the process id that it makes up.
    """
    if driver.execute("SELECT pg_backend_pid()").fetchone()[0] != driver.info.backend_pid:
        driver.prepare_threshold = None
    driver.rollback()
