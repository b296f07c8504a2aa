"""IDS `.dt`: records of one length, each starting with a tag of four bytes."""

from datetime import datetime
from pathlib import Path

import numpy as np

from storage.formats.files import read_bytes
from storage.formats.radar.header import leading_number
from storage.formats.radar.radargram import MAX_FILE_BYTES, Radargram, marked_traces, positive, whole_traces
from storage.formats.tables.cells import parse_moment
from survey_model.base import Array
from survey_model.errors import InputError

_TAG_BYTES = 4
_NUMBER_WIDTH = 16
_H_NUMBERS_AT = 44
"""The H record's text numbers follow its eleven integers."""
_MIN_RECORD_BYTES = _TAG_BYTES + _H_NUMBERS_AT + 9 * _NUMBER_WIDTH


def read_ids(path: Path) -> Radargram:
    content = read_bytes(path, MAX_FILE_BYTES)
    record_bytes = int.from_bytes(content[4:6], "little")
    if content[:1] != b"V" or record_bytes < _MIN_RECORD_BYTES or record_bytes % 2:
        raise InputError(f"{path.name} isn't an IDS file: it doesn't start with a V record that gives a valid length")
    warnings: list[str] = []
    count = (record_bytes - _TAG_BYTES) // 2
    layout = np.dtype([("tag", "u1", _TAG_BYTES), ("body", "<i2", count)])
    records = np.frombuffer(content, layout, len(content) // record_bytes)
    # The other bytes of an H or R tag aren't always NUL, so those two are known by their first letter.
    is_trace = (records["tag"][:, 0] == ord("R")) & ~_is_letter(records["tag"][:, 1])
    header = _body(records, b"H")
    if not header:
        raise InputError(f"{path.name} has no H record, which gives its time window")
    declared, declared_count = np.frombuffer(header, "<i4", 2, 12).tolist()
    if declared_count != count:
        raise InputError(f"{path.name} has traces of {count} samples, but its H record says {declared_count}")
    tail = content[len(records) * record_bytes :]
    traces, planned = whole_traces(path.name, records[is_trace].tobytes() + tail, layout, warnings, declared=declared)
    _, _, window_s, _, _, _, step_m, _, other_step_m = map(positive, _numbers(header[_H_NUMBERS_AT:], 9))
    if window_s is None:
        raise InputError(f"{path.name} gives no time window in its H record")
    if step_m and other_step_m and abs(step_m - other_step_m) > 1e-3 * step_m:
        warnings.append(f"the header gives two steps: {step_m:g} m is used, and RGPR would use {other_step_m:g} m")
    transmitter, receiver = _numbers(_body(records, b"ATX"), 4), _numbers(_body(records, b"ARX"), 4)
    ends = np.array([transmitter[:2], receiver[:2]], float).clip(-1e6, 1e6)
    recorded = _recorded(_body(records, b"C\0"), warnings)
    return Radargram(
        name=path.name,
        format="IDS",
        stored=traces["body"],
        dt_ns=float(f"{window_s * 1e9 / count:.12g}"),
        step_m=step_m,
        antenna_mhz=positive(leading_number(_body(records, b"ATX")[3 * _NUMBER_WIDTH :][:5].decode("latin-1"))),
        separation_m=positive(round(float(np.linalg.norm(ends[1] - ends[0])), 9)),
        recorded=recorded,
        has_time_of_day=recorded is not None,
        planned_traces=planned,
        marks=_marks(traces["tag"][:, 1:]),
        warnings=tuple(warnings),
    )


def _is_letter(codes: Array) -> Array:
    return (codes >= ord("A")) & (codes <= ord("Z"))


def _body(records: Array, tag: bytes) -> bytes:
    """Return the first record whose tag starts so, without the tag; nothing if there is none."""
    found = np.flatnonzero((records["tag"][:, : len(tag)] == list(tag)).all(axis=1))
    return records["body"][found[:1]].tobytes()


def _numbers(body: bytes, count: int) -> list[float | None]:
    fields = (body[at * _NUMBER_WIDTH :][:_NUMBER_WIDTH] for at in range(count))
    return [leading_number(field.decode("latin-1")) for field in fields]


def _marks(flag_bytes: Array) -> tuple[int, ...]:
    """A byte that is set in most traces is a counter or a constant, and no mark."""
    is_set = flag_bytes != 0
    return marked_traces(is_set[:, is_set.mean(axis=0) < 0.5].any(axis=1))


def _recorded(body: bytes, warnings: list[str]) -> datetime | None:
    text = " ".join(body.partition(b"\0")[0].decode("latin-1").split()[:2])
    try:
        return parse_moment(text).replace(tzinfo=None) if text else None
    except ValueError:
        warnings.append(f"its date, {text[:40]!r}, isn't used: it is invalid, or day and month can't be told apart")
        return None
