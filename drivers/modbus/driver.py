"""The Modbus driver: a `Sensor` for its table of registers, and `Outputs` for its relays."""

from collections import deque
from contextlib import suppress
from typing import Any, ClassVar, Literal

from tenacity import Retrying, retry_if_exception_type, stop_after_attempt, wait_fixed

from drivers.modbus.bus import Bus, NoReply, Refused
from drivers.modbus.settings import ModbusSettings, Register
from survey_model.base import Model
from survey_model.clock import Clock
from survey_model.devices import OutputChange
from survey_model.errors import DeviceError, LinkError
from survey_model.probes import reading_flags
from survey_model.section import Reading

_RELAY_TRIES = 3
_RELAY_PAUSE_S = 0.05
"""Between tries. Some boards report a coil's new state only once the relay has moved."""


class Modbus:
    """A sensor that fails gives empty readings, and the rest go on. A relay that fails is an error of the whole device.

    Every relay is switched off when the connection opens, and when it closes.
    """

    Settings: ClassVar[type[Model]] = ModbusSettings

    def __init__(self, name: str, settings: ModbusSettings, clock: Clock) -> None:
        self.name, self.settings, self.clock = name, settings, clock
        self.interval_s = settings.interval_s
        self._bus = Bus(name, settings)
        self._in_service = False
        self._wanted = dict.fromkeys(settings.relays, False)
        self._known: dict[str, bool | None] = dict.fromkeys(settings.relays, False)
        """Each relay's state as it was last reported, or None while that is unknown. It changes only during a turn."""
        self._changes: deque[OutputChange] = deque()
        self._warnings: list[str] = []

    def open(self) -> None:
        self.close()
        with self._bus.turn(urgent=True):
            self._bus.open()
        try:
            self._switch_all_off()
            self._read_registers()
        except DeviceError:
            with self._bus.turn(urgent=True):
                self._bus.close()
            raise
        self._in_service = True

    def close(self) -> None:
        self._in_service = False
        if self._bus.is_open:
            with suppress(DeviceError):  # `output_changes` reports each relay whose state is now unknown
                self._switch_all_off()
        with self._bus.turn(urgent=True):
            self._bus.close()

    def snapshot(self) -> dict[str, Any]:
        return {"driver": "modbus", "warnings": list(self._warnings), **self.settings.model_dump(mode="json")}

    def read_sensors(self) -> list[Reading]:
        """Also reads each relay back, to notice a board that has restarted or was switched by something else."""
        self._require_service()
        for channel in self.settings.relays:
            _retrying()(self._read_back, channel)
        return self._read_registers()

    def set_output(self, channel: str, on: bool) -> None:
        if channel not in self.settings.relays:
            known = ", ".join(self.settings.relays) or "none"
            raise DeviceError(self.name, f"it has no relay {channel!r}; its relays are: {known}")
        self._require_service()
        self._wanted[channel] = on
        self._switch(channel)

    def output_changes(self) -> list[OutputChange]:
        return [self._changes.popleft() for _ in range(len(self._changes))]

    def _require_service(self) -> None:
        if not self._in_service:
            raise LinkError(self.name, "it isn't connected")

    def _switch_all_off(self) -> None:
        """Try every relay, also after one has failed, and then raise the first error."""
        self._wanted = dict.fromkeys(self.settings.relays, False)
        errors: list[DeviceError] = []
        unreachable: set[int] = set()
        # Those that are on go first, so that they don't wait for a silent unit.
        for channel, relay in sorted(self.settings.relays.items(), key=lambda item: not self._known[item[0]]):
            if relay.unit_id in unreachable:
                with self._bus.turn(urgent=True):
                    self._note(channel, None, "link")
                continue
            try:
                self._switch(channel)
            except DeviceError as error:
                errors.append(error)
                if isinstance(error, LinkError):
                    unreachable.add(relay.unit_id)
        if errors:
            raise errors[0]

    def _switch(self, channel: str) -> None:
        try:
            _retrying()(self._write_and_read_back, channel)
        except (LinkError, Refused) as error:
            with self._bus.turn(urgent=True):
                self._note(channel, None, "link")
            cause = str(error).removeprefix(f"{self.name}: ")
            kind = LinkError if isinstance(error, LinkError) else DeviceError
            raise kind(self.name, f"relay {channel} can't be switched: {cause}") from None

    def _write_and_read_back(self, channel: str) -> None:
        """Each try sends the latest wish, so an opening that was kept waiting can't undo a later closing."""
        relay = self.settings.relays[channel]
        with self._bus.turn(urgent=True):
            on = self._wanted[channel] and self._in_service
            self._bus.write_coil(relay, on)
            self._note(channel, found := self._bus.read_coil(relay), "command" if found == on else "reset")
        if found != on:
            state = "on" if found else "off"
            raise _Stuck(self.name, f"relay {channel} stays {state}; check its coil, and the board's manual override")

    def _read_back(self, channel: str) -> None:
        with self._bus.turn():
            found = self._bus.read_coil(self.settings.relays[channel])
            self._note(channel, found, "command" if found and self._wanted[channel] else "reset")
        if found and not self._wanted[channel]:
            self._switch(channel)

    def _note(self, channel: str, state: bool | None, cause: Literal["command", "reset", "link"]) -> None:
        if state != self._known[channel]:
            self._known[channel] = state
            self._changes.append(OutputChange(self.clock.monotonic(), channel, bool(state), cause))

    def _read_registers(self) -> list[Reading]:
        """A silent unit is asked once a round: its other registers would each cost a timeout, or get its late reply."""
        self._bus.await_late_replies()
        silent: dict[int, NoReply] = {}
        warnings: list[str] = []
        measured: list[tuple[Register, float, float | None]] = []
        answered = bool(self.settings.relays)
        for register in self.settings.registers:
            value, problem = None, silent.get(register.unit_id)
            try:
                if problem:
                    raise problem
                with self._bus.turn():
                    value, answered = register.decode(self._bus.read_register(register)), True
            except (NoReply, Refused) as error:
                if isinstance(error, NoReply):
                    silent[register.unit_id] = error
                answered |= isinstance(error, Refused)
                cause = str(error).removeprefix(f"{self.name}: ")
                warnings.append(f"{register.quantity} of {register.sensor} can't be read: {cause}")
            measured.append((register, self.clock.now(), value))
        self._warnings = warnings
        if not answered:
            raise next(iter(silent.values()))
        return _readings(measured)


class _Stuck(DeviceError):
    """A coil that reads back differently from what was written."""


def _retrying() -> Retrying:
    return Retrying(
        retry=retry_if_exception_type((NoReply, Refused, _Stuck)),
        stop=stop_after_attempt(_RELAY_TRIES),
        wait=wait_fixed(_RELAY_PAUSE_S),
        reraise=True,
    )


def _readings(measured: list[tuple[Register, float, float | None]]) -> list[Reading]:
    """A sensor's quantities are flagged together, since its temperature says whether its θ is of frozen soil."""
    by_sensor: dict[str, dict[str, float | None]] = {}
    for register, _, value in measured:
        by_sensor.setdefault(register.sensor, {})[register.quantity] = value
    return [
        Reading(
            time_s,
            one.sensor,
            one.quantity,
            value,
            one.x_m,
            one.y_m,
            one.depth_m,
            reading_flags(one.quantity, by_sensor[one.sensor]),
        )
        for one, time_s, value in measured
    ]
