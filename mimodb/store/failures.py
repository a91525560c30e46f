"""Turning the database's errors into messages for the user, and telling transient errors from permanent ones."""

import os
import re
from pathlib import Path

from sqlalchemy.exc import DBAPIError, OperationalError

from mimodb.errors import MimodbError
from mimodb.store.engines import log_files
from mimodb.store.location import Location

READ_ONLY = "25006"  # PostgreSQL's SQLSTATE for a write in a read-only transaction
# These prefixes of error codes mean a lost connection, too many connections, a serialisation failure, a deadlock, a
# lock that is taken, a restart, a stalled transaction, a failover, or a locked SQLite file.
_TRANSIENT = ("08", "53300", "40001", "40P01", "55P03", "57", "25P03", READ_ONLY, "SQLITE_BUSY", "SQLITE_PROTOCOL")
_PERMANENT_AT_CONNECTION = re.compile(r"authentication failed|no password supplied|\" does not exist|no such database")


class Unavailable(MimodbError):
    """A transient failure of the database, after which it is worth trying again."""


def code_of(error: DBAPIError) -> str:
    """Return SQLite's name or PostgreSQL's SQLSTATE for an error, or "" if it has neither."""
    return getattr(error.orig, "sqlite_errorname", None) or getattr(error.orig, "sqlstate", None) or ""


def user_error_for(error: DBAPIError, database: Location, is_connected: bool) -> MimodbError:
    """Return the error to show for a driver's error. It is an `Unavailable` if the failure may be transient.

    `is_connected` says whether a connection had been made when the error occurred.
    """
    cause = " ".join(str(error.orig).split())
    code = code_of(error)
    if code.startswith(("SQLITE_FULL", "SQLITE_IOERR", "53100")):
        return MimodbError(
            f"cannot write to {database}: {cause}. The disk or your quota may be out of space; "
            "free some and run again. All that was committed is safe"
        )
    if code.startswith("SQLITE_CORRUPT"):
        return MimodbError(f"{database} is damaged or truncated ({cause}); restore it from a backup")
    if code == "SQLITE_NOTADB":
        return MimodbError(f"{database} is no mimodb database, or is damaged; give another path with --db")
    if database.path and code.startswith("SQLITE_READONLY"):
        return MimodbError(f"cannot write to {database}: {_why_read_only(database.path)}")
    if code == "22P05":
        return MimodbError(f"{database} cannot hold that name ({cause}); choose another, or a database in UTF8")
    if code == READ_ONLY:
        return Unavailable(f"the database {database} is read-only for now: {cause}")
    is_unreachable = database.url and isinstance(error, OperationalError) and not is_connected
    if is_unreachable and _PERMANENT_AT_CONNECTION.search(cause):
        return MimodbError(f"cannot reach the database {database}: {cause}")
    if is_unreachable or error.connection_invalidated or code.startswith(_TRANSIENT):
        return Unavailable(f"cannot reach the database {database}: {cause}")
    return MimodbError(f"the database {database} refused: {cause}")


def _why_read_only(path: Path) -> str:
    """Explain why a SQLite file cannot be written, and what to do about it."""
    unwritable = [str(file) for file in log_files(path) if file.exists() and not os.access(file, os.W_OK)]
    if unwritable and os.access(path, os.W_OK):
        return (
            f"another user's program has left {' and '.join(unwritable)}. Ask them to close the database. If the -wal "
            "file is empty, you may then delete both"
        )
    return "the file or its folder is write-protected; change that, or copy the file and give the copy with --db"
