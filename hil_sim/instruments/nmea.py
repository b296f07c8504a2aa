"""A satellite receiver with an RTK fix, carried midway between the antennas."""

import math
import operator
from functools import reduce
from typing import Any

from hil_sim.instruments.base import DeviceClock, Instrument, Stream
from hil_sim.world import World
from survey_model.base import Array, Floats

_PERIOD_S = 0.2
_NOISE_M = 0.01
_ALTITUDE_M = 1730.0
_DEGREE_M = 111_195.0


class SimulatedGnss(Instrument):
    def __init__(self, name: str, world: World) -> None:
        super().__init__(name, world, world.serial_port(name))
        self._stream = Stream(self, DeviceClock(self, self.now_s), _PERIOD_S, self._render, self.port)

    def config(self) -> dict[str, Any]:
        return {"driver": "nmea", "port": self.port.address}

    def jumped(self, now_s: float) -> None:
        self._stream.skip_to(now_s)

    def _run(self, now_s: float) -> float:
        return self._stream.run(now_s)

    def _render(self, index: Array, time_s: Floats) -> bytes:
        tx_m, rx_m = self.world.mount.antennas_at(time_s)
        places_m = (tx_m + rx_m) / 2 + self.random.normal(0, _NOISE_M, tx_m.shape)
        north_deg, east_deg = self.world.spec.origin_deg
        text = ""
        for utc_s, (x_m, y_m, z_m) in zip((time_s % 86_400).tolist(), places_m.tolist(), strict=True):
            clock = f"{utc_s // 3600:02.0f}{utc_s // 60 % 60:02.0f}{min(utc_s % 60, 59.99):05.2f}"
            latitude = _angle(north_deg + y_m / _DEGREE_M, 2, "NS")
            longitude = _angle(east_deg + x_m / _DEGREE_M / math.cos(math.radians(north_deg)), 3, "EW")
            text += _sentence(
                f"GNGGA,{clock},{latitude},{longitude},4,12,0.7,{_ALTITUDE_M + z_m:.3f},M,-17.0,M,1.0,0000"
            )
            text += _sentence(f"GNGLL,{latitude},{longitude},{clock},A,D")
        return text.encode()


def _angle(degrees: float, digits: int, signs: str) -> str:
    whole, minutes = divmod(round(abs(degrees) * 60, 7), 60)
    return f"{whole:0{digits}.0f}{minutes:010.7f},{signs[degrees < 0]}"


def _sentence(body: str) -> str:
    return f"${body}*{reduce(operator.xor, body.encode()):02X}\r\n"
