"""A SPIDAR NIC-500 with one radar: HTTP for commands, and a TCP stream of traces."""

import json
import math
import re
from typing import Any
from urllib.parse import parse_qs

import numpy as np

from hil_sim.instruments.base import DeviceClock, Instrument, Stream
from hil_sim.ports import HOST, Connection, TcpPort
from hil_sim.world import World
from survey_model.base import Array, Floats
from survey_model.devices import MAX_SAMPLES

_REFERENCE_PS = -31_400
_MAX_REQUEST = 1 << 16


class SimulatedSpidar(Instrument):
    def __init__(self, name: str, world: World) -> None:
        self._http, self._data = TcpPort(world.loop, clients=8), TcpPort(world.loop)
        super().__init__(name, world, self._http)
        self.ports.append(self._data)
        self._device_clock = DeviceClock(self, self.random.uniform(1e3, 1.5e9))
        self._lost = range(0)
        self.reset()

    def config(self) -> dict[str, Any]:
        speed = self.world.spec.points_per_s
        return {"driver": "spidar", "host": HOST, "port": self._http.number, "points_per_s": speed}

    def reset(self) -> None:
        for port in self.ports:
            for connection in list(port.connections):
                connection.close()
        self._stream: Stream | None = None
        self._powered = False
        self._first = self._taken = self._to_lose = 0
        self._set_up({}, 0.1)

    def drop(self, traces: int) -> None:
        """Lose the next traces, or if it is stopped, some soon after it starts."""
        if self._stream is None:
            self._to_lose = traces
        else:
            self._stream.invalidate()
            self._lost = range(self._stream.next, self._stream.next + traces)

    def clock_s(self, time_s: float) -> float:
        return self._device_clock.reading(time_s)

    def taken_s(self, stamp_s: Floats) -> Floats:
        return self._device_clock.true_s(stamp_s) - self.world.spec.radar_lag_s

    def flush(self) -> None:
        if self._stream is not None and self._data.connections:
            self._stream.flush(self.now_s)

    def jumped(self, now_s: float) -> None:
        if self._stream is not None:
            self._stream.skip_to(now_s)

    def _run(self, now_s: float) -> float:
        if self._stream is not None and self._data.connections:
            return self._stream.run(now_s)
        self.jumped(now_s)  # nobody is listening
        self.behind_s = 0.0
        return math.inf

    def _render(self, index: Array, time_s: Floats) -> bytes:
        fields = [("header", "<u4", (4,)), ("tail", "<u2", (2,)), ("samples", "<f4", (self._samples,))]
        frames = np.zeros(len(index), fields)
        seconds, fraction = np.divmod(index * self._period_s, 1)
        frames["header"][:, :3] = np.array([seconds, fraction * 1e9, index - self._first + self._taken + 1]).T
        frames["tail"] = self._stacks, 20
        measured_s = time_s - self.world.spec.radar_lag_s
        frames["samples"] = self.world.traces(measured_s, self._dt_ns, self._samples, self._lead_ns, self._stacks)
        return frames[(index < self._lost.start) | (index >= self._lost.stop)].tobytes()

    def _received(self, connection: Connection, data: bytes) -> None:
        connection.inbox += data
        head, blank, rest = bytes(connection.inbox).partition(b"\r\n\r\n")
        length = re.search(rb"(?i)\r\ncontent-length: *(\d{1,9})", head)
        size = int(length[1]) if length else 0
        if len(connection.inbox) > _MAX_REQUEST:
            connection.close()
        elif blank and len(rest) >= size:
            connection.inbox[:] = rest[size:]
            request = " ".join(head.decode("latin-1").split()[:2])
            self._reply(self._respond(request, rest[:size].decode("latin-1")), to=connection)

    def _respond(self, request: str, form: str) -> bytes:
        try:
            if request.startswith("PUT "):
                data = self._put(request[4:], json.loads(parse_qs(form)["data"][0]))
                reply = {"data": data, "success": True, "status": {"status_code": 0, "message": "OK"}}
            else:
                reply = {"data": self._get(request.removeprefix("GET ")), "success": True}
        except (KeyError, ValueError, TypeError, AttributeError, OverflowError) as error:
            reply = {"data": {}, "success": False, "status": {"status_code": 1, "message": str(error)}}
        body = json.dumps(reply).encode()
        return b"HTTP/1.1 200 OK\r\nContent-Type: application/json\r\nContent-Length: %d\r\n\r\n" % len(body) + body

    def _get(self, path: str) -> dict[str, Any]:
        versions = {"app_version": "1.0", "fpga_version": "1.0", "hardware_id": "NIC-500"}
        pages: dict[str, dict[str, Any]] = {
            "/api": {"name": "NIC-500 SDK"},
            "/api/nic/system_information": {"nic_serial_number": "SIMULATED", **versions},
            "/api/nic/gpr/data_socket": {"data_socket": {"port": self._data.number}},
        }
        if self._powered:
            pages["/api/nic/gpr/system_information"] = {"gpr": {"window_time_shift_reference_ps": _REFERENCE_PS}}
        return pages[path.rstrip("/")]

    def _put(self, path: str, content: dict[str, Any]) -> dict[str, Any]:
        if path == "/api/nic/power" and content["state"] == 2:
            self._powered = True
        elif not self._powered:
            raise ValueError("the radar is off")
        elif path == "/api/nic/setup":
            if self._stream is not None:
                raise ValueError("acquisition is running")
            self._set_up(content["gpr0"]["parameters"], float(content["timer"]["parameters"]["period_s"]))
            content["timer"]["parameters"]["period_s"] = self._period_s
        elif path == "/api/nic/acquisition" and content["state"] in (0, 1):
            self._acquire(bool(content["state"]))
        else:
            raise ValueError("no such request")
        return content

    def _set_up(self, parameters: dict[str, Any], period_s: float) -> None:
        samples, stacks = int(parameters.get("points_per_trace", 250)), int(parameters.get("point_stacks", 4))
        dt_ns = float(parameters.get("time_sampling_interval_ps", 100)) / 1000
        lead_ns = (_REFERENCE_PS - int(parameters.get("window_time_shift_ps", -55_000))) / 1000
        if not (2 <= samples <= MAX_SAMPLES and stacks in [1 << n for n in range(16)] and 0 < dt_ns <= 1000):
            raise ValueError("a parameter is out of range")
        if not 0 < period_s <= 3600:
            raise ValueError("the period is out of range")
        self._samples, self._stacks, self._dt_ns, self._lead_ns = samples, stacks, dt_ns, lead_ns
        self._period_s = max(period_s, samples * stacks / self.world.spec.points_per_s)

    def _acquire(self, on: bool) -> None:
        if on and self._stream is None:
            self._stream = Stream(self, self._device_clock, self._period_s, self._render, self._data)
            self._first = self._stream.next
            self._lost, self._to_lose = range(self._first + 100, self._first + 100 + self._to_lose), 0
        elif not on and self._stream is not None:
            self.flush()
            self._taken += self._stream.next - self._first
            self._stream = None
        elif not on and self.world.spec.refuses_idle_stop:
            raise ValueError("acquisition isn't running")
