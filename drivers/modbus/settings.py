"""The settings of a Modbus connection: its table of registers, and its relays."""

import math
import struct
from collections import Counter
from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from drivers.transports import Host
from survey_model.base import Model
from survey_model.rig import Identifier

Address = Annotated[int, Field(ge=0, le=0xFFFF, description="As sent on the wire, counted from 0")]
UnitId = Annotated[int, Field(ge=0, le=255)]

_FORMATS = {"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float32": ">f"}
_SERIAL_UNIT_IDS = range(1, 248)
"""On a serial bus 0 is a broadcast, which every unit obeys and none answers. Higher ids are reserved."""


class Register(Model):
    """One number in one or two 16-bit registers. Its reading is the number × `scale` + `offset`."""

    sensor: Identifier
    quantity: Identifier
    unit_id: UnitId = 1
    table: Literal["holding", "input"] = "holding"
    address: Address
    type: Literal["int16", "uint16", "int32", "uint32", "float32"]
    word_order: Literal["high_first", "low_first"] = "high_first"
    scale: float = 1.0
    offset: float = 0.0
    invalid: tuple[float, ...] = Field((), max_length=32, description="The numbers that stand for no value, unscaled")
    x_m: float | None = None
    y_m: float | None = None
    depth_m: float | None = None

    @model_validator(mode="after")
    def _can_be_read(self) -> Self:
        if self.scale == 0:
            raise ValueError("scale can't be 0")
        if self.address + self.words > 0x10000:
            raise ValueError(f"a {self.type} takes two registers, and {self.address} is the last")
        for marker in self.invalid:
            try:
                self._pack(marker)
            except (struct.error, OverflowError):
                raise ValueError(f"invalid holds {marker:g}, which no {self.type} can be") from None
        return self

    @property
    def words(self) -> int:
        return struct.calcsize(_FORMATS[self.type]) // 2

    def decode(self, words: Sequence[int]) -> float | None:
        """Return the value in the quantity's unit, or None for an invalid marker, NaN or infinity."""
        data = struct.pack(f">{self.words}H", *(words if self.word_order == "high_first" else words[::-1]))
        value = struct.unpack(_FORMATS[self.type], data)[0] * self.scale + self.offset
        return value if math.isfinite(value) and data not in map(self._pack, self.invalid) else None

    def _pack(self, marker: float) -> bytes:
        """Manuals give an integer's marker with or without its sign: −1 and 0xFFFF are the same bits."""
        if self.type == "float32":
            return struct.pack(">f", marker)
        if marker != int(marker):
            raise OverflowError
        return int(marker).to_bytes(2 * self.words, "big", signed=marker < 0)


class Relay(Model):
    unit_id: UnitId = 1
    coil: Address


class ModbusSettings(Model):
    port: str | None = Field(None, min_length=1, max_length=1000, description="The serial port, for Modbus RTU")
    baud: int = Field(9600, ge=300, le=4_000_000)
    parity: Literal["none", "even", "odd"] = "none"
    stop_bits: Literal[1, 2] = 1
    host: Host | None = Field(None, description="The instrument or gateway, for Modbus TCP")
    tcp_port: int = Field(502, ge=1, le=65_535)
    timeout_s: float = Field(0.5, ge=0.05, le=5, description="The longest wait for one reply, in real seconds")
    interval_s: float = Field(10.0, ge=0.1, description="Between rounds of readings")
    registers: tuple[Register, ...] = Field((), max_length=500)
    relays: dict[Identifier, Relay] = Field(default_factory=dict, max_length=64)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if (self.port is None) == (self.host is None):
            raise ValueError("give either port, for Modbus RTU, or host, for Modbus TCP")
        if self.port and "://" in self.port:
            raise ValueError("port is a serial device, such as /dev/ttyUSB0 or COM3; for Modbus TCP give host instead")
        if not (self.registers or self.relays):
            raise ValueError("give registers to read, or relays to switch")
        unit_ids = {one.unit_id for one in self.registers} | {one.unit_id for one in self.relays.values()}
        if self.port and (wrong := unit_ids.difference(_SERIAL_UNIT_IDS)):
            raise ValueError(f"on a serial bus a unit_id is from 1 to 247, not {min(wrong)}")
        for (sensor, quantity), count in Counter((one.sensor, one.quantity) for one in self.registers).items():
            if count > 1:
                raise ValueError(f"{count} registers give {quantity} of {sensor}")
        if len({(relay.unit_id, relay.coil) for relay in self.relays.values()}) < len(self.relays):
            raise ValueError("two relays have the same unit_id and coil")
        return self
