"""Alembic's entry point. It migrates the connection that mimodb passes in or, for the alembic command, $MIMODB_DB."""

from alembic import context
from sqlalchemy import Connection

from mimodb.store.connection import Store
from mimodb.store.location import Location
from mimodb.store.models import Base


def migrate(connection: Connection) -> None:
    context.configure(connection=connection, target_metadata=Base.metadata, render_as_batch=True)
    context.run_migrations()


if given_connection := context.config.attributes.get("connection"):
    migrate(given_connection)
else:
    with Store(Location.of(None)).writing(exclusive="schema") as new_connection:
        migrate(new_connection)
