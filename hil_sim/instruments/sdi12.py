"""Soil probes in the simulated ground, on an SDI-12 bus behind a USB adapter."""

import math
import string
from typing import Any

import numpy as np

from hil_sim.instruments.base import Instrument
from hil_sim.ports import Connection
from hil_sim.spec import ProbeSpec
from hil_sim.world import World

_BOOT_S = 1.5
_MEASURING_S = 0.15
_CHARACTER_S = 10 / 1200
_UNFROZEN_THETA = 0.04
_IDENTITIES = {
    "teros11": "13METER   TER11 201T11-SIMULATED",
    "teros12": "13METER   TER12 201T12-SIMULATED",
    "5te": "13DECAGON 5TE   365",
    "5tm": "13DECAGON 5TM   400",
}
_PERMITTIVITY = np.linspace(1, 80, 400)
_TOPP_THETA = np.polyval([4.3e-6, -5.5e-4, 2.92e-2, -0.053], _PERMITTIVITY)


class SimulatedProbeBus(Instrument):
    def __init__(self, name: str, world: World) -> None:
        super().__init__(name, world, world.serial_port(name))
        self._probes = dict(zip(string.digits + string.ascii_letters, world.spec.probes.values(), strict=False))
        self._data: dict[str, str] = {}
        self._measuring: tuple[float, str, bool] | None = None
        self._boots_until_s = 0.0

    def config(self) -> dict[str, Any]:
        pairs = zip(self.world.spec.probes, self._probes.items(), strict=True)
        probes = {name: {"address": at, **probe.model_dump(exclude={"temperature_c"})} for name, (at, probe) in pairs}
        return {"driver": "sdi12", "port": self.port.address, "probes": probes}

    def reset(self) -> None:
        self._data, self._measuring, self._boots_until_s = {}, None, self.now_s + _BOOT_S
        self._outbox.clear()
        self._reply(b"\t1807.8 21.0 1\rg8o\r\n", self._boots_until_s)  # address 0 sends this as it powers up

    def _opened(self) -> None:
        self.reset()

    def _run(self, now_s: float) -> float:
        if self._measuring is None:
            return math.inf
        ready_s, address, with_crc = self._measuring
        if ready_s > now_s:
            return ready_s
        data = address + "".join(self._values(self._probes[address], ready_s))
        self._data[address], self._measuring = data + _crc(data) * with_crc, None
        self._answer(address)
        return math.inf

    def _received(self, connection: Connection, data: bytes) -> None:
        if self.now_s < self._boots_until_s:
            return
        for command in self._lines(connection, data, b"!"):
            self._measuring = None  # any command aborts a measurement
            address, verb = command[:1], command[1:]
            if address == "?" and len(self._probes) == 1:
                self._answer(next(iter(self._probes)))
            elif (probe := self._probes.get(address)) is None:
                continue
            elif verb in ("", "I"):
                self._answer(address + _IDENTITIES[probe.model] * bool(verb))
            elif verb in ("M", "MC"):
                self._data.pop(address, None)
                self._measuring = (self.now_s + _MEASURING_S, address, verb == "MC")
                self._answer(f"{address}001{3 if probe.model in ('teros12', '5te') else 2}")
            elif verb.startswith("D"):
                self._answer(self._data.get(address, address) if verb == "D0" else address)

    def _answer(self, text: str) -> None:
        self._reply(f"{text}\r\n".encode(), self.now_s + (len(text) + 6) * _CHARACTER_S)

    def _values(self, probe: ProbeSpec, time_s: float) -> list[str]:
        theta = self.world.ground.theta_at(probe.x_m, probe.y_m, probe.depth_m, time_s) + self.random.normal(0, 0.001)
        if probe.temperature_c < 0:  # it sees only the water that is still liquid
            theta = min(theta, _UNFROZEN_THETA)
        temperature = f"{probe.temperature_c:+.1f}"
        if math.isnan(theta):
            raw = permittivity = ec_ds_m = ec_us_cm = "-9999"
        else:
            raw = f"{(theta + 0.6956) / 3.879e-4:+.2f}"
            permittivity = f"{np.interp(theta, _TOPP_THETA, _PERMITTIVITY):+.2f}"
            ec_ds_m, ec_us_cm = f"{theta / 5:+.2f}", f"{200 * theta:+.0f}"
        return {
            "teros11": [raw, temperature],
            "teros12": [raw, temperature, ec_us_cm],
            "5te": [permittivity, ec_ds_m, temperature],
            "5tm": [permittivity, temperature],
        }[probe.model]


def _crc(text: str) -> str:
    """Long division, a bit at a time, by x¹⁶ + x¹⁵ + x² + 1 with the low bit first."""
    remainder = int.from_bytes(text.encode(), "little")
    for _ in range(8 * len(text)):
        remainder = (remainder ^ 0x14003 * (remainder & 1)) >> 1
    return bytes([0x40 + (remainder >> 12), 0x40 + (remainder >> 6) % 64, 0x40 + remainder % 64]).decode()
