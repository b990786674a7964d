"""The engine's saved state for each source."""

from alembic import op

revision = "0005"
down_revision = "0004"

_STATEMENTS = """
CREATE UNLOGGED TABLE saved_tracks (
    source integer PRIMARY KEY,
    settled_us bigint NOT NULL,
    saved_at timestamptz NOT NULL DEFAULT now(),
    written_by text NOT NULL,
    state bytea NOT NULL
) WITH (toast.autovacuum_vacuum_cost_delay = 0, toast.vacuum_truncate = false);

ALTER TABLE saved_tracks ALTER state SET STORAGE EXTERNAL
"""


def upgrade() -> None:
    for statement in _STATEMENTS.split(";\n"):
        op.execute(statement)
