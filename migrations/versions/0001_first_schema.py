"""The tables, the public views and the read-only role."""

from pathlib import Path

from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    cursor = op.get_bind().connection.cursor()
    for part in ("tables", "views"):
        cursor.execute(Path(__file__).with_name(f"0001_{part}.sql").read_text("utf-8"))
