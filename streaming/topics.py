"""The topics under `wetfront/v1/{site}/`, and their payloads. Samples travel packed, and all else as JSON."""

import json
from typing import Any

import orjson

from survey_model.errors import InputError
from survey_model.packing import pack, unpack
from survey_model.records import Kind, Record
from survey_model.results import Result, plain

ROOT = "wetfront/v1"
PAYLOAD_FORMAT = 1

STATUS = "status"
PROCESSOR = "processor"
TRACES = "traces"
TRACKS = "tracks"
EVENTS = "events"
RESULTS = "results"
PREVIEW = "preview"
ALERTS = "alerts"
LOG_TOPICS = (TRACES, TRACKS, EVENTS)
"""Together these carry every record of the log."""

_PACKED = {Kind.BLOCK: TRACES, Kind.TRACK: TRACKS}


def topic(site: str, *parts: str) -> str:
    return "/".join((ROOT, site, *parts))


def to_json(content: dict[str, Any]) -> bytes:
    """NaN and infinities become null."""
    content = {"format": PAYLOAD_FORMAT, **content}
    try:
        return orjson.dumps(content, default=lambda array: array.tolist())
    except orjson.JSONEncodeError:  # orjson is faster, but refuses huge integers, numeric keys and lone surrogates
        return json.dumps(plain(content), separators=(",", ":"), allow_nan=False).encode()


def encode_record(record: Record) -> tuple[str, bytes]:
    """Return the last part of the record's topic, and its payload."""
    if record.kind in _PACKED:
        return _PACKED[record.kind], pack({"format": PAYLOAD_FORMAT, **vars(record)})
    return EVENTS, to_json(vars(record))


def decode_record(payload: bytes) -> Record:
    try:
        fields = unpack(payload) if payload[:2] == b"WF" else json.loads(payload)
        if fields["format"] != PAYLOAD_FORMAT:
            raise ValueError(f"it has format {fields['format']}")
        if not (isinstance(fields["run"], str) and isinstance(fields["body"], dict) and 0 < fields["seq"] < 2**62):
            raise ValueError("its key or its body is malformed")
        key = (fields["cycle"], fields["profile"], fields["attempt"])
        return Record(
            fields["run"], int(fields["seq"]), Kind(fields["kind"]), float(fields["time_s"]), fields["body"], *key
        )
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError) as error:
        raise InputError(f"this message isn't a log record: {error!r}") from None


def result_content(
    run: str | None, analysis: str, revision: int, result: Result, with_arrays: bool = False
) -> dict[str, Any]:
    """Describe a result. Images are large, so unless they are asked for, only their shapes are given."""
    return {
        "run": run,
        "analysis": analysis,
        "revision": revision,
        "table": result.table,
        "cycle": result.cycle,
        "profile": result.profile,
        "columns": result.columns,
        "shapes": {name: array.shape for name, array in result.arrays.items()},
    } | ({"arrays": result.arrays} if with_arrays else {})
