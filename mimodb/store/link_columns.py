"""Adding the column for a new option of a link, such as its number of pilots, in a migration of the schema.

Released migrations call these functions, so their effect must not change.
"""

import re
from collections.abc import Collection, Sequence
from math import inf

import sqlalchemy as sa

from mimodb.options.names import RESULT_VIEWS

_TYPES = {int: sa.Integer, float: sa.Double, str: sa.Text}


def link_column(name: str, default: bool | int | float | str, is_sqlite: bool = False) -> sa.Column:
    """Return the column of an option. Links that were stored before it existed have its default."""
    if isinstance(default, bool):
        return sa.Column(name, sa.Boolean, nullable=False, server_default=sa.true() if default else sa.false())
    if default == -inf:  # SQLite has no word for infinity, but reads a huge number as that.
        return sa.Column(
            name, sa.Double, nullable=False, server_default=sa.text("-9e999") if is_sqlite else "-Infinity"
        )
    return sa.Column(name, _TYPES[type(default)], nullable=False, server_default=str(default))


def add_link_option(name: str, default: bool | int | float | str) -> None:
    """Add an option's column to the table of links, and to the end of each view of results."""
    from alembic import op

    op.add_column("links", link_column(name, default, op.get_bind().dialect.name == "sqlite"))
    extend_views(RESULT_VIEWS, [f"l.{name}"])


def extend_views(views: Collection[str], columns: Sequence[str]) -> None:
    """Add columns to the end of those of these views that exist.

    Every view of results calls its link l, its curve c and its estimates e.
    """
    from alembic import op

    connection = op.get_bind()
    inspector = sa.inspect(connection)
    for view in (name for name in inspector.get_view_names() if name in views):
        extended = re.sub(r"\s+FROM\s", f", {', '.join(columns)} FROM ", inspector.get_view_definition(view), count=1)
        if connection.dialect.name == "sqlite":
            connection.exec_driver_sql(f"DROP VIEW {view}")
            connection.exec_driver_sql(extended)
        else:  # Replacing a view, rather than dropping it, keeps users' own views and grants.
            connection.exec_driver_sql(f"CREATE OR REPLACE VIEW {view} AS {extended}")
