"""The tables. `raw.db`, `results.db` and a PostgreSQL server all have the same ones, and no key autoincrements."""

from sqlalchemy import BigInteger, Boolean, Column, Double, Index, Integer, LargeBinary, MetaData, String, Table, Text

REVISIONS = ("0001",)
"""Every schema that this release can open, oldest first."""

metadata = MetaData()

runs = Table(
    "runs",
    metadata,
    Column("id", String(36), primary_key=True),
    Column("site", Text, nullable=False),
    Column("name", Text, nullable=False),
    Column("started_s", Double, nullable=False),
    Column("details", Text, nullable=False),
    # Real time, and later than every earlier run's in this file. It orders runs, which a wrong or simulated clock can't.
    Column("filed_s", Double, nullable=False),
)

log = Table(
    "log",
    metadata,
    Column("run", String(36), primary_key=True),
    Column("seq", BigInteger, primary_key=True, autoincrement=False),
    Column("kind", Text, nullable=False),
    Column("label", Text, nullable=False),
    Column("time_s", Double, nullable=False),
    Column("cycle", Integer),
    Column("profile", Text),
    Column("attempt", Integer),
    Column("traces_so_far", BigInteger, nullable=False),
    Column("checksum", BigInteger, nullable=False),
    Column("body", LargeBinary, nullable=False),
    Index("log_by_kind", "run", "kind", "label", "seq"),
    Index("log_by_attempt", "run", "cycle", "profile", "seq"),
)

analyses = Table(
    "analyses",
    metadata,
    Column("id", String(36), primary_key=True),
    Column("run", String(36), index=True),
    Column("source", Text, nullable=False),
    Column("method", Text, nullable=False),
    Column("settings", LargeBinary, nullable=False),
    Column("corrections", Text, nullable=False),
    Column("code_version", Text, nullable=False),
    Column("created_s", Double, nullable=False),
)

progress = Table(
    "progress",
    metadata,
    Column("analysis", String(36), primary_key=True),
    Column("cursor", BigInteger, nullable=False),
    Column("revision", BigInteger, nullable=False),
    Column("finished", Boolean, nullable=False),
    Column("state", LargeBinary),
)

results = Table(
    "results",
    metadata,
    Column("analysis", String(36), primary_key=True),
    Column("table_name", Text, primary_key=True),
    Column("cycle", Integer, primary_key=True, autoincrement=False),
    Column("profile", Text, primary_key=True),
    Column("revision", BigInteger, nullable=False),
    Column("body", LargeBinary, nullable=False),
    Index("results_by_revision", "analysis", "revision"),
)
