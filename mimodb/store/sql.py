"""Running a user's own SQL. The database itself refuses anything but reading."""

import sqlite3
from decimal import Decimal
from typing import Any, NamedTuple

from mimodb.errors import MimodbError
from mimodb.options.names import RESULT_VIEWS
from mimodb.store.connection import Store

_VIEWS = f"{', '.join(RESULT_VIEWS)} and provenance"


class QueryResult(NamedTuple):
    """The result of a user's query. A row has one value for each of the `columns`, whose names may repeat."""

    columns: list[str]
    rows: list[tuple[Any, ...]]


def query(store: Store, text: str) -> QueryResult:
    """Run one read-only statement, and return its column names and rows."""
    reader = Store(store.location, read_only=True)
    try:
        with reader.reading() as connection:
            driver: Any = connection.connection.driver_connection
            try:
                cursor = _on_sqlite(driver, text) if store.is_sqlite else _on_postgres(driver, text)
                if not cursor.description:
                    raise MimodbError("mimodb sql is read-only and takes one statement that returns rows")
                rows = [tuple(map(_plain, row)) for row in cursor.fetchall()]
                return QueryResult(columns=[column[0] for column in cursor.description], rows=rows)
            except (connection.dialect.loaded_dbapi.Error, UnicodeError) as error:
                cause = " ".join(str(error).split())
                raise MimodbError(
                    f"the query failed: {cause}. It must be one read-only statement; the views are {_VIEWS}"
                ) from None
    finally:
        reader.close()


def _plain(value: Any) -> Any:
    """Convert a decimal, which PostgreSQL gives for sums and averages, to the int or float that SQLite would give."""
    if isinstance(value, Decimal):
        return int(value) if value.as_tuple().exponent == 0 else float(value)
    return value


def _on_sqlite(driver: sqlite3.Connection, text: str) -> Any:
    """Execute a statement on a read-only SQLite connection, and return its cursor."""
    driver.setlimit(sqlite3.SQLITE_LIMIT_ATTACHED, 0)  # ATTACH and VACUUM INTO would write other files.
    return driver.execute(text)


def _on_postgres(driver: Any, text: str) -> Any:
    """Execute a statement in a read-only PostgreSQL transaction, and return its cursor.

    A first query takes a snapshot, after which the transaction cannot be made read-write. EXPLAIN asks for binary
    results, because those allow only a single statement.
    """
    driver.execute("SELECT 1")
    if text.lstrip().lower().startswith("explain"):
        return driver.execute(text, binary=True)
    cursor = driver.cursor(name="mimodb_sql")  # Only queries can be cursors, which rules out COPY ... TO a file.
    return cursor.execute(text)
