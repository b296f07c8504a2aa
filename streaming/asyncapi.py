"""The topics and their payloads, as an AsyncAPI 3 document."""

from typing import Any

from streaming import topics
from survey_model.defaults import HTTP_PORT
from survey_model.records import Kind
from survey_model.version import VERSION

Schema = dict[str, Any]
_PACKED = (
    "`WF`, the format byte 1, a zero, the header's length (u32, little-endian), the header as JSON, then the arrays. "
    'In the header an array is {"$array": offset from the header\'s end, "dtype": "<f4", "shape": [32, 250]}. '
    "The header has the keys of an event."
)


def describe(states: list[str]) -> dict[str, Any]:
    """`states` are those of the engine."""
    channels = {
        topics.STATUS: _channel(
            "The daemon's state, as `GET /status` gives it. Retained, and repeated every second. When the daemon has "
            "gone, only `site` and the state `offline` are left.",
            _status(states),
        ),
        topics.PROCESSOR: _channel("Whether the processor runs. Retained.", _PROCESSOR),
        topics.TRACES: _channel(
            "A block of traces, after its commit. `body.arrays` has a row a trace in `samples`, `station`, `time_s`, "
            "`device_time_s`, `flags`, `tx_m`, `rx_m` and `position_source`; `body.axes` gives the sample interval."
        ),
        topics.TRACKS: _channel("An encoder's stamps and positions during an attempt, after their commit."),
        topics.EVENTS: _channel("Every other record of a run's log, after its commit.", _EVENT),
        f"{topics.RESULTS}/{{table}}": _channel(
            "One table's rows for a cycle and profile. A later result with the same key replaces it.", _RESULT
        ),
        topics.PREVIEW: _channel("First breaks of a single block. Never stored, and skipped under load.", _PREVIEW),
        topics.ALERTS: _channel("What a person should know at once.", _ALERT),
    }
    for path, channel in channels.items():
        channel["address"] = topics.topic("{site}", path)
        channel["parameters"] = {
            name: {"description": doc} for name, doc in _PARAMETERS.items() if f"{{{name}}}" in channel["address"]
        }
    named = {path.partition("/")[0]: channel for path, channel in channels.items()}
    return {
        "asyncapi": "3.0.0",
        "info": {
            "title": "wetfront",
            "version": VERSION,
            "description": "Subscribers only watch: commands travel by REST. A message may be lost or come twice. Drop "
            "repeats, and fill gaps by REST: records by `run` and `seq`, and results by `analysis` and `revision`.",
        },
        "servers": {
            "tcp": {"host": "127.0.0.1:1883", "protocol": "mqtt", "protocolVersion": "3.1.1", "description": _LOGIN},
            "websocket": {
                "host": f"127.0.0.1:{HTTP_PORT}",
                "pathname": "/mqtt",
                "protocol": "ws",
                "description": _LOGIN,
            },
        },
        "channels": named,
        "operations": {
            name: {
                "action": "send",
                "channel": {"$ref": f"#/channels/{name}"},
                "bindings": {"mqtt": {"qos": 1, "retain": name in (topics.STATUS, topics.PROCESSOR)}},
            }
            for name in named
        },
    }


def _channel(description: str, payload: Schema | None = None) -> dict[str, Any]:
    packed = {"contentType": "application/vnd.wetfront.packed", "payload": _of("string", _PACKED, format="binary")}
    message = {"contentType": "application/json", "payload": payload} if payload else packed
    return {"description": description, "messages": {"message": message}}


def _of(kinds: str, description: str = "", **more: Any) -> Schema:
    """`kinds` are JSON types, with `|` between them."""
    kind = kinds.split("|") if "|" in kinds else kinds
    return {"type": kind} | ({"description": description} if description else {}) | more


