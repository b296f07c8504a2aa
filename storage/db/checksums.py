"""The checksums of stored rows. Each covers the row's key as well as its content, so a misfiled row shows too.

Only the log has a column for one. The other tables carry theirs inside a value: a new schema on a shared server would
lock out the sites that still run release 1.
"""

import json
import struct
import zlib
from collections.abc import Mapping
from typing import Any

Row = Mapping[Any, Any]

SEALED_COLUMNS = {
    "analyses": ("settings", ("id", "run", "source", "method", "corrections", "code_version", "created_s")),
    "progress": ("state", ("analysis", "revision", "finished")),
    "results": ("body", ("analysis", "table_name", "cycle", "profile", "revision")),
}
"""By table, the packed column that ends in the checksum, and the other columns that it covers."""
_RUN_COLUMNS = ("id", "site", "name", "started_s", "filed_s")
_TRAILER = struct.Struct("<4sI")
_SEALED = b"\x01"
_END = b"WFck"
_DOUBLE = struct.Struct("<d")


def record_checksum(
    run: str, seq: int, kind: str, time_s: float, cycle: Any, profile: Any, attempt: Any, body: bytes
) -> int:
    key = f"{run}|{seq}|{kind}|{cycle}|{profile}|{attempt}".encode() + _DOUBLE.pack(time_s + 0.0)
    return zlib.crc32(body, zlib.crc32(key))


def sealed(table: str, row: Row) -> dict[str, Any]:
    """Return a row of `runs`, `analyses`, `progress` or `results` with its checksum added."""
    if table == "runs":
        details = json.loads(row["details"])
        return {**row, "details": json.dumps(details | {"checksum": _run_checksum(row, details)})}
    column, covered = SEALED_COLUMNS[table]
    return {**row, column: seal(row[column], *(row[name] for name in covered))}


def is_sound(table: str, row: Row) -> bool:
    """Say whether a row matches its checksum. One that release 1 wrote without a checksum counts as sound."""
    try:
        if table == "log":
            names = ("run", "seq", "kind", "time_s", "cycle", "profile", "attempt", "body")
            return bool(row["checksum"] == record_checksum(*(row[name] for name in names)))
        if table == "runs":
            details = json.loads(row["details"])
            return "checksum" not in details or details.pop("checksum") == _run_checksum(row, details)
        column, covered = SEALED_COLUMNS[table]
        if is_sealed(row[column]):
            return seal_holds(row[column], *(row[name] for name in covered))
        return (table == "progress" and row[column] is None) or row[column][:2] == b"WF"
    except (TypeError, ValueError, AttributeError, struct.error):  # SQLite lets a damaged column change its type
        return False


def seal(packed: bytes, *key: Any) -> bytes:
    """Mark a packed value at both ends, so that damage to one end can't pass for a value without a checksum."""
    content = b"".join((packed[:3], _SEALED, memoryview(packed)[4 : -_TRAILER.size if is_sealed(packed) else None]))
    return content + _trailer(content, key)


def is_sealed(packed: bytes | None) -> bool:
    return packed is not None and (packed[3:4] == _SEALED or packed[-_TRAILER.size :].startswith(_END))


def seal_holds(packed: bytes, *key: Any) -> bool:
    return packed[-_TRAILER.size :] == _trailer(memoryview(packed)[: -_TRAILER.size], key)


def _trailer(content: bytes | memoryview, key: Any) -> bytes:
    return _TRAILER.pack(_END, zlib.crc32(content, _key_checksum(key)))


def _run_checksum(row: Row, details: dict[str, Any]) -> int:
    return _key_checksum([*(row[name] for name in _RUN_COLUMNS), details])


def _key_checksum(key: Any) -> int:
    """A database may return 1.0 for 1 or True, so all numbers count as floats."""
    return zlib.crc32(json.dumps([value + 0.0 if isinstance(value, int | float) else value for value in key]).encode())
