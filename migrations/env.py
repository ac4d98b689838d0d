"""Runs migrations on the connection, and inside the transaction, that the store hands over."""

from alembic import context

context.configure(
    connection=context.config.attributes["connection"], version_table_schema="galecast_store"
)
with context.begin_transaction():
    context.run_migrations()
