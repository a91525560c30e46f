"""Pieces of SQL that differ between SQLite and PostgreSQL."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, TypeVar

from sqlalchemy import (
    ARRAY,
    BigInteger,
    ColumnElement,
    Connection,
    Double,
    Text,
    any_,
    bindparam,
    insert,
    literal,
    literal_column,
)
from sqlalchemy.exc import DBAPIError

_FEW = 250
_Item = TypeVar("_Item")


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
    for chunk in chunks(rows, 5000):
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
        is_lost = cursor.connection.closed
        if is_lost:
            connection.invalidate()
        raise DBAPIError.instance(statement, None, error, driver_error, connection_invalidated=is_lost) from None


def among(connection: Connection, column: Any, values: Iterable[int] | Iterable[str]) -> ColumnElement[bool]:
    """`column IN values`, however many they are: an old SQLite takes only 999 parameters in a statement."""
    listed: list[Any] = list(values)
    if connection.dialect.name != "sqlite":
        return column == any_(literal(listed, ARRAY(Text if isinstance(column.type, Text) else BigInteger)))
    if len(listed) <= _FEW:
        return column.in_(listed)
    return column.in_(bindparam(None, listed, column.type, expanding=True, literal_execute=True))


def storable(connection: Connection, message: str) -> str:
    """With escapes for what a database that is not in UTF-8 might not hold."""
    driver: Any = connection.connection.driver_connection
    if connection.dialect.name == "sqlite" or driver.info.parameter_status("server_encoding") == "UTF8":
        return message
    return message.encode("ascii", "backslashreplace").decode()


def chunks(items: Iterable[_Item], size: int = 900) -> Iterator[Sequence[_Item]]:
    """Yield pieces that fit into one statement, which an old SQLite limits to 999 parameters."""
    iterator = iter(items)
    while chunk := list(islice(iterator, size)):
        yield chunk
