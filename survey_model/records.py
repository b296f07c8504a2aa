"""A run and its log: the append-only sequence of everything that was measured and everything that happened."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum, StrEnum
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from survey_model.base import Array
from survey_model.bodies import BlockBody
from survey_model.plan import Plan, make_plan
from survey_model.section import Observation, Reading, Section, Switch
from survey_model.version import VERSION

BLOCK_TRACES = 32
BLOCK_REAL_S = 0.1
MAIN = "main"
"""The channel of the traces at stations."""
BETWEEN = "between"
"""The channel of a free-running radar's other traces. Their station is −1."""
FINAL_STATES = frozenset({"completed", "stopped", "failed"})
"""A run in one of these takes no more traces. An `interrupted` one may still be resumed."""


class Kind(StrEnum):
    RUN_STATE = "run_state"
    ATTEMPT_START = "attempt_start"
    BLOCK = "block"
    TRACK = "track"
    ATTEMPT_END = "attempt_end"
    EVENT = "event"
    READING = "reading"
    CORRECTION = "correction"


class PositionSource(IntEnum):
    """Where a trace's stored position comes from. The values are stored."""

    ENCODERS = 0  # every axis was measured
    DERIVED = 1  # the odometer was measured, and the rest follows the commanded line
    COMMANDED = 2  # counted steps alone
    FILE = 3  # an index or a file's header


@dataclass(frozen=True)
class Run:
    """What is known when a run starts. It never changes; the outcome is the log's last `run_state`."""

    id: str
    site: str
    name: str
    started_s: float
    details: dict[str, Any]
    """`plan`, `plan_text`, `rig` and the code's `version`. Instruments' settings are `instruments` events."""

    @cached_property
    def plan(self) -> Plan:
        return make_plan(self.details["plan"])

    @property
    def is_imported(self) -> bool:
        """Whether it was made from radar files. Its plan then only outlines their profiles."""
        return "imported" in self.details


@dataclass(frozen=True)
class Record:
    run: str
    seq: int
    """From 1, with no gaps."""
    kind: Kind
    time_s: float
    body: dict[str, Any] = field(default_factory=dict)
    cycle: int | None = None
    profile: str | None = None
    attempt: int | None = None

    @property
    def traces(self) -> int:
        return len(self.body["arrays"]["station"]) if self.kind == Kind.BLOCK else 0

    @property
    def ends_run(self) -> bool:
        return self.kind == Kind.RUN_STATE and (self.body["state"] in FINAL_STATES or "final" in self.body)

    def observation(self) -> Observation | None:
        """Return the reading or the output switch that this record holds, if any."""
        if self.kind == Kind.READING:
            return replace(Reading(**self.body), flags=tuple(self.body["flags"]))
        if self.kind == Kind.EVENT and self.body["event"] == "output" and self.body["cause"] != "link":
            return Switch(self.time_s, self.body["output"], self.body["on"])
        return None


class Publisher(Protocol):
    """Forwards committed records to subscribers. It is bounded, and never blocks."""

    def offer(self, record: Record) -> None: ...


def run_details(plan: Plan) -> dict[str, Any]:
    return {"plan": plan.model_dump(mode="json"), "version": VERSION}


def block_body(
    arrays: dict[str, Array], dt_ns: float, channel: str = MAIN, frequency_hz: Array | None = None
) -> dict[str, Any]:
    """Return a block's body.

    `arrays` has a row a trace in each of `samples`, `station`, `device_time_s`, `time_s`, `flags`, `tx_m`, `rx_m` and
    `position_source`, and perhaps `number`, `sweep` and `nominal_m`.
    """
    axes: dict[str, Any] = {"samples": {"name": "time_ns", "start": 0.0, "step": dt_ns}}
    if frequency_hz is not None:
        axes["sweep"] = {"name": "frequency_hz", "values": frequency_hz}
    return dict(BlockBody(channel=channel, axes=axes, arrays=arrays))


def assemble(start: Record, blocks: Sequence[Record]) -> Section | None:
    """Put an attempt's blocks in station order. An attempt with no traces gives None."""
    bodies = [block.body for block in blocks if block.body["channel"] == MAIN]
    if not bodies or start.cycle is None or start.profile is None:
        return None
    order = np.argsort(np.concatenate([body["arrays"]["station"] for body in bodies]), kind="stable")
    is_in_order = bool((np.diff(order) > 0).all())

    def column(name: str) -> Array:
        joined = np.concatenate([body["arrays"][name] for body in bodies])
        return joined if is_in_order else joined[order]

    tx, rx, about = column("tx_m"), column("rx_m"), start.body
    if "nominal_m" in bodies[0]["arrays"]:
        tx, rx = np.hsplit(column("nominal_m"), 2)
    optional = {name: column(name) for name in ("position_m", "offset_m") if name in bodies[0]["arrays"]}
    return Section(
        profile=start.profile,
        kind=about["kind"],
        cycle=start.cycle,
        samples=column("samples").astype(np.float32, copy=False),
        dt_ns=bodies[0]["axes"]["samples"]["step"],
        position_m=optional.get("position_m", np.round(column("station") * about["step_m"], 9)),
        offset_m=optional.get("offset_m", np.linalg.norm(rx - tx, axis=1)),
        tx_m=tx,
        rx_m=rx,
        time_s=column("time_s"),
        flags=column("flags"),
        antenna_mhz=about["antenna_mhz"],
        antenna_height_m=about["antenna_height_m"],
    )


def section_entries(section: Section, **about: Any) -> list[tuple[Kind, dict[str, Any]]]:
    """Return the kinds and bodies that store a whole section, such as a file's, as one complete attempt."""
    count = len(section.samples)
    arrays = {
        "samples": section.samples,
        "station": np.arange(count, dtype=np.int32),
        "device_time_s": np.full(count, np.nan),
        "time_s": section.time_s,
        "flags": np.asarray(section.flags, np.uint16),
        "tx_m": section.tx_m,
        "rx_m": section.rx_m,
        "position_source": np.full(count, PositionSource.FILE, np.uint8),
        "position_m": section.position_m,
        "offset_m": section.offset_m,
    }
    start = {
        "kind": section.kind,
        "stations": count,
        "step_m": float(np.ptp(section.position_m)) / max(count - 1, 1),
        "reverse": False,
        "antenna_mhz": section.antenna_mhz,
        "antenna_height_m": section.antenna_height_m,
    }
    blocks = [
        block_body({name: values[first : first + BLOCK_TRACES] for name, values in arrays.items()}, section.dt_ns)
        for first in range(0, count, BLOCK_TRACES)
    ]
    end = {"outcome": "complete", "traces": count}
    return [(Kind.ATTEMPT_START, start | about), *((Kind.BLOCK, body) for body in blocks), (Kind.ATTEMPT_END, end)]
