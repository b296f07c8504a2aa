"""The Sensors & Software SPIDAR NIC-500: commands by HTTP, traces by TCP."""

import json
import time
from collections import deque
from contextlib import suppress
from typing import Any, ClassVar

import httpx
import numpy as np
from pydantic import Field, PositiveFloat

from drivers.stream_driver import StreamDriver
from drivers.transports import Host, socket_url
from survey_model.base import Array, Model
from survey_model.clock import Clock
from survey_model.deadline import FLOOR_S
from survey_model.devices import MAX_SAMPLES, RadarSettings, Traces
from survey_model.errors import DeviceError, LinkError
from survey_model.section import TraceFlag

MAX_BYTES_KEPT = 64 << 20
"""Beyond this the oldest unread traces go, which shows as a gap in the numbers."""

_SDK_NAME = "NIC-500 SDK"
_HEADER = [("s", "<u4"), ("ns", "<u4"), ("number", "<u4"), ("status", "<u4"), ("stacks", "<u2"), ("size", "<u2")]
_HEADER_BYTES = 20


class SpidarSettings(Model):
    host: Host
    port: int = Field(8080, ge=1, le=65_535)
    points_per_s: PositiveFloat = Field(500_000, description="How many samples it takes a second, stacks included")
    reference_ps: int = Field(-55_000, description="The first break's time shift, if the unit reports none")


class Framer:
    """Splits the stream into traces. There is no sync word, so only an invalid header shows that the framing is lost."""

    def __init__(self, samples: int) -> None:
        self._type = np.dtype([*_HEADER, ("samples", "<f4", (samples,))])
        self._rest = b""

    def split(self, data: bytes) -> Array:
        data = self._rest + data
        count = len(data) // self._type.itemsize
        self._rest = data[count * self._type.itemsize :]
        frames = np.frombuffer(data, self._type, count)
        if np.any(frames["size"] != _HEADER_BYTES) or np.any(frames["ns"] >= 1_000_000_000):
            raise ValueError("a trace's header makes no sense")
        return frames


