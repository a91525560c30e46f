"""Opening SQLite files and PostgreSQL servers, as sites have them."""

import logging
import os
import sqlite3
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Engine, NullPool, QueuePool, create_engine, event
from sqlalchemy.exc import ArgumentError

from mimodb.errors import MimodbError

_POSTGRES_DEFAULTS = {
    "application_name": "mimodb",
    "client_encoding": "utf8",  # whatever the database's own
    "connect_timeout": "10",
    # A dead connection shows within a minute, whether it is idle or has data under way.
    "keepalives_idle": "30",
    "keepalives_interval": "10",
    "keepalives_count": "3",
    "tcp_user_timeout": "60000",
}
# The pool logs a traceback when it discards a broken connection, whose cause is reported in any case.
logging.getLogger("sqlalchemy.pool").addHandler(logging.NullHandler())


def _can_write_beside(path: Path) -> bool:
    folder = path.resolve().parent
    return os.access(folder, os.W_OK) or not folder.exists()


def is_frozen(path: Path) -> bool:
    """Whether it must be read as immutable: WAL mode needs files beside it, and only a writer can make them."""
    return not _can_write_beside(path) and not Path(f"{path.resolve()}-wal").exists()


def sqlite_engine(path: Path, read_only: bool) -> Engine:
    def connect() -> sqlite3.Connection:
        options = "immutable=1" if is_frozen(path) else "mode=ro" if read_only else "mode=rw"
        uri = f"{path.resolve().as_uri()}?{options}"
        connection = sqlite3.connect(uri, uri=True, timeout=10, isolation_level=None, check_same_thread=False)
        connection.execute("PRAGMA foreign_keys = ON")
        connection.execute("PRAGMA synchronous = NORMAL")
        connection.execute("PRAGMA busy_timeout = 2000")  # callers go on waiting in Python, where signals get through
        return connection

    # An immutable connection never looks at the file again, so it serves one transaction only.
    return create_engine("sqlite://", creator=connect, poolclass=QueuePool if _can_write_beside(path) else NullPool)


def postgres_engine(url: URL) -> Engine:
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
    """A pooler makes up its own process ids. It may change servers between transactions, so nothing is prepared."""
    if driver.execute("SELECT pg_backend_pid()").fetchone()[0] != driver.info.backend_pid:
        driver.prepare_threshold = None
    driver.rollback()
