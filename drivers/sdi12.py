"""METER soil probes on an SDI-12 bus, behind a USB adapter that passes bare commands through."""

import re
from collections import deque
from typing import Any, ClassVar, Literal, Self

from numpy.polynomial.polynomial import polyval
from pydantic import Field, model_validator

from drivers.stream_driver import Splitter, StreamDriver
from drivers.transports import Port
from survey_model.base import Model
from survey_model.clock import Clock
from survey_model.errors import DeviceError, LinkError
from survey_model.probes import ERROR_CODES, Calibration, calibrate, reading_flags
from survey_model.rig import Identifier
from survey_model.section import Reading

ProbeModel = Literal["teros11", "teros12", "5te", "5tm"]

_MODELS: dict[ProbeModel, tuple[str, tuple[str, ...]]] = {
    "teros11": ("TER11", ("raw", "temperature_c")),
    "teros12": ("TER12", ("raw", "temperature_c", "ec_ds_m")),
    "5te": ("5TE", ("permittivity", "ec_ds_m", "temperature_c")),
    "5tm": ("5TM", ("permittivity", "temperature_c")),
}
"""What each model calls itself, and the order of its values."""
_TEROS_INDEX = (-43.39, 5.276e-2, -2.080e-5, 2.887e-9)
"""√ε as a polynomial in RAW."""
_VALUE = r"[+-](?:\d{1,7}(?:\.\d{0,7})?|\.\d{1,7})"
_TRIES = 3


class Sdi12Probe(Model):
    address: str = Field(pattern=r"^[0-9A-Za-z]$", coerce_numbers_to_str=True)
    model: ProbeModel
    x_m: float | None = None
    y_m: float | None = None
    depth_m: float | None = None
    calibration: Calibration | None = Field(None, description="From RAW or permittivity to θ; left out, the maker's")
    clock_offset_s: float = Field(0.0, ge=-86_400, le=86_400, description="Added to the time of its readings")
    ec_scale: float | None = Field(None, gt=0, description="To dS/m; left out, 0.001 for a TEROS and 1 for a 5TE")
    order: tuple[Literal["raw", "permittivity", "temperature_c", "ec_ds_m"], ...] | None = None

    @model_validator(mode="after")
    def _orders_its_own_values(self) -> Self:
        if sorted(self.quantities) != sorted(_MODELS[self.model][1]):
            raise ValueError(f"order must hold {', '.join(_MODELS[self.model][1])}, once each")
        return self

    @property
    def quantities(self) -> tuple[str, ...]:
        return self.order or _MODELS[self.model][1]


class Sdi12Settings(Model):
    port: Port
    probes: dict[Identifier, Sdi12Probe] = Field(min_length=1, max_length=62)
    interval_s: float = Field(60.0, ge=1)
    baud: int = Field(9600, gt=0)
    boot_s: float = Field(2.5, ge=0, le=60, description="How long the adapter ignores commands after its port opens")
    crc: bool = Field(True, description="Ask for a checksum with the values")

    @model_validator(mode="after")
    def _has_one_probe_an_address(self) -> Self:
        if len({probe.address for probe in self.probes.values()}) < len(self.probes):
            raise ValueError("two probes have the same address")
        return self


