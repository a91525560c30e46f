"""Users' own SQL. The database itself refuses anything but reading."""

import sqlite3
from decimal import Decimal
from typing import Any

from mimodb.errors import MimodbError
from mimodb.options.names import RESULT_VIEWS
from mimodb.store.connection import Store

_VIEWS = f"{', '.join(RESULT_VIEWS)} and provenance"


def query(store: Store, text: str) -> tuple[list[str], list[tuple[Any, ...]]]:
    """The column names and rows of one statement."""
    reader = Store(store.location, read_only=True)
    try:
        with reader.reading() as connection:
            driver: Any = connection.connection.driver_connection
            try:
                cursor = _on_sqlite(driver, text) if store.is_sqlite else _on_postgres(driver, text)
                if not cursor.description:
                    raise MimodbError("mimodb sql is read-only and takes one statement that returns rows")
                rows = [tuple(map(_plain, row)) for row in cursor.fetchall()]
                return [column[0] for column in cursor.description], rows
            except (connection.dialect.loaded_dbapi.Error, UnicodeError) as error:
                cause = " ".join(str(error).split())
                raise MimodbError(
                    f"the query failed: {cause}. It must be one read-only statement; the views are {_VIEWS}"
                ) from None
    finally:
        reader.close()


def _plain(value: Any) -> Any:
    """PostgreSQL's sums and averages are decimals, where SQLite's are plain numbers."""
    if isinstance(value, Decimal):
        return int(value) if value.as_tuple().exponent == 0 else float(value)
    return value


def _on_sqlite(driver: sqlite3.Connection, text: str) -> Any:
    driver.setlimit(sqlite3.SQLITE_LIMIT_ATTACHED, 0)  # ATTACH and VACUUM INTO would write other files
    return driver.execute(text)


def _on_postgres(driver: Any, text: str) -> Any:
    """Once it has a snapshot, a transaction cannot turn read-write; and binary results need a single statement."""
    driver.execute("SELECT 1")
    if text.lstrip().lower().startswith("explain"):
        return driver.execute(text, binary=True)
    cursor = driver.cursor(name="mimodb_sql")  # only queries can be cursors, which rules out COPY ... TO a file
    return cursor.execute(text)
