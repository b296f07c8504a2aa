"""The US Digital QSB, a USB counter for a quadrature encoder."""

import re
from collections import deque
from typing import Any, ClassVar, NamedTuple

import numpy as np
from pydantic import Field, PositiveFloat

from drivers.stream_driver import Splitter, StreamDriver
from drivers.transports import Port
from survey_model.base import Model
from survey_model.clock import Clock
from survey_model.deadline import FLOOR_S
from survey_model.devices import Track
from survey_model.errors import DeviceError, LinkError

MAX_SAMPLES_KEPT = 200_000
"""Positions are absolute, so a track that nobody reads can lose its oldest samples."""

_COUNT, _VERSION = 0x0E, 0x14
_WRAP = 1 << 32
_REPLY = re.compile(rb"([rwse]) ?([0-9A-Fa-f]{2}) ?([0-9A-Fa-f]{8})(?: ?([0-9A-Fa-f]{8}))?")


class QsbSettings(Model):
    port: Port
    counts_per_m: PositiveFloat = Field(description="After ×4 decoding")
    reversed: bool = Field(False, description="True where the count falls as the position grows")
    baud: int = Field(230_400, gt=0)
    tick_s: PositiveFloat = Field(1 / 512, description="The unit of its timestamps")
    counter_mode: int = Field(0x3, ge=0, le=0xFF, description="Register 03: ×4 and free-running")


class Reply(NamedTuple):
    kind: bytes
    register: int
    value: int
    ticks: int | None


class Qsb(StreamDriver[QsbSettings]):
    Settings: ClassVar[type[Model]] = QsbSettings

    def __init__(self, name: str, settings: QsbSettings, clock: Clock) -> None:
        super().__init__(name, settings, clock)
        self._reset_state()

    def open(self) -> None:
        self.close()
        self._reset_state()
        self._connect(self.settings.port, self.settings.baud, dtr=False)
        try:
            self._identify()
            # Stamped replies; quadrature; ×4; counting; zero the count and the clock; stream every change at once.
            mode = f"W03{self.settings.counter_mode:X}"
            for command in ("W155", "W000", mode, "W040", "W092", "W0D1", "W0B1", "W0C0"):
                self._ask(command)
            self._counting = True
            self.ping()
        except DeviceError:
            self.close()
            raise

    def snapshot(self) -> dict[str, Any]:
        return {"driver": "qsb", "version": f"{self._version or 0:08X}", **self.settings.model_dump()}

    def read_track(self) -> Track:
        with self._changed:
            self._check()
            samples = list(self._samples)
            self._samples.clear()
        ticks, counts, received_s = np.array(samples, dtype=np.float64).reshape(-1, 3).T
        scale = self.settings.counts_per_m * (-1 if self.settings.reversed else 1)
        return Track(ticks * self.settings.tick_s, counts / scale, received_s)

    def ping(self) -> None:
        self._ask("R0E", then=b"S0E\n")  # reading the count stops the stream

    def _reset_state(self) -> None:
        self._splitter = Splitter(b"!", 64)
        self._samples: deque[tuple[int, int, float]] = deque(maxlen=MAX_SAMPLES_KEPT)
        self._last: tuple[int, int, float] | None = None
        self._answers: dict[int, Reply] = {}
        self._version: int | None = None
        self._counting = False

    def _identify(self) -> None:
        """Opening the port may reset the counter, which ignores commands while it starts, so ask until it answers."""
        for _ in range(10):
            self._write(b"R14\n")
            if self._wait_for(lambda: self._version is not None, FLOOR_S / 10):
                return
        raise LinkError(self.name, f"no QSB answers on {self.settings.port}; check the port and the baud rate")

    def _ask(self, command: str, then: bytes = b"") -> None:
        register = int(command[1:3], 16)
        with self._changed:
            self._answers.pop(register, None)
            self._write(f"{command}\n".encode() + then)
            self._await(lambda: register in self._answers, f"its answer to {command}")
            if self._answers[register].kind == b"e":
                raise DeviceError(self.name, f"it refused {command}; is it a model with a quadrature input?")

    def _receive(self, data: bytes, received_s: float) -> None:
        for message in self._splitter.split(data):
            reply = parse_reply(message)
            if reply is None:
                if self._counting and b"QSB" in message:
                    self._fail("it reset and lost its count; check its USB power")
                elif self._counting:
                    self._fail_on_garbage(message)
                continue
            if reply.kind != b"s":
                self._answers[reply.register] = reply
            if reply.register == _VERSION:
                self._version = reply.value
            elif reply.register == _COUNT and self._counting and reply.kind != b"e":
                self._keep(reply, received_s)

    def _keep(self, reply: Reply, received_s: float) -> None:
        if reply.ticks is None:
            self._fail("its replies lost their timestamps, so it has reset; check its USB power")
            return
        last_ticks, last_count, last_s = self._last or (reply.ticks, 0, received_s)
        # The stamp wraps every 97 days, perhaps while the encoder rests; the computer's clock says how often.
        ticks = unwrap(reply.ticks, last_ticks + round((received_s - last_s) / self.settings.tick_s))
        if ticks < last_ticks:
            self._fail("its clock ran backwards, so it has reset; check its USB power")
            return
        self._last = (ticks, unwrap(reply.value, last_count), received_s)
        self._samples.append(self._last)


def parse_reply(message: bytes) -> Reply | None:
    """Read one reply, without its closing `!`. Return None for anything else."""
    if match := _REPLY.fullmatch(message):
        kind, register, value, ticks = match.groups()
        return Reply(kind, int(register, 16), int(value, 16), int(ticks, 16) if ticks else None)
    return None


def unwrap(value: int, near: int) -> int:
    """Return the number nearest to `near` whose low 32 bits are `value`."""
    return near + (value - near + _WRAP // 2) % _WRAP - _WRAP // 2
