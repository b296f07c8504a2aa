"""A US Digital QSB counting one encoder."""

import math
import re
from typing import Any

import numpy as np

from hil_sim.instruments.base import DeviceClock, Instrument, Stream
from hil_sim.ports import Connection
from hil_sim.world import World
from survey_model.base import Array, Floats

COUNTS_PER_M = 10_000
_TICK_S = 1 / 512
_MASK = 0xFFFFFFFF
_BOOT_S = 0.05
_DEFAULTS = {0x00: 0, 0x03: 0xF, 0x04: 0, 0x08: 499, 0x0B: 0, 0x0C: 0, 0x14: 0x0012340E, 0x15: 3}
_COMMAND = re.compile(r"([RWS])([0-9A-F]{2})([0-9A-F]{0,8})")


class SimulatedQsb(Instrument):
    def __init__(self, name: str, world: World, column: int) -> None:
        super().__init__(name, world, world.serial_port(name))
        self._column = column
        self._device_clock = DeviceClock(self, 0.0)
        self._start()

    def config(self) -> dict[str, Any]:
        return {"driver": "qsb", "port": self.port.address, "counts_per_m": COUNTS_PER_M}

    def reset(self) -> None:
        self._start()
        self._reply(b"QSB-S  0E!\r\n", self.now_s + _BOOT_S)

    def clock_s(self, time_s: float) -> float:
        return self._device_clock.reading(time_s)

    def _start(self) -> None:
        self._registers = dict(_DEFAULTS)
        self._stream: Stream | None = None
        self._outbox.clear()
        self._device_clock.set(self.now_s, 0.0)
        self._zero_m = self._position_m()

    def _opened(self) -> None:
        self.reset()

    def _position_m(self) -> float:
        return float(self.world.mount.path.position(self.now_s)[self._column])

    def _run(self, now_s: float) -> float:
        stream, self.behind_s = self._stream, 0.0
        if stream is None:
            return math.inf
        moves_s = self.world.mount.path.next_motion_s(stream.time_s(stream.next - 1), self._column)
        if moves_s > now_s:
            stream.skip_to(now_s)
            return moves_s
        stream.skip_to(moves_s)
        return stream.run(now_s)

    def _received(self, connection: Connection, data: bytes) -> None:
        for line in self._lines(connection, data.replace(b"\r", b"\n")):
            if self._stream is not None:
                self._stream.flush(self.now_s)
            if line:
                match = _COMMAND.fullmatch(line)
                kind, register, value = (
                    self._execute_command(match[1], int(match[2], 16), match[3]) if match else ("e", 0, 0)
                )
                ticks = math.floor(self._device_clock.reading(self.now_s) / _TICK_S)
                self._reply(self._format(kind, register, [value], [ticks]))

    def _execute_command(self, kind: str, register: int, digits: str) -> tuple[str, int, int]:
        if register == 0x0E and kind != "W":
            self._stream = Stream(self, self._device_clock, _TICK_S, self._render, self.port) if kind == "S" else None
            return kind.lower(), register, int(self._counts(np.array([self.now_s]))[0])
        if kind == "R" and register in self._registers:
            return "r", register, self._registers[register]
        if kind != "W" or not digits or register == 0x14 or register not in (*self._registers, 0x09, 0x0D):
            return "e", register, 0
        value = int(digits, 16)
        if register == 0x09:
            self._zero_m = self._position_m()
        elif register == 0x0D:
            self._device_clock.set(self.now_s, 0.0)
            self._stream = None
        else:
            self._registers[register] = value
        return "w", register, value

    def _counts(self, time_s: Floats) -> Array:
        mode = self._registers[0x03]
        per_m = COUNTS_PER_M / (4, 4, 2, 1)[mode & 3]
        counts = np.rint((self.world.mount.path.at(time_s)[:, self._column] - self._zero_m) * per_m).astype(np.int64)
        return counts % (self._registers[0x08] + 1) if mode & 0xC == 0xC else counts

    def _render(self, ticks: Array, time_s: Floats) -> bytes:
        counts = self._counts(np.concatenate([time_s[:1] - _TICK_S, time_s]))
        changed = counts[1:] != counts[:-1]
        return self._format("s", 0x0E, counts[1:][changed].tolist(), ticks[changed].tolist())

    def _format(self, kind: str, register: int, values: list[int], ticks: list[int]) -> bytes:
        style = self._registers[0x15]
        gap = " " * bool(style & 8)
        head, tail = f"{kind}{gap}{register:02X}{gap}", gap + "!" + "\r" * bool(style & 2) + "\n" * bool(style & 1)
        if style & 4:
            pairs = zip(values, ticks, strict=True)
            return "".join(
                [f"{head}{value & _MASK:08X}{gap}{tick & _MASK:08X}{tail}" for value, tick in pairs]
            ).encode()
        return "".join(f"{head}{value & _MASK:08X}{tail}" for value in values).encode()