def _payload(required: dict[str, Schema], optional: dict[str, Schema] | None = None, **more: Any) -> Schema:
    required = {"format": _of("integer", const=topics.PAYLOAD_FORMAT)} | required
    return _of("object", required=list(required), properties=required | (optional or {}), **more)


def _status(states: list[str]) -> Schema:
    return _payload(
        {"site": _of("string"), "state": _of("string", enum=[*states, "offline"])},
        {
            "cause": _of("string|null", "Of a fault or an emergency stop"),
            "stop_not_delivered": _of("array", "The controllers that an emergency stop in force can't reach"),
            "time_s": _TIME,
            "clock_speed": _of("number", "1, except in a simulation"),
            "traces": _of("integer", "Committed in the latest run"),
            "run": _of("object|null", "The latest: `id`, `name`, `state`, `seq` and, while it lasts, its progress"),
            "devices": _of("object", "By name: `driver`, `ok` and `error`"),
            "outputs": _of("object", "By name, whether each is on; null is unknown"),
            "outputs_wanted": _of("object", "By name, whether each is wanted on, even while it is kept closed"),
            "resume_opens": _of("array", "The outputs that a resume will open"),
            "gantry": _of("object|null", "`homed`, `axes_m`, `tx_m` and `rx_m`"),
            "disk_free_mb": _of("number"),
            "broker": _of("object", "`url`, `connected`, `error`, `dropped` and `slow_subscribers_dropped`"),
            "processor": _of("object", "As on its own topic, with `pid` and `restarts`"),
            "postgres": _of("object|null", "`connected`, `caught_up` and `error`"),
            "copy": _of("object|null", "As `postgres`, for the copy on a second disk"),
            "webhook": _of("object|null", "`error`"),
        },
    )


_LOGIN = "Where there are tokens, give one as the password, with any user name."
_PARAMETERS = {"site": "The installation's name", "table": "A table of the run's method, such as `timelapse`"}
_TIME = _of("number", "UTC, in seconds since 1970")
_KEY = {
    "run": _of("string", format="uuid"),
    "seq": _of("integer", "From 1, with no gaps across `traces`, `tracks` and `events` together", minimum=1),
    "cycle": _of("integer|null"),
    "profile": _of("string|null"),
    "attempt": _of("integer|null"),
}
_EVENT = _payload(
    _KEY
    | {
        "kind": _of("string", enum=[kind.value for kind in Kind if kind not in (Kind.BLOCK, Kind.TRACK)]),
        "time_s": _TIME,
        "body": _of("object", "Its keys depend on `kind`"),
    }
)
_PROCESSOR = _payload(
    {"online": _of("boolean")},
    {
        "behind": _of("boolean", "Catching up from the database"),
        "failures": _of("object", "By run, why its analysis has stopped for now"),
        "traces_from_mqtt": _of("integer"),
        "traces_from_database": _of("integer"),
    },
)
_RESULT = _payload(
    {
        "run": _of("string", format="uuid"),
        "analysis": _of("string", format="uuid"),
        "revision": _of("integer", "From 1, with no gaps across an analysis's tables", minimum=1),
        "table": _of("string"),
        "cycle": _of("integer", "-1 sums up all cycles"),
        "profile": _of("string", "Empty where it spans profiles"),
        "columns": _of("object", "Equally long lists; null wasn't measured", additionalProperties=_of("array")),
        "shapes": _of("object", "Of the result's images, which REST gives", additionalProperties=_of("array")),
    }
)
_PREVIEW = _payload(
    _KEY
    | {
        "station": _of("array", items=_of("integer")),
        "first_break_ns": _of("array", "From the trace's first sample", items=_of("number|null")),
        "quality": _of("array", "0 to 1", items=_of("number|null")),
    }
)
_ALERT = _payload(
    {
        "event": _of("string", "Such as `device_lost`; each may add keys of its own"),
        "level": _of("string", enum=["info", "warning", "error"]),
        "message": _of("string"),
        "time_s": _TIME,
    }
)
