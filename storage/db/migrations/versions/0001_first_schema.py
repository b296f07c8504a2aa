"""Runs with their logs, and analyses with their results."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "runs",
        sa.Column("id", sa.String(36), primary_key=True),
        *_required(site=sa.Text, name=sa.Text, started_s=sa.Double, details=sa.Text, filed_s=sa.Double),
    )
    op.create_table(
        "log",
        sa.Column("run", sa.String(36), primary_key=True),
        sa.Column("seq", sa.BigInteger, primary_key=True, autoincrement=False),
        *_required(kind=sa.Text, label=sa.Text, time_s=sa.Double),
        sa.Column("cycle", sa.Integer),
        sa.Column("profile", sa.Text),
        sa.Column("attempt", sa.Integer),
        *_required(traces_so_far=sa.BigInteger, checksum=sa.BigInteger, body=sa.LargeBinary),
    )
    op.create_index("log_by_kind", "log", ["run", "kind", "label", "seq"])
    op.create_index("log_by_attempt", "log", ["run", "cycle", "profile", "seq"])
    op.create_table(
        "analyses",
        sa.Column("id", sa.String(36), primary_key=True),
        sa.Column("run", sa.String(36), index=True),
        *_required(source=sa.Text, method=sa.Text, settings=sa.LargeBinary, corrections=sa.Text),
        *_required(code_version=sa.Text, created_s=sa.Double),
    )
    op.create_table(
        "progress",
        sa.Column("analysis", sa.String(36), primary_key=True),
        *_required(cursor=sa.BigInteger, revision=sa.BigInteger, finished=sa.Boolean),
        sa.Column("state", sa.LargeBinary),
    )
    op.create_table(
        "results",
        sa.Column("analysis", sa.String(36), primary_key=True),
        sa.Column("table_name", sa.Text, primary_key=True),
        sa.Column("cycle", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("profile", sa.Text, primary_key=True),
        *_required(revision=sa.BigInteger, body=sa.LargeBinary),
    )
    op.create_index("results_by_revision", "results", ["analysis", "revision"])


def _required(**types: type) -> list[sa.Column[object]]:
    return [sa.Column(name, kind, nullable=False) for name, kind in types.items()]