class Spidar(StreamDriver[SpidarSettings]):
    Settings: ClassVar[type[Model]] = SpidarSettings

    _batches: deque[tuple[Array, float]]
    _last_number: int | None

    def __init__(self, name: str, settings: SpidarSettings, clock: Clock) -> None:
        super().__init__(name, settings, clock)
        self._http: httpx.Client | None = None
        self._identity: dict[str, Any] = {}
        self._radar: RadarSettings | None = None
        self._reference_ps = settings.reference_ps
        self._data_url = ""
        self._refused: dict[str, str] = {}
        self._warnings: list[str] = []
        self._running = self._stream_used = False
        self._reset_state(RadarSettings())

    def open(self) -> None:
        self.close()
        self._refused, self._warnings = {}, []
        base = socket_url(self.settings.host, self.settings.port).replace("socket", "http", 1)
        # A proxy in the environment can't reach the radar, and plain HTTP needs no certificates loaded.
        self._http = httpx.Client(base_url=base, trust_env=False, verify=False)
        try:
            if (name := self._call("").get("name")) != _SDK_NAME:
                raise DeviceError(self.name, f"it calls itself {str(name)[:40]!r}; put it in SDK mode with its key")
            self._identity = self._call("/nic/system_information")
            self._try("/nic/power", {"state": 2}, seconds=20)  # it may be on already; if it is off, the GET fails
            self._try("/nic/acquisition", {"state": 0})  # a program that was killed leaves it running
            reference = self._call("/nic/gpr/system_information")["gpr"].get("window_time_shift_reference_ps")
            self._reference_ps = self.settings.reference_ps if reference is None else int(reference)
            port = int(self._call("/nic/gpr/data_socket")["data_socket"]["port"])
            self._data_url = socket_url(self.settings.host, port)
            self._connect(self._data_url)
            self._stream_used = False
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            self.close()
            raise LinkError(self.name, f"a reply lacks what it should hold ({error!r}); is a radar attached?") from None
        except DeviceError as error:
            self.close()
            if not isinstance(error, LinkError) and (refusal := self._refused.get("/nic/power")):
                raise DeviceError(self.name, refusal) from error
            raise

    def close(self) -> None:
        if self._running and self._error is None:
            with suppress(DeviceError):
                self.stop()
        self._running = False
        self._radar = None
        self._disconnect()
        if self._http is not None:
            self._http.close()
            self._http = None

    def snapshot(self) -> dict[str, Any]:
        keys = ("nic_serial_number", "app_version", "fpga_version", "hardware_id")
        identity = {key: self._identity.get(key) for key in keys}
        known = {
            "reference_ps": self._reference_ps,
            "radar_settings": self._radar and self._radar.model_dump(),
            "refused_precautions": dict(self._refused),
            "warnings": list(self._warnings),
        }
        return {"driver": "spidar", **identity, **self.settings.model_dump(), **known}

    def settings_in_use(self) -> RadarSettings:
        if self._radar is None:
            self._check()
            raise DeviceError(self.name, "it hasn't been configured")
        return self._radar

    def trace_time_s(self, settings: RadarSettings) -> float:
        if settings.stacks & (settings.stacks - 1):
            raise DeviceError(self.name, f"stacks must be a power of two, not {settings.stacks}")
        if not 2 <= settings.samples <= MAX_SAMPLES:
            raise DeviceError(self.name, f"a trace holds 2 to {MAX_SAMPLES} samples, not {settings.samples}")
        return settings.samples * settings.stacks / self.settings.points_per_s

    def configure(self, settings: RadarSettings) -> None:
        if (least_s := self.trace_time_s(settings)) > settings.period_s * (1 + 1e-9):
            raise DeviceError(self.name, f"a trace takes {least_s:g} s, more than period_s; stack or sample less")
        self._renew_stream()
        interval_ps = round(settings.dt_ns * 1000, 6)
        parameters = {
            "points_per_trace": settings.samples,
            "time_sampling_interval_ps": int(interval_ps) if interval_ps.is_integer() else interval_ps,
            "point_stacks": settings.stacks,
            "window_time_shift_ps": self._reference_ps - round(settings.lead_ns * 1000),
        }
        timer = {"parameters": {"period_s": settings.period_s}}
        self._radar = None
        reply = self._call("/nic/setup", {"gpr0": {"parameters": parameters}, "timer": timer}, seconds=5)
        self._radar = self._as_reported(settings, parameters | timer["parameters"], reply)
        self._warnings = [
            f"it uses {key} = {value:g}, not the {getattr(settings, key):g} that was asked for"
            for key, value in self._radar
            if value != getattr(settings, key)
        ]

    def start(self) -> None:
        if self._radar is None:
            self._check()
            raise DeviceError(self.name, "it must be configured before it starts")
        self._renew_stream()
        with self._changed:
            self._check()
            self._reset_state(self._radar)
        self._stream_used = True
        self._call("/nic/acquisition", {"state": 1})
        self._received_at = time.monotonic()
        self._running = True

    def stop(self) -> None:
        self._running = False
        self._call("/nic/acquisition", {"state": 0})

    def read_traces(self, timeout_s: float) -> Traces | None:
        with self._changed:
            # Traces that arrived before a failure are valid, so they are returned first.
            self._changed.wait_for(lambda: self._batches or self._error, timeout_s)
            if not self._batches:
                self._check()
                return None
            batches, self._batches, self._kept_bytes = self._batches, deque(), 0
        frames = np.concatenate([frames for frames, _ in batches])
        received_s = np.repeat([stamp for _, stamp in batches], [len(frames) for frames, _ in batches])
        number = frames["number"].astype(np.int64)
        before = number[0] - 1 if self._last_number is None else self._last_number
        steps = np.diff(number, prepend=before) % (1 << 32)
        number = before + np.cumsum(steps)
        self._last_number = int(number[-1])
        finite = np.isfinite(frames["samples"])
        flags = (
            (frames["status"] != 0) * int(TraceFlag.RADAR_STATUS)
            | (steps > 1) * int(TraceFlag.AFTER_GAP)
            | (steps == 0) * int(TraceFlag.REPEATED)
            | ~finite.all(axis=1) * int(TraceFlag.HOLES)
        )
        samples = np.where(finite, frames["samples"], np.float32(0))
        stamps_s = frames["s"] + frames["ns"] * 1e-9
        return Traces(samples, self._dt_ns, number, stamps_s, received_s, flags.astype(np.uint16))

    def _as_reported(self, asked: RadarSettings, sent: dict[str, Any], reply: dict[str, Any]) -> RadarSettings:
        """Return the settings with whatever the reply to the setup gives another value."""
        try:
            used = sent | reply.get("gpr0", {}).get("parameters", {}) | reply.get("timer", {}).get("parameters", {})
            changed = {key for key, value in sent.items() if used[key] != value}
            values = asked.model_dump() | {"stacks": used["point_stacks"], "period_s": used["period_s"]}
            if changed & {"points_per_trace", "time_sampling_interval_ps"}:
                values["dt_ns"] = used["time_sampling_interval_ps"] / 1000
                values["window_ns"] = used["points_per_trace"] * values["dt_ns"]
            if "window_time_shift_ps" in changed:
                values["lead_ns"] = (self._reference_ps - used["window_time_shift_ps"]) / 1000
            settings = RadarSettings(**values)
            self.trace_time_s(settings.model_copy(update={"stacks": 1}))  # refuses a length that can't be stored
        except (AttributeError, TypeError, ValueError, OverflowError):
            raise DeviceError(self.name, f"it reports settings that can't be used: {str(reply)[:300]}") from None
        return settings

    def _reset_state(self, radar: RadarSettings) -> None:
        self._framer = Framer(radar.samples)
        self._dt_ns, self._period_s = radar.dt_ns, radar.period_s
        self._batches = deque()
        self._kept_bytes = 0
        self._last_number = None
        self._received_at = time.monotonic()

    def _renew_stream(self) -> None:
        """Only a new connection is sure to hold no old trace, and to begin at a header."""
        self._check()  # a unit that dropped the old one may have restarted, and forgotten its settings
        if self._running:
            self.stop()
        if self._stream_used:
            self._disconnect()
            self._connect(self._data_url)
            self._stream_used = False

    def _receive(self, data: bytes, received_s: float) -> None:
        self._received_at = time.monotonic()
        if self._error is not None or not self._stream_used:
            return
        try:
            frames = self._framer.split(data)
        except ValueError as error:
            self._fail(f"its stream lost its framing ({error}); check the network")
            return
        if len(frames):
            self._batches.append((frames, received_s))
            self._kept_bytes += frames.nbytes
        while self._kept_bytes > MAX_BYTES_KEPT:
            self._kept_bytes -= self._batches.popleft()[0].nbytes

    def _tick(self) -> None:
        if self._running and time.monotonic() - self._received_at > self.clock.deadline(3 * self._period_s, FLOOR_S):
            self._fail("it has stopped sending traces; check its power and its cables")

    def _try(self, path: str, content: dict[str, Any], seconds: float = 1.0) -> None:
        """PUT an optional command, which a unit that is in that state already may refuse."""
        try:
            self._call(path, content, seconds)
        except LinkError:
            raise
        except DeviceError as refusal:
            self._refused[path] = str(refusal).removeprefix(f"{self.name}: ")

    def _call(self, path: str, content: dict[str, Any] | None = None, seconds: float = 1.0) -> dict[str, Any]:
        """GET, or PUT the content; return the reply's `data`."""
        if (http := self._http) is None:
            raise LinkError(self.name, "it isn't open")
        method, form = ("GET", None) if content is None else ("PUT", {"data": json.dumps(content)})
        try:
            timeout_s = self.clock.deadline(seconds, 2 * FLOOR_S)
            reply = http.request(method, f"/api{path}", data=form, timeout=timeout_s).json()
            status = reply.get("status") or {}
            refused = not reply["success"] or status.get("status_code", 0) != 0
            data = dict(reply.get("data") or {})
        except httpx.HTTPError as error:
            place = f"{self.settings.host}:{self.settings.port}"
            raise LinkError(self.name, f"no answer from {place} ({error}); check its power and address") from None
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise LinkError(self.name, f"its reply to {method} /api{path} is garbage; is this a NIC-500?") from None
        except RuntimeError:
            if not http.is_closed:
                raise
            raise LinkError(self.name, "it was closed meanwhile") from None
        if refused:
            raise DeviceError(self.name, f"it refused {method} /api{path}: {str(status.get('message'))[:200]}")
        return data
