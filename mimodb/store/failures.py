"""The database's failures in words, and whether they may pass."""

import os
import re
from pathlib import Path

from sqlalchemy.exc import DBAPIError, OperationalError

from mimodb.errors import MimodbError
from mimodb.store.engines import log_files
from mimodb.store.location import Location

READ_ONLY = "25006"
# A lost connection, too many of them, a deadlock, a lock, a restart, a stalled transaction, a failover.
_PASSING = ("08", "53300", "40001", "40P01", "55P03", "57", "25P03", READ_ONLY, "SQLITE_BUSY", "SQLITE_PROTOCOL")
_LASTING_AT_CONNECTION = re.compile(r"authentication failed|no password supplied|\" does not exist|no such database")


class Unavailable(MimodbError):
    """A failure that may pass."""


def code_of(error: DBAPIError) -> str:
    return getattr(error.orig, "sqlite_errorname", None) or getattr(error.orig, "sqlstate", None) or ""


def explained(error: DBAPIError, where: Location, is_connected: bool) -> MimodbError:
    cause, code = " ".join(str(error.orig).split()), code_of(error)
    if code.startswith(("SQLITE_FULL", "SQLITE_IOERR", "53100")):
        return MimodbError(
            f"cannot write to {where}: {cause}. The disk or your quota may be out of space; "
            "free some and run again. All that was committed is safe"
        )
    if code.startswith("SQLITE_CORRUPT"):
        return MimodbError(f"{where} is damaged or truncated ({cause}); restore it from a backup")
    if code == "SQLITE_NOTADB":
        return MimodbError(f"{where} is no mimodb database, or is damaged; give another path with --db")
    if where.path and code.startswith("SQLITE_READONLY"):
        return MimodbError(f"cannot write to {where}: {_why_read_only(where.path)}")
    if code == "22P05":
        return MimodbError(f"{where} cannot hold that name ({cause}); choose another, or a database in UTF8")
    if code == READ_ONLY:
        return Unavailable(f"the database {where} is read-only for now: {cause}")
    is_unreachable = where.url and isinstance(error, OperationalError) and not is_connected
    if is_unreachable and _LASTING_AT_CONNECTION.search(cause):
        return MimodbError(f"cannot reach the database {where}: {cause}")
    if is_unreachable or error.connection_invalidated or code.startswith(_PASSING):
        return Unavailable(f"cannot reach the database {where}: {cause}")
    return MimodbError(f"the database {where} refused: {cause}")


def _why_read_only(path: Path) -> str:
    foreign = [str(file) for file in log_files(path) if file.exists() and not os.access(file, os.W_OK)]
    if foreign and os.access(path, os.W_OK):
        return (
            f"another user's program has left {' and '.join(foreign)}. Ask them to close the database. If the -wal "
            "file is empty, you may then delete both"
        )
    return "the file or its folder is write-protected; change that, or copy the file and give the copy with --db"
