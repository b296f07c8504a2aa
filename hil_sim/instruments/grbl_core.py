"""The part of Grbl 1.1 that runs beside the parser: real-time bytes, status reports, alarms and resets."""

import math
from collections.abc import Callable, Iterator
from typing import Any, ClassVar

import numpy as np

from hil_sim.instruments.base import Instrument
from hil_sim.mechanics import PULL_OFF_M, SimulatedGantry
from hil_sim.ports import Connection
from hil_sim.steppers import Steppers
from hil_sim.world import World
from survey_model.base import Floats

Job = Iterator[float | Callable[[], bool]]
"""A line being carried out. It yields what it waits for: a time, or a condition."""

_BOOT_S, ALARM_S = 0.3, 0.5
_DEFAULTS: dict[int, float] = dict.fromkeys([2, 3, 4, 5, 6, 13, 20, 21, 22, 23, 31, 32], 0)
_DEFAULTS |= {0: 10, 1: 25, 10: 1, 11: 0.01, 12: 0.002, 24: 25.0, 25: 500.0, 26: 250, 27: 1.0, 30: 1000}


class GrblCore(Instrument):
    DRIVER = "grbl"
    BANNER = "Grbl 1.1h ['$' for help]"
    RX_BYTES, BLOCKS = 128, 15
    TOGGLES: ClassVar[dict[int, str]] = {0xA0: "flood"}
    ANSWERS_WHILE_HOMING = False
    LINE_END = "\r\n"

    def __init__(self, name: str, world: World) -> None:
        super().__init__(name, world, world.serial_port(name))
        rig = world.spec.rig
        self.gantry = world.gantry if name == rig.motion else SimulatedGantry(rig.model_copy(update={"axes": {}}), {})
        self.letters = "XYZABC"[: max([3, *("XYZABC".index(letter) + 1 for letter in self.gantry.axes)])]
        self.steppers = Steppers(self.letters, self.gantry)
        self.settings = self._eeprom()
        self._apply_settings()
        self._offset_m: Floats = np.zeros(len(self.letters))
        self._outputs = {"flood": False, "mist": False}
        self._time_s = self.now_s
        self._job: Job | None = None
        self.reset()

    def config(self) -> dict[str, Any]:
        return {"driver": self.DRIVER, "port": self.port.address}

    def reset(self) -> None:
        """Restart as after a power cut, or the DTR edge when the port opens. The position and any alarm code are lost."""
        self._time_s = self.now_s
        self._outbox.clear()
        self._halt()
        self.steppers.stop(self._time_s, np.zeros(len(self.letters)))
        self._alarm = bool(self.settings[22])
        self._start(self._boot())

    def switch_closed(self) -> None:
        if self.settings[21] and not (self._alarm or self._ignores_input or self.steppers.homing):
            self._time_s = self.now_s
            self._raise_alarm(1)
            self._work()

    def _eeprom(self) -> dict[int, float]:
        settings = dict(_DEFAULTS)
        for index, letter in enumerate(self.letters):
            values = (250.0, 500.0, 10.0, 200.0)
            if axis := self.gantry.axes.get(letter):
                low_m, high_m = self.gantry.switches_m(letter)
                speeds = (axis.max_speed_m_s * 60_000, axis.acceleration_m_s2 * 1000)
                values = (axis.steps_per_m / 1000, *speeds, (high_m - low_m) * 1000)
                settings[23] += self.gantry.homes_to_negative(letter) << index
            settings |= {base + index: value for base, value in zip((100, 110, 120, 130), values, strict=True)}
        if self.gantry.axes:
            seek = 60_000 * min(axis.max_speed_m_s for axis in self.gantry.axes.values())
            settings |= {1: 255, 20: 1, 21: 1, 22: 1, 24: min(seek, 1500.0), 25: seek, 26: 25, 27: 1000 * PULL_OFF_M}
        return dict(sorted(settings.items()))

    def _per_axis(self, base: int) -> Floats:
        return np.array([self.settings[base + index] for index in range(len(self.letters))])

    def _apply_settings(self) -> None:
        self.steppers.max_speed_m_s = self._per_axis(110) / 60_000
        self.steppers.acceleration_m_s2 = self._per_axis(120) / 1000

    def _send_lines(self, *lines: str) -> None:
        self._reply("".join(line + self.LINE_END for line in lines).encode(), self._time_s)

    # Running jobs.

    def _run(self, now_s: float) -> float:
        while (due_s := min(self.steppers.event_s, self._wakes_s)) <= now_s:
            self._time_s = max(due_s, self._time_s)
            if self.steppers.event_s == due_s and self.steppers.step() and self.settings[21]:
                self._raise_alarm(1)
            self._work()
        self._time_s = now_s
        return due_s

    def _start(self, job: Job) -> None:
        self._job, self._wakes_s = job, self._time_s
        self._condition: Callable[[], bool] | None = None

    def _work(self) -> None:
        while self._job is not None or self._next_line():
            assert self._job is not None
            if not (self._wakes_s <= self._time_s if self._condition is None else self._condition()):
                return
            job = self._job
            wait = next(job, None)
            if self._job is not job:  # it raised an alarm
                continue
            self._condition, self._wakes_s = (wait, math.inf) if callable(wait) else (None, wait or math.inf)
            if wait is None:
                self._job = None

    def _next_line(self) -> bool:
        raise NotImplementedError

    def _reset_modes(self) -> None:
        raise NotImplementedError

    # Resets.

    def _halt(self) -> None:
        self._stop()
        self._close_outputs()

    def _stop(self) -> None:
        """Stop the steps and the parser, and leave the outputs as they are."""
        self.steppers.stop(self._time_s)
        self.steppers.homing = self._jogging = self._cancelling = self._critical = False
        self._ignores_input = True
        self._rx = bytearray()
        self._ok_pending = self._report_requested = False

    def _close_outputs(self) -> None:
        for channel in self._outputs:
            self._switch(channel, False)

    def _raise_alarm(self, code: int, ok_pending: bool = False) -> None:
        if self.steppers.moving(self._time_s) or self.steppers.homing:
            self.gantry.motor_releases.append({"time_s": self._time_s, "alarm": code})
        self._halt()
        self._alarm, self._ok_pending = True, ok_pending
        self._send_lines(f"ALARM:{code}")
        self._start(self._lock_up() if code in (1, 2) else self._restart(ALARM_S))

    def _lock_up(self) -> Job:
        yield self._time_s + ALARM_S
        self._send_lines("[MSG:Reset to continue]")
        self._critical = True
        yield lambda: False

    def _soft_reset(self) -> None:
        if self.steppers.homing:
            self._raise_alarm(6, ok_pending=True)
        elif self.steppers.moving(self._time_s):
            self._raise_alarm(3)
        else:
            ok_pending = self._ok_pending
            self._halt()
            self._ok_pending = ok_pending
            self._start(self._restart(0.03))

    def _boot(self) -> Job:
        yield from self._restart(_BOOT_S)

    def _restart(self, delay_s: float) -> Job:
        yield self._time_s + delay_s
        if self._ok_pending:  # the line that the alarm interrupted
            self._send_lines("ok")
        self._send_lines("", self.BANNER)
        if self.settings[21] and self.gantry.on_switch(self._time_s):
            self._alarm = True
            self._send_lines("[MSG:Check Limits]")
        if self._alarm:
            self._send_locked_message()
        self._ignores_input = self._ok_pending = False
        self._offset_in = self._overrides_in = 0
        self._reset_modes()

    def _send_locked_message(self) -> None:
        self._send_lines("[MSG:'$H'|'$X' to unlock]")

    # Real-time bytes.

    def _opened(self) -> None:
        self.reset()

    def _received(self, connection: Connection, data: bytes) -> None:
        toggles: set[str] = set()
        for byte in data:
            if byte == 0x18 and (self._critical or not self._ignores_input):
                self._soft_reset()
                toggles.clear()
            elif self._ignores_input:
                continue
            elif byte in self.TOGGLES:
                toggles.add(self.TOGGLES[byte])
            elif byte in b"?!~" or byte >= 0x80:
                self._realtime(byte)
            elif len(self._rx) < self.RX_BYTES:  # the rest is lost
                self._rx.append(byte)
        # The firmware reports before it toggles, so a `?` that came with a toggle shows the old state.
        for channel in toggles:
            if not (self._alarm or self.steppers.homing):
                self._switch(channel, not self._outputs[channel])
        self._work()

    def _realtime(self, byte: int) -> None:
        steppers, time_s = self.steppers, self._time_s
        if byte == ord("?"):
            if steppers.homing and not self.ANSWERS_WHILE_HOMING:
                self._report_requested = True
            else:
                self._send_lines(self._status())
        elif self._alarm or steppers.homing:
            return
        elif self._jogging and steppers.blocks and byte in (0x85, ord("!")):
            steppers.hold(time_s)
            self._start(self._cancel_jog())
        elif byte == ord("!"):
            steppers.hold(time_s)
        elif byte == ord("~") and steppers.held and not steppers.moving(time_s):
            steppers.resume(time_s)

    def _cancel_jog(self) -> Job:
        self._cancelling = True
        yield self.steppers.counted.rests_from_s
        self.steppers.stop(self._time_s)
        self._cancelling = False

    def _switch(self, channel: str, on: bool) -> None:
        self._outputs[channel], self._overrides_in = on, 0
        self.world.switch(self.name, channel, on, self._time_s)

    @property
    def _state(self) -> str:
        steppers = self.steppers
        if steppers.homing:
            return "Home"
        if self._alarm:
            return "Alarm"
        if steppers.held and not self._cancelling:
            return f"Hold:{int(steppers.moving(self._time_s))}"
        return "Idle" if not steppers.blocks else "Jog" if self._jogging else "Run"

    def _status(self) -> str:
        steps_per_m, mask = self._per_axis(100) * 1000, int(self.settings[10])
        position_m = np.rint(self.steppers.counted.position(self._time_s) * steps_per_m) / steps_per_m
        position = f"MPos:{self._point(position_m)}" if mask & 1 else f"WPos:{self._point(position_m - self._offset_m)}"
        fields = [self._state, position]
        if mask & 2:
            fields.append(f"Bf:{self.BLOCKS - len(self.steppers.blocks)},{self.RX_BYTES - len(self._rx)}")
        fields.append(f"FS:{self.steppers.counted.speed(self._time_s) * 60_000:.0f},0")
        if pins := self._pins():
            fields.append(f"Pn:{pins}")
        busy = bool(self.steppers.blocks)
        self._offset_in, self._overrides_in = self._offset_in - 1, self._overrides_in - 1
        if self._offset_in < 0:
            fields.append(f"WCO:{self._point(self._offset_m)}")
            self._offset_in = 29 if busy else 9
        elif self._overrides_in < 0:
            fields.append("Ov:100,100,100")
            if accessories := "F" * self._outputs["flood"] + "M" * self._outputs["mist"]:
                fields.append(f"A:{accessories}")
            self._overrides_in = 19 if busy else 9
        return f"<{'|'.join(fields)}>"

    def _pins(self) -> str:
        return "".join(sorted(self.gantry.on_switch(self._time_s), key=self.letters.index))

    def _point(self, point_m: Floats) -> str:
        if self.settings[13]:
            return ",".join(f"{value / 0.0254 + 0.0:.4f}" for value in point_m.tolist())
        return ",".join(f"{value * 1000 + 0.0:.3f}" for value in point_m.tolist())
