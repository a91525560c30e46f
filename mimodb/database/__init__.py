"""The Python interface to a database: what the commands do, with DataFrames as results.

Methods import what they need when they are called, so that `status` never waits for pandas, nor `rank` for Numba.
"""

import os

from mimodb.database.exports import Exports
from mimodb.database.work import Work


class Database(Work, Exports):
    """A SQLite file or a PostgreSQL database of results. Nothing is created until something is written."""


def open(target: str | os.PathLike[str] | None = None) -> Database:
    """Open a path or a postgresql:// URL; by default $MIMODB_DB, or else ./mimodb.sqlite."""
    return Database(target)
