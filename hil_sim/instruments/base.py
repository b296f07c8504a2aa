"""The base of simulated instruments: delayed replies, connection faults, a device clock, and streaming."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from hil_sim.ports import Connection, Port
from hil_sim.world import World
from survey_model.base import Array, Floats
from survey_model.errors import InputError

_NOISE = b"\xfe\x7f~\x9c\x01\xd3"
_AHEAD_S = 0.008
"""Real seconds of samples in a batch."""
_MAX_BATCH = 256


class Instrument:
    def __init__(self, name: str, world: World, port: Port) -> None:
        self.name, self.world, self.port = name, world, port
        self.ports = [port]
        self.silent = False
        self.messages_to_corrupt = 0
        """How many of its next messages arrive damaged."""
        self.behind_s = 0.0
        self.random = world.random(name)
        self._outbox: deque[tuple[float, Port | Connection, bytes]] = deque()
        port.on_open, port.on_data = self._opened, self._received

    @property
    def now_s(self) -> float:
        return self.world.loop.now_s

    def config(self) -> dict[str, Any]:
        """Return the device's table in a configuration file."""
        raise NotImplementedError

    def reset(self) -> None:
        """Lose power for a moment."""
        raise InputError(f"{self.name} has no reset to simulate")

    def drop(self, traces: int) -> None:
        raise InputError(f"{self.name} has no stream of traces to drop from")

    def clock_s(self, time_s: float) -> float | None:
        """Return what the clock that stamps its stream shows at this time, if it has one."""
        return None

    def flush(self) -> None:
        """Compute any pending measurement now, before the ground changes."""

    def advance(self, now_s: float) -> float:
        due_s = self._run(now_s)
        self._deliver()
        return min(due_s, self._outbox[0][0]) if self._outbox else due_s

    def jumped(self, now_s: float) -> None: ...

    def _run(self, now_s: float) -> float:
        return math.inf

    def _opened(self) -> None: ...

    def _received(self, connection: Connection, data: bytes) -> None: ...

    def _reply(self, data: bytes, time_s: float | None = None, to: Port | Connection | None = None) -> None:
        jitter_s = self.random.exponential(self.world.spec.latency_s / 4)
        self._send(data, (self.now_s if time_s is None else time_s) + jitter_s, to)

    def _send(self, data: bytes, time_s: float, to: Port | Connection | None = None) -> None:
        if self.silent or not data:
            return
        if self.messages_to_corrupt:
            self.messages_to_corrupt -= 1
            data = data[:1] + _NOISE + data[2:]
        self._outbox.append((time_s + self.world.spec.latency_s, to or self.port, data))
        self._deliver()

    def _deliver(self) -> None:
        while self._outbox and self._outbox[0][0] <= self.now_s:
            _, to, data = self._outbox.popleft()
            to.send(data)

    @staticmethod
    def _lines(connection: Connection, data: bytes, end: bytes = b"\n") -> list[str]:
        *lines, rest = (connection.inbox + data).split(end)
        connection.inbox[:] = rest[-4096:]
        return [line.decode("ascii", "replace").strip() for line in lines]


class DeviceClock:
    """A device's clock: it starts from anywhere, and runs a little fast or slow."""

    def __init__(self, instrument: Instrument, reading_s: float) -> None:
        drift = instrument.world.spec.drift_ppm * 1e-6 * instrument.random.uniform(0.5, 1)
        self._rate = 1 + drift * int(instrument.random.choice([-1, 1]))
        self.set(instrument.now_s, reading_s)

    def set(self, time_s: float, reading_s: float) -> None:
        self._set_s, self._reading_s = time_s, reading_s

    def reading(self, time_s: Any) -> Any:
        return self._reading_s + (time_s - self._set_s) * self._rate

    def true_s(self, reading_s: Any) -> Any:
        return self._set_s + (reading_s - self._reading_s) / self._rate


class Stream:
    """Samples at each period of a crystal, sent in batches.

    A batch is computed ahead and leaves at the very time of its last sample, so the time that computing takes doesn't
    look like latency, which a fast clock would multiply. It is computed again if the world changed meanwhile.
    """

    def __init__(
        self,
        owner: Instrument,
        device_clock: DeviceClock,
        period_s: float,
        render: Callable[[Array, Floats], bytes],
        port: Port,
    ) -> None:
        self._owner, self._device_clock, self._period_s, self._render, self._port = (
            owner,
            device_clock,
            period_s,
            render,
            port,
        )
        self.next = self._due(owner.now_s)
        """Counts periods from the crystal's zero."""
        self._batch: tuple[int, int, bytes] | None = None

    def time_s(self, index: Any) -> Any:
        return self._device_clock.true_s(index * self._period_s)

    def skip_to(self, time_s: float) -> None:
        if self._due(time_s) > self.next:
            self.next, self._batch = self._due(time_s), None

    def invalidate(self) -> None:
        self._batch = None

    def run(self, now_s: float) -> float:
        world = self._owner.world
        latency_s, ahead_s = world.spec.latency_s, _AHEAD_S * world.loop.clock.speed
        if self._batch is None:
            if self.time_s(self.next) > now_s + ahead_s:
                return self.time_s(self.next) - ahead_s
            self._prepare(now_s + ahead_s)
        assert self._batch is not None
        due_s = self.time_s(self.next + self._batch[0] - 1) + latency_s
        if due_s <= now_s:
            self._owner.behind_s = now_s - due_s
            self._emit()
            return now_s
        return due_s

    def flush(self, now_s: float) -> None:
        """Send what has been sampled by now, before a command changes things."""
        for _ in range(64):
            if self._due(now_s) <= self.next:
                return
            self._prepare(now_s)
            self._emit()

    def _due(self, time_s: float) -> int:
        """Return the first sample after this time."""
        return math.floor(self._device_clock.reading(time_s) / self._period_s) + 1

    def _prepare(self, until_s: float) -> None:
        self._compute(min(max(self._due(until_s) - self.next, 1), _MAX_BATCH))

    def _compute(self, count: int) -> tuple[int, int, bytes]:
        index = np.arange(self.next, self.next + count)
        self._batch = (count, self._owner.world.version, self._render(index, self.time_s(index)))
        return self._batch

    def _emit(self) -> None:
        assert self._batch is not None
        count, version, data = self._batch
        if version != self._owner.world.version:
            data = self._compute(count)[2]
        self.next, self._batch = self.next + count, None
        self._owner._send(data, self.time_s(self.next - 1), self._port)