class Sdi12(StreamDriver[Sdi12Settings]):
    """A probe that doesn't answer gives empty readings, flagged `missing`, and the others go on."""

    Settings: ClassVar[type[Model]] = Sdi12Settings

    def __init__(self, name: str, settings: Sdi12Settings, clock: Clock) -> None:
        super().__init__(name, settings, clock)
        self.interval_s = settings.interval_s
        self._splitter = Splitter()
        self._lines: deque[str] = deque(maxlen=100)
        self._identities: dict[str, str] = {}

    def open(self) -> None:
        self.close()
        self._splitter, self._identities = Splitter(), {}
        self._connect(self.settings.port, self.settings.baud)
        try:
            self._wait_for(lambda: False, self.clock.real(self.settings.boot_s))
            if not [name for name in self.settings.probes if self._identify(name)]:
                raise self._no_answer_error()
        except DeviceError:
            self.close()
            raise

    def snapshot(self) -> dict[str, Any]:
        silent = [(name, probe.address) for name, probe in self.settings.probes.items() if name not in self._identities]
        warnings = [f"{name} doesn't answer at address {address}; check its wiring" for name, address in silent]
        state = {"identities": dict(self._identities), "warnings": warnings}
        return {"driver": "sdi12", **state, **self.settings.model_dump(mode="json")}

    def read_sensors(self) -> list[Reading]:
        readings, answered = [], False
        for name, probe in self.settings.probes.items():
            time_s = self.clock.now() + probe.clock_offset_s
            values = self._measure(probe) if name in self._identities or self._identify(name) else None
            answered |= values is not None
            measured = interpret(probe, values)
            readings += [
                Reading(time_s, name, key, value, probe.x_m, probe.y_m, probe.depth_m, reading_flags(key, measured))
                for key, value in measured.items()
            ]
        if not answered:
            raise self._no_answer_error()
        return readings

    def _no_answer_error(self) -> LinkError:
        return LinkError(self.name, "no probe answers; check the adapter, the bus's power and the probes' addresses")

    def _identify(self, name: str) -> bool:
        probe = self.settings.probes[name]
        if not (match := self._ask(f"{probe.address}I!", rf"{probe.address}1\d[ -~]{{8}}([ -~]{{6}})[ -~]{{0,16}}")):
            return False
        if match[1].strip() != _MODELS[probe.model][0]:
            raise DeviceError(self.name, f"{name} at address {probe.address} is a {match[1].strip()}, no {probe.model}")
        self._identities[name] = match[0]
        return True

    def _measure(self, probe: Sdi12Probe) -> list[float] | None:
        """Use aM!, as a TEROS doesn't follow the standard for aC!. The bus stays silent until the probe is ready."""
        address, values = probe.address, list[float]()
        if not (match := self._ask(f"{address}M{'C' * self.settings.crc}!", rf"{address}(\d{{3}})(\d)")):
            return None
        if wait_s := int(match[1]):
            self._wait_for(lambda: address in self._lines, self.clock.deadline(wait_s, 1.0))
        for page in range(10):
            if not (more := self._read_page(address, page)):
                return None
            if len(values := values + more) >= int(match[2]):
                break
        return values if len(values) == len(probe.quantities) else None

    def _read_page(self, address: str, page: int) -> list[float] | None:
        for _ in range(_TRIES):
            if not (match := self._ask(f"{address}D{page}!", rf"{address}([-+].*|[@-\x7f]{{3}}|)")):
                return None
            if (values := parse_values(match[0], self.settings.crc)) is not None:
                return values
        return None

    def _ask(self, command: str, pattern: str) -> re.Match[str] | None:
        """Lines of any other form are passed over, such as the one that address 0 sends as it powers up."""

        def answer() -> re.Match[str] | None:
            return next(filter(None, (re.fullmatch(pattern, line, re.ASCII) for line in self._lines)), None)

        with self._changed:
            for _ in range(_TRIES):
                self._lines.clear()
                self._write(command.encode("ascii"))
                if self._wait_for(answer, self.clock.deadline(0.8, 0.5)):
                    return answer()
        return None

    def _receive(self, data: bytes, received_s: float) -> None:
        self._lines.extend(line.decode("ascii", "replace") for line in self._splitter.split(data))


def interpret(probe: Sdi12Probe, values: list[float] | None) -> dict[str, float | None]:
    """Return each quantity in its unit, with θ and permittivity worked out. Error codes become None."""
    measured: dict[str, float | None] = dict.fromkeys(probe.quantities)
    pairs = zip(probe.quantities, values or (), strict=False)
    measured |= {quantity: value for quantity, value in pairs if value not in ERROR_CODES}
    is_teros = "raw" in measured
    if (ec := measured.get("ec_ds_m")) is not None:
        measured["ec_ds_m"] = ec * (probe.ec_scale or (0.001 if is_teros else 1))
    base = measured["raw" if is_teros else "permittivity"]
    if is_teros:
        measured["permittivity"] = None if base is None else float(polyval(base, _TEROS_INDEX)) ** 2
    theta = None if base is None else calibrate(base, probe.calibration or ("teros12" if is_teros else "topp"))
    return {"theta": theta, **measured}


def parse_values(line: str, has_crc: bool) -> list[float] | None:
    """Read the answer to aD0!: the address, signed values and perhaps a CRC. Return None if it is damaged."""
    if has_crc:
        line, check = line[:-3], line[-3:]
        if check != crc(line):
            return None
    if not re.fullmatch(rf"[0-9A-Za-z](?:{_VALUE})*", line, re.ASCII):
        return None
    return [float(value) for value in re.findall(_VALUE, line[1:])]


def crc(text: str) -> str:
    """CRC-16 with the reflected polynomial 0xA001, as three printable characters (SDI-12 v1.3)."""
    value = 0
    for character in text:
        value ^= ord(character) & 0xFF
        for _ in range(8):
            value = value >> 1 ^ (0xA001 if value & 1 else 0)
    return "".join(chr(0x40 | value >> shift & 0x3F) for shift in (12, 6, 0))
